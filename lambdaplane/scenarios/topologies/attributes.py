"""Nodes and links whose values go by name, under one set of rules for tables, GML, GraphML and JSON."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from lambdaplane.errors import InputError
from lambdaplane.files.names import keyword
from lambdaplane.files.numbers import KILOMETRES, SHARE, split_unit
from lambdaplane.files.tables import SOURCE, TARGET, Column, ignored, match_headings
from lambdaplane.scenarios.topologies.draft import Draft, Place, as_key, quantity
from lambdaplane.scenarios.topologies.groups import group_name, named_groups

#: A node's or a link's place in its file, and its values by name.
Record = tuple[Place, dict[str, Any]]

_DEGREES = dict.fromkeys(["deg", "degrees", "°"], 1.0)

LENGTH = Column(
    "km length distance dist len link_length fibre_length fiber_length kilometres kilometers miles",
    KILOMETRES,
)
RISKS = Column("risks srlg srlgs srlg_id srlg_ids srg srgs risk_group risk_groups")
_RELIABILITY = (Column("unavailability failure_probability fp", SHARE), Column("availability", SHARE))
LINK_COLUMNS = (SOURCE, TARGET, LENGTH, *_RELIABILITY, RISKS)
ID, NAME = Column("id node_id node"), Column("label name node_name")
COORDINATES = (
    Column("longitude lon lng long", _DEGREES),
    Column("latitude lat", _DEGREES),
    Column("x", {}),
    Column("y", {}),
)
_NODE_COLUMNS = (ID, NAME, *COORDINATES, Column("pos position coordinates"))
_DEMAND_COLUMNS = (SOURCE, TARGET, Column("weight"))
#: What networkx, yEd and topohub add for their own use.
_BOOKKEEPING = frozenset(["id", "key", "gid", "type", "ecmpfwd", "ecmpbwd"])
_WHAT = {"km": "length"} | {column.name: "coordinate" for column in COORDINATES}


def add_graph(
    draft: Draft, nodes: Sequence[Record], links: Sequence[Record], groups: Sequence[Record] = ()
) -> None:
    """Add the nodes, or with none the links' ends, and the links.

    `groups` are the nodes that are boxes drawn round others. One is a site only if a link ends at it.
    """
    links = [*_by_column(draft, [(place, _label_as_length(it)) for place, it in links], LINK_COLUMNS)]
    ends: dict[str, Place] = {}
    for place, link in links:
        with draft.at(place):
            for end in ("source", "target"):
                ends.setdefault(as_key(link.get(end), f"link's {end}"), place)
    boxes = {str(group.get("id")) for _, group in groups} - ends.keys()
    sites = [(place, node) for place, node in nodes if str(node.get("id")) not in boxes]
    sites = [
        *_by_column(draft, sites or [(place, {"id": end}) for end, place in ends.items()], _NODE_COLUMNS)
    ]
    in_degrees = any("longitude" in site or "latitude" in site for _, site in sites)
    for key, (place, site) in zip(_keys(draft, sites, set(ends)), sites, strict=True):
        with draft.at(place):
            draft.add_node(key, site.get("label", site.get("id")), *_coordinates(draft, site, in_degrees))
    named = named_groups(draft, [(place, link.get("risks")) for place, link in links])
    for (place, link), risks in zip(links, named, strict=True):
        with draft.at(place):
            draft.add_link(link["source"], link["target"], link.get("km"), _unavailability(link), risks)


def add_groups(draft: Draft, groups: Sequence[Record]) -> None:
    """Add the unavailabilities of shared-risk groups."""
    for place, group in _by_column(draft, groups, (Column("name id"), *_RELIABILITY)):
        with draft.at(place):
            draft.add_group(group_name(group.get("name")), _unavailability(group))


def add_demands(draft: Draft, demands: Sequence[Record]) -> None:
    """Add to the demand matrix."""
    for place, demand in _by_column(draft, demands, _DEMAND_COLUMNS):
        with draft.at(place):
            draft.add_demand(demand.get("source"), demand.get("target"), demand.get("weight"))


def what(column: str) -> str:
    """What a message calls a column's value."""
    return _WHAT.get(column, column)


