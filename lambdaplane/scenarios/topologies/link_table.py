"""A CSV file of links."""

from collections import Counter

from lambdaplane.errors import InputError
from lambdaplane.scenarios.names import folded, quoted, some, tidy
from lambdaplane.scenarios.numbers import MISSING, SHARE
from lambdaplane.scenarios.spreadsheet import from_text
from lambdaplane.scenarios.tables import SOURCE, TARGET, Column, Table
from lambdaplane.scenarios.text import Lines
from lambdaplane.scenarios.topologies.attributes import LENGTH, UNAVAILABILITY
from lambdaplane.scenarios.topologies.draft import Draft

COLUMNS = (SOURCE, TARGET, LENGTH, UNAVAILABILITY, Column("availability", SHARE))


def read_link_table(lines: Lines, draft: Draft) -> None:
    """Read one link from each row; the nodes are their ends."""
    table = Table(lines, draft.origin, COLUMNS, draft.warnings.append)
    draft.format = "link CSV"
    for line, row in table:
        with draft.at(line):
            if "source" not in row or "target" not in row:
                raise InputError("the row lacks a source or a target; if it is a total or a note, delete it")
            ends = [tidy(from_text(row[end])) for end in ("source", "target")]
            for end in ends:
                if end not in draft.nodes:
                    draft.add_node(end)
            km, unavailability, availability = (_number(table, row, column.name) for column in COLUMNS[2:])
            if unavailability is None and availability is not None:
                unavailability = float(f"{1 - availability:.9g}")
            draft.add_link(ends[0], ends[1], km, unavailability)
    table.refuse_lost_rows(draft.nodes)
    _join_spellings(draft)


def _number(table: Table, row: dict[str, str], column: str) -> float | None:
    if row.get(column, "").lower() in MISSING:
        return None
    try:
        return table.number(column, row[column])
    except InputError as error:
        raise InputError(f"the {'length' if column == 'km' else column} {error}") from None


def _join_spellings(draft: Draft) -> None:
    """Names that differ only in case are one node, under its commonest spelling, unless a link joins two."""
    if any(link.a != link.b and folded(link.a) == folded(link.b) for link in draft.links):
        return
    usual: dict[str, str] = {}
    for name, _ in Counter(end for link in draft.links for end in link[:2]).most_common():
        usual.setdefault(folded(name), name)
    spelling = {name: usual[folded(name)] for name in draft.nodes}
    if changed := [f"{quoted(name)} as {quoted(to)}" for name, to in spelling.items() if name != to]:
        draft.warn(f"read {some(changed)}")
        draft.nodes = {to: draft.nodes[to] for to in spelling.values()}
        draft.links = [link._replace(a=spelling[link.a], b=spelling[link.b]) for link in draft.links]
