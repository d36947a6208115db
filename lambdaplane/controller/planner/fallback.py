"""Two ways to the best state within reach, for when ordering does not reach the target."""

from collections import deque
from collections.abc import Iterator
from random import Random

from msgspec.structs import replace

from lambdaplane.controller.optimiser.annealing import anneal
from lambdaplane.controller.optimiser.booking import Booking
from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.layout import Layout
from lambdaplane.controller.optimiser.places import Candidate, Place, Relocation
from lambdaplane.controller.optimiser.problem import EPSILON, Freedom, Problem
from lambdaplane.controller.planner.migration import Migration, best_prefix, is_whole
from lambdaplane.controller.planner.ordering import Ordering
from lambdaplane.network.plan import Keep

_PASSES = 6
_PLACES_TO_SEARCH = 300  # With more, a search of every order gets nowhere.


def reoptimise(
    problem: Problem, moves: list[Relocation], work: int, random: Random, deadline: Deadline
) -> list[Relocation]:
    """Go on from a settled state to targets that need no parking, for as long as that pays."""
    for _ in range(_PASSES):
        if deadline.passed():
            break
        migration = Migration(problem, moves)
        layout = Layout(_in_one_order(migration, random))
        target = anneal(layout, tuple(migration.places), work // _PASSES, random, deadline.share(0.5))
        if list(target) == migration.places:
            break
        Ordering(migration, target, "protection", random).run(deadline)
        moves = best_prefix(problem, migration.moves)
    return moves


def _in_one_order(migration: Migration, random: Random) -> Problem:
    """Draw an order, and allow each lightpath only places that fit beside it and all that move later."""
    problem, places = migration.problem.offering(tuple(migration.places)), migration.places
    candidates = [(place.only(),) for place in places]
    order = [number for number in problem.movable() if migration.steps_left(number) >= 1]
    random.shuffle(order)
    yet_to_move = Booking(problem, enumerate(places))
    narrowed: dict[int, tuple[Candidate, ...]] = {}
    for number in order:
        narrowed[number] = tuple(yet_to_move.narrowed(number, problem.candidates[number], places[number]))
        yet_to_move.release(number, places[number])
    return replace(
        problem,
        candidates=tuple(narrowed.get(number, only) for number, only in enumerate(candidates)),
        freedom=(Freedom.NOTHING,) * len(candidates),
        unlisted=frozenset(),
    )


def search_orders(
    problem: Problem, keep: Keep, enough: float, states: int, deadline: Deadline
) -> list[Relocation]:
    """The fewest moves to the cheapest settled state, by breadth-first search of a tiny problem.

    It ends at a cost of `enough`, or after meeting `states` states.
    """
    movable = problem.movable()
    candidates = (candidate for number in movable for candidate in problem.candidates[number])
    if sum(c.working.bit_count() * max(1, c.backup.bit_count()) for c in candidates) > _PLACES_TO_SEARCH:
        return []
    migration = Migration(problem)
    best: list[Relocation] = []
    best_cost, seen, queue = problem.cost(problem.present), {problem.present}, deque([best])
    while queue and best_cost > enough + EPSILON and len(seen) < states and not deadline.passed():
        migration.undo_to(0)
        for move in (moves := queue.popleft()):
            migration.move(move.number, move.new)
        for number, place in _successors(migration, movable, keep):
            reached = (*migration.places[:number], place, *migration.places[number + 1 :])
            if reached not in seen:
                seen.add(reached)
                queue.append([*moves, Relocation(number, migration.places[number], place)])
                settled = keep == "protection" or all(is_whole(problem, n, reached[n]) for n in movable)
                if settled and (cost := problem.cost(reached)) < best_cost - EPSILON:
                    best_cost, best = cost, queue[-1]
    return best


def _successors(migration: Migration, movable: list[int], keep: Keep) -> Iterator[tuple[int, Place]]:
    for number in movable:
        if migration.steps_left(number) >= 1:
            candidates = list(migration.problem.candidates[number])
            if keep != "protection":
                candidates += [
                    Candidate(pair.without_backup(), working, 0) for pair, working, _ in candidates
                ]
            for candidate in migration.booking.narrowed(number, candidates, migration.places[number]):
                yield from ((number, place) for place in candidate.places())
