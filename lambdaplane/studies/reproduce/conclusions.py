"""The paper's conclusions, each as a quantity whose interval over the orders decides it."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from lambdaplane.studies.reproduce.design import (
    DEMANDS,
    FREQUENCIES,
    FREQUENT,
    NONE,
    PERMANENT,
    PERMANENT_PATH,
    RARE,
    RECENT,
    SNAPSHOTS,
)
from lambdaplane.studies.reproduce.experiment import Experiment, Samples, estimate, percent
from lambdaplane.studies.reproduce.played import MOMENTS
from lambdaplane.studies.sweep.estimates import Estimate

Verdict = Literal["holds", "does not hold", "not shown"]

#: Our reading of "close" and "nearly the same", in percent. The paper gives no number.
CLOSE = 5
#: The largest difference, in percent, that the paper calls not significant.
SMALL = 10


class Conclusion(NamedTuple):
    """A claim that a quantity is above 0, or else that it is below `limit`."""

    claim: str
    quantity: str
    samples: Samples
    limit: float | None = None

    @property
    def ours(self) -> Estimate:
        """The quantity here."""
        return estimate(self.samples)

    @property
    def test(self) -> str:
        """What the claim needs of it."""
        return "> 0" if self.limit is None else f"< {self.limit:g}"

    @property
    def verdict(self) -> Verdict:
        """It holds or fails only if the whole interval says so."""
        room = estimate(self.samples if self.limit is None else self.limit - self.samples)
        if room.mean - room.margin > 0:
            return "holds"
        return "does not hold" if room.mean + room.margin <= 0 else "not shown"


def conclusions(experiment: Experiment) -> list[Conclusion]:
    """In the order of the paper's sections 2 and 4."""
    return [claim for part in (_provisioning, _recent, _frequency, _permanent) for claim in part(experiment)]


def _provisioning(it: Experiment) -> Iterator[Conclusion]:
    yield Conclusion(
        "On-line provisioning uses more than the optimum",
        "deviation of none at 40, %",
        it.deviation_at(NONE, DEMANDS, "before"),
    )
    yield Conclusion(
        "Its excess grows with the demands",
        "excess of none, at 40 − at 10, channels",
        it.excess(NONE, DEMANDS, "before") - it.excess(NONE, SNAPSHOTS[0], "before"),
    )
    yield Conclusion(
        "Consolidation comes close to the optimum",
        "maximal deviation of CONS(10) after, %",
        it.deviation(FREQUENT, "maximal", "after"),
        CLOSE,
    )


def _recent(it: Experiment) -> Iterator[Conclusion]:
    def extra(arrivals: int) -> Samples:
        return it.excess(RECENT, arrivals, "after") - it.excess(FREQUENT, arrivals, "after")

    yield Conclusion(
        "Moving only recent demands costs little capacity",
        "recent over CONS(10) at 40 after, %",
        percent(extra(DEMANDS), it.capacity(FREQUENT, DEMANDS, "after")),
        SMALL,
    )
    yield Conclusion(
        "That cost grows with the demands",
        "recent − CONS(10), at 40 − at 20, channels",
        extra(DEMANDS) - extra(SNAPSHOTS[1]),  # At the first snapshot every demand is recent.
    )
    yield Conclusion(
        "Moving only recent demands takes fewer changes",
        "changes, CONS(10) − recent",
        it.changes(FREQUENT) - it.changes(RECENT),
    )


def _frequency(it: Experiment) -> Iterator[Conclusion]:
    ends = np.array([it.deviation_at(strategy, DEMANDS, "after") for strategy in FREQUENCIES])
    yield Conclusion(
        "Frequent consolidation stays nearer the optimum",
        "average deviation before, CONS(40) − CONS(10), points",
        it.deviation(RARE, "average", "before") - it.deviation(FREQUENT, "average", "before"),
    )
    yield Conclusion(
        "Every frequency ends at nearly the same capacity",
        "range of the four deviations at 40 after, points",
        np.ptp(ends, axis=0),
        CLOSE,
    )
    yield Conclusion(
        "Frequent consolidation takes more changes in all",
        "changes, CONS(10) − CONS(40)",
        it.changes(FREQUENT) - it.changes(RARE),
    )
    yield Conclusion(
        "It takes fewer changes each time",
        "changes per consolidation, CONS(40) − CONS(10)",
        it.changes(RARE) / it.metric(RARE, "consolidations")
        - it.changes(FREQUENT) / it.metric(FREQUENT, "consolidations"),
    )
    yield Conclusion(
        "It needs less buffer capacity",
        "most buffer channels, CONS(40) − CONS(10)",
        it.metric(RARE, "buffer_channels") - it.metric(FREQUENT, "buffer_channels"),
    )


def _permanent(it: Experiment) -> Iterator[Conclusion]:
    permanent, others = (PERMANENT, PERMANENT_PATH), (RARE, RECENT)
    yield Conclusion(
        "Fixed working legs fall ever further behind",
        "excess of permanent-working after, at 40 − at 10, channels",
        it.excess(PERMANENT, DEMANDS, "after") - it.excess(PERMANENT, SNAPSHOTS[0], "after"),
    )
    yield Conclusion(
        "Freeing the working wavelength saves capacity",
        "permanent-working − permanent-working-path at 40 after, channels",
        it.excess(PERMANENT, DEMANDS, "after") - it.excess(PERMANENT_PATH, DEMANDS, "after"),
    )
    for moment in MOMENTS:
        deviation = {name: it.deviation(name, "average", moment) for name in (*permanent, *others)}
        yield Conclusion(
            f"Both permanent strategies beat CONS(40) and recent, {moment}",
            f"least lead in average deviation {moment}, points",
            _least_gap(deviation.__getitem__, others, permanent),
        )
    yield Conclusion(
        "Both take more changes than those two",
        "least difference in changes",
        _least_gap(it.changes, permanent, others),
    )


def _least_gap(read: Callable[[str], Samples], higher: tuple[str, ...], lower: tuple[str, ...]) -> Samples:
    """The differences of the pair that comes nearest to contradicting the claim."""
    gaps = [read(above) - read(below) for above in higher for below in lower]
    return min(gaps, key=lambda gap: (estimate(gap).mean + estimate(gap).margin > 0, estimate(gap).low))
