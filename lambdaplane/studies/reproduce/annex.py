"""The 95 % intervals of the paper's Annex B, as printed, and ours for the same quantities."""

from collections.abc import Iterator
from typing import NamedTuple

from lambdaplane.studies.reproduce.design import (
    FREQUENCIES,
    FREQUENT,
    NONE,
    PERMANENT,
    PERMANENT_PATH,
    POINTS,
    RARE,
    RECENT,
    SNAPSHOTS,
)
from lambdaplane.studies.reproduce.experiment import CHANGES, STATISTICS, Experiment, estimate
from lambdaplane.studies.reproduce.played import MOMENTS, Moment
from lambdaplane.studies.sweep.estimates import Estimate

Interval = tuple[float, float]
Curve = dict[tuple[int, Moment], Interval]


def _curve(points: tuple[int, ...], before: list[Interval], after: dict[int, Interval]) -> Curve:
    curve: Curve = {}
    for arrivals, interval in zip(points, before, strict=True):
        curve[arrivals, "before"] = interval
        if arrivals in after:
            curve[arrivals, "after"] = after[arrivals]
    return curve


_AT_5, _AT_10, _OPTIMUM_AT_40 = (20.81, 26.51), (38.03, 44.96), (99.00, 99.00)
_ALL_AFTER = {10: (25.93, 31.07), 20: (49.28, 56.05), 30: (72.26, 78.40), 40: _OPTIMUM_AT_40}

# fmt: off
#: By figure and strategy. CONS(10) before its last consolidation is printed differently for Figures 3 and 4.
CAPACITY: dict[str, dict[str, Curve]] = {
    "3": {
        NONE: _curve(SNAPSHOTS, [_AT_10, (71.57, 84.75), (103.37, 115.96), (137.80, 145.86)], {}),
        RECENT: _curve(
            SNAPSHOTS,
            [_AT_10, (69.17, 78.15), (94.20, 101.12), (128.78, 131.54)],
            {10: (25.93, 31.07), 20: (51.19, 57.14), 30: (75.75, 82.24), 40: (104.73, 110.26)},
        ),
        FREQUENT: _curve(SNAPSHOTS, [_AT_10, (67.83, 73.17), (87.56, 90.43), (114.84, 119.82)], _ALL_AFTER),
    },
    "4": {
        FREQUENT: _curve(
            POINTS,
            [_AT_5, _AT_10, (48.81, 54.51), (67.83, 73.17),
             (70.60, 74.06), (87.56, 90.43), (96.72, 101.95), (113.84, 116.82)],
            _ALL_AFTER,
        ),
        RARE: _curve(
            POINTS,
            [_AT_5, _AT_10, (59.69, 67.64), (71.57, 84.75),
             (90.84, 107.83), (103.37, 115.96), (120.09, 137.23), (137.80, 145.86)],
            {40: _OPTIMUM_AT_40},
        ),
    },
    "6": {
        PERMANENT: _curve(
            SNAPSHOTS,
            [_AT_10, (65.80, 76.53), (87.27, 98.73), (122.46, 131.20)],
            {10: (30.43, 37.90), 20: (58.20, 65.46), 30: (81.32, 90.01), 40: (117.79, 126.20)},
        ),
        PERMANENT_PATH: _curve(
            SNAPSHOTS,
            [_AT_10, (65.81, 74.85), (87.07, 93.26), (119.33, 123.34)],
            {10: (29.95, 35.38), 20: (55.82, 61.84), 30: (78.04, 85.95), 40: (108.55, 117.11)},
        ),
    },
}
# fmt: on

#: In the order of `STATISTICS`, in percent.
DEVIATION: dict[str, tuple[Interval, Interval]] = {
    "CONS(5)": ((26.90, 29.54), (14.32, 16.37)),
    "CONS(10)": ((27.55, 34.05), (19.35, 21.20)),
    "CONS(20)": ((31.46, 39.18), (27.07, 30.06)),
    "CONS(40)": ((32.91, 38.87), (28.78, 34.55)),
    RECENT: ((26.48, 29.12), (24.33, 27.11)),
    PERMANENT: ((13.88, 16.34), (11.21, 13.77)),
    PERMANENT_PATH: ((9.32, 11.14), (8.02, 9.67)),
}

#: In the order of `CHANGES`.
CHANGE_COUNTS: dict[str, tuple[Interval, ...]] = {
    "CONS(5)": ((44.93, 54.06), (135.07, 138.42), (72.11, 77.88), (109.05, 116.45)),
    "CONS(10)": ((31.99, 41.51), (69.96, 77.53), (45.70, 53.30), (64.62, 68.38)),
    "CONS(20)": ((23.07, 26.42), (46.23, 48.77), (35.01, 37.48), (41.07, 44.42)),
    "CONS(40)": ((18.78, 21.72), (34.23, 36.77), (23.88, 28.12), (22.16, 26.83)),
    RECENT: ((16.34, 22.14), (29.88, 38.42), (25.17, 30.56), (27.03, 33.69)),
    PERMANENT: ((0, 0), (0, 0), (33.45, 39.31), (63.88, 70.31)),
    PERMANENT_PATH: ((0, 0), (59.12, 67.43), (31.73, 37.54), (59.67, 66.23)),
}

#: The strategies in each figure of bars.
BARS = {
    "5A": FREQUENCIES,
    "5B": (*FREQUENCIES, RECENT),
    "7A": (RARE, RECENT, PERMANENT, PERMANENT_PATH),
    "7B": (RARE, RECENT, PERMANENT, PERMANENT_PATH),
}


class Comparison(NamedTuple):
    """One of the paper's intervals, and our estimate."""

    figure: str
    strategy: str
    quantity: str
    arrivals: int | None
    moment: Moment | None
    ours: Estimate
    paper: Interval

    @property
    def overlaps(self) -> bool:
        """Whether the two intervals have a point in common."""
        mean, margin = self.ours.mean, self.ours.margin
        return mean - margin <= self.paper[1] and self.paper[0] <= mean + margin


def comparisons(experiment: Experiment) -> list[Comparison]:
    """Ours beside each interval, in the order of the figures. Deviation is given at both moments."""
    return sorted(_comparisons(experiment), key=lambda row: row.figure)


def _comparisons(experiment: Experiment) -> Iterator[Comparison]:
    for figure, curves in CAPACITY.items():
        for strategy, curve in curves.items():
            for (arrivals, moment), paper in curve.items():
                ours = estimate(experiment.capacity(strategy, arrivals, moment))
                yield Comparison(figure, strategy, "capacity", arrivals, moment, ours, paper)
    for figure in ("5A", "7A"):
        for strategy in BARS[figure]:
            for statistic, paper in zip(STATISTICS, DEVIATION[strategy], strict=True):
                for moment in MOMENTS:
                    ours = estimate(experiment.deviation(strategy, statistic, moment))
                    yield Comparison(figure, strategy, f"{statistic}_deviation", None, moment, ours, paper)
    for strategy, counts in CHANGE_COUNTS.items():
        for kind, paper in zip(CHANGES, counts, strict=True):
            figure, ours = (
                "5B" if strategy in BARS["5B"] else "7B",
                estimate(experiment.changes(strategy, kind)),
            )
            yield Comparison(figure, strategy, f"{kind}_changes", None, None, ours, paper)
