"""The figures of a run, against the capture, the broker's own counters and queueing theory."""

from collections import Counter

import pytest
from paho.mqtt.client import Client

import lambdaplane
from lambdaplane.results.statistics import BatchMeans, Durations, mean_interval
from lambdaplane.wire.capture import read_pcap
from testbed.mosquitto import Mosquitto
from tests.rig import QUICK, rows, write_trace

BUSY = QUICK | {"traffic.model": "poisson", "traffic.load": 25, "traffic.holding": 30, "traffic.demands": 60}
BUSY |= {"traffic.pace": 1, "consolidation.every": 40, "link_state.mode": "threshold"}
CUT = [{"time": 30.0, "action": "cut", "link": ["Budapest", "Szolnok"]}]
KNOBS = [{}, {"signalling.bundle": True, "signalling.summary_refresh": True}, {"signalling.piggyback": False}]
KNOBS += [{"signalling.label_set": "list", "signalling.bundle": True, "network.wavelengths": 400}]


@pytest.mark.parametrize("knobs", KNOBS)
def test_counts_without_encoding_are_those_of_the_captured_bytes(knobs, tmp_path):
    settings = BUSY | knobs | {"events": CUT}
    captured = lambdaplane.run(transport="sim", settings=settings, out=tmp_path).summary
    uncaptured = lambdaplane.run(
        transport="sim", settings=settings | {"output.capture": False}, out=tmp_path / "b"
    )
    assert (captured.rsvp, captured.overhead) == (uncaptured.summary.rsvp, uncaptured.summary.overhead)
    assert not (tmp_path / "b/signalling.pcap").exists()
    with (tmp_path / "signalling.pcap").open("rb") as file:
        sizes = [len(payload) for *_, payload in read_pcap(file)]
    overhead = captured.overhead
    long = sum(size > 1480 for size in sizes)
    assert (overhead.fragments, long > 0) == (2 * long, "signalling.label_set" in knobs)
    assert (len(sizes), sum(sizes), 20 * (len(sizes) + long)) == (
        overhead.datagrams,
        overhead.rsvp.bytes,
        overhead.ip_bytes,
    )
    assert ("Bundle" in captured.rsvp) == ("signalling.bundle" in knobs)

    for name in ("overhead.csv", "overhead_time.csv"):
        by_cause = Counter()
        for row in rows(tmp_path / name):
            by_cause[row["cause"]] += int(row["bytes"])
        assert by_cause == {cause: tally.bytes for cause, tally in overhead.causes.items() if tally.count}
    assert [cause for cause, tally in overhead.causes.items() if not tally.count] == [
        "retransmission",
        "synchronisation",
    ]


def test_each_message_is_put_down_to_its_cause_node_and_link(tmp_path):
    trace = write_trace(
        tmp_path / "t.csv", "source target holding protection", [("Gyor", "Szolnok", 1, "none")]
    )
    settings = {"consolidation.trigger": "never", "signalling.hello": 0, "signalling.piggyback": False}
    lambdaplane.run(transport="sim", trace=trace, settings=settings, out=tmp_path / "out")
    table = rows(tmp_path / "out/overhead.csv")
    assert {row["messages"] for row in table} == {"1"}
    assert {
        (row["type"], row["cause"], row["sender"], row["receiver"])
        for row in table
        if row["link"] == "Budapest - Gyor"
    } == {
        ("Path", "setup", "Gyor", "Budapest"),
        ("Ack", "setup", "Budapest", "Gyor"),
        ("Resv", "setup", "Budapest", "Gyor"),
        ("Ack", "setup", "Gyor", "Budapest"),
        ("PathTear", "teardown", "Gyor", "Budapest"),
        ("Ack", "teardown", "Budapest", "Gyor"),
    }
    assert sorted(row["type"] for row in table if row["protocol"] == "management") == [
        "Done",
        "Outcome",
        "Setup",
        "Teardown",
    ]


