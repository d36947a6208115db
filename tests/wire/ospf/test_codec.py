"""OSPF's bytes against worked examples, closed forms, scapy, and themselves."""

from contextlib import suppress
from itertools import pairwise
from math import ceil
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.contrib import ospf as scapy
from scapy.utils import checksum, fletcher16_checkbytes

from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.labels import PLAIN
from lambdaplane.wire.ospf import messages as m
from lambdaplane.wire.ospf.codec import decode, encode
from lambdaplane.wire.ospf.lsas import encode_header, make_lsa
from lambdaplane.wire.ospf.sizes import size, updates
from lambdaplane.wire.tlv import tlv
from tests.wire.ospf.samples import FLEXIBLE, LINK, LSAS, MESSAGES, lsas, packets

FIRST_LSA = 28  # Its place in an Update.


def whole(lsa):
    return encode_header(lsa.header) + lsa.body


def repaired(data):
    """A damaged packet with its length and checksum put right."""
    data = bytearray(data)
    data[2:4], data[12:14] = len(data).to_bytes(2), bytes(2)
    data[12:14] = checksum(bytes(data[:16] + data[24:])).to_bytes(2)
    return bytes(data)


def update_of(lsa):
    """An Update that holds these bytes as its LSA, with every length and checksum put right."""
    lsa = bytearray(lsa)
    lsa[18:20] = len(lsa).to_bytes(2)
    lsa[16:18] = fletcher16_checkbytes(bytes(lsa[2:16] + bytes(2) + lsa[18:]), 14)
    return repaired(encode(m.Packet(0, m.Update(LSAS[:1])))[:FIRST_LSA] + lsa)


def test_worked_examples():
    address = make_lsa(0, m.FIRST_SEQUENCE, m.RouterAddress(0)).aged(1)
    assert whole(address) == bytes.fromhex("0001020a 01000000 0a000001 80000001 0832001c 00010004 0a000001")
    link = make_lsa(0, m.FIRST_SEQUENCE, LINK).aged(1)
    assert whole(link) == bytes.fromhex(
        "0001020a 01000002 0a000001 80000001 31a10094 0002007c 00010001 01000000 00020004 0a000002 00050004"
        "00000064 000b0008 00000002 00000001 000f0054 97080000" + 8 * "4e9502f9" + "00010014 ff000000"
        "40280010 24000000 3fffffff ff000000 00020014 ff000000 40280010 24000000 40000000 00000000"
    )
    assert encode(m.Packet(0, m.Ack((link.header,)))) == bytes.fromhex(
        "0205002c 0a000001 00000000 34890000 00000000 00000000 0001020a 01000002 0a000001 80000001 31a10094"
    )


def test_the_flexible_grid_has_a_bit_for_each_centre():
    # Slots 2, 4 and 5 of 6 are free, from n = -287. So are the centres 4, 8 and 10 further on, and 9 between.
    place, bitmap = 5 << 28 | 2**16 - 287 << 12 | 11, 0b00001000111 << 21
    expected = bytes.fromhex("000b0010 80000000 00060000") + place.to_bytes(4) + bitmap.to_bytes(4)
    assert expected in make_lsa(0, 1, FLEXIBLE).body


def link_with(capability, inner):
    """What is read of a link LSA whose switching capability holds this TLV."""
    fields = (
        tlv(1, b"\1") + tlv(2, bytes([10, 0, 0, 2])) + tlv(15, bytes([capability, 8]) + bytes(34) + inner)
    )
    return decode(update_of(whole(LSAS[2])[:20] + tlv(2, fields))).message.lsas[0].content


def available(link):
    (band,) = link.spectrum
    return PLAIN.slots(band.available, band.offset, band.lane, band.flexible)


def bitmap_of(bits):
    return sum(bit << 31 - place for place, bit in enumerate(bits)).to_bytes(4)


BITS = st.lists(st.booleans(), min_size=1, max_size=32)


@given(st.integers(-330, -250), BITS)
def test_a_frequency_bitmap_may_begin_at_any_centre(first, bits):
    place = 5 << 28 | first % 2**16 << 12 | len(bits)
    link = link_with(152, tlv(11, bytes.fromhex("80000000 00040000") + place.to_bytes(4) + bitmap_of(bits)))
    free = {193_100 + 6.25 * n for n, bit in enumerate(bits, first) if bit}  # In GHz.
    assert available(link) == sum(1 << n for n in range(64) if 191_300 + 12.5 * (n + 0.5) in free)


