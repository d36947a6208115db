"""What agents put on the wire at the limits: of a datagram's size, and of the message identifier."""

import pytest

import lambdaplane
from lambdaplane.wire.capture import read_pcap
from lambdaplane.wire.rsvp.codec import decode
from lambdaplane.wire.rsvp.messages import Bundle, Notify, Packet, PathTear, is_older
from lambdaplane.wire.rsvp.sizes import size
from tests.rig import Rig, links, write_trace
from tests.wire.rsvp.samples import KEY
from tests.wire.tshark import survey

RING = [("A", "B", 10), ("B", "C", 10), ("C", "D", 10), ("A", "E", 50), ("E", "F", 50), ("F", "D", 50)]


def cut_under_60_lightpaths(folder, knobs):
    settings = {"network.wavelengths": 400, "consolidation.trigger": "never", "traffic.pace": 1}
    settings |= {"events": [{"time": 5.0, "action": "cut", "link": ["B", "C"]}], "output.report": False}
    return lambdaplane.run(
        transport="sim",
        topology=write_trace(folder / "ring.csv", "source target km", RING),
        trace=write_trace(folder / "t.csv", "source target time", [("A", "D", n / 20) for n in range(60)]),
        settings=settings | knobs,
        out=folder / "out",
    ).summary


@pytest.mark.parametrize(
    "knobs",
    [{}, {"signalling.bundle": True}, {"signalling.label_set": "list"}],
    ids=["default", "bundle", "list"],
)
def test_a_cut_under_60_lightpaths_at_400_wavelengths_fits_ethernet(knobs, tmp_path):
    summary = cut_under_60_lightpaths(tmp_path, knobs)
    assert (summary.recovery.affected, summary.recovery.restored, summary.audit.violations) == (60, 60, 0)
    with (tmp_path / "out/signalling.pcap").open("rb") as file:
        payloads = [payload for *_, payload in read_pcap(file)]
    datagrams = list(map(decode, payloads))
    messages = [p.message for d in datagrams for p in (d.packets if isinstance(d, Bundle) else [d])]
    assert [len(m.keys) for m in messages if isinstance(m, Notify) and m.node == 1] == [22, 22, 16]
    long = sum(len(payload) > 1480 for payload in payloads)
    assert (long > 0, summary.overhead.fragments) == ("signalling.label_set" in knobs, 2 * long)

    lengths, whole, faulty = zip(*survey(tmp_path / "out/signalling.pcap"), strict=True)
    assert max(lengths) <= 1500 and not any(faulty)
    assert sum(whole) == summary.overhead.datagrams
    assert 20 * len(lengths) == summary.overhead.ip_bytes == sum(lengths) - summary.overhead.rsvp.bytes


def test_acknowledgements_ride_only_where_they_fit_and_none_is_lost():
    rig = Rig(links("AB"), {"signalling.hello": 0})
    rig.drop = lambda sent: True
    delivery = rig.nodes[0].agent.delivery
    for number in range(1, 64):
        delivery.acknowledge(1, Packet(PathTear(KEY), 5, 8 * number))
    delivery.send(1, Notify(0, (25, 11), (KEY,) * 22, 1))
    rig.wait(0.1)
    assert [(sent.kind, len(sent.packet.acks)) for sent in rig.wire] == [("Notify", 2), ("Ack", 61)]
    assert 1480 - 12 < size(rig.wire[0].packet) <= 1480


def test_identifiers_compare_by_their_signed_difference():
    assert is_older(8, 16) and is_older(2**32 - 8, 8) and is_older(8, 2**31)
    assert not (is_older(8, 8) or is_older(16, 8) or is_older(8, 2**32 - 8) or is_older(2**32 - 8, 0))


@pytest.mark.parametrize("left", range(11))
def test_a_lightpath_lives_the_same_life_wherever_identifiers_wrap(left):
    def life(count):
        rig = Rig(links("ABCD", "AEFD"), {"signalling.hello": 0})
        for endpoint in rig.nodes.values():
            endpoint.agent.delivery._count = count  # It would take days to send that many.
        rig.setup("d", "A", "D")
        for action in ("cut", "repair", "cut", "repair"):
            rig.happen(action, link=("B", "C"))
            rig.wait(40)
        rig.teardown("d")
        assert rig.holding() == []
        return rig.wire

    plain, wrapped = life(0), life(2**29 - 1 - left)
    assert [(s.time, s.sender, s.message) for s in wrapped] == [(s.time, s.sender, s.message) for s in plain]
    assert any(0 < sent.packet.id < 2**31 for sent in wrapped)
