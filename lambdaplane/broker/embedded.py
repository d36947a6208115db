"""A broker inside this process, on the caller's event loop, so that it cannot outlive the program."""

import asyncio
import logging
import os
from contextlib import suppress
from typing import Self

from amqtt.broker import Broker

from lambdaplane.broker.forwarding import LISTENER, Client, Forwarder
from lambdaplane.broker.limits import allow_sockets
from lambdaplane.broker.ports import listening_socket
from lambdaplane.broker.settings import BrokerSettings, checked_host
from lambdaplane.errors import InputError, RunError

_SHUTDOWN_TIMEOUT = 2.0  # Seconds, for each of two steps.
_BACKLOG = 1024  # After a restart, every agent comes back at once.
_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class EmbeddedBroker:
    """An MQTT 3.1.1 broker without passwords or TLS. Port 0 takes a free port, and keeps it over restarts."""

    def __init__(self, host: str = "127.0.0.1", port: int = 0) -> None:
        if not 0 <= port <= 65535:
            raise InputError(f"the broker's port must be from 0 to 65535, not {port}")
        self._host = checked_host(host, "the broker's address")
        self._port = port
        self._running: tuple[asyncio.Server, Forwarder] | None = None
        self._changing = asyncio.Lock()

    @property
    def settings(self) -> BrokerSettings:
        """How to reach it from this host, once it has started."""
        if not self._port:
            raise RuntimeError("the broker has no port until it starts")
        return BrokerSettings(_LOOPBACK_FOR.get(self._host, self._host), self._port)

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def start(self) -> None:
        """Listen, with no memory of an earlier start. Do nothing if already listening."""
        async with self._changing:
            if self._running is not None:
                return
            allow_sockets(1, "the broker and its clients")
            forwarder = Forwarder(_quiet_broker())
            await forwarder.broker.start()
            try:
                server = await self._listen(forwarder)
            except BaseException:
                await _shut_down(forwarder)
                raise
            self._port = server.sockets[0].getsockname()[1]
            self._running = server, forwarder

    async def stop(self) -> None:
        """Cut every connection and free the port. Do nothing if already stopped."""
        async with self._changing:
            if self._running is None:
                return
            (server, forwarder), self._running = self._running, None
            server.close()
            await _shut_down(forwarder)

    async def _listen(self, forwarder: Forwarder) -> asyncio.Server:
        try:
            listener = listening_socket(self._host, self._port)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            raise RunError(f"the broker cannot listen on {self._host} port {self._port}: {cause}") from None
        loop = asyncio.get_running_loop()
        return await loop.create_server(lambda: Client(forwarder), sock=listener, backlog=_BACKLOG)


def _quiet_broker() -> Broker:
    for name in "amqtt", "transitions":  # They log a traceback for each client that leaves abruptly.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    return Broker(
        {
            "listeners": {LISTENER: {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            # amqtt does not see forwarded messages, so it would take the busiest clients for silent ones.
            "timeout_disconnect_delay": 10**9,
        }
    )


async def _shut_down(forwarder: Forwarder) -> None:
    forwarder.cut_off()
    if forwarder.handlers:
        _, stuck = await asyncio.wait(forwarder.handlers, timeout=_SHUTDOWN_TIMEOUT)
        for handler in stuck:
            handler.cancel()
    with suppress(TimeoutError):
        async with asyncio.timeout(_SHUTDOWN_TIMEOUT):
            await forwarder.broker.shutdown()
