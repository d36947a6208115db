"""Timers that defeat each other, a scenario's faults or its run, found before it begins."""

from collections.abc import Iterator
from itertools import islice
from math import inf, log
from typing import NamedTuple

from lambdaplane.network.routes import km_from
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event, Scenario
from lambdaplane.scenarios.timers import LIFETIME, LONGEST_REFRESH, delivery_time

_SAMPLE = 2000  # Arrivals from which the length of a run is estimated.
_MANY_MESSAGES = 5e6  # Minutes of simulation.
_MESSAGES_PER_DEMAND = 200  # Ten times what setting one up and tearing it down takes.
_USUAL_BYTES = 200  # About a Path with its IP header.


class Downtime(NamedTuple):
    """A time in which RSVP does not get across some links. `end` is infinite if it never does again."""

    cause: Event
    end: float
    links: frozenset[int]

    def __str__(self) -> str:
        event = self.cause
        return f"the {event.action}{f' of {event.node!r}' if event.node else ''} at {event.time:g} s"

    @property
    def length(self) -> float:
        """In seconds."""
        return self.end - self.cause.time


def outages(scenario: Scenario, topology: Topology) -> Iterator[Downtime]:
    """The crashes, node failures, partitions and restarts of the broker, in order of their start."""
    events = sorted(scenario.events, key=lambda event: event.time)
    crashed: set[str | None] = set()
    failed: set[str | None] = set()
    for at, event in enumerate(events):
        later = (events[n] for n in range(at + 1, len(events)))
        side = {event.node, *event.nodes}
        links = frozenset(n for n, link in enumerate(topology.links) if (link.a in side) != (link.b in side))
        if event.action == "restart-broker":
            end = event.time + scenario.faults.broker_outage
            yield Downtime(event, end, frozenset(range(len(topology.links))))
        elif event.action == "partition":
            yield Downtime(
                event, next((e.time for e in later if e.action in ("heal", "partition")), inf), links
            )
        elif event.action == "crash" and event.node not in crashed:
            crashed.add(event.node)
            ends = (e.time for e in later if (e.action, e.node) == ("restart", event.node))
            yield Downtime(event, next(ends, inf), links)
        elif event.action == "restart" and event.node not in crashed:
            yield Downtime(event, event.time, links)
        elif event.action == "restart":
            crashed.remove(event.node)
        elif event.action == "fail-node" and event.node not in failed:
            failed.add(event.node)
            ends = (e.time for e in later if (e.action, e.node) == ("repair-node", event.node))
            yield Downtime(event, next(ends, inf), links)
        elif event.action == "repair-node":
            failed.discard(event.node)


def timer_conflicts(scenario: Scenario, topology: Topology) -> Iterator[str]:
    """Where a figure would come from the timers, and not from the network."""
    yield from _slow_answers(scenario, topology)
    yield from _slow_controller(scenario, topology)
    yield from _hellos_overload(scenario, topology)
    yield from islice(_fatal_outages(scenario, topology), 1)


def periodic_load(
    scenario: Scenario, topology: Topology, arrivals: Iterator[Arrival], count: int
) -> str | None:
    """Say so if nearly all of a long run would go into refreshes, Hellos and advertisements."""
    sample = list(islice(arrivals, _SAMPLE))
    scale = count / len(sample) if sample else 0.0
    last_arrival = sample[-1].time * scale if sample else 0.0
    longest_stay = max((arrival.holding or 0.0 for arrival in sample), default=0.0)
    duration = max([last_arrival + longest_stay, *(event.time for event in scenario.events)])
    leg_time = scale * sum(
        (duration - arrival.time * scale if arrival.holding is None else arrival.holding)
        * (1 if arrival.demand.protection == "none" else 2)
        for arrival in sample
    )
    nodes, links, signalling = len(topology.nodes), len(topology.links), scenario.signalling
    channel_time = duration * 2 * links * scenario.network.slots_per_fibre
    hop_time = min(leg_time * max(1.0, log(nodes)), 2 * channel_time)
    refreshed = duration * links if signalling.summary_refresh else hop_time
    advertised = duration * nodes if scenario.link_state.mode == "periodic" else 0.0
    messages = {
        "signalling.refresh": 2 * refreshed / signalling.refresh,
        "signalling.hello": 2 * links * duration / signalling.hello if signalling.hello else 0.0,
        "link_state.period": advertised / scenario.link_state.period,
    }
    total, many = sum(messages.values()), max(_MANY_MESSAGES, _MESSAGES_PER_DEMAND * count)
    if total < many:
        return None
    keys = " and ".join(key for key, number in messages.items() if number > many / len(messages))
    return (
        f"this run covers about {duration:.2g} s and would send some {total:.0e} periodic messages, "
        f"{total / max(count, 1):.0e} a demand; shorten the holding times or raise {keys} "
        "(signalling.hello = 0 sends none)"
    )