def warn_of_weight(draft: Draft, names: Sequence[str]) -> None:
    """Say why a link's weight, if it is among these names and a length is not, is not read."""
    if "weight" in map(keyword, names) and all(LENGTH.unit_in(name) is None for name in names):
        draft.warn(
            "a link's 'weight' may be a cost, so it is not taken as a length; if it is km, call it 'length'"
        )


def _by_column(draft: Draft, records: Sequence[Record], columns: tuple[Column, ...]) -> Iterator[Record]:
    """The records under their columns' own names and in base units, with a warning of all else in them."""
    others: dict[str, None] = {}
    uses: Counter[str] = Counter()
    for place, record in records:
        names = tuple(name for name, value in record.items() if value not in (None, ""))
        values = {}
        with draft.at(place):
            layout = _layout(names, columns)
            for name, (column, scale) in layout.items():
                value = record[name]
                if column.units is not None:
                    value = quantity(value, what(column.name), column.units, scale)
                if value is not None:
                    values[column.name] = value
        uses.update(column.name for column, _ in layout.values())
        others |= {name: None for name in names if name not in layout and keyword(name) not in _BOOKKEEPING}
        yield place, values
    if others:
        missing = [column for column in columns if uses[column.name] < len(records)]
        draft.warn(ignored(others, missing, "key"))
        if LENGTH in missing:
            warn_of_weight(draft, [*others])


@lru_cache(maxsize=256)
def _layout(names: tuple[str, ...], columns: tuple[Column, ...]) -> dict[str, tuple[Column, float]]:
    found = match_headings(names, columns, first_wins=True)
    return {names[at.position]: (it, at.scale) for it in columns if (at := found.get(it.name))}


def _label_as_length(link: dict[str, Any]) -> dict[str, Any]:
    """In a drawing, a link's length is its label, as in "200 km". A label such as "155 M" is a bit rate."""
    label = link.get("label")
    if not isinstance(label, str) or split_unit(label)[1] not in KILOMETRES or label.endswith("M"):
        return link
    if any(LENGTH.unit_in(name) is not None and value not in (None, "") for name, value in link.items()):
        return link
    return link | {"label": None, "km": label}


def _keys(draft: Draft, nodes: Sequence[Record], ends: set[str]) -> list[str]:
    """What the links call the nodes: their ids, their names or, as in D3 and REPETITA, their positions."""
    ids: list[str] = []
    names = []
    for place, node in nodes:
        with draft.at(place):
            ids.append(as_key(node.get("id", node.get("label", len(ids))), "node's id"))
            names.append(as_key(node.get("label", ids[-1]), "node's name"))
    keys = max(ids, names, key=lambda keys: len(ends.intersection(keys)))
    if ends and ends.isdisjoint(keys) and all(re.fullmatch("[0-9]+", end) for end in ends):
        first = int(str(len(nodes)) in ends and "0" not in ends)
        return [str(first + position) for position in range(len(nodes))]
    return keys


def _coordinates(draft: Draft, node: Mapping[str, Any], in_degrees: bool) -> tuple[Any, Any]:
    """Degrees outrank where an editor drew the other nodes."""
    if "longitude" in node or "latitude" in node:
        return node.get("longitude"), node.get("latitude")
    if isinstance(position := node.get("pos"), list) and len(position) >= 2:
        draft.coordinates = "unknown"
        return position[0], position[1]
    if "x" in node and "y" in node and not in_degrees:
        draft.coordinates = "plane"
        return node["x"], node["y"]
    return None, None


def _unavailability(link: Mapping[str, Any]) -> float | None:
    up = link.get("availability")
    if "unavailability" in link or up is None:
        return link.get("unavailability")
    if 1 < up <= 100:
        raise InputError(
            f"the availability {up:.12g} is over 1; for per cent, write {up:.12g}% or head the column "
            "'availability (%)'"
        )
    if not 0 < up <= 1:
        raise InputError(f"the availability {up:.12g} is not a probability above 0")
    return float(f"{1 - up:.9g}")
