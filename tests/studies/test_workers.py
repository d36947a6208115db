"""The same rows on local processes, on Dask and after a kill; and no process left behind."""

import shlex
import signal
import socket
import subprocess

import psutil
import pytest

from tests.studies.commands import COMMAND, lambdaplane, rows

# With message loss and the optimiser, so that every source of chance is in play.
SWEEP = shlex.split(
    "sweep paper --seeds 4 --vary consolidation.trigger=never,[arrivals,blocking] --metric capacity "
    "--set traffic.demands=10 --set faults.loss=0.02 --set consolidation.effort=0.02 "
    "--set consolidation.time_limit=60"
)
ENDLESS = shlex.split("sweep link-state --seeds 1 --set traffic.warmup=0 --vary traffic.demands=1,99999999")


def tables(folder):
    return [(folder / name).read_bytes() for name in ("runs.csv", "means.csv")]


def stopped_after_one_run(arguments, how):
    """Signal the sweep's own process alone, see its children go, and return its status and last words."""
    with subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True) as sweep:
        assert sweep.stderr.readline().startswith("1/")
        children = psutil.Process(sweep.pid).children(recursive=True)
        sweep.send_signal(how)
        try:
            # Every child holds the other end of this pipe, so it closes only when the last has ended.
            said = sweep.communicate(timeout=60)[1]
        except subprocess.TimeoutExpired:
            for process in (*children, sweep):
                process.kill()
            raise
    assert children
    return sweep.returncode, said


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    lambdaplane(*SWEEP, "--jobs", 2, "--out", folder)
    found = rows(folder / "runs.csv")
    assert [(row["status"], row["consolidations"]) for row in found] == [("ok", "0")] * 4 + [("ok", "1")] * 4
    return tables(folder)


@pytest.mark.system
def test_dask_gives_the_same_rows(local, tmp_path):
    from distributed import LocalCluster  # Slow to import, and the default run does not need it.

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # For the health routes, which Dask always serves.
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        lambdaplane(*SWEEP, "--scheduler", cluster.scheduler_address, "--out", tmp_path / "out")
        assert (
            sum(sum(group.state_counts.values()) for group in cluster.scheduler.task_prefixes.values()) >= 8
        )
    assert tables(tmp_path / "out") == local


@pytest.mark.system
def test_a_killed_sweep_resumes_to_the_same_rows(local, tmp_path):
    arguments = [*SWEEP, "--jobs", 1, "--out", tmp_path]
    assert stopped_after_one_run(arguments, signal.SIGKILL)[0] == -signal.SIGKILL
    assert not (tmp_path / "runs.csv").exists()
    lambdaplane(*arguments)
    assert tables(tmp_path) == local


@pytest.mark.parametrize(
    "how",
    [
        pytest.param(signal.SIGKILL, marks=pytest.mark.system),
        pytest.param(signal.SIGTERM, marks=pytest.mark.slow),
    ],
)
def test_workers_end_with_the_sweep_even_in_mid_run(tmp_path, how):
    status, said = stopped_after_one_run([*ENDLESS, "--jobs", 2, "--out", tmp_path], how)
    if how == signal.SIGTERM:
        assert (status, said) == (130, "interrupted; the same command, without --force, resumes\n")


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_reported(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        said = lambdaplane(*SWEEP, "--scheduler", address, "--out", tmp_path, status=1).stderr
    assert "no Dask scheduler" in said


@pytest.mark.slow
def test_mqtt_serves_the_same_lightpaths(tmp_path):
    common = ["sweep", "paper", "--seeds", 2, "--set", "traffic.demands=8"]
    for transport in ("sim", "mqtt"):
        lambdaplane(*common, "--transport", transport, "--out", tmp_path / transport)
    sim, mqtt = ([row["capacity"] for row in rows(tmp_path / name / "runs.csv")] for name in ("sim", "mqtt"))
    assert sim == mqtt != ["", ""]
