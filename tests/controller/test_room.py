"""Making room for a blocked demand by signalling, and keeping the place for it."""

import pytest

import lambdaplane
from lambdaplane.controller.places import KeptPlaces
from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.messages import Collect, Consolidate, Done, Hold, Release, Teardown
from tests.rig import QUICK, Rig, leg, links

ROOM = {
    "consolidation.solver": "make-room",
    "consolidation.trigger": "blocking",
    "consolidation.retry_blocked": True,
}


@pytest.fixture(params=["json-ingress", "json-controller", "pcep-ingress", "pcep-controller"])
def room(request):
    protocol, computed_by = request.param.split("-")
    return ROOM | {"controller.protocol": protocol, "provisioning.computed_by": computed_by}


def crossed(settings):
    """A line of two wavelengths, with a different one free on AB and on BC, and both free on CD and DE."""
    rig = Rig(links("ABCDE"), {"network.wavelengths": 2, **settings})
    rig.wait(0.1)
    rig.place("ab", leg("AB", 0), None)
    rig.place("bc", leg("BC", 1), None)
    return rig


def being_made(rig):
    """Ask for a lightpath from end to end, and stop once a step for it is being signalled."""
    rig.wire.clear()
    answers = rig.request("waiting", "A", "E", "none")
    rig.step_until(lambda: any(it.message.name != "waiting" for it in rig.sent("Path")))
    return answers


def held(rig):
    fibres = [
        {*it.agent.books.incoming.values(), *it.agent.books.outgoing.values()} for it in rig.nodes.values()
    ]
    return {name for each in fibres for fibre in each for name in fibre.held}


def test_the_demand_takes_the_place_that_one_step_makes(room):
    rig = crossed(room)
    outcome = rig.setup("waiting", "A", "E", "none")
    (plan,) = rig.plans
    assert (outcome.lightpath, outcome.retried, len(plan.steps)) == (plan.room_for, True, 1)
    assert not rig.audit() and not held(rig)
    rig.teardown("waiting")
    assert rig.setup("next", "A", "E", "none").lightpath.working == plan.room_for.working


def test_without_room_nothing_moves_and_no_plan_is_recorded(room):
    rig = crossed(room)
    rig.setup("ab too", "A", "B", "none")
    before = rig.state()
    outcome = rig.setup("waiting", "A", "E", "none")
    assert (outcome.reason, outcome.retried, rig.plans, rig.state()) == ("no-wavelength", False, [], before)


@pytest.mark.parametrize("kept", [True, False])
def test_rivals_get_the_place_only_if_it_is_not_kept(room, kept, monkeypatch):
    def keeps_nothing(places, place, movers):
        yield from ()
        return True

    if not kept:
        monkeypatch.setattr(KeptPlaces, "keep", keeps_nothing)
    rig = crossed(room | {"delays.switching": 0.05})
    answers = being_made(rig)
    rivals = [rig.request(f"rival {n}", "D", "E", "none") for n in (1, 2)]
    rig.settle()
    assert bool(answers[0].lightpath) == kept
    assert sum(bool(outcome.lightpath) for (outcome,) in rivals) == 2 - kept
    assert not rig.audit()


@pytest.mark.parametrize("replans", [0, 1])
def test_a_plan_that_is_overtaken_while_it_is_solved_moves_nothing(room, replans):
    rig = crossed(room | {"consolidation.replans": replans})
    solve, solved = rig.solve, []

    def slowly(job, done):
        solved.append(job)
        solve(
            job,
            lambda *plan: rig.endpoints["controller"].schedule(rig.now() + 1, lambda _: done(*plan), None),
        )

    rig.endpoints["controller"].entity._solver = slowly
    answers = rig.request("waiting", "A", "E", "none")
    rig.step_until(lambda: solved)
    rivals = [rig.request(f"rival {n}", "D", "E", "none") for n in (1, 2)]
    rig.settle()
    assert all(outcome.lightpath for (outcome,) in rivals) and not answers[0].lightpath
    assert (len(solved), rig.plans, rig.record.counters["place-overtaken"]) == (1 + replans, [], 1)
    assert not held(rig)


def test_a_demand_that_is_cancelled_gives_its_place_up(room):
    rig = crossed(room)
    answers = being_made(rig)
    rig.ask("A", Teardown("waiting"))
    rig.wait(0.1)
    assert (answers[0].reason, rig.record.counters["place-given-up"]) == ("cancelled", 1)
    assert not rig.setup("next", "A", "E", "none").retried


def test_the_place_of_an_ingress_that_has_crashed_expires(room):
    rig = crossed(room | {"controller.promise": 5})
    being_made(rig)
    rig.happen("crash", node="A")
    rig.wait(1)
    rivals = [rig.request(f"rival {n}", "D", "E", "none") for n in (1, 2)]
    rig.wait(90)
    assert rig.record.counters["place-expired"] == 1
    assert rivals[0][0].lightpath and rig.setup("rival 2", "D", "E", "none").lightpath


