"""How the kernel is compiled and cached, and the arithmetic that all its parts use."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Integers = NDArray[np.int64]
Indices = NDArray[np.uint32]  # Unsigned, so that indexing with one tests no sign.
Floats = NDArray[np.float64]
Masks = NDArray[np.uint64]
Word = np.uint64

WORD_BITS = 64
ZERO, ONE = Word(0), Word(1)

_OPTIONS = {"_nrt": False, "error_model": "numpy"}  # With no allocation, no references are counted.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def constants(*values: int) -> list[int]:
    """Integers to pass to compiled functions. For each plain one, numba would compile a function anew."""
    return cast(list[int], list(np.array(values, np.int64)))


def compiled(function: Function) -> Function:
    """A part of an entry point. Left as calls, these would spend half their time passing the arrays."""
    inner = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **inner)(function))


def inlined(function: Function) -> Function:
    """A large part that has one caller. It is compiled only there, and not once more by itself."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """A function for Python to call, which lets other threads run."""
    # numba watches only the function's own file. This renews its cache when any of the others changes.
    function.__qualname__ += f"_{_SOURCES:08x}"
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Neither the package nor the user's cache folder can be written.
        dispatcher._cache = _OptionalCache(function)  # As `cache=True` does with numba's own.
    return cast(Function, dispatcher)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, except that a full disk only means compiling again next time."""

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            with suppress(OSError):
                self.flush()  # The index may name code that was not saved.


@compiled
def uniform(random: Masks) -> float:
    """A number in [0, 1), from a 64-bit linear congruential generator with Knuth's constants."""
    random[0] = random[0] * Word(6364136223846793005) + Word(1442695040888963407)
    return float(np.int64(random[0] >> Word(11))) * 2.0**-53


@compiled
def below(random: Masks, count: int) -> int:
    """A whole number in [0, count)."""
    return int(uniform(random) * count)


@compiled
def bit(slot: int, word: int) -> Word:
    """What one word holds of the set that has only this slot. A slot of −1 is in no word."""
    return ONE << Word(slot & 63) if slot >> 6 == word else ZERO


@compiled
def lowest(mask: Word) -> int:
    """The lowest set bit of a word that is not empty."""
    return int(np.int64(trailing_zeros(mask)))


@compiled
def first_from(mask: Word, start: int) -> int:
    """The first set bit at or above `start`, or else the lowest."""
    above = mask >> Word(start) << Word(start)
    return lowest(above if above else mask)


@compiled
def window(slots: Masks, first: int) -> Word:
    """The 64 slots from `first` upwards. Those beyond the last word are unset."""
    word, shift = first >> 6, Word(first & 63)
    mask = slots[word] >> shift if word < len(slots) else ZERO
    if shift and word + 1 < len(slots):
        mask |= slots[word + 1] << (Word(64) - shift)
    return Word(mask)


@compiled
def block_starts(slots: Masks, word: int, width: int) -> Word:
    """The slots of one word at which a block of this width lies wholly within `slots`."""
    starts = slots[word]
    for offset in range(1, width):
        if not starts:
            break
        starts &= window(slots, (word << 6) + offset)
    return Word(starts)
