"""Topologies in rows, as text or in a workbook: links, perhaps with a table of nodes, or a matrix."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from lambdaplane.errors import InputError
from lambdaplane.files.columns import Column, Naming
from lambdaplane.files.limits import MAX_NODES
from lambdaplane.files.names import keyword, loose, plain_number, quoted, some, tidy
from lambdaplane.files.numbers import MISSING
from lambdaplane.files.spreadsheet import from_text
from lambdaplane.files.tables import Header, NoHeaderError, Table, find_header, headers
from lambdaplane.files.unused import SAMPLE, Unused
from lambdaplane.files.workbook import Sheet
from lambdaplane.scenarios.topologies import gnpy_sheets
from lambdaplane.scenarios.topologies.attributes import (
    COORDINATES,
    ID,
    LINK_COLUMNS,
    NAME,
    Record,
    add_graph,
    what,
)
from lambdaplane.scenarios.topologies.distances import read_distances
from lambdaplane.scenarios.topologies.draft import Draft, check_size, is_nan
from lambdaplane.scenarios.topologies.edge_list import EdgeList, may_be_data

_NODE_COLUMNS = (ID, Column(f"{NAME.names} city site"), *COORDINATES)
_WITHIN = MAX_NODES + 200  # Lines before a header, since a table of nodes may come first.
_SECTION = re.compile(r"\W*(nodes|vertices|sites|links|edges|arcs)\b\W*\d*\W*", re.IGNORECASE)


def read_rows(lines: list[str], draft: Draft, nodes: Sequence[Record] = ()) -> None:
    """Read a matrix, or links between `nodes` or those of a table above or below the links."""
    naming = draft.naming
    if not naming.numbers and read_distances(lines, draft, nodes):
        return
    header = _link_header(lines, naming)
    is_bare = header is None or (not naming.numbers and may_be_data(header, lines))
    if is_bare and (bare := EdgeList.find(lines)):
        draft.format = "edge list"
        links = _records(bare.lines, bare.header, LINK_COLUMNS, draft, Naming())[1]
        links = bare.with_attributes(links, draft)
        _add(draft, nodes or bare.counted_nodes(links, draft), links, naming if bare.has_attributes else None)
        return
    header = header or find_header(lines, naming, _WITHIN)
    if not nodes and (listed := _node_header(lines, naming)):
        lines = ["\n" if _SECTION.fullmatch(line[:100]) else line for line in lines]
        first, last = listed.line - 1, header.line - 1 if listed.line < header.line else len(lines)
        nodes = _records(lines[:last], listed, _NODE_COLUMNS, draft)[1]
        lines[first:last] = ["\n"] * (last - first)
    if gnpy_sheets.is_links(header):
        table, links = _records(lines, *gnpy_sheets.link_layout(header, naming), draft)
        gnpy_sheets.group_by_cable(links, draft)
        links = gnpy_sheets.both_ways(links)
    else:
        table, links = _records(lines, header, LINK_COLUMNS, draft)
    draft.format = "link CSV"
    draft.unused = Unused(islice(table.unused(), SAMPLE))
    _add(draft, nodes, links)
    table.refuse_lost_rows(draft.nodes)
    above = [line for line in lines[: header.line - 1] if re.match(r"(?!#|```).*\w", line)]
    if len(above) > 2 and header.is_written and not gnpy_sheets.is_links(header):
        draft.warn(f"did not read the {len(above):,} lines above the header at line {header.line}")


def read_sheets(sheets: Sequence[Sheet], draft: Draft) -> None:
    """Read the sheet of links, or else the first, with the sheet of nodes if there is one."""
    sheets = sorted(sheets, key=lambda it: keyword(it.name) not in ("links", "edges", "nodes", "sites"))
    lines = {sheet.name: sheet.lines() for sheet in sheets}
    node_headers = {name: _node_header(page, draft.naming) for name, page in lines.items()}
    link_headers = {name: _link_header(page, draft.naming) for name, page in lines.items()}
    of_links = min(sheets, key=lambda it: (not link_headers[it.name], bool(node_headers[it.name])))
    is_gnpy = (header := link_headers[of_links.name]) is not None and gnpy_sheets.is_links(header)
    used, nodes = [of_links], []
    for sheet in sheets:
        if sheet is not of_links and len(used) == 1 and (header := node_headers[sheet.name]):
            used.append(sheet)
            with draft.within(sheet.origin(draft.origin)):
                layout = (
                    gnpy_sheets.node_layout(header, _NODE_COLUMNS, draft.naming)
                    if is_gnpy
                    else (header, _NODE_COLUMNS)
                )
                nodes = _records(lines[sheet.name], *layout, draft)[1]
                add_graph(Draft(draft.origin, ""), nodes, [])  # A fault in them must name their sheet.
    types = [node.pop("type", "") for _, node in nodes]
    with draft.within(of_links.origin(draft.origin)):
        read_rows(lines[of_links.name], draft, nodes)
    if is_gnpy and nodes:
        gnpy_sheets.join_spans(draft, dict(zip(draft.nodes, types, strict=True)))
    draft.format = "GNPy workbook" if is_gnpy else "workbook"
    if others := [quoted(sheet.name) for sheet in sheets if sheet not in used]:
        draft.warn(f"did not read the sheet{'s' * (len(others) > 1)} {some(others)}")


def _link_header(lines: list[str], naming: Naming) -> Header | None:
    with suppress(NoHeaderError):
        return find_header(lines, naming, _WITHIN)
    return None


def _node_header(lines: list[str], naming: Naming) -> Header | None:
    """A header with an id and a name, or with one of them and coordinates, that is not the links'."""

    def is_header(cells: list[str]) -> bool:
        found = {it.name for it in _NODE_COLUMNS if naming.has(it, cells)}
        names = found & {"id", "label"}
        return len(names) == 2 or bool(names and ({"x", "y"} <= found or {"longitude", "latitude"} <= found))

    if naming.numbers:
        return None
    found = (it for it in headers(lines, is_header, _WITHIN) if not lines[it.line - 1].startswith("# "))
    return next((it for it in found if not _link_header([lines[it.line - 1]], naming)), None)


