"""Consolidating while nodes are down."""

import pytest

import lambdaplane
from lambdaplane.protocols.messages import Consolidate
from tests.rig import QUICK, Rig, leg, links

FLEXIBLE = {"network.grid": "flexible", "network.slots": 60, "traffic.rate": 100}


@pytest.mark.parametrize("grid", [{}, FLEXIBLE], ids=["fixed", "flexible"])
def test_the_controller_plans_at_once_what_ideal_plans(grid):
    settings = QUICK | grid | {"traffic.demands": 20, "traffic.pace": 1, "consolidation.every": 10}
    settings["events"] = [{"time": 15.5, "action": "fail-node", "node": "Pecs"}]
    ideal, sim = (
        lambdaplane.run(transport=it, settings=settings).table("consolidations") for it in ("ideal", "sim")
    )
    figures = ["arrivals", "before", "after", "moved", "batches", "failed_steps", "disturbed"]
    assert sim[figures].equals(ideal[figures]) and sim.saved[1] > 0
    assert sim.time_s[1] == pytest.approx(20, abs=0.1)


def dry_run(rig):
    began, answers = rig.now(), rig.send(None, Consolidate(dry_run=True))
    rig.step_until(lambda: answers)
    return answers[0].plans[0], rig.now() - began


@pytest.mark.parametrize("settings", [{}, {"provisioning.computed_by": "controller"}])
def test_the_legs_of_a_failed_ingress_are_read_from_the_nodes_that_they_pass(settings):
    rig = Rig(links("ABZ", "ACDZ", "PQ", "PC", "DQ"), settings)
    rig.place("sharer", leg("PQ", 5), leg("PCDQ", 5))
    rig.place("shared", leg("ABZ", 5), leg("ACDZ", 5))
    for protection in ("none", "dedicated", "1+1"):
        rig.setup(protection, "A", "Z", protection)
    before = rig.state().lightpaths
    for node in "AD":
        rig.happen("fail-node", node=node)
    plan, took = dry_run(rig)
    assert set(plan.before.lightpaths) == set(before) and took < 0.1


def test_no_leg_is_moved_onto_a_link_whose_channels_are_in_doubt():
    rig = Rig(links("ABCD", "CED"), {"network.wavelengths": 1})
    rig.setup("hidden", "A", "D", "none")
    assert rig.setup("detour", "C", "D", "none").lightpath.working == leg("CED")
    for node in "AB":
        rig.happen("fail-node", node=node)
    assert not dry_run(rig)[0].steps


def test_the_wait_for_a_crashed_node_leaves_no_report_stale():
    rig = Rig(links("ABCA"))
    rig.setup("early", "A", "B", "none")
    rig.happen("crash", node="C")
    answers = rig.send(None, Consolidate(dry_run=True))
    rig.wait(5)
    rig.request("late", "A", "B", "none")
    rig.settle()
    assert [it.id for it in answers[0].plans[0].before.lightpaths] == ["early", "late"]
