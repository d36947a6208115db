"""Capacity against the lightpaths moved: what the first few moves buy."""

from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from lambdaplane.controller.job import Job
from lambdaplane.network.plan import Figures, Plan

_EFFORT = 0.25  # Of the whole plan's, for each point.


class Point(NamedTuple):
    """The best plan found that moves no more than `max_moves` lightpaths."""

    max_moves: int
    moved: int
    capacity: int
    saved: int
    steps: int
    changes: int
    buffer_channels: int


def front(job: Job, whole: Plan, solve: Callable[[Job], Plan | None]) -> list[Point]:
    """From no moves up to the plan `whole`, by one solve for each point, until `solve` gives None.

    A plan for fewer moves stands for more where it is the cheaper. Together the solves have twice the job's
    time limit.
    """
    start, most = whole.figures.capacity_before, whole.figures.moved
    limits = [
        n for n in (1, 2, 3, *(step * 10**power for power in range(6) for step in (5, 10, 20))) if n < most
    ]
    settings = replace(
        job.settings,
        effort=job.settings.effort * _EFFORT,
        time_limit=2 * job.settings.time_limit / max(2, len(limits)),
    )
    plans: list[tuple[int, Plan]] = []
    for limit in limits:
        if not (plan := solve(replace(job, settings=replace(settings, max_moves=limit)))):
            break
        plans.append((limit, plan))
    points, least = [_point(0, Figures(start, start), 0)], whole.objective.before if whole.objective else 0.0
    for limit, plan in (*plans, (most, whole)) if most else ():
        if plan.objective and plan.objective.after >= least:
            points.append(points[-1]._replace(max_moves=limit))
        else:
            least = plan.objective.after if plan.objective else least
            points.append(_point(limit, plan.figures, len(plan.steps)))
    return points


def _point(limit: int, figures: Figures, steps: int) -> Point:
    capacity, saved = figures.capacity_after, figures.capacity_before - figures.capacity_after
    return Point(limit, figures.moved, capacity, saved, steps, figures.changes.total, figures.buffer_channels)
