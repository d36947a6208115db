"""JSON of nodes and links: ours, a state file, networkx's (as topohub keeps it), D3's and Flex Net Sim's."""

import math
from typing import Any

import msgspec

from lambdaplane.errors import InputError
from lambdaplane.files.columns import Naming
from lambdaplane.files.names import quoted
from lambdaplane.network.optics import Optics
from lambdaplane.scenarios.topologies.attributes import LENGTH, add_demands, add_graph, add_groups
from lambdaplane.scenarios.topologies.draft import Draft, objects
from lambdaplane.scenarios.topologies.geography import great_circle, points, why_not_degrees
from lambdaplane.scenarios.topologies.native import FORMATS, OUR_FORMAT


def read_node_link(document: dict[str, Any], draft: Draft) -> None:
    """Read a document with "links" or "edges". Without "nodes", the nodes are the links' ends."""
    nodes = objects(document, "nodes")
    links = objects(document, "edges" if "edges" in document else "links")
    graph = document["graph"] if isinstance(document.get("graph"), dict) else {}
    draft.name = str(graph.get("name") or document.get("name", draft.name))
    is_ours = isinstance(document.get("format"), int) or any("a" in link for _, link in links)
    if is_ours and document.get("format", 1) not in FORMATS:
        raise InputError(f"it is in format {quoted(document['format'])}, and this version reads 1 to 3")
    if links and all(_is_snets(link, draft.naming) for _, link in links):
        draft.warn("took 'size' for the length in km, as SNetS does; if it is not, set network.columns.km")
        for _, link in links:
            link["km"] = link.pop("size")
    add_graph(draft, nodes, links, naming=draft.naming)
    if is_ours or any(link.risks for link in draft.links):  # Elsewhere, "groups" may be anything.
        add_groups(draft, objects(document, "groups"))
    if is_ours:
        try:
            draft.optics = msgspec.convert(document.get("optics"), Optics | None)
        except msgspec.ValidationError as error:
            raise InputError(f"optics: {error}") from None
        draft.format, draft.directed = OUR_FORMAT, False
        add_demands(draft, objects(document, "demands"))
    else:
        draft.format = "node-link JSON"
        draft.directed = bool(document["directed"]) if "directed" in document else None
        _read_demands(graph.get("demands"), draft)
        _drop_lengths_made_from_pixels(draft)


def _is_snets(link: dict[str, Any], naming: Naming) -> bool:
    """Whether a link is as that simulator writes it. Elsewhere, a size is how thick a link is drawn."""
    has_length = "km" in naming.chosen or naming.is_chosen("size") or any(map(LENGTH.fits, link))
    return "size" in link and bool(link.keys() & {"slots", "spectrum"}) and not has_length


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
        for a, b, km, *_ in draft.links
    ):
        draft.links = [link._replace(km=None) for link in draft.links]
        draft.warn(
            "ignored the file's lengths: they are great circles between coordinates that are not degrees"
        )
