"""Rows in JSON, with the interface of a `Table`: an object to a line, or a list of objects."""

import json
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lambdaplane.errors import InputError
from lambdaplane.files.columns import ENDS, Column, Heading, Naming
from lambdaplane.files.names import quoted, some
from lambdaplane.files.numbers import is_plain, parse_number, point_only, scaled
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.files.text import TextStream, Warn, fault, located, parse_json, read_text

#: Each row's line or other place, and its value.
Items = Iterable[tuple[int | str, Any]]

_MOST_LAYOUTS = 1_000
_LISTS = ("path-request", "demands", "requests", "modulations")
_COMMENTS = ("#", "//", "```")


class JsonRows:
    """Objects as rows. `items` is read afresh for each pass."""

    def __init__(
        self, items: Items, path: Path | str, columns: Sequence[Column], warn: Warn, naming: Naming
    ) -> None:
        self._items, self._path, self._warn, self._naming = items, path, warn, naming
        self._columns = {column.name: column for column in columns}
        self._layouts: dict[tuple[str, ...], list[tuple[str, str, Heading]]] = {}
        self._scales: dict[str, float] = {}

    def __iter__(self) -> Iterator[tuple[int | str, dict[str, str]]]:
        for place, record, layout in self._records():
            row = {}
            for name, key, heading in layout:
                self._scales[name] = heading.scale
                if cell := self._cell(record[key], key, place):
                    row[name] = cell
            yield place, row

    def number(self, name: str, text: str) -> float:
        """Read a value of the latest row as a number in its column's base unit."""
        if is_plain(text):
            return scaled(float(text), self._scales[name])
        return parse_number(text, point_only, self._columns[name].units or {}, self._scales[name])

    def unused(self, doubted: Container[str] = ()) -> Iterator[dict[str, Any]]:
        """Each row's values that are not read, and those of the `doubted` columns that were guessed."""
        for _, record, layout in self._records():
            used = {key for name, key, heading in layout if not (heading.is_guess and name in doubted)}
            yield {key: value for key, value in record.items() if key not in used}

    def _records(self) -> Iterator[tuple[int | str, dict[str, Any], list[tuple[str, str, Heading]]]]:
        for place, record in self._items:
            if not isinstance(record, dict):
                raise fault(self._path, place, f"expected an object, not {quoted(record)}")
            if dict in map(type, record.values()):
                record = flattened(record, [*self._columns.values()], self._naming)
            yield place, record, self._layouts.get(tuple(record)) or self._layout(tuple(record), place)

    def _layout(self, keys: tuple[str, ...], place: int | str) -> list[tuple[str, str, Heading]]:
        with located(self._path, place):
            headings = self._naming.match(keys, [*self._columns.values()])
            ends = [end.name for end in ENDS if end.name in self._columns and end.name not in headings]
            if ends and not self._layouts:
                has = f"among the keys {some([*map(quoted, keys)], 8)}" if keys else "and no other key"
                raise InputError(f"the row has no {ends[0]} {has}{self._naming.how_to_name(*ends)}")
        layout = [(name, keys[heading.position], heading) for name, heading in headings.items()]
        if len(self._layouts) < _MOST_LAYOUTS:
            self._layouts[keys] = layout
            for guess in self._naming.guesses(keys, headings):
                self._warn(f"{self._path}: {guess}")
            missing = [column for name, column in self._columns.items() if name not in headings]
            for note in self._naming.others(sorted(set(keys) - {key for _, key, _ in layout}), missing):
                self._warn(f"{self._path}: {note}")
        return layout

    def _cell(self, value: Any, key: str, place: int | str) -> str:
        if isinstance(value, str):
            return as_text(value.strip()) if value.startswith("'") else value.strip()
        if isinstance(value, dict | list):
            raise fault(self._path, place, f"{quoted(key)} must be one value, not {quoted(value)}")
        return "" if value is None else repr(value).removesuffix(".0")


def flattened(record: Mapping[str, Any], columns: Sequence[Column], naming: Naming) -> dict[str, Any]:
    """An object in which those nested under unknown keys give keys such as "properties.length"."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and (naming.chosen or not any(column.fits(key) for column in columns)):
            flat |= {f"{key}.{inner}": it for inner, it in flattened(value, (), naming).items()}
        else:
            flat[key] = value
    return flat


class _JsonLines:
    def __init__(self, lines: TextStream) -> None:
        self._lines = lines

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        for number, line in enumerate(self._lines, 1):
            if (text := line.strip()) and not text.startswith(_COMMENTS):
                yield number, parse_json(text, self._lines.path, number)


def json_items(lines: TextStream) -> tuple[str, Items] | None:
    """The key that a file's rows are listed under, if any, and the rows; or None if it is not JSON."""
    path = lines.path
    try:
        first = next(
            (text for it in lines if (text := it.strip()) and text[:2] not in ("//", "``", "# ")), ""
        )
    except InputError:
        first = read_text(path).strip()  # A document may be all on one long line.
    if first.startswith("{") and _is_row(first):
        return "", _JsonLines(lines)
    if not first.startswith("{") and first[:100].replace(" ", "")[:2] not in ("[", "[{", "[]"):
        return None
    text = "\n".join("" if it.startswith(_COMMENTS) else it for it in read_text(path).split("\n"))
    try:
        document = parse_json(text, path)
    except InputError as error:
        if first.startswith("{") and str(error).endswith("Extra data"):
            raise fault(path, None, "JSON Lines needs each object on one line, or all in one array") from None
        raise
    lists = {"": document} if isinstance(document, list) else _lists(document) or {"": [document]}
    keys = [key for key in _LISTS if key in lists][:1] or [*lists]
    if len(keys) > 1:
        raise fault(path, None, f"the rows could be any of {some([*map(quoted, keys)])}; keep one list")
    [key] = keys
    return key, [(f"item {number}", item) for number, item in enumerate(lists[key], 1)]


def _is_row(line: str) -> bool:
    """Whether a line is a whole object, and not one that only wraps the rows."""
    try:
        value = json.loads(line)
        return not _lists(value) or (len(value) > 2 and Naming().has_ends([*value]))
    except (ValueError, RecursionError):
        return line.endswith("}")


def _lists(document: dict[str, Any]) -> dict[str, list[Any]]:
    """The lists of objects in an object, at any depth, by their keys."""
    found: dict[str, list[Any]] = {}
    for key, value in document.items():
        if isinstance(value, dict):
            found |= _lists(value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            found[key] = value
    return found
