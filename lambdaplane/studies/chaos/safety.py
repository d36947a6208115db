"""What must hold at every instant of a simulation, whatever goes wrong in it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations, pairwise
from math import prod

from lambdaplane.agents.agent import Agent
from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.signalling.recovery import Recovery
from lambdaplane.network.blocks import bits_in
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.observations import CrossConnect
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.endpoint import Endpoint
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.studies.chaos.noise import keeps_rule_7
from lambdaplane.verifier.rules import violations
from lambdaplane.wire.rsvp.messages import LspKey

#: After one of these, a node has rightly dropped state that an ingress may still believe in.
STATE_DROPPED = ("path-expired", "resv-expired", "abandoned", "unclaimed-cross-connect", "not-readmitted")
_Channel = tuple[int, int, int]
_Survivors = Mapping[LspKey, CrossConnect]


class UnsafeError(Exception):
    """A check failed."""


def all_remembered(counters: Mapping[str, int]) -> bool:
    """Whether every leg that an ingress believes in must still be booked on each of its links."""
    return not any(what in counters for what in STATE_DROPPED)


class Safety:
    """Looks at the node that has just had its turn, and at the network when a lightpath has changed.

    It works from the LSPs' own Paths, not from the books that admission keeps, so that it can judge those.
    """

    def __init__(self, recorder: Recorder, scenario: Scenario) -> None:
        self._scenario = scenario
        self._recorder = recorder
        self._lightpaths: list[object] = []
        self._outlines: dict[int, object] = {}
        self.events = 0

    def check(self, endpoint: Endpoint) -> None:
        """Raise UnsafeError at the first fault."""
        self.events += 1
        for fault in self._faults(endpoint.agent):
            raise UnsafeError(f"at {endpoint.now:.6f} s, after a turn of {endpoint.address}: {fault}")

    def _faults(self, agent: Agent | None) -> Iterator[str]:
        recorder = self._recorder
        if agent:
            books, recovery = agent.books, agent.signalling.recovery
            survivors = recovery.survivors
            outline = _outline(books, survivors)
            if outline != self._outlines.get(books.node):  # Not a mere refresh.
                self._outlines[books.node] = outline
                yield from _channel_faults(books, recovery, self._scenario)
                yield from _switch_faults(books, survivors, self._scenario.consolidation.push_pull)
        yield from recorder.data_plane.misconnections
        if (lightpaths := list[object](recorder.history.book.lightpaths.values())) != self._lightpaths:
            self._lightpaths = lightpaths
            if all_remembered(recorder.counters):
                found = violations(recorder.history.state(), need_working=False, need_backup=False)
                yield from (
                    str(it)
                    for it in found
                    if it.rule != "7" or keeps_rule_7(self._scenario, recorder.counters)
                )


def _outline(books: Books, survivors: _Survivors) -> object:
    fibres = (*books.incoming.values(), *books.outgoing.values())
    return (
        [(lsp, lsp.label) for lsp in books.lsps.values()],
        [(fibre.lit, fibre.reserved, len(fibre.active)) for fibre in fibres],
        list(books.switch.cross_connects),
        len(survivors),
    )


def _channels(books: Books, upstream: int | None, downstream: int | None, slots: range) -> list[_Channel]:
    hops = [
        (a, b)
        for a, b in ((upstream, books.node), (books.node, downstream))
        if a is not None and b is not None
    ]
    if books.incoming is books.outgoing:
        return [(min(hop), max(hop), slot) for hop in hops for slot in slots]
    return [(*hop, slot) for hop in hops for slot in slots]


def _channel_faults(books: Books, recovery: Recovery, scenario: Scenario) -> Iterator[str]:
    holders: dict[_Channel, list[Lsp]] = defaultdict(list)
    for lsp in [*books.lsps.values(), *recovery.standby.values()]:
        slots = range(0) if lsp.label is None else range(lsp.label, lsp.label + (lsp.path.slot_width or 1))
        if slots.stop > books.switch.wavelengths:
            yield f"{lsp.path.name} holds slots beyond the band"
        for channel in _channels(books, lsp.upstream, lsp.downstream, slots):
            holders[channel].append(lsp)
    for channel, lsps in holders.items():
        if len(lsps) > 1:
            yield from (f"channel {channel}: {fault}" for fault in _sharing_faults(books, lsps, scenario))
    held = {(channel[2], lsp.key) for channel, lsps in holders.items() for lsp in lsps}
    held |= {(slot, key) for key, survivor in recovery.survivors.items() for slot in survivor.slots}
    booked: set[tuple[int, LspKey]] = set()
    for fibre in {*books.incoming.values(), *books.outgoing.values()}:
        booked.update((slot, key) for key, slots in fibre.workings.items() for slot in bits_in(slots))
        booked.update(fibre.active.items())
        booked.update((label, key) for label, sharers in fibre.backups.items() for key in sharers)
    if booked != held:
        yield f"the books and the LSPs differ in {sorted(booked ^ held)}"


def _sharing_faults(books: Books, lsps: list[Lsp], scenario: Scenario) -> Iterator[str]:
    if not all(lsp.path.working for lsp in lsps):
        legs = {(lsp.key[:3], lsp.path.route, lsp.path.role.protects, lsp.path.working) for lsp in lsps}
        if len(legs) > 1 or not scenario.consolidation.push_pull:
            yield f"it is lit, and held by {[lsp.path.name for lsp in lsps]} (rule 2)"
        return
    risks = {lsp: _risks(lsp.path.working, books.topology, scenario) for lsp in lsps}
    for one, other in combinations(lsps, 2):
        if one.key[:3] != other.key[:3] and (
            risks[one].keys() & risks[other].keys() or one.path.dedicated or other.path.dedicated
        ):
            yield f"{one.path.name} and {other.path.name} may not share it (rule 4)"
    worst: dict[object, float] = {}
    for lsp in lsps:
        available = prod(1 - unavailability for unavailability in risks[lsp].values())
        worst[lsp.key[:3]] = min(available, worst.get(lsp.key[:3], 1.0))
    if 1 - prod(sorted(worst.values())[:-1]) > scenario.provisioning.sharing_threshold * (1 + 1e-6):
        yield "it is shared beyond the threshold (rule 5)"


def _risks(route: tuple[int, ...], topology: Topology, scenario: Scenario) -> dict[object, float]:
    """All that can take a route down, each with its unavailability."""
    links = [topology.links[topology.neighbours[a][b]] for a, b in pairwise(route)]
    risks: dict[object, float] = {link: link.unavailability for link in links}
    risks |= {it: it.unavailability for it in topology.groups if any(it.name in link.risks for link in links)}
    if scenario.provisioning.disjoint == "node":
        risks |= dict.fromkeys(route[1:-1], scenario.network.node_unavailability)
    return risks


def _switch_faults(books: Books, survivors: _Survivors, push_pull: bool) -> Iterator[str]:
    used: dict[_Channel, object] = {}
    for key, made in books.switch.cross_connects.items():
        if key not in books.lsps and key not in survivors:
            yield f"the cross-connect of {made.lightpath} belongs to no LSP"
        light = (key[:3], made.upstream, made.downstream, made.backup) if push_pull else key
        for channel in _channels(books, made.upstream, made.downstream, made.slots):
            if used.setdefault(channel, light) != light:
                yield f"channel {channel} is in two cross-connects"
