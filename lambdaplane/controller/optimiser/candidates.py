"""Turns a job into a problem. The measures and restrictions are applied here, once, for every later part."""

import math

from msgspec.structs import replace

from lambdaplane.controller.job import Job
from lambdaplane.controller.optimiser.booking import Booking
from lambdaplane.controller.optimiser.budget import Deadline, listing_seconds, seconds_to_list
from lambdaplane.controller.optimiser.catalogue import Catalogue
from lambdaplane.controller.optimiser.places import Candidate, bit
from lambdaplane.controller.optimiser.problem import CostWeights, Freedom, Problem
from lambdaplane.network.reliability import needs_backup, sharing_limit
from lambdaplane.scenarios.schema import Consolidation, Move

_WIDEST_RATIO = 1e6
_FREEDOM: dict[Move, Freedom] = {
    "everything": Freedom.BOTH_ROUTES,
    "keep-working-path": Freedom.WORKING_SLOT,
    "keep-working": Freedom.BACKUP_ROUTE,
    "wavelengths": Freedom.NOTHING,
}


def problem_of(job: Job, deadline: Deadline) -> Problem:
    """List each lightpath's candidates. Where time is too short for that, it keeps its routes."""
    problem, measure = frozen_problem(job), job.settings.measures[1]
    free = free_lightpaths(job, problem)
    freedom = _FREEDOM[measure] if job.settings.routes == "any" else Freedom.NOTHING
    candidates, listed = list(problem.candidates), set()
    for number in _worth_listing(job, problem, free, deadline):
        if deadline.passed():
            break
        listed.add(number)
        candidates[number] = problem.catalogue.candidates(
            job.state.lightpaths[number], problem.present[number].pair, measure
        )
    fixed = sorted(set(range(len(candidates))).difference(free))
    background = Booking(problem, ((number, problem.present[number]) for number in fixed))
    for number in free:
        present = problem.present[number]
        if number not in listed:
            candidates[number] = (present.pair.anywhere(),)
        if measure == "keep-working":
            kept = bit(present.working)
            candidates[number] = tuple(Candidate(pair, kept, at) for pair, _, at in candidates[number])
        if fixed:
            candidates[number] = tuple(background.narrowed(number, candidates[number]))
    unlisted = frozenset(free if freedom else ())
    return replace(
        problem,
        candidates=tuple(candidates),
        freedom=tuple(freedom if n in unlisted else Freedom.NOTHING for n in range(len(candidates))),
        unlisted=unlisted or frozenset(free) - listed,
    )


def frozen_problem(job: Job) -> Problem:
    """The problem in which nothing may move."""
    settings, lightpaths = job.settings, job.state.lightpaths
    catalogue = Catalogue.of(job.state, job.provisioning, job.failed_links)
    settings.check_push_pull(job.state.noise, job.state.coupling)
    present = tuple(map(catalogue.place, lightpaths))
    limit = math.inf if settings.move_limit is None else settings.move_limit
    return Problem(
        state=job.state,
        catalogue=catalogue,
        present=present,
        candidates=tuple([(place.only(),) for place in present]),
        freedom=(Freedom.NOTHING,) * len(present),
        unlisted=frozenset(),
        weights=CostWeights(*(weight / cost_unit(settings) for weight in _weights(settings))),
        sharing_limit=sharing_limit(job.state.sharing_threshold),
        max_moves=min(len(present), len(present) if settings.max_moves is None else settings.max_moves),
        steps_left=tuple([limit - job.moves.get(lightpath.id, 0) for lightpath in lightpaths]),
        push_pull=settings.push_pull,
    )


def cost_unit(settings: Consolidation) -> float:
    """What a problem's costs are counted in, so that the solvers' tolerances suit weights of any size."""
    greatest = max(_weights(settings))
    return (
        max(settings.capacity_cost, greatest / _WIDEST_RATIO) if settings.capacity_cost else greatest or 1.0
    )


def _weights(settings: Consolidation) -> tuple[float, ...]:
    return (
        settings.capacity_cost,
        settings.packing_cost,
        settings.congestion_cost,
        settings.wavelength_cost,
        settings.reliability_cost,
        settings.change_cost,
    )


def free_lightpaths(job: Job, problem: Problem) -> list[int]:
    """The lightpaths that may move."""
    held = job.held.union(job.settings.pinned)
    recent = job.recent if job.settings.measures[0] == "recent" else None
    free = []
    for number, lightpath in enumerate(job.state.lightpaths):
        pair = problem.present[number].pair
        if not lightpath.working or (not lightpath.backup and needs_backup(lightpath, pair.working.risk)):
            continue  # Its ingress is repairing it.
        if not (
            lightpath.id in held
            or (recent is not None and lightpath.id not in recent)
            or (pair.working.risks | pair.backup.risks) & problem.catalogue.failed  # Link n is risk n.
            or problem.steps_left[number] < 1
            or problem.max_moves < 1
        ):
            free.append(number)
    return free


def _worth_listing(job: Job, problem: Problem, free: list[int], deadline: Deadline) -> list[int]:
    """Whose candidates to list: all if time allows, else the most wasteful, or none if routes are found."""
    if job.settings.measures[1] == "wavelengths" or deadline.endless:
        return free
    seconds = {number: seconds_to_list(problem.present[number].pair, job.provisioning) for number in free}
    left = listing_seconds(job.settings)
    if sum(seconds.values()) <= left:
        return free
    if job.settings.routes == "any":
        return []

    def waste(number: int) -> float:
        least = problem.catalogue.least_exclusive(job.state.lightpaths[number])
        return (problem.present[number].pair.channels - least) / seconds[number]

    return [
        number for number in sorted(free, key=waste, reverse=True) if (left := left - seconds[number]) >= 0
    ]
