import random

import pytest

import lambdaplane
from lambdaplane.network.state import Demand
from lambdaplane.protocols.messages import Refused, Setup, Teardown
from lambdaplane.runtime.base import Runtime
from lambdaplane.scenarios.loader import load_scenario, with_values
from lambdaplane.scenarios.workload import prepare
from lambdaplane.studies.chaos.safety import Safety
from lambdaplane.studies.runner import record_run, runtime
from tests.agents.central import Central
from tests.rig import Rig, leg, links, write_trace

NEVER = {"consolidation.trigger": "never"}
MIXED = {
    "traffic.demands": 70,
    "traffic.mix": {"shared": 5, "auto": 3, "none": 1, "dedicated": 1},
    "traffic.max_unavailability": 7e-4,
    "provisioning.sharing_threshold": 0.002,
}


def centrally(settings):
    workload = prepare(with_values(load_scenario("paper"), settings))
    central = Central(workload.topology, workload.scenario)
    for arrival in workload.arrivals():
        central.serve(arrival.demand)
    return tuple(central.lightpaths)


@pytest.mark.parametrize("policy", ["first-fit", "least-cost"])
@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_agents_choose_as_a_central_planner_would(policy, bidirectional, seed):
    settings = (
        NEVER | MIXED | {"seed": seed, "network.bidirectional": bidirectional, "provisioning.policy": policy}
    )
    settings |= {"provisioning.metric": "km" if seed % 2 else "hops", "network.wavelengths": 5}
    if seed > 3:  # Here r rules out the longer backups.
        settings["traffic.max_unavailability"] = 7e-6
    results = lambdaplane.run(transport="sim", settings=settings)
    assert results.state.lightpaths == centrally(settings)
    assert results.summary.demands.blocked and not results.summary.audit.violations


@pytest.mark.parametrize(
    "settings", [{}, MIXED | {"network.bidirectional": True, "provisioning.policy": "least-cost"}]
)
def test_mqtt_and_sim_end_in_the_same_state(settings):
    real, simulated = (lambdaplane.run(transport=name, settings=NEVER | settings) for name in ("mqtt", "sim"))
    assert real.state == simulated.state
    assert real.state.lightpaths == centrally(NEVER | settings)
    assert not real.summary.audit.violations


@pytest.mark.parametrize("transport", ["sim", pytest.param("mqtt", marks=pytest.mark.system)])
@pytest.mark.parametrize("bidirectional", [False, True])
def test_a_burst_never_double_books_and_leaves_nothing(transport, bidirectional, tmp_path, monkeypatch):
    names, draw = lambdaplane.load_topology("hungary9").names, random.Random(1)
    lines = [(0, *draw.sample(names, 2), 3) for _ in range(200)]
    trace = write_trace(tmp_path / "burst.csv", "time source target holding", lines)
    settings = NEVER | {
        "traffic.trace": str(trace),
        "traffic.pace": 1,
        "network.bidirectional": bidirectional,
    }
    workload, checkers, endpoints = prepare(with_values(load_scenario("paper"), settings)), [], []
    start = Runtime.start
    monkeypatch.setattr(
        Runtime, "start", lambda runtime, endpoint: (endpoints.append(endpoint), start(runtime, endpoint))
    )

    def check_at_every_change(recorder):
        checkers.append(Safety(recorder, workload.scenario))
        observe = recorder.observe

        def checked(time, observation, *origins):
            observe(time, observation, *origins)
            if type(observation).__name__ == "Changed":
                for endpoint in endpoints:
                    checkers[0].check(endpoint)

        recorder.observe = checked

    summary = record_run(workload, runtime(transport, None), None, check_at_every_change).summary
    assert checkers[0].events >= 20 * summary.demands.accepted > 200
    assert summary.counters["label-contention"] and summary.rsvp["ResvErr"].count
    assert summary.demands.accepted + summary.demands.blocked == 200
    assert (summary.capacity.total, summary.audit.violations, summary.drain_time) == (0, 0, 0)


def test_of_two_crossing_set_ups_the_one_that_the_higher_node_booked_wins():
    rig = Rig(links("AB"), {"network.bidirectional": True, "network.wavelengths": 1})
    there, back = rig.request("there", "A", "B", "none"), rig.request("back", "B", "A", "none")
    rig.settle()
    assert (there[0].reason, back[0].reason) == (None, "contention")
    assert [(sent.sender, sent.receiver) for sent in rig.sent("ResvErr")] == [("B", "A")]
    assert not rig.audit()


def test_the_label_set_is_pruned_hop_by_hop():
    rig = Rig(links("ABCD"), {"network.wavelengths": 4})
    rig.place("one", leg("BC", 1), None)
    rig.place("two", leg("CD", 0), None)
    rig.wire.clear()
    assert rig.setup("through", "A", "D", "none").lightpath.working == leg("ABCD", 2)
    assert [sent.message.labels for sent in rig.sent("Path")] == [0b1111, 0b1101, 0b1100]


