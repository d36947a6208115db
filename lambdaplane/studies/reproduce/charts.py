"""The paper's Figures 3 to 7 with our data and its intervals, and one figure that it could not have."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lambdaplane.pages.figures import COLOURS, GREY, drawing
from lambdaplane.studies.reproduce import annex
from lambdaplane.studies.reproduce.annex import Curve, Interval
from lambdaplane.studies.reproduce.design import (
    DEMANDS,
    FREQUENT,
    NONE,
    PERMANENT,
    PERMANENT_PATH,
    POINTS,
    RARE,
    RECENT,
    STRATEGIES,
    Case,
)
from lambdaplane.studies.reproduce.experiment import CHANGES, STATISTICS, Experiment, Samples, estimate
from lambdaplane.studies.reproduce.played import MOMENTS, Moment
from lambdaplane.studies.sweep.estimates import Estimate
from lambdaplane.studies.sweep.metrics import METRICS

NAMES = ("figure3", "figure4", "figure5", "figure6", "figure7", "overhead")

_WIDTH = 7.2
_CURVES = {
    NONE: ("no consolidation", COLOURS[1], "s"),
    RARE: ("rare, CONS(40)", COLOURS[1], "s"),
    FREQUENT: ("all demands, CONS(10)", COLOURS[0], "o"),
    RECENT: ("recent demands", COLOURS[2], "^"),
    PERMANENT: ("permanent working path and λ", COLOURS[1], "s"),
    PERMANENT_PATH: ("permanent working path", COLOURS[0], "o"),
}
_TICKS = {PERMANENT: "permanent\npath and λ", PERMANENT_PATH: "permanent\npath"}
_OURS_AND_THEIRS = ("Here, on stand-in inputs", "The paper (Annex B)")
_PAPER_MARK = Line2D([], [], color="black", marker="D", markerfacecolor="white", markersize=3.5, linestyle="")


def draw_all(experiment: Experiment, folder: Path) -> None:
    """Write each figure as PNG and PDF."""
    for number in annex.CAPACITY:
        with drawing(folder / f"figure{number}", _WIDTH, 3.5) as figure:
            _capacity(figure, experiment, annex.CAPACITY[number])
            _footnote(figure, experiment)
    for number in ("5", "7"):
        with drawing(folder / f"figure{number}", _WIDTH, 5.8) as figure:
            panels = figure.subplot_mosaic("ab;cc")
            panels["b"].sharey(panels["a"])
            for key, statistic in zip("ab", range(len(STATISTICS)), strict=True):
                _deviation(panels[key], experiment, annex.BARS[f"{number}A"], statistic)
            _changes(panels["c"], experiment, annex.BARS[f"{number}B"])
            _footnote(figure, experiment)
    with drawing(folder / "overhead", _WIDTH, 4.6) as figure:
        _overhead(figure, experiment)
        _footnote(figure, experiment)


def _footnote(figure: Figure, experiment: Experiment) -> None:
    text = f"Means of {len(experiment.design.orders)} orders of one set of demands, with 95 % intervals."
    figure.supxlabel(text, fontsize=7.5, color=GREY)


def _capacity(figure: Figure, experiment: Experiment, curves: dict[str, Curve]) -> None:
    ours, theirs = figure.subplots(1, 2, sharex=True, sharey=True)
    for strategy, curve in curves.items():
        plans = experiment.runs[Case(strategy, 1)].plans
        every: list[tuple[int, Moment]] = [
            (n, moment) for n in range(DEMANDS + 1) for moment in MOMENTS if moment == "before" or n in plans
        ]
        capacities = {point: estimate(experiment.capacity(strategy, *point)) for point in every}
        _curve(ours, strategy, capacities, list(curve))
        _curve(
            theirs, strategy, {point: _centred(interval) for point, interval in curve.items()}, list(curve)
        )
    best, bound = ([read(n).mean() for n in POINTS] for read in (experiment.optimum, experiment.bound))
    (optimum,) = ours.plot(POINTS, best, "--", color="black", linewidth=1)
    gap = ours.fill_between(POINTS, bound, best, color="#BBBBBB", linewidth=0)
    # The paper prints no optimum, but its consolidation of all demands is one.
    optima = {n: _centred(it).mean for (n, at), it in annex.CAPACITY["3"][FREQUENT].items() if at == "after"}
    theirs.plot(list(optima), list(optima.values()), "--", color="black", linewidth=1)
    for panel, title in zip((ours, theirs), _OURS_AND_THEIRS, strict=True):
        panel.set(title=title, xlabel="Demands arrived", xlim=(0, DEMANDS + 1.5))
    ours.set(ylabel="Capacity (channels)", ylim=(0, 1.12 * ours.get_ylim()[1]))
    legend: dict[str, Artist] = {
        label: Line2D([], [], color=colour, marker=marker)
        for label, colour, marker in map(_CURVES.__getitem__, curves)
    }
    legend["just consolidated"] = Line2D(
        [], [], color=GREY, marker="o", markerfacecolor="white", linestyle=""
    )
    legend |= {"off-line optimum (best found)": optimum, "down to its proven bound": gap}
    ours.legend(legend.values(), legend, loc="upper left", fontsize=7.5, labelspacing=0.35, borderaxespad=0.2)


def _curve(
    panel: Axes, strategy: str, curve: dict[tuple[int, Moment], Estimate], marked: list[tuple[int, Moment]]
) -> None:
    _, colour, marker = _CURVES[strategy]
    line: list[tuple[float, float]] = []
    for (arrivals, moment), capacity in curve.items():
        if moment == "after":  # The drop is dotted, lest it pass for an interval.
            panel.plot([arrivals] * 2, [line[-1][1], capacity.mean], ":", color=colour, linewidth=1)
            line.append((math.nan, math.nan))
        line.append((arrivals, capacity.mean))
    panel.plot(*zip(*line, strict=True), color=colour)
    for moment, face in zip(MOMENTS, (colour, "white"), strict=True):
        points = [(n, curve[n, at].mean, curve[n, at].margin) for n, at in marked if at == moment]
        if points:
            xs, means, margins = zip(*points, strict=True)
            panel.errorbar(
                xs, means, margins, fmt=marker, color=colour, mfc=face, elinewidth=0.7, capthick=0.7
            )


def _centred(interval: Interval) -> Estimate:
    return Estimate(sum(interval) / 2, *interval)


def _bars(panel: Axes, places: Samples, width: float, samples: Sequence[Samples], colour: str) -> None:
    means, margins = zip(*((it.mean, it.margin) for it in map(estimate, samples)), strict=True)
    style = {"elinewidth": 0.8, "capthick": 0.8, "ecolor": "#333333"}
    panel.bar(places, means, width, yerr=margins, color=colour, error_kw=style)


def _paper_marks(panel: Axes, places: Samples, intervals: Sequence[Interval]) -> None:
    means, margins = zip(*((it.mean, it.margin) for it in map(_centred, intervals)), strict=True)
    panel.errorbar(places, means, margins, fmt="none", color="black", elinewidth=0.8)
    panel.plot(places, means, "D", color="black", markerfacecolor="white", markersize=3.5, clip_on=False)


def _finish_bars(panel: Axes, strategies: Sequence[str], legend: dict[str, str], columns: int) -> None:
    panel.set_xticks(range(len(strategies)), [_TICKS.get(name, name) for name in strategies])
    panel.tick_params("x", length=0)
    panel.set_ylim(0, 1.2 * panel.get_ylim()[1])  # Room for the legend.
    if legend:
        handles = [*(Patch(color=colour) for colour in legend.values()), _PAPER_MARK]
        panel.legend(
            handles,
            [*legend, "the paper"],
            loc="upper center",
            ncols=columns,
            handlelength=1,
            columnspacing=1,
        )


def _deviation(panel: Axes, experiment: Experiment, strategies: Sequence[str], which: int) -> None:
    places, statistic = np.arange(len(strategies), dtype=np.float64), STATISTICS[which]
    colours = {"before": COLOURS[0], "after": COLOURS[5]}
    for moment, aside in zip(MOMENTS, (-0.26, 0.0), strict=True):
        samples = [experiment.deviation(strategy, statistic, moment) for strategy in strategies]
        _bars(panel, places + aside, 0.26, samples, colours[moment])
    _paper_marks(panel, places + 0.26, [annex.DEVIATION[strategy][which] for strategy in strategies])
    panel.set(title=f"A{which + 1}. {statistic.capitalize()} deviation", ylabel="(used − optimum) / used (%)")
    _finish_bars(panel, strategies, colours, 3)


def _changes(panel: Axes, experiment: Experiment, strategies: Sequence[str]) -> None:
    places = np.arange(len(strategies), dtype=np.float64)
    colours = dict(zip(CHANGES, (COLOURS[2], "#8FD4BF", COLOURS[1], "#F0B98C"), strict=True))
    for position, kind in enumerate(CHANGES):
        at = places + 0.21 * (position - 1.5)
        _bars(panel, at - 0.035, 0.12, [experiment.changes(name, kind) for name in strategies], colours[kind])
        _paper_marks(panel, at + 0.06, [annex.CHANGE_COUNTS[name][position] for name in strategies])
    panel.set(title="B. Path and wavelength changes", ylabel="Changes in all consolidations")
    _finish_bars(panel, strategies, {kind.replace("_", " "): it for kind, it in colours.items()}, 5)


def _overhead(figure: Figure, experiment: Experiment) -> None:
    strategies = [strategy for strategy in STRATEGIES if strategy != NONE]
    places = np.arange(len(strategies), dtype=np.float64)
    colours = {False: COLOURS[1], True: COLOURS[0]}
    metrics = ("changes", "consolidation_messages", "buffer_channels", "capacity")
    panels = figure.subplots(2, 2).flat
    for panel, metric in zip(panels, metrics, strict=True):
        for priced, colour in colours.items():
            samples = [experiment.metric(name, metric, priced=priced) for name in strategies]
            _bars(panel, places + (0.19 if priced else -0.19), 0.38, samples, colour)
        panel.set(title=METRICS[metric].title, ylim=(0, None))
        ticks = [
            _TICKS.get(name, name).replace("(", "\n(").replace("permanent", "perm.") for name in strategies
        ]
        panel.set_xticks(places, [tick.replace(" and ", ", ") for tick in ticks], fontsize=7.5)
        panel.tick_params("x", length=0)
    cost = experiment.design.workload.scenario.consolidation.change_cost
    labels = ["the paper's objective: capacity", f"capacity + {cost:g} × changes"]
    figure.legend([Patch(color=it) for it in colours.values()], labels, loc="outside upper center", ncols=2)
