"""The account of every message sent."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from lambdaplane.broker.topics import Topics, publish_overhead
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.addresses import CONTROLLER, EVERYONE, name_of
from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.origins import START, Origins
from lambdaplane.results.folder import Folder
from lambdaplane.results.origins import COLUMNS, OriginAccounts
from lambdaplane.results.summary import Overhead, Tally
from lambdaplane.results.window import Window
from lambdaplane.runtime.observer import SEGMENT
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import CONTROLLER_NODE, IP_HEADER, TCP_HEADER, ProtocolName, ip_packets

_FIGURES = ("messages", "bytes", "ip_bytes", "mqtt_bytes", "publications", "deliveries")
_LABELS = [cause.label for cause in Cause]
_CONTROLLER = name_of(CONTROLLER)
_SYNCHRONISATION, _REFRESH = Cause.SYNCHRONISATION, Cause.REFRESH  # Looked up once, and not for each message.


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

    def __init__(self, scenario: Scenario, topology: Topology, folder: Folder, window: Window) -> None:
        self._window = window
        self._topology = topology
        self._topics = Topics(scenario.network.name)
        self._folder = folder
        self._signalled: dict[tuple[ProtocolName, int, int, str, Cause, int, int], int] = defaultdict(int)
        self._management: dict[tuple[str, str, str, Cause, int], int] = defaultdict(int)
        self._write_bin = folder.sheet("overhead_time.csv", "time_s cause messages bytes")
        self._interval = scenario.output.interval
        self._bin = 0
        self._bin_end = self._interval
        #: The messages and the bytes of each cause that the present bin has.
        self._binned: dict[Cause, list[int]] = {}
        self._earlier = 0
        self.origins = OriginAccounts(folder)
        self._accounts = self.origins.open

    def signalled(
        self,
        time: float,
        protocol: ProtocolName,
        sender: int,
        receiver: int,
        kind: str,
        cause: Cause,
        size: int,
        datagram: int,
        origins: Origins = START,
    ) -> None:
        """Count a message of RSVP, OSPF or PCEP, or a segment that carries PCEP."""
        self._signalled[protocol, sender, receiver, kind, cause, size, datagram] += 1
        if kind != SEGMENT:
            self._count(time, COLUMNS[protocol], cause, size, origins)

    def posted(
        self,
        time: float,
        sender: str,
        receiver: str,
        kind: str,
        cause: Cause,
        size: int,
        origins: Origins = START,
    ) -> None:
        """Count a management message."""
        self._management[sender, receiver, kind, cause, size] += 1
        self._count(time, COLUMNS["management"], cause, size, origins)

    @property
    def messages(self) -> int:
        """All messages so far."""
        return self._earlier + sum(messages for messages, _ in self._binned.values())

    def finish(
        self, demands: int, held_until: float | None = None
    ) -> tuple[dict[str, dict[str, Tally]], Overhead]:
        """Write the tables, and return each protocol's messages by type, and the totals and means.

        The window has this many `demands`. If the network was then `held_until` some time with all their
        lightpaths up, that is its steady state, and gives the figures per second.
        """
        window = self._window
        steady, seconds = window.sums, window.seconds
        if held_until is not None and window.end is not None:
            steady, seconds = window.pending, held_until - window.end
        self._next_bin(self._bin_end)
        flows: dict[Flow, list[list[int]]] = defaultdict(list)
        for flow, figures in self._entries():
            flows[flow].append(figures)
        write = self._folder.sheet("overhead.csv", " ".join(Flow._fields + _FIGURES))
        groups: dict[tuple[str, ...], list[list[int]]] = defaultdict(list)
        for flow in sorted(flows):
            figures = _totals(flows[flow])
            write([*map(as_text, flow), *figures])
            for group in ((), (flow.protocol,), (flow.protocol, flow.type), ("cause", flow.cause)):
                groups[group].append(figures)
        sums: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
        for name, rows in groups.items():
            sums[name].update(dict(zip(_FIGURES, _totals(rows), strict=True)))

        def tally(*group: str) -> Tally:
            return Tally(sums[group]["messages"], sums[group]["bytes"])

        by_type: dict[str, dict[str, Tally]] = defaultdict(dict)
        for flow in sorted(flows):
            if flow.type != SEGMENT:
                by_type[flow.protocol][flow.type] = tally(flow.protocol, flow.type)
        total = Overhead(
            rsvp=tally("rsvp"),
            ospf=tally("ospf"),
            pcep=tally("pcep"),
            management=tally("management"),
            causes={cause.label: tally("cause", cause.label) for cause in Cause},
            origins=self.origins.finish(),
            datagrams=sums["rsvp",]["publications"],
            fragments=self._fragments(),
            segments=sums["pcep",]["publications"],
            ip_bytes=sums[()]["ip_bytes"],
            mqtt_bytes=sums[()]["mqtt_bytes"],
            publications=sums[()]["publications"],
            deliveries=sums[()]["deliveries"],
            messages_per_demand=window.sums["messages"] / demands if demands else None,
            bytes_per_demand=window.sums["bytes"] / demands if demands else None,
            refresh_messages_per_s=steady["refresh messages"] / seconds if seconds > 0 else None,
            refresh_bytes_per_s=steady["refresh bytes"] / seconds if seconds > 0 else None,
            window_time=round(window.seconds, 6),
        )
        return by_type, total

    def _count(self, time: float, column: int, cause: Cause, size: int, origins: Origins) -> None:
        if time >= self._bin_end:
            self._next_bin(time)
        if binned := self._binned.get(cause):
            binned[0] += 1
            binned[1] += size
        else:
            self._binned[cause] = [1, size]
        account = self._accounts.get(origins) or self.origins.begin(time, origins)
        account[1] = time
        account[column] += 1
        account[column + 1] += size
        if self._window.open and cause is not _SYNCHRONISATION:
            pending = self._window.pending
            pending["messages"] += 1
            pending["bytes"] += size
            if cause is _REFRESH:
                pending["refresh messages"] += 1
                pending["refresh bytes"] += size

    def _fragments(self) -> int:
        """The IP packets that hold only a part of a datagram."""
        counts = ((ip_packets(datagram), count) for (*_, datagram), count in self._signalled.items())
        return sum(packets * count for packets, count in counts if packets > 1)

    def _entries(self) -> Iterator[tuple[Flow, list[int]]]:
        topology, names = self._topology, self._topology.names
        for (protocol, sender, receiver, kind, cause, size, datagram), count in self._signalled.items():
            to, by = (None if node == CONTROLLER_NODE else names[node] for node in (receiver, sender))
            link = topology.link_between(by, to) if by and to else None
            ends = "" if link is None else f"{topology.links[link].a} - {topology.links[link].b}"
            headers = IP_HEADER * ip_packets(datagram) + TCP_HEADER * (kind == SEGMENT)
            if kind == SEGMENT and cause is Cause.RETRANSMISSION:  # Its messages were counted the first time.
                headers = IP_HEADER + datagram
            framing = publish_overhead(self._topics.datagram(protocol, to, by), datagram)
            each = (int(kind != SEGMENT), size, *((headers, framing, 1, 1) if datagram else (0, 0, 0, 0)))
            yield (
                Flow(protocol, kind, _LABELS[cause], by or _CONTROLLER, to or _CONTROLLER, ends),
                [n * count for n in each],
            )
        for (source, address, kind, cause, size), count in self._management.items():
            framing = publish_overhead(self._topics.inbox(address), size)
            each = (1, size, 0, framing, 1, len(names) if address == EVERYONE else 1)
            yield (
                Flow("management", kind, _LABELS[cause], name_of(source), name_of(address), ""),
                [n * count for n in each],
            )

    def _next_bin(self, time: float) -> None:
        start = round(self._bin * self._interval, 9)
        for cause, (messages, size) in sorted(self._binned.items()):
            self._write_bin((start, _LABELS[cause], messages, size))
            self._earlier += messages
        self._binned.clear()
        self._bin = max(self._bin + 1, int(time / self._interval))
        self._bin_end = (self._bin + 1) * self._interval


def _totals(rows: list[list[int]]) -> list[int]:
    return list(map(sum, zip(*rows, strict=True)))