@given(st.integers(-40, 40), BITS)
def test_a_label_bitmap_may_begin_at_any_wavelength(first, bits):
    head = bytes.fromhex(f"ff000000 4{len(bits):03x}000c 2400{first % 2**16:04x}")
    link = link_with(151, tlv(1, head + bitmap_of(bits)))
    assert available(link) == sum(1 << n for n, bit in enumerate(bits, first) if bit and n >= 0)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (scapy.OSPF_Hello(options=0x12, neighbors=["10.0.0.1"]), m.Hello(10, 40, (0,), 0x12)),
        (scapy.OSPF_DBDesc(options=0x52, dbdescr=7, ddseq=9), m.Description(7, 9, (), 0x52)),
    ],
)
def test_link_local_signalling_behind_a_packet_is_left_unread(theirs, ours):
    trailer = scapy.OSPF_LLS_Hdr(llstlv=[scapy.LLS_Extended_Options(options=b"\0\0\0\1")])
    data = bytes(scapy.OSPF_Hdr(src="10.0.0.2") / theirs) + bytes(trailer)
    assert decode(data) == m.Packet(1, ours)


@pytest.mark.parametrize("address", ["1.1.1.1", "192.0.2.7"])
def test_a_strangers_lsa_does_not_spoil_its_packet(address):
    data = update_of(bytes(scapy.OSPF_Router_LSA(id=address, adrouter=address)))
    packet = decode(data)
    assert (packet.message.lsas[0].content, encode(packet)) == (m.Adjacencies(()), data)


@pytest.mark.parametrize("count", [1, 32, 33, 40, 80, 512])
def test_a_link_lsa_has_the_length_of_the_formula(count):
    assert make_lsa(0, 1, m.TeLink(1, 1, (m.Availability(count, 1),))).header.length == 132 + 8 * ceil(
        count / 32
    )


@given(packets)
def test_round_trip_and_size(packet):
    data = encode(packet)
    assert decode(data) == packet
    assert size(packet.message) == len(data)


@given(lsas)
def test_scapy_agrees_with_both_checksums(lsa):
    assert scapy.ospf_lsa_checksum(whole(lsa)) == lsa.header.checksum.to_bytes(2)
    data = encode(m.Packet(3, m.Update((lsa,))))
    theirs = scapy.OSPF_Hdr(type=4, src="10.0.0.4") / data[24:]
    assert bytes(theirs) == data


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: type(message).__name__)
def test_any_flipped_bit_or_lost_tail_is_caught(message):
    data = encode(m.Packet(0, message))
    for place in [*range(16), *range(24, len(data))]:  # Bytes 16 to 23 are not used.
        flipped = data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :]
        for damaged in (flipped, data[:place]):
            with pytest.raises(DecodeError):
                decode(damaged)


@pytest.mark.parametrize("place", [3, 30], ids=["unknown type", "wrong checksum"])
def test_a_bad_lsa_leaves_the_rest_of_its_update(place):
    data = bytearray(encode(m.Packet(0, m.Update(LSAS))))
    data[FIRST_LSA + place] ^= 0x40
    assert decode(repaired(data)).message == m.Update(LSAS[1:], rejected=1)


def test_an_lsa_that_cannot_be_read_is_passed_on_as_it_came():
    data = update_of(whole(LSAS[2])[:-8])
    packet = decode(data)
    assert packet.message.lsas[0].content is None
    assert encode(packet) == data


def test_unknown_tlvs_are_skipped():
    lsa = bytearray(whole(LSAS[2]) + bytes.fromhex("7f000001 ff000000"))
    lsa[23] += 8
    assert decode(update_of(lsa)).message.lsas[0].content == LINK


def test_damage_behind_good_checksums_raises_nothing_but_decode_errors():
    random, read = Random(1), 0
    for _ in range(3000):
        in_lsa = random.random() < 0.6
        data = bytearray(
            whole(random.choice(LSAS)) if in_lsa else encode(m.Packet(0, random.choice(MESSAGES)))
        )
        for _ in range(random.randint(1, 3)):
            data[random.randrange(len(data))] = random.choice([0, 1, 4, 255, random.randrange(256)])
        del data[random.choice([len(data), random.randrange(24, len(data) + 1, 4)]) :]
        with suppress(DecodeError):
            packet = decode(update_of(data) if in_lsa else repaired(data))
            read += 1
            assert size(packet.message) == len(encode(packet))
    assert 1000 < read < 3000


def test_updates_are_filled_to_the_mtu():
    many = LSAS * 20
    packed = list(updates(many))
    assert sum((update.lsas for update in packed), ()) == many
    assert all(size(update) <= 1480 for update in packed)
    assert all(size(a) + b.lsas[0].header.length > 1480 for a, b in pairwise(packed))


def test_which_instance_is_newer():
    def header(sequence, checksum, age):
        return m.LsaHeader(LSAS[0].header.key, sequence, checksum, 24, age)

    rising = [(-5, 9, 0), (1, 2, 3600), (1, 3, 1000), (1, 3, 99), (1, 3, 3600), (2, 1, 0)]
    for place, older in enumerate(rising):
        for newer in rising[place + 1 :]:
            assert m.compare(header(*newer), header(*older)) > 0 > m.compare(header(*older), header(*newer))
    assert m.compare(header(1, 3, 1000), header(1, 3, 100)) == 0
