"""LEMON's graph format, with the section @srlgs that studies of regional failures add to it."""

import re
from typing import Any

from lambdaplane.files.names import counted, quoted, some
from lambdaplane.files.tables import Row
from lambdaplane.files.text import Lines, fault
from lambdaplane.scenarios.topologies.attributes import RISKS, add_graph
from lambdaplane.scenarios.topologies.draft import Draft, check_size

_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*)"|(\([^()]*\)|\S+)')
_POINT = re.compile(r"\(([^,]+),([^,]+)\)")


def read_lemon(lines: Lines, draft: Draft) -> None:
    """Read @nodes, @edges or @arcs, and @srlgs, each of whose lines lists the labels of one group's links."""
    draft.format = "LEMON"
    sections = _sections(lines)
    draft.directed = None if "arcs" in sections else False
    nodes = _records(sections.pop("nodes", []), [], draft)
    links = _records(sections.pop("edges", []) or sections.pop("arcs", []), ["source", "target"], draft)
    for _, node in nodes:
        node["id"] = node.pop("label", node.get("id"))
        for key in node.keys() & {"coords", "coordinates"}:
            if point := _POINT.fullmatch(node.pop(key)):
                node["pos"] = [*point.groups()]
    by_label = {link.pop("label", None): link for _, link in links}
    groups = [] if "risks" in draft.naming.chosen else sections.pop("srlgs", [])
    for number, (line, labels) in enumerate(groups, 1):
        for label in labels:
            if label not in by_label:
                raise fault(draft.origin, line, f"no link has the label {quoted(label)}")
            if not isinstance(risks := by_label[label].setdefault(RISKS.name, []), list):
                raise fault(draft.origin, line, "links that have the column 'risks' cannot be in @srlgs too")
            risks.append(f"SRG-{number}")
    if sections:
        draft.warn(f"did not read {some([quoted(f'@{name}') for name in sections])}")
    add_graph(draft, nodes, links, naming=draft.naming)


def _sections(lines: Lines) -> dict[str, list[Row]]:
    sections: dict[str, list[Row]] = {}
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        cells = [bare or re.sub(r"\\(.)", r"\1", text) for text, bare in _TOKEN.findall(line[:100_000])]
        if line.lstrip().startswith("@"):
            rows = sections.setdefault(cells[0][1:].lower(), [])
        elif cells and not line.lstrip().startswith(("#", "```")):
            rows.append(Row(number, cells))
    return sections


def _records(rows: list[Row], unnamed: list[str], draft: Draft) -> list[tuple[int, dict[str, Any]]]:
    """A section's first row names its columns, but for the `unnamed` ones that come first."""
    check_size(link_records=len(rows) - 1)
    names = unnamed + [name for row in rows[:1] for name in row.cells if name != "-"]
    for line, cells in rows[1:]:
        if len(cells) != len(names):
            cause = f"{counted(len(cells), 'value')} for the columns {some([*map(quoted, names)], 8)}"
            raise fault(draft.origin, line, cause)
    return [(line, dict(zip(names, cells, strict=True))) for line, cells in rows[1:]]
