"""Graceful restart keeps its promise whatever the timers, and timers that cannot keep one are warned of."""

import gc
from collections import Counter

import pytest

import lambdaplane
from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.studies.runner import checked_workload
from lambdaplane.wire.rsvp.codec import encode
from lambdaplane.wire.rsvp.messages import Hello, Packet
from tests.rig import Rig, links

RING = links("ABCDA")
OUTAGES = {
    "crash": (("crash", {"node": "B"}), ("restart", {"node": "B"})),
    "partition": (("partition", {"nodes": ("B",)}), ("heal", {})),
}


def crash(node, start, end):
    return [
        {"time": start, "action": "crash", "node": node},
        {"time": end, "action": "restart", "node": node},
    ]


def warnings_of(values, transport="sim"):
    return " ".join(checked_workload(with_values(Scenario(), values), transport).warnings)


def test_a_short_refresh_does_not_defeat_graceful_restart():
    events = [*crash("Budapest", 50, 90), {"time": 200, "action": "wait"}]
    values = {"consolidation.trigger": "never", "signalling.refresh": 5, "events": events}
    summary = lambdaplane.run(transport="sim", settings=values).summary
    assert (summary.demands.lost, summary.interruptions, summary.warnings) == (0, 0, ())


@pytest.mark.parametrize("outage", OUTAGES)
@pytest.mark.parametrize("length", [4, 28, 119])  # Hello notices only the last.
@pytest.mark.parametrize(("refresh", "summary"), [(1, False), (1, True), (20, False), (1e6, True)])
def test_an_outage_within_the_restart_time_loses_nothing(outage, length, refresh, summary):
    rig = Rig(RING, {"signalling.refresh": refresh, "signalling.summary_refresh": summary})
    for name, source, target in ("xAC", "yBD", "zDB"):
        rig.setup(name, source, target)
    before = rig.state()
    for (action, where), wait in zip(OUTAGES[outage], (length, 170), strict=True):
        rig.happen(action, **where)
        rig.wait(wait)
    assert rig.state() == before and not rig.audit() and rig.record.data_plane.interruptions == 0


def test_a_restarted_node_waits_for_a_neighbour_that_is_still_down():
    rig = Rig(links("ABCDE", "AXYZWE"), {"signalling.refresh": 3})
    rig.setup("d", "A", "E")
    before = rig.state()
    for action, node, wait in [
        ("crash", "B", 0),
        ("crash", "C", 5),
        ("restart", "C", 90),
        ("restart", "B", 200),
    ]:
        rig.happen(action, node=node)
        rig.settle()
        rig.wait(wait)
    assert rig.state() == before and not rig.audit() and rig.record.data_plane.interruptions == 0


def test_a_partitioned_ingress_does_not_revert_to_a_leg_that_is_still_cut():
    rig = Rig(links("ABCD", "AXYZD"), {"signalling.refresh": 2})
    rig.setup("d", "A", "D")
    rig.happen("cut", link=("B", "C"))
    rig.wait(5)
    rig.happen("partition", nodes=("A",))
    rig.wait(115)
    assert rig.entry("d").condition == "on-backup" and not rig.dark()


def test_a_restart_takes_the_rfcs_messages_over_half_the_recovery_time():
    rig = Rig(settings={"signalling.refresh": 1e6})
    rig.fill(40)
    paths = [leg.path for path in rig.state().lightpaths for leg in (path.working, path.backup)]
    upstream = sum("Budapest" in path[1:] for path in paths)
    downstream = sum("Budapest" in path[:-1] for path in paths)
    rig.wire.clear()
    start = rig.now()
    rig.happen("restart", node="Budapest")
    rig.wait(100)
    sent = [it for it in rig.wire if it.kind not in ("Hello", "Ack")]
    assert Counter(it.kind for it in sent) == {
        "Path": upstream + downstream,
        "Resv": upstream + downstream,
        "RecoveryPath": downstream,
    }
    assert 10 < sent[-1].time - start < 15
    for it in rig.sent("Path"):
        labels = (it.message.suggested_label is not None, it.message.recovery_label is not None)
        assert labels == (it.sender == "Budapest", it.receiver == "Budapest")
    assert not rig.audit()


def test_a_healed_partition_is_refreshed_in_summary():
    rig = Rig(RING, {"signalling.summary_refresh": True, "signalling.refresh": 1e6})
    rig.setup("d", "A", "C")
    rig.happen("partition", nodes=("B",))
    rig.wait(60)
    rig.wire.clear()
    rig.happen("heal")
    rig.wait(10)
    assert rig.counts().keys() == {"Hello", "Srefresh"} and rig.counts()["Srefresh"] == 4


