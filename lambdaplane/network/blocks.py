"""Runs of adjacent slots, as bit masks: slot n is bit n. A wavelength is a run of one."""

from collections.abc import Iterator


def bits_in(mask: int) -> Iterator[int]:
    """Yield the set bits of a mask, lowest first."""
    while mask:
        bit = mask & -mask
        yield bit.bit_length() - 1
        mask ^= bit


def lowest(mask: int) -> int:
    """The lowest set bit of a mask that is not empty."""
    return (mask & -mask).bit_length() - 1


class _Bits(dict[int, tuple[int, ...]]):
    """The bits that each ten of a mask stand for, by the place of those ten above their value."""

    def __missing__(self, key: int) -> tuple[int, ...]:
        bits = self[key] = tuple(bits_in((key & 1023) << 10 * (key >> 10)))
        return bits


_BITS = _Bits()


def listed(mask: int) -> list[int]:
    """The set bits as a list, ten at a time, which is quicker where there are many."""
    bits: list[int] = []
    place = 0
    while mask:
        bits += _BITS[place | mask & 1023]
        mask >>= 10
        place += 1024
    return bits


def block(first: int, width: int) -> int:
    """The `width` slots from `first` upwards."""
    return ((1 << width) - 1) << first


def starts(free: int, width: int) -> int:
    """The first slots of the blocks of this width that lie wholly within `free`."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        free &= free >> step
        covered += step
    return free


def spanned(firsts: int, width: int) -> int:
    """Every slot of the blocks of this width that begin at `firsts`."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        firsts |= firsts << step
        covered += step
    return firsts


def runs(slots: int) -> Iterator[tuple[int, int]]:
    """Yield the first slot and the length of each unbroken run, lowest first."""
    while slots:
        bottom = slots & -slots
        carried = slots + bottom  # The carry clears the run, and stops just above it.
        first = bottom.bit_length() - 1
        yield first, (carried & -carried).bit_length() - 1 - first
        slots &= carried
