"""Plans the way to the optimiser's target, or else to the cheapest state within reach."""

from random import Random

from lambdaplane.controller.optimiser.budget import Budget, Deadline
from lambdaplane.controller.optimiser.places import Relocation, Solution, after
from lambdaplane.controller.optimiser.problem import EPSILON, Problem
from lambdaplane.controller.planner.compacting import compacted
from lambdaplane.controller.planner.detours import without_detours
from lambdaplane.controller.planner.fallback import reoptimise, search_orders
from lambdaplane.controller.planner.migration import allowed_prefix, best_prefix
from lambdaplane.controller.planner.planning import levels, orders
from lambdaplane.network.plan import Keep


def moves_towards(
    problem: Problem,
    target: Solution,
    known: list[Relocation],
    keep: Keep,
    budget: Budget,
    random: Random,
    deadline: Deadline,
) -> list[Relocation]:
    """Moves that end in a settled state: the target, one that costs no more, or the best found.

    They gain at least as much as the hitless moves that are `known`.
    """
    if after(problem.present, known) == target:
        moves = allowed_prefix(problem, known)
    else:
        moves = _cheapest(problem.offering(target), target, known, keep, budget, random, deadline.share(0.9))
    return without_detours(problem, compacted(problem, moves, deadline), deadline)


def _cheapest(
    problem: Problem,
    target: Solution,
    known: list[Relocation],
    keep: Keep,
    budget: Budget,
    random: Random,
    deadline: Deadline,
) -> list[Relocation]:
    enough, partial = problem.cost(target), []
    for level, share in levels(keep, deadline):
        for reached, moves in orders(problem, target, level, budget, random, share):
            if reached:
                return moves
            partial.append(best_prefix(problem, moves))
        if level != "nothing":
            partial.append(search_orders(problem, level, enough, budget.states, share))
            if problem.cost(after(problem.present, partial[-1])) <= enough + EPSILON:
                return partial[-1]
    known = allowed_prefix(problem, known)
    starts = [best, known] if (best := _best(problem, partial)) else [known]
    work = budget.annealing // 8
    return _best(problem, [reoptimise(problem, moves, work, random, deadline) for moves in starts])


def _best(problem: Problem, candidates: list[list[Relocation]]) -> list[Relocation]:
    return min(
        candidates, key=lambda moves: (round(problem.cost(after(problem.present, moves)), 6), len(moves))
    )
