"""Shows what a running network does, as lines, as JSON or as a capture."""

from collections.abc import Callable
from io import BytesIO
from typing import Literal

import msgspec

from lambdaplane.live.client import LiveNetwork
from lambdaplane.live.collector import Collector
from lambdaplane.live.commands import Commands
from lambdaplane.live.events import Reader, all_present, follow, until
from lambdaplane.live.filters import Filter
from lambdaplane.live.outlet import Outlet
from lambdaplane.protocols.addresses import name_of
from lambdaplane.protocols.observations import LinkChanged, Sent
from lambdaplane.results.events import Event
from lambdaplane.results.wording.lines import Wording, origins_in_words
from lambdaplane.wire.capture import PcapWriter
from lambdaplane.wire.ip import ProtocolName

Form = Literal["text", "json", "pcap"]


class Watcher(Reader):
    """Writes to an outlet what passes a filter."""

    def __init__(self, network: LiveNetwork, wanted: Filter, form: Form, outlet: Outlet) -> None:
        super().__init__(self._show, outlet.tell)
        self.capturing, self.listening = form == "pcap", form != "pcap"
        self._network, self._wanted, self._form, self._outlet = network, wanted, form, outlet
        self._wording = Wording(network.scenario, network.topology)
        self._buffer = BytesIO()
        self._pcap = PcapWriter(self._buffer)
        self._links: dict[int, bool] = {}
        self._begun = False

    async def run(self, on_begun: Callable[[], None], stopped: Callable[[], bool], seconds: float) -> None:
        """Watch for so many seconds at most, or until the reader has gone."""

        async def work(collector: Collector) -> None:
            self._begun = True  # What came before only says what the network holds.
            if self.capturing:
                self._flush(0.0)
            on_begun()
            await until(lambda: stopped() or self._outlet.failure is not None, seconds)
            await collector.finish()

        await follow(self._network, await all_present(self._network), self, Commands(self.tell), work)

    def captured(
        self, time: float, protocol: ProtocolName, sender: int, receiver: int, payload: bytes
    ) -> None:
        """A datagram was sent."""
        if self._begun and self._wanted.passes_datagram(protocol, sender, receiver):
            self._pcap.write(time, protocol, sender, receiver, payload)
            self._flush(time)

    def _flush(self, time: float) -> None:
        self._outlet.put(time, self._buffer.getvalue())
        self._buffer.seek(0)
        self._buffer.truncate()

    def _show(self, event: Event) -> None:
        if isinstance(what := event.what, LinkChanged):
            if self._links.get(what.link, True) == what.up:  # Both ends of a link tell of it.
                return
            self._links[what.link] = what.up
        if self._begun and self.listening and self._wanted.passes(event):
            self._outlet.put(
                event.time, (self._json(event) if self._form == "json" else self._text(event)) + b"\n"
            )

    def _text(self, event: Event) -> bytes:
        return (
            f"{event.time:.6f} [{origins_in_words(event.origins)}] {self._wording.line(event.what)}".encode()
        )

    def _json(self, event: Event) -> bytes:
        what = event.what
        fields: dict[str, object] = {
            "time": round(event.time, 6),
            "origins": [origins_in_words([it]) for it in event.origins],
            "event": type(what).__name__,
            "text": self._wording.line(what),
        }
        if isinstance(what, Sent):
            fields |= {
                "protocol": what.protocol,
                "type": what.kind,
                "cause": what.cause.label,
                "bytes": what.size,
            }
            fields |= {
                "sender": name_of(what.sender),
                "receiver": name_of(what.receiver),
                "lightpaths": what.lightpaths,
            }
        return msgspec.json.encode(fields)
