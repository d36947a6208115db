"""Plans for nearly full networks, run in random orders."""

from collections import Counter
from functools import cache
from random import Random

import pytest
from msgspec.structs import replace

from lambdaplane.controller.consolidate import consolidate
from lambdaplane.verifier.replay import check_plan
from tests.controller.optimiser.brute_force import cost_of, job_for
from tests.controller.planner.execution import execute
from tests.network.cases import edges, random_state

SEEDS = [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 80))]


@cache
def full(seed):
    """Demands are offered until most are refused."""
    return random_state(seed, nodes=6, chords=3, wavelengths=2 + seed % 3, demands=14)


def safe_plan(job):
    plan = consolidate(job)
    assert check_plan(plan) == []
    for order in range(2):
        assert execute(plan, Random(order)) == plan.after
    assert cost_of(job, plan.after) <= cost_of(job, plan.before) + 1e-9
    return plan


def moves_of(plan):
    before = {lightpath.id: lightpath for lightpath in plan.before.lightpaths}
    return [(before[step.lightpath], step) for step in plan.steps]


@pytest.mark.parametrize("seed", SEEDS)
def test_each_keep_level(seed):
    protection, traffic, nothing = (
        safe_plan(job_for(full(seed), keep=keep, effort=0.05, change_cost=0.05 * (seed % 2)))
        for keep in ("protection", "traffic", "nothing")
    )
    assert protection.figures.unprotected_batches == protection.figures.interruptions == 0
    assert traffic.figures.interruptions == 0
    assert nothing.after.capacity().total == nothing.target_capacity
    assert nothing.figures.interruptions == sum(step.working is None for step in nothing.steps)


def test_these_networks_need_every_remedy():
    plans = [
        consolidate(job_for(full(seed), keep="nothing", effort=0.05, change_cost=0)) for seed in range(12)
    ]
    assert any(plan.figures.interruptions for plan in plans)
    assert any(plan.figures.unprotected_batches and not plan.figures.interruptions for plan in plans)
    hitless = (consolidate(job_for(full(seed), effort=0.05, change_cost=0)) for seed in range(80))
    assert any(plan.figures.parking_moves for plan in hitless)
    assert sum(plan.figures.batches for plan in plans) < 0.7 * sum(len(plan.steps) for plan in plans)


@pytest.mark.parametrize("keep", ["protection", "nothing"])
@pytest.mark.parametrize("seed", SEEDS)
def test_every_step_obeys_the_measures(seed, keep):
    def moves(move):
        return moves_of(safe_plan(job_for(full(seed), move=move, keep=keep, effort=0.02, change_cost=0)))

    for old, step in moves("keep-working"):
        assert step.working == old.working
    for old, step in moves("keep-working-path"):
        assert step.working is None or step.working.path == old.working.path
    for old, step in moves("wavelengths"):
        assert step.working is None or step.working.path == old.working.path
        assert step.backup is None or step.backup.path == old.backup.path


@pytest.mark.parametrize("keep", ["protection", "nothing"])
@pytest.mark.parametrize("seed", SEEDS)
def test_every_step_obeys_the_restrictions(seed, keep):
    state = full(seed)
    ids = [lightpath.id for lightpath in state.lightpaths]

    def steps(job):
        return Counter(step.lightpath for step in safe_plan(job).steps)

    def job(**settings):
        return job_for(state, keep=keep, effort=0.02, change_cost=0, **settings)

    assert not steps(replace(job(pinned=(ids[0],)), held=frozenset(ids[1:2]))).keys() & ids[:2]
    assert steps(replace(job(scope="recent"), recent=frozenset(ids[3:]))).keys() <= set(ids[3:])
    assert len(steps(job(max_moves=3))) <= 3
    taken = {name: number % 3 for number, name in enumerate(ids)}
    assert all(taken[name] + n <= 2 for name, n in steps(replace(job(move_limit=2), moves=taken)).items())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_failed_link_is_left_alone(seed):
    state = full(seed)
    failed = frozenset((state.links[0].a, state.links[0].b))
    state = replace(state, wavelengths=state.wavelengths + 1)
    for old, step in moves_of(safe_plan(replace(job_for(state, effort=0.02), failed_links=frozenset([0])))):
        for leg in filter(None, (old.working, old.backup, step.working, step.backup)):
            assert failed not in edges(leg.path)