def test_set_up_time_is_the_sum_of_the_delays():
    delays = {"delays.propagation": 4e-6, "delays.processing": 0.001, "delays.switching": 0.02}
    outcome = Rig(links("ABCD", km=250), delays).setup("d", "A", "D", "none")
    assert outcome.latency == pytest.approx(2 * 3 * (250 * 4e-6 + 0.001) + 4 * 0.02)


@pytest.mark.parametrize(
    ("reason", "earlier", "demand"),
    [
        ("no-route", [], ("A", "Y", "none")),
        ("no-disjoint-route", [], ("A", "E", "shared")),
        ("too-unreliable", [], ("A", "B", "auto", 1e-12)),
        ("no-wavelength", [("D", "E", "none")], ("A", "E", "none")),
        ("no-backup", [("D", "C", "none")], ("A", "B", "shared")),
    ],
)
def test_a_blocked_demand_has_its_reason_and_leaves_nothing(reason, earlier, demand):
    rig = Rig(links("ABCDA", "DE", "XY"), {"network.wavelengths": 1})
    for other in earlier:
        assert rig.setup("earlier", *other).lightpath
    before = rig.reports()
    assert rig.setup("d", *demand).reason == reason
    assert rig.reports() == before


@pytest.mark.parametrize(
    ("limit", "reason", "crankbacks"),
    [(0, "crankback-limit", 0), (1, "crankback-limit", 1), (2, None, 2), (None, None, 2)],
)
def test_crankback_is_bounded(limit, reason, crankbacks):
    rig = Rig(links("ABZ", "ACZ", "ADZ"), {"network.wavelengths": 1, "signalling.crankback_limit": limit})
    rig.setup("b", "B", "Z", "none")
    rig.setup("c", "C", "Z", "none")
    outcome = rig.setup("d", "A", "Z", "none")
    assert (outcome.reason, outcome.crankbacks) == (reason, crankbacks)
    assert not rig.audit()


def test_a_trap_topology_gets_the_shortest_disjoint_pair():
    rig = Rig(links("ABCZ", "ADEC", "BFGZ"), {"provisioning.routes": 1})
    lightpath = rig.setup("d", "A", "Z").lightpath
    assert {lightpath.working, lightpath.backup} == {leg("ABFGZ"), leg("ADECZ")}


def test_a_teardown_during_set_up_cancels_it():
    rig = Rig(links("ABCDA"))
    outcome = rig.request("d", "A", "C")
    rig.step_until(lambda: rig.sent("Resv"))
    rig.ask("A", Teardown("d"))
    assert outcome[0].reason == "cancelled" and not rig.holding()


@pytest.mark.parametrize(
    "demand",
    [
        Demand("d", "B", "A"),
        Demand("d", "A", "A"),
        Demand("d", "A", "Q"),
        Demand("x" * 256, "A", "B"),
        Demand("taken", "A", "C"),
    ],
)
def test_a_wrong_demand_is_refused(demand):
    rig = Rig(links("ABCA"))
    rig.setup("taken", "A", "B")
    answer = rig.ask("A", Setup(demand))
    assert isinstance(answer, Refused) and answer.reason == "invalid"
    assert len(rig.state().lightpaths) == 1


@pytest.mark.parametrize(
    ("mode", "crankbacks"), [("off", 1), ("periodic", 1), ("threshold", 1), ("change", 0)]
)
def test_only_fresh_link_state_saves_a_crankback(mode, crankbacks):
    settings = {
        "network.wavelengths": 1,
        "link_state.mode": mode,
        "link_state.period": 1e6,
        "link_state.threshold": 2,
    }
    rig = Rig(links("ABZ", "ACZ"), settings)
    rig.setup("b", "B", "Z", "none")
    assert rig.setup("d", "A", "Z", "none").crankbacks == crankbacks


def test_stale_link_state_blocks_a_demand_that_would_fit():
    rig = Rig(
        links("ABZ"), {"network.wavelengths": 1, "link_state.mode": "periodic", "link_state.period": 100}
    )
    rig.setup("b", "B", "Z", "none")
    rig.wait(100)
    rig.teardown("b")
    assert rig.setup("early", "A", "Z", "none").reason == "no-wavelength"
    rig.wait(100)
    assert rig.setup("late", "A", "Z", "none").lightpath


@pytest.mark.parametrize("policy", ["first-fit", "least-cost"])
@pytest.mark.parametrize(("full", "reason"), [(["AB", "DC"], "no-wavelength"), (["DC"], "no-backup")])
def test_both_policies_give_the_same_reason(policy, full, reason):
    rig = Rig(links("ABCDA"), {"network.wavelengths": 1, "provisioning.policy": policy})
    for path in full:
        rig.setup(path, *path, "none")
    assert rig.setup("d", "A", "B").reason == reason
