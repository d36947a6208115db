"""Every metric of a sweep, against a formula or a count by hand. One without such an answer fails here.

Messages are counted by hand. Their bytes are those that a tap on the simulated wire saw.
"""

from functools import cache
from math import inf, log
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane.protocols import messages
from lambdaplane.protocols.messages import Outcome
from lambdaplane.protocols.observations import Changed, Dropped, PlanEnded, PlanStarted, Served, StepTag
from lambdaplane.results.folder import Folder
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.sim import Simulation
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.topologies import LoadedTopology
from lambdaplane.scenarios.workload import prepare
from lambdaplane.studies.sweep.metrics import METRICS
from lambdaplane.wire.ip import CONTROLLER_NODE
from tests.results.test_flexible_grid import on_one_link
from tests.rig import QUICK, links, write_trace

#: Nothing is periodic, and each RSVP message has an Ack of its own.
QUIET = QUICK | {"consolidation.trigger": "never", "signalling.hello": 0, "signalling.refresh": 1e6}
QUIET |= {"signalling.piggyback": False, "traffic.pace": 1, "network.wavelengths": 1}
FLEXIBLE = {"network.grid": "flexible", "network.slots": 8, "network.guard": 0}
SPURS = {"CD": 1000, "CE": 2000, "CF": 3000}  # For 8QAM, QPSK and BPSK.
TRIANGLE = dict.fromkeys(["AB", "AC", "BC"], 100)
HOP, SWITCHING = 0.0002 + 100 * 5e-6, 0.005
RSVP_HELLO, OSPF_HELLO, TCP_HEADER = 20, 1, 20
CASES = []


class Demand(NamedTuple):
    time: float
    source: str
    target: str
    holding: float | None = None
    protection: str = "none"
    warmup: bool = False
    gbps: float | None = None


class Played:
    """A run on links given as {"AB": km}, and all that it sent."""

    def __init__(self, network, demands, settings=(), events=(), transport="sim"):
        self._sent = []
        settings = QUIET | dict(settings) | {"events": list(events)}
        if "network.slots" in settings:
            del settings["network.wavelengths"]
        columns = Demand._fields if "network.slots" in settings else Demand._fields[:-1]
        with TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
            self._tap(patch)
            self.summary = lambdaplane.run(
                transport=transport,
                topology=write_trace(Path(folder, "n.csv"), "a b km", [(*k, v) for k, v in network.items()]),
                trace=write_trace(
                    Path(folder, "t.csv"), " ".join(columns), [it[: len(columns)] for it in demands]
                ),
                settings=settings,
                out=Path(folder, "out"),
            ).summary
        assert not self.summary.audit.violations

    def _tap(self, patch):
        carry, carry_management = Simulation.carry, Simulation.carry_management

        def datagram(simulation, sender, protocol, receiver, payload, delay):
            self._sent.append((simulation.now(), protocol, payload))
            carry(simulation, sender, protocol, receiver, payload, delay)

        def management(simulation, sender, address, payload, envelope, delay):
            if not messages.decode(payload).measuring:
                self._sent.append((simulation.now(), "json", payload))
            carry_management(simulation, sender, address, payload, envelope, delay)

        patch.setattr(Simulation, "carry", datagram)
        patch.setattr(Simulation, "carry_management", management)

    def sent(self, protocol=None, start=0, end=inf):
        return [data for time, its, data in self._sent if protocol in (None, its) and start <= time < end]

    def size(self, protocol=None, start=0, end=inf):
        return sum(map(len, self.sent(protocol, start, end)))


def event(time, action, **place):
    return {"time": time, "action": action, **place}


def case(function):
    """Register a function that returns a summary, and the answers for some of its metrics."""
    CASES.append(cache(function))
    return CASES[-1]


