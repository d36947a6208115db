"""The live commands, and the examples of docs/management.md."""

import asyncio
import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import get_args

import pytest

import lambdaplane
from lambdaplane.live import collector
from lambdaplane.live.client import LiveNetwork
from lambdaplane.network.state import Demand
from lambdaplane.protocols.messages import Body
from lambdaplane.results.documents import write_document
from testbed.mosquitto import Mosquitto, free_port, make_certificate, program
from tests.agents.ducts import with_ducts
from tests.live.network import NODES, PATIENCE, Client, Services, code_blocks, command
from tests.live.survival import Eavesdropper

MANUAL = Path(__file__).parents[2] / "docs" / "management.md"


def test_a_lightpath_from_set_up_through_a_cut_to_teardown(services):
    client = services.start_network("default", "recovery.wait_to_revert=0")
    assert client.ready()["capacity"]["total"] == 0
    first = client("setup", "gyor", "Budapest", "--protection", "shared", "--json").json["lightpath"]
    assert first["working"] == {"path": ["Gyor", "Budapest"], "wavelength": 0}
    assert first["backup"]["path"] == ["Gyor", "Veszprem", "Budapest"]
    client("setup", "Gyor", "Pecs", "--protection", "shared", "--id", "other")

    cut = client("cut", "budapest", "Gyor", "--json").json
    assert (cut["link"], cut["up"]) == (["Budapest", "Gyor"], False)
    status = client.ready()
    assert (status["links_down"], status["conditions"]) == ([["Budapest", "Gyor"]], {"on-backup": 1, "up": 1})
    hops = client("lightpaths", "d1", "--json").json["hops"]
    assert [(hop["target"], hop["link_up"], hop["channel"], hop["shared_with"]) for hop in hops] == [
        ("Budapest", False, "lit", []),
        ("Veszprem", True, "activated", ["other"]),
        ("Budapest", True, "activated", []),
    ]
    assert "taken" in client("lightpaths", "other").out
    assert client("repair", "Gyor", "Budapest").status == 0
    assert client.ready()["links_down"] == []

    for arguments, status, words in [
        (["setup", "Gyor", "Pec"], 2, "did you mean 'Pecs'"),
        (["setup", "Gyor", "Gyor"], 2, "not another node"),
        (["setup", "Pecs", "Gyor", "--id", "other"], 2, "up already"),
        (["setup", "Pecs", "Gyor", "--max-unavailability", "nan"], 2, "from 0 to 1"),
        (["setup", "Pecs", "Gyor", "--max-unavailability", "1e-12"], 1, "too-unreliable"),
        (["setup", "Pecs", "Gyor", "--gbps", "nan"], 2, "above 0"),
        (["setup", "Pecs", "Gyor", "--gbps", "100"], 2, "has the fixed one"),
        (["teardown", "others"], 2, "did you mean 'other'"),
        (["cut", "Gyor", "Szeged"], 2, "no link joins"),
        (["consolidate", "--dry-run"], 2, "--live"),
    ]:
        done = client(*arguments)
        assert done.status == status and words in done.out + done.err

    assert client("teardown", "d1", "--json").json["released"] == first
    assert [entry["id"] for entry in client("lightpaths", "--json").json] == ["other"]
    assert client.ready()["audit"] == {"violations": 0, "details": []}


@pytest.mark.system
def test_the_manuals_examples(services, tmp_path):
    program("mosquitto_rr")
    client = services.start_network("default")
    for tool in ("mosquitto_pub", "mosquitto_rr"):  # Their default options.
        (tmp_path / tool).write_text(f"-h 127.0.0.1\n-p {services.broker.settings.port}\n")
    client.ready()
    script = "\n".join(code_blocks(MANUAL, "## Examples"))
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path)}
    printed = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, check=True).stdout

    assert [json.loads(line)["body"]["type"] for line in printed.splitlines()] == ["outcome", "moved", "done"]
    assert client.ready()["audit"]["violations"] == 0
    [moved] = client("lightpaths", "--json").json
    assert moved["working"] == {"path": ["Pecs", "Veszprem", "Budapest"], "wavelength": 7}


