"""Collecting the state of the network from its agents, of which some may be down."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from lambdaplane.controller.requester import Procedure, Requester
from lambdaplane.network.admission import own_fault
from lambdaplane.network.blocks import bits_in
from lambdaplane.network.routes import Router
from lambdaplane.network.sites import links_of
from lambdaplane.network.state import Demand, Leg, Lightpath, Protection, State
from lambdaplane.protocols.messages import Body, Collect, LspReport, Report
from lambdaplane.protocols.picture import reported_state
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.rsvp.messages import LspKey

_LEAST_GBPS = 1e-3  # Any block carries this.
#: What each node that answered holds of one LSP.
_Hops = dict[str, LspReport]


class Findings(NamedTuple):
    """What one collection has shown."""

    reports: list[Report]
    #: It also has the lightpaths whose ingress did not answer, since they keep their channels.
    state: State
    #: The links that no new leg may cross, by their position in the topology.
    unusable: frozenset[int]


class Survey:
    """Asks each ingress for its lightpaths and, for one that is down, the nodes that its legs pass."""

    def __init__(self, requester: Requester, router: Router, scenario: Scenario) -> None:
        self._requester = requester
        self._router, self._topology = router, router.topology
        self._scenario = scenario
        #: Each lightpath as its ingress last told of it, oldest first. No other node knows its demand.
        self._last_heard: dict[str, Lightpath] = {}

    def note(self, lightpath: Lightpath) -> None:
        """An ingress has told of a new lightpath."""
        self._last_heard[lightpath.id] = lightpath

    def forget(self, name: str) -> None:
        """An ingress has told of a departure."""
        self._last_heard.pop(name, None)

    def collect(self) -> Procedure[Findings]:
        """If a node gives no report, ask the others again, so that theirs have not aged in the wait."""
        names = self._topology.names
        reports = yield from self._ask(list(names), Collect())
        if len(reports) < len(names):
            reports = yield from self._ask([report.node for report in reports], Collect(tables=True))
        # What is lit on a link is remembered, since both of its ends may be down next time.
        self._topology = self._topology.with_lit(it for report in reports for it in report.lit)
        state = reported_state(self._scenario, self._topology, reports)
        unreported, unusable = [], set(self._broken_links(reports))
        unusable.update(bits_in(links_of({site for it in reports for site in it.drained}, self._topology)))
        for lsps in self._unreported_sessions(reports):
            if lightpath := self._lightpath(lsps, reports, state):
                unreported.append(lightpath)
            else:
                unusable.update(link for hops in lsps.values() for link in self._links(hops))
        if unreported:
            ranks = {name: rank for rank, name in enumerate(self._last_heard)}
            every = sorted([*unreported, *state.lightpaths], key=lambda it: ranks.get(it.id, len(ranks)))
            state = state.with_lightpaths(every)
        self._last_heard = {lightpath.id: lightpath for lightpath in state.lightpaths}
        return Findings(reports, state, frozenset(unusable))

    def _ask(self, nodes: list[str], request: Collect) -> Procedure[list[Report]]:
        def only_silent_left(answers: Mapping[int, Body | None]) -> bool:
            reports = {it.node: it for it in answers.values() if isinstance(it, Report)}
            return all(n in answers or self._is_silent(node, reports) for n, node in enumerate(nodes))

        answers = yield from self._requester.ask([(node, request) for node in nodes], enough=only_silent_left)
        return [answer for answer in answers if isinstance(answer, Report)]

    def _is_silent(self, node: str, reports: Mapping[str, Report]) -> bool:
        """Whether some of its neighbours have reported, and none of those hears it."""
        topology = self._topology
        neighbours = (topology.names[other] for other in topology.neighbours[topology.index[node]])
        return {node in reports[name].silent for name in neighbours if name in reports} == {True}

    def _broken_links(self, reports: list[Report]) -> Iterator[int]:
        """Those that are cut, and those to a node that cannot signal."""
        broken = {report.node: {*report.links_down, *report.silent} for report in reports}
        for number, link in enumerate(self._topology.links):
            if any(a not in broken or b in broken[a] for a, b in ((link.a, link.b), (link.b, link.a))):
                yield number

    def _unreported_sessions(self, reports: list[Report]) -> Iterable[dict[LspKey, _Hops]]:
        answered = {self._topology.index[report.node] for report in reports}
        sessions: dict[tuple[int, int], dict[LspKey, _Hops]] = defaultdict(lambda: defaultdict(dict))
        for report in reports:
            for lsp in report.tables.lsps if report.tables else ():
                if lsp.key.ingress not in answered and lsp.wavelength is not None:
                    sessions[lsp.key.ingress, lsp.key.tunnel][lsp.key][report.node] = lsp
        return sessions.values()

    def _lightpath(self, lsps: dict[LspKey, _Hops], reports: list[Report], state: State) -> Lightpath | None:
        """Piece a session's legs together. That fails if it was being moved, or too much of it is down."""
        firsts = [next(iter(hops.values())) for hops in lsps.values()]
        legs = {first.role: self._leg(first, lsps[first.key]) for first in firsts}
        working, backup = legs.get("working"), legs.get("backup")
        if working is None or len(legs) < len(lsps) or None in legs.values():
            return None
        gbps = _LEAST_GBPS if self._router.grid.flexible else None
        name, source, target = firsts[0].lightpath, working.path[0], working.path[-1]
        protection = _strictest_protection([it.key for it in firsts if it.role == "backup"], reports)
        guess = Demand(name, source, target, protection, gbps=gbps)
        for demand in (self._last_heard.get(name, guess), guess):
            lightpath = Lightpath.serving(demand, self._tuned(working, demand), self._tuned(backup, demand))
            if not own_fault(lightpath, self._router, state.wavelengths, state.sharing_threshold):
                return lightpath
        return None

    def _leg(self, lsp: LspReport, hops: _Hops) -> Leg | None:
        """Follow an LSP from its ingress. Where two nodes in a row are down, it is lost from sight."""
        names = self._topology.names
        following = {it.upstream: node for node, it in hops.items()}
        following |= {node: it.downstream for node, it in hops.items() if it.downstream}
        path = [names[lsp.key.ingress]]
        while path[-1] in following:
            path.append(following.pop(path[-1]))
        assert lsp.wavelength is not None
        return Leg(tuple(path), lsp.wavelength, lsp.width) if path[-1] == names[lsp.key.egress] else None

    def _tuned(self, leg: Leg | None, demand: Demand) -> Leg | None:
        fit = leg and self._router.grid.fit(self._router.named_route(leg.path), demand.gbps, leg.wavelength)
        return replace(leg, modulation=fit.modulation) if leg and fit else leg

    def _links(self, hops: _Hops) -> Iterator[int]:
        index, links = self._topology.index, self._topology.neighbours
        for node, lsp in hops.items():
            for a, b in pairwise(filter(None, (lsp.upstream, node, lsp.downstream))):
                yield links[index[a]][index[b]]


def _strictest_protection(backups: list[LspKey], reports: list[Report]) -> Protection:
    """The class that lets a backup share least, of those that the nodes' books allow."""
    channels = [
        channel
        for report in reports
        if report.tables
        for channel in report.tables.channels
        if any(key in channel.holders for key in backups)
    ]
    if not channels:
        return "none"
    if channels[0].lit:
        return "1+1"
    return "shared" if any(len(channel.holders) > 1 for channel in channels) else "dedicated"
