"""A node's tables, and whom a failure hit."""

import csv
import signal

import pytest

from tests.live.network import PATIENCE


def stale(client, node):
    rows = client("show", node, "database", "--json").json
    return {(it["source"], it["target"]): it["actual"] for it in rows if it["stale"]}


def fates(done):
    return {it["lightpath"]: (it["leg"], it["fate"]) for it in done.json["hit"]}


def test_tables_and_failures_without_advertisements(services):
    client = services.start_network("default")
    client.ready()
    client("setup", "Gyor", "Budapest", "--protection", "shared")
    [lsp] = client("show", "veszprem", "lsps", "--json").json
    assert [lsp[key] for key in ("role", "upstream", "downstream", "state")] == [
        "backup",
        "Gyor",
        "Budapest",
        "reserved",
    ]
    assert stale(client, "Gyor") == {("Veszprem", "Budapest"): {"up": True, "lit": [], "reserved": [0]}}
    assert "no sessions" in client("show", "Gyor", "sessions").out
    assert "did you mean 'Gyor'" in client("show", "Gyr", "lsps").err

    assert fates(client("cut", "Gyor", "Budapest", "--json")) == {"d1": ("working", "restored")}
    assert fates(client("cut", "Gyor", "Budapest", "--json")) == {}
    assert fates(client("fail-node", "Veszprem", "--json")) == {"d1": ("backup", "dark")}
    failed = client("show", "Veszprem", "lsps")
    assert failed.status == 1 and "has failed" in failed.err
    links = {it["neighbour"]: it["link_up"] for it in client("show", "Gyor", "neighbours", "--json").json}
    assert links == {"Budapest": False, "Veszprem": False, "Pecs": True}


@pytest.mark.system
def test_ospf_leaves_nothing_stale_and_a_cut_tells_what_is_recorded(services, tmp_path):
    settings = ["link_state.protocol=ospf", "link_state.mode=change", "controller.protocol=pcep"]
    quick = ["link_state.min_interval=0", "link_state.min_arrival=0", "link_state.retransmit=0.5"]
    client = services.start_network("default", *settings, *quick, "network.bidirectional=true")
    client.ready()
    for name, protection in (("shared", "shared"), ("twice", "1+1"), ("bare", "none")):
        client("setup", "Gyor", "Budapest", "--protection", protection, "--id", name)
    client("setup", "Veszprem", "Gyor", "--protection", "shared", "--id", "aside")
    client.ready()
    assert stale(client, "Debrecen") == {}
    assert {it["ospf"] for it in client("show", "Gyor", "neighbours", "--json").json} == {"full"}
    session = {"peer": "controller", "protocol": "pcep", "state": "up", "lightpaths": 3}
    assert client("show", "Gyor", "sessions", "--json").json == [session]

    with client.spawn("record", "--out", tmp_path / "record", "--for", PATIENCE) as record:
        assert "recording" in record.stderr.readline()
        cut = client("cut", "Gyor", "Budapest", "--json")
        record.send_signal(signal.SIGINT)
        record.communicate(timeout=PATIENCE)
    assert fates(cut) == {
        "shared": ("working", "restored"),
        "twice": ("working", "restored"),
        "bare": ("working", "dark"),
        "aside": ("backup", "unharmed"),
    }
    rows = csv.DictReader((tmp_path / "record/restorations.csv").read_text().splitlines())
    recorded = {it["id"]: float(it["restoration_s"]) for it in rows if it["restoration_s"]}
    told = {it["lightpath"]: it["outage"] for it in cut.json["hit"] if it["outage"]}
    assert told == pytest.approx(recorded, abs=1e-5)
