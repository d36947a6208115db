"""Tables as people save them: any usual separator, a title above the header, columns by their usual names."""

import csv
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from lambdaplane.errors import InputError
from lambdaplane.files.columns import ENDS, Column, Heading, Naming
from lambdaplane.files.names import folded, quoted, some, tidy
from lambdaplane.files.numbers import (
    ambiguous,
    decimal_mark_shown,
    is_plain,
    parse_number,
    scaled,
    split_unit,
)
from lambdaplane.files.text import Warn, fault, located

SEPARATORS = ",;\t| "
_HEADER_WITHIN = 200  # lines
_MARK_WITHIN = 10_000  # rows
_FIT_WITHIN = 50  # rows
_USUAL_MARK = {";": ",", "\t": ".", "|": "."}


class NoHeaderError(InputError):
    """No line names both a source and a target column."""


class Header(NamedTuple):
    """A table's headings, the line after which its rows begin, and what parts their cells."""

    line: int
    separator: str
    cells: list[str]
    is_written: bool = True


class DecimalMark:
    """Settles a number like 1,234: as the table's other numbers show, or as is usual with its separator."""

    def __init__(
        self, numbers: Callable[[], Iterable[str]], separator: str, path: Path | str, warn: Warn
    ) -> None:
        self._numbers, self._separator, self._path, self._warn = numbers, separator, path, warn

    def __call__(self, digits: str) -> str:
        if self._separator in ", " and "." in digits and "," not in self._shown:
            return "."
        if len(self._shown) == 1:
            return next(iter(self._shown))
        usual = _USUAL_MARK.get(self._separator)
        if self._shown or not usual or usual not in digits:
            raise ambiguous(digits)
        self._warn(f"{self._path}: {usual!r} in numbers like 1{usual}234 is read as the decimal mark")
        return usual

    @cached_property
    def _shown(self) -> set[str]:
        return {mark for cell in self._numbers() if (mark := decimal_mark_shown(split_unit(cell)[0]))}


