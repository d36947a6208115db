"""A square matrix of distances, with or without its nodes' names, whole or as one triangle."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from lambdaplane.errors import InputError
from lambdaplane.files.limits import MAX_NODES
from lambdaplane.files.names import loose, quoted, some, tidy
from lambdaplane.files.numbers import KILOMETRES, MISSING, parse_number, split_unit
from lambdaplane.files.spreadsheet import from_text
from lambdaplane.files.tables import SEPARATORS, DecimalMark, Row, split, unindented
from lambdaplane.scenarios.topologies.attributes import LENGTH, Record, add_graph
from lambdaplane.scenarios.topologies.draft import Draft, check_size

_NO_LINK = MISSING | {"0", "-1", "inf", "infinity", "∞", "nan", "x", "–", "—"}
_MOST_TITLES = 5


class _Matrix(NamedTuple):
    """`rows` hold the distances alone, and `row_names` says whose each is."""

    names: list[str]
    row_names: list[str]
    rows: list[Row]
    corner: str = ""


def read_distances(lines: list[str], draft: Draft, nodes: Sequence[Record] = ()) -> bool:
    """Read the text if it is a matrix, and say whether it is."""
    text = ((at, line) for at, line in enumerate(lines, 1) if not line.startswith(("# ", "#\n", "```")))
    filled = [*islice((it for it in text if it[1].strip(SEPARATORS + "\n")), MAX_NODES + 2 * _MOST_TITLES)]
    for separator in ";\t,| ":
        rows = [Row(number, split(line, separator)) for number, line in filled]
        for start in range(min(_MOST_TITLES + 1, len(rows) - 1)):
            body = unindented(rows[start:])
            if matrix := _named_both_ways(body) or _named_one_way(body):
                _add(matrix, separator, draft, nodes)
                return True
            if sum(map(_is_value, filter(None, rows[start][1]))) > 3:  # Neither a title nor counts.
                break
    return False


def _named_both_ways(rows: list[Row]) -> _Matrix | None:
    """Names above the columns and before the rows. Without an empty corner, the diagonal has to show it."""
    (_, head), *body = rows
    row_names = ["".join(cells[:1]) for _, cells in body]
    keys = set(map(loose, row_names))
    corner, names = ("", head) if not head or loose(head[0]) in keys - {""} else (head[0], head[1:])
    shared = keys.intersection(map(loose, names))
    matrix = _Matrix(names, row_names, [Row(line, cells[1:]) for line, cells in body], corner)
    if len(names) < 2 or 2 * len(shared) <= len(body) or not _holds_numbers(matrix):
        return None
    if not all(names) or _is_first_row(matrix):
        return None
    is_whole = len(shared) == len(names) == len(body) or (len(shared) > 1 and not any(map(_is_value, names)))
    return matrix if not head[0] or (len(names) > 2 and is_whole and _has_no_loops(matrix)) else None


def _is_first_row(matrix: _Matrix) -> bool:
    """Whether the names are distances: a symmetric matrix's first row is its first column too."""
    if not all(map(_is_value, matrix.names)) or _diagonal(matrix) != {matrix.corner}:
        return False
    numbers = [int(name) for name in matrix.names if re.fullmatch("[0-9]{1,9}", name)]
    return (
        bool(split_unit(matrix.corner)[0]) or len(numbers) < len(matrix.names) or numbers != sorted(numbers)
    )


def _named_one_way(rows: list[Row]) -> _Matrix | None:
    """Names above the columns or before the rows, or none: the nodes are then numbered from 0."""
    (_, head), *body = rows
    firsts, numbers = ["".join(cells[:1]) for _, cells in rows], [str(at) for at in range(len(rows))]
    for matrix in (
        _Matrix(numbers, numbers, rows),
        _Matrix(head, head, body),
        _Matrix(firsts, firsts, [Row(line, cells[1:]) for line, cells in rows]),
    ):
        size = len(matrix.rows)
        is_square = 2 < size == len(matrix.names) == max(len(cells) for _, cells in matrix.rows)
        is_plain = is_square and len(set(matrix.names) - {""}) == size and _holds_numbers(matrix)
        if (
            is_plain
            and _has_no_loops(matrix)
            and (size > 3 or all(len(it) == 3 for _, it in matrix.rows[:2]))
        ):
            return matrix
    return None


