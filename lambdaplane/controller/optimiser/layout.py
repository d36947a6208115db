"""Lays a problem out in the kernel's arrays, and reads places back from them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lambdaplane.controller.optimiser.catalogue import Catalogue
from lambdaplane.controller.optimiser.kernel import arrays
from lambdaplane.controller.optimiser.kernel.arrays import (
    HOPS,
    OWN_ROUTES,
    START,
    Graph,
    Instance,
    RouteSearch,
    WorkTables,
)
from lambdaplane.controller.optimiser.kernel.compiling import WORD_BITS, Floats, Indices, Integers, Masks
from lambdaplane.controller.optimiser.places import NO_ROUTE, Candidate, FittedRoute, Pair, Place, Solution
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.network.blocks import bits_in, block, listed
from lambdaplane.network.grid import Grid
from lambdaplane.network.reliability import risk_of
from lambdaplane.network.state import Demand


class Replica(NamedTuple):
    """One worker's arrays. It has a graph and a search only where the kernel finds routes."""

    tables: WorkTables
    graph: Graph | None
    search: RouteSearch | None


class _Listing(NamedTuple):
    """One lightpath's part of the arrays. Its routes are numbered from 1."""

    numbers: dict[FittedRoute, int]
    fitted: list[FittedRoute]
    pairs: dict[tuple[int, int], Pair]
    routes: Integers
    items: Indices
    risk: Floats
    firsts: Masks
    candidates: Integers
    allowed: Masks
    surplus: Floats
    exclusive: Integers


