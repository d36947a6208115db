"""The results that only a network with ranges has: the use of each band and lane, and when it was lit."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lambdaplane.files.spreadsheet import as_text
from lambdaplane.network.blocks import bits_in
from lambdaplane.network.book import Book
from lambdaplane.network.grid import Grid
from lambdaplane.network.state import Lightpath
from lambdaplane.network.topology import Lit
from lambdaplane.results.folder import Folder
from lambdaplane.results.summary import Legs, Use

if TYPE_CHECKING:
    from lambdaplane.runtime.stretch import Stretch


def range_cells(grid: Grid, first: int, width: int) -> list[str | float | None]:
    """A block's band, lane and centre frequency, as cells of a table."""
    within = grid.range_of(first)
    return [as_text(within.band), within.lane, grid.centre(first, width)] if within else [None] * 3


@dataclass
class _Part:
    """One band over all lanes, or one lane over all bands."""

    slots: int = 0  # As a bit mask.
    channels: int = 0  # That the links have of it now.
    links: int = 0
    first_lit: tuple[int, float] | None = None
    working: int = 0
    backup: int = 0
    capacity_sum: int = 0
    channel_sum: int = 0


class RangeRecord:
    """Writes extensions.csv. Its caller keeps the book up to date."""

    def __init__(self, book: Book, folder: Folder, *, extends: bool) -> None:
        self._book = book
        self._write = folder.sheet("extensions.csv", "time_s arrivals a b lanes bands") if extends else len
        self._bands: dict[str, _Part] = {}
        self._lanes: dict[str, _Part] = {}
        for it in book.grid.ranges:
            self._bands.setdefault(it.band, _Part()).slots |= it.mask
            self._lanes.setdefault(str(it.lane), _Part()).slots |= it.mask
        self._parts = [*self._bands.values(), *self._lanes.values()]
        self._samples = 0
        self._count_channels()

    def measure(self) -> None:
        """Take what a demand that follows the warm-up finds into the means."""
        self._samples += 1
        for part, capacity in zip(self._parts, self._capacities(), strict=True):
            part.capacity_sum += capacity
            part.channel_sum += part.channels

    def count(self, served: Lightpath) -> None:
        """A demand that follows the warm-up got these legs."""
        for part in self._parts:
            part.working += part.slots >> served.working.wavelength & 1 if served.working else 0
            part.backup += part.slots >> served.backup.wavelength & 1 if served.backup else 0

    def on_stretch(self, stretch: "Stretch") -> None:
        """Measure and count all the demands of a stretch. The book must still be as it was before them."""
        import numpy as np

        from lambdaplane.runtime.stretch import DEPARTURE

        book, changes, legs = self._book, stretch.changes, stretch.legs[stretch.counted]
        earlier = [
            [leg.wavelength if leg else 0 for leg in (it.working, it.backup)]
            for it in map(book.lightpaths.__getitem__, stretch.earlier)
        ]
        firsts = np.concatenate([stretch.legs["first"], np.array(earlier, "i4").reshape(-1, 2)])[
            changes["demand"]
        ]
        # A change in the working channels lies in the working leg's range, and the rest in the backup's.
        working = np.diff(changes["working"], prepend=book.working)
        gains = np.stack([working, np.diff(changes["capacity"], prepend=book.capacity) - working], axis=1)
        arrivals = np.flatnonzero(changes["event"] != DEPARTURE)[stretch.counted]
        self._samples += len(arrivals)
        for part, capacity in zip(self._parts, self._capacities(), strict=True):
            within = np.zeros(book.slots, bool)
            within[list(bits_in(part.slots))] = True
            gained = (gains * within[firsts]).sum(axis=1)
            part.capacity_sum += int((capacity + gained.cumsum() - gained)[arrivals].sum())
            part.channel_sum += part.channels * len(arrivals)
            first_given = (within[legs["first"]] & (legs["route"] > 0)).sum(axis=0).tolist()
            part.working += first_given[0]
            part.backup += first_given[1]

    def on_lit(self, time: float, arrivals: int, lit: Iterable[Lit]) -> None:
        """These links gained a band or a lane. Before any arrival, that is how the network was found."""
        before = [part.links for part in self._parts]
        self._count_channels()
        if not arrivals:
            return
        for part, links in zip(self._parts, before, strict=True):
            if part.links > links and part.first_lit is None:
                part.first_lit = arrivals, round(time, 6)
        for it in lit:
            bands = "+".join(name for name in self._bands if it.bands is None or name in it.bands)
            self._write(
                (
                    f"{time:.6f}",
                    arrivals,
                    *map(as_text, (it.a, it.b)),
                    it.lanes or len(self._lanes),
                    as_text(bands),
                )
            )

    def finish(self) -> tuple[dict[str, Use], dict[str, Use]]:
        """The use of each band, and of each lane."""
        uses = iter([*map(self._use, self._parts, self._capacities())])
        return {name: next(uses) for name in self._bands}, {name: next(uses) for name in self._lanes}

    def _use(self, part: _Part, capacity: int) -> Use:
        arrivals, time = part.first_lit or (None, None)
        return Use(
            legs=Legs(part.working, part.backup),
            capacity=capacity,
            mean_capacity=part.capacity_sum / self._samples if self._samples else None,
            utilisation=part.capacity_sum / part.channel_sum if part.channel_sum else None,
            links=part.links,
            first_lit=arrivals,
            first_lit_time=time,
        )

    def _capacities(self) -> list[int]:
        held = [taken & ~closed for taken, closed in zip(self._book.taken, self._book.closed, strict=True)]
        return [sum([(slots & part.slots).bit_count() for slots in held]) for part in self._parts]

    def _count_channels(self) -> None:
        book = self._book
        for part in self._parts:
            each = [(part.slots & ~closed).bit_count() for closed in book.closed]
            part.channels = sum(each)
            part.links = len({book.fibres.link(fibre) for fibre, channels in enumerate(each) if channels})
