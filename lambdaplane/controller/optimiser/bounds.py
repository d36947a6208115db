"""The lower bounds that take no search."""

import math
from heapq import nlargest

from lambdaplane.controller.optimiser.problem import Problem, capacity_of


def counting_bound(problem: Problem) -> int:
    """What stays, plus the channels that each lightpath which moves needs for itself alone."""
    needs = {number: problem.least_exclusive(number) for number in problem.movable()}
    fixed = [place for number, place in enumerate(problem.present) if number not in needs]
    savings = (problem.present[number].pair.channels - need for number, need in needs.items())
    bound = capacity_of(fixed) + sum(needs.values())
    if problem.max_moves >= len(needs):
        return bound
    return max(bound, capacity_of(problem.present) - sum(nlargest(problem.max_moves, savings)))


def channels_cost_bound(problem: Problem, channels: int) -> float:
    """The least that this many channels, and the wavelengths that they need, add to the objective."""
    weights = problem.weights
    wavelengths = math.ceil(channels / max(1, problem.catalogue.router.fibres.count))
    return weights.capacity * channels + weights.wavelength * wavelengths


def least_route_costs(problem: Problem) -> float:
    """The least that the choice of routes adds to the objective."""
    return sum(
        min(problem.route_cost(number, candidate.pair) for candidate in candidates)
        for number, candidates in enumerate(problem.candidates if problem.weights.reliability else ())
        if number not in problem.unlisted
    )
