"""Lists the places that a lightpath or a demand could take in a book, best first."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator
from functools import cache, reduce
from heapq import merge
from itertools import chain
from operator import itemgetter, or_
from typing import NamedTuple

from lambdaplane.algorithms.candidates import Candidates
from lambdaplane.network.blocks import bits_in, block, spanned
from lambdaplane.network.book import Book, Holding, claim_of
from lambdaplane.network.channels import Claim
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Option, Route, is_reliable
from lambdaplane.network.sliding import overlapping
from lambdaplane.network.state import Leg, Lightpath

#: Whether the working leg changes, the channels that are needed, and whether the backup changes.
_Rank = tuple[bool, int, bool]


class Displacing(NamedTuple):
    """Who may be in the way of a place: up to `most` of `movable`, and any that are `leaving` anyway."""

    most: int
    movable: Collection[Hashable]
    leaving: Collection[Hashable]
    #: Legs that are booked only to keep others out. Nothing displaces them.
    held: Collection[Holding]


class _Blocks(NamedTuple):
    """The blocks that a leg may take on one route."""

    route: Route
    fit: Fit
    stays: bool  # The only block is the one that the leg has.
    #: At position n, the first slots at which no more than n lightpaths count as in the way.
    within: list[int]
    #: For each lightpath that counts, the first slots at which it is in the way.
    obstacles: dict[Hashable, int]

    def leg(self, first: int) -> Leg:
        return Leg(self.route.names, first, self.fit.width, self.fit.modulation)

    def in_the_way(self, first: int) -> set[Hashable]:
        if self.within[0] >> first & 1:
            return set()
        return {owner for owner, firsts in self.obstacles.items() if firsts >> first & 1}


class Places:
    """One lightpath's places, as the book is when this is made. A demand is a lightpath with no legs."""

    def __init__(
        self, book: Book, candidates: Candidates, old: Lightpath, displacing: Displacing, push_pull: bool
    ) -> None:
        self._book = book
        self._candidates = candidates
        self._old = old
        self._push_pull = push_pull
        self._displacing = displacing
        self._reserved = book.reserved.copy()

    def along(self, options: Iterable[Option], *, keep_working: bool) -> Iterator[Lightpath]:
        """Those on these routes, with the fewest lightpaths in the way first."""
        old, threshold = self._old, self._book.sharing_threshold
        pairs: list[tuple[_Blocks, _Blocks | None]] = []
        for option in options:
            route = option.working
            workings = self._on(route, old.working, None, moves=not keep_working)
            if not option.backups:
                pairs += [(working, None) for working in workings]
                continue
            claim = claim_of(old, route)
            for other in option.backups if workings else ():
                for backup in self._on(other, old.backup, claim, moves=True):
                    if is_reliable(old, route, other, backup.fit.width, threshold):
                        pairs += [(working, backup) for working in workings]
        return (
            place
            for count in range(self._displacing.most + 1)
            for _, place in merge(*(self._ranked(*pair, count) for pair in pairs), key=itemgetter(0))
            if place != old
        )

    def _ranked(
        self, working: _Blocks, backup: _Blocks | None, count: int
    ) -> Iterator[tuple[_Rank, Lightpath]]:
        """The places on one pair of routes that have exactly this many lightpaths in the way."""
        old, channels = self._old, len(working.route.fibres) * working.fit.width
        if backup is None:
            for first in bits_in(working.within[count] & ~(count and working.within[count - 1])):
                yield (not working.stays, channels, False), Lightpath.serving(old, working.leg(first), None)
            return
        firsts, blocking = working.within[count], cache(working.in_the_way)
        for more, spare in self._cheapest_first(backup, backup.within[count] if firsts else 0):
            rank, others = (not working.stays, channels + more, not backup.stays), backup.in_the_way(spare)
            for first in bits_in(firsts):
                if len(blocking(first) | others) == count:
                    yield rank, Lightpath.serving(old, working.leg(first), backup.leg(spare))

    def _cheapest_first(self, backup: _Blocks, firsts: int) -> Iterator[tuple[int, int]]:
        """These first slots, each after the channels that a backup needs beyond those that are reserved."""
        reserved, width = [self._reserved[fibre] for fibre in backup.route.fibres], backup.fit.width
        sharing = 0 if self._old.dedicated else firsts & spanned(reduce(or_, reserved), width) >> (width - 1)
        yield from sorted(
            (sum([(block(first, width) & ~slots).bit_count() for slots in reserved]), first)
            for first in bits_in(sharing)
        )
        yield from ((len(reserved) * width, first) for first in bits_in(firsts & ~sharing))

    def _on(self, route: Route, present: Leg | None, claim: Claim | None, *, moves: bool) -> list[_Blocks]:
        """A leg's blocks on a route: the one that it has there, those that it can slide to, and others."""
        found, own = [], None
        if present and present.path == route.names:
            own = Fit(present.width, present.modulation, block(present.wavelength, present.width))
            found.append(self._blocks(route, own, claim, 1 << present.wavelength, stays=True))
            if self._push_pull and moves and claim is None:
                among = overlapping(present.wavelength, present.width)
                found.append(self._blocks(route, own, None, among, stays=True)._replace(stays=False))
        for fit in self._candidates.fits(route, self._old.gbps)[None] if moves else ():
            same = own.slots & -own.slots if own and own.width == fit.width else 0
            found.append(self._blocks(route, fit, claim, fit.slots & ~same, stays=False))
        return [blocks for blocks in found if blocks.within[-1]]

    def _blocks(self, route: Route, fit: Fit, claim: Claim | None, among: int, *, stays: bool) -> _Blocks:
        book, name, (most, movable, leaving, held) = self._book, self._old.id, self._displacing
        if not (most or leaving or (stays and claim is None)):
            usable = book.usable(route.fibres, fit.width, claim, among)
            if not stays:
                usable = book.within_budgets(route.fibres, fit.width, fit.modulation, usable)
            return _Blocks(route, fit, stays, [usable], {})
        among &= book.positions(route.fibres, fit.width)
        harmed: list[tuple[Holding, int]] = []
        if book.budgets and not stays:
            among = book.budgets.bearable(route.fibres, fit.width, fit.modulation, among)
            harmed += book.budgets.harmed(route.fibres, fit.width, among)
        obstacles: dict[Hashable, int] = defaultdict(int)
        on_fibres = [book.obstacles(fibre, fit.width, claim).items() for fibre in route.fibres]
        for holding, firsts in chain(*on_fibres, harmed):
            if not firsts & among:
                continue
            owner = holding.owner
            if owner == name:  # It makes before it breaks, and so is in its own way.
                among &= -1 if stays and claim is None else ~firsts
            elif owner not in movable or holding in held:
                among &= ~firsts
            elif owner not in leaving:
                obstacles[owner] |= firsts
        within = [among] * (most + 1)
        counts = range(most, 0, -1)
        for firsts in obstacles.values():
            for count in counts:
                within[count] &= ~firsts | within[count - 1]
            within[0] &= ~firsts
            if not within[most]:
                break
        return _Blocks(route, fit, stays, within, obstacles)
