"""Drains, pins, and plans that are applied later."""

from itertools import combinations, pairwise, permutations
from random import Random

import pytest

import lambdaplane
from lambdaplane import Allocation, InputError, Network
from lambdaplane.controller.consolidate import consolidate
from lambdaplane.controller.draining import left_on
from lambdaplane.controller.job import Job
from lambdaplane.controller.review import reviewed
from lambdaplane.network.figures import carried_out
from lambdaplane.network.plan import Step
from lambdaplane.network.sites import Site
from lambdaplane.network.state import Demand, State
from lambdaplane.network.topology import Link
from lambdaplane.scenarios.schema import Consolidation, Provisioning
from lambdaplane.verifier.replay import check_plan

LINK = ("Budapest", "Szolnok")
QUIET = {"consolidation.trigger": "never", "extension.step": 0, "network.wavelengths": 16}
PCE = {"provisioning.computed_by": "controller"}
PCEP = {"controller.protocol": "pcep"}
KINDS = [("ideal", {}), ("sim", {}), ("sim", PCE), ("sim", PCEP), ("sim", PCE | PCEP)]


def loaded(transport, settings, count=14, seed=1):
    network = Network("paper", transport, settings=QUIET | settings)
    offer(network, Random(seed), count)
    return network


def offer(network, random, count):
    return [
        network.setup(*random.sample(network.topology.names, 2), protection="shared") for _ in range(count)
    ]


def on(state, link=LINK):
    return {it.id for it in state.lightpaths if crosses(it, link)}


def crosses(lightpath, link):
    legs = filter(None, (lightpath.working, lightpath.backup))
    return any({*hop} == {*link} for leg in legs for hop in pairwise(leg.path))


@pytest.mark.parametrize(("transport", "settings"), KINDS)
def test_a_drained_link_is_emptied_and_stays_empty_until_it_is_undrained(transport, settings):
    network = loaded(transport, settings)
    there = on(network.state)
    assert there and network.drain(*LINK) == {}
    assert not on(network.state)
    assert any(it.lightpath for it in offer(network, Random(2), 8))
    network.consolidate()
    assert not on(network.state)
    network.cut(*LINK)
    network.advance(30)
    network.repair(*LINK)
    network.advance(30)
    network.undrain(*reversed(LINK))
    assert crosses(network.setup(*LINK).lightpath, LINK)
    results = network.results()
    assert {step.lightpath for step in results.plans[0].steps} == there
    assert not check_plan(results.plans[0]) and not results.plans[0].figures.unprotected_batches
    summary = results.summary
    assert (summary.interruptions, summary.recovery.restored, summary.audit.violations) == (0, 0, 0)


@pytest.mark.parametrize(("transport", "settings"), KINDS)
def test_a_pin_and_a_drain_outlive_the_controller_and_an_agent(transport, settings):
    restarts = [
        {"time": 100, "action": "restart-controller"},
        {"time": 100, "action": "restart", "node": "Budapest"},
    ]
    network = loaded(transport, settings | {"events": restarts * (transport == "sim")}, count=6)
    held = network.setup(*LINK, protection="shared").lightpath
    network.pin(held)
    assert network.drain(*LINK) == {held.id: "it is pinned"}
    network.advance(300)
    network.consolidate()
    assert not crosses(network.setup(*LINK, protection="none").lightpath, LINK)
    assert network.drain(*LINK) == {held.id: "it is pinned"} and held in network.state.lightpaths
    network.unpin(held.id)
    assert network.drain(*LINK) == {} and not on(network.state)


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_a_drained_node_keeps_its_own_lightpaths_and_takes_no_more(transport):
    network = loaded(transport, {})
    own = {it.id for it in network.state.lightpaths if "Szolnok" in (it.source, it.target)}
    stuck = network.drain(node="szolnok")
    assert own and own == {name for name, why in stuck.items() if why == "it starts or ends there"}
    passing = {it.id for it in network.state.lightpaths if "Szolnok" in it.working.path + it.backup.path}
    assert passing == stuck.keys()
    assert network.setup("Gyor", "Szolnok").reason == "no-route"
    with pytest.raises(InputError, match="either the two ends"):
        network.drain("Gyor", node="Pecs")


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_rerouting_keeps_off_a_drained_link(transport):
    network = loaded(transport, {"recovery.reroute": True}, count=0)
    network.setup("Gyor", "Budapest", protection="none")
    network.drain("Veszprem", "Budapest")
    network.cut("Gyor", "Budapest")
    network.advance(5)
    assert not on(network.state, ("Veszprem", "Budapest")) and not on(network.state, ("Gyor", "Budapest"))


