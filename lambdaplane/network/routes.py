"""Candidate routes, and which of them a demand may use."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, Literal

from msgspec import Struct

from lambdaplane.network.blocks import bits_in
from lambdaplane.network.grid import FIXED, Grid
from lambdaplane.network.pairs import PairSearch
from lambdaplane.network.paths import Metric, Nodes, PathFinder, cheapest
from lambdaplane.network.reliability import (
    meets_requirement,
    needs_backup,
    protected_unavailability,
    risk_of,
)
from lambdaplane.network.risks import Risk, Risks
from lambdaplane.network.state import Demand, Leg, Lightpath, State
from lambdaplane.network.topology import Disjoint, Topology

_CACHED = 1 << 15


class Route(Struct, frozen=True):
    """A loop-free path, with what the rules need to know of it."""

    nodes: Nodes
    names: tuple[str, ...]
    links: tuple[int, ...]
    mask: int  # One bit per link.
    km: float
    risk: float  # −ln(1 − U), over all of `risks`.
    risks: int  # One bit per risk, as `Risks` numbers them. With links alone it equals `mask`.
    fibres: tuple[int, ...]  # As `Fibres` numbers them.

    @property
    def path(self) -> tuple[str, ...]:
        """The names of its nodes, as in a leg."""
        return self.names


class Option(Struct, frozen=True):
    """A working route and the backups that let it serve a demand; none if it needs none."""

    working: Route
    backups: Sequence[Route]


class Obstacle(Struct, frozen=True):
    """Why a demand has no candidate. Any two of its routes share one of `risks`, if those are given."""

    reason: Literal["no-route", "out-of-reach", "no-disjoint-route", "too-unreliable"]
    risks: tuple[Risk, ...] = ()

    @property
    def detail(self) -> str:
        """The risks in words, or nothing."""
        if len(self.risks) > 1:
            return f"any two routes share one of {', '.join(map(str, self.risks))}"
        return f"no route avoids {self.risks[0]}" if self.risks else ""


class Router:
    """Computes candidates from the static topology, leaving out the links in the bit mask `avoid`.

    Every route that it finds is within reach.
    """

    def __init__(
        self,
        topology: Topology,
        routes: int,
        backup_routes: int,
        metric: Metric,
        *,
        grid: Grid = FIXED,
        disjoint: Disjoint = "link",
        node_unavailability: float = 0.0,
        bidirectional: bool = False,
    ) -> None:
        self.topology = topology
        self.fibres = topology.fibres(bidirectional)
        self.grid = grid
        links = [topology.links[self.fibres.link(fibre)] for fibre in range(self.fibres.count)]
        #: By fibre, the slots that no leg may use.
        self.closed = tuple([grid.closed(link.lanes, link.bands) for link in links])
        self.risks = Risks(topology, disjoint, node_unavailability)
        self._link_risks = [risk_of(link.unavailability) for link in topology.links]
        self._routes = routes
        self._backup_routes = backup_routes
        self._finder = PathFinder(topology, metric)
        self._empty_caches()

    def __deepcopy__(self, _: object) -> "Router":
        return self  # Its answers never change.

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not hasattr(value, "cache_clear")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._empty_caches()

    def _empty_caches(self) -> None:
        self._routes_through = lru_cache(_CACHED)(self.route)
        self._named = lru_cache(_CACHED)(self._find_named)
        self._shortest = lru_cache(_CACHED)(self._find_shortest)
        self._pair = lru_cache(_CACHED)(self._find_pair)
        self._why_no_pair = lru_cache(_CACHED)(self._find_why_no_pair)

    @classmethod
    def of_state(cls, state: State, routes: int, backup_routes: int, metric: Metric) -> "Router":
        """The router of the network that a state describes."""
        return cls(
            state.topology(),
            routes,
            backup_routes,
            metric,
            grid=state.spectrum,
            disjoint=state.disjoint,
            node_unavailability=state.node_unavailability,
            bidirectional=state.bidirectional,
        )

    def on_grid(self, grid: Grid) -> "Router":
        """The same router where reach is that of another grid, which has the same ranges."""
        router = copy(self)
        router.grid = grid
        vars(router).pop("_impairments", None)
        return router

    def route(self, nodes: Nodes) -> Route:
        """Describe the path through these numbered nodes."""
        topology = self.topology
        links = tuple([topology.neighbours[a][b] for a, b in pairwise(nodes)])
        mask, risks = sum([1 << link for link in links]), self.risks.of_path(nodes, links)
        return Route(
            nodes,
            tuple([topology.names[node] for node in nodes]),
            links,
            mask,
            sum([topology.links[link].km for link in links]),
            sum([self._link_risks[link] for link in links]) + self.risks.total(risks ^ mask),
            risks,
            self.fibres.along(nodes),
        )

    def named_route(self, names: Sequence[str]) -> Route:
        """Describe the path through these named nodes."""
        return self._named(tuple(names))

    def leg(self, demand: Demand, route: Route, first: int) -> Leg:
        """The leg that carries a demand from slot `first` upwards, on a route that is within reach."""
        fit = self.grid.fit(route, demand.gbps, first)
        assert fit
        return Leg(route.names, first, fit.width, fit.modulation)

    def workings(self, source: int, target: int, avoid: int = 0) -> list[Route]:
        """The working candidates, best first."""
        return self._shortest(source, target, self._routes, avoid)

    def backups(self, working: Route, avoid: int = 0) -> list[Route]:
        """The backup candidates of a working route, which share no risk with it, best first."""
        avoid |= working.mask if working.risks == working.mask else self.risks.links_down(working.risks)
        return self._shortest(working.nodes[0], working.nodes[-1], self._backup_routes, avoid)

    def backups_for(self, demand: Demand, working: Route, threshold: float, avoid: int = 0) -> list[Route]:
        """Those backup candidates with which a working route serves a demand."""
        return adequate(demand, working, self.backups(working, avoid), threshold, self.grid)

    def disjoint_pair(self, source: int, target: int, avoid: int = 0) -> list[Route]:
        """Two routes that share no risk, the better one first, or nothing if there are no such two.

        They are the shortest pair, unless that shares a group or is out of reach.
        """
        return self._pair(source, target, avoid)

    def options(self, demand: Demand, threshold: float, avoid: int = 0) -> Iterator[Option]:
        """Yield the candidates that satisfy rules 3 and 6 and the protection class, in first-fit order."""
        source, target = self.topology.index[demand.source], self.topology.index[demand.target]
        workings = self.workings(source, target, avoid)
        wanted_backup = False
        for working in workings:
            if not needs_backup(demand, working.risk):
                yield Option(working, ())
                continue
            wanted_backup = True
            if backups := self.backups_for(demand, working, threshold, avoid):
                yield Option(working, backups)
        if wanted_backup and not any(self.backups(working, avoid) for working in workings):
            pair = self.disjoint_pair(source, target, avoid)
            if pair and not needs_backup(demand, pair[0].risk):
                yield Option(pair[0], ())
            elif pair and adequate(demand, pair[0], pair[1:], threshold, self.grid):
                yield Option(pair[0], pair[1:])

    def lacks_backup(self, lightpath: Lightpath) -> bool:
        """Whether a lightpath has a working leg alone, and needs a backup beside it."""
        working = None if lightpath.backup else lightpath.working
        return working is not None and needs_backup(lightpath, self.named_route(working.path).risk)

    def obstacle(self, demand: Demand, avoid: int = 0) -> Obstacle:
        """Why `options` yields nothing for a demand."""
        source, target = self.topology.index[demand.source], self.topology.index[demand.target]
        if not (workings := self.workings(source, target, avoid)):
            return Obstacle("out-of-reach" if self._finder.shortest(source, target, 1, avoid) else "no-route")
        if needs_backup(demand, workings[0].risk) and not self.disjoint_pair(source, target, avoid):
            return self._why_no_pair(source, target, avoid)
        return Obstacle("too-unreliable")

    def _find_named(self, names: tuple[str, ...]) -> Route:
        return self._routes_through(tuple([self.topology.index[name] for name in names]))

    def _find_shortest(self, source: int, target: int, count: int, avoid: int) -> list[Route]:
        routes = list(map(self._routes_through, self._finder.shortest(source, target, count, avoid)))
        if (reached := list(filter(self.grid.reaches, routes))) or not routes:
            return reached
        # The metric need not rank routes as reach does, so the one that is easiest to reach may be left.
        nodes = cheapest(self.topology, self._impairments, source, target, avoid)
        return [route] if nodes and self.grid.reaches(route := self.route(nodes)) else []

    @cached_property
    def _impairments(self) -> dict[tuple[str, str], float]:
        """What each fibre adds towards the limit of reach."""
        fibres = [(a, b, it.km) for it in self.topology.links for a, b in ((it.a, it.b), (it.b, it.a))]
        return {(a, b): self.grid.impairment(a, b, km) for a, b, km in fibres}

    def _find_pair(self, source: int, target: int, avoid: int) -> list[Route]:
        shortest = self._finder.disjoint_pair(source, target, avoid, self.risks.disjoint)
        pair = [self.route(nodes) for nodes in shortest]
        if not pair or (not pair[0].risks & pair[1].risks and all(map(self.grid.reaches, pair))):
            return pair

        def best(risks: int) -> Route | None:
            routes = self._find_shortest(source, target, 1, avoid | self.risks.links_down(risks))
            return routes[0] if routes else None

        return sorted(PairSearch(best).pair() or (), key=lambda route: self._finder.rank(route.nodes))

    def _find_why_no_pair(self, source: int, target: int, avoid: int) -> Obstacle:
        def best_at_any_length(risks: int) -> Route | None:
            paths = self._finder.shortest(source, target, 1, avoid | self.risks.links_down(risks))
            return self.route(paths[0]) if paths else None

        if risks := PairSearch(best_at_any_length).unavoidable():
            return Obstacle("no-disjoint-route", tuple(self.risks.all[number] for number in bits_in(risks)))
        return Obstacle("out-of-reach")


def adequate(
    demand: Demand, working: Route, backups: Sequence[Route], threshold: float, grid: Grid = FIXED
) -> list[Route]:
    """Those of `backups` that are within reach, and with which `working` obeys rule 6 in every band."""
    return [
        backup
        for backup in backups
        if (fits := grid.narrowest(backup, demand.gbps))
        and is_reliable(demand, working, backup, max([it.width for it in fits]), threshold)
    ]


def is_reliable(demand: Demand, working: Route, backup: Route, width: int, threshold: float) -> bool:
    """Whether two routes obey rule 6, where the backup is this many slots wide."""
    channels = len(backup.links) * width
    return meets_requirement(
        demand, protected_unavailability(demand, working.risk, backup.risk, channels, threshold)
    )


def km_from(topology: Topology, source: int) -> list[float]:
    """The length of the shortest path to each node; 0 where there is none."""
    router = Router(topology, 1, 1, "km")
    return [
        0.0 if node == source else sum(route.km for route in router.workings(source, node))
        for node in range(len(topology.nodes))
    ]
