"""Solves in the foreground: shows progress, and lets Ctrl-C keep the best plan so far."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from lambdaplane.controller.consolidate import Solve
from lambdaplane.controller.job import Job
from lambdaplane.network.plan import Plan

_QUIET = 2.0  # Seconds before the first line of progress.
_ON_A_TERMINAL, _IN_A_LOG = 0.25, 10.0  # Seconds between lines.


class Foreground:
    """Runs solves until the first Ctrl-C, which ends the search. A second abandons the plan."""

    def __init__(self) -> None:
        self.stopped = False
        self._terminal = sys.stderr.isatty()
        self._started = self._next = 0.0
        self._label = ""

    def plan(self, job: Job, label: str = "") -> Plan:
        """Solve a job. `label` begins each line of progress."""
        solve = Solve(job, self._show)
        self._started, self._label = self._started or time.monotonic(), label
        self._next = max(self._next, self._started + _QUIET)
        try:
            with self._stopping(solve):
                return solve.plan()
        finally:
            self._write("")

    @contextmanager
    def _stopping(self, solve: Solve) -> Iterator[None]:
        usual = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(usual):
            yield
            return

        def stop(*_: object) -> None:
            signal.signal(signal.SIGINT, usual)
            self.stopped, self._next = True, 0.0
            solve.stop()

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)

    def _show(self, stage: str, channels: int) -> None:
        if (now := time.monotonic()) >= self._next:
            self._next = now + (_ON_A_TERMINAL if self._terminal else _IN_A_LOG)
            stage = "stopping (Ctrl-C again abandons the plan)" if self.stopped else stage
            self._write(f"{now - self._started:.0f} s: {self._label}{stage}, at {channels} channels")

    def _write(self, line: str) -> None:
        sys.stderr.write(f"\r\x1b[K{line}" if self._terminal else line and f"{line}\n")
        sys.stderr.flush()
