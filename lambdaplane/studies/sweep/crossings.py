"""Where a metric reaches a level as the first varied key grows, such as the load at 1 % blocking."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise, product
from numbers import Real
from statistics import fmean
from typing import NamedTuple

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.results.statistics import mean_interval
from lambdaplane.studies.sweep.estimates import Estimate
from lambdaplane.studies.sweep.grid import Setting, SweepGrid
from lambdaplane.studies.sweep.journal import TrialKey
from lambdaplane.studies.sweep.metrics import chosen_metrics
from lambdaplane.studies.sweep.trial import Trial

#: A figure of some seeds' runs, or None where they do not give it.
_Statistic = Callable[[Sequence[int]], float | None]


class Level(NamedTuple):
    """A metric, and the value of it that is asked about."""

    metric: str
    value: float


class Crossing(NamedTuple):
    """Where one line of a sweep reaches a level."""

    line: Setting  # The values of the varied keys but the first.
    level: Level
    seeds: int  # Those that give the metric all along the line.
    place: Estimate | None
    #: Of `place` to that of the line with the first value of the last varied key.
    ratio: Estimate | None


def checked_levels(
    grid: SweepGrid, asked: Iterable[tuple[str, object]], option: str, *, any_name: bool = False
) -> list[Level]:
    """Check the levels that a user gave with this option."""
    levels = []
    for name, value in asked:
        metric, *others = chosen_metrics([str(name)], option, any_name=any_name)
        if others or not math.isfinite(number := _number(value)):
            given = quoted(f"{name}={value}")
            raise InputError(f"{option}: give one metric and a number, as in blocking=0.01, not {given}")
        levels.append(Level(metric, number))
    if levels and not (grid.axes and grid.axes[0].numbers):
        raise InputError(f"{option} needs two or more numbers as the values of the first varied key")
    return list(dict.fromkeys(levels))


def crossings_of(
    grid: SweepGrid, trials: Mapping[TrialKey, Trial], levels: Sequence[Level]
) -> Iterator[Crossing]:
    """Each level on each line."""
    for level in levels:
        lines = product(*(axis.values for axis in grid.axes[1:]))
        curves = {line: _curves(grid, trials, line, level.metric) for line in lines}
        for line, own in curves.items():
            baseline = (*line[:-1], next(iter(grid.axes[-1].values))) if line else line
            place = partial(_place, grid.axes[0].numbers, own, level.value)
            ratio = partial(
                _ratio, place, partial(_place, grid.axes[0].numbers, curves[baseline], level.value)
            )
            common = [seed for seed in own if seed in curves[baseline] and baseline != line]
            yield Crossing(line, level, len(own), _jackknife(place, [*own]), _jackknife(ratio, common))


def _number(value: object) -> float:
    try:
        return float(value) if isinstance(value, str | Real) and not isinstance(value, bool) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def _curves(
    grid: SweepGrid, trials: Mapping[TrialKey, Trial], line: Setting, metric: str
) -> dict[int, list[float]]:
    """The metric along a line, for each seed that has it at every point."""
    runs = {
        seed: [trials.get(((label, *line), seed)) for label in grid.axes[0].values] for seed in grid.seeds
    }
    return {
        seed: [run.figures[metric] for run in along if run]
        for seed, along in runs.items()
        if all(run and run.sound and metric in run.figures for run in along)
    }


def _place(
    places: Sequence[float], curves: Mapping[int, list[float]], level: float, seeds: Sequence[int]
) -> float | None:
    """Where the mean of these seeds' curves meets the level, if it does so exactly once."""
    means = (fmean(heights) for heights in zip(*(curves[seed] for seed in seeds), strict=True))
    points = sorted(zip(places, means, strict=True))
    found = [place for place, height in points if height == level]
    found += [
        _between(*a, *b, level) for a, b in pairwise(points) if min(a[1], b[1]) < level < max(a[1], b[1])
    ]
    return found[0] if len(found) == 1 else None


def _between(x0: float, y0: float, x1: float, y1: float, level: float) -> float:
    """On a power law, which fits both a steep rise and a proportion; with a zero or less, on a line."""
    if min(x0, y0, y1) > 0:
        return x0 * math.pow(x1 / x0, math.log(level / y0) / math.log(y1 / y0))
    return x0 + (x1 - x0) * (level - y0) / (y1 - y0)


def _ratio(above: _Statistic, below: _Statistic, seeds: Sequence[int]) -> float | None:
    numerator, denominator = above(seeds), below(seeds)
    return numerator / denominator if numerator is not None and denominator else None


def _jackknife(statistic: _Statistic, seeds: Sequence[int]) -> Estimate | None:
    """A figure of all the seeds, with an interval from how it changes when each is left out."""
    if not seeds or (whole := statistic(seeds)) is None:
        return None
    parts = [statistic([other for other in seeds if other != seed]) for seed in seeds if len(seeds) > 1]
    shifts = [(len(seeds) - 1) * part for part in parts if part is not None]
    interval = mean_interval(shifts) if len(shifts) == len(seeds) else None
    if not interval:
        return Estimate(whole, None, None)
    margin = (interval[1] - interval[0]) / 2
    return Estimate(whole, whole - margin, whole + margin)
