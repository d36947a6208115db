"""A bad control channel, crashes and restarts."""

import random
from itertools import product

import pytest

import lambdaplane
from lambdaplane.protocols.messages import Consolidate
from lambdaplane.wire.rsvp.codec import encode
from tests.rig import QUICK, Rig, links, write_trace
from tests.wire.rsvp.samples import SAMPLES

HUNGARY = lambdaplane.load_topology("hungary9")


def leaving(tmp_path):
    draw = random.Random(5)
    lines = [(n / 2, *draw.sample(HUNGARY.names, 2), draw.uniform(1, 15)) for n in range(60)]
    return write_trace(tmp_path / "leaving.csv", "time source target holding", lines)


@pytest.mark.parametrize("transport", ["sim", pytest.param("mqtt", marks=pytest.mark.system)])
@pytest.mark.parametrize(
    "faults",
    [{"loss": 0.1}, {"loss": 0.1, "duplicate": 0.1, "reorder": 0.2, "corrupt": 0.05, "jitter": 0.01}],
    ids=["loss", "all"],
)
def test_a_trace_that_all_leaves_ends_empty(transport, faults, tmp_path):
    values = {f"faults.{key}": value for key, value in faults.items()}
    values |= {
        "traffic.pace": 20,
        "signalling.refresh": 8,
        "consolidation.trigger": "never" if transport == "mqtt" else "arrivals",
    }
    summary = lambdaplane.run(transport=transport, trace=leaving(tmp_path), settings=QUICK | values).summary
    assert (summary.capacity.total, summary.audit.violations) == (0, 0)
    assert summary.demands.accepted > (50 if transport == "sim" else 0)  # A slow host times set-ups out.
    assert summary.counters["message-lost"] / summary.overhead.publications == pytest.approx(0.1, abs=0.03)
    assert summary.counters.get("malformed", 0) == pytest.approx(
        summary.counters.get("message-corrupted", 0), abs=5
    )


def test_a_seed_repeats_a_faulty_simulation(tmp_path):
    values = QUICK | {"faults.loss": 0.2, "faults.reorder": 0.2, "traffic.pace": 1, "consolidation.every": 25}
    for name in "ab":
        lambdaplane.run(transport="sim", trace=leaving(tmp_path), settings=values, out=tmp_path / name)
    assert (tmp_path / "a/signalling.pcap").read_bytes() == (tmp_path / "b/signalling.pcap").read_bytes()


def test_garbage_and_foreign_messages_are_counted_and_dropped():
    rig, draw = Rig(links("ABCDA")), random.Random(1)
    rig.setup("d", "A", "C")
    before = rig.state()
    for sender, receiver in product(range(4), repeat=2):
        rig.nodes[receiver].take_datagram(("rsvp", sender, draw.randbytes(draw.randrange(200))))
        rig.nodes[receiver].take_management(draw.choice([b"", b"{}", b'{"format": 2}', b"[" * 9999, b"\xff"]))
        for datagram in SAMPLES.values():  # Of another network, with Hellos that look like restarts.
            rig.nodes[receiver].take_datagram(("rsvp", sender, encode(datagram, sender, receiver)))
    rig.wait(600)
    assert rig.record.counters["malformed"] == 32 and rig.record.counters["foreign"] > 200
    assert rig.state() == before and not rig.audit() and rig.record.data_plane.interruptions == 0


def test_hello_finds_a_lost_neighbour_and_state_outlasts_a_short_partition():
    rig = Rig(links("ABCDA"))
    rig.setup("d", "A", "C")
    rig.wait(20)
    before = rig.state()
    rig.happen("partition", nodes=("B",))
    heard = max(sent.time for sent in rig.sent("Hello") if (sent.sender, sent.receiver) == ("B", "A"))
    rig.run_until(heard + 3.5 * 9 - 0.1)
    assert rig.reports()[0].silent == ()
    rig.wait(0.2)
    assert rig.reports()[0].silent == ("B",)
    rig.wait(90)
    rig.happen("heal")
    rig.wait(500)
    assert rig.state() == before and not rig.audit() and rig.record.data_plane.interruptions == 0


@pytest.mark.parametrize("summary_refresh", [False, True])
@pytest.mark.parametrize("bidirectional", [False, True])
def test_each_agent_in_turn_recovers_all_its_state(bidirectional, summary_refresh):
    rig = Rig(
        settings={"network.bidirectional": bidirectional, "signalling.summary_refresh": summary_refresh}
    )
    rig.fill(25)
    rig.happen("cut", link=("Budapest", "Szolnok"))  # So that some backups are active.
    rig.settle()
    before = rig.state()
    for name in HUNGARY.names:
        rig.happen("crash", node=name)
        rig.wait(5)
        rig.happen("restart", node=name)
        rig.settle()
        assert rig.state() == before and not rig.audit() and not rig.dark()
    rig.happen("repair", link=("Budapest", "Szolnok"))
    rig.wait(400)
    assert rig.state() == before and rig.sent("RecoveryPath")
    assert rig.ask(None, Consolidate()).failed_steps == 0
    assert rig.record.data_plane.interruptions == 0 and not rig.audit()


def test_neighbours_that_restart_together_recover():
    rig = Rig(links("ABCDE", "AXE"))
    rig.setup("d", "A", "E")
    before = rig.state()
    for action in ("crash", "restart"):
        for name in "ABC":
            rig.happen(action, node=name)
    rig.wait(400)
    assert rig.state() == before and not rig.audit() and rig.record.data_plane.interruptions == 0


def test_a_restarted_node_does_not_give_away_a_standby_channel():
    rig = Rig(links("ABZ", "ACZ"), {"network.wavelengths": 1})
    backup = rig.setup("d", "A", "Z").lightpath.backup
    middle = backup.path[1]
    rig.happen("restart", node=middle)
    assert rig.setup("thief", middle, "Z", "none").reason == "no-wavelength"
    assert rig.entry("d").lightpath.backup == backup and not rig.audit()


@pytest.mark.parametrize("hello", [0, 9])
def test_state_whose_owner_never_returns_expires(hello):
    events = [{"time": 50.0, "action": "crash", "node": "Pecs"}]
    values = {"events": events, "signalling.hello": hello, "consolidation.trigger": "never"}
    results = lambdaplane.run(transport="sim", settings=values)
    legs = [
        held
        for lightpath in results.state.lightpaths
        for held in (lightpath.working, lightpath.backup)
        if held
    ]
    assert legs and not any("Pecs" in held.path for held in legs)
    assert results.summary.demands.lost == 40 - len(results.state.lightpaths) > 0
    assert results.summary.drain_time > 100 and not results.summary.audit.violations


@pytest.mark.parametrize("transport", ["sim", pytest.param("mqtt", marks=pytest.mark.system)])
def test_a_run_rides_out_crashes_a_cut_and_a_broker_restart(transport):
    events = [
        {"time": 5.5, "action": "restart-broker"},
        {"time": 8.5, "action": "crash", "node": "Budapest"},
        {"time": 8.6, "action": "restart", "node": "Budapest"},
        {"time": 12.5, "action": "cut", "link": ["Budapest", "Szolnok"]},
    ]
    values = {
        "events": events,
        "traffic.demands": 12,
        "consolidation.trigger": "never",
        "faults.broker_outage": 0.2,
        "recovery.recovery_time": 2,
    }
    summary = lambdaplane.run(transport=transport, settings=values).summary
    assert (summary.demands.accepted, summary.demands.lost, summary.interruptions) == (12, 0, 0)
    assert summary.recovery.restored == summary.recovery.affected > 0 and not summary.audit.violations
