"""Recording plain traffic in bulk: the same figures and rows as from observations, several times as fast."""

import csv
import io
from collections.abc import Iterable, Sequence
from functools import lru_cache

from lambdaplane.files.spreadsheet import as_text
from lambdaplane.protocols.observations import Changed
from lambdaplane.results.dataplane import DataPlane
from lambdaplane.results.folder import Folder
from lambdaplane.results.history import History
from lambdaplane.results.narration import IdealNarrator
from lambdaplane.results.outcomes import Outcomes
from lambdaplane.runtime.observer import PlainChange
from lambdaplane.runtime.placed import Placed


class BulkRecord:
    """Takes a whole run of arrivals and departures on the fixed grid, in which nothing else happens."""

    def __init__(
        self,
        outcomes: Outcomes,
        history: History,
        data_plane: DataPlane,
        folder: Folder,
        narrator: IdealNarrator | None,
    ) -> None:
        self._narrator = narrator.for_batches() if narrator else None
        self._outcomes = outcomes
        self._history = history
        self._data_plane = data_plane
        self._folder = folder
        self._capacity = self._working = self._lightpaths = 0

    def take(self, changes: Sequence[PlainChange]) -> None:
        """Take in the next changes."""
        if self._folder.tables:
            self._write(changes)
        if self._narrator:
            self._narrator.take(changes)
        capacity, warmups, capacity_sum, peak = self._capacity, 0, 0, 0
        outcomes: list[str | None] = []
        for _, arrival, served, after in changes:
            if arrival is not None:
                if arrival.warmup:
                    warmups += 1
                else:
                    capacity_sum += capacity
                    outcomes.append(served if type(served) is str else None)
                if after > peak:
                    peak = after
            capacity = after
        self._capacity = capacity
        self._outcomes.count(warmups, outcomes)
        self._history.count(warmups, len(outcomes), capacity_sum, peak)

    def finish(self, remaining: Iterable[Placed]) -> None:
        """Take in the lightpaths that are still up, in order of arrival."""
        for placed in remaining:
            self._history.put(placed.lightpath, placed.order)
            self._data_plane.on_changed(placed.since, Changed("arrival", placed.lightpath, placed.order))

    def _write(self, changes: Sequence[PlainChange]) -> None:
        demands, capacities, lives = [], [], []
        arrivals, wavelengths = self._outcomes.seen, self._history.book.slots
        working, lightpaths = self._working, self._lightpaths
        for time, arrival, served, capacity in changes:
            moment = f"{time:.6f}"
            if isinstance(served, str):
                assert arrival
                name, event, outcome = arrival.demand.id, "blocked", f"blocked,{served},,,0,,,,"
            else:
                lightpath, sign = served.lightpath, 1 if arrival else -1
                name, leg, backup = lightpath.id, lightpath.working, lightpath.backup
                assert leg
                working += sign * (len(leg.path) - 1)
                lightpaths += sign
                if arrival:
                    spare = f"{_path(backup.path)},{backup.wavelength}" if backup else ","
                    event, outcome = "arrival", f"accepted,,,,0,{_path(leg.path)},{leg.wavelength},{spare}"
            name = name if name.isalnum() else _cell(name)
            if arrival:
                arrivals += 1
                demand, holding = arrival.demand, "" if arrival.holding is None else arrival.holding
                kind = _kind(demand.source, demand.target, demand.protection, demand.max_unavailability)
                demands.append(f"{name},{arrival.time},{kind},{holding},{arrival.warmup:d},{outcome}\n")
            elif not isinstance(served, str):
                event = "departure"
                lives.append(f"{name},{served.since:.6f},{moment},departed,0,0,0,0.0,0\n")
            counts = f"{lightpaths},{working},{capacity - working},{capacity},{wavelengths}"
            capacities.append(f"{moment},{arrivals},{event},{name},{counts}\n")
        self._working, self._lightpaths = working, lightpaths
        for table, lines in (("demands", demands), ("capacity", capacities), ("lightpaths", lives)):
            self._folder.append(f"{table}.csv", "".join(lines))


def _cell(text: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([as_text(text)])
    return line.getvalue()[:-1]


@lru_cache(1 << 16)
def _path(names: tuple[str, ...]) -> str:
    return _cell(" > ".join(names))


@lru_cache(1 << 16)
def _kind(source: str, target: str, protection: str, limit: float | None) -> str:
    return f"{_cell(source)},{_cell(target)},{protection},{'' if limit is None else limit}"
