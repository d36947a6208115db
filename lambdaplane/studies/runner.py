"""One run, from a checked workload to its results."""

import dataclasses
import gc
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from lambdaplane.broker.settings import broker_settings
from lambdaplane.errors import InputError, RunError
from lambdaplane.files.writing import writing_in
from lambdaplane.interrupts import interrupts_held
from lambdaplane.network.state import State
from lambdaplane.plugins.registry import plugins_of
from lambdaplane.results.claims import FolderClaim, claim_folder
from lambdaplane.results.documents import read_summary
from lambdaplane.results.executed import Consolidation
from lambdaplane.results.folder import RUN, Folder
from lambdaplane.results.recorder import Play, Recorder
from lambdaplane.results.summary import Summary, Transport
from lambdaplane.runtime.ideal import runs
from lambdaplane.runtime.ideal.limits import check_ideal
from lambdaplane.runtime.logs import log
from lambdaplane.runtime.sim_steps import SimulatedNetwork
from lambdaplane.scenarios.loader import dump_scenario, with_values
from lambdaplane.scenarios.noise import check_budgets, check_signalled
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.timer_warnings import periodic_load, timer_conflicts
from lambdaplane.scenarios.topologies import dump_topology
from lambdaplane.scenarios.workload import Workload, prepare, write_trace

_YOUNG_OBJECTS = 20_000  # A simulation makes hardly any cycles, so the collector need seldom look.
_LONGEST_EVENT = 2.0  # Wall seconds that Ctrl-C waits for an event, which may be a solve or a stuck plug-in.


