"""The figures that a sweep keeps of each run. None is in wall time, so a seed repeats them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.names import quoted
from lambdaplane.management.observations import Cause
from lambdaplane.network.optics import MODULATIONS
from lambdaplane.results.summary import Queue, Summary, Tally

Reader = Callable[[Summary], float | None]


class Metric(NamedTuple):
    """An axis's title, and how to read the figure from a summary. It reads None where it is undefined."""

    title: str
    read: Reader
    logarithmic: bool = False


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


def _share_of(modulation: str) -> Reader:
    def read(summary: Summary) -> float | None:
        used = summary.flexible.modulations if summary.flexible else {}
        legs = {name: it.working + it.backup for name, it in used.items()}
        return legs[modulation] / sum(legs.values()) if modulation in legs and any(legs.values()) else None

    return read


def _by_cause() -> Iterator[tuple[str, Metric]]:
    for cause in Cause:
        name, title = cause.name.lower(), cause.label.capitalize()
        yield f"{name}_messages", Metric(f"{title} messages", _of_cause(cause.label, "count"))
        yield f"{name}_bytes", Metric(f"{title} bytes", _of_cause(cause.label, "bytes"))


def _of_queues(chosen: Callable[[Queue], bool], figure: Callable[[list[Queue]], float | None]) -> Reader:
    return lambda run: figure(queues) if (queues := [*filter(chosen, run.queues)]) else None


def _mean_wait(queues: list[Queue]) -> float | None:
    served = sum(it.served for it in queues)
    return sum(it.mean_wait * it.served for it in queues) / served if served else None


def _by_queue() -> Iterator[tuple[str, Metric]]:
    groups: dict[str, Callable[[Queue], bool]] = {
        "node": lambda it: it.kind == "processor" and it.node is not None,
        "controller": lambda it: it.kind == "processor" and it.node is None,
        "channel": lambda it: it.kind == "channels",
    }
    for name, chosen in groups.items():
        busiest = "Controller" if name == "controller" else f"Busiest {name}"
        load = _of_queues(chosen, lambda queues: max(it.load for it in queues))
        drops = _of_queues(chosen, lambda queues: sum(it.dropped for it in queues))
        yield f"{name}_utilisation", Metric(f"{busiest}'s utilisation", load)
        yield f"{name}_wait_s", Metric(f"Mean wait for a {name} (s)", _of_queues(chosen, _mean_wait))
        yield f"{name}_drops", Metric(f"Drops at {name} buffers", drops)


_OFFERED, _PLANS, _DURATION = _at("demands.offered"), _at("consolidations.count"), _at("duration")

