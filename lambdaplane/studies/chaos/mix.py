"""The network, trace and faults that a seed stands for.

A seed has 4 to 7 nodes, bursts of demands, consolidations, random signalling keys and random timers. Its
faults come in clusters or one at a time. In every fourth seed only equipment fails: nodes and links go down
together, and return in any order. Two seeds in five have the flexible grid. About half have groups, node
failures, 1+1, rerouting or reprotection, which `risks` adds.
"""

import dataclasses
import math
from collections.abc import Iterator
from itertools import combinations
from random import Random
from typing import get_args

from msgspec.structs import replace

from lambdaplane.network.optics import Modulation
from lambdaplane.network.plan import Keep
from lambdaplane.network.state import Demand, Protection
from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios import schema
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event, Scenario
from lambdaplane.scenarios.timers import expiry_time, failure_lifetime
from lambdaplane.scenarios.topologies import LoadedTopology
from lambdaplane.scenarios.workload import Workload
from lambdaplane.studies.chaos.drains import with_drains
from lambdaplane.studies.chaos.noise import with_noise
from lambdaplane.studies.chaos.ranges import with_ranges
from lambdaplane.studies.chaos.risks import with_risks

_STORM = 30.0  # Seconds of arrivals and faults.
_PLAN_PATIENCE = 35.0  # Seconds in which a lightpath mends what a broken plan left.
_MOST_REFRESHES, _MOST_HELLOS = 100, 200  # Of one run, to keep it short.


def workload_for(seed: int) -> Workload:
    """A small, crowded network, with some of each kind of trouble."""
    random = Random(f"chaos/{seed}")
    topology = _topology(random)
    arrivals = sorted(_arrivals(random, topology), key=lambda arrival: arrival.time)
    spaced = random.random() < 0.3
    equipment = seed % 4 == 0  # Nothing else fails, so nothing may be lost.
    impaired = not spaced and random.random() < 0.8 and not equipment
    scenario = _timed(random, _scenario(random, seed, impaired=impaired))
    scenario = _flooding(Random(f"chaos/{seed}/ospf"), scenario)
    scenario = _centralised(Random(f"chaos/{seed}/controller"), scenario)
    scenario = _queued(Random(f"chaos/{seed}/queues"), scenario, topology)
    scenario = _making_room(Random(f"chaos/{seed}/room"), scenario)
    if equipment:
        scenario = replace(scenario, consolidation=replace(scenario.consolidation, keep="protection"))
        troubles = _equipment_events(random, topology, scenario)
    elif spaced:
        troubles = _spaced_events(random, topology, scenario)
    else:
        troubles = _clustered_events(random, topology)
    events = sorted(troubles, key=lambda event: event.time)
    calm = max([_STORM, *(event.time for event in events)])
    if random.random() < 0.5:  # One lasting cut shows whether protection still works afterwards.
        link = random.choice(topology.links)
        events.append(Event(time=calm + random.choice([0.0, 5.0]), action="cut", link=(link.a, link.b)))
    events.append(Event(time=calm + _aftermath(scenario), action="wait"))
    scenario = replace(scenario, faults=replace(scenario.faults, until=calm), events=tuple(events))
    scenario, arrivals = _flexible(Random(f"chaos/{seed}/grid"), scenario, arrivals)
    workload = Workload(scenario, LoadedTopology(topology), (), len(arrivals), lambda: iter(arrivals))
    workload = with_risks(Random(f"chaos/{seed}/risks"), workload, overlapping=equipment or not spaced)
    noisy = with_noise(Random(f"chaos/{seed}/noise"), workload)  # It draws lanes of its own.
    workload = with_ranges(Random(f"chaos/{seed}/ranges"), workload) if noisy is workload else noisy
    scenario = _sliding(Random(f"chaos/{seed}/push-pull"), workload.scenario)
    workload = dataclasses.replace(workload, scenario=scenario)
    return with_drains(Random(f"chaos/{seed}/drains"), workload)


def _aftermath(scenario: Scenario) -> float:
    """Time enough after the last fault for every timer."""
    waits = [expiry_time(scenario), failure_lifetime(scenario)]
    if "ospf" in scenario.protocols:
        waits.append(5 * scenario.link_state.hello)
    return max(waits) + 2 * scenario.signalling.refresh + _PLAN_PATIENCE


