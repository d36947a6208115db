"""Writes our own format, which `node_link` reads."""

from typing import Any

import msgspec

from lambdaplane.scenarios.topologies.build import LoadedTopology

OUR_FORMAT = "lambdaplane JSON"
#: A reader of format 1 would overlook risks and optics, and one of format 2 a link's lanes and bands.
FORMATS = (1, 2, 3)


def dump_topology(loaded: LoadedTopology, **notes: Any) -> str:
    """JSON that loads to an identical topology and matrix. `notes` are added keys, which a reader ignores."""
    topology = loaded.topology
    newer = {key: it for key, it in (("groups", topology.groups), ("optics", topology.optics)) if it}
    document: dict[str, object] = {
        "format": 3 if any(link.lanes or link.bands for link in topology.links) else 2 if newer else 1,
        "name": topology.name,
        "nodes": topology.nodes,
        "links": topology.links,
        **newer,
    }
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
