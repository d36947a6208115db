"""What one node believes of the network's links."""

from collections.abc import Callable

from lambdaplane.agents.books.books import Books
from lambdaplane.network.blocks import block
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Route, Router
from lambdaplane.network.view import View
from lambdaplane.protocols.observations import Counted
from lambdaplane.protocols.port import Port
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.timers import STRAGGLERS, failure_lifetime
from lambdaplane.wire.rsvp.messages import LSP_RECOVERED, Notify, Packet, is_older


class LinkStateDatabase:
    """This node's own books, and what messages have told it of other links. The unknown counts as free.

    The latest word on a link counts. That of a Notify or a broadcast is soft state, so a lost message only
    delays the news. When it expires, what OSPF holds counts again, and without that the link is up.
    """

    #: Called when `down` has changed.
    on_failures_changed: Callable[[], None]

    def __init__(self, books: Books, router: Router, port: Port, scenario: Scenario) -> None:
        self._router = router
        self._books = books
        self._port = port
        self._failure_lifetime = failure_lifetime(scenario)
        self._blind = scenario.link_state.mode == "off"
        #: The links believed to be down, as a bit mask.
        self.down = sum(1 << books.links[neighbour] for neighbour in books.switch.dark)
        self._heard_until: dict[int, float] = {}
        #: By link, whether it is up in the LSA of each end that has one.
        self._held: dict[int, dict[int, bool]] = {}
        #: Each end of a link advertises its own fibre, so the two stay apart even for bidirectional LSPs.
        self._fibres = books.topology.fibres(bidirectional=False)
        #: The lit and the reserved slots of other nodes' fibres, as last advertised.
        self._advertised: dict[int, tuple[int, int]] = {}
        #: By fibre, the slots that are set aside, or that its link is believed to lack.
        self._closed = list(router.closed)
        self._set_aside = books.grid.closed(None, None)
        #: Where extensions light ranges, a route is not skipped on the topology's word alone.
        self._knows_ranges = bool(router.grid.ranges) and scenario.extension.by == "slots"
        self._latest: dict[tuple[str, int, int], tuple[int, int]] = {}
        #: Until when to ignore each epoch that a later one has replaced.
        self._retired: dict[tuple[str, int, int], tuple[int, float]] = {}
        for neighbour, fibre in books.outgoing.items():
            self.put_closed(books.node, neighbour, fibre.closed)

    @property
    def drained(self) -> int:
        """The links that an operator has closed to new legs, as a bit mask."""
        return self._books.switch.drained_links

    @property
    def avoided(self) -> int:
        """The links that no new leg may cross."""
        return self.down | self.drained

    def view(self) -> View:
        """A copy of what is believed now, which later news leaves as it is."""
        books, fibres = self._books, self._router.fibres
        view = View(self._router, books.switch.wavelengths, self.avoided)
        view.closed, view.taken = self._closed.copy(), self._closed.copy()
        for fibre, slots in self._advertised.items():
            view.put_fibre(self._fibres.link(fibre) if fibres.bidirectional else fibre, *slots)
        for neighbour, outgoing in books.outgoing.items():
            incoming = books.incoming[neighbour]
            view.put_fibre(fibres.between[books.node, neighbour], outgoing.lit, outgoing.reserved)
            view.put_fibre(fibres.between[neighbour, books.node], incoming.lit, incoming.reserved)
        return view

    def put_fibre(self, node: int, neighbour: int, slots: tuple[int, int] | None) -> None:
        """Take a node's word for the lit and the reserved slots of its fibre. None withdraws it."""
        fibre = self._fibres.between[node, neighbour]
        if slots is None:
            self._advertised.pop(fibre, None)
        else:
            self._advertised[fibre] = slots

    def put_closed(self, node: int, neighbour: int, closed: int) -> None:
        """Take a node's word for the slots that its link lacks. A link never loses any that it has."""
        between = self._router.fibres.between
        for fibre in between[node, neighbour], between[neighbour, node]:
            self._closed[fibre] &= closed | self._set_aside

    def on_read(self) -> None:
        """A decision rests on the view. That is put on record if nothing ever fills the view."""
        if self._blind:
            self._port.observe(Counted("decided-without-link-state"))

    def read(self) -> View:
        """The view, for a decision that rests on it."""
        self.on_read()
        return self.view()

    def looks_open(self, route: Route, fit: Fit, *, backup: bool) -> bool:
        """Whether the links' ranges and the advertisements, stale as they may be, leave a route a block."""
        if not self._advertised and not self._knows_ranges:
            return True
        return bool(
            self._books.grid.first_slots(self.free_along(route, backup=backup) & fit.slots, fit.width)
        )

    def free_along(self, route: Route, *, backup: bool) -> int:
        """The slots believed to be free from end to end. For a `backup`, a reserved one counts as free."""
        own = self._books.outgoing[route.nodes[1]]  # The block must be the same on the first fibre too.
        taken = own.lit if backup else own.lit | own.reserved
        for fibre in route.fibres:
            taken |= self._closed[fibre]
        for fibre in self._fibres.along(route.nodes[1:]) if self._advertised else ():
            lit, reserved = self._advertised.get(fibre, (0, 0))
            taken |= lit if backup else lit | reserved
        return block(0, self._books.switch.wavelengths) & ~taken

    def on_notify(self, notify: Notify, packet: Packet) -> None:
        """Take a link's state from a Notify that names it."""
        if notify.toward is not None and self.is_news(
            ("notify", notify.node, notify.toward), packet.epoch, packet.id
        ):
            self.hear(notify.node, notify.toward, up=notify.error == LSP_RECOVERED)

    def is_news(self, source: tuple[str, int, int], epoch: int, sequence: int) -> bool:
        """Whether a message is the latest yet of its kind about one fibre."""
        last_epoch, last_sequence = self._latest.get(source, (0, 0))
        if epoch == last_epoch and is_older(sequence, last_sequence + 1):
            return False
        if epoch != last_epoch:
            retired, until = self._retired.get(source, (0, 0.0))
            if epoch == retired and self._port.now < until:
                return False
            self._retired[source] = (last_epoch, self._port.now + STRAGGLERS)
        self._latest[source] = (epoch, sequence)
        return True

    def hear(self, node: int, neighbour: int, *, up: bool) -> None:
        """Take another node's word for a link, until it expires."""
        if self._books.node in (node, neighbour):  # This node sees that link for itself.
            return
        link = self._books.topology.neighbours[node][neighbour]
        if not up or self._verdict(link) is False:
            until = self._heard_until[link] = self._port.now + self._failure_lifetime
            self._port.schedule(until, self._forget, link)
        self.believe(link, up=up)

    def hold(self, node: int, neighbour: int, *, up: bool | None) -> None:
        """Take another node's LSA for a link, until it changes. None says that the LSA is out of use."""
        if self._books.node in (node, neighbour):
            return
        link = self._books.topology.neighbours[node][neighbour]
        before, ends = self._verdict(link), self._held.setdefault(link, {})
        if up is None:
            ends.pop(node, None)
        else:
            ends[node] = up
        verdict = self._verdict(link)
        if verdict is None and before is False:  # Losing touch with both ends repairs nothing.
            self.hear(node, neighbour, up=False)
        elif verdict is not None and verdict != before:
            self.believe(link, up=verdict)

    def believe(self, link: int, *, up: bool) -> None:
        """Take a link for up or down."""
        if bool(self.down >> link & 1) == up:
            self.down ^= 1 << link
            self.on_failures_changed()

    def _forget(self, link: int) -> None:
        if self._heard_until[link] <= self._port.now:
            self.believe(link, up=self._verdict(link) is not False)

    def _verdict(self, link: int) -> bool | None:
        ends = self._held.get(link)
        return all(ends.values()) if ends else None
