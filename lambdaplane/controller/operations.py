"""The plans that an operator asks for: a drain, and a plan that was made earlier or its undoing."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from lambdaplane.controller.job import Job
from lambdaplane.controller.requester import Procedure
from lambdaplane.controller.survey import Survey
from lambdaplane.errors import InputError
from lambdaplane.network.figures import carried_out
from lambdaplane.network.plan import Plan
from lambdaplane.network.sites import links_of
from lambdaplane.network.state import State
from lambdaplane.protocols.messages import Apply, Body, Consolidated, Refused, Vacate

NO_STATE = Refused("failed", "the agents' reports are missing, or keep contradicting each other")
_Versions = dict[str, int]


@dataclass(eq=False)
class Operations:
    """Carries out `Vacate` and `Apply`, by the same means as a consolidation."""

    _survey: Survey
    _collect: Callable[[], Procedure[tuple[Job, _Versions] | None]]
    _solve: Callable[[Job], Procedure[tuple[Plan, float]]]
    _execute: Callable[[Plan, str, float, _Versions], Procedure[int]]
    _replans: int

    def carry_out(self, request: Vacate | Apply) -> Procedure[Body]:
        """Return the answer, once all steps have ended."""
        return self._vacate(request) if isinstance(request, Vacate) else self._apply(request)

    def _vacate(self, request: Vacate) -> Procedure[Body]:
        from lambdaplane.controller.draining import left_on

        plans, failed_steps, job = list[Plan](), 0, None
        while len(plans) <= self._replans and (collected := (yield from self._collect())):
            job, versions = collected
            if not links_of([request.site], job.state.topology()):
                return Refused("invalid", f"this network does not have {request.site}")
            job = job.draining(request.site)
            plan, seconds = yield from self._solve(job)
            failed = yield from self._execute(plan, "replan" if plans else "drain", seconds, versions)
            plans.append(plan)
            failed_steps += failed
            if not failed:
                break
        if job is None:
            return NO_STATE
        reports, state, _ = yield from self._survey.collect()
        up = {it.lightpath.id for report in reports for it in report.lightpaths if it.condition == "up"}
        job = replace(job, state=state, held=frozenset(it.id for it in state.lightpaths) - up)
        stuck = left_on(job, request.site, refused={it.lightpath for it in plans[-1].steps})
        return Consolidated(tuple(plans), failed_steps, stuck)

    def _apply(self, request: Apply) -> Procedure[Body]:
        from lambdaplane.controller.review import reviewed

        if (collected := (yield from self._collect())) is None:
            return NO_STATE
        (job, versions), plan, seconds = collected, request.plan, 0.0
        if _outline(plan.before) != _outline(job.state):
            return Refused("invalid", "the plan is for a network with other links or another grid")
        try:
            moves, stale, keep = reviewed(plan, job, undo=request.undo)
        except InputError as error:
            return Refused("invalid", str(error))
        if stale and not (request.rest and moves):
            return Consolidated((), 0, stale)
        if stale or request.undo or plan.disturbed or plan.before != job.state:
            given = replace(job, settings=replace(job.settings, keep=keep), given=moves, kept=())
            plan, seconds = yield from self._solve(given)
        else:  # The record must not rest on the sender's word.
            after, figures = carried_out(job.state, plan.steps)
            plan = replace(plan, after=after, figures=figures)
        if request.dry_run:
            return Consolidated((plan,), 0, stale)
        failed = yield from self._execute(plan, "undo" if request.undo else "apply", seconds, versions)
        return Consolidated((plan,), failed, stale)


def _outline(state: State) -> object:
    return state.grid, state.bidirectional, {frozenset((link.a, link.b)) for link in state.links}
