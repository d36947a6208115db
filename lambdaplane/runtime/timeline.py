"""The events of a run other than arrivals and departures."""

from collections.abc import Iterator
from heapq import merge
from random import Random

from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios.schema import Event, Scenario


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
