"""The embedded broker's fast path: plain QoS 0 publications go from socket to socket, unparsed.

amqtt keeps the sessions and subscriptions, and gets every other packet. Left to forward messages itself, it
spends several tasks on each, matches each against every filter in turn, and drops those still queued when
their sender disconnects. CONNECT is looked at here first, since amqtt waits for ever on that of another
version of MQTT, and mishandles a client id that is in use.

This reads amqtt's sessions and subscriptions, so pyproject.toml allows only the versions that were tested.
"""

import asyncio
import socket
from collections import defaultdict
from functools import lru_cache
from typing import cast

from amqtt.broker import Broker
from paho.mqtt.matcher import MQTTMatcher

LISTENER = "default"

_CONNECT = 0x10
_PROTOCOL = b"\x00\x04MQTT\x04"  # Its name and level (§3.1.2).
_CLIENT_ID_AT = 10  # In CONNECT's body.
_WRONG_VERSION = b"\x20\x02\x00\x01"  # CONNACK (§3.1.2.2).
_PLAIN_PUBLISH = 0x30  # QoS 0, and not retained (MQTT 3.1.1 §3.3.1).
_ACCEPTED = b"\x20\x02\x00\x00", b"\x20\x02\x01\x00"  # CONNACK, for a new or a resumed session (§3.2).
_SUBSCRIPTION_ANSWERS = b"\x90", b"\xb0"  # SUBACK and UNSUBACK.
_CACHED = 16384  # Topics.

Peer = tuple[str, int]


