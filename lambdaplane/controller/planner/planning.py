"""Chooses among the planner's methods: the mildest that reaches the target, or else the best within reach."""

from random import Random

from lambdaplane.controller.optimiser.budget import Budget, Deadline
from lambdaplane.controller.optimiser.problem import EPSILON, Problem, Solution
from lambdaplane.controller.planner.fallback import reoptimise, search_orders
from lambdaplane.controller.planner.migration import Migration, Move, best_prefix, without_detours
from lambdaplane.controller.planner.ordering import Ordering
from lambdaplane.network.plan import Keep

_LEVELS: tuple[Keep, ...] = ("protection", "traffic", "nothing")


def moves_towards(
    problem: Problem, target: Solution, keep: Keep, budget: Budget, random: Random, deadline: Deadline
) -> list[Move]:
    """Moves that end in a settled state: the target, one that costs no more, or the best found."""
    return without_detours(problem, _moves(problem, target, keep, budget, random, deadline), deadline)


def end_of(problem: Problem, moves: list[Move]) -> Solution:
    """Where the moves leave the lightpaths."""
    places = list(problem.present)
    for number, _, new in moves:
        places[number] = new
    return tuple(places)


def _moves(
    problem: Problem, target: Solution, keep: Keep, budget: Budget, random: Random, deadline: Deadline
) -> list[Move]:
    enough = problem.cost(target)
    partial: list[list[Move]] = []
    for level in _LEVELS[: _LEVELS.index(keep) + 1]:
        # A level that is milder than need be gets only part of the time.
        share = deadline if level == keep else deadline.share(0.4)
        for _ in range(budget.orderings):
            migration = Migration(problem)
            if Ordering(migration, target, level, random).run(share):
                return migration.moves
            partial.append(best_prefix(problem, migration.moves))
            if share.passed():
                break
        if level != "nothing":
            partial.append(search_orders(problem, level, enough, budget.states, share))
            if problem.cost(end_of(problem, partial[-1])) <= enough + EPSILON:
                return partial[-1]
    starts = [best, []] if (best := _best(problem, partial)) else [best]
    return _best(
        problem, [reoptimise(problem, moves, budget.rounds // 3, random, deadline) for moves in starts]
    )


def _best(problem: Problem, candidates: list[list[Move]]) -> list[Move]:
    return min(candidates, key=lambda moves: (round(problem.cost(end_of(problem, moves)), 6), len(moves)))
