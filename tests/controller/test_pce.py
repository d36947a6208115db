"""The controller as a PCE, and its picture, over either protocol."""

import pytest

from lambdaplane.network.state import Demand
from lambdaplane.protocols.messages import (
    Changes,
    Compute,
    Consolidate,
    Refused,
    Report,
    Setup,
    Teardown,
)
from lambdaplane.protocols.picture import in_order
from lambdaplane.wire.ip import CONTROLLER_NODE
from tests.rig import Rig, leg, links

PCEP = {"controller.protocol": "pcep"}
CENTRAL = {"provisioning.computed_by": "controller"}
SQUARE = links("ABCDA", "AC")


@pytest.fixture(params=["json", "pcep"])
def central(request):
    return {"controller.protocol": request.param, **CENTRAL}


def started(topology, settings):
    rig = Rig(topology, settings)
    rig.wait(0.1)
    return rig


def counted(rig, what):
    return rig.record.counters[what]


def churned(settings):
    rig = started(None, {"network.wavelengths": 4, **settings})
    rig.fill(24)
    for lightpath in rig.state().lightpaths[::3]:
        rig.teardown(lightpath.id)
    return rig


@pytest.mark.parametrize("policy", ["first-fit", "least-cost"])
def test_one_at_a_time_the_controller_chooses_as_an_ingress_does(central, policy):
    settings = {"provisioning.policy": policy}
    rig = churned(central | settings)
    assert rig.state() == churned(settings).state()
    assert (counted(rig, "routed-by-controller"), counted(rig, "routed-by-ingress")) == (24, 0)
    assert not rig.sent("PathErr")


@pytest.mark.parametrize(
    ("settings", "keep"),
    [(PCEP, "protection"), (PCEP, "traffic"), (PCEP | CENTRAL, "nothing"), (CENTRAL, "protection")],
)
def test_a_consolidation_takes_the_same_steps_whatever_carries_it(settings, keep):
    rigs = [churned(each | {"consolidation.keep": keep}) for each in ({}, settings)]
    plain, other = (rig.ask(None, Consolidate()) for rig in rigs)
    assert plain.plans[0].steps
    assert ([plan.steps for plan in other.plans], other.failed_steps) == ([plain.plans[0].steps], 0)
    assert rigs[1].state() == rigs[0].state()
    assert not rigs[1].audit()


@pytest.mark.parametrize("protection", ["none", "shared", "dedicated"])
def test_a_burst_on_one_pair_has_no_crankback(central, protection):
    def burst(settings):
        rig = started(SQUARE, {"network.wavelengths": 32, **settings})
        answers = [rig.request(f"d{n}", "B", "D", protection) for n in range(30)]
        rig.settle()
        assert not rig.audit()
        return [outcome for (outcome,) in answers], len(rig.sent("PathErr") + rig.sent("ResvErr"))

    outcomes, errors = burst(central)
    assert all(outcome.lightpath for outcome in outcomes)
    assert (sum(outcome.crankbacks for outcome in outcomes), errors) == (0, 0)


def test_ingresses_that_ask_at_once_get_different_labels(central):
    def race(settings):
        rig = started(links("AXYC", "BX", "YD"), settings)
        answers = [rig.request(name, *name, "none") for name in ("AC", "BD")]
        rig.settle()
        return sum(outcome.crankbacks for (outcome,) in answers)

    assert (race({}), race(central)) == (1, 0)


def test_a_promise_that_is_never_reported_expires(central):
    rig = started(links("AB"), {"network.wavelengths": 1, "controller.promise": 2, **central})
    assert rig.ask(None, Compute(Demand("idle", "A", "B", "none"))).working == leg("AB")
    assert rig.setup("first", "A", "B", "none").reason == "no-wavelength"
    rig.wait(2)
    assert rig.setup("second", "A", "B", "none").lightpath.working == leg("AB")
    assert counted(rig, "promise-expired") == 1


def test_an_answer_that_comes_too_late_holds_nothing(central):
    slow = {"network.wavelengths": 2, "controller.timeout": 0.1, "delays.computation": 0.5}
    rig = started(links("AB"), central | slow)
    assert rig.setup("impatient", "A", "B", "none").lightpath.working == leg("AB")
    rig.wait(1)
    assert rig.ask(None, Compute(Demand("next", "A", "B", "none"))).working == leg("AB", 1)


def test_a_cancelled_set_up_gives_its_promise_back(central):
    rig = started(links("AB"), {"network.wavelengths": 1, **central})
    answers = rig.request("first", "A", "B", "none")
    rig.step_until(lambda: rig.sent("Path"))
    rig.ask("A", Teardown("first"))
    assert answers[0].reason == "cancelled"
    assert rig.setup("second", "A", "B", "none").lightpath


def test_without_the_controller_an_ingress_routes_for_itself_and_later_reports_it(central):
    rig = started(SQUARE, central)
    rig.happen("crash-controller")
    first, second = (rig.setup(name, "A", "C") for name in ("first", "second"))
    assert first.latency == pytest.approx(rig.scenario.controller.timeout, abs=0.1)
    assert second.latency < 0.1  # It knows by now that there is nobody to wait for.
    rig.happen("restart-controller")
    rig.wait(0.1)
    third = rig.setup("third", "A", "C")
    assert [each.lightpath.working for each in (first, second, third)] == [leg("AC", n) for n in range(3)]
    assert (counted(rig, "routed-by-ingress"), counted(rig, "routed-by-controller")) == (2, 1)
    assert not rig.sent("PathErr")