def _flexible(random: Random, scenario: Scenario, arrivals: list[Arrival]) -> tuple[Scenario, list[Arrival]]:
    """Give some networks the flexible grid, with blocks of unlike widths and routes that nothing reaches."""
    if random.random() < 0.6:
        return scenario, arrivals
    slots = random.randint(6, 20)
    network = replace(
        scenario.network,
        grid="flexible",
        wavelengths=schema.Network().wavelengths,
        slots=slots,
        guard=random.randint(0, 1),
        modulations=(Modulation("near", bits=4, reach=300), Modulation("far", bits=2, reach=4100)),
    )
    trigger = scenario.consolidation.trigger
    watching = (
        ("blocking", "fragmentation") if scenario.consolidation.makes_room("blocking") else "fragmentation"
    )
    consolidation = replace(
        scenario.consolidation,
        trigger=random.choice([trigger, trigger, trigger, watching]),
        fragmentation_above=0.05,
        packing_cost=random.choice([0.0, 1.0]),
    )
    extension = replace(scenario.extension, step=3 * scenario.extension.step, max_wavelengths=slots + 5)
    rated = [replace(it, demand=replace(it.demand, gbps=float(random.randint(10, 100)))) for it in arrivals]
    return replace(scenario, network=network, consolidation=consolidation, extension=extension), rated


def _sliding(random: Random, scenario: Scenario) -> Scenario:
    """Let some networks slide their blocks, with sweeps long enough for troubles to fall within them."""
    if scenario.network.grid == "fixed" or scenario.network.has_budgets or random.random() < 0.4:
        return scenario
    consolidation = replace(scenario.consolidation, push_pull=True, packing_cost=1.0, effort=0.05)
    delays = replace(scenario.delays, sweep=random.choice([0.0, 0.004, 0.04]))
    return replace(scenario, consolidation=consolidation, delays=delays)


def _flooding(random: Random, scenario: Scenario) -> Scenario:
    """Have some networks speak OSPF, on the RFC's timers or on others."""
    if random.random() < 0.6:
        return scenario
    link_state = replace(
        scenario.link_state,
        protocol="ospf",
        min_interval=random.choice([0.0, 0.5, 5.0]),
        min_arrival=random.choice([0.0, 0.1, 1.0]),
        hello=random.choice([2, 10]),
        retransmit=random.choice([0.5, 5.0]),
        ack_delay=random.choice([0.0, 0.01, 0.3]),
    )
    return replace(scenario, link_state=link_state)


def _timed(random: Random, scenario: Scenario) -> Scenario:
    """Draw each timer over one or two orders of magnitude, whatever the others are."""

    def between(least: float, greatest: float) -> float:
        return round(least * math.pow(greatest / least, random.random()), 3)

    while True:
        signalling = replace(
            scenario.signalling,
            refresh=between(0.7, 300),
            hello=between(0.5, 30) if random.random() < 0.8 else 0.0,
            retransmit=between(0.05, 2),
            transmissions=random.randint(2, 5),
            ack_delay=between(0.001, 0.1),
            setup_timeout=between(1, 20),
        )
        recovery = replace(scenario.recovery, restart_time=between(5, 120), recovery_time=between(1, 40))
        timed = replace(scenario, signalling=signalling, recovery=recovery)
        length = _STORM + _aftermath(timed)
        if length <= min(_MOST_REFRESHES * signalling.refresh, _MOST_HELLOS * (signalling.hello or math.inf)):
            return timed


def _centralised(random: Random, scenario: Scenario) -> Scenario:
    """Draw the controller's protocol and timers, and who computes routes."""
    controller = replace(
        scenario.controller,
        protocol=random.choice(["json", "pcep"]),
        keepalive=random.choice([0, 2, 30]),
        reconnect=random.choice([1.0, 5.0]),
        timeout=random.choice([0.05, 1.0, 5.0]),
        promise=random.choice([0.1, 30.0]),
    )
    provisioning = replace(scenario.provisioning, computed_by=random.choice(["ingress", "controller"]))
    return replace(scenario, controller=controller, provisioning=provisioning)


