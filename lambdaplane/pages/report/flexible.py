"""What the report shows of the flexible grid alone: fragmentation over time, and blocking by rate."""

import math
from typing import NamedTuple

from lambdaplane.pages.report.charts import Chart, ChartAxis, Extremes, box
from lambdaplane.pages.report.results import Run, in_order

_MOST_RATES = 5  # With more, adjacent ones share a row.


class RateClass(NamedTuple):
    """The demands from `low` to `high` Gb/s."""

    low: float
    high: float
    offered: int
    blocked: int


def blocking_by_rate(run: Run) -> list[RateClass]:
    """rates.csv in a few rows."""
    with run.rows("rates.csv", "gbps offered blocked") as rows:
        rates = sorted((float(gbps), int(offered), int(blocked)) for gbps, offered, blocked in rows)
    rates = [rate for rate in rates if rate[1] > 0]
    size = math.ceil(len(rates) / _MOST_RATES) or 1
    return [
        RateClass(part[0][0], part[-1][0], sum(it[1] for it in part), sum(it[2] for it in part))
        for part in (rates[start : start + size] for start in range(0, len(rates), size))
    ]


def fragmentation_chart(run: Run, warmup: float) -> Chart:
    """Both measures, until the last that was taken."""
    external, entropy = Extremes(run.summary.duration), Extremes(run.summary.duration)
    time, so_far = 0.0, 0
    with run.rows("fragmentation.csv", "time_s arrivals external entropy") as rows:
        for time_s, arrivals, one, other in rows:
            time, so_far = float(time_s), in_order(so_far, int(arrivals))
            if not (0 <= float(one) <= 1 and 0 <= float(other) < 10):
                raise ValueError(f"{one} and {other} are no measures of fragmentation")
            external.add(time, float(one))
            entropy.add(time, float(other))
    top = max([0.1, *(value for _, value in external.points() + entropy.points())])
    x, y = (
        ChartAxis("emulated time (s)", 1.03 * time, exact=True),
        ChartAxis("mean over the fibres, at arrivals and plans", top),
    )
    chart = Chart("Fragmentation over time", x, y, height=330)
    if warmup:
        chart.add(box(x.start, y.end, x(warmup), y.start), "fill warmup", "warm-up")
    chart.add(chart.steps(entropy.points(), time), "line thin backup", "entropy")
    chart.add(chart.steps(external.points(), time), "line thin working", "external")
    return chart
