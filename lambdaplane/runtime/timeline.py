"""All that happens in a run between its arrivals."""

from collections.abc import Iterator
from functools import partial
from heapq import heappop, heappush, merge
from math import inf
from random import Random

from msgspec.structs import replace

from lambdaplane.interrupts import pending, stop_if_interrupted
from lambdaplane.network.state import Demand
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.schema import Action, Event, Scenario
from lambdaplane.scenarios.streams import Stream

_DEPARTURE, _EVENT, _TICK = range(3)  # Their order at one instant. Arrivals follow the departures.
#: When, the order at that instant, and what: a demand that leaves, an event, or None for a tick.
Due = tuple[float, int, int, Demand | Event | None]


class Timeline:
    """Departures, events and, if `ticking`, the ticks of the interval trigger, in time order."""

    def __init__(self, scenario: Scenario, topology: Topology, *, ticking: bool) -> None:
        self._due: list[Due] = []
        self._departures = 0
        self._events = Stream(partial(_events_to_horizon, scenario, topology))
        self._next_event()
        self._interval = scenario.consolidation.interval
        if ticking and "interval" in scenario.consolidation.triggers:
            heappush(self._due, (float(self._interval), _TICK, 1, None))

    def depart_at(self, time: float, demand: Demand) -> None:
        """Add a departure."""
        heappush(self._due, (time, _DEPARTURE, self._departures, demand))
        self._departures += 1

    def departures(self) -> dict[str, float]:
        """When each demand leaves, by its id."""
        return {what.id: time for time, _, _, what in self._due if isinstance(what, Demand)}

    def next_event(self) -> float:
        """When the next event or tick is due, which may be never."""
        return min([time for time, kind, _, _ in self._due if kind != _DEPARTURE], default=inf)

    def pop(self, end: float) -> Due | None:
        """Take the next thing that comes before an arrival at `end`. Ticks end with all else."""
        if pending:
            stop_if_interrupted()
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
    """The scripted events and the random failures, in time order."""
    scripted = sorted(scenario.events, key=lambda event: event.time)
    risks = _risks(scenario, topology) if scenario.faults.random_cuts else ()
    return merge(scripted, *(_outages(scenario, *risk) for risk in risks), key=lambda event: event.time)


def _events_to_horizon(scenario: Scenario, topology: Topology) -> Iterator[Event]:
    """A run that ended at its last repair would leave out the time in which nothing failed."""
    horizon = [Event(time=end, action="wait")] if (end := scenario.faults.random_cuts) else []
    return iter(merge(events(scenario, topology), horizon, key=lambda event: event.time))


def _risks(scenario: Scenario, topology: Topology) -> Iterator[tuple[str, float, Event]]:
    """For each risk: the name of its own random stream, its unavailability, and its failure."""
    for link in topology.links:
        yield (
            f"cuts/{link.a}/{link.b}",
            link.unavailability,
            Event(time=0, action="cut", link=(link.a, link.b)),
        )
    for group in topology.groups:
        yield f"groups/{group.name}", group.unavailability, Event(time=0, action="cut", group=group.name)
    for name in topology.names:
        yield (
            f"nodes/{name}",
            scenario.network.node_unavailability,
            Event(time=0, action="fail-node", node=name),
        )


def _outages(scenario: Scenario, stream: str, unavailability: float, failure: Event) -> Iterator[Event]:
    """Exponential times up and down, whose means make the risk down for its share of the time."""
    if not unavailability:
        return
    random = Random(f"{scenario.seed}/{stream}")
    repair: Action = "repair" if failure.action == "cut" else "repair-node"
    down = scenario.faults.repair_time
    up = down * (1 - unavailability) / unavailability
    time = random.expovariate(1 / up)
    while time < scenario.faults.random_cuts:
        yield replace(failure, time=time)
        time += random.expovariate(1 / down)
        yield replace(failure, time=time, action=repair)
        time += random.expovariate(1 / up)
