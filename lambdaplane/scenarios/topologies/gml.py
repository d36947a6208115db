"""GML. networkx's reader refuses most of the Topology Zoo, for its repeated labels and edges."""

import html
import re
from collections import Counter
from typing import Any, NamedTuple

from lambdaplane.errors import InputError
from lambdaplane.files.limits import MAX_DEPTH
from lambdaplane.files.names import quoted
from lambdaplane.files.text import fault, too_deep
from lambdaplane.scenarios.topologies.attributes import BANDS, RISKS, add_graph
from lambdaplane.scenarios.topologies.draft import Draft, check_size

_TOKEN = re.compile(r'"[^"]*"?|#.*|```.*|[\[\]\n]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&(#[0-9]{1,7}|#x[0-9a-fA-F]{1,6}|\w{1,10});")


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def read_gml(text: str, draft: Draft) -> None:
    """Read the file's one graph."""
    draft.format = "GML"
    graphs = _blocks(_parse(text, draft.origin), "graph")
    if len(graphs) != 1:
        raise InputError(f"expected one 'graph [ ... ]', not {len(graphs)}")
    graph = graphs[0][1]
    about = _attributes(graph)
    draft.name = str(about.get("label") or about.get("name") or draft.name)
    draft.directed = about.get("directed") == "1"
    nodes = [(line, _with_drawing(entries)) for line, entries in _blocks(graph, "node")]
    edges = [(line, _with_drawing(entries)) for line, entries in _blocks(graph, "edge")]
    groups = [node for node in nodes if node[1].pop("isgroup", "0") == "1"]
    add_graph(draft, nodes, edges, groups, draft.naming)


def _with_drawing(entries: list[_Entry]) -> dict[str, Any]:
    """A node's or an edge's attributes, with where an editor has drawn it."""
    drawn = [_attributes(graphics) for _, graphics in _blocks(entries, "graphics")]
    return {key: it[key] for it in drawn for key in "xy" if key in it} | _attributes(entries)


def _blocks(entries: list[_Entry], key: str) -> list[tuple[int, list[_Entry]]]:
    return [(it.line, it.value) for it in entries if it.key == key and isinstance(it.value, list)]


def _attributes(entries: list[_Entry]) -> dict[str, Any]:
    """The plain values by key. networkx writes a list, such as `pos`, by repeating its key."""
    values: dict[str, list[str]] = {}
    for key, value, _ in entries:
        if isinstance(value, str):
            values.setdefault(key, []).append(value)
    lists = {key for key, found in values.items() if len(found) > 1 and (RISKS.fits(key) or BANDS.fits(key))}
    for key in lists:  # It marks a list of one item with another before it.
        values[key] = [value for value in values[key] if value != "_networkx_list_start"]
    return {key: found if key == "pos" or key in lists else found[0] for key, found in values.items()}


def _parse(text: str, origin: str) -> list[_Entry]:
    open_lists: list[list[_Entry]] = [[]]
    seen: Counter[str] = Counter()
    key, line = None, 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == "\n" or token.startswith(("#", "```")):
            pass
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token.lower()
        elif key is None or token == "]":
            raise fault(
                origin, line, f"not valid GML: expected a {'value' if key else 'key'}, not {quoted(token)}"
            )
        elif token == "[":
            if len(open_lists) > MAX_DEPTH:
                raise too_deep(origin, line)
            seen[key] += 1
            check_size(seen["node"], seen["edge"])
            inner: list[_Entry] = []
            open_lists[-1].append(_Entry(key, inner, line))
            open_lists.append(inner)
            key = None
        elif token.count('"') == 1:
            raise fault(origin, line, "not valid GML: a quotation mark is never closed")
        else:
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            open_lists[-1].append(_Entry(key, value, line))
            key = None
        line += token.count("\n")
    if len(open_lists) > 1:
        raise fault(
            origin, open_lists[-2][-1].line, "not valid GML: a '[' is never closed; is the file cut short?"
        )
    return open_lists[0]
