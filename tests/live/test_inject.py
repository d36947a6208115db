"""`inject` against `sim`, which plays the same trace with none of the live machinery."""

import csv
import json
import re
import signal
from collections import Counter
from itertools import permutations
from random import Random

import pytest

from tests.live.network import NODES, PATIENCE, QUICK, command
from tests.live.survival import Eavesdropper

AS_LIVE = [f"--set={setting}" for setting in QUICK]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def sent(folder):
    """The messages of provisioning, by type and link. How many Acks find a ride depends on timing."""
    flows = Counter()
    for row in rows(folder / "overhead.csv"):
        if row["cause"] in ("setup", "teardown", "management") and row["type"] != "Ack":
            flows[row["type"], row["link"]] += int(row["messages"])
    return flows


def packets(path):
    data, at, count = path.read_bytes(), 24, 0
    while at < len(data):
        at, count = at + 16 + int.from_bytes(data[at + 8 : at + 12], "little"), count + 1
    return count


@pytest.mark.system
def test_two_networks_on_one_broker_each_end_as_sim_does(services, tmp_path):
    """The second also has a trace with departures, and another W, which the first must not mind."""
    cases = {
        "east": ([], ["traffic.demands=16"]),
        "west/+#": (["network.wavelengths=2"], ["traffic.demands=16", "traffic.model=poisson", "seed=2"]),
    }
    clients = {name: services.start_network(name, *case[0]) for name, case in cases.items()}
    running = []
    for number, (name, (network, traffic)) in enumerate(cases.items()):
        trace, live, sim = (tmp_path / f"{part}{number}" for part in ("trace", "live", "sim"))
        command("trace", "paper", *(f"--set={setting}" for setting in traffic), "--out", trace)
        options = [*AS_LIVE, *(f"--set={setting}" for setting in network), "--trace", trace, "--out", sim]
        assert command("run", "paper", "--transport", "sim", *options).status == 0
        clients[name].ready()
        running.append((name, trace, live, sim))
    injects = [clients[name].spawn("inject", trace, "--out", live) for name, trace, live, _ in running]

    for inject, (_, _, live, sim) in zip(injects, running, strict=True):
        printed = inject.communicate()
        assert inject.returncode == 0, printed
        assert (live / "state.json").read_text() == (sim / "state.json").read_text()
        assert {path.name for path in live.iterdir()} == {path.name for path in sim.iterdir()}
        for sheet, columns in (("capacity.csv", "event lightpath total"), ("lightpaths.csv", "id fate cuts")):
            ours, theirs = ([[r[c] for c in columns.split()] for r in rows(f / sheet)] for f in (live, sim))
            assert ours == theirs
        assert sent(live) == sent(sim)
        summary = json.loads((live / "summary.json").read_text())
        assert summary["interruptions"] == 0
        assert packets(live / "signalling.pcap") == summary["overhead"]["rsvp"]["count"]
    assert summary["demands"]["blocked"] > 0


@pytest.mark.system
def test_a_paced_trace_joins_what_is_there_and_plays_the_scenarios_cuts(services, tmp_path):
    events = (
        'events=[{time=1, action="cut", link=["Gyor", "Budapest"]}, {time=1, action="crash", node="Pecs"}]'
    )
    client = services.start_network("default", "traffic.pace=2", events)
    client.ready()
    assert (
        client("setup", "Gyor", "Budapest", "--protection", "shared", "--json").json["lightpath"]["id"]
        == "d1"
    )
    client("setup", "Pecs", "Szeged", "--id", "mine")
    trace, out = tmp_path / "trace.csv", tmp_path / "out"

    trace.write_text("id,source,target\nmine,Miskolc,Debrecen\n")
    refused = client("inject", trace, "--out", out)
    assert refused.status == 2 and "'mine' already" in refused.err and not out.exists()

    trace.write_text("time,source,target\n0,Miskolc,Debrecen\n1.5,Szeged,Pecs\n")
    done = client("inject", trace, "--out", out, "--json")
    assert "become d2 to d3" in done.err and "leaves out these events: crash" in done.err
    summary = done.json
    assert (summary["interruptions"], summary["audit"]["violations"]) == (0, 0)
    assert (summary["recovery"]["affected"], summary["recovery"]["restored"]) == (1, 1)
    state = json.loads((out / "state.json").read_text())
    assert [lightpath["id"] for lightpath in state["lightpaths"]] == ["d1", "mine", "d2", "d3"]
    assert float(rows(out / "lightpaths.csv")[-1]["start_s"]) > 1.5
    assert (
        command("run", out / "scenario.toml", "--transport", "sim", "--out", tmp_path / "again").status != 2
    )


