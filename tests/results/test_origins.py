"""Each message is booked to what set it off: against a second run, a count by hand, and other transports."""

from collections import Counter
from decimal import Decimal
from itertools import product

import pytest

import lambdaplane
from lambdaplane.protocols.observations import Sent
from lambdaplane.results.events import decoded, read_events
from lambdaplane.scenarios.schema import Signalling
from lambdaplane.wire.labels import PLAIN
from tests.rig import QUICK, rows, write_trace

PROTOCOLS = ("rsvp", "ospf", "pcep", "management")
#: No periodic message falls due in a short run, and no LSA is held.
QUIET = {
    "link_state.mode": "change",
    "link_state.min_interval": 0,
    "link_state.min_arrival": 0,
    "link_state.hello": 60000,
    "signalling.hello": 0,
    "signalling.refresh": 60000,
    "controller.keepalive": 0,
    "consolidation.trigger": "request",
}
PAIRS = list(product(("broadcast", "ospf"), ("json", "pcep")))


def run(settings, transport="sim", **options):
    return lambdaplane.run("paper", transport=transport, settings=QUICK | settings, **options)


def speaking(routing, southbound):
    return {"link_state.protocol": routing, "controller.protocol": southbound}


def origins(folder):
    return {(row["kind"], row["id"]): row for row in rows(folder / "origins.csv")}


def ring(folder, size):
    path = folder / "ring.csv"
    return write_trace(path, "source target km", [(f"N{n}", f"N{(n + 1) % size}", 100) for n in range(size)])


@pytest.mark.parametrize(("routing", "southbound"), PAIRS)
def test_a_plan_costs_what_a_run_without_it_saves(routing, southbound, tmp_path):
    settings = QUIET | speaking(routing, southbound) | {"traffic.demands": 10}
    without = run(settings).summary.overhead
    summary = run(settings | {"events": [{"time": 20, "action": "consolidate"}]}, out=tmp_path).summary
    plan, extra = origins(tmp_path)["plan", "1"], summary.overhead.total - without.total
    assert summary.consolidations.steps > 0
    assert (int(plan["messages"]), int(plan["bytes"])) == (extra.count, extra.bytes)
    for protocol in PROTOCOLS:
        more = getattr(summary.overhead, protocol) - getattr(without, protocol)
        assert int(plan[f"{protocol}_messages"]) == more.count
    assert rows(tmp_path / "consolidations.csv")[0]["messages"] == plan["messages"]
    saved = summary.consolidations.channels_saved
    assert summary.consolidations.messages_per_channel_saved == extra.count / saved


def test_a_demand_costs_what_is_counted_by_hand(tmp_path):
    """Two hops of a ring of five. Of each change's 2L − N + 1 Updates, two cross and need no Ack."""
    settings = QUIET | speaking("ospf", "json") | {"signalling.piggyback": False, "delays.switching": 0.05}
    settings |= {"network.bidirectional": False, "consolidation.trigger": "never"}
    trace = write_trace(tmp_path / "trace.csv", "id source target protection", [("mine", "N0", "N2", "none")])
    run(settings, topology=ring(tmp_path, 5), trace=trace, out=tmp_path / "out")
    hops, updates = 2, 2 * 5 - 5 + 1
    by_hand = {
        ("management", "Setup"): 1,
        ("management", "Outcome"): 1,
        ("rsvp", "Path"): hops,
        ("rsvp", "Resv"): hops,
        ("rsvp", "Ack"): 2 * hops,
        ("ospf", "Update"): hops * updates,
        ("ospf", "Ack"): hops * (updates - 2),
    }
    sent = [it.what for it in read_events(tmp_path / "out")[1] if "mine" in it.lightpaths]
    assert Counter((it.protocol, it.kind) for it in sent if isinstance(it, Sent)) == by_hand
    assert int(origins(tmp_path / "out")["demand", "mine"]["messages"]) == sum(by_hand.values())


def test_a_held_lsa_is_split_between_the_demands_that_it_tells_of(tmp_path):
    settings = QUIET | speaking("ospf", "json") | {"link_state.min_interval": 5, "traffic.pace": 1}
    settings |= {"network.bidirectional": False, "consolidation.trigger": "never"}
    demands = [(name, time, "N0", "N1", "none") for name, time in zip("abcd", (10, 11, 12, 13), strict=True)]
    trace = write_trace(tmp_path / "trace.csv", "id time source target protection", demands)
    run(settings, topology=ring(tmp_path, 5), trace=trace, out=tmp_path / "out")
    booked = [float(origins(tmp_path / "out")["demand", name]["ospf_messages"]) for name in "abcd"]
    assert booked == pytest.approx([10, 10 / 3, 10 / 3, 10 / 3], abs=1e-5)


