"""TAPI on the dashboard's server, held to what the commands say of the same network."""

import base64
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from uuid import UUID

import pytest

from tests.live.network import command
from tests.pages.browser import PATIENCE, until
from tests.pages.lab import Lab
from tests.pages.runs import NAMES, ring
from tests.test_docs import blocks

PASSWORD = "pass:wörd"
CONTEXT = "/restconf/data/tapi-common:context"
CONNECTIVITY = f"{CONTEXT}/tapi-connectivity:connectivity-context"
SERVICE = "tapi-connectivity:connectivity-service"
A, B, C, D, E, F = NAMES


def basic(credentials):
    return f"Basic {base64.b64encode(credentials.encode()).decode()}"


def uuid(number):
    return str(UUID(int=0xABC000 + number))


def name(thing, kind="local-name"):
    return next(it["value"] for it in thing["name"] if it["value-name"] == kind)


def edges(band):
    return int(band["lower-frequency"]), int(band["upper-frequency"])


def size(value, unit):
    return {"requested-capacity": {"total-size": {"value": value, "unit": unit}}}


def protected(kind):
    return {"resilience-type": {"protection-type": kind}}


class Client:
    def __init__(self, lab):
        self.lab = lab
        points = self.context()["service-interface-point"]
        self.points = {name(point): point["uuid"] for point in points}

    def ask(self, method, path, body=None, **headers):
        usual = {"Authorization": basic(f"admin:{PASSWORD}"), "Content-Type": "application/yang-data+json"}
        sent = {key: value for key, value in (usual | headers).items() if value is not None}
        status, answered, text = self.lab.request(method, path, body, sent)
        return status, json.loads(text) if "json" in answered.get("Content-Type", "") else text

    def context(self):
        return self.ask("GET", CONTEXT)[1]["tapi-common:context"]

    def body(self, number, ends, more=None, directions=(None, None)):
        points = [
            {"service-interface-point": {"service-interface-point-uuid": self.points.get(end, end)}}
            | ({"direction": direction} if direction else {})
            for end, direction in zip(ends, directions, strict=False)
        ]
        return json.dumps({SERVICE: [{"uuid": uuid(number), "end-point": points} | (more or {})]})

    def create(self, *arguments, **keywords):
        return self.ask("POST", CONNECTIVITY, self.body(*arguments, **keywords))

    def delete(self, number):
        return self.ask("DELETE", f"{CONNECTIVITY}/connectivity-service={uuid(number)}")[0]

    def service(self, number):
        return self.ask("GET", f"{CONNECTIVITY}/connectivity-service={uuid(number)}")[1][SERVICE][0]

    def run(self, *arguments):
        return command(*arguments, "--broker", self.lab.broker.url, "--json").json


