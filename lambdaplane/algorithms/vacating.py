"""Moving lightpaths off links that are drained, with as few other moves as can be found."""

from collections.abc import Callable, Sequence
from functools import partial

from lambdaplane.algorithms.allocation import Allocation
from lambdaplane.algorithms.room import MORE_ROUTES, USUAL_MOVES, find_place
from lambdaplane.algorithms.settings import Settings
from lambdaplane.network.state import Lightpath, State

#: Work is counted, not timed, so that a seed repeats: the searches for room after which no further order is
#: tried, and the lists of places that backtracking may ask for, which also bound its depth.
_SEARCHES, _LISTS = 8, 300


def vacate(state: State, settings: Settings, leaving: Sequence[str]) -> list[Lightpath]:
    """The moves that take most of these lightpaths off `settings.failed_links`, and then the fewest.

    Each must move once, so a result with no other move is the least.
    """
    fresh = partial(Allocation, state, settings, routes=settings.provisioning.routes * MORE_ROUTES)
    left, moves = _best_order(fresh, list(leaving))
    gone = [name for name in leaving if name not in left]
    for names in [list(leaving)] * bool(left) + [gone] * (len(moves) > len(gone)):
        if _move_alone(allocation := fresh(), names):
            return allocation.moves
    return moves


def _best_order(fresh: Callable[[], Allocation], order: list[str]) -> tuple[list[str], list[Lightpath]]:
    """Those that stay, and the moves. Those that found no free place choose first in the next order."""
    tried, results, searches = list[list[str]](), [], 0
    while order not in tried and searches < _SEARCHES:
        tried.append(order)
        hindered = _move_each(allocation := fresh(), order, 0)
        searches += len(hindered)
        left = _move_each(allocation, hindered, USUAL_MOVES)
        results.append((left, allocation.moves))
        order = [*hindered, *(name for name in order if name not in hindered)]
    return min(results, key=lambda result: (len(result[0]), len(result[1])))


def _move_each(allocation: Allocation, names: list[str], most: int) -> list[str]:
    """Move each after at most `most` others, then any that has a place by then. Return those that stay."""
    while True:
        before = len(allocation.moves)
        for name in names:
            if all(place.id != name for place in allocation.moves):
                find_place(allocation, name, most)
        if len(allocation.moves) == before:
            return names
        moved = {place.id for place in allocation.moves}
        names = [name for name in names if name not in moved]
        most = 0


def _move_alone(allocation: Allocation, names: list[str]) -> bool:
    """Try by backtracking to move all of these, in any order, and no other."""
    seen: set[frozenset[Lightpath]] = set()
    lists = _LISTS

    def search(waiting: list[str]) -> bool:
        nonlocal lists
        if (reached := frozenset(allocation.moves)) in seen:
            return False
        seen.add(reached)
        for name in waiting:
            lists -= 1
            for place in allocation.places(name):
                if lists < 0:
                    return False
                allocation.move(place)
                if search([other for other in waiting if other != name]):
                    return True
                allocation.undo()
        return not waiting

    return search(names)
