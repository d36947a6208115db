"""A whole network and the player of its trace, in this process, over a real broker."""

import asyncio
import logging
import secrets
import time
from contextlib import AsyncExitStack
from typing import NoReturn

from msgspec.structs import replace

from lambdaplane.broker.embedded import EmbeddedBroker
from lambdaplane.broker.limits import allow_sockets
from lambdaplane.broker.session import Forbidden
from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.sizes import check_size
from lambdaplane.errors import InputError, RunError
from lambdaplane.management.addresses import client_address
from lambdaplane.runtime.blocking import unless_failed
from lambdaplane.runtime.logs import log_always
from lambdaplane.runtime.mqtt import MqttStage
from lambdaplane.runtime.observer import Witness
from lambdaplane.runtime.player import Player
from lambdaplane.runtime.script import Idle, Script, Settle
from lambdaplane.runtime.seat import Seat
from lambdaplane.scenarios.schema import Event, Network, Scenario
from lambdaplane.scenarios.timers import expiry_time
from lambdaplane.scenarios.workload import Workload

_BROKER_PATIENCE = 5.0  # Wall seconds.
_BROKER_GONE = 20.0  # Wall seconds.
_SURELY_CARRIED = 1000  # Bytes.
_WALL_PER_REFRESH = 3.0  # While only waiting for timers, a refresh period takes at most this.
_NOTABLE_LAG = 0.05  # Emulated seconds; well above the delays that are emulated.


async def play_over_mqtt(workload: Workload, witness: Witness, broker: BrokerSettings | None) -> None:
    """Play a workload through `broker`, or through an embedded one."""
    scenario = workload.scenario
    if broker and any(event.action == "restart-broker" for event in scenario.events):
        raise InputError("the event 'restart-broker' needs the embedded broker, or --transport sim")
    async with AsyncExitStack() as stack:
        embedded = None
        if broker is None:
            embedded = await stack.enter_async_context(EmbeddedBroker())
            broker = embedded.settings
        else:
            scenario = _on_its_own(scenario)
        stage = MqttStage(scenario, workload.topology, witness, broker)
        stack.push_async_callback(stage.close)
        stage.add_network()
        seat = stage.add_seat(client_address("player"))
        if embedded:  # Both ends of each connection are here.
            allow_sockets(2 * len(stage.seats), f"{len(stage.nodes)} agents and the embedded broker")
        try:
            await stage.connect(_BROKER_PATIENCE, check_access=not embedded)
        except Forbidden as error:
            if scenario is workload.scenario:
                raise
            raise RunError(
                f"{error}. That name is random, since network.name is {Network().name!r}: "
                "allow lambdaplane/#, or allow another name and set network.name to it"
            ) from None
        stage.start_network()
        player = Player(workload, seat, witness)
        await unless_failed(_Conductor(stage, broker, embedded).play(player.script(), seat), stage.failed)
        if stage.worst_lag > _NOTABLE_LAG:
            remedy = "" if scenario.traffic.pace == "lockstep" else "a lower pace, or "
            witness.warn(
                f"the host fell up to {stage.worst_lag:.3g} emulated s behind the pace, so latencies and "
                f"retransmissions measure the host; for exact ones use {remedy}--transport sim"
            )


def _on_its_own(scenario: Scenario) -> Scenario:
    """Give an unnamed network a name of its own, of the same length so that the byte counts hold."""
    unnamed = Network().name
    if scenario.network.name != unnamed:
        return scenario
    name = secrets.token_hex(len(unnamed))[: len(unnamed)]
    log_always(logging.INFO, "took a random network name; network.name sets one", network=name)
    return replace(scenario, network=replace(scenario.network, name=name))


def _aftermath(scenario: Scenario, event: Event) -> float:
    """For how long after an event the protocol's timers decide what becomes of the network."""
    if event.action == "repair":
        return scenario.recovery.wait_to_revert + 1.0
    if event.action in ("restart", "heal"):
        return 2 * scenario.signalling.hello + 1.0
    return expiry_time(scenario) if event.action in ("crash", "partition") else 0.0


