"""Checks a scenario's events: first their keys, then against the topology."""

from collections.abc import Sequence

from msgspec.structs import replace

from lambdaplane.errors import InputError
from lambdaplane.files.names import NodeNames, quoted, some
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.keys import SettingError
from lambdaplane.scenarios.schema import Action, Event

#: The key that says where each action happens. The other actions take none.
_PLACE: dict[Action, str] = {
    "cut": "link",
    "repair": "link",
    "crash": "node",
    "restart": "node",
    "partition": "nodes",
}


def check_event_keys(events: Sequence[Event]) -> None:
    """Refuse an event that lacks the key its action needs, or has one that it would ignore."""
    for at, event in enumerate(events):
        needed = _PLACE.get(event.action)
        given = [key for key in ("link", "node", "nodes") if getattr(event, key) not in (None, ())]
        if needed and needed not in given:
            raise SettingError(f"{_label(at, event)} needs the key {needed!r}", ("events", at))
        if extra := [key for key in given if key != needed]:
            raise SettingError(f"{_label(at, event)} takes no key {extra[0]!r}", ("events", at, extra[0]))


def resolved_events(events: Sequence[Event], topology: Topology) -> tuple[Event, ...]:
    """The events with their nodes spelt as the topology spells them. All nodes and links must exist."""
    check_event_keys(events)
    names, resolved = NodeNames(topology.names), []
    for at, event in enumerate(events):
        try:
            link = None if event.link is None else named_link(event.link, names, topology)
            node = None if event.node is None else names.find(event.node)
            resolved.append(replace(event, link=link, node=node, nodes=tuple(map(names.find, event.nodes))))
        except InputError as error:
            raise InputError(f"{_label(at, event)}: {error}") from None
    return tuple(resolved)


def named_link(ends: tuple[str, str], names: NodeNames, topology: Topology) -> tuple[str, str]:
    """The ends of a link that exists, spelt as the topology spells them."""
    a, b = map(names.find, ends)
    if topology.link_between(a, b) is None:
        neighbours = [quoted(topology.names[other]) for other in topology.neighbours[topology.index[a]]]
        raise InputError(f"no link joins {a!r} to {b!r}; its neighbours are {some(neighbours, 8) or 'none'}")
    return a, b


def _label(at: int, event: Event) -> str:
    return f"events[{at + 1}] ({event.action} at {event.time:g} s)"
