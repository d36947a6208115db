"""The limits and habits of other systems, so far as Linux can show them, and our oldest dependencies."""

import json
import os
import re
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from lambdaplane.broker.limits import allow_sockets
from lambdaplane.errors import RunError
from lambdaplane.studies.sweep.workers import pool_size
from tests.cli.commands import QUICK, lambdaplane, summary_of

CHECKOUT = Path(__file__).parents[2]
SMALL = ["--set=traffic.demands=2", "--set=consolidation.trigger=never", "--set=output.report=false"]


def run_with_open_files(soft, hard, out):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))

    return lambdaplane("run", "paper", "--topology=gabriel/25/0", *SMALL, "--out", out, preexec_fn=limit)


@pytest.mark.system
def test_too_few_open_files_are_raised_or_refused_with_a_number_that_is_enough(tmp_path):
    refused = run_with_open_files(48, 48, tmp_path)
    assert refused.returncode == 1 and "Traceback" not in refused.stderr
    needed = int(re.search(r"ulimit -n (\d+)", refused.stderr)[1])
    done = run_with_open_files(48, needed, tmp_path)
    assert done.returncode == 0 and "Traceback" not in done.stderr


def test_windows_gets_no_more_workers_or_sockets_than_it_can_wait_for(monkeypatch):
    assert pool_size(128) == 128
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        assert (pool_size(128), pool_size(4)) == (61, 4)
        allow_sockets(400, "the agents")
        with pytest.raises(RunError, match="the agents need 600 sockets"):
            allow_sockets(600, "the agents")


def test_a_name_outside_the_outputs_code_page_is_escaped_and_json_stays_utf_8(tmp_path):
    path = tmp_path / "Győr.csv"
    path.write_text("source,target,km\nGyőr,Pécs,1\nPécs,Vác,1\n", encoding="utf-8")
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = lambdaplane("topology", path, env=narrow, encoding="cp1252")
    assert done.returncode == 0 and r"Gy\u0151r" in done.stdout and "Pécs" in done.stdout
    script = "from lambdaplane.cli.common import print_json; print_json(['Gy\\u0151r', 'P\\xe9cs'])"
    assert json.loads(subprocess.check_output([sys.executable, "-c", script], env=narrow)) == ["Győr", "Pécs"]


@pytest.mark.system
def test_the_solvers_child_loads_its_libraries_before_any_thread_reads():
    script = """
import os, sys, threading
from lambdaplane.runtime import solver
def start(thread):
    piped = not os.path.samestat(os.fstat(0), os.stat(os.devnull))
    print({"numpy", "numba", "highspy"} <= sys.modules.keys(), piped, file=sys.stderr, flush=True)
    os._exit(0)
threading.Thread.start = start
sys.argv.append(solver._WARM_UP)
solver._serve()
"""
    done = subprocess.run([sys.executable, "-c", script], input="", capture_output=True, text=True)
    assert done.stderr == "True False\n"


@pytest.mark.slow
def test_the_main_job_at_the_lowest_versions_that_we_declare(tmp_path):
    """It downloads them, into an environment of its own."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
        return done.stdout

    uv, ours = [sys.executable, "-m", "uv"], tmp_path / "venv" / "bin" / "lambdaplane"
    lowest = ["--resolution=lowest-direct", "--only-binary=:all:", "-r", CHECKOUT / "pyproject.toml"]
    run(*uv, "venv", "--python", sys.executable, "venv")
    run(*uv, "pip", "install", "--python=venv", *lowest)
    run(*uv, "pip", "install", "--python=venv", "--no-deps", CHECKOUT)
    assert "aiomqtt==2.5.0\n" in run(*uv, "pip", "freeze", "--python=venv")

    assert "consolidate" in run(ours, "--help")
    run(ours, "run", "paper", *QUICK, "--out=mqtt")
    summary = summary_of(tmp_path / "mqtt")
    assert (summary["demands"]["offered"], summary["interruptions"]) == (40, 0)
    assert summary["consolidations"]["steps"] > 0 and (tmp_path / "mqtt" / "report.html").exists()
    assert run(ours, "verify", "mqtt").endswith("no violations\n")
    milp = ["--set=consolidation.solver=milp", "--set=consolidation.time_limit=5"]
    run(ours, "consolidate", "mqtt/state.json", *milp, "--out=plan.json")
    run(ours, "topology", "sndlib/polska", "--draw=map.png")
    grid = ["--vary=traffic.demands=4,8", "--set=consolidation.trigger=never", "--metric=capacity"]
    run(ours, "sweep", "paper", "--seeds=2", "--jobs=1", *grid, "--out=sweep")
