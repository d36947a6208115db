"""A demand matrix as delimited text: a square table, or rows of source, target and weight."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from lambdaplane.errors import InputError
from lambdaplane.files.columns import SOURCE, TARGET, Column
from lambdaplane.files.json_rows import JsonRows
from lambdaplane.files.names import TOTALS, counted, keyword, quoted, some
from lambdaplane.files.numbers import MISSING, parse_number, split_unit
from lambdaplane.files.tables import DecimalMark, Row, Table, split, unindented
from lambdaplane.files.text import fault, located
from lambdaplane.files.unused import SAMPLE, Unused, are_amounts
from lambdaplane.scenarios.matrices.weights import Weights

_UNITS = {
    **dict.fromkeys(("erlang", "erlangs", "erl"), 1.0),
    **{
        prefix + rate: scale
        for prefix, scale in (("", 1e-9), ("k", 1e-6), ("m", 1e-3), ("g", 1.0), ("t", 1e3))
        for rate in ("bps", "b/s", "bit/s")
    },
    "%": 0.01,
}
_WEIGHT = Column(
    "weight demand demand_value traffic offered_traffic value volume amount load bandwidth rate bit_rate "
    "path_bandwidth count lightpaths share probability erlang erlangs gbps mbps",
    _UNITS,
    by_unit=True,
)
COLUMNS = (SOURCE, TARGET, _WEIGHT)
_SEPARATORS = ";\t|, "  # On a tie the first wins, as a comma may be a decimal mark.
_SAMPLE = 200  # lines
_NOTHING = MISSING | {"–", "—"}
_NOTES = ("note", "notes", "remark", "remarks", "comment", "comments")
_FORMS = "a demand matrix is a square table, rows of source, target and weight, SNDlib or Net2Plan"


class _Entry(NamedTuple):
    line: int
    source: str
    target: str
    weight: str


def is_matrix(lines: Sequence[str], weights: Weights) -> bool:
    """Whether a sheet's lines hold something like a matrix on these nodes."""
    rows = _from_the_top(_rows(lines[:_SAMPLE], ","), weights)
    return bool(rows) and (not _names_ends(rows[0], weights) or weights.naming.has(_WEIGHT, rows[0].cells))


def read_table(lines: Sequence[str], weights: Weights) -> None:
    """Tell the layout from where the nodes' names stand, and add every weight."""
    if weights.naming.numbers:
        _read_headed(lines, weights)
        return
    separator = max(_SEPARATORS, key=lambda it: _sense(lines[:_SAMPLE], it, weights))
    everything = _rows(lines, separator)
    rows = _from_the_top(everything, weights)
    if not rows:
        begins = next(line.strip() for line in lines if line.strip())
        cure = weights.naming.how_to_name("source", "target", "weight")
        raise InputError(f"{_FORMS}, on the topology's nodes; this begins {quoted(begins)}{cure}")
    if _names_ends(rows[0], weights) and not _is_heading(rows[0], weights):
        _read_headed(lines, weights)
        return
    if titles := everything[: len(everything) - len(rows)]:
        skipped = some([quoted(" ".join(row.cells).strip()) for row in titles])
        weights.warn(f"took what stands above line {rows[0].line} for a title: {skipped}")
    _add([*_entries(unindented(rows), separator == " ", weights)], separator, weights)


def _rows(lines: Sequence[str], separator: str) -> list[Row]:
    """The rows that hold anything, without empty cells at their ends."""
    rows = []
    for number, line in enumerate(lines, 1):
        cells = split(line.strip() if separator == " " else line, separator)
        while cells and not cells[-1]:
            cells.pop()
        is_comment = line.startswith(("# ", "```", "sep=")) or (len(cells) == 1 and line.startswith("#"))
        if "".join(cells).strip("-:") and not is_comment:
            rows.append(Row(number, cells))
    return rows


def _is_number(cell: str) -> bool:
    digits, unit = split_unit(cell)
    return any(map(str.isdecimal, digits)) and (not unit or unit in _UNITS)


def _sense(lines: Sequence[str], separator: str, weights: Weights) -> tuple[bool, int, int]:
    """How well a separator parts the lines: a header of columns, then rows and cells that mean something."""
    rows = _rows(lines, separator)
    known = [
        [_is_number(cell) or weights.is_node(cell) for cell in row.cells[:50] if cell.lower() not in _NOTHING]
        for row in rows
    ]
    whole = sum(len(row) > 1 and all(row[1:]) for row in known)
    return (
        separator != " " and any(_names_ends(row, weights) for row in rows[:20]),
        whole,
        sum(map(sum, known)),
    )


