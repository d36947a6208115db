"""A sweep's figure: a panel for each metric, the first varied key across, and lines for the others."""

import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN
from matplotlib.ticker import FuncFormatter, LogLocator

from lambdaplane.files.names import printable
from lambdaplane.pages.figures import COLOURS, GREY, MARKERS, drawing
from lambdaplane.studies.sweep.crossings import Level
from lambdaplane.studies.sweep.estimates import Mean, Means
from lambdaplane.studies.sweep.grid import VARIANT, SweepGrid
from lambdaplane.studies.sweep.metrics import metric_named
from lambdaplane.studies.sweep.titles import unit_of, words_for

_MOST_LINES = 14
_MOST_TICKS = 12
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Across(NamedTuple):
    """The horizontal axis."""

    title: str
    labels: list[str]
    places: list[float]
    scale: str  # "linear", "log", or "names" where the values are not all numbers.


def draw(grid: SweepGrid, means: Means, metrics: Sequence[str], levels: Sequence[Level], stem: Path) -> None:
    """Draw the means and their intervals, and a dashed line at each level, as PNG, PDF and SVG."""
    across = _across(grid)
    every_line = list(product(*(axis.values for axis in grid.axes[1:])))
    lines = every_line[:_MOST_LINES]
    names = [_name(grid.keys[1:], line) for line in lines]
    columns = 2 if len(metrics) == 4 else min(3, len(metrics))
    rows, width = math.ceil(len(metrics) / columns), max(5.0, 3.0 * columns)
    per_row = max(1, min(len(lines), int(width / (0.7 + 0.065 * max(map(len, names))))))
    height = 2.6 * rows + 0.2 + 0.2 * math.ceil(len(lines) / per_row) * (len(lines) > 1)
    with drawing(stem, width, height, svg=True) as figure:
        for number, metric in enumerate(metrics, 1):
            panel = figure.add_subplot(rows, columns, number)
            _scale(panel, metric, [each[metric] for each in means.values()])
            for position, line in enumerate(lines):
                settings = [(label, *line) for label in across.labels] if grid.axes else [()]
                _plot(panel, across, [means[setting][metric] for setting in settings], position, len(lines))
            for level in levels:
                if level.metric == metric:
                    panel.axhline(level.value, color=GREY, linestyle="--", linewidth=0.8, zorder=1)
            _label(panel, across, printable(metric_named(metric).title))
        if len(lines) > 1:
            handles = [Line2D([], [], color=_colour(n), marker=_marker(n)) for n in range(len(lines))]
            figure.legend(handles, names, loc="outside upper center", ncols=per_row)
        shown = [means[setting][metric] for setting in means for metric in metrics]
        zeros = [
            (panel.get_yscale(), value.bound)
            for metric, panel in zip(metrics, figure.axes, strict=True)
            for each in means.values()
            if (value := each[metric].value) and not value.mean
        ]
        figure.supxlabel(_footnote(shown, zeros, len(every_line)), fontsize=7.5, color=GREY)


def _scale(panel: Axes, metric: str, means: list[Mean]) -> None:
    """Logarithmic where the metric spans decades. A mean of 0 then stands at its upper bound."""
    values = [mean.value for mean in means if mean.value]
    heights = [height for value in values if (height := value.mean or value.margin) > 0]
    seen = any(value.mean for value in values)
    if not (metric_named(metric).logarithmic and seen and heights and max(heights) > 20 * min(heights)):
        panel.yaxis.set_major_formatter(FuncFormatter(_plain))
        return
    panel.set_yscale("log")
    panel.set_ylim(min(heights) / 3, 1.5 * max(value.mean + value.margin for value in values))
    is_narrow = max(heights) < 100 * min(heights)  # Powers of ten alone would be too few.
    panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
    panel.yaxis.set_major_formatter(FuncFormatter(_plain if is_narrow else _power))


def _plain(value: float, _: object) -> str:
    return f"{round(value, 12) + 0.0:,.10g}"


def _power(value: float, _: object) -> str:
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPT)


def _colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def _marker(position: int) -> str:
    return MARKERS[position % len(MARKERS)]


