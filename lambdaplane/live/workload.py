"""Fits a trace to a running network, ready for `record_run`."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.errors import InputError, RunError
from lambdaplane.files.names import counted, quoted, some
from lambdaplane.live.client import LiveNetwork
from lambdaplane.live.injection import PLAYABLE, play_live
from lambdaplane.live.names import spoken
from lambdaplane.live.numbering import last_number
from lambdaplane.protocols.addresses import CONTROLLER
from lambdaplane.protocols.messages import LightpathReport
from lambdaplane.results.recorder import Play, Recorder
from lambdaplane.runtime.blocking import run_blocking
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.topologies import LoadedTopology, is_named_topology
from lambdaplane.scenarios.workload import Workload, prepare


def prepare_injection(trace: Path, broker: BrokerSettings, name: str) -> tuple[Workload, Play]:
    """Find the network, and whatever is wrong with the trace, before anything is injected."""
    if not trace.exists():
        raise InputError(f"{trace}: no such file")
    network = LiveNetwork(broker, name)
    endpoints, entries = run_blocking(_survey(network))
    workload = _beside(_workload(network, trace), {entry.lightpath.id for entry in entries})
    first_order = 1 + max((entry.order for entry in entries), default=0)

    def play(workload: Workload, recorder: Recorder) -> None:
        run_blocking(play_live(workload, recorder, broker, endpoints, first_order))

    return workload, play


async def _survey(network: LiveNetwork) -> tuple[list[str], list[LightpathReport]]:
    async with network:
        scenario, present = network.scenario, await network.census(network.endpoints)
        needs_controller = (
            scenario.consolidation.triggers - {"never", "request"}
            or scenario.extension.active
            or any(event.action in ("consolidate", "drain") for event in scenario.events)
        )
        endpoints = [
            endpoint
            for endpoint in network.endpoints
            if endpoint != CONTROLLER or needs_controller or endpoint in present
        ]
        if absent := [endpoint for endpoint in endpoints if endpoint not in present]:
            raise RunError(f"{spoken(absent)} did not answer, so nothing was injected")
        reports = await network.reports()
        if reports.missing:
            raise RunError(f"{some([*map(quoted, reports.missing)])} gave no report, so nothing was injected")
        return endpoints, reports.lightpaths


def _workload(network: LiveNetwork, trace: Path) -> Workload:
    scenario, warnings = network.scenario, []
    if skipped := sorted({event.action for event in scenario.events} - set(PLAYABLE)):
        warnings.append(
            f"inject has no hand on the processes, and leaves out these events: {', '.join(skipped)}"
        )
        scenario = replace(scenario, events=tuple(e for e in scenario.events if e.action in PLAYABLE))
    scenario = with_values(scenario, {"traffic.trace": str(trace), "traffic.matrix": None})
    if not is_named_topology(scenario.network.topology):  # A file on the hosts; the results get a copy.
        scenario = replace(scenario, network=replace(scenario.network, topology="topology.json"))
    return prepare(scenario, LoadedTopology(network.topology, tuple(warnings)))


def _beside(workload: Workload, taken: set[str]) -> Workload:
    """Ids that only count the rows go on from the network's. Any other id must be free."""
    if not taken:
        return workload
    note = f"the network has {counted(len(taken), 'lightpath')} already, which the results include"
    clashes = [arrival.demand.id for arrival in workload.arrivals() if arrival.demand.id in taken]
    shift = last_number(taken) if clashes else 0
    if clashes:
        if any(arrival.demand.id != f"d{n}" for n, arrival in enumerate(workload.arrivals(), 1)):
            raise InputError(
                f"{workload.scenario.traffic.trace}: the network has lightpaths called "
                f"{some([*map(quoted, clashes)])} already; tear them down, or change the trace's ids"
            )
        note += f"; the trace's demands become d{shift + 1} to d{shift + workload.count}"

    def renumbered() -> Iterator[Arrival]:
        for number, arrival in enumerate(workload.arrivals(), shift + 1):
            yield replace(arrival, demand=replace(arrival.demand, id=f"d{number}"))

    stream = renumbered if clashes else workload.arrivals
    return dataclasses.replace(workload, warnings=(*workload.warnings, note), _stream=stream)
