"""The stream of a running network's events, as they happen."""

from collections.abc import Callable, Sequence
from typing import NoReturn

from lambdaplane.live.client import PATIENCE, LiveNetwork
from lambdaplane.live.collector import Collector
from lambdaplane.live.journal import Journal
from lambdaplane.network.provenance import PluginRecord
from lambdaplane.protocols.observations import Observation
from lambdaplane.protocols.origins import NOTHING, START, Origins
from lambdaplane.results.events import Event, happening
from lambdaplane.runtime.blocking import unless_failed


async def follow_events(
    network: LiveNetwork,
    on_event: Callable[[Event], None],
    on_gap: Callable[[str], None],
    endpoints: Sequence[str] = (),
) -> NoReturn:
    """Pass every event on, in order of time, until cancelled. Any number may follow, and none slows a host.

    The first events have the time 0 and the origin `start`, and say what the network holds. `on_gap` gets a
    sentence for each stretch that was missed. What only the player of a trace knows is not among the events,
    and nor are the commands that clients send. All of `endpoints` must answer, which by default are the
    network's.
    """
    reader = _Reader(on_event, on_gap)
    collector = Collector(
        network.scenario,
        network.topology,
        reader,
        network.broker,
        endpoints or network.endpoints,
        following=True,
    )
    await collector.line.connection.start(PATIENCE)
    try:
        await unless_failed(collector.begin(), collector.run)
        await collector.run()
    finally:
        await collector.close()


class _Reader(Journal):
    """Stands in for a recorder, and keeps nothing."""

    gapless = True

    def __init__(self, on_event: Callable[[Event], None], on_gap: Callable[[str], None]) -> None:
        super().__init__(capture=False)
        self.listening = True
        self._on_event = on_event
        self._on_gap = on_gap

    def observe(self, time: float, observation: Observation, origins: Origins = NOTHING) -> None:
        if what := happening(observation):
            self._on_event(Event(time, tuple(sorted(origins or START)), what))

    def warn(self, message: str) -> None:
        self._on_gap(message)

    def suspend_checks(self) -> None:
        """It checks nothing."""

    def resume_checks(self, time: float) -> None:
        """It checks nothing."""

    def ran(self, plugin: PluginRecord) -> None:
        """No event names a plug-in."""