def _names_ends(row: Row, weights: Weights) -> bool:
    return weights.naming.has_ends(row.cells[:50])


def _is_heading(row: Row, weights: Weights) -> bool:
    """Whether the row heads a square table: past its corner, it is mostly nodes."""
    labels = [cell for cell in row.cells if cell]
    nodes = sum(map(weights.is_node, labels))
    return (
        nodes > 1
        and 2 * nodes > len(labels) - 1
        and not any(_WEIGHT.unit_in(cell) is not None and not weights.is_node(cell) for cell in labels[1:])
    )


def _from_the_top(rows: list[Row], weights: Weights) -> list[Row]:
    """The rows from the first that is no title."""
    for at, row in enumerate(islice(rows, _SAMPLE)):
        cells = [cell for cell in row.cells if cell]
        if len(cells) < 2:
            continue
        is_data = (_is_number(cells[-1]) and any(map(weights.is_node, cells[:2]))) or all(
            map(_is_number, cells[len(cells) > 2 :])
        )
        # A square table on other nodes counts too, so that reading it will name one.
        is_square = not row.cells[0] and any(below.cells[0] in cells for below in rows[at + 1 : at + 2])
        if is_data or is_square or _names_ends(row, weights) or _is_heading(row, weights):
            return rows[at:]
    return []


def _entries(rows: list[Row], is_spaced: bool, weights: Weights) -> Iterator[_Entry]:
    (top, first), body = rows[0], rows[1:]
    if _is_bare(rows, weights):
        if len(rows) != len(weights.names):
            cause = f"it names no nodes and has {len(rows)} rows"
            raise InputError(f"{cause}, but the topology has {len(weights.names)} nodes")
        names = weights.by_position()
        return _square(Row(top, [*names]), _named(names, rows), is_spaced, weights)
    if _is_triples(rows, weights):
        return _triples(rows, weights)
    if not first[0]:
        return _square(Row(top, first[1:]), body, is_spaced, weights)
    if _is_heading(rows[0], weights):
        if _has_labels(rows, weights):
            has_corner = not weights.is_node(first[0]) or first[0] in first[1:]
            return _square(Row(top, first[has_corner:]), body, is_spaced, weights)
        if len(body) == len(first):
            return _square(rows[0], _named(first, body), is_spaced, weights)
    if all(len(row.cells) == len(rows) + 1 for row in rows):
        return _square(Row(top, [row.cells[0] for row in rows]), rows, is_spaced, weights)
    cause = f"{counted(len(rows), 'row')} from here, the first of {len(first)} cells, are no square table"
    raise fault(weights.origin, top, f"{cause}; {_FORMS}")


def _named(names: Sequence[str], rows: list[Row]) -> list[Row]:
    return [Row(row.line, [name, *row.cells]) for name, row in zip(names, rows, strict=True)]


def _is_bare(rows: list[Row], weights: Weights) -> bool:
    """Whether the rows are a square of weights and nothing else."""
    first, size = rows[0].cells, len(rows)
    if any(len(row.cells) != size for row in rows) or not first[0]:
        return False
    if not all(_is_number(cell) or cell.lower() in _NOTHING for row in rows[:2] for cell in row.cells):
        return False
    if size == 3:  # Unless the diagonal is empty, these are rows of source, target and weight.
        return not any(row.cells[at].strip("0.,-e+") for at, row in enumerate(rows))
    return size == len(weights.names) or not _is_heading(rows[0], weights)


def _is_triples(rows: list[Row], weights: Weights) -> bool:
    """Whether the first row is a source, a target and a weight. One of its ends may be misspelt."""
    *ends, weight = rows[0].cells
    if len(ends) != 2 or not _is_number(weight) or not all(ends):
        return False
    if weights.is_node(weight) and any(len(row.cells) > 3 for row in rows):
        return False  # Three nodes that are numbers head the columns.
    return all(weights.is_node(end) or not _is_number(end) for end in ends) or len(rows) > 3