class Forwarder:
    """The open connections, and which of them subscribe to a topic."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self.clients: set[Client] = set()
        self.by_id: dict[bytes, Client] = {}
        self.handlers: set[asyncio.Task[None]] = set()
        self.subscribers = lru_cache(_CACHED)(self._find_subscribers)
        self.closed = False
        self._filters: MQTTMatcher | None = None

    def cut_off(self) -> None:
        """End every connection, and any that the listener had accepted but not yet handed over."""
        self.closed = True
        for client in self.clients:
            client.transport.abort()

    def forget_routes(self) -> None:
        """Call whenever a connection or a subscription has come or gone."""
        self._filters = None
        self.subscribers.cache_clear()

    def _find_subscribers(self, encoded_topic: bytes) -> tuple[asyncio.Transport, ...] | None:
        """Each subscriber once, however many of its filters match; None for a topic that amqtt must judge."""
        try:
            topic = encoded_topic.decode()
        except UnicodeDecodeError:
            return None
        if not topic or topic.startswith("$") or any(character in topic for character in "+#\0"):
            return None
        if self._filters is None:
            self._filters = MQTTMatcher()  # type: ignore[no-untyped-call]
            for topic_filter, subscriptions in self.broker.subscriptions.items():
                self._filters[topic_filter] = [session.client_id for session, _ in subscriptions]
        matches = self._filters.iter_match(topic)  # type: ignore[no-untyped-call]
        ids, sessions = dict.fromkeys(each for match in matches for each in match), self.broker.sessions
        # A session outlives its connection, and its present handler writes to the present one.
        writers = (sessions[each][1].writer for each in ids if each in sessions)
        return tuple(writer.transport for writer in writers if writer in self.clients and writer.accepted)


class Client(asyncio.Protocol):
    """One client's socket. To amqtt it is both the reader and the writer of an external connection."""

    def __init__(self, forwarder: Forwarder) -> None:
        self._forwarder = forwarder
        self._received = bytearray()
        self._for_amqtt = asyncio.StreamReader()
        self._handler: asyncio.Task[None] | None = None
        self._id = b""
        self.accepted = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)
        self._peer: Peer = (transport.get_extra_info("peername") or ("", 0))[:2]
        forwarder = self._forwarder
        if forwarder.closed:
            self.transport.abort()
            return
        stream = transport.get_extra_info("socket")
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        forwarder.clients.add(self)

    def _greet(self, kind: int, body: bytes) -> bool:
        """Hand the connection to amqtt if its first packet is MQTT 3.1.1's CONNECT, and else close it."""
        if kind != _CONNECT or not body.startswith(_PROTOCOL):
            if kind == _CONNECT:
                self.transport.write(_WRONG_VERSION)
            self.transport.close()
            return False
        forwarder, at = self._forwarder, _CLIENT_ID_AT + 2
        self._id = body[at : at + int.from_bytes(body[_CLIENT_ID_AT:at])]
        self._handler = asyncio.create_task(self._serve(forwarder.by_id.get(self._id)))
        if self._id:
            forwarder.by_id[self._id] = self
        forwarder.handlers.add(self._handler)
        self._handler.add_done_callback(self._handler_done)
        return True

    async def _serve(self, earlier: "Client | None") -> None:
        if earlier and earlier._handler:  # The new connection takes the session over (§3.1.4).
            earlier.transport.abort()
            await asyncio.wait([earlier._handler])
        await self._forwarder.broker.external_connected(self, self, LISTENER)

    def _handler_done(self, handler: asyncio.Task[None]) -> None:
        self._forwarder.handlers.discard(handler)
        if self._forwarder.by_id.get(self._id) is self:
            del self._forwarder.by_id[self._id]
        self.transport.close()
        if not handler.cancelled():
            handler.exception()  # What a client's bad packet raised in amqtt ends only its own connection.

    def connection_lost(self, exc: Exception | None) -> None:
        self._forwarder.clients.discard(self)
        self._forwarder.forget_routes()
        self._for_amqtt.feed_eof()

    def data_received(self, data: bytes) -> None:
        received = self._received
        received += data
        outgoing: defaultdict[asyncio.Transport, bytearray] = defaultdict(bytearray)
        start = 0
        while bounds := _packet_bounds(received, start):
            body, end = bounds
            if self._handler is None and not self._greet(received[start], bytes(received[body:end])):
                return
            subscribers = self._subscribers(received, start, body, end)
            if subscribers is None:
                self._for_amqtt.feed_data(received[start:end])
            for subscriber in subscribers or ():
                outgoing[subscriber] += received[start:end]
            start = end
        del received[:start]
        for subscriber, packets in outgoing.items():
            if not subscriber.is_closing():
                subscriber.write(packets)

    def _subscribers(
        self, data: bytearray, start: int, body: int, end: int
    ) -> tuple[asyncio.Transport, ...] | None:
        """Whom to forward a packet to, or None if it is amqtt's."""
        endless_length = data[body - 1] >= 0x80
        if data[start] != _PLAIN_PUBLISH or endless_length or not self.accepted:
            return None
        topic_end = body + 2 + int.from_bytes(data[body : body + 2])
        return self._forwarder.subscribers(bytes(data[body + 2 : topic_end])) if topic_end <= end else None

    # amqtt's ReaderAdapter and WriterAdapter.

    async def read(self, n: int = -1) -> bytes:
        return await (self._for_amqtt.read() if n < 0 else self._for_amqtt.readexactly(n))

    def feed_eof(self) -> None:
        self.transport.close()

    def write(self, data: bytes) -> None:
        if data in _ACCEPTED:
            self.accepted = True
        if data in _ACCEPTED or data.startswith(_SUBSCRIPTION_ANSWERS):
            self._forwarder.forget_routes()
        if not self.transport.is_closing():
            self.transport.write(data)

    async def drain(self) -> None:
        """Never wait: what a slow subscriber has not read is kept for it, without limit."""

    def get_peer_info(self) -> Peer:
        return self._peer

    def get_ssl_info(self) -> None:
        return None

    async def close(self) -> None:
        self.transport.close()


def _packet_bounds(data: bytearray, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins and ends, or None until all of it is there (§2.2.3)."""
    length = 0
    for place, byte in enumerate(data[start + 1 : start + 5]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80 or place == 3:  # A length that goes on past its fourth byte is left to amqtt.
            body = start + 2 + place
            return (body, body + length) if body + length <= len(data) else None
    return None