def test_a_refused_label_is_named_in_the_next_request(central):
    rig = started(links("ABC"), central)
    rig.setup("unknown", "B", "C", "none")
    lose = rig.carry, rig.carry_management

    def deaf_to_b(carry):
        return lambda sender, *rest: (
            (sender.node == 1 and rest[0] in ("pcep", "controller")) or carry(sender, *rest)
        )

    rig.carry, rig.carry_management = map(deaf_to_b, lose)
    rig.happen("restart-controller")
    rig.wait(0.1)
    outcome = rig.setup("new", "A", "C", "none")
    assert (outcome.lightpath.working, outcome.crankbacks) == (leg("ABC", 1), 1)
    assert counted(rig, "routed-by-ingress") == 0


def test_the_controller_routes_round_a_cut_that_the_ingress_has_not_heard_of(central):
    rig = started(links("ABCD", "BEFC"), {"link_state.hold": 60, **central})
    rig.happen("cut", link=("B", "C"))
    rig.wait(0.01)
    outcome = rig.setup("d", "A", "D", "none")
    assert (outcome.lightpath.working, outcome.crankbacks) == (leg("ABEFCD"), 0)


@pytest.mark.parametrize("trouble", ["partition", "restart", "restart-controller", "loss"])
def test_after_trouble_the_picture_is_the_network(central, trouble):
    faults = {"loss": 0.2, "duplicate": 0.2, "reorder": 0.3, "until": 200}
    impaired = {f"faults.{key}": value for key, value in faults.items()} if trouble == "loss" else {}
    rig = started(SQUARE, {"signalling.transmissions": 8, **central, **impaired})
    for name in ("AB", "AC", "BD", "CA", "DB"):
        rig.setup(name, *name)
    match trouble:
        case "partition":
            rig.happen(trouble, nodes=("A", "C"))
        case "restart":
            rig.happen(trouble, node="A")
        case "restart-controller":
            rig.happen(trouble)
    rig.setup("during", "A", "C", "none")
    rig.teardown("AB")
    rig.wait(60)
    rig.happen("heal")
    rig.wait(200)
    assert rig.ask(None, Consolidate(dry_run=True)).plans[0].before == rig.state()
    errors = len(rig.sent("PathErr"))
    assert rig.setup("after", "A", "C").lightpath
    assert len(rig.sent("PathErr")) == errors


def test_a_dead_pcc_does_not_hold_a_plan_up_until_its_dead_timer():
    rig = churned(PCEP)
    step = rig.ask(None, Consolidate(dry_run=True)).plans[0].steps[0]
    rig.happen("crash", node=rig.entry(step.lightpath).lightpath.source)
    began = rig.now()
    assert rig.ask(None, Consolidate()).failed_steps
    assert rig.now() - began < 4 * rig.scenario.controller.keepalive
    assert not rig.dark()


def test_an_idle_session_costs_one_keepalive_each_way_in_each_interval():
    rig = started(links("AB"), PCEP)
    rig.wait(95)
    by_type, overhead = rig.record._ledger.finish(0)
    assert {kind: tally.count for kind, tally in by_type["pcep"].items()} == {
        "Open": 2 * 2,
        "Keepalive": 2 * 2 * (1 + 3),
        "PCRpt": 2,
    }
    assert overhead.management.count == 0


@pytest.mark.parametrize(
    "body",
    [
        Compute(Demand("d", "A", "Z")),
        Compute(Demand("d", "A", "C"), leg("AB")),
        Compute(Demand("d", "A", "C"), refused=(leg("BD"),)),
        Compute(Demand("d", "A", "C"), refused=(leg("AB", -1),)),
        Changes(Report("A", 9), full=True),
    ],
)
def test_nonsense_from_a_client_is_refused(central, body):
    answer = started(SQUARE, central).ask(None, body)
    assert isinstance(answer, Refused)
    assert answer.reason == "invalid"


def test_a_damaged_segment_is_counted_and_changes_nothing():
    rig = started(SQUARE, PCEP | CENTRAL)
    rig.nodes[0].take_datagram(("pcep", CONTROLLER_NODE, bytes(range(40))))
    assert counted(rig, "malformed") == 1
    assert rig.setup("d", "A", "C").lightpath
    assert counted(rig, "routed-by-controller") == 1


@pytest.mark.parametrize("protection", ["none", "shared", "1+1"])
def test_the_controller_also_reroutes_and_reprotects(central, protection):
    def survive(settings):
        rig = started(
            links("AB", "ACB", "ADB"), {"recovery.reroute": True, "recovery.reprotect": True, **settings}
        )
        rig.setup("d", "A", "B", protection)
        rig.happen("cut", link=("A", "B"))
        rig.wait(30)
        assert not rig.dark()
        return rig

    rig = survive(central)
    assert rig.state() == survive({}).state()
    assert "AB" not in {
        "".join(it.path) for it in (rig.entry("d").lightpath.working, rig.entry("d").lightpath.backup) if it
    }
    assert (counted(rig, "routed-by-controller"), counted(rig, "routed-by-ingress")) == (2, 0)


def test_blocks_keep_their_width_and_modulation_through_requests_and_reports(central):
    def fill(settings):
        flexible = {"network.grid": "flexible", "network.slots": 24, "consolidation.trigger": "never"}
        rig = started(links("ABCDA", "AC", km=700.0), flexible | {"traffic.rate": 100} | settings)
        for order, name in enumerate(["AB", "AC", "BD", "CA", "DB", "AD", "BC"], 1):
            rig.ask(name[0], Setup(Demand(name, *name, gbps=37.3 * order), order))
        return rig

    rig = fill(central)
    assert rig.state() == fill({}).state()
    assert len({it.working.width for it in rig.state().lightpaths}) > 2
    picture = rig.endpoints["controller"].entity.picture
    assert [it.lightpath for it in in_order(map(picture.report, "ABCD"))] == list(rig.state().lightpaths)
    assert not rig.sent("PathErr")
