"""Which events and datagrams a watcher has asked for."""

from collections.abc import Collection

from lambdaplane.files.names import NodeNames, tidy
from lambdaplane.network.topology import Topology
from lambdaplane.protocols import observations
from lambdaplane.protocols.addresses import CONTROLLER, EVERYONE, node_address
from lambdaplane.protocols.observations import Cause, Sent
from lambdaplane.results import events
from lambdaplane.results.events import Event, Happening
from lambdaplane.wire.ip import CONTROLLER_NODE


class Filter:
    """An event must match each kind of filter that is given, and any one value of that kind."""

    def __init__(
        self,
        topology: Topology,
        protocols: Collection[str],
        nodes: Collection[str],
        lightpaths: Collection[str],
        *,
        periodic: bool,
    ) -> None:
        """The protocol "events" stands for all that is no message, and the node "controller" for that."""
        self._topology, self._periodic = topology, periodic
        self._protocols, self._lightpaths = set(protocols), set(map(tidy, lightpaths))
        self._numbers = {node_address(name): n for name, n in topology.index.items()}
        self._numbers[CONTROLLER] = CONTROLLER_NODE
        find = NodeNames([*topology.names, CONTROLLER]).find
        self._nodes = {topology.index.get(find(name), CONTROLLER_NODE) for name in nodes}

    def passes(self, event: Event) -> bool:
        """Whether an event is wanted."""
        what = event.what
        if isinstance(what, Sent) and not self._periodic and _is_periodic(what, event):
            return False
        if self._protocols and (what.protocol if isinstance(what, Sent) else "events") not in self._protocols:
            return False
        if self._lightpaths and self._lightpaths.isdisjoint({*event.lightpaths, *_lightpaths_in(what)}):
            return False
        return not self._nodes or not self._nodes.isdisjoint(self._nodes_in(what))

    def passes_datagram(self, protocol: str, sender: int, receiver: int) -> bool:
        """Whether a datagram is wanted. Its bytes do not say whether it is periodic."""
        return (not self._protocols or protocol in self._protocols) and (
            not self._nodes or not self._nodes.isdisjoint((sender, receiver))
        )

    def _nodes_in(self, what: Happening) -> Collection[int | None]:
        index = self._topology.index
        match what:
            case Sent(receiver=receiver) if receiver == EVERYONE:
                return index.values()
            case Sent():
                return self._numbers.get(what.sender), self._numbers.get(what.receiver)
            case observations.Connected(made) | observations.Disconnected(made):
                return (made.node,)
            case observations.Tried():
                return what.route[0], what.node
            case observations.Changed(_, demand):
                return (index.get(demand.source),)
            case events.Offered(arrival):
                return (index.get(arrival.demand.source),)
            case observations.LinkChanged(number):
                link = self._topology.links[number]
                return index[link.a], index[link.b]
            case observations.Struck(event):
                return [index.get(name or "") for name in (event.node, *(event.link or ()))]
            case observations.Dropped(node):
                return (node,)
            case events.Planned() | observations.PlanEnded():
                return (CONTROLLER_NODE,)
        return ()


def _is_periodic(sent: Sent, event: Event) -> bool:
    return sent.cause in (Cause.REFRESH, Cause.HELLO) or all(it.kind == "timer" for it in event.origins)


def _lightpaths_in(what: Happening) -> Collection[str]:
    match what:
        case observations.Connected(made) | observations.Disconnected(made):
            return (made.lightpath,)
        case observations.Changed():
            return (what.lightpath.id,)
        case observations.Tried() | observations.Switched():
            return (what.lightpath,)
        case events.Planned():
            return [step.lightpath for step in what.steps]
    return ()
