"""A run's summary, as a few lines of text."""

from collections.abc import Container, Iterator, Sequence
from pathlib import Path

from lambdaplane.files.names import printable
from lambdaplane.results.executed import Consolidation
from lambdaplane.results.recorder import IDLE_TIME_SKIPPED
from lambdaplane.results.summary import Demands, Flexible, Overhead, Queue, Summary, Use
from lambdaplane.studies.runner import Finished

_PLANS_SHOWN = 10
_VIOLATIONS_SHOWN = 5
_HEADINGS = ("plan", "arrivals", "before", "after", "bound", "gap", "moved", "changes", "interruptions")


def describe_run(finished: Finished, out: Path) -> str:
    """The consolidations, then the totals."""
    lines = [
        *_plans(finished.consolidations),
        *(f"{name:<15}{text}" for name, text in _totals(finished.summary)),
    ]
    return "\n".join([*lines, f"{'results':<15}{out}"])


def _plans(rows: list[Consolidation]) -> Iterator[str]:
    if not rows:
        return
    table = [_HEADINGS] + [
        (
            r.plan,
            r.arrivals,
            r.before,
            r.after,
            *(("-", "-") if r.gap is None else (r.lower_bound, f"{r.gap:.1%}")),
            r.moved,
            r.changes.total,
            r.interruptions,
        )
        for r in rows[-_PLANS_SHOWN:]
    ]
    for cells in table:
        yield "  ".join(
            f"{cell:>{max(len(heading), 5)}}" for cell, heading in zip(cells, _HEADINGS, strict=True)
        )
    if len(rows) > _PLANS_SHOWN:
        yield f"(the last {_PLANS_SHOWN} of {len(rows)}; consolidations.csv has them all)"
    yield ""


def _totals(summary: Summary) -> Iterator[tuple[str, str]]:
    capacity, overhead, recovery, audit = summary.capacity, summary.overhead, summary.recovery, summary.audit
    if not summary.complete:
        yield "stopped", "early; these are the results so far"
    yield from (("plug-in", str(plugin)) for plugin in summary.plugins)
    yield "demands", _demands(summary.demands)
    if "too-unreliable" in summary.demands.reasons:
        yield (
            "",
            "too-unreliable: no route meets the requirement; see traffic.max_unavailability",
        )
    mean, peak = summary.spectrum.mean_capacity, summary.spectrum.peak_capacity
    if capacity.total or not mean:
        yield "capacity", f"{capacity.total} channels: {capacity.working} working, {capacity.backup} backup"
    else:
        yield "capacity", f"{mean:.1f} channels in the mean, {peak} at most, and none at the end"
    if summary.flexible:
        yield from _flexible(summary.flexible)
    for noun, uses in ("band", summary.bands), ("lane", summary.lanes):
        yield from ((f"{noun} {name}", _use(use)) for name, use in uses.items() if len(uses) > 1)
    if summary.spectrum.extensions and not summary.bands:
        yield (
            "slots" if summary.flexible else "wavelengths",
            f"{summary.spectrum.wavelengths}, after {summary.spectrum.extensions} extension(s)",
        )
    yield from _messages(overhead, summary.warnings) if overhead else ()
    yield from _queues(summary.queues)
    yield "interruptions", str(summary.interruptions)
    if recovery.cuts:
        yield "recovery", f"{recovery.restored} of {recovery.affected} restored, over {recovery.cuts} cut(s)"
    if recovery.unavailability is not None:
        yield "unavailability", f"{recovery.unavailability:.3g} of the lightpaths' time"
    if audit.violations:
        yield "audit", f"FAILED with {audit.violations} violation(s)"
        yield from (("", ascii(detail)[1:-1]) for detail in audit.details[:_VIOLATIONS_SHOWN])
    else:
        yield "audit", "clean" if summary.complete else "the rules hold; the tables were not inspected"


def _messages(overhead: Overhead, warnings: Container[str]) -> Iterator[tuple[str, str]]:
    yield "RSVP", f"{overhead.rsvp.count:,} messages, {overhead.rsvp.bytes:,} bytes"
    if IDLE_TIME_SKIPPED in warnings:
        yield "", "without the refreshes and Hellos of idle time, which --transport sim counts"
    for protocol, tally in (("OSPF", overhead.ospf), ("PCEP", overhead.pcep)):
        if tally.count:
            yield protocol, f"{tally.count:,} messages, {tally.bytes:,} bytes"
    yield "management", f"{overhead.management.count:,} messages, {overhead.management.bytes:,} bytes"
    if overhead.messages_per_demand is not None:
        yield (
            "per demand",
            f"{overhead.messages_per_demand:,.1f} messages, {overhead.bytes_per_demand:,.0f} bytes, "
            "until the last had settled",
        )


def _use(use: Use) -> str:
    used = "" if use.utilisation is None else f", {use.utilisation:.1%} used in the mean"
    lit = "" if use.first_lit is None else f", first lit after {use.first_lit} arrival(s)"
    return f"{use.legs.working + use.legs.backup} leg(s), on {use.links} link(s){used}{lit}"


def _flexible(figures: Flexible) -> Iterator[tuple[str, str]]:
    if figures.bandwidth_blocking is not None:
        yield (
            "bandwidth",
            f"{figures.offered_gbps:,.10g} Gb/s offered, {figures.bandwidth_blocking:.2%} blocked",
        )
    if mean := figures.fragmentation:
        yield (
            "fragmentation",
            f"{mean.external:.3f} external, {mean.entropy:.3f} entropy, as arrivals found it",
        )
    legs = {name: it.working + it.backup for name, it in figures.modulations.items()}
    if used := [f"{count} {name}" for name, count in legs.items() if count]:
        yield "legs", ", ".join(used)


def _queues(queues: Sequence[Queue]) -> Iterator[tuple[str, str]]:
    for kind, name in (("processor", "processors"), ("channels", "channels in")):
        if rows := [it for it in queues if it.kind == kind]:
            busiest, dropped = max(rows, key=lambda it: it.load), sum(it.dropped for it in rows)
            figures = f"{busiest.load:.1%} busy, mean wait {1000 * busiest.wait:,.3f} ms"
            yield name, f"busiest at {printable(busiest.place)}: {figures}; {dropped:,} dropped in all"


def _demands(demands: Demands) -> str:
    text = f"{demands.offered} offered, {demands.accepted} accepted, {demands.blocked} blocked"
    if demands.blocked:
        reasons = ", ".join(f"{count} {reason}" for reason, count in demands.reasons.items())
        text += f" ({demands.blocking:.2%}: {reasons})"
    return text + (f", {demands.lost} lost later" if demands.lost else "")
