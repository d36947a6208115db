"""What was truly free when a demand came."""

from collections.abc import Iterator
from itertools import pairwise

from lambdaplane.algorithms.candidates import Candidates
from lambdaplane.network.blocks import bits_in, runs
from lambdaplane.network.routes import Route
from lambdaplane.network.state import Demand
from lambdaplane.network.view import View
from lambdaplane.protocols.observations import Tried
from lambdaplane.results.events import Found
from lambdaplane.results.wording.terms import Terms, numbers


class Truth:
    """Judges one demand's routes by the spectrum that it found."""

    def __init__(self, demand: Demand, found: Found, candidates: Candidates, terms: Terms) -> None:
        self._demand, self._candidates, self._terms = demand, candidates, terms
        self._view = View(candidates.router, found.slots, int(found.down, 16))
        self._view.taken = [int(mask, 16) for mask in found.taken]
        #: As a backup that only reserves its channels sees it, where only light is sure to be in the way.
        self._unlit = View(candidates.router, found.slots, self._view.down)
        self._unlit.taken = [
            taken & ~int(mask, 16) for taken, mask in zip(self._view.taken, found.reserved, strict=True)
        ]
        #: The hops without room that `candidates` has named.
        self.full: dict[tuple[str, str], None] = {}

    def against(self, tried: Tried) -> str:
        """What a refused route really had."""
        route = self._candidates.router.route(tried.route)
        return f"true at arrival: it {self._state(route, backup=tried.backup)}"

    def candidates(self) -> Iterator[str]:
        """The links that were down, each working candidate and, if that had room, each of its backups."""
        if down := [*map(self._terms.link, bits_in(self._view.down))]:
            yield f"true at arrival: no route could use {', '.join(down)}"
        for option in self._candidates.options(self._demand, self._view.down):
            yield f"true at arrival: {self._judged(option.working, backup=False)}"
            if self._room(self._view, option.working, option.working.fibres):
                yield from (f"  its backup {self._judged(it, backup=True)}" for it in option.backups)

    def _judged(self, route: Route, *, backup: bool) -> str:
        self.full |= dict.fromkeys(self._full_hops(route, self._seen_by(backup=backup)))
        return f"{' > '.join(route.names)} {self._state(route, backup=backup)}"

    def _state(self, route: Route, *, backup: bool) -> str:
        view, slots = self._seen_by(backup=backup), self._terms.slots
        if down := [self._terms.link(link) for link in route.links if view.down >> link & 1]:
            return f"was down at {', '.join(down)}"
        if self._room(self._view, route, route.fibres):
            return f"had {slots(self._view.free(route.fibres))} free"
        if self._room(view, route, route.fibres):
            return f"had nothing free but by sharing {slots(view.free(route.fibres))} with other backups"
        if full := self._full_hops(route, view):
            return f"had no room on {', '.join(map(' > '.join, full))}{self._shortfall(route, view)}"
        if shortfall := self._shortfall(route, view):
            return f"had room on each link, but not the same on all{shortfall}"
        hops = zip(pairwise(route.names), route.fibres, strict=True)
        each = "; ".join(f"{a} > {b} had {numbers(view.free([fibre]))}" for (a, b), fibre in hops)
        return f"had room on each link, but not the same on all: {each}"

    def _shortfall(self, route: Route, view: View) -> str:
        """How far the slots that are free from end to end fall short of a block."""
        width = min((fit.width for fit in self._candidates.fits(route, self._demand.gbps)[None]), default=1)
        if width == 1:
            return ""
        free = view.free(route.fibres)
        longest = max((length for _, length in runs(free)), default=0)
        return f" (it needs {width} slots; {free.bit_count()} were free throughout, {longest} side by side)"

    def _full_hops(self, route: Route, view: View) -> list[tuple[str, str]]:
        hops = zip(pairwise(route.names), route.fibres, strict=True)
        return [hop for hop, fibre in hops if not self._room(view, route, (fibre,))]

    def _room(self, view: View, route: Route, fibres: tuple[int, ...]) -> int:
        return view.room(fibres, self._candidates.fits(route, self._demand.gbps)[None])

    def _seen_by(self, *, backup: bool) -> View:
        return self._unlit if backup and not self._demand.dedicated else self._view
