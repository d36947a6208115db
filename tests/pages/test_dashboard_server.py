"""The dashboard's guards, its own traffic and its count of messages."""

import socket
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener

import pytest

from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.topics import Topics
from lambdaplane.errors import RunError
from lambdaplane.pages.dashboard import Monitor, serving
from lambdaplane.pages.dashboard.meter import WINDOW, Meter
from lambdaplane.wire.capture import read_pcap
from testbed.mosquitto import free_port
from tests.pages.browser import PATIENCE, until
from tests.pages.lab import PERIOD, TOKEN, Lab
from tests.pages.runs import run

CUT = {"action": "link", "a": "Budapest", "b": "Gyor", "up": False}


@pytest.fixture(scope="module")
def lab():
    with Lab() as lab:
        lab.start({})
        lab.start({}, ())
        until(lambda: "9 / 9" in lab.view()["regions"].get("tiles", ""))
        yield lab


def test_watching_is_measuring_traffic_and_ends_with_the_last_page():
    def is_silent():
        heard = len(lab.topics)
        time.sleep(4 * PERIOD)
        return len(lab.topics) == heard

    with Lab(linger=2 * PERIOD) as lab:
        lab.start({"signalling.hello": 0.0})
        lab.start({"signalling.hello": 0.0}, ())
        until(lambda: lab.view()["live"])
        until(is_silent)
        lab.topics.clear()
        until(lambda: lab.view()["live"] and sum("/node/Gyor" in topic for topic in lab.topics) >= 2)
        assert {topic.split("/")[2] for topic in lab.topics} == {"measure"}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({TOKEN: None}, 403),
        ({TOKEN: "wrong"}, 403),
        ({TOKEN: "é"}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "other.test", "Origin": "http://other.test"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
    ],
)
def test_an_action_from_elsewhere_changes_nothing(lab, headers, status):
    assert lab.act(CUT, **headers)[0] == status
    assert "(cut)" not in lab.view()["regions"]["map"]


def test_the_same_action_from_the_page_is_carried_out(lab):
    assert lab.act(CUT)[0] == 200
    assert "(cut)" in lab.view()["regions"]["map"]
    assert lab.act(CUT | {"up": True})[0] == 200


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9999", 200),
        ("127.0.0.1", 200),
        ("[::1]:8080", 200),
        ("other.test:8080", 403),
        ("localhost.other.test", 403),
        ("127.0.0.1.other.test", 403),
        ("", 403),
    ],
)
def test_the_page_and_its_token_are_given_only_under_our_own_names(lab, host, status):
    found, headers, text = lab.request("GET", "/", headers={"Host": host})
    assert (found, lab.token in text) == (status, status == 200)
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


def test_other_sites_cannot_read(lab):
    assert lab.request("GET", "/view")[0] == 403
    assert lab.request("GET", "/actions", headers={TOKEN: lab.token})[0] == 405
    status, headers, _ = lab.request("OPTIONS", "/actions", headers={"Origin": "http://other.test"})
    assert status == 403 and not any(name.startswith("Access-Control") for name in headers)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        ([], "not an action"),
        ({"action": "add", "source": "Gyor", "target": "Pecs", "protection": "gold"}, "protection"),
        ({"action": "add", "source": "Gyor", "target": "Gyor", "protection": "none"}, "not another node"),
        (CUT | {"b": "Nowhere"}, "no node 'Nowhere'"),
        ({"action": "release", "lightpath": "nobody"}, "No lightpath has the id"),
    ],
)
def test_a_wrong_action_is_told_its_cause(lab, action, words):
    status, text = lab.act(action)
    assert status == 400 and words in text


def test_demands_added_at_once_get_ids_of_their_own(lab):
    demands = [
        {"action": "add", "source": it, "target": "Szeged", "protection": "none"} for it in ("Gyor", "Pecs")
    ]
    with ThreadPoolExecutor() as pool:
        answers = " ".join(text for _, text in pool.map(lab.act, demands))
    assert '"lightpath":"d1"' in answers and '"lightpath":"d2"' in answers


def test_a_failed_nodes_lightpath_is_listed_as_dark(lab):
    add = {"action": "add", "source": "Miskolc", "target": "Debrecen", "protection": "none"}
    assert lab.act(add)[0] == lab.act({"action": "node", "name": "Miskolc", "up": False})[0] == 200
    assert '"chip dark"' in lab.view()["regions"]["lightpaths"]
    assert "has failed, so nothing was set up" in lab.act(add)[1]
    assert lab.act({"action": "node", "name": "Miskolc", "up": True})[0] == 200


def test_the_meter_counts_as_a_run_does_and_forgets(tmp_path):
    settings = {"traffic.demands": 20, "signalling.bundle": True, "link_state.protocol": "ospf"}
    summary = run(tmp_path, settings | {"output.report": False})
    now, topics = 0.0, Topics("a/b")
    meter = Meter("a/b", lambda: now)
    with (tmp_path / "signalling.pcap").open("rb") as file:
        for now, protocol, *_, payload in read_pcap(file):  # noqa: B007
            meter.count(topics.datagram(protocol, "x", "y"), payload)
    for topic in (topics.datagram("rsvp", "x", "y"), topics.inbox("all"), topics.inbox("controller")):
        meter.count(topic, b"{}")
    now += 1
    others = {"malformed": 1, "link-state": 1, "management": 1}
    others |= {f"OSPF-{kind}": it.count for kind, it in summary.ospf.items()}
    assert sum(meter.history(), Counter()) == {kind: it.count for kind, it in summary.rsvp.items()} | others
    now += WINDOW
    assert meter.history() == [Counter()] * WINDOW
    assert meter.totals["ospf"] == summary.overhead.ospf
    assert meter.totals["rsvp"].bytes == summary.overhead.rsvp.bytes + len(b"{}")


async def test_a_port_in_use_is_told():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(RunError, match="already in use"):
        async with serving(Monitor(BrokerSettings(port=free_port()), "default"), *taken.getsockname()):
            pass


@pytest.mark.system
def test_the_command_serves_without_a_broker_and_stops_cleanly():
    arguments = ["dashboard", "--port", "0", "--broker", f"mqtt://127.0.0.1:{free_port()}"]
    with subprocess.Popen(
        [sys.executable, "-m", "lambdaplane", *arguments], stdout=subprocess.PIPE
    ) as server:
        try:
            url = server.stdout.readline().decode().strip()
            assert url.startswith("http://127.0.0.1:")
            with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE) as response:
                assert b"Add demand" in response.read()
        finally:
            server.terminate()
        assert server.wait(PATIENCE) == 0
