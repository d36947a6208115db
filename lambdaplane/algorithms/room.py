"""`make-room`: move the fewest lightpaths that let a blocked demand in.

It uses nothing that a user's consolidator cannot.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

from lambdaplane.algorithms.allocation import Allocation
from lambdaplane.algorithms.settings import Settings
from lambdaplane.network.state import Demand, Lightpath, State

USUAL_MOVES = 4
#: Work is counted, not timed, so that a seed repeats. For each number of moves, this many of the demand's
#: places are looked at, and this many places of anyone are tried, in all and for one of the demand's.
PLACES, TRIES, TRIES_FOR_ONE = 500, 100, 10
#: With `routes = "any"`, this many times the usual number of candidates.
MORE_ROUTES = 3


def make_room(state: State, settings: Settings) -> list[Lightpath]:
    """The moves in order and then the demand's place, or nothing if no room is found."""
    if settings.blocked is None:
        return []
    routes = settings.provisioning.routes * (MORE_ROUTES if settings.routes == "any" else 1)
    allocation = Allocation(state, settings, routes=routes)
    most = USUAL_MOVES if settings.max_moves is None else settings.max_moves
    found = find_place(allocation, settings.blocked, min(most, len(settings.movable)))
    return allocation.moves if found else []


def find_place(allocation: Allocation, who: str | Demand, most: int) -> bool:
    """Move a demand in, or a lightpath away, after at most `most` others. Say whether that was done."""

    @cache
    def can_move_now(name: str) -> bool:
        return any(allocation.places(name))

    for moves in range(most + 1):
        left = TRIES
        places = islice(allocation.places(who, moves), PLACES)
        for place in _likeliest_first(places, allocation, can_move_now, moves):
            search = _Search(allocation, moves, TRIES_FOR_ONE)
            for _ in search.take(place, _Committed(frozenset(), frozenset())):
                return True
            if (left := left - search.tried) <= 0:
                break
    return False


def _likeliest_first(
    places: Iterable[Lightpath], allocation: Allocation, can_move_now: Callable[[str], bool], moves: int
) -> Iterator[Lightpath]:
    """The places that this many moves might clear. A lightpath that cannot move now counts as two."""
    harder: list[tuple[int, Lightpath]] = []
    for place in places:
        others = allocation.in_the_way(place)
        stuck = sum(not can_move_now(name) for name in others)
        if not stuck:
            yield place
        elif stuck < moves:  # Somebody has to move first.
            harder.append((len(others) + stuck, place))
    yield from (place for _, place in sorted(harder, key=itemgetter(0)))


class _Committed(NamedTuple):
    """The lightpaths that have to move, and those that have been given a place."""

    moving: frozenset[str]
    placed: frozenset[str]


class _Search:
    """Clears a place, depth first. Each lightpath moves at most once, straight to where it stays.

    Its generators yield once for each way that they find, with the allocation as that way leaves it.
    """

    def __init__(self, allocation: Allocation, moves: int, tries: int) -> None:
        self._allocation = allocation
        self._moves = moves
        self._tries = tries
        self.tried = 0

    def take(self, place: Lightpath, so_far: _Committed) -> Iterator[_Committed]:
        """Hold a place, move away whoever is in its way, and move into it."""
        self.tried += 1
        self._allocation.hold(place)
        yield from self._clear(place, so_far._replace(placed=so_far.placed | {place.id}))
        self._allocation.undo()

    def _clear(self, place: Lightpath, so_far: _Committed) -> Iterator[_Committed]:
        allocation = self._allocation
        if not (others := allocation.in_the_way(place)):
            allocation.move(place)
            yield so_far
            allocation.undo()
            return
        so_far = so_far._replace(moving=so_far.moving.union(others))
        if len(so_far.moving) > self._moves or not so_far.placed.isdisjoint(others):
            return
        for new in self._places_of_first(others, so_far):
            if self.tried >= self._tries:
                return
            for moved in self.take(new, so_far):
                yield from self._clear(place, moved)

    def _places_of_first(self, names: list[str], so_far: _Committed) -> Iterator[Lightpath]:
        """Where one of these lightpaths could go. Nowhere, if any of them has no place."""
        spare, leaving = self._moves - len(so_far.moving), so_far.moving - so_far.placed
        found: Iterator[Lightpath] = iter(())
        for name in reversed(names):
            places = self._allocation.places(name, spare, leaving - {name})
            if (best := next(places, None)) is None:
                return iter(())
            found = chain([best], places)
        return found
