"""Measures, restrictions, triggers and extension, judged from what the agents really did."""

from collections import Counter

import pytest

import lambdaplane
from lambdaplane.protocols.messages import Consolidate
from tests.rig import QUICK, Rig, leg, links, rows, write_trace

#: What must stay the same in every step.
FIXED = {
    "everything": lambda held: None,
    "keep-working-path": lambda held: held.working.path,
    "keep-working": lambda held: held.working,
    "wavelengths": lambda held: (held.working.path, held.backup and held.backup.path),
}
NAMED = {
    "all": ("all", "everything"),
    "recent": ("recent", "everything"),
    "permanent-working": ("all", "keep-working"),
    "permanent-working-path": ("all", "keep-working-path"),
    "recent-backups": ("recent", "keep-working"),
}


def run(settings, **options):
    results = lambdaplane.run(transport="sim", settings=QUICK | {"traffic.demands": 30} | settings, **options)
    assert not results.summary.audit.violations and not results.summary.interruptions
    return results


def check_measures(results, scope, move):
    assert any(plan.steps for plan in results.plans)
    seen = set()
    for plan in results.plans:
        assert not plan.disturbed and not lambdaplane.verify(plan)
        before = {lightpath.id: lightpath for lightpath in plan.before.lightpaths}
        for step in plan.steps:
            assert FIXED[move](step) == FIXED[move](before[step.lightpath])
            assert scope == "all" or step.lightpath not in seen
        seen = set(before)


@pytest.mark.parametrize("scope", ["all", "recent"])
@pytest.mark.parametrize("move", FIXED)
def test_nothing_forbidden_moves_even_in_passing(scope, move):
    settings = {"consolidation.scope": scope, "consolidation.move": move, "consolidation.change_cost": 0}
    check_measures(run(settings), scope, move)


@pytest.mark.parametrize("strategy", NAMED)
def test_each_named_strategy(strategy):
    check_measures(
        run({"consolidation.strategy": strategy, "network.wavelengths": 6}, seed=2), *NAMED[strategy]
    )


def steps(results):
    return Counter(step.lightpath for plan in results.plans for step in plan.steps)


def test_restrictions():
    free = steps(run({}))
    busiest = [name for name, count in free.items() if count > 1]
    assert busiest and not set(busiest) & set(steps(run({"consolidation.pinned": busiest})))
    assert max(steps(run({"consolidation.move_limit": 1})).values()) == 1
    assert max(plan.figures.moved for plan in run({"consolidation.max_moves": 2}).plans) == 2


@pytest.mark.parametrize("pace", ["lockstep", 1])
@pytest.mark.parametrize(
    ("settings", "arrivals"),
    [
        ({"trigger": "never"}, []),
        ({"trigger": "request"}, []),
        ({"every": 4}, [4, 8, 12]),
        ({"every": 2, "hold_off": 4.5}, [2, 7, 12]),
        ({"trigger": "interval", "interval": 5.25}, [5, 10]),
        ({"trigger": ["interval", "arrivals"], "interval": 7.5, "every": 5}, [5, 7, 10]),
    ],
)
def test_triggers_fire_when_they_should(settings, arrivals, pace, tmp_path):
    settings = {f"consolidation.{key}": value for key, value in settings.items()}
    run(settings | {"traffic.demands": 12, "traffic.pace": pace}, out=tmp_path)
    assert [int(row["arrivals"]) for row in rows(tmp_path / "consolidations.csv")] == arrivals


def test_the_free_capacity_trigger_fires_exactly_while_little_is_free(tmp_path):
    run({"consolidation.trigger": "free-capacity", "consolidation.free_below": 0.7}, out=tmp_path)
    arrivals = [row for row in rows(tmp_path / "capacity.csv") if row["event"] == "arrival"]
    tight = [row["arrivals"] for row in arrivals if 1 - int(row["total"]) / (32 * 9) < 0.7]
    assert tight and [row["arrivals"] for row in rows(tmp_path / "consolidations.csv")] == tight


@pytest.mark.parametrize("retry", [False, True])
def test_a_blocked_demand_can_be_tried_again_after_consolidating(retry):
    settings = {"network.wavelengths": 1, "provisioning.routes": 2}
    rig = Rig(
        links("ABCA", "CD"),
        settings | {"consolidation.trigger": "blocking", "consolidation.retry_blocked": retry},
    )
    rig.place("detour", leg("ACB"), None)
    rig.setup("filler", "B", "C", "none")
    outcome = rig.setup("d", "A", "D", "none")
    assert (outcome.retried, outcome.reason) == ((True, None) if retry else (False, "no-wavelength"))
    assert rig.entry("detour").lightpath.working == leg("AB") and len(rig.plans) == 1


@pytest.mark.parametrize("trigger", ["never", "free-capacity"])
def test_extension_adds_wavelengths_that_demands_then_use(trigger, tmp_path):
    trace = write_trace(tmp_path / "t.csv", "source target protection", [("Gyor", "Budapest", "none")] * 30)
    settings = {"network.wavelengths": 2, "provisioning.routes": 1, "consolidation.trigger": trigger}
    settings |= {
        "consolidation.free_below": 0.99,
        "extension.step": 2,
        "extension.free_below": 0.99,
        "extension.max_wavelengths": 7,
    }
    results = run(settings, trace=trace, out=tmp_path / "out")
    assert (
        results.state.wavelengths,
        results.summary.demands.accepted,
        results.summary.spectrum.extensions,
    ) == (7, 7, 3)
    phases = rows(tmp_path / "out" / "phases.csv")
    assert [row["wavelengths"] for row in phases if row["phase"] == "extension"] == ["4", "6", "7"]
    assert any(row["phase"] == "consolidation" for row in phases) == (trigger != "never")


def test_a_consolidation_keeps_clear_of_a_failed_link():
    rig = Rig()
    rig.fill(25)
    cut = {"Budapest", "Szolnok"}
    rig.happen("cut", link=tuple(cut))
    rig.settle()
    (plan,) = rig.ask(None, Consolidate()).plans
    legs = [leg for step in plan.steps for leg in (step.working, step.backup)]
    assert legs and all(set(leg.path[n : n + 2]) != cut for leg in legs for n in range(len(leg.path)))
    assert rig.state() == plan.after and not rig.dark() and not rig.audit()


def test_a_node_that_missed_an_extension_catches_up():
    events = [
        {"time": 0.5, "action": "crash", "node": "Gyor"},
        {"time": 60.0, "action": "restart", "node": "Gyor"},
    ]
    settings = {
        "network.wavelengths": 2,
        "extension.step": 4,
        "extension.free_below": 0.6,
        "traffic.demands": 20,
    }
    results = run(settings | {"events": events, "traffic.pace": 1, "consolidation.trigger": "never"})
    assert results.state.wavelengths > 2
