"""Tells a topology's format from its content."""

import re
from typing import Any

from lambdaplane.errors import InputError
from lambdaplane.files.names import keyword, quoted, some
from lambdaplane.files.tables import NoHeaderError
from lambdaplane.files.text import Lines, parse_json
from lambdaplane.scenarios.topologies.draft import Draft, check_size
from lambdaplane.scenarios.topologies.gml import read_gml
from lambdaplane.scenarios.topologies.gnpy import read_gnpy
from lambdaplane.scenarios.topologies.lemon import read_lemon
from lambdaplane.scenarios.topologies.node_link import read_node_link
from lambdaplane.scenarios.topologies.tabular import read_rows

_XML = re.compile(r"\s*<(\?xml|!|(\w+:)?(graphml|network)\b|\w+ xmlns|html)", re.IGNORECASE)
_JSON = re.compile(r"\s*(\{|\[\s*[\[{\"\]\d])")
_GML = re.compile(r"(^|\n)[ \t]*graph\s*\[|\AGraph\s*\[")
_SNDLIB = re.compile(r"\A\s*\?SNDlib|^[ \t]*NODES[ \t]*\([ \t]*$", re.IGNORECASE | re.MULTILINE)
_LEMON = re.compile(r"^[ \t]*@(edges|arcs)\b", re.MULTILINE)
_WRAPPING = re.compile(r"^(```|//).*", re.MULTILINE)  # A code fence or a comment, around JSON or XML.
_NOT_READ = {
    "Graphviz DOT": re.compile(r'^[ \t]*(strict +)?(di)?graph\b *("[^"\n]*"|\w+)?\s*\{', re.I | re.M),
    "Pajek": re.compile(r"^\*vertices +\d", re.I | re.M),
    "DIMACS": re.compile(r"^p +[a-z]+ +\d+ +\d+ *$", re.M),
    "Matrix Market": re.compile(r"\A%%MatrixMarket"),
    "the Trivial Graph Format": re.compile(r"\A(\d+ [^\d\n].*\n)+# *\n\d"),
}
_HEAD = 2**16


def read_any(text: str, draft: Draft) -> None:
    """Fill in the draft with the reader that the text calls for."""
    if not text or text.isspace():
        raise InputError("the file is empty")
    unwrapped = _WRAPPING.sub("", text) if text.startswith(("```", "//")) else text
    if _JSON.match(unwrapped):
        _read_json(parse_json(unwrapped, draft.origin), draft)
    elif _XML.match(unwrapped):
        _read_xml(unwrapped, draft)
    elif _SNDLIB.search(text, 0, _HEAD):
        from lambdaplane.scenarios.topologies.sndlib import read_sndlib_native

        read_sndlib_native(Lines(text), draft)
    elif other := next((name for name, form in _NOT_READ.items() if form.search(text, 0, _HEAD)), None):
        raise InputError(
            f"the file is in {other}, which is not read; convert it to GraphML or a CSV of links"
        )
    elif _LEMON.search(text):
        read_lemon(Lines(text), draft)
    elif _GML.search(text, 0, _HEAD):
        read_gml(text, draft)
    else:
        _read_rows([*Lines(text)], draft)


def _read_json(document: Any, draft: Draft) -> None:
    if not isinstance(document, dict):
        raise InputError("a topology in JSON is an object with nodes and links, not a list")
    if isinstance(wrapped := document.get("gnpy-network-topology:topology"), dict):
        document = wrapped
    members = {keyword(key): value for key, value in document.items()}
    nodes = members.get("nodes")
    check_size(nodes=len(nodes) if isinstance(nodes, list) else 0)
    if "elements" in document and "connections" in document:
        read_gnpy(document, draft)
    elif "links" in members or "edges" in members:
        read_node_link(members, draft)
    else:
        raise InputError(
            "a topology in JSON has 'links' or 'edges', or GNPy's 'elements' and 'connections'; "
            f"this has {some([*map(quoted, document)], 6) or 'no keys'}"
        )


def _read_xml(text: str, draft: Draft) -> None:
    # The XML parser brings in urllib and ssl, which an agent can do without.
    from lambdaplane.scenarios.topologies import graphml, net2plan, sndlib, xml_tree

    root = xml_tree.parse_xml(text, draft.origin)
    inside = {child.tag for child in root.children}
    if root.tag == "graphml":
        graphml.read_graphml(root, draft)
    elif "networkStructure" in inside:
        sndlib.read_sndlib_xml(root, draft)
    elif root.tag == "network" and inside & {"node", "layer", "physicalTopology"}:
        net2plan.read_net2plan(root, draft)
    else:
        raise InputError(
            f"this XML, with the root {quoted(root.tag)}, is no GraphML, SNDlib or Net2Plan network"
        )


def _read_rows(lines: list[str], draft: Draft) -> None:
    try:
        read_rows(lines, draft)
    except NoHeaderError as error:
        raise InputError(
            "not SNDlib, GML, GraphML, GNPy, Net2Plan, node-link JSON, an edge list or a matrix; "
            f"as a CSV of links, {error}"
        ) from None
