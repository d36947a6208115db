"""What traces and demand matrices share: rows of demands in JSON, GNPy's service lists among them."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from lambdaplane.files.columns import Column, Naming
from lambdaplane.files.json_rows import JsonRows, json_items
from lambdaplane.files.names import loose
from lambdaplane.files.text import TextStream, Warn

_ELEMENT = re.compile(r"^(trx|transceiver|roadm)[\W_]*|[\W_]+(trx|transceiver|roadm)$")


def json_demands(
    lines: TextStream, nodes: Collection[str], columns: Sequence[Column], warn: Warn, naming: Naming
) -> JsonRows | None:
    """The rows of a file in JSON, or None for any other file."""
    if not (found := json_items(lines)):
        return None
    key, items = found
    if key == "path-request":
        warn(
            f"{lines.path}: of GNPy's requests, only the id, the ends and path_bandwidth are read; "
            "the scenario decides on modes, routes, disjointness and direction"
        )
        sites = {name: _ELEMENT.sub("", loose(name)) for name in nodes}
        items = [(place, _request(it, sites) if isinstance(it, dict) else it) for place, it in items]
    return JsonRows(items, lines.path, columns, warn, naming)


def _request(request: dict[str, Any], sites: dict[str, str]) -> dict[str, Any]:
    bandwidth: Any = request
    for key in ("path-constraints", "te-bandwidth", "path_bandwidth"):
        bandwidth = bandwidth.get(key) if isinstance(bandwidth, dict) else None
    return {
        "id": request.get("request-id"),
        **{end: _node(request.get(end), sites) for end in ("source", "destination")},
        "path_bandwidth (bit/s)": bandwidth or None,  # GNPy writes 0 for none.
    }


def _node(transceiver: object, sites: dict[str, str]) -> object:
    """The node at a transceiver's site: "trx Lyon" is at "Lyon", or at "roadm Lyon"."""
    if not isinstance(transceiver, str) or transceiver in sites:
        return transceiver
    site = _ELEMENT.sub("", loose(transceiver))
    found = [name for name in sites if sites[name] == site]
    return found[0] if len(found) == 1 else transceiver
