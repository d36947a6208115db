"""Sets of slots, in rows of words."""

from numba.core import types
from numba.extending import intrinsic

from lambdaplane.controller.optimiser.kernel.compiling import ONE, ZERO, Word, compiled, lowest, window
from lambdaplane.runtime.ideal.loop.arrays import Masks

FULL = ~ZERO


@intrinsic  # type: ignore[untyped-decorator]
def population(_: object, word: object) -> object:
    """How many bits of a word are set."""
    return types.int64(types.uint64), lambda context, builder, signature, values: builder.ctpop(values[0])


@compiled
def between(low: int, high: int, word: int) -> Word:
    """What one word holds of the slots from `low` to below `high`."""
    low, high = max(low - 64 * word, 0), min(high - 64 * word, 64)
    return FULL >> Word(64 - high + low) << Word(low) if low < high else ZERO


@compiled
def count_between(slots: Masks, low: int, high: int) -> int:
    """How many slots of a set lie from `low` to below `high`."""
    count = 0
    for word in range(low >> 6, (high + 63) >> 6):
        count += population(slots[word] & between(low, high, word))
    return count


@compiled
def seek(slots: Masks, start: int, flip: Word) -> int:
    """The first slot from `start` that is in the set or, with `flip` FULL, is not. Or the end of the row."""
    for word in range(start >> 6, len(slots)):
        found = (slots[word] ^ flip) & (FULL << Word(start & 63) if word == start >> 6 else FULL)
        if found:
            return 64 * word + lowest(found)
    return 64 * len(slots)


@compiled
def discard(slots: Masks, slot: int) -> None:
    """Take a slot out of a set."""
    slots[slot >> 6] &= ~(ONE << Word(slot & 63))


@compiled
def keep_starts(free: Masks, width: int, joined: Masks) -> None:
    """Narrow free slots to those at which a block of this width begins, within one range."""
    covered = 1
    while covered < width:
        step = min(max(covered - 1, 1), width - covered)  # Halves overlap, so that no edge lies between them.
        for word in range(len(free)):
            free[word] &= window(free, 64 * word + step) & joined[word]
        covered += step
