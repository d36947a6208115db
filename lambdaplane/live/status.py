"""What a running network looks like now."""

import asyncio
from itertools import pairwise
from time import monotonic
from typing import Literal

from msgspec import Struct
from msgspec.structs import asdict

from lambdaplane.live.client import LiveNetwork, Reports
from lambdaplane.network.fibres import Fibres
from lambdaplane.network.grid import GridKind
from lambdaplane.network.sites import Site
from lambdaplane.network.state import Capacity, Leg, Lightpath
from lambdaplane.protocols.addresses import CONTROLLER, node_address
from lambdaplane.protocols.messages import Condition, LightpathReport, Report, Tables
from lambdaplane.protocols.picture import in_order, reported_state
from lambdaplane.verifier.audit import audit

#: "taken" is a reserved channel that another sharer has activated.
ChannelUse = Literal["lit", "reserved", "activated", "taken", "free", "unknown"]

_RETRY = 0.1  # Seconds between looks at a network that is not ready.
_BRIEFLY = 1.0  # Seconds to wait, unasked, for a busy network to settle.


class AuditFindings(Struct, frozen=True):
    """What the audit found."""

    violations: int
    details: tuple[str, ...]


class Status(Struct, frozen=True, kw_only=True):
    """`audit` is absent unless every agent reported, and the network stood still meanwhile."""

    format: Literal[1] = 1
    network: str
    broker: str
    topology: str
    agents: int
    missing: list[str]
    controller: bool
    settled: bool
    grid: GridKind
    wavelengths: int
    lightpaths: int
    conditions: dict[Condition, int]
    capacity: Capacity
    channels: int
    links_down: list[tuple[str, str]]
    nodes_down: list[str]
    drained: list[Site]
    pinned: list[str]
    audit: AuditFindings | None

    @property
    def complete(self) -> bool:
        """Whether every process answered."""
        return self.controller and not self.missing


class Listed(Lightpath, frozen=True, kw_only=True):
    """A lightpath, as in `state.json`, with what its ingress is doing about it."""

    condition: Condition
    moves: int


class Hop(Struct, frozen=True):
    """One link of a leg, as the node at its upstream end has booked it. That is unknown if it is down."""

    leg: Literal["working", "backup"]
    source: str
    target: str
    km: float
    wavelength: int
    link_up: bool
    channel: ChannelUse
    shared_with: list[str]


class Detail(Listed, frozen=True, kw_only=True):
    """A lightpath, hop by hop."""

    hops: list[Hop]


async def status(network: LiveNetwork, deadline: float) -> Status:
    """Look at the network. Until `deadline`, on the monotonic clock, wait for it to be whole and settled."""
    briefly = monotonic() + _BRIEFLY
    while True:
        found = await _look(network)
        if found.complete and found.settled:
            return found
        if monotonic() > (max(deadline, briefly) if found.complete else deadline):
            return found
        await asyncio.sleep(_RETRY)


async def _look(network: LiveNetwork) -> Status:
    before = await network.census(network.endpoints)
    present = [name for name in network.topology.names if node_address(name) in before]
    answered, _ = await network.reports(tables=True, nodes=present)
    after = await network.census([*before])
    settled = all(
        endpoint in after
        and not was.busy
        and (after[endpoint].sender, after[endpoint].activity) == (was.sender, was.activity)
        for endpoint, was in before.items()
    )
    heard = {report.node for report in answered}
    missing = [name for name in network.topology.names if name not in heard]
    state = reported_state(network.scenario, network.topology, answered, dark=True)
    signalled = reported_state(network.scenario, network.topology, answered)
    found = [*map(str, audit(signalled, answered))] if settled and not missing else None
    conditions = [entry.condition for entry in in_order(answered, dark=True)]
    return Status(
        network=network.name,
        broker=network.broker.url,
        topology=network.topology.name,
        agents=len(answered),
        missing=missing,
        controller=CONTROLLER in before,
        settled=settled,
        grid=state.grid,
        wavelengths=state.wavelengths,
        lightpaths=len(state.lightpaths),
        conditions={condition: conditions.count(condition) for condition in dict.fromkeys(conditions)},
        capacity=state.capacity(),
        channels=state.channels,
        links_down=[(link.a, link.b) for link in state.links if _is_cut(answered, link.a, link.b)],
        nodes_down=[report.node for report in answered if report.failed],
        drained=sorted({site for report in answered for site in report.drained}, key=str),
        pinned=[name for report in answered for name in report.pinned],
        audit=None if found is None else AuditFindings(len(found), tuple(found)),
    )


def listed(entry: LightpathReport) -> Listed:
    """An ingress's report, as users see it."""
    return Listed(**asdict(entry.lightpath), condition=entry.condition, moves=entry.moves)


async def detail(network: LiveNetwork, name: str) -> tuple[Detail, Reports]:
    """A lightpath with what each node along it holds, and the reports that say so."""
    reports = await network.reports(tables=True)
    entry = await network.lightpath(name, reports)
    lightpath = entry.lightpath
    hops = [
        *_hops(network, reports.answered, name, "working", lightpath.working),
        *_hops(network, reports.answered, name, "backup", lightpath.backup),
    ]
    return Detail(**asdict(lightpath), condition=entry.condition, moves=entry.moves, hops=hops), reports


def _hops(
    network: LiveNetwork,
    reports: list[Report],
    name: str,
    role: Literal["working", "backup"],
    leg: Leg | None,
) -> list[Hop]:
    if leg is None:
        return []
    tables, hops = {report.node: report.tables for report in reports}, []
    fibres = network.topology.fibres(network.scenario.network.bidirectional)
    for a, b in pairwise(leg.path):
        fibre = fibres.named[a, b]
        km = network.topology.links[fibres.link(fibre)].km
        use, sharers = _booking(tables.get(a), fibres, fibre, leg.slots, name)
        hops.append(Hop(role, a, b, km, leg.wavelength, not _is_cut(reports, a, b), use, sharers))
    return hops


def _booking(
    tables: Tables | None, fibres: Fibres, fibre: int, slots: range, name: str
) -> tuple[ChannelUse, list[str]]:
    """How a node has booked the block of the lightpath `name`, and which others hold any slot of it."""
    if tables is None:
        return "unknown", []
    names = {lsp.key: lsp.lightpath for lsp in tables.lsps}
    on_fibre = [it for it in tables.channels if fibres.named.get((it.source, it.target)) == fibre]
    booked = [it for it in on_fibre if it.wavelength in slots]
    holders = list(dict.fromkeys(names[key] for it in booked for key in it.holders if key in names))
    if name not in holders:
        return "free", []
    holders.remove(name)
    if active := {names.get(it.active) for it in booked if it.active}:
        return "activated" if active == {name} else "taken", holders
    return "lit" if booked[0].lit else "reserved", holders


def _is_cut(reports: list[Report], a: str, b: str) -> bool:
    return any(
        (report.node == a and b in report.links_down) or (report.node == b and a in report.links_down)
        for report in reports
    )