@pytest.mark.parametrize("transport", ["ideal", "sim", "mqtt"])
def test_a_drain_is_an_event_and_making_room_keeps_off_it(transport):
    settings = {
        "consolidation.solver": "make-room",
        "consolidation.trigger": "blocking",
        "consolidation.retry_blocked": True,
        "extension.step": 0,
        "network.wavelengths": 4,
        "traffic.demands": 25,
        "events": [{"time": 2.5, "action": "drain", "link": LINK}],
    }
    results = lambdaplane.run("paper", transport=transport, settings=settings)
    assert results.state.lightpaths and not on(results.state) and not results.summary.audit.violations
    assert "stale-state" not in results.summary.demands.reasons


@pytest.mark.system
def test_the_compiled_loop_keeps_off_a_drained_link(monkeypatch):
    monkeypatch.setattr("lambdaplane.runtime.ideal.runs.uses_loop", lambda workload: True)
    events = [{"time": 1, "action": "drain", "link": LINK}]
    settings = QUIET | {"traffic.demands": 600, "traffic.protection": "none", "events": events}
    state = lambdaplane.run("paper", transport="ideal", settings=settings).state
    assert len(state.lightpaths) > 50 and not on(state)


def test_the_operators_commands_are_no_overhead():
    plain, operated = loaded("sim", {}), loaded("sim", {})
    operated.pin("d1")
    operated.undrain(*LINK)
    counts = [it.results().summary.overhead.management for it in (plain, operated)]
    assert counts[0] == counts[1]


def crowded(seed, count):
    random = Random(seed)
    links = tuple(Link(a, b, 1.0, 0.0) for a, b in combinations("ABCD", 2))
    allocation = Allocation(State(wavelengths=2, sharing_threshold=1.0, links=links, lightpaths=()))
    for n in range(count):
        demand = Demand(f"d{n}", *random.sample("ABCD", 2), random.choice(["none", "none", "shared"]))
        if places := [*allocation.places(demand)]:
            allocation.move(random.choice(places))
    return allocation.state


def can_leave_alone(allocation, names):
    """By brute force: whether these can all leave A-B in this order, with no other move."""
    for place in [*allocation.places(names[0])] if names else ():
        if not crosses(place, "AB"):
            allocation.move(place)
            found = can_leave_alone(allocation, names[1:])
            allocation.undo()
            if found:
                return True
    return not names


def test_no_other_lightpath_moves_where_brute_force_needs_none():
    easy = helped = 0
    for seed in range(60):
        state, site = crowded(seed, 7), Site(("A", "B"))
        job = Job(state, Provisioning(), Consolidation()).draining(site)
        plan, there = consolidate(job), on(state, "AB")
        assert not check_plan(plan)
        assert {it.lightpath for it in left_on(Job(plan.after, Provisioning(), Consolidation()), site)} == on(
            plan.after, "AB"
        )
        if any(can_leave_alone(Allocation(state, routes=9), order) for order in permutations(there)):
            easy += 1
            assert sorted(step.lightpath for step in plan.steps) == sorted(there)
        else:
            helped += not on(plan.after, "AB")
    assert easy > 10 and helped > 3


@pytest.mark.parametrize("keep", ["protection", "traffic"])
def test_a_plan_holds_on_its_own_state_and_its_undoing_returns_there(keep):
    steps = 0
    for seed in range(12):
        job = Job(crowded(seed, 9), Provisioning(), Consolidation(keep=keep, effort=0.1))
        plan = consolidate(job)
        assert not reviewed(plan, job, undo=False).stale
        back = reviewed(plan, Job(plan.after, Provisioning(), Consolidation()), undo=True)
        undone = [Step(n, it.id, it.working, it.backup) for n, it in enumerate(back.moves)]
        assert not back.stale and carried_out(plan.after, undone)[0] == plan.before
        steps += len(undone)
    assert steps > 20
