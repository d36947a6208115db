"""OSPF-TE in whole networks: what it costs, what ingresses learn by it, and what the results say."""

from collections import Counter

import pytest

import lambdaplane
from lambdaplane.network.state import Demand
from lambdaplane.network.topology import Link, Topology
from lambdaplane.protocols.messages import Extend, Setup, Teardown
from lambdaplane.wire.ospf.codec import decode, encode
from lambdaplane.wire.ospf.lsas import make_lsa
from lambdaplane.wire.ospf.messages import Availability, Packet, TeLink, Update
from tests.rig import Rig, links
from tests.wire.tshark import dissect

OSPF = {"link_state.protocol": "ospf", "link_state.mode": "change"}
SMALL = OSPF | {"traffic.demands": 6, "consolidation.trigger": "never", "output.report": False}
NUMBERS = {"Hello": 1, "Description": 2, "Request": 3, "Update": 4, "Ack": 5}


class Flooding(Rig):
    """A rig that also shows OSPF's packets, and whose first synchronisation is long over."""

    def __init__(self, topology, settings=()):
        self.flooded = []
        super().__init__(topology, OSPF | dict(settings))
        self.wait(10)

    def carry(self, sender, protocol, receiver, payload, delay):
        if protocol == "ospf":
            self.flooded.append(decode(payload).message)
        super().carry(sender, protocol, receiver, payload, delay)

    def down(self, name):
        """The links that a node believes to be cut."""
        mask = self.nodes[self.topology.index[name]].agent.ingress.knowledge.view().down
        return [link.a + link.b for number, link in enumerate(self.topology.links) if mask >> number & 1]


def test_a_leg_of_one_hop_floods_one_lsa_in_the_bytes_of_the_closed_form():
    rig = Flooding(
        None, {"network.topology": "hungary9", "network.wavelengths": 9, "network.bidirectional": False}
    )
    link = rig.topology.links[0]
    rig.setup("d", link.a, link.b, "none")
    flooding = rig.record.finish(complete=False)[0].overhead.causes["link-state"]
    assert (flooding.count, flooding.bytes + 20 * flooding.count) == (24 + 8, 5024)


@pytest.mark.parametrize(
    ("mode", "crankbacks"), [("off", 1), ("periodic", 1), ("threshold", 1), ("change", 0)]
)
def test_the_mode_says_what_an_ingress_learns(mode, crankbacks):
    settings = {"network.wavelengths": 1, "link_state.period": 1e6, "link_state.threshold": 2}
    rig = Flooding(links("ABZ", "ACZ"), settings | {"link_state.mode": mode})
    rig.setup("b", "B", "Z", "none")
    assert rig.setup("d", "A", "Z", "none").crankbacks == crankbacks


@pytest.mark.parametrize(("min_interval", "reason"), [(5, "no-wavelength"), (0.5, None)])
def test_min_interval_decides_how_stale_a_view_is(min_interval, reason):
    rig = Flooding(links("ABZ"), {"network.wavelengths": 1, "link_state.min_interval": min_interval})
    rig.setup("b", "B", "Z", "none")
    rig.wait(1)
    rig.send("B", Teardown("b"))
    rig.wait(1)
    assert (rig.setup("d", "A", "Z", "none").reason or None) == reason


def test_a_cut_is_flooded_once_and_known_until_its_repair_even_after_a_restart():
    rig = Flooding(links("ABCDA"), {"link_state.mode": "off"})
    rig.flooded.clear()
    rig.happen("cut", link=("B", "C"))
    rig.wait(1000)
    assert sum(type(message) is Update for message in rig.flooded) == 2 * (2 * 4 - 4 + 1)
    rig.happen("restart", node="D")
    rig.settle()
    assert rig.down("A") == rig.down("D") == ["BC"]
    assert rig.setup("d", "A", "C", "none").lightpath.working.path == ("A", "D", "C")
    rig.happen("repair", link=("B", "C"))
    rig.settle()
    assert rig.down("A") == rig.down("D") == []


def test_neither_a_crash_nor_a_partition_looks_like_a_cut_or_a_repair():
    rig = Flooding(links("ABCDA"))
    rig.happen("cut", link=("B", "C"))
    rig.settle()
    rig.happen("partition", nodes=("A",))
    rig.happen("crash", node="C")
    rig.wait(60)
    assert rig.down("A") == rig.down("D") == ["BC"]
    rig.happen("repair", link=("B", "C"))
    rig.happen("heal")
    rig.wait(20)
    assert rig.down("A") == rig.down("D") == []


