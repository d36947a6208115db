"""Telling a well-formed RSVP message of this network from a foreign one."""

from itertools import pairwise

from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.schema import Network
from lambdaplane.wire.rsvp.messages import (
    ONE_PLUS_ONE,
    Ack,
    Hello,
    Notify,
    Packet,
    Path,
    PathErr,
    RecoveryPath,
    Role,
    Srefresh,
)


def belongs(packet: Packet, sender: int, receiver: int, topology: Topology, network: Network) -> bool:
    """Whether a node of this network could have sent the packet. The agents rely on all that this checks."""
    message, nodes = packet.message, range(len(topology.nodes))
    if isinstance(message, Ack):
        return True
    if isinstance(message, Notify):
        ends = {key.egress if message.to_egress else key.ingress for key in message.keys}
        on_link = message.toward is None or message.toward in topology.neighbours[sender]
        return packet.id > 0 and message.node == sender and ends == {receiver} and on_link
    if sender not in topology.neighbours[receiver]:
        return False
    if isinstance(message, Hello | Srefresh):
        return True
    if packet.id == 0:
        return False
    if isinstance(message, RecoveryPath):
        return _fits(message.path, (receiver, sender), topology, network)
    if isinstance(message, Path):
        return _fits(message, (sender, receiver), topology, network)
    return not isinstance(message, PathErr) or message.node in nodes


def _fits(path: Path, hop: tuple[int, int], topology: Topology, network: Network) -> bool:
    if path.bidirectional != network.bidirectional or bool(path.slot_width) != (network.grid == "flexible"):
        return False
    if path.route[path.hop - 1 : path.hop + 1] != hop:
        return False
    if (path.role in (Role.STANDBY, Role.ACTIVE)) != bool(path.working):
        return False
    if path.role in ONE_PLUS_ONE[not path.bidirectional]:
        return False
    return _is_route(path.route, topology) and (not path.working or _is_route(path.working, topology))


def _is_route(route: tuple[int, ...], topology: Topology) -> bool:
    if len(set(route)) < len(route) or route[0] >= len(topology.nodes):
        return False
    return all(b in topology.neighbours[a] for a, b in pairwise(route))
