"""Updates and Acks on their way to one neighbour: packing, delaying and retransmission (§13.5 to §13.7)."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Generic, TypeVar

from lambdaplane.agents.routing.ospf.database import Database, LsaInstance
from lambdaplane.agents.routing.ospf.host import Intervals, Purpose, RouterPort
from lambdaplane.protocols.origins import NOTHING, Origins, joined, on_behalf
from lambdaplane.protocols.timer import Timer
from lambdaplane.wire.ospf.messages import Ack, Lsa, LsaHeader, LsaKey, compare
from lambdaplane.wire.ospf.sizes import HEADERS_PER_ACK, updates

T = TypeVar("T")


@dataclass(slots=True)
class _Batch(Generic[T]):
    """What will share packets, and the origins that those will serve."""

    items: list[T] = field(default_factory=list)
    origins: Origins = NOTHING

    def add(self, item: T, origins: Origins) -> None:
        self.items.append(item)
        self.origins = joined(self.origins, origins) if self.origins else origins


class Outbox:
    """Gathers what a turn has for a neighbour, and repeats LSAs until they are acknowledged.

    A packet holds LSAs or acknowledgements of one purpose, so that each byte is counted for its own.
    """

    def __init__(self, neighbour: int, host: RouterPort, intervals: Intervals, database: Database) -> None:
        #: The retransmission list: when each LSA is to go again, soonest first. It means the database's copy.
        self.unacknowledged: dict[LsaKey, float] = {}
        #: Whether `flush` may have anything to send.
        self.gathering = False
        self._neighbour = neighbour
        self._host = host
        self._intervals = intervals
        self._database = database
        self._lsas: defaultdict[Purpose, _Batch[Lsa]] = defaultdict(_Batch)
        self._acks: defaultdict[Purpose, _Batch[LsaHeader]] = defaultdict(_Batch)
        self._acks_are_urgent = False
        self._retransmission = Timer(host, self._retransmit)
        self._ack_delay = Timer(host, self._send_acks)

    @property
    def busy(self) -> bool:
        """Whether an acknowledgement is awaited or owed."""
        return bool(self.unacknowledged or self._acks)

    def send(self, entry: LsaInstance, purpose: Purpose) -> None:
        """Send an LSA once, at the next `flush`."""
        self._lsas[purpose].add(entry.outgoing(self._host.now), self._host.origins)
        self.gathering = True

    def send_reliably(self, entry: LsaInstance, purpose: Purpose) -> None:
        """Send an LSA at the next `flush`, and again until it is acknowledged."""
        self.send(entry, purpose)
        due = self.unacknowledged[entry.lsa.header.key] = self._host.now + self._intervals.retransmit
        self._retransmission.set_by(due)

    def acknowledge(self, header: LsaHeader, purpose: Purpose, *, at_once: bool) -> None:
        """Acknowledge an LSA at the next `flush`, or else after waiting for others to join it."""
        self._acks[purpose].add(header, self._host.origins)
        if at_once:
            self.gathering = self._acks_are_urgent = True
        else:
            self._ack_delay.set_by(self._host.now + self._intervals.ack_delay)

    def on_ack(self, ack: Ack) -> None:
        """Take what the neighbour has acknowledged off the list, if it is the instance listed."""
        for header in ack.headers:
            key = header.key
            if key in self.unacknowledged and not compare(header, self._database[key].header(self._host.now)):
                del self.unacknowledged[key]

    def flush(self) -> None:
        """Send what has been gathered."""
        self.gathering = False
        if self._lsas:
            for purpose, lsas in self._lsas.items():
                for update in updates(lsas.items):
                    on_behalf(self._host, lsas.origins, self._host.send, self._neighbour, update, purpose)
            self._lsas.clear()
        if self._acks_are_urgent:
            self._send_acks()

    def clear(self) -> None:
        """Forget everything, as the adjacency has ended."""
        self.unacknowledged.clear()
        self._lsas.clear()
        self._acks.clear()

    def _send_acks(self) -> None:
        for purpose, headers in self._acks.items():
            for start in range(0, len(headers.items), HEADERS_PER_ACK):
                ack = Ack(tuple(headers.items[start : start + HEADERS_PER_ACK]))
                on_behalf(self._host, headers.origins, self._host.send, self._neighbour, ack, purpose)
        self._acks.clear()
        self._acks_are_urgent = False
        self._ack_delay.stop()

    def _retransmit(self) -> None:
        listed, now = self.unacknowledged, self._host.now
        for key in list(takewhile(lambda key: listed[key] <= now, listed)):
            del listed[key]
            self._host.serve(self._database[key].origins)
            self.send_reliably(self._database[key], Purpose.RETRANSMISSION)
        self.flush()
        if listed:
            self._retransmission.set(next(iter(listed.values())))
