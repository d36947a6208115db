"""The codec against bytes written from the RFCs, and against messages that are wrong in one way each."""

import contextlib
import math
import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.rsvp import messages as m
from lambdaplane.wire.rsvp.codec import decode, encode
from tests.wire.rsvp.samples import (
    ACTIVE,
    KEY,
    PLAIN,
    SAMPLES,
    STANDBY,
    make_object,
    rebuilt,
    repaired,
    split,
    word_sum,
)

WIRE = {name: encode(datagram, 8, 3) for name, datagram in SAMPLES.items()}
PACKETS = [name for name in SAMPLES if name != "bundle"]
ACK_VECTOR = bytes.fromhex("110d0935 ff000014 000c1801 00abcdef 00000001")
HELLO_VECTOR = bytes.fromhex("11142395 01000020 000c1601 00001111 00002222 000c8301 00001388 0000ea60")


def with_body(name, class_number, body):
    """A sample whose object of this class has another body, given in hex."""
    objects = [
        make_object(class_number, each[3], bytes.fromhex(body)) if each[2] == class_number else each
        for each in split(WIRE[name])
    ]
    return rebuilt(WIRE[name], objects)


def with_extra(name, *objects):
    return rebuilt(WIRE[name], [*objects, *split(WIRE[name])])


def sent(message):
    return encode(m.Packet(message), 8, 3)


def test_known_vectors():
    assert WIRE["ack"] == ACK_VECTOR
    assert decode(ACK_VECTOR) == SAMPLES["ack"]
    hello = m.Hello(True, 0x1111, 0x2222, 5.0, 60.0)
    assert decode(HELLO_VECTOR) == m.Packet(hello)
    assert sent(hello) == repaired(HELLO_VECTOR + bytes.fromhex("00088601 00000006"))  # Adds CAPABILITY.


def test_the_objects_that_tshark_leaves_undecoded_are_as_documented():
    objects = {each[2]: each for each in split(WIRE["standby"])}
    assert objects[38] == bytes.fromhex("001c2601 01080a0000012000 01080a0000062000 01080a00012c2000")
    head = f"00007ed9 01000000 0002 0006 0001000c {struct.pack('!d', 0.002).hex()}"
    assert objects[252] == bytes.fromhex(f"0028fc01 {head} 0003000a 0001 0000 0002 0000")
    objects = {each[2]: each for each in split(WIRE["active"])}
    assert objects[252] == bytes.fromhex(f"002cfc01 {head} 00020010 0a000001 0a000006 0a00012c")


def test_the_checksum_is_right_and_never_zero():
    # These identifiers take the sum through every value, the one whose complement is zero among them.
    messages = [encode(m.Packet(m.Ack(), acks=((1, number),)), 0, 1) for number in range(0xFFFF)]
    (special,) = [data for data in messages if data[2:4] in (b"\0\0", b"\xff\xff")]
    assert special[2:4] == b"\xff\xff"
    assert all(word_sum(data) == 0xFFFF and decode(data) for data in [special, *WIRE.values()])


@pytest.mark.parametrize("name", SAMPLES)
def test_a_zero_checksum_means_not_computed(name):
    assert decode(WIRE[name][:2] + bytes(2) + WIRE[name][4:]) == SAMPLES[name]


@pytest.mark.parametrize("name", PACKETS)
def test_objects_may_come_in_any_order(name):
    classes = list(range(256))
    for seed in range(5):
        random.Random(seed).shuffle(classes)
        objects = sorted(split(WIRE[name]), key=lambda each: classes[each[2]])
        assert decode(rebuilt(WIRE[name], objects)) == SAMPLES[name]


@pytest.mark.parametrize("name", PACKETS)
def test_unknown_classes_from_128_and_other_enterprises_are_ignored(name):
    foreign = [make_object(252, c_type, (9).to_bytes(4) + bytes(8)) for c_type in (1, 2, 3)]
    unknown = [make_object(128, 1, b""), make_object(128, 1, bytes(4)), make_object(255, 9, bytes(8))]
    assert decode(with_extra(name, *foreign, *unknown)) == SAMPLES[name]


