"""One consolidation: from a job to a plan."""

import math
from functools import cache
from random import Random

import pulp

from lambdaplane.controller.job import Job
from lambdaplane.controller.optimiser.annealing import Annealer
from lambdaplane.controller.optimiser.budget import Budget, Deadline, OutOfTimeError
from lambdaplane.controller.optimiser.candidates import cost_unit, frozen_problem, problem_of
from lambdaplane.controller.optimiser.formulation import FullModel
from lambdaplane.controller.optimiser.problem import EPSILON, capacity_of
from lambdaplane.controller.optimiser.search import Search
from lambdaplane.controller.optimiser.solvers import solver_named
from lambdaplane.controller.planner.batching import steps_of
from lambdaplane.controller.planner.planning import end_of, moves_towards
from lambdaplane.network.plan import Objective, Plan, gap_of
from lambdaplane.network.replay import measure
from lambdaplane.network.state import State
from lambdaplane.scenarios.schema import Consolidation, Provisioning


def consolidate(job: Job) -> Plan:
    """Find a state that costs no more than the job's, and the steps to it.

    The state must obey the rules, though a lightpath may lack its backup or both legs, and then stays as it
    is. The same job gives the same plan unless `time_limit_hit` is set.
    """
    settings = job.settings
    milp_solver = solver_named(settings.milp_solver)
    warm_up()
    deadline, random = Deadline(settings.time_limit), Random(job.seed)
    try:
        problem = problem_of(job, deadline)
    except OutOfTimeError:
        return _unchanged(job)
    budget = Budget.of(problem, settings.effort, settings.time_limit)
    search = Search(problem, milp_solver)
    if settings.solver == "milp":
        search.milp(budget, deadline.share(budget.search_share))
    else:
        search.auto(budget, random, deadline.share(budget.search_share))
    moves = moves_towards(problem, search.best, settings.keep, budget, random, deadline)
    end, steps = end_of(problem, moves), steps_of(problem, moves)
    target = end if problem.cost(end) <= problem.cost(search.best) + EPSILON else search.best
    costs = (*map(problem.cost, (problem.present, target, end)), search.cost_bound)
    capacity, bound = capacity_of(end), search.capacity_bound
    return Plan(
        keep=settings.keep,
        target_capacity=capacity_of(target),
        lower_bound=bound,
        status="optimal" if capacity == capacity_of(target) == bound else "feasible",
        gap=gap_of(capacity, bound),
        time_limit_hit=deadline.hit,
        objective=Objective(*(float(f"{cost * cost_unit(settings):.10g}") for cost in costs)),
        figures=measure(job.state, steps),
        before=job.state,
        after=problem.state_of(end),
        steps=steps,
    )


@cache
def warm_up() -> None:
    """Load the compiled kernel, or compile it if this is the first use. No time limit counts this."""
    state = State(wavelengths=1, sharing_threshold=0.0, links=(), lightpaths=())
    problem = frozen_problem(Job(state, Provisioning(), Consolidation()))
    Annealer(problem, Random(0)).anneal((), 0, Deadline(math.inf), floor=0.0)


def full_model(job: Job) -> pulp.LpProblem:
    """The MILP that `solver = "milp"` solves for this job."""
    never = Deadline(math.inf)
    return FullModel(problem_of(job, never), never).lp


def _unchanged(job: Job) -> Plan:
    """The plan when there was no time even to list the candidates, so that nothing is proven."""
    capacity = job.state.capacity().total
    return Plan(
        keep=job.settings.keep,
        target_capacity=capacity,
        lower_bound=0,
        status="feasible",
        gap=gap_of(capacity, 0),
        time_limit_hit=True,
        figures=measure(job.state, ()),
        before=job.state,
        after=job.state,
        steps=(),
    )