def _plot(panel: Axes, across: _Across, means: list[Mean], position: int, lines: int) -> None:
    colour, named = _colour(position), across.scale == "names"
    aside = (position - (lines - 1) / 2) * min(0.15, 0.7 / lines) if named else 0.0
    points = sorted(zip((place + aside for place in across.places), means, strict=True), key=lambda p: p[0])
    lowest = 0.0 if panel.get_yscale() == "log" else -math.inf
    if not named:
        heights = [it.value.mean if it.value and it.value.mean > lowest else math.nan for _, it in points]
        panel.plot([place for place, _ in points], heights, color=colour)
    for place, mean in points:
        if mean.value and mean.value.mean <= lowest:
            if mean.value.bound:
                panel.plot(place, mean.value.margin, color=colour, marker=CARETDOWN, markersize=7)
        elif mean.value:
            panel.errorbar(
                place,
                mean.value.mean,
                [[0.0], [mean.value.margin]] if mean.value.bound else mean.value.margin or None,
                color=colour,
                marker=_marker(position),
                markerfacecolor=colour if mean.clean else "white",
                elinewidth=0.9,
            )


def _label(panel: Axes, across: _Across, title: str) -> None:
    panel.set(xlabel=across.title, ylabel=title)
    if across.scale == "names":
        panel.set_xlim(-0.5, len(across.labels) - 0.5)
    else:
        panel.set_xscale(across.scale)
    stride = math.ceil(len(across.labels) / _MOST_TICKS)
    labels = [_short(label) for label in across.labels[::stride]]
    if across.scale != "linear":
        slanted = max(map(len, labels)) * len(labels) > 32
        rotation, side = (30, "right") if slanted else (0, "center")
        panel.set_xticks(across.places[::stride], labels, rotation=rotation, ha=side, rotation_mode="anchor")
    elif all(place.is_integer() for place in across.places):
        panel.locator_params("x", integer=True)
    panel.minorticks_off()
    if not panel.containers:
        panel.text(0.5, 0.5, "undefined in every run", transform=panel.transAxes, ha="center", color=GREY)
        panel.set_yticks([])


def _across(grid: SweepGrid) -> _Across:
    if not grid.axes:
        return _Across("", [""], [0.0], "names")
    key, labels = grid.axes[0].key, list(grid.axes[0].values)
    title = f"{words_for(key)} ({unit})" if (unit := unit_of(key)) else words_for(key)
    if not (places := grid.axes[0].numbers):
        return _Across(title, labels, [float(place) for place in range(len(labels))], "names")
    return _Across(title, labels, places, "log" if 0 < 20 * min(places) <= max(places) else "linear")


def _after(value: str, key: str) -> str:
    """The unit, where it can follow the value."""
    return f" {unit}" if value[-1:].isdigit() and (unit := unit_of(key))[:1].isalpha() else ""


def _name(keys: list[str], line: tuple[str, ...]) -> str:
    return ", ".join(
        _short(value) if key == VARIANT else f"{words_for(key)}: {_short(value)}{_after(value, key)}"
        for key, value in zip(keys, line, strict=True)
    )


def _short(label: str) -> str:
    text = printable(label)
    return text if len(text) <= 30 else f"{text[:12]}…{text[-17:]}"


def _footnote(shown: list[Mean], zeros: list[tuple[str, bool]], lines: int) -> str:
    """`zeros` has, for each mean of 0, its panel's scale and whether it has an upper bound."""
    counts = sorted({mean.runs + mean.left_out for mean in shown})
    seeds = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
    notes = [f"Means of {seeds} seeds with 95 % intervals." if seeds != 1 else "One seed, so no intervals."]
    if not all(mean.clean for mean in shown if mean.value):
        notes.append("Hollow: some runs are left out or flagged; see means.csv.")
    if ("log", True) in zeros:
        notes.append("A lone arrowhead is an upper bound: no run saw the event.")
    if ("log", False) in zeros:
        notes.append("A mean of 0 is left off a logarithmic axis.")
    if ("linear", True) in zeros:
        notes.append("A bar that rises from 0 is an upper bound: no run saw the event.")
    if lines > _MOST_LINES:
        notes.append(f"Only the first {_MOST_LINES} of {lines} lines are drawn.")
    return "\n".join(notes)
