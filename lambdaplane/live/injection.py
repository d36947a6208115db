"""Plays a workload against a live network, and records it as `run` would."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack
from time import monotonic

from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.errors import RunError
from lambdaplane.live.client import PATIENCE
from lambdaplane.live.collector import Collector
from lambdaplane.live.journal import Journal
from lambdaplane.live.names import fresh_address
from lambdaplane.live.numbering import last_number
from lambdaplane.live.sizes import check_sizes
from lambdaplane.protocols.addresses import node_address
from lambdaplane.protocols.messages import Body, Done, Outcome, Report
from lambdaplane.protocols.observations import Cause, Observation
from lambdaplane.protocols.origins import NOTHING, Origins
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.blocking import unless_failed
from lambdaplane.runtime.equipment import DRAINS, REPAIRS, commands_for, place_of
from lambdaplane.runtime.instructions import Idle, Settle
from lambdaplane.runtime.logs import log
from lambdaplane.runtime.mqtt import NOTABLE_LAG, MqttRuntime
from lambdaplane.runtime.player import Player
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event
from lambdaplane.scenarios.workload import Workload

#: The events that a client can bring about. The others need a hand on the processes themselves.
PLAYABLE = (*REPAIRS, *DRAINS, "consolidate", "wait")
_NOTABLE_WAIT = 1.0  # Wall seconds.


async def play_live(
    workload: Workload,
    recorder: Recorder,
    broker: BrokerSettings,
    endpoints: Sequence[str],
    first_order: int,
) -> None:
    """Play a workload against the processes that hold `endpoints`."""
    async with AsyncExitStack() as stack:
        last = last_number(arrival.demand.id for arrival in workload.arrivals())
        collector = Collector(
            workload.scenario, workload.topology, recorder, broker, endpoints, last_number=last
        )
        await collector.line.connection.start(PATIENCE)
        stack.push_async_callback(collector.close)
        driver = _Driver(workload, _PlayerJournal(collector, recorder), collector, broker, first_order)
        stack.push_async_callback(driver.runtime.close)
        await driver.runtime.connect(PATIENCE)
        work = unless_failed(driver.play(), collector.run)
        try:
            await unless_failed(unless_failed(work, collector.line.connection.failed), driver.runtime.failed)
        except BaseException as failure:
            collector.abandon()
            if isinstance(failure, RunError) and collector.line.connection.connected:
                await check_sizes(broker, workload.scenario.network.name, endpoints)
            raise
        lag = max(driver.runtime.worst_lag, collector.worst_lag)
        if lag > NOTABLE_LAG:
            recorder.warn(
                f"a process fell up to {lag:.3g} emulated s behind the pace, so latencies and "
                "retransmissions measure the host"
            )
        if (error := collector.clock_error) is not None:
            recorder.warn(
                f"the processes run on several machines, whose clocks were matched to within {error:.2g} s; "
                "an interruption shorter than that may be an artefact, or be missed"
            )


class _PlayerJournal(Journal):
    """Stands in for the recorder, so that the player's records are merged in time with the hosts'."""

    unaudited = False

    def __init__(self, collector: Collector, recorder: Recorder) -> None:
        super().__init__(capture=False)
        self.listening = recorder.listening
        self._note = collector.note
        self._recorder = recorder

    def posted(
        self, time: float, sender: str, receiver: str, kind: str, cause: Cause, size: int, origins: Origins
    ) -> None:
        self._note(lambda time: self._recorder.posted(time, sender, receiver, kind, cause, size, origins))

    def observe(self, time: float, observation: Observation, origins: Origins = NOTHING) -> None:
        self._note(lambda time: self._recorder.observe(time, observation, origins))

    def offered(self, time: float, arrival: Arrival) -> None:
        self._note(lambda time: self._recorder.offered(time, arrival))

    def answered(self, time: float, arrival: Arrival, outcome: Outcome) -> Outcome:
        self._note(lambda time: self._recorder.answered(time, arrival, outcome))
        return outcome

    def inspected(self, time: float, reports: list[Report], missing: list[str]) -> None:
        self._note(lambda time: self._recorder.inspected(time, reports, missing))

    def warn(self, message: str) -> None:
        self._recorder.warn(message)


class _Driver:
    """Carries out the player's instructions. An `Idle` takes its time: no host's clock can be hurried."""

    def __init__(
        self,
        workload: Workload,
        journal: _PlayerJournal,
        collector: Collector,
        broker: BrokerSettings,
        first_order: int,
    ) -> None:
        address = fresh_address()
        self.runtime = MqttRuntime(workload.scenario, workload.topology, journal, broker, address)
        self._endpoint = self.runtime.add_endpoint(address)
        self.player = Player(workload, self._endpoint, journal, first_order=first_order, shared=True)
        self._collector = collector
        self._lockstep = workload.scenario.traffic.pace == "lockstep"
        self._origin = 0.0  # The trace's time 0 on the monotonic clock; skipping moves it.
        self._reverting_until = self._idled = 0.0
        self._last_time = -1.0

    async def play(self) -> None:
        runtime = self.runtime
        self._origin = await self._collector.begin()
        self._endpoint.now = runtime.now()
        for instruction in self.player.instructions():
            runtime.end_turn()
            if isinstance(instruction, float):
                await self._reach(instruction)
            elif isinstance(instruction, Settle):
                await runtime.settle()
                await self._collector.settle()
            elif isinstance(instruction, Idle):
                await self._idle(instruction.seconds / runtime.clock.rate)
            else:
                self._apply(instruction)
            self._endpoint.now = runtime.now()
        await self._collector.finish()

    async def _reach(self, time: float) -> None:
        runtime, rate = self.runtime, self.runtime.clock.rate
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
            runtime.worst_lag = max(runtime.worst_lag, (monotonic() - due) * rate)
        self._last_time = time

    async def _idle(self, seconds: float) -> None:
        if self._idled <= _NOTABLE_WAIT < self._idled + seconds:
            log(logging.WARNING, "the audit is not clean yet; waiting for left-over state to expire")
        self._idled += seconds
        await asyncio.sleep(seconds)

    def _apply(self, event: Event) -> None:
        def check(answer: Body | None) -> None:
            if not isinstance(answer, Done):
                raise RunError(f"the {event.action} of {place_of(event)} was not confirmed")

        if REPAIRS[event.action]:  # Lockstep must not skip the time in which traffic goes back.
            self._reverting_until = monotonic() + self.runtime.scenario.recovery.wait_to_revert + 1.0
        self._endpoint.now = self.runtime.now()
        for name, command in commands_for(event, self.runtime.topology):
            self.player.requests.request(node_address(name), command, check, patience=16, measuring=True)
