"""Checks a whole trace, then plays it as often as asked."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime
from itertools import repeat
from pathlib import Path
from typing import NamedTuple, get_args

from lambdaplane.errors import InputError, RunError, suggestion
from lambdaplane.files.columns import Naming
from lambdaplane.files.limits import MAX_SECONDS
from lambdaplane.files.names import NodeNames, checked_name, keyword, quoted
from lambdaplane.files.numbers import MISSING, is_plain
from lambdaplane.files.spreadsheet import from_text
from lambdaplane.files.text import fault, located, place_name
from lambdaplane.network.grid import MAX_GBPS
from lambdaplane.network.state import MAX_ID_BYTES, Demand, Protection
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Traffic
from lambdaplane.scenarios.traces.extras import Value, extras_of
from lambdaplane.scenarios.traces.rows import COLUMNS, RATE, open_rows
from lambdaplane.scenarios.traces.times import clock_or_date
from lambdaplane.scenarios.traces.unread import assumptions, refuse_events
from lambdaplane.scenarios.traffic import classes, rates

_CLASSES: dict[str, Protection] = {name: name for name in get_args(Protection)}
_CLASSES |= {"unprotected": "none"}
_FLAGS = dict.fromkeys(["true", "yes", "y", "1"], True) | dict.fromkeys(["false", "no", "n", "0", ""], False)
_FOR_EVER = MISSING | {"none", "inf", "infinity", "∞", "forever", "permanent"}
_UNIX_SECONDS, _UNIX_MILLISECONDS = 1e9, 1e11
_SERIAL_DATES = (36_526, 54_789)  # How a spreadsheet stores the years 2000 to 2049.

Moment = float | datetime | None


class _Row(NamedTuple):
    place: int | str
    time: Moment
    id: str
    source: str
    target: str
    protection: Protection | None
    max_unavailability: float | None
    holding: float | None
    warmup: bool
    gbps: float | None
    extra: dict[str, Value] | None


class Trace:
    """A trace file whose every row has been checked. Only one out of time order is held in memory.

    `for_plugin` says that a user's policy will be given the other columns.
    """

    def __init__(
        self, path: Path, topology: Topology, defaults: Traffic, seed: int, for_plugin: bool = False
    ) -> None:
        self._path, self._names, self._defaults = path, NodeNames(topology.names), defaults
        self._seed = seed
        self._warnings: dict[str, None] = {}
        self._columns = COLUMNS if defaults.rate is None else (*COLUMNS, RATE)
        self._naming = Naming("traffic.columns", defaults.columns.items(), for_plugin)
        self._has_extras = False
        self._file, self._cells = open_rows(path, topology.index, self._warn, self._columns, self._naming)
        self._version = self._stat()
        self._sorted: list[_Row] | None = None
        self._origin: Moment = None
        self.count = self.warmups = 0
        with located(self._file):
            refuse_events(self._cells)
            self._check()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was assumed or ignored."""
        return tuple(self._warnings)

    def arrivals(self) -> Iterator[Arrival]:
        """A fresh stream of the arrivals, in time order."""
        if self._sorted is None and self._stat() != self._version:
            raise RunError(f"{self._path} has changed since it was checked")
        origin, number, drawn = self._origin, 0, classes(self._defaults, self._seed)
        drawn_rates = rates(self._defaults, self._seed)
        for number, row in enumerate(self._sorted or self._rows(), 1):
            time = float(number) if row.time is None else _between(origin, row.time)
            protection, gbps = row.protection or next(drawn), row.gbps or next(drawn_rates)
            demand = Demand(
                row.id or f"d{number}", row.source, row.target, protection, row.max_unavailability, gbps=gbps
            )
            yield Arrival(time, demand, row.holding, row.warmup, row.extra)
        if number != self.count:
            raise RunError(f"{self._path} changed while it was being played")

    def _warn(self, message: str) -> None:
        self._warnings[message] = None

    def _stat(self) -> tuple[int, int] | None:
        return (self._path.stat().st_size, self._path.stat().st_mtime_ns) if self._path.exists() else None

    def _check(self) -> None:
        first = last = None
        in_order = ids_rise = True
        last_id, any_id = (0, ""), False
        for row in self._rows():
            self.count += 1
            self.warmups += row.warmup
            first = first or row
            if _kind(row.time) != _kind(first.time):
                odd, other = (first, row) if first.time is None else (row, first)
                cause = (
                    f"the row has {_kind(odd.time)}, but {place_name(other.place)} has {_kind(other.time)}"
                )
                raise fault(self._file, odd.place, cause)
            in_order = in_order and (last is None or _between(last.time, row.time) >= 0)
            name = row.id or f"d{self.count}"
            ids_rise = ids_rise and (len(name), name) > last_id
            last, last_id, any_id = row, (len(name), name), any_id or bool(row.id)
        if first is None:
            raise fault(self._file, None, "the trace has no demands")
        self._check_columns()
        self._has_extras = self._naming.has_others and self._extras_fit()
        if not in_order:
            self._sorted = sorted(self._rows(), key=lambda row: row.time or 0.0)
            first = self._sorted[0]
        if any_id and not (ids_rise and in_order):  # Ids that only ever rise cannot repeat.
            self._refuse_repeated_ids(self._sorted or self._rows())
        self._origin = self._origin_at(first)

    def _check_columns(self) -> None:
        notes: list[str] = []
        self._naming.check([column.name for column in self._columns], notes.append)
        for note in (*notes, *assumptions(self._cells, self._defaults, self._naming)):
            self._warn(f"{self._file}: {note}")

    def _extras_fit(self) -> bool:
        """Whether the other columns can be kept. A policy that never reads them must still run."""
        try:
            return sum(map(bool, extras_of(self._cells, self._file))) > 0
        except InputError as error:
            if self._naming.keeps_others:
                self._warn(f"request.extra is empty for every demand: {error}")
            return False

    def _origin_at(self, first: _Row) -> Moment:
        """Dates, Unix times among them, count from the first arrival; other times are as written."""
        if not isinstance(first.time, float):
            return first.time
        if first.time >= _UNIX_MILLISECONDS:
            cause = f"the time {first.time:.0f} is too late for seconds"
            raise fault(self._file, first.place, f"{cause}; for milliseconds, name the column time_ms")
        if first.time >= _UNIX_SECONDS:
            self._warn(f"{self._file}: the times look like Unix times, so they count from the first arrival")
            return first.time
        if _SERIAL_DATES[0] <= first.time < _SERIAL_DATES[1]:
            self._warn(
                f"{self._file}: times from {first.time:g} on are read as seconds; if they are a "
                "spreadsheet's dates, name the column time_days"
            )
        return 0.0

    def _refuse_repeated_ids(self, rows: Iterable[_Row]) -> None:
        with closing(sqlite3.connect("")) as database:  # A temporary file, which keeps memory flat.
            database.execute("CREATE TABLE ids (id, place)")
            ids = ((row.id or f"d{number}", row.place) for number, row in enumerate(rows, 1))
            database.executemany("INSERT INTO ids VALUES (?, ?)", ids)
            repeats = "SELECT id, min(place), max(place) FROM ids GROUP BY id HAVING count(*) > 1 ORDER BY 3"
            if repeated := database.execute(repeats).fetchone():
                name, earlier, later = repeated
                cause = f"the id {quoted(name)} is already used at {place_name(earlier)}"
                cure = "name what that column is in traffic.columns, or add " + self._naming.cure(
                    "id", "none"
                )
                raise fault(self._file, later, f"{cause}; if these are no ids, {cure}")

    def _rows(self) -> Iterator[_Row]:
        extras = extras_of(self._cells, self._file) if self._has_extras else repeat(None)
        for (place, cells), extra in zip(self._cells, extras, strict=False):
            try:
                row = self._row(place, cells, extra)
            except InputError:
                with located(self._file, place):
                    raise
            yield row

    def _row(self, place: int | str, cells: dict[str, str], extra: dict[str, Value] | None) -> _Row:
        for end in ("source", "target"):
            if end not in cells:
                raise InputError(f"the row has no {end}; if it is a total or a note, delete it")
        source, target = (
            self._names.find(from_text(cells["source"])),
            self._names.find(from_text(cells["target"])),
        )
        if source == target:
            raise InputError(f"the source and the target are both {quoted(source)}")
        time = self._moment("time", cells.get("time", ""))
        return _Row(
            place,
            time,
            checked_name(from_text(cells["id"]), "id", MAX_ID_BYTES) if "id" in cells else "",
            source,
            target,
            _protection(cells.get("protection", "")),
            self._requirement(cells.get("max_unavailability", "")),
            self._holding(cells, time),
            _flag(cells.get("warmup", "")),
            self._rate(cells["gbps"]) if "gbps" in cells else None,
            extra,
        )

    def _rate(self, text: str) -> float | None:
        if text.lower() in MISSING:
            return None
        try:
            gbps = self._cells.number("gbps", text)
        except InputError as error:
            raise InputError(f"the rate {error}") from None
        if not 0 < gbps <= MAX_GBPS:
            raise InputError(
                f"the rate {quoted(text)} is not above 0 and at most {MAX_GBPS:,.0f} Gb/s; "
                "for another unit, name the column as in rate_bps"
            )
        return gbps

    def _moment(self, column: str, text: str) -> Moment:
        if text.lower() in MISSING:
            return None
        try:
            written_out = None if is_plain(text) else clock_or_date(text)
            return _in_range(self._cells.number(column, text), text) if written_out is None else written_out
        except InputError as error:
            raise InputError(f"the {column} {error}") from None

    def _holding(self, cells: dict[str, str], time: Moment) -> float | None:
        if (text := cells.get("holding", "")).lower() not in _FOR_EVER:
            holding = self._moment("holding", text)
            if isinstance(holding, datetime):
                raise InputError(f"the holding {quoted(text)} is a date, not a duration")
            return holding
        if (text := cells.get("departure", "")).lower() in _FOR_EVER:
            return None
        departure = self._moment("departure", text)
        if _kind(departure) != _kind(time):
            raise InputError(f"the departure is {_kind(departure)}, but the arrival has {_kind(time)}")
        if (holding := _between(time, departure)) < 0:
            raise InputError(f"the departure {quoted(text)} is before the arrival")
        return holding

    def _requirement(self, text: str) -> float | None:
        if text.lower() in MISSING:
            return self._defaults.max_unavailability
        if keyword(text) == "none":
            return None
        try:
            requirement = self._cells.number("max_unavailability", text)
        except InputError as error:
            raise InputError(f"the max_unavailability {error}") from None
        if not 0 <= requirement <= 1:
            raise InputError(f"the max_unavailability {quoted(text)} is not a probability from 0 to 1")
        return requirement


