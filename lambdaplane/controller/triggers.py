"""When to consolidate."""

from lambdaplane.network.book import Book
from lambdaplane.protocols.messages import Arrived
from lambdaplane.scenarios import schema
from lambdaplane.scenarios.schema import Consolidation, Trigger


def extended(extension: schema.Extension, book: Book) -> int:
    """W after a step of extension, if too little is free and W may still grow."""
    if book.free_share >= extension.free_below:
        return book.slots
    return max(book.slots, min(book.slots + extension.step, extension.max_wavelengths))


class Triggers:
    """The automatic triggers and their hold-off. A request obeys neither."""

    def __init__(self, settings: Consolidation) -> None:
        self._settings = settings
        self._in_force = settings.triggers
        self._arrivals = 0
        self._last_start = float("-inf")

    @property
    def automatic(self) -> bool:
        """Whether anything but a request can start a consolidation."""
        return bool(self._in_force - {"never", "request"})

    def on_arrival(self, notice: Arrived, book: Book, time: float) -> Trigger | None:
        """The trigger that an arrival fires, if any."""
        if notice.again:
            return None
        self._arrivals += 1
        due: dict[Trigger, bool] = {
            "blocking": notice.blocked,
            "free-capacity": book.free_share < self._settings.free_below,
            "fragmentation": "fragmentation" in self._in_force
            and book.fragmentation().external > self._settings.fragmentation_above,
            "arrivals": self._arrivals >= self._settings.every,
        }
        fired = [trigger for trigger, is_due in due.items() if is_due and trigger in self._in_force]
        if not fired or not self._may_start(time):
            return None
        if "arrivals" in fired:
            self._arrivals = 0
        return fired[0]

    def on_tick(self, time: float) -> Trigger | None:
        """The interval has passed."""
        return "interval" if "interval" in self._in_force and self._may_start(time) else None

    def _may_start(self, time: float) -> bool:
        if 0 <= time - self._last_start < self._settings.hold_off:  # A new trace's clock begins again.
            return False
        self._last_start = time
        return True
