"""One MQTT session, from CONNECT to the loss of its socket.

aiomqtt connects, subscribes and keeps the session alive. Messages go straight to and from the paho client
inside it, since aiomqtt spends tasks, futures and wake-ups of the loop on each, at several times the cost.
This is the only module that knows aiomqtt's protected attributes.
"""

import asyncio
import secrets
import socket
import ssl
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import cast

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTT_ERR_SUCCESS, MQTTMessage

from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.errors import InputError, RunError

_STEP_TIMEOUT = 5.0  # Seconds for each step: TCP, TLS, CONNECT, SUBSCRIBE, and the flush before closing.
_ECHO_GRACE = 2.0  # Seconds, after the broker has shown that it has read the message.
_KEEPALIVE = 30
_UNKNOWN_ISSUER = (2, 18, 19, 20, 21)  # OpenSSL's verification codes.
_OTHER_HOST = (62, 64)
_SLOWEST = 250_000  # Bytes a second that an echo is given.
_BATCH = 16  # Messages delivered before timers and other connections have their turn.


class Unreachable(Exception):
    """An attempt to connect failed, and another may succeed. The text says why."""


class Forbidden(RunError):
    """The broker's access rules keep us from a topic."""


class Session(aiomqtt.Client):
    """Use once: `open`, `listen`, any number of `send`, perhaps `flush`, and always `drop`.

    `on_message` must not raise.
    """

    def __init__(self, settings: BrokerSettings, on_message: Callable[[str, bytes], None]) -> None:
        super().__init__(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password,
            identifier="lp" + secrets.token_hex(10),  # Every broker takes 23 letters and digits (§3.1.3.1).
            timeout=_STEP_TIMEOUT,
            keepalive=_KEEPALIVE,
            tls_context=_tls_context(settings.ca_file) if settings.tls else None,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self.lost = asyncio.Event()
        self._settings = settings
        self._deliver = on_message
        self._arrived: deque[MQTTMessage] = deque()
        self._entering: asyncio.Task[object] | None = None
        self._client.connect_timeout = _STEP_TIMEOUT
        self._client.disable_logger()
        self._client.on_publish = None
        self._client.on_disconnect = self._on_lost
        self._client.on_socket_register_write = self._on_output
        # Delivery waits until paho's callback has returned, since only then does paho write at once.
        self._client.on_message = lambda _client, _data, message: self._arrived.append(message)

    async def open(self, subscriptions: Sequence[str]) -> None:
        """Connect and subscribe. Raise RunError if trying again cannot help, and else Unreachable."""
        self._entering = asyncio.create_task(self.__aenter__())
        try:
            await asyncio.shield(self._entering)  # It connects in a thread, which cannot be cancelled.
        except aiomqtt.MqttError as error:
            raise _explained(error, self._settings) from None
        await self._subscribe(subscriptions)

    async def _subscribe(self, subscriptions: Sequence[str]) -> None:
        try:
            codes = await self.subscribe([(topic, 0) for topic in subscriptions]) if subscriptions else ()
        except aiomqtt.MqttError as error:
            raise _explained(error, self._settings) from None
        for topic, code in zip(subscriptions, codes, strict=False):
            if code != 0:
                raise Forbidden(f"the broker at {self._settings.url} refused the subscription to {topic}")
        if self.lost.is_set():
            raise Unreachable("it closed the connection")

    def listen(self) -> None:
        """Take the socket over from aiomqtt, and deliver messages from the loop's next turn on."""
        self._client.on_socket_register_write = None  # paho now writes within `publish`.
        self._loop.add_reader(cast("socket.socket", self._client.socket()), self._read)
        self._loop.call_soon(self._read)

    def send(self, topic: str, payload: bytes) -> bool:
        """Publish at QoS 0, and return whether the session is still up. What must wait keeps its order."""
        if self._client.publish(topic, payload).rc != MQTT_ERR_SUCCESS:
            return False
        self._write_later()
        return True

    async def echoes(self, topic: str, size: int = 0) -> bool:
        """Whether a message of this size comes back. Call it before `listen`, with a topic of one's own.

        MQTT 3.1.1 has no way to refuse a publication, so brokers drop it silently or close the connection.
        """
        heard = asyncio.Event()
        self._client.message_callback_add(topic, lambda *_: heard.set())
        await self._subscribe([topic])
        self._client.publish(topic, bytes(size))
        waits = [asyncio.create_task(event.wait()) for event in (heard, self.lost)]
        try:
            with suppress(aiomqtt.MqttError):
                await self.unsubscribe("flush", timeout=_STEP_TIMEOUT + size / _SLOWEST)
            await asyncio.wait(waits, timeout=_ECHO_GRACE + size / _SLOWEST, return_when="FIRST_COMPLETED")
        finally:
            for wait in waits:
                wait.cancel()
        return heard.is_set()

    async def flush(self) -> None:
        """Wait until the broker has read all that was sent, or is gone, or has taken too long.

        Having written it is not enough: closing a socket with unread input discards its unsent output.
        The answer to an UNSUBSCRIBE, even one that matches nothing, comes after all before it (§3.10.4).
        """
        with suppress(aiomqtt.MqttError):
            await self.unsubscribe("flush")

    def drop(self) -> None:
        """Close the socket now or, if a thread is still opening it, as soon as that ends."""
        if self._entering is not None and not self._entering.done():
            self._entering.add_done_callback(lambda _: self.drop())
            return
        if self._entering is not None and not self._entering.cancelled():
            self._entering.exception()  # Seen, so that asyncio does not log it.
        client = self._client
        client.on_disconnect = client.on_socket_open = client.on_socket_register_write = None
        client.disconnect()
        if (stuck := client.socket()) is not None:  # Even DISCONNECT did not fit; a failed write closes it.
            with suppress(OSError):
                cast("socket.socket", stuck).shutdown(socket.SHUT_RDWR)
            client.loop_write()
        self._on_lost()

    def _on_lost(self, *_: object) -> None:
        """Also end the waits for CONNACK, SUBACK and UNSUBACK, which aiomqtt leaves to their timeouts."""
        self.lost.set()
        connecting = self._entering is not None and not self._entering.done()
        for answer in [self._connected] if connecting else self._pending_subscribes.values():
            if not answer.done():
                answer.set_exception(aiomqtt.MqttError("it closed the connection"))
        for acknowledged in self._pending_unsubscribes.values():
            acknowledged.set()

    def _on_output(self, *_: object) -> None:
        """aiomqtt's own hook may watch a socket that was closed meanwhile, or its number's next owner."""
        self._loop.call_soon_threadsafe(self._write_later)

    def _write_later(self) -> None:
        """Have the loop write what paho could not; paho ends the watch once nothing is left."""
        client = self._client
        if client.want_write() and (stream := client.socket()) is not None:
            self._loop.add_writer(stream, client.loop_write)

    def _read(self) -> None:
        try:
            self._read_batch()
        except Exception:  # paho cannot get past a packet that it failed to parse, so start a new session.
            self.drop()

    def _read_batch(self) -> None:
        client, arrived = self._client, self._arrived
        for _ in range(_BATCH):
            client.loop_read()
            if not arrived:
                break
            while arrived:
                message = arrived.popleft()
                self._deliver(message.topic, bytes(message.payload))
        stream = client.socket()
        if isinstance(stream, ssl.SSLSocket) and stream.pending():  # Decrypted, so no selector sees it.
            self._loop.call_soon(self._read)


def _explained(error: aiomqtt.MqttError, settings: BrokerSettings) -> RunError | Unreachable:
    broker, cause = f"the broker at {settings.url}", error.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        reason, remedy = cause.verify_message.rstrip("."), _remedy(cause.verify_code, settings.ca_file)
        return RunError(f"the certificate of {broker} is not trusted: {reason}{remedy}")
    if isinstance(error, MqttConnectError):
        if error.rc == "Server unavailable":
            return Unreachable("it says that it is unavailable")
        if error.rc not in ("Bad user name or password", "Not authorized"):
            return RunError(f"{broker} refused the connection: {error.rc}")
        refusal = "wants a" if settings.username is None else "refused the"
        return RunError(
            f"{broker} {refusal} user name and password; "
            "they come from $LAMBDAPLANE_USERNAME, and $LAMBDAPLANE_PASSWORD or $LAMBDAPLANE_PASSWORD_FILE"
        )
    if isinstance(cause, TimeoutError):
        return Unreachable("it does not answer")
    if settings.tls and isinstance(cause, ssl.SSLError | ConnectionResetError):
        return Unreachable("the TLS handshake failed; for a port without TLS, write mqtt://")
    if isinstance(cause, OSError):
        return Unreachable(cause.strerror or str(cause))
    hint = "" if settings.tls else "; for a port with TLS, write mqtts://"
    return Unreachable(f"it closed the connection{hint}")


def _remedy(verify_code: int, ca_file: Path | None) -> str:
    if verify_code in _OTHER_HOST:
        return "; the broker's URL must name the host as its certificate does"
    if verify_code not in _UNKNOWN_ISSUER:
        return ""
    if ca_file is None:
        return "; $LAMBDAPLANE_CA_FILE names the authority to trust"
    return f"; $LAMBDAPLANE_CA_FILE is {ca_file}, which must hold the authority that signed it"


class _PromptSocket(ssl.SSLSocket):
    """paho would let a handshake delay the program's exit by a keep-alive period, and leak a failed one."""

    def do_handshake(self, block: bool = False) -> None:
        self.settimeout(_STEP_TIMEOUT)
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


@cache  # Loading the system's authorities for each of many connections takes seconds.
def _tls_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"{ca_file} holds no certificate in PEM form") from None
    except OSError as error:
        raise InputError(f"cannot read {ca_file}: {error.strerror}") from None
    # Python 3.13 turns this on, and so refuses an authority without keyUsage, as mosquitto-tls(7) makes.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.sslsocket_class = _PromptSocket
    return context
