"""Messages over time, and where they were sent."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lambdaplane.files.spreadsheet import from_text
from lambdaplane.pages.report import wording
from lambdaplane.pages.report.charts import Chart, ChartAxis, box, round_step
from lambdaplane.pages.report.results import Run, in_order
from lambdaplane.protocols.observations import Cause
from lambdaplane.results.summary import Share

_COLUMNS = 120
_MOST_NODES, _MOST_ORIGINS = 12, 10
_TIME = "emulated time (s)"


class MessageRates(NamedTuple):
    """Mean rates by cause over `width` seconds and, if a column joins several bins, the busiest of each."""

    chart: Chart
    width: float
    peaks: Chart | None


def rates_over_time(run: Run) -> MessageRates:
    """Draw overhead_time.csv."""
    interval = run.scenario.output.interval
    bins = int(run.summary.duration / interval) + 1
    joined = round(round_step(max(1, bins / _COLUMNS)))
    counts: dict[int, Counter[str]] = defaultdict(Counter)
    peaks: dict[int, int] = defaultdict(int)
    latest = in_bin = 0
    with run.rows("overhead_time.csv", "time_s cause messages") as rows:
        for time, cause, messages in rows:
            position, count = in_order(latest, round(float(time) / interval)), int(messages)
            latest, in_bin = position, count + (in_bin if position == latest else 0)
            column = position // joined
            counts[column][cause] += count
            peaks[column] = max(peaks[column], in_bin)
    end, width = max(bins, latest + 1) * interval, joined * interval
    spans = {column: (column * width, min(end, (column + 1) * width)) for column in counts}
    means = [
        (start, stop, {cause: count / (stop - start) for cause, count in counts[column].items()})
        for column, (start, stop) in spans.items()
    ]
    causes = [(cause.label, wording.cause(cause.label)) for cause in Cause]
    chart = stacked(
        "Messages over time", ChartAxis(_TIME, end, exact=True), means, causes, 280 if joined == 1 else 200
    )
    if joined == 1:
        return MessageRates(chart, width, None)
    highest = [(*spans[column], {"peak": count / interval}) for column, count in peaks.items()]
    kinds = [("peak", f"the busiest {wording.seconds(interval)} of each column")]
    return MessageRates(
        chart, width, stacked("Peak rates", ChartAxis(_TIME, end, exact=True), highest, kinds, 130)
    )


def stacked(
    title: str,
    x: ChartAxis,
    columns: Sequence[tuple[float, float, Mapping[str, float]]],
    kinds: Sequence[tuple[str, str]],
    height: int,
) -> Chart:
    """Columns, each from one time to another with a rate for some kinds. A kind has a class and a name."""
    top = max((math.fsum(rates.values()) for _, _, rates in columns), default=0)
    chart = Chart(title, x, ChartAxis("messages/s", top), height=height)
    y, floors = chart.y, [0.0] * len(columns)
    for kind, name in kinds:
        boxes = []
        for position, (start, stop, rates) in enumerate(columns):
            if rate := rates.get(kind):
                floor, gap = floors[position], (x(stop) - x(start)) * 0.07
                boxes.append(box(x(start) + gap, y(floor + rate), x(stop) - gap, y(floor)))
                floors[position] += rate
        chart.add("".join(boxes), f"fill {kind}", name)
    return chart


class MessagePlaces:
    """Who sent the messages of overhead.csv, and which links lie between their ends."""

    def __init__(self, run: Run) -> None:
        #: Of every protocol, both ways.
        self.by_link = [0] * len(run.topology.links)
        #: By sender, and then by protocol.
        self.sent: dict[str, Counter[str]] = defaultdict(Counter)
        self.bytes: Counter[str] = Counter()
        self.received: Counter[str] = Counter()
        with run.rows("overhead.csv", "protocol sender receiver messages bytes") as rows:
            for protocol, source, target, messages, size in rows:
                sender, receiver, count = from_text(source), from_text(target), int(messages)
                self.sent[sender][protocol] += count
                self.bytes[sender] += int(size)
                self.received[receiver] += count
                if (link := run.topology.link_between(sender, receiver)) is not None:
                    self.by_link[link] += count

    @property
    def busiest(self) -> list[str]:
        """The senders of most messages."""
        return sorted(self.sent, key=lambda name: (-self.sent[name].total(), name))[:_MOST_NODES]


def costliest_origins(run: Run) -> list[tuple[str, Share]]:
    """The origins of most messages, by name. A run of an earlier release has none."""
    if not (run.summary.overhead and (run.folder / "origins.csv").exists()):
        return []
    with run.rows("origins.csv", "kind id messages bytes") as rows:
        shares = (
            (f"{kind} {from_text(name)}", Share(float(count), float(size)))
            for kind, name, count, size in rows
        )
        return heapq.nlargest(_MOST_ORIGINS, shares, key=lambda it: it[1].count)
