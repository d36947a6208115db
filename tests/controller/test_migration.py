"""Make-before-break, and the controller that orders it."""

from pathlib import Path

import pytest

import lambdaplane
from lambdaplane.network.topology import Link, Topology
from lambdaplane.protocols.addresses import node_address
from lambdaplane.protocols.messages import Confirm, Consolidate, Envelope, Migrate, Moved, Teardown
from lambdaplane.protocols.observations import Cause
from lambdaplane.verifier.replay import check_plan
from tests.rig import QUICK, Rig, leg, links, rows

MESH = links("ABZ", "ACZ", "ADZ")
BLOCKING = {"consolidation.trigger": "blocking"}


def test_the_new_leg_is_up_before_the_old_is_torn_down():
    rig = Rig(MESH)
    rig.place("d", leg("ABZ"), leg("ACZ"))
    rig.wire.clear()
    assert isinstance(rig.ask("A", Migrate("d", rig.entry("d").version, leg("ADZ", 1), leg("ACZ"))), Moved)
    assert max(sent.time for sent in rig.sent("Resv")) < min(sent.time for sent in rig.sent("PathTear"))
    assert (
        len({sent.message.key[:3] for sent in rig.sent("Path") + rig.sent("PathTear")}) == 1
    )  # One session.
    assert rig.record.data_plane.interruptions == 0 and not rig.audit()


@pytest.mark.parametrize(
    ("working", "backup", "reason"),
    [
        (leg("ADZ"), leg("ACZ"), "failed"),  # Another lightpath is there.
        (leg("ACZ"), leg("ADZ", 1), "failed"),  # Its own old backup is.
        (leg("ADZ", 1), leg("ABZ"), "failed"),  # Its own old working leg is.
        (leg("ADZ", 1), leg("ADZ", 2), "invalid"),
        (leg("AZ"), leg("ACZ"), "invalid"),
        (leg("ABZ", 99), leg("ACZ"), "invalid"),
        (leg("ABZ"), None, "invalid"),
        (None, None, "invalid"),
    ],
)
def test_a_step_that_fails_leaves_the_lightpath_as_it_was(working, backup, reason):
    rig = Rig(MESH)
    rig.place("d", leg("ABZ"), leg("ACZ"))
    rig.setup("other", "D", "Z", "none")
    before = rig.reports()
    assert rig.ask("A", Migrate("d", rig.entry("d").version, working, backup)).reason == reason
    assert rig.reports() == before and rig.record.data_plane.interruptions == 0


def test_a_backup_that_stays_is_admitted_again_for_the_new_working_leg():
    rig = Rig(MESH)
    rig.place("one", leg("ABZ"), leg("ACZ"))
    rig.place("two", leg("ADZ"), leg("ACZ"))
    assert (
        rig.ask("A", Migrate("two", rig.entry("two").version, leg("ABZ", 1), leg("ACZ"))).reason == "failed"
    )
    assert not rig.audit()


def test_a_stale_or_repeated_command_does_nothing():
    rig = Rig(MESH)
    rig.place("d", leg("ABZ"), leg("ACZ"))
    away = Migrate("d", rig.entry("d").version, leg("ADZ"), leg("ACZ"))
    rig.ask("A", away)
    rig.ask("A", Migrate("d", rig.entry("d").version, leg("ABZ"), leg("ACZ")))
    assert rig.ask("A", away).reason == "overtaken"  # Though the legs are as they were.

    teardown = Envelope(1, "once", rig.endpoint.address, Teardown("d"))
    for expected in (0, 1):
        rig.endpoint.post(node_address("A"), teardown, Cause.MANAGEMENT)
        rig.wait(1)
        assert len(rig.state().lightpaths) == expected
        rig.setup("d", "A", "Z")


def test_the_steps_of_a_batch_run_together():
    rig = Rig()
    rig.fill(30)
    rig.wire.clear()
    (plan,) = rig.ask(None, Consolidate()).plans
    together = [step for step in plan.steps if step.batch == 0]
    start = rig.sent("Path")[0].time
    assert {sent.message.name for sent in rig.sent("Path") if sent.time == start} == {
        step.lightpath for step in together
    }
    assert len(together) > 1 and rig.state() == plan.after == rig.plans[0].after
    assert not rig.sent("PathErr") and not rig.audit()


def test_a_dry_run_changes_nothing():
    rig = Rig()
    rig.fill(20)
    before = rig.state()
    assert rig.ask(None, Consolidate(dry_run=True)).plans[0].steps
    assert rig.state() == before and not rig.plans


def test_a_plan_that_traffic_overtakes_ends_settled_and_replays(tmp_path):
    settings = {"traffic.model": "poisson", "traffic.load": 30, "traffic.holding": 2, "traffic.demands": 150}
    settings |= {"traffic.pace": 1, "consolidation.every": 30, "delays.solve": 0.2}
    results = lambdaplane.run(
        transport="sim", settings=QUICK | settings | {"output.report": True}, out=tmp_path
    )
    summary, table = results.summary, rows(tmp_path / "consolidations.csv")
    assert (tmp_path / "report.html").exists()
    for plan, row in zip(results.plans, table, strict=True):
        assert not plan.events or (row["disturbed"], row["gap"]) == ("1", "")
    assert summary.consolidations.failed_steps and summary.consolidations.count > 5  # It replanned.
    assert {event.kind for plan in results.plans for event in plan.events} == {"arrival", "departure"}
    assert not [violation for plan in results.plans for violation in lambdaplane.verify(plan)]
    assert (summary.interruptions, summary.audit.violations, summary.capacity.total) == (0, 0, 0)