METRICS: dict[str, Metric] = {
    "offered": Metric("Demands offered", _OFFERED),
    "accepted": Metric("Demands accepted", _at("demands.accepted")),
    "blocked": Metric("Demands blocked", _at("demands.blocked")),
    "blocking": Metric("Blocking probability", _at("demands.blocking")),
    "bandwidth_blocking": Metric("Bandwidth blocking", _at("flexible.bandwidth_blocking")),
    "fragmented": Metric(
        "Demands blocked by fragmentation",
        lambda run: run.demands.reasons.get("fragmented", 0) if run.flexible else None,
    ),
    "fragmentation": Metric("External fragmentation", _at("flexible.fragmentation.external")),
    "entropy": Metric("Entropy of the free spectrum", _at("flexible.fragmentation.entropy")),
    **{
        f"share_{it.name.lower()}": Metric(f"Share of legs with {it.name}", _share_of(it.name))
        for it in MODULATIONS
    },
    "lost": Metric("Lightpaths lost", _at("demands.lost")),
    "crankbacks": Metric("Crankbacks", _at("demands.crankbacks")),
    "crankbacks_per_demand": Metric("Crankbacks per demand", _ratio(_at("demands.crankbacks"), _OFFERED)),
    "routed_by_ingress": Metric(
        "Routes found without the controller's answer",
        lambda summary: summary.counters.get("routed-by-ingress", 0),
    ),
    "setup_mean_s": Metric("Mean set-up time (s)", _at("setup_time.mean"), logarithmic=True),
    "setup_p50_s": Metric("Median set-up time (s)", _at("setup_time.p50"), logarithmic=True),
    "setup_p99_s": Metric("Set-up time, 99th percentile (s)", _at("setup_time.p99"), logarithmic=True),
    "capacity": Metric("Final capacity (channels)", _at("capacity.total")),
    "working_capacity": Metric("Final working capacity (channels)", _at("capacity.working")),
    "backup_capacity": Metric("Final backup capacity (channels)", _at("capacity.backup")),
    "mean_capacity": Metric("Mean capacity (channels)", _given(_OFFERED, _at("spectrum.mean_capacity"))),
    "peak_capacity": Metric("Peak capacity (channels)", _at("spectrum.peak_capacity")),
    "wavelengths": Metric("Wavelengths at the end", _at("spectrum.wavelengths")),
    "mean_wavelengths": Metric("Mean wavelengths", _given(_OFFERED, _at("spectrum.mean_wavelengths"))),
    "extensions": Metric("Extensions", _at("spectrum.extensions")),
    "first_extension": Metric("Arrivals before the first extension", _at("spectrum.first_extension")),
    "consolidations": Metric("Consolidations", _PLANS),
    "channels_saved": Metric("Channels saved", _at("consolidations.channels_saved")),
    "steps": Metric("Migration steps", _at("consolidations.steps")),
    "failed_steps": Metric("Failed migration steps", _at("consolidations.failed_steps")),
    "changes": Metric("Path and wavelength changes", _at("consolidations.changes.total")),
    "buffer_channels": Metric("Buffer channels", _given(_PLANS, _at("consolidations.buffer_channels"))),
    "unprotected_s": Metric("Time without a backup (s)", _at("consolidations.unprotected_time")),
    "consolidation_messages": Metric("Consolidation messages", _at("consolidations.messages")),
    "messages_per_channel_saved": Metric(
        "Messages per channel saved", _at("consolidations.messages_per_channel_saved")
    ),
    "interruptions": Metric("Interruptions", _at("interruptions")),
    "affected": Metric("Lightpaths cut", _at("recovery.affected")),
    "restored": Metric("Lightpaths restored", _at("recovery.restored")),
    "downtime_s": Metric("Downtime (s)", _at("recovery.downtime")),
    "unavailability": Metric("Measured unavailability", _at("recovery.unavailability"), True),
    "restoration_mean_s": Metric("Mean restoration time (s)", _at("recovery.restoration_time.mean"), True),
    "restoration_p99_s": Metric(
        "Restoration time, 99th percentile (s)", _at("recovery.restoration_time.p99")
    ),
    "messages": Metric("Messages", _at("overhead.total.count")),
    "bytes": Metric("Bytes", _at("overhead.total.bytes")),
    "messages_per_demand": Metric("Messages per demand", _at("overhead.messages_per_demand")),
    "bytes_per_demand": Metric("Bytes per demand", _at("overhead.bytes_per_demand")),
    "rsvp_messages": Metric("RSVP messages", _at("overhead.rsvp.count")),
    "rsvp_bytes": Metric("RSVP bytes", _at("overhead.rsvp.bytes")),
    "ospf_messages": Metric("OSPF messages", _at("overhead.ospf.count")),
    "ospf_bytes": Metric("OSPF bytes", _at("overhead.ospf.bytes")),
    "pcep_messages": Metric("PCEP messages", _at("overhead.pcep.count")),
    "pcep_bytes": Metric("PCEP bytes", _at("overhead.pcep.bytes")),
    "datagrams": Metric("RSVP datagrams", _at("overhead.datagrams")),
    "publications": Metric("MQTT publications", _at("overhead.publications")),
    "deliveries": Metric("MQTT deliveries", _at("overhead.deliveries")),
    **dict(_by_cause()),
    "refresh_messages_per_s": Metric(
        "Refresh messages per second", _ratio(_of_cause("refresh", "count"), _DURATION)
    ),
    "refresh_bytes_per_s": Metric(
        "Refresh bytes per second", _ratio(_of_cause("refresh", "bytes"), _DURATION)
    ),
    **dict(_by_queue()),
    "duration_s": Metric("Emulated time (s)", _DURATION),
}

USUAL = ("blocking", "mean_capacity", "messages_per_demand")


def chosen_metrics(names: Sequence[str], option: str = "--metric") -> list[str]:
    """Check the names that a user gave, each of which may be several with commas between."""
    chosen = [name.strip() for text in names for name in text.split(",")]
    for name in chosen:
        if name not in METRICS:
            hint = suggestion(name[:80], METRICS) or f"; the metrics are {', '.join(METRICS)}"
            raise InputError(f"{option}: there is no metric {quoted(name)}{hint}")
    return list(dict.fromkeys(chosen or USUAL))
