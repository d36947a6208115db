"""Which lightpaths a drain moves, and why the others cannot leave."""

from collections.abc import Collection

from msgspec.structs import replace

from lambdaplane.algorithms.candidates import Candidates, candidates_of
from lambdaplane.algorithms.room import MORE_ROUTES
from lambdaplane.algorithms.vacating import vacate
from lambdaplane.controller.job import Job
from lambdaplane.controller.targets import settings_of
from lambdaplane.network.sites import Site, links_of
from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.messages import Hindrance

_NO_CANDIDATE = {
    "no-route": "there is no other route",
    "no-disjoint-route": "no other pair of routes would keep it protected",
    "out-of-reach": "no modulation reaches along any other route",
    "too-unreliable": "no other route meets its max_unavailability",
}


def moves_off(job: Job, site: Site) -> list[Lightpath]:
    """The moves that empty a site. Of the settings that limit a plan, only pins and `move_limit` apply."""
    settings = settings_of(replace(job, settings=job.unrestricted().settings), lambda _name, _number: None)
    movable = frozenset(it.id for it in job.state.lightpaths if not _cannot_move(job, it))
    leaving = [it.id for it in _crossing(job, site) if not _cannot_leave(job, site, it)]
    return vacate(job.state, replace(settings, movable=movable), leaving)


def left_on(job: Job, site: Site, refused: Collection[str] = ()) -> tuple[Hindrance, ...]:
    """Those that are still on a site after its drain, and why. The `refused` had a step that failed."""
    stuck = []
    for it in _crossing(job, site):
        otherwise = "its step failed" if it.id in refused else "no room was found on any other route"
        stuck.append(Hindrance(it.id, _cannot_leave(job, site, it) or otherwise))
    return tuple(stuck)


def _crossing(job: Job, site: Site) -> list[Lightpath]:
    """Those with a leg on the site. One whose ingress has yet to recover its legs may have."""
    router = _candidates(job).router
    links = links_of([site], router.topology)
    return [
        it
        for it in job.state.lightpaths
        if not it.working
        or any(leg and router.named_route(leg.path).mask & links for leg in (it.working, it.backup))
    ]


def _cannot_move(job: Job, lightpath: Lightpath) -> str | None:
    limit = job.settings.move_limit
    if limit is not None and job.moves.get(lightpath.id, 0) >= limit:
        return "it has reached consolidation.move_limit"
    return job.why_held(lightpath.id)


def _cannot_leave(job: Job, site: Site, lightpath: Lightpath) -> str | None:
    """Why no amount of free spectrum would let a lightpath leave."""
    if site.node in (lightpath.source, lightpath.target):
        return "it starts or ends there"
    if reason := _cannot_move(job, lightpath):
        return reason
    candidates, avoided = _candidates(job), sum(1 << it for it in job.failed_links)
    if any(True for _ in candidates.options(lightpath, avoided)):
        return None
    return _NO_CANDIDATE[candidates.router.obstacle(lightpath, avoided).reason]


def _candidates(job: Job) -> Candidates:
    rule = job.provisioning
    return candidates_of(job.state, rule.routes * MORE_ROUTES, rule.backup_routes, rule.metric)
