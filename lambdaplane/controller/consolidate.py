"""One consolidation: from a job to a plan."""

import math
from functools import cache
from random import Random

import pulp
from msgspec.structs import replace

from lambdaplane.controller.job import Job
from lambdaplane.controller.optimiser.annealing import descend
from lambdaplane.controller.optimiser.budget import Budget, Deadline
from lambdaplane.controller.optimiser.candidates import cost_unit, free_lightpaths, problem_of
from lambdaplane.controller.optimiser.formulation import FullModel
from lambdaplane.controller.optimiser.layout import Layout
from lambdaplane.controller.optimiser.places import Relocation, Solution, after
from lambdaplane.controller.optimiser.pricing import priced_bound
from lambdaplane.controller.optimiser.problem import EPSILON, Problem, capacity_of
from lambdaplane.controller.optimiser.search import Progress, Search
from lambdaplane.controller.optimiser.solvers import solver_named
from lambdaplane.controller.planner.batching import steps_of
from lambdaplane.controller.planner.planning import moves_to, moves_towards
from lambdaplane.controller.targets import target_of
from lambdaplane.errors import InputError
from lambdaplane.network.figures import carried_out
from lambdaplane.network.plan import Objective, Plan, gap_of
from lambdaplane.network.state import Leg, Lightpath, State
from lambdaplane.network.topology import Link
from lambdaplane.plugins.registry import BUILT_IN, plugin_named
from lambdaplane.scenarios.schema import Consolidation, Provisioning, Routes

_SECONDS_TO_FINISH = 10.0  # Left to the planner when a solve is stopped.


class Solve:
    """One job being solved, which can be watched and stopped.

    The state must obey the rules, though a lightpath may lack its backup or both legs, and then stays as it
    is. The same job gives the same plan unless `time_limit_hit` is set.
    """

    def __init__(self, job: Job, progress: Progress = lambda _stage, _channels: None) -> None:
        self._job = job
        self._progress = progress
        self._milp_solver = solver_named(job.settings.milp_solver)
        if job.settings.solver == "milp":
            _require_candidates(job, 'consolidation.solver = "milp"')
        name = job.settings.solver
        self._plugin = None if name in BUILT_IN["consolidator"] else plugin_named("consolidator", name)
        # A plug-in's time is its own, so that it cannot leave the planner none.
        self._target = target_of(self._plugin, job) if self._plugin else None
        warm_up(job.settings.routes)
        self._deadline = Deadline(job.settings.time_limit)
        self._searching = self._deadline.share(1.0)
        self._random = Random(job.seed)

    def stop(self) -> None:
        """End the search, and plan the way to the best state so far. A signal handler may call this."""
        self._searching.shorten(0.0)
        self._deadline.shorten(_SECONDS_TO_FINISH)

    def plan(self) -> Plan:
        """Find a state that costs no more than the job's, or take a plug-in's, and the steps to it."""
        if self._plugin and self._target:
            return replace(self.plan_to(self._target), plugin=self._plugin.record)
        problem, budget, search = self._begin()
        settings, searching = self._job.settings, self._searching.share(budget.search_share)
        if settings.solver == "milp":
            search.milp(budget, searching)
        else:
            search.auto(budget, self._random, searching)
        self._progress("planning", search.capacity)
        moves = moves_towards(
            problem, search.best, search.descent, settings.keep, budget, self._random, self._deadline
        )
        end = after(problem.present, moves)
        reached = end == search.best or problem.cost(end) <= problem.cost(search.best) + EPSILON
        target = end if reached else search.best
        return self._written(problem, target, moves, search.capacity_bound, search.cost_bound)

    def plan_to(self, target: State) -> Plan:
        """Find the steps to a target that was found elsewhere, whatever it costs.

        The target must have the job's lightpaths in any order, and obey the rules and the restrictions.
        Its routes may be any, so the bound holds over any.
        """
        problem, budget, _ = self._begin()
        by_id = {lightpath.id: lightpath for lightpath in target.lightpaths}
        goal = tuple(problem.catalogue.place(by_id[each.id]) for each in problem.state.lightpaths)
        moves = moves_to(problem, goal, self._job.settings.keep, budget, self._random, self._deadline)
        unlisted = problem.with_any_routes(free_lightpaths(self._job, problem))
        search = Search(unlisted, self._milp_solver, self._progress)
        plan = self._written(problem, goal, moves, search.capacity_bound, search.cost_bound)
        unreached = tuple(each.id for each in plan.after.lightpaths if each != by_id[each.id])
        return replace(plan, bound_routes="any", unreached=unreached)

    def _begin(self) -> tuple[Problem, Budget, Search]:
        job = self._job
        problem = problem_of(job, self._searching.share(0.6))
        unsettled = 1.0
        if job.recent is not None and not job.stored and job.settings.measures[0] == "all":
            unsettled = len(job.recent) / max(1, len(problem.present))
        budget = Budget.of(problem, job.settings, unsettled)
        return problem, budget, Search(problem, self._milp_solver, self._progress)

    def _written(
        self, problem: Problem, target: Solution, moves: list[Relocation], bound: int, least: float
    ) -> Plan:
        job, end, steps = self._job, after(problem.present, moves), steps_of(problem, moves)
        figures, cost = carried_out(job.state, steps, router=problem.catalogue.router)[1], problem.cost(end)
        capacity = figures.capacity_after
        aim, aimed_cost = (capacity, cost) if target == end else (capacity_of(target), problem.cost(target))
        costs = problem.cost(problem.present), aimed_cost, cost, least
        return Plan(
            keep=job.settings.keep,
            target_capacity=aim,
            lower_bound=bound,
            bound_routes=job.settings.routes,
            status="optimal" if capacity == aim == bound else "feasible",
            gap=gap_of(capacity, bound),
            time_limit_hit=self._deadline.hit,
            objective=Objective(*(float(f"{each * cost_unit(job.settings):.10g}") for each in costs)),
            figures=figures,
            before=job.state,
            after=problem.state_of(end),
            steps=steps,
        )


def consolidate(job: Job) -> Plan:
    """Solve a job."""
    return Solve(job).plan()


@cache
def warm_up(routes: Routes = "candidates") -> None:
    """Load the compiled kernel, or compile it if this is the first use. No time limit counts this."""
    links = tuple(Link(a, b, 1.0, 0.0) for a, b in ("AB", "BC", "AC"))
    lightpath = Lightpath("x", "A", "B", working=Leg(("A", "B"), 0), backup=Leg(("A", "C", "B"), 0))
    state = State(wavelengths=1, sharing_threshold=0.0, links=links, lightpaths=(lightpath,))
    never = Deadline(math.inf)
    layout = Layout(problem_of(Job(state, Provisioning(), Consolidation(routes=routes)), never))
    descend(layout, 10**6, Random(0), never, lambda _: None)
    priced_bound(layout, 1, 10**9, never)


def full_model(job: Job) -> pulp.LpProblem:
    """The MILP that `solver = "milp"` solves for this job."""
    _require_candidates(job, "--export-model")
    never = Deadline(math.inf)
    return FullModel(problem_of(job, never), never).lp


def _require_candidates(job: Job, what: str) -> None:
    if job.settings.routes == "any":
        raise InputError(
            f'{what} needs consolidation.routes = "candidates", since the MILP lists its routes; '
            "for more of them, raise provisioning.routes and provisioning.backup_routes"
        )
