"""Nodes and links whose values go by name, under one set of rules for tables, GML, GraphML and JSON."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from lambdaplane.errors import InputError
from lambdaplane.files.columns import SOURCE, TARGET, Column, Heading, Naming, ignored
from lambdaplane.files.json_rows import flattened
from lambdaplane.files.names import keyword
from lambdaplane.files.numbers import KILOMETRES, SHARE, split_unit
from lambdaplane.files.unused import SAMPLE, Unused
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
_RELIABILITY = (
    Column(
        "unavailability failure_probability failure_prob fail_prob prob_failure probability_of_failure fp",
        SHARE,
    ),
    Column("availability", SHARE),
)
BANDS = Column("bands")
_LINK_VALUES = (LENGTH, *_RELIABILITY, RISKS, Column("lanes", {}), BANDS)
LINK_COLUMNS = (SOURCE, TARGET, *_LINK_VALUES)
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
_WHAT = {"km": "length", "lanes": "number of lanes"} | {column.name: "coordinate" for column in COORDINATES}


def add_graph(
    draft: Draft,
    nodes: Sequence[Record],
    links: Sequence[Record],
    groups: Sequence[Record] = (),
    naming: Naming | None = None,
) -> None:
    """Add the nodes, or with none the links' ends, and the links.

    `groups` are the nodes that are boxes drawn round others. One is a site only if a link ends at it.
    Records that have the file's own keys need its `naming`.
    """
    naming = naming or Naming()
    if "km" not in naming.chosen:
        links = [(place, _label_as_length(link)) for place, link in links]
    links, unused = _by_column(draft, links, LINK_COLUMNS, naming)
    if any(unused):
        draft.unused = Unused([*filter(None, unused)][:SAMPLE])
    ends: dict[str, Place] = {}
    for place, link in links:
        with draft.at(place):
            for end in ("source", "target"):
                if end not in link:
                    raise InputError(f"the link's {end} is missing{naming.how_to_name(end)}")
                ends.setdefault(as_key(link[end], f"link's {end}"), place)
    boxes = {str(group.get("id")) for _, group in groups} - ends.keys()
    sites = [(place, node) for place, node in nodes if str(node.get("id")) not in boxes]
    sites = sites or [(place, {"id": end}) for end, place in ends.items()]
    sites, _ = _by_column(draft, sites, _NODE_COLUMNS, naming if nodes else Naming())
    in_degrees = any("longitude" in site or "latitude" in site for _, site in sites)
    for key, (place, site) in zip(_keys(draft, sites, set(ends)), sites, strict=True):
        with draft.at(place):
            draft.add_node(key, site.get("label", site.get("id")), *_coordinates(draft, site, in_degrees))
    named = named_groups(draft, [(place, link.get("risks")) for place, link in links])
    for (place, link), risks in zip(links, named, strict=True):
        with draft.at(place):
            _add_link(draft, (link["source"], link["target"]), link.get("km"), risks, link)


def add_plain_link(
    draft: Draft, ends: tuple[object, object], km: object, risks: tuple[str, ...], others: Mapping[str, Any]
) -> None:
    """Add a link of a format that has no need of names. Of its `others`, only what the user chose is read."""
    found = draft.naming.match_chosen([*others], _LINK_VALUES) if draft.naming.chosen else {}
    chosen = _values(others, found, _LINK_VALUES)
    if "risks" in draft.naming.chosen:
        [risks] = named_groups(draft, [(None, chosen.get("risks"))])
    if "km" in found or draft.naming.chosen.get("km") == "none":
        km = chosen.get("km")
    _add_link(draft, ends, km, risks, chosen)


def add_groups(draft: Draft, groups: Sequence[Record]) -> None:
    """Add the unavailabilities of shared-risk groups."""
    for place, group in _by_column(draft, groups, (Column("name id"), *_RELIABILITY), Naming())[0]:
        with draft.at(place):
            draft.add_group(group_name(group.get("name")), _unavailability(group))


def add_demands(draft: Draft, demands: Sequence[Record]) -> None:
    """Add to the demand matrix."""
    for place, demand in _by_column(draft, demands, _DEMAND_COLUMNS, draft.naming)[0]:
        with draft.at(place):
            draft.add_demand(demand.get("source"), demand.get("target"), demand.get("weight"))


def what(column: str) -> str:
    """What a message calls a column's value."""
    return _WHAT.get(column, column)


def _add_link(
    draft: Draft, ends: tuple[object, object], km: object, risks: tuple[str, ...], values: Mapping[str, Any]
) -> None:
    draft.add_link(*ends, km, _unavailability(values), risks, values.get("lanes"), values.get("bands"))


def _by_column(
    draft: Draft, records: Sequence[Record], columns: Sequence[Column], naming: Naming
) -> tuple[list[Record], list[dict[str, Any]]]:
    """The records under their columns' own names and in base units, and what else each holds."""
    records = [(place, _filled(record, columns, naming)) for place, record in records]
    naming.match_chosen([*{name: None for _, record in records for name in record}], columns)
    layouts: dict[tuple[str, ...], dict[str, Heading]] = {}
    read, unused = [], []
    for place, record in records:
        with draft.at(place):
            if (names := tuple(record)) not in layouts:
                layouts[names] = naming.match(names, columns, first_wins=True)
                for guess in naming.guesses(names, layouts[names]):
                    draft.warn(guess)
            read.append((place, _values(record, layouts[names], columns)))
        used = {names[heading.position] for heading in layouts[names].values()}
        unused.append({name: it for name, it in record.items() if name not in used and not _is_own(name)})
    if others := {name: None for record in unused for name in record}:
        missing = [it for it in columns if any(it.name not in layout for layout in layouts.values())]
        draft.warn(ignored(others, missing, "key"))
    return read, unused


def _filled(record: Mapping[str, Any], columns: Sequence[Column], naming: Naming) -> dict[str, Any]:
    return {name: it for name, it in flattened(record, columns, naming).items() if it not in (None, "")}


def _is_own(name: str) -> bool:
    return keyword(name.partition(".")[0]) in _BOOKKEEPING


def _values(
    record: Mapping[str, Any], layout: Mapping[str, Heading], columns: Sequence[Column]
) -> dict[str, Any]:
    cells, values = [*record.values()], {}
    for column in columns:
        if heading := layout.get(column.name):
            value = cells[heading.position]
            if column.units is not None:
                value = quantity(value, what(column.name), column.units, heading.scale)
            if value is not None:
                values[column.name] = value
    return values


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