def _records(
    lines: list[str], header: Header, columns: Sequence[Column], draft: Draft, naming: Naming | None = None
) -> tuple[Table, list[Record]]:
    table = Table(lines, draft.origin, columns, draft.warnings.append, naming or draft.naming, header)
    numeric = {column.name for column in columns if column.units is not None}
    records: list[Record] = []
    for line, row in table:
        with draft.at(line):
            check_size(link_records=len(records) + 1)
            for end in (it.name for it in columns if it in LINK_COLUMNS[:2] and it.name not in row):
                raise InputError(f"the row lacks a {end}; if it is a total or a note, delete it")
            if ID in columns and not row.keys() & {"id", "label"}:
                raise InputError("the row names no node; if it is a total or a note, delete it")
            values: dict[str, Any] = {
                name: _number(table, name, cell) if name in numeric else tidy(from_text(cell))
                for name, cell in row.items()
            }
        for name in values.keys() & {"source", "target", "id"}:
            values[name] = plain_number(values[name])
        if "x" in values and "y" in values:  # In a table, more often degrees than places in a drawing.
            values["pos"] = [values.pop("x"), values.pop("y")]
        records.append((line, values))
    return table, records


def _number(table: Table, column: str, cell: str) -> float | None:
    if cell.lower() in MISSING or is_nan(cell):
        return None
    try:
        return table.number(column, cell)
    except InputError as error:
        raise InputError(f"the {what(column)} {error}") from None


def _add(
    draft: Draft, nodes: Sequence[Record], links: Sequence[Record], naming: Naming | None = None
) -> None:
    """Spellings of a name are one node, as listed or else as most often written, unless a link joins two."""
    pairs = [(link["source"], link["target"]) for _, link in links]
    if not any(a != b and loose(a) == loose(b) for a, b in pairs):
        listed = [node[key] for _, node in nodes for key in ("id", "label") if key in node]
        written = Counter(end for pair in pairs for end in pair)
        usual = {loose(name): name for name in reversed([*listed, *dict(written.most_common())])}
        changed = {name: to for name in written if (to := usual[loose(name)]) != name and name not in listed}
        if changed:
            draft.warn(f"read {some([f'{quoted(name)} as {quoted(to)}' for name, to in changed.items()])}")
        for _, link in links:
            link.update({end: changed.get(link[end], link[end]) for end in ("source", "target")})
    add_graph(draft, nodes, links, naming=naming)
