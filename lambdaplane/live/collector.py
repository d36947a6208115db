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
from lambdaplane.live.chronicle import Chronicle, LiveWitness
from lambdaplane.live.journal import clock_name, decode_entry
from lambdaplane.live.merging import Deed, Offset, Source, in_time_order
from lambdaplane.live.messages import HOSTS, Detach, Line, Message, Page, Poll, Taken
from lambdaplane.live.names import fresh_address, spoken
from lambdaplane.management.addresses import CONTROLLER
from lambdaplane.management.observations import Counted
from lambdaplane.scenarios.workload import Workload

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
        self.agents = set(page.seats) - {CONTROLLER}
        self.cursor = 0
        self.heard = monotonic()
        self.idle_at = 0  # The latest poll that found it idle, and its activity then.
        self.idle_activity = 0
        self.described = False
        self.mourned = False


class Collector:
    """Feeds a witness from a live network. `run` must be running beside any other call."""

    def __init__(
        self, workload: Workload, witness: LiveWitness, broker: BrokerSettings, seats: Sequence[str]
    ) -> None:
        """The record begins once every one of `seats` has answered."""
        pace = workload.scenario.traffic.pace
        self._rate = 1.0 if pace == "lockstep" else pace
        self._witness = witness
        self._chronicle = Chronicle(witness, workload.topology)
        self._broker = broker
        self._seats = seats
        self._address = fresh_address()
        self.line = Line(broker, workload.scenario.network.name, [self._address], self._take)
        self._clock = clock_name()
        self._offsets: dict[str, Offset] = defaultdict(Offset)
        self._own = Source(self._offsets[self._clock])
        self._tracks: dict[str, _Track] = {}  # By volume.
        self._holders: dict[str, _Track] = {}  # By seat.
        self._polls: dict[int, float] = {}  # When each was sent.
        self._number = 0
        self._news = asyncio.Event()
        self._created = monotonic()
        self._taken: set[str] = set()  # The hosts whose journals another recorder has.
        self._origin = inf
        self._skipped = self._time = 0.0

    async def begin(self) -> float:
        """Wait until every host has described itself. Return time 0 of the record, on the monotonic clock."""
        self._chronicle.lose_sight(0.0, set(self._seats) - {CONTROLLER})
        self._poll()
        await self._until(lambda: all(seat in self._holders for seat in self._seats))
        await self._catch_up()
        self._release(self._awaited())
        self._origin = monotonic()
        return self._origin

    def note(self, deed: Deed) -> None:
        """Put a deed of this process in its place among the hosts' entries."""
        self._own.deeds.append((monotonic(), deed))

    def skip(self, seconds: float) -> None:
        """Let the record's time jump ahead, as lockstep does between events."""

        def skip(_: float) -> None:
            self._skipped += seconds

        self.note(skip)

    async def settle(self) -> None:
        """Wait for an instant at which no host is busy.

        Every message but the periodic ones keeps some party busy until it has had its effect. If two waves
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
        while self._own.deeds:  # Only where another clock's offset is a little out.
            self._own.deeds.popleft()[1](self._time)
        self._chronicle.finish(self._time)

    def abandon(self) -> None:
        """Pass on what has come, though it has holes."""
        self._release(self._awaited())
        self._witness.gapless = False
        self._chronicle.lose_sight(self._time, set(self._seats))
        self._release([])
        self._chronicle.finish(self._time)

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
        """Keep polling and passing on. Raise RunError once an agent or the broker is gone."""
        while True:
            await asyncio.sleep(_PERIOD)
            if monotonic() - self._polls.get(self._number, 0.0) >= _PERIOD / 2:
                self._poll()
            self._check_attendance()
            if self._origin < inf:
                self._release(self._awaited())

    def _check_attendance(self) -> None:
        now, holders = monotonic(), self._holders
        heard = {seat: holders[seat].heard if seat in holders else self._created for seat in self._seats}
        if self._taken and (self._origin < inf or now - self._created > _TAKEOVER):
            raise RunError("another inject is recording this network")
        silent = [seat for seat, time in heard.items() if now - time > GONE]
        if silent and not self.line.connection.connected:
            raise RunError(f"the broker at {self._broker.url} has been gone for {GONE:g} s")
        if any(seat != CONTROLLER or seat not in holders for seat in silent):
            raise RunError(f"nothing has been heard of {spoken(silent)} for {GONE:g} s")
        controller = holders.get(CONTROLLER)
        if controller and now - controller.heard > GONE and not controller.mourned:
            self._mourn(controller, "fell silent")  # Provisioning goes on without it.
            self.note(partial(self._witness.observe, observation=Counted("controller-crashed")))
            self._news.set()

    def _awaited(self) -> list[_Track]:
        tracks = dict.fromkeys(self._holders.values())
        return [track for track in tracks if track.agents or not track.mourned]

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
        self.line.send(host, Poll(self._address, self._number, cursors, when_idle))
        return self._number

    def _release(self, awaited: list[_Track]) -> None:
        for time, deed in in_time_order([self._own, *self._tracks.values()], awaited):
            if self._origin < inf:
                self._time = max(self._time, (time - self._origin) * self._rate + self._skipped)
            deed(self._time)

    # The hosts' answers

    def _take(self, message: Message) -> None:
        if isinstance(message, Taken):
            self._taken.add(message.sender)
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
            track.deeds.append((entry.time, partial(self._chronicle.tell, entry=entry)))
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
            track.deeds.append((page.now, partial(self._chronicle.regain_sight, seats=track.agents)))

    def _begin_track(self, page: Page, offset: Offset) -> _Track:
        track = self._tracks[page.volume] = _Track(page, offset)
        start = decode_entry(page.entries[0]).time if page.entries else page.now
        for seat in page.seats:
            if (old := self._holders.get(seat)) is not None:
                died = old.page.sender != page.sender
                if died and (old.agents or not old.mourned):
                    crash = Counted("agent-crashed" if old.agents else "controller-crashed")
                    track.deeds.append((start, partial(self._witness.observe, observation=crash)))
                self._mourn(old, "restarted" if died else "had more to record than could be fetched")
            self._holders[seat] = track
        return track

    def _mourn(self, track: _Track, fate: str) -> None:
        """A volume has broken off, somewhere after its horizon."""
        if track.mourned:
            return
        track.mourned, self._witness.gapless = True, False

        def confess(time: float) -> None:
            self._chronicle.lose_sight(time, track.agents)
            self._witness.warn(
                f"the process of {spoken(track.page.seats)} {fate} after {time:.3f} s; its last records "
                "may be lost, so counts of messages, steps and consolidations may fall short"
            )

        track.deeds.append((track.horizon, confess))
