"""A network of plain processes, started in the worst order, and then killed one by one."""

import json
import re
from pathlib import Path
from random import Random

import pytest

from testbed.compose import peak_memory
from testbed.mosquitto import free_port
from tests.live.network import NODES, PATIENCE, Client, Processes, command
from tests.live.survival import OVERRIDES, Eavesdropper, check_survival


@pytest.mark.system
def test_no_lightpath_is_lost_with_an_agent_the_controller_or_the_broker(tmp_path):
    port = free_port()
    url = f"mqtt://127.0.0.1:{port}"
    settings = [*OVERRIDES, "delays.management=0.08", "recovery.recovery_time=3"]
    shared = ["paper", "--broker", url, *(f"--set={setting}" for setting in settings)]
    commands = {
        "agent-budapest": ["agent", *shared, "budapest"],
        "agents": ["agent", *shared, *NODES[1:]],
        "controller": ["controller", *shared],
        "broker": ["broker", "--port", str(port)],
    }
    with Processes(tmp_path, commands) as parts:
        check_survival(parts, Client(url), port, tmp_path)

        assert peak_memory(Path(f"/proc/{parts.running['agent-budapest'].pid}/status").read_text()) < 60
        for process in parts.running.values():
            process.terminate()
        assert [process.wait(PATIENCE) for process in parts.running.values()] == [0] * 4
    assert not any("Traceback" in log.read_text() for log in tmp_path.glob("*.log"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_agents_killed_amid_arrivals_departures_and_migrations_interrupt_nothing(seed, tmp_path):
    port, random = free_port(), Random(seed)
    url = f"mqtt://127.0.0.1:{port}"
    settings = [*OVERRIDES, "recovery.recovery_time=5", "traffic.pace=1", "traffic.model=poisson"]
    settings += ["traffic.demands=300", "traffic.load=25", "traffic.holding=4", f"seed={seed}"]
    scenario = ["paper", *(f"--set={setting}" for setting in settings)]
    commands = {name: ["agent", *scenario, "--broker", url, name] for name in NODES}
    commands["controller"] = ["controller", *scenario, "--broker", url]
    commands["broker"] = ["broker", "--port", str(port)]
    trace, out, client = tmp_path / "trace.csv", tmp_path / "out", Client(url)
    command("trace", *scenario, "--out", trace)

    with Processes(tmp_path, commands) as parts:
        client.ready()
        with Eavesdropper(port) as broker, client.spawn("inject", trace, "--out", out, "--json") as inject:
            for count, name in zip((40, 120, 200), random.sample(NODES, 3), strict=True):
                broker.wait_for("outcome", count)
                parts.kill(name)
                parts.start(name)
            printed, warnings = inject.communicate()

    assert inject.returncode == 0, printed + warnings
    summary = json.loads(printed)
    assert summary["counters"]["agent-crashed"] == 3 and summary["consolidations"]["steps"] > 0
    assert (summary["interruptions"], summary["demands"]["lost"], summary["capacity"]["total"]) == (0, 0, 0)
    gaps = re.findall(r"missing from ([\d.]+) to ([\d.]+) s", warnings)
    assert sum(float(end) - float(start) for start, end in gaps) < summary["duration"] * 2 / 3
    assert command("verify", out).out.endswith("no violations\n")