def test_break_before_make_is_counted_from_the_cross_connects():
    rig = Rig(MESH)
    rig.place("d", leg("ABZ"), leg("ACZ"))
    rig.ask("A", Migrate("d", rig.entry("d").version, None, None, "nothing"))
    assert rig.dark() == ["d"] and not rig.holding()
    rig.ask("A", Migrate("d", rig.entry("d").version, leg("ACZ"), leg("ABZ"), "nothing"))
    assert (rig.dark(), rig.record.data_plane.interruptions, rig.audit()) == ([], 1, [])


@pytest.mark.parametrize(("working", "keep"), [(leg("ABZ"), "traffic"), (None, "nothing")])
def test_a_lightpath_that_a_dead_controller_left_without_a_leg_mends_itself(working, keep):
    rig = Rig(MESH)
    rig.place("d", leg("ABZ"), leg("ACZ"))
    rig.ask("A", Migrate("d", rig.entry("d").version, working, None, keep))
    assert rig.entry("d").condition == "degraded"
    rig.wait(31)
    assert rig.entry("d").condition == "up" and not rig.audit()


@pytest.mark.parametrize("keep", ["traffic", "nothing"])
def test_what_a_plan_foresees_is_what_the_switches_show(keep, tmp_path):
    settings = {
        "network.wavelengths": 4,
        "traffic.demands": 40,
        "consolidation.every": 20,
        "consolidation.keep": keep,
    }
    settings |= {"network.bidirectional": True, "consolidation.change_cost": 0}
    foreseen = unprotected = 0
    for seed in range(3):
        results = lambdaplane.run(
            transport="sim", seed=seed, settings=QUICK | settings, out=tmp_path / str(seed)
        )
        assert not lambdaplane.verify(results.folder) and not results.summary.audit.violations
        assert results.summary.interruptions == sum(plan.figures.interruptions for plan in results.plans)
        for plan, row in zip(results.plans, rows(results.folder / "consolidations.csv"), strict=True):
            assert (float(row["unprotected_s"]) > 0) == (plan.figures.unprotected_batches > 0)
        foreseen += results.summary.interruptions
        unprotected += results.summary.consolidations.unprotected_time
    assert (unprotected > 0, foreseen > 0) == (True, keep == "nothing")


def test_a_controller_that_crashes_in_mid_plan_hurts_nothing_and_carries_on():
    rig = Rig()
    rig.fill(30)
    start = rig.state().capacity().total
    rig.wire.clear()
    rig.send(None, Consolidate())
    rig.step_until(lambda: rig.sent("PathTear"))
    rig.happen("crash-controller")
    assert rig.setup("meanwhile", "Gyor", "Szeged").lightpath
    assert not rig.audit()
    taken = sum(entry.moves for report in rig.reports() for entry in report.lightpaths)
    rig.happen("restart-controller")
    rig.ask(None, Consolidate())
    assert len(rig.plans[0].steps) == taken > 1  # Those that ended after the crash, too.
    assert rig.plans[0].disturbed and not any(map(check_plan, rig.plans))
    assert len(rig.state().lightpaths) == 31 and rig.state().capacity().total < start
    assert rig.record.data_plane.interruptions == 0 and not rig.audit()


def test_a_refusal_names_the_hop_and_the_cause():
    rig = Rig(MESH)
    rig.place("d", leg("ABZ"), leg("ACZ"))
    rig.setup("other", "D", "Z", "none")
    refused = rig.ask("A", Migrate("d", rig.entry("d").version, leg("ADZ"), leg("ACZ")))
    assert (
        refused.detail == "D, towards Z, refused the new working leg on wavelength 0: the channel is in use"
    )


@pytest.mark.parametrize("graceful", [False, True])
@pytest.mark.parametrize("window", [1, 3])
def test_a_window_limits_the_steps_under_way(window, graceful):
    rig = Rig(settings={"consolidation.window": window, "signalling.graceful_deletion": graceful})
    rig.fill(30)
    check, moving = rig.after_event, set()
    tunnels = [
        tunnel for endpoint in rig.nodes.values() for tunnel in endpoint.agent.ingress.tunnels.named.values()
    ]
    rig.after_event = lambda endpoint: (
        check(endpoint),
        moving.add(sum(t.activity == "moving" for t in tunnels)),
    )
    done = rig.ask(None, Consolidate())
    assert max(moving) == window < sum(step.batch == 0 for step in done.plans[0].steps)
    assert done.failed_steps == 0 and rig.state() == done.plans[0].after and not rig.audit()


def test_a_plan_waits_for_the_teardown_of_a_blocked_demands_working_leg():
    """The leg's PathTear crawls along A-B-C, and the plan moves a lightpath to the channel from B to C."""
    far = [Link("A", "B", 9000.0, 1e-4), *links("BC", "BXC").links]
    rig = Rig(Topology.from_links(far + list(links("AYC").links)), {"network.wavelengths": 1} | BLOCKING)
    rig.place("detour", leg("BXC"), None)
    rig.place("plug", leg("AY"), None)
    assert rig.setup("blocked", "A", "C").reason == "no-backup"
    assert rig.entry("detour").lightpath.working == leg("BC")
    assert [row.failed_steps for row in rig.record.history.consolidations] == [0]


@pytest.mark.slow
def test_no_step_fails_under_churn_in_lockstep():
    summary = lambdaplane.run(Path(__file__).with_name("churn.toml"), transport="sim").summary
    assert summary.consolidations.failed_steps == 0 < summary.demands.reasons["no-backup"]


def test_a_confirmation_does_not_wait_for_ever():
    rig = Rig(MESH)
    rig.setup("d", "A", "Z", "none")
    (kept,) = rig.reports()[rig.topology.index["Z"]].tables.lsps
    assert rig.ask("Z", Confirm((kept.key,))).reason == "failed" and rig.now() > 5.25 * 30
