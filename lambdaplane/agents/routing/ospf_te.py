"""Link state as OSPF-TE floods it: from the books into LSAs, and from LSAs into the database."""

from collections.abc import Iterator
from operator import attrgetter
from random import Random

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.routing.advertiser import Advertiser
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.routing.ospf.host import Intervals, Purpose
from lambdaplane.agents.routing.ospf.router import OspfRouter
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.network.blocks import block
from lambdaplane.network.ranges import slots_lacking
from lambdaplane.protocols.messages import Advert
from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.protocols.port import Port
from lambdaplane.scenarios.labels import label_space
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ospf.messages import UNUSABLE, Availability, Message, Packet, TeLink

_CAUSES = {
    Purpose.HELLO: Cause.HELLO,
    Purpose.SYNCHRONISATION: Cause.SYNCHRONISATION,
    Purpose.CHANGE: Cause.LINK_STATE,
    Purpose.REFRESH: Cause.REFRESH,
    Purpose.RETRANSMISSION: Cause.RETRANSMISSION,
}


class _RouterPort:
    """As much of the port as the router needs."""

    def __init__(self, node: int, port: Port) -> None:
        self.schedule = port.schedule
        self._node = node
        self._port = port

    now = property(attrgetter("_port.now"))  # Read for each LSA, and so without a call in Python.

    def send(self, neighbour: int, message: Message, purpose: Purpose) -> None:
        self._port.flood(neighbour, Packet(self._node, message), _CAUSES[purpose])

    def count(self, what: str) -> None:
        self._port.observe(Counted(what))


class OspfTe(Advertiser):
    """Gives each outgoing fibre one LSA.

    A cut leaves the adjacency up, since the control channel is out of band. The fibre's LSA stays too, with
    the metric that forbids its use: a flush would tell nothing to a router that restarts or was cut off.
    """

    def __init__(
        self,
        books: Books,
        database: LinkStateDatabase,
        scheduler: Scheduler,
        scenario: Scenario,
        random: Random,
    ) -> None:
        settings = scenario.link_state
        super().__init__(books, database, scheduler, settings, random)
        intervals = Intervals(
            settings.hello,
            settings.retransmit,
            settings.min_interval,
            settings.min_arrival,
            settings.ack_delay,
        )
        self._flexible = books.grid.flexible
        self._space = label_space(scenario.network)
        self._first_slots = scenario.network.slots_per_fibre
        self._groups = {group.name: number for number, group in enumerate(books.topology.groups, 1)}
        host = _RouterPort(books.node, scheduler.port)
        self.router = OspfRouter(books.node, books.outgoing, host, intervals, random, self._on_link)

    def start(self, *, restarted: bool) -> None:
        """Look for the neighbours, whose databases hold all that a restart has missed."""
        super().start(restarted=restarted)
        self._advertise(list(self._books.outgoing))
        self.router.start()

    def on_advert(self, advert: Advert) -> None:
        """Count a broadcast as foreign: under OSPF, only a node of another scenario sends one."""
        self._port.observe(Counted("foreign"))

    def _advertise(self, neighbours: list[int]) -> None:
        self.router.advertise(map(self._link, neighbours))

    def _link(self, neighbour: int) -> TeLink:
        books = self._books
        described = self._settings.mode != "off" or neighbour in books.switch.lit
        spectrum = tuple(self._spectrum(neighbour)) if described else ()
        link = books.topology.links[books.links[neighbour]]
        metric = UNUSABLE if neighbour in books.switch.dark else max(1, round(link.km))
        return TeLink(neighbour, metric, spectrum, tuple([self._groups[name] for name in link.risks]))

    def _spectrum(self, neighbour: int) -> Iterator[Availability]:
        """The state of each range that the link has."""
        books, (lit, reserved) = self._books, self._sample(neighbour)
        total, link = books.switch.wavelengths, books.link_to(neighbour)
        lacking = slots_lacking(books.grid.ranges, link.lanes, link.bands)
        available = ~(lit | reserved | books.outgoing[neighbour].closed) & block(0, total)
        for it in self._space.ranges(self._flexible):
            if not it.part(lacking):
                states = it.part(available), it.part(reserved & ~lit)
                yield Availability(min(it.slots, total), *states, self._flexible, it.offset, it.lane)

    def _on_link(self, node: int, neighbour: int, link: TeLink | None) -> None:
        links = self._books.topology.neighbours
        if not 0 <= node < len(links) or neighbour not in links[node]:
            self._port.observe(Counted("foreign"))
            return
        described = available = shared = 0
        for it in link.spectrum if link else ():
            place = it.offset, it.lane, self._flexible
            described |= self._space.slots(block(0, it.count), *place)
            available |= self._space.slots(it.available, *place)
            shared |= it.shared and self._space.slots(it.shared, *place)
        self._database.put_closed(node, neighbour, ~described)
        if link and link.spectrum and self._settings.mode != "off":
            # A bitmap may leave busy spectrum out. It may also be older than the band's last extension.
            known = block(0, max(described.bit_length(), self._first_slots))
            self._database.put_fibre(node, neighbour, (known & ~(available | shared), shared))
        else:
            self._database.put_fibre(node, neighbour, None)
        self._database.hold(node, neighbour, up=None if link is None else link.metric != UNUSABLE)
