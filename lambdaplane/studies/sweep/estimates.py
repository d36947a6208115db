"""Means over seeds, with their 95 % Student-t intervals."""

from collections.abc import Iterable, Mapping, Sequence
from math import log
from statistics import fmean
from typing import NamedTuple

from lambdaplane.results.statistics import mean_interval
from lambdaplane.studies.sweep.grid import Setting, SweepGrid
from lambdaplane.studies.sweep.journal import TrialKey
from lambdaplane.studies.sweep.metrics import in_order, metric_named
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
        """How far the interval reaches above the mean."""
        return 0.0 if self.high is None else self.high - self.mean

    @property
    def bound(self) -> bool:
        """Whether no event was seen, so that it only has an upper bound."""
        return self.mean == self.low == 0 < self.margin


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


def estimate_of(grid: SweepGrid, setting: Setting, name: str, runs: Iterable[Trial]) -> Estimate | None:
    """A metric over some runs of a setting, or None if no sound one defines it.

    If a rare event was never seen, the bound is the rate at which that has a probability of 5 %.
    """
    figures = [run.figures for run in runs if run.sound and name in run.figures]
    metric, values = metric_named(name), [each[name] for each in figures]
    if metric.trials is None or len(values) < 2 or any(values):
        return Estimate.of(values) if values else None
    counts = [metric.trials(each) or 0 for each in figures]
    # Seeds that play one trace repeat the same trials.
    if not (n := sum(counts) if grid.workloads[setting].trace is None else max(counts)):
        return Estimate(0.0, None, None)
    high = -log(0.05) / n
    return Estimate(0.0, 0.0, min(high, 1.0) if metric.kind == "mean" else high)


def means_of(grid: SweepGrid, trials: Mapping[TrialKey, Trial], asked: Iterable[str] = ()) -> Means:
    """For every setting, each metric that all sweeps have, that some run gave or that is `asked` for."""
    runs = {
        setting: {seed: trials[setting, seed] for seed in grid.seeds if (setting, seed) in trials}
        for setting in grid.workloads
    }

    def samples(setting: Setting, name: str) -> dict[int, float]:
        return {
            seed: it.figures[name] for seed, it in runs[setting].items() if it.sound and name in it.figures
        }

    def mean(setting: Setting, metric: str) -> Mean:
        values = samples(setting, metric)
        baseline = (*setting[:-1], next(iter(grid.axes[-1].values))) if setting else setting
        others = samples(baseline, metric) if baseline != setting else {}
        differences = [value - others[seed] for seed, value in values.items() if seed in others]
        value = estimate_of(grid, setting, metric, runs[setting].values())
        difference = Estimate.of(differences) if differences else None
        unseen = metric_named(metric).trials and not any([*values.values(), *others.values()])
        if value and unseen and len(differences) > 1:
            other = estimate_of(grid, baseline, metric, runs[baseline].values())
            difference = Estimate(0.0, -other.high if other and other.high else None, value.high)
        return Mean(
            len(values),
            len(runs[setting]) - len(values),
            sum(runs[setting][seed].status != "ok" for seed in values),
            value,
            difference,
        )

    names = in_order({*asked, *(name for trial in trials.values() for name in trial.figures)})
    return {setting: {name: mean(setting, name) for name in names} for setting in grid.workloads}
