"""`watch`, `record` and the log tell of a running network, and agree with each other."""

import csv
import json
import os
import re
import signal
import subprocess
from collections import Counter

import pytest

from lambdaplane.live.event_logging import EventLogger
from lambdaplane.live.journal import Commanded, Journals
from lambdaplane.live.outlet import Outlet
from lambdaplane.network.state import Demand
from lambdaplane.pages.explain import explain
from lambdaplane.protocols.messages import Envelope, Outcome, Setup
from lambdaplane.protocols.observations import LinkChanged
from lambdaplane.protocols.origins import only
from lambdaplane.scenarios.loader import load_scenario
from lambdaplane.scenarios.topologies import load_topology
from tests.live.network import LAMBDAPLANE, PATIENCE, QUICK, command
from tests.results.test_origins import UNHURRIED, counts

#: By tshark's field and its value, the types of message that are never periodic here.
TYPES = {
    "rsvp.msg": {"1": "Path", "2": "Resv", "3": "PathErr", "5": "PathTear", "21": "Notify"},
    "ospf.msg": {"4": "Update", "5": "Ack"},
    "pcep.msg": {"3": "PCReq", "4": "PCRep", "10": "PCRpt", "11": "PCUpd"},
}


def rows(folder, name):
    with (folder / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def follow(services):
    """Start a command on the network, and wait until it follows."""
    started = []

    def start(*arguments, stdout=subprocess.PIPE):
        line = [*LAMBDAPLANE, *map(str, arguments), "--broker", services.broker.url]
        started.append(process := subprocess.Popen(line, stdout=stdout, stderr=subprocess.PIPE))
        assert b"Ctrl-C stops" in process.stderr.readline()
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def stop(process):
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    return (out or b"").decode()


@pytest.mark.system
def test_tshark_counts_what_record_counts_of_commands_typed_by_hand(services, follow, tmp_path):
    settings = "signalling.refresh=6000", "link_state.min_interval=0", "link_state.min_arrival=0"
    settings += ("recovery.wait_to_revert=3000",)  # Nothing may happen while the followers stop in turn.
    client = services.start_network(
        "default", *settings, "consolidation.effort=0.02", "output.report=true", base="gmpls"
    )
    client.ready()
    assert client("setup", "Pecs", "Miskolc", "--id", "earlier").status == 0
    client.ready()
    out = tmp_path / "out"
    record = follow("record", "--out", out, "--json")
    reading, writing = os.pipe()
    fields = [word for field in TYPES for word in ("-e", field)]
    with (tmp_path / "fields").open("w") as file:
        tshark = subprocess.Popen(["tshark", "-r", "-", "-T", "fields", *fields], stdin=reading, stdout=file)
    try:
        capture = follow("watch", "--pcap", "-", stdout=writing)
    finally:
        os.close(reading)
        os.close(writing)
    with (tmp_path / "lines").open("w") as file:
        lines = follow("watch", "--json", stdout=file)
    narrow = follow("watch", "--lightpath", "d2", "--protocol", "rsvp", "--node", "gyor")
    typed = "setup Gyor Szeged", "setup Gyor Debrecen", "teardown d1", "consolidate --live"
    for words in (*typed, "cut Pecs Budapest", "repair Pecs Budapest", "cut Gyor Budapest"):
        assert client(*words.split()).status == 0
        client.ready()
    summary = json.loads(stop(record))
    shown = stop(narrow).splitlines()
    stop(capture), stop(lines)
    assert tshark.wait(PATIENCE) == 0

    seen = Counter(
        (field[:4], names[number])
        for line in (tmp_path / "fields").read_text().splitlines()
        for (field, names), cell in zip(TYPES.items(), line.split("\t"), strict=True)
        for number in cell.split(",")
        if number in names
    )
    kinds = {(field[:4], name) for field, names in TYPES.items() for name in names.values()}
    assert seen == {(p, kind): summary[p][kind]["count"] for p, kind in kinds if kind in summary[p]}
    assert len(seen) >= 9
    watched = [*map(json.loads, (tmp_path / "lines").read_text().splitlines())]
    sent = Counter((it["protocol"], it["type"]) for it in watched if it["event"] == "Sent")
    assert {kind: sent[kind] for kind in seen} == seen and not sent["rsvp", "Hello"]
    assert sent["management", "Setup"] == summary["management"]["Setup"]["count"] >= 2
    assert shown and all(re.search(r"\] (Gyor > \w+|\w+ > Gyor): RSVP ", it) and "d2" in it for it in shown)

    assert summary["complete"] and summary["audit"]["violations"] == 0 and summary["recovery"]["cuts"] == 2
    assert [(it["id"], it["outcome"]) for it in rows(out, "demands")] == [
        ("d1", "accepted"),
        ("d2", "accepted"),
    ]
    assert "Budapest - Gyor is cut" in str(explain(out, "fault:2"))
    assert "d1 is released" in str(explain(out, "d1"))
    assert (out / "report.html").exists() and command("verify", out).status == 0


@pytest.mark.system
def test_followers_beside_inject_change_no_count(services, follow, tmp_path):
    settings = [f"{key}={json.dumps(value)}" for key, value in UNHURRIED.items()]
    (trace := tmp_path / "trace.csv").write_text("source,target,holding\nGyor,Szeged,1\nPecs,Miskolc,\n")
    client = services.start_network("default", *settings)
    options = [f"--set={setting}" for setting in (*QUICK, *settings)]
    command("run", "paper", "--transport", "sim", *options, "--trace", trace, "--out", tmp_path / "sim")
    client.ready()
    followers = follow("record", "--out", tmp_path / "record"), follow("watch", "--protocol", "events")
    assert client("inject", trace, "--out", tmp_path / "inject").status == 0
    _, shown = map(stop, followers)
    assert counts(tmp_path / "record") == counts(tmp_path / "inject") == counts(tmp_path / "sim")
    assert shown.count(" is accepted") == 2 and "[departure:d1] d1 is released" in shown


def test_a_slow_reader_gets_whole_lines_and_the_number_that_it_missed():
    reading, writing = os.pipe()
    outlet = Outlet(writing, "line", lambda message: f"{message}\n".encode(), backlog=10_000)
    for number in range(5000):  # Far more than the pipe holds, and nobody reads yet.
        outlet.put(number, b"%099d\n" % number)
    got = missed = 0
    with os.fdopen(reading, "rb") as file:
        while got + missed < 5000:
            if gap := re.match(rb"missed ([\d,]+) lines? from (\d+)\.000 to", line := file.readline()):
                assert int(gap[2]) == got + missed
                missed += int(gap[1].replace(b",", b""))
            else:
                assert int(line) == got + missed
                got += 1
    assert got and missed and got + missed == 5000 and outlet.drain(5)
    os.close(writing)


def test_a_process_logs_each_event_once_on_one_line(capsys):
    log = EventLogger(load_scenario("paper"), load_topology("hungary9").topology).take
    journal, origins = Journals(capture=False, log=log, verbose=False), only("demand", "a\nb")
    setup = Envelope(1, "7", "client/me", Setup(Demand("a\nb", "Gyor", "Pecs")))
    answer = Envelope(1, "7", "node/Gyor", Outcome(reason="no-route"), reply=True)
    for receiver, envelope in [("node/Gyor", setup)] * 2 + [("client/me", answer)] * 2:
        journal.add(Commanded(0.0, receiver, envelope, origins))
    journal.observe(0.0, LinkChanged(0, up=False), only("fault", "1"))
    lines = capsys.readouterr().err.splitlines()
    assert [re.search(r"type=(\w+)", it)[1] for it in lines] == ["Offered", "Answered", "LinkChanged"]
    assert "is blocked, no-route" in lines[1] and "origin=fault:1" in lines[2]


@pytest.mark.parametrize("option", ["--json", "--lightpath=d1", "--protocol=management"])
def test_what_a_capture_cannot_hold_is_refused(option, services):
    done = command("watch", "--pcap", "-", option, "--broker", services.broker.url)
    assert done.status == 2 and ("capture" in done.err or "--pcap" in done.err)
