"""The latest messages and decisions of a live network, for the page's player and the metrics."""

import asyncio
from collections import deque
from collections.abc import Sequence
from itertools import islice
from secrets import token_hex
from typing import NoReturn

from lambdaplane.errors import RunError
from lambdaplane.live.client import LiveNetwork
from lambdaplane.live.events import follow_events
from lambdaplane.pages.dashboard.metrics import Metrics
from lambdaplane.pages.report.layout import MapLayout
from lambdaplane.pages.report.replay.frames import Framer
from lambdaplane.results.events import Event

_KEPT = 400  # Events. A page that falls further behind skips some.


class Feed:
    """Keeps events as they are, and decodes only those that a page asks for."""

    def __init__(self, network: LiveNetwork, layout: MapLayout, metrics: Metrics) -> None:
        self._metrics = metrics
        self._network = network
        self._framer = Framer(network.scenario, layout)
        self._name = token_hex(4)
        self._events: deque[Event] = deque(maxlen=_KEPT)
        self._count = 0
        self._trouble = ""

    async def follow(self, endpoints: Sequence[str], pause: float) -> NoReturn:
        """Follow some endpoints' events until cancelled, and begin again whenever they break off."""
        metrics = self._metrics
        while True:
            metrics.on_following()
            try:
                await follow_events(self._network, self._take, metrics.on_gap, endpoints)
            except RunError as error:
                self._trouble = f"Messages cannot be followed: {error}."
            await asyncio.sleep(pause)

    def since(self, name: str, count: int) -> dict[str, object]:
        """What a page lacks that has had `count` events of the feed called `name`."""
        lacking = self._count - count if name == self._name else self._count
        events = islice(self._events, max(0, len(self._events) - lacking), None)
        return {
            "name": self._name,
            "count": self._count,
            "stage": None if name == self._name else self._framer.stage,
            "frames": [frame for event in events if (frame := self._framer.frame(event))],
            "note": self._trouble or "Some were too fast to show." * (name == self._name and lacking > _KEPT),
        }

    def _take(self, event: Event) -> None:
        self._trouble = ""
        self._metrics.take(event)
        if event.time:  # Those at 0 only say what the network holds.
            self._events.append(event)
            self._count += 1