def _slow_answers(scenario: Scenario, topology: Topology) -> Iterator[str]:
    signalling, delays = scenario.signalling, scenario.delays
    queued = delays.processing + (signalling.bundle_window if signalling.bundle else 0.0)
    queued += _transmission(scenario)
    hop = queued + delays.propagation * max((link.km for link in topology.links), default=0.0)
    answer = 2 * hop + (signalling.ack_delay if signalling.piggyback else 0.0)
    took = f"an acknowledgement can take {answer:.3g} s"
    if answer >= delivery_time(signalling):
        yield f"{took}, so its sender gives up first and set-ups time out; raise signalling.retransmit"
    elif answer >= signalling.retransmit:
        yield f"{took}, so messages that arrived are sent again; raise signalling.retransmit"
    if not signalling.hello and answer + delays.switching >= _bridged(signalling.refresh):
        yield f"{took}, so state may expire before its first refresh; raise signalling.refresh"
    if 2 * answer >= scenario.recovery.recovery_time / 2 and any(
        e.action == "restart" for e in scenario.events
    ):
        yield f"{took}, so a restart may not be over in time; raise recovery.recovery_time"
    if (set_up := _longest_set_up(scenario, topology, queued)) >= signalling.setup_timeout:
        yield f"a leg can take {set_up:.3g} s or more to set up, so raise signalling.setup_timeout"


def _slow_controller(scenario: Scenario, topology: Topology) -> Iterator[str]:
    delays, controller = scenario.delays, scenario.controller
    if scenario.provisioning.computed_by != "controller":
        return
    farthest = 0.0
    if controller.node is not None:
        farthest = max(km_from(topology, topology.index[controller.node]))
    one_way = delays.management + farthest * delays.propagation + _transmission(scenario)
    answer = 2 * (one_way + (delays.processing if delays.queueing else 0.0)) + delays.computation
    if answer >= controller.timeout:
        yield (
            f"the controller's answer can take {answer:.3g} s, so ingresses give up and route for "
            "themselves; raise controller.timeout"
        )


def _hellos_overload(scenario: Scenario, topology: Topology) -> Iterator[str]:
    """Each neighbour's Hello takes a turn of the processor, however idle the network is."""
    delays, hello = scenario.delays, scenario.signalling.hello
    rate = (1 / hello if hello else 0.0) + ("ospf" in scenario.protocols) / scenario.link_state.hello
    if delays.queueing and rate * max(map(len, topology.neighbours)) * delays.processing >= 1:
        yield "Hellos alone keep a node's processor busy, so it never catches up; lower delays.processing"


def _transmission(scenario: Scenario) -> float:
    """Of a usual message on an idle channel. What waiting adds, the run measures and warns of."""
    return 8 * _USUAL_BYTES / (scenario.delays.bandwidth or inf)


def _longest_set_up(scenario: Scenario, topology: Topology, queued: float) -> float:
    """Along the quickest route between two nodes far apart; 0 where no route at all could time out."""
    delays = scenario.delays
    hops = [2 * (queued + link.km * delays.propagation) + delays.switching for link in topology.links]
    if not hops or delays.switching + sum(hops) < scenario.signalling.setup_timeout:
        return 0.0
    import networkx as nx

    graph: nx.Graph[str] = nx.Graph()
    graph.add_weighted_edges_from(
        (link.a, link.b, hop) for link, hop in zip(topology.links, hops, strict=True)
    )
    node, time = topology.links[0].a, 0.0
    for _ in range(2):  # The farthest node from anywhere, and the farthest from that.
        node, time = max(nx.single_source_dijkstra_path_length(graph, node).items(), key=lambda it: it[1])
    return delays.switching + time


def _bridged(refresh: float) -> float:
    """The longest silence that state is sure to outlive by refresh alone."""
    return (LIFETIME - 2 * LONGEST_REFRESH) * refresh


def _fatal_outages(scenario: Scenario, topology: Topology) -> Iterator[str]:
    """Those that are meant to be survived, as they end within the Restart Time, but may not be."""
    signalling, recovery = scenario.signalling, scenario.recovery
    resynchronised = 2 * signalling.hello + LONGEST_REFRESH * signalling.refresh
    recovering: list[tuple[float, Downtime]] = []
    for outage in outages(scenario, topology):
        kept = outage.cause.action == "fail-node"  # The neighbours know of it, and let nothing expire.
        if outage.length > recovery.restart_time and not kept:
            continue
        if not kept and not signalling.hello and outage.length > _bridged(signalling.refresh):
            yield (
                f"with signalling.hello = 0, state may expire during {outage} and lightpaths be lost; "
                f"turn Hello on, or raise signalling.refresh above {outage.length / _bridged(1.0):.3g}"
            )
        recovering = [(until, earlier) for until, earlier in recovering if until > outage.cause.time]
        for _, earlier in recovering:
            if earlier.links & outage.links and not (kept and earlier.cause.action == "fail-node"):
                yield (
                    f"{outage} comes before the same links have recovered from {earlier}; "
                    "graceful restart covers one outage at a time, so lightpaths may be lost"
                )
        recovering.append(
            (outage.end + (recovery.recovery_time if outage.cause.node else resynchronised), outage)
        )
