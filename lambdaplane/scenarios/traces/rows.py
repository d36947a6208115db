"""The columns of a trace, and its rows as text whichever format holds them."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.files.numbers import GIGABITS, SECONDS, SHARE, is_plain, parse_number, point_only, scaled
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.files.tables import (
    SOURCE,
    TARGET,
    Column,
    NoHeaderError,
    Table,
    headers,
    ignored,
    match_headings,
)
from lambdaplane.files.text import TextStream, Warn, fault, located, parse_json, read_text
from lambdaplane.files.workbook import Sheet, choose_sheet, is_workbook

COLUMNS = (
    Column("id demand demand_id request request_id lightpath lightpath_id connection_id service_id name"),
    Column("time arrival arrival_time arrives start start_time timestamp datetime date t ts", SECONDS),
    SOURCE,
    TARGET,
    Column("holding holding_time hold hold_time duration lifetime service_time", SECONDS),
    Column("departure departure_time end end_time stop stop_time release_time", SECONDS),
    Column("protection protection_class protection_type class"),
    Column("max_unavailability maximum_unavailability unavailability r", SHARE),
    Column("warmup"),
)
#: A column only where demands have rates.
RATE = Column(
    "gbps gbs gbit_s mbps mbs tbps tbs rate bit_rate data_rate line_rate bandwidth capacity", GIGABITS
)
_UNITS = {column.name: column.units or {} for column in (*COLUMNS, RATE)}
_MOST_LAYOUTS = 1_000
_SHEET_NAMES = "trace demands requests arrivals"


class JsonRows:
    """JSON Lines, or one array of objects, with the same interface as a `Table`."""

    def __init__(self, lines: TextStream, is_array: bool, columns: Sequence[Column], warn: Warn) -> None:
        self._columns = columns
        self._lines, self._is_array, self._warn = lines, is_array, warn
        self._layouts: dict[tuple[str, ...], list[tuple[str, str, float]]] = {}
        self._scales: dict[str, float] = {}

    def __iter__(self) -> Iterator[tuple[int | str, dict[str, str]]]:
        for place, record in self._records():
            if not isinstance(record, dict):
                raise fault(self._lines.path, place, f"expected an object, not {quoted(record)}")
            row = {}
            for name, key, scale in self._layouts.get(tuple(record)) or self._layout(tuple(record), place):
                self._scales[name] = scale
                if cell := self._cell(record[key], key, place):
                    row[name] = cell
            yield place, row

    def number(self, name: str, text: str) -> float:
        """Read a value of the latest row as a number in its column's base unit."""
        if is_plain(text):
            return scaled(float(text), self._scales[name])
        return parse_number(text, point_only, _UNITS[name], self._scales[name])

    def _records(self) -> Iterator[tuple[int | str, Any]]:
        path = self._lines.path
        if self._is_array:
            for number, record in enumerate(parse_json(read_text(path), path), 1):
                yield f"item {number}", record
            return
        for number, line in enumerate(self._lines, 1):
            if (text := line.strip()) and not text.startswith(("#", "//", "```")):
                if text == "{":
                    raise fault(path, number, "JSON Lines needs each object on one line, or all in one array")
                yield number, parse_json(text, path, number)

    def _layout(self, keys: tuple[str, ...], place: int | str) -> list[tuple[str, str, float]]:
        with located(self._lines.path, place):
            headings = match_headings(keys, self._columns)
        layout = [(name, keys[heading.position], heading.scale) for name, heading in headings.items()]
        if len(self._layouts) < _MOST_LAYOUTS:
            self._layouts[keys] = layout
            if others := sorted(set(keys) - {key for _, key, _ in layout}):
                missing = [column for column in self._columns if column.name not in headings]
                self._warn(f"{self._lines.path}: {ignored(others, missing)}")
        return layout

    def _cell(self, value: Any, key: str, place: int | str) -> str:
        if isinstance(value, str):
            return as_text(value.strip()) if value.startswith("'") else value.strip()
        if isinstance(value, dict | list):
            raise fault(self._lines.path, place, f"{quoted(key)} must be one value, not {quoted(value)}")
        return "" if value is None else repr(value).removesuffix(".0")


def open_rows(
    path: Path, nodes: Collection[str], warn: Warn, columns: Sequence[Column] = COLUMNS
) -> tuple[str, Table | JsonRows]:
    """What messages call the file, and its rows. The first line that holds anything tells CSV from JSON."""
    if is_workbook(path):
        sheet = choose_sheet(path, _SHEET_NAMES, _has_header, warn)
        return sheet.origin(path), _table(sheet.lines(), sheet.origin(path), nodes, columns, warn)
    lines = TextStream(path, warn, nodes)
    try:
        first = next(
            (text for line in lines if (text := line.strip()) and text[:2] not in ("//", "``", "# ")), ""
        )
    except InputError:
        first = read_text(lines.path).lstrip()  # An array may be all on one long line.
    if first.startswith("{") or first[:100].replace(" ", "")[:2] in ("[", "[{", "[]"):
        return str(path), JsonRows(lines, first.startswith("["), columns, warn)
    return str(path), _table(lines, str(path), nodes, columns, warn)


def _table(
    lines: Iterable[str], origin: str, nodes: Collection[str], columns: Sequence[Column], warn: Warn
) -> Table:
    with located(origin):
        try:
            table = Table(lines, origin, columns, warn)
        except NoHeaderError:
            if any(headers(lines, lambda cells: not cells[0] and all(it in nodes for it in cells[1:]), 5)):
                raise InputError("this is a demand matrix, not a trace; name it in traffic.matrix") from None
            raise
    table.refuse_lost_rows(nodes)
    return table


def _has_header(sheet: Sheet) -> bool:
    return any(
        all(any(end.unit_in(cell) is not None for cell in cells) for end in (SOURCE, TARGET))
        for _, cells in sheet.rows[:20]
    )