@pytest.mark.parametrize(("c_type", "body"), [(2, "24000200"), (2, ""), (1, "00000001")])
def test_errors_in_a_suggested_label_are_ignored(c_type, body):
    assert decode(with_extra("plain", make_object(129, c_type, bytes.fromhex(body)))) == SAMPLES["plain"]


@pytest.mark.parametrize("name", PACKETS)
def test_null_adspec_and_policy_data_objects_are_ignored(name):
    nulls = [make_object(0, 0, b""), make_object(0, 77, bytes(12))]
    others = [make_object(13, 2, bytes(4)), make_object(14, 1, bytes(4)), make_object(14, 1, bytes(8))]
    assert decode(with_extra(name, *nulls, *others)) == SAMPLES[name]


@pytest.mark.parametrize("name", ["plain", "recovery", "resv", "resv-err", "path-tear", "resv-tear"])
def test_the_plain_rsvp_hop_is_read_too(name):
    objects = [make_object(3, 1, each[4:12]) if each[2] == 3 else each for each in split(WIRE[name])]
    assert decode(rebuilt(WIRE[name], objects)) == SAMPLES[name]


@pytest.mark.parametrize(
    ("bodies", "labels"),
    [
        (["02000002 24000002 24000004"], {2, 3, 4}),
        (["02000002 00000000 24000001", "02000002 240001fe 00000000"], {0, 1, 510, 511}),
        (["01000002 24000003", "02000002 24000002 24000004", "00000002 24000009"], {2, 4, 9}),
        (["02000002 24000000 24000009", "03000002 24000001 24000008"], {0, 9}),
        (["03000002 24000003 00000000", "01000002 24000001"], {0, 2}),
    ],
)
def test_label_set_objects_combine(bodies, labels):
    objects = [each for each in split(WIRE["plain"]) if each[2] != 36]
    objects += [make_object(36, 1, bytes.fromhex(body)) for body in bodies]
    assert decode(rebuilt(WIRE["plain"], objects)).message.labels == sum(1 << label for label in labels)


def test_laser_identifiers_and_repeats_do_not_change_a_label_set():
    assert decode(with_body("plain", 36, "00000002 24000003 24050001 24000000")).message.labels == 0b1011
    assert decode(with_body("plain", 36, "00000002 24000001 24000001")).message.labels == 0b10


@pytest.mark.parametrize(
    ("name", "mandatory"),
    [
        ("plain", {1, 3, 5, 20, 19, 36, 207, 11, 12, 21}),
        ("standby", {1, 3, 5, 20, 19, 36, 207, 252, 11, 12, 21}),
        ("resv", {1, 3, 5, 8, 9, 10, 16}),
        ("path-err", {1, 6, 11, 12}),
        ("resv-err", {1, 3, 6, 8, 9, 10, 16}),
        ("path-tear", {1, 3, 11}),
        ("resv-tear", {1, 3, 8, 10}),
        ("notify", {6, 1, 11, 12}),
        ("notify-egress", {6, 1, 9, 10}),
        ("ack", {24}),
        ("srefresh", {25}),
        ("hello", {22}),
    ],
)
def test_exactly_the_mandatory_objects_are_missed(name, mandatory):
    objects, missed = split(WIRE[name]), set()
    for place, left_out in enumerate(objects):
        try:
            decode(rebuilt(WIRE[name], objects[:place] + objects[place + 1 :]))
        except DecodeError:
            missed.add(left_out[2])
    assert missed == mandatory