class Finished(NamedTuple):
    """What a run leaves in memory."""

    summary: Summary
    state: State
    consolidations: list[Consolidation]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. Its results so far are in `folder`, if it has one."""

    def __init__(self, finished: Finished, folder: Path | None) -> None:
        super().__init__()
        self.finished, self.folder = finished, folder


def simulate(workload: Workload, recorder: Recorder) -> None:
    """Play in simulated time."""
    with _fewer_collections():
        SimulatedNetwork(workload, recorder).play()


def idealise(workload: Workload, recorder: Recorder) -> None:
    """Play with no agents."""
    with _fewer_collections():
        runs.play(workload, recorder)


@contextmanager
def _fewer_collections() -> Iterator[None]:
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], _YOUNG_OBJECTS), *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def runtime(transport: str, broker: str | None) -> Play:
    """The way to play that a user has named."""
    if transport not in ("mqtt", "sim", "ideal"):
        raise InputError(f"the transport is 'mqtt', 'sim' or 'ideal', not {transport!r}")
    if transport != "mqtt":
        if broker is not None:
            raise InputError(f"a broker was given, but the transport {transport!r} uses none")
        return simulate if transport == "sim" else idealise
    from lambdaplane.runtime.blocking import run_blocking
    from lambdaplane.runtime.local import play_over_mqtt

    settings = None if broker is None else broker_settings(broker)
    return lambda workload, recorder: run_blocking(play_over_mqtt(workload, recorder, settings))


def checked_workload(
    scenario: Scenario,
    transport: str = "sim",
    *,
    topology: str | Path | None = None,
    trace: str | Path | None = None,
    seed: int | None = None,
) -> Workload:
    """Apply the usual overrides, and find whatever is wrong before anything is injected."""
    files = {
        key: str(path)
        for key, path in (("network.topology", topology), ("traffic.trace", trace))
        if path is not None
    }
    scenario = with_values(scenario, files | ({} if seed is None else {"seed": seed}))
    if scenario.consolidation.milp_solver != Scenario().consolidation.milp_solver:
        from lambdaplane.controller.optimiser.solvers import solver_named

        solver_named(scenario.consolidation.milp_solver)
    check_budgets(scenario)
    plugins = tuple(plugin.record for plugin in plugins_of(scenario))
    workload = dataclasses.replace(prepare(scenario), plugins=plugins)
    if transport == "ideal":
        return dataclasses.replace(workload, warnings=(*workload.warnings, *check_ideal(scenario)))
    check_signalled(scenario)
    warnings = [*workload.warnings, *timer_conflicts(workload.scenario, workload.topology)]
    skips_idle_time = transport == "mqtt" and scenario.traffic.pace == "lockstep"
    if not skips_idle_time and (
        load := periodic_load(scenario, workload.topology, workload.arrivals(), workload.count)
    ):
        warnings.append(load)
    return dataclasses.replace(workload, warnings=tuple(warnings))


def inputs_of(scenario: Scenario) -> list[Path]:
    """The files that a scenario may name."""
    network, traffic = scenario.network, scenario.traffic
    names = network.topology, network.equipment, traffic.trace, traffic.matrix
    return [Path(name) for name in names if name]


def record_run(
    workload: Workload,
    play: Play = simulate,
    out: Path | None = None,
    on_start: Callable[[Recorder], None] | None = None,
    tables: Path | None = None,
    *,
    force: bool = False,
    inputs: Iterable[Path] = (),
) -> Finished:
    """Run a workload, and write its results to `out`, or else its tables to `tables`, however it ends.

    `force` allows replacing earlier results, but not the scenario's files or the other `inputs`.
    """
    transport: Transport = "sim" if play is simulate else "ideal" if play is idealise else "mqtt"
    with ExitStack() as stack:
        claim = None
        if out:
            inputs = [*inputs, *inputs_of(workload.scenario)]
            claim = stack.enter_context(claim_folder(out, RUN, force=force, inputs=inputs))
        stack.enter_context(writing_in(tables))
        folder = Folder(claim.path if claim else None, tables)
        stack.callback(folder.abandon)
        recorder = _begin(workload, folder, transport)
        try:
            with interrupts_held(_LONGEST_EVENT):
                if on_start:
                    on_start(recorder)
                play(workload, recorder)
        except KeyboardInterrupt:
            finished = _finish(workload, recorder, claim, complete=False)
            raise Interrupted(finished, claim.path if claim else None) from None
        except Exception:
            if recorder.progress().arrivals:
                with suppress(OSError, RunError):  # If the disk is full, the first error says so.
                    _finish(workload, recorder, claim, complete=False)
            else:  # It never began, and must not stand in the way of the next try.
                folder.discard()
            raise
        return _finish(workload, recorder, claim, complete=True)


def _begin(workload: Workload, folder: Folder, transport: Transport) -> Recorder:
    try:
        if folder.path:
            keep_inputs(workload, folder.path)
        return Recorder(workload, folder, transport)
    except BaseException:
        folder.discard()
        raise


def _finish(workload: Workload, recorder: Recorder, claim: FolderClaim | None, *, complete: bool) -> Finished:
    """Write the remaining files. Ctrl-C waits for all of them but the report."""
    finished = None
    try:
        with interrupts_held():
            finished = Finished(*recorder.finish(complete=complete), recorder.history.consolidations)
            if claim and (complete or not _is_complete(claim.folder)):
                claim.replace_earlier()
        if claim and workload.scenario.output.report:
            _try_report(claim.path)
    except KeyboardInterrupt:
        if finished is None:
            raise
        raise Interrupted(finished, claim.path if claim else None) from None
    return finished


def _is_complete(folder: Path) -> bool:
    """Whether a folder holds a complete run. One whose summary cannot be read may be, and is kept too."""
    try:
        return read_summary(folder / "summary.json").complete
    except InputError:
        return (folder / "summary.json").exists()


def _try_report(out: Path) -> None:
    """The results are on disk by now, and no failure to draw them may cost the run."""
    try:
        from lambdaplane.pages.report import write_report

        write_report(out)
    except Exception as error:
        log(logging.WARNING, "no report.html; `lambdaplane report` tries again", cause=repr(error))


def keep_inputs(workload: Workload, out: Path) -> None:
    """Make the folder runnable again by itself, wherever it is moved."""
    scenario = workload.scenario
    (out / "topology.json").write_text(dump_topology(workload.loaded), encoding="utf-8")
    changed = workload.topology.optics or any(link.lanes for link in workload.topology.links)
    if changed or Path(scenario.network.topology).is_file():
        network = replace(scenario.network, topology="topology.json", equipment=None, columns={})
        scenario = replace(scenario, network=network)
    if scenario.traffic.trace is not None:
        write_trace(workload.arrivals(), out / "trace.csv")
        scenario = replace(
            scenario, traffic=replace(scenario.traffic, trace="trace.csv", matrix=None, columns={})
        )
    elif scenario.traffic.matrix is not None:  # Its weights are the demands of topology.json.
        scenario = replace(scenario, traffic=replace(scenario.traffic, matrix="topology.json", columns={}))
    (out / "scenario.toml").write_text(dump_scenario(scenario), encoding="utf-8")
