"""What the report takes from demands.csv and restorations.csv, and the chart of their latencies."""

from collections import Counter
from collections.abc import Collection, Mapping
from itertools import accumulate

from lambdaplane.files.spreadsheet import from_text
from lambdaplane.network.state import Leg, Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.pages.report.charts import Chart, ChartAxis
from lambdaplane.pages.report.results import Run

#: How often each latency occurred, in milliseconds to four figures.
Latencies = Counter[float]

_COLUMNS = (
    "id time warmup outcome setup_s crankbacks source "
    "working_path working_wavelength backup_path backup_wavelength"
)
_EARLY = (
    200  # Demands among which the longest is sought; later ones may lie beyond what is read of a capture.
)
_ARROW = " > "
_WIDEST_LINEAR = 12  # The greatest latency over the median.


class DemandOutcomes:
    """Set-up latencies after the warm-up, some lightpaths worth a look, and the legs of those `wanted`."""

    def __init__(self, run: Run, wanted: Collection[str] = ()) -> None:
        self.latencies: Latencies = Counter()
        self.warmup_end = 0.0
        #: By what makes it one, the id of an example.
        self.examples: dict[str, str] = {}
        self.lightpaths: dict[str, Lightpath] = {}
        longest, leading = 0, True
        widths = " working_width backup_width" if run.summary.flexible else ""
        with run.rows("demands.csv", _COLUMNS + widths) as rows:
            for position, (cell, time, warmup, outcome, setup, crankbacks, source, *legs) in enumerate(rows):
                name, is_warmup = from_text(cell), float(warmup)
                if leading := leading and bool(is_warmup):  # A trace may mark later rows too.
                    self.warmup_end = max(self.warmup_end, float(time))
                if outcome != "accepted":
                    if outcome == "blocked":
                        self.examples.setdefault("blocked", name)
                    continue
                self.examples.setdefault("first", name)
                if not is_warmup and (latency := float(setup or 0)):  # As in the summary: 0 is "not known".
                    self.latencies[_milliseconds(latency)] += 1
                if float(crankbacks or 0):
                    self.examples.setdefault("cranked back", name)
                if position < _EARLY and (hops := legs[0].count(_ARROW)) > longest:
                    self.examples["long"], longest = name, hops
                if name in wanted:
                    self.lightpaths[name] = _lightpath(name, from_text(source), legs, run.topology)


class Restorations:
    """When working legs were cut, and how long their backups took."""

    def __init__(self, run: Run) -> None:
        self.latencies: Latencies = Counter()
        self.cuts: set[float] = set()
        self.first_restored: str | None = None
        with run.rows("restorations.csv", "id cut_s restored restoration_s") as rows:
            for name, time, restored, latency in rows:
                self.cuts.add(float(time))
                if float(restored):
                    self.latencies.update([_milliseconds(float(latency))] if latency else ())
                    self.first_restored = self.first_restored or from_text(name)


def latency_chart(series: Mapping[tuple[str, str], Latencies]) -> Chart | None:
    """The distribution of each series, given by its CSS classes and its name. A long tail gets a log axis."""
    pooled = sum(series.values(), Counter())
    if not pooled:
        return None
    top, median = max(pooled), next(value for value, share in _distribution(pooled) if share >= 50)
    x = ChartAxis("latency (ms)", top)
    if min(pooled) > 0 and top > _WIDEST_LINEAR * median:
        x = ChartAxis("latency (ms, logarithmic)", top, min(pooled), logarithmic=True)
    chart = Chart("Distribution of latency", x, ChartAxis("% within that time", 100))
    for (style, name), latencies in series.items():
        if points := _distribution(latencies):
            by_pixel = {round(x(value)): (value, share) for value, share in points}
            chart.add(chart.steps([(points[0][0], 0), *by_pixel.values()]), f"line {style}", name)
    return chart


def _distribution(latencies: Latencies) -> list[tuple[float, float]]:
    values, total = sorted(latencies), latencies.total()
    ranks = accumulate(latencies[value] for value in values)
    return [(value, 100 * rank / total) for value, rank in zip(values, ranks, strict=True)]


def _milliseconds(seconds: float) -> float:
    if not 0 <= seconds < 1e15:
        raise ValueError(f"{seconds} is not a latency")
    return float(f"{1000 * seconds:.4g}")


def _lightpath(name: str, source: str, cells: list[str], topology: Topology) -> Lightpath:
    working, backup = (
        Leg(_path(from_text(path), source, topology), int(wavelength), int(width)) if path else None
        for (path, wavelength), width in zip((cells[:2], cells[2:4]), cells[4:] or "11", strict=True)
    )
    return Lightpath(name, source, working.path[-1] if working else "", working=working, backup=backup)


def _path(text: str, source: str, topology: Topology) -> tuple[str, ...]:
    """Follow a path's text along the links, since a node's name may itself hold the arrow."""
    begun: list[tuple[str, ...]] = [(source,)] if source in topology.index else []
    while begun:
        path = begun.pop()
        if (so_far := _ARROW.join(path)) == text:
            return path
        if text.startswith(so_far + _ARROW):
            begun += [(*path, topology.names[it]) for it in topology.neighbours[topology.index[path[-1]]]]
    raise ValueError(f"{text!r} is no path of topology.json")
