"""Push-pull, from the rule to the wire. With no guard and 16QAM, a slot carries 50 Gb/s."""

from itertools import product
from random import Random

import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane import Allocation, Lightpath
from lambdaplane.algorithms.room import make_room
from lambdaplane.controller.consolidate import consolidate
from lambdaplane.controller.optimiser.booking import Booking
from lambdaplane.controller.optimiser.candidates import frozen_problem
from lambdaplane.controller.targets import settings_of
from lambdaplane.errors import InputError
from lambdaplane.network.figures import carried_out
from lambdaplane.network.plan import Plan, Step
from lambdaplane.network.state import Demand
from lambdaplane.protocols.messages import Consolidate, Migrate, Moved, Refused
from lambdaplane.verifier.replay import check_plan
from tests.controller.optimiser.brute_force import job_for
from tests.controller.optimiser.test_ranges import loaded
from tests.network.cases import network
from tests.rig import QUICK, Rig, leg, links, write_trace

SLIDING = {"network.grid": "flexible", "network.guard": 0, "consolidation.push_pull": True}
PACKING = SLIDING | {"consolidation.packing_cost": 10}


def block(path, first, width):
    return leg(path, first, width, "16QAM")


def line(slots, *blocks):
    """Unprotected lightpaths on the line ABC, named by their number."""
    lightpaths = [
        Lightpath(str(n), it.path[0], it.path[-1], "none", working=it, gbps=50 * it.width)
        for n, it in enumerate(blocks)
    ]
    return replace(network("AB BC", *lightpaths, wavelengths=slots), grid="flexible", guard=0)


def is_sound(state, step):
    after, _ = carried_out(state, [step])
    claims = {"keep": "protection", "target_capacity": 0, "lower_bound": 0, "status": "feasible"}
    return not check_plan(Plan(before=state, after=after, steps=(step,), **claims))


@pytest.mark.parametrize("seed", range(3))
def test_the_allocation_the_planner_and_the_verifier_allow_the_same_shifts(seed):
    state, slid = loaded(seed, (13, 9), 1, 8), 0
    job = job_for(state, push_pull=True)
    allocation, problem = Allocation(state, settings_of(job, print)), frozen_problem(job)
    booking = Booking(problem, enumerate(problem.present))
    for number, old in enumerate(state.lightpaths):
        here = problem.present[number]
        listed = set(allocation.places(old.id))
        (candidate,) = booking.narrowed(number, [here.pair.anywhere()], here)
        for role, shift in product(("working", "backup"), (-3, -2, -1, 1, 2, 3)):
            if not (was := getattr(old, role)) or was.wavelength + shift < 0 or abs(shift) >= was.width:
                continue
            new = replace(old, **{role: replace(was, wavelength=was.wavelength + shift)})
            step, there = Step(0, old.id, new.working, new.backup), problem.catalogue.place(new)
            sound = is_sound(state, replace(step, push_pull=True))
            within = getattr(here.pair, role).firsts >> was.wavelength + shift & 1
            assert (within and booking.admits(number, there, here)) == sound
            assert bool(getattr(candidate, role) >> was.wavelength + shift & 1) == sound
            if role == "working" or old.lights_backup:
                assert (new in listed) == sound and not is_sound(state, step)
                slid += sound
    assert slid


@pytest.mark.parametrize("seed", range(3))
def test_plans_that_slide_are_sound(seed):
    plan = consolidate(job_for(loaded(seed, (17, 9), 1, 30), push_pull=True, packing_cost=5, effort=0.05))
    assert check_plan(plan) == [] and any(step.push_pull for step in plan.steps)


def test_only_push_pull_packs_a_fibre_with_no_room_to_park():
    state = line(8, block("ABC", 1, 3), block("AB", 5, 3))
    assert consolidate(job_for(state, packing_cost=10)).steps == ()
    plan = consolidate(job_for(state, packing_cost=10, push_pull=True))
    assert [(it.working.wavelength, it.push_pull) for it in plan.steps] == [(0, True), (3, True)]
    assert [it.batch for it in plan.steps] == [0, 1] and check_plan(plan) == []
    assert (plan.format, plan.before.format) == (3, 2)
    assert check_plan(replace(plan, steps=tuple(replace(it, batch=0) for it in plan.steps)))


@pytest.mark.parametrize("push_pull", [False, True])
def test_room_is_made_by_sliding(push_pull):
    job = job_for(line(8, block("ABC", 1, 3), block("AB", 4, 3)), push_pull=push_pull)
    job = replace(job, blocked=Demand("waits", "A", "C", "none", gbps=100))
    moves = [(it.id, it.working.wavelength) for it in make_room(job.state, settings_of(job, print))]
    assert moves == [("1", 5), ("0", 2), ("waits", 0)] * push_pull


def test_rule_7_refuses_it():
    with pytest.raises(InputError, match=r"consolidation\.push_pull cannot be used with network\.coupling"):
        consolidate(job_for(replace(loaded(1, (4, 4), 2, 0), coupling=1e-10), push_pull=True))
    with pytest.raises(InputError, match=r"consolidation\.push_pull cannot be used"):
        lambdaplane.run(transport="ideal", settings=SLIDING | {"network.lanes": 7, "network.coupling": 1e-10})


