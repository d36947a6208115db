"""Polls the hosts for their journals, and so also learns when the whole network has settled."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from time import monotonic
from typing import NoReturn

from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.errors import RunError
from lambdaplane.live.commands import Commands
from lambdaplane.live.journal import clock_name, decode_entry
from lambdaplane.live.merging import Action, Offset, Source, in_time_order
from lambdaplane.live.messages import (
    CLIENTS,
    HOSTS,
    Detach,
    HostConnection,
    Message,
    Page,
    PluginFailed,
    Poll,
    Taken,
)
from lambdaplane.live.names import fresh_address, spoken
from lambdaplane.live.replay import JournalReplay, LiveObserver
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.addresses import CONTROLLER
from lambdaplane.protocols.observations import Counted
from lambdaplane.scenarios.schema import Scenario

#: Wall seconds after which a silent process, or the broker, is taken for gone.
GONE = 30.0
_PERIOD = 0.2  # Wall seconds between polls.
_TAKEOVER = 5.0  # Wall seconds in which a journal that another recorder has left comes free.
_POLLS_REMEMBERED = 256


class _Track(Source):
    """One volume of one host's journal."""

    def __init__(self, page: Page, offset: Offset) -> None:
        super().__init__(offset)
        self.page = page  # The latest.
        self.agents = set(page.endpoints) - {CONTROLLER}
        self.cursor = 0
        self.heard = monotonic()
        self.idle_at = 0  # The latest poll that found it idle, and its activity then.
        self.idle_activity = 0
        self.described = False
        self.broken = False