@case
def three_demands_for_two_wavelengths():
    """A set-up is a Path, a Resv and two Acks, a teardown a PathTear and an Ack; each has two commands."""
    demands = [Demand(1, "A", "B", 1, warmup=True), *(Demand(t, "A", "B", 100) for t in (10, 20, 30))]
    run = Played({"AB": 100}, demands, {"network.wavelengths": 2})
    teardown = run.size("rsvp", 2, 3) + run.size("rsvp", 100)
    answers = {"offered": 3, "accepted": 2, "blocked": 1, "blocking": 1 / 3}
    answers |= {"mean_capacity": (0 + 1 + 2) / 3, "peak_capacity": 2, "capacity": 0}
    answers |= {"setup_messages": 3 * 4, "teardown_messages": 3 * 2, "management_messages": (4 + 3) * 2}
    answers |= {"rsvp_messages": 18, "datagrams": 18, "messages": 32, "publications": 32, "deliveries": 32}
    answers |= {"bytes": run.size(), "rsvp_bytes": run.size("rsvp"), "management_bytes": run.size("json")}
    answers |= {"teardown_bytes": teardown, "setup_bytes": run.size("rsvp") - teardown}
    answers |= {"messages_per_demand": (2 * 4 + 3 * 2) / 3, "bytes_per_demand": run.size(None, 10, 31) / 3}
    return run.summary, answers | {"unavailability": None, "steps_per_demand": 0}


@case
def set_ups_over_one_two_and_four_hops():
    line = dict.fromkeys(["AB", "BC", "CD", "DE"], 100)
    demands = [Demand(n + 1, "A", target) for n, target in enumerate("BCE")]
    times = [2 * hops * HOP + (hops + 1) * SWITCHING for hops in (1, 2, 4)]
    answers = {
        "setup_mean_s": pytest.approx(sum(times) / 3, rel=5e-4),
        "setup_p50_s": times[1],
        "setup_p99_s": times[2],
    }
    return Played(line, demands, {"network.wavelengths": 3}).summary, answers


@case
def a_route_that_is_full_at_its_second_hop():
    square = {"AB": 100, "BC": 100, "AD": 200, "DC": 200}
    run = Played(square, [Demand(1, "B", "C"), Demand(2, "A", "C")], {"provisioning.metric": "km"})
    return run.summary, {"crankbacks": 1, "crankbacks_per_demand": 1 / 2, "blocked": 0}


@case
def one_lightpath_held_for_a_thousand_periods():
    settings = {"signalling.refresh": 3, "signalling.hello": 10}
    run = Played({"AB": 100}, [Demand(1, "A", "B")], settings, [event(3000, "wait")])
    hellos = [data for data in run.sent("rsvp") if data[1] == RSVP_HELLO]
    refresh = sum(len(data) for data in run.sent("rsvp", 2) if data[1] != RSVP_HELLO)
    answers = {"refresh_messages": pytest.approx(2 * 1000, rel=0.02), "refresh_bytes": refresh}
    answers |= {"refresh_messages_per_s": pytest.approx(2 / 3, rel=0.02)}
    answers |= {"refresh_bytes_per_s": pytest.approx(refresh / 2999, rel=1e-4), "duration_s": 3000}
    answers |= {"hello_messages": pytest.approx(2 * 300, abs=2), "hello_bytes": sum(map(len, hellos))}
    return run.summary, answers | {"messages_per_demand": pytest.approx(4 + 2, abs=1)}


@case
def a_path_message_that_is_lost_once():
    events = [event(9, "partition", nodes=["B"]), event(10.05, "heal")]
    run = Played({"AB": 100}, [Demand(10, "A", "B")], {"signalling.retransmit": 0.1}, events)
    return run.summary, {"retransmission_messages": 1, "retransmission_bytes": len(run.sent("rsvp", 10.1)[0])}


@case
def a_cut_under_one_plus_one_and_under_no_protection():
    demands = [Demand(1, "A", "B", protection="1+1"), Demand(2, "A", "B")]
    events = [event(10, "cut", link=["A", "B"]), event(30, "repair", link=["A", "B"]), event(101.5, "wait")]
    answers = {"affected": 2, "restored": 1, "restoration_mean_s": SWITCHING, "restoration_p99_s": SWITCHING}
    answers |= {"downtime_s": 20 + SWITCHING, "unavailability": pytest.approx(20.005 / 200, rel=1e-3)}
    answers |= {"capacity": 4, "working_capacity": 2, "backup_capacity": 2, "interruptions": 0}
    return Played(TRIANGLE, demands, {"network.wavelengths": 2}, events).summary, answers


