"""Capacity over time, with the phases of the network's life and each plan's lower bound."""

from collections.abc import Iterable, Sequence

from lambdaplane.files.spreadsheet import from_text
from lambdaplane.pages.report.charts import Chart, ChartAxis, Extremes, box
from lambdaplane.pages.report.results import Run, in_order
from lambdaplane.results.executed import Consolidation

_TITLED_PLANS = 40  # With more, their marks shrink and lose their tooltips.


class CapacityHistory:
    """All that the report takes from capacity.csv, in one pass."""

    def __init__(self, run: Run) -> None:
        working, total = Extremes(run.summary.duration), Extremes(run.summary.duration)
        working.add(0.0, 0)
        total.add(0.0, 0)
        by_arrivals = Extremes(run.summary.demands.offered + run.scenario.traffic.warmup)
        by_arrivals.add(0, 0)
        up: dict[str, bool] = {}
        left: dict[str, bool] = {}
        self.last_arrival = 0.0
        self.first_moved: str | None = None
        with run.rows("capacity.csv", "time_s arrivals event lightpath working total") as rows:
            so_far = 0
            for time_s, arrivals, event, name, lit, held in rows:
                time, so_far = float(time_s), in_order(so_far, int(arrivals))
                working.add(time, int(lit))
                total.add(time, int(held))
                if event != "departure":  # Or the network's emptying would be a cliff at the last arrival.
                    by_arrivals.add(so_far, int(held))
                if event == "arrival":
                    up[name], self.last_arrival = False, time
                    left.clear()
                elif event in ("departure", "lost"):
                    left[name] = up.pop(name, False)
                elif event in ("step", "repair"):
                    up[name] = True
                    self.first_moved = self.first_moved or from_text(name)
        self.working, self.total = working.points(), total.points()
        #: The total again, by the arrivals so far.
        self.by_arrivals = by_arrivals.points()
        #: Whether any lightpath left after the last arrival, so that the final state is past the load.
        self.drained = bool(left)
        #: The lightpaths that the last arrival found up, and whether each has ever had other legs.
        self.at_last_arrival = {from_text(name): moved for name, moved in (up | left).items()}


def capacity_chart(
    run: Run,
    timeline: CapacityHistory,
    plans: Sequence[Consolidation],
    warmup: float,
    cuts: Iterable[float],
    height: int,
) -> Chart:
    """Working and backup channels, stacked."""
    end = 1.03 * max(run.summary.duration, timeline.total[-1][0])  # Leaves room to see the last value.
    top = max(6, *(held for _, held in timeline.total), *(plan.lower_bound for plan in plans))
    x, y = ChartAxis("emulated time (s)", end, exact=True), ChartAxis("channels", top)
    chart = Chart("Capacity over time", x, y, height=height)
    if warmup:
        chart.add(box(x.start, y.end, x(warmup), y.start), "fill warmup", "warm-up")
    if timeline.total != timeline.working:
        chart.add(chart.area(timeline.total), "fill backup", "backup")
    chart.add(chart.area(timeline.working), "fill working", "working")
    chart.legend.reverse()
    _add_phases(chart, run)
    ticks = "".join(f"M{at} {y.start:g}V{y.end:g}" for at in sorted({round(x(time)) for time in cuts}))
    chart.add(ticks, "rule cut", "cut of a working leg")
    chart.add(chart.steps(timeline.total), "line total")
    _add_bounds(chart, plans)
    return chart


def _add_phases(chart: Chart, run: Run) -> None:
    """A ribbon under the plot. The short phases are widened to be seen, and each has a rule above it."""
    x, y = chart.x, chart.y
    spans: dict[str, dict[int, float]] = {"provisioning": {}, "consolidation": {}, "extension": {}}
    with run.rows("phases.csv", "phase start_s end_s") as rows:
        for phase, start, end in rows:
            ends, left = spans.setdefault(phase, {}), round(x(float(start)))
            ends[left] = max(ends.get(left, 0), x(float(end)), left + 2)
    for phase, ends in spans.items():
        ribbon = "".join(box(left - 1, y.start + 1, right, y.start + 7) for left, right in ends.items())
        chart.add(ribbon, f"fill {phase}", phase)
        if phase != "provisioning" and len(ends) <= _TITLED_PLANS:
            chart.add("".join(f"M{left} {y.start:g}V{y.end:g}" for left in ends), f"rule {phase}")


def _add_bounds(chart: Chart, plans: Sequence[Consolidation]) -> None:
    def diamond(plan: Consolidation, r: int) -> str:
        x, y = round(chart.x(plan.time_s)), round(chart.y(plan.lower_bound))
        return f"M{x - r} {y}l{r}-{r} {r} {r}-{r} {r}z"

    plans = [plan for plan in plans if plan.gap is not None]  # The others' bounds are for other lightpaths.
    if len(plans) > _TITLED_PLANS:
        by_pixel = {round(chart.x(plan.time_s)): plan for plan in plans}
        chart.add("".join(diamond(plan, 2) for plan in by_pixel.values()), "bound many", "lower bound")
        return
    for plan in plans:
        title = f"Plan {plan.plan}: {plan.before} → {plan.after} channels, bound {plan.lower_bound}"
        chart.add(diamond(plan, 5), "bound", "lower bound", title)