@pytest.mark.system
def test_the_mqtt_totals_are_mosquittos_own(monkeypatch):

    measuring, publish = [], Client.publish

    def noting(client, topic, payload):
        if "/measure/" in topic:
            measuring.append(len(payload))
        return publish(client, topic, payload)

    monkeypatch.setattr(Client, "publish", noting)
    settings = QUICK | {
        "traffic.demands": 15,
        "signalling.hello": 0,
        "signalling.refresh": 1e5,
        "link_state.mode": "change",
    }
    with Mosquitto() as broker:
        overhead = lambdaplane.run(broker=broker.url, settings=settings).summary.overhead
        counted = broker.counters()
    assert counted["publish/messages/received"] == overhead.publications + len(measuring)
    assert counted["publish/bytes/received"] == overhead.rsvp.bytes + overhead.management.bytes + sum(
        measuring
    )
    # What it sent includes the $SYS values that were just read: a few dozen.
    assert (
        0
        <= counted["publish/messages/sent"] - overhead.deliveries - len(measuring)
        < 150
        < overhead.deliveries - overhead.publications
    )


def erlang_b(servers, load):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return blocking


@pytest.mark.parametrize(("bidirectional", "pace"), [(True, "lockstep"), (False, 1)])
def test_blocking_on_one_link_is_erlang_b(bidirectional, pace, tmp_path):
    link = write_trace(tmp_path / "link.csv", "source target km", [("A", "B", 10)])
    settings = {"traffic.model": "poisson", "traffic.load": 8 if bidirectional else 16, "traffic.holding": 10}
    settings |= {
        "traffic.demands": 8000,
        "traffic.warmup": 200,
        "traffic.protection": "none",
        "traffic.pace": pace,
    }
    settings |= {
        "network.wavelengths": 8,
        "network.bidirectional": bidirectional,
        "consolidation.trigger": "never",
    }
    summary = lambdaplane.run(transport="sim", topology=link, settings=settings).summary
    low, high = summary.demands.blocking_interval
    assert summary.demands.offered == 8000 and high - low < 0.04
    assert summary.demands.blocking == pytest.approx(erlang_b(8, 8), abs=0.75 * (high - low))  # Three sigma.
    carried = 8 * (1 - erlang_b(8, 8)) * (1 if bidirectional else 2)
    assert summary.spectrum.mean_capacity == pytest.approx(carried, rel=0.03)


def test_one_link_blocks_the_very_demands_that_an_ideal_loss_system_does(tmp_path):
    link = write_trace(tmp_path / "link.csv", "source target km", [("A", "B", 10)])
    settings = {"traffic.model": "poisson", "traffic.load": 8, "traffic.demands": 1000}
    settings |= {"traffic.protection": "none", "consolidation.trigger": "never", "output.report": False}
    settings |= {"network.wavelengths": 8, "network.bidirectional": True}
    lambdaplane.run(transport="sim", topology=link, settings=settings, out=tmp_path / "out")
    ends, blocked = [], 0
    for row in rows(tmp_path / "out/demands.csv"):
        ends = [end for end in ends if end > float(row["time"])]
        assert row["outcome"] == ("accepted" if len(ends) < 8 else "blocked")
        if len(ends) < 8:
            ends.append(float(row["time"]) + float(row["holding"]))
        else:
            blocked += 1
    assert blocked > 100


def test_a_host_that_falls_behind_is_said_to():
    settings = {
        "traffic.pace": 1e5,
        "traffic.demands": 3,
        "consolidation.trigger": "never",
        "signalling.hello": 0,
    }
    settings |= {"signalling.refresh": 1e6, "signalling.retransmit": 1e5, "signalling.setup_timeout": 1e6}
    assert any(
        "behind the pace" in warning for warning in lambdaplane.run(settings=settings).summary.warnings
    )