def test_risk_groups_travel_in_link_lsas():
    ducts = [Link("A", "B", 10, 0, ("west", "east")), Link("B", "C", 20, 0, ("west",)), Link("C", "A", 30, 0)]
    rig = Flooding(Topology.from_links(ducts))
    contents = [lsa.content for message in rig.flooded if type(message) is Update for lsa in message.lsas]
    assert {it.metric: it.risks for it in contents if hasattr(it, "risks")} == {10: (2, 1), 20: (2,), 30: ()}


def test_a_protocol_that_a_node_does_not_speak_and_junk_are_counted():
    for rig, counter in ((Rig(links("AB")), "foreign"), (Flooding(links("AB")), "malformed")):
        rig.nodes[0].take_datagram(("ospf", 1, b"junk"))
        assert rig.record.counters == {counter: 1}


def test_tshark_counts_what_the_summary_counts(tmp_path):
    (tmp_path / "line.csv").write_text("a,b,km\nA,B,10\nB,C,10\n")
    settings = SMALL | {"events": [{"time": 0, "action": "restart", "node": "C"}], "traffic.demands": 1}
    settings |= {"network.topology": str(tmp_path / "line.csv"), "traffic.protection": "none"}
    summary = lambdaplane.run(transport="sim", settings=settings, out=tmp_path / "out").summary
    frames = dissect(tmp_path / "out/signalling.pcap")
    assert not any(frame.complaints for frame in frames)
    counts, sizes = Counter(), Counter()
    for frame in frames:
        for number in frame.numbers("ospf.msg"):
            counts[number] += 1
            sizes[number] += frame.numbers("ospf.packet_length")[0]
    assert {NUMBERS[kind]: (it.count, it.bytes) for kind, it in summary.ospf.items()} == {
        number: (counts[number], sizes[number]) for number in NUMBERS.values()
    }


def test_lockstep_gives_the_legs_of_a_broadcast_in_every_runtime_with_or_without_bytes(tmp_path):
    direct = lambdaplane.run(transport="sim", settings=SMALL)
    encoded = lambdaplane.run(transport="sim", settings=SMALL, out=tmp_path)
    over_mqtt = lambdaplane.run(transport="mqtt", settings=SMALL)
    broadcast = lambdaplane.run(transport="sim", settings=SMALL | {"link_state.protocol": "broadcast"})
    assert direct.summary.overhead == encoded.summary.overhead
    assert direct.state == over_mqtt.state == broadcast.state
    assert over_mqtt.summary.ospf["Update"].count and "Advert" not in over_mqtt.summary.management
    assert over_mqtt.summary.wall_time < over_mqtt.summary.duration and not over_mqtt.summary.counters


def test_on_the_flexible_grid_a_far_node_learns_each_slot():
    rig = Flooding(
        links("ABCA", "CZ"), {"network.grid": "flexible", "network.slots": 40, "traffic.rate": 100}
    )
    answers = rig.send("A", Setup(Demand("d", "A", "B", "shared", gbps=100), 1))
    rig.settle()
    lightpath, every = answers[0].lightpath, (1 << 40) - 1
    working, backup = (
        (1 << leg.width) - 1 << leg.wavelength for leg in (lightpath.working, lightpath.backup)
    )
    latest = {
        (lsa.header.key.router, lsa.content.neighbour): lsa.content.spectrum[0]
        for message in rig.flooded
        if type(message) is Update
        for lsa in message.lsas
        if type(lsa.content) is TeLink
    }
    assert latest[0, 1] == Availability(40, every & ~working, 0, flexible=True)
    assert latest[0, 2] == Availability(40, every & ~backup, backup, flexible=True)
    route = rig.decider.router.workings(0, 1)[0]
    assert (
        rig.nodes[3].agent.ingress.knowledge.view().free(route.fibres)
        == rig.nodes[0].agent.ingress.knowledge.view().free(route.fibres)
        == every & ~working
    )


def test_what_a_bitmap_leaves_out_is_busy_unless_the_band_has_grown_since():
    rig = Flooding(links("ABC"), {"network.grid": "flexible", "network.slots": 8, "traffic.rate": 100})
    short = make_lsa(1, 1, TeLink(2, 1, (Availability(4, 0b1100, flexible=True),)))
    rig.nodes[0].take_datagram(("ospf", 1, encode(Packet(1, Update((short,))))))
    route = rig.decider.router.workings(0, 2)[0]
    assert rig.nodes[0].agent.ingress.knowledge.view().free(route.fibres) == 0b1100
    rig.send("A", Extend(10))
    rig.wait(0.1)
    assert rig.nodes[0].agent.ingress.knowledge.view().free(route.fibres) == 0b11_0000_1100
