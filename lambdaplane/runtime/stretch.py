"""The record of a stretch: successive arrivals and departures, with nothing else between them."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.messages import BlockingReason
from lambdaplane.protocols.observations import Measured
from lambdaplane.scenarios.batches import Batch, Floats, Numbers

T = TypeVar("T")
Records = NDArray[Any]

#: `route` and `modulation` are places in a stretch's lists. A leg that is absent has the route 0.
LEG = np.dtype([("route", "i4"), ("first", "i4"), ("width", "i4"), ("modulation", "i4")], align=True)
#: What an arrival found, and what became of it. The `refusal` of one that was served is 0.
ANSWER = np.dtype([("external", "f8"), ("entropy", "f8"), ("capacity", "i4"), ("refusal", "i4")], align=True)
#: An arrival or a departure, and the totals after it.
CHANGE = np.dtype(
    [
        ("time", "f8"),
        ("demand", "i4"),  # Its place among the arrivals or, counted back from −1, in `earlier`.
        ("event", "i4"),
        ("lightpaths", "i4"),
        ("working", "i4"),
        ("capacity", "i4"),
    ]
)
EVENTS = ("arrival", "blocked", "departure")
ARRIVAL, BLOCKED, DEPARTURE = range(3)


class Stretch(Struct, frozen=True, kw_only=True, dict=True):
    """What would otherwise be told one arrival and one departure at a time."""

    arrivals: Batch
    #: An ANSWER for each arrival.
    answers: Records
    #: Two of LEG for each arrival: the working leg and the backup.
    legs: Records
    #: Each CHANGE, in the order in which they happened.
    changes: Records
    #: If asked for: by blocked arrival, the slots `taken` and those `reserved`, by fibre, in 64-bit words.
    spectra: NDArray[np.uint64]
    #: The ids of the lightpaths that were up before.
    earlier: list[str]
    #: Those that arrived and are still up, each with its place among the arrivals.
    staying: dict[int, Lightpath]
    #: The samples that a user's policy took, each with the place of the arrival that it was deciding.
    samples: list[tuple[int, Measured]]
    paths: list[tuple[str, ...]]
    modulations: list[str | None]
    #: Why a demand was blocked, and any detail.
    refusals: list[tuple[BlockingReason | None, str]]

    @cached_property
    def counted(self) -> slice | NDArray[np.bool_]:
        """Picks the arrivals that are not of the warm-up."""
        return ~self.arrivals.warmups if self.arrivals.warmups.any() else slice(None)

    @cached_property
    def blocked(self) -> NDArray[np.int64]:
        """The places of the arrivals that were blocked."""
        return np.flatnonzero(self.answers["refusal"])

    @cached_property
    def departures(self) -> tuple[Numbers, Floats]:
        """The `demand` of each change that is a departure, and its time."""
        at = np.flatnonzero(self.changes["event"] == DEPARTURE)
        return self.changes["demand"][at], self.changes["time"][at]

    @property
    def gone(self) -> list[str]:
        """Those of `earlier` that departed, in the order in which they did."""
        demands = self.departures[0]
        return [self.earlier[place] for place in demands[demands < 0].tolist()]

    @staticmethod
    def tally(numbers: Numbers, items: Sequence[T]) -> Counter[T]:
        """How often each item's number occurs."""
        counts = np.bincount(numbers, minlength=len(items)).tolist()
        return +Counter(dict(zip(items, counts, strict=True)))

    @staticmethod
    def masks(rows: NDArray[np.uint64]) -> list[int]:
        """Rows of words as bit masks."""
        return [
            int.from_bytes(row, "little")
            for row in rows.astype("<u8").view(f"V{8 * rows.shape[1]}")[:, 0].tolist()
        ]
