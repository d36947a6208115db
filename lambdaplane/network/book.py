"""The book of a whole network's spectrum: who holds each channel, and where a new leg may go.

`ideal`, the controller, the planner and the results all keep one. It judges by the same channel tables as the
agents do, so it admits a leg exactly where every hop of it would.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from msgspec import Struct

from lambdaplane.network.blocks import bits_in, block, spanned
from lambdaplane.network.channels import ChannelTable, Claim
from lambdaplane.network.ranges import MAX_SLOTS
from lambdaplane.network.reliability import sharing_limit
from lambdaplane.network.routes import Route, Router
from lambdaplane.network.state import Demand, Leg, Lightpath, State
from lambdaplane.network.topology import Lit, lit_on
from lambdaplane.network.view import View

if TYPE_CHECKING:
    from lambdaplane.network.budgets import Budgets

_REMEMBERED = 1 << 14


class Holding(Struct, frozen=True, cache_hash=True, gc=False):
    """What one leg holds: the same block of slots on each of its fibres."""

    owner: Hashable  # The lightpath's id or, in the optimiser, its number.
    fibres: tuple[int, ...]
    first: int
    width: int
    claim: Claim | None = None  # Given where the block is reserved for a backup, and not lit.
    backup: bool = False
    modulation: str | None = None  # It sets the budget of noise.

    @property
    def slots(self) -> int:
        """The block, as a bit mask."""
        return block(self.first, self.width)

    def channels(self) -> list[tuple[int, int]]:
        """The fibre and the slot of each channel."""
        return [(fibre, slot) for slot in range(self.first, self.first + self.width) for fibre in self.fibres]


def claim_of(demand: Demand, working: Route) -> Claim | None:
    """What a demand's backup reserves channels with. A 1+1 backup needs no claim, since it lights them."""
    return None if demand.lights_backup else Claim(demand.id, working.risks, working.risk, demand.dedicated)