@case
def a_cut_at_the_second_hop():
    """B sends the ingress a Notify, which is acknowledged. Both ends of the link tell all three nodes."""
    run = Played({"AB": 100, "BC": 100}, [Demand(1, "A", "C")], events=[event(10, "cut", link=["B", "C"])])
    answers = {"recovery_messages": 2, "recovery_bytes": run.size("rsvp", 10)}
    answers |= {"link_state_messages": 2, "link_state_bytes": run.size("json", 10)}
    return run.summary, answers | {"publications": 8 + 2 + 2 + 2, "deliveries": 8 + 2 + 2 + 2 * 3}


@case
def a_lightpath_whose_ingress_never_comes_back():
    """Its egress gives up after 3.5 silent Hello intervals and the restart time, so at about 103.5 s."""
    settings = {"signalling.hello": 1, "recovery.restart_time": 90, "signalling.refresh": 30}
    run = Played({"AB": 100}, [Demand(0, "A", "B", 1000)], settings, [event(10, "crash", node="A")])
    answers = {"lost": 1, "interruptions": 1, "downtime_s": pytest.approx(1000 - 103.5, abs=1.5)}
    return run.summary, answers | {"unavailability": pytest.approx(0.8965, abs=0.0015)}


def detoured():
    """The second demand goes round by C, and its direct route is free when the third arrives."""
    return [Demand(1, "A", "B", 2, warmup=True), Demand(2, "A", "B"), Demand(10, "B", "A")]


EVERY_THIRD = {"consolidation.trigger": "arrivals", "consolidation.every": 3}


@case
def a_detour_that_is_straightened():
    """The step is a set-up over one hop, and a teardown over two."""
    run = Played(TRIANGLE, detoured(), EVERY_THIRD | {"delays.solve": 1})
    migration = 4 + 2 * 2
    answers = {"consolidations": 1, "steps": 1, "steps_per_demand": 1 / 2, "failed_steps": 0, "changes": 1}
    answers |= {"channels_saved": 1, "buffer_channels": 1, "unprotected_s": 0}
    answers |= {"migration_messages": migration, "migration_bytes": run.size("rsvp", 11)}
    return run.summary, answers


@case
def two_demands_a_departure_a_plan_and_a_cut():
    """The cut meets no lightpath, so its two ends only advertise it."""
    events = [event(10, "consolidate"), event(20, "cut", link=["A", "C"])]
    run = Played(TRIANGLE, detoured()[:2], {"consolidation.trigger": "request"}, events)
    plan = (
        4 + 2 * 2 + 2 * (1 + 3 + 1 + 1)
    )  # The request, reports, the step and its confirmation are answered.
    answers = {"consolidation_messages": plan, "messages_per_channel_saved": plan}
    for kind, count, start, end in (
        ("demand", (2 + 4) + (2 + 2 * 4), 1, 3),
        ("departure", 2 + 2, 3, 10),
        ("plan", plan, 10, 20),
        ("fault", 2, 20, inf),
    ):
        answers |= {f"origin_{kind}_messages": count, f"origin_{kind}_bytes": run.size(None, start, end)}
    return run.summary, answers


@case
def a_network_that_only_starts_and_greets():
    run = Played({"AB": 100}, [Demand(100, "A", "B")], {"link_state.protocol": "ospf"})
    hellos = [data for data in run.sent("ospf", 0.1) if data[1] == OSPF_HELLO]
    answers = {
        "origin_start_messages": len(run.sent(None, 0, 0.1)),
        "origin_start_bytes": run.size(None, 0, 0.1),
    }
    return run.summary, answers | {
        "origin_timer_messages": len(hellos),
        "origin_timer_bytes": sum(map(len, hellos)),
    }


