"""Bands, lanes and slots set aside, against every state that the verifier allows."""

from functools import cache
from itertools import product
from random import Random

import pytest
from msgspec.structs import replace

from lambdaplane import Allocation, Demand, Leg, Lightpath, State
from lambdaplane.controller.consolidate import consolidate, full_model
from lambdaplane.errors import InputError
from lambdaplane.network.optics import Modulation
from lambdaplane.network.ranges import Range, on_lanes
from lambdaplane.verifier.replay import check_plan
from lambdaplane.verifier.rules import violations
from tests.controller.optimiser.brute_force import job_for
from tests.network.cases import random_links, route_pairs

MODULATIONS = (Modulation("far", 4, reach=900), Modulation("near", 8, reach=250))


def network(random, bands, lanes, nodes, chords, grid="flexible"):
    """L reaches less far than C, or further. Some links lack a band or a lane."""
    c, other = bands
    ranges = on_lanes([Range("C", 0, 0, c), Range("L", 0, 0, other, 186.3, random.choice([0.6, 2.0]))], lanes)
    lacks = [{}, {}, {}, {"bands": ("C",)}, {"lanes": 1}]
    return State(
        grid=grid,
        guard=0,
        modulations=MODULATIONS,
        wavelengths=(c + other) * lanes,
        ranges=ranges,
        reserved=(random.randrange(c + other),),
        bidirectional=True,
        sharing_threshold=0.5,
        links=tuple(replace(it, **random.choice(lacks)) for it in random_links(random, nodes, chords)),
        lightpaths=(),
    )


def places(state, demand):
    """Every place on any routes, with any modulation, that the verifier allows a demand alone."""

    def legs(path):
        forms = [(2, "far"), (1, "near")] if demand.gbps else [()]
        return [Leg(path, first, *form) for first in range(state.wavelengths) for form in forms]

    every = [
        Lightpath.serving(demand, *both)
        for working, backup in route_pairs(state, demand)
        for both in product(legs(working), legs(backup) if backup else [None])
    ]
    return [it for it in every if not violations(state.with_lightpaths([it]))]


@cache
def tiny(seed):
    """A state of three lightpaths in random places, and the least capacity that they can have."""
    random = Random(seed)
    flexible = seed % 4 > 0
    state = network(
        random, (3, 2) if flexible else (1, 1), 2 - flexible, 4, 1, ["fixed", "flexible"][flexible]
    )
    options = []
    while len(options) < 3:
        protection = "none" if options and flexible else "shared"
        demand = Demand(
            f"d{len(options)}", *random.sample("ABCD", 2), protection, gbps=100 if flexible else None
        )
        allowed = places(state, demand)
        tried = (
            state.with_lightpaths([*state.lightpaths, it]) for it in random.sample(allowed, len(allowed))
        )
        if grown := next((it for it in tried if not violations(it)), None):
            state, options = grown, [*options, allowed]
        elif random.random() < 0.1:
            return tiny(seed + 1000)

    def least(chosen, best):
        partial = state.with_lightpaths(chosen)
        if (capacity := partial.capacity().total) + 3 - len(chosen) >= best or violations(partial):
            return best
        for place in options[len(chosen)] if len(chosen) < 3 else ():
            best = least([*chosen, place], best)
        return best if len(chosen) < 3 else capacity

    return state, least([], state.capacity().total)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 40))]
)
def test_the_optimum_is_that_of_brute_force(seed):
    state, least = tiny(seed)
    for solver in ("auto", "milp"):
        plan = consolidate(job_for(state, routes=9, solver=solver, keep="nothing", change_cost=0.01))
        assert check_plan(plan) == []
        assert plan.target_capacity == plan.lower_bound == least
    plan = consolidate(job_for(state, routes=1, find="any", keep="nothing", change_cost=0.01))
    assert check_plan(plan) == [] and plan.lower_bound <= least <= plan.target_capacity


def loaded(seed, bands, lanes, demands):
    random = Random(seed)
    allocation = Allocation(network(random, bands, lanes, 7, 4))
    for number in range(demands):
        ends, protection = random.sample("ABCDEFG", 2), random.choice(["none", "shared", "1+1"])
        found = allocation.places(Demand(f"d{number}", *ends, protection, gbps=random.choice([100, 300])))
        if some := [place for place, _ in zip(found, range(150), strict=False)]:
            allocation.move(random.choice(some))
    return allocation.state


@pytest.mark.parametrize("seed", range(4))
def test_found_routes_keep_to_the_ranges(seed):
    state = loaded(seed, (17, 22), 2, 25)
    assert violations(state) == []
    for move in ("everything", "keep-working", "wavelengths"):
        plan = consolidate(job_for(state, 1, find="any", move=move, effort=0.05, packing_cost=0.5))
        assert check_plan(plan) == [] and plan.objective.after < plan.objective.before


def test_many_cores_are_solved_without_the_full_model():
    state = loaded(1, (700, 900), 7, 12)
    plan = consolidate(job_for(state, effort=0.05))
    assert check_plan(plan) == [] and plan.figures.capacity_after < plan.figures.capacity_before
    with pytest.raises(InputError, match="--export-model: with 14 ranges"):
        full_model(job_for(state))
