"""Where a lightpath can be: its routes, and the block of slots on each."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from lambdaplane.network.blocks import bits_in
from lambdaplane.network.book import Holding
from lambdaplane.network.channels import Claim
from lambdaplane.network.sliding import gained, slides
from lambdaplane.network.state import Leg

#: The first slot of a leg that is absent.
ABSENT = -1
#: A channel, by the number of its fibre and its slot.
FibreSlot = tuple[int, int]


class FittedRoute(Struct, frozen=True, cache_hash=True):
    """A route, with the width and modulation that a demand has on it. An absent leg's has no fibres."""

    fibres: tuple[int, ...] = ()
    width: int = 0
    modulation: str | None = None
    names: tuple[str, ...] = ()
    risks: int = 0
    risk: float = 0.0
    #: Where the block may begin on empty fibres: in one range, on slots that are open, and within reach.
    firsts: int = 0

    @property
    def channels(self) -> int:
        """How many channels a leg on this route holds."""
        return len(self.fibres) * self.width

    def block(self, first: int) -> list[FibreSlot]:
        """The fibre and slot of each channel that a leg holds from this slot upwards."""
        return [(fibre, slot) for slot in range(first, first + self.width) for fibre in self.fibres]

    def leg(self, first: int) -> Leg | None:
        """The leg from this slot upwards, as files and agents name it."""
        return Leg(self.names, first, self.width, self.modulation) if self.fibres else None


NO_ROUTE = FittedRoute()


class Pair(Struct, frozen=True, cache_hash=True):
    """A working route and its backup route, for one kind of demand."""

    working: FittedRoute
    backup: FittedRoute
    dedicated: bool  # The backup shares nothing,
    lit: bool  # and is lit as a working leg is.
    surplus: float = 0.0  # The factors of ten by which the pair beats the demand's requirement.

    @property
    def channels(self) -> int:
        """How many channels the two legs hold, shared or not."""
        return self.working.channels + self.backup.channels

    @property
    def exclusive(self) -> int:
        """How many channels the pair holds that nothing else may use."""
        return self.working.channels + (self.dedicated and self.backup.channels)

    @property
    def size(self) -> int:
        """About how many coefficients the pair brings to the relaxation."""
        return 1 + len(self.working.fibres) + self.working.risks.bit_count() * len(self.backup.fibres)

    def claim(self, number: int) -> Claim | None:
        """What the backup of lightpath `number` reserves channels with, or None if it lights them."""
        return None if self.lit else Claim(number, self.working.risks, self.working.risk, self.dedicated)

    def without_backup(self) -> "Pair":
        """The working route alone."""
        return replace(self, backup=NO_ROUTE, surplus=0.0)

    def anywhere(self) -> "Candidate":
        """The candidate of this pair at any slots."""
        return Candidate(self, self.working.firsts, self.backup.firsts)


class Place(NamedTuple):
    """A pair of routes, and the first slot on each."""

    pair: Pair
    working: int
    backup: int

    def blocks(self) -> tuple[tuple[FittedRoute, int], ...]:
        """The route and first slot of each leg that there is."""
        pair, working, backup = self
        if backup != ABSENT:
            return (pair.working, working), (pair.backup, backup)
        return () if working == ABSENT else ((pair.working, working),)

    def holdings(self, number: int, beside: "Place | None" = None, push_pull: bool = False) -> list[Holding]:
        """What lightpath `number` holds here, without any lit leg that it already has in `beside`.

        With `push_pull`, a leg that slides from there counts with the slots that it gains.
        """
        (pair, working, backup), held = self, []
        if working != ABSENT and not (beside and self.same_working(beside)):
            held.append(Holding(number, pair.working.fibres, working, pair.working.width))
        if backup != ABSENT and not (beside and pair.lit and self.same_backup(beside)):
            claim = pair.claim(number)
            held.append(Holding(number, pair.backup.fibres, backup, pair.backup.width, claim, backup=True))
        if push_pull and beside and any(sliding := self.slides_from(beside)):
            firsts = beside.working, beside.backup
            return [gained(it, firsts[it.backup]) if sliding[it.backup] else it for it in held]
        return held

    def slides_from(self, old: "Place") -> tuple[bool, bool]:
        """Whether the working leg, and the backup, can get here from `old` only by push-pull."""
        working, backup = map(slides, old.legs(), self.legs())
        return working, backup and self.pair.lit

    def claims(
        self, number: int, beside: "Place | None" = None, push_pull: bool = False
    ) -> list[tuple[FibreSlot, Claim | None]]:
        """Each channel of `holdings`, with the claim that reserves it, or None where it is lit."""
        held = self.holdings(number, beside, push_pull)
        return [(channel, it.claim) for it in held for channel in it.channels()]

    def legs(self) -> tuple[Leg | None, Leg | None]:
        """The working and backup leg."""
        return self.pair.working.leg(self.working), self.pair.backup.leg(self.backup)

    def same_working(self, other: "Place") -> bool:
        """Whether the two have one working leg."""
        return self.working == other.working and self.pair.working == other.pair.working

    def same_backup(self, other: "Place") -> bool:
        """Whether the two have one backup leg."""
        return self.backup == other.backup and self.pair.backup == other.pair.backup

    def without_backup(self) -> "Place":
        """The working leg alone."""
        return Place(self.pair.without_backup(), self.working, ABSENT)

    def dark(self) -> "Place":
        """The place of this lightpath while it is interrupted, and has no legs."""
        return Place(replace(self.pair.without_backup(), working=NO_ROUTE), ABSENT, ABSENT)

    def only(self) -> "Candidate":
        """The candidate that allows this place and no other."""
        return Candidate(self.pair, bit(self.working), bit(self.backup))


class Candidate(NamedTuple):
    """A pair of routes, and the first slots allowed on each."""

    pair: Pair
    working: int
    backup: int

    def places(self) -> Iterator[Place]:
        """Every place that it allows."""
        for working in bits_in(self.working):
            for backup in bits_in(self.backup) if self.pair.backup.fibres else (ABSENT,):
                yield Place(self.pair, working, backup)


class Relocation(NamedTuple):
    """One lightpath going from one place to another."""

    number: int
    old: Place
    new: Place


Solution = tuple[Place, ...]


def after(start: Solution, moves: Iterable[Relocation]) -> Solution:
    """Where the moves leave the lightpaths."""
    places = list(start)
    for number, _, new in moves:
        places[number] = new
    return tuple(places)


def bit(slot: int) -> int:
    """The mask of one slot; that of an absent leg is empty."""
    return 0 if slot == ABSENT else 1 << slot
