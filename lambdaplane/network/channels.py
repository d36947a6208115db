"""The channels of one fibre, and admission to them by rules 2, 4 and 5.

Sets of slots are bit masks: slot n is bit n. On the fixed grid a slot is a wavelength, and every width is 1.
"""

from collections.abc import Hashable
from typing import Generic, TypeVar

from msgspec import Struct

from lambdaplane.network.blocks import bits_in, spanned, starts

Holder = TypeVar("Holder", bound=Hashable)


wavelengths_in = bits_in


def lowest(mask: int) -> int:
    """The lowest set bit of a mask that is not empty."""
    return (mask & -mask).bit_length() - 1


class Claim(Struct, frozen=True):
    """What admission needs to know of a backup: whose it is, and what its working leg is exposed to."""

    lightpath: Hashable
    exposed_to: int  # The mask of its risks: its links, and any groups and nodes.
    working_risk: float
    dedicated: bool


class ChannelTable(Generic[Holder]):
    """Who holds each slot of a fibre.

    During make-before-break a lightpath may hold a channel twice, for its old and its new backup. The two
    never conflict with each other. Other lightpaths must be disjoint from both working legs, and count the
    greater of the two risks, so the rules hold whichever leg stays.
    """

    __slots__ = ("_limit", "backups", "lit", "reserved", "workings")

    def __init__(self, sharing_limit: float) -> None:
        self._limit = sharing_limit
        self.lit = 0
        self.reserved = 0
        self.workings: dict[int, Holder] = {}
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
            for wavelength in wavelengths_in(among & self.reserved):
                if self._may_share(wavelength, claim):
                    usable |= 1 << wavelength
        return usable

    def take(self, wavelength: int, holder: Holder, claim: Claim | None, width: int = 1) -> None:
        """Light a usable block or, given a claim, reserve it."""
        if width > 1:
            for slot in range(wavelength, wavelength + width):
                self.take(slot, holder, claim)
        elif claim is None:
            self.lit |= 1 << wavelength
            self.workings[wavelength] = holder
        else:
            self.reserved |= 1 << wavelength
            self.backups.setdefault(wavelength, {})[holder] = claim

    def release(self, wavelength: int, holder: Holder, width: int = 1) -> None:
        """Give up a block that was taken."""
        if width > 1:
            for slot in range(wavelength, wavelength + width):
                self.release(slot, holder)
        elif self.lit >> wavelength & 1:
            del self.workings[wavelength]
            self.lit ^= 1 << wavelength
        else:
            sharers = self.backups[wavelength]
            del sharers[holder]
            if not sharers:
                del self.backups[wavelength]
                self.reserved ^= 1 << wavelength

    def holders(self, wavelength: int, width: int = 1) -> list[Holder]:
        """Everyone who holds any slot of a block."""
        if width > 1:
            slots = range(wavelength, wavelength + width)
            return list(dict.fromkeys(holder for slot in slots for holder in self.holders(slot)))
        if wavelength in self.workings:
            return [self.workings[wavelength]]
        return list(self.backups.get(wavelength, ()))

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

    def _may_share(self, wavelength: int, claim: Claim) -> bool:
        risks = {claim.lightpath: claim.working_risk}
        for other in self.backups[wavelength].values():
            if other.lightpath == claim.lightpath:
                continue
            if claim.dedicated or other.dedicated or other.exposed_to & claim.exposed_to:  # Rule 4.
                return False
            risks[other.lightpath] = max(other.working_risk, risks.get(other.lightpath, 0.0))
        # Rule 5 is tightest for the sharer whose own risk is least.
        return sum(sorted(risks.values())[1:]) <= self._limit
