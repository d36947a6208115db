"""Tables of modulations: read from a file, and with a name of its own for each entry."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from lambdaplane.errors import InputError
from lambdaplane.files.columns import Column, Naming
from lambdaplane.files.json_rows import JsonRows, json_items
from lambdaplane.files.limits import MAX_NAME_BYTES
from lambdaplane.files.names import TOTALS, checked_name, keyword, quoted, some
from lambdaplane.files.numbers import GIGABITS, KILOMETRES, MISSING
from lambdaplane.files.spreadsheet import from_text
from lambdaplane.files.tables import Header, Table, headers
from lambdaplane.files.text import TextStream, Warn, located
from lambdaplane.files.unused import SAMPLE, Unused, are_amounts
from lambdaplane.files.workbook import choose_sheet, is_workbook
from lambdaplane.network.optics import SLOT_GHZ, Modulation

_COLUMNS = (
    Column("name modulation format modulation_format mode"),
    Column(
        "bits bits_per_symbol spectral_efficiency se modulation_level",
        dict.fromkeys(("bits", "b/s/hz", "bit/s/hz", "bps/hz", "bit/symbol", "bits/symbol"), 1.0),
    ),
    Column("rate gbps bit_rate data_rate line_rate capacity", GIGABITS),
    Column("width slots number_of_slots num_slots fs fsu", {"slots": 1}),
    Column("spacing min_spacing channel_spacing bandwidth", {"ghz": 1}),
    Column(
        "reach max_reach maximum_reach optical_reach max_length maximum_length max_distance "
        "maximum_distance distance length km",
        KILOMETRES,
    ),
    Column("gsnr min_gsnr required_gsnr", {"db": 1}, doubtful="osnr minosnr minimumosnr requiredosnr"),
    Column("crosstalk max_crosstalk xt max_xt xt_threshold", {"db": 1}),
)
_NO_LIMIT = MISSING | {"none", "inf", "infinity", "∞", "unlimited"}
_MOST = 1_000
_FORM = "a table of modulations has 'name', 'reach', and either 'bits' or both 'rate' and 'width'"


def read_modulations(path: Path, warn: Warn) -> list[dict[str, Any]]:
    """A table's rows, as a scenario would list them. It is text, JSON or a workbook."""
    origin, rows = _open(path, warn)
    table = []
    for place, cells in islice(rows, _MOST + 1):
        with located(origin, place):
            table.append(_entry(cells, rows))
    with located(origin):
        if not 0 < len(table) <= _MOST:
            raise InputError(f"it must list from 1 to {_MOST:,} modulations")
        unread = Unused(islice(rows.unused(), SAMPLE)).headings(are_amounts)
        if unread and not any(it.keys() & {"reach", "gsnr"} for it in table):
            raise InputError(
                f"no column gives the reach; if it is one of {some([*map(quoted, unread)])}, head it 'reach'"
            )
    return table


def named_apart(table: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Modes that share a name get their rate after it, as in "QPSK 400G", and if need be their width."""
    named = [*table]
    for key, suffix in (("rate", " {:g}G"), ("width", "/{}")):
        uses = Counter(it.get("name") for it in named)
        named = [
            {**it, "name": it["name"] + suffix.format(it[key])}
            if it.get("name") and it.get(key) and uses[it["name"]] > 1
            else it
            for it in named
        ]
    return named


def _open(path: Path, warn: Warn) -> tuple[str, Table | JsonRows]:
    lines: Iterable[str]
    if is_workbook(path):
        sheet = choose_sheet(path, "modulations formats modes", lambda it: bool(_header(it.lines())), warn)
        origin, lines = sheet.origin(path), sheet.lines()
    else:
        origin, lines = str(path), (stream := TextStream(path, warn))
        if found := json_items(stream):
            return origin, JsonRows(found[1], path, _COLUMNS, warn, Naming())
    with located(origin):
        if not (header := _header(lines)):
            raise InputError(f"no header was found; {_FORM}")
        return origin, Table(lines, origin, _COLUMNS, warn, Naming(), header)


def _header(lines: Iterable[str]) -> Header | None:
    return next(headers(lines, lambda cells: sum(any(map(it.fits, cells)) for it in _COLUMNS) > 1, 50), None)


def _entry(cells: Mapping[str, str], rows: Table | JsonRows) -> dict[str, Any]:
    name = checked_name(from_text(cells.get("name", "")), "name", MAX_NAME_BYTES)
    if keyword(name) in TOTALS:
        raise InputError("the row is a total; delete it")
    entry: dict[str, Any] = {"name": name}
    for column, cell in cells.items():
        if column != "name" and cell.lower() not in _NO_LIMIT:
            try:
                entry[column] = rows.number(column, cell)
            except InputError as error:
                raise InputError(f"the {column} {error}") from None
    ghz = entry.pop("spacing", None)
    if "rate" in entry:  # A mode, whose width may follow from its other columns.
        bits = entry.pop("bits", None)
        if "width" not in entry and (ghz := ghz or (bits and entry["rate"] / bits)):
            entry["width"] = math.ceil(round(min(ghz / SLOT_GHZ, 1e9), 6))
    if not ("bits" not in entry) == ("rate" in entry) == ("width" in entry):
        raise InputError(_FORM)
    try:
        return dict(msgspec.to_builtins(msgspec.convert(entry, Modulation, strict=False)))
    except msgspec.ValidationError as error:
        cause, _, column = str(error).rstrip("`").partition(" - at `$.")
        limits = cause.removeprefix("Expected ").partition(", got")[0].rpartition("`")[2]
        kind = "a whole number" if column == "width" else "a number"
        raise InputError(f"the {column} must be {kind}{limits}, not {entry[column]:g}") from None