def test_each_of_several_waiting_demands_gets_a_place_of_its_own(room):
    rig = Rig(links("ABC", "CX", "XYZ"), {"network.wavelengths": 2, **room})
    rig.wait(0.1)
    for hop, wavelength in {"AB": 0, "BC": 1, "XY": 0, "YZ": 1}.items():
        rig.place(hop, leg(hop, wavelength), None)
    answers = [rig.request(ends, *ends, "none") for ends in ("AC", "XZ")]
    rig.settle()
    assert {outcome.lightpath for (outcome,) in answers} == {plan.room_for for plan in rig.plans}
    assert len(rig.plans) == 2


def test_a_users_consolidator_is_told_of_each_demand_and_may_name_its_place(room, monkeypatch):
    monkeypatch.setattr("tests.rig._PLANS", {})
    told = []

    @lambdaplane.consolidator("round-about")
    def round_about(state, settings):
        told.append((settings.trigger, settings.time, demand := settings.blocked))
        if demand is None:
            return []
        taken = {it.working.path for it in state.lightpaths}
        path = next(path for path in map(tuple, ("ACB", "ADB", "AEB")) if path not in taken)
        return [Lightpath.serving(demand, leg(path), None)]

    settings = {"network.wavelengths": 1, "provisioning.routes": 1, "consolidation.solver": "round-about"}
    rig = Rig(links("AB", "ACB", "ADB", "AEB"), room | settings)
    rig.wait(0.1)
    rig.setup("direct", "A", "B", "none")
    answers = [rig.request(name, "A", "B", "none") for name in "xyz"]
    rig.settle()
    assert ["".join(outcome.lightpath.working.path) for (outcome,) in answers] == ["ACB", "ADB", "AEB"]
    assert [(trigger, demand.id) for trigger, _, demand in told] == [("blocking", name) for name in "xyz"]
    rig.ask(None, Consolidate(time=7.0))
    assert told[-1] == ("request", 7.0, None)


@pytest.mark.parametrize(("rival", "wavelength"), [("PQ", 0), ("AB", 1)])
def test_a_held_backup_is_shared_as_a_booked_one_would_be(rival, wavelength):
    rig = Rig(links("AB", "ACDB", "PQ", "PC", "DQ"))
    place = Lightpath("held", "A", "B", working=leg("AB", 5), backup=leg("ACDB", 0))
    assert rig.ask("C", Hold(place, 30.0)) == Done()
    assert rig.setup("rival", *rival).lightpath.backup.wavelength == wavelength


def test_a_hold_ends_on_request_or_in_time_and_a_wrong_one_is_refused():
    rig = Rig(links("ABC"), {"network.wavelengths": 1})
    place = Lightpath("held", "A", "C", "none", working=leg("ABC"))
    for end in (lambda: rig.ask("B", Release("held")), lambda: rig.wait(3)):
        assert rig.ask("B", Hold(place, 3.0)) == Done()
        assert rig.setup("rival", "B", "C", "none").reason
        end()
        assert rig.setup("rival", "B", "C", "none").lightpath
        assert rig.ask("B", Hold(place, 3.0)).reason == "overtaken"
        rig.teardown("rival")
    for working in (None, leg("AC"), leg("ABC", 1), leg("AXC")):
        assert rig.ask("B", Hold(Lightpath("x", "A", "C", "none", working=working), 3.0)).reason == "invalid"


def test_a_node_reports_only_what_has_changed_since_an_answer_that_it_still_knows():
    def told(changes):
        return [it.lightpath.id for it in changes.report.lightpaths], changes.gone, changes.full

    rig = Rig(links("AB"))
    for name in "xy":
        rig.setup(name, "A", "B", "none")
    first = rig.ask("A", Collect(since=0))
    rig.teardown("x")
    rig.setup("z", "A", "B", "none")
    assert told(first) == (["x", "y"], (), True)
    assert told(rig.ask("A", Collect(since=first.number))) == (["z"], ("x",), False)
    assert told(rig.ask("A", Collect(since=first.number))) == (["y", "z"], (), True)


@pytest.mark.parametrize(
    ("scenario", "triggers", "settings"),
    [
        ("deeprmsa", ["blocking"], {"network.slots": 16, "traffic.load": 40, "traffic.demands": 40}),
        pytest.param(
            "blocking",
            ["blocking"],
            {"network.wavelengths": 4, "traffic.load": 14, "traffic.demands": 40},
            marks=pytest.mark.system,
        ),
        pytest.param(
            "deeprmsa",
            ["blocking", "arrivals"],
            {"network.slots": 24, "traffic.load": 40, "traffic.demands": 80, "consolidation.every": 50},
            marks=pytest.mark.system,
        ),
    ],
)
def test_in_lockstep_sim_makes_the_room_that_ideal_makes(room, scenario, triggers, settings):
    settings = QUICK | room | settings | {"traffic.warmup": 0, "consolidation.trigger": triggers}
    ideal, sim = (lambdaplane.run(scenario, transport=it, settings=settings) for it in ("ideal", "sim"))
    figures = ["trigger", "arrivals", "before", "after", "steps", "failed_steps", "disturbed"]
    assert sim.table("consolidations")[figures].equals(ideal.table("consolidations")[figures])
    assert set(sim.table("consolidations").trigger) == set(triggers)
    assert (sim.state, sim.summary.demands.retried) == (ideal.state, ideal.summary.demands.retried)
