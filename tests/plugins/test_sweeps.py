"""Plug-ins in other processes, and sweeps from Python."""

import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import lambdaplane
from lambdaplane.api import sweeps
from tests.plugins.samples import FRAGILE, HIGHEST, SMALL, options
from tests.studies.conftest import in_process  # noqa: F401

POLICIES = {"provisioning.policy": ["first-fit", "highest"]}


@pytest.fixture
def on_a_thread(in_process, monkeypatch):  # noqa: F811
    """It knows a plug-in only if that is sent to it."""
    monkeypatch.setattr(sweeps, "local_workers", lambda jobs: nullcontext(in_process))


def test_the_tables_are_those_of_the_files(on_a_thread, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "lambdaplane.studies.sweep.chart.draw", lambda *_: None
    )  # Slow, and tested elsewhere.
    monkeypatch.chdir(tmp_path)
    exec(HIGHEST, {"__name__": "__main__"})
    vary = {"network.wavelengths": np.array([2, 3])} | POLICIES
    results = lambdaplane.sweep("paper", vary, seeds=2, settings=SMALL)
    assert results.folder is None and not list(tmp_path.iterdir()) and "highest" in str(results)
    lambdaplane.sweep("paper", vary, seeds=2, settings=SMALL, out="out")
    for name in ("runs", "means"):
        ours, stored = results.table(name), pd.read_csv(f"out/{name}.csv").fillna({"notes": ""})
        pd.testing.assert_frame_equal(ours, stored, check_dtype=False)
    last = {"network.wavelengths": 3, "provisioning.policy": "highest"}
    alone = lambdaplane.run(transport="sim", seed=2, settings=SMALL | last)
    assert results.table("runs")["capacity"].iloc[-1] == alone.summary.capacity.total

    with pytest.raises(lambdaplane.InputError, match="did you mean 'means'"):
        results.table("mean")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(lambdaplane.InputError, match=r"lambdaplane\[pandas\]"):
        results.table("runs")

    exec(HIGHEST.replace("reversed", "sorted"), {"__name__": "__main__"})
    with pytest.raises(lambdaplane.InputError, match="the policy 'highest' has changed"):
        lambdaplane.sweep("paper", vary, seeds=3, settings=SMALL, out="out")


def test_each_run_finds_the_plug_in_as_the_sweep_did(on_a_thread):
    calls = []

    @lambdaplane.policy("three")
    def three(request):
        calls.append(request.demand.id)
        return map(lambdaplane.Choice, request.options if len(calls) <= 3 else ())

    results = lambdaplane.sweep(seeds=3, settings=SMALL | {"provisioning.policy": "three"})
    assert list(results.table()["accepted"]) == [3, 3, 3] and calls == []


def test_a_failing_plug_in_costs_only_its_own_runs(on_a_thread):
    exec(FRAGILE, {"__name__": "__main__"})
    with pytest.warns(UserWarning, match="(?s)1 of 2 runs failed.*'fragile'.*\nValueError: not this one"):
        results = lambdaplane.sweep(
            "paper", {"provisioning.policy": ["fragile", "first-fit"]}, seeds=1, settings=SMALL
        )
    assert list(results.table()["status"]) == ["failed", "ok"]
    with pytest.raises(lambdaplane.RunError, match="not this one"):
        lambdaplane.sweep(seeds=1, settings=SMALL | {"provisioning.policy": "fragile"})


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"vary": {"traffic.load": 5}}, "list of values"),
        ({"vary": {"traffic.load": []}}, "no values"),
        ({"vary": {"traffic.lod": [1]}}, "did you mean"),
        ({"vary": ["traffic.load=1,2"]}, "maps keys"),
        ({"vary": {"traffic.load": [1]}, "settings": {"traffic.load": 2}}, "both"),
        ({"vary": POLICIES}, "no policy 'highest'"),
        ({"seeds": 0}, "seeds must"),
        ({"transport": "pigeon"}, "pigeon"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, said):
    with pytest.raises(lambdaplane.InputError, match=said):
        lambdaplane.sweep(**arguments)


@pytest.mark.system
def test_a_script_needs_no_guard_and_dask_no_files(save, tmp_path):
    from distributed import LocalCluster

    call = f"lambdaplane.sweep('paper', {POLICIES}, seeds=1, settings={SMALL}, out='script', jobs=1)"
    subprocess.run([sys.executable, save(f"{HIGHEST}\n{call}\n", "study.py")], cwd=tmp_path, check=True)
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, local_directory=str(tmp_path), **quiet) as cluster:
        exec(HIGHEST, {"__name__": "__main__"})
        address = cluster.scheduler_address
        lambdaplane.sweep(
            "paper", POLICIES, seeds=1, settings=SMALL, out=tmp_path / "cell", scheduler=address
        )
        arguments = ["--vary=provisioning.policy=first-fit,highest", "--seeds=1", *options(SMALL)]
        arguments += [
            "--plugin",
            save(HIGHEST, "mine.py"),
            "--scheduler",
            address,
            "--out",
            tmp_path / "file",
        ]
        subprocess.run([sys.executable, "-m", "lambdaplane", "sweep", "paper", *arguments], check=True)
    [rows] = {(tmp_path / name / "runs.csv").read_text() for name in ("script", "cell", "file")}
    assert rows.count(",ok,") == rows.count(",warning,") == rows.count("link_state.mode=change") == 1
