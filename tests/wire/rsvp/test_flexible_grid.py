"""Labels of RFC 7699 and traffic parameters of RFC 7792, against the RFC's own example and tshark."""

from itertools import groupby, product

import pytest
from msgspec.structs import replace

from lambdaplane.wire.capture import PcapWriter
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.rsvp import messages as m
from lambdaplane.wire.rsvp.codec import decode, encode
from tests.wire.rsvp.samples import PLAIN, repaired, split
from tests.wire.tshark import dissect

KEY = PLAIN.key
#: Slots 138 to 141 are 50 GHz about 193.05 THz, the example of RFC 7699.
RESV = m.Resv(KEY, 138, 30.0, slot_width=4)
PATH = replace(PLAIN, labels=0b1111_0010, slot_width=4)
MESSAGES = [
    RESV,
    replace(RESV, label=300, slot_width=9),
    replace(PATH, bidirectional=True, recovery_label=1),
    m.PathErr(KEY, 3, m.NO_LABEL, slot_width=4),
    m.ResvErr(KEY, 3, m.LABEL_TAKEN, 138, 4),
    m.PathTear(KEY, 4),
    m.Notify(3, m.LSP_FAILED, (KEY, KEY._replace(lsp=9)), slot_widths=(4, 7)),
]


def wire(message):
    return encode(m.Packet(message), 0, 8)


def of_class(message, number):
    return [each for each in split(wire(message)) if each[2] == number]


def test_a_label_and_its_flowspec_are_the_rfcs():
    assert of_class(RESV, 16) == [bytes.fromhex("000c1002 6a00fff8 00040000")]
    assert of_class(RESV, 9) == [bytes.fromhex("00080908 00040000")]


def test_tshark_reads_centres_and_widths(tmp_path):
    with (tmp_path / "c.pcap").open("wb") as file:
        writer = PcapWriter(file)
        for message in MESSAGES:
            writer.write(0, "rsvp", 0, 8, wire(message))
    option = "rsvp.generalized_label_options:Wavelength Label (fixed or flexi grid)"
    frames = dissect(tmp_path / "c.pcap", "-o", option)
    assert not [complaint for frame in frames for complaint in frame.complaints]
    assert [frame.numbers("rsvp.wavelength.grid") for frame in frames[:2]] == [[3], [3]]
    assert [frame.numbers("rsvp.wavelength.n") for frame in frames[:2]] == [[2**16 - 8], [321]]
    assert [float(frame["rsvp.wavelength.m"][0]) for frame in frames[:2]] == [50, 112.5]  # GHz.
    widths = [frame.numbers("rsvp.flowspec.m") for frame in frames]
    assert widths == [[4], [9], [4], [4], [4], [4], [4, 7]]
    assert frames[2].numbers("rsvp.label_request.switching_type") == [152]


def test_a_label_set_is_the_shortest_mix_of_whole_ranges_and_a_list():
    for labels in range(1, 1024):
        runs = [len(list(run)) for bit, run in groupby(f"{labels:b}") if bit == "1"]
        fewest = min(
            24 * sum(ranged) + 8 * (listed + bool(listed))
            for ranged in product((0, 1), repeat=len(runs))
            for listed in [sum(run for run, as_range in zip(runs, ranged, strict=True) if not as_range)]
        )
        objects = of_class(replace(PATH, labels=labels), 36)
        assert sum(map(len, objects)) == fewest
        assert {each[4] for each in objects} <= {0, 2}  # Nothing is excluded.


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("6a00fff800040000", "6a00fff900040000", "not a block"),  # Half a slot from ours.
        ("6a00fff800040000", "6a00fee200040000", "not a block"),  # Below the band.
        ("6a00fff800040000", "2400fff800040000", "not a block"),
        ("6a00fff800040000", "6a00fff800060000", "6 slots wide"),
        ("0008090800040000", "0008090800000000", "slot width 0"),
    ],
)
def test_a_block_that_is_not_ours_is_refused(old, new, cause):
    with pytest.raises(DecodeError, match=cause):
        decode(repaired(wire(RESV).replace(bytes.fromhex(old), bytes.fromhex(new))))