class Layout:
    """The arrays of one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._words = math.ceil(problem.state.wavelengths / WORD_BITS)
        self._listings = listings = [
            _listing(candidates, place.pair, self._words)
            for candidates, place in zip(problem.candidates, problem.present, strict=True)
        ]
        self._before = [0, *accumulate(len(each.routes) for each in listings)]  # Each lightpath's routes.
        self._routes = _joined((each.routes for each in listings), np.zeros((1, 4), np.int64))
        self._graph = self._lay_out_graph() if any(problem.freedom) else None
        self._most_hops = max(int(self._routes[:, HOPS].max()), self._graph.most_hops if self._graph else 0)
        self.instance = self._lay_out_instance()

    def replica(self, start: Solution, seed: int) -> Replica:
        """A solution to work on, which takes the places `start` when the kernel first runs."""
        problem, words, count = self.problem, self._words, len(start)
        fibres, slots = problem.catalogue.router.fibres.count, problem.state.wavelengths
        risks = problem.catalogue.router.risks.counted.bit_length()
        routes, items, risk = self._route_table()
        shared = any(not each.dedicated and each.protection != "none" for each in problem.state.lightpaths)
        firsts = _joined((each.firsts for each in self._listings), np.zeros((1, words), np.uint64))
        closed = _masks(problem.catalogue.router.closed, words).reshape(fibres, words).T
        tables = WorkTables(
            routes=routes,
            items=items,
            risk=risk,
            firsts=np.pad(firsts, ((0, len(routes) - len(firsts)), (0, 0))),
            closed=np.array([closed, closed], order="C"),
            reserved=np.zeros((words, fibres), np.uint64),
            exposed=np.zeros((words, risks * shared, fibres), np.uint64),
            room=np.zeros((fibres, slots)),
            first_holding=np.full((fibres, slots), -1, np.int64),
            next_holding=np.zeros(2 * count << self.instance.holding_bits, np.int64),
            load=np.zeros(fibres, np.int64),
            legs_on=np.zeros(slots, np.int64),
            place=(places := self._rows(start)),
            surplus_cost=problem.weights.reliability * np.array([place.pair.surplus for place in start]),
            best=places.copy(),
            changed=np.zeros(count, np.int64),
            is_changed=np.zeros(count, np.int64),
            counts=np.zeros(4, np.int64),
            costs=np.full(2, math.nan),
            random=np.array([seed], np.uint64),
            ruined=np.zeros((arrays.MOST_RUINED, 5), np.int64),
            ruined_cost=np.zeros(arrays.MOST_RUINED),
            offsets=np.zeros(2, np.int64),
            usable=np.zeros(words, np.uint64),
            sharing=np.zeros(words, np.uint64),
            shared=np.zeros((words, self._most_hops), np.uint64),
            saving=np.zeros(slots),
        )
        if not self._graph:
            return Replica(tables, None, None)
        return Replica(tables, self._graph._replace(arcs=self._graph.arcs.copy()), self._search(risks))

    def place(self, tables: WorkTables, number: int, row: Sequence[int]) -> Place:
        """The place that a row of `tables.place` or `tables.best` stands for."""
        listing, before, present = self._listings[number], self._before[number], self.problem.present[number]
        pair = listing.pairs.get((row[0] and row[0] - before, row[1] and row[1] - before))
        if pair is None or max(row[:2]) >= len(self._routes):
            working = self._route(tables, number, row[0], row[2], present.pair.working)
            backup = self._route(tables, number, row[1], row[3], present.pair.backup)
            pair = self.problem.catalogue.pair(self.problem.state.lightpaths[number], working, backup)
        place = Place(pair, row[2], row[3])
        return present if place == present else place

    def best(self, tables: WorkTables) -> Solution:
        """The best solution that these tables have held."""
        return tuple([self.place(tables, number, row) for number, row in enumerate(tables.best.tolist())])

    def _route(
        self, tables: WorkTables, number: int, route: int, first: int, present: FittedRoute
    ) -> FittedRoute:
        if route < len(self._routes):
            return self._listings[number].fitted[route and route - self._before[number]]
        start, hops = tables.routes[route, [START, HOPS]]
        fibres = tables.items[start : start + hops].tolist()
        return self.problem.catalogue.along(self.problem.state.lightpaths[number], fibres, first, present)

    def _rows(self, solution: Solution) -> Integers:
        rows = []
        for (pair, *slots), listing, before in zip(solution, self._listings, self._before, strict=False):
            working, backup = listing.numbers[pair.working], listing.numbers[pair.backup]
            rows.append((working and before + working, backup and before + backup, *slots))
        return np.array(rows, np.int64).reshape(-1, 4)

    def _route_table(self) -> tuple[Integers, Indices, Floats]:
        """The listed routes, and after them room for each leg's own."""
        listed, own, length = self._routes, 0, 0
        if graph := self._graph:
            own = 2 * OWN_ROUTES * len(self._listings)
            per_hop = 1 + int(np.diff(graph.first_risk).max())
            length = graph.most_hops + min(len(graph.logarithm), graph.most_hops * per_hop)
        sizes = np.concatenate([listed[:, HOPS] + listed[:, arrays.RISKS], np.full(own, length)])
        routes = np.concatenate([listed, np.zeros((own, 4), np.int64)])
        routes[:, START] = np.cumsum(sizes) - sizes
        items = np.concatenate([*(each.items for each in self._listings), np.zeros(own * length, np.uint32)])
        return routes, items, np.concatenate([[0.0], *(each.risk for each in self._listings), np.zeros(own)])

    def _lay_out_instance(self) -> Instance:
        problem, listings, weights = self.problem, self._listings, self.problem.weights
        slots, counts = problem.state.wavelengths, [len(each.candidates) for each in listings]
        first_candidate = _integers([0, *accumulate(counts)])
        candidates = _joined((each.candidates for each in listings), np.zeros((0, 2), np.int64))
        candidates += (candidates > 0) * np.repeat(_integers(self._before[:-1]), counts)[:, None]
        surplus_cost = weights.reliability * _joined((each.surplus for each in listings), np.zeros(0))
        exclusive = _joined((each.exclusive for each in listings), np.zeros(0, np.int64))
        listed_least = np.minimum.reduceat(surplus_cost + weights.capacity * exclusive, first_candidate[:-1])
        least, movable = np.full(len(listings), math.inf), _integers(problem.movable())
        least[movable] = listed_least[movable]
        for number in problem.unlisted if self._graph else ():
            least[number] = weights.capacity * problem.least_exclusive(number)
        widest = int(max(self._routes[:, arrays.WIDTH].max(), self._graph.widths.max() if self._graph else 0))
        binds = problem.catalogue.total_risk > problem.sharing_limit
        return Instance(
            first_candidate=first_candidate,
            candidates=candidates,
            allowed=_joined((each.allowed for each in listings), np.zeros((0, 2, self._words), np.uint64)),
            surplus_cost=surplus_cost,
            least_cost=least,
            backup_kind=_integers(pair.dedicated + pair.lit for pair, _, _ in problem.present),
            home=self._rows(problem.present),
            movable=movable,
            band=_masks([(1 << slots) - 1], self._words),
            prices=np.array(problem.channel_prices(), np.float64),
            slots=slots,
            first_own_route=len(self._routes),
            holding_bits=(self._most_hops * min(widest, slots)).bit_length(),
            max_moves=problem.max_moves,
            vacated=-1,
            spread=1,
            sharing_limit=problem.sharing_limit if binds else math.inf,
            packing_cost=weights.packing / slots,
            wavelength_cost=float(weights.wavelength),
            change_cost=float(weights.change),
        )

    def _lay_out_graph(self) -> Graph:
        problem, catalogue, lightpaths = self.problem, self.problem.catalogue, self.problem.state.lightpaths
        index = catalogue.router.topology.index
        widths = [catalogue.widths(each.gbps) for each in lightpaths]
        longest = max(map(len, widths))
        padded = np.array([table + [(-1.0, 1)] * (longest - len(table)) for table in widths])
        requirements = (None if each.protection == "none" else each.max_unavailability for each in lightpaths)
        return _graph_of(catalogue)._replace(
            ends=np.array([(index[each.source], index[each.target]) for each in lightpaths], np.int64),
            freedom=_integers(problem.freedom),
            requirement=np.array([-1 if each is None else each for each in requirements], np.float64),
            bare_risk=np.array([_bare_risk(each) for each in lightpaths]),
            reach=padded[:, :, 0].copy(),
            widths=padded[:, :, 1].astype(np.int64),
            reliability_cost=float(problem.weights.reliability),
        )

    def _search(self, risks: int) -> RouteSearch:
        nodes, shape = (
            len(self.problem.catalogue.distances),
            (self._words, self.problem.catalogue.router.fibres.count),
        )
        arrivals = nodes * WORD_BITS + 1  # Each brings a node at least one more slot.
        return RouteSearch(
            counted=np.zeros(risks, np.int64),
            usable=np.zeros(shape, np.uint64),
            sharable=np.zeros(shape, np.uint64),
            seen=np.zeros(nodes, np.uint64),
            entry=np.zeros(nodes, np.int64),
            queue=np.zeros(arrivals, np.uint32),
            queued=np.zeros(arrivals, np.uint64),
            last_arrival=np.zeros(nodes, np.int64),
            arrivals=np.zeros((arrivals, 2), np.int64),
            arrived=np.zeros(arrivals, np.uint64),
            path=np.zeros(nodes, np.uint32),
        )


