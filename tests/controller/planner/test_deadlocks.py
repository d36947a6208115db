"""Cycles of lightpaths that wait for each other, with and without room to break them."""

from random import Random

import pytest

from lambdaplane.controller.consolidate import consolidate
from lambdaplane.network.plan import Plan, Step
from lambdaplane.verifier.replay import check_plan
from tests.controller.optimiser.brute_force import cost_of, job_for, settled_states
from tests.controller.planner.execution import execute
from tests.network.cases import leg, lightpath, network, random_state

# Each holds the only channel that the other could move to.
CROSSED = lightpath("x", leg("ACB")), lightpath("y", leg("ABC"))
SWAP = network("AB BC AC", *CROSSED, wavelengths=1)
# The same, but what stands in x's way is y's backup.
BACKUP_SWAP = network(
    "AB BC AC AD DC", lightpath("x", leg("ADCB")), lightpath("y", leg("AC"), leg("ABC")), wavelengths=1
)


def plan_for(state, **settings):
    plan = consolidate(job_for(state, **settings))
    assert check_plan(plan) == []
    assert execute(plan, Random(0)) == plan.after
    return plan


@pytest.mark.parametrize("keep", ["protection", "traffic"])
def test_with_no_hitless_order_nothing_moves(keep):
    plan = plan_for(SWAP, keep=keep)
    assert (plan.steps, plan.after) == ((), SWAP)
    assert (plan.target_capacity, plan.lower_bound, plan.gap, plan.status) == (2, 2, 0.5, "feasible")


def test_keep_nothing_interrupts_one_lightpath():
    plan = plan_for(SWAP, keep="nothing")
    assert (plan.figures.capacity_after, plan.figures.interruptions, plan.status) == (2, 1, "optimal")
    assert [step.batch for step in plan.steps] == [0, 1, 2]


def test_going_dark_counts_against_the_move_limit():
    assert plan_for(SWAP, keep="nothing", move_limit=1).steps == ()


def test_keep_protection_never_drops_a_backup():
    plan = plan_for(BACKUP_SWAP)
    assert (plan.steps, plan.target_capacity) == ((), 4)


@pytest.mark.parametrize("keep", ["traffic", "nothing"])
def test_a_backup_is_dropped_before_traffic_is(keep):
    plan = plan_for(BACKUP_SWAP, keep=keep)
    assert plan.steps == (
        Step(0, "y", leg("AC"), None, parking=True),
        Step(1, "x", leg("AB"), None),
        Step(2, "y", leg("AC"), leg("ADC")),
    )
    assert (plan.figures.unprotected_batches, plan.figures.interruptions) == (2, 0)


def test_a_spare_route_is_used_for_parking():
    plan = plan_for(network("AB BC AC AD DE EB", *CROSSED, wavelengths=1), keep="nothing")
    assert plan.steps == (
        Step(0, "x", leg("ADEB"), None, parking=True),
        Step(1, "y", leg("AC"), None),
        Step(2, "x", leg("AB"), None),
    ) or plan.steps[0] == Step(0, "y", leg("ADEBC"), None, parking=True)
    assert (plan.figures.capacity_after, plan.figures.interruptions) == (2, 0)


def test_what_can_be_gained_beside_a_deadlock_is():
    plan = plan_for(network("AB BC AC CD DE CE", *CROSSED, lightpath("z", leg("CDE")), wavelengths=1))
    assert plan.steps == (Step(0, "z", leg("CE"), None),)
    assert (plan.figures.capacity_after, plan.target_capacity) == (5, 3)


def reachable(job):
    """Every settled state that single steps lead to, as judged by `check_plan`."""

    def one_step(before, after):
        changed = set(after.lightpaths) - set(before.lightpaths)
        steps = tuple(Step(0, each.id, each.working, each.backup) for each in changed)
        claims = {"target_capacity": 0, "lower_bound": 0, "status": "feasible"}
        plan = Plan(keep="protection", before=before, after=after, steps=steps, **claims)
        return len(steps) == 1 and not check_plan(plan)

    found, others = [job.state], settled_states(job)
    for state in found:
        found += (new := [other for other in others if one_step(state, other)])
        others = [other for other in others if other not in new]
    return found


@pytest.mark.parametrize(
    "seed", [*range(15), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(15, 150))]
)
def test_a_tiny_plan_ends_in_the_best_state_within_reach(seed):
    state = random_state(seed, chords=3, wavelengths=1, demands=4, classes=("none", "none", "shared"))
    job = job_for(state)
    best = min(cost_of(job, each) for each in reachable(job))
    assert cost_of(job, plan_for(state).after) == pytest.approx(best)
