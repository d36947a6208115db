"""The routes that a demand may take, and the block that it needs on each."""

from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import count
from typing import Any, overload

from msgspec.structs import replace

from lambdaplane.network.grid import Fit
from lambdaplane.network.paths import Metric
from lambdaplane.network.reliability import needs_backup
from lambdaplane.network.routes import Option, Route, Router, adequate
from lambdaplane.network.state import Demand, Protection, State

_CACHED = 1 << 16
_Fits = dict[str | None, Sequence[Fit]]


class Options(Sequence[Option]):
    """A demand's candidates in rank order. Each is found when first asked for, as backups are dear."""

    def __init__(self, options: Iterator[Option]) -> None:
        self._found: list[Option] = []
        self._rest = options

    def __iter__(self) -> Iterator[Option]:
        found = self._found
        for rank in count():
            if rank == len(found):
                if (option := next(self._rest, None)) is None:
                    return
                found.append(option)
            yield found[rank]

    def __len__(self) -> int:
        self._found += self._rest
        return len(self._found)

    @overload
    def __getitem__(self, rank: int) -> Option: ...
    @overload
    def __getitem__(self, rank: slice) -> Sequence[Option]: ...
    def __getitem__(self, rank: int | slice) -> Option | Sequence[Option]:
        self._found += self._rest
        return self._found[rank]

    def __repr__(self) -> str:
        return repr(tuple(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


class Candidates:
    """Remembers a router's answers for each kind of demand. A copy shares them, as they never change."""

    def __init__(self, router: Router, sharing_threshold: float) -> None:
        self.router = router
        self.threshold = sharing_threshold
        self._options = lru_cache(_CACHED)(self._find_options)
        #: The fits at each rate. The routes of one reach have one table between them.
        self._by_reach: dict[Hashable, dict[float | None, _Fits]] = {}
        self._by_route: dict[tuple[int, ...], dict[float | None, _Fits]] = {}

    def options(self, demand: Demand, down: int) -> Sequence[Option]:
        """A demand's candidates in rank order, avoiding the links in the mask `down`."""
        limit = demand.max_unavailability
        gbps = demand.gbps and (1.0 if limit is None else demand.gbps)  # Only rule 6 minds the rate.
        return self._options(demand.source, demand.target, demand.protection, limit, gbps, down)

    def option(self, demand: Demand, working: Route, backup: Route | None, down: int) -> Option:
        """The option of any working route. Without a `backup`, it has the usual candidates for one."""
        if not needs_backup(demand, working.risk):
            return Option(working, ())
        backups = [backup] if backup else self.router.backups_for(demand, working, self.threshold, down)
        return Option(working, tuple(backups))

    def serves(self, demand: Demand, option: Option, down: int) -> bool:
        """Whether an option's routes are up, within reach, and protected as the demand asks."""
        working, backups = option.working, option.backups
        if working.mask & down or not self.fits(working, demand.gbps)[None]:
            return False
        if not backups:
            return not needs_backup(demand, working.risk)
        apart = [it for it in backups if not (it.mask & down or it.risks & working.risks)]
        return len(adequate(demand, working, apart, self.threshold, self.router.grid)) == len(backups)

    def fits(self, route: Route, gbps: float | None) -> _Fits:
        """The blocks that a rate can have on a route, by modulation. Those under None are the narrowest.

        There are several of those only where reach differs from band to band.
        """
        try:
            return self._by_route[route.nodes][gbps]
        except KeyError:
            return self._find_fits(route, gbps)

    def reach(self, route: Route) -> Hashable:
        """Which modulations reach in which slots. Routes that agree in this have the same `fits`."""
        return frozenset((name, fit.slots) for name, fit in self.router.grid.fits(route, 1.0).items())

    def __deepcopy__(self, _: object) -> "Candidates":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Candidates, (self.router, self.threshold)

    def _find_fits(self, route: Route, gbps: float | None) -> _Fits:
        if route.nodes not in self._by_route:
            if len(self._by_route) == _CACHED:
                self._by_route.clear()
            self._by_route[route.nodes] = self._by_reach.setdefault(self.reach(route), {})
        grid, rates = self.router.grid, self._by_route[route.nodes]
        if gbps not in rates:
            if len(rates) == _CACHED:
                rates.clear()
            each: _Fits = {name: [it] for name, it in grid.fits(route, gbps).items()}
            rates[gbps] = each | {None: grid.narrowest(route, gbps)}
        return rates[gbps]

    def _find_options(
        self,
        source: str,
        target: str,
        protection: Protection,
        limit: float | None,
        gbps: float | None,
        down: int,
    ) -> Sequence[Option]:
        kind = Demand("", source, target, protection, limit, gbps=gbps)
        options = self.router.options(kind, self.threshold, down)
        if protection == "none":
            return tuple(options)
        return Options(Option(option.working, tuple(option.backups)) for option in options)


def candidates_of(state: State, routes: int, backup_routes: int, metric: Metric) -> Candidates:
    """The candidates on a state's network. They outlive its lightpaths, extensions and failures."""
    return _candidates_of(replace(state, wavelengths=1, lightpaths=()), routes, backup_routes, metric)


@lru_cache(maxsize=4)
def _candidates_of(network: State, routes: int, backup_routes: int, metric: Metric) -> Candidates:
    return Candidates(Router.of_state(network, routes, backup_routes, metric), network.sharing_threshold)
