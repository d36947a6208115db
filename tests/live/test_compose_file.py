"""What `lambdaplane compose` writes. tests/compose runs it."""

import json
from pathlib import Path

import pytest
import yaml
from msgspec.structs import replace

from lambdaplane.live.inline import inline_scenario, inline_topology
from lambdaplane.scenarios.loader import bundled_scenarios, load_scenario
from lambdaplane.scenarios.topologies import load_topology
from tests.live.network import command

CHECKOUT = Path(__file__).parents[2]


def services_of(monkeypatch, *arguments):
    """The file's services, with the controller's environment put in place as Compose would."""
    text = command("compose", *arguments).out
    assert text.isascii()
    services = yaml.safe_load(text)["services"]
    for name, value in services["controller"]["environment"].items():
        assert "$" not in value.replace("$$", "") and len(value.encode()) < 128_000
        monkeypatch.setenv(name, value.replace("$$", "$"))
    return services


def test_the_root_file_is_what_the_command_writes(monkeypatch):
    monkeypatch.chdir(CHECKOUT)
    assert command("compose", "paper").out == (CHECKOUT / "docker-compose.yml").read_text()


@pytest.mark.parametrize("name", bundled_scenarios())
def test_the_containers_get_the_whole_scenario(name, monkeypatch):
    changes = ["network.name=${é}: #", "traffic.mix={none=1}", 'events=[{time=1, action="consolidate"}]']
    services_of(monkeypatch, name, *(f"--set={change}" for change in changes))
    scenario = load_scenario(name, changes)
    assert inline_scenario() == replace(scenario, traffic=replace(scenario.traffic, trace=None))


@pytest.mark.parametrize(("packed", "containers"), [(1, 700), (300, 3)])
def test_any_topology_travels_in_the_file(packed, containers, monkeypatch, tmp_path):
    names = [
        "$HOME",
        "--fresh",
        "A b",
        "a-b",
        "東京",
        "大阪",
        'it\'s "x": #1',
        "😀",
        *(f"n{n}" for n in range(692)),
    ]
    links = [{"a": a, "b": b, "km": 1 / 3} for a, b in zip(names, names[1:] + names[:1], strict=True)]
    file = tmp_path / "ring.json"
    file.write_text(json.dumps({"nodes": [{"name": name} for name in names], "links": links}))

    services = services_of(monkeypatch, "paper", "--topology", file, "--agents-per-container", packed)

    agents = [service["command"] for name, service in services.items() if name.startswith("agent")]
    assert len(agents) == containers
    assert [node.replace("$$", "$") for agent in agents for node in agent[agent.index("--") + 1 :]] == names
    assert inline_topology().fingerprint == load_topology(file).topology.fingerprint


def test_the_dashboard_alone_gets_the_tapi_password(monkeypatch):
    services = services_of(monkeypatch, "paper")
    assert [name for name, service in services.items() if "TAPI_PASSWORD" in str(service)] == ["dashboard"]


def test_a_file_is_not_replaced_unasked(tmp_path):
    file = tmp_path / "compose.yml"
    file.write_text("mine")
    assert command("compose", "paper", "--out", file).status == 2 and file.read_text() == "mine"
    assert command("compose", "paper", "--out", file, "--force").status == 0 and file.read_text() != "mine"