PRIVATE_HEAD = "00007ed9 01000000 00000000"
WRONG = [
    ("too few for a header", b""),
    ("too few for a header", ACK_VECTOR[:7]),
    ("unknown version 2", repaired(b"\x21" + ACK_VECTOR[1:])),
    ("wrong length 20", ACK_VECTOR[:-4]),
    ("wrong length 20", ACK_VECTOR + bytes(4)),
    ("wrong length 22", repaired(ACK_VECTOR + bytes(2))),
    ("wrong checksum", ACK_VECTOR[:-1] + b"\x03"),
    ("unexpected message type 7", repaired(b"\x11\x07" + ACK_VECTOR[2:])),
    ("unexpected message type 12", rebuilt(WIRE["bundle"], [WIRE["bundle"]])),
    ("empty Bundle", rebuilt(WIRE["bundle"], [])),
    ("wrong length 0", rebuilt(WIRE["bundle"], [ACK_VECTOR[:6] + bytes(2)])),
    ("wrong checksum", rebuilt(WIRE["bundle"], [ACK_VECTOR[:-1] + b"\x03"])),
    ("impossible length 0", with_extra("ack", bytes.fromhex("00008001"))),
    ("impossible length 6", with_extra("ack", bytes.fromhex("00068001 00000000"))),
    ("impossible length 64", with_extra("ack", bytes.fromhex("00408001"))),
    ("unknown class 127", with_extra("ack", make_object(127, 1, b""))),
    ("unknown C-Type 1 of class 1", with_extra("resv", make_object(1, 1, bytes(8)))),
    ("unknown C-Type 3 of class 252", with_extra("resv", make_object(252, 3, (32473).to_bytes(4)))),
    ("more than one LABEL", with_extra("resv", make_object(16, 2, bytes.fromhex("24000001")))),
    ("more than one ERROR_SPEC", with_extra("link-err", split(WIRE["path-err"])[2])),
    ("more than one HELLO", with_extra("hello", split(WIRE["hello-ack"])[0])),
    ("both an ingress and an egress", with_extra("notify", *split(WIRE["notify-egress"])[2:])),
    ("wrong length", with_body("resv", 16, "24000001 24000002")),
    ("10.0.0.0 is no node's address", with_body("resv", 3, "0a000000 00000000")),
    ("10.1.0.0 is no node's address", sent(m.PathTear(KEY._replace(egress=65535)))),
    ("10.1.0.0 is no node's address", sent(replace(PLAIN, route=(0, 65535, 299)))),
    ("10.1.0.0 is no node's address", sent(replace(ACTIVE, working=(0, 65535, 299)))),
    ("10.0.0.0 is no node's address", sent(m.PathErr(KEY, -1, m.NO_LABEL))),
    ("names no link of its node", sent(m.PathErr(KEY, 3, m.NO_ROUTE, toward=-1))),
    ("0x24000200 is not a wavelength", with_body("resv", 16, "24000200")),
    ("0x2400fffd is not a wavelength", with_body("resv", 16, "2400fffd")),
    ("0x22000003 is not a wavelength", with_body("resv", 16, "22000003")),
    ("0x44000003 is not a wavelength", with_body("active", 34, "44000003")),
    ("0x24000200 is not a wavelength", sent(replace(PLAIN, labels=1 | 1 << 512))),
    ("no LABEL_SET", sent(replace(PLAIN, labels=0))),
    ("a list in the LABEL_SET is empty", with_body("plain", 36, "00000002")),
    ("the LABEL_SET is empty", with_body("plain", 36, "03000002 00000000 00000000")),
    ("not a list or a range", with_body("plain", 36, "05000002 24000000")),
    ("passes the end of its band", with_body("plain", 36, "04000002 240001ff c0000000")),
    ("of generalized labels", with_body("plain", 36, "00000001 24000000")),
    ("runs backwards", with_body("plain", 36, "02000002 24000002 24000001")),
    ("wrong length", with_body("plain", 36, "02000002 24000002")),
    ("more than one RSVP_HOP", with_extra("resv", make_object(3, 1, bytes.fromhex("0a000009 00000000")))),
    ("TLV of type 3 has the impossible length 12", with_body("resv", 3, "0a000009 00000000 0003000c")),
    ("not the unassigned one", with_body("working", 35, "24000000")),
    ("not for a lambda", with_body("plain", 19, "01010800")),
    ("unsupported PROTECTION", with_body("plain", 37, "80020000 00000000")),
    ("unsupported ASSOCIATION", with_body("working", 199, "00020008 0a000001")),
    ("nan is not", sent(replace(STANDBY, working_risk=math.nan))),
    ("-1.0 is not", sent(replace(STANDBY, working_risk=-1.0))),
    ("not UTF-8", with_body("plain", 207, "07070402 c3280000")),
    ("overruns", with_body("plain", 207, "07070405 61626364")),
    ("TLV of type 9 has the impossible length 0", with_body("standby", 252, f"{PRIVATE_HEAD} 00090000")),
    ("TLV of type 1 has the impossible length 12", with_body("standby", 252, f"{PRIVATE_HEAD} 0001000c")),
    ("more than one TLV", with_body("standby", 252, f"{PRIVATE_HEAD} 00090004 00090004")),
    ("no private object of this enterprise", encode(SAMPLES["standby"], 8, 3, enterprise=9)),
    ("2 costs for 3 labels", sent(replace(STANDBY, costs=(1, 2)))),
    ("4 costs for 3 labels", sent(replace(STANDBY, costs=(1, 2, 3, 0)))),
    ("ROUTE is empty", sent(replace(PLAIN, hop=0))),
    ("ROUTE is empty", sent(replace(PLAIN, hop=4))),
    ("fewer than two nodes", sent(replace(STANDBY, working=(0,)))),
    ("fewer than two nodes", sent(replace(ACTIVE, working=(0,)))),
    ("has a loop", sent(replace(PLAIN, route=(0, 8, 3, 8, 299)))),
    ("strict IPv4 hops", with_body("working", 20, "81080a00012c2000")),
    ("from the ingress to the egress", sent(replace(PLAIN, route=(1, 8, 299)))),
    ("from the ingress to the egress", sent(replace(PLAIN, route=(0, 8, 298)))),
    ("refresh period is 0", sent(replace(PLAIN, refresh=0.0))),
    ("refresh period is 0", sent(m.Resv(KEY, 0, 0.0))),
    ("identifier is 0", with_body("resv", 23, "01000001 00000000")),
    ("MESSAGE_ID_LIST is empty", sent(m.Srefresh(1, ()))),
    ("no entry", sent(m.Notify(3, m.LSP_FAILED, ()))),
]


