"""The runtime in wall time: each entity has its own MQTT connection, in one process or in many."""

import asyncio
from collections.abc import Callable
from functools import partial
from heapq import heappop
from typing import NoReturn, TypeVar

from lambdaplane.broker.connection import Connection
from lambdaplane.broker.limits import allow_sockets
from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.topics import Topics
from lambdaplane.controller.job import Job
from lambdaplane.network.plan import Plan
from lambdaplane.network.topology import Topology
from lambdaplane.plugins.registry import plugins_of
from lambdaplane.protocols.addresses import CONTROLLER, EVERYONE
from lambdaplane.protocols.messages import Envelope
from lambdaplane.protocols.observations import Counted
from lambdaplane.runtime.base import Runtime
from lambdaplane.runtime.clock import Clock
from lambdaplane.runtime.endpoint import Endpoint, Entity
from lambdaplane.runtime.inbox import Inbox
from lambdaplane.runtime.logs import log
from lambdaplane.runtime.observer import Observer
from lambdaplane.runtime.origins import Notes, note_for
from lambdaplane.runtime.solver import SolverProcess
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import CONTROLLER_NODE, PROTOCOL_NUMBERS, ProtocolName

T = TypeVar("T")
NOTABLE_LAG = 0.05  # Emulated seconds; well above the delays that are emulated.
_TIMERS_PER_TURN = 200  # Then the sockets get theirs.


