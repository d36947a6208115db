"""What a run's consolidations have in common: the network's routes, and each kind of demand's pairs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache

from lambdaplane.algorithms.candidates import candidates_of
from lambdaplane.controller.optimiser.places import ABSENT, NO_ROUTE, Candidate, FittedRoute, Pair, Place
from lambdaplane.network.blocks import block
from lambdaplane.network.grid import Fit
from lambdaplane.network.paths import Metric
from lambdaplane.network.reliability import needs_backup, protected_unavailability, unavailability_of
from lambdaplane.network.routes import Route, Router, is_reliable
from lambdaplane.network.state import Demand, Leg, Lightpath, State
from lambdaplane.scenarios.schema import Move as Measure
from lambdaplane.scenarios.schema import Provisioning

#: Keeps the surplus of a route that never fails finite.
_LEAST_UNAVAILABILITY = 1e-18
_CACHED = 1 << 13


class Catalogue:
    """Describes places and lists candidates on one network. The links in the mask `failed` are down."""

    def __init__(self, network: State, router: Router, failed: int) -> None:
        self.network = network
        self.router = router
        self.failed = failed
        self.total_risk = router.risks.total(-1)
        self._fitted = lru_cache(4 * _CACHED)(self._fit)
        self._placed = lru_cache(_CACHED)(self._place)
        self._listed = lru_cache(_CACHED)(self._list)
        self._chosen = lru_cache(4 * _CACHED)(self._choose)
        self.widths = lru_cache(_CACHED)(router.grid.widths)

    @staticmethod
    def of(state: State, provisioning: Provisioning, failed_links: Iterable[int]) -> "Catalogue":
        """The catalogue of a state's network, which is kept from one solve to the next."""
        rule = provisioning.routes, provisioning.backup_routes, provisioning.metric
        return _catalogue(state.with_lightpaths(()), *rule, sum(1 << link for link in failed_links))

    def place(self, lightpath: Lightpath) -> Place:
        """Where a lightpath is."""
        return self._placed(lightpath)

    def candidates(self, demand: Demand, present: Pair, measure: Measure) -> tuple[Candidate, ...]:
        """The pairs of routes that a measure allows a demand, the present one included, at any slots."""
        return self._listed(_kind_of(demand), present, measure)

    def pair(self, demand: Demand, working: FittedRoute, backup: FittedRoute) -> Pair:
        """The pair that two routes make for a demand, with how far it exceeds the required availability."""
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

    def along(self, demand: Demand, fibres: Iterable[int], first: int, present: FittedRoute) -> FittedRoute:
        """The route over these fibres from a demand's source, which must be within reach at slot `first`."""
        names = [demand.source]
        for fibre in fibres:
            link = self.network.links[self.router.fibres.link(fibre)]
            names.append(link.b if link.a == names[-1] else link.a)
        fits = self._best_fits(demand, self.router.named_route(names), present)
        return next(route for route, firsts in fits.items() if firsts >> first & 1)

    def least_exclusive(self, demand: Demand) -> int:
        """A lower bound, over all routes, on the channels that a demand holds and cannot share."""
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

    def _place(self, lightpath: Lightpath) -> Place:
        legs = lightpath.working, lightpath.backup
        pair = self.pair(lightpath, *map(self._route_of, legs))
        return Place(pair, *(leg.wavelength if leg else ABSENT for leg in legs))

    def _route_of(self, leg: Leg | None) -> FittedRoute:
        return self._fitted(leg.path, Fit(leg.width, leg.modulation)) if leg else NO_ROUTE

    def _fit(self, names: tuple[str, ...], fit: Fit) -> FittedRoute:
        route, grid = self.router.named_route(names), self.router.grid
        slots = block(0, self.network.wavelengths)
        for fibre in route.fibres:
            slots &= ~self.router.closed[fibre]
        if grid.ranges:  # Reach does not depend on the rate.
            slots &= grid.fits(route, 1.0).get(fit.modulation, fit).slots
        firsts = grid.first_slots(slots, fit.width)
        return FittedRoute(route.fibres, fit.width, fit.modulation, names, route.risks, route.risk, firsts)

    def _best_fits(self, demand: Demand, route: Route, present: FittedRoute) -> dict[FittedRoute, int]:
        """A route with each block that is a demand's narrowest somewhere, and the first slots at which it is.

        Where the block is as wide as `present`, the modulation stays if it reaches.
        """
        grid, found = self.router.grid, defaultdict[FittedRoute, int](int)
        fits = grid.at_full_load.narrowest(route, demand.gbps)
        for fit in fits or grid.narrowest(route, demand.gbps)[-1:]:  # Under rule 7, the safest.
            fitted = self._fitted(route.names, Fit(fit.width, fit.modulation))
            same = present.firsts if route.names == present.names and fit.width == present.width else 0
            found[present] |= same
            found[fitted] |= fitted.firsts & fit.slots & ~same
        return {fitted: firsts for fitted, firsts in found.items() if firsts}

    def _choose(self, kind: Demand, working: FittedRoute, backup: FittedRoute, *firsts: int) -> Candidate:
        return Candidate(self.pair(kind, working, backup), *firsts)

    def _list(self, kind: Demand, present: Pair, measure: Measure) -> tuple[Candidate, ...]:
        own, threshold = (present.working, present.working.firsts), self.network.sharing_threshold
        routes: dict[tuple[FittedRoute, int], dict[FittedRoute, int]] = {}
        for working, backups in self._routes(kind, present, measure):
            spares = {} if backups else {NO_ROUTE: 0}
            for backup in backups:
                fits = self._best_fits(kind, backup, present.backup).items()
                spares |= {
                    it: at for it, at in fits if is_reliable(kind, working, backup, it.width, threshold)
                }
            if measure != "keep-working":
                routes |= dict.fromkeys(self._best_fits(kind, working, present.working).items(), spares)
            if working.names == present.working.names:  # Which may be wider than it need be.
                routes[own] = spares
        routes[own] = routes.get(own, {}) | {present.backup: present.backup.firsts}
        return tuple(
            self._chosen(kind, working, backup, firsts, at)
            for (working, firsts), spares in routes.items()
            for backup, at in spares.items()
        )

    def _routes(self, kind: Demand, present: Pair, measure: Measure) -> Iterator[tuple[Route, list[Route]]]:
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
            elif backups := router.backups_for(kind, working, threshold, self.failed):
                yield working, backups


def _kind_of(demand: Demand) -> Demand:
    """A demand without its id, so that equal demands share an entry in the caches."""
    return Demand(
        "", demand.source, demand.target, demand.protection, demand.max_unavailability, gbps=demand.gbps
    )


@lru_cache(maxsize=2)
def _catalogue(network: State, routes: int, backup_routes: int, metric: Metric, failed: int) -> Catalogue:
    return Catalogue(network, candidates_of(network, routes, backup_routes, metric).router, failed)
