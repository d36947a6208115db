"""Both solvers against every settled state of tiny networks, in which rules 5 and 6 often bind."""

import math
from functools import cache
from random import Random
from types import SimpleNamespace

import pulp
import pytest
from msgspec.structs import replace

from lambdaplane.controller.consolidate import consolidate
from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.solvers import solve_integer
from lambdaplane.verifier.replay import check_plan
from testbed.mosquitto import program
from tests.controller.optimiser.brute_force import cost_of, job_for, settled_states
from tests.network.cases import random_state

OBJECTIVES = {
    "default": {},
    "capacity": {"change_cost": 0},
    "wavelengths": {"wavelength_cost": 3},
    "wavelengths alone": {"capacity_cost": 0, "wavelength_cost": 1, "change_cost": 0},
    "reliability": {"reliability_cost": 4},
    "dear changes": {"change_cost": 0.8},
    "everything": {"capacity_cost": 0.5, "wavelength_cost": 1, "reliability_cost": 1, "change_cost": 0.2},
}
RESTRICTIONS = [
    {"move": "keep-working-path"},
    {"move": "keep-working"},
    {"move": "wavelengths"},
    {"max_moves": 1},
    {"max_moves": 2},
    {"pinned": ("d0", "d1")},
]
SEEDS = [*range(7), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(7, 50))]


@cache
def tiny(seed):
    state = random_state(seed, routes=2, demands=3 + seed % 2)
    return state, settled_states(job_for(state, routes=2))


def assert_proven_best(job, states):
    plan = consolidate(job)
    assert check_plan(plan) == []
    assert plan.after in states
    assert plan.objective.after == pytest.approx(cost_of(job, plan.after), abs=1e-5)
    assert plan.objective.target == pytest.approx(min(cost_of(job, state) for state in states), abs=1e-5)
    assert plan.objective.lower_bound == pytest.approx(plan.objective.target, abs=1e-5)
    least = min(state.capacity().total for state in states)
    assert plan.lower_bound == least
    assert (plan.status == "optimal") == (plan.after.capacity().total == least)


@pytest.mark.parametrize("solver", ["auto", "milp"])
@pytest.mark.parametrize("seed", SEEDS)
def test_each_objective(seed, solver):
    state, states = tiny(seed)
    for weights in OBJECTIVES.values():
        assert_proven_best(job_for(state, routes=2, solver=solver, keep="nothing", **weights), states)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_restriction(seed):
    for restriction in RESTRICTIONS:
        states = settled_states(job_for(tiny(seed)[0], routes=2, **restriction))
        for solver in ("auto", "milp"):
            assert_proven_best(job_for(tiny(seed)[0], routes=2, solver=solver, **restriction), states)


@pytest.mark.parametrize("seed", SEEDS)
def test_little_effort_claims_no_more_than_is_true(seed):
    state, states = tiny(seed)
    least = min(each.capacity().total for each in states)
    for weights in OBJECTIVES.values():
        job = job_for(state, routes=2, effort=1e-4, **weights)
        plan = consolidate(job)
        assert plan.after in states
        assert plan.lower_bound <= least
        assert plan.status == "feasible" or plan.after.capacity().total == least
        assert plan.objective.lower_bound <= min(cost_of(job, each) for each in states) + 1e-5
        assert cost_of(job, plan.after) <= cost_of(job, state) + 1e-9


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_only_the_ratios_of_the_weights_matter(unit):
    usual, scaled = (
        consolidate(job_for(tiny(1)[0], capacity_cost=each, change_cost=each / 16)) for each in (1, unit)
    )
    assert usual.steps
    assert (scaled.steps, scaled.lower_bound) == (usual.steps, usual.lower_bound)
    assert scaled.objective.after == pytest.approx(unit * usual.objective.after, rel=1e-6, abs=0)


@pytest.mark.filterwarnings("ignore:PULP_CBC_CMD is deprecated")
@pytest.mark.parametrize("seed", range(4))
def test_cbc(seed):
    state, states = tiny(seed)
    assert_proven_best(job_for(state, routes=2, solver="milp", milp_solver="cbc"), states)


@pytest.mark.parametrize("seed", range(4))
def test_glpk(seed):
    program("glpsol")
    state, states = tiny(seed)
    assert_proven_best(job_for(state, routes=2, solver="milp", milp_solver="glpk"), states)


def test_an_incumbent_at_glpks_time_limit_proves_nothing():
    """A market split problem, whose first solution comes at once and whose proof takes hours."""
    program("glpsol")
    lp, random = pulp.LpProblem("split"), Random(1)
    chosen = [lp.add_variable(f"x{n}", 0, 1, pulp.LpInteger) for n in range(50)]
    slacks = [lp.add_variable(f"s{n}", 0) for n in range(6)]
    lp += pulp.lpSum(slacks)
    for slack in slacks:
        weights = [random.randrange(100) for _ in chosen]
        lp += pulp.lpDot(weights, chosen) + slack == sum(weights) // 2
    deadline = Deadline(1.9)  # GLPK gets one whole second, and so stops before this has passed.
    outcome = solve_integer(SimpleNamespace(lp=lp), deadline, nodes=None, solver="GLPK_CMD")
    assert lp.sol_status == pulp.LpSolutionOptimal
    assert outcome == (True, -math.inf) and deadline.hit


def test_rules_5_and_6_bind_in_these_cases():
    def least(state):
        return min(each.capacity().total for each in settled_states(job_for(state, routes=2)))

    def without_requirements(state):
        return state.with_lightpaths(replace(each, max_unavailability=None) for each in state.lightpaths)

    cases = [without_requirements(tiny(seed)[0]) for seed in range(7)]
    assert any(least(case) > least(replace(case, sharing_threshold=1.0)) for case in cases)
    assert any(least(tiny(seed)[0]) > least(case) for seed, case in enumerate(cases))