@pytest.mark.parametrize(("cause", "data"), WRONG, ids=[cause for cause, _ in WRONG])
def test_a_wrong_message_is_refused_with_its_cause(cause, data):
    with pytest.raises(DecodeError, match=cause):
        decode(data)


@pytest.mark.parametrize(
    "packet",
    [
        m.Packet(m.PathTear(KEY), epoch=2**24, id=1),
        m.Packet(m.PathTear(KEY._replace(tunnel=2**16))),
        m.Packet(replace(PLAIN, round=2**16)),
        m.Packet(replace(PLAIN, name="ő" * 128)),
    ],
)
def test_a_value_too_wide_for_its_field_is_never_cut_short(packet):
    with pytest.raises(struct.error):
        encode(packet, 0, 1)


def check_refused_or_sound(data):
    """What decodes must be a datagram that we could have sent ourselves."""
    try:
        datagram = decode(data)
    except DecodeError:
        return
    assert decode(encode(datagram, 0, 1)) == datagram


@given(st.binary(max_size=64), st.sampled_from([1, 2, 3, 4, 5, 6, 12, 13, 15, 20, 21, 30]))
def test_arbitrary_bytes(data, message_type):
    check_refused_or_sound(data)
    check_refused_or_sound(repaired(bytes([0x11, message_type, 0, 0, 255, 0, 0, 0]) + data))


@settings(max_examples=300)
@given(
    st.sampled_from(list(WIRE.values())),
    st.lists(st.tuples(st.integers(2, 90), st.integers(0, 2), st.binary(max_size=8)), min_size=1, max_size=3),
)
def test_mutated_bytes(data, edits):
    for word, removed, inserted in edits:
        start = min(4 * word, len(data))
        data = data[:start] + inserted + data[start + 4 * removed :]
    check_refused_or_sound(data)
    check_refused_or_sound(repaired(data))


def test_every_object_at_every_shorter_and_some_longer_lengths():
    for name in PACKETS:
        objects = split(WIRE[name])
        for place, each in enumerate(objects):
            for length in range(0, len(each) + 8, 4):
                resized = make_object(each[2], each[3], (each[4:] + bytes(8))[:length])
                check_refused_or_sound(
                    rebuilt(WIRE[name], [*objects[:place], resized, *objects[place + 1 :]])
                )


@pytest.mark.parametrize(
    "name", ["standby", "activation", "link-err", "notify", "piggyback", "hello", "bundle"]
)
def test_no_flipped_bit_changes_a_message_unnoticed(name):
    data = WIRE[name]
    for bit in range(8 * len(data)):
        flipped = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        with contextlib.suppress(DecodeError):
            assert decode(flipped) == SAMPLES[name]  # Only a checksum that became zero gets this far.
        check_refused_or_sound(repaired(flipped))
