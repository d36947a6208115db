"""Turns a job into a problem. The measures and restrictions are applied here, once, for every later part."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

from msgspec.structs import replace

from lambdaplane.controller.job import Job
from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.occupancy import Occupancy
from lambdaplane.controller.optimiser.problem import ABSENT, Choice, Pair, Place, Problem, Weights, bit
from lambdaplane.network.channels import Claim
from lambdaplane.network.paths import Metric
from lambdaplane.network.reliability import (
    needs_backup,
    protected_unavailability,
    sharing_limit,
    unavailability_of,
)
from lambdaplane.network.routes import Route, Router, adequate
from lambdaplane.network.state import Lightpath
from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios.schema import Consolidation

#: Keeps the surplus of a route that never fails finite.
_LEAST_UNAVAILABILITY = 1e-18
_WIDEST_RATIO = 1e6


def problem_of(job: Job, deadline: Deadline) -> Problem:
    """List every lightpath's choices; raises OutOfTimeError if that outlasts the deadline."""
    lister = _Lister(job)
    problem = frozen_problem(job)
    choices = list(problem.choices)
    free = [n for n, place in enumerate(problem.present) if lister.may_move(problem, n, place)]
    fixed = set(range(len(choices))).difference(free)
    background = Occupancy(problem, ((number, problem.present[number]) for number in sorted(fixed)))
    for number in free:
        deadline.check()
        listed = tuple(lister.choices(number, problem.present[number]))
        choices[number] = tuple(background.narrowed(listed)) if fixed else listed
    return replace(problem, choices=tuple(choices))


def frozen_problem(job: Job) -> Problem:
    """The problem in which nothing may move."""
    lister, settings, lightpaths = _Lister(job), job.settings, job.state.lightpaths
    present = tuple(lister.place(number) for number in range(len(lightpaths)))
    limit = math.inf if settings.move_limit is None else settings.move_limit
    return Problem(
        state=job.state,
        present=present,
        choices=tuple((place.only(),) for place in present),
        weights=Weights(*(weight / cost_unit(settings) for weight in _weights(settings))),
        sharing_limit=sharing_limit(job.state.sharing_threshold),
        max_moves=min(len(present), len(present) if settings.max_moves is None else settings.max_moves),
        steps_left=tuple(limit - job.moves.get(lightpath.id, 0) for lightpath in lightpaths),
    )


def cost_unit(settings: Consolidation) -> float:
    """What a problem's costs are counted in, so that the solvers' tolerances suit weights of any size."""
    greatest = max(_weights(settings))
    return (
        max(settings.capacity_cost, greatest / _WIDEST_RATIO) if settings.capacity_cost else greatest or 1.0
    )


def _weights(settings: Consolidation) -> tuple[float, float, float, float]:
    return settings.capacity_cost, settings.wavelength_cost, settings.reliability_cost, settings.change_cost


@lru_cache(maxsize=2)  # The solves of one run share their candidates.
def _router(links: tuple[Link, ...], routes: int, backup_routes: int, metric: Metric) -> Router:
    return Router(Topology.from_links(links), routes, backup_routes, metric)


class _Lister:
    def __init__(self, job: Job) -> None:
        provisioning = job.provisioning
        self._job = job
        self._router = _router(
            job.state.links, provisioning.routes, provisioning.backup_routes, provisioning.metric
        )
        self._failed = sum(1 << link for link in job.failed_links)
        self._threshold = job.state.sharing_threshold
        self._scope, self._move = job.settings.measures
        self._held = job.held.union(job.settings.pinned)

    def place(self, number: int) -> Place:
        lightpath = self._job.state.lightpaths[number]
        legs = lightpath.working, lightpath.backup
        working, backup = (self._router.named_route(leg.path) if leg else None for leg in legs)
        return Place(
            self._pair(number, working, backup), *(leg.wavelength if leg else ABSENT for leg in legs)
        )

    def may_move(self, problem: Problem, number: int, place: Place) -> bool:
        lightpath, recent = self._job.state.lightpaths[number], self._job.recent
        working, backup = place.pair.working, place.pair.backup
        if not working or (not backup and needs_backup(lightpath, working.risk)):
            return False  # Its ingress is repairing it.
        return not (
            lightpath.id in self._held
            or (self._scope == "recent" and recent is not None and lightpath.id not in recent)
            or (working.mask | (backup.mask if backup else 0)) & self._failed
            or problem.steps_left[number] < 1
            or problem.max_moves < 1
        )

    def choices(self, number: int, present: Place) -> Iterator[Choice]:
        every = (1 << self._job.state.wavelengths) - 1
        allowed = bit(present.working) if self._move == "keep-working" else every
        for working, backups in self._routes(self._job.state.lightpaths[number], present.pair).items():
            for backup in backups:
                yield Choice(self._pair(number, working, backup), allowed, every if backup else 0)

    def _routes(self, lightpath: Lightpath, present: Pair) -> dict[Route, list[Route | None]]:
        """The backup routes of each working route, with None for doing without."""
        working = present.working
        assert working
        if self._move == "wavelengths":
            return {working: [present.backup]}
        routes: dict[Route, list[Route | None]] = {}
        for option in self._router.options(lightpath, self._threshold, self._failed):
            if self._move == "everything" or option.working == working:
                routes[option.working] = [*option.backups] or [None]
        if working not in routes and needs_backup(lightpath, working.risk):
            backups = self._router.backups(working, self._failed)
            routes[working] = [*adequate(lightpath, working, backups, self._threshold)]
        if present.backup not in routes.setdefault(working, [None]):
            routes[working].append(present.backup)
        return routes

    def _pair(self, number: int, working: Route | None, backup: Route | None) -> Pair:
        lightpath = self._job.state.lightpaths[number]
        if not working:
            return Pair(None, None, (), (), Claim(number, 0, 0.0, dedicated=False))
        claim = Claim(number, working.mask, working.risk, lightpath.protection == "dedicated")
        surplus = self._surplus(lightpath, working, backup)
        return Pair(working, backup, self._fibres(working), self._fibres(backup), claim, surplus)

    def _fibres(self, route: Route | None) -> tuple[int, ...]:
        if not route:
            return ()
        one_way = not self._job.state.bidirectional
        hops = zip(route.links, pairwise(route.nodes), strict=True)
        return tuple([2 * link + (one_way and a > b) for link, (a, b) in hops])

    def _surplus(self, lightpath: Lightpath, working: Route, backup: Route | None) -> float:
        if not lightpath.max_unavailability or lightpath.protection == "none":
            return 0.0
        achieved = unavailability_of(working.risk)
        if backup:
            hops = len(backup.links)
            achieved = protected_unavailability(lightpath, working.risk, backup.risk, hops, self._threshold)
        return max(0.0, math.log10(lightpath.max_unavailability / max(achieved, _LEAST_UNAVAILABILITY)))
