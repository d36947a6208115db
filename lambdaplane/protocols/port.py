"""The only way out of an agent or the controller.

They do no I/O and read no clock. A runtime sets `now`, hands in one message or timer, and carries out
whatever came through the port. That is why the same objects run over MQTT and in simulated time.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from lambdaplane.protocols.messages import Envelope
from lambdaplane.protocols.observations import Cause, Observation
from lambdaplane.protocols.origins import Origins, Turn
from lambdaplane.wire.ip import ProtocolName
from lambdaplane.wire.ospf import messages as ospf
from lambdaplane.wire.rsvp.messages import Bundle, Packet

T = TypeVar("T")
#: The type, cause and size of a message inside a datagram.
Carried = tuple[str, Cause, int]
#: The ways into an agent or the controller: for each protocol, what to call with a sender and its datagram.
Receivers = dict[ProtocolName, Callable[[int, bytes], None]]


class Port(Turn, Protocol):
    """Messages, timers and observations, going out."""

    now: float

    def signal(self, receiver: int, packet: Packet, cause: Cause, delay: float = 0.0) -> None:
        """Send an RSVP message to a node, `delay` seconds later than usual."""

    def signal_bundle(
        self, receiver: int, bundle: Bundle, causes: Sequence[Cause], origins: Sequence[Origins]
    ) -> None:
        """Send several RSVP messages as one, each with its own cause and origins."""

    def flood(self, neighbour: int, packet: ospf.Packet, cause: Cause) -> None:
        """Send an OSPF packet."""

    def stream(self, receiver: int, segment: bytes, cause: Cause, messages: Sequence[Carried] = ()) -> None:
        """Send a TCP segment between a node and CONTROLLER_NODE, and count the PCEP messages that it ends."""

    def post(self, address: str, envelope: Envelope, cause: Cause) -> None:
        """Send a management message."""

    def schedule(self, time: float, action: Callable[[T], None], argument: T) -> None:
        """Have `action(argument)` called at `time`. Timers cannot be cancelled: a stale one does nothing."""

    def work(self, seconds: float, action: Callable[[T], None], argument: T) -> None:
        """Spend processor time on the message in hand, and then have `action(argument)` called."""

    def observe(self, observation: Observation) -> None:
        """Put something on record."""

    def begin_plan(self) -> None:
        """Give the rest of the turn to a new plan, or to the one that the turn has asked for."""
