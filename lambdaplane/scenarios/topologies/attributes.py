"""Nodes and edges of the general graph formats, whose attributes go by custom: GML, GraphML and node-link."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from lambdaplane.scenarios.names import keyword
from lambdaplane.scenarios.numbers import KILOMETRES, SHARE, scaled, to_number
from lambdaplane.scenarios.tables import Column
from lambdaplane.scenarios.topologies.draft import Draft

LENGTH = Column(
    "km length distance dist len link_length fibre_length fiber_length kilometres kilometers miles",
    KILOMETRES,
)
UNAVAILABILITY = Column("unavailability failure_probability fp", SHARE)


def add_graph_node(draft: Draft, key: object, attributes: Mapping[str, Any]) -> None:
    """Add a node with the name and coordinates that its attributes give."""
    found = {keyword(name): value for name, value in attributes.items()}
    x, y = _first(found, "longitude", "lon", "lng", "long"), _first(found, "latitude", "lat")
    if x is None and y is None:
        position = _first(found, "pos", "position", "coordinates")
        if isinstance(position, list) and len(position) >= 2:
            (x, y), draft.coordinates = position[:2], "unknown"
        elif "x" in found and "y" in found and not _has_degrees(draft):
            x, y, draft.coordinates = found["x"], found["y"], "plane"
    elif draft.coordinates == "plane":  # Degrees outrank where an editor drew the other nodes.
        draft.nodes = {key: node._replace(x=None, y=None) for key, node in draft.nodes.items()}
        draft.coordinates = "degrees"
    draft.add_node(key, _first(found, "label", "name"), x, y)


def add_graph_edge(draft: Draft, source: object, target: object, attributes: Mapping[str, Any]) -> None:
    """Add a link with the length and unavailability that its attributes give."""
    km = _quantity(attributes, LENGTH)
    if km is None and "weight" in attributes:
        draft.warn(
            "a link's 'weight' may be a cost, so it is not taken as a length; if it is km, call it 'length'"
        )
    draft.add_link(source, target, km, _quantity(attributes, UNAVAILABILITY))


def _has_degrees(draft: Draft) -> bool:
    return draft.coordinates == "degrees" and any(node.x is not None for node in draft.nodes.values())


def _first(found: Mapping[str, Any], *names: str) -> Any:
    return next((found[name] for name in names if found.get(name) not in (None, "")), None)


def _quantity(attributes: Mapping[str, Any], column: Column) -> object:
    units = column.units or {}
    for name, value in attributes.items():
        unit = _unit(name, column.name)
        if unit == "" and value is not None:
            return value
        if unit and unit in units and (number := to_number(value, column.name)) is not None:
            return scaled(number, units[unit])
    return None


@lru_cache(maxsize=1024)
def _unit(attribute: str, of: str) -> str | None:
    return (LENGTH if of == LENGTH.name else UNAVAILABILITY).unit_in(attribute)