class Book(View):
    """A view that also knows who holds each channel, and so can apply rules 2, 4, 5 and 7.

    It books whatever it is given, so that it can follow reports that arrive out of order. Whoever wants the
    rules kept asks `usable` or `admits` first, and for rule 7 `within_budgets` or `overspent`.
    """

    def __init__(self, router: Router, slots: int, sharing_threshold: float) -> None:
        super().__init__(router, slots)
        self.sharing_threshold = sharing_threshold
        #: The router's, but each link has the lanes and bands that are lit by now.
        self.topology = router.topology
        #: Those that were `put`, in the order in which each was first put.
        self.lightpaths: dict[str, Lightpath] = {}
        #: Channels lit or reserved. One that several backups share counts once.
        self.capacity = 0
        #: Channels lit by working legs.
        self.working = 0
        limit = sharing_limit(sharing_threshold)
        self._tables = [ChannelTable[Holding](limit) for _ in self.taken]
        self._held: dict[str, list[Holding]] = {}
        # By fibre, the legs taken or released since `obstacles` began to remember.
        self._changed: list[frozenset[Holding]] | None = None
        self._obstacles: dict[Hashable, dict[Holding, int]] = {}
        #: The legs' noise, where rule 7 applies.
        self.budgets: Budgets[Holding] | None = None
        if self.grid.has_budgets:
            from lambdaplane.network import budgets  # It loads NumPy.

            self.budgets = budgets.Budgets(router, slots)

    @classmethod
    def of_state(cls, state: State, router: Router | None = None) -> "Book":
        """The book of a state's lightpaths. Without a router it makes one, which has a single candidate."""
        book = cls(router or Router.of_state(state, 1, 1, "hops"), state.wavelengths, state.sharing_threshold)
        if state.ranges:
            book.light(lit_on(state.links))
        for lightpath in state.lightpaths:
            book.put(lightpath)
        return book

    @property
    def channels(self) -> int:
        """How many there are, on all fibres."""
        return self.fibres.count * self.slots - sum(map(int.bit_count, self.closed))

    @property
    def free_share(self) -> float:
        """The share of all channels that are neither lit nor reserved."""
        channels = self.channels
        return (channels - self.capacity) / channels if channels else 1.0

    def free_share_of(self, fibre: int) -> float:
        """The share of a fibre's channels that are neither lit nor reserved."""
        channels = self.slots - self.closed[fibre].bit_count()
        return (self.slots - self.taken[fibre].bit_count()) / channels if channels else 0.0

    def light(self, lit: Iterable[Lit]) -> tuple[Lit, ...]:
        """Give links these lanes and bands as well. Return all that each link has, if it gained any."""
        before, self.topology = self.topology.links, self.topology.with_lit(lit)
        gained = lit_on(new for old, new in zip(before, self.topology.links, strict=True) if new != old)
        for it in gained:
            for fibre in self.fibres.named[it.a, it.b], self.fibres.named[it.b, it.a]:
                table = self._tables[fibre]
                self.closed[fibre] = self.grid.closed(it.lanes, it.bands)
                self.taken[fibre] = table.lit | table.reserved | self.closed[fibre]
        return gained

    # Lightpaths

    def can_hold(self, *legs: Leg | None) -> bool:
        """Whether legs that a message names lie along this network's links, and so can be booked at all."""
        has_path = self.router.topology.has_path
        return all(has_path(leg.path) and 0 <= leg.wavelength < MAX_SLOTS for leg in legs if leg)

    def holdings(self, lightpath: Lightpath) -> list[Holding]:
        """What a lightpath's legs hold, the working leg's first. It need not be in the book."""
        working, backup = lightpath.working, lightpath.backup
        if working is None:
            return []
        route = self.router.named_route(working.path)
        held = [self.holding(lightpath, working, route)]
        if backup:
            held.append(self.holding(lightpath, backup, self.router.named_route(backup.path), route))
        return held

    @staticmethod
    def holding(demand: Demand, leg: Leg, route: Route, protects: Route | None = None) -> Holding:
        """What a leg along `route` holds. A backup comes with the working route that it `protects`."""
        claim = claim_of(demand, protects) if protects else None
        return Holding(
            demand.id, route.fibres, leg.wavelength, leg.width, claim, protects is not None, leg.modulation
        )

    def put(self, lightpath: Lightpath) -> None:
        """Book a lightpath's legs, in place of any that it had."""
        for holding in self._held.get(lightpath.id, ()):
            self.release(holding)
        held = self._held[lightpath.id] = self.holdings(lightpath)
        self.lightpaths[lightpath.id] = lightpath
        for holding in held:
            self.take(holding)

    def remove(self, name: str) -> Lightpath | None:
        """Free a lightpath's channels, and return it if it was there."""
        for holding in self._held.pop(name, ()):
            self.release(holding)
        return self.lightpaths.pop(name, None)

    # Legs

    def take(self, holding: Holding) -> None:
        """Light or reserve a leg's channels."""
        self._change(holding, 1)

    def release(self, holding: Holding) -> None:
        """Free what was taken."""
        self._change(holding, -1)

    @contextmanager
    def trying(self, holdings: Sequence[Holding]) -> Iterator[None]:
        """Book these legs for the length of a `with` block, and then undo that."""
        for holding in holdings:
            self.take(holding)
        try:
            yield
        finally:
            for holding in holdings:
                self.release(holding)

    # Questions

    def usable(self, fibres: Sequence[int], width: int, claim: Claim | None, among: int = -1) -> int:
        """The first slots, of those in `among`, at which a leg of this width may lie on these fibres."""
        if claim is None:
            return among & self.free_blocks(fibres, width)
        unlit = block(0, self.slots)
        for fibre in fibres:  # What is lit is quick to rule out, and leaves less to ask about.
            unlit &= ~(self._tables[fibre].lit | self.closed[fibre])
        among &= self.grid.first_slots(unlit, width)
        for fibre in fibres:
            among = among and self._tables[fibre].usable(among, claim, width)
        return among

    def positions(self, fibres: Sequence[int], width: int) -> int:
        """The first slots that a block of this width could have on these fibres if they were empty."""
        slots = block(0, self.slots)
        for fibre in fibres:
            slots &= ~self.closed[fibre]
        return self.grid.first_slots(slots, width)

    def admits(self, holding: Holding) -> bool:
        """Whether a leg can be made beside all that is booked."""
        return bool(self.usable(holding.fibres, holding.width, holding.claim, 1 << holding.first))

    def within_budgets(self, fibres: Sequence[int], width: int, modulation: str | None, among: int) -> int:
        """The first slots, of those in `among`, at which a new leg would leave rule 7 unbroken."""
        if self.budgets:
            among = self.budgets.bearable(fibres, width, modulation, among)
            for _, firsts in self.budgets.harmed(fibres, width, among):
                among &= ~firsts
        return among

    def overspent(self, holdings: Iterable[Holding]) -> list[Holding]:
        """The legs that would break rule 7 if these were made together. These may be among them."""
        found: list[Holding] = []
        if budgets := self.budgets:
            with ExitStack() as made:
                for leg in holdings:
                    found += [other for other, _ in budgets.harmed(leg.fibres, leg.width, 1 << leg.first)]
                    found += [leg] * (
                        not budgets.bearable(leg.fibres, leg.width, leg.modulation, 1 << leg.first)
                    )
                    made.enter_context(self.trying([leg]))
        return found

    def cheapest(self, fibres: Sequence[int], width: int, usable: int) -> tuple[int, int]:
        """The fewest new channels that a backup needs at any slot of `usable`, and where it needs no more."""
        unreserved = [~self.reserved[fibre] & spanned(usable, width) for fibre in fibres]
        costs = {
            first: sum([(slots & block(first, width)).bit_count() for slots in unreserved])
            for first in bits_in(usable)
        }
        least = min(costs.values())
        return least, sum(1 << first for first, cost in costs.items() if cost == least)

    def holders(self, holding: Holding) -> list[Holding]:
        """The booked legs that hold any channel of this one, fibre by fibre. Some may come more than once."""
        first, width = holding.first, holding.width
        return [other for fibre in holding.fibres for other in self._tables[fibre].holders(first, width)]

    def in_the_way(self, holding: Holding) -> list[Holding]:
        """The booked legs that keep a leg from being made. Where only rule 5 does, that is every sharer."""
        found: Iterable[Holding]
        if (claim := holding.claim) is None:
            found = self.holders(holding)
        else:
            slots = range(holding.first, holding.first + holding.width)
            tables = [self._tables[fibre] for fibre in holding.fibres]
            found = [other for slot in slots for table in tables for other in table.in_the_way(slot, claim)]
        return list(dict.fromkeys(found))

    def obstacles(self, fibre: int, width: int, claim: Claim | None) -> dict[Holding, int]:
        """Each leg that can be `in_the_way` on a fibre, with the first slots at which it is.

        A search asks this again and again between a few changes and their undoing, so it is remembered.
        """
        if self._changed is None or len(self._obstacles) > _REMEMBERED:
            self._changed, self._obstacles = [frozenset()] * len(self._tables), {}
        key = fibre, width, claim, self._changed[fibre]
        if (found := self._obstacles.get(key)) is None:
            found = self._obstacles[key] = {}
            for holder, held in self._tables[fibre].obstacles(claim):
                found[holder] = found.get(holder, 0) | spanned(held, width) >> (width - 1)
        return found

    def _change(self, holding: Holding, sign: int) -> None:
        first, width, claim = holding.first, holding.width, holding.claim
        for fibre in holding.fibres:
            table = self._tables[fibre]
            before = table.reserved
            if sign > 0:
                table.take(first, holding, claim, width)
            else:
                table.release(first, holding, width)
            taken = table.lit
            if before or claim:
                taken |= table.reserved
                self.reserved[fibre] = taken ^ table.lit
            self.taken[fibre] = taken | closed if (closed := self.closed[fibre]) else taken
            self.capacity += sign * ((before ^ table.reserved).bit_count() if claim else width)
        if self._changed is not None:
            for fibre in holding.fibres:
                self._changed[fibre] ^= {holding}
        if self.budgets:
            self.budgets.change(holding, sign)
        if not holding.backup:
            self.working += sign * len(holding.fibres) * width