class _Conductor:
    """Carries out a script's cues in wall time."""

    def __init__(self, stage: MqttStage, broker: BrokerSettings, embedded: EmbeddedBroker | None) -> None:
        self._stage = stage
        self._broker = broker
        self._carried = _SURELY_CARRIED
        self._embedded = embedded
        self._lockstep = stage.scenario.traffic.pace == "lockstep"
        self._last_time = -1.0
        #: By node or link, until when lockstep must live through idle time and not skip it.
        self._eventful: dict[object, float] = {}
        self._outage: asyncio.Task[None] | None = None

    async def play(self, script: Script, seat: Seat) -> None:
        try:
            await unless_failed(self._follow(script, seat), self._watch_broker)
            self._stage.set_rate(0.0)
            await self._check_sizes()
        finally:
            if self._outage:
                self._outage.cancel()

    async def _follow(self, script: Script, seat: Seat) -> None:
        stage = self._stage
        seat.now = stage.now()
        for cue in script:
            stage.end_turn()
            if isinstance(cue, float):
                await self._reach(cue)
            elif isinstance(cue, Settle):
                if self._outage:
                    await self._outage
                await stage.settle()
            elif isinstance(cue, Idle):
                await self._idle(cue.seconds)
            elif cue.action == "restart-broker":
                self._outage = asyncio.create_task(self._restart_broker(self._outage))
            else:
                stage.befall(cue)
                if aftermath := _aftermath(stage.scenario, cue):
                    self._eventful[cue.node or cue.link] = stage.now() + aftermath
            seat.now = stage.now()

    async def _reach(self, time: float) -> None:
        stage = self._stage
        if self._lockstep:
            until = min(time - stage.skipped, max(self._eventful.values(), default=0.0))
            if until > stage.now():
                await self._idle(until - stage.now())
                await stage.settle()
            stage.skipped = max(stage.skipped, time - stage.now())
        elif time != self._last_time:  # A burst goes out as one.
            await asyncio.sleep(stage.clock.wall_until(time))
            stage.worst_lag = max(stage.worst_lag, stage.now() - time)
        self._last_time = time

    async def _idle(self, seconds: float) -> None:
        stage, usual = self._stage, self._stage.clock.rate
        rate, lag = max(usual, stage.scenario.signalling.refresh / _WALL_PER_REFRESH), stage.worst_lag
        stage.set_rate(rate)
        await asyncio.sleep(seconds / rate)
        stage.set_rate(usual)
        stage.worst_lag = lag

    async def _restart_broker(self, earlier: asyncio.Task[None] | None) -> None:
        assert self._embedded
        if earlier:
            await earlier
        await self._embedded.stop()
        await asyncio.sleep(self._stage.scenario.faults.broker_outage / self._stage.clock.rate)
        await self._embedded.start()
        while not self._connected():  # noqa: ASYNC110 - each reconnects after a backoff of its own.
            await asyncio.sleep(0.02)

    def _connected(self) -> bool:
        return all(connection.connected for connection in self._stage.connections.values())

    async def _check_sizes(self) -> None:
        """A run whose reports the broker drops would go on, and never consolidate."""
        if not self._embedded and (size := self._stage.largest) > self._carried:
            await check_size(self._broker, self._stage.topics, size, "the run")
            self._carried = size

    async def _watch_broker(self) -> NoReturn:
        """Without its broker, a run would go on to record every demand as blocked."""
        seen = time.monotonic()
        while time.monotonic() - seen < _BROKER_GONE:
            await asyncio.sleep(1.0)
            await self._check_sizes()
            restarting = self._outage is not None and not self._outage.done()
            if restarting or self._connected():
                seen = time.monotonic()
        raise RunError(f"the broker has been gone for {_BROKER_GONE:g} s")
