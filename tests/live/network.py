"""Live networks for tests: as services on a thread of this process, or as processes of their own."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import redirect_stderr, redirect_stdout
from io import BytesIO, TextIOWrapper
from typing import NamedTuple
from unittest.mock import patch

from lambdaplane.cli.main import main
from lambdaplane.live.service import Service
from lambdaplane.scenarios.loader import load_scenario
from lambdaplane.scenarios.topologies import load_topology

NODES = load_topology("hungary9").topology.names
PATIENCE = 120
QUICK = ["consolidation.trigger=never", "output.report=false"]
LAMBDAPLANE = [sys.executable, "-m", "lambdaplane"]


class Done(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.out + self.err
        return json.loads(self.out)


def command(*arguments):
    """Run a command in this process, which is quicker than starting one."""
    out, err = (TextIOWrapper(BytesIO(), "utf-8", write_through=True) for _ in range(2))
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with patch.object(sys, "argv", ["lambdaplane", *map(str, arguments)]):  # noqa: SIM117
            with redirect_stdout(out), redirect_stderr(err):
                main()
    except SystemExit as stop:
        return Done(stop.code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
    finally:
        signal.signal(signal.SIGTERM, handler)
    raise AssertionError("a command always exits")


def code_blocks(path, heading):
    """The shell blocks under a heading of a Markdown file."""
    section = path.read_text().partition(f"\n{heading}\n")[2].partition("\n## ")[0]
    return re.findall(r"```sh\n(.*?)```", section, re.DOTALL)


class Services:
    """Each service has its own runtime, journal and connections, as it would in a process."""

    def __init__(self, broker):
        self.broker = broker
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        async def stop():
            tasks = [task for task in asyncio.all_tasks() if task.get_name() == "service"]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        asyncio.run_coroutine_threadsafe(stop(), self._loop).result(PATIENCE)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def start(self, name, nodes, *overrides, base="paper"):
        """Start agents or, with no nodes, the controller. The future raises what ends them."""
        scenario = load_scenario(base, [f"network.name={name}", *QUICK, *overrides])
        topology = load_topology(scenario.network.topology, scenario.network).topology

        async def serve():
            asyncio.current_task().set_name("service")
            await Service(scenario, topology, self.broker.settings, nodes, quiet=True).run()

        return asyncio.run_coroutine_threadsafe(serve(), self._loop)

    def start_network(self, name, *overrides, base="paper"):
        for nodes in (NODES[:1], NODES[1:5], NODES[5:], ()):
            self.start(name, nodes, *overrides, base=base)
        return Client(self.broker.url, name)


class Client:
    """Runs live commands on one network."""

    def __init__(self, url, name="default"):
        self.options = ["--broker", url, "--network", name]

    def __call__(self, *arguments):
        return command(*arguments, *self.options)

    def ready(self):
        return self("status", "--wait", PATIENCE, "--json").json

    def spawn(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([*LAMBDAPLANE, *map(str, arguments), *self.options], text=True, **pipes)


class Processes:
    """Named commands, which can be killed and started again."""

    def __init__(self, folder, commands):
        self.running = {}
        self._folder = folder
        self._commands = commands

    def __enter__(self):
        for name in self._commands:
            self.start(name)
        return self

    def __exit__(self, *_):
        for name in list(self.running):
            self.kill(name)

    def start(self, name):
        environment = {key: value for key, value in os.environ.items() if not key.startswith("LAMBDAPLANE")}
        with (self._folder / f"{name}.log").open("a") as log:
            self.running[name] = subprocess.Popen(
                [*LAMBDAPLANE, *self._commands[name]],
                cwd=self._folder,
                env=environment,
                stdout=log,
                stderr=log,
            )

    def kill(self, name):
        process = self.running.pop(name)
        process.kill()
        process.wait()
