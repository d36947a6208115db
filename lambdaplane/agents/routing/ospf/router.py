"""One OSPF router: it wires the parts, and hands each packet to the one that deals with it."""

from collections.abc import Iterable
from random import Random

from lambdaplane.agents.routing.ospf.database import Database
from lambdaplane.agents.routing.ospf.flooding import Flooding
from lambdaplane.agents.routing.ospf.host import Intervals, NodePort, RouterPort
from lambdaplane.agents.routing.ospf.links import Links, Listener
from lambdaplane.agents.routing.ospf.neighbour import Neighbour, NeighbourState
from lambdaplane.agents.routing.ospf.origination import Origination
from lambdaplane.protocols.timer import Timer
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.ospf.codec import decode
from lambdaplane.wire.ospf.messages import (
    Ack,
    Adjacencies,
    Description,
    Hello,
    LsaHeader,
    LsaKey,
    Packet,
    Request,
    RouterAddress,
    TeLink,
    Update,
)

# Looking up an enum's member is slow.
_INIT, _EXCHANGE, _FULL = NeighbourState.INIT, NeighbourState.EXCHANGE, NeighbourState.FULL


class OspfRouter:
    """Floods the links that it is given, and tells `listener` of everyone else's.

    A router that starts originates nothing until its adjacencies are Full, or for one RxmtInterval if some
    are not. Its first instances then say all there is to say, and follow on from any that survived a restart,
    where earlier ones would at once be out of date and hold their successors back for MinLSInterval.
    """

    def __init__(
        self,
        node: int,
        neighbours: Iterable[int],
        port: NodePort,
        intervals: Intervals,
        random: Random,
        listener: Listener,
    ) -> None:
        self._node = node
        self.host = host = RouterPort(port)
        self._intervals = intervals
        self._database: Database = {}
        self._neighbours = {
            other: Neighbour(node, other, host, intervals, self._database, random, self._on_state)
            for other in neighbours
        }
        self._flooding = Flooding(
            host, intervals, self._database, self._neighbours.values(), self._on_install, self._end_turn
        )
        self._origination = Origination(
            node, host, intervals, self._database, self._flooding.install, self._end_turn
        )
        self._links = Links(node, self._database, listener)
        self._starting = True
        self._start_timer = Timer(host, self._stop_waiting)
        self._review_timer = Timer(host, self._end_turn)

    def start(self) -> None:
        """Begin to look for the neighbours."""
        self._origination.advertise(RouterAddress(self._node))
        self._start_timer.set(self.host.now + self._intervals.retransmit)
        for neighbour in self._neighbours.values():
            neighbour.start()
        self._on_state()

    def adjacency(self, neighbour: int) -> NeighbourState:
        """How far the adjacency with a neighbour has come."""
        return self._neighbours[neighbour].state

    def advertise(self, links: Iterable[TeLink]) -> None:
        """Have these states of the node's own links flooded, as soon as MinLSInterval allows."""
        for link in links:
            self._origination.advertise(link)
        self._end_turn()

    @property
    def busy(self) -> bool:
        """Whether anything but Hellos and refresh is to come. With no router busy, flooding is over."""
        return self.active or self.held_until is not None

    @property
    def held_until(self) -> float | None:
        """When the first of the LSAs that wait for MinLSInterval may go, if any waits."""
        return min(self._origination.waiting.values(), default=None)

    @property
    def active(self) -> bool:
        """Whether it is busy with more than a wait for MinLSInterval to pass."""
        if self._starting or self._review_timer.running:
            return True
        return any(
            neighbour.outbox.busy or _INIT < neighbour.state < _FULL
            for neighbour in self._neighbours.values()
        )

    @property
    def states(self) -> dict[int, NeighbourState]:
        """How far the adjacency with each neighbour has come."""
        return {node: neighbour.state for node, neighbour in self._neighbours.items()}

    def headers(self) -> list[LsaHeader]:
        """The instances in the database, but for those that only wait to be deleted, in order of key."""
        entries = sorted(self._database.items())
        return [entry.header(self.host.now) for _, entry in entries if not entry.flushed]

    def receive_bytes(self, sender: int, payload: bytes) -> None:
        """Take in a datagram. One that is malformed is counted and dropped."""
        try:
            packet = decode(payload)
        except DecodeError:
            self.host.count("malformed")
        else:
            self.receive(sender, packet)

    def receive(self, sender: int, packet: Packet) -> None:
        """Take in a packet. One that is not a neighbour's own is counted and dropped."""
        neighbour = self._neighbours.get(sender)
        if neighbour is None or packet.router != sender:
            self.host.count("foreign")
            return
        match message := packet.message:
            case Hello():
                neighbour.on_hello(message)
                return
            case Description():
                neighbour.on_description(message)
            case _ if neighbour.state < _EXCHANGE:
                return
            case Request():
                neighbour.on_request(message)
            case Update():
                if message.rejected:
                    self.host.count("malformed")
                self._flooding.on_update(neighbour, message)
            case Ack():
                neighbour.outbox.on_ack(message)
        self._end_turn()

    def _on_state(self) -> None:
        full = tuple([node for node, state in self.states.items() if state is _FULL])
        self._origination.advertise(Adjacencies(full))
        self._starting &= len(full) < len(self._neighbours)
        self._review_timer.set(self.host.now)

    def _on_install(self, key: LsaKey) -> None:
        self._links.on_install(key)
        if key.router == self._node:
            self._origination.on_install(key)

    def _stop_waiting(self) -> None:
        self._starting = False
        self._end_turn()

    def _end_turn(self) -> None:
        """Act on all that a turn has changed, so that what it sends to one neighbour can share packets."""
        neighbours = self._neighbours.values()
        for neighbour in neighbours:
            if _EXCHANGE <= neighbour.state < _FULL:
                neighbour.keep_loading()
        self._review_timer.stop()
        if not self._starting:
            self._origination.review()
        for neighbour in neighbours:
            if neighbour.outbox.gathering:
                neighbour.outbox.flush()
        self._flooding.delete_flushed()
        self._links.report()
