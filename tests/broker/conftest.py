"""Both brokers behind one face, and connections that close themselves."""

import asyncio
import gc

import pytest

from lambdaplane.broker.connection import Connection
from lambdaplane.broker.embedded import EmbeddedBroker
from testbed.mosquitto import Mosquitto

PATIENCE = 20


class AsyncMosquitto:
    def __init__(self, mosquitto):
        self.settings = mosquitto.settings
        self._mosquitto = mosquitto

    async def start(self):
        self._mosquitto.start()

    async def stop(self):
        self._mosquitto.stop()


class Peer:
    """A connection, and all that it has been told."""

    def __init__(self, settings, subscriptions):
        self.received, self.logged, self.connects = [], [], 0
        self._news = asyncio.Event()
        self.connection = Connection(
            settings, subscriptions, self._on_message, self._on_connect, log=self._log
        )
        self.publish = self.connection.publish

    def _on_message(self, topic, payload):
        self.received.append((topic, payload))
        self._news.set()

    def _on_connect(self):
        self.connects += 1
        self._news.set()

    def _log(self, level, event, **context):
        self.logged.append((event, context))
        self._news.set()

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE):
            while not condition():
                self._news.clear()
                await self._news.wait()

    async def messages(self, count):
        await self.until(lambda: len(self.received) >= count)
        return self.received


@pytest.fixture
async def tidy_loop(caplog):
    """Fail a test that leaves a task behind, or makes asyncio or a library complain."""
    yield
    async with asyncio.timeout(PATIENCE):
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(others)
    gc.collect(1)
    assert [record.getMessage() for record in caplog.get_records("call") + caplog.records] == []


@pytest.fixture(params=["embedded", "mosquitto", "mosquitto-tls-password"])
async def broker(request, tidy_loop):
    if request.param == "embedded":
        async with EmbeddedBroker() as embedded:
            yield embedded
    else:
        secure = request.param != "mosquitto"
        with Mosquitto(password="sésame" if secure else None, tls=secure) as mosquitto:
            yield AsyncMosquitto(mosquitto)


@pytest.fixture
async def connect(tidy_loop):
    peers = []

    async def connect(settings, *subscriptions, start=True):
        peers.append(peer := Peer(settings, subscriptions))
        if start:
            await peer.connection.start(PATIENCE)
        return peer

    yield connect
    await asyncio.gather(*[peer.connection.close() for peer in peers])