class MqttRuntime(Runtime):
    """Runs its entities on the present event loop. The clock stands still until `connect` ends."""

    #: Whether the broker's absence is logged. One connection speaks for all.
    tells_of_outages = True

    def __init__(
        self,
        scenario: Scenario,
        topology: Topology,
        observer: Observer,
        broker: BrokerSettings,
        salt: str = "",
    ) -> None:
        super().__init__(scenario, topology, observer, salt)
        self.topics = Topics(scenario.network.name)
        self.clock = Clock(0.0)
        self.connections: dict[str, Connection] = {}
        #: The latest that any timer has fired, in emulated seconds.
        self.worst_lag = 0.0
        self._broker = broker
        self._notes = Notes()
        self._notes_topics = self.topics.notes("")
        self._names: dict[int, str | None] = {**dict(enumerate(topology.names)), CONTROLLER_NODE: None}
        self._numbers = {name: node for node, name in self._names.items()}
        self._loop = asyncio.get_running_loop()
        self._alarm: tuple[float, asyncio.Handle] | None = None
        self._failure: asyncio.Future[NoReturn] = self._loop.create_future()
        self._watchers: list[asyncio.Task[None]] = []
        self._solver: SolverProcess | None = None
        self._settling: list[asyncio.Future[None]] = []
        self._unsettled: Entity | Inbox | None = None

    def now(self) -> float:
        """The emulated time."""
        return self.clock.now()

    @property
    def largest(self) -> int:
        """The most bytes that any endpoint has published at once."""
        return max((connection.largest for connection in self.connections.values()), default=0)

    async def connect(self, patience: float | None, *, check_access: bool = False) -> None:
        """Connect every endpoint, and start the clock. The first can check the access rules for all."""
        allow_sockets(len(self.endpoints), f"{len(self.endpoints)} connections to the broker")
        if CONTROLLER in self.endpoints and self.scenario.consolidation.triggers != {"never"}:
            optimises = self.scenario.consolidation.optimises
            self._solver = SolverProcess(plugins_of(self.scenario, "consolidator"), optimises=optimises)
        for address, endpoint in self.endpoints.items():
            topics = [self.topics.inbox(address), self.topics.measure(address), self.topics.notes(address)]
            if endpoint.node >= 0:
                topics += [self.topics.inbox(EVERYONE), self.topics.notes(EVERYONE)]
            if endpoint.node >= 0 or address == CONTROLLER:
                topics += [
                    self.topics.datagram_inbox(protocol, self._names[endpoint.node])
                    for protocol in self.scenario.protocols
                    if endpoint.node >= 0 or protocol == "pcep"
                ]
            first = not self.connections
            connection = Connection(
                self._broker,
                topics,
                partial(self._on_message, endpoint),
                log=log if first and self.tells_of_outages else None,
                check_access=self.topics if first and check_access else None,
            )
            self.connections[address] = connection
            await connection.start(patience)
            self._watchers.append(asyncio.create_task(self._watch(connection)))
        pace = self.scenario.traffic.pace
        self.clock.set_rate(1.0 if pace == "lockstep" else pace)

    async def close(self) -> None:
        """Stop the timers and the solver, and disconnect."""
        self.clock.set_rate(0.0)
        if self._alarm:
            self._alarm[1].cancel()
        if self._solver:
            self._solver.close()
        for watcher in self._watchers:
            watcher.cancel()
        await asyncio.gather(
            *(connection.close() for connection in self.connections.values()), return_exceptions=True
        )

    async def failed(self) -> NoReturn:
        """Wait until an entity or a connection fails, and raise its exception."""
        await asyncio.shield(self._failure)

    async def settle(self) -> None:
        """Wait until nobody here is busy."""
        self._settling.append(settled := self._loop.create_future())
        self.end_turn()
        await settled

    def turn(self, endpoint: Endpoint, action: Callable[[T], object], argument: T) -> None:
        """Give an entity a turn from outside: set its time, call it, and see to its timers."""
        if self._failure.done():
            return
        endpoint.now = self.clock.now()
        try:
            action(argument)
            self.end_turn()
        except Exception as error:
            self._fail(error)

    def end_turn(self) -> None:
        """Wake for the earliest timer, and tell whoever waits if all has settled."""
        heap = self.queue.heap
        if heap and self.clock.rate and (self._alarm is None or heap[0][0] < self._alarm[0]):
            if self._alarm:
                self._alarm[1].cancel()
            due = heap[0][0]
            self._alarm = (due, self._loop.call_later(self.clock.wall_until(due), self._fire_timers))
        if self._settling and not (self._unsettled and self._unsettled.busy):
            self._unsettled = self.busy_entity()
            while self._settling and self._unsettled is None:
                if not (settled := self._settling.pop()).done():
                    settled.set_result(None)

    def set_rate(self, rate: float) -> None:
        """Change the clock's pace."""
        self.clock.set_rate(rate)
        if self._alarm:
            self._alarm[1].cancel()
            self._alarm = None
        self.end_turn()

    def jump(self, seconds: float) -> None:
        """Move the clock ahead, and fire the timers that it passes. They are not late by the host's fault."""
        lag, heap = self.worst_lag, self.queue.heap
        self.clock.advance(seconds)
        end = self.clock.now()
        while heap and heap[0][0] <= end and not self._failure.done():
            if self._alarm:
                self._alarm[1].cancel()
            self._fire_timers()
        self.worst_lag = lag
        self.set_rate(self.clock.rate)

    def crash(self, endpoint: Endpoint) -> None:
        """End an entity. Its connection stays, and drops what arrives."""
        super().crash(endpoint)
        self._unsettled = None

    def carry(
        self, sender: Endpoint, protocol: ProtocolName, receiver: int, payload: bytes, delay: float
    ) -> None:
        """Publish a datagram once its emulated delay has passed."""
        topic = self.topics.datagram(protocol, self._names[receiver], self._names[sender.node])
        self._publish_after(delay, sender, self.addresses[receiver], topic, payload)

    def carry_management(
        self, sender: Endpoint, address: str, payload: bytes, envelope: Envelope | None, delay: float
    ) -> None:
        """Publish a management message once its emulated delay has passed."""
        topic = self.topics.measure if envelope and envelope.measuring else self.topics.inbox
        self._publish_after(delay, sender, address, topic(address), payload)

    def solve(self, job: Job, done: Callable[[Plan, float], None]) -> None:
        """Have the child process solve a job. A controller that has crashed meanwhile hears nothing."""
        endpoint = self.endpoints[CONTROLLER]
        asker, origins = endpoint.entity, endpoint.origins

        def deliver(solved: asyncio.Future[tuple[Plan, float]]) -> None:
            if (
                not solved.cancelled()
                and (solved.exception() or endpoint.entity is asker)
                and self.clock.rate
            ):
                endpoint.origins = origins
                self.turn(endpoint, lambda _: done(*solved.result()), None)

        self._solver = self._solver or SolverProcess(plugins_of(self.scenario, "consolidator"))
        asyncio.wrap_future(self._solver.submit(job)).add_done_callback(deliver)

    def publish(self, message: tuple[Endpoint, str, bytes]) -> None:
        """Hand a message to its sender's connection."""
        sender, topic, payload = message
        if not self.connections[sender.address].publish(topic, payload):
            sender.observe(Counted("message-unpublished"))

    def _publish_after(
        self, delay: float, sender: Endpoint, address: str, topic: str, payload: bytes
    ) -> None:
        if delay:
            sender.schedule(sender.now + delay, self._publish_noted, (sender, address, topic, payload))
        else:
            self._publish_noted((sender, address, topic, payload))

    def _publish_noted(self, message: tuple[Endpoint, str, str, bytes]) -> None:
        """Periodic messages need no note, and nor do clients, which get only answers."""
        sender, address, topic, payload = message
        origins, connection = sender.origins, self.connections[sender.address]
        if origins is not sender.timers and not address.startswith("client/"):
            self._notes.add(topic, payload, origins)
            all_here = len(self.nodes) == len(self.topology.names)
            if not (all_here if address == EVERYONE else address in self.endpoints):
                connection.publish(self.topics.notes(address), note_for(topic, payload, origins))
        self.publish((sender, topic, payload))

    def _on_message(self, endpoint: Endpoint, topic: str, payload: bytes) -> None:
        if not self.clock.rate:
            return
        if topic.startswith(self._notes_topics):
            self._notes.take(payload)
            return
        endpoint.origins = self._notes.of(topic, payload) or endpoint.timers
        if topic.split("/", 3)[2] not in PROTOCOL_NUMBERS:
            self.turn(endpoint, endpoint.take_management, payload)
        elif (parsed := self.topics.parse_datagram(topic)) and parsed[2] in self._numbers:
            self.turn(endpoint, endpoint.take_datagram, (parsed[0], self._numbers[parsed[2]], payload))
        else:
            self.turn(endpoint, endpoint.observe, Counted("foreign"))

    def _fire_timers(self) -> None:
        self._alarm = None
        queue = self.queue.heap
        try:
            for _ in range(_TIMERS_PER_TURN):
                now = self.clock.now()
                if not queue or queue[0][0] > now or self._failure.done():
                    break
                due, _, endpoint, action, argument, origins = heappop(queue)
                endpoint.origins = origins
                self.worst_lag = max(self.worst_lag, now - due)
                endpoint.now = now
                action(argument)
            self.end_turn()
        except Exception as error:
            self._fail(error)

    async def _watch(self, connection: Connection) -> None:
        try:
            await connection.failed()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.clock.set_rate(0.0)
        if not self._failure.done():
            self._failure.set_exception(error)