@pytest.mark.parametrize(
    "trouble",
    [
        {"signalling.bundle": True, "signalling.bundle_window": 0.05},
        {"faults.loss": 0.1},
        {"delays.queueing": True},
    ],
    ids=["bundles", "loss", "queues"],
)
def test_set_ups_that_overlap_keep_their_own_messages_and_all_adds_up(trouble, tmp_path):
    settings = speaking("ospf", "pcep") | trouble | {"traffic.pace": 1, "consolidation.trigger": "never"}
    demands = [(f"d{n}", 20 + n / 5000, f"N{n % 2}", f"N{2 + n % 2}", "shared", 1) for n in range(6)]
    trace = write_trace(tmp_path / "trace.csv", "id time source target protection holding", demands)
    out = tmp_path / "out"
    overhead = run(settings, topology=ring(tmp_path, 5), trace=trace, out=out).summary.overhead

    table, events = rows(out / "origins.csv"), read_events(out)[1]
    for protocol in PROTOCOLS:
        sums = [sum(Decimal(row[f"{protocol}_{unit}"]) for row in table) for unit in ("messages", "bytes")]
        assert sums == [getattr(overhead, protocol).count, getattr(overhead, protocol).bytes]
    assert sum(it.count for it in overhead.origins.values()) == pytest.approx(overhead.total.count)
    sent = [it for it in events if isinstance(it.what, Sent)]
    assert len(sent) == overhead.total.count
    own = [
        it for it in sent if it.what.kind in ("Path", "Resv", "PathTear") and it.origins[0].kind != "timer"
    ]
    assert len(own) > 50
    for event in own:
        assert tuple(origin.id for origin in event.origins) == event.what.lightpaths
        assert type(decoded(event.what, Signalling().enterprise, PLAIN).message).__name__ == event.what.kind
    bundles = [it for it in sent if it.what.kind == "Bundle"]
    assert any(len(it.origins) > 1 for it in bundles) == ("signalling.bundle" in trouble)


def test_a_fault_has_its_repair_and_all_that_silence_brings_about(tmp_path):
    events = [
        {"time": 20, "action": "cut", "link": ["Gyor", "Budapest"]},
        {"time": 30, "action": "crash", "node": "Pecs"},
        {"time": 40, "action": "repair", "link": ["Budapest", "Gyor"]},
        {"time": 90, "action": "restart", "node": "Pecs"},
    ]
    settings = speaking("ospf", "json") | {"traffic.demands": 4, "traffic.pace": 1, "events": events}
    run(settings | {"consolidation.trigger": "never"}, out=tmp_path)
    table = origins(tmp_path)
    assert [(name, float(row["time_s"])) for (kind, name), row in table.items() if kind == "fault"] == [
        ("1", 20),
        ("2", 30),
    ]
    assert float(table["fault", "1"]["duration_s"]) > 20
    later = [it for it in read_events(tmp_path)[1] if it.time > 20 and isinstance(it.what, Sent)]
    kinds = {(it.what.cause.label in ("hello", "refresh"), of.kind) for it in later for of in it.origins}
    assert kinds - {(False, "timer")} == {(True, "timer"), (False, "fault")}
    updates = [it for it in later if it.what.kind == "Update" and 55 < it.time < 90]
    updates = [it for it in updates if it.what.cause.label != "retransmission"]
    assert {it.origins for it in updates} == {(("fault", "2"),)}


#: Nothing here depends on the host's timing, as acknowledgements that wait for a ride would.
UNHURRIED = {
    "signalling.piggyback": False,
    "signalling.hello": 0,
    "signalling.refresh": 6000,
}
CUT = {"time": 21, "action": "cut", "link": ["Gyor", "Budapest"]}


def counts(folder):
    """Times are the host's. So are the lengths of numbers in JSON, and the repeats while a solve runs."""
    sent = [it for it in read_events(folder)[1] if isinstance(it.what, Sent)]
    repeats = Counter(it.origins[0] for it in sent if it.what.cause.label == "retransmission")
    return {
        key: (
            float(row["messages"]) - repeats[key] * (key[0] == "plan"),
            row["rsvp_messages"],
            row["rsvp_bytes"],
        )
        for key, row in origins(folder).items()
        if key[0] != "timer"
    }


def test_mqtt_books_what_sim_does(tmp_path):
    settings = UNHURRIED | {"traffic.demands": 6, "traffic.model": "poisson", "events": [CUT]}
    for transport in ("sim", "mqtt"):
        run(settings | {"consolidation.trigger": "never"}, transport, out=tmp_path / transport)
    assert counts(tmp_path / "mqtt") == counts(tmp_path / "sim")
    assert {kind for kind, _ in counts(tmp_path / "sim")} == {"demand", "departure", "fault"}


@pytest.mark.parametrize("routing", ["broadcast", "ospf"])
def test_periodic_advertisements_are_the_timers(routing):
    settings = {"link_state.protocol": routing, "link_state.mode": "periodic", "link_state.period": 1}
    settings |= {"traffic.demands": 12, "traffic.pace": 1, "consolidation.trigger": "never"}
    overhead = run(settings).summary.overhead
    assert overhead.causes["link-state"].count > 0
    periodic = sum(overhead.causes[cause].count for cause in ("hello", "refresh", "link-state"))
    assert overhead.origins["timer"].count == pytest.approx(periodic)


def test_a_triggered_plan_has_the_reports_that_it_collects(tmp_path):
    run({"traffic.demands": 10, "consolidation.trigger": "arrivals", "consolidation.every": 10}, out=tmp_path)
    sent = [it for it in read_events(tmp_path)[1] if isinstance(it.what, Sent)]
    assert {it.origins for it in sent if it.what.kind in ("Collect", "Report")} == {(("plan", "1"),)}