@case
def a_detour_whose_direct_route_is_taken_during_the_solve():
    run = Played(
        TRIANGLE,
        [*detoured(), Demand(10.5, "A", "B")],
        EVERY_THIRD | {"delays.solve": 1, "consolidation.replans": 0},
    )
    return run.summary, {"failed_steps": 1, "steps": 0, "messages_per_channel_saved": None}


@case
def a_link_that_is_extended_whenever_it_is_full():
    settings = {"network.wavelengths": 2, "network.bidirectional": True}
    settings |= {"extension.step": 2, "extension.free_below": 0.1}
    run = Played({"AB": 100}, [Demand(n + 1, "A", "B") for n in range(5)], settings)
    answers = {"wavelengths": 6, "extensions": 2, "first_extension": 2}
    return run.summary, answers | {"mean_wavelengths": (2 + 2 + 4 + 4 + 6) / 5}


@case
def ospf_between_two_nodes():
    """The fibre's change is one Update and one Ack. All before it synchronises."""
    settings = {"link_state.protocol": "ospf", "link_state.mode": "change", "link_state.hello": 1000}
    run = Played({"AB": 100}, [Demand(30, "A", "B")], settings)
    before = len(run.sent("ospf", 0, 30))
    answers = {"ospf_messages": before + 2, "ospf_bytes": run.size("ospf"), "link_state_messages": 2}
    answers |= {"synchronisation_messages": before, "synchronisation_bytes": run.size("ospf", 0, 30)}
    return run.summary, answers | {"messages_per_demand": 4 + 2 + 2}


@case
def a_pce_that_has_crashed():
    settings = {"provisioning.computed_by": "controller", "controller.protocol": "pcep"}
    alone = Played({"AB": 100}, [Demand(2, "A", "B")], settings, [event(1, "crash-controller")])
    return alone.summary, {"routed_by_ingress": 1}


@case
def a_pce_that_routes_one_demand():
    """A session opens with an Open and a Keepalive each way and a report. A demand takes three more."""
    settings = {"provisioning.computed_by": "controller", "controller.protocol": "pcep"}
    run = Played({"AB": 100}, [Demand(1, "A", "B")], settings)
    size = run.size("pcep") - TCP_HEADER * len(run.sent("pcep"))
    return run.summary, {"pcep_messages": 2 * 5 + 3, "pcep_bytes": size, "routed_by_ingress": 0}


@case
def routes_of_every_reach():
    targets = "ADDEEEFFFF"
    demands = [Demand(n + 1, "C", target, gbps=12.5) for n, target in enumerate(targets)]
    answers = {"share_16qam": 0.1, "share_8qam": 0.2, "share_qpsk": 0.3, "share_bpsk": 0.4}
    return Played(TRIANGLE | SPURS, demands, FLEXIBLE).summary, answers


@case
def a_fibre_in_pieces():
    """One fibre in four has anything on it. The last three arrivals find two free slots, apart."""
    with TemporaryDirectory() as folder:
        summary = on_one_link(Path(folder), "ideal").summary
    entropies = [0, 0.75 * log(4 / 3), 0.5 * log(2), 0.25 * log(4), *[0.5 * log(4)] * 3]
    answers = {"offered_gbps": 500, "greatest_gbps": 150, "bandwidth_blocking": 300 / 500, "fragmented": 1}
    return summary, answers | {"fragmentation": 3 * 0.5 / 7 / 4, "entropy": sum(entropies) / 7 / 4}


def recording(settings):
    """A recorder to be told things by hand, and a protected lightpath of its network."""
    topology = links("AB", "AC", "BC")
    with TemporaryDirectory() as folder:
        path = write_trace(Path(folder, "n.csv"), "a b km", [(it.a, it.b, it.km) for it in topology.links])
        network = lambdaplane.Network(topology=path, settings=QUICK)
        network.setup("A", "B", protection="dedicated")
    workload = prepare(with_values(Scenario(), settings), LoadedTopology(topology))
    return Recorder(workload, Folder(None)), network.state


