"""Tables as people save them: any usual separator, a title above the header, columns by their usual names."""

import csv
import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from lambdaplane.errors import InputError, nearest
from lambdaplane.files.names import folded, keyword, quoted, some, tidy
from lambdaplane.files.numbers import (
    Units,
    ambiguous,
    decimal_mark_shown,
    is_plain,
    parse_number,
    scaled,
    split_unit,
    unit_scale,
)
from lambdaplane.files.text import Warn, fault, located

SEPARATORS = ",;\t| "
_HEADER_WITHIN = 200  # lines
_MARK_WITHIN = 10_000  # rows
_FIT_WITHIN = 50  # rows
_LONGEST_HEADING = 100
_BRACKETED = re.compile(r"(.+?)\s*[(\[](?:in )?(.*)[)\]]")
_USUAL_MARK = {";": ",", "\t": ".", "|": "."}


@dataclass(frozen=True)
class Column:
    """What a column may be called, its own name first. One with `units` holds numbers."""

    names: str
    units: Units | None = field(default=None, hash=False)
    keywords: frozenset[str] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "keywords", frozenset(map(keyword, self.names.split())))

    @cached_property
    def name(self) -> str:
        """The name that we write."""
        return self.names.split()[0]

    def unit_in(self, heading: str) -> str | None:
        """The unit that `heading` gives this column: "" for none, and None if it is another's heading."""
        if len(heading) > _LONGEST_HEADING:
            return None
        if "%" not in heading and keyword(heading) in self.keywords:
            return next((unit for unit in self.units or () if unit == keyword(heading)), "")
        if (match := _BRACKETED.fullmatch(folded(heading))) and keyword(match[1]) in self.keywords:
            return "" if self.units is None or match[2] == "utc" else match[2]
        for unit in self.units or ():
            stem = re.fullmatch(rf"(.+?)(?:[\W_]*in)?[\W_]*{unit}", folded(heading))
            if (
                stem
                and keyword(stem[1]) in self.keywords
                and (unit != "s" or stem[1] + "s" != folded(heading))
            ):
                return unit
        return None


def _ends(names: str) -> Column:
    forms = ("{}", "{}_node", "{}_id", "{}_name", "{}_node_id", "{}_city", "node_{}", "site_{}", "city_{}")
    return Column(" ".join(form.format(name) for name in names.split() for form in forms))


SOURCE = _ends("source src from origin ingress a u node1 site1 city1 a_end s")
TARGET = _ends("target dst to destination dest egress sink b z v node2 site2 city2 z_end b_end d")


@dataclass(frozen=True)
class Heading:
    """Where a column is, and what its numbers are multiplied by."""

    position: int
    scale: float = 1


def match_headings(
    headings: Sequence[str], columns: Sequence[Column], first_wins: bool = False
) -> dict[str, Heading]:
    """Find the columns among `headings`, by name. Of two headings for one column, its own name wins.

    Any other two are refused, or with `first_wins` the first is taken, and a word before a single letter.
    """
    found = {}
    for column in columns:
        units = {at: unit for at, text in enumerate(headings) if (unit := column.unit_in(text)) is not None}
        rivals = [at for at in units if keyword(headings[at]) == keyword(column.name)] or [*units]
        if len(rivals) > 1 and not first_wins:
            both = " and ".join(quoted(headings[at]) for at in rivals)
            raise InputError(f"{both} could each be the {column.name} column; rename or remove one")
        if rivals:
            at = min(rivals, key=lambda at: (headings[at] != column.name, len(headings[at]) == 1))
            found[column.name] = Heading(at, _scale(column, units[at], headings[at]))
    return found


def ignored(headings: Iterable[str], columns: Sequence[Column], noun: str = "column") -> str:
    """The warning about columns or keys that mean nothing to us, since one may be a misspelling."""
    names = {alias: column.name for column in columns for alias in column.names.split() if len(alias) > 2}
    notes = []
    for text in headings:
        meant = nearest(text[:80], names, cutoff=0.75)
        notes.append(quoted(text) + (f" (did you mean {names[meant]!r}?)" if meant else ""))
    return f"ignored the {noun}{'s' * (len(notes) > 1)} {some(notes, 8)}"


def _scale(column: Column, unit: str, heading: str) -> float:
    if not unit:
        return 1
    if not column.units or unit not in column.units:
        raise InputError(f"the column {quoted(heading)} has the unknown unit {quoted(unit)}")
    return unit_scale(column.units, unit, heading)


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
        header: Header | None = None,
    ) -> None:
        self._lines, self._path, self._warn = lines, path, warn
        self._columns = {column.name: column for column in columns}
        self._header_line, self._separator, self._header, self._is_headed = header or find_header(lines)
        self._inferred_mark = DecimalMark(self._numbers, self._separator, path, warn)
        with located(path, self._header_line):
            self._headings = match_headings(self._header, columns)
        used = {heading.position for heading in self._headings.values()}
        if others := [text for at, text in enumerate(self._header) if text and at not in used]:
            missing = [column for column in columns if column.name not in self._headings]
            warn(f"{path}: {ignored(others, missing)}")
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

    def refuse_lost_rows(self, nodes: Container[str]) -> None:
        """Refuse a table whose title, or whose header such as "A,B", is really a row between `nodes`."""
        ends = [self._headings[end.name].position for end in (SOURCE, TARGET)]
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
                if cells and cells[0].strip("\ufeff") == self._header[0] and cells[1:] == self._header[1:]:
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
        has_ends = all(words.get(end.name, end.name).strip("-") for end in (SOURCE, TARGET))
        others = [word for name, word in words.items() if name not in units and self._columns[name].units]
        if any(word.strip("-") for word in others) or (not units and (has_ends or "-" not in words.values())):
            return None
        for name, unit in units.items():
            position = self._headings[name].position
            with located(self._path, line):
                self._headings[name] = Heading(position, _scale(self._columns[name], unit, cells[position]))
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


def find_header(lines: Iterable[str], within: int = _HEADER_WITHIN) -> Header:
    """The first line with a source and a target column. A comment or a sentence is the last resort."""
    doubtful = []
    for header in headers(lines, _names_both_ends, within):
        if header.separator != " " and not next(islice(lines, header.line - 1, None)).startswith("# "):
            return header
        with suppress(InputError):
            match_headings(header.cells, (SOURCE, TARGET))
            doubtful.append(header)
    if not doubtful:
        first = next((line.strip() for line in islice(lines, within) if line.strip()), None)
        begins = f"the file begins {quoted(first)}" if first else "the file is empty"
        raise NoHeaderError(f"no header names a source and a target column; {begins}")
    return doubtful[0]


def _names_both_ends(cells: list[str]) -> bool:
    return all(any(end.unit_in(cell) is not None for cell in cells) for end in (SOURCE, TARGET))
