"""Signalling on the flexible grid. With no guard and 16QAM, a slot carries 50 Gb/s."""

import pytest

from lambdaplane.network.topology import Link, Topology
from lambdaplane.protocols.messages import Extend, Migrate
from lambdaplane.wire.rsvp.messages import SHARED_AVAILABLE
from tests.rig import Rig, leg, links

FLEXIBLE = {"network.grid": "flexible", "network.slots": 8, "network.guard": 0}


def block(path, first, width):
    return leg(path, first, width, "16QAM")


def detour():
    """A short way from A to Z, and one of 2,000 km."""
    ends = {"AZ": 100.0, "AB": 1000.0, "BZ": 1000.0}
    return Topology.from_links(Link(a, b, km, 1e-4) for (a, b), km in ends.items())


def test_a_backup_that_goes_further_is_wider():
    rig = Rig(detour(), FLEXIBLE | {"network.guard": 1})
    served = rig.setup("x", "A", "Z", gbps=100).lightpath
    assert (served.working, served.backup) == (block("AZ", 0, 3), leg("ABZ", 0, 5, "QPSK"))
    assert rig.state().capacity().total == 3 + 2 * 5
    assert rig.audit() == []
    rig.teardown("x")
    assert rig.holding() == []


def test_a_block_needs_adjacent_slots_on_every_hop_and_within_the_band():
    rig = Rig(links("ABC"), FLEXIBLE)
    rig.place("x", block("AB", 1, 1), None, gbps=50)
    rig.place("y", block("BC", 4, 1), None, gbps=50)
    assert rig.setup("wider than the band", "A", "C", "none", gbps=10**6).reason == "no-wavelength"
    assert rig.setup("four", "A", "C", "none", gbps=200).reason == "no-wavelength"
    assert rig.setup("three", "A", "C", "none", gbps=150).lightpath.working == block("ABC", 5, 3)
    assert rig.setup("two", "A", "C", "none", gbps=100).lightpath.working == block("ABC", 2, 2)
    assert rig.audit() == []


def test_crossing_set_ups_whose_blocks_overlap_collide_and_both_are_served():
    rig = Rig(links("ABCD"), FLEXIBLE | {"network.bidirectional": True})
    rig.setup("under", "A", "B", "none", gbps=50)  # So that the two labels differ.
    one, other = rig.request("x", "A", "C", "none", gbps=150), rig.request("y", "D", "B", "none", gbps=100)
    rig.settle()
    slots = [set(answer.lightpath.working.slots) for (answer,) in (one, other)]
    assert rig.record.counters["label-contention"] == 1 and not slots[0] & slots[1]
    assert rig.audit() == []


def test_a_backup_waits_until_every_slot_of_its_block_is_released():
    rig = Rig(
        links("AXYB", "AB", "CX", "YD", "CD", "EX", "YF", "EF"), FLEXIBLE | {"recovery.wait_to_revert": 0}
    )
    rig.place("low", block("AB", 0, 2), block("AXYB", 0, 2), gbps=100)
    rig.place("high", block("CD", 0, 2), block("CXYD", 2, 2), gbps=100)
    rig.place("across", block("EF", 0, 2), block("EXYF", 1, 2), gbps=100)
    for link in ("AB", "CD", "EF"):
        rig.happen("cut", link=tuple(link))
        rig.settle()
    assert rig.dark() == ["across"]
    rig.happen("repair", link=("A", "B"))
    rig.wait(1)
    assert rig.dark() == ["across"]
    assert not [
        it for it in rig.sent("Notify") if it.receiver == "E" and it.message.error == SHARED_AVAILABLE
    ]
    rig.happen("repair", link=("C", "D"))
    rig.wait(1)
    assert rig.dark() == [] and rig.entry("across").condition == "on-backup"
    assert rig.audit() == []


def test_a_block_cannot_move_onto_its_own_old_place():
    rig = Rig(links("ABC"), FLEXIBLE)
    rig.place("x", block("ABC", 4, 3), None, gbps=150)
    refused = rig.ask("A", Migrate("x", rig.entry("x").version, block("ABC", 2, 3), None))
    assert "slots 2 to 4" in refused.detail
    narrow = rig.ask("A", Migrate("x", rig.entry("x").version, block("ABC", 0, 2), None))
    assert narrow.reason == "invalid"
    assert rig.entry("x").lightpath.working == block("ABC", 4, 3) and rig.audit() == []


@pytest.mark.parametrize("node", "ABZ")
def test_a_restart_keeps_each_block_and_its_modulation(node):
    rig = Rig(detour(), FLEXIBLE | {"network.slots": 16})
    legs = leg("AZ", 9, 4, "QPSK"), leg("ABZ", 7, 8, "BPSK")  # Neither is the best that reaches.
    rig.place("x", *legs, gbps=100)
    rig.happen("crash", node=node)
    rig.wait(1)
    rig.happen("restart", node=node)
    rig.wait(60)
    served = rig.entry("x").lightpath
    assert (served.working, served.backup) == legs
    assert rig.audit() == [] and rig.record.data_plane.interruptions == 0


def test_a_demand_has_a_rate_on_the_flexible_grid_alone():
    assert "needs a bit rate" in Rig(links("AB"), FLEXIBLE).setup("x", "A", "B", "none").detail
    assert "has no bit rate" in Rig(links("AB")).setup("x", "A", "B", "none", gbps=100).detail


def test_only_slots_are_extended_past_512():
    assert Rig(links("AB")).ask("A", Extend(513)).reason == "invalid"
    rig = Rig(links("AB"), FLEXIBLE | {"link_state.mode": "change"})
    for node in "AB":
        rig.ask(node, Extend(1024))
    assert rig.setup("x", "A", "B", "none", gbps=50 * 1024).lightpath.working == block("AB", 0, 1024)


@pytest.mark.parametrize("protocol", ["broadcast", "ospf"])
def test_link_state_shows_an_ingress_that_a_route_has_no_block_so_wide(protocol):
    rig = Rig(links("ABC"), FLEXIBLE | {"link_state.mode": "change", "link_state.protocol": protocol})
    rig.place("x", block("BC", 3, 2), None, gbps=100)
    rig.wait(30)
    paths = rig.counts()["Path"]
    assert rig.setup("four", "A", "C", "none", gbps=200).reason == "no-wavelength"
    assert rig.counts()["Path"] == paths
    assert rig.setup("three", "A", "C", "none", gbps=150).lightpath.working == block("ABC", 0, 3)
