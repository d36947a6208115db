"""A network that a program drives by hand."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from itertools import count
from math import inf
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import msgspec

from lambdaplane.api.functions import Results
from lambdaplane.errors import InputError, RunError
from lambdaplane.files.names import NodeNames, quoted
from lambdaplane.network.plan import Plan
from lambdaplane.network.state import MAX_ID_BYTES, Demand, Lightpath, Protection, State
from lambdaplane.protocols.messages import Outcome
from lambdaplane.results.folder import Folder
from lambdaplane.results.frames import ScratchTables
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.ideal.network import IdealNetwork
from lambdaplane.runtime.sim_steps import SimulatedNetwork
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.events import resolved_event
from lambdaplane.scenarios.loader import load_scenario, with_values
from lambdaplane.scenarios.schema import Action, Event
from lambdaplane.scenarios.workload import Workload
from lambdaplane.studies.runner import checked_workload

SteppedTransport = Literal["ideal", "sim"]


def stepped_workload(
    scenario: str | Path,
    transport: str,
    settings: Mapping[str, Any] | None,
    topology: str | Path | None = None,
    seed: int | None = None,
) -> Workload:
    """A checked workload for a network that settles after each step."""
    if transport not in ("ideal", "sim"):
        raise InputError(f"a network is driven by hand in the transport 'ideal' or 'sim', not {transport!r}")
    values = {**(settings or {}), "traffic.pace": "lockstep"}
    return checked_workload(
        with_values(load_scenario(scenario), values), transport, topology=topology, seed=seed
    )


def stepped_network(
    workload: Workload, transport: str, recorder: Recorder
) -> IdealNetwork | SimulatedNetwork:
    """A network with no lightpath yet."""
    return (IdealNetwork if transport == "ideal" else SimulatedNetwork)(workload, recorder)


class Network:
    """A scenario's network without its traffic. Each call returns when the network has settled.

    The scenario's triggers and events apply as in a run.
    """

    def __init__(
        self,
        scenario: str | Path = "paper",
        transport: SteppedTransport = "ideal",
        *,
        settings: Mapping[str, Any] | None = None,
        topology: str | Path | None = None,
        seed: int | None = None,
    ) -> None:
        workload = dataclasses.replace(
            stepped_workload(scenario, transport, settings, topology, seed), count=0, warmups=0
        )
        for warning in workload.warnings:
            warnings.warn(warning, stacklevel=2)
        self.topology = workload.topology
        self._scenario = workload.scenario
        self._names = NodeNames(workload.topology.names)
        self._tables = ScratchTables()
        self._recorder = Recorder(workload, Folder(None, self._tables.path), transport)
        self._plans: list[Plan] = []
        self._recorder.history.on_plan = self._plans.append
        self._network = stepped_network(workload, transport, self._recorder)
        self._ids: set[str] = set()
        self._results: Results | None = None

    @property
    def time(self) -> float:
        """Seconds since the start. In `sim`, signalling takes some."""
        return self._network.now

    @property
    def state(self) -> State:
        """The lightpaths that are up."""
        return self._recorder.history.state()

    def setup(
        self,
        source: str,
        target: str,
        *,
        id: str | None = None,
        protection: Protection | None = None,
        max_unavailability: float | None = None,
        gbps: float | None = None,
        holding: float | None = None,
    ) -> Outcome:
        """Offer a demand. The outcome has its `lightpath`, or else the `reason` why it was blocked.

        With a `holding` time it departs by itself. The other defaults are the scenario's.
        """
        traffic, flexible = self._scenario.traffic, self._scenario.network.grid == "flexible"
        if id is None:
            id = next(name for n in count(len(self._ids) + 1) if (name := f"d{n}") not in self._ids)
        values = {
            "id": id,
            "source": self._names.find(str(source)),
            "target": self._names.find(str(target)),
            "protection": traffic.protection if protection is None else protection,
            "max_unavailability": traffic.max_unavailability
            if max_unavailability is None
            else max_unavailability,
            "gbps": self._scenario.usual_gbps if gbps is None else _amount("gbps", gbps),
        }
        try:
            demand = msgspec.convert(values, Demand)
        except msgspec.ValidationError as error:
            raise InputError(f"setup: {str(error).replace('$.', '')}") from None
        if demand.source == demand.target:
            raise InputError(f"setup: {demand.source!r} is both the source and the target")
        if id in self._ids or not 0 < len(id.encode(errors="replace")) <= MAX_ID_BYTES:
            raise InputError(
                f"setup: an id has 1 to {MAX_ID_BYTES} bytes and is used once, unlike {quoted(id)}"
            )
        if flexible and demand.gbps is None:
            raise InputError("setup: this scenario's traffic.rate is not one number, so give gbps")
        if gbps is not None and not flexible:
            raise InputError("setup: gbps is for the flexible grid, and this network has the fixed one")
        arrival = Arrival(self.time, demand, None if holding is None else _amount("holding", holding))
        network = self._running()
        self._ids.add(id)
        return network.arrive(arrival)

    def teardown(self, lightpath: str | Lightpath) -> None:
        """Release a lightpath, given as itself or its id."""
        self._running().depart(self._found("teardown", lightpath))

    def pin(self, lightpath: str | Lightpath) -> None:
        """Hold a lightpath still: no consolidation or drain moves it."""
        self._running().pin(self._found("pin", lightpath), pinned=True)

    def unpin(self, lightpath: str | Lightpath) -> None:
        """Let a pinned lightpath move again."""
        self._running().pin(self._found("unpin", lightpath), pinned=False)

    def drain(
        self, a: str | None = None, b: str | None = None, *, group: str | None = None, node: str | None = None
    ) -> dict[str, str]:
        """Move all lightpaths off a link, a group or a node, and keep new legs off it.

        Return the reason for each that cannot leave, by its id.
        """
        self._set_drained("drain", a, b, group, node)
        if (stuck := self._network.stuck) is None:
            raise RunError("it is drained, but no plan was made: the controller or the agents are down")
        return {it.lightpath: it.reason for it in stuck}

    def undrain(
        self, a: str | None = None, b: str | None = None, *, group: str | None = None, node: str | None = None
    ) -> None:
        """Let new legs use a drained link, group or node again. Nothing moves back."""
        self._set_drained("undrain", a, b, group, node)

    def cut(self, a: str | None = None, b: str | None = None, *, group: str | None = None) -> None:
        """Cut the link between two nodes, or a group's links. Protected lightpaths go to their backups."""
        self._on_links("cut", a, b, group)

    def repair(self, a: str | None = None, b: str | None = None, *, group: str | None = None) -> None:
        """Repair a link or a group. Traffic goes back `recovery.wait_to_revert` later."""
        self._on_links("repair", a, b, group)

    def fail_node(self, node: str) -> None:
        """Take a node down, with its links."""
        self._apply(Event(time=self.time, action="fail-node", node=str(node)))

    def repair_node(self, node: str) -> None:
        """Bring a failed node back."""
        self._apply(Event(time=self.time, action="repair-node", node=str(node)))

    def consolidate(self) -> Plan:
        """Consolidate now, and return the plan as executed."""
        plans = len(self._plans)
        self._running().apply(Event(time=self.time, action="consolidate"))
        if len(self._plans) == plans:
            raise RunError("no plan was made: the controller or the agents are down")
        return self._plans[-1]

    def advance(self, seconds: float) -> None:
        """Let time pass: for departures, the scenario's events and the protocol's timers."""
        self._running().advance(math.nextafter(self.time + _amount("seconds", seconds), inf))

    def results(self) -> Results:
        """Audit the network and sum up. This ends it: only `state` and `time` work afterwards."""
        if self._results is None:
            self._network.finish()
            summary, state = self._recorder.finish(complete=True)
            self._results = Results(summary, state, tuple(self._plans), None, self._tables)
        return self._results

    def _running(self) -> IdealNetwork | SimulatedNetwork:
        if self._results:
            raise InputError("this network has ended, as its results were taken; make a new one")
        return self._network

    def _found(self, verb: str, lightpath: str | Lightpath) -> Lightpath:
        name = lightpath.id if isinstance(lightpath, Lightpath) else lightpath
        if (found := self._recorder.history.book.lightpaths.get(name)) is None:
            raise InputError(f"{verb}: no lightpath {quoted(name)} is up")
        return found

    def _set_drained(
        self, action: Action, a: str | None, b: str | None, group: str | None, node: str | None
    ) -> None:
        if (a is None) != (b is None) or sum(it is not None for it in (a, group, node)) != 1:
            raise InputError(f"{action}: give either the two ends of a link, or a group, or a node")
        if node is None:
            self._on_links(action, a, b, group)
        else:
            self._apply(Event(time=self.time, action=action, node=str(node)))

    def _on_links(self, action: Action, a: str | None, b: str | None, group: str | None) -> None:
        if group is None and a is not None and b is not None:
            self._apply(Event(time=self.time, action=action, link=(str(a), str(b))))
        elif group is not None and a is None and b is None:
            self._apply(Event(time=self.time, action=action, group=str(group)))
        else:
            raise InputError(f"{action}: give either the two ends of a link, or a group")

    def _apply(self, event: Event) -> None:
        self._running().apply(resolved_event(event, self._names, self.topology))


def _amount(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1e12:
        raise InputError(f"{name} is a number from 0 to 1e12, not {value!r:.80}")
    return float(value)
