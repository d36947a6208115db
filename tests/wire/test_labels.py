"""Labels of bands and lanes, against tshark, a formula and the codec's own sizes."""

from random import Random

import pytest
from msgspec.structs import replace

from lambdaplane.network.ranges import Range, on_lanes
from lambdaplane.wire.capture import PcapWriter
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.labels import Label, LabelSpace
from lambdaplane.wire.ospf import codec as ospf_codec
from lambdaplane.wire.ospf import messages as ospf
from lambdaplane.wire.ospf.lsas import make_lsa
from lambdaplane.wire.rsvp.codec import decode, encode
from lambdaplane.wire.rsvp.messages import Packet, Resv
from lambdaplane.wire.rsvp.sizes import size
from tests.wire.rsvp.samples import KEY, PLAIN, STANDBY
from tests.wire.tshark import dissect

STARTS = {"C": 191.3, "L": 184.8, "S": 196.2}


def space_of(slots, lanes, flexible):
    bands = [Range(name, 0, 0, count, STARTS[name]) for name, count in zip(STARTS, slots, strict=True)]
    return LabelSpace.of(on_lanes(bands, lanes), flexible=flexible)


def captured(path, protocol, payloads):
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for payload in payloads:
            writer.write(0.0, protocol, 0, 8, payload)
    return dissect(path, "-o", "rsvp.generalized_label_options:Wavelength Label (fixed or flexi grid)")


@pytest.mark.parametrize(("width", "step"), [(0, 0.05), (3, 0.00625)])
def test_tshark_reads_the_true_frequency_on_any_lane(tmp_path, width, step):
    space, places = space_of((10, 20, 5), 7, width > 0), {0: "C", 12: "L", 35 * 6 + 32: "S"}
    payloads = [encode(Packet(Resv(KEY, it, 1.0, slot_width=width)), 0, 8, space=space) for it in places]
    frames = captured(tmp_path / "labels.pcap", "rsvp", payloads)
    for frame, band, within in zip(frames, places.values(), (0, 2, 2), strict=True):
        centre = STARTS[band] + (0.0125 * (within + width / 2) if width else 0.05 * within)
        n = (frame.numbers("rsvp.wavelength.n")[0] + 2**15) % 2**16 - 2**15
        assert 193.1 + n * step == pytest.approx(centre) and not frame.complaints
    assert [it[-7 if width else -3] for it in payloads] == [0, 0, 6]  # tshark passes over the identifier.


@pytest.mark.parametrize("seed", range(40))
def test_any_set_comes_back_at_the_size_counted(seed):
    draw = Random(seed)
    width, as_list = draw.choice([0, 1, 3]), draw.random() < 0.2
    space = space_of([draw.randint(1, 30) for _ in range(2)] + [9], draw.randint(1, 7), width > 0)
    every, share = space.every_label(width), draw.choice([0.3, 0.9, 1])
    labels = every & sum((draw.random() < share) << n for n in range(every.bit_length())) or every
    packet = Packet(replace(PLAIN, labels=labels, slot_width=width))
    data = encode(packet, 0, 8, label_list=as_list, space=space)
    assert decode(data, space=space) == packet and size(packet, as_list, space) == len(data)


def test_an_empty_network_offers_one_range_for_each_band_and_lane():
    space = space_of((80, 80, 80), 7, False)
    one, every = (Packet(replace(PLAIN, labels=it)) for it in (2**80 - 1, 2**1680 - 1))
    assert size(every, False, space) - size(one, False, space) == 20 * 16


@pytest.mark.parametrize("pattern", ["1", "10", "1110"])
@pytest.mark.parametrize("as_list", [False, True])
def test_the_largest_sets_fit_a_datagram_with_their_costs(pattern, as_list):
    space = space_of((320, 512, 192), 16, True)
    labels = int(pattern * (16384 // len(pattern)), 2)
    packet = Packet(replace(STANDBY, labels=labels, slot_width=1, costs=(1,) * labels.bit_count()))
    data = encode(packet, 0, 8, label_list=as_list, space=space)
    assert decode(data, space=space) == packet and size(packet, as_list, space) == len(data) < 65515


def test_tshark_steps_through_a_set_that_is_sent_as_bitmaps(tmp_path):
    space, path = (
        space_of((320, 512, 192), 16, True),
        replace(PLAIN, labels=int("10" * 8192, 2), slot_width=1),
    )
    last = captured(tmp_path / "set.pcap", "rsvp", [encode(Packet(path), 0, 8, space=space)])[-1]
    assert last.numbers("rsvp.label_set.action") == [4] * 48 and not last.complaints


@pytest.mark.parametrize("label", [Label(-36, 0, 2), Label(-26), Label(-37), Label(-288 + 2 * 9 + 2, 2)])
def test_a_label_outside_every_range_is_refused(label):
    with pytest.raises(DecodeError, match="of our grid"):
        space_of((10, 20, 5), 2, label.m > 0).first_slot(label)


@pytest.mark.parametrize("flexible", [False, True])
def test_tshark_takes_an_lsa_of_seven_cores(tmp_path, flexible):
    space = space_of((320, 512, 500) if flexible else (80, 128, 125), 7, flexible)
    spectrum = tuple(ospf.Availability(it.slots, 5, 2, flexible, it.offset, it.lane) for it in space.own)
    packet = ospf.Packet(0, ospf.Update((make_lsa(0, 1, ospf.TeLink(8, 1, spectrum)),)))
    data = ospf_codec.encode(packet)
    assert ospf_codec.decode(data) == packet
    frames = captured(tmp_path / "lsa.pcap", "ospf", [data])
    assert frames[-1]["ospf.msg"] == ["4"] and not frames[-1].complaints
