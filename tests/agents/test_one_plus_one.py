"""1+1: both legs are lit, and the receivers switch."""

import pytest

import lambdaplane
from lambdaplane.protocols.messages import Migrate, Moved
from lambdaplane.wire.rsvp.messages import SWITCHOVER
from tests.rig import QUICK, Rig, leg, links
from tests.wire.tshark import dissect

either_way = pytest.mark.parametrize("bidirectional", [False, True])


def protected(bidirectional, *chains, **settings):
    rig = Rig(links("ABCZ", "ADEFZ", *chains, km=200), {"network.bidirectional": bidirectional} | settings)
    rig.setup("d", "A", "Z", "1+1")
    return rig


@either_way
def test_both_legs_are_cross_connected_and_share_nothing(bidirectional):
    rig = protected(bidirectional, "DF")
    assert sum(len(report.tables.cross_connects) for report in rig.reports()) == 4 + 4
    other = rig.setup("shared", "D", "E").lightpath
    assert other.backup == leg("DFE", 1) and not rig.audit()


@either_way
def test_restoration_time_is_the_selector_and_any_notifys(bidirectional):
    rig = protected(bidirectional, **{"delays.processing": 0.001, "delays.switching": 0.01})
    rig.happen("cut", link=("C", "Z"))
    rig.settle()
    assert rig.entry("d").condition == "on-backup" and not rig.dark() and not rig.audit()
    exchange = [
        (sent.sender, sent.receiver) for sent in rig.sent("Notify") if sent.message.error == SWITCHOVER
    ]
    assert exchange == [("A", "Z"), ("Z", "A")] * bidirectional
    recovery, notifys = rig.record.data_plane.finish(rig.now()), 0.003 + 2 * 0.004
    assert recovery.downtime == recovery.restoration_time.max == pytest.approx(0.01 + notifys * bidirectional)


def test_a_receiver_switches_with_no_control_plane_at_all():
    rig = protected(False)
    rig.drop = lambda sent: True
    rig.happen("crash", node="A")
    rig.happen("cut", link=("B", "C"))
    rig.wait(1)
    assert rig.record.data_plane.finish(rig.now()).downtime == pytest.approx(0.005)


@either_way
def test_traffic_goes_back_without_a_hit(bidirectional):
    rig = protected(bidirectional)
    for action, link in (("cut", "BC"), ("repair", "BC"), ("cut", "DE")):
        rig.happen(action, link=tuple(link))
        rig.wait(11)
    recovery = rig.record.data_plane.finish(rig.now())
    assert rig.entry("d").condition == "up" and recovery.downtime == recovery.restoration_time.max


@either_way
@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("node", "AEZ")
def test_a_restart_keeps_both_legs(bidirectional, cut, node):
    rig = protected(bidirectional)
    if cut:
        rig.happen("cut", link=("B", "C"))
        rig.settle()
    before = rig.entry("d")
    rig.happen("restart", node=node)
    rig.wait(60)
    assert rig.entry("d") == before and not rig.audit() and not rig.dark()
    assert rig.record.data_plane.interruptions == 0


@either_way
def test_a_move_keeps_the_lit_leg_that_stays(bidirectional):
    rig = protected(bidirectional)
    for working, backup in ((leg("ABCZ", 1), leg("ADEFZ")), (leg("ABCZ", 1), leg("ADEFZ", 2))):
        assert isinstance(rig.ask("A", Migrate("d", rig.entry("d").version, working, backup)), Moved)
        assert not rig.audit()
    assert rig.record.data_plane.finish(rig.now()).downtime == 0


@either_way
def test_tshark_reads_the_rfcs_protection_bits(bidirectional, tmp_path):
    cuts = [
        {"time": 9, "action": "cut", "link": [it.a, it.b]}
        for it in lambdaplane.load_topology("hungary9").links[:2]
    ]
    settings = {"traffic.protection": "1+1", "traffic.demands": 6, "network.bidirectional": bidirectional}
    lambdaplane.run(transport="sim", settings=QUICK | settings | {"events": cuts}, out=tmp_path)
    frames = dissect(tmp_path / "signalling.pcap")
    assert not any(frame.complaints for frame in frames)
    kind = "pi_lsp.flags.1plus1_" + ("bidirectional" if bidirectional else "unidirectional")
    fields = [
        kind,
        *(f"rfc4872.{bit}" for bit in ("secondary", "notification_msg", "protecting", "operational")),
    ]
    found = {tuple(bit for field in fields for bit in frame.numbers(f"rsvp.{field}")) for frame in frames}
    assert found - {()} == {(1, 0, not bidirectional, *bits) for bits in ((0, 0), (1, 0), (1, 1))}


def test_a_restart_gives_each_leg_its_own_modulation_back():
    rig = Rig(links("ABZ", "ADEFZ", km=200), {"network.grid": "flexible", "network.slots": 16})
    before = rig.setup("d", "A", "Z", "1+1", gbps=100.0).lightpath
    assert before.working.modulation != before.backup.modulation
    rig.happen("restart", node="A")
    rig.wait(60)
    assert rig.entry("d").lightpath == before and not rig.audit()