@contextmanager
def network(settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LAMBDAPLANE_TAPI_PASSWORD", PASSWORD)
        with Lab() as lab:
            lab.start(settings)
            lab.start(settings, ())
            until(lambda: lab.view()["live"])
            yield Client(lab)


@pytest.fixture(scope="module")
def fixed(tmp_path_factory):
    topology = ring(tmp_path_factory.mktemp("ring"))
    with network({"network.topology": topology, "network.wavelengths": 2}) as client:
        yield client


@pytest.fixture
def client(fixed):
    yield fixed
    for lightpath in fixed.run("lightpaths"):
        fixed.run("teardown", lightpath["id"])


def error(answer):
    (found,) = answer[1]["ietf-restconf:errors"]["error"]
    return answer[0], found["error-tag"], found.get("error-app-tag"), found["error-message"]


def check_context(client, edge, slot, both_ways):
    """Follow each reference as a client would, and compare routes and spectrum with `lightpaths`."""
    context, lightpaths = client.context(), client.run("lightpaths")
    (topology,) = context["tapi-topology:topology-context"]["topology"]
    channels, occupied = {}, {}
    for node in topology["node"]:
        for port in node["owned-node-edge-point"]:
            for point in port["tapi-connectivity:cep-list"]["connection-end-point"]:
                spec = point["tapi-photonic-media:media-channel-connection-end-point-spec"]
                key = topology["uuid"], node["uuid"], port["uuid"], point["uuid"]
                assert key not in channels
                channels[key] = name(node), name(port), edges(spec["media-channel"]["occupied-spectrum"])
            if spec := port.get("tapi-photonic-media:media-channel-node-edge-point-spec"):
                used, free, whole = (
                    [at for band in spec["mc-pool"][f"{use}-spectrum"] for at in range(*edges(band), slot)]
                    for use in ("occupied", "available", "supportable")
                )
                assert sorted(used + free) == whole and whole[0] == edge
                occupied[name(node), name(port)] = set(used)
    expected = {port: set() for port in occupied}
    connections = context["tapi-connectivity:connectivity-context"]["connection"]
    for lightpath, connection in zip(lightpaths, connections, strict=True):
        assert name(connection) == lightpath["id"]
        routes = {route["local-id"]: route["connection-end-point"] for route in connection["route"]}
        assert set(routes) == {role for role in ("working", "backup") if lightpath[role]}
        for role, references in routes.items():
            leg = lightpath[role]
            low = edge + slot * leg["wavelength"]
            band = low, low + slot * leg.get("width", 1)
            ports = [it for a, b in pairwise(leg["path"]) for it in ((a, f"to {b}"), (b, f"to {a}"))]
            first, *line, last = (channels[tuple(it.values())] for it in references)
            assert (first[0], last[0]) == (lightpath["source"], lightpath["target"])
            assert line == [(*port, band) for port in ports]
            for port in ports[:: 1 if both_ways else 2]:
                expected[port] |= set(range(*band, slot))
    assert occupied == expected


def test_a_service_is_a_lightpath_with_its_routes_and_spectrum(client):
    assert list(client.points) == list(NAMES)
    assert all(str(UUID(point)) == point and point[-12:].isdigit() for point in client.points.values())
    assert client.ask("GET", f"{CONNECTIVITY}/connectivity-service/") == (200, {SERVICE: []})
    assert client.create(1, (A, C))[0] == 201
    assert client.create(2, (D, F), protected("NO_PROTECTON"), ("OUTPUT", "INPUT"))[0] == 201
    client.run("setup", B, C, "--protection", "none")
    assert [(it["id"], it["source"], it["protection"]) for it in client.run("lightpaths")] == [
        (uuid(1), A, "shared"),
        (uuid(2), F, "none"),
        ("d1", B, "none"),
    ]
    check_context(client, 193_075_000, 50_000, both_ways=False)
    assert name(client.service(1), "working") == f"{A} > {B} > {C}, 193075000 to 193125000 MHz"

    services = client.ask("GET", f"{CONNECTIVITY}/connectivity-service")[1][SERVICE]
    assert [it["uuid"] for it in services] == [uuid(1), uuid(2)]
    assert client.ask("DELETE", f"{CONNECTIVITY}/connectivity-service=d1")[0] == 404
    assert (client.delete(1), client.delete(1)) == (204, 404)
    assert [it["id"] for it in client.run("lightpaths")] == [uuid(2), "d1"]


def test_a_cut_shows_in_the_link_the_services_and_their_routes(client):
    client.create(1, (A, B))
    client.create(2, (A, B), protected("NO_PROTECTON"))
    client.run("cut", A, B)
    until(lambda: client.run("lightpaths")[0]["condition"] == "on-backup")
    context, states = client.context(), [client.service(it)["operational-state"] for it in (1, 2)]
    client.run("repair", A, B)
    assert states == ["ENABLED", "DISABLED"]
    links = context["tapi-topology:topology-context"]["topology"][0]["link"]
    assert [name(it) for it in links if it["operational-state"] == "DISABLED"] == [f"{A} – {B}"]
    routes = context["tapi-connectivity:connectivity-context"]["connection"][0]["route"]
    assert [it["resilience-route-pac"]["route-state"].split("STATE_")[1] for it in routes] == [
        "NOT_CURRENT",
        "CURRENT",
    ]


def test_a_blocked_service_gets_the_reason(client):
    for number in (1, 2):
        assert client.create(number, (C, D), protected("ONE_FOR_ONE_PROTECTION"))[0] == 201
    assert error(client.create(3, (C, D)))[:3] == (409, "resource-denied", "no-wavelength")
    assert error(client.create(1, (E, F)))[:3] == (409, "resource-denied", "data-exists")
    assert [it["protection"] for it in client.run("lightpaths")] == ["dedicated"] * 2


def test_one_uuid_is_served_once(client):
    with ThreadPoolExecutor() as pool:
        answers = pool.map(lambda ends: client.create(1, ends)[0], [(C, D), (D, E), (E, F)])
    assert sorted(answers) == [201, 409, 409] and len(client.run("lightpaths")) == 1


def test_the_forms_that_orchestrators_send_are_taken(client):
    point = f"{CONTEXT}/service-interface-point={client.points[A]}"
    assert list(client.ask("GET", point)[1]) == ["tapi-common:service-interface-point"]
    assert name(client.ask("GET", point, Accept="application/json")[1]) == A
    nested = {"connectivity-constraint": size(50.0, "GHz") | {"connectivity-direction": "UNIDIRECTIONAL"}}
    body = client.body(1, (C, D), nested | {"uuid": uuid(1).upper()})
    assert client.ask("POST", f"{CONNECTIVITY}/", body, **{"Content-Type": "application/json"})[0] == 201
    assert client.ask("DELETE", f"{CONNECTIVITY}/connectivity-service={uuid(1).upper()}")[0] == 204


@pytest.mark.parametrize(
    ("ends", "more", "words"),
    [
        ((A,), {}, "length 2"),
        ((A, A), {}, "the same"),
        ((A, "nowhere"), {}, "'nowhere'"),
        ((A, B), {"uuid": "d1"}, "RFC 4122"),
        ((A, B), {"include-node": [uuid(9)]}, "include-node"),
        ((A, B), {"service-layer": "ODU"}, "service-layer"),
        ((A, B), {"connectivity-direction": "BIDIRECTIONAL"}, "network.bidirectional"),
        ((A, B), protected("DYNAMIC_RESTORATION"), "DYNAMIC_RESTORATION"),
        ((A, B), size("100", "GHz"), "50 GHz"),
        ((A, B), size("nan", "GBPS"), "total-size.value"),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(fixed, ends, more, words):
    status, tag, _, message = error(fixed.create(1, ends, more))
    assert (status, tag) == (400, "invalid-value") and words in message


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        ("POST", CONNECTIVITY, b"\xff{", 400),
        ("POST", CONNECTIVITY, "[" * 10_000, 400),
        ("POST", CONNECTIVITY, " " * 20_000, 413),
        ("PUT", CONNECTIVITY, "{}", 405),
        ("DELETE", CONNECTIVITY, None, 405),
        ("GET", f"{CONTEXT}?depth=1", None, 400),
        ("GET", f"{CONTEXT}/uuid/uuid", None, 404),
        ("GET", f"{CONTEXT}/uuid=1", None, 404),
        ("GET", f"{CONTEXT}/tapi-topology:connectivity-context", None, 404),
        ("GET", f"{CONTEXT}/service-interface-point=%ff", None, 404),
        ("POST", "/restconf/operations/x", "{}", 404),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_bad_requests_get_restconf_errors(fixed, method, path, body, status):
    assert error(fixed.ask(method, path, body))[0] == status


def test_only_the_password_from_no_other_site_is_let_in(client):
    body = client.body(1, (A, B))
    for shown in (
        None,
        basic("admin:"),
        basic(f"root:{PASSWORD}"),
        basic("admin:pass"),
        "Basic é",
        "Basic a",
    ):
        assert error(client.ask("POST", CONNECTIVITY, body, Authorization=shown))[:2] == (
            401,
            "access-denied",
        )
    for headers in (
        {"Origin": "http://other.test"},
        {"Host": "other.test"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert client.ask("POST", CONNECTIVITY, body, **headers)[0] == 403
        assert client.ask("GET", CONTEXT, **headers)[0] == 403
    assert client.ask("POST", CONNECTIVITY, body, **{"Content-Type": "text/plain"})[0] == 415
    assert client.ask("GET", "/", **{"Sec-Fetch-Site": "cross-site"})[0] == 200
    assert client.run("lightpaths") == []


def test_without_a_password_there_are_no_routes(monkeypatch):
    monkeypatch.setenv("LAMBDAPLANE_TAPI_PASSWORD", "")
    with Lab() as lab:
        for path in (CONTEXT, "/.well-known/host-meta"):
            assert lab.request("GET", path, headers={"Authorization": basic("admin:")})[0] == 404


@pytest.mark.system
def test_a_missing_agent_is_an_error_and_no_shorter_list(monkeypatch, tmp_path):
    monkeypatch.setenv("LAMBDAPLANE_TAPI_PASSWORD", PASSWORD)
    with Lab() as lab:
        lab.start({"network.topology": ring(tmp_path)}, NAMES[1:])
        until(lambda: lab.view()["live"])
        status, _, text = lab.request(
            "GET", CONNECTIVITY, None, {"Authorization": basic(f"admin:{PASSWORD}")}
        )
    assert error((status, json.loads(text))) == (500, "operation-failed", None, "no report came from '<b>'")


def test_the_flexible_grid_in_both_directions():
    settings = {"network.grid": "flexible", "network.bidirectional": True, "traffic.rate": [50, 200]}
    with network(settings) as client:
        ends = "Gyor", "Szeged"
        for more, words in (
            ({}, "traffic.rate"),
            (size(50, "GHz"), "GBPS"),
            (size(1001, "TBPS"), "1,000,000"),
        ):
            assert words in error(client.create(1, ends, more))[3]
        assert client.create(1, ends, size("400", "GBPS") | protected("ONE_PLUS_ONE_PROTECTION"))[0] == 201
        assert client.create(2, ends[::-1], size(2500, "MBPS"), ("BIDIRECTIONAL",) * 2)[0] == 201
        assert [(it["gbps"], it["protection"]) for it in client.run("lightpaths")] == [
            (400, "1+1"),
            (2.5, "shared"),
        ]
        assert client.service(2).items() >= size("2500000", "KBPS").items()
        check_context(client, 191_300_000, 12_500, both_ways=True)


@contextmanager
def dashboard(broker):
    arguments = [sys.executable, "-m", "lambdaplane", "dashboard", "--broker", broker, "--port", "0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip().rstrip("/")
        finally:
            process.terminate()


@pytest.mark.system
@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_documented_service_outlasts_a_consolidation_and_the_server(monkeypatch):
    monkeypatch.setenv("LAMBDAPLANE_TAPI_PASSWORD", PASSWORD)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    prelude, create, show, delete = blocks("docs/tapi.md", "sh").split("\n# ")

    def shell(url, script):
        script = f"{prelude.replace('http://127.0.0.1:8080', url)}\n# {script}"
        return subprocess.check_output(["sh", "-ec", script], text=True, timeout=PATIENCE)

    with network({"consolidation.packing_cost": 1}) as client:
        client.run("setup", "Gyor", "Szeged", "--protection", "dedicated")
        with dashboard(client.lab.broker.url) as url:
            shell(url, create)
            (before,) = json.loads(shell(url, show))[SERVICE]
            client.run("teardown", "d1")
            client.run("consolidate", "--live")
        (lightpath,) = client.run("lightpaths")
        assert lightpath["id"] == before["uuid"] and lightpath["moves"] > 0
        with dashboard(client.lab.broker.url) as url:
            (after,) = json.loads(shell(url, show))[SERVICE]
            assert after["name"] != before["name"] and after | {"name": 0} == before | {"name": 0}
            check_context(client, 193_075_000, 50_000, both_ways=False)
            shell(url, delete)
        assert client.run("lightpaths") == []
