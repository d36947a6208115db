"""Plays a workload against a live network, and records it as `run` would."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack
from time import monotonic

from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.errors import RunError
from lambdaplane.live.chronicle import LiveWitness
from lambdaplane.live.client import PATIENCE
from lambdaplane.live.collector import Collector
from lambdaplane.live.journal import Journal
from lambdaplane.live.names import fresh_address
from lambdaplane.live.sizes import check_sizes
from lambdaplane.management.addresses import node_address
from lambdaplane.management.messages import Body, Done, Outcome, Report, SetLink
from lambdaplane.management.observations import Cause, Observation
from lambdaplane.runtime.blocking import unless_failed
from lambdaplane.runtime.logs import log
from lambdaplane.runtime.mqtt import MqttStage
from lambdaplane.runtime.player import Player
from lambdaplane.runtime.script import Idle, Settle
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event
from lambdaplane.scenarios.workload import Workload

#: The events that a client can bring about. The others need a hand on the processes themselves.
PLAYABLE = ("cut", "repair", "consolidate", "wait")
_NOTABLE_LAG = 0.05  # Emulated seconds.
_NOTABLE_WAIT = 1.0  # Wall seconds.


async def play_live(
    workload: Workload, witness: LiveWitness, broker: BrokerSettings, seats: Sequence[str], first_order: int
) -> None:
    """Play a workload against the processes that hold `seats`."""
    async with AsyncExitStack() as stack:
        collector = Collector(workload, witness, broker, seats)
        await collector.line.connection.start(PATIENCE)
        stack.push_async_callback(collector.close)
        conductor = _Conductor(workload, _Diary(collector, witness), collector, broker, first_order)
        stack.push_async_callback(conductor.stage.close)
        await conductor.stage.connect(PATIENCE)
        work = unless_failed(conductor.play(), collector.run)
        try:
            await unless_failed(unless_failed(work, collector.line.connection.failed), conductor.stage.failed)
        except BaseException as failure:
            collector.abandon()
            if isinstance(failure, RunError) and collector.line.connection.connected:
                await check_sizes(broker, workload.scenario.network.name, seats)
            raise
        lag = max(conductor.stage.worst_lag, collector.worst_lag)
        if lag > _NOTABLE_LAG:
            witness.warn(
                f"a process fell up to {lag:.3g} emulated s behind the pace, so latencies and "
                "retransmissions measure the host"
            )
        if (error := collector.clock_error) is not None:
            witness.warn(
                f"the processes run on several machines, whose clocks were matched to within {error:.2g} s; "
                "an interruption shorter than that may be an artefact, or be missed"
            )


class _Diary(Journal):
    """Stands in for the witness, so that what the player does is told in its turn among the hosts' doings."""

    unaudited = False

    def __init__(self, collector: Collector, witness: LiveWitness) -> None:
        super().__init__(capture=False)
        self._note = collector.note
        self._witness = witness

    def posted(self, time: float, sender: str, receiver: str, kind: str, cause: Cause, size: int) -> None:
        self._note(lambda time: self._witness.posted(time, sender, receiver, kind, cause, size))

    def observe(self, time: float, observation: Observation) -> None:
        self._note(lambda time: self._witness.observe(time, observation))

    def offered(self, time: float, arrival: Arrival) -> None:
        self._note(lambda time: self._witness.offered(time, arrival))

    def answered(self, time: float, arrival: Arrival, outcome: Outcome) -> None:
        self._note(lambda time: self._witness.answered(time, arrival, outcome))

    def inspected(self, time: float, reports: list[Report], missing: list[str]) -> None:
        self._note(lambda time: self._witness.inspected(time, reports, missing))

    def warn(self, message: str) -> None:
        self._witness.warn(message)


class _Conductor:
    """Carries out the player's cues. The hosts' clocks cannot be hurried, so an `Idle` takes its time."""

    def __init__(
        self,
        workload: Workload,
        diary: _Diary,
        collector: Collector,
        broker: BrokerSettings,
        first_order: int,
    ) -> None:
        address = fresh_address()
        self.stage = MqttStage(workload.scenario, workload.topology, diary, broker, address)
        self._seat = self.stage.add_seat(address)
        self.player = Player(workload, self._seat, diary, first_order=first_order, shared=True)
        self._collector = collector
        self._lockstep = workload.scenario.traffic.pace == "lockstep"
        self._origin = 0.0  # The trace's time 0 on the monotonic clock; skipping moves it.
        self._reverting_until = self._idled = 0.0
        self._last_time = -1.0

    async def play(self) -> None:
        stage = self.stage
        self._origin = await self._collector.begin()
        self._seat.now = stage.now()
        for cue in self.player.script():
            stage.end_turn()
            if isinstance(cue, float):
                await self._reach(cue)
            elif isinstance(cue, Settle):
                await stage.settle()
                await self._collector.settle()
            elif isinstance(cue, Idle):
                await self._idle(cue.seconds / stage.clock.rate)
            else:
                self._set_link(cue)
            self._seat.now = stage.now()
        await self._collector.finish()

    async def _reach(self, time: float) -> None:
        stage, rate = self.stage, self.stage.clock.rate
        due = self._origin + time / rate
        if self._lockstep:
            if (wait := min(due, self._reverting_until) - monotonic()) > 0:
                await asyncio.sleep(wait)
                await self._collector.settle()
            skipped = max(0.0, due - monotonic())
            self._origin -= skipped
            self._collector.skip(skipped)
        elif time != self._last_time:  # A burst goes out as one.
            await asyncio.sleep(due - monotonic())
            stage.worst_lag = max(stage.worst_lag, (monotonic() - due) * rate)
        self._last_time = time

    async def _idle(self, seconds: float) -> None:
        if self._idled <= _NOTABLE_WAIT < self._idled + seconds:
            log(logging.WARNING, "the audit is not clean yet; waiting for left-over state to expire")
        self._idled += seconds
        await asyncio.sleep(seconds)

    def _set_link(self, event: Event) -> None:
        assert event.link
        a, b = event.link

        def check(answer: Body | None) -> None:
            if not isinstance(answer, Done):
                raise RunError(f"the {event.action} of the link from {a!r} to {b!r} was not confirmed")

        if event.action == "repair":  # Lockstep must not skip the time in which traffic goes back.
            self._reverting_until = monotonic() + self.stage.scenario.recovery.wait_to_revert + 1.0
        self._seat.now = self.stage.now()
        for end, other in ((a, b), (b, a)):
            change = SetLink(other, event.action == "repair")
            self.player.requests.request(node_address(end), change, check, patience=16, measuring=True)
