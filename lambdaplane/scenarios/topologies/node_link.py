"""networkx's node-link JSON, which is also how topohub keeps its topologies."""

import math
from typing import Any

from lambdaplane.scenarios.topologies.attributes import add_graph_edge, add_graph_node
from lambdaplane.scenarios.topologies.draft import Draft, objects
from lambdaplane.scenarios.topologies.geography import great_circle, points, why_not_degrees


def read_node_link(document: dict[str, Any], draft: Draft) -> None:
    """Read a document with "nodes", and "links" or "edges"."""
    draft.format = "node-link JSON"
    draft.directed = bool(document["directed"]) if "directed" in document else None
    graph = document["graph"] if isinstance(document.get("graph"), dict) else {}
    draft.name = str(graph.get("name") or draft.name)
    nodes = objects(document, "nodes")
    edges = objects(document, "edges" if "edges" in document else "links")
    by_position = _ends_are_positions(nodes, edges)
    for position, (place, node) in enumerate(nodes):
        with draft.at(place):
            key = node.get("id", node.get("name"))
            add_graph_node(draft, position if by_position else key, {"name": key} | node)
    for place, edge in edges:
        with draft.at(place):
            add_graph_edge(
                draft, edge.get("source", edge.get("from")), edge.get("target", edge.get("to")), edge
            )
    _read_demands(graph.get("demands"), draft)
    _drop_lengths_made_from_pixels(draft)


def _ends_are_positions(
    nodes: list[tuple[str, dict[str, Any]]], edges: list[tuple[str, dict[str, Any]]]
) -> bool:
    """networkx 1 and D3 give an edge's ends as positions in the list of nodes."""
    ids = {str(node.get("id", node.get("name"))) for _, node in nodes}
    ends = [edge.get(end) for _, edge in edges for end in ("source", "target")]
    return all(isinstance(end, int) and str(end) not in ids for end in ends)


def _read_demands(demands: Any, draft: Draft) -> None:
    """topohub's matrix: {source: {target: weight}}."""
    if isinstance(demands, dict) and all(isinstance(row, dict) for row in demands.values()):
        with draft.at("graph.demands"):
            for source, row in demands.items():
                for target, weight in row.items():
                    draft.add_demand(source, target, weight)


def _drop_lengths_made_from_pixels(draft: Draft) -> None:
    """topohub gives great-circle lengths even where SNDlib's coordinates are pixels."""
    places = points(draft)
    if (
        not why_not_degrees(draft)
        or len(places) < len(draft.nodes)
        or not any(link.km for link in draft.links)
    ):
        return
    if all(
        km is not None and math.isclose(km, great_circle(places[a], places[b]), rel_tol=0.002, abs_tol=0.01)
        for a, b, km, _ in draft.links
    ):
        draft.links = [link._replace(km=None) for link in draft.links]
        draft.warn(
            "ignored the file's lengths: they are great circles between coordinates that are not degrees"
        )
