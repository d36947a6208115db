"""The figures that a sweep keeps of each run. None is in wall time, so a seed repeats them."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.names import quoted
from lambdaplane.network.optics import MODULATIONS
from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.origins import KINDS
from lambdaplane.results.summary import AtRate, Queue, Summary, Tally, Use
from lambdaplane.scenarios.keys import all_keys
from lambdaplane.scenarios.schema import Scenario

Reader = Callable[[Summary], float | None]
#: A total, which grows with the run; a mean or percentile over the window, which must not move with the
#: warm-up or the run's length; or a value at the end.
MetricKind = Literal["total", "mean", "end"]

_Figure = TypeVar("_Figure")
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"


class SweepMetric(NamedTuple):
    """An axis's title, and how to read the figure from a summary. It reads None where it is undefined."""

    kind: MetricKind
    title: str
    read: Reader
    logarithmic: bool = False  # Whether it is drawn so where it spans decades.
    #: For a figure of rare events, so that 0 only means that none was seen: from a run's figures, the n such
    #: that one event adds at most 1/n to it. That gives None where there is no such n.
    trials: Callable[[Mapping[str, float]], float | None] | None = None


class MetricFamily(NamedTuple):
    """A metric for each member of some kind that a run has, such as each modulation.

    In `name`, `title` and `trials`, {} stands for the member.
    """

    name: str
    kind: MetricKind
    title: str
    read: Callable[[Summary], Mapping[str, float]]
    members: str = ".+"  # A regular expression.
    #: For shares of rare events, the metric that counts the trials.
    trials: str | None = None

    @property
    def pattern(self) -> str:
        """A regular expression for the names, whose group is the member."""
        return self.name.format(f"({self.members})")

    def member(self, member: str, written: str = "") -> SweepMetric:
        """One member's metric. Its title has the member as `written`, if that is given."""
        trials = self.trials
        return SweepMetric(
            self.kind,
            self.title.format(written or member),
            lambda summary: self.read(summary).get(member),
            logarithmic=bool(trials),
            trials=(lambda figures: figures.get(trials.format(member))) if trials else None,
        )


def _at(path: str) -> Reader:
    def read(summary: Summary) -> float | None:
        found: Any = summary
        for name in path.split("."):
            found = None if found is None else getattr(found, name)
        return found  # type: ignore[no-any-return]

    return read


def _ratio(above: Reader, below: Reader) -> Reader:
    def read(summary: Summary) -> float | None:
        numerator, denominator = above(summary), below(summary)
        return numerator / denominator if numerator is not None and denominator else None

    return read


def _given(count: Reader, figure: Reader) -> Reader:
    """A mean or a maximum is undefined over nothing."""
    return lambda summary: figure(summary) if count(summary) else None


def _of_cause(label: str, field: str) -> Reader:
    return lambda run: getattr(run.overhead.causes.get(label, Tally()), field) if run.overhead else None


def _plainly_named(figures: dict[str, _Figure]) -> dict[str, _Figure]:
    """Under names that suit a column, unless two would then be alike."""
    plain = {re.sub(r"[^\w.+-]", "_", name.lower()): it for name, it in figures.items()}
    return plain if len(plain) == len(figures) else figures


def _shares(summary: Summary) -> dict[str, float]:
    used = summary.flexible.modulations if summary.flexible else {}
    legs = _plainly_named({name: it.working + it.backup for name, it in used.items()})
    return {name: count / total for name, count in legs.items()} if (total := sum(legs.values())) else {}


_SHARES = MetricFamily("share_{}", "mean", "Share of legs with {}", _shares)


def _of_origin(kind: str, field: str) -> Reader:
    def read(run: Summary) -> float | None:
        share = run.overhead.origins.get(kind) if run.overhead else None
        return None if share is None else float(getattr(share, field))

    return read


def _by_origin() -> Iterator[tuple[str, SweepMetric]]:
    for kind in KINDS:
        for unit, field in (("messages", "count"), ("bytes", "bytes")):
            title = f"{unit.capitalize()} of origin {kind}"
            yield f"origin_{kind}_{unit}", SweepMetric("total", title, _of_origin(kind, field))


def _by_rate(figure: Callable[[AtRate], float]) -> Callable[[Summary], dict[str, float]]:
    return lambda run: {gbps: figure(it) for gbps, it in run.flexible.rates.items()} if run.flexible else {}


