"""Push-pull: a lit block slides along its own route to a place that overlaps its old one.

The block sweeps the old and the new slots, and no others. So it may slide wherever the slots that it gains
are free. A longer move needs no push-pull, since the new block can then be made beside the old.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from lambdaplane.network.blocks import block
from lambdaplane.network.book import Holding
from lambdaplane.network.state import Leg
from lambdaplane.network.view import View


def slides(old: Leg | None, new: Leg | None) -> bool:
    """Whether a lit leg can get from one place to the other only by push-pull."""
    if not (old and new and 0 < abs(new.wavelength - old.wavelength) < old.width):
        return False
    return (old.path, old.width, old.modulation) == (new.path, new.width, new.modulation)


def overlapping(first: int, width: int) -> int:
    """The first slots to which a block could slide on an empty fibre."""
    return block(first, 2 * width - 1) >> (width - 1) & ~(1 << first)


def reachable(view: View, fibres: Sequence[int], first: int, width: int) -> int:
    """The first slots to which a block that is lit on these fibres can slide now."""
    return view.grid.first_slots(view.free(fibres) | block(first, width), width) & overlapping(first, width)


def gained(new: Holding, old_first: int) -> Holding:
    """The part of a leg that it does not hold before it slides there from `old_first`."""
    first = old_first + new.width if new.first > old_first else new.first
    return replace(new, first=first, width=abs(new.first - old_first))


def swept(old: Leg, new: Leg) -> Leg:
    """The span of a sliding leg's two blocks."""
    first, distance = min(old.wavelength, new.wavelength), abs(new.wavelength - old.wavelength)
    return replace(old, wavelength=first, width=old.width + distance)
