"""`consolidate` as a whole: sizes, repeatability, limits and odd states."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from random import Random

import msgspec
import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane.controller.consolidate import Solve, consolidate
from lambdaplane.controller.optimiser.budget import Budget, Deadline, OutOfTimeError
from lambdaplane.controller.optimiser.candidates import problem_of
from lambdaplane.controller.optimiser.formulation import FullModel, Relaxation
from lambdaplane.controller.optimiser.layout import Layout
from lambdaplane.controller.optimiser.pricing import priced_bound
from lambdaplane.controller.optimiser.problem import capacity_of
from lambdaplane.controller.optimiser.search import Search
from lambdaplane.controller.optimiser.solvers import solve_integer, solve_linear
from lambdaplane.network.state import Leg, Lightpath, State
from lambdaplane.network.topology import Link
from lambdaplane.results.documents import read_state
from lambdaplane.verifier.replay import check_plan
from tests.controller.optimiser.brute_force import job_for
from tests.controller.planner.execution import execute
from tests.network.cases import leg, lightpath, network, random_state, ranked_paths

INSTANCES = Path(__file__).parents[3] / "benchmarks" / "instances"
REFERENCE = json.loads((INSTANCES / "reference.json").read_text())
HUNGARY = read_state(INSTANCES / "hungary9-40-1.json")


def checked(job):
    plan = consolidate(job)
    assert check_plan(plan) == []
    return plan


@pytest.mark.parametrize("name", [name for name in REFERENCE if name.startswith("hungary9")])
def test_the_papers_size(name):
    plan, reference = checked(job_for(read_state(INSTANCES / name), routes=5)), REFERENCE[name]
    assert plan.figures.capacity_after <= reference["best_known"] + 2
    assert plan.figures.changes.total <= 80
    assert reference["lower_bound"] - 1 <= plan.lower_bound <= reference["best_known"]
    assert execute(plan, Random(1)) == plan.after


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "margin"), [("nobel-germany-120-1.json", 1.02), ("germany50-400-1.json", 1.03)]
)
def test_larger_networks(name, margin):
    plan, reference = (
        checked(job_for(read_state(INSTANCES / name), routes=5, time_limit=120)),
        REFERENCE[name],
    )
    assert plan.figures.capacity_after <= reference["best_known"] * margin
    assert 0.99 * reference["lower_bound"] <= plan.lower_bound <= reference["best_known"]


@pytest.mark.system
def test_a_seed_gives_one_plan_in_any_process():
    job = job_for(HUNGARY, routes=3, effort=0.03, seed=7)
    script = (
        "import sys, msgspec; from lambdaplane.controller.consolidate import Job, consolidate; "
        "job = msgspec.json.decode(sys.stdin.read(), type=Job); "
        "sys.stdout.buffer.write(msgspec.json.encode(consolidate(job)))"
    )
    elsewhere = subprocess.run(
        [sys.executable, "-c", script],
        input=msgspec.json.encode(job),
        env={**os.environ, "PYTHONHASHSEED": "12345"},
        capture_output=True,
        check=True,
    )
    assert elsewhere.stdout == msgspec.json.encode(consolidate(job))
    assert consolidate(replace(job, seed=8)).steps != consolidate(job).steps


@pytest.mark.slow
def test_the_kernel_runs_where_nothing_can_be_cached(tmp_path):
    """Files stand where the cache folders would be, since permissions do not stop root."""
    package = shutil.copytree(
        Path(lambdaplane.__file__).parent, tmp_path / "lambdaplane", ignore=lambda *_: ["__pycache__"]
    )
    (package / "controller" / "optimiser" / "kernel" / "__pycache__").touch()
    (blocked := tmp_path / "blocked").touch()
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    script = "from lambdaplane.controller.consolidate import warm_up; warm_up()"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env={**os.environ, **folders}, check=True)
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("solver", ["auto", "milp"])
@pytest.mark.parametrize("state", [network(""), network("AB BC")])
def test_an_empty_state(state, solver):
    plan = checked(job_for(state, solver=solver))
    assert (plan.steps, plan.lower_bound, plan.status, plan.gap) == ((), 0, "optimal", 0)


@pytest.mark.parametrize(("solver", "limit"), [("auto", 1e-6), ("milp", 1e-6), ("milp", 1.0)])
def test_a_time_limit_that_is_hit_is_reported(solver, limit):
    plan = checked(job_for(HUNGARY, routes=5, solver=solver, time_limit=limit))
    assert plan.time_limit_hit
    assert plan.status == "feasible"
    assert plan.lower_bound <= 110
    assert plan.figures.capacity_after <= 144


@pytest.mark.parametrize("seed", range(6))
def test_the_solvers_start_is_a_whole_feasible_solution(seed):
    """From less than that, HiGHS can report the present capacity as a bound."""
    state = random_state(
        seed, nodes=7, chords=6, wavelengths=3, demands=10, classes=("shared", "shared", "auto")
    )
    problem = problem_of(job_for(state, wavelength_cost=1, max_moves=2), Deadline(600))
    model = FullModel(problem, Deadline(600))
    for variable, value in zip(model.lp.objective, model.assignment(problem.present), strict=True):
        variable.varValue = value
    assert model.lp.valid(1e-9)
    assert model.lp.objective.value() == pytest.approx(problem.cost(problem.present))


@pytest.mark.parametrize("seconds", [0.01, 0.05, pytest.param(3, marks=pytest.mark.slow)])
def test_a_solve_that_is_stopped_early_claims_no_false_bound(seconds):
    job = job_for(replace(HUNGARY, lightpaths=HUNGARY.lightpaths[:15]), change_cost=0, effort=0.05)
    problem = problem_of(job, Deadline(600))
    model = FullModel(problem, Deadline(600))
    with suppress(OutOfTimeError):
        outcome = solve_integer(model, Deadline(seconds), nodes=None, start=model.assignment(problem.present))
        assert outcome.bound <= consolidate(job).target_capacity + 1e-6


def test_a_model_large_enough_for_a_child_process():
    name = "nobel-germany-120-1.json"
    problem = problem_of(job_for(read_state(INSTANCES / name), routes=5), Deadline(600))
    bound = solve_linear(Relaxation(problem, Deadline(600)), Deadline(600))
    assert REFERENCE[name]["lower_bound"] - 2 < bound <= REFERENCE[name]["lower_bound"]


@pytest.mark.parametrize("wavelengths", [63, 64, 65, 512])
def test_rules_hold_across_words_of_wavelengths(wavelengths):
    def spread(old):
        return Leg(old.path, wavelengths - 1 - old.wavelength * (wavelengths // 9))

    lightpaths = tuple(
        replace(each, working=spread(each.working), backup=spread(each.backup)) for each in HUNGARY.lightpaths
    )
    state = replace(HUNGARY, wavelengths=wavelengths, lightpaths=lightpaths)
    assert checked(job_for(state, effort=0.03)).figures.capacity_after < 125


def test_rules_hold_beyond_64_links_and_on_long_legs():
    """On a ring each lightpath has one pair of routes, and backups that overlap can share 68 channels."""
    nodes = [f"n{number}" for number in range(70)]
    links = tuple(Link(a, b, 1, 1e-5) for a, b in pairwise([*nodes, nodes[0]]))

    def one_hop(name, start, wavelength):
        around = (nodes[start:] + nodes[:start])[::-1]
        backup = (around[-1], *around[:-1])
        return Lightpath(
            name,
            backup[0],
            backup[-1],
            "shared",
            None,
            Leg((backup[0], backup[-1]), wavelength),
            Leg(backup, wavelength),
        )

    lightpaths = one_hop("a", 1, 0), one_hop("b", 65, 1), one_hop("c", 65, 2)
    state = State(wavelengths=4, sharing_threshold=0.1, links=links, lightpaths=lightpaths)
    assert checked(job_for(state, effort=0.1)).figures.capacity_after == 3 + 70 + 69


@pytest.mark.parametrize(("threshold", "reserved"), [(0.0, 9), (0.0101, 8), (0.0198, 8), (0.02, 7)])
@pytest.mark.parametrize("settings", [{"solver": "milp"}, {"effort": 0.01}])
def test_the_sharing_threshold_decides_how_many_share(threshold, reserved, settings):
    """Three backups cross X–Y. Each working leg is down 1 % of the time, so two of them 1.99 %."""
    ends = ["AB", "CD", "EF"]
    lightpaths = [lightpath(a + b, leg(a + b), leg(f"{a}XY{b}", n)) for n, (a, b) in enumerate(ends)]
    links = " ".join(["XY", *(f"{a}{b} {a}X Y{b}" for a, b in ends)])
    state = network(links, *lightpaths, wavelengths=3, threshold=threshold)
    assert checked(job_for(state, move="wavelengths", **settings)).after.capacity().backup == reserved


def test_a_surplus_backup_is_dropped_unless_paths_are_fixed():
    state = network("AB BC AC", lightpath("x", leg("AB"), leg("ACB"), "auto", 0.05))
    assert checked(job_for(state)).after.lightpaths[0].backup is None
    assert checked(job_for(state, move="wavelengths")).steps == ()


@pytest.mark.parametrize("solver", ["auto", "milp"])
def test_lightpaths_that_lack_a_leg_stay_as_they_are(solver):
    bare, dark = lightpath("bare", leg("ACB"), None, "shared"), Lightpath("dark", "A", "B")
    plan = consolidate(job_for(network("AB BC AC", bare, dark, lightpath("x", leg("ABC"))), solver=solver))
    assert [step.lightpath for step in plan.steps] == ["x"]
    assert check_plan(replace(plan, disturbed=True)) == []


@pytest.mark.parametrize("seed", range(5))
def test_the_priced_bound_stays_below_the_linear_one(seed):
    problem = problem_of(
        job_for(random_state(seed, nodes=7, chords=5, wavelengths=9, demands=12)), Deadline(600)
    )
    linear = solve_linear(Relaxation(problem, Deadline(600)), Deadline(600))
    assert 0.7 * linear < priced_bound(Layout(problem), 100, 10**9, Deadline(600)) <= linear + 1e-5


def test_workers_repeat_with_their_seed():
    job = job_for(HUNGARY, effort=0.02, workers=3)
    assert checked(job) == consolidate(job)


def test_a_stopped_solve_keeps_what_it_has_gained():
    def stop_while_annealing(stage, _channels):
        if stage == "annealing":
            solve.stop()

    solve = Solve(job_for(HUNGARY, effort=100, time_limit=100), stop_while_annealing)
    plan = solve.plan()
    assert check_plan(plan) == []
    assert plan.time_limit_hit
    assert plan.figures.capacity_after < 130


def test_lightpaths_with_no_time_for_candidates_still_have_a_true_bound():
    job = job_for(HUNGARY, routes=5, time_limit=0.05)
    problem = problem_of(job, Deadline(600))
    assert 0 < len(problem.unlisted) < len(problem.present)
    search, never = Search(problem, "HiGHS", lambda *_: None), Deadline(600)
    search.auto(Budget.of(problem, job.settings), Random(1), never)
    shortest = sum(len(ranked_paths(HUNGARY.links, it.source, it.target)[0]) - 1 for it in HUNGARY.lightpaths)
    assert search.capacity_bound == shortest
    assert capacity_of(search.best) < 144
