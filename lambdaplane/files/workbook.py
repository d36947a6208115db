"""Excel workbooks as rows of text, so that they go through the same rules as any other table."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

from lambdaplane.errors import InputError
from lambdaplane.files.limits import MAX_CELLS, MAX_UNPACKED_BYTES
from lambdaplane.files.names import keyword, quoted
from lambdaplane.files.text import Warn, fault, located

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_REMEDY = "save it as .xlsx or CSV"
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')  # In a number format; _x and *x only pad.
_CELL = re.compile(rb"<(?:\w{1,9}:)?c[ >/]")
_THOUSANDS_OR_NOT = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_FIRST_TRUE_YEAR = 1905  # A duration of over a day is stored as a date just after 1900 or 1904.


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, each with its number from 1, and without empty cells at its end."""

    name: str
    rows: list[tuple[int, list[str]]]

    def origin(self, path: Path | str) -> str:
        """The file and the sheet, for a message."""
        return f"{path}, sheet {quoted(self.name)}"

    def lines(self) -> list[str]:
        """The sheet as CSV in which line n is row n, and every row is as wide as the widest."""
        width = max(len(cells) for _, cells in self.rows)
        lines = ["\n"] * self.rows[-1][0]
        for number, cells in self.rows:
            line = io.StringIO()
            csv.writer(line, lineterminator="\n").writerow(cells + [""] * (width - len(cells)))
            lines[number - 1] = line.getvalue()
        return lines


def is_workbook(path: Path | str) -> bool:
    """Whether a file begins as a workbook does, old or new. A pipe is left unread."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return file.read(4) in (_ZIP, _OLE)
    except (OSError, ValueError):
        return False  # Reading it as text will give the cause.


def read_workbook(path: Path | str, warn: Warn) -> list[Sheet]:
    """The visible sheets that hold anything, of which there is at least one.

    No formula is computed: a cell gives the value that was saved with it. Numbers have a decimal point, dates
    are in ISO 8601, and times of day and durations are h:mm:ss.
    """
    with located(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl speaks of styles and extensions that it would not save.
        try:
            with Path(path).open("rb") as file:
                _check_archive(file)
                sheets = [*_sheets(file, path, warn)]
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise.
            cause = " ".join(str(error.__cause__ or error).split())[:120] or type(error).__name__
            raise InputError(f"the workbook is damaged or cut short ({cause}); save it again") from None
    if not sheets:
        raise fault(path, None, "the workbook's visible sheets are empty")
    return sheets


def choose_sheet(path: Path | str, names: str, fits: Callable[[Sheet], bool], warn: Warn) -> Sheet:
    """The first sheet with one of these names, or else the first that fits, or else the first."""
    sheets, wanted = read_workbook(path, warn), {*map(keyword, names.split())}
    named = [sheet for sheet in sheets if keyword(sheet.name) in wanted]
    if len(named or sheets) == 1:
        return (named or sheets)[0]
    chosen = next(filter(fits, named or sheets), (named or sheets)[0])
    warn(f"{path}: of {len(sheets)} sheets, read {quoted(chosen.name)}; to choose another, put it first")
    return chosen


def _check_archive(file: BinaryIO) -> None:
    if file.read(4) == _OLE:
        raise InputError(f"the file is an old Excel workbook (.xls), or one with a password; {_REMEDY}")
    with zipfile.ZipFile(file) as archive:
        _check_members(archive)
        if _cells_in(archive) > MAX_CELLS:
            raise _too_many_cells()


def _check_members(archive: zipfile.ZipFile) -> None:
    names, size = archive.namelist(), sum(member.file_size for member in archive.infolist())
    if "content.xml" in names:
        raise InputError(f"the file is an OpenDocument file (.ods); {_REMEDY}")
    if "xl/workbook.bin" in names:
        raise InputError(f"the file is a binary Excel workbook (.xlsb); {_REMEDY}")
    if not any(name.startswith("xl/") for name in names):
        raise InputError("the file is a zip archive but no Excel workbook; unpack it")
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MB; "
            "save the sheet as CSV"
        )


def _cells_in(archive: zipfile.ZipFile) -> int:
    """The cells' tags, counted up to the limit. Parsing as many would take a minute."""
    count = 0
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as sheet:
                while count <= MAX_CELLS and (chunk := sheet.read(2**22)):
                    count += len(_CELL.findall(chunk))
    return count


def _too_many_cells() -> InputError:
    return InputError(f"more cells than the limit of {MAX_CELLS:,}; save the sheet as CSV")


def _sheets(file: BinaryIO, path: Path | str, warn: Warn) -> Iterator[Sheet]:
    from openpyxl import load_workbook
    from openpyxl.cell.read_only import EMPTY_CELL

    seen = 0
    with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
        for page in book.worksheets:
            if page.sheet_state != "visible":
                continue
            rows: dict[int, list[str]] = {}
            valueless = set()
            for number, cells in _numbered(page):
                if (seen := seen + max(len(cells), 1)) > MAX_CELLS:
                    raise _too_many_cells()
                if cells:
                    rows[number] = [_text(cell, book.epoch) for cell in cells]
                valueless |= {
                    (number, at)
                    for at, cell in enumerate(cells)
                    if cell is not EMPTY_CELL and cell.value is None and cell.data_type == "n"
                }
            formulas = _formulas(file, page.title, valueless) if valueless else {}
            for (number, at), cell in formulas.items():
                rows[number][at] = cell.value if isinstance(cell.value, str) else "=..."
            sheet = Sheet(page.title, [(number, _trimmed(row)) for number, row in rows.items() if any(row)])
            if formulas:
                warn(
                    f"{sheet.origin(path)}: formulas from {next(iter(formulas.values())).coordinate} on were "
                    "saved without their values; open the file in a spreadsheet and save it again"
                )
            if sheet.rows:
                yield sheet


def _numbered(page: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    page.reset_dimensions()  # Some programs write wrong ones, which would cut the sheet short.
    return enumerate(page.iter_rows(), 1)


def _formulas(file: BinaryIO, title: str, places: set[tuple[int, int]]) -> dict[tuple[int, int], Any]:
    """The formulas at these places. A script saves them with no value, and they must not pass for empty."""
    from openpyxl import load_workbook

    with closing(load_workbook(file, read_only=True, keep_links=False)) as book:
        return {
            (number, at): cell
            for number, cells in _numbered(book[title])
            for at, cell in enumerate(cells)
            if cell.data_type == "f" and (number, at) in places
        }


def _trimmed(cells: list[str]) -> list[str]:
    while not cells[-1]:
        cells.pop()
    return cells


def _text(cell: Any, epoch: datetime) -> str:
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float() if "%" in _LITERALS.sub("", cell.number_format or ""):
            return _number(float(Decimal(repr(value)) * 100)) + "%"
        case int() | float():
            return _number(value)
        case datetime() if value.year < _FIRST_TRUE_YEAR:
            # Excel takes 1900 for a leap year, so days before its 29 February come back one late.
            return _clock(value - epoch - timedelta(days=value < datetime(1900, 3, 1)))
        case date() | time():
            return str(value.isoformat())
        case timedelta():
            return _clock(value)
    return " ".join(str(value).splitlines()).strip()


def _number(value: float) -> str:
    text = repr(value).removesuffix(".0")
    return f"{text}0" if _THOUSANDS_OR_NOT.fullmatch(text) else text


def _clock(duration: timedelta) -> str:
    if duration < timedelta(0):
        return f"{duration.total_seconds():g} s"
    minutes, milliseconds = divmod(round(duration.total_seconds() * 1000), 60_000)
    return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
