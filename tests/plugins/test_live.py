"""Plug-ins in a network of several processes."""

import json

import pytest
import yaml

import lambdaplane
from lambdaplane.live.inline import inline_plugins
from lambdaplane.plugins.loading import load_files, read_plugin_file
from lambdaplane.plugins.registry import own_registry, plugin_named
from tests.live.conftest import services  # noqa: F401
from tests.live.network import NODES, PATIENCE, command
from tests.plugins.samples import FRAGILE, HIGHEST

TRACE = "time,source,target\n" + "".join(f"{n},Budapest,{name}\n" for n, name in enumerate(NODES[1:7]))


def test_inject_records_the_code_and_no_agent_joins_with_other_code(services, save, tmp_path):  # noqa: F811
    with own_registry():
        [plugin] = load_files([read_plugin_file(tmp_path / save(HIGHEST, "mine.py"))])
        client = services.start_network("one", "provisioning.policy=highest")
    client.ready()
    done = client("inject", save(TRACE, "trace.csv"), "--out", tmp_path / "out", "--json")
    assert done.json["plugins"] == [{"kind": "policy", "name": "highest", "sha256": plugin.digest}]

    exec(HIGHEST.replace("reversed", "sorted"), {"__name__": "__main__"})
    with pytest.raises(lambdaplane.InputError, match=f"not the same code as .*{plugin.digest[:12]}"):
        services.start("one", NODES[:1], "provisioning.policy=highest").result(PATIENCE)


def test_a_failure_reaches_the_client(services, save, tmp_path):  # noqa: F811
    exec(FRAGILE, {"__name__": "__main__"})
    one, two = (services.start_network(name, "provisioning.policy=fragile") for name in ("one", "two"))
    one.ready(), two.ready()
    injected = one("inject", save(TRACE, "trace.csv"), "--out", tmp_path / "out")
    for done in (injected, two("setup", "Gyor", "Pecs", "--id", "d4")):
        assert done.status == 1 and "'fragile'" in done.err and done.err.endswith("not this one\n")
    results = lambdaplane.load_results(tmp_path / "out")
    assert not results.summary.complete and len(results.state.lightpaths) == 3


def test_a_compose_file_holds_the_code_exactly(save, monkeypatch):
    source = f"{HIGHEST}# ${{HOME}} $$ 'ő\" \\\ndef later():\n    import numpy, torch\n" + "#" * 40_000
    done = command("compose", "paper", "--plugin", save(source, "m.py"), "--set=provisioning.policy=highest")
    assert "m.py imports torch, which" in done.err
    services = yaml.safe_load(done.out)["services"]  # noqa: F811
    for name in ("controller", "agent-gyor"):
        assert services[name]["command"][2:4] == ["--plugin", "env:LAMBDAPLANE_PLUGINS"]
    for name, value in services["agent-gyor"]["environment"].items():
        assert "$" not in value.replace("$$", "")
        monkeypatch.setenv(name, value.replace("$$", "$"))
    assert inline_plugins() == [("m.py", source.encode())]


def test_an_installed_plug_in_goes_into_the_compose_file(save, tmp_path, monkeypatch):
    save(HIGHEST, "offered.py")
    save("Name: offered\nVersion: 1\n", "offered-1.dist-info/METADATA")
    save("[lambdaplane.plugins]\nmine = offered\n", "offered-1.dist-info/entry_points.txt")
    monkeypatch.syspath_prepend(tmp_path)
    done = command("compose", "paper", "--set=provisioning.policy=highest")
    environment = yaml.safe_load(done.out)["x-process"]["environment"]
    assert done.err == "" and json.loads(environment["LAMBDAPLANE_PLUGINS"]) == [["offered.py", HIGHEST]]
    monkeypatch.setenv("LAMBDAPLANE_PLUGINS", environment["LAMBDAPLANE_PLUGINS"])
    assert plugin_named("policy", "highest").digest == load_files(inline_plugins())[0].digest