def _protection(text: str) -> Protection | None:
    if text.lower() in MISSING:
        return None
    if protection := _CLASSES.get(text) or _CLASSES.get(keyword(text)):
        return protection
    hint = suggestion(text[:80], get_args(Protection))
    raise InputError(f"the protection must be auto, none, shared, dedicated or 1+1, not {quoted(text)}{hint}")


def _in_range(seconds: float, text: str) -> float:
    if not 0 <= seconds <= MAX_SECONDS:
        raise InputError(f"{quoted(text)} is {'negative' if seconds < 0 else f'over {MAX_SECONDS:g} s'}")
    return seconds


def _flag(text: str) -> bool:
    if (flag := _FLAGS.get(keyword(text))) is None:
        raise InputError(f"warmup must be true or false, not {quoted(text)}")
    return flag


def _kind(moment: Moment) -> str:
    if isinstance(moment, datetime):
        return f"a date {'with' if moment.tzinfo else 'without'} a time zone"
    return "no time" if moment is None else "a time in seconds"


def _between(start: Moment, end: Moment) -> float:
    """Seconds from one moment to another of the same kind."""
    if isinstance(start, float) and isinstance(end, float):
        return end - start
    return (end - start).total_seconds() if isinstance(start, datetime) and isinstance(end, datetime) else 0.0