@pytest.mark.parametrize("lateness", [0.1, 5, 500])
def test_a_late_message_of_an_old_epoch_is_no_restart(lateness):
    rig = Rig(RING)
    rig.setup("d", "A", "C")
    rig.wait(10)
    stragglers = [sent.packet for sent in rig.wire if (sent.sender, sent.receiver) == ("A", "B")]
    rig.happen("restart", node="A")
    for packet in stragglers:
        rig.carry(rig.nodes[0], "rsvp", 1, encode(packet, 0, 1), lateness)
    rig.wait(600)
    assert rig.record.counters["neighbour-restarted"] == 2 and not rig.audit()


def test_a_stray_epoch_does_not_shut_a_neighbour_out():
    rig = Rig(RING)
    rig.wait(10)
    rig.carry(rig.nodes[0], "rsvp", 1, encode(Packet(Hello(True, 12345, 0, 120.0, 30.0)), 0, 1), 0.0)
    rig.carry(rig.nodes[1], "rsvp", 0, encode(Packet(Hello(True, 54321, 0, 120.0, 30.0)), 1, 0), 0.0)
    rig.wait(1)
    assert rig.counts()["Hello"] < 100
    assert rig.setup("d", "A", "B", "none").lightpath.working.path == ("A", "B")


def test_no_refresh_confirms_a_leg_before_its_switches_have_moved():
    rig = Rig(links("ABC"), {"signalling.refresh": 0.01, "delays.switching": 0.1})
    assert rig.setup("d", "A", "C", "none").latency > 3 * 0.1


def test_dead_lsps_do_not_wait_for_their_timers():
    rig = Rig(links("AB"), {"signalling.refresh": 1e6, "signalling.setup_timeout": 1e6})
    for number in range(200):
        rig.setup(f"gone{number}", "A", "B", "none")
        rig.teardown(f"gone{number}")
    gc.collect()
    assert sum(type(it) is Lsp and it.path.name.startswith("gone") for it in gc.get_objects()) < 80


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        ({"signalling.hello": 0, "signalling.refresh": 5, "events": crash("Pecs", 50, 90)}, "above 17.8"),
        ({"events": crash("Pecs", 50, 60) + crash("Budapest", 70, 80)}, "one outage at a time"),
        (
            {"events": [{"time": 50, "action": "fail-node", "node": "Pecs"}, *crash("Budapest", 70, 80)]},
            "one outage",
        ),
        ({"signalling.ack_delay": 0.6}, "sent again; raise signalling.retransmit"),
        ({"delays.processing": 2}, "time out; raise signalling.retransmit"),
        ({"signalling.hello": 0, "signalling.refresh": 0.005}, "raise signalling.refresh"),
        ({"recovery.recovery_time": 0.01, "events": crash("Pecs", 50, 60)}, "raise recovery.recovery_time"),
        ({"delays.switching": 3}, "raise signalling.setup_timeout"),
        (
            {"traffic.model": "poisson", "traffic.holding": 1e9},
            "raise signalling.refresh and signalling.hello",
        ),
    ],
)
def test_timers_that_defeat_each_other_are_warned_of(values, remedy):
    assert remedy in warnings_of(values)


def test_sound_timers_are_not_warned_of():
    assert not warnings_of({"events": crash("Pecs", 50, 60) + crash("Budapest", 95, 1000)})
    failures = [{"time": 50, "action": "fail-node", "node": it} for it in ("Pecs", "Budapest")]
    assert not warnings_of({"events": failures})
    assert not warnings_of({"traffic.model": "poisson", "traffic.demands": 10**7})
    assert not warnings_of(
        {"traffic.model": "poisson", "traffic.holding": 1e9}, "mqtt"
    )  # It skips idle time.


def test_a_set_up_that_a_crash_caught_between_path_and_resv_stays_up():
    rig = Rig(links("ABC"), {"network.wavelengths": 1, "recovery.recovery_time": 5})
    rig.wait(10)
    answer = rig.request("d", "A", "C", "none")
    rig.step_until(lambda: rig.sent("Resv"))
    rig.happen("crash", node="B")
    rig.wait(0.1)
    rig.happen("restart", node="B")
    rig.wait(200)
    assert answer[0].lightpath and rig.record.data_plane.interruptions == 0 and not rig.audit()