def test_a_group_is_cut_and_a_node_fails_and_both_come_back(services, tmp_path):
    ducts = with_ducts(
        lambdaplane.load_topology("hungary9"), west=[("Gyor", "Budapest"), ("Budapest", "Pecs")]
    )
    write_document(tmp_path / "ducts.json", {"nodes": ducts.nodes, "links": ducts.links})
    settings = ["recovery.wait_to_revert=0", "recovery.recovery_time=1", "provisioning.disjoint=node"]
    client = services.start_network("ducts", f"network.topology={tmp_path / 'ducts.json'}", *settings)
    client.ready()
    working = client("setup", "Gyor", "Miskolc", "--protection", "1+1", "--json").json["lightpath"]["working"]
    assert working["path"] == ["Gyor", "Budapest", "Miskolc"]
    for failure, repair, place, nodes in (
        ("cut", "repair", ["--group", "west"], []),
        ("fail-node", "repair-node", ["budapest"], ["Budapest"]),
    ):
        assert client(failure, *place).status == 0
        status = client.ready()
        assert (status["conditions"], status["nodes_down"]) == ({"on-backup": 1}, nodes)
        assert len(status["links_down"]) > 1 and status["audit"]["violations"] == 0
        assert "is repaired" in client(repair, *place).out
        status = client.ready()
        assert (status["links_down"], status["nodes_down"], status["audit"]["violations"]) == ([], [], 0)
    assert "did you mean 'west'" in client("cut", "--group", "wes").err
    assert "either the two ends" in client("cut", "Gyor").err


def test_a_failed_nodes_lightpaths_stay_listed_and_keep_their_ids(services, tmp_path):
    client = services.start_network("default", "recovery.recovery_time=1")
    client.ready()
    first = client("setup", "Gyor", "Pecs", "--json").json["lightpath"]
    capacity = client.ready()["capacity"]
    client("fail-node", "Gyor")

    [dark] = client("lightpaths", "--json").json
    assert (dark["id"], dark["condition"], dark["working"]) == ("d1", "dark", first["working"])
    assert client("lightpaths", "d1", "--json").json["condition"] == "dark"
    status = client.ready()
    assert (status["conditions"], status["capacity"]) == ({"dark": 1}, capacity)
    assert status["audit"]["violations"] == 0
    for arguments, code, words in [
        (["setup", "Gyor", "Szeged"], 1, "'Gyor' has failed, so nothing was set up"),
        (["teardown", "d1"], 1, "must be repaired"),
        (["setup", "Szeged", "Pecs", "--id", "d1"], 2, "is dark"),
    ]:
        done = client(*arguments)
        assert done.status == code and words in done.err
    assert client("setup", "Szeged", "Debrecen", "--json").json["lightpath"]["id"] == "d2"

    trace, out = tmp_path / "trace.csv", tmp_path / "out"
    trace.write_text("source,target\nMiskolc,Szolnok\nGyor,Szeged\n")
    summary = client("inject", trace, "--out", out, "--json").json
    assert (summary["interruptions"], summary["audit"]["violations"]) == (0, 0)
    assert "ingress-unreachable" in (out / "demands.csv").read_text()
    assert [it["id"] for it in json.loads((out / "state.json").read_text())["lightpaths"]] == [
        "d1",
        "d2",
        "d3",
    ]

    client("repair-node", "Gyor")
    assert client.ready()["audit"]["violations"] == 0
    assert [entry["id"] for entry in client("lightpaths", "--json").json] == ["d1", "d2", "d3"]


@pytest.mark.system
def test_a_stopped_agents_lightpaths_are_named_and_keep_their_ids(services):
    budapest, client = services.start("default", NODES[:1]), Client(services.broker.url)
    for nodes in (NODES[1:], ()):
        services.start("default", nodes)
    client.ready()
    client("setup", "Budapest", "Pecs")
    budapest.cancel()

    assert "other nodes also carry 'd1'" in client("lightpaths").err
    assert "up already" in client("setup", "Szeged", "Pecs", "--id", "d1").err
    made = client("setup", "Szeged", "Kecskemet", "--protection", "none", "--json").json
    assert made["lightpath"]["id"].startswith("d-")


def test_clients_that_set_up_at_once_get_ids_of_their_own(services):
    client = services.start_network("default")
    client.ready()

    async def set_up(source):
        async with LiveNetwork(services.broker.settings) as network:
            await together.wait()
            return (await network.setup(Demand("", source, "Szolnok", "none"))).lightpath.id

    async def all_at_once():
        return await asyncio.gather(*map(set_up, NODES[:4]))

    together = asyncio.Barrier(4)
    assert len(set(asyncio.run(all_at_once()))) == 4


