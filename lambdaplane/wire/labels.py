"""Which frequency and lane each slot stands for, and the label that says so.

RSVP, OSPF and PCEP all use these labels. A `width` of 0 stands for the fixed grid.
"""

from collections.abc import Iterable
from struct import Struct as Layout
from typing import NamedTuple, Protocol

from msgspec import Struct

from lambdaplane.wire.ip import DecodeError

#: The grid, spacing and identifier; then n and, on the flexible grid, m (RFC 6205 §3.2, RFC 7699 §4.1).
FIXED_LABEL, FLEXI_LABEL = Layout("!Hh"), Layout("!HhH2x")
_FIXED_GRID, _FLEXI_GRID, _IDENTIFIER_BITS = 0x2400, 0x6A00, 0x01FF
BAND_EDGE = -288  # 191.3 THz, in steps of 6.25 GHz from 193.1.
#: By whether the grid is flexible: where offsets count from, and their step, in THz.
_ORIGIN_AND_STEP = {False: (193.1, 0.05), True: (191.3, 0.0125)}


class Label(NamedTuple):
    """A wavelength of the fixed grid or, with `m`, a block of the flexible one.

    Its identifier, which tells lasers of one frequency apart, holds the lane.
    """

    n: int
    m: int = 0
    lane: int = 0

    def packed(self) -> bytes:
        """Its 4 or 8 bytes."""
        if self.m:
            return FLEXI_LABEL.pack(_FLEXI_GRID | self.lane, self.n, self.m)
        return FIXED_LABEL.pack(_FIXED_GRID | self.lane, self.n)


def unpack_label(data: bytes, *, flexible: bool) -> Label:
    """Return the label in 4 bytes or, on the flexible grid, in 8."""
    head, n, m = FLEXI_LABEL.unpack(data) if flexible else (*FIXED_LABEL.unpack(data), 0)
    if head & ~_IDENTIFIER_BITS != (_FLEXI_GRID if m else _FIXED_GRID) or flexible != bool(m):
        raise DecodeError(
            f"label 0x{data.hex()} is not a {'block' if flexible else 'wavelength'} of our grid"
        )
    return Label(n, m, head & _IDENTIFIER_BITS)


class Band(Protocol):
    """One band on one lane, as the model has it."""

    @property
    def lane(self) -> int: ...

    @property
    def first(self) -> int: ...

    @property
    def slots(self) -> int: ...

    @property
    def start(self) -> float: ...


class LabelRange(NamedTuple):
    """The `slots` from `first` upwards, which lie side by side on one lane.

    They begin `offset` slots above 191.3 THz or, on the fixed grid, so many wavelengths above 193.1 THz.
    """

    lane: int
    first: int
    slots: int
    offset: int

    def part(self, mask: int) -> int:
        """What a mask has of this range, moved down to bit 0."""
        return mask >> self.first & (1 << self.slots) - 1


_PLAIN_RANGES = {False: (LabelRange(0, 0, 512, 0),), True: (LabelRange(0, 0, 1024, 0),)}


class LabelSpace(Struct, frozen=True, cache_hash=True):
    """The ranges of one network. Without any it has one, which is as wide as an extension can make it."""

    own: tuple[LabelRange, ...] = ()

    @classmethod
    def of(cls, bands: Iterable[Band], *, flexible: bool) -> "LabelSpace":
        """The labels of these ranges, each of which must start on the grid."""
        origin, step = _ORIGIN_AND_STEP[flexible]
        return cls(
            tuple(LabelRange(it.lane, it.first, it.slots, round((it.start - origin) / step)) for it in bands)
        )

    def ranges(self, flexible: bool) -> tuple[LabelRange, ...]:
        """Its ranges, from the lowest slot upwards."""
        return self.own or _PLAIN_RANGES[flexible]

    def range_of(self, slot: int, flexible: bool) -> LabelRange:
        """The range that a slot is in."""
        return next(it for it in reversed(self.ranges(flexible)) if it.first <= slot)

    def label(self, first: int, width: int) -> Label:
        """The label of a wavelength, or of the block that begins at a slot."""
        within = self.range_of(first, width > 0)
        offset = within.offset + first - within.first
        return Label(BAND_EDGE + 2 * offset + width if width else offset, width, within.lane)

    def first_slot(self, label: Label) -> int:
        """The wavelength, or the first slot, that a label names."""
        offset, between = divmod(label.n - label.m - BAND_EDGE, 2) if label.m else (label.n, 0)
        for it in self._on_lane(label.lane, label.m > 0):
            if not between and 0 <= offset - it.offset <= it.slots - (label.m or 1):
                return it.first + offset - it.offset
        kind = "block" if label.m else "wavelength"
        raise DecodeError(f"label 0x{label.packed().hex()} is not a {kind} of our grid")

    def slots(self, mask: int, offset: int, lane: int, flexible: bool) -> int:
        """Our slots, of those in a mask whose bit 0 is at `offset` on a lane."""
        found = 0
        for it in self._on_lane(lane, flexible):
            moved = mask << offset - it.offset if offset >= it.offset else mask >> it.offset - offset
            found |= (moved & (1 << it.slots) - 1) << it.first
        return found

    def every_label(self, width: int) -> int:
        """The first slots of all blocks of a width."""
        return sum(
            (1 << max(0, it.slots + 1 - (width or 1))) - 1 << it.first for it in self.ranges(width > 0)
        )

    def _on_lane(self, lane: int, flexible: bool) -> Iterable[LabelRange]:
        """With one lane, an identifier is the sender's own affair (RFC 6205 §3.2)."""
        ranges = self.ranges(flexible)
        return [it for it in ranges if it.lane == lane] if ranges[-1].lane else ranges


PLAIN = LabelSpace()