@pytest.mark.system
def test_commands_beside_an_inject_tell_what_it_records_and_take_none_of_its_ids(services, tmp_path):
    """Slow management messages let demands arrive between the controller's reports and its steps."""
    settings = [
        "traffic.pace=1",
        "delays.management=0.2",
        "consolidation.effort=0.1",
        "network.wavelengths=40",
    ]
    client, trace, out = (
        services.start_network("default", *settings),
        tmp_path / "trace.csv",
        tmp_path / "out",
    )
    pairs = Random(1).choices([*permutations(NODES, 2)], k=300)
    kinds = ["30,shared"] * 30 + ["1,none"] * 270  # The first stay, so that there is something to move.
    lines = (f"{n / 10},{a},{b},{kinds[n]}\n" for n, (a, b) in enumerate(pairs))
    trace.write_text("time,source,target,holding,protection\n" + "".join(lines))
    client.ready()
    with (
        Eavesdropper(services.broker.settings.port) as broker,
        client.spawn("inject", trace, "--out", out) as inject,
    ):
        try:
            broker.wait_for("outcome", 30)
            mine = client("setup", "Gyor", "Pecs", "--json").json["lightpath"]["id"]
            told = client("consolidate", "--live", "--json").json
            printed = client("consolidate", "--live").out
            warnings = inject.communicate(timeout=PATIENCE)[1]
        finally:
            inject.kill()

    assert (inject.returncode, mine) == (0, "d301"), warnings
    recorded, count = rows(out / "consolidations.csv"), len(told["plans"])
    assert told["plans"] == [json.loads(it.read_text()) for it in sorted((out / "plans").iterdir())[:count]]
    assert told["plans"][0]["disturbed"] and any(plan["steps"] for plan in told["plans"])
    assert told["saved"] == sum(int(row["saved"]) for row in recorded[:count])
    assert re.findall(r"(\d+) -> (\d+) channels.*?(\d+) lightpaths? moved", printed, re.DOTALL) == [
        (row["before"], row["after"], row["moved"]) for row in recorded[count:]
    ]


@pytest.mark.parametrize(
    ("how", "after"),
    [(signal.SIGINT, "outcome"), (signal.SIGTERM, "moved")],
)
@pytest.mark.system
def test_an_inject_cut_short_keeps_its_results_and_leaves_the_network_usable(how, after, services, tmp_path):
    """It is stopped amid the arrivals, or amid the steps of a plan."""
    planning = ["consolidation.trigger=arrivals", "consolidation.effort=0.02", "delays.management=0.02"]
    client = services.start_network("default", *planning * (after == "moved"))
    trace, out = tmp_path / "trace.csv", tmp_path / "out"
    command("trace", "paper", "--set=traffic.demands=5000", "--out", trace)
    client.ready()
    with (
        Eavesdropper(services.broker.settings.port) as broker,
        client.spawn("inject", trace, "--out", out, "--json") as inject,
    ):
        broker.wait_for(after, 3)
        inject.send_signal(how)
        printed, warnings = inject.communicate()

    assert inject.returncode == 130 and "Traceback" not in warnings
    summary = json.loads(printed)
    assert summary == json.loads((out / "summary.json").read_text())
    assert (summary["complete"], summary["interruptions"], summary["audit"]["violations"]) == (False, 0, 0)
    assert 2 <= summary["demands"]["offered"] == len(rows(out / "demands.csv")) < 5000
    assert command("verify", out).status == 0
    assert client.ready()["audit"]["violations"] == 0
    trace.write_text("source,target\nGyor,Pecs\n")
    assert client("inject", trace, "--out", tmp_path / "next", "--json").json["complete"]


@pytest.mark.slow
def test_the_record_outlives_the_broker_and_admits_no_second_recorder(services, tmp_path):
    client, trace = services.start_network("default", "traffic.pace=1"), tmp_path / "trace.csv"
    trace.write_text("time,source,target\n0,Gyor,Debrecen\n20,Pecs,Miskolc\n")
    client.ready()
    with (
        Eavesdropper(services.broker.settings.port) as broker,
        client.spawn("inject", trace, "--out", tmp_path / "live") as inject,
    ):
        broker.wait_for("outcome", 1)
        assert "another inject is recording" in client("inject", trace, "--out", tmp_path / "second").err
        services.broker.stop()
        services.broker.start()
        _, warnings = inject.communicate()

    assert inject.returncode == 0 and "records" not in warnings
    command("run", "paper", *AS_LIVE, "--transport", "sim", "--trace", trace, "--out", tmp_path / "sim")
    assert sent(tmp_path / "live") == sent(tmp_path / "sim")


