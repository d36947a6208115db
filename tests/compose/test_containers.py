"""The network as containers. `make test-compose` runs these, but for the slow ones."""

import json
import re
import sys
from urllib.request import ProxyHandler, build_opener

import pytest

from testbed.compose import Containers, Project, base_image
from testbed.image import CHECKOUT, run
from tests.live.flexible import FLEXIBLE, check_defragmentation
from tests.live.lab import COMPOSE, DOWN, UP, check_lab
from tests.live.network import Client, code_blocks, command
from tests.live.room import ROOM, check_making_room
from tests.live.survival import OVERRIDES, check_survival
from tests.plugins.samples import BOTH, DOCUMENTED

pytestmark = [pytest.mark.compose, pytest.mark.timeout(2400)]


@pytest.fixture(scope="module")
def base():
    with base_image() as tag:
        yield tag


def generated(folder, *arguments, scenario="paper"):
    file = folder / "compose.yml"
    assert command("compose", scenario, *arguments, "--out", file).status == 0
    return file


def test_the_readmes_walk_through(base, tmp_path):
    [block] = code_blocks(CHECKOUT / "README.md", "## Run it as containers")
    *lines, down = block.splitlines()
    with Project(base, CHECKOUT / "docker-compose.yml", tmp_path) as project:
        printed = {line.split()[1]: project.shell(line) for line in lines}

        results = tmp_path / re.search(r"^results +(.*)", printed["inject"], re.MULTILINE)[1]
        summary = json.loads((results / "summary.json").read_text())
        assert (summary["demands"]["offered"], summary["demands"]["accepted"]) == (40, 40)
        consolidations = summary["consolidations"]
        assert (consolidations["count"], consolidations["failed_steps"]) == (4, 0)
        assert consolidations["channels_saved"] > 0
        assert (summary["interruptions"], summary["audit"]["violations"]) == (0, 0)
        assert command("verify", results).status == 0 and (results / "report.html").is_file()
        assert "dry run" in printed["consolidate"] and "CUT" in printed["lightpaths"]
        assert Client(project.url).ready()["lightpaths"] == 40

        containers = project.healthy_containers()
        assert len(containers) == 11
        for name, container in containers.items():
            status = project.status_of(container["Id"])
            assert not re.search(r"Uid:\s+0\b", status), f"{name} runs as root"
            published = [it for port in container["NetworkSettings"]["Ports"].values() for it in port or ()]
            assert [it["HostIp"] for it in published] == ["127.0.0.1"] * (name == "broker")
        assert max(mb for name, mb in project.peak_memory().items() if name.startswith("agent")) < 60

        warm_up = "from lambdaplane.controller.consolidate import warm_up; warm_up()"
        cache = project.shell(
            f"docker-compose exec -T -e NUMBA_DEBUG_CACHE=1 controller python -c '{warm_up}'"
        )
        assert "data loaded" in cache and "data saved" not in cache

        project.shell("docker-compose --profile dashboard up -d")
        assert len(project.healthy_containers()) == 12
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{project.dashboard_port}/") as page:
            assert b"lambdaplane" in page.read()
        project.shell("docker-compose --profile dashboard rm --stop --force dashboard")

        project.stop()
        assert {each["State"]["ExitCode"] for each in project.containers().values()} == {0}
        project.shell(down)
        assert project.remains() == []


def test_the_lab(base, tmp_path):
    with Project(base, tmp_path / "docker-compose.yml", tmp_path) as project:
        project.shell(COMPOSE.replace("docker-compose.yml", "$COMPOSE_FILE"))
        project.shell(UP)
        check_lab(project.shell, Client(project.url), tmp_path)
        project.stop()
        project.shell(DOWN)
        assert project.remains() == []


def test_without_consolidation_it_ends_as_sim_does(base, tmp_path):
    """The topology is a file that the containers never see, with a name that Compose would like to expand."""
    topology = tmp_path / "network.json"
    topology.write_text(
        command("topology", "hungary9", "--json").out.replace("Gyor", "Győr ${HOME}"), "utf-8"
    )
    options = ["--set", "consolidation.trigger=never", "--topology", topology]
    assert command("trace", "paper", *options, "--out", tmp_path / "trace.csv").status == 0
    assert command("run", "paper", *options, "--transport", "sim", "--out", tmp_path / "sim").status == 0
    with Project(base, generated(tmp_path, *options, "--agents-per-container", 4), tmp_path) as project:
        project.shell("docker-compose up -d --build")
        Client(project.url).ready()
        project.shell("lambdaplane inject trace.csv --out live")
        assert (tmp_path / "live/state.json").read_bytes() == (tmp_path / "sim/state.json").read_bytes()


def test_a_recreated_agent_loses_nothing_and_another_network_or_down_starts_afresh(base, tmp_path):
    assert command("trace", "paper", "--set=traffic.demands=11", "--out", tmp_path / "trace.csv").status == 0
    packed = ["--agents-per-container", 3]
    with Project(base, generated(tmp_path, *packed), tmp_path) as project:
        project.shell("docker-compose up -d --build")
        client = Client(project.url)
        client.ready()
        project.shell("lambdaplane inject trace.csv --out live")
        client("setup", "Gyor", "Szeged")
        lightpaths, volumes = client("lightpaths", "--json").json, project.volumes()
        old = project.containers()["agent-1"]

        project.shell("docker-compose up -d --force-recreate agent-1")
        assert "Gyor" in old["Config"]["Cmd"] and project.containers()["agent-1"]["Id"] != old["Id"]
        assert client.ready()["audit"]["violations"] == 0
        assert client("lightpaths", "--json").json == lightpaths and len(lightpaths) == 12
        assert project.volumes() == volumes and len(volumes) == 3

        generated(tmp_path, *packed, "--set=network.wavelengths=12", "--force")
        project.shell("docker-compose up -d")
        status = client.ready()
        assert (status["wavelengths"], status["lightpaths"]) == (12, 0)

        assert client("setup", "Gyor", "Szeged").status == 0
        project.stop()
        project.shell("docker-compose down")
        project.shell("docker-compose up -d")
        assert client.ready()["lightpaths"] == 0


