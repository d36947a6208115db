"""Fibre cuts, judged from the cross-connects."""

import math
from itertools import pairwise

import pytest

import lambdaplane
from lambdaplane.protocols.messages import Consolidate
from lambdaplane.wire.rsvp.messages import SHARED_AVAILABLE, SHARED_UNAVAILABLE
from tests.rig import QUICK, Rig, leg, links, rows

HUNGARY = lambdaplane.load_topology("hungary9")


def crosses(held, link):
    return {link.a, link.b} in map(set, pairwise(held.path))


def test_each_single_cut_of_the_papers_final_state_is_restored():
    cuts = [
        {"time": 100.0 + 40 * number + offset, "action": action, "link": [link.a, link.b]}
        for number, link in enumerate(HUNGARY.links)
        for offset, action in ((0, "cut"), (10, "repair"))
    ]
    results = lambdaplane.run(transport="sim", settings={"events": cuts, "consolidation.effort": 0.1})
    hit = [path for link in HUNGARY.links for path in results.state.lightpaths if crosses(path.working, link)]
    recovery = results.summary.recovery
    assert (recovery.cuts, recovery.affected) == (16, len(hit))
    assert recovery.restored == sum(path.backup is not None for path in hit) > 50
    assert "activation-refused" not in results.summary.counters
    assert (results.summary.interruptions, results.summary.audit.violations) == (0, 0)


@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("demands", [14, pytest.param(40, marks=pytest.mark.slow)])
def test_a_cut_at_each_step_of_a_migration_is_restored(bidirectional, demands):
    def migrating():
        rig = Rig(settings={"network.bidirectional": bidirectional, "network.wavelengths": 16})
        rig.fill(demands)
        rig.wire.clear()
        return rig, rig.send(None, Consolidate())

    rig, answer = migrating()
    rig.settle()
    (plan,) = answer[0].plans
    old = {lightpath.id: lightpath for lightpath in plan.before.lightpaths}
    assert len(plan.steps) > 3
    for step in plan.steps:
        began = min(sent.time for sent in rig.sent("Path") if sent.message.name == step.lightpath)
        for held, delay in ((old[step.lightpath].working, 0.001), (step.working, 0.012)):
            trial, _ = migrating()
            trial.run_until(began + delay)
            trial.happen("cut", link=held.path[-2:])
            trial.settle()
            assert not trial.dark() and not trial.audit()
            assert len(trial.state().lightpaths) == demands and trial.record.data_plane.interruptions == 0


def test_restoration_time_is_notify_plus_activation():
    settings = {"delays.processing": 0.001, "delays.switching": 0.01}
    rig = Rig(links("ABCZ", "ADEFZ", km=200), settings)
    rig.setup("d", "A", "Z")
    rig.happen("cut", link=("C", "Z"))
    rig.settle()
    notify, round_trip, switching = 0.001 + 2 * 0.001, 2 * 4 * (0.001 + 0.001), 5 * 0.01
    recovery = rig.record.data_plane.finish(rig.now())
    assert (
        recovery.downtime == recovery.restoration_time.max == pytest.approx(notify + round_trip + switching)
    )


def test_traffic_reverts_after_the_wait_and_without_a_hit():
    rig = Rig(links("ABZ", "ACZ"), {"recovery.wait_to_revert": 20})
    rig.setup("d", "A", "Z")
    rig.happen("cut", link=("B", "Z"))
    rig.wait(1000)
    assert rig.entry("d").condition == "on-backup"
    rig.happen("repair", link=("B", "Z"))
    rig.wait(19.9)
    assert rig.entry("d").condition == "on-backup" and not rig.audit()
    rig.wait(0.2)
    assert rig.entry("d").condition == "up" and not rig.audit()
    assert rig.record.data_plane.finish(rig.now()).downtime < 0.05


def test_a_lost_notify_only_delays_restoration():
    rig = Rig(links("ABZ", "ACZ"))
    rig.setup("d", "A", "Z")
    rig.drop = lambda sent: sent.kind == "Notify"
    rig.happen("cut", link=("B", "Z"))
    rig.wait(0.2)
    assert not rig.dark()


@pytest.mark.parametrize("lead", [-0.05, -0.004, -0.0007, 0, 0.0007, 0.004, 0.05])
@pytest.mark.parametrize("opposed", [False, True])
def test_of_two_competing_activations_exactly_one_wins_and_the_other_follows(lead, opposed):
    rig = Rig(
        links("AB", "CD", "AXYZB", "CX", "ZD"),
        {"network.bidirectional": opposed, "recovery.wait_to_revert": 0},
    )
    way = -1 if opposed else 1
    rig.place("AB", leg("AB"), leg("AXYZB"))
    rig.place("CD", leg("CD"[::way]), leg("CXYZD"[::way]))
    first, second = ("AB", "CD") if lead >= 0 else ("CD", "AB")
    rig.happen("cut", link=tuple(first))
    rig.wait(abs(lead))
    rig.happen("cut", link=tuple(second))
    rig.wait(1)
    (loser,) = rig.dark()
    (winner,) = {"AB", "CD"} - {loser}
    assert rig.entry(loser).backup_taken and not rig.audit()
    rig.happen("repair", link=tuple(winner))
    rig.wait(0.2)
    assert not rig.dark() and rig.entry(loser).condition == "on-backup" and not rig.audit()


