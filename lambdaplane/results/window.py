"""The stretch of a run that its means cover."""

from collections import defaultdict
from collections.abc import Hashable
from math import inf


class Window:
    """Sums amounts from the first arrival that counts until the last has settled.

    Which arrival is the last shows only afterwards. So an amount is pending until a later settling takes it
    in, and what is sent while the network empties stays pending. A warm-up arrival suspends the window
    until the next arrival that counts.
    """

    def __init__(self) -> None:
        #: When the first warm-up ended: 0 if there was none, and infinite while it lasts.
        self.warmed_up = 0.0
        #: When the latest demand that counts settled.
        self.end: float | None = None
        #: The window's length, without the times for which it was suspended.
        self.seconds = 0.0
        self.sums: dict[Hashable, float] = defaultdict(float)
        #: What has been added since `end`.
        self.pending: dict[Hashable, float] = defaultdict(float)
        self.open = False
        self._pending_seconds = self._time = 0.0

    def on_arrival(self, time: float, *, warmup: bool) -> None:
        """A demand is being injected."""
        self._advance(time)
        self.open = not warmup
        if self.end is None:
            if warmup:
                self.warmed_up = inf
            else:
                self.warmed_up, self.end = min(self.warmed_up, time), time

    def add(self, what: Hashable, amount: float = 1) -> None:
        """Count an amount of something that happens now."""
        if self.open:
            self.pending[what] += amount

    def on_settled(self, time: float) -> None:
        """A demand that counts has settled, so the window reaches at least this far."""
        self._advance(time)
        self.end = time
        self.seconds += self._pending_seconds
        self._pending_seconds = 0.0
        for what, amount in self.pending.items():
            self.sums[what] += amount
        self.pending.clear()

    def _advance(self, time: float) -> None:
        if self.open:
            self._pending_seconds += time - self._time
        self._time = time
