"""Flexible grids, groups, node-disjoint legs and 1+1, on listed routes and on any."""

from collections import Counter
from functools import cache
from itertools import product
from random import Random

import pytest
from msgspec.structs import replace

from lambdaplane.controller.consolidate import Solve, consolidate
from lambdaplane.network.state import Leg, Lightpath
from lambdaplane.verifier.replay import check_plan
from lambdaplane.verifier.rules import violations
from tests.controller.optimiser.brute_force import cost_of, job_for
from tests.controller.planner.execution import execute
from tests.network.cases import leg, lightpath, network, ranked_paths
from tests.network.mixed import mixed_state

OBJECTIVES = [{"change_cost": 0}, {}, {"packing_cost": 0.7, "congestion_cost": 2}, {"wavelength_cost": 2}]
EVERY_ROUTE = 30


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


def every_place(state, demand):
    """On every path, in the narrowest blocks that the verifier accepts."""

    def narrowest(path):
        fits = product(range(1, state.wavelengths + 1), [each.name for each in state.modulations])
        for width, modulation in fits if state.grid == "flexible" else [(1, None)]:
            alone = replace(demand, protection="none", working=Leg(path, 0, width, modulation), backup=None)
            if not violations(state.with_lightpaths([alone])):
                return [replace(alone.working, wavelength=n) for n in range(state.wavelengths - width + 1)]
        return []

    legs = [
        each for path in ranked_paths(state.links, demand.source, demand.target) for each in narrowest(path)
    ]
    places = (Lightpath.serving(demand, *pair) for pair in product(legs, [None, *legs]))
    return [place for place in places if not violations(state.with_lightpaths([place]))]


@cache
def tiny(seed):
    """Two or three lightpaths, most of them shared, and every settled state that they can be in."""
    state = mixed_state(seed, demands=12, nodes=4, chords=1, groups=1, slots=5 + (seed % 4 == 0))
    shared_first = sorted(state.lightpaths, key=lambda each: each.protection != "shared")
    kept = [*shared_first[:2], *(each for each in shared_first[2:] if each.protection == "1+1")]
    state, states = state.with_lightpaths(kept[: 2 + (state.grid == "fixed")]), [state.with_lightpaths(())]
    for demand in state.lightpaths:
        places = every_place(state, demand)
        grown = (each.with_lightpaths([*each.lightpaths, place]) for each in states for place in places)
        states = [each for each in grown if not violations(each)]
    return state, states


def checked(job):
    plan = consolidate(job)
    assert check_plan(plan) == []
    assert execute(plan, Random(0)) == plan.after
    assert plan.objective.after == pytest.approx(cost_of(job, plan.after), abs=1e-5)
    assert plan.objective.after <= plan.objective.before
    return plan


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_the_optimum_equals_brute_force(seed):
    state, states = tiny(seed)
    least = min(each.capacity().total for each in states)
    for weights in OBJECTIVES:
        best = min(cost_of(job_for(state, **weights), each) for each in states)
        for solver in ("auto", "milp"):
            plan = checked(job_for(state, routes=EVERY_ROUTE, solver=solver, **weights))
            assert plan.objective.target == pytest.approx(best, abs=1e-5)
            assert plan.objective.lower_bound == pytest.approx(best, abs=1e-3)
            assert (plan.lower_bound, plan.bound_routes) == (least, "candidates")


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_routes_that_are_found_reach_the_optimum_over_all_paths(seed):
    state, states = tiny(seed)
    job = job_for(state, routes=1, find="any", change_cost=0)
    plan = checked(job)
    assert plan.lower_bound <= plan.target_capacity == min(each.capacity().total for each in states)
    assert plan.bound_routes == "any"


def test_these_cases_have_what_they_are_meant_to_test():
    cases = [tiny(seed) for seed in range(4)]
    assert any(state.grid == "flexible" and any(map(shares_in_part, states)) for state, states in cases)
    ungrouped = [replace(s, links=tuple(replace(link, risks=()) for link in s.links)) for s, _ in cases]
    assert any(
        len(every_place(free, each)) > len(every_place(state, each))
        for free, (state, _) in zip(ungrouped, cases, strict=True)
        for each in state.lightpaths
    )


def shares_in_part(state):
    one, other, *_ = [each.backup for each in state.lightpaths if each.backup] + [None, None]
    common = other and set(one.channels(state.bidirectional)) & set(other.channels(state.bidirectional))
    return bool(common) and one.slots != other.slots


@pytest.mark.parametrize("find", ["candidates", "any"])
@pytest.mark.parametrize("seed", seeds(3, 80))
def test_full_networks(seed, find):
    """The band spans two words in half of these."""
    state = mixed_state(seed, demands=22, nodes=7, chords=6, slots=(14, 70)[seed % 2])
    for keep in ("protection", "nothing"):
        plan = checked(job_for(state, find=find, keep=keep, effort=0.05, packing_cost=seed % 3 / 2))
        assert plan.steps
    names = [each.id for each in state.lightpaths]
    job = job_for(state, find=find, effort=0.05, max_moves=4, move_limit=2, pinned=(names[0],))
    steps = Counter(step.lightpath for step in checked(job).steps)
    assert len(steps) <= 4 and max(steps.values(), default=0) <= 2 and names[0] not in steps
    before = dict(zip(names, state.lightpaths, strict=True))
    for step in checked(job_for(state, find=find, effort=0.05, move="keep-working")).steps:
        assert step.working == before[step.lightpath].working
    for step in checked(job_for(state, find=find, effort=0.05, move="keep-working-path")).steps:
        assert step.working.path == before[step.lightpath].working.path


def one_block(first, slots, width=3):
    block = Lightpath("x", "A", "B", "none", working=Leg(("A", "B"), first, width, "16QAM"), gbps=100.0)
    return replace(network("AB", block, wavelengths=slots), grid="flexible")


def test_a_short_shift_stops_on_the_way():
    plan = checked(job_for(one_block(1, slots=7), packing_cost=1))
    assert [(step.working.wavelength, step.parking) for step in plan.steps] == [(4, True), (0, False)]


def test_a_short_shift_with_nowhere_to_stop_is_not_made():
    assert checked(job_for(one_block(1, slots=6), packing_cost=1)).steps == ()


def test_a_block_that_is_wider_than_need_be_is_narrowed():
    assert checked(job_for(one_block(0, slots=8, width=5))).after.lightpaths[0].working.width == 3


def test_a_lit_backup_stays_while_its_working_leg_moves():
    state = network("AB AC CB AD DB", lightpath("x", leg("ACB"), leg("ADB"), "1+1"), wavelengths=1)
    assert [(step.working, step.backup) for step in checked(job_for(state)).steps] == [
        (leg("AB"), leg("ADB"))
    ]


@pytest.mark.parametrize("seed", seeds(4, 30))
def test_a_target_from_elsewhere_is_reached_though_it_costs_more(seed):
    state = mixed_state(seed, demands=8, nodes=7, chords=6, slots=30)
    better = consolidate(job_for(state, effort=0.05)).after
    plan = Solve(job_for(better, routes=1, keep="nothing")).plan_to(state)
    assert check_plan(plan) == []
    assert plan.after == state != better
