"""Ducts, node failures, 1+1 and rerouting, laid over a seed's mix."""

from collections.abc import Iterator
from dataclasses import replace as with_fields
from random import Random

from msgspec.structs import replace

from lambdaplane.network.topology import Group, Topology
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event
from lambdaplane.scenarios.topologies import LoadedTopology
from lambdaplane.scenarios.workload import Workload


def with_risks(random: Random, workload: Workload, *, overlapping: bool) -> Workload:
    """Change about half of the mixes. Unless outages may be `overlapping`, only the last one is a node's."""
    if random.random() < 0.45:
        return workload
    scenario, topology = workload.scenario, _with_groups(random, workload.topology)
    recovery = replace(
        scenario.recovery,
        reroute=random.random() < 0.5,
        reprotect=random.random() < 0.5,
        hold_off=random.choice([0.0, 0.05, 1.0]),
    )
    scenario = replace(
        scenario,
        network=replace(scenario.network, node_unavailability=random.choice([0.0, 5e-4])),
        provisioning=replace(scenario.provisioning, disjoint=random.choice(["link", "node"])),
        recovery=recovery,
        events=tuple(_widened(random, scenario.events, topology, overlapping)),
    )
    share = random.choice([0.0, 0.2, 0.5])
    arrivals = [_bridged(it) if random.random() < share else it for it in workload.arrivals()]
    return with_fields(
        workload, scenario=scenario, loaded=LoadedTopology(topology), _stream=lambda: iter(arrivals)
    )


def _with_groups(random: Random, topology: Topology) -> Topology:
    members = {f"g{n + 1}": random.sample(topology.links, 2) for n in range(random.randint(0, 2))}
    links = [
        replace(link, risks=tuple(name for name, its in members.items() if link in its))
        for link in topology.links
    ]
    return Topology.from_links(links, tuple(Group(name, random.choice([0.0, 1e-3])) for name in members))


def _bridged(arrival: Arrival) -> Arrival:
    return replace(arrival, demand=replace(arrival.demand, protection="1+1"))


def _widened(
    random: Random, events: tuple[Event, ...], topology: Topology, overlapping: bool
) -> Iterator[Event]:
    """Turn all cuts and repairs of some links into those of a group or a node."""
    repaired = {event.link for event in events if event.action == "repair"}
    wider: dict[tuple[str, str], tuple[str | None, str | None]] = {}
    for event in events:
        if event.link is None:
            yield event
            continue
        groups = [(group.name, None) for group in topology.groups]
        nodes = [(None, name) for name in event.link if overlapping or event.link not in repaired]
        group, node = wider.setdefault(event.link, random.choice([(None, None), *groups, *nodes]))
        if node is not None:
            yield Event(
                time=event.time, action="fail-node" if event.action == "cut" else "repair-node", node=node
            )
        else:
            yield event if group is None else replace(event, link=None, group=group)
