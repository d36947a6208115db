"""Timers that end with their LSP."""

from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import count

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.protocols.port import Port

_FEW = 32


class LspTimers:
    """Timers that are dropped when their LSP dies. A port's own would keep it in memory until they fire."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self._timers: list[tuple[float, int, Callable[[Lsp], None], Lsp]] = []
        self._number = count().__next__
        self._purge_at = _FEW
        self._alarms: list[float] = []  # Those set at the port, the next one last.

    def schedule(self, time: float, action: Callable[[Lsp], None], lsp: Lsp) -> None:
        """Have `action(lsp)` called at `time`, if the LSP is still alive."""
        timers = self._timers
        if len(timers) >= self._purge_at:
            timers[:] = [timer for timer in timers if timer[3].alive]
            heapify(timers)
            self._purge_at = 2 * len(timers) + _FEW
        heappush(timers, (time, self._number(), action, lsp))
        if not self._alarms or time < self._alarms[-1]:
            self._wake_at(time)

    def _wake_at(self, time: float) -> None:
        self._alarms.append(time)
        self._port.schedule(time, self._fire, time)

    def _fire(self, time: float) -> None:
        timers = self._timers
        while timers and (timers[0][0] <= time or not timers[0][3].alive):
            _, _, action, lsp = heappop(timers)
            if lsp.alive:
                action(lsp)
        self._alarms.remove(time)
        if timers and (not self._alarms or timers[0][0] < self._alarms[-1]):
            self._wake_at(timers[0][0])
