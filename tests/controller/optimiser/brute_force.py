"""Every settled state of a tiny job, and the objective from its definition."""

from collections import Counter
from math import log10

from msgspec.structs import replace

from lambdaplane.controller.job import Job
from lambdaplane.scenarios.schema import Consolidation, Provisioning
from lambdaplane.verifier.replay import changes_between
from lambdaplane.verifier.rules import violations
from tests.network.cases import placements, route_pairs, unavailability


def job_for(state, routes=3, seed=1, find="candidates", **settings):
    """A job whose time limit is far away, so that a busy machine changes nothing."""
    settings = Consolidation(**{"time_limit": 600, "routes": find, **settings})
    return Job(state, Provisioning(routes=routes, backup_routes=routes), settings, seed)


def paths_of(lightpath):
    return lightpath.working.path, lightpath.backup and lightpath.backup.path


def allowed_places(job, lightpath):
    if lightpath.id in job.settings.pinned:
        return [lightpath]
    counts = job.provisioning.routes, job.provisioning.backup_routes
    pairs = route_pairs(job.state, lightpath, *counts, also=lightpath.working.path)
    places = placements(job.state, lightpath, dict.fromkeys([*pairs, paths_of(lightpath)]))
    fixed = {
        "everything": lambda each: None,
        "keep-working-path": lambda each: each.working.path,
        "keep-working": lambda each: each.working,
        "wavelengths": paths_of,
    }[job.settings.move]
    return [place for place in places if fixed(place) == fixed(lightpath)]


def settled_states(job):
    states = [job.state.with_lightpaths(())]
    for lightpath in job.state.lightpaths:
        places = allowed_places(job, lightpath)
        grown = (
            replace(state, lightpaths=(*state.lightpaths, place)) for state in states for place in places
        )
        states = [state for state in grown if not violations(state)]
    most = len(job.state.lightpaths) if job.settings.max_moves is None else job.settings.max_moves
    return [state for state in states if len(set(state.lightpaths) - set(job.state.lightpaths)) <= most]


def cost_of(job, state):
    settings = job.settings
    legs = [leg for each in state.lightpaths for leg in (each.working, each.backup) if leg]
    channels = {channel for leg in legs for channel in leg.channels(state.bidirectional)}
    loads = Counter((a, b) for a, b, _ in channels).values()
    surplus = sum(
        log10(each.max_unavailability / unavailability(state, each, *paths_of(each)))
        for each in (state.lightpaths if settings.reliability_cost else ())
        if each.max_unavailability and each.protection != "none"
    )
    return (
        settings.capacity_cost * state.capacity().total
        + settings.packing_cost * sum(slot / state.wavelengths for _, _, slot in channels)
        + settings.congestion_cost * sum((n / state.wavelengths) ** 2 for load in loads for n in range(load))
        + settings.wavelength_cost * len({slot for _, _, slot in channels})
        + settings.reliability_cost * surplus
        + settings.change_cost * changes_between(job.state, state).total
    )
