"""Puts the three parts together: a bound, an incumbent, and a proof where one is affordable."""

import math
from collections import Counter
from contextlib import suppress
from random import Random

from msgspec.structs import replace

from lambdaplane.controller.optimiser.annealing import Annealer
from lambdaplane.controller.optimiser.budget import Budget, Deadline, OutOfTimeError
from lambdaplane.controller.optimiser.formulation import FullModel, Relaxation, full_size, relaxation_size
from lambdaplane.controller.optimiser.occupancy import fits
from lambdaplane.controller.optimiser.problem import (
    ABSENT,
    EPSILON,
    Problem,
    Solution,
    Weights,
    capacity_of,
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
        problem, size = self._problem, relaxation_size(self._problem)
        relaxation = None
        with suppress(OutOfTimeError):
            if size <= budget.linear_size and self._capacity_open():
                relaxation = Relaxation(problem, share := deadline.share(0.5))
                self._raise_capacity_bound(solve_linear(relaxation, share))
        self._anneal(budget, random, deadline)
        with suppress(OutOfTimeError):
            if relaxation and size <= budget.relaxation_size and self._capacity_open():
                self._raise_capacity_bound(solve_integer(relaxation, deadline, nodes=budget.nodes).bound)
            if full_size(problem) <= budget.full_size:
                self._solve_full(deadline, budget.nodes)

    def milp(self, deadline: Deadline) -> None:
        """The full model alone, from the present state, until it is solved or time runs out."""
        with suppress(OutOfTimeError):
            if self._capacity_open():  # The linear relaxation is quick, and is all there is if time runs out.
                with suppress(OutOfTimeError):
                    share = deadline.share(0.3)
                    self._raise_capacity_bound(solve_linear(Relaxation(self._problem, share), share))
            self._solve_full(deadline, None)

    def _capacity_open(self) -> bool:
        return self.capacity_bound < capacity_of(self.best)

    def _cost_open(self) -> bool:
        return self.cost_bound < self._problem.cost(self.best) - EPSILON

    def _raise_capacity_bound(self, bound: float) -> None:
        if math.isfinite(bound):
            self.capacity_bound = max(self.capacity_bound, math.ceil(bound - _SOLVER_SLACK))

    def _offer(self, solution: Solution) -> bool:
        better = self._problem.cost(solution) < self._problem.cost(self.best) - EPSILON
        if better := better and fits(self._problem, solution):  # A solver's tolerance can let rule 5 slip.
            self.best = solution
        return better

    def _anneal(self, budget: Budget, random: Random, deadline: Deadline) -> None:
        if not self._cost_open() or deadline.passed():
            return
        annealer, floor = Annealer(self._problem, random), self.cost_bound
        if not self._problem.weights.wavelength:
            self._offer(annealer.anneal(self.best, budget.rounds, deadline, floor=floor))
            return
        # A wavelength is saved only when its last leg leaves, which no one round is likely to bring about.
        self._offer(annealer.anneal(self.best, budget.rounds // 3, deadline.share(0.4), floor=floor))
        for _ in range(self._problem.state.wavelengths):
            if not self._cost_open() or deadline.passed():
                return
            legs = Counter(each for place in self.best for each in place[1:] if each != ABSENT)
            rounds = budget.rounds // max(6, len(legs))
            sparsest = sorted(legs, key=legs.__getitem__)[:2]
            if not any(self._offer(annealer.anneal(self.best, rounds, deadline, shun=w)) for w in sparsest):
                break
        self._offer(annealer.anneal(self.best, budget.rounds // 3, deadline, floor=floor))

    def _solve_full(self, deadline: Deadline, nodes: int | None) -> None:
        """Solve for the objective, then for capacity alone if that is another question and still open."""
        weights, pure = self._problem.weights, Weights()
        if self._cost_open():
            solution, bound = self._full_model(self._problem, deadline, nodes)
            self._offer(solution)
            cost = self._problem.cost(self.best)
            self._cost_bound = cost if bound >= cost - 10 * EPSILON * max(1, cost) else bound - _SOLVER_SLACK
        if weights.capacity and replace(weights, capacity=1.0) == pure:
            self._raise_capacity_bound(self._cost_bound / weights.capacity)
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
    """What cannot move, plus the channels that each other lightpath needs for itself alone."""
    movable = set(problem.movable())
    fixed = [place for number, place in enumerate(problem.present) if number not in movable]
    return capacity_of(fixed) + sum(
        min(
            len(pair.working_fibres) + len(pair.backup_fibres) * pair.claim.dedicated
            for pair, _, _ in problem.choices[number]
        )
        for number in movable
    )
