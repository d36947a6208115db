"""One consolidation: from a job to a plan.

The optimiser is imported only for a job that needs it, since that loads numba and may compile.
"""

import math
from functools import cache
from random import Random
from time import perf_counter
from typing import TYPE_CHECKING

from msgspec.structs import replace

from lambdaplane.algorithms.room import make_room
from lambdaplane.controller.draining import moves_off
from lambdaplane.controller.job import Job
from lambdaplane.controller.optimiser.bounds import channels_cost_bound, counting_bound, least_route_costs
from lambdaplane.controller.optimiser.budget import Budget, Deadline, Progress
from lambdaplane.controller.optimiser.candidates import cost_unit, free_lightpaths, frozen_problem, problem_of
from lambdaplane.controller.optimiser.places import Relocation, Solution, after
from lambdaplane.controller.optimiser.problem import EPSILON, Problem, capacity_of
from lambdaplane.controller.planner.batching import steps_of
from lambdaplane.controller.planner.noise import in_safe_batches, within_budgets
from lambdaplane.controller.planner.planning import moves_to
from lambdaplane.controller.targets import Proposal, proposal_of
from lambdaplane.errors import InputError
from lambdaplane.network.book import Book
from lambdaplane.network.figures import carried_out
from lambdaplane.network.plan import Objective, Plan, gap_of
from lambdaplane.network.state import Leg, Lightpath, State
from lambdaplane.network.topology import Link
from lambdaplane.plugins.registry import BUILT_IN, Plugin, plugin_named
from lambdaplane.scenarios.schema import Consolidation, Provisioning, Routes

if TYPE_CHECKING:
    import pulp

_SECONDS_TO_FINISH = 10.0  # Left to the planner when a solve is stopped.
_LARGEST_EXPORT = 5_000_000  # Coefficients, each of which takes PuLP a few hundred bytes.
_MAKE_ROOM = Plugin("consolidator", "make-room", make_room)


