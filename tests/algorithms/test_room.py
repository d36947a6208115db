"""Making room: against brute force, and in runs."""

import inspect
import subprocess
import sys
from itertools import pairwise
from random import Random

import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane.algorithms import room
from lambdaplane.controller.consolidate import consolidate
from lambdaplane.controller.job import Job
from lambdaplane.scenarios.schema import Consolidation, Provisioning
from tests.algorithms.test_allocation import after, draw, every_place, filled, is_hitless, network

ROOM = {
    "consolidation.solver": "make-room",
    "consolidation.trigger": "blocking",
    "consolidation.retry_blocked": True,
    "network.wavelengths": 4,
    "traffic.model": "poisson",
    "traffic.load": 30,
    "traffic.demands": 100,
    "output.report": False,
}


def fewest_moves(state, demand, most):
    """Breadth first over every hitless move of a lightpath that has not moved yet."""
    places = {it.id: every_place(state, it) for it in (*state.lightpaths, demand)}
    level = {state}
    for moves in range(most + 1):
        if any(is_hitless(now, place) for now in level for place in places[demand.id]):
            return moves
        level = {
            after(now, place)
            for now in (level if moves < most else ())
            for unmoved in set(now.lightpaths) & set(state.lightpaths)
            for place in places[unmoved.id]
            if is_hitless(now, place)
        }
    return None


def tiny_case(seed):
    random, protected = Random(seed), seed % 3 == 2
    classes = ["shared", "shared", "none"] if protected else ["none"]
    state = filled(random, network(seed % 3 == 1), classes, 4 if protected else 7)
    for _ in range(20):
        demand = draw(random, state, "new", classes)
        if fewest_moves(state, demand, 0) is None:
            break
    return state, demand


def planned(state, demand, failed_links=frozenset(), **settings):
    settings = Consolidation(solver="make-room", **settings)
    job = Job(state, Provisioning(), settings, trigger="blocking", blocked=demand, failed_links=failed_links)
    return consolidate(job)


@pytest.mark.parametrize(
    ("seeds", "most"), [((0, 1, 2, 3, 34, 50, 51), 2), pytest.param(range(150), 3, marks=pytest.mark.slow)]
)
def test_it_takes_the_fewest_moves_that_brute_force_finds(seeds, most):
    found = []
    for seed in seeds:
        state, demand = tiny_case(seed)
        plan = planned(state, demand, max_moves=most)
        found.append(len(plan.steps) if plan.room_for else None)
        assert found[-1] == fewest_moves(state, demand, most), seed
        assert lambdaplane.verify(plan) == [] and not plan.reordered
        assert is_hitless(plan.after, plan.room_for) if plan.room_for else not plan.steps
    assert {None, 1, 2} <= set(found)


@pytest.mark.parametrize("move", ["keep-working", "keep-working-path", "wavelengths"])
def test_it_keeps_to_the_measure(move):
    results = lambdaplane.run(transport="ideal", settings=ROOM | {"consolidation.move": move})
    changes = results.summary.consolidations.changes
    assert changes.total and not changes.working_path and not any(plan.reordered for plan in results.plans)
    assert move != "keep-working" or not changes.working_wavelength
    assert move != "wavelengths" or not changes.backup_path


def test_it_keeps_to_the_restrictions():
    for seed in 0, 1, 2, 34, 50, 86:
        state, demand = tiny_case(seed)
        assert not planned(state, demand, max_moves=0).steps
        plan = planned(state, demand, frozenset([4]), pinned=("d0", "d1"))
        assert not {"d0", "d1"} & {step.lightpath for step in plan.steps}
        legs = [leg for it in (*plan.steps, plan.room_for) if it for leg in (it.working, it.backup) if leg]
        assert not any(("A", "C") in leg.fibres(True) for leg in legs)
        assert not planned(state, demand, move_limit=0).steps


def test_its_source_works_as_a_plug_in():
    exec(inspect.getsource(room), names := {"__name__": "__main__"})
    lambdaplane.consolidator("copy")(names["make_room"])
    ours, copy = (
        lambdaplane.run(transport="ideal", settings=ROOM | {"consolidation.solver": name})
        for name in ("make-room", "copy")
    )
    assert ours.plans and all(plan.room_for for plan in ours.plans)
    assert [replace(plan, plugin=None) for plan in copy.plans if plan.room_for] == list(ours.plans)
    assert len(copy.plans) - len(ours.plans) == ours.summary.demands.blocked > 0


def test_making_room_leaves_the_other_triggers_their_counts():
    both = {"consolidation.trigger": ["blocking", "arrivals"], "consolidation.effort": 0.001}
    results = lambdaplane.run(transport="ideal", settings=ROOM | both | {"consolidation.strategy": "recent"})
    full = [plan for plan in results.plans if not plan.room_for]
    assert 9 <= len(full) <= 10 < len(results.plans)
    assert any(plan.figures.capacity_after < plan.figures.capacity_before for plan in full)


@pytest.mark.parametrize(
    "change", [{"consolidation.retry_blocked": False}, {"consolidation.trigger": "never"}]
)
def test_it_needs_a_demand_that_waits(change):
    with pytest.raises(lambdaplane.InputError, match=r"make-room.*retry_blocked"):
        lambdaplane.run(transport="ideal", settings=ROOM | change)


@pytest.mark.system
@pytest.mark.parametrize("solver", ["make-room", "mine"])
def test_nothing_is_compiled(solver):
    settings = ROOM | {"consolidation.solver": solver, "traffic.demands": 40}
    script = (
        "import sys, lambdaplane; lambdaplane.consolidator('mine')(lambda state, settings: state); "
        f"assert lambdaplane.run(transport='ideal', settings={settings}).plans; "
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    "grid",
    [
        {},
        {
            "network.grid": "flexible",
            "network.slots": 10,
            "traffic.protection": "none",
            "traffic.rate": [25, 100],
        },
    ],
)
@pytest.mark.system
def test_the_demand_gets_the_place_that_was_made_in_ideal_as_in_sim(grid):
    settings = ROOM | grid | {"traffic.demands": 60, "traffic.load": 40}
    ideal, sim = (lambdaplane.run(transport=name, settings=settings) for name in ("ideal", "sim"))
    assert [(it.steps, it.room_for) for it in ideal.plans] == [(it.steps, it.room_for) for it in sim.plans]
    assert ideal.summary.demands.blocked == sim.summary.demands.blocked
    later = [
        (plan.room_for, lightpath)
        for plan, following in pairwise(ideal.plans)
        for lightpath in following.before.lightpaths
        if lightpath.id == plan.room_for.id
    ]
    assert later and all(made == taken for made, taken in later)
