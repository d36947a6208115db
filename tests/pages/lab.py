"""A broker, a live network and its dashboard on loopback, on a thread of their own."""

import asyncio
import json
import re
import threading
from contextlib import AsyncExitStack
from http.client import HTTPConnection
from urllib.parse import urlsplit

from lambdaplane.broker.connection import Connection
from lambdaplane.broker.embedded import EmbeddedBroker
from lambdaplane.live.service import Service
from lambdaplane.pages.dashboard import Monitor, serving
from lambdaplane.scenarios.topologies import load_topology
from tests.pages.browser import PATIENCE
from tests.pages.runs import scenario

PERIOD = 0.15
TOKEN = "X-Lambdaplane-Token"


class Lab:
    def __init__(self, linger=PATIENCE):
        #: The topic of everything published so far.
        self.topics = []
        self._linger = linger
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._stack = AsyncExitStack()

    def __enter__(self):
        self._thread.start()
        self._do(self._open())
        self.token = re.search(r'content="([\w-]{40,})"', self.request("GET", "/")[2])[1]
        return self

    def __exit__(self, *_):
        self._do(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def start(self, settings, nodes=None):
        """Start one process: all agents, some, or with `()` the controller. Return what stops it."""
        loaded = scenario(settings)
        topology = load_topology(loaded.network.topology).topology

        async def begin():
            service = Service(
                loaded, topology, self.broker, topology.names if nodes is None else nodes, quiet=True
            )
            task = asyncio.create_task(service.run())
            self._stack.push_async_callback(_end, task)
            return task

        task = self._do(begin())
        return lambda: self._do(_end(task))

    def request(self, method, path, body=None, headers=None):
        """The status, headers and text of the dashboard's answer."""
        connection = HTTPConnection(urlsplit(self.url).netloc, timeout=PATIENCE)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.headers, response.read().decode()
        finally:
            connection.close()

    def view(self):
        return json.loads(self.request("GET", "/view", headers={TOKEN: self.token})[2])

    def act(self, action, **headers):
        """Post as the page does, but for `headers`; one that is None is left out."""
        headers = {TOKEN: self.token, "Content-Type": "application/json", "Origin": self.url[:-1]} | headers
        sent = {name: value for name, value in headers.items() if value is not None}
        status, _, text = self.request("POST", "/actions", json.dumps(action), sent)
        return status, text

    async def _open(self):
        self.broker = (await self._stack.enter_async_context(EmbeddedBroker())).settings
        listener = Connection(self.broker, ["lambdaplane/#"], lambda topic, _: self.topics.append(topic))
        await listener.start(PATIENCE)
        self._stack.push_async_callback(listener.close)
        dashboard = serving(Monitor(self.broker, "default", PERIOD, self._linger), "127.0.0.1", 0)
        self.url = (await self._stack.enter_async_context(dashboard)).url

    def _do(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)


async def _end(task):
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
