"""Puts the parts together: hitless moves, a bound, annealing, and a proof where one is affordable."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from random import Random

from msgspec.structs import replace

from lambdaplane.controller.optimiser.annealing import anneal, coolings_in, descend
from lambdaplane.controller.optimiser.booking import fits
from lambdaplane.controller.optimiser.bounds import channels_cost_bound, counting_bound, least_route_costs
from lambdaplane.controller.optimiser.budget import Budget, Deadline, OutOfTimeError, Progress
from lambdaplane.controller.optimiser.formulation import FullModel, Relaxation, full_size, relaxation_size
from lambdaplane.controller.optimiser.layout import Layout
from lambdaplane.controller.optimiser.places import Relocation, Solution, after
from lambdaplane.controller.optimiser.pricing import priced_bound
from lambdaplane.controller.optimiser.problem import EPSILON, CostWeights, Problem, capacity_of, slots_in_use
from lambdaplane.controller.optimiser.solvers import solve_integer, solve_linear

_SOLVER_SLACK = 1e-4  # What a solver's tolerances may add to a bound.


class Search:
    """The best solution so far, at first the present state, and what is proven about the best of all."""

    def __init__(self, problem: Problem, milp_solver: str, progress: Progress) -> None:
        self._problem = problem
        self._milp_solver = milp_solver
        self._progress = progress
        self.best = problem.present
        self._cost, self.capacity = problem.cost(self.best), capacity_of(self.best)
        #: Moves from the present state that need no planning. They stand if no better order is found.
        self.descent: list[Relocation] = []
        self.capacity_bound = counting_bound(problem)
        self._cost_bound = 0.0
        self._least_route_costs = least_route_costs(problem)

    @property
    def cost_bound(self) -> float:
        """A lower bound on the objective: the MILP's, or the sum of a bound on each term."""
        terms = channels_cost_bound(self._problem, self.capacity_bound) + self._least_route_costs
        return min(max(self._cost_bound, terms), self._cost)

    def auto(self, budget: Budget, random: Random, deadline: Deadline) -> None:
        """Descend, bound, anneal, then spend what the budget allows on closing the gap."""
        if self._cost_open() and not deadline.passed():
            report = partial(self._progress, "moving")
            self.descent = descend(self._layout, budget.descent, random, deadline, report)
            self._adopt(after(self.best, self.descent))
        self.bound_capacity(budget, deadline.share(0.5))
        self._anneal(budget, random, deadline)
        if self._problem.unlisted:  # The models know only what is listed.
            return
        with suppress(OutOfTimeError):
            if self._capacity_open() and self._fits(relaxation_size, budget.relaxation_size):
                relaxation = Relaxation(self._problem, deadline)
                self._raise_capacity_bound(solve_integer(relaxation, deadline, nodes=budget.nodes).bound)
            if self._fits(full_size, budget.full_size):
                self._solve_full(deadline, budget.nodes)

    def milp(self, budget: Budget, deadline: Deadline) -> None:
        """The full model alone, from the present state, until it is solved or time runs out."""
        self.bound_capacity(budget, deadline.share(0.5))  # All there will be, if time does run out.
        if self._problem.unlisted or not self._fits(full_size, budget.loadable_size):
            deadline.record_hit()
            return
        with suppress(OutOfTimeError):
            self._solve_full(deadline, None)

    def bound_capacity(self, budget: Budget, deadline: Deadline) -> None:
        """Raise the bound on capacity by prices and, if the budget allows, by the linear relaxation."""
        if not self._capacity_open() or deadline.passed():
            return
        self._progress("bounding", self.capacity)
        self._raise_capacity_bound(priced_bound(self._layout, budget.pricings, budget.pricing, deadline))
        if (
            self._capacity_open()
            and not self._problem.unlisted
            and self._fits(relaxation_size, budget.linear_size)
        ):
            with suppress(OutOfTimeError):
                self._raise_capacity_bound(solve_linear(Relaxation(self._problem, deadline), deadline))

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._problem)

    def _fits(self, size: Callable[[Problem], int], most: float) -> bool:
        """Whether a model is small enough. Counting its candidates often settles that, and is quicker."""
        problem = self._problem
        return (
            3 * sum(len(problem.candidates[n]) for n in problem.movable()) <= most and size(problem) <= most
        )

    def _capacity_open(self) -> bool:
        return self.capacity_bound < self.capacity

    def _cost_open(self) -> bool:
        return self.cost_bound < self._cost - EPSILON

    def _raise_capacity_bound(self, bound: float) -> None:
        if math.isfinite(bound):
            self.capacity_bound = max(self.capacity_bound, math.ceil(bound - _SOLVER_SLACK))

    def _adopt(self, solution: Solution) -> None:
        if (cost := self._problem.cost(solution)) < self._cost - EPSILON:
            self.best, self._cost, self.capacity = solution, cost, capacity_of(solution)

    def _anneal(self, budget: Budget, random: Random, deadline: Deadline) -> None:
        if not budget.annealing or not self._cost_open() or deadline.passed():
            return

        def cool(work: int, until: Deadline) -> None:
            offered = problem.offering(self.best) if any(problem.freedom) else problem
            layout = self._layout if offered is problem else Layout(offered)
            report = partial(self._progress, "annealing")
            self._adopt(
                anneal(layout, self.best, work, random, until, budget.workers, self.cost_bound, report)
            )

        problem, work = self._problem, budget.annealing
        if problem.weights.wavelength:
            work //= 3
            cool(work, deadline.share(0.3))
            self._empty_slots(work // 2, random, deadline.share(0.6))
        coolings = coolings_in(work, len(problem.movable()))
        for left in range(coolings, 0, -1):
            if not self._cost_open() or deadline.passed():
                break
            cool(work // coolings, deadline.share(min(1.0, 2 / left)))

    def _empty_slots(self, work: int, random: Random, deadline: Deadline) -> None:
        """A slot is saved only when its last leg leaves, so drive the legs off the sparsest in turn."""
        weights = self._problem.weights
        packing = replace(weights, capacity=max(weights.capacity, weights.wavelength / 10))  # To make room.
        problem, solution = replace(self._problem, weights=packing), self.best
        work, failures = work * 6 // max(6, slots_in_use(solution).bit_count()), 0
        while failures < 2 and self._cost_open() and not deadline.passed():
            blocks = (block for place in solution for block in place.blocks())
            legs = Counter(slot for route, first in blocks for slot in range(first, first + route.width))
            sparsest = min(legs, key=lambda slot: (legs[slot], -slot))
            solution = anneal(
                Layout(problem.offering(solution)), solution, work, random, deadline, vacate=sparsest
            )
            self._adopt(solution)
            failures += slots_in_use(solution).bit_count() >= len(legs)

    def _solve_full(self, deadline: Deadline, nodes: int | None) -> None:
        """Solve for the objective, then for capacity alone if that is another question and still open."""
        weights, pure = self._problem.weights, CostWeights()
        if self._cost_open():
            solution, bound = self._full_model(self._problem, deadline, nodes)
            if fits(self._problem, solution):  # A solver's tolerance can let rule 5 slip.
                self._adopt(solution)
            cost = self._cost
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
