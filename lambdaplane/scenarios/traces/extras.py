"""A trace's other columns, which a user's policy sees as `request.extra`."""

import json
import math
import re
from collections.abc import Iterator

from lambdaplane.errors import InputError
from lambdaplane.files.json_rows import JsonRows
from lambdaplane.files.names import quoted
from lambdaplane.files.spreadsheet import as_text, from_text
from lambdaplane.files.tables import Table
from lambdaplane.files.text import located

Value = str | int | float

#: Before a heading, this says that the column is none of ours, whatever follows.
PREFIX = "extra:"
#: Of a row's headings and values. They travel in the messages that set the demand up.
MAX_BYTES = 4096
MAX_COLUMNS = 100

_WHOLE = re.compile(r"[+-]?[0-9]+")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_TRUTH = {"true": 1, "false": 0}
_LONGEST_NUMBER = 40
_REMEDY = "remove those that the policy does not need"


def extras_of(rows: Table | JsonRows, file: str) -> Iterator[dict[str, Value]]:
    """Each row's other cells that are not empty, by their headings."""
    names: dict[str, str] = {}
    for (place, _), cells in zip(rows, rows.unused(), strict=False):
        with located(file, place):
            extra: dict[str, Value] = {}
            for heading, cell in cells.items():
                value = _from_table(cell, rows) if isinstance(rows, Table) else _from_json(cell)
                if (name := names.get(heading) or _learn(heading, names)) and value != "":
                    extra[name] = value
            if (size := sum(len(f"{name}{value}".encode()) for name, value in extra.items())) > MAX_BYTES:
                longest = max(extra, key=lambda name: len(str(extra[name])))
                raise InputError(
                    f"the other columns hold {size:,} bytes, most of all under {quoted(longest)}, and "
                    f"request.extra takes {MAX_BYTES:,}; {_REMEDY}"
                )
        yield extra


def cell_of(value: Value) -> Value:
    """A value as a CSV file must have it, to be read back the same."""
    if not isinstance(value, str):
        return value
    return f"'{value}" if _is_no_text(value.lstrip("'")) else as_text(value)


def _learn(heading: str, names: dict[str, str]) -> str:
    name = _one_line(heading.removeprefix(PREFIX))
    if heading not in names and name in names.values():
        raise InputError(f"two of the other columns are called {quoted(name)}; rename one")
    names[heading] = name
    if len(names) > MAX_COLUMNS or len("".join(names.values()).encode()) > MAX_BYTES:
        raise InputError(
            f"request.extra takes {MAX_COLUMNS} other columns, whose headings have {MAX_BYTES:,} bytes "
            f"in all, and {quoted(name)} is beyond that; {_REMEDY}"
        )
    return name


def _is_no_text(cell: str) -> bool:
    return len(cell) <= _LONGEST_NUMBER and (cell.lower() in _TRUTH or bool(_NUMBER.fullmatch(cell)))


def _from_table(cell: str, table: Table) -> Value:
    if not _is_no_text(cell):
        return cell[1:] if _is_no_text(cell.lstrip("'")) else _one_line(from_text(cell))
    if cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    number = int(cell) if _WHOLE.fullmatch(cell) else table.bare_number(cell)
    return cell if number is None else _from_json(number) if math.isfinite(number) else cell


def _from_json(value: object) -> Value:
    if isinstance(value, int):
        return int(value) if abs(value) < 2**63 else str(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else ""
    return "" if value is None else _one_line(value if isinstance(value, str) else json.dumps(value))


def _one_line(text: str) -> str:
    """Text that any message and any file can hold."""
    return " ".join(text.replace("\0", " ").encode(errors="replace").decode().splitlines()).strip()