_OFFERED_BY_RATE = MetricFamily(
    "offered_{}gbps", "total", "Demands offered at {} Gb/s", _by_rate(lambda it: it.offered), _NUMBER
)
_BLOCKING_BY_RATE = MetricFamily(
    "blocking_{}gbps",
    "mean",
    "Blocking probability at {} Gb/s",
    _by_rate(lambda it: it.blocked / it.offered),
    _NUMBER,
    trials=_OFFERED_BY_RATE.name,
)


def _by_range(of: str, noun: str, members: str) -> Iterator[MetricFamily]:
    """The figures of each band, or of each lane."""

    def family(
        name: str, kind: MetricKind, title: str, figure: Callable[[Use], float | None]
    ) -> MetricFamily:
        def read(summary: Summary) -> dict[str, float]:
            figures = _plainly_named({it: figure(use) for it, use in getattr(summary, of).items()})
            return {it: value for it, value in figures.items() if value is not None}

        return MetricFamily(f"{noun}_{{}}_{name}", kind, title.format(f"{noun} {{}}"), read, members)

    yield family("mean_capacity", "mean", "Mean capacity of {} (channels)", lambda it: it.mean_capacity)
    yield family("utilisation", "mean", "Utilisation of {}", lambda it: it.utilisation)
    yield family("links", "end", "Links with {} at the end", lambda it: it.links)
    yield family("first_lit", "end", "Arrivals before {} is first lit", lambda it: it.first_lit)
    yield family("first_lit_s", "end", "Time until {} is first lit (s)", lambda it: it.first_lit_time)


def _by_cause() -> Iterator[tuple[str, SweepMetric]]:
    for cause in Cause:
        name, title = cause.name.lower(), cause.label.capitalize()
        yield f"{name}_messages", SweepMetric("total", f"{title} messages", _of_cause(cause.label, "count"))
        yield f"{name}_bytes", SweepMetric("total", f"{title} bytes", _of_cause(cause.label, "bytes"))


def _of_queues(chosen: Callable[[Queue], bool], figure: Callable[[list[Queue]], float | None]) -> Reader:
    return lambda run: figure(queues) if (queues := [*filter(chosen, run.queues)]) else None


def _mean_wait(queues: list[Queue]) -> float | None:
    served = [it.served if it.steady_served is None else it.steady_served for it in queues]
    waited = sum(it.wait * count for it, count in zip(queues, served, strict=True))
    return waited / sum(served) if any(served) else None


def _demands_at_the_greatest_rate(figures: Mapping[str, float]) -> float | None:
    return figures["offered_gbps"] / figures["greatest_gbps"] if "greatest_gbps" in figures else None


def _by_queue() -> Iterator[tuple[str, SweepMetric]]:
    groups: dict[str, Callable[[Queue], bool]] = {
        "node": lambda it: it.kind == "processor" and it.node is not None,
        "controller": lambda it: it.kind == "processor" and it.node is None,
        "channel": lambda it: it.kind == "channels",
    }
    for name, chosen in groups.items():
        busiest = "Controller" if name == "controller" else f"Busiest {name}"
        load = _of_queues(chosen, lambda queues: max(it.load for it in queues))
        drops = _of_queues(chosen, lambda queues: sum(it.dropped for it in queues))
        yield f"{name}_utilisation", SweepMetric("mean", f"{busiest}'s utilisation", load)
        yield (
            f"{name}_wait_s",
            SweepMetric("mean", f"Mean wait for a {name} (s)", _of_queues(chosen, _mean_wait)),
        )
        yield f"{name}_drops", SweepMetric("total", f"Drops at {name} buffers", drops)


_OFFERED, _PLANS = _at("demands.offered"), _at("consolidations.count")

