"""Candidate routes, and which of them a demand may use."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

from msgspec import Struct

from lambdaplane.network.paths import Metric, Nodes, PathFinder
from lambdaplane.network.reliability import (
    meets_requirement,
    needs_backup,
    protected_unavailability,
    risk_of,
)
from lambdaplane.network.state import Demand
from lambdaplane.network.topology import Topology

_CACHED = 1 << 15


class Route(Struct, frozen=True):
    """A loop-free path, with what the rules need to know of it."""

    nodes: Nodes
    names: tuple[str, ...]
    links: tuple[int, ...]
    mask: int  # One bit per link.
    km: float
    risk: float


class Option(Struct, frozen=True):
    """A working route and the backups that let it serve a demand; none if it needs none."""

    working: Route
    backups: Sequence[Route]


class Router:
    """Computes candidates from the static topology, leaving out the links in the bit mask `avoid`."""

    def __init__(self, topology: Topology, routes: int, backup_routes: int, metric: Metric) -> None:
        self.topology = topology
        self._routes = routes
        self._backup_routes = backup_routes
        self._finder = PathFinder(topology, metric)
        self._shortest = lru_cache(_CACHED)(self._find_shortest)
        self._pair = lru_cache(_CACHED)(self._find_pair)

    def route(self, nodes: Nodes) -> Route:
        """Describe the path through these numbered nodes."""
        topology = self.topology
        links = tuple(topology.neighbours[a][b] for a, b in pairwise(nodes))
        return Route(
            nodes,
            tuple(topology.names[node] for node in nodes),
            links,
            sum(1 << link for link in links),
            sum(topology.links[link].km for link in links),
            sum(risk_of(topology.links[link].unavailability) for link in links),
        )

    def named_route(self, names: Sequence[str]) -> Route:
        """Describe the path through these named nodes."""
        return self.route(tuple(self.topology.index[name] for name in names))

    def workings(self, source: int, target: int, avoid: int = 0) -> list[Route]:
        """The working candidates, best first."""
        return self._shortest(source, target, self._routes, avoid)

    def backups(self, working: Route, avoid: int = 0) -> list[Route]:
        """The backup candidates of a working route, best first."""
        return self._shortest(working.nodes[0], working.nodes[-1], self._backup_routes, avoid | working.mask)

    def disjoint_pair(self, source: int, target: int, avoid: int = 0) -> list[Route]:
        """The shortest pair of link-disjoint routes, or nothing where a bridge parts the ends."""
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
            if backups := adequate(demand, working, self.backups(working, avoid), threshold):
                yield Option(working, backups)
        if wanted_backup and not any(self.backups(working, avoid) for working in workings):
            pair = self.disjoint_pair(source, target, avoid)
            if pair and not needs_backup(demand, pair[0].risk):
                yield Option(pair[0], ())
            elif pair and adequate(demand, pair[0], pair[1:], threshold):
                yield Option(pair[0], pair[1:])

    def _find_shortest(self, source: int, target: int, count: int, avoid: int) -> list[Route]:
        return [self.route(nodes) for nodes in self._finder.shortest(source, target, count, avoid)]

    def _find_pair(self, source: int, target: int, avoid: int) -> list[Route]:
        return [self.route(nodes) for nodes in self._finder.disjoint_pair(source, target, avoid)]


def adequate(demand: Demand, working: Route, backups: Sequence[Route], threshold: float) -> list[Route]:
    """Those of `backups` with which `working` obeys rule 6."""
    return [
        backup
        for backup in backups
        if meets_requirement(
            demand, protected_unavailability(demand, working.risk, backup.risk, len(backup.links), threshold)
        )
    ]
