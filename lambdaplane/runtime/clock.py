"""The emulated clock of the `mqtt` runtime."""

from time import monotonic


class Clock:
    """Runs at `rate` times wall time."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self._wall = monotonic()
        self._emulated = 0.0

    def now(self) -> float:
        """Emulated seconds since the start."""
        return self._emulated + (monotonic() - self._wall) * self.rate

    def set_rate(self, rate: float) -> None:
        """Go on from the present at another rate; 0 stops the clock."""
        self._emulated, self._wall, self.rate = self.now(), monotonic(), rate

    def advance(self, seconds: float) -> None:
        """Jump ahead."""
        self._emulated += seconds

    def wall_until(self, time: float) -> float:
        """Wall seconds from now to an emulated time; negative if that is past."""
        return (time - self.now()) / self.rate
