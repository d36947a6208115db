"""Keeps a picture of a live network, for as long as a page or Prometheus asks for it."""

import asyncio
from collections.abc import Awaitable, Callable
from secrets import token_hex
from time import monotonic
from typing import NoReturn, TypeVar

from lambdaplane.broker.connection import Connection
from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.errors import RunError
from lambdaplane.live.client import PATIENCE, LiveNetwork
from lambdaplane.live.events import until
from lambdaplane.network.plan import Plan
from lambdaplane.network.ranges import MAX_SLOTS
from lambdaplane.network.topology import Topology
from lambdaplane.pages.dashboard.feed import Feed
from lambdaplane.pages.dashboard.meter import Meter
from lambdaplane.pages.dashboard.metrics import Metrics
from lambdaplane.pages.report.layout import MapLayout
from lambdaplane.protocols.addresses import CONTROLLER, node_address
from lambdaplane.protocols.messages import Report
from lambdaplane.protocols.picture import reported_state
from lambdaplane.runtime.blocking import unless_failed

T = TypeVar("T")
_PLANS_KEPT = 8
_BETWEEN_SCRAPES = 300.0  # Seconds at most, after which Prometheus too takes a series for stale.
_FIRST_SCRAPE = 5.0  # Seconds that a scrape waits for the network to be joined.


class Watch:
    """One stay on a network, and the latest that its processes have said."""

    def __init__(self, network: LiveNetwork, layout: MapLayout, meter: Meter, metrics: Metrics) -> None:
        self.network = network
        self.layout = layout
        self.meter = meter
        self.feed = Feed(network, layout, metrics)
        self.reports: list[Report] = []
        #: The latest plans that pages were shown, by the names that they were given.
        self.plans: dict[str, Plan] = {}
        self.ended = asyncio.Event()
        self._hosts: dict[str, str] = {}  # By endpoint.
        self._polling = asyncio.Lock()

    @property
    def missing(self) -> list[str]:
        """The nodes whose agents gave no report."""
        heard = {report.node for report in self.reports}
        return [name for name in self.network.topology.names if name not in heard]

    @property
    def present(self) -> list[str]:
        """The endpoints that answered the last call."""
        return sorted(self._hosts)

    @property
    def has_controller(self) -> bool:
        """Whether the controller answered the last call."""
        return CONTROLLER in self._hosts

    def propose(self, plan: Plan) -> str:
        """Keep a plan for a page to show, and return its name."""
        name = token_hex(8)
        self.plans = dict([*self.plans.items(), (name, plan)][-_PLANS_KEPT:])
        return name

    async def lost(self) -> NoReturn:
        """Raise when the stay ends, since no request of its client is answered or timed out after that."""
        await self.ended.wait()
        raise RunError("the network has stopped answering; this may or may not have been done")

    async def call_roll(self) -> None:
        """Find who is there. If no process is left of those before, what follows may be another network."""
        present = await self.network.census(self.network.endpoints)
        earlier, self._hosts = (
            set(self._hosts.values()),
            {endpoint: it.sender for endpoint, it in present.items()},
        )
        if not self._hosts or (earlier and earlier.isdisjoint(self._hosts.values())):
            raise RunError("the network has stopped answering")

    async def poll(self) -> None:
        """Ask the agents that are there, so that a missing one does not hold up the rest."""
        topology = self.network.topology
        async with self._polling:
            nodes = [name for name in topology.names if node_address(name) in self._hosts]
            answered, _ = await self.network.reports(nodes=nodes)
            self.reports = [report for report in answered if _fits(report, topology)]


class Monitor:
    """Joins a network when a page asks, waits until it is there, and leaves when no page is open."""

    def __init__(self, broker: BrokerSettings, name: str, period: float = 1.0, linger: float = 10.0) -> None:
        """It polls every `period` seconds, until no page has asked for `linger` seconds."""
        self.broker = broker
        self.name = name
        self.period = period
        self.watch: Watch | None = None
        #: Why there is no watch.
        self.obstacle = ""
        self._metrics = Metrics()
        self._linger = linger
        self._asked = asyncio.Event()
        self._wanted_until = 0.0
        self._acting = 0

    def want(self, seconds: float = 0.0) -> None:
        """Be on the network for as long as an open page needs, or for so many seconds if that is longer."""
        self._wanted_until = max(self._wanted_until, monotonic() + max(seconds, self._linger))
        self._asked.set()

    async def scrape(self) -> bytes:
        """The metrics. Counting goes on until the next scrape, whether or not a page is open."""
        self.want(_BETWEEN_SCRAPES)
        await until(lambda: bool(self.watch or self.obstacle), _FIRST_SCRAPE)
        if (watch := self.watch) is None:
            return self._metrics.exposition(None, [], 0)
        state = reported_state(watch.network.scenario, watch.network.topology, watch.reports, dark=True)
        return self._metrics.exposition(state, watch.reports, len(watch.missing))

    async def act(self, action: Callable[[Watch], Awaitable[T]]) -> T:
        """Stay on the network for the length of an action, and look at it again afterwards."""
        if (watch := self.watch) is None:
            raise RunError(self.obstacle or "the dashboard has not reached the network yet")

        async def carry_out() -> T:
            result = await action(watch)
            await watch.poll()
            return result

        self._acting += 1
        try:
            return await unless_failed(carry_out(), watch.lost)
        finally:
            self._acting -= 1

    async def run(self) -> NoReturn:
        """Serve until cancelled."""
        while True:
            await self._asked.wait()
            try:
                await self._stay()
                self.obstacle = ""
            except RunError as error:
                self.obstacle = str(error)
                await asyncio.sleep(self.period)
            if not self._is_wanted():
                self._asked.clear()

    def _is_wanted(self) -> bool:
        return bool(self._acting) or monotonic() < self._wanted_until

    async def _stay(self) -> None:
        async with LiveNetwork(self.broker, self.name) as network:
            layout, meter = await asyncio.to_thread(MapLayout, network.topology), Meter(self.name)
            listener = Connection(self.broker, meter.subscriptions, meter.count)
            await listener.start(PATIENCE)
            watch = Watch(network, layout, meter, self._metrics)
            try:
                await watch.call_roll()
                await unless_failed(self._keep_polling(watch), lambda: self._keep_calling(watch))
            finally:
                self.watch = None
                watch.ended.set()
                await listener.close()

    async def _keep_polling(self, watch: Watch) -> None:
        while self._is_wanted():
            await watch.poll()
            self.watch = watch
            await asyncio.sleep(self.period)

    async def _keep_calling(self, watch: Watch) -> NoReturn:
        """Call the roll, and follow the events of whoever answers it."""
        while True:
            await unless_failed(
                self._call_until_changed(watch), lambda: watch.feed.follow(watch.present, self.period)
            )

    async def _call_until_changed(self, watch: Watch) -> None:
        present = watch.present
        while watch.present == present:
            await asyncio.sleep(2 * self.period)
            await watch.call_roll()


def _fits(report: Report, topology: Topology) -> bool:
    """Whether a report can be drawn on this map, as one from a network that has taken its place cannot."""
    entries = report.lightpaths + report.dark
    legs = [leg for it in entries for leg in (it.lightpath.working, it.lightpath.backup) if leg]
    return (
        0 < report.wavelengths <= MAX_SLOTS
        and all(topology.has_path(leg.path) for leg in legs)
        and all(leg.slots.start >= 0 and leg.slots.stop <= report.wavelengths for leg in legs)
        and all(topology.link_between(report.node, it) is not None for it in report.links_down)
    )