@lru_cache(maxsize=1 << 12)  # Most lightpaths have the same candidates as in the last solve.
def _listing(candidates: tuple[Candidate, ...], present: Pair, words: int) -> _Listing:
    numbers = {NO_ROUTE: 0}
    pairs = [
        (numbers.setdefault(pair.working, len(numbers)), numbers.setdefault(pair.backup, len(numbers)))
        for pair in (*(candidate.pair for candidate in candidates), present)
    ][:-1]
    _, *routes = numbers
    rows = [(0, len(route.fibres), route.risks.bit_count(), route.width) for route in routes]
    return _Listing(
        numbers=numbers,
        fitted=[*numbers],
        pairs={key: candidate.pair for key, candidate in zip(pairs, candidates, strict=True)},
        routes=np.array(rows, np.int64).reshape(-1, 4),
        items=np.fromiter(chain.from_iterable(map(_items, routes)), np.uint32),
        risk=np.array([route.risk for route in routes], np.float64),
        firsts=_masks([route.firsts for route in routes], words).reshape(-1, words),
        candidates=np.array(pairs, np.int64),
        allowed=_masks([mask for candidate in candidates for mask in candidate[1:]], words).reshape(
            -1, 2, words
        ),
        surplus=np.array([candidate.pair.surplus for candidate in candidates], np.float64),
        exclusive=_integers(candidate.pair.exclusive for candidate in candidates),
    )


