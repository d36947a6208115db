"""When to consolidate, and when to extend."""

from math import inf
from typing import NamedTuple

from lambdaplane.network.book import Book
from lambdaplane.network.topology import Lit
from lambdaplane.protocols.messages import Arrived
from lambdaplane.scenarios import schema
from lambdaplane.scenarios.schema import Consolidation, Trigger


class Leeway(NamedTuple):
    """Limits within which no arrival starts a consolidation or an extension."""

    arrivals: float = inf
    #: The channels and the external fragmentation that an arrival may leave.
    capacity: float = inf
    fragmentation: float = inf
    may_block: bool = True

    @property
    def depends_on_answers(self) -> bool:
        """Whether it takes more than counting arrivals to know if the limits are kept."""
        return self != Leeway(self.arrivals)


def extended(extension: schema.Extension, book: Book) -> int:
    """W after a step of extension, if too little is free and W may still grow."""
    if extension.by != "slots" or book.free_share >= extension.free_below:
        return book.slots
    return max(book.slots, min(book.slots + extension.step, extension.max_wavelengths))


def to_light(extension: schema.Extension, book: Book) -> tuple[Lit, ...]:
    """Each link with too little free on either fibre, as it is once its next band or lane is lit."""
    if extension.by == "slots" or not (ranges := book.grid.ranges):
        return ()
    count, names = extension.step or 1, [it.band for it in ranges if it.lane == 0]
    due = []
    for link in book.topology.links:
        fibres = book.fibres.named[link.a, link.b], book.fibres.named[link.b, link.a]
        if min(map(book.free_share_of, fibres)) >= extension.free_below:
            continue
        lanes, bands = link.lanes, link.bands
        if extension.by == "lane" and lanes:
            lanes = min(lanes + count, ranges[-1].lane + 1)
        elif extension.by == "band" and bands:
            bands += tuple([name for name in names if name not in bands][:count])
        if (lanes, bands) != (link.lanes, link.bands):
            due.append(Lit(link.a, link.b, lanes, bands))
    return tuple(due)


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

    def leeway(self, book: Book, extension: schema.Extension) -> Leeway:
        """How far arrivals may go without `on_arrival`. The hold-off is not counted on."""
        settings, in_force = self._settings, self._in_force
        if not self.automatic and extension.by != "slots":  # Any arrival may fill a link.
            return Leeway(0)
        free_below = settings.free_below if "free-capacity" in in_force else 0.0
        if not self.automatic and extension.step:
            free_below = extension.free_below
        return Leeway(
            settings.every - self._arrivals - 1 if "arrivals" in in_force else inf,
            book.channels * (1 - free_below) - 0.5 if free_below else inf,  # The half is against rounding.
            settings.fragmentation_above if "fragmentation" in in_force else inf,
            "blocking" not in in_force,
        )

    def pass_over(self, arrivals: int) -> None:
        """So many arrivals have kept within the leeway."""
        self._arrivals += arrivals

    def on_tick(self, time: float) -> Trigger | None:
        """The interval has passed."""
        return "interval" if "interval" in self._in_force and self._may_start("interval", time) else None

    def _may_start(self, trigger: Trigger, time: float) -> bool:
        kind = self._settings.makes_room(trigger)
        if 0 <= time - self._last_start[kind] < self._settings.hold_off:  # A new trace's clock begins again.
            return False
        self._last_start[kind] = time
        return True
