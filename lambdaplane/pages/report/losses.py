"""What a run's tables lost when a spreadsheet saved them again, as summary.json and topology.json show."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from lambdaplane.files.names import quoted, some
from lambdaplane.files.spreadsheet import from_text
from lambdaplane.network.topology import Topology
from lambdaplane.results.summary import Summary

Rows = Callable[[str, str], AbstractContextManager[Iterator[tuple[str, ...]]]]

_STATED_WITHIN = 1e-3  # The summary gives four figures.


def losses(rows: Rows, summary: Summary, topology: Topology) -> Iterator[str]:
    """Each way in which the tables, and so the charts, depart from the run. Wild times are refused."""
    for name, column in (
        ("capacity.csv", "time_s"),
        ("phases.csv", "start_s end_s"),
        ("consolidations.csv", "time_s"),
        ("restorations.csv", "cut_s restoration_s"),
        ("overhead_time.csv", "time_s"),
    ):
        _check_times(rows, name, column, summary.duration)
    if summary.flexible:
        _check_times(rows, "fragmentation.csv", "time_s", summary.duration)
    if not summary.complete:
        return
    yield from _of_demands(rows, summary)
    if summary.overhead:
        yield from _of_overhead(rows, summary.overhead.total.count, topology)
    if summary.flexible:
        with rows("rates.csv", "offered") as rates:
            offered = sum(int(cell) for (cell,) in rates)
        yield from _differs(
            "rates.csv", "demands", offered, summary.demands.accepted + summary.demands.blocked
        )
    with rows("consolidations.csv", "plan") as plans:
        yield from _differs(
            "consolidations.csv", "plans", sum(1 for _ in plans), summary.consolidations.count
        )
    with rows("restorations.csv", "restored") as cuts:
        restored = sum(int(cell) for (cell,) in cuts)
    yield from _differs("restorations.csv", "restorations", restored, summary.recovery.restored)
    with rows("phases.csv", "end_s capacity") as phases:
        ends = [(float(end), int(held)) for end, held in phases]
    with rows("capacity.csv", "total") as totals:
        last = [int(cell) for (cell,) in deque(totals, maxlen=1)] or [0]
    # After records went missing, the phases agree with this table though the summary does not.
    if not ends or last[0] != max(ends)[1]:
        yield from _differs("capacity.csv", "channels at its end", last[0], summary.capacity.total)


def _check_times(rows: Rows, name: str, columns: str, duration: float) -> None:
    """A spreadsheet that expects a decimal comma takes the point for a thousands separator."""
    with rows(name, columns) as table:
        for cells in table:
            if late := [cell for cell in cells if cell and float(cell) > 2 * duration + 60]:
                raise ValueError(f"{late[0]} s has lost its decimal point, as the run took {duration:g} s")


def _differs(name: str, what: str, found: int, stated: int) -> Iterator[str]:
    if found != stated:
        yield f"{name} has {found:,} {what}, but summary.json {stated:,}; rows were deleted, added or edited"


def _of_demands(rows: Rows, summary: Summary) -> Iterator[str]:
    offered, latencies, longest = 0, 0.0, 0.0
    with rows("demands.csv", "warmup outcome setup_s") as table:
        for warmup, outcome, setup in table:
            offered += not int(warmup)
            if outcome == "accepted" and setup and not int(warmup):
                latencies, longest = latencies + float(setup), max(longest, float(setup))
    yield from _differs("demands.csv", "demands", offered, summary.demands.offered)
    if (stated := summary.setup_time) and offered == summary.demands.offered:
        pairs = (latencies / stated.samples, stated.mean), (longest, stated.max)
        if not all(math.isclose(*pair, rel_tol=_STATED_WITHIN, abs_tol=1e-6) for pair in pairs):
            yield (
                f"demands.csv has setup_s rounded or changed, so the latency chart is off: mean "
                f"{pairs[0][0]:.4g} s and greatest {longest:.4g} s, not {stated.mean:g} and {stated.max:g}"
            )


def _of_overhead(rows: Rows, stated: int, topology: Topology) -> Iterator[str]:
    sent = 0
    strangers: dict[str, None] = {}
    with rows("overhead.csv", "protocol sender receiver messages") as table:
        for protocol, *ends, messages in table:
            sent += int(messages)
            if protocol == "rsvp":
                strangers |= {quoted(end): None for end in ends if from_text(end) not in topology.index}
    if strangers:
        yield (
            f"overhead.csv has names that are not the topology's, so the map lacks their messages: "
            f"{some([*strangers])}"
        )
    yield from _differs("overhead.csv", "messages", sent, stated)
    with rows("overhead_time.csv", "messages") as table:
        yield from _differs("overhead_time.csv", "messages", sum(int(cell) for (cell,) in table), stated)