def _making_room(random: Random, scenario: Scenario) -> Scenario:
    """Have some controllers make room for each blocked demand, and perhaps consolidate fully as well."""
    if random.random() < 0.7:
        return scenario
    consolidation = replace(
        scenario.consolidation,
        solver="make-room",
        trigger=random.choice([("blocking",), ("blocking", "arrivals")]),
        retry_blocked=True,
        hold_off=random.choice([0.0, 0.0, 1.0]),
        max_moves=random.choice([None, None, 1, 6]),
        replans=random.choice([0, 1, 3]),
    )
    return replace(scenario, consolidation=consolidation)


def _queued(random: Random, scenario: Scenario, topology: Topology) -> Scenario:
    """Draw queues that a burst can fill, but that periodic messages leave nearly idle."""
    delays = replace(
        scenario.delays,
        queueing=random.random() < 0.4,
        processing=random.choice([0.0002, 0.002]),
        computation=random.choice([0.0, 0.02]),
        bandwidth=random.choice([None, None, None, 256e3, 1e7]),
        buffer=random.choice([4, 16, 1000]),
    )
    controller = replace(scenario.controller, node=random.choice([None, random.choice(topology.names)]))
    return replace(scenario, delays=delays, controller=controller)


def _topology(random: Random) -> Topology:
    nodes = random.randint(4, 7)
    ring = [(n, n + 1) for n in range(nodes - 1)] + [(0, nodes - 1)]
    chords = [pair for pair in combinations(range(nodes), 2) if pair not in ring]
    pairs = ring + random.sample(chords, random.randint(1, min(5, len(chords))))
    return Topology.from_links(
        Link(f"n{a}", f"n{b}", random.choice([10.0, 200.0, 2000.0]), random.uniform(1e-4, 2e-3))
        for a, b in pairs
    )


def _arrivals(random: Random, topology: Topology) -> Iterator[Arrival]:
    classes: list[Protection] = ["shared", "auto", "none", "dedicated"]
    bursts = [random.uniform(0, _STORM) for _ in range(random.randint(3, 12))]
    for number in range(random.randint(15, 45)):
        source, target = random.sample(topology.names, 2)
        protection = random.choice(classes[:1] * 5 + classes[1:2] + classes)  # Mostly sharers.
        demand = Demand(
            f"d{number + 1}", source, target, protection, 1.5e-3 if protection == "auto" else None
        )
        holding = random.choice(
            [None, None, random.uniform(0.001, 0.1), random.uniform(0.1, 20), random.uniform(0.1, 20)]
        )
        yield Arrival(random.choice(bursts) + random.choice([0.0, random.uniform(0, 0.1)]), demand, holding)


def _clustered_events(random: Random, topology: Topology) -> Iterator[Event]:
    """Troubles come in clusters, to land in the middle of each other and of a consolidation."""
    kinds = [
        kind
        for kind in ("cut", "cut", "cut", "crash", "controller", "partition", "broker")
        if random.random() < 0.5
    ]
    for _ in range(random.randint(1, 5)):
        start = random.uniform(1, _STORM)
        yield Event(time=start, action="consolidate")
        for kind in random.choices(kinds, k=random.randint(1, 4)) if kinds else ():
            time = start + random.choice([0.0, random.uniform(0, 0.15), random.uniform(0, 3)])
            end = time + random.choice(
                [random.uniform(0, 0.05), random.uniform(0, 4), random.uniform(0, 4), random.uniform(0, 40)]
            )
            yield from _trouble(random, topology, kind, time, end)


def _spaced_events(random: Random, topology: Topology, scenario: Scenario) -> Iterator[Event]:
    """Outages that graceful restart must ride out: one at a time, each within the Restart Time."""
    signalling, recovery = scenario.signalling, scenario.recovery
    time = random.uniform(1, _STORM)
    for _ in range(random.randint(1, 2)):
        yield Event(time=max(0.0, time - random.uniform(0, 0.15)), action="consolidate")
        end = time + recovery.restart_time * random.choice([random.random(), random.random() ** 4, 0.999])
        yield from _trouble(random, topology, random.choice(["crash", "crash", "partition"]), time, end)
        if random.random() < 0.3:
            yield from _trouble(random, topology, "cut", random.uniform(1, end), end + random.uniform(0, 20))
        time = end + max(recovery.recovery_time, 2 * signalling.hello + 1.5 * signalling.refresh) + 0.01


