"""Runs of adjacent slots, as bit masks: slot n is bit n. A wavelength is a run of one."""

from collections.abc import Iterator
from functools import cache, reduce
from operator import getitem, iadd


def bits_in(mask: int) -> Iterator[int]:
    """Yield the set bits of a mask, lowest first."""
    while mask:
        bit = mask & -mask
        yield bit.bit_length() - 1
        mask ^= bit


def lowest(mask: int) -> int:
    """The lowest set bit of a mask that is not empty."""
    return (mask & -mask).bit_length() - 1


@cache
def _byte(place: int) -> list[tuple[int, ...]]:
    """The bits that each value of one byte of a mask stands for."""
    values: list[tuple[int, ...]] = [()]
    for bit in range(8 * place, 8 * place + 8):
        values += [(*lower, bit) for lower in values]
    return values


@cache
def _bytes(count: int) -> list[list[tuple[int, ...]]]:
    return [_byte(place) for place in range(count)]


def listed(mask: int) -> list[int]:
    """The set bits as a list, a byte at a time, which is quicker where there are many."""
    size = (mask.bit_length() + 7) // 8
    return reduce(iadd, map(getitem, _bytes(size), mask.to_bytes(size, "little")), [])


def block(first: int, width: int) -> int:
    """The `width` slots from `first` upwards."""
    return ((1 << width) - 1) << first


def starts(free: int, width: int) -> int:
    """The first slots of the blocks of this width that lie wholly within `free`."""
    covered = 1
    while 2 * covered < width:
        free &= free >> covered
        covered *= 2
    return free & free >> (width - covered) if width > 1 else free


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
