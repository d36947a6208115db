"""A whole network and the player of its trace, in this process, over a real broker."""

import asyncio
import logging
import secrets
import time
from contextlib import AsyncExitStack
from math import inf
from typing import NoReturn

from msgspec.structs import replace

from lambdaplane.broker.embedded import EmbeddedBroker
from lambdaplane.broker.limits import allow_sockets
from lambdaplane.broker.session import Forbidden
from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.sizes import check_size
from lambdaplane.errors import InputError, RunError
from lambdaplane.protocols.addresses import client_address
from lambdaplane.runtime.blocking import unless_failed
from lambdaplane.runtime.endpoint import Endpoint
from lambdaplane.runtime.inbox import LONGEST_SETTLING, overloaded
from lambdaplane.runtime.instructions import Idle, Instructions, Settle
from lambdaplane.runtime.logs import log_always
from lambdaplane.runtime.mqtt import NOTABLE_LAG, MqttRuntime
from lambdaplane.runtime.observer import RunObserver
from lambdaplane.runtime.player import Player
from lambdaplane.scenarios.schema import Event, Network, Scenario
from lambdaplane.scenarios.timers import expiry_time
from lambdaplane.scenarios.workload import Workload

_BROKER_PATIENCE = 5.0  # Wall seconds.
_BROKER_GONE = 20.0  # Wall seconds.
_SURELY_CARRIED = 1000  # Bytes.
_WALL_PER_REFRESH = 3.0  # While only waiting for timers, a refresh period takes at most this.
_WALL_PER_HELLO = 0.25  # And an OSPF Hello interval at least this, or a slow host would lose adjacencies.
_BETWEEN_JUMPS = 0.01  # Wall seconds.
_STUCK = 60  # Emulated seconds in which queues that hold only periodic messages must get shorter.


