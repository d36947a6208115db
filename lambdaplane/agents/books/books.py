"""Which slots this node can give an LSP, and its books of them."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import pairwise

from lambdaplane.agents.books.lsp import FibreBook, Lsp
from lambdaplane.agents.books.switch import Switch
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.network.blocks import bits_in, block, lowest, starts
from lambdaplane.network.channels import Claim
from lambdaplane.network.routes import Router
from lambdaplane.network.topology import Link, Lit, lit_on
from lambdaplane.protocols.observations import CrossConnect
from lambdaplane.wire.rsvp.messages import NO_LABEL, SHARING_REFUSED, Error, LspKey, Path

#: Picks a first slot, given the usable ones, the width, and the lightpath's name and route.
Assign = Callable[[int, int, tuple[str, Sequence[int]]], int]


class Books:
    """Applies rules 2, 4 and 5 to this node's own fibres, from what a Path says (RFC 4872 §15.4)."""

    #: Called when a channel has been booked or released, if anybody cares.
    on_change: Callable[[], None] | None = None
    #: Called when an LSP is gone.
    on_removed: Callable[[], None] | None = None

    def __init__(
        self,
        node: int,
        router: Router,
        switch: Switch,
        scheduler: Scheduler,
        sharing_limit: float,
        push_pull: bool = False,
    ) -> None:
        self.node = node
        self.router = router
        self.topology = topology = router.topology
        self.grid = router.grid
        self.bidirectional = bidirectional = router.fibres.bidirectional
        self.switch = switch
        #: The link to each neighbour.
        self.links = topology.neighbours[node]
        closed = {other: self._closed(other) for other in self.links}
        self.outgoing = self.incoming = {other: FibreBook(sharing_limit, it) for other, it in closed.items()}
        if not bidirectional:
            self.incoming = {other: FibreBook(sharing_limit, it) for other, it in closed.items()}
        #: Every LSP through this node. The ingress's own are at hop 0 of the same table.
        self.lsps: dict[LspKey, Lsp] = {}
        self._push_pull = push_pull
        self._risks = router.risks
        self._scheduler = scheduler
        self._positions: dict[tuple[int, int], int] = {}

    def describe(self, path: Path) -> Lsp:
        """The state that a new Path asks this node to keep."""
        route, hop = path.route, path.hop
        upstream = route[hop - 1] if hop else None
        downstream = route[hop + 1] if hop + 1 < len(route) else None
        claim = self._claim(path) if path.working else None
        fibres = self.fibres(upstream, downstream)
        return Lsp(path.key, path, upstream, downstream, fibres, claim, path.slot_width or 1)

    def fibres(self, upstream: int | None, downstream: int | None) -> tuple[FibreBook, ...]:
        """The fibre from one neighbour and that to another. The ends of an LSP have only one of them."""
        incoming = () if upstream is None else (self.incoming[upstream],)
        return incoming if downstream is None else (*incoming, self.outgoing[downstream])

    def link_to(self, neighbour: int) -> Link:
        """The link to a neighbour, with the lanes and bands that it has now."""
        link, lit = self.topology.links[self.links[neighbour]], self.switch.lit.get(neighbour)
        return lit.added_to(link) if lit else link

    def light(self, neighbour: int, lit: Lit) -> bool:
        """Add lanes or bands to a link, and return whether that changed it."""
        link, outgoing = lit.added_to(self.link_to(neighbour)), self.outgoing[neighbour]
        if link == self.link_to(neighbour):
            return False
        self.switch.light(neighbour, *lit_on([link]))
        outgoing.closed = self.incoming[neighbour].closed = self._closed(neighbour)
        return True

    def positions(self, width: int) -> int:
        """The labels that a block of this width could have, were the fibres empty."""
        key = self.switch.wavelengths, width
        if (positions := self._positions.get(key)) is None:
            positions = self._positions[key] = self.grid.positions(*key)
        return positions

    def slot_width(self, width: int) -> int:
        """A block's width as messages carry it. On the fixed grid they carry none, which is 0."""
        return width if self.grid.flexible else 0

    def usable(self, lsp: Lsp, labels: int, *, up_elsewhere: bool = False) -> int:
        """Prune a label set to the blocks that both fibres can give (RFC 3473 §2.6.1), reserving none.

        A place that is held for another lightpath counts as taken, except against an LSP that is up already.
        """
        if not (self._push_pull and (resized := self._resized_by(lsp, labels))):
            return self._usable(lsp, labels, up_elsewhere)
        with ExitStack() as stack:
            for fibre in lsp.fibres:
                stack.enter_context(fibre.without(resized))
            return self._usable(lsp, labels, up_elsewhere)

    def _resized_by(self, lsp: Lsp, labels: int) -> list[LspKey]:
        """The LSPs that light the same leg here, and so share their slots with it (RFC 3209 §2.5).

        Only a Path that names its one block resizes a leg, and never to the block that it has.
        """
        if lsp.claim or labels.bit_count() != 1:
            return []
        leg, slots = (lsp.upstream, lsp.downstream, lsp.path.role.protects), (lowest(labels), lsp.width)
        return [
            key
            for key in lsp.fibres[0].holders(*slots)
            if key[:3] == lsp.key[:3]
            and (made := self.switch.cross_connects.get(key))
            and (made.upstream, made.downstream, made.backup) == leg
            and (made.wavelength, made.width) != slots
        ]

    def _usable(self, lsp: Lsp, labels: int, up_elsewhere: bool) -> int:
        labels &= self.positions(lsp.width)
        for fibre in lsp.fibres:
            if fibre.closed:
                labels &= starts(~fibre.closed, lsp.width)
            labels = fibre.usable(labels, lsp.claim, lsp.width)
            if fibre.held and not up_elsewhere:
                labels = fibre.beside_holds(lsp, labels)
        return labels

    def refusal(self, lsp: Lsp, labels: int) -> Error:
        """Why none of these labels is usable."""
        for fibre in lsp.fibres:
            labels &= self.grid.first_slots(~(fibre.lit | fibre.closed), lsp.width)
        return SHARING_REFUSED if labels and lsp.claim else NO_LABEL

    def costs(self, lsp: Lsp, labels: int) -> tuple[int, ...]:
        """For each label left, the new channels that the LSP would need up to the next node."""
        so_far = dict(zip(bits_in(lsp.path.labels), lsp.path.costs, strict=True))
        new, slots = ~lsp.fibres[-1].reserved, block(0, lsp.width)
        return tuple(min(so_far[n] + (new >> n & slots).bit_count(), 0xFFFF) for n in bits_in(labels))

    def choose(self, path: Path, labels: int, assign: Assign) -> tuple[int, int]:
        """The egress's choice, as (cost, label): by the assignment rule, among the cheapest."""
        least = 0
        if path.costs:
            offers = zip(bits_in(path.labels), path.costs, strict=True)
            costs = {label: cost for label, cost in offers if labels >> label & 1}
            least = min(costs.values())
            labels = sum(1 << label for label, cost in costs.items() if cost == least)
        return least, assign(labels, path.slot_width or 1, (path.name, path.route))

    def reserve(self, lsp: Lsp, label: int) -> None:
        """Book a usable label on both fibres, and cross-connect a working leg."""
        lsp.label = label
        self.switch.reservations[lsp.key] = lsp.path, label
        for fibre in lsp.fibres:
            fibre.take(label, lsp.key, lsp.claim, lsp.width)
            fibre.held.pop(lsp.path.name, None)
        if lsp.claim is None:
            self.connect(lsp, label)
        if self.on_change:
            self.on_change()

    def connect(self, lsp: Lsp, label: int) -> None:
        """Cross-connect an LSP's block in the switch."""
        name, backup = lsp.path.name, lsp.path.role.protects
        ends, bridged = (lsp.upstream, lsp.downstream), backup and not lsp.claim
        cross_connect = CrossConnect(self.node, *ends, label, name, backup, lsp.width, bridged=bridged)
        self.switch.connect(lsp.key, cross_connect)

    def release(self, lsp: Lsp) -> None:
        """Undo `reserve`, if it was done. A backup must be on standby."""
        if lsp.label is None:
            return
        self.switch.forget(lsp.key)
        for fibre in lsp.fibres:
            fibre.release(lsp.label, lsp.key, lsp.width)
            if fibre.parked:
                self._wake(fibre)
        lsp.label = None
        if self.on_change:
            self.on_change()

    def loses_contention(self, lsp: Lsp, label: int) -> bool:
        """Whether this label's block is held only by set-ups that the next node is about to refuse.

        Two bidirectional set-ups can cross on a link, each booked at one end. The booking of the node with
        the higher ID stands (RFC 3471 §4.2), so the lower one waits for its own to be withdrawn.
        """
        if lsp.downstream is None or lsp.downstream < self.node:
            return False
        lsps = self.lsps
        holders = lsp.fibres[-1].holders(label, lsp.width)
        return any(key in lsps and lsps[key].upstream == lsp.downstream for key in holders)

    def _closed(self, neighbour: int) -> int:
        link = self.link_to(neighbour)
        return self.grid.closed(link.lanes, link.bands)

    def _wake(self, fibre: FibreBook) -> None:
        for retry in fibre.parked:
            self._scheduler.later(0.0, retry, None)
        fibre.parked.clear()

    def _claim(self, path: Path) -> Claim:
        neighbours = self.topology.neighbours
        risks = self._risks.of_path(path.working, [neighbours[a][b] for a, b in pairwise(path.working)])
        return Claim(path.key[:3], risks, path.working_risk, path.dedicated)
