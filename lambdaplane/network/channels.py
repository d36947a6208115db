"""The channels of one fibre, and admission to them by rules 2, 4 and 5.

Sets of slots are bit masks: slot n is bit n. On the fixed grid a slot is a wavelength, and every width is 1.
"""

from collections.abc import Hashable, Iterable
from functools import reduce
from operator import itemgetter, or_
from typing import Generic, TypeVar

from msgspec import Struct

from lambdaplane.network.blocks import bits_in, block, lowest, spanned, starts

Holder = TypeVar("Holder", bound=Hashable)


class Claim(Struct, frozen=True):
    """What admission needs to know of a backup: whose it is, and what its working leg is exposed to."""

    lightpath: Hashable
    exposed_to: int  # The mask of its risks: its links, and any groups and nodes.
    working_risk: float
    dedicated: bool


def clash(one: Claim | None, other: Claim | None) -> bool:
    """Whether two lightpaths' legs can never share a channel (rules 2 and 4). None stands for a lit leg."""
    if one is None or other is None:
        return True
    return one.dedicated or other.dedicated or bool(one.exposed_to & other.exposed_to)


def too_risky(sharers: Iterable[Claim], sharing_limit: float) -> bool:
    """Whether backups would break rule 5 on one channel. A lightpath counts once, with its greatest risk."""
    risks: dict[Hashable, float] = {}
    for claim in sharers:
        risks[claim.lightpath] = max(claim.working_risk, risks.get(claim.lightpath, 0.0))
    return sum(sorted(risks.values())[1:]) > sharing_limit  # It is tightest for the least risky sharer.


class ChannelTable(Generic[Holder]):
    """Who holds each slot of a fibre.

    During make-before-break a lightpath may hold a channel twice, for its old and its new backup. The two
    never conflict with each other. Other lightpaths must be disjoint from both working legs, and count the
    greater of the two risks, so the rules hold whichever leg stays.
    """

    __slots__ = ("_limit", "_overlaps", "backups", "lit", "reserved", "workings")

    def __init__(self, sharing_limit: float) -> None:
        self._limit = sharing_limit
        self.lit = 0
        self.reserved = 0
        self._overlaps = False  # Whether a slot is lit twice, as reports out of order can have it.
        #: The block of each leg that is lit.
        self.workings: dict[Holder, int] = {}
        #: For each reserved slot, the backups that share it.
        self.backups: dict[int, dict[Holder, Claim]] = {}

    def usable(self, among: int, claim: Claim | None, width: int = 1) -> int:
        """The first slots, of those in `among`, of the blocks that a leg may take.

        A leg that reserves has a claim, and one that is lit has none. The table does not know where the band
        ends, so `among` must hold only blocks that lie within it.
        """
        if width > 1:
            return among & starts(self._usable_slots(among, claim, width), width)
        usable = among & ~(self.lit | self.reserved)  # Rule 2.
        if claim is not None:
            for wavelength in bits_in(among & self.reserved & ~self.lit):
                if self._may_share(wavelength, claim):
                    usable |= 1 << wavelength
        return usable

    def take(self, first: int, holder: Holder, claim: Claim | None, width: int = 1) -> None:
        """Light a block or, given a claim, reserve it."""
        slots = ((1 << width) - 1) << first
        if claim is None:
            if self.lit & slots:
                self._overlaps = True
            self.lit |= slots
            self.workings[holder] = slots
        else:
            self.reserved |= slots
            for slot in range(first, first + width):
                self.backups.setdefault(slot, {})[holder] = claim

    def release(self, first: int, holder: Holder, width: int = 1) -> None:
        """Give up a block that was taken."""
        if slots := self.workings.pop(holder, 0):
            self.lit &= ~slots
            if self._overlaps:
                self.lit = reduce(or_, self.workings.values(), 0)
                self._overlaps = self.lit != sum(self.workings.values())
            return
        for slot in range(first, first + width):
            sharers = self.backups[slot]
            del sharers[holder]
            if not sharers:
                del self.backups[slot]
                self.reserved ^= 1 << slot

    def holders(self, first: int, width: int = 1) -> list[Holder]:
        """Everyone who holds any slot of a block, from the lowest slot upwards."""
        slots = block(first, width)
        found = [(slot, holder) for slot in bits_in(slots & self.reserved) for holder in self.backups[slot]]
        if self.lit & slots:
            found += [(lowest(held), holder) for holder, held in self.workings.items() if held & slots]
        return list(dict.fromkeys([holder for _, holder in sorted(found, key=itemgetter(0))]))

    def in_the_way(self, slot: int, claim: Claim) -> list[Holder]:
        """Who keeps a backup from reserving a slot. Where only rule 5 does, that is every other sharer."""
        if self.lit >> slot & 1:
            return self.holders(slot)
        return self._unshareable(slot, claim) if self.reserved >> slot & 1 else []

    def obstacles(self, claim: Claim | None) -> list[tuple[Holder, int]]:
        """Who keeps a leg from any slot, and from which. A holder may come more than once."""
        found = list(self.workings.items())
        for slot in self.backups:
            holders = self.backups[slot] if claim is None else self._unshareable(slot, claim)
            found += [(holder, 1 << slot) for holder in holders]
        return found

    def _unshareable(self, slot: int, claim: Claim) -> list[Holder]:
        if self._may_share(slot, claim):
            return []
        others = {holder: it for holder, it in self.backups[slot].items() if it.lightpath != claim.lightpath}
        return [holder for holder, other in others.items() if clash(other, claim)] or list(others)

    def _usable_slots(self, firsts: int, claim: Claim | None, width: int) -> int:
        """Slot by slot. Adjacent ones mostly have the same sharers, and are then judged once."""
        slots = spanned(firsts & starts(~self.lit, width), width)
        usable = slots & ~self.reserved
        if claim is not None:
            sharers, allowed = None, False
            for slot in bits_in(slots & self.reserved):
                if self.backups[slot] != sharers:
                    sharers, allowed = self.backups[slot], self._may_share(slot, claim)
                usable |= allowed << slot
        return usable

    def _may_share(self, slot: int, claim: Claim) -> bool:
        sharers, risk = [claim], claim.working_risk
        for other in self.backups[slot].values():
            if other.lightpath != claim.lightpath:
                if clash(other, claim):
                    return False
                sharers.append(other)
                risk += other.working_risk
        return risk <= self._limit or not too_risky(sharers, self._limit)  # The sum mostly settles it.