def _is_blank(cell: str) -> bool:
    """Whether a cell says that there is no link, as 0, 0.00 and 0.0e+00 do."""
    digits = split_unit(cell)[0].partition("e")[0] if cell.lower() not in _NO_LINK else "0"
    return bool(digits) and (not digits.strip("0.,") or loose(cell) == "-1")


def _is_value(cell: str) -> bool:
    return cell.lower() in _NO_LINK or bool(split_unit(cell)[0])


def _holds_numbers(matrix: _Matrix) -> bool:
    cells = [cell for _, cells in matrix.rows[:50] for cell in cells[:50]]
    return 4 * sum(map(_is_value, cells)) > 3 * len(cells)


def _diagonal(matrix: _Matrix) -> set[str]:
    column = {loose(name): at for at, name in enumerate(matrix.names)}
    rows = zip(map(loose, matrix.row_names), matrix.rows, strict=True)
    return {"".join(cells[column[name] :][:1]) for name, (_, cells) in rows if name in column}


def _has_no_loops(matrix: _Matrix) -> bool:
    """Whether the diagonal is blank, or all one large number, such as 9999, that stands for no link."""
    diagonal = _diagonal(matrix)
    return all(map(_is_blank, diagonal)) or (
        len(diagonal) == 1 and min(diagonal).isdecimal() and len(min(diagonal)) > 2
    )


def _add(matrix: _Matrix, separator: str, draft: Draft, nodes: Sequence[Record]) -> None:
    draft.format = "distance matrix"
    names = [tidy(from_text(name)) for name in matrix.names]
    own = {loose(name): name for name in names} | {name: name for name in names}
    no_link = _diagonal(matrix) if _has_no_loops(matrix) else set()
    scale = KILOMETRES.get(LENGTH.unit_in(matrix.corner) or matrix.corner.lower(), 1)
    numbers = [cell for _, cells in matrix.rows for cell in cells if cell not in no_link]
    mark = DecimalMark(lambda: numbers, separator, draft.origin, draft.warnings.append)
    links: list[Record] = []
    sources = []
    for written, (line, cells) in zip(matrix.row_names, matrix.rows, strict=True):
        with draft.at(line):
            name = tidy(from_text(written))
            if (source := own.get(name) or own.get(loose(name))) is None:
                raise InputError(f"the matrix has a row for {quoted(name)}, but no column")
            if len(cells) > len(names):
                raise InputError(f"{len(cells)} distances in a matrix of {len(names)} columns")
            sources.append(source)
            for target, cell in zip(names, cells, strict=False):
                if cell not in no_link and not _is_blank(cell):
                    check_size(link_records=len(links) + 1)
                    km = parse_number(cell, mark, KILOMETRES, scale)
                    if source == target and km != 1:
                        raise InputError(
                            f"{quoted(source)} is {quoted(cell)} from itself; if it is a total, delete it"
                        )
                    links.append((line, {"source": source, "target": target, "km": km}))
    if absent := [quoted(name) for name in names if name not in sources]:
        draft.warn(f"the matrix has no row for {some(absent)}; is it cut short?")
    if {link["km"] for _, link in links} == {1}:
        draft.warn("the matrix holds only 0 and 1, so it gives the links and not their lengths")
        links = [(line, link | {"km": None}) for line, link in links]
    pairs = {frozenset((link["source"], link["target"])) for _, link in links}
    if len(names) > 3 and 2 * len(pairs) >= len(names) * (len(names) - 1):
        draft.warn(
            "the matrix has a distance for every pair, so every pair has a link; write 0 where none does"
        )
    add_graph(draft, nodes or [(matrix.rows[0][0], {"id": name}) for name in names], links)