class Table:
    """Delimited text under a header: the one given, or else the first with a source and a target column.

    `lines` is read afresh for each pass.
    """

    def __init__(
        self,
        lines: Iterable[str],
        path: Path | str,
        columns: Sequence[Column],
        warn: Warn,
        naming: Naming,
        header: Header | None = None,
    ) -> None:
        self._lines, self._path, self._warn = lines, path, warn
        self._columns = {column.name: column for column in columns}
        self._header_line, self._separator, self._header, self._is_headed = header or find_header(
            lines, naming
        )
        self._inferred_mark = DecimalMark(self._numbers, self._separator, path, warn)
        with located(path, self._header_line):
            self._headings = naming.match(self._header, columns)
            if ends := [end.name for end in ENDS if end in columns and end.name not in self._headings]:
                raise InputError(f"no column is left for the {ends[0]}{naming.how_to_name(*ends)}")
        for guess in naming.guesses(self._header, self._headings):
            warn(f"{path}: {guess}")
        used = {heading.position for heading in self._headings.values()}
        others = [text for at, text in enumerate(self._header) if text and at not in used]
        for note in naming.others(others, [it for it in columns if it.name not in self._headings]):
            warn(f"{path}: {note}")
        if naming.keeps_others and (twice := [text for text, count in Counter(others).items() if count > 1]):
            warn(f"{path}: two columns are called {quoted(twice[0])}, and request.extra has only one of them")
        self._three_decimals = False  # Whether 1.234 is known to have a decimal point.
        self._units_line = self._read_units_row()

    def __iter__(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's line number, and its cells that are not empty by column name."""
        positions = [(name, heading.position) for name, heading in self._headings.items()]
        width, warned = len(self._header), False
        for line, cells in self._records():
            if line == self._units_line:
                continue
            if len(cells) < width:
                if not warned:
                    self._warn(f"{self._path}, line {line}: the row is short; its last cells count as empty")
                cells, warned = cells + [""] * (width - len(cells)), True
            elif len(cells) > width and "".join(cells[width:]).strip():
                norm = "under a header" if self._is_headed else "among rows"
                cause = f"{len(cells)} cells {norm} of {width}"
                raise fault(
                    self._path, line, f"{cause}; quote any name or number with {self._separator!r} in it"
                )
            yield line, {name: cell for name, at in positions if (cell := cells[at].strip())}

    def number(self, name: str, text: str) -> float:
        """Read a cell of the named column as a number in the column's base unit."""
        scale = self._headings[name].scale
        if is_plain(text) and (self._three_decimals or text[-4:-3] != "."):
            return scaled(float(text), scale)
        return parse_number(text, self._decimal_mark, self._columns[name].units or {}, scale)

    def bare_number(self, digits: str) -> float | None:
        """Read digits with a decimal mark, in a column of unknown meaning. Between commas, 1,5 is none."""
        if self._separator == ",":
            return None if "," in digits else float(digits)
        return parse_number(digits, self._decimal_mark, {})

    def unused(self, doubted: Container[str] = ()) -> Iterator[dict[str, str]]:
        """Each row's cells that are not read, and those of the `doubted` columns that were guessed."""
        used = {it.position for name, it in self._headings.items() if not (it.is_guess and name in doubted)}
        others = {at: text for at, text in enumerate(self._header) if text and at not in used}
        for line, cells in self._records() if others else ():
            if line != self._units_line:
                yield {text: cells[at].strip() for at, text in others.items() if at < len(cells)}

    def refuse_lost_rows(self, nodes: Container[str]) -> None:
        """Refuse a table whose title, or whose header such as "A,B", is really a row between `nodes`."""
        if not self._is_headed:
            above = (line.strip() for line in islice(self._lines, self._header_line))
            if titles := [quoted(line) for line in above if line and not line.startswith("#")]:
                self._warn(f"{self._path}: did not read the lines above the rows: {some(titles)}")
            return
        ends = [self._headings[end.name].position for end in ENDS]
        is_bare = len(self._headings) == 2 and all(len(self._header[at]) == 1 for at in ends)
        for number, line in enumerate(islice(self._lines, self._header_line - (not is_bare)), 1):
            cells = split(line[:10_000], self._separator)
            names = [tidy(cells[at]) for at in ends if at < len(cells) and cells[at]]
            if len(names) == 2 and any(name in nodes for name in names) and not line.startswith("# "):
                cause = f"{quoted(line.strip())} looks like data, but no header comes before it"
                raise fault(self._path, number, f"{cause}; start with a line such as source,target")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        line, ended = self._header_line + 1, False

        def body() -> Iterator[str]:
            nonlocal ended
            for text in islice(self._lines, self._header_line, None):
                yield "\n" if text.startswith(("# ", "```")) else _spaced(text, self._separator)
            ended = True

        reader = csv.reader(body(), delimiter=self._separator, skipinitialspace=True)
        try:
            for cells in reader:
                if ended:
                    raise fault(self._path, line, "a quotation mark is never closed")
                is_repeat = (
                    cells and cells[0].strip("\ufeff") == self._header[0] and cells[1:] == self._header[1:]
                )
                if is_repeat and self._is_headed:
                    self._warn(f"{self._path}: skipped a repeat of the header, as joined files have")
                elif "".join(cells).strip() and not (len(cells) == 1 and cells[0].startswith("#")):
                    yield line, cells
                line = self._header_line + reader.line_num + 1
        except csv.Error as error:
            raise fault(self._path, line, f"{error}; is a quotation mark not closed?") from None

    def _read_units_row(self) -> int | None:
        """Take the units from a row of them below the header, and return its line."""
        line, cells = next(self._records(), (0, []))
        words = {
            name: folded("".join(cells[at.position :][:1])).strip("()[]")
            for name, at in self._headings.items()
        }
        units = {name: word for name, word in words.items() if word in (self._columns[name].units or ())}
        ends = [words[end.name] for end in ENDS if end.name in words] or ["".join(words.values())]
        has_ends = all(word.strip("-") for word in ends)
        others = [word for name, word in words.items() if name not in units and self._columns[name].units]
        if any(word.strip("-") for word in others) or (not units and (has_ends or "-" not in words.values())):
            return None
        for name, unit in units.items():
            position = self._headings[name].position
            with located(self._path, line):
                self._headings[name] = Heading(position, self._columns[name].scale(unit, cells[position]))
        return line

    def _decimal_mark(self, digits: str) -> str:
        mark = self._inferred_mark(digits)
        self._three_decimals = mark == "."
        return mark

    def _numbers(self) -> Iterator[str]:
        numeric = [name for name in self._headings if self._columns[name].units is not None]
        return (row[name] for _, row in islice(self, _MARK_WITHIN) for name in numeric if name in row)


class Row(NamedTuple):
    """The cells of a line."""

    line: int
    cells: list[str]


def unindented(rows: list[Row]) -> list[Row]:
    """The rows without the empty columns at their left."""
    margin = min(next((at for at, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    return [Row(line, cells[margin:]) for line, cells in rows] if margin else rows


def split(line: str, separator: str) -> list[str]:
    """One line's cells, without empty ones at its end."""
    text = _spaced(line, separator).rstrip(f"\n {separator}")
    try:
        return [
            cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [text]


def _spaced(line: str, separator: str) -> str:
    """Where spaces part the cells, so do tabs."""
    return line.replace("\t", " ") if separator == " " else line


def headers(lines: Iterable[str], is_header: Callable[[list[str]], bool], within: int) -> Iterator[Header]:
    """The lines, among the first `within`, that some separator parts into the cells of a header."""
    for number, line in enumerate(islice(lines, within), 1):
        for separator in SEPARATORS:
            cells = split(line[:10_000].removeprefix("# "), separator)
            if len(cells) > 1 and is_header(cells[:200]):
                if separator.isspace():
                    separator = _space_or_tab(islice(lines, number, None), len(cells), separator)
                yield Header(number, separator, cells)
                break


def _space_or_tab(lines: Iterable[str], width: int, usual: str) -> str:
    """Whichever gives more rows the header's width, as rows typed by hand need not follow their header."""
    rows = [line[:10_000] for line in islice(lines, _FIT_WITHIN)]

    def fit(separator: str) -> int:
        spans = [row.count("\t") + 1 if separator == "\t" else 0 for row in rows]  # Empty last cells count.
        widths = (len(split(row, separator)) for row in rows)
        return sum(found == width or found < width <= most for found, most in zip(widths, spans, strict=True))

    return max(usual + "\t ", key=fit)


def find_header(lines: Iterable[str], naming: Naming, within: int = _HEADER_WITHIN) -> Header:
    """The first line with a source and a target column. A comment or a sentence is the last resort."""
    if naming.numbers:
        return _numbered(lines, naming.numbers)
    doubtful = []
    for header in headers(lines, naming.has_ends, within):
        if header.separator != " " and not next(islice(lines, header.line - 1, None)).startswith("# "):
            return header
        with suppress(InputError):
            naming.match(header.cells, ENDS)
            doubtful.append(header)
    if not doubtful:
        first = next((line.strip() for line in islice(lines, within) if line.strip()), None)
        cure = naming.how_to_name("source", "target")
        begins = f"the file begins {quoted(first)}{cure}" if first else "the file is empty"
        raise NoHeaderError(f"no header names a source and a target column; {begins}")
    return doubtful[0]


def _numbered(lines: Iterable[str], numbers: Mapping[str, int]) -> Header:
    """A header of the columns' numbers. The ends come first, unless they are given numbers too."""
    sample = [(at, it[:10_000]) for at, it in enumerate(islice(lines, _HEADER_WITHIN)) if it[:1] != "#"]
    least = max(2, *numbers.values())
    parted = {it: [Row(at, split(line, it)) for at, line in sample] for it in ";\t|, "}
    wide = {it: [row for row in rows if len(row.cells) >= least] for it, rows in parted.items()}
    separator = max(wide, key=lambda it: len(wide[it]))
    if not (rows := wide[separator]):
        raise InputError(f"columns are given by number, but no row has {least} cells")
    cells = [str(at + 1) for at in range(max(len(row.cells) for row in rows))]
    for at, end in enumerate(ENDS):
        if end.name not in numbers and at + 1 not in numbers.values():
            cells[at] = end.name
    # Rows above the first with a number are titles or headings.
    first = next((row for row in rows[:5] if any(split_unit(cell)[0] for cell in row.cells)), rows[0])
    return Header(first.line, separator, cells, is_written=False)