def test_the_other_sharers_are_told():
    rig = Rig(links("AB", "CD", "AXYB", "CX", "YD"), {"recovery.wait_to_revert": 0})
    rig.place("AB", leg("AB"), leg("AXYB"))
    rig.place("CD", leg("CD"), leg("CXYD"))
    for action, taken in (("cut", True), ("repair", False)):
        rig.happen(action, link=("A", "B"))
        rig.wait(1)
        assert rig.entry("CD").backup_taken == taken
    assert [sent.message.error for sent in rig.sent("Notify") if sent.receiver == "C"] == [
        SHARED_UNAVAILABLE,
        SHARED_AVAILABLE,
    ]


@pytest.mark.parametrize("wait", [0.0, 1.0], ids=["before the news", "after it"])
def test_a_new_set_up_avoids_a_failed_link(wait):
    rig = Rig(links("ABZ", "ACDZ"))
    rig.happen("cut", link=("B", "Z"))
    rig.wait(wait)
    outcome = rig.setup("d", "A", "Z", "none")
    assert (outcome.lightpath.working, outcome.crankbacks) == (leg("ACDZ"), 0 if wait else 1)


@pytest.mark.parametrize("repairs", [250, pytest.param(4000, marks=pytest.mark.slow)])
def test_measured_unavailability_is_within_rule_six(repairs, tmp_path):
    """The run lasts as long as `repairs` repairs, ten times over."""
    threshold, repair_time = 0.12, 1000.0
    horizon = 10 * repairs * repair_time
    settings = {"network.unavailability_per_km": 2e-4, "provisioning.sharing_threshold": threshold}
    settings |= {"traffic.demands": 25, "traffic.protection": "shared", "traffic.max_unavailability": 0.05}
    settings |= {
        "faults.random_cuts": horizon,
        "faults.repair_time": repair_time,
        "recovery.wait_to_revert": 0,
    }
    settings |= {
        "signalling.refresh": 1e6,
        "signalling.hello": 0,
        "consolidation.trigger": "never",
        "traffic.pace": 1,
    }
    results = lambdaplane.run(
        transport="sim", settings=QUICK | settings | {"output.capture": False}, out=tmp_path
    )
    assert (
        results.summary.counters["activation-refused"] > repairs / 5 and not results.summary.audit.violations
    )
    up = {frozenset((link.a, link.b)): 1 - link.unavailability for link in results.state.links}
    assert results.summary.recovery.cuts == pytest.approx(
        sum(1 - u for u in up.values()) * horizon / repair_time, rel=0.1
    )

    measured = {row["id"]: row for row in rows(tmp_path / "lightpaths.csv")}
    seen = floor = 0
    for lightpath in results.state.lightpaths:
        working, backup = (
            math.prod(up[frozenset(hop)] for hop in pairwise(held.path))
            for held in (lightpath.working, lightpath.backup)
        )
        bound = (1 - working) * (1 - backup * (1 - threshold) ** (len(lightpath.backup.path) - 1))
        row = measured[lightpath.id]
        sampling = 3 * math.sqrt(2 * bound * repair_time / horizon)  # Outages are no longer than repairs.
        switching = int(row["cuts"]) * 0.2 / horizon
        assert float(row["unavailability"]) <= bound + sampling + switching
        seen += float(row["unavailability"])
        floor += (1 - working) * (1 - backup)
    assert seen > floor  # Competition made it worse than dedicated backups would have.


@pytest.mark.system
def test_lockstep_over_mqtt_does_not_skip_the_wait_to_revert():
    ends = (["Budapest", "Szolnok"], ["Budapest", "Gyor"], ["Budapest", "Kecskemet"])
    events = [
        {"time": 100.0 * number + offset, "action": action, "link": link}
        for number, link in enumerate(ends, 1)
        for offset, action in ((0, "cut"), (10, "repair"))
    ]
    settings = {
        "events": events,
        "consolidation.trigger": "never",
        "recovery.wait_to_revert": 5,
        "traffic.demands": 25,
    }
    real, simulated = (lambdaplane.run(transport=name, settings=settings).summary for name in ("mqtt", "sim"))
    assert real.recovery.restored == real.recovery.affected == simulated.recovery.affected > 5
    assert "activation-refused" not in real.counters
