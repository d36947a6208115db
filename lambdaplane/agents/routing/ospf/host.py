"""All that OSPF needs of the node that it runs on."""

from collections.abc import Callable
from enum import IntEnum, auto
from operator import attrgetter
from typing import NamedTuple, Protocol, TypeVar, cast

from lambdaplane.protocols.origins import START, Origins, Turn
from lambdaplane.wire.ospf.messages import Message

T = TypeVar("T")


class Purpose(IntEnum):
    """Why a packet is sent. An Ack has the purpose of what it acknowledges."""

    HELLO = auto()
    SYNCHRONISATION = auto()  # An adjacency came or went, or a router started.
    CHANGE = auto()  # A link's state changed.
    REFRESH = auto()
    RETRANSMISSION = auto()


class Intervals(NamedTuple):
    """The protocol's timers, in seconds (Appendices B and C.3)."""

    hello: int = 10
    retransmit: float = 5.0
    min_interval: float = 5.0  # MinLSInterval.
    min_arrival: float = 1.0  # MinLSArrival.
    ack_delay: float = 0.01

    @property
    def dead(self) -> int:
        """RouterDeadInterval."""
        return 4 * self.hello


class NodePort(Protocol):
    """Time, timers, packets going out, and counters."""

    @property
    def now(self) -> float:
        """The time of the present turn."""

    def schedule(self, time: float, action: Callable[[T], None], argument: T) -> None:
        """Have `action(argument)` called at `time`."""

    def send(self, neighbour: int, message: Message, purpose: Purpose) -> None:
        """Send a packet over the control channel to a neighbour."""

    def count(self, what: str) -> None:
        """Note that something happened, such as "malformed"."""


class RouterPort:
    """A node's port, with the origins of its turns once it is given a `turn` that knows them."""

    def __init__(self, port: NodePort) -> None:
        self.schedule, self.send, self.count = port.schedule, port.send, port.count
        self.turn: Turn | None = None
        self._port = port

    #: The time of the present turn. It is read for each LSA, and so without a call in Python.
    now = cast("float", property(attrgetter("_port.now")))

    @property
    def origins(self) -> Origins:
        """Those of whatever is sent or scheduled now."""
        return self.turn.origins if self.turn else START

    def serve(self, origins: Origins) -> None:
        """Give the rest of the turn to other origins."""
        if self.turn:
            self.turn.serve(origins)