async def play_over_mqtt(workload: Workload, recorder: RunObserver, broker: BrokerSettings | None) -> None:
    """Play a workload through `broker`, or through an embedded one."""
    scenario = workload.scenario
    if broker and any(event.action == "restart-broker" for event in scenario.events):
        raise InputError("the event 'restart-broker' needs the embedded broker, or --transport sim")
    async with AsyncExitStack() as stack:
        embedded = None
        if broker is None:
            nodes = len(workload.topology.nodes)
            # Each of them, the controller and the player has both ends of its connection here.
            allow_sockets(2 * (nodes + 2) + 1, f"{nodes} agents and the embedded broker")
            embedded = await stack.enter_async_context(EmbeddedBroker())
            broker = embedded.settings
        else:
            scenario = _on_its_own(scenario)
        runtime = MqttRuntime(scenario, workload.topology, recorder, broker)
        stack.push_async_callback(runtime.close)
        runtime.add_network()
        endpoint = runtime.add_endpoint(client_address("player"))
        try:
            await runtime.connect(_BROKER_PATIENCE, check_access=not embedded)
        except Forbidden as error:
            if scenario is workload.scenario:
                raise
            raise RunError(
                f"{error}. That name is random, since network.name is {Network().name!r}: "
                "allow lambdaplane/#, or allow another name and set network.name to it"
            ) from None
        runtime.start_network()
        player = Player(workload, endpoint, recorder)
        await unless_failed(
            _Driver(runtime, broker, embedded).play(player.instructions(), endpoint), runtime.failed
        )
        if runtime.worst_lag > NOTABLE_LAG:
            remedy = "" if scenario.traffic.pace == "lockstep" else "a lower pace, or "
            recorder.warn(
                f"the host fell up to {runtime.worst_lag:.3g} emulated s behind the pace, so latencies and "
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
    if event.action in ("repair", "repair-node"):
        return scenario.recovery.wait_to_revert + 1.0
    ospf_hello = scenario.link_state.hello if "ospf" in scenario.protocols else 0
    if event.action in ("restart", "heal"):
        return 2 * max(scenario.signalling.hello, ospf_hello) + 1.0
    return max(expiry_time(scenario), 5 * ospf_hello) if event.action in ("crash", "partition") else 0.0


class _Driver:
    """Carries out the player's instructions in wall time."""

    def __init__(self, runtime: MqttRuntime, broker: BrokerSettings, embedded: EmbeddedBroker | None) -> None:
        self._runtime = runtime
        self._broker = broker
        self._carried = _SURELY_CARRIED
        self._embedded = embedded
        self._lockstep = runtime.scenario.traffic.pace == "lockstep"
        self._last_time = -1.0
        #: By node or link, until when lockstep must live through idle time and not skip it.
        self._eventful: dict[object, float] = {}
        self._outage: asyncio.Task[None] | None = None

    async def play(self, instructions: Instructions, endpoint: Endpoint) -> None:
        try:
            await unless_failed(self._follow(instructions, endpoint), self._watch_broker)
            self._runtime.set_rate(0.0)
            await self._check_sizes()
        finally:
            if self._outage:
                self._outage.cancel()

    async def _follow(self, instructions: Instructions, endpoint: Endpoint) -> None:
        runtime = self._runtime
        endpoint.now = runtime.now()
        for instruction in instructions:
            runtime.end_turn()
            if isinstance(instruction, float):
                await self._reach(instruction)
            elif isinstance(instruction, Settle):
                if self._outage:
                    await self._outage
                await self._settle()
            elif isinstance(instruction, Idle):
                await self._idle(instruction.seconds)
            elif instruction.action == "restart-broker":
                runtime.outage = endpoint.origins
                self._outage = asyncio.create_task(self._restart_broker(self._outage))
            else:
                runtime.apply_event(instruction, endpoint.origins)
                if aftermath := _aftermath(runtime.scenario, instruction):
                    self._eventful[instruction.node or instruction.link or instruction.group] = (
                        runtime.now() + aftermath
                    )
            endpoint.now = runtime.now()

    async def _settle(self) -> None:
        if self._runtime.scenario.delays.queued:
            await unless_failed(self._until_settled(), self._watch_queues)
        else:
            await self._until_settled()

    async def _watch_queues(self) -> NoReturn:
        """Give up as `sim` does; and sooner, since this is wall time, if nothing but the queues is busy."""
        runtime, endpoints = self._runtime, self._runtime.endpoints.values()
        began = progressed = runtime.now()
        shortest = inf
        while runtime.now() < min(began + LONGEST_SETTLING, progressed + _STUCK):
            await asyncio.sleep(1.0 / (runtime.clock.rate or 1.0))
            if any(it.entity and it.entity.busy for it in endpoints):
                progressed, shortest = runtime.now(), inf
            elif (backlog := sum(it.inbox.backlog for it in endpoints if it.inbox)) < shortest:
                progressed, shortest = runtime.now(), backlog
        raise overloaded(runtime.now() - began)

    async def _until_settled(self) -> None:
        """In lockstep, pass over the time for which nothing happens but that LSAs wait for MinLSInterval."""
        runtime, scenario = self._runtime, self._runtime.scenario
        if not (self._lockstep and "ospf" in scenario.protocols):
            await runtime.settle()
            return
        # Each jump lets at most one round of periodic messages fall due, and these cross before the next.
        longest = min(
            scenario.link_state.hello, scenario.signalling.hello or inf, scenario.signalling.refresh
        )
        settled = asyncio.create_task(runtime.settle())
        try:
            while not (await asyncio.wait([settled], timeout=_BETWEEN_JUMPS))[0]:
                if (until := self._held_until()) is not None and until > runtime.now():
                    runtime.jump(min(until - runtime.now(), longest))
        finally:
            settled.cancel()

    def _held_until(self) -> float | None:
        """When the first LSA may go, if waiting for that is all that anyone is busy with."""
        times = []
        for endpoint in self._runtime.endpoints.values():
            if endpoint.inbox and endpoint.inbox.busy:
                return None
            if endpoint.entity and endpoint.entity.busy:
                agent = endpoint.agent
                if not agent or agent.active or not agent.ospf or agent.ospf.held_until is None:
                    return None
                times.append(agent.ospf.held_until)
        return min(times, default=None)

    async def _reach(self, time: float) -> None:
        runtime = self._runtime
        if self._lockstep:
            until = min(time - runtime.skipped, max(self._eventful.values(), default=0.0))
            if until > runtime.now():
                await self._idle(until - runtime.now())
                await self._settle()
            runtime.skipped = max(runtime.skipped, time - runtime.now())
        elif time != self._last_time:  # A burst goes out as one.
            await asyncio.sleep(runtime.clock.wall_until(time))
            runtime.worst_lag = max(runtime.worst_lag, runtime.now() - time)
        self._last_time = time

    async def _idle(self, seconds: float) -> None:
        runtime, usual = self._runtime, self._runtime.clock.rate
        rate, lag = max(usual, runtime.scenario.signalling.refresh / _WALL_PER_REFRESH), runtime.worst_lag
        if "ospf" in runtime.scenario.protocols:
            rate = max(usual, min(rate, runtime.scenario.link_state.hello / _WALL_PER_HELLO))
        runtime.set_rate(rate)
        await asyncio.sleep(seconds / rate)
        runtime.set_rate(usual)
        runtime.worst_lag = lag

    async def _restart_broker(self, earlier: asyncio.Task[None] | None) -> None:
        assert self._embedded
        if earlier:
            await earlier
        await self._embedded.stop()
        await asyncio.sleep(self._runtime.scenario.faults.broker_outage / self._runtime.clock.rate)
        await self._embedded.start()
        while not self._connected():  # noqa: ASYNC110 - each reconnects after a backoff of its own.
            await asyncio.sleep(0.02)

    def _connected(self) -> bool:
        return all(connection.connected for connection in self._runtime.connections.values())

    async def _check_sizes(self) -> None:
        """A run whose reports the broker drops would go on, and never consolidate."""
        if not self._embedded and (size := self._runtime.largest) > self._carried:
            await check_size(self._broker, self._runtime.topics, size, "the run")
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
