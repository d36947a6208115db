"""What became of each demand."""

from collections import Counter, deque
from typing import TYPE_CHECKING

from lambdaplane.files.spreadsheet import as_text
from lambdaplane.network.grid import Grid
from lambdaplane.network.state import Leg
from lambdaplane.protocols.messages import Outcome
from lambdaplane.results.folder import Folder
from lambdaplane.results.ranges import range_cells
from lambdaplane.results.statistics import BatchMeans, Durations
from lambdaplane.results.summary import Demands
from lambdaplane.scenarios.arrivals import Arrival

if TYPE_CHECKING:
    from lambdaplane.runtime.stretch import Stretch

_COLUMNS = (
    "id time source target protection max_unavailability holding warmup outcome reason setup_s crankbacks "
    "retried working_path working_wavelength backup_path backup_wavelength"
)
_BLOCK_COLUMNS = " gbps working_width working_modulation backup_width backup_modulation"
_RANGE_COLUMNS = " working_band working_lane working_thz backup_band backup_lane backup_thz"


class Outcomes:
    """Writes demands.csv in order of arrival, and counts the demands that follow the warm-up."""

    def __init__(self, demands: int, folder: Folder, *, signalled: bool, grid: Grid, details: bool) -> None:
        """`demands` will count; 0 if not known. With `details`, a last column names blocking risks."""
        self._signalled = signalled
        self.details = details
        self._folder = folder
        more = _BLOCK_COLUMNS * grid.flexible + _RANGE_COLUMNS * bool(grid.ranges) + " detail" * details
        self._write = folder.sheet("demands.csv", _COLUMNS + more)
        self._grid = grid
        self._waiting: deque[Arrival] = deque()
        self._answers: dict[str, Outcome] = {}
        self._batches = BatchMeans(demands)
        self._reasons: Counter[str] = Counter()
        self._accepted = self._crankbacks = self._retried = 0
        self.setup_times = Durations()
        #: Arrivals so far, the warm-up included.
        self.seen = 0
        self.offered = 0

    def offer(self, arrival: Arrival) -> None:
        """A demand is being injected."""
        self.offered += not arrival.warmup
        self.seen += 1
        self._waiting.append(arrival)

    def answer(self, arrival: Arrival, outcome: Outcome) -> None:
        """A demand was served or blocked."""
        self._answers[arrival.demand.id] = outcome
        while self._waiting and self._waiting[0].demand.id in self._answers:
            self._record(self._waiting.popleft())

    def on_stretch(self, stretch: "Stretch") -> None:
        """Count many demands, each of which was answered at once."""
        refusals = stretch.answers["refusal"][stretch.counted]
        for number, (reason, _) in enumerate(stretch.refusals):
            if reason and len(trials := (refusals == number).nonzero()[0] + self.offered):
                self._batches.hit_all(trials, reason)
                self._reasons[reason] += len(trials)
        self.seen += len(stretch.arrivals)
        self.offered += len(refusals)
        self._accepted = self.offered - self._reasons.total()

    def finish(self, lost: int, *, complete: bool) -> Demands:
        """Write what is left, and return the counts."""
        while self._waiting:
            self._record(self._waiting.popleft())
        blocked = self._reasons.total()
        answered = self._accepted + blocked
        batches = self._batches if complete else None
        write = self._folder.sheet("blocking.csv", "reason blocked share low high")
        for reason, count in sorted(self._reasons.items()):
            write((reason, count, count / answered, *((batches and batches.interval(reason)) or ("", ""))))
        return Demands(
            offered=self.offered,
            accepted=self._accepted,
            blocked=blocked,
            blocking=blocked / answered if answered else None,
            blocking_interval=batches.interval() if batches else None,
            reasons=dict(sorted(self._reasons.items())),
            crankbacks=self._crankbacks if self._signalled else None,
            retried=self._retried,
            lost=lost,
        )

    def _record(self, arrival: Arrival) -> None:
        demand = arrival.demand
        outcome = self._answers.pop(demand.id, None)
        if outcome and not arrival.warmup:
            self._count(outcome)
        if self._folder.tables is None:
            return
        names = map(as_text, (demand.source, demand.target))
        row = [
            as_text(demand.id),
            arrival.time,
            *names,
            demand.protection,
            demand.max_unavailability,
            arrival.holding,
            int(arrival.warmup),
        ]
        served = outcome and outcome.lightpath
        working, backup = (served.working, served.backup) if served else (None, None)
        blocks = [demand.gbps, *_block_cells(working), *_block_cells(backup)] if self._grid.flexible else []
        if self._grid.ranges:
            for leg in working, backup:
                blocks += range_cells(self._grid, leg.wavelength, leg.width) if leg else [None] * 3
        if outcome is None:
            self._write([*row, "unanswered", *[None] * 8, *blocks, *[None] * self.details])
            return
        row += [
            "accepted" if served else "blocked",
            outcome.reason,
            outcome.latency and round(outcome.latency, 6),
            outcome.crankbacks if self._signalled else None,
            int(outcome.retried),
        ]
        self._write([*row, *_cells(working), *_cells(backup), *blocks, *[outcome.detail] * self.details])

    def _count(self, outcome: Outcome) -> None:
        self._crankbacks += outcome.crankbacks
        self._retried += outcome.retried
        if outcome.reason is None:
            self._accepted += 1
            if outcome.latency is not None:
                self.setup_times.add(outcome.latency)
        else:
            self._batches.hit(self._accepted + self._reasons.total(), outcome.reason)
            self._reasons[outcome.reason] += 1


def _cells(leg: Leg | None) -> tuple[str | None, int | None]:
    return (as_text(" > ".join(leg.path)), leg.wavelength) if leg else (None, None)


def _block_cells(leg: Leg | None) -> tuple[int | None, str | None]:
    return (leg.width, as_text(leg.modulation or "")) if leg else (None, None)
