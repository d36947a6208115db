"""Our own format. A state file reads as one too: its nodes are the ends of its links."""

from typing import Any

import msgspec

from lambdaplane.errors import InputError
from lambdaplane.scenarios.names import quoted
from lambdaplane.scenarios.topologies.build import LoadedTopology
from lambdaplane.scenarios.topologies.draft import Draft, objects

FORMAT = 1


def read_native(document: dict[str, Any], draft: Draft) -> None:
    """Read a document with "links" between "a" and "b"."""
    draft.format, draft.directed = "lambdaplane JSON", False
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"it is in format {quoted(document['format'])}, and this version reads {FORMAT}")
    draft.name = str(document.get("name", draft.name))
    for place, node in objects(document, "nodes"):
        with draft.at(place):
            draft.add_node(node.get("name"), None, node.get("longitude"), node.get("latitude"))
    for place, link in objects(document, "links"):
        with draft.at(place):
            for end in () if "nodes" in document else (link.get("a"), link.get("b")):
                if str(end).strip() not in draft.nodes:
                    draft.add_node(end)
            draft.add_link(link.get("a"), link.get("b"), link.get("km"), link.get("unavailability"))
    for place, demand in objects(document, "demands"):
        with draft.at(place):
            draft.add_demand(demand.get("source"), demand.get("target"), demand.get("weight"))


def dump_topology(loaded: LoadedTopology, **notes: Any) -> str:
    """JSON that loads to an identical topology and matrix. `notes` are added keys, which a reader ignores."""
    topology = loaded.topology
    document = {"format": FORMAT, "name": topology.name, "nodes": topology.nodes, "links": topology.links}
    if loaded.matrix:
        document["demands"] = [
            {"source": a, "target": b, "weight": it} for (a, b), it in loaded.matrix.items()
        ]
    members = (f'  "{key}": {_one_item_a_line(value)}' for key, value in (document | notes).items())
    return "{\n" + ",\n".join(members) + "\n}\n"


def _one_item_a_line(value: Any) -> str:
    if value and isinstance(value, list | tuple):
        return "[\n" + ",\n".join(f"    {_on_one_line(item)}" for item in value) + "\n  ]"
    return _on_one_line(value)


def _on_one_line(value: Any) -> str:
    return msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
