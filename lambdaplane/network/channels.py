"""The channels of one fibre, and admission to them by rules 2, 4 and 5.

Sets of wavelengths are bit masks: wavelength n is bit n.
"""

from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

from msgspec import Struct

Holder = TypeVar("Holder", bound=Hashable)


def wavelengths_in(mask: int) -> Iterator[int]:
    """Yield the set bits of a mask, lowest first."""
    while mask:
        bit = mask & -mask
        yield bit.bit_length() - 1
        mask ^= bit


def lowest(mask: int) -> int:
    """The lowest set bit of a mask that is not empty."""
    return (mask & -mask).bit_length() - 1


class Claim(Struct, frozen=True):
    """What admission needs to know of a backup: whose it is, and what its working leg is exposed to."""

    lightpath: Hashable
    working_links: int
    working_risk: float
    dedicated: bool


class ChannelTable(Generic[Holder]):
    """Who holds each wavelength of a fibre.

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

    def usable(self, among: int, claim: Claim | None) -> int:
        """Those of `among` that a backup with this claim, or a working leg with none, may take."""
        usable = among & ~(self.lit | self.reserved)  # Rule 2.
        if claim is not None:
            for wavelength in wavelengths_in(among & self.reserved):
                if self._may_share(wavelength, claim):
                    usable |= 1 << wavelength
        return usable

    def take(self, wavelength: int, holder: Holder, claim: Claim | None) -> None:
        """Light a usable channel or, given a claim, reserve it."""
        if claim is None:
            self.lit |= 1 << wavelength
            self.workings[wavelength] = holder
        else:
            self.reserved |= 1 << wavelength
            self.backups.setdefault(wavelength, {})[holder] = claim

    def release(self, wavelength: int, holder: Holder) -> None:
        """Give up a channel that was taken."""
        if self.lit >> wavelength & 1:
            del self.workings[wavelength]
            self.lit ^= 1 << wavelength
            return
        sharers = self.backups[wavelength]
        del sharers[holder]
        if not sharers:
            del self.backups[wavelength]
            self.reserved ^= 1 << wavelength

    def holders(self, wavelength: int) -> list[Holder]:
        """Everyone who holds a channel."""
        if wavelength in self.workings:
            return [self.workings[wavelength]]
        return list(self.backups.get(wavelength, ()))

    def _may_share(self, wavelength: int, claim: Claim) -> bool:
        risks = {claim.lightpath: claim.working_risk}
        for other in self.backups[wavelength].values():
            if other.lightpath == claim.lightpath:
                continue
            if claim.dedicated or other.dedicated or other.working_links & claim.working_links:  # Rule 4.
                return False
            risks[other.lightpath] = max(other.working_risk, risks.get(other.lightpath, 0.0))
        # Rule 5 is tightest for the sharer whose own risk is least.
        return sum(sorted(risks.values())[1:]) <= self._limit
