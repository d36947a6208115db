"""Hand-made plans: what `measure` makes of them, and each fault that `check_plan` must find."""

import pytest
from msgspec.structs import replace

from lambdaplane.network.figures import carried_out
from lambdaplane.network.plan import Changes, Figures, Plan, PlanEvent, Step
from lambdaplane.verifier.replay import changes_between, check_plan, measure
from tests.network.cases import leg, lightpath, network

LINKS = "AB CD EF XY AX YB CX YD EX YF AQ QB"
X = lightpath("x", leg("AB"), leg("AXYB"))
Y = lightpath("y", leg("CD"), leg("CXYD", 1))
STATE = network(LINKS, X, Y, wavelengths=3)
SHARE = Step(0, "y", leg("CD"), leg("CXYD"))


def plan_of(*steps, before=STATE, events=(), keep="protection", **fields):
    try:
        after, figures = carried_out(before, steps, events)
        assert figures == measure(before, steps, events)
    except KeyError:  # A leg is not along links.
        after = before
    plan = Plan(
        keep=keep,
        target_capacity=7,
        lower_bound=0,
        status="feasible",
        before=before,
        after=after,
        steps=steps,
    )
    return replace(plan, events=events, **fields)


def faults(*steps, **fields):
    return {violation.rule for violation in check_plan(plan_of(*steps, **fields))}


def test_figures():
    steps = [
        Step(0, "x", leg("AB"), None, parking=True),
        Step(1, "y", None, None, parking=True),
        Step(2, "x", leg("AQB", 2), leg("AXYB", 1)),
        Step(2, "y", leg("CD", 1), leg("CXYD", 1)),
    ]
    assert measure(STATE, steps) == Figures(
        capacity_before=8,
        capacity_after=8,
        changes=Changes(working_path=1, working_wavelength=2, backup_wavelength=1, total=4),
        moved=2,
        batches=3,
        parking_moves=2,
        buffer_channels=1,
        unprotected_batches=2,
        interruptions=1,
    )
    assert faults(*steps, keep="nothing") == set()
    assert faults(*steps, keep="traffic") == {"1"}
    assert faults(*steps, keep="protection") == {"protection"}


def test_a_dropped_backup_is_one_change():
    after = STATE.with_lightpaths([replace(X, backup=None)])
    assert changes_between(STATE, after) == Changes(backup_path=1, total=1)


def test_a_new_leg_cannot_use_the_lightpaths_own_old_channels():
    assert faults(Step(0, "x", leg("AXYB"), leg("AQB"))) == {"2"}
    assert faults(Step(0, "x", leg("AQB"), leg("AB"))) == {"2"}
    assert faults(Step(0, "x", leg("AQB"), leg("AB", 1))) == set()
    assert faults(Step(0, "x", leg("AQB"), leg("AXYB"))) == set()
    before = network(LINKS, lightpath("w", leg("AXCDYB")))
    assert faults(Step(0, "w", leg("AXYB"), None), before=before) == {"2"}


def test_a_batch_must_work_in_any_order():
    leave, enter = Step(0, "x", leg("AB"), leg("AQB")), Step(1, "y", leg("CXYD"), leg("CD", 1))
    assert faults(leave, enter) == set()
    assert faults(leave, replace(enter, batch=0)) == {"2"}


def test_a_sharer_must_suit_the_old_working_leg_of_another_in_its_batch():
    before = network(LINKS, X, lightpath("w", leg("AB", 1), leg("AXYB", 1)))
    leave, join = Step(0, "x", leg("AQB"), leg("AXYB")), Step(1, "w", leg("AB", 1), leg("AXYB"))
    assert faults(leave, join, before=before) == set()
    assert faults(leave, replace(join, batch=0), before=before) == {"4"}


def test_rule_5_counts_a_sharer_that_leaves_in_the_same_batch():
    before = network(LINKS, X, Y, lightpath("z", leg("EF"), leg("EXYF")), threshold=0.015)
    leave = Step(0, "x", leg("AB"), leg("AQB"))
    assert faults(leave, replace(SHARE, batch=1), before=before) == set()
    assert faults(leave, SHARE, before=before) == {"5"}


def test_a_backup_that_stays_is_admitted_again():
    before = network(LINKS, X, lightpath("w", leg("AQB"), leg("AXYB")))
    assert faults(Step(0, "x", leg("AQB", 1), X.backup), before=before) == {"4"}


@pytest.mark.parametrize(
    ("steps", "fields", "rule"),
    [
        ([SHARE, SHARE], {}, "plan"),
        ([replace(SHARE, batch=1), Step(0, "x", X.working, X.backup)], {}, "plan"),
        ([replace(SHARE, lightpath="nobody")], {}, "plan"),
        ([Step(0, "y", leg("CAD"), Y.backup), replace(SHARE, batch=1)], {}, "1"),
        ([SHARE], {"after": STATE}, "plan"),
        ([], {"after": replace(STATE, wavelengths=9)}, "plan"),
        ([SHARE], {"lower_bound": 8, "target_capacity": 8}, "bound"),
        ([], {"lower_bound": 8}, "bound"),
        ([], {"lower_bound": 7, "status": "optimal"}, "bound"),
        ([SHARE], {"figures": measure(STATE, [SHARE]), "gap": 0.5}, "bound"),
        ([SHARE], {"figures": replace(measure(STATE, [SHARE]), moved=2), "gap": 1.0}, "figures"),
    ],
)
def test_inconsistent_plans(steps, fields, rule):
    assert faults(*steps, **fields) == {rule}


def test_events_are_replayed_in_their_place():
    newcomer = lightpath("n", leg("CXYD", 1))
    assert faults(SHARE, events=(PlanEvent(1, "arrival", newcomer),)) == set()
    assert faults(SHARE, events=(PlanEvent(0, "arrival", newcomer),)) == {"2"}
    assert faults(SHARE, events=(PlanEvent(0, "departure", Y),)) == {"plan"}
    assert faults(SHARE, events=(PlanEvent(1, "arrival", Y),)) == {"plan"}
    assert faults(SHARE, events=(PlanEvent(2, "departure", Y),)) == {"plan"}
    assert faults(SHARE, events=(PlanEvent(1, "departure", Y),), lower_bound=7, status="optimal") == set()


def test_only_a_disturbed_plan_may_start_with_a_leg_missing():
    before, repair = STATE.with_lightpaths([replace(X, backup=None), Y]), (PlanEvent(1, "repair", X),)
    assert faults(SHARE, before=before, events=repair) == {"protection"}
    assert faults(SHARE, before=before, events=repair, disturbed=True) == set()
    assert faults(Step(0, "y", Y.working, None), before=before, disturbed=True) == {"protection"}