def _equipment_events(random: Random, topology: Topology, scenario: Scenario) -> Iterator[Event]:
    """Nodes and links that fail together, return in any order, and fail again while others recover."""
    recovery_time = scenario.recovery.recovery_time
    spans = [0.05, 4.0, recovery_time, recovery_time, 1.5 * expiry_time(scenario)]
    time = random.uniform(1, _STORM)
    for _ in range(random.randint(3, 8)):
        if random.random() < 0.3:
            yield Event(time=max(0.0, time - random.uniform(0, 0.15)), action="consolidate")
        end = time + random.uniform(0, random.choice(spans))
        yield from _trouble(random, topology, random.choice(["node", "node", "node", "cut"]), time, end)
        time = random.choice([time, time, end]) + random.uniform(0, random.choice(spans[:3]))
    # One end of a link returns while the other stays away for longer than any state lives.
    link, time = random.choice(topology.links), max(time, _STORM)
    for node, away in zip(random.sample([link.a, link.b], 2), (4.0, 2 * expiry_time(scenario)), strict=True):
        yield Event(time=time, action="fail-node", node=node)
        yield Event(time=time + away, action="repair-node", node=node)


def _trouble(random: Random, topology: Topology, kind: str, time: float, end: float) -> list[Event]:
    link, node = random.choice(topology.links), random.choice(topology.names)
    match kind:
        case "cut":
            ends = (link.a, link.b)
            return [Event(time=time, action="cut", link=ends), Event(time=end, action="repair", link=ends)]
        case "crash":
            return [Event(time=time, action="crash", node=node), Event(time=end, action="restart", node=node)]
        case "node":
            failure = Event(time=time, action="fail-node", node=node)
            return [failure, replace(failure, time=end, action="repair-node")]
        case "controller":
            return [Event(time=time, action="crash-controller"), Event(time=end, action="restart-controller")]
        case "partition":
            nodes = tuple(random.sample(topology.names, random.randint(1, 2)))
            return [Event(time=time, action="partition", nodes=nodes), Event(time=end, action="heal")]
        case _:
            return [Event(time=time, action="restart-broker")]


def _scenario(random: Random, seed: int, *, impaired: bool) -> Scenario:
    def maybe(greatest: float) -> float:
        return random.uniform(0, greatest) if impaired and random.random() < 0.6 else 0.0

    def coin() -> bool:
        return random.random() < 0.5

    return Scenario(
        seed=seed,
        network=schema.Network(
            topology="topology.json", wavelengths=random.randint(2, 6), bidirectional=coin()
        ),
        traffic=schema.Traffic(trace="trace.csv", pace=1.0),
        provisioning=schema.Provisioning(
            policy=random.choice(["first-fit", "first-fit", "least-cost"]),
            routes=3,
            backup_routes=2,
            sharing_threshold=random.choice([0.002, 0.005, 0.05]),
        ),
        consolidation=schema.Consolidation(
            trigger=random.choice(["request", "request", "arrivals", "blocking"]),
            every=15,
            retry_blocked=coin(),
            hold_off=10.0,
            keep=random.choice(["protection", *get_args(Keep)]),
            change_cost=0.0,
            effort=0.01,
            window=random.choice([None, 1, 3]),
            time_limit=600.0,  # Never reached, so that a seed replays on any machine.
        ),
        extension=schema.Extension(step=random.choice([0, 0, 1]), free_below=0.6, max_wavelengths=7),
        signalling=schema.Signalling(
            summary_refresh=coin(),
            bundle=coin(),
            piggyback=coin(),
            graceful_deletion=coin(),
        ),
        link_state=schema.LinkState(
            mode=random.choice(["off", "off", "periodic", "threshold", "change"]),
            period=random.choice([5.0, 30.0]),
        ),
        delays=schema.Delays(solve=random.choice([0.0, 0.05, 1.0])),
        recovery=schema.Recovery(wait_to_revert=random.choice([0.0, 1.0])),
        faults=schema.Faults(
            loss=maybe(0.2),
            duplicate=maybe(0.2),
            reorder=maybe(0.3),
            corrupt=maybe(0.05),
            jitter=maybe(0.02),
            reorder_delay=random.choice([0.05, 0.05, 5.0]),
        ),
    )
