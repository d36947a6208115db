"""What a run's consolidations have in common: the network's routes, and each kind of demand's pairs."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from lambdaplane.controller.optimiser.places import ABSENT, NO_ROUTE, Choice, FittedRoute, Pair, Place
from lambdaplane.network.grid import Fit, Grid
from lambdaplane.network.paths import Metric
from lambdaplane.network.reliability import needs_backup, protected_unavailability, unavailability_of
from lambdaplane.network.routes import Route, Router, adequate
from lambdaplane.network.state import Demand, Leg, Lightpath, State
from lambdaplane.scenarios.schema import Move as Measure
from lambdaplane.scenarios.schema import Provisioning

#: Keeps the surplus of a route that never fails finite.
_LEAST_UNAVAILABILITY = 1e-18
_HAIR = 1e-10  # Keeps rounding from passing a route that `Grid.fit` would not.
_CACHED = 1 << 13


class _Nowhere(NamedTuple):
    names: tuple[str, ...] = ()
    km: float = 0.0


class Catalogue:
    """Describes places and lists choices on one network, of which the links in the mask `failed` are down."""

    def __init__(self, network: State, router: Router, failed: int) -> None:
        self.network = network
        self.router = router
        self.failed = failed
        self.total_risk = router.risks.total(-1)
        self._fitted = lru_cache(4 * _CACHED)(self._fit)
        self._placed = lru_cache(_CACHED)(self._place)
        self._listed = lru_cache(_CACHED)(self._list)
        self._chosen = lru_cache(4 * _CACHED)(self._choose)
        self.widths = lru_cache(_CACHED)(self._widths)

    @staticmethod
    def of(state: State, provisioning: Provisioning, failed_links: Iterable[int]) -> "Catalogue":
        """The catalogue of a state's network, which is kept from one solve to the next."""
        rule = provisioning.routes, provisioning.backup_routes, provisioning.metric
        return _catalogue(state.with_lightpaths(()), *rule, sum(1 << link for link in failed_links))

    def place(self, lightpath: Lightpath) -> Place:
        """Where a lightpath is."""
        return self._placed(lightpath)

    def choices(self, demand: Demand, present: Pair, measure: Measure) -> tuple[Choice, ...]:
        """The candidates that a measure leaves, and the present pair, at any slots."""
        return self._listed(_kind_of(demand), present, measure)

    def anywhere(self, pair: Pair) -> Choice:
        """The choice of this pair at any slots."""
        firsts = (max(0, self.network.wavelengths - route.width + 1) for route in (pair.working, pair.backup))
        return Choice(pair, (1 << next(firsts)) - 1, (1 << next(firsts)) - 1 if pair.backup.fibres else 0)

    def pair(self, demand: Demand, working: FittedRoute, backup: FittedRoute) -> Pair:
        """Two routes as a demand's pair."""
        surplus = 0.0
        if demand.max_unavailability and demand.protection != "none" and working.fibres:
            achieved = unavailability_of(working.risk)
            if backup.fibres:
                threshold = self.network.sharing_threshold
                achieved = protected_unavailability(
                    demand, working.risk, backup.risk, backup.channels, threshold
                )
            surplus = max(0.0, math.log10(demand.max_unavailability / max(achieved, _LEAST_UNAVAILABILITY)))
        return Pair(working, backup, demand.dedicated, demand.lights_backup, surplus)

    def along(self, demand: Demand, fibres: Iterable[int], present: FittedRoute) -> FittedRoute:
        """The route over these fibres from a demand's source, which must be within reach."""
        names = [demand.source]
        for fibre in fibres:
            link = self.network.links[fibre >> 1]
            names.append(link.b if link.a == names[-1] else link.a)
        return self._best_fit(demand, self.router.named_route(names), present)

    def least_exclusive(self, demand: Demand) -> int:
        """No route lets a demand hold fewer channels for itself alone."""
        index = self.router.topology.index
        hops = self.distances[index[demand.source]][index[demand.target]]
        return hops * self.widths(demand.gbps)[0][1] * (1 + demand.dedicated)

    @cached_property
    def distances(self) -> list[list[int]]:
        """The hops between any two nodes, on links that are up. With no path, the number of nodes."""
        neighbours = [
            [other for other, link in around.items() if not self.failed >> link & 1]
            for around in self.router.topology.neighbours
        ]
        table = [[len(neighbours)] * len(neighbours) for _ in neighbours]
        for source, hops in enumerate(table):
            hops[source], reached = 0, [source]
            for node in reached:
                for other in neighbours[node]:
                    if hops[other] == len(neighbours):
                        hops[other] = hops[node] + 1
                        reached.append(other)
        return table

    def impairment(self, source: str, target: str, km: float) -> float:
        """What a fibre adds towards the limit of reach: its length, or with GNPy its noise."""
        gsnr = self.router.grid.gsnr
        return gsnr.noise[source, target] if gsnr else km

    def _widths(self, gbps: float | None) -> list[tuple[float, int]]:
        """Rising widths, each with the greatest impairment of a route that it serves."""
        grid, offers = self.router.grid, []
        for modulation in grid.modulations if grid.flexible else ():
            if grid.gsnr:
                most = (
                    math.inf
                    if modulation.gsnr is None
                    else grid.gsnr.most_noise(modulation.gsnr) * (1 - _HAIR)
                )
            else:
                most = (modulation.reach or math.inf) * (1 + _HAIR)
            alone = Grid(grid.kind, grid.guard, (replace(modulation, reach=None),))
            if fit := alone.fit(_Nowhere(), gbps):
                offers.append((most, fit.width))
        return sorted(offers, key=lambda offer: offer[1]) or [(math.inf, 1)]

    def _place(self, lightpath: Lightpath) -> Place:
        legs = lightpath.working, lightpath.backup
        pair = self.pair(lightpath, *map(self._route_of, legs))
        return Place(pair, *(leg.wavelength if leg else ABSENT for leg in legs))

    def _route_of(self, leg: Leg | None) -> FittedRoute:
        return self._fitted(leg.path, Fit(leg.width, leg.modulation)) if leg else NO_ROUTE

    def _fit(self, names: tuple[str, ...], fit: Fit) -> FittedRoute:
        route, one_way = self.router.named_route(names), not self.network.bidirectional
        hops = zip(route.links, pairwise(route.nodes), strict=True)
        fibres = tuple([2 * link + (one_way and a > b) for link, (a, b) in hops])
        return FittedRoute(fibres, fit.width, fit.modulation, names, route.risks, route.risk)

    def _best_fit(self, demand: Demand, route: Route, present: FittedRoute) -> FittedRoute:
        """A leg that would keep its path and width also keeps its modulation."""
        fit = self.router.grid.fit(route, demand.gbps)
        assert fit
        same = route.names == present.names and fit.width == present.width
        return present if same else self._fitted(route.names, fit)

    def _choose(self, kind: Demand, working: FittedRoute, backup: FittedRoute) -> Choice:
        return self.anywhere(self.pair(kind, working, backup))

    def _list(self, kind: Demand, present: Pair, measure: Measure) -> tuple[Choice, ...]:
        routes: dict[FittedRoute, dict[FittedRoute, None]] = {}
        for working, backups in self._candidates(kind, present, measure):
            fitted = [self._best_fit(kind, backup, present.backup) for backup in backups] or [NO_ROUTE]
            if measure != "keep-working":
                routes[self._best_fit(kind, working, present.working)] = dict.fromkeys(fitted)
            if working.names == present.working.names:  # Which may be wider than it need be.
                routes[present.working] = dict.fromkeys(fitted)
        routes.setdefault(present.working, {})[present.backup] = None
        choices = (
            self._chosen(kind, working, each) for working, backups in routes.items() for each in backups
        )
        return tuple(
            each for each in choices if each.working and (each.backup or not each.pair.backup.fibres)
        )

    def _candidates(
        self, kind: Demand, present: Pair, measure: Measure
    ) -> Iterator[tuple[Route, list[Route]]]:
        """Working routes, the present one among them, each with its backups; none if it needs none."""
        router, threshold = self.router, self.network.sharing_threshold
        if measure == "wavelengths":
            backups = [router.named_route(present.backup.names)] if present.backup.fibres else []
            yield router.named_route(present.working.names), backups
            return
        listed = False
        for option in router.options(kind, threshold, self.failed):
            stays = option.working.names == present.working.names
            if stays or measure == "everything":
                listed |= stays
                yield option.working, [*option.backups]
        if not listed:
            working = router.named_route(present.working.names)
            if not needs_backup(kind, working.risk):
                yield working, []
            elif backups := adequate(
                kind, working, router.backups(working, self.failed), threshold, router.grid
            ):
                yield working, backups


def _kind_of(demand: Demand) -> Demand:
    """What a demand has in common with others like it."""
    return Demand(
        "", demand.source, demand.target, demand.protection, demand.max_unavailability, gbps=demand.gbps
    )


@lru_cache(maxsize=2)
def _catalogue(network: State, routes: int, backup_routes: int, metric: Metric, failed: int) -> Catalogue:
    return Catalogue(network, _router(replace(network, wavelengths=1), routes, backup_routes, metric), failed)


_router = lru_cache(maxsize=2)(Router.of_state)  # It outlives extensions and failures.
