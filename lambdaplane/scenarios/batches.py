"""Arrivals in columns, many at a time."""

from collections.abc import Iterable, Iterator
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from lambdaplane.network.state import Demand, Protection
from lambdaplane.scenarios.arrivals import Arrival

Floats = NDArray[np.float64]
Numbers = NDArray[np.int32]

#: Before the number of each demand that a model draws.
ID_PREFIX = "d"


class Kind(NamedTuple):
    """A demand without its id and its rate."""

    source: str
    target: str
    protection: Protection
    max_unavailability: float | None


class Batch(Struct, frozen=True):
    """Successive arrivals. `kind` and `rate` number each one's entry in `kinds` and `rates`."""

    #: The place of the first in the order of arrival, which counts from 1.
    first: int
    times: Floats
    #: Infinite for a demand that stays.
    holdings: Floats
    warmups: NDArray[np.bool_]
    kind: Numbers
    rate: Numbers
    kinds: list[Kind]
    rates: list[float | None]
    #: A trace's own rows. Without them, a demand is named by its place in the order.
    rows: list[Arrival] | None = None

    def __len__(self) -> int:
        return len(self.times)

    def part(self, start: int, stop: int | None = None) -> "Batch":
        """Some successive arrivals of these."""
        at = slice(start, stop)
        columns = self.times[at], self.holdings[at], self.warmups[at], self.kind[at], self.rate[at]
        return Batch(self.first + start, *columns, self.kinds, self.rates, self.rows and self.rows[at])

    def turns(self) -> list[tuple[float, bool]]:
        """The time and `warmup` of the first and last arrival of each spell of warm-up, or of none."""
        turning = np.ones(len(self), np.bool_)
        turning[1:-1] = (self.warmups[1:-1] != self.warmups[:-2]) | (self.warmups[1:-1] != self.warmups[2:])
        return list(zip(self.times[turning].tolist(), self.warmups[turning].tolist(), strict=True))

    def arrivals(self, places: NDArray[np.int64] | None = None) -> Iterator[Arrival]:
        """Each as an object, or else those at these places in the batch."""
        at = np.arange(len(self)) if places is None else places
        if self.rows is not None:
            yield from map(self.rows.__getitem__, at.tolist())
            return
        kinds, rates = self.kinds, self.rates
        columns = self.times, self.holdings, self.warmups, self.kind, self.rate
        for order, time, holding, warmup, kind, rate in zip(
            (at + self.first).tolist(), *(column[at].tolist() for column in columns), strict=True
        ):
            source, target, protection, limit = kinds[kind]
            demand = Demand(f"{ID_PREFIX}{order}", source, target, protection, limit, gbps=rates[rate])
            yield Arrival(time, demand, None if holding == inf else holding, warmup)


def batched(arrivals: Iterable[Arrival], size: int) -> Iterator[Batch]:
    """Any arrivals, `size` at a time."""
    rest, first = iter(arrivals), 1
    while rows := list(islice(rest, size)):
        kinds: dict[tuple[str, str, Protection, float | None], int] = {}
        rates: dict[float | None, int] = {}
        demands = [row.demand for row in rows]
        each = ((it.source, it.target, it.protection, it.max_unavailability) for it in demands)
        yield Batch(
            first,
            np.array([row.time for row in rows], np.float64),
            np.array([inf if row.holding is None else row.holding for row in rows], np.float64),
            np.array([row.warmup for row in rows], np.bool_),
            np.array([kinds.setdefault(kind, len(kinds)) for kind in each], np.int32),
            np.array([rates.setdefault(it.gbps, len(rates)) for it in demands], np.int32),
            [Kind(*kind) for kind in kinds],
            list(rates),
            rows,
        )
        first += len(rows)


def distinct(codes: NDArray[np.int64]) -> tuple[list[int], Numbers]:
    """The different values among whole numbers from 0, and the place of each number's value among those."""
    if codes.max() > 16 * len(codes):
        values, places = np.unique(codes, return_inverse=True)
        return values.tolist(), places.astype(np.int32)
    present = np.bincount(codes) > 0
    return np.flatnonzero(present).tolist(), (np.cumsum(present, dtype=np.int32) - 1)[codes]
