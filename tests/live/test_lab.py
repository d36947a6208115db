"""The lab on plain processes. tests/compose runs it on the containers."""

import pytest

from testbed.mosquitto import Mosquitto
from tests.live.lab import COMPOSE, check_lab
from tests.live.network import NODES, Client, Processes


@pytest.mark.system
@pytest.mark.timeout(600)
def test_the_lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = COMPOSE.split()[2:-2]
    with Mosquitto() as broker:
        client = Client(broker.url)
        commands = {
            "controller": ["controller", *scenario, *client.options],
            "agent-budapest": ["agent", *scenario, *client.options, "Budapest"],
            "others": ["agent", *scenario, *client.options, *(it for it in NODES if it != "Budapest")],
        }

        def shell(line):
            program, *arguments = line.split()
            if program == "docker-compose":
                assert arguments[0] == "restart"
                processes.kill(arguments[1])
                return processes.start(arguments[1]) or ""
            done = client(*arguments)
            assert done.status == 0, f"{line}\n{done.out}{done.err}"
            return done.out

        with Processes(tmp_path, commands) as processes:
            check_lab(shell, client, tmp_path)