@pytest.mark.slow
def test_lockstep_waits_for_traffic_to_revert(services, tmp_path):
    """The second cut finds the traffic back on its working leg, and so costs a second restoration."""
    times = {100: "cut", 200: "repair", 300: "cut"}
    events = ", ".join(
        f'{{time={t}, action="{action}", link=["Gyor", "Pecs"]}}' for t, action in times.items()
    )
    client = services.start_network("default", f"events=[{events}]", "recovery.wait_to_revert=1")
    trace = tmp_path / "trace.csv"
    trace.write_text("source,target,protection\nGyor,Pecs,shared\n")
    client.ready()
    assert client("inject", trace, "--out", tmp_path / "out").status == 0
    restorations = rows(tmp_path / "out" / "restorations.csv")
    assert [round(float(row["cut_s"]), -1) for row in restorations] == [100, 300]
    assert all(float(row["restoration_s"]) > 0 for row in restorations)


@pytest.mark.system
def test_services_flood_by_ospf_as_sim_does(services, tmp_path):
    ospf = ["link_state.protocol=ospf", "link_state.mode=change", "link_state.min_interval=0"]
    ospf += ["link_state.min_arrival=0", "consolidation.trigger=never"]
    client, trace, live, sim = services.start_network("flooding", *ospf), *(tmp_path / it for it in "tls")
    command("trace", "paper", "--set=traffic.demands=4", "--out", trace)
    options = [*AS_LIVE, *(f"--set={setting}" for setting in ospf), "--trace", trace, "--out", sim]
    assert command("run", "paper", "--transport", "sim", *options).status == 0
    client.ready()
    assert client("inject", trace, "--out", live).status == 0
    assert (live / "state.json").read_text() == (sim / "state.json").read_text()
    summary = json.loads((live / "summary.json").read_text())
    assert summary["ospf"]["Update"]["count"] >= 4 * 24 and "Advert" not in summary["management"]
    assert not {"malformed", "foreign"} & set(summary["counters"])
    sent = summary["overhead"]
    assert packets(live / "signalling.pcap") == sent["rsvp"]["count"] + sent["ospf"]["count"]


@pytest.mark.system
def test_a_live_network_keeps_queues_and_reports_them(services, tmp_path):
    delays = ["delays.queueing=true", "delays.bandwidth=1e6", "delays.computation=0.05"]
    client = services.start_network(
        "q",
        *delays,
        "provisioning.computed_by=controller",
        "controller.node=Gyor",
        "consolidation.trigger=never",
    )
    command("trace", "paper", "--set=traffic.demands=4", "--out", tmp_path / "trace")
    client.ready()
    summary = client("inject", tmp_path / "trace", "--out", tmp_path / "live", "--json").json
    assert summary["demands"]["accepted"] == 4 and summary["setup_time"]["p50"] > 0.05
    queues = rows(tmp_path / "live" / "queues.csv")
    controller = next(it for it in queues if (it["node"], it["kind"]) == ("(controller)", "processor"))
    assert float(controller["utilisation"]) * summary["duration"] > 4 * 0.05
    assert len(queues) == 20 and not any(int(it["dropped"]) for it in queues)


@pytest.mark.system
def test_services_route_and_consolidate_by_pcep(services, tmp_path):
    pce = ["controller.protocol=pcep", "provisioning.computed_by=controller", "consolidation.effort=0.02"]
    client = services.start_network("pce", *pce, "consolidation.trigger=arrivals", "output.report=true")
    trace, live = tmp_path / "trace.csv", tmp_path / "live"
    command("trace", "paper", "--set=traffic.demands=11", "--out", trace)
    client.ready()
    assert client("consolidate", "--live", "--dry-run").status == 0  # It waits for every session.
    assert client("inject", trace, "--out", live).status == 0
    summary = json.loads((live / "summary.json").read_text())
    assert summary["counters"] == {"routed-by-controller": 11}
    assert summary["pcep"]["PCUpd"]["count"] == summary["consolidations"]["steps"] > 0
    assert (summary["interruptions"], summary["audit"]["violations"]) == (0, 0)
    assert ">PCRep<" in (live / "report.html").read_text(encoding="utf-8")