def test_plug_ins_end_as_in_the_ideal_transport(base, tmp_path):
    (plugin := tmp_path / "mine.py").write_text(DOCUMENTED)
    settings = [f"--set={key}={value}" for key, value in BOTH.items()]
    assert command("trace", "paper", *settings, "--out", tmp_path / "trace.csv").status == 0
    options = [*settings, "--plugin", plugin]
    ideal = command("run", "paper", *options, "--transport=ideal", "--out", tmp_path / "ideal", "--json").json
    with Project(base, generated(tmp_path, *options, "--agents-per-container", 4), tmp_path) as project:
        plugin.unlink()
        project.shell("docker-compose up -d --build")
        Client(project.url).ready()
        live = json.loads(project.shell("lambdaplane inject trace.csv --out live --json"))
    assert (tmp_path / "live/state.json").read_bytes() == (tmp_path / "ideal/state.json").read_bytes()
    assert live["plugins"] == ideal["plugins"] and live["consolidations"]["steps"] > 0


def test_no_lightpath_is_lost_with_an_agent_the_controller_or_the_broker(base, tmp_path):
    # With slow management messages, a plan lasts long enough for `docker kill` to fall within it.
    settings = [*OVERRIDES, "delays.management=0.25", "recovery.recovery_time=10"]
    with Project(base, generated(tmp_path, *(f"--set={it}" for it in settings)), tmp_path) as project:
        project.shell("docker-compose up -d --build")
        check_survival(Containers(project), Client(project.url), project.port, tmp_path)


def test_a_protected_flexible_network_runs_and_is_defragmented(base, tmp_path):
    options = [f"--set={it}" for it in FLEXIBLE]
    assert command("trace", "paper", *options, "--out", tmp_path / "trace.csv").status == 0
    with Project(base, generated(tmp_path, *options, "--agents-per-container", 3), tmp_path) as project:
        project.shell("docker-compose up -d --build")
        check_defragmentation(Client(project.url), tmp_path)


def test_a_network_of_containers_makes_the_room_that_ideal_makes(base, tmp_path):
    options = [f"--set={it}" for it in ROOM]
    assert command("trace", "paper", *options, "--out", tmp_path / "trace.csv").status == 0
    with Project(base, generated(tmp_path, *options, "--agents-per-container", 3), tmp_path) as project:
        project.shell("docker-compose up -d --build")
        check_making_room(Client(project.url), tmp_path)


def test_gmpls_runs_and_its_pce_comes_back(base, tmp_path):
    quick = ["--set=link_state.min_interval=0", "--set=link_state.min_arrival=0"]
    file = generated(tmp_path, *quick, "--agents-per-container", 5, scenario="gmpls")
    assert command("trace", "gmpls", "--set=traffic.demands=20", "--out", tmp_path / "trace.csv").status == 0
    with Project(base, file, tmp_path) as project:
        project.shell("docker-compose up -d --build")
        Client(project.url).ready()
        project.shell("docker-compose restart controller")
        Client(project.url).ready()
        project.shell("lambdaplane consolidate --live --dry-run")
        project.shell("lambdaplane inject trace.csv --out live")
        summary = json.loads((tmp_path / "live/summary.json").read_text())
        assert summary["demands"]["accepted"] == summary["counters"]["routed-by-controller"] == 20
        assert summary["pcep"]["PCUpd"]["count"] == summary["consolidations"]["steps"] > 0
        assert summary["ospf"]["Update"]["count"] > 0
        assert (summary["interruptions"], summary["audit"]["violations"]) == (0, 0)


@pytest.mark.slow
def test_the_upgrade_study_lights_the_links_that_sim_lights(base, tmp_path):
    options = ["--set=traffic.demands=80"]
    assert command("trace", "upgrade", *options, "--out", tmp_path / "trace.csv").status == 0
    assert command("run", "upgrade", *options, "--transport", "sim", "--out", tmp_path / "sim").status == 0
    file = generated(tmp_path, *options, "--agents-per-container", 3, scenario="upgrade")
    with Project(base, file, tmp_path) as project:
        project.shell("docker-compose up -d --build")
        Client(project.url).ready()
        project.shell("lambdaplane inject trace.csv --out live")
    live, sim = (json.loads((tmp_path / name / "state.json").read_text()) for name in ("live", "sim"))
    assert live == sim and any("L" in link["bands"] for link in live["links"])


@pytest.mark.slow
def test_an_installed_package_builds_the_images_without_a_checkout(base, tmp_path):
    site = tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", site, CHECKOUT)
    with Project(base, tmp_path / "compose.yml", tmp_path) as project:
        project.shell(f"PYTHONPATH={site} lambdaplane compose paper --agents-per-container 9 > compose.yml")
        assert str(CHECKOUT) not in (tmp_path / "compose.yml").read_text()
        project.shell("docker-compose up -d --build")
        assert Client(project.url).ready()["agents"] == 9
        assert "paper" in project.shell("docker-compose exec -T controller lambdaplane scenarios")
