"""All that happens in a run between its arrivals."""

from collections.abc import Iterator
from heapq import heappop, heappush, merge
from itertools import count
from math import inf
from random import Random

from lambdaplane.network.state import Demand
from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios.schema import Event, Scenario

_DEPARTURE, _EVENT, _TICK = range(3)  # Their order at one instant. Arrivals follow the departures.
#: When, the order at that instant, and what: a demand that leaves, an event, or None for a tick.
Due = tuple[float, int, int, Demand | Event | None]


class Timeline:
    """Departures, events and, if `ticking`, the ticks of the interval trigger, in time order."""

    def __init__(self, scenario: Scenario, topology: Topology, *, ticking: bool) -> None:
        self._due: list[Due] = []
        self._number = count().__next__
        self._events = events(scenario, topology)
        self._next_event()
        self._interval = scenario.consolidation.interval
        if ticking and "interval" in scenario.consolidation.triggers:
            heappush(self._due, (float(self._interval), _TICK, 1, None))

    def depart_at(self, time: float, demand: Demand) -> None:
        """Add a departure."""
        heappush(self._due, (time, _DEPARTURE, self._number(), demand))

    def pop(self, end: float) -> Due | None:
        """Take the next thing that comes before an arrival at `end`. Ticks end with all else."""
        due = self._due
        if not due or (time := due[0][0]) > end:
            return None
        kind = due[0][1]
        if kind == _DEPARTURE:
            return heappop(due)
        if time == end or (kind == _TICK and end == inf and len(due) == 1):
            return None
        first = heappop(due)
        if kind == _EVENT:
            self._next_event()
        else:
            heappush(due, (float((first[2] + 1) * self._interval), _TICK, first[2] + 1, None))
        return first

    def _next_event(self) -> None:
        if event := next(self._events, None):
            heappush(self._due, (float(event.time), _EVENT, 0, event))


def events(scenario: Scenario, topology: Topology) -> Iterator[Event]:
    """The scripted events and the random cuts, in time order."""
    scripted = sorted(scenario.events, key=lambda event: event.time)
    random_cuts = [_cuts(scenario, link) for link in topology.links if scenario.faults.random_cuts]
    return merge(scripted, *random_cuts, key=lambda event: event.time)


def _cuts(scenario: Scenario, link: Link) -> Iterator[Event]:
    """Exponential times up and down, whose means make the link down for its share of the time."""
    if not link.unavailability:
        return
    random = Random(f"{scenario.seed}/cuts/{link.a}/{link.b}")
    down = scenario.faults.repair_time
    up = down * (1 - link.unavailability) / link.unavailability
    time = random.expovariate(1 / up)
    while time < scenario.faults.random_cuts:
        yield Event(time=time, action="cut", link=(link.a, link.b))
        time += random.expovariate(1 / down)
        yield Event(time=time, action="repair", link=(link.a, link.b))
        time += random.expovariate(1 / up)
