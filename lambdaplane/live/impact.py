"""Brings a failure about on a running network, and follows the light of the lightpaths that it hits."""

import asyncio
from contextlib import suppress
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from lambdaplane.files.names import NodeNames
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.live.client import LiveNetwork
from lambdaplane.live.collector import Collector
from lambdaplane.live.commands import Commands
from lambdaplane.live.events import Reader, follow
from lambdaplane.live.names import spoken
from lambdaplane.network.state import Leg, Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.addresses import node_address
from lambdaplane.protocols.messages import SetLink
from lambdaplane.protocols.observations import (
    Changed,
    Connected,
    Disconnected,
    LinkChanged,
    Observation,
    Switched,
)
from lambdaplane.protocols.origins import NOTHING, Origins
from lambdaplane.results.dataplane import DataPlane
from lambdaplane.results.folder import Folder, WriteRow
from lambdaplane.results.window import Window
from lambdaplane.runtime.equipment import commands_for
from lambdaplane.scenarios.events import resolved_event
from lambdaplane.scenarios.schema import Event, Scenario

_LONGEST = 10.0  # Wall seconds to wait for recovery on a network that does not come to rest.
_GLANCE = 0.1  # Wall seconds between looks at whether all have light again.

Fate = Literal["restored", "dark", "unharmed", "lost", "released"]


class Hit(Struct, frozen=True):
    """A lightpath with a leg on what failed. If it was restored, it had no light for `outage` seconds."""

    lightpath: str
    leg: Literal["working", "backup", "both"]
    fate: Fate
    outage: float | None = None


class Impact(NamedTuple):
    """A failure in the topology's spelling, and whom it hit. That is unknown if an agent is missing."""

    event: Event
    hit: list[Hit] | None
    warnings: list[str]


async def strike(network: LiveNetwork, event: Event) -> Impact:
    """Fail a link, a group or a node. Return once all have light again, or the network has come to rest."""
    scenario, topology = network.scenario, network.topology
    event = resolved_event(event, NodeNames(topology.names), topology)
    agents = [*map(node_address, topology.names)]
    present = await network.census(agents)
    if absent := [it for it in agents if it not in present]:
        warning = f"{spoken(absent)} did not answer, so it is not known who was hit"
        return Impact(await network.apply(event), None, [warning])
    witness = _Witness(scenario, topology)

    async def work(collector: Collector) -> None:
        witness.expect(event)
        await network.apply(event)
        try:
            await asyncio.wait_for(_recovery(collector, witness), _LONGEST)
        except TimeoutError:
            witness.warn(f"the network has not come to rest in {_LONGEST:g} s, so recovery may still go on")

    await follow(network, agents, witness, Commands(witness.tell), work)
    return Impact(event, witness.finish(), witness.warnings)


async def _recovery(collector: Collector, witness: "_Witness") -> None:
    settled = asyncio.create_task(collector.settle())
    try:
        while True:
            at_rest = settled.done()
            await collector.finish()
            if at_rest or not witness.dark:
                return
            await asyncio.wait([settled], timeout=_GLANCE)
    finally:
        settled.cancel()
        with suppress(asyncio.CancelledError):
            await settled


class _Tables(Folder):
    """Keeps the rows of result tables in memory, by the file's name."""

    def __init__(self) -> None:
        super().__init__(None)
        self.rows: dict[str, list[dict[str, Any]]] = {}

    def sheet(self, name: str, columns: str) -> WriteRow:
        rows = self.rows[name] = []
        return lambda row: rows.append(dict(zip(columns.split(), row, strict=True)))


class _Witness(Reader):
    """Judges the light as a run does."""

    def __init__(self, scenario: Scenario, topology: Topology) -> None:
        self.warnings: list[str] = []
        super().__init__(lambda _: None, self.warnings.append)
        self.listening = False  # Describing each message would slow the recovery that is being timed.
        self._topology = topology
        self._tables = _Tables()
        self._plane = DataPlane(scenario, topology, self._tables, Window())
        self._time = 0.0
        self._lightpaths: dict[str, Lightpath] = {}
        self._failing: set[int | None] = set()  # The links that are to go down.
        self._struck = False
        self._hit: dict[str, Literal["working", "backup", "both"]] = {}
        self._gone: dict[str, Fate] = {}

    def expect(self, event: Event) -> None:
        """The network has described itself, and this failure comes next."""
        commands = [(node, it) for node, it in commands_for(event, self._topology) if isinstance(it, SetLink)]
        links = {self._topology.link_between(node, it.neighbour) for node, it in commands}
        self._failing = {link for link in links if link is not None and not self._plane.down >> link & 1}

    @property
    def dark(self) -> set[str]:
        """Those that were hit, and have no light now."""
        return self._hit.keys() & self._plane.unlit()

    def finish(self) -> list[Hit]:
        """What has become of each lightpath that was hit."""
        fates: dict[str, Fate] = {**dict.fromkeys(self.dark, "dark"), **self._gone}
        self._plane.finish(self._time)
        downtimes = {row["id"]: row["downtime_s"] for row in self._tables.rows["lightpaths.csv"]}
        found = []
        for name, leg in self._hit.items():
            outage = downtimes[as_text(name)]
            fate = fates.get(name, "restored" if outage else "unharmed")
            found.append(Hit(name, leg, fate, outage if fate == "restored" else None))
        return found

    def observe(self, time: float, observation: Observation, origins: Origins = NOTHING) -> None:
        self._time = time
        match observation:
            case Connected():
                self._plane.on_connected(time, observation)
            case Disconnected():
                self._plane.on_disconnected(time, observation)
            case Switched():
                self._plane.on_switched(time, observation)
            case LinkChanged(link, up):
                if not up and link in self._failing and not self._struck:
                    self._find_hit()
                self._plane.on_link(time, observation)
            case Changed(kind, lightpath):
                self._lightpaths[lightpath.id] = lightpath
                if kind in ("lost", "departure"):
                    del self._lightpaths[lightpath.id]
                    if lightpath.id in self._hit:
                        self._gone[lightpath.id] = "lost" if kind == "lost" else "released"
                self._plane.on_changed(time, observation)

    def suspend_checks(self) -> None:
        self._plane.suspend_checks()

    def resume_checks(self, time: float) -> None:
        self._plane.resume_checks(time)

    def _find_hit(self) -> None:
        self._struck = True
        for name, lightpath in self._lightpaths.items():
            working, backup = self._crosses(lightpath.working), self._crosses(lightpath.backup)
            if working or backup:
                self._hit[name] = "both" if working and backup else "working" if working else "backup"

    def _crosses(self, leg: Leg | None) -> bool:
        hops = pairwise(leg.path) if leg else ()
        return any(self._topology.link_between(a, b) in self._failing for a, b in hops)
