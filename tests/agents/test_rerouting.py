"""`recovery.reroute` and `recovery.reprotect`."""

import pytest

from tests.agents.ducts import with_ducts
from tests.rig import Rig, leg, links

REROUTE, REPROTECT = {"recovery.reroute": True}, {"recovery.reprotect": True, "recovery.hold_off": 2}
WAYS = ("ABZ", "ACDZ", "AEFGZ", "AHIJKZ")
PCE = {"provisioning.computed_by": "controller"}
whoever_routes = pytest.mark.parametrize(
    "routing", [{}, PCE, PCE | {"controller.protocol": "pcep"}], ids=["ingress", "json", "pcep"]
)
protected = pytest.mark.parametrize("protection", ["shared", "dedicated", "1+1"])


def cut(rig, *ends, action="cut"):
    for link in ends:
        rig.happen(action, link=tuple(link))


def paths(rig):
    lightpath = rig.entry("d").lightpath
    return [held and "".join(held.path) for held in (lightpath.working, lightpath.backup)]


def test_an_unprotected_lightpath_is_restored_by_a_notify_and_a_set_up():
    rig = Rig(links(*WAYS, km=200), REROUTE | {"delays.processing": 0.001, "delays.switching": 0.01})
    rig.setup("d", "A", "Z", "none")
    cut(rig, "BZ")
    rig.settle()
    assert paths(rig) == ["ACDZ", None] and not rig.audit()
    recovery = rig.record.data_plane.finish(rig.now())
    assert (recovery.affected, recovery.restored) == (1, 1)
    assert (
        recovery.downtime == recovery.restoration_time.max == pytest.approx(0.002 + 2 * 3 * 0.002 + 4 * 0.01)
    )


def test_rerouting_learns_of_the_rest_of_a_duct():
    rig = Rig(with_ducts(links(*WAYS), duct=["BZ", "DZ"]), REROUTE | {"provisioning.routes": 1})
    rig.setup("d", "A", "Z", "none")
    rig.happen("cut", group="duct")
    rig.settle()
    assert paths(rig) == ["AEFGZ", None] and not rig.dark() and not rig.audit()


def test_with_no_way_round_it_keeps_its_leg_and_tries_again():
    rig = Rig(links(*WAYS[:2]), REROUTE | {"network.wavelengths": 1})
    rig.setup("d", "A", "Z", "none")
    rig.setup("other", "C", "D", "none")
    cut(rig, "BZ")
    rig.wait(100)
    assert (rig.dark(), paths(rig)) == (["d"], ["ABZ", None])
    rig.teardown("other")
    rig.wait(31)
    assert (rig.dark(), paths(rig)) == ([], ["ACDZ", None])


@protected
def test_a_second_cut_reroutes_both_legs(protection):
    rig = Rig(links(*WAYS), REROUTE)
    rig.setup("d", "A", "Z", protection)
    cut(rig, "BZ")
    rig.wait(60)
    assert paths(rig) == ["ABZ", "ACDZ"]
    cut(rig, "CD")
    rig.settle()
    assert paths(rig) == ["AEFGZ", "AHIJKZ"] and not rig.dark() and not rig.audit()


@whoever_routes
@protected
def test_light_comes_first_and_a_backup_when_there_is_one(protection, routing):
    rig = Rig(links(*WAYS[:3]), REROUTE | routing)
    rig.setup("d", "A", "Z", protection)
    cut(rig, "BZ", "CD")
    rig.wait(100)
    assert (
        paths(rig) == ["AEFGZ", None] and rig.entry("d").seeks_backup and not rig.dark() and not rig.audit()
    )
    cut(rig, "CD", action="repair")
    rig.settle()
    assert paths(rig) == ["AEFGZ", "ACDZ"] and not rig.audit()
    assert "routed-by-ingress" not in rig.record.counters


def test_the_loser_of_a_shared_channel_is_rerouted():
    rig = Rig(links("AZ", "APQZ", "BY", "BP", "QY"), REROUTE)
    rig.place("first", leg("AZ"), leg("APQZ"))
    rig.place("d", leg("BY"), leg("BPQY"))
    for link in ("AZ", "BY"):
        cut(rig, link)
        rig.settle()
    assert rig.entry("d").lightpath.working == leg("BPQY", 1) and not rig.dark() and not rig.audit()


@whoever_routes
@protected
@pytest.mark.parametrize(("link", "after"), [("CD", ["ABZ", "AEFGZ"]), ("BZ", ["ACDZ", "AEFGZ"])])
def test_another_backup_comes_after_the_hold_off_and_meets_the_next_cut(protection, link, after, routing):
    rig = Rig(links(*WAYS), REPROTECT | routing)
    rig.setup("d", "A", "Z", protection)
    cut(rig, link)
    rig.wait(1.9)
    assert paths(rig) == ["ABZ", "ACDZ"]
    rig.settle()
    assert paths(rig) == after and rig.entry("d").condition == "up" and not rig.audit()
    assert rig.record.counters["routed-by-controller"] == 2 * bool(routing)
    cut(rig, after[0][:2])
    rig.wait(0.1)
    assert not rig.dark() and rig.record.data_plane.interruptions == 0


def test_a_repair_within_the_hold_off_moves_nothing():
    rig = Rig(links(*WAYS), REPROTECT)
    rig.setup("d", "A", "Z")
    cut(rig, "BZ")
    rig.wait(1)
    cut(rig, "BZ", action="repair")
    rig.wait(60)
    assert paths(rig) == ["ABZ", "ACDZ"] and rig.entry("d").condition == "up"


def test_with_no_other_pair_it_stays_on_its_backup():
    rig = Rig(links(*WAYS[:2]), REROUTE | REPROTECT)
    rig.setup("d", "A", "Z")
    cut(rig, "BZ")
    rig.wait(100)
    assert rig.entry("d").condition == "on-backup" and not rig.dark()
    cut(rig, "BZ", action="repair")
    rig.wait(11)
    assert rig.entry("d").condition == "up"
