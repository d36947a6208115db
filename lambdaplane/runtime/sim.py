"""The runtime in simulated time: one event queue, repeatable from a seed."""

from collections.abc import Callable
from heapq import heappop

from lambdaplane.controller.job import Job
from lambdaplane.interrupts import pending, stop_if_interrupted
from lambdaplane.network.plan import Plan
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.addresses import CONTROLLER, EVERYONE
from lambdaplane.protocols.messages import Envelope
from lambdaplane.protocols.origins import START, Origins
from lambdaplane.runtime.base import Runtime
from lambdaplane.runtime.endpoint import Endpoint
from lambdaplane.runtime.impairments import Impairments
from lambdaplane.runtime.inbox import LONGEST_SETTLING, overloaded
from lambdaplane.runtime.instructions import Idle, Instructions, Settle
from lambdaplane.runtime.observer import Observer
from lambdaplane.scenarios.schema import Event, Scenario
from lambdaplane.wire.ip import ProtocolName


class Simulation(Runtime):
    """A whole network that never waits."""

    def __init__(self, scenario: Scenario, topology: Topology, observer: Observer) -> None:
        super().__init__(scenario, topology, observer)
        #: Called after every event with the endpoint whose turn it was, for a checker.
        self.after_event: Callable[[Endpoint], None] | None = None
        # Bytes are needed only to be captured or damaged; `sizes` knows their number.
        self.direct = not (observer.capturing or Impairments.any_in(scenario.faults))
        self._now = 0.0
        self._broker_back = 0.0
        self._queued = scenario.delays.queued
        self._touched: dict[Endpoint, None] = {}  # A set, in an order that repeats.
        self.add_network()
        self.start_network()
        self._touched.update(dict.fromkeys(self.endpoints.values()))

    def now(self) -> float:
        """The simulated time."""
        return self._now

    def play(self, instructions: Instructions, endpoint: Endpoint) -> None:
        """Carry out a client's instructions."""
        for instruction in instructions:
            if isinstance(instruction, float):
                self.run_until(instruction)
            elif isinstance(instruction, Settle):
                self.settle(endpoint)
            elif isinstance(instruction, Idle):
                self.run_until(self._now + instruction.seconds)
            else:
                self.apply_event(instruction, endpoint.origins)
            endpoint.now = self._now
            if pending:
                stop_if_interrupted()

    def run_until(self, end: float) -> None:
        """Run every event up to and at a time."""
        queue, touched, after_event = self.queue.heap, self._touched, self.after_event
        while queue and queue[0][0] <= end:
            when, _, endpoint, action, argument, origins = heappop(queue)
            endpoint.origins = origins
            self._now = endpoint.now = when
            action(argument)
            touched[endpoint] = None
            if after_event:
                after_event(endpoint)
            if pending:
                stop_if_interrupted()
        if end > self._now:
            self._now = end

    def settle(self, client: Endpoint) -> None:
        """Run until nobody is busy. Only the client, and whoever has had a turn since last time, can be."""
        if self._now < self._broker_back:
            self.run_until(self._broker_back)
        if self._queued:
            self._settle_with_queues()
            return
        queue, touched, after_event = self.queue.heap, self._touched, self.after_event
        touched[client] = None
        while touched:
            awaited = touched.popitem()[0]
            busy = awaited.entity is not None and awaited.entity.busy
            while busy:
                when, _, endpoint, action, argument, origins = heappop(queue)
                endpoint.origins = origins
                self._now = endpoint.now = when
                action(argument)
                if after_event:
                    after_event(endpoint)
                if endpoint is awaited:
                    busy = awaited.entity is not None and awaited.entity.busy
                else:
                    touched[endpoint] = None

    def _settle_with_queues(self) -> None:
        heap, deadline = self.queue.heap, self._now + LONGEST_SETTLING
        while awaited := self.busy_entity():
            while awaited.busy:
                if heap[0][0] > deadline:
                    raise overloaded(LONGEST_SETTLING)
                self.run_until(heap[0][0])

    def apply_event(self, event: Event, origins: Origins = START) -> None:
        """Apply a fault. A broker's restart loses every message sent while it is down."""
        if event.action not in ("cut", "repair"):
            self.direct = False  # From now on, each message must pass the checks for partitions and outages.
        if event.action == "restart-broker":
            self._broker_back = self._now + self.scenario.faults.broker_outage
            self.outage = origins
        else:
            super().apply_event(event, origins)
            self._touched.update(dict.fromkeys(self.endpoints.values()))

    def carry(
        self, sender: Endpoint, protocol: ProtocolName, receiver: int, payload: bytes, delay: float
    ) -> None:
        """Queue a datagram's arrival."""
        if self._now >= self._broker_back:
            endpoint = self.endpoints[self.addresses[receiver]]
            endpoint.schedule(
                self._now + delay, endpoint.take_datagram, (protocol, sender.node, payload), sender.origins
            )

    def carry_management(
        self, sender: Endpoint, address: str, payload: bytes, envelope: Envelope | None, delay: float
    ) -> None:
        """Queue a management message's arrival."""
        if self._now < self._broker_back:
            return
        for endpoint in self.nodes.values() if address == EVERYONE else (self.endpoints.get(address),):
            if endpoint and envelope:
                endpoint.schedule(self._now + delay, endpoint.take_envelope, envelope, sender.origins)
            elif endpoint:
                endpoint.schedule(self._now + delay, endpoint.take_management, payload, sender.origins)

    def solve(self, job: Job, done: Callable[[Plan, float], None]) -> None:
        """Solve at once, and deliver the plan when the scenario says that a solve would end."""
        from lambdaplane.controller.consolidate import timed

        plan, seconds = timed(job)
        self.endpoints[CONTROLLER].schedule(
            self._now + self.scenario.delays.solve, lambda _: done(plan, seconds), None
        )
