"""A network of plain processes, started in the worst order, and then killed one by one."""

from pathlib import Path

from tests.live.network import NODES, PATIENCE, Client, Processes, peak_memory
from tests.live.survival import OVERRIDES, check_survival
from tests.mosquitto import free_port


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
