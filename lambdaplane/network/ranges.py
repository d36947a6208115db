"""The spectrum as a list of ranges. A range is one band on one lane, which is a fibre of a bundle or a core.

Slots are numbered on through the bands as they are listed, lane after lane.
"""

from collections.abc import Iterable, Sequence
from typing import Annotated

from msgspec import Meta, Struct

from lambdaplane.network.blocks import block

#: Seven cores of three wide bands fit in this.
MAX_SLOTS = 16384
MAX_LANES = 32
LOWEST_THZ = 150

SlotCount = Annotated[int, Meta(ge=1, le=MAX_SLOTS)]
Lanes = Annotated[int, Meta(ge=1, le=MAX_LANES)]
Terahertz = Annotated[float, Meta(ge=LOWEST_THZ, le=250)]
ReachFactor = Annotated[float, Meta(gt=0, le=100)]


class Range(Struct, frozen=True, omit_defaults=True):
    """The `slots` from `first` upwards, which are one band on one lane. Lanes count from 0."""

    band: str
    lane: Annotated[int, Meta(ge=0, lt=MAX_LANES)]
    first: Annotated[int, Meta(ge=0, lt=MAX_SLOTS)]
    slots: SlotCount
    #: The lower edge of the first slot or, on the fixed grid, the centre of the first wavelength.
    start: Terahertz = 191.3
    #: A factor on each modulation's reach in km.
    reach: ReachFactor = 1.0

    @property
    def mask(self) -> int:
        """Its slots, as a bit mask."""
        return block(self.first, self.slots)


def on_lanes(bands: Sequence[Range], lanes: int) -> tuple[Range, ...]:
    """The ranges of so many lanes, each of which has these bands. Their `lane` and `first` are ignored."""
    ranges, first = [], 0
    for lane in range(lanes):
        for band in bands:
            ranges.append(Range(band.band, lane, first, band.slots, band.start, band.reach))
            first += band.slots
    return tuple(ranges)


def slots_lacking(ranges: Iterable[Range], lanes: int | None, bands: Sequence[str] | None) -> int:
    """The slots that a link does not have, given its own lanes and bands. None stands for all of them."""
    return sum(
        it.mask
        for it in ranges
        if (lanes is not None and it.lane >= lanes) or (bands is not None and it.band not in bands)
    )
