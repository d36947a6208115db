"""Means over seeds, with their 95 % Student-t intervals."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from lambdaplane.results.statistics import mean_interval
from lambdaplane.studies.sweep.grid import Grid, Setting
from lambdaplane.studies.sweep.journal import Run
from lambdaplane.studies.sweep.metrics import METRICS
from lambdaplane.studies.sweep.trial import Trial


class Estimate(NamedTuple):
    """A mean and its interval. One sample gives no interval."""

    mean: float
    low: float | None
    high: float | None

    @classmethod
    def of(cls, samples: Sequence[float]) -> "Estimate":
        """From one or more independent samples."""
        return cls(fmean(samples), *(mean_interval(samples) or (None, None)))

    @property
    def margin(self) -> float:
        """Half the interval's width."""
        return 0.0 if self.high is None else self.high - self.mean


class Mean(NamedTuple):
    """One metric of one setting."""

    runs: int  # Those averaged: the sound ones in which the metric is defined.
    left_out: int
    flagged: int  # Of those averaged, the ones with a warning or a solve cut short.
    value: Estimate | None
    #: From the first value of the last varied key, seed by seed. Both saw the same demands.
    difference: Estimate | None

    @property
    def clean(self) -> bool:
        """Whether every run went in, and none with a caveat."""
        return not (self.left_out or self.flagged)


Means = dict[Setting, dict[str, Mean]]


def means_of(grid: Grid, trials: Mapping[Run, Trial]) -> Means:
    """Every metric of every setting."""

    def samples(setting: Setting, metric: str) -> dict[int, float]:
        runs = ((seed, trials[setting, seed]) for seed in grid.seeds)
        return {seed: run.figures[metric] for seed, run in runs if run.sound and metric in run.figures}

    def mean(setting: Setting, metric: str) -> Mean:
        values = samples(setting, metric)
        baseline = (*setting[:-1], next(iter(grid.axes[-1].values))) if setting else setting
        others = samples(baseline, metric) if baseline != setting else {}
        differences = [value - others[seed] for seed, value in values.items() if seed in others]
        return Mean(
            len(values),
            len(grid.seeds) - len(values),
            sum(trials[setting, seed].status != "ok" for seed in values),
            Estimate.of(list(values.values())) if values else None,
            Estimate.of(differences) if differences else None,
        )

    return {setting: {metric: mean(setting, metric) for metric in METRICS} for setting in grid.workloads}
