"""Percentiles and confidence intervals, in memory that does not grow with the run."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from statistics import NormalDist, fmean, stdev
from typing import TYPE_CHECKING, Any

from lambdaplane.results.summary import Percentiles

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lambdaplane.scenarios.batches import Floats

_BATCHES = 20


@cache
def student_t(freedom: int) -> float:
    """The t that 95 % of Student's distribution lies within, for this many degrees of freedom.

    It bisects on the finite series of Abramowitz and Stegun, 26.7.3 and 26.7.4, and from 1,000 degrees on
    takes their expansion 26.7.5. SciPy has it too, but is a fifth of the installed size.
    """
    if freedom >= 1000:
        z = NormalDist().inv_cdf(0.975)
        terms = (
            (z**3 + z) / 4,
            (5 * z**5 + 16 * z**3 + 3 * z) / 96,
            (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        )
        return z + sum(term / freedom**power for power, term in enumerate(terms, 1))
    low, high, odd = 0.0, math.pi / 2, freedom % 2
    while low < (angle := (low + high) / 2) < high:
        term, series = math.cos(angle) ** odd, 0.0
        for power in range(odd, freedom - 1, 2):
            series += term
            term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
        within = (angle + math.sin(angle) * series) * 2 / math.pi if odd else math.sin(angle) * series
        low, high = (angle, high) if within < 0.95 else (low, angle)
    return math.sqrt(freedom) * math.tan(angle)


def mean_interval(samples: Sequence[float]) -> tuple[float, float] | None:
    """The 95 % Student-t interval of the mean of independent samples; none for fewer than two."""
    if len(samples) < 2:
        return None
    mean = fmean(samples)
    half = student_t(len(samples) - 1) * stdev(samples) / math.sqrt(len(samples))
    return mean - half, mean + half


def added(total: float, values: "Floats") -> float:
    """A total with these added one by one, so that it is rounded alike however they are batched."""
    sums = values.copy()
    sums[:1] += total
    return float(sums.cumsum()[-1]) if len(sums) else total


class Durations:
    """Counts durations, rounded to four significant figures."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._total = 0.0

    def add(self, seconds: float) -> None:
        """Take a sample."""
        self._counts[f"{seconds:.4g}"] += 1
        self._total += seconds

    def percentiles(self) -> Percentiles | None:
        """The mean, and percentiles by nearest rank."""
        if not self._counts:
            return None
        values = sorted(self._counts, key=float)
        ranks = list(accumulate(self._counts[value] for value in values))
        samples = ranks[-1]
        chosen = (values[bisect_left(ranks, -(-samples * percent // 100))] for percent in (50, 90, 99, 100))
        return Percentiles(samples, float(f"{self._total / samples:.4g}"), *map(float, chosen))


class BatchMeans:
    """The interval of a share among successive trials that are not independent, such as blocked arrivals.

    The trials are cut into 20 runs of equal length, whose shares are taken as independent samples.
    """

    def __init__(self, trials: int) -> None:
        self._trials = trials
        self._hits: dict[str, list[int]] = {}

    def hit(self, trial: int, kind: str) -> None:
        """Count an outcome of some kind in a trial, numbered from 0."""
        if trial < self._trials:
            self._hits.setdefault(kind, [0] * _BATCHES)[trial * _BATCHES // self._trials] += 1

    def hit_all(self, trials: "NDArray[Any]", kind: str) -> None:
        """The same for many trials, in rising order."""
        hits = self._hits.setdefault(kind, [0] * _BATCHES)
        before = trials.searchsorted([-(-batch * self._trials // _BATCHES) for batch in range(_BATCHES + 1)])
        for batch, (low, high) in enumerate(pairwise(before.tolist())):
            hits[batch] += high - low

    def interval(self, kind: str | None = None) -> tuple[float, float] | None:
        """For one kind or for all. There is none with under 10 trials to a batch, or with no hit at all."""
        rows = [hits for name, hits in self._hits.items() if kind in (None, name)]
        if self._trials < 10 * _BATCHES or not rows:
            return None
        shares = [sum(hits) * _BATCHES / self._trials for hits in zip(*rows, strict=True)]
        interval = mean_interval(shares)
        return interval and (max(interval[0], 0.0), min(interval[1], 1.0))