class Solve:
    """One job being solved, which can be watched and stopped.

    The state must obey the rules, though a lightpath may lack its backup or both legs, and then stays as it
    is. The same job gives the same plan unless `time_limit_hit` is set.
    """

    def __init__(self, job: Job, progress: Progress = lambda _stage, _channels: None) -> None:
        self._before = job.state
        self._job = job = _with_kept_places(job)
        self._progress = progress
        if job.settings.solver == "milp" and not job.is_operators:
            _require_candidates(job, 'consolidation.solver = "milp"')
        self._consolidator = _consolidator_of(job)
        # A plug-in's time is its own, so that it cannot leave the planner none.
        self._proposal = proposal_of(self._consolidator, job) if self._consolidator else None
        if not (self._consolidator or job.is_operators):
            warm_up(job.settings.routes)
        self._deadline = Deadline(job.settings.time_limit)
        self._searching = self._deadline.share(1.0)
        self._random = Random(job.seed)

    def stop(self) -> None:
        """End the search, and plan the way to the best state so far. A signal handler may call this."""
        self._searching.shorten(0.0)
        self._deadline.shorten(_SECONDS_TO_FINISH)

    def plan(self) -> Plan:
        """Find a state that costs no more than the job's, or take a consolidator's, and the steps to it."""
        if (job := self._job).is_operators:
            self._job = job.unrestricted()  # For the bound, since these moves pass the usual restrictions by.
            return self._as_given(moves_off(job, job.site) if job.site else list(job.given or ()))
        return self._proposed(self._proposal) if self._proposal else self._optimised()

    def plan_to(self, target: State) -> Plan:
        """Find the steps to a target that was found elsewhere, whatever it costs.

        The target must have the job's lightpaths in any order, and obey the rules and the restrictions.
        Its routes may be any, so the bound holds over any.
        """
        problem, budget = self._begin()
        by_id = {each.id: each for each in (*problem.state.lightpaths, *target.lightpaths)}
        goal = tuple(problem.catalogue.place(by_id[each.id]) for each in problem.state.lightpaths)
        moves = moves_to(problem, goal, self._job.settings.keep, budget, self._random, self._deadline)
        plan = self._over_any_routes(problem, goal, within_budgets(problem, moves, cheapest=False))
        return replace(plan, unreached=tuple(it.id for it in plan.after.lightpaths if it != by_id[it.id]))

    def _proposed(self, proposal: Proposal) -> Plan:
        plan = self.plan_to(proposal.target) if proposal.moves is None else self._as_given(proposal.moves)
        return replace(
            plan,
            plugin=self._consolidator.record if self._consolidator and not self._job.makes_room else None,
            reordered=proposal.reordered,
            samples=proposal.samples,
            room_for=None if plan.unreached else proposal.room_for,
        )

    def _as_given(self, given: list[Lightpath]) -> Plan:
        problem = frozen_problem(self._job)
        numbers = {lightpath.id: number for number, lightpath in enumerate(problem.state.lightpaths)}
        places, moves = list(problem.present), []
        for lightpath in given:
            number, new = numbers[lightpath.id], problem.catalogue.place(lightpath)
            if new != places[number]:
                moves.append(Relocation(number, places[number], new))
                places[number] = new
        return self._over_any_routes(problem, tuple(places), moves, in_order=True)

    def _optimised(self) -> Plan:
        from lambdaplane.controller.optimiser.search import Search
        from lambdaplane.controller.optimiser.solvers import solver_named
        from lambdaplane.controller.planner.improving import moves_towards

        settings = self._job.settings
        if settings.routes == "any" and self._before.spectrum.has_budgets:
            raise InputError('under rule 7 the optimiser needs consolidation.routes = "candidates"')
        milp_solver = solver_named(settings.milp_solver)
        problem, budget = self._begin()
        search = Search(problem, milp_solver, self._progress)
        searching = self._searching.share(budget.search_share)
        if settings.solver == "milp":
            search.milp(budget, searching)
        else:
            search.auto(budget, self._random, searching)
        self._progress("planning", search.capacity)
        moves = moves_towards(
            problem, search.best, search.descent, settings.keep, budget, self._random, self._deadline
        )
        moves = within_budgets(problem, moves, cheapest=True)
        end = after(problem.present, moves)
        reached = end == search.best or problem.cost(end) <= problem.cost(search.best) + EPSILON
        target = end if reached else search.best
        return self._written(problem, target, moves, search.capacity_bound, search.cost_bound)

    def _begin(self) -> tuple[Problem, Budget]:
        job = self._job
        problem = problem_of(job, self._searching.share(0.6))
        unsettled = 1.0
        if job.recent is not None and not job.stored and job.settings.measures[0] == "all":
            unsettled = len(job.recent) / max(1, len(problem.present))
        return problem, Budget.of(problem, job.settings, unsettled)

    def _over_any_routes(
        self, problem: Problem, target: Solution, moves: list[Relocation], *, in_order: bool = False
    ) -> Plan:
        unlisted = problem.with_any_routes(free_lightpaths(self._job, problem))
        bound = counting_bound(unlisted)
        least = channels_cost_bound(unlisted, bound) + least_route_costs(unlisted)
        return replace(self._written(problem, target, moves, bound, least, in_order), bound_routes="any")

    def _written(
        self,
        problem: Problem,
        target: Solution,
        moves: list[Relocation],
        bound: int,
        least: float,
        in_order: bool = False,
    ) -> Plan:
        """The plan, without the places that were only kept. They count in its objective alone."""
        job, end, real = self._job, after(problem.present, moves), len(self._before.lightpaths)
        if self._before.spectrum.has_budgets:
            steps = in_safe_batches(problem, steps_of(problem, moves, in_order=True))
        else:
            steps = steps_of(problem, moves, in_order=in_order)
        state, figures = carried_out(self._before, steps, router=problem.catalogue.router)
        capacity, first, cost = figures.capacity_after, problem.cost(problem.present), problem.cost(end)
        aim, aimed = (capacity, cost) if target == end else (capacity_of(target[:real]), problem.cost(target))
        bound = max(0, bound - capacity_of(end[real:]))
        costs = first, aimed, cost, min(least, first)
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
            before=self._before,
            after=state,
            steps=steps,
        )