METRICS: dict[str, SweepMetric] = {
    "offered": SweepMetric("total", "Demands offered", _OFFERED),
    "accepted": SweepMetric("total", "Demands accepted", _at("demands.accepted")),
    "blocked": SweepMetric(
        "total", "Demands blocked", _at("demands.blocked"), logarithmic=True, trials=lambda _: 1
    ),
    "blocking": SweepMetric(
        "mean",
        "Blocking probability",
        _at("demands.blocking"),
        logarithmic=True,
        trials=lambda figures: figures.get("offered"),
    ),
    "bandwidth_blocking": SweepMetric(
        "mean",
        "Bandwidth blocking",
        _at("flexible.bandwidth_blocking"),
        logarithmic=True,
        trials=_demands_at_the_greatest_rate,
    ),
    "offered_gbps": SweepMetric("total", "Bandwidth offered (Gb/s)", _at("flexible.offered_gbps")),
    "greatest_gbps": SweepMetric("end", "Greatest demand (Gb/s)", _at("flexible.greatest_gbps")),
    "fragmented": SweepMetric(
        "total",
        "Demands blocked by fragmentation",
        lambda run: run.demands.reasons.get("fragmented", 0) if run.flexible else None,
    ),
    "fragmentation": SweepMetric("mean", "External fragmentation", _at("flexible.fragmentation.external")),
    "entropy": SweepMetric("mean", "Entropy of the free spectrum", _at("flexible.fragmentation.entropy")),
    **{f"share_{it.name.lower()}": _SHARES.member(it.name.lower(), it.name) for it in MODULATIONS},
    "lost": SweepMetric("total", "Lightpaths lost", _at("demands.lost")),
    "crankbacks": SweepMetric("total", "Crankbacks", _at("demands.crankbacks")),
    "crankbacks_per_demand": SweepMetric(
        "mean", "Crankbacks per demand", _ratio(_at("demands.crankbacks"), _OFFERED)
    ),
    "routed_by_ingress": SweepMetric(
        "total",
        "Routes found without the controller's answer",
        lambda summary: summary.counters.get("routed-by-ingress", 0),
    ),
    "setup_mean_s": SweepMetric("mean", "Mean set-up time (s)", _at("setup_time.mean"), logarithmic=True),
    "setup_p50_s": SweepMetric("mean", "Median set-up time (s)", _at("setup_time.p50"), logarithmic=True),
    "setup_p99_s": SweepMetric(
        "mean", "Set-up time, 99th percentile (s)", _at("setup_time.p99"), logarithmic=True
    ),
    "capacity": SweepMetric("end", "Final capacity (channels)", _at("capacity.total")),
    "working_capacity": SweepMetric("end", "Final working capacity (channels)", _at("capacity.working")),
    "backup_capacity": SweepMetric("end", "Final backup capacity (channels)", _at("capacity.backup")),
    "mean_capacity": SweepMetric(
        "mean", "Mean capacity (channels)", _given(_OFFERED, _at("spectrum.mean_capacity"))
    ),
    "peak_capacity": SweepMetric("end", "Peak capacity (channels)", _at("spectrum.peak_capacity")),
    "wavelengths": SweepMetric("end", "Wavelengths at the end", _at("spectrum.wavelengths")),
    "mean_wavelengths": SweepMetric(
        "mean", "Mean wavelengths", _given(_OFFERED, _at("spectrum.mean_wavelengths"))
    ),
    "extensions": SweepMetric("total", "Extensions", _at("spectrum.extensions")),
    "first_extension": SweepMetric(
        "end", "Arrivals before the first extension", _at("spectrum.first_extension")
    ),
    "consolidations": SweepMetric("total", "Consolidations", _PLANS),
    "channels_saved": SweepMetric("total", "Channels saved", _at("consolidations.channels_saved")),
    "steps": SweepMetric("total", "Migration steps", _at("consolidations.steps")),
    "steps_per_demand": SweepMetric(
        "mean", "Migration steps per demand", _at("consolidations.steps_per_demand")
    ),
    "failed_steps": SweepMetric("total", "Failed migration steps", _at("consolidations.failed_steps")),
    "changes": SweepMetric("total", "Path and wavelength changes", _at("consolidations.changes.total")),
    "buffer_channels": SweepMetric(
        "end", "Buffer channels", _given(_PLANS, _at("consolidations.buffer_channels"))
    ),
    "unprotected_s": SweepMetric(
        "total", "Time without a backup (s)", _at("consolidations.unprotected_time")
    ),
    "consolidation_messages": SweepMetric("total", "Consolidation messages", _at("consolidations.messages")),
    "messages_per_channel_saved": SweepMetric(
        "total", "Messages per channel saved", _at("consolidations.messages_per_channel_saved")
    ),
    "interruptions": SweepMetric("total", "Interruptions", _at("interruptions")),
    "affected": SweepMetric("total", "Lightpaths cut", _at("recovery.affected")),
    "restored": SweepMetric("total", "Lightpaths restored", _at("recovery.restored")),
    "downtime_s": SweepMetric("total", "Downtime (s)", _at("recovery.downtime")),
    "unavailability": SweepMetric(
        "mean",
        "Measured unavailability",
        _at("recovery.unavailability"),
        logarithmic=True,
        trials=lambda _: None,
    ),
    "restoration_mean_s": SweepMetric(
        "mean", "Mean restoration time (s)", _at("recovery.restoration_time.mean"), logarithmic=True
    ),
    "restoration_p99_s": SweepMetric(
        "mean", "Restoration time, 99th percentile (s)", _at("recovery.restoration_time.p99")
    ),
    "messages": SweepMetric("total", "Messages", _at("overhead.total.count")),
    "bytes": SweepMetric("total", "Bytes", _at("overhead.total.bytes")),
    "messages_per_demand": SweepMetric("mean", "Messages per demand", _at("overhead.messages_per_demand")),
    "bytes_per_demand": SweepMetric("mean", "Bytes per demand", _at("overhead.bytes_per_demand")),
    "rsvp_messages": SweepMetric("total", "RSVP messages", _at("overhead.rsvp.count")),
    "rsvp_bytes": SweepMetric("total", "RSVP bytes", _at("overhead.rsvp.bytes")),
    "ospf_messages": SweepMetric("total", "OSPF messages", _at("overhead.ospf.count")),
    "ospf_bytes": SweepMetric("total", "OSPF bytes", _at("overhead.ospf.bytes")),
    "pcep_messages": SweepMetric("total", "PCEP messages", _at("overhead.pcep.count")),
    "pcep_bytes": SweepMetric("total", "PCEP bytes", _at("overhead.pcep.bytes")),
    "datagrams": SweepMetric("total", "RSVP datagrams", _at("overhead.datagrams")),
    "publications": SweepMetric("total", "MQTT publications", _at("overhead.publications")),
    "deliveries": SweepMetric("total", "MQTT deliveries", _at("overhead.deliveries")),
    **dict(_by_cause()),
    **dict(_by_origin()),
    "refresh_messages_per_s": SweepMetric(
        "mean", "Refresh messages per second", _at("overhead.refresh_messages_per_s")
    ),
    "refresh_bytes_per_s": SweepMetric(
        "mean", "Refresh bytes per second", _at("overhead.refresh_bytes_per_s")
    ),
    **dict(_by_queue()),
    "duration_s": SweepMetric("end", "Emulated time (s)", _at("duration")),
}

