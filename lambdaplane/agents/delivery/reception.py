"""The way in for RSVP: decoding, screening and the delivery objects, before anything acts on a message."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lambdaplane.agents.delivery.neighbours import Neighbours
from lambdaplane.agents.delivery.reliable import CAUSE_MASK, CAUSES, Delivery
from lambdaplane.agents.delivery.screening import belongs
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.rsvp import codec
from lambdaplane.wire.rsvp.messages import Ack, Bundle, MessageId, Packet

#: Takes the sender, the message, and the packet that it came in.
Handler = Callable[[int, Any, Packet], None]


@dataclass(eq=False)
class Reception:
    """Passes on each message of this network and of its sender's present epoch, and acknowledges it."""

    _node: int
    _topology: Topology
    _scenario: Scenario
    _scheduler: Scheduler
    _delivery: Delivery
    _neighbours: Neighbours
    _handlers: dict[type, Handler]
    #: Called with a neighbour, and the identifiers that it did not recognise.
    _on_nacks: Callable[[int, tuple[MessageId, ...]], None]

    def receive_bytes(self, sender: int, payload: bytes) -> None:
        """Take in an RSVP datagram. One that is malformed or foreign is counted and dropped."""
        try:
            datagram = codec.decode(payload, self._scenario.signalling.enterprise, self._delivery.space)
        except DecodeError:
            self._scheduler.port.observe(Counted("malformed"))
            return
        network = self._scenario.network
        for packet in datagram.packets if isinstance(datagram, Bundle) else (datagram,):
            if sender != self._node and belongs(packet, sender, self._node, self._topology, network):
                self.receive(sender, packet)
            else:
                self._scheduler.port.observe(Counted("foreign"))

    def receive(self, sender: int, packet: Packet) -> None:
        """Take in an RSVP message of this network."""
        if packet.acks:
            self._delivery.take_acks(packet.acks)
        if packet.nacks:
            self._on_nacks(sender, packet.nacks)
        if packet.id:
            epoch, neighbours = packet.epoch, self._neighbours
            if epoch != neighbours.epochs.get(sender) and not neighbours.check_epoch(sender, epoch):
                return
            if packet.ack_desired:
                self._delivery.acknowledge(sender, packet)
                self._scheduler.cause = CAUSES[packet.id & CAUSE_MASK]
            else:
                self._scheduler.cause = Cause.REFRESH
        if type(message := packet.message) is not Ack:
            self._handlers[type(message)](sender, message, packet)