def test_every_management_message_is_in_the_manual():
    assert [kind for kind in get_args(Body) if f"`{kind.__name__.lower()}`" not in MANUAL.read_text()] == []


def test_what_is_missing_is_named(services, impatient, tmp_path):
    client = Client(services.broker.url)
    assert "no MQTT broker at" in command("status", "--broker", f"127.0.0.1:{free_port()}").err
    assert "no network called 'default'" in client("status").err
    services.start("default", NODES[1:])
    trace = tmp_path / "trace.csv"
    trace.write_text("source,target\nGyor,Pecs\n")

    status = client("status", "--wait", 3, "--json")
    assert status.status == 1 and json.loads(status.out)["missing"] == ["Budapest"]
    assert json.loads(status.out)["audit"] is None
    assert "the agent 'Budapest' and the controller did not answer" in status.err
    done = client("inject", trace, "--out", tmp_path / "out")
    assert done.status == 1 and "'Budapest' did not answer, so nothing was injected" in done.err
    done = client("consolidate", "--live")
    assert done.status == 1 and "the controller is down, so nothing was consolidated" in done.err


@pytest.mark.system
def test_an_agent_that_dies_for_good_ends_inject_with_the_results_so_far(services, monkeypatch, tmp_path):
    monkeypatch.setattr(collector, "GONE", 2.0)
    budapest = services.start("default", NODES[:1], "traffic.pace=1")
    for nodes in (NODES[1:], ()):
        services.start("default", nodes, "traffic.pace=1")
    client, trace = Client(services.broker.url), tmp_path / "trace.csv"
    trace.write_text("time,source,target\n0,Gyor,Budapest\n1000,Pecs,Szeged\n")
    client.ready()
    with Eavesdropper(services.broker.settings.port) as broker, ThreadPoolExecutor() as pool:
        pool.submit(broker.wait_for, "outcome", 1).add_done_callback(lambda _: budapest.cancel())
        done = client("inject", trace, "--out", tmp_path / "out")

    assert done.status == 1 and "nothing has been heard of the agent 'Budapest'" in done.err
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["complete"], summary["interruptions"], summary["demands"]["accepted"]) == (False, 0, 1)


@pytest.mark.system
def test_a_rival_is_refused_with_the_reason_and_harms_nobody(services):
    client = services.start_network("default")
    client.ready()
    client("setup", "Gyor", "Budapest")
    rivals = {
        "another process runs the agent 'Gyor' already": services.start("default", ["Gyor"]),
        "another process runs the controller already": services.start("default", []),
        "has another topology": services.start("default", ["Gyor"], "network.unavailability_per_km=1e-6"),
        "network.wavelengths is 8 here, but 9 at": services.start("default", [], "network.wavelengths=8"),
    }
    for reason, rival in rivals.items():
        assert reason in str(rival.exception(PATIENCE))
    status = client.ready()
    assert (status["lightpaths"], status["audit"]["violations"]) == (1, 0)


@pytest.mark.parametrize("arguments", [["status"], ["agent", "paper", "Gyor"], ["controller", "paper"]])
def test_a_wrong_password_and_an_untrusted_certificate_are_said(arguments, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with Mosquitto(password="right-secret", tls=True) as broker:
        for change, words in [
            ({"LAMBDAPLANE_PASSWORD": "wrong-secret"}, "refused the user name and password"),
            ({"LAMBDAPLANE_CA_FILE": str(make_certificate(tmp_path, "stranger")[0])}, "is not trusted"),
        ]:
            for name, value in (broker.environment | change).items():
                monkeypatch.setenv(name, value)
            done = command(*arguments)
            assert done.status == 1 and words in done.err and "secret" not in done.out + done.err


def test_a_network_works_over_tls_and_its_results_hold_no_secret(monkeypatch, tmp_path):
    with Mosquitto(password="right-secret", tls=True) as broker, Services(broker) as services:
        for name, value in broker.environment.items():
            monkeypatch.setenv(name, value)
        client, trace = services.start_network("default"), tmp_path / "trace.csv"
        trace.write_text("source,target\nGyor,Pecs\n")
        client.ready()
        assert client("inject", trace, "--out", tmp_path / "out", "--json").json["demands"]["accepted"] == 1
    assert not any(b"right-secret" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
