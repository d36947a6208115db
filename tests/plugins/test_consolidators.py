"""A user's targets: which are refused, and what becomes of the others."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane import Leg, Lightpath, Link, State
from lambdaplane.controller.consolidate import consolidate
from lambdaplane.controller.job import Job
from lambdaplane.results.documents import write_document
from lambdaplane.scenarios.schema import Consolidation, Provisioning
from tests.plugins.samples import BOTH, DOCUMENTED


def leg(path, wavelength=0):
    return Leg(tuple(path), wavelength)


X = Lightpath("x", "A", "B", working=leg("AB"), backup=leg("ACB"))
Y = Lightpath("y", "A", "B", "none", working=leg("AB", 1))
LINKS = tuple(Link(a, b, 100.0, 1e-4) for a, b in ["AB", "AC", "BC", "AD", "DE", "BE"])
STATE = State(wavelengths=3, sharing_threshold=0.01, links=LINKS, lightpaths=(X, Y))


def target(x=None, y=None):
    return STATE.with_lightpaths([replace(Y, **y or {}), replace(X, **x or {})])


def planned(answer, job=None, **settings):
    lambdaplane.consolidator("mine")(answer if callable(answer) else lambda state, settings: answer)
    return consolidate(
        Job(
            STATE,
            Provisioning(routes=1, backup_routes=1),
            Consolidation(solver="mine", **settings),
            **job or {},
        )
    )


DETOUR, RETUNED = target(y={"working": leg("ADEB")}), target(y={"working": leg("AB", 2)})


def test_a_dearer_target_off_the_candidates_is_reached_and_not_called_optimal():
    plan = planned(target(y={"working": Leg(np.array([*"ADEB"]), np.int64(0))}))
    assert set(plan.after.lightpaths) == set(DETOUR.lightpaths) and lambdaplane.verify(plan) == []
    assert (plan.figures.capacity_before, plan.figures.capacity_after, plan.status) == (4, 6, "feasible")
    assert plan.lower_bound <= 4 and plan.plugin.name == "mine"


def test_a_swap_is_made_hitless_by_parking():
    plan = planned(target({"working": leg("AB", 1)}, {"working": leg("AB", 0)}))
    assert [each.working.wavelength for each in plan.after.lightpaths] == [1, 0]
    assert (plan.figures.parking_moves, plan.figures.interruptions, lambdaplane.verify(plan)) == (1, 0, [])


def test_a_target_that_no_steps_reach_is_named_as_such():
    plan = planned(target({"working": leg("AB", 1)}, {"working": leg("AB", 0)}), move_limit=1)
    assert (plan.unreached, plan.after) == (("x", "y"), STATE) and planned(RETUNED).unreached == ()


def test_the_bound_holds_while_a_lightpath_stays_on_a_failed_link():
    lambdaplane.consolidator("mine")(lambda state, settings: state)
    job = Job(STATE.with_lightpaths([Y]), Provisioning(), Consolidation(solver="mine"), failed_links={0})
    assert consolidate(job).lower_bound == 1


def test_blocks_of_slots_move_too():
    exec(DOCUMENTED, {"__name__": "__main__"})
    flexible = {"network.grid": "flexible", "network.slots": 40, "consolidation.trigger": "never"}
    state = lambdaplane.run(transport="sim", settings=BOTH | flexible).state
    plan = lambdaplane.consolidate(state, settings={"consolidation.solver": "lower"})
    assert plan.after.lightpaths[0].working.slots.start == 0 < state.lightpaths[0].working.slots.start
    assert lambdaplane.verify(plan) == [] and plan.figures.interruptions == 0


def test_the_settings_say_what_may_move():
    seen = []
    job = {"recent": frozenset("y"), "failed_links": frozenset([4]), "seed": 7}
    plan = planned(lambda state, settings: seen.append(settings) or state, job, strategy="recent-backups")
    [settings] = seen
    assert (settings.movable, settings.move, settings.seed, plan.steps) == ({"y"}, "keep-working", 7, ())
    assert settings.failed_links == {("D", "E"), ("E", "D")}


@pytest.mark.parametrize(
    ("answer", "job", "settings", "said"),
    [
        (None, {}, {}, "it returned None"),
        (lambda state, settings: 1 / 0, {}, {}, "ZeroDivisionError"),
        (lambda state, settings: exit(), {}, {}, "SystemExit"),
        (replace(STATE, wavelengths=4), {}, {}, "it changed wavelengths"),
        (STATE.with_lightpaths([X]), {}, {}, "lacks 'y'"),
        (STATE.with_lightpaths([X, Y, replace(Y, id="z")]), {}, {}, "adds 'z'"),
        (STATE.with_lightpaths([X, Y, Y]), {}, {}, "twice"),
        (target(y={"working": object()}), {}, {}, "malformed"),
        (target(y={"working": leg("AB", 2.5)}), {}, {}, "malformed"),
        (target({"protection": "none", "backup": None}), {}, {}, "more of 'x' than its legs"),
        (target({"backup": None}), {}, {}, "x is shared but has no backup"),
        (target(y={"working": None}), {}, {}, "y has no working leg"),
        (target(y={"working": leg("AB")}), {}, {}, "rule 2"),
        (target(y={"working": leg("AEB")}), {}, {}, "rule 1"),
        (RETUNED, {}, {"pinned": ("y",)}, "consolidation.pinned"),
        (RETUNED, {"recent": frozenset("x")}, {"scope": "recent"}, "consolidation.scope"),
        (RETUNED, {"moves": {"y": 2}}, {"move_limit": 2}, "consolidation.move_limit"),
        (RETUNED, {"held": frozenset("y")}, {}, "it is busy"),
        (RETUNED, {}, {"move": "keep-working"}, "consolidation.move"),
        (DETOUR, {}, {"strategy": "permanent-working-path"}, "consolidation.move"),
        (target({"backup": leg("ADEB")}), {}, {"move": "wavelengths"}, "consolidation.move"),
        (DETOUR, {"failed_links": frozenset([4])}, {}, "on D–E"),
        (
            target({"backup": leg("ACB", 1)}, {"working": leg("AB", 2)}),
            {},
            {"max_moves": 1},
            "max_moves is 1",
        ),
    ],
)
def test_a_wrong_target_is_refused_with_the_reason(answer, job, settings, said):
    with pytest.raises(lambdaplane.RunError, match=f"(?s)'mine' failed on a state of 2 lightpaths.*{said}"):
        planned(answer, job, **settings)


def test_the_command_takes_a_plug_in(command, save, tmp_path):
    write_document(state := tmp_path / "state.json", RETUNED)
    arguments = ["consolidate", state, "--set=consolidation.solver=lower", "--out", tmp_path / "plan.json"]
    assert command(*arguments)[0] == 2
    assert command(*arguments, "--plugin", save(DOCUMENTED, "mine.py"))[0] == 0
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert (plan["steps"][0]["working"]["wavelength"], plan["plugin"]["name"]) == (1, "lower")


def everywhere(*transports):
    return pytest.mark.parametrize("transport", [*transports, pytest.param("mqtt", marks=pytest.mark.system)])


@everywhere("sim")
def test_the_same_plug_ins_give_the_same_state_in_every_transport(transport):
    exec(DOCUMENTED, {"__name__": "__main__"})
    ideal, other = (lambdaplane.run(transport=name, settings=BOTH) for name in ("ideal", transport))
    assert other.state == ideal.state and other.summary.plugins == ideal.summary.plugins
    assert [plan.plugin for plan in other.plans] == [ideal.summary.plugins[1]] * 2
    assert all(plan.steps for plan in other.plans) and other.summary.interruptions == 0
    central = BOTH | {"provisioning.computed_by": "controller", "link_state.mode": "off"}
    assert lambdaplane.run(transport=transport, settings=central).state == ideal.state
    assert ideal.state.lightpaths[-1].working.wavelength > ideal.state.lightpaths[0].working.wavelength


@everywhere("ideal", "sim")
def test_a_consolidator_that_raises_keeps_the_results(transport, tmp_path):
    exec(DOCUMENTED.replace("    return state", "    return state.best"), {"__name__": "__main__"})
    with pytest.raises(lambdaplane.RunError, match=r"(?s)'lower' failed.*in lower\n.*no attribute 'best'"):
        lambdaplane.run(transport=transport, settings=BOTH, out=tmp_path)
    summary = lambdaplane.load_results(tmp_path).summary
    assert not summary.complete and summary.demands.accepted >= 5


def at(lightpath, wavelength):
    return replace(lightpath, working=leg("AB", wavelength))


def test_hitless_moves_are_carried_out_as_given_even_with_a_needless_one():
    moves = [replace(Y, working=leg("ADEB")), at(Y, 2), at(X, 1), at(Y, 0)]
    plan = planned(lambda state, settings: iter(moves))
    assert [(step.lightpath, step.working) for step in plan.steps] == [(it.id, it.working) for it in moves]
    assert not plan.reordered and lambdaplane.verify(plan) == []


def test_moves_that_are_not_hitless_are_planned():
    plan = planned([at(X, 1), at(Y, 0)])
    assert plan.reordered and plan.after.lightpaths == (at(X, 1), at(Y, 0))
    assert plan.figures.interruptions == 0 and lambdaplane.verify(plan) == []
    with pytest.raises(lambdaplane.RunError, match="rule 2"):
        planned([at(X, 1)])


WAITING = Lightpath("z", "A", "B", "none", working=leg("AB", 1))


def test_the_demand_that_waits_may_be_given_a_place():
    job = {"blocked": WAITING.demand}
    plan = planned([at(Y, 2), WAITING], job)
    assert (plan.room_for, plan.after.lightpaths) == (WAITING, (X, at(Y, 2)))
    assert planned(STATE.with_lightpaths([X, at(Y, 2), WAITING]), job).room_for == WAITING
    with pytest.raises(lambdaplane.RunError, match="rule 2"):
        planned([WAITING], job)


def test_a_kept_place_stays_free_and_out_of_the_plan():
    job = {"kept": (at(WAITING, 2),)}
    with pytest.raises(lambdaplane.RunError, match="rule 2"):
        planned([at(Y, 2)], job)
    far = STATE.with_lightpaths([replace(Y, working=leg("ADEB"))])
    kept = tuple(replace(at(WAITING, n), id=f"z{n}") for n in (0, 1))
    plan = consolidate(Job(far, Provisioning(), Consolidation(), kept=kept))
    assert plan.after.lightpaths == (at(Y, 2),) and plan.before == far and lambdaplane.verify(plan) == []


@everywhere("sim")
def test_the_documented_defragmenter_moves_alike_in_every_transport(transport):
    exec(DOCUMENTED, {"__name__": "__main__"})
    settings = BOTH | {"consolidation.solver": "oldest-first"}
    ideal, other = (lambdaplane.run(transport=name, settings=settings) for name in ("ideal", transport))
    assert [plan.steps for plan in other.plans] == [plan.steps for plan in ideal.plans]
    assert [plan.samples for plan in other.plans] == [plan.samples for plan in ideal.plans]
    assert ideal.summary.metrics["moved"] == ideal.summary.consolidations.steps / 2 > 0
    assert other.summary.interruptions == 0 and not any(map(lambdaplane.verify, other.plans))
    assert other.summary.metrics == ideal.summary.metrics