@case
def a_step_that_drops_a_backup_for_two_seconds():
    recorder, state = recording({})
    (whole,) = state.lightpaths
    recorder.observe(0, Changed("arrival", whole, 1))
    recorder.observe(1, PlanStarted("p", "request", lambdaplane.consolidate(state, settings=QUICK), 0))
    recorder.observe(3, Changed("step", replace(whole, backup=None), 1, StepTag("p", 0, False)))
    recorder.observe(5, Changed("step", whole, 1, StepTag("p", 1, False)))
    recorder.observe(9, PlanEnded("p", 0))
    return recorder.finish(complete=False)[0], {"unprotected_s": 2}


@case
def queues_before_during_and_after_a_window_of_ten_seconds():
    recorder, state = recording({"delays.queueing": True, "delays.bandwidth": 1e6})
    (lightpath,) = state.lightpaths
    places = {"node": (0, None), "controller": (CONTROLLER_NODE, None), "channel": (0, 1)}
    arrival, answers = Arrival(10, lightpath), {}
    for place in places.values():
        recorder.observe(9, Served(*place, waited=7, service=1))
    recorder.offered(10, arrival)
    for n, (name, place) in enumerate(places.items(), 1):
        for observation in Served(*place, 0, n), Served(*place, n, n), *[Dropped(*place)] * n:
            recorder.observe(19, observation)
        answers |= {f"{name}_utilisation": 2 * n / 10, f"{name}_wait_s": n / 2, f"{name}_drops": n}
    recorder.answered(20, arrival, Outcome(reason="no-route"))
    for place in places.values():
        recorder.observe(99, Served(*place, waited=7, service=1))
    return recorder.finish(complete=False)[0], answers


@pytest.mark.parametrize("worked", CASES, ids=lambda it: it.__name__)
def test_metrics_have_their_known_answers(worked):
    summary, answers = worked()
    expected = {name: pytest.approx(it) if isinstance(it, float) else it for name, it in answers.items()}
    assert {name: METRICS[name].read(summary) for name in answers} == expected


def test_every_metric_has_a_known_answer_other_than_nothing():
    answered = {name for worked in CASES for name, it in worked()[1].items() if it not in (None, 0)}
    assert answered == set(METRICS)


def periodic(warmup, minutes):
    """The same minute again and again: a detour, blocking, a crankback, a step, cuts and lasting load."""
    minute = [
        Demand(1, "A", "B", 3, gbps=400),
        Demand(2, "A", "B", 20, gbps=400),
        Demand(3, "D", "B", 1, gbps=12.5),
        *(Demand(6 + n, "C", target, 230, gbps=12.5) for n, target in enumerate("DEF")),
        Demand(30, "A", "B", 20, "1+1", gbps=50),
        Demand(59, "B", "A", 0.5, gbps=50),
    ]
    demands = [
        it._replace(time=60 * n + it.time, warmup=n < warmup)
        for n in range(warmup + minutes)
        for it in minute
    ]
    events = [
        event(60 * n + time, action, link=list(link))
        for n in range(warmup + minutes + 4)
        for time, action in ((35, "cut"), (36, "repair"))
        for link in ("AB", "CD")
    ]
    settings = FLEXIBLE | {"signalling.refresh": 30, "delays.queueing": True, "delays.bandwidth": 1e6}
    settings |= {"consolidation.trigger": "interval", "consolidation.interval": 15}
    return Played(TRIANGLE | SPURS, demands, settings, events).summary


def test_means_move_with_neither_the_warm_up_nor_the_length():
    short, *others = periodic(4, 8), periodic(12, 8), periodic(4, 24)
    means = {name: metric.read(short) for name, metric in METRICS.items() if metric.kind == "mean"}
    assert [name for name, value in means.items() if not value] == []
    for other in others:
        assert {name: METRICS[name].read(other) for name in means} == pytest.approx(means, rel=0.1)
