"""How broken up the free spectrum is. Free slots are bit masks, of one fibre or of a whole route."""

from collections.abc import Collection
from functools import lru_cache, reduce
from math import fsum, log
from operator import add

from msgspec import Struct


class Fragmentation(Struct, frozen=True):
    """For free runs f₁ … fᵣ among S slots. Both are 0 where all is free, and where nothing is."""

    external: float = 0.0  # 1 − max f ÷ Σ f.
    entropy: float = 0.0  # −Σ (f ÷ S) ln(f ÷ S).


@lru_cache(1 << 14)  # From one sample to the next, most fibres are as they were.
def fragmentation(free: int, slots: int) -> Fragmentation:
    """Of one set of free slots, in a band of `slots`."""
    if not free:
        return Fragmentation()
    lengths = [*map(len, f"{free:b}".replace("0", " ").split())]
    entropy = reduce(add, map(entropies(slots).__getitem__, lengths))  # `sum` rounds by Python's version.
    return Fragmentation(1 - max(lengths) / free.bit_count(), entropy)


@lru_cache(8)
def entropies(slots: int) -> list[float]:
    """What a free run of each length adds."""
    return [0.0, *(length / slots * log(slots / length) for length in range(1, slots + 1))]


def mean_of(each: Collection[Fragmentation]) -> Fragmentation:
    """The mean over fibres."""
    count = len(each) or 1
    return Fragmentation(
        fsum([it.external for it in each]) / count, fsum([it.entropy for it in each]) / count
    )
