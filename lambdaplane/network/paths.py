"""Shortest loop-free paths, with ties broken the same way everywhere.

networkx's k-shortest-paths search breaks ties by insertion order, so an agent and a controller that read the
links in different orders could disagree on the candidates. It would also double an agent's memory.
"""

from collections.abc import Mapping
from heapq import heappop, heappush
from itertools import pairwise
from typing import Literal

from lambdaplane.network.topology import Disjoint, Topology

Metric = Literal["hops", "km"]
Nodes = tuple[int, ...]

_MILLIMETRES_PER_KM = 10**6
_MAJOR = 1 << 64  # Above any sum of minor keys, so that one integer holds both.


class PathFinder:
    """Ranks paths by hops then km, or by km then hops; equal ones by their nodes' names."""

    def __init__(self, topology: Topology, metric: Metric) -> None:
        lengths = [round(link.km * _MILLIMETRES_PER_KM) for link in topology.links]
        self._weights = [_MAJOR + mm if metric == "hops" else mm * _MAJOR + 1 for mm in lengths]
        # The search numbers nodes in order of name, which makes comparing tuples the tie-break.
        self._node_at = sorted(range(len(topology.names)), key=topology.names.__getitem__)
        self._rank = {node: rank for rank, node in enumerate(self._node_at)}
        self._links = [
            {self._rank[other]: link for other, link in topology.neighbours[node].items()}
            for node in self._node_at
        ]
        self._distances: dict[int, dict[int, int]] = {}

    def shortest(self, source: int, target: int, count: int, avoid: int = 0) -> list[Nodes]:
        """The best `count` paths that use no link in the bit mask `avoid` (Yen's algorithm)."""
        goal = self._rank[target]
        first = self._extend((self._rank[source],), goal, avoid)
        waiting = [(*first, 0)] if first else []
        found: list[Nodes] = []
        while waiting:
            _, path, deviation = heappop(waiting)
            found.append(path)
            if len(found) == count:
                break
            for spur in range(deviation, len(path) - 1):
                root, banned = path[: spur + 1], avoid
                for earlier in found:
                    if earlier[: spur + 1] == root:
                        banned |= 1 << self._links[root[-1]][earlier[spur + 1]]
                if detour := self._extend(root, goal, banned):
                    heappush(waiting, (*detour, spur))
        return [self._nodes(path) for path in found]

    def disjoint_pair(
        self, source: int, target: int, avoid: int = 0, disjoint: Disjoint = "link"
    ) -> list[Nodes]:
        """The two link- or node-disjoint paths of least total weight, the better one first, or nothing."""
        import networkx as nx  # Rarely needed, and heavy.

        start, goal = self._rank[source], self._rank[target]
        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from([(start, {"demand": -2}), (goal, {"demand": 2})])
        for node, links in enumerate(self._links):
            way_out = node
            if (
                disjoint == "node" and node != start
            ):  # All that leaves the node passes one edge, for one path.
                graph.add_edge(node, way_out := ~node, capacity=1, weight=0)
            for other, link in sorted(links.items()):
                if not avoid >> link & 1:
                    graph.add_edge(way_out, other, capacity=1, weight=self._weights[link])
        try:
            flow = nx.min_cost_flow(graph)
        except nx.NetworkXUnfeasible:
            return []
        pair = []
        for _ in range(2):
            path = [start]
            while path[-1] != goal:
                step = next(other for other, units in flow[path[-1]].items() if units)
                flow[path[-1]][step] = 0
                path.append(step)
            pair.append(self._nodes(tuple(node for node in path if node >= 0)))
        return sorted(pair, key=self.rank)

    def rank(self, nodes: Nodes) -> tuple[int, Nodes]:
        """Sorts paths best first."""
        path = tuple(self._rank[node] for node in nodes)
        return self._weight(path), path

    def _extend(self, root: Nodes, goal: int, avoid: int) -> tuple[int, Nodes] | None:
        """The best loop-free path that begins with `root`, by A*."""
        remaining = self._distances_to(goal)
        if root[-1] not in remaining:
            return None
        visited = set(root[:-1])
        frontier = [(self._weight(root) + remaining[root[-1]], root)]
        while frontier:
            estimate, path = heappop(frontier)
            node = path[-1]
            if node == goal:
                return estimate, path
            if node not in visited:
                visited.add(node)
                spent = estimate - remaining[node]
                for other, link in self._links[node].items():
                    if other not in visited and not avoid >> link & 1:
                        heappush(frontier, (spent + self._weights[link] + remaining[other], (*path, other)))
        return None

    def _distances_to(self, goal: int) -> dict[int, int]:
        if goal not in self._distances:
            distances = self._distances[goal] = {}
            frontier = [(0, goal)]
            while frontier:
                distance, node = heappop(frontier)
                if node not in distances:
                    distances[node] = distance
                    for other, link in self._links[node].items():
                        heappush(frontier, (distance + self._weights[link], other))
        return self._distances[goal]

    def _weight(self, path: Nodes) -> int:
        return sum([self._weights[self._links[a][b]] for a, b in pairwise(path)])

    def _nodes(self, path: Nodes) -> Nodes:
        return tuple([self._node_at[rank] for rank in path])


def cheapest(
    topology: Topology, costs: Mapping[tuple[str, str], float], source: int, target: int, avoid: int
) -> Nodes | None:
    """The path of least cost, where each fibre has its own, that uses no link in `avoid` (Dijkstra)."""
    names = topology.names
    frontier: list[tuple[float, str, Nodes]] = [(0.0, names[source], (source,))]
    visited = set()
    while frontier:
        cost, name, path = heappop(frontier)
        if (node := path[-1]) == target:
            return path
        if node not in visited:
            visited.add(node)
            for other, link in topology.neighbours[node].items():
                if other not in visited and not avoid >> link & 1:
                    heappush(frontier, (cost + costs[name, names[other]], names[other], (*path, other)))
    return None
