"""One run, from a checked workload to its results."""

import dataclasses
import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from lambdaplane.broker.settings import broker_settings
from lambdaplane.errors import InputError
from lambdaplane.network.state import State
from lambdaplane.policies.plugins import plugins_of
from lambdaplane.results.executed import Consolidation
from lambdaplane.results.folder import Folder
from lambdaplane.results.recorder import Play, Recorder
from lambdaplane.results.summary import Summary, Transport
from lambdaplane.runtime.ideal.limits import check_ideal
from lambdaplane.runtime.ideal.network import IdealNetwork
from lambdaplane.runtime.logs import log
from lambdaplane.runtime.sim_steps import SimulatedNetwork
from lambdaplane.scenarios.loader import dump_scenario, with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.timer_warnings import periodic_load, timer_conflicts
from lambdaplane.scenarios.topologies import dump_topology
from lambdaplane.scenarios.workload import Workload, prepare, write_trace

_YOUNG_OBJECTS = 20_000  # A simulation makes hardly any cycles, so the collector need seldom look.


class Finished(NamedTuple):
    """What a run leaves in memory."""

    summary: Summary
    state: State
    consolidations: list[Consolidation]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run, whose results so far are written."""

    def __init__(self, finished: Finished) -> None:
        super().__init__()
        self.finished = finished


def simulate(workload: Workload, recorder: Recorder) -> None:
    """Play in simulated time."""
    with _fewer_collections():
        SimulatedNetwork(workload, recorder).play()


def idealise(workload: Workload, recorder: Recorder) -> None:
    """Play with no agents."""
    with _fewer_collections():
        IdealNetwork(workload, recorder).play()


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
    plugins = tuple(plugin.record for plugin in plugins_of(scenario))
    workload = dataclasses.replace(prepare(scenario), plugins=plugins)
    if transport == "ideal":
        return dataclasses.replace(workload, warnings=(*workload.warnings, *check_ideal(scenario)))
    warnings = [*workload.warnings, *timer_conflicts(workload.scenario, workload.topology)]
    provisioning = scenario.provisioning
    uninformed = provisioning.computed_by == "ingress" and scenario.link_state.mode == "off"
    if uninformed and provisioning.policy == "least-loaded":
        warnings.append("while link_state.mode is 'off', 'least-loaded' sees only an ingress's own fibres")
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
) -> Finished:
    """Run a workload, and write its results to `out`, or else its tables to `tables`, however it ends."""
    transport: Transport = "sim" if play is simulate else "ideal" if play is idealise else "mqtt"
    folder = Folder(out, tables)
    if out:
        keep_inputs(workload, out)
    recorder = Recorder(workload, folder, transport)
    if on_start:
        on_start(recorder)

    def finish(*, complete: bool) -> Finished:
        summary, state = recorder.finish(complete=complete)
        if out and workload.scenario.output.report:
            _try_report(out)
        return Finished(summary, state, recorder.history.consolidations)

    try:
        play(workload, recorder)
    except KeyboardInterrupt:
        raise Interrupted(finish(complete=False)) from None
    except Exception:
        if recorder.progress().arrivals:
            finish(complete=False)
        else:  # It never began, and must not stand in the way of the next try.
            folder.discard()
        raise
    return finish(complete=True)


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
    if workload.topology.optics or Path(scenario.network.topology).is_file():
        network = replace(scenario.network, topology="topology.json", equipment=None)
        scenario = replace(scenario, network=network)
    if scenario.traffic.trace is not None:
        write_trace(workload.arrivals(), out / "trace.csv")
        scenario = replace(scenario, traffic=replace(scenario.traffic, trace="trace.csv", matrix=None))
    elif scenario.traffic.matrix is not None:  # Its weights are the demands of topology.json.
        scenario = replace(scenario, traffic=replace(scenario.traffic, matrix="topology.json"))
    (out / "scenario.toml").write_text(dump_scenario(scenario), encoding="utf-8")
