"""Runs of adjacent slots, as bit masks: slot n is bit n. A wavelength is a run of one."""

from collections.abc import Iterator
from functools import cache


def bits_in(mask: int) -> Iterator[int]:
    """Yield the set bits of a mask, lowest first."""
    while mask:
        bit = mask & -mask
        yield bit.bit_length() - 1
        mask ^= bit


def listed(mask: int) -> list[int]:
    """The same as a list, a byte at a time, which is quicker where many bits are set."""
    bits: list[int] = []
    for position, byte in enumerate(mask.to_bytes((mask.bit_length() + 7) // 8, "little")):
        if byte:
            bits += _bits_of_byte(position << 8 | byte)
    return bits


@cache
def _bits_of_byte(position_and_byte: int) -> tuple[int, ...]:
    position, byte = divmod(position_and_byte, 256)
    return tuple(bits_in(byte << 8 * position))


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


def exact_starts(free: int, width: int) -> int:
    """The first slots of those runs of `free` that a block of this width fills exactly."""
    return starts(free, width) & ~(free << 1) & ~(free >> width)


def runs(slots: int) -> Iterator[tuple[int, int]]:
    """Yield the first slot and the length of each unbroken run, lowest first."""
    while slots:
        bottom = slots & -slots
        carried = slots + bottom  # The carry clears the run, and stops just above it.
        first = bottom.bit_length() - 1
        yield first, (carried & -carried).bit_length() - 1 - first
        slots &= carried