def _has_labels(rows: list[Row], weights: Weights) -> bool:
    """Whether the rows under a heading begin with names. Nodes that are numbers must make them wider."""
    heading, body = rows[0].cells, rows[1:]
    if not all(_is_number(row.cells[0]) or row.cells[0].lower() in _NOTHING for row in body):
        return True
    return not weights.is_node(heading[0]) or any(len(row.cells) > len(heading) for row in body)


def _triples(rows: list[Row], weights: Weights) -> Iterator[_Entry]:
    for line, cells in rows:
        with located(weights.origin, line):
            if len(cells) != 3:
                raise InputError(
                    f"the row has {counted(len(cells), 'cell')}, not a source, target and weight"
                )
            yield _Entry(line, weights.node(cells[0]), weights.node(cells[1]), cells[2])


def _square(heading: Row, rows: list[Row], is_spaced: bool, weights: Weights) -> Iterator[_Entry]:
    """From each row's node to each column's."""
    columns = [
        Row(heading.line, [label, *(cell for row in rows for cell in row.cells[at : at + 1])])
        for at, label in enumerate(heading.cells, 1)
    ]
    targets, sources = _labels(columns, "column", weights), _labels(rows, "row", weights)
    is_lower_half = all(len(row.cells) <= at + 2 for at, row in enumerate(rows))
    for source, (line, (_, *cells)) in zip(sources, rows, strict=True):
        # Between spaces an empty cell cannot be seen, so the others might slip a column.
        if len(cells) > len(targets) or (is_spaced and len(cells) < len(targets) and not is_lower_half):
            cause = f"{counted(len(cells), 'weight')} under {counted(len(targets), 'column')}"
            raise fault(weights.origin, line, f"{cause}; give each column one, with 0 for no traffic")
        for target, cell in zip(targets, cells, strict=False):
            if source and target and cell.lower() not in _NOTHING and (source != target or _is_number(cell)):
                yield _Entry(line, source, target, cell)


def _labels(lines: list[Row], kind: str, weights: Weights) -> list[str | None]:
    """The node of each row or column, and None for one of totals or of notes."""
    nodes: list[str | None] = []
    for line, (label, *cells) in lines:
        with located(weights.origin, line):
            is_text = any(cell.lower() not in _NOTHING for cell in cells) and not any(map(_is_number, cells))
            is_note = is_text or (not any(cells) and keyword(label) in _NOTES)
            if (keyword(label) in TOTALS or is_note) and not weights.is_node(label):
                weights.warn(f"left out the {kind} {quoted(label)}")
                nodes.append(None)
            elif not label:
                raise InputError(f"a {kind} has no node's name; if it is a total or a note, delete it")
            elif (node := weights.node(label)) in nodes:
                raise InputError(f"{quoted(node)} heads two {kind}s")
            else:
                nodes.append(node)
    return nodes


def _add(entries: list[_Entry], separator: str, weights: Weights) -> None:
    mark = DecimalMark(lambda: (entry.weight for entry in entries), separator, weights.origin, weights.tell)
    number = partial(parse_number, decimal_mark=mark, units=_UNITS)
    for line, source, target, cell in entries:
        with located(weights.origin, line):
            weights.add(source, target, _weight(number, cell, source, target))


def _read_headed(lines: Sequence[str], weights: Weights) -> None:
    table = Table(lines, weights.origin, COLUMNS, weights.tell, weights.naming)
    table.refuse_lost_rows(weights.names)
    read_columns(table, weights)


def read_columns(rows: Table | JsonRows, weights: Weights) -> None:
    """Add rows of source, target and weight."""
    if any(True for _ in rows) and not any("weight" in cells for _, cells in rows):
        advice = Unused(islice(rows.unused(), SAMPLE)).advice(weights.naming, "weight", "weight", are_amounts)
        cure = "head one 'weight'"
        raise InputError(f"no column holds the weights; {advice or cure}")
    for place, cells in rows:
        with located(weights.origin, place):
            if absent := [column.name for column in COLUMNS if column.name not in cells]:
                raise InputError(f"the row has no {absent[0]}; if it is a total or a note, delete it")
            source, target = weights.node(cells["source"]), weights.node(cells["target"])
            weights.add(
                source, target, _weight(partial(rows.number, "weight"), cells["weight"], source, target)
            )


def _weight(number: Callable[[str], float], cell: str, source: str, target: str) -> float:
    try:
        return 0.0 if cell.lower() in _NOTHING else number(cell)
    except InputError as error:
        raise InputError(f"from {quoted(source)} to {quoted(target)}, the weight {error}") from None
