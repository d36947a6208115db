"""Result folders: one writer at a time, and complete results give way only to complete ones."""

import csv
import errno
import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import nullcontext
from pathlib import Path

import pytest

import lambdaplane
from lambdaplane import InputError, RunError
from lambdaplane.results.claims import UNFINISHED, claim_folder
from lambdaplane.results.folder import RUN
from lambdaplane.results.history import History
from lambdaplane.results.outcomes import Outcomes
from lambdaplane.studies.runner import Interrupted
from lambdaplane.studies.sweep.grid import checked_grid
from lambdaplane.studies.sweep.sweeping import sweep

SETTINGS = {
    "consolidation.trigger": "never",
    "output.report": False,
    "traffic.model": "poisson",
    "traffic.load": 5,
    "traffic.demands": 30,
}
OVERRIDES = [f"{key}={str(value).lower()}" for key, value in SETTINGS.items()]
RUN_COMMAND = ["run", "paper", "--transport=sim", *(f"--set={it}" for it in OVERRIDES)]


def run(out, transport="sim", settings=(), **options):
    return lambdaplane.run(transport=transport, settings=SETTINGS | dict(settings), out=out, **options)


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def names(folder):
    return {path.name for path in folder.iterdir()}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def disk_full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.fixture
def amid(monkeypatch):
    """Make something happen as a method is called for the nth time, which is in the middle of an event."""

    def arrange(action, nth=10, owner=Outcomes, name="answer"):
        method, calls = getattr(owner, name), []

        def patched(*arguments, **options):
            calls.append(None)
            if len(calls) == nth:
                action()
            return method(*arguments, **options)

        monkeypatch.setattr(owner, name, patched)

    return arrange


@pytest.mark.parametrize(
    "arguments", [RUN_COMMAND, ["sweep", "paper"], ["reproduce", "--quick"], ["chaos", "--seed=1"]]
)
def test_no_command_writes_into_a_folder_in_use(arguments, command, tmp_path):
    with claim_folder(tmp_path, RUN, force=False):
        status, _, said = command(*arguments, "--out", tmp_path, "--force")
    assert status == 2 and f"{tmp_path}: another run is writing there" in said
    assert not list(tmp_path.iterdir())


def test_a_run_holds_its_folder_to_the_end(amid, tmp_path):
    def intrude():
        with pytest.raises(InputError, match="another run is writing"):
            run(tmp_path, force=True, seed=2)

    amid(intrude, 1, Outcomes, "finish")
    assert run(tmp_path).summary == lambdaplane.load_results(tmp_path).summary


