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
        #: Making room has a hold-off of its own, so that it never puts a full consolidation off.
        self._last_start = dict.fromkeys((True, False), float("-inf"))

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
        started = next((trigger for trigger in fired if self._may_start(trigger, time)), None)
        if started and "arrivals" in fired and not self._settings.makes_room(started):
            self._arrivals = 0
        return started

    def on_tick(self, time: float) -> Trigger | None:
        """The interval has passed."""
        return "interval" if "interval" in self._in_force and self._may_start("interval", time) else None

    def _may_start(self, trigger: Trigger, time: float) -> bool:
        kind = self._settings.makes_room(trigger)
        if 0 <= time - self._last_start[kind] < self._settings.hold_off:  # A new trace's clock begins again.
            return False
        self._last_start[kind] = time
        return True
