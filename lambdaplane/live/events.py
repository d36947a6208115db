"""The stream of a running network's events, as they happen. Any number may follow, and none slows a host."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from time import monotonic
from typing import NoReturn, TypeVar

from lambdaplane.errors import RunError
from lambdaplane.live.client import PATIENCE, LiveNetwork
from lambdaplane.live.collector import Collector
from lambdaplane.live.commands import Commands
from lambdaplane.live.journal import Journal
from lambdaplane.live.names import spoken
from lambdaplane.live.replay import LiveObserver
from lambdaplane.network.provenance import PluginRecord
from lambdaplane.protocols.addresses import CONTROLLER
from lambdaplane.protocols.observations import Observation
from lambdaplane.protocols.origins import NOTHING, START, Origins
from lambdaplane.results.events import Event, Happening, happening
from lambdaplane.runtime.blocking import unless_failed

T = TypeVar("T")
_GLANCE = 0.05  # Seconds between looks at whether to stop.


async def follow_events(
    network: LiveNetwork,
    on_event: Callable[[Event], None],
    on_gap: Callable[[str], None],
    endpoints: Sequence[str] = (),
) -> NoReturn:
    """Pass every event on, in order of time, until cancelled.

    The first events have the time 0 and the origin `start`, and say what the network holds. `on_gap` gets a
    sentence for each stretch that was missed. `Found` is not among the events, and a blocked demand has its
    ingress's reason, since only a recorder knows the truth. All of `endpoints` must answer, which by default
    are the network's.
    """

    async def for_ever(_: Collector) -> NoReturn:
        never: asyncio.Future[NoReturn] = asyncio.Future()
        await never

    reader = Reader(on_event, on_gap)
    await follow(network, endpoints or network.endpoints, reader, Commands(reader.tell), for_ever)


async def follow(
    network: LiveNetwork,
    endpoints: Sequence[str],
    observer: LiveObserver,
    commands: Commands,
    work: Callable[[Collector], Awaitable[T]],
    *,
    counting: bool = False,
) -> T:
    """Feed an observer for as long as `work` takes. That begins once every process has described itself."""
    collector = Collector(
        network.scenario,
        network.topology,
        observer,
        network.broker,
        endpoints,
        following=True,
        commands=commands,
        counting=counting,
    )

    async def begin_and_work() -> T:
        await collector.begin()
        return await work(collector)

    await collector.line.connection.start(PATIENCE)
    try:
        return await unless_failed(begin_and_work(), collector.run)
    except RunError:
        collector.abandon()
        raise
    finally:
        await collector.close()


async def all_present(network: LiveNetwork) -> list[str]:
    """The endpoints that answer now. Only the controller may be absent."""
    present = await network.census(network.endpoints)
    if absent := [it for it in network.endpoints if it not in present and it != CONTROLLER]:
        raise RunError(f"{spoken(absent)} did not answer, so the network cannot be followed")
    return list(present)


async def until(stopped: Callable[[], bool], seconds: float) -> None:
    """Wait until another thread has said to stop, or for so many seconds."""
    end = monotonic() + seconds
    while not stopped() and monotonic() < end:  # noqa: ASYNC110
        await asyncio.sleep(_GLANCE)


class Reader(Journal):
    """Stands in for a recorder, and keeps nothing."""

    gapless = True

    def __init__(self, on_event: Callable[[Event], None], on_gap: Callable[[str], None]) -> None:
        super().__init__(capture=False)
        self.listening = True
        self._on_event = on_event
        self._on_gap = on_gap

    def tell(self, time: float, what: Happening, origins: Origins) -> None:
        """Pass an event on."""
        self._on_event(Event(time, tuple(sorted(origins or START)), what))

    def observe(self, time: float, observation: Observation, origins: Origins = NOTHING) -> None:
        """Pass an observation on, if it is an event."""
        if what := happening(observation):
            self.tell(time, what, origins)

    def warn(self, message: str) -> None:
        """Some of a host's records were lost."""
        self._on_gap(message)

    def suspend_checks(self) -> None:
        """It checks nothing."""

    def resume_checks(self, time: float) -> None:
        """It checks nothing."""

    def ran(self, plugin: PluginRecord) -> None:
        """No event names a plug-in."""
