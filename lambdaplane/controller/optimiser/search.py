"""Puts the three parts together: a bound, an incumbent, and a proof where one is affordable."""

import math
from collections import Counter
from contextlib import suppress
from heapq import nlargest
from random import Random

from msgspec.structs import replace

from lambdaplane.controller.optimiser.annealing import Annealer
from lambdaplane.controller.optimiser.budget import Budget, Deadline, OutOfTimeError
from lambdaplane.controller.optimiser.formulation import FullModel, Relaxation, full_size, relaxation_size
from lambdaplane.controller.optimiser.occupancy import fits
from lambdaplane.controller.optimiser.pricing import priced_bound
from lambdaplane.controller.optimiser.problem import (
    ABSENT,
    EPSILON,
    Problem,
    Solution,
    Weights,
    capacity_of,
    wavelengths_of,
)
from lambdaplane.controller.optimiser.solvers import solve_integer, solve_linear

_SOLVER_SLACK = 1e-4  # What a solver's tolerances may add to a bound.


class Search:
    """The best solution so far, at first the present state, and what is proven about the best of all."""

    def __init__(self, problem: Problem, milp_solver: str) -> None:
        self._problem = problem
        self._milp_solver = milp_solver
        self.best = problem.present
        self.capacity_bound = _counting_bound(problem)
        self._cost_bound = 0.0
        self._least_place_costs = sum(
            min(problem.route_cost(number, choice.pair) for choice in choices)
            for number, choices in enumerate(problem.choices)
        )

    @property
    def cost_bound(self) -> float:
        """No solution costs less: the MILP's bound, or the sum of a bound on each term."""
        weights, state = self._problem.weights, self._problem.state
        wavelengths = math.ceil(self.capacity_bound * state.wavelengths / max(1, state.channels))
        terms = (
            weights.capacity * self.capacity_bound
            + weights.wavelength * wavelengths
            + self._least_place_costs
        )
        return min(max(self._cost_bound, terms), self._problem.cost(self.best))

    def auto(self, budget: Budget, random: Random, deadline: Deadline) -> None:
        """Bound, anneal, then spend what the budget allows on closing the gap."""
        self._bound_capacity(budget, deadline.share(0.5))
        self._anneal(budget, random, deadline)
        with suppress(OutOfTimeError):
            if self._capacity_open() and relaxation_size(self._problem) <= budget.relaxation_size:
                relaxation = Relaxation(self._problem, deadline)
                self._raise_capacity_bound(solve_integer(relaxation, deadline, nodes=budget.nodes).bound)
            if full_size(self._problem) <= budget.full_size:
                self._solve_full(deadline, budget.nodes)

    def milp(self, budget: Budget, deadline: Deadline) -> None:
        """The full model alone, from the present state, until it is solved or time runs out."""
        self._bound_capacity(budget, deadline.share(0.5))  # All there will be, if time does run out.
        if full_size(self._problem) > budget.loadable_size:
            deadline.record_hit()
            return
        with suppress(OutOfTimeError):
            self._solve_full(deadline, None)

    def _bound_capacity(self, budget: Budget, deadline: Deadline) -> None:
        if self._capacity_open() and not deadline.passed():
            self._raise_capacity_bound(priced_bound(self._problem, budget.pricings, deadline))
        if self._capacity_open() and relaxation_size(self._problem) <= budget.linear_size:
            with suppress(OutOfTimeError):
                self._raise_capacity_bound(solve_linear(Relaxation(self._problem, deadline), deadline))

    def _capacity_open(self) -> bool:
        return self.capacity_bound < capacity_of(self.best)

    def _cost_open(self) -> bool:
        return self.cost_bound < self._problem.cost(self.best) - EPSILON

    def _raise_capacity_bound(self, bound: float) -> None:
        if math.isfinite(bound):
            self.capacity_bound = max(self.capacity_bound, math.ceil(bound - _SOLVER_SLACK))

    def _offer(self, solution: Solution) -> None:
        better = self._problem.cost(solution) < self._problem.cost(self.best) - EPSILON
        if better and fits(self._problem, solution):  # A solver's tolerance can let rule 5 slip.
            self.best = solution

    def _anneal(self, budget: Budget, random: Random, deadline: Deadline) -> None:
        if not self._cost_open() or deadline.passed():
            return
        annealer, rounds = Annealer(self._problem, random), budget.rounds
        if self._problem.weights.wavelength:
            rounds //= 3
            self._offer(annealer.anneal(self.best, rounds, deadline.share(0.3), floor=self.cost_bound))
            self._empty_wavelengths(rounds // 2, random, deadline.share(0.6))
        self._offer(annealer.anneal(self.best, rounds, deadline, floor=self.cost_bound))

    def _empty_wavelengths(self, rounds: int, random: Random, deadline: Deadline) -> None:
        """A wavelength is saved only when its last leg leaves, so drive the legs off the sparsest in turn."""
        weights = self._problem.weights
        packing = replace(weights, capacity=max(weights.capacity, weights.wavelength / 10))  # To make room.
        annealer, solution = Annealer(replace(self._problem, weights=packing), random), self.best
        rounds = rounds * 6 // max(6, len(wavelengths_of(solution)))
        failures = 0
        while failures < 2 and self._cost_open() and not deadline.passed():
            legs = Counter(each for place in solution for each in place[1:] if each != ABSENT)
            solution = annealer.anneal(solution, rounds, deadline, shun=min(legs, key=legs.__getitem__))
            self._offer(solution)
            failures += len(wavelengths_of(solution)) >= len(legs)

    def _solve_full(self, deadline: Deadline, nodes: int | None) -> None:
        """Solve for the objective, then for capacity alone if that is another question and still open."""
        weights, pure = self._problem.weights, Weights()
        if self._cost_open():
            solution, bound = self._full_model(self._problem, deadline, nodes)
            self._offer(solution)
            cost = self._problem.cost(self.best)
            self._cost_bound = cost if bound >= cost - 10 * EPSILON * max(1, cost) else bound - _SOLVER_SLACK
        if weights == pure:
            self._raise_capacity_bound(self._cost_bound)
        elif self._capacity_open():
            self._raise_capacity_bound(
                self._full_model(replace(self._problem, weights=pure), deadline, nodes)[1]
            )

    def _full_model(self, problem: Problem, deadline: Deadline, nodes: int | None) -> tuple[Solution, float]:
        model = FullModel(problem, deadline)
        start = model.assignment(self.best)
        found, bound = solve_integer(model, deadline, nodes=nodes, start=start, solver=self._milp_solver)
        return model.solution() if found else self.best, bound


def _counting_bound(problem: Problem) -> int:
    """What stays, plus the channels that each lightpath which moves needs for itself alone."""
    needs = {
        n: min(len(each.pair.exclusive_fibres) for each in problem.choices[n]) for n in problem.movable()
    }
    fixed = [place for number, place in enumerate(problem.present) if number not in needs]
    savings = (len([*problem.present[number].channels()]) - need for number, need in needs.items())
    return max(
        capacity_of(fixed) + sum(needs.values()),
        capacity_of(problem.present) - sum(nlargest(problem.max_moves, savings)),
    )