def test_statistics():
    assert mean_interval([1, 2, 3, 4, 5, 6]) == pytest.approx((1.5367, 5.4633), abs=1e-4)  # t = 2.5706.
    durations = Durations()
    for milliseconds in range(200, 0, -1):
        durations.add(milliseconds / 1000)
    found = durations.percentiles()
    assert (found.mean, found.p50, found.p90, found.p99, found.max) == (0.1005, 0.1, 0.18, 0.198, 0.2)
    few = BatchMeans(40)
    few.hit(3, "no-backup")
    assert few.interval() is None and BatchMeans(10_000).interval() is None


def simulated(settings, **options):
    usual = {"consolidation.trigger": "never", "traffic.demands": 10, "output.report": False}
    return lambdaplane.run(transport="sim", settings=usual | settings, **options).summary


@pytest.mark.parametrize(
    ("repair", "pace", "warned"), [(50.01, "lockstep", True), (51, "lockstep", False), (50.01, 1, False)]
)
def test_a_downtime_is_the_scenarios_or_the_run_warns(repair, pace, warned):
    events = [CUT[0] | {"time": 50.0}, CUT[0] | {"time": repair, "action": "repair"}]
    summary = simulated({"events": events, "traffic.pace": pace, "traffic.protection": "none"})
    assert any("held a fault" in warning for warning in summary.warnings) == warned
    assert (summary.recovery.downtime != pytest.approx(summary.recovery.affected * (repair - 50))) == warned


def test_a_crashed_ingress_holds_capacity_only_until_its_neighbours_give_up(tmp_path):
    lines = [("Gyor", "Szeged", 1, 10), ("Pecs", "Szeged", 300, 1), ("Pecs", "Szeged", 400, 1)]
    trace = write_trace(tmp_path / "t.csv", "source target time holding", lines)
    summary = simulated(
        {"events": [{"time": 5.0, "action": "crash", "node": "Gyor"}]}, trace=trace, out=tmp_path / "out"
    )
    assert (summary.spectrum.mean_capacity, summary.recovery.downtime, summary.demands.lost) == (0, 0, 1)
    assert 120 < float(rows(tmp_path / "out/lightpaths.csv")[0]["end_s"]) < 5 + 3.5 * 9 + 120


def test_the_wait_for_expiry_is_not_put_down_to_the_demands():
    crash = {"events": [{"time": 10.5, "action": "crash", "node": "Pecs"}]}
    calm, drained = simulated({}), simulated(crash)
    assert drained.duration - drained.drain_time == pytest.approx(10.5) and drained.drain_time > 100
    assert drained.overhead.messages_per_demand == pytest.approx(calm.overhead.messages_per_demand, abs=2)
    assert any("left-over state" in warning for warning in drained.warnings)


def test_the_last_inspection_waits_for_the_broker():
    summary = simulated({"events": [{"time": 20.0, "action": "restart-broker"}], "faults.broker_outage": 100})
    assert (summary.demands.lost, summary.audit.violations) == (0, 0) and summary.capacity.total


def test_zero_is_a_figure_and_nothing_is_not():
    instant = simulated({f"delays.{name}": 0 for name in ("propagation", "processing", "switching")})
    assert (instant.setup_time.samples, instant.setup_time.max) == (10, 0)
    empty = simulated({"traffic.demands": 0})
    assert empty.setup_time is empty.demands.blocking is empty.spectrum.mean_capacity is None


@pytest.mark.parametrize("protocol", ["json", "pcep"])
def test_a_repeated_request_for_a_route_is_no_cost_of_consolidating(protocol):
    central = {"provisioning.computed_by": "controller", "controller.protocol": protocol}
    summary = simulated(central | {"consolidation.trigger": "never", "faults.loss": 0.2})
    assert summary.overhead.causes["retransmission"].count and summary.counters["routed-by-controller"]
    assert (summary.consolidations.count, summary.consolidations.messages) == (0, 0)
