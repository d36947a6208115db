"""Several runs on one page: what differed in their settings, and in their results."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from lambdaplane.errors import InputError
from lambdaplane.files.text import Warn
from lambdaplane.pages.report.capacity import CapacityHistory
from lambdaplane.pages.report.charts import Chart, ChartAxis, Point
from lambdaplane.pages.report.demands import DemandOutcomes, latency_chart
from lambdaplane.pages.report.rendering import write_page
from lambdaplane.pages.report.results import Run
from lambdaplane.pages.report.wording import number, percent, seconds, size
from lambdaplane.results.summary import Summary

_COLOURS = 8
MOST_RUNS = 2 * _COLOURS  # The second eight are dashed.

Figure = Callable[[Summary], float | None]
_FIGURES: tuple[tuple[str, Figure, Callable[[float], str]], ...] = (
    ("Demands offered", lambda it: it.demands.offered, number),
    ("Blocking", lambda it: it.demands.blocking, percent),
    ("Crankbacks", lambda it: it.demands.crankbacks, number),
    ("Channels at the end", lambda it: it.capacity.total, number),
    ("Channels, mean at arrivals", lambda it: it.spectrum.mean_capacity, number),
    ("Channels, peak", lambda it: it.spectrum.peak_capacity, number),
    ("Wavelengths at the end", lambda it: it.spectrum.wavelengths, number),
    ("Consolidations", lambda it: it.consolidations.count, number),
    ("Channels saved", lambda it: it.consolidations.channels_saved, number),
    ("Migration steps", lambda it: it.consolidations.steps, number),
    ("Steps per demand", lambda it: it.consolidations.steps_per_demand, number),
    ("Messages per channel saved", lambda it: it.consolidations.messages_per_channel_saved, number),
    ("RSVP messages", lambda it: it.overhead.rsvp.count if it.overhead else None, number),
    ("RSVP bytes", lambda it: it.overhead.rsvp.bytes if it.overhead else None, size),
    ("OSPF messages", lambda it: it.overhead.ospf.count if it.overhead else None, number),
    ("OSPF bytes", lambda it: it.overhead.ospf.bytes if it.overhead else None, size),
    ("PCEP messages", lambda it: it.overhead.pcep.count if it.overhead else None, number),
    ("PCEP bytes", lambda it: it.overhead.pcep.bytes if it.overhead else None, size),
    ("Management messages", lambda it: it.overhead.management.count if it.overhead else None, number),
    ("Messages per demand", lambda it: it.overhead.messages_per_demand if it.overhead else None, number),
    ("Set-up, median", lambda it: it.setup_time.p50 if it.setup_time else None, seconds),
    ("Set-up, 99th percentile", lambda it: it.setup_time.p99 if it.setup_time else None, seconds),
    ("Working legs cut", lambda it: it.recovery.affected, number),
    ("Restored", lambda it: it.recovery.restored, number),
    ("Restoration, median", lambda it: of.p50 if (of := it.recovery.restoration_time) else None, seconds),
    ("Lightpaths lost", lambda it: it.demands.lost, number),
    ("Unavailability", lambda it: it.recovery.unavailability, number),
    ("Interruptions", lambda it: it.interruptions, number),
    ("Audit violations", lambda it: it.audit.violations, number),
    ("Emulated time", lambda it: it.duration, seconds),
)
_FLEXIBLE: tuple[tuple[str, Figure, Callable[[float], str]], ...] = (
    ("Bandwidth blocking", lambda it: of.bandwidth_blocking if (of := it.flexible) else None, percent),
    (
        "External fragmentation",
        lambda it: it.flexible.fragmentation.external if it.flexible and it.flexible.fragmentation else None,
        number,
    ),
)


class ComparedRun(NamedTuple):
    """A run, its name on the page, and the CSS classes of its lines."""

    run: Run
    name: str
    style: str

    @property
    def messages(self) -> int:
        """All that the run sent."""
        overhead = self.run.summary.overhead
        return overhead.total.count if overhead else 0


def write_comparison(folders: Sequence[Path], out: Path, warn: Warn = warnings.warn) -> Path:
    """Write a page that sets runs side by side, each against the first."""
    if len(folders) > MOST_RUNS:
        raise InputError(f"a page compares at most {MOST_RUNS} runs, and {len(folders)} were given")
    columns = [
        ComparedRun(Run(folder), name, f"run{position % _COLOURS}" + " dashed" * (position >= _COLOURS))
        for position, (folder, name) in enumerate(zip(folders, _names(folders), strict=True))
    ]
    for column in columns:
        column.run.check_tables(warn)
    summaries = [column.run.summary for column in columns]
    settings = [{"transport": it.run.summary.transport} | it.run.settings() for it in columns]
    values = {key: [each[key] for each in settings] for key in settings[0]}
    figures = _FIGURES + _FLEXIBLE if any(it.flexible for it in summaries) else _FIGURES
    cells = {name: _cells(list(map(figure, summaries)), text) for name, figure, text in figures}
    for name in sorted({name for it in summaries for name in it.metrics}):
        cells[f"Metric {name}"] = _cells([it.metrics.get(name) for it in summaries], number)
    write_page(
        out,
        "comparison.html",
        columns=columns,
        settings={key: found for key, found in values.items() if len(set(found)) > 1},
        figures=cells,
        capacity=_capacity_charts(columns),
        latency=latency_chart({(it.style, it.name): DemandOutcomes(it.run).latencies for it in columns}),
    )
    return out


def _names(folders: Sequence[Path]) -> list[str]:
    """As much of the end of each path as tells them apart."""
    parts = [Path(os.path.normpath(folder.absolute())).parts for folder in folders]
    for depth in range(1, max(map(len, parts)) + 1):
        if len(set(names := ["/".join(each[-depth:]) for each in parts])) == len(names):
            return [os.fsencode(name).decode(errors="replace") for name in names]
    twice = next(folder for folder, each in zip(folders, parts, strict=True) if parts.count(each) > 1)
    raise InputError(f"{twice}: is given twice")


def _cells(values: Sequence[float | None], text: Callable[[float], str]) -> list[tuple[str | None, str]]:
    """Each value as text, and its change from the first."""
    return [(None, "") if value is None else (text(value), _change(values[0], value)) for value in values]


def _change(base: float | None, value: float) -> str:
    if not base or base < 0 or value == base:
        return ""
    ratio = value / base
    return (
        f"×{number(ratio)}"
        if ratio >= 2
        else f"{'+' if ratio > 1 else '−'}{number(100 * abs(ratio - 1))}\u00a0%"
    )


def _capacity_charts(columns: Sequence[ComparedRun]) -> dict[str, Chart]:
    """By the name of its axis. Runs at different paces line up only by their arrivals."""
    histories = [CapacityHistory(column.run) for column in columns]
    over_time = [
        (it.total, column.run.summary.duration) for it, column in zip(histories, columns, strict=True)
    ]
    by_arrivals = [(it.by_arrivals, it.by_arrivals[-1][0]) for it in histories]
    return {
        "Time": _capacity_chart(columns, over_time, "emulated time (s)"),
        "Arrivals": _capacity_chart(columns, by_arrivals, "arrivals"),
    }


def _capacity_chart(
    columns: Sequence[ComparedRun], series: Sequence[tuple[list[Point], float]], axis: str
) -> Chart:
    """Each series comes with where it ends."""
    top = max(6, *(held for points, _ in series for _, held in points))
    x = ChartAxis(axis, max(end for _, end in series), exact=True)
    chart = Chart("Capacity", x, ChartAxis("channels", top))
    for column, (points, end) in zip(columns, series, strict=True):
        chart.add(chart.steps(points, end), f"line {column.style}", column.name)
    return chart
