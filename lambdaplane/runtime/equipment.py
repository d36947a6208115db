"""Failures and repairs, as the commands that bring them about at each node's equipment."""

from lambdaplane.agents.books.switch import Switch
from lambdaplane.files.names import quoted, some
from lambdaplane.network.state import Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.messages import Hindrance, LightpathReport, SetLink, SetPower
from lambdaplane.scenarios.schema import Event

#: The events that strike the equipment, and whether each is a repair.
REPAIRS = {"cut": False, "repair": True, "fail-node": False, "repair-node": True}
#: The events that close a site to new legs, and that open it again.
DRAINS = {"drain": True, "undrain": False}
Command = tuple[str, SetLink | SetPower]


def commands_for(event: Event, topology: Topology) -> list[Command]:
    """What to tell which node, for one of those events whose names are the topology's."""
    up = REPAIRS[event.action]
    if event.node is not None:
        neighbours = (topology.names[other] for other in topology.neighbours[topology.index[event.node]])
        return [(event.node, SetPower(up)), *((name, SetLink(event.node, up, "node")) for name in neighbours)]
    if event.link:
        a, b = event.link
        return [(a, SetLink(b, up)), (b, SetLink(a, up))]
    assert event.group is not None
    return [
        (end, SetLink(other, up, "group", event.group))
        for link in topology.links
        if event.group in link.risks
        for end, other in ((link.a, link.b), (link.b, link.a))
    ]


def dark_lightpaths(switch: Switch) -> tuple[LightpathReport, ...]:
    """The lightpaths that start at a failed node. They have no version, since none can be moved."""
    return tuple(
        LightpathReport(Lightpath.serving(port.demand, *port.legs), port.order, 0, port.moves, "dark")
        for port in switch.ports.values()
    )


def place_of(event: Event) -> str:
    """What such an event strikes, in words."""
    if event.link:
        return "the link between {} and {}".format(*event.link)
    return f"the group {event.group}" if event.node is None else f"the node {event.node}"


def outcome_of(event: Event) -> str:
    """What has come of it."""
    state = "is repaired" if REPAIRS[event.action] else "is cut" if event.node is None else "has failed"
    return f"{place_of(event)} {state}"


def unfinished_drain(event: Event, stuck: tuple[Hindrance, ...] | None) -> str:
    """A warning that a drain has left these lightpaths or, with None, that the controller made no plan."""
    drain = f"the drain of {place_of(event)} at {event.time:g} s"
    if stuck is None:
        return f"{drain} may have moved nothing, as the controller or the agents did not answer"
    return f"{drain} left {some([f'{quoted(it.lightpath)} ({it.reason})' for it in stuck], 8)}"
