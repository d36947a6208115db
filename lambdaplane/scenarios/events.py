"""Checks a scenario's events: first their keys, then against the topology. And the controller's place."""

from collections.abc import Sequence

from msgspec.structs import replace

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.names import NodeNames, quoted, some
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.keys import SettingError
from lambdaplane.scenarios.schema import Action, Controller, Event

#: The keys, one of which says where each action happens. The other actions take none.
_PLACES: dict[Action, tuple[str, ...]] = {
    "cut": ("link", "group"),
    "repair": ("link", "group"),
    "fail-node": ("node",),
    "repair-node": ("node",),
    "crash": ("node",),
    "restart": ("node",),
    "drain": ("link", "group", "node"),
    "undrain": ("link", "group", "node"),
    "partition": ("nodes",),
}


def check_event_keys(events: Sequence[Event]) -> None:
    """Refuse an event that lacks the key its action needs, or has one that it would ignore."""
    for at, event in enumerate(events):
        places = _PLACES.get(event.action, ())
        given = [key for key in ("link", "group", "node", "nodes") if getattr(event, key) not in (None, ())]
        used = [key for key in given if key in places]
        if places and len(used) != 1:
            keys = " or ".join(map(repr, places)) + (", and not both", ", and only one")[
                len(places) > 2
            ] * bool(used)
            raise SettingError(f"{_label(at, event)} needs the key {keys}", ("events", at))
        if extra := [key for key in given if key not in places]:
            raise SettingError(f"{_label(at, event)} takes no key {extra[0]!r}", ("events", at, extra[0]))


def resolved_events(events: Sequence[Event], topology: Topology) -> tuple[Event, ...]:
    """The events with their nodes spelt as the topology spells them. All that they name must exist."""
    check_event_keys(events)
    names, resolved = NodeNames(topology.names), []
    for at, event in enumerate(events):
        try:
            resolved.append(resolved_event(event, names, topology))
        except InputError as error:
            raise InputError(f"{_label(at, event)}: {error}") from None
    return tuple(resolved)


def resolved_controller(controller: Controller, topology: Topology) -> Controller:
    """The controller's settings, with its node spelt as the topology spells it."""
    if controller.node is None:
        return controller
    try:
        return replace(controller, node=NodeNames(topology.names).find(controller.node))
    except InputError as error:
        raise InputError(f"controller.node: {error}") from None


def resolved_event(event: Event, names: NodeNames, topology: Topology) -> Event:
    """One such event."""
    groups = [group.name for group in topology.groups]
    if event.group is not None and event.group not in groups:
        known = f"; it has {some([*map(quoted, groups)], 8) or 'none'}"
        raise InputError(
            f"the topology has no group {quoted(event.group)}{suggestion(event.group[:80], groups) or known}"
        )
    link = None if event.link is None else _link(event.link, names, topology)
    node = None if event.node is None else names.find(event.node)
    return replace(event, link=link, node=node, nodes=tuple(map(names.find, event.nodes)))


def _link(ends: tuple[str, str], names: NodeNames, topology: Topology) -> tuple[str, str]:
    a, b = map(names.find, ends)
    if topology.link_between(a, b) is None:
        neighbours = [quoted(topology.names[other]) for other in topology.neighbours[topology.index[a]]]
        raise InputError(f"no link joins {a!r} to {b!r}; its neighbours are {some(neighbours, 8) or 'none'}")
    return a, b


def _label(at: int, event: Event) -> str:
    return f"events[{at + 1}] ({event.action} at {event.time:g} s)"