def test_a_killed_writer_loses_nothing_and_leaves_no_lock(tmp_path):
    run(tmp_path)
    before = files(tmp_path)
    program = (
        "import pathlib, sys; from lambdaplane.results import claims, folder\n"
        "with claims.claim_folder(pathlib.Path(sys.argv[1]), folder.RUN, force=True) as claim:\n"
        "    (claim.path / 'queues.csv').write_text('half'); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="another run is writing"):
            run(tmp_path, force=True)
        writer.kill()
    assert before.items() <= files(tmp_path).items()
    run(tmp_path, "ideal", force=True)
    run(tmp_path / "fresh", "ideal")
    assert names(tmp_path) == {*names(tmp_path / "fresh"), "fresh"}


def test_ctrl_c_leaves_complete_results_and_says_where_the_others_are(amid, command, tmp_path):
    run(tmp_path)
    before = files(tmp_path)
    amid(ctrl_c)
    status, printed, said = command(*RUN_COMMAND, "--out", tmp_path, "--force")
    assert status == 130 and files(tmp_path) == before
    assert str(tmp_path / UNFINISHED) in printed and f"the earlier results stay in {tmp_path}" in said
    assert lambdaplane.load_results(tmp_path / UNFINISHED).summary.demands.offered == 10
    with pytest.raises(InputError, match="is an input of this run"):
        run(tmp_path, force=True, scenario=tmp_path / UNFINISHED / "scenario.toml")


def test_partial_results_give_way_to_partial_ones(amid, tmp_path):
    for nth in (5, 7):
        amid(ctrl_c, nth)
        with pytest.raises(Interrupted):
            run(tmp_path, force=True)
    assert len(rows(tmp_path / "demands.csv")) == 7 and not (tmp_path / UNFINISHED).exists()


@pytest.mark.parametrize("moment", [(10, Outcomes, "answer"), (1, Outcomes, "finish")])
def test_a_full_disk_is_named_and_costs_no_results(moment, amid, command, tmp_path):
    run(tmp_path)
    before = files(tmp_path)
    amid(disk_full, *moment)
    status, _, said = command(*RUN_COMMAND, "--out", tmp_path, "--force")
    assert status == 1 and files(tmp_path) == before
    assert f"error: {tmp_path / UNFINISHED}: cannot be written: No space left" in said


@pytest.mark.parametrize("nth", [3, 12, 19])
@pytest.mark.parametrize("transport", ["sim", "ideal"])
def test_ctrl_c_within_an_event_waits_for_its_end(transport, nth, amid, tmp_path):
    amid(ctrl_c, nth, History, "on_changed")
    with pytest.raises(Interrupted):
        run(tmp_path, transport, {"network.grid": "flexible"})
    results, demands = lambdaplane.load_results(tmp_path), rows(tmp_path / "demands.csv")
    counts = results.summary.demands
    assert not results.summary.complete and not lambdaplane.verify(tmp_path)
    assert 0 < len(demands) == counts.offered == counts.accepted + counts.blocked < 30
    assert len(rows(tmp_path / "lightpaths.csv")) == counts.accepted
    assert int(rows(tmp_path / "capacity.csv")[-1]["total"]) == results.state.capacity().total


def test_ctrl_c_waits_for_the_last_files(amid, tmp_path):
    run(tmp_path)
    amid(ctrl_c, 1, Outcomes, "finish")
    with pytest.raises(Interrupted):
        run(tmp_path, settings={"traffic.demands": 4}, force=True)
    summary = lambdaplane.load_results(tmp_path).summary
    assert summary.complete and summary.demands.offered == 4
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot interrupt a wait")
def test_ctrl_c_ends_an_event_that_is_stuck(amid, monkeypatch, tmp_path):
    monkeypatch.setattr("lambdaplane.studies.runner._LONGEST_EVENT", 0.01)
    amid(lambda: (ctrl_c(), threading.Event().wait()))
    with pytest.raises(Interrupted):
        run(tmp_path)
    assert not lambdaplane.load_results(tmp_path).summary.complete


class Serial:
    """Workers that are this process."""

    def completed(self, function, tasks):
        return ((key, function(task)) for key, task in tasks)


def test_a_sweep_is_replaced_only_by_a_finished_one(amid, monkeypatch, tmp_path):
    monkeypatch.setattr("lambdaplane.studies.sweep.chart.draw", lambda *_: None)

    def go(seeds, *overrides, force=False):
        done, grid = [], checked_grid("paper", [*OVERRIDES, *overrides], [], seeds)
        sweep(grid, tmp_path, [], nullcontext(Serial()), lambda count, _: done.append(count), force=force)
        return done

    go(1)
    before = files(tmp_path)
    with monkeypatch.context() as broken, pytest.raises(RunError, match="2 of 2 runs failed"):
        broken.setattr(Outcomes, "offer", None)
        go(2, force=True)
    amid(ctrl_c, 40)
    with pytest.raises(KeyboardInterrupt):
        go(2, "seed=5", force=True)
    assert files(tmp_path) == before
    assert go(2, "seed=5") == [1, 2]
    amid(ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        go(3, "seed=5")
    assert json.loads((tmp_path / "sweep.json").read_text())["seeds"] == [5, 6]
    assert go(3, "seed=5") == [2, 3] and names(tmp_path) == {*before}


@pytest.mark.parametrize("option", ["--out", "--export-model"])
def test_a_file_that_cannot_be_written_is_refused_before_solving(option, command, monkeypatch, save):
    monkeypatch.setattr("lambdaplane.cli.solving.Foreground", None)
    state, out = Path(__file__).parents[1] / "stored/format-1/state.json", Path(save("mine"), "new/x.lp")
    status, _, said = command("consolidate", state, option, out)
    assert status == 2 and f"{out}: cannot be written" in said