#: Metrics whose members depend on the scenario, and so have a column only where some run gives them.
FAMILIES = (
    _SHARES,
    *_by_range("bands", "band", ".+"),
    *_by_range("lanes", "lane", "[0-9]+"),
    _OFFERED_BY_RATE,
    _BLOCKING_BY_RATE,
)

USUAL = ("blocking", "mean_capacity", "messages_per_demand")
#: Stands before the name of a user's metric that a sweep uses for something else.
RECORDED = "recorded."


def figures_of(summary: Summary) -> dict[str, float]:
    """Every metric that a run defines: ours, our families' members, and those that users' code recorded."""
    figures = {name: value for name, metric in METRICS.items() if (value := metric.read(summary)) is not None}
    for family in FAMILIES:
        figures |= {family.name.format(member): value for member, value in family.read(summary).items()}
    return figures | {RECORDED * _is_taken(name) + name: value for name, value in summary.metrics.items()}


def metric_named(name: str) -> SweepMetric:
    """One of ours, or else a user's."""
    recorded = name.removeprefix(RECORDED)
    return _ours(name) or SweepMetric("mean", name.replace("_", " "), lambda run: run.metrics.get(recorded))


def in_order(names: Iterable[str]) -> list[str]:
    """The metrics that every sweep has, and then those others that are named, with numbers rising."""

    def place(name: str) -> list[str | float]:
        return [float(part) if at % 2 else part for at, part in enumerate(re.split(f"({_NUMBER})", name))]

    return [*METRICS, *sorted(sorted({*names} - METRICS.keys()), key=place)]


def chosen_metrics(names: Sequence[str], option: str = "--metric", *, any_name: bool = False) -> list[str]:
    """Check the names that a user gave, each of which may be several with commas between.

    `any_name` is for a sweep with plug-ins, whose metrics are not known until they have run.
    """
    chosen = [name.strip() for text in names for name in text.split(",")]
    for name in chosen:
        if not (_ours(name) or (any_name and name)):
            hint = suggestion(name[:80], METRICS) or f"; the metrics are {', '.join(METRICS)}"
            raise InputError(f"{option}: there is no metric {quoted(name)}{hint}")
    return list(dict.fromkeys(chosen or USUAL))


def _ours(name: str) -> SweepMetric | None:
    members = (it.member(found[1]) for it in FAMILIES if (found := re.fullmatch(it.pattern, name)))
    return METRICS.get(name) or next(members, None)


def _is_taken(name: str) -> bool:
    """Whether runs.csv may have such a column for another purpose."""
    others = (*Scenario.__struct_fields__, "variant", "status", "notes")
    return bool(_ours(name)) or name.startswith(RECORDED) or _is_key(name) or name in others


def _is_key(name: str) -> bool:
    return any(f"{name}.".startswith(f"{key}.") for key, _ in all_keys())
