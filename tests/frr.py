"""What the tests against FRRouting share: namespaces of their own, its daemons, and timers in wall time."""

import json
import select
import subprocess
import sys
import time
from contextlib import contextmanager
from heapq import heappop, heappush
from itertools import count
from pathlib import Path

import pytest

from tests.turns import Turn

_DAEMONS = Path("/usr/lib/frr")
_ISOLATED = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child"]


def isolated(program, *arguments):
    """Run a module as a program in new namespaces, and return the JSON that it prints."""
    if not _DAEMONS.exists():
        pytest.skip("FRR is not installed")
    if subprocess.run([*_ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("making a network namespace takes root")
    command = [*_ISOLATED, sys.executable, "-m", program.__name__, *map(str, arguments)]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=Path(__file__).parents[1])
    assert ran.returncode == 0, ran.stderr
    return json.loads(ran.stdout)


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


class Loop(Turn):
    """Timers in wall time, and what to call when a file can be read."""

    def __init__(self):
        self.now, self.queue, self.ticket, self.readers = time.monotonic(), [], count(), {}

    def schedule(self, when, action, argument):
        heappush(self.queue, (when, next(self.ticket), action, argument))

    def run_until(self, done):
        deadline = time.monotonic() + 40
        while not done():
            assert time.monotonic() < deadline
            wait = min(0.1, max(0, self.queue[0][0] - self.now)) if self.queue else 0.1
            ready = select.select(self.readers, [], [], wait)[0]
            self.now = time.monotonic()
            for file in ready:
                self.readers[file]()
            while self.queue and self.queue[0][0] <= self.now:
                _, _, action, argument = heappop(self.queue)
                action(argument)


@contextmanager
def daemons(loop, **configurations):
    """Run these daemons, each with its configuration. Their sockets and logs end with the namespace."""
    for folder in ("/run", "/var/tmp"):
        run("mount", "-t", "tmpfs", "tmpfs", folder)
    run("install", "-d", "-o", "frr", "-g", "frr", "/run/frr")
    started = []
    try:
        for name, configuration in configurations.items():
            file = Path(f"/run/frr/{name}.conf")
            file.write_text(configuration)
            modules = ["-M", "pathd_pcep"] if name == "pathd" else []
            command = [_DAEMONS / name, "-P", "0", "-f", file, *modules]
            started.append(subprocess.Popen(command, stdout=sys.stderr))
            loop.run_until(file.with_suffix(".vty").exists)
        yield
    finally:
        for daemon in started:
            daemon.kill()
            daemon.wait()
