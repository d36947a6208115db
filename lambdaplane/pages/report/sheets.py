"""A run's CSV files, as it wrote them or as a spreadsheet saved them again."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from lambdaplane.errors import InputError
from lambdaplane.files.names import keyword
from lambdaplane.files.numbers import SHARE, parse_number
from lambdaplane.files.tables import SEPARATORS, DecimalMark, split
from lambdaplane.files.text import TextStream, Warn, fault
from lambdaplane.results.executed import Consolidation

_HEADER_WITHIN = 20  # lines
_MARK_WITHIN = 10_000  # rows
_REMEDY = "a spreadsheet may have changed it; run the folder's scenario.toml to make it again"
_NUMBERS = frozenset(
    {*Consolidation.__struct_fields__} - {"trigger", "status"}
    | {
        "time",
        "warmup",
        "crankbacks",
        "working",
        "total",
        "restored",
        "working_wavelength",
        "backup_wavelength",
    }
    | {"working_width", "backup_width", "gbps", "offered", "blocked", "external", "entropy"}
)
#: Excel leaves out the empty cells at the ends of some rows.
_MAY_END_EMPTY = (
    "working_path",
    "working_wavelength",
    "backup_path",
    "backup_wavelength",
    "working_width",
    "backup_width",
    "restoration_s",
)
_FLAGS = {"true": "1", "false": "0"}
_AS_WRITTEN = re.compile(r"\d*|\d+\.\d*[1-9]")


@contextmanager
def read_sheet(
    path: Path, columns: Sequence[str], names: Collection[str], warn: Warn
) -> Iterator[Iterator[tuple[str, ...]]]:
    """Stream some columns, with numbers as Python reads them. The nodes' `names` tell the code page.

    A ValueError from within is told as a fault of the current line.
    """
    sheet = _Sheet(TextStream(path, warn, names), columns, warn)
    try:
        yield iter(sheet)
    except (ValueError, OverflowError, csv.Error) as error:
        raise fault(path, sheet.line, f"{error}; {_REMEDY}") from None


class _Sheet:
    def __init__(self, lines: TextStream, columns: Sequence[str], warn: Warn) -> None:
        self._lines, self._columns = lines, columns
        # Beside a source, a target is a node and no capacity.
        self._numeric = {*filter(_is_numeric, columns)} - ({"target"} if "source" in columns else set())
        self._top, self._separator, self._header = self._find_header()
        self._decimal_mark = DecimalMark(self._numbers, self._separator, lines.path, warn)
        self.line = self._top

    def __iter__(self) -> Iterator[tuple[str, ...]]:
        positions = [self._header.index(keyword(column)) for column in self._columns]
        numbers = [(at, name) for at, name in enumerate(self._columns) if name in self._numeric]
        has_points = self._separator == ","
        for line, cells in self._records():
            self.line = line
            if len(cells) <= max(positions):
                if any(
                    len(cells) <= at
                    for at, name in zip(positions, self._columns, strict=True)
                    if name not in _MAY_END_EMPTY
                ):
                    raise ValueError("the row is cut short")
                cells += [""] * len(self._header)
            elif any(cells[len(self._header) :]):
                raise ValueError(f"{len(cells)} cells stand under a header of {len(self._header)}")
            row = [cells[at].strip() for at in positions]
            for at, name in numbers:
                if not (row[at].isdecimal() or (has_points and _AS_WRITTEN.fullmatch(row[at]))):
                    row[at] = self._number(name, row[at])
            yield tuple(row)

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(
            islice(self._lines, self._top, None), delimiter=self._separator, skipinitialspace=True
        )
        return ((self._top + reader.line_num, cells) for cells in reader if "".join(cells).strip())

    def _find_header(self) -> tuple[int, str, list[str]]:
        """The line, and the separator, that give the most of the columns."""
        candidates = [
            (number, separator, [*map(keyword, split(line[:10_000], separator))])
            for number, line in enumerate(islice(self._lines, _HEADER_WITHIN), 1)
            for separator in SEPARATORS
        ]
        wanted = {*map(keyword, self._columns)}
        best = max(candidates, key=lambda it: len(wanted.intersection(it[2])), default=(1, ",", []))
        if absent := [column for column in self._columns if keyword(column) not in best[2]]:
            raise fault(self._lines.path, best[0], f"there is no column {absent[0]!r}; {_REMEDY}")
        return best

    def _number(self, column: str, text: str) -> str:
        if not text or text.lower() in _FLAGS:
            return _FLAGS.get(text.lower(), "")
        try:
            return repr(parse_number(text, self._decimal_mark, SHARE)).removesuffix(".0")
        except InputError as error:
            raise ValueError(f"the {column} {error}") from None

    def _numbers(self) -> Iterator[str]:
        positions = [self._header.index(keyword(name)) for name in self._columns if name in self._numeric]
        rows = islice(self._records(), _MARK_WITHIN)
        return (row[at] for _, row in rows for at in positions if at < len(row))


def _is_numeric(column: str) -> bool:
    return column in _NUMBERS or column.endswith("_s")
