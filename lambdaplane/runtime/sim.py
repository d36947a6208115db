"""The runtime in simulated time: one event queue, repeatable from a seed."""

import time
from collections.abc import Callable
from heapq import heappop

from lambdaplane.controller.job import Job
from lambdaplane.management.addresses import CONTROLLER, EVERYONE
from lambdaplane.management.messages import Envelope
from lambdaplane.network.plan import Plan
from lambdaplane.network.topology import Topology
from lambdaplane.runtime.impairments import Impairments
from lambdaplane.runtime.observer import Observer
from lambdaplane.runtime.script import Idle, Script, Settle
from lambdaplane.runtime.seat import Seat
from lambdaplane.runtime.stage import Stage
from lambdaplane.scenarios.schema import Event, Scenario


class Simulation(Stage):
    """A whole network that never waits."""

    def __init__(self, scenario: Scenario, topology: Topology, observer: Observer) -> None:
        super().__init__(scenario, topology, observer)
        #: Called after every event with the seat whose turn it was, for a checker.
        self.after_event: Callable[[Seat], None] | None = None
        # Bytes are needed only to be captured or damaged; `sizes` knows their number.
        self.direct = not (observer.capturing or Impairments.any_in(scenario.faults))
        self._now = 0.0
        self._broker_back = 0.0
        self._stirred: dict[Seat, None] = {}  # A set, in an order that repeats.
        self.add_network()
        self.start_network()

    def now(self) -> float:
        """The simulated time."""
        return self._now

    def play(self, script: Script, seat: Seat) -> None:
        """Run a client's script to its end."""
        for cue in script:
            if isinstance(cue, float):
                self.run_until(cue)
            elif isinstance(cue, Settle):
                self.settle(seat)
            elif isinstance(cue, Idle):
                self.run_until(self._now + cue.seconds)
            else:
                self.befall(cue)
            seat.now = self._now

    def run_until(self, end: float) -> None:
        """Run every event up to and at a time."""
        queue, stirred, after_event = self.queue, self._stirred, self.after_event
        while queue and queue[0][0] <= end:
            when, _, seat, action, argument = heappop(queue)
            self._now = seat.now = when
            action(argument)
            stirred[seat] = None
            if after_event:
                after_event(seat)
        if end > self._now:
            self._now = end

    def settle(self, client: Seat) -> None:
        """Run until nobody is busy. Only the client, and whoever has had a turn since last time, can be."""
        if self._now < self._broker_back:
            self.run_until(self._broker_back)
        queue, stirred, after_event = self.queue, self._stirred, self.after_event
        stirred[client] = None
        while stirred:
            awaited = stirred.popitem()[0]
            busy = awaited.party is not None and awaited.party.busy
            while busy:
                when, _, seat, action, argument = heappop(queue)
                self._now = seat.now = when
                action(argument)
                if after_event:
                    after_event(seat)
                if seat is awaited:
                    busy = awaited.party is not None and awaited.party.busy
                else:
                    stirred[seat] = None

    def befall(self, event: Event) -> None:
        """Apply a fault. A broker's restart loses every message sent while it is down."""
        if event.action not in ("cut", "repair"):
            self.direct = False  # From now on, each message must pass the checks for partitions and outages.
        if event.action == "restart-broker":
            self._broker_back = self._now + self.scenario.faults.broker_outage
        else:
            super().befall(event)
            self._stirred.update(dict.fromkeys(self.seats.values()))

    def carry_rsvp(self, sender: Seat, receiver: int, payload: bytes, delay: float) -> None:
        """Queue a datagram's arrival."""
        if self._now >= self._broker_back:
            seat = self.nodes[receiver]
            seat.schedule(self._now + delay, seat.take_rsvp, (sender.node, payload))

    def carry_management(
        self,
        sender: Seat,
        address: str,
        payload: bytes,
        envelope: Envelope | None,
        delay: float,
        *,
        measuring: bool = False,
    ) -> None:
        """Queue a management message's arrival."""
        if self._now < self._broker_back:
            return
        for seat in self.nodes.values() if address == EVERYONE else (self.seats.get(address),):
            if seat and envelope:
                seat.schedule(self._now + delay, seat.take_envelope, envelope)
            elif seat:
                seat.schedule(self._now + delay, seat.take_management, payload)

    def solve(self, job: Job, done: Callable[[Plan, float], None]) -> None:
        """Solve at once, and deliver the plan when the scenario says that a solve would end."""
        from lambdaplane.controller.consolidate import consolidate, warm_up

        warm_up()
        started = time.perf_counter()
        plan = consolidate(job)
        seconds = time.perf_counter() - started
        self.seats[CONTROLLER].schedule(
            self._now + self.scenario.delays.solve, lambda _: done(plan, seconds), None
        )
