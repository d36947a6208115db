"""A live network's figures, for Prometheus."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

import prometheus_client as prometheus
from prometheus_client.core import GaugeMetricFamily

from lambdaplane.network.state import State
from lambdaplane.protocols.messages import Condition, Outcome, Report
from lambdaplane.protocols.observations import Sent
from lambdaplane.protocols.picture import in_order
from lambdaplane.results.events import Answered, Event

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SETUP_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


class Metrics:
    """Counts the events that it is given, and adds the latest picture of the network when it is scraped."""

    def __init__(self) -> None:
        self._registry = registry = prometheus.CollectorRegistry()
        labels = "protocol", "type", "origin"
        self._messages = prometheus.Counter(
            "lambdaplane_messages", "Messages sent.", labels, registry=registry
        )
        self._bytes = prometheus.Counter(
            "lambdaplane_message_bytes", "Bytes of messages sent, without framing.", labels, registry=registry
        )
        self._setups = prometheus.Histogram(
            "lambdaplane_setup_duration_seconds",
            "Emulated time that each accepted demand took to set up.",
            buckets=_SETUP_BUCKETS,
            registry=registry,
        )
        self._blocked = prometheus.Counter(
            "lambdaplane_blocked_demands", "Demands that their ingress blocked.", registry=registry
        )
        self._gaps = prometheus.Counter(
            "lambdaplane_gaps", "Times that events were missed, so that counts fall short.", registry=registry
        )
        self._gauges: list[GaugeMetricFamily] = []
        self._followed = False
        registry.register(self)

    def on_following(self) -> None:
        """The stream begins. Whatever happened since it last ended is missed."""
        self._gaps.inc(self._followed)
        self._followed = True

    def on_gap(self, _: str) -> None:
        """Some events were missed."""
        self._gaps.inc()

    def take(self, event: Event) -> None:
        """Count an event. A message that serves several origins is split equally between them."""
        match event.what:
            case Sent(protocol=protocol, kind=kind, size=size):
                share = 1 / len(event.origins)
                for origin in event.origins:
                    self._messages.labels(protocol, kind, origin.kind).inc(share)
                    self._bytes.labels(protocol, kind, origin.kind).inc(share * size)
            case Answered(outcome=Outcome(lightpath=None)):
                self._blocked.inc()
            case Answered(outcome=Outcome(latency=float(latency))):
                self._setups.observe(latency)

    def exposition(self, state: State | None, reports: list[Report], missing: int) -> bytes:
        """The text of one scrape. The `state` is absent while the network does not answer."""
        up = GaugeMetricFamily("lambdaplane_network_up", "Whether the network answers.", state is not None)
        self._gauges = [up, *(_gauges(state, reports, missing) if state else ())]
        return prometheus.generate_latest(self._registry)

    def collect(self) -> list[GaugeMetricFamily]:
        """The gauges, for the registry."""
        return self._gauges


def _gauges(state: State, reports: list[Report], missing: int) -> Iterator[GaugeMetricFamily]:
    conditions = Counter(entry.condition for entry in in_order(reports, dark=True))
    lightpaths = GaugeMetricFamily("lambdaplane_lightpaths", "Lightpaths held.", labels=["condition"])
    for condition in get_args(Condition):
        lightpaths.add_metric([condition], conditions[condition])
    yield lightpaths
    held = state.capacity()
    capacity = GaugeMetricFamily("lambdaplane_capacity_channels", "Channels held.", labels=["role"])
    capacity.add_metric(["working"], held.working)
    capacity.add_metric(["backup"], held.backup)
    yield capacity
    yield GaugeMetricFamily("lambdaplane_channels", "Channels that the network has.", state.channels)
    yield GaugeMetricFamily("lambdaplane_missing_agents", "Agents that gave no report.", missing)
