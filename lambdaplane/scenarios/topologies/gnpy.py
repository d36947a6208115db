"""GNPy's network JSON. ROADMs are the nodes; a link is a chain of fibres and amplifiers between two."""

from typing import Any

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.names import quoted, some
from lambdaplane.files.numbers import KILOMETRES, scaled, to_number
from lambdaplane.scenarios.topologies.draft import Draft, objects

Elements = dict[str, dict[str, Any]]

_PATCH_CORD_KM = 0.1


def read_gnpy(document: dict[str, Any], draft: Draft) -> None:
    """Read a document with "elements" and "connections"."""
    draft.format, draft.directed, draft.gnpy = "GNPy", True, document
    draft.name = str(document.get("network_name") or draft.name)
    elements = _elements(document, draft)
    onward = _connections(document, elements, draft)
    add_drop = _add_drop_paths(elements, onward)
    _add_nodes(elements, add_drop, draft)
    dead_ends = []
    for start in draft.nodes:
        for first in (uid for uid in onward[start] if uid not in add_drop):
            with draft.at(f"element {quoted(first)}"):
                end, km = _follow(first, elements, onward, draft)
                if end is not None:
                    draft.add_link(start, end, km)
                elif km is not None:
                    dead_ends.append(quoted(first))
    if dead_ends:
        draft.warn(f"dropped fibres that reach no other ROADM, starting at {some(dead_ends)}")


def _elements(document: dict[str, Any], draft: Draft) -> Elements:
    elements: Elements = {}
    for place, element in objects(document, "elements"):
        with draft.at(place):
            if "uid" not in element:
                raise InputError("the element has no uid")
            if (uid := str(element["uid"]).strip()) in elements and elements[uid] != element:
                raise InputError(f"two different elements have the uid {quoted(uid)}")
        elements[uid] = element
    return elements


def _connections(document: dict[str, Any], elements: Elements, draft: Draft) -> dict[str, dict[str, None]]:
    onward: dict[str, dict[str, None]] = {uid: {} for uid in elements}
    for place, connection in objects(document, "connections"):
        ends = [str(connection.get(end)).strip() for end in ("from_node", "to_node")]
        with draft.at(place):
            for uid in ends:
                if uid not in elements:
                    raise InputError(f"no element has the uid {quoted(uid)}{suggestion(uid[:300], elements)}")
        onward[ends[0]][ends[1]] = None
    return onward


def _kind(element: dict[str, Any]) -> str:
    return str(element.get("type")).strip().lower()


def _member(holder: dict[str, Any], key: str) -> dict[str, Any]:
    return holder[key] if isinstance(holder.get(key), dict) else {}


def _place(element: dict[str, Any]) -> dict[str, Any]:
    return _member(_member(element, "metadata"), "location")


def _add_drop_paths(elements: Elements, onward: dict[str, dict[str, None]]) -> set[str]:
    """The transceivers at a ROADM's site, with the amplifiers, splitters and patch cords between them."""
    beside = {uid: set(others) for uid, others in onward.items()}
    for uid, others in onward.items():
        for other in others:
            beside[other].add(uid)
    found: set[str] = set()
    for start in (uid for uid, it in elements.items() if _kind(it) == "transceiver" and uid not in found):
        site, roadms, leaves = [start], set(), False
        seen = {start}
        for uid in site:
            for other in beside[uid] - seen:
                seen.add(other)
                if _kind(elements[other]) == "roadm":
                    roadms.add(other)
                elif _leaves_site(elements[other]):
                    leaves = True
                else:
                    site.append(other)
        if len(roadms) == 1 and not leaves:
            found.update(site)
        elif roadms:  # Part of a line too, which must still be followed.
            found.add(start)
    return found


def _leaves_site(element: dict[str, Any]) -> bool:
    if "fiber" not in _kind(element):
        return False
    try:
        return (km := _span_km(_member(element, "params"))) is None or km > _PATCH_CORD_KM
    except InputError:
        return True  # Following it will give the place and the cause.


def _add_nodes(elements: Elements, add_drop: set[str], draft: Draft) -> None:
    """ROADMs, and transceivers that end a line with none. They take their cities' names if all differ."""
    places = {
        uid: _place(it)
        for uid, it in elements.items()
        if _kind(it) in ("roadm", "transceiver") and uid not in add_drop
    }
    cities = {str(place["city"]).strip() for place in places.values() if place.get("city")}
    for uid, place in places.items():
        x, y = place.get("longitude"), place.get("latitude")
        if x == y == 0:  # What GNPy's converter writes for an unknown place.
            x = y = None
        with draft.at(f"element {quoted(uid)}"):
            draft.add_node(uid, place["city"] if len(cities) == len(places) else None, x, y)


def _follow(
    uid: str, elements: Elements, onward: dict[str, dict[str, None]], draft: Draft
) -> tuple[str | None, float | None]:
    """The node where a chain ends, if any, and the sum of its spans, if they all give a length."""
    spans: list[float | None] = []
    seen = set()
    while uid not in draft.nodes and _kind(elements[uid]) != "transceiver":
        if uid in seen:
            raise InputError(f"the chain comes back to {quoted(uid)} without reaching a ROADM")
        seen.add(uid)
        params = _member(elements[uid], "params")
        if "fiber" in _kind(elements[uid]) or "length" in params:
            spans.append(_span_km(params))
        if len(onward[uid]) > 1:
            raise InputError(f"{quoted(uid)} leads to {len(onward[uid])} elements, which only a ROADM may")
        if not onward[uid]:
            break
        uid = next(iter(onward[uid]))
    km = round(sum(filter(None, spans)), 9) if spans and None not in spans else None
    return uid if uid in draft.nodes else None, km


def _span_km(params: dict[str, Any]) -> float | None:
    length, unit = (
        to_number(params.get("length"), "length"),
        str(params.get("length_units", "km")).strip().lower(),
    )
    if unit not in KILOMETRES:
        raise InputError(f"the length has the unknown unit {quoted(unit)}")
    if length is not None and length < 0:
        raise InputError(f"a span has the negative length {length:g}")
    return None if length is None else scaled(length, KILOMETRES[unit])
