"""The results that only the flexible grid has: bit rates, fragmentation and modulations."""

from collections import Counter
from math import fsum
from typing import TYPE_CHECKING

from lambdaplane.network.book import Book
from lambdaplane.network.fragmentation import Fragmentation
from lambdaplane.network.state import Demand
from lambdaplane.protocols.messages import Outcome
from lambdaplane.results.folder import Folder
from lambdaplane.results.statistics import added
from lambdaplane.results.summary import AtRate, Flexible, Legs

if TYPE_CHECKING:
    from lambdaplane.runtime.stretch import Stretch

_MOST_RATES = 128  # In the summary, and so in a sweep's columns.


class FlexibleRecord:
    """Writes fragmentation.csv and rates.csv. Its caller keeps the book up to date."""

    def __init__(self, book: Book, folder: Folder) -> None:
        self._book = book
        self._folder = folder
        self._write = folder.sheet("fragmentation.csv", "time_s arrivals event external entropy")
        self._samples = 0
        self._external = self._entropy = 0.0
        self._offered: Counter[float] = Counter()
        self._blocked: Counter[float] = Counter()
        self._working: Counter[str | None] = Counter()
        self._backup: Counter[str | None] = Counter()

    def measure(self, time: float, arrivals: int, event: str, *, counted: bool = False) -> None:
        """Note the fragmentation now, and if it is `counted`, take it into the mean."""
        found = self._book.fragmentation()
        if self._folder.tables:
            self._write((f"{time:.6f}", arrivals, event, round(found.external, 6), round(found.entropy, 6)))
        if counted:
            self._samples += 1
            self._external += found.external
            self._entropy += found.entropy

    def count(self, demand: Demand, outcome: Outcome) -> None:
        """A demand that follows the warm-up was served or blocked."""
        gbps, served = demand.gbps or 0.0, outcome.lightpath
        self._offered[gbps] += 1
        if served is None:
            self._blocked[gbps] += 1
            return
        for legs, leg in (self._working, served.working), (self._backup, served.backup):
            if leg:
                legs[leg.modulation] += 1

    def on_stretch(self, stretch: "Stretch") -> None:
        """Measure and count many demands."""
        counted, answers, rates = (
            stretch.counted,
            stretch.answers,
            [it or 0.0 for it in stretch.arrivals.rates],
        )
        self._samples += len(rate := stretch.arrivals.rate[counted])
        self._external = added(self._external, answers["external"][counted])
        self._entropy = added(self._entropy, answers["entropy"][counted])
        self._offered += stretch.tally(rate, rates)
        self._blocked += stretch.tally(rate[answers["refusal"][counted] > 0], rates)
        for legs, numbers in zip((self._working, self._backup), stretch.legs["modulation"].T, strict=True):
            legs.update(stretch.tally(numbers[counted], stretch.modulations))

    def finish(self) -> Flexible:
        """Write the blocking of each rate, and sum up."""
        write = self._folder.sheet("rates.csv", "gbps offered blocked blocking")
        for gbps, count in sorted(self._offered.items()):
            write((gbps, count, self._blocked[gbps], self._blocked[gbps] / count))
        offered, blocked = (
            fsum(gbps * count for gbps, count in it.items()) for it in (self._offered, self._blocked)
        )
        samples, names = self._samples, [modulation.name for modulation in self._book.grid.modulations]
        rates = sorted(self._offered) if len(self._offered) <= _MOST_RATES else []
        return Flexible(
            offered_gbps=offered,
            greatest_gbps=max(self._offered, default=None),
            blocked_gbps=blocked,
            bandwidth_blocking=blocked / offered if offered else None,
            fragmentation=Fragmentation(self._external / samples, self._entropy / samples)
            if samples
            else None,
            modulations={name: Legs(self._working[name], self._backup[name]) for name in names},
            rates={f"{it:.12g}": AtRate(self._offered[it], self._blocked[it]) for it in rates},
        )