def test_closing_every_gap_blocks_as_kaufman_roberts(save, tmp_path):
    @lambdaplane.consolidator("close-gaps")
    def close_gaps(state, settings):
        allocation, edge = Allocation(state, settings), 0
        for it in sorted(state.lightpaths, key=lambda it: it.working.wavelength):
            if it.working.wavelength > edge:
                allocation.move(replace(it, working=replace(it.working, wavelength=edge)))
            edge += it.working.width
        return allocation.moves

    random, time, up, trace, blocked = Random(1), 0.0, [], [], set()
    for number in range(2000):
        time, holding, width = time + random.expovariate(3), random.expovariate(1), random.choice([2, 3, 5])
        trace.append((f"d{number}", time, "A", "B", holding, 50 * width, "none"))
        up = [it for it in up if it[0] > time]
        if sum(held for _, held in up) + width > 16:
            blocked.add(f"d{number}")
        else:
            up.append((time + holding, width))
    settings = {
        "traffic.trace": str(
            write_trace(tmp_path / "t.csv", "id time source target holding gbps protection", trace)
        ),
        "network.slots": 16,
        "consolidation.solver": "close-gaps",
        "consolidation.trigger": "blocking",
        "consolidation.retry_blocked": True,
    }
    topology = save("source,target,km\nA,B,100\n", "link.csv")
    result = lambdaplane.run(transport="ideal", topology=topology, settings=QUICK | SLIDING | settings)
    assert result.summary.demands.blocked == len(blocked) and not result.summary.audit.violations
    weights = [1.0]
    for used in range(1, 17):
        weights.append(sum(width * weights[used - width] for width in (2, 3, 5) if width <= used) / used)
    exact = [sum(weights[-width:]) / sum(weights) for width in (2, 3, 5)]
    assert exact == pytest.approx([0.089374, 0.127132, 0.259203], abs=1e-6)
    low, high = result.summary.demands.blocking_interval
    assert low <= sum(exact) / 3 <= high


@pytest.mark.parametrize(("protocol", "computed_by"), [("json", "ingress"), ("pcep", "controller")])
def test_lockstep_sim_gives_the_legs_of_ideal(protocol, computed_by):
    settings = QUICK | PACKING | {"controller.protocol": protocol, "provisioning.computed_by": computed_by}
    settings |= {
        "network.slots": 24,
        "traffic.rate": [50, 250],
        "traffic.model": "poisson",
        "traffic.load": 25,
    }
    settings |= {"traffic.demands": 50, "traffic.mix": {"none": 1, "shared": 1, "1+1": 1}}
    ideal, sim = (lambdaplane.run(transport=it, settings=settings) for it in ("ideal", "sim"))
    assert ideal.state == sim.state and [it.steps for it in ideal.plans] == [it.steps for it in sim.plans]
    assert any(step.push_pull for plan in sim.plans for step in plan.steps)
    assert not sim.summary.audit.violations and not any(map(check_plan, sim.plans))


def about_to_slide(settings=()):
    """A block of three on slot 2 of a line, which gains by sliding to slot 0. That takes a second."""
    rig = Rig(links("ABCD"), PACKING | {"network.slots": 5, "delays.sweep": 0.04, **dict(settings)})
    rig.wait(0.1)
    rig.setup("below", "A", "D", "none", gbps=100)
    rig.setup("x", "A", "D", "none", gbps=150)
    rig.teardown("below")
    rig.wire.clear()
    return rig


def slide(rig):
    return rig.send("A", Migrate("x", rig.entry("x").version, block("ABCD", 0, 3), None))


def is_whole(rig):
    return not (rig.audit() or rig.dark() or rig.record.data_plane.interruptions)


@pytest.mark.parametrize(
    ("protocol", "sweep"), [("json", 0.04), ("pcep", 0.04), ("json", 0.8), ("pcep", 0.8)]
)
def test_a_slide_is_two_resizes_with_the_sweep_between(protocol, sweep):
    rig = about_to_slide({"controller.protocol": protocol, "delays.sweep": sweep})
    rig.ask(None, Consolidate())
    span, new = [it for it in rig.sent("Path") if it.sender == "A" and it.packet.ack_desired]
    assert [(it.message.labels, it.message.slot_width) for it in (span, new)] == [(1, 5), (1, 3)]
    assert new.time - span.time == pytest.approx(25 * sweep, abs=0.03)
    (plan,) = rig.plans
    assert plan.steps[0].push_pull and not plan.disturbed
    assert rig.entry("x").lightpath.working == block("ABCD", 0, 3) and is_whole(rig)


def test_a_network_without_push_pull_refuses_to_slide():
    rig = about_to_slide({"consolidation.push_pull": False})
    answers = slide(rig)
    rig.settle()
    assert "consolidation.push_pull" in answers[0].detail and is_whole(rig)


def test_a_slide_is_refused_where_another_has_come_in_its_way():
    rig = about_to_slide()
    rig.setup("other", "C", "D", "none", gbps=50)
    answers = slide(rig)
    rig.settle()
    assert isinstance(answers[0], Refused) and rig.entry("x").lightpath.working.wavelength == 2
    assert is_whole(rig)


def test_nobody_gets_the_slots_that_are_being_swept():
    rig = about_to_slide()
    answers = slide(rig)
    rig.wait(0.5)
    assert rig.setup("other", "C", "D", "none", gbps=50).lightpath is None
    assert isinstance(answers[0], Moved) and is_whole(rig)


@pytest.mark.parametrize("after", [0.003, 0.015, 0.5, 1.027, 1.04, 1.051])
@pytest.mark.parametrize("trouble", ["A", "B", "D", "cut"])
def test_a_trouble_midway_leaves_the_old_block_or_the_new(trouble, after):
    rig = about_to_slide()
    slide(rig)
    rig.wait(after)
    where = {"link": ("B", "C")} if trouble == "cut" else {"node": trouble}
    rig.happen("cut" if trouble == "cut" else "crash", **where)
    rig.wait(0.2)
    rig.happen("repair" if trouble == "cut" else "restart", **where)
    rig.wait(200)
    assert rig.entry("x").lightpath.working.wavelength in (0, 2) and is_whole(rig)
