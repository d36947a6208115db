"""The account of every message sent."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote

from lambdaplane.broker.topics import Topics, publish_overhead
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.management.addresses import CONTROLLER, EVERYONE
from lambdaplane.management.observations import Cause
from lambdaplane.network.topology import Topology
from lambdaplane.results.folder import Folder
from lambdaplane.results.summary import Overhead, Tally
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.capture import IP_HEADER
from lambdaplane.wire.rsvp.sizes import ip_packets

_FIGURES = ("messages", "bytes", "ip_bytes", "mqtt_bytes", "publications", "deliveries")


class Flow(NamedTuple):
    """The messages of one type and cause from one endpoint to another."""

    protocol: str
    type: str
    cause: str
    sender: str
    receiver: str
    link: str  # Empty unless the two are neighbours.


class Ledger:
    """Counts each distinct message once per sending, and works out the framing only at the end."""

    def __init__(self, scenario: Scenario, topology: Topology, folder: Folder) -> None:
        self._topology = topology
        self._topics = Topics(scenario.network.name)
        self._folder = folder
        self._rsvp: dict[tuple[int, int, str, Cause, int, int], int] = defaultdict(int)
        self._management: dict[tuple[str, str, str, Cause, int], int] = defaultdict(int)
        self._write_bin = folder.sheet("overhead_time.csv", "time_s cause messages bytes")
        self._interval = scenario.output.interval
        self._bin = 0
        self._bin_end = self._interval
        self._bin_messages = [0] * len(Cause)
        self._bin_bytes = [0] * len(Cause)
        self._earlier = [0] * len(Cause)
        self._with_controller = 0

    def signalled(
        self, time: float, sender: int, receiver: int, kind: str, cause: Cause, size: int, datagram: int
    ) -> None:
        """Count an RSVP message."""
        self._rsvp[sender, receiver, kind, cause, size, datagram] += 1
        if time >= self._bin_end:
            self._next_bin(time)
        self._bin_messages[cause] += 1
        self._bin_bytes[cause] += size

    def posted(self, time: float, sender: str, receiver: str, kind: str, cause: Cause, size: int) -> None:
        """Count a management message."""
        self._management[sender, receiver, kind, cause, size] += 1
        if time >= self._bin_end:
            self._next_bin(time)
        self._bin_messages[cause] += 1
        self._bin_bytes[cause] += size
        if CONTROLLER in (sender, receiver):
            self._with_controller += 1

    @property
    def messages(self) -> int:
        """All messages so far."""
        return sum(self._earlier) + sum(self._bin_messages)

    @property
    def consolidation_messages(self) -> int:
        """Those so far that moved lightpaths, or went to or from the controller."""
        return self._earlier[Cause.MIGRATION] + self._bin_messages[Cause.MIGRATION] + self._with_controller

    def finish(
        self, messages_per_demand: float | None
    ) -> tuple[dict[str, Tally], dict[str, Tally], Overhead]:
        """Write the tables, and return the RSVP and the management messages by type, and the totals."""
        self._next_bin(self._bin_end)
        flows: dict[Flow, Counter[str]] = defaultdict(Counter)
        for flow, figures in self._entries():
            flows[flow].update(dict(zip(_FIGURES, figures, strict=True)))
        write = self._folder.sheet("overhead.csv", " ".join(Flow._fields + _FIGURES))
        sums: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
        for flow, counts in sorted(flows.items(), key=lambda item: item[0]):
            write([*map(as_text, flow), *(counts[figure] for figure in _FIGURES)])
            for group in ((), (flow.protocol,), (flow.protocol, flow.type), ("cause", flow.cause)):
                sums[group].update(counts)

        def tally(*group: str) -> Tally:
            return Tally(sums[group]["messages"], sums[group]["bytes"])

        rsvp, management = (
            {flow.type: tally(protocol, flow.type) for flow in sorted(flows) if flow.protocol == protocol}
            for protocol in ("rsvp", "management")
        )
        total = Overhead(
            rsvp=tally("rsvp"),
            management=tally("management"),
            causes={cause.label: tally("cause", cause.label) for cause in Cause},
            datagrams=sums["rsvp",]["publications"],
            fragments=self._fragments(),
            ip_bytes=sums[()]["ip_bytes"],
            mqtt_bytes=sums[()]["mqtt_bytes"],
            publications=sums[()]["publications"],
            deliveries=sums[()]["deliveries"],
            messages_per_demand=messages_per_demand,
        )
        return rsvp, management, total

    def _fragments(self) -> int:
        """The IP packets that hold only a part of a datagram."""
        counts = ((ip_packets(datagram), count) for (*_, datagram), count in self._rsvp.items())
        return sum(packets * count for packets, count in counts if packets > 1)

    def _entries(self) -> Iterator[tuple[Flow, list[int]]]:
        topology, names = self._topology, self._topology.names
        for (sender, receiver, kind, cause, size, datagram), count in self._rsvp.items():
            link = topology.neighbours[sender].get(receiver)
            ends = "" if link is None else f"{topology.links[link].a} - {topology.links[link].b}"
            framing = publish_overhead(self._topics.rsvp(names[receiver], names[sender]), datagram)
            each = (
                (1, size, IP_HEADER * ip_packets(datagram), framing, 1, 1)
                if datagram
                else (1, size, 0, 0, 0, 0)
            )
            yield (
                Flow("rsvp", kind, cause.label, names[sender], names[receiver], ends),
                [n * count for n in each],
            )
        for (source, address, kind, cause, size), count in self._management.items():
            framing = publish_overhead(self._topics.inbox(address), size)
            each = (1, size, 0, framing, 1, len(names) if address == EVERYONE else 1)
            yield (
                Flow("management", kind, cause.label, _endpoint_name(source), _endpoint_name(address), ""),
                [n * count for n in each],
            )

    def _next_bin(self, time: float) -> None:
        for cause in Cause:
            if messages := self._bin_messages[cause]:
                self._write_bin(
                    (round(self._bin * self._interval, 9), cause.label, messages, self._bin_bytes[cause])
                )
                self._earlier[cause] += messages
                self._bin_messages[cause] = self._bin_bytes[cause] = 0
        self._bin = max(self._bin + 1, int(time / self._interval))
        self._bin_end = (self._bin + 1) * self._interval


def _endpoint_name(address: str) -> str:
    """A node's name, or else a word in brackets."""
    kind, _, name = address.partition("/")
    return unquote(name) if kind == "node" else f"({kind})"
