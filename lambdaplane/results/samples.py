"""The metrics that users' algorithms record."""

from collections import Counter, defaultdict

from lambdaplane.protocols.observations import Measured
from lambdaplane.results.window import Window
from lambdaplane.scenarios.arrivals import Arrival


class Samples:
    """Takes the mean of each metric's samples after the warm-up."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._sums: dict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()
        #: Whether each demand that awaits its answer counts. The warm-up may have ended since it came.
        self._counted: dict[str, bool] = {}

    def on_offered(self, arrival: Arrival) -> None:
        """A demand is being injected."""
        self._counted[arrival.demand.id] = not arrival.warmup

    def on_answered(self, arrival: Arrival) -> None:
        """A demand was served or blocked."""
        self._counted.pop(arrival.demand.id, None)

    def on_measured(self, time: float, sample: Measured) -> None:
        """An algorithm has taken a sample."""
        if self._counted.get(sample.demand, self._window.open):
            self.add(sample)

    def add(self, sample: Measured) -> None:
        """Take a sample that counts."""
        self._sums[sample.name] += sample.value
        self._counts[sample.name] += 1

    def means(self) -> dict[str, float]:
        """By name, in alphabetical order."""
        return {name: total / self._counts[name] for name, total in sorted(self._sums.items())}