@lru_cache(maxsize=1 << 15)
def _items(route: FittedRoute) -> tuple[int, ...]:
    return (*route.fibres, *bits_in(route.risks))


@lru_cache(maxsize=2)
def _graph_of(catalogue: Catalogue) -> Graph:
    """The part of the graph that does not depend on the lightpaths."""
    router, names = catalogue.router, catalogue.router.topology.names
    topology, risks, fibres = router.topology, router.risks, router.fibres
    arc_of = topology.fibres(bidirectional=False).between
    arcs = [
        [
            (other, fibres.between[node, other], arc_of[node, other])
            for other, link in around.items()
            if not catalogue.failed >> link & 1
        ]
        for node, around in enumerate(topology.neighbours)
    ]
    ends = sorted(arc_of, key=arc_of.__getitem__)
    lines = [(names[a], names[b], topology.links[topology.neighbours[a][b]].km) for a, b in ends]
    distance, counted = np.array(catalogue.distances, np.uint32), risks.all[: risks.counted.bit_length()]
    diameter = int(distance[distance < len(distance)].max())
    nothing, none = np.zeros(0), np.zeros(0, np.int64)
    return Graph(
        _integers([0, *accumulate(map(len, arcs))]),
        np.array([*chain.from_iterable(arcs)], np.uint32).reshape(-1, 3),
        np.array([tail for tail, _ in ends], np.uint32),
        np.array([fibres.between[each] for each in ends], np.uint32),
        np.array([fibres.link(fibre) for fibre in range(fibres.count)], np.uint32),
        np.array([(fibres.named[it.a, it.b], fibres.named[it.b, it.a]) for it in topology.links], np.uint32),
        distance,
        *_bands(router.grid, catalogue.network.wavelengths, lines),
        *_by_rows(risks.of_link),
        *_by_rows([risk.links for risk in counted]),
        logarithm=np.array([risk_of(risk.unavailability) for risk in counted], np.float64),
        first_node_risk=risks.node(0) if risks.disjoint == "node" else -1,
        most_hops=min(len(distance) - 1, 16 + 3 * diameter),
        ends=none,
        freedom=none,
        requirement=nothing,
        bare_risk=nothing,
        reach=nothing,
        widths=none,
        contention=risk_of(catalogue.network.sharing_threshold),
        reliability_cost=0.0,
    )


def _bands(
    grid: Grid, slots: int, lines: list[tuple[str, str, float]]
) -> tuple[Floats, Integers, Masks, Masks]:
    """The graph's `impairment`, `band_of`, `band_slots` and `inner`. Bands of equal reach count as one."""
    masks: dict[tuple[float, ...], int] = defaultdict(int)
    for within in grid.ranges or [None]:
        masks[tuple([grid.impairment(*line, within) for line in lines])] |= (
            within.mask if within else block(0, slots)
        )
    band_of, words = np.zeros(slots, np.int64), math.ceil(slots / WORD_BITS)
    for band, mask in enumerate(masks.values()):
        band_of[listed(mask)] = band
    impairments = np.array([*masks, np.min([*masks], axis=0)], np.float64)
    inner = _masks([grid.positions(slots, 2)], words)
    return impairments, band_of, _masks(masks.values(), words).reshape(-1, words), inner


def _bare_risk(demand: Demand) -> float:
    if demand.protection == "auto" and demand.max_unavailability is not None:
        return risk_of(demand.max_unavailability)
    return math.inf if demand.protection in ("none", "auto") else -1.0


def _by_rows(masks: Sequence[int]) -> tuple[Integers, Indices]:
    """Where each mask's bits begin, and the bits."""
    first = _integers([0, *accumulate(mask.bit_count() for mask in masks)])
    return first, np.fromiter(chain.from_iterable(map(bits_in, masks)), np.uint32)


def _masks(masks: Iterable[int], words: int) -> Masks:
    packed = b"".join([mask.to_bytes(8 * words, "little") for mask in masks])
    return np.frombuffer(packed, "<u8").astype(np.uint64)


def _joined(parts: Iterable[NDArray[Any]], first: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([first, *parts])


def _integers(values: Iterable[int]) -> Integers:
    return np.fromiter(values, np.int64)