class Collector:
    """Feeds a recorder from a live network. `run` must be running beside any other call."""

    def __init__(
        self,
        scenario: Scenario,
        topology: Topology,
        recorder: LiveObserver,
        broker: BrokerSettings,
        endpoints: Sequence[str],
        *,
        following: bool = False,
        last_number: int = 0,
        commands: Commands | None = None,
        counting: bool = False,
    ) -> None:
        """The record begins once every one of `endpoints` has answered. `Poll` explains the options."""
        pace = scenario.traffic.pace
        self._poll_of = partial(
            Poll,
            following=following,
            last_number=last_number,
            listening=recorder.listening,
            commands=commands is not None,
            counting=counting,
            capturing=recorder.capturing,
        )
        self._rate = 1.0 if pace == "lockstep" else pace
        self._recorder = recorder
        self._replay = JournalReplay(recorder, topology, commands)
        self._broker = broker
        self.endpoints = endpoints
        self._address = fresh_address()
        self.line = HostConnection(broker, scenario.network.name, [self._address, CLIENTS], self._take)
        self._clock = clock_name()
        self._offsets: dict[str, Offset] = defaultdict(Offset)
        self._own = Source(self._offsets[self._clock])
        self._tracks: dict[str, _Track] = {}  # By volume.
        self._holders: dict[str, _Track] = {}  # By endpoint.
        self._polls: dict[int, float] = {}  # When each was sent.
        self._number = 0
        self._news = asyncio.Event()
        self._created = monotonic()
        self._taken: set[str] = set()  # The hosts whose journals another recorder has.
        self._failed: PluginFailed | None = None
        self._origin = inf
        self._skipped = self._time = 0.0

    async def begin(self) -> float:
        """Wait until every host has described itself. Return time 0 of the record, on the monotonic clock."""
        self._replay.begin_gap(0.0, set(self.endpoints) - {CONTROLLER})
        self._poll()
        await self._until(lambda: all(endpoint in self._holders for endpoint in self.endpoints))
        await self._catch_up()
        self._release(self._awaited())
        self._origin = monotonic()
        return self._origin

    def note(self, action: Action) -> None:
        """Put an action of this process in its place among the hosts' entries."""
        self._own.actions.append((monotonic(), action))

    def skip(self, seconds: float) -> None:
        """Let the record's time jump ahead, as lockstep does between events."""

        def skip(_: float) -> None:
            self._skipped += seconds

        self.note(skip)

    async def settle(self) -> None:
        """Wait for an instant at which no host is busy.

        Every message but the periodic ones keeps some entity busy until it has had its effect. If two waves
        of polls find each host idle with the same activity, all were idle between the waves.
        """
        earlier = None
        while True:
            number = self._poll(when_idle=True)
            await self._until(partial(self._all_idle_since, number))
            wave = {track: track.idle_activity for track in self._awaited()}
            if wave == earlier:
                return
            earlier = wave

    async def finish(self) -> None:
        """Fetch and pass on all that has happened so far."""
        await self._catch_up()
        self._release(self._awaited())
        while self._own.actions:  # Only where another clock's offset is a little out.
            self._own.actions.popleft()[1](self._time)
        self._replay.finish(self._time)

    def abandon(self) -> None:
        """Pass on what has come, though it has holes."""
        self._release(self._awaited())
        self._recorder.gapless = False
        self._replay.begin_gap(self._time, set(self.endpoints))
        self._release([])
        self._replay.finish(self._time)

    async def close(self) -> None:
        """Let the hosts drop their journals, and disconnect."""
        self.line.send(HOSTS, Detach(self._address))
        await self.line.connection.close()

    @property
    def worst_lag(self) -> float:
        """The latest that any host's timer has fired, in emulated seconds."""
        return max((track.page.lag for track in self._tracks.values()), default=0.0)

    @property
    def clock_error(self) -> float | None:
        """Where hosts run on several machines, by how many wall seconds their records may be out of step."""
        clocks = {track.offset for track in self._tracks.values()}
        return 2 * max(offset.estimate()[1] for offset in clocks) if len(clocks) > 1 else None

    async def run(self) -> NoReturn:
        """Keep polling and passing on. Raise RunError once an agent, a plug-in or the broker fails."""
        while True:
            await asyncio.sleep(_PERIOD)
            if monotonic() - self._polls.get(self._number, 0.0) >= _PERIOD / 2:
                self._poll()
            if self._failed:
                await asyncio.sleep(_PERIOD)  # For the other hosts' last pages.
                raise self._failed.error()
            self._check_liveness()
            if self._origin < inf:
                self._release(self._awaited())

    def _check_liveness(self) -> None:
        now, holders = monotonic(), self._holders
        heard = {
            endpoint: holders[endpoint].heard if endpoint in holders else self._created
            for endpoint in self.endpoints
        }
        if self._taken and (self._origin < inf or now - self._created > _TAKEOVER):
            raise RunError("another inject is recording this network")
        silent = [endpoint for endpoint, time in heard.items() if now - time > GONE]
        if silent and not self.line.connection.connected:
            raise RunError(f"the broker at {self._broker.url} has been gone for {GONE:g} s")
        if any(endpoint != CONTROLLER or endpoint not in holders for endpoint in silent):
            raise RunError(f"nothing has been heard of {spoken(silent)} for {GONE:g} s")
        controller = holders.get(CONTROLLER)
        if controller and now - controller.heard > GONE and not controller.broken:
            self._mark_broken(controller, "fell silent")  # Provisioning goes on without it.
            self.note(partial(self._recorder.observe, observation=Counted("controller-crashed")))
            self._news.set()

    def _awaited(self) -> list[_Track]:
        tracks = dict.fromkeys(self._holders.values())
        return [track for track in tracks if track.agents or not track.broken]

    def _all_idle_since(self, number: int) -> bool:
        return all(track.idle_at >= number for track in self._awaited())

    async def _catch_up(self) -> None:
        number = self._poll()
        await self._until(
            lambda: all(track.page.number >= number and not track.page.more for track in self._awaited())
        )

    async def _until(self, done: Callable[[], bool]) -> None:
        while not done():
            self._news.clear()
            await self._news.wait()

    def _poll(self, *, when_idle: bool = False, host: str = HOSTS) -> int:
        self._number += 1
        self._polls[self._number] = monotonic()
        self._polls.pop(self._number - _POLLS_REMEMBERED, None)
        cursors = {track.page.volume: track.cursor for track in self._holders.values()}
        self.line.send(host, self._poll_of(self._address, self._number, cursors, when_idle))
        return self._number

    def _release(self, awaited: list[_Track]) -> None:
        for time, action in in_time_order([self._own, *self._tracks.values()], awaited):
            if self._origin < inf:
                self._time = max(self._time, (time - self._origin) * self._rate + self._skipped)
            action(self._time)

    # The hosts' answers

    def _take(self, message: Message) -> None:
        if isinstance(message, Taken):
            self._taken.add(message.sender)
        elif isinstance(message, PluginFailed):
            self._failed = message
        elif isinstance(message, Page):
            self._taken.discard(message.sender)
            self._on_page(message)
            self._news.set()

    def _on_page(self, page: Page) -> None:
        offset = self._offsets[page.clock]
        if page.clock != self._clock and page.number in self._polls:
            offset.sample(self._polls[page.number], page.now, monotonic())
        track = self._tracks.get(page.volume) or self._begin_track(page, offset)
        track.page, track.heard = page, monotonic()
        fresh = page.entries[track.cursor - page.first :]
        for entry in map(decode_entry, fresh):
            track.actions.append((entry.time, partial(self._replay.feed, entry=entry)))
            track.horizon = entry.time
        track.cursor += len(fresh)
        if not page.busy:
            track.idle_at, track.idle_activity = max(track.idle_at, page.number), page.activity
        if page.more:
            if fresh:
                self._poll(host=page.sender)
            return
        track.horizon = page.now
        if not track.described and not page.recovering:
            track.described = True
            track.actions.append((page.now, partial(self._replay.end_gap, endpoints=track.agents)))

    def _begin_track(self, page: Page, offset: Offset) -> _Track:
        track = self._tracks[page.volume] = _Track(page, offset)
        for plugin in page.plugins:
            self._recorder.ran(plugin)
        start = decode_entry(page.entries[0]).time if page.entries else page.now
        for endpoint in page.endpoints:
            if (old := self._holders.get(endpoint)) is not None:
                died = old.page.sender != page.sender
                if died and (old.agents or not old.broken):
                    crash = Counted("agent-crashed" if old.agents else "controller-crashed")
                    track.actions.append((start, partial(self._recorder.observe, observation=crash)))
                self._mark_broken(old, "restarted" if died else "had more to record than could be fetched")
            self._holders[endpoint] = track
        return track

    def _mark_broken(self, track: _Track, fate: str) -> None:
        """A volume has broken off, somewhere after its horizon."""
        if track.broken:
            return
        track.broken, self._recorder.gapless = True, False

        def warn_of_gap(time: float) -> None:
            self._replay.begin_gap(time, track.agents)
            self._recorder.warn(
                f"the process of {spoken(track.page.endpoints)} {fate} after {time:.3f} s; its last records "
                "may be lost, so counts of messages, steps and consolidations may fall short"
            )

        track.actions.append((track.horizon, warn_of_gap))
