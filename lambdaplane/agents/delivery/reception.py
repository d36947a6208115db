"""The way in for RSVP: decoding, screening and the delivery objects, before anything acts on a message."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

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


class MessageListener(Protocol):
    """Acts on the messages that have passed."""

    handlers: dict[type, Handler]

    def on_nacks(self, sender: int, nacks: tuple[MessageId, ...]) -> None:
        """A neighbour did not recognise these identifiers."""


class Reception:
    """Passes on each message of this network and of its sender's present epoch, and acknowledges it."""

    listener: MessageListener

    def __init__(
        self,
        node: int,
        topology: Topology,
        scheduler: Scheduler,
        delivery: Delivery,
        neighbours: Neighbours,
        scenario: Scenario,
    ) -> None:
        self._node = node
        self._belongs = partial(belongs, topology=topology, network=scenario.network)
        self._enterprise = scenario.signalling.enterprise
        self._scheduler = scheduler
        self._delivery = delivery
        self._neighbours = neighbours

    def receive_bytes(self, sender: int, payload: bytes) -> None:
        """Take in an RSVP datagram. One that is malformed or foreign is counted and dropped."""
        try:
            datagram = codec.decode(payload, self._enterprise)
        except DecodeError:
            self._scheduler.port.observe(Counted("malformed"))
            return
        for packet in datagram.packets if isinstance(datagram, Bundle) else (datagram,):
            if sender != self._node and self._belongs(packet, sender, self._node):
                self.receive(sender, packet)
            else:
                self._scheduler.port.observe(Counted("foreign"))

    def receive(self, sender: int, packet: Packet) -> None:
        """Take in an RSVP message of this network."""
        if packet.acks:
            self._delivery.take_acks(packet.acks)
        if packet.nacks:
            self.listener.on_nacks(sender, packet.nacks)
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
            self.listener.handlers[type(message)](sender, message, packet)