def consolidate(job: Job) -> Plan:
    """Solve a job."""
    return Solve(job).plan()


def timed(job: Job) -> tuple[Plan, float]:
    """Solve a job, and say how many seconds that took. Loading the optimiser does not count."""
    if not (_consolidator_of(job) or job.is_operators):
        warm_up(job.settings.routes)
    started = perf_counter()
    return consolidate(job), perf_counter() - started


@cache
def warm_up(routes: Routes = "candidates") -> None:
    """Load the optimiser and its kernel, or compile that on the first use. No time limit counts this."""
    from lambdaplane.controller.optimiser import search  # noqa: F401
    from lambdaplane.controller.optimiser.annealing import descend
    from lambdaplane.controller.optimiser.layout import Layout
    from lambdaplane.controller.optimiser.notice import announced
    from lambdaplane.controller.optimiser.pricing import priced_bound

    links = tuple(Link(a, b, 1.0, 0.0) for a, b in ("AB", "BC", "AC"))
    lightpath = Lightpath("x", "A", "B", working=Leg(("A", "B"), 0), backup=Leg(("A", "C", "B"), 0))
    state = State(wavelengths=1, sharing_threshold=0.0, links=links, lightpaths=(lightpath,))
    never = Deadline(math.inf)
    layout = Layout(problem_of(Job(state, Provisioning(), Consolidation(routes=routes)), never))
    with announced("the optimiser"):
        descend(layout, 10**6, Random(0), never, lambda _: None)
        priced_bound(layout, 1, 10**9, never)


def full_model(job: Job) -> "pulp.LpProblem":
    """The MILP that `solver = "milp"` solves for this job."""
    from lambdaplane.controller.optimiser.formulation import FullModel, full_size

    _require_candidates(job, "--export-model")
    never = Deadline(math.inf)
    problem = problem_of(job, never)
    if job.state.ranges and (size := full_size(problem)) > _LARGEST_EXPORT:
        raise InputError(
            f"--export-model: with {len(job.state.ranges)} ranges the MILP would have about {size:,} "
            f"coefficients, and the most is {_LARGEST_EXPORT:,}; use fewer lanes, bands or routes"
        )
    return FullModel(problem, never).lp


def _consolidator_of(job: Job) -> Plugin | None:
    """The function that answers a job, unless the optimiser does."""
    if job.is_operators:
        return None
    if job.makes_room:
        return _MAKE_ROOM
    name = job.settings.solver
    return None if name in BUILT_IN["consolidator"] else plugin_named("consolidator", name)


def _with_kept_places(job: Job) -> Job:
    """The job with each kept place that is still free as a lightpath that cannot move, after the others."""
    if not job.kept:
        return job
    book = Book.of_state(job.state)
    for place in job.kept:
        waits = place.id not in book.lightpaths and not (job.blocked and job.blocked.id == place.id)
        if waits and all(map(book.admits, book.holdings(place))):
            book.put(place)
    state = job.state.with_lightpaths(book.lightpaths.values())
    return replace(
        job,
        state=state,
        held=job.held | {place.id for place in state.lightpaths[len(job.state.lightpaths) :]},
    )


def _require_candidates(job: Job, what: str) -> None:
    if job.settings.routes == "any":
        raise InputError(
            f'{what} needs consolidation.routes = "candidates", since the MILP lists its routes; '
            "for more of them, raise provisioning.routes and provisioning.backup_routes"
        )
