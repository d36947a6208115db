"""Plans the way to a given target, by the mildest of the planner's methods that reaches it."""

from collections.abc import Iterator
from random import Random

from lambdaplane.controller.optimiser.budget import Budget, Deadline
from lambdaplane.controller.optimiser.places import Relocation, Solution
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.controller.planner.detours import without_detours
from lambdaplane.controller.planner.migration import Migration, is_whole
from lambdaplane.controller.planner.ordering import Ordering
from lambdaplane.network.plan import Keep

_LEVELS: tuple[Keep, ...] = ("protection", "traffic", "nothing")


def moves_to(
    problem: Problem, target: Solution, keep: Keep, budget: Budget, random: Random, deadline: Deadline
) -> list[Relocation]:
    """Moves to a target, whatever it costs, or else to the settled state nearest to it that was met."""
    problem, tried = problem.offering(target), []
    for level, share in levels(keep, deadline):
        for reached, moves in orders(problem, target, level, budget, random, share):
            if reached:
                return without_detours(problem, moves, deadline)
            tried.append(_nearest_prefix(problem, target, moves))
    return without_detours(problem, max(tried, key=lambda each: (each[0], -len(each[1])))[1], deadline)


def levels(keep: Keep, deadline: Deadline) -> Iterator[tuple[Keep, Deadline]]:
    """A level that is milder than need be gets only part of the time."""
    for level in _LEVELS[: _LEVELS.index(keep) + 1]:
        yield level, deadline if level == keep else deadline.share(0.4)


def orders(
    problem: Problem, target: Solution, keep: Keep, budget: Budget, random: Random, deadline: Deadline
) -> Iterator[tuple[bool, list[Relocation]]]:
    """Tries at ordering: whether each reaches the target, and its moves."""
    for _ in range(budget.orderings):
        migration = Migration(problem)
        yield Ordering(migration, target, keep, random).run(deadline), migration.moves
        if deadline.passed():
            break


def _nearest_prefix(
    problem: Problem, target: Solution, moves: list[Relocation]
) -> tuple[int, list[Relocation]]:
    """The settled prefix that leaves most lightpaths on target, and how many it brings there."""
    lacking: set[int] = set()
    gain = best_gain = best_length = 0
    for length, (number, old, new) in enumerate(moves, 1):
        gain += (new == target[number]) - (old == target[number])
        lacking = lacking - {number} if is_whole(problem, number, new) else lacking | {number}
        if not lacking and gain > best_gain:
            best_gain, best_length = gain, length
    return best_gain, moves[:best_length]
