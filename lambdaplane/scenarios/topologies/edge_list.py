"""The edge list of Optical RL-Gym: a count of nodes, a count of links, then "u v km" for each.

Without the counts, it is networkx's weighted edge list or a CSV file with no header.
"""

import re
from collections.abc import Iterator
from itertools import islice

from lambdaplane.errors import InputError
from lambdaplane.scenarios.limits import MAX_LINKS
from lambdaplane.scenarios.names import quoted, some
from lambdaplane.scenarios.numbers import split_unit
from lambdaplane.scenarios.text import Lines
from lambdaplane.scenarios.topologies.draft import Draft

_MOST_ROWS = 2 * MAX_LINKS + 3  # Enough to pass the limit.


def is_edge_list(lines: Lines) -> bool:
    """Whether the text begins with the two counts, or with rows of two names and a number."""
    rows = [fields for _, fields in islice(_rows(lines), 3)]
    return _has_counts(rows) or (bool(rows) and all(len(row) == 3 and split_unit(row[2])[0] for row in rows))


def read_edge_list(lines: Lines, draft: Draft) -> None:
    """Read the links. With the counts, nodes are numbered from 1, or from 0 if a link says so."""
    draft.format = "edge list"
    rows = list(islice(_rows(lines), _MOST_ROWS))
    promised = None
    if _has_counts([fields for _, fields in rows[:2]]):
        (line, (nodes,)), (_, (promised,)), *rows = rows
        first = 0 if any("0" in fields[:2] for _, fields in rows) else 1
        with draft.at(line):
            for number in range(first, first + int(nodes)):
                draft.add_node(number)
    else:
        draft.warn("there is no header, so the columns are taken as source, target and km")
    for line, fields in rows:
        with draft.at(line):
            if len(fields) not in (2, 3):
                raise InputError(f"expected two nodes and a length, not {quoted(' '.join(fields))}")
            for end in fields[:2]:
                if promised is None and end not in draft.nodes:
                    draft.add_node(end)
            draft.add_link(*fields)
    if promised is None:
        if hidden := [str(number) for number, line in enumerate(lines, 1) if re.match(r"#\w", line)]:
            draft.warn(f"took line {some(hidden)} as a comment; for a name that starts with #, add a header")
    elif int(promised) not in (
        len(rows),
        len({frozenset(it[:2]) for it in draft.links}),
    ):
        draft.warn(f"the file promises {int(promised)} links but lists {len(rows)}; is it cut short?")


def _has_counts(rows: list[list[str]]) -> bool:
    return len(rows) >= 2 and all(len(row) == 1 and re.fullmatch("[0-9]{1,18}", row[0]) for row in rows[:2])


def _rows(lines: Lines) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        if (text := line.strip()) and not text.startswith(("#", "```")):
            separator = next((mark for mark in ";\t" if mark in text), "," if text.count(",") > 1 else None)
            yield number, [cell for field in text.split(separator) if (cell := field.strip().strip('"'))]
