"""The share of their time for which lightpaths are dark."""

from math import inf
from typing import TYPE_CHECKING

from lambdaplane.results.statistics import added
from lambdaplane.results.window import Window
from lambdaplane.runtime.impairments import Impairments
from lambdaplane.scenarios.schema import Scenario

if TYPE_CHECKING:
    from lambdaplane.scenarios.batches import Floats

_HARMLESS = ("wait", "consolidate", "drain", "undrain")


class Availability:
    """Sums lightpaths' time and downtime, from the end of the warm-up for as long as things can fail.

    Random failures stop at their horizon, so later time would only dilute the share.
    """

    def __init__(self, scenario: Scenario, window: Window) -> None:
        self._window = window
        horizon = scenario.faults.random_cuts
        faults = [event.time for event in scenario.events if event.action not in _HARMLESS]
        self._until = horizon if horizon > max(faults, default=0.0) else inf
        self._fallible = bool(horizon or faults or Impairments.any_in(scenario.faults))
        self._lifetime = self._downtime = 0.0

    def add_life(self, start: float, end: float) -> None:
        """A lightpath was wanted between these times."""
        self._lifetime += self._measured(start, end)

    def add_lives(self, starts: "Floats", ends: "Floats") -> None:
        """The same for many."""
        if self._window.warmed_up < inf:
            lives = ends.clip(max=self._until) - starts.clip(min=self._window.warmed_up)
            self._lifetime = added(self._lifetime, lives.clip(min=0.0))

    def add_outage(self, start: float, end: float) -> None:
        """A lightpath was dark between these times."""
        self._downtime += self._measured(start, end)

    def unavailability(self, *, failed: bool) -> float | None:
        """The share. There is none unless something `failed`, or the scenario let it."""
        return self._downtime / self._lifetime if self._lifetime and (failed or self._fallible) else None

    def _measured(self, start: float, end: float) -> float:
        return max(0.0, min(end, self._until) - max(start, self._window.warmed_up))
