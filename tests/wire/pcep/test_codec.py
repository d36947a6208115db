"""PCEP's binary form, against vectors and sizes worked out from the RFCs."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lambdaplane.wire.ip import CONTROLLER_NODE, NODES, DecodeError
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep import segments
from lambdaplane.wire.pcep.decoding import ProtocolError, decode, outline
from lambdaplane.wire.pcep.encoding import encode
from lambdaplane.wire.rsvp.messages import Error, LspKey


def some(elements, least=1):
    return st.lists(elements, min_size=least, max_size=3).map(tuple)


def unsigned(bits, least=0):
    return st.integers(least, 2**bits - 1)


NODE, FLAG, PRIVATE = st.integers(0, NODES - 1), st.booleans(), st.binary(max_size=9)
LABEL = st.builds(pcep.Label, st.integers(-(2**15), 2**15 - 1), unsigned(10), unsigned(9))
PATH = st.none() | st.builds(pcep.Path, some(NODE, 2), LABEL)
EXCLUSION = st.builds(pcep.Exclusion, NODE, NODE, st.none() | LABEL)
REQUEST = st.builds(pcep.Request, unsigned(32), NODE, NODE, FLAG, some(EXCLUSION, 0), PRIVATE)


def lsps(least_srp):
    key = st.builds(LspKey, NODE, NODE, unsigned(16), unsigned(16))
    place = st.just((None, False)) | st.tuples(st.sampled_from(pcep.ProtectionRole), FLAG)
    head = st.tuples(unsigned(20, 1), key, PATH, st.sampled_from(pcep.Operation))
    rest = st.tuples(
        FLAG, FLAG, FLAG, FLAG, unsigned(32, least_srp), st.text(max_size=5), unsigned(32), PRIVATE
    )
    return some(st.builds(lambda head, place, rest: pcep.Lsp(*head, *place, *rest), head, place, rest))


MESSAGES = st.one_of(
    st.builds(pcep.Open, unsigned(8), unsigned(8), unsigned(8), st.sampled_from(pcep.Capability)),
    st.builds(pcep.PCNtf, unsigned(8), unsigned(8)),
    st.builds(pcep.Keepalive),
    st.builds(pcep.Close, unsigned(8)),
    st.builds(
        pcep.PCErr,
        st.builds(Error, unsigned(8), unsigned(8)),
        unsigned(32),
        unsigned(20),
        some(unsigned(32), 0),
    ),
    st.builds(pcep.PCReq, some(REQUEST), unsigned(3), FLAG, FLAG),
    st.builds(pcep.PCRep, some(st.builds(pcep.Response, unsigned(32), PATH, PRIVATE, unsigned(8))), FLAG),
    st.builds(pcep.PCRpt, lsps(0), FLAG, FLAG),
    st.builds(pcep.PCUpd, lsps(1), FLAG, FLAG),
)
KEY = LspKey(0, 3, 1, 1)
UPDATE = pcep.PCUpd((pcep.Lsp(2, KEY, pcep.Path((0, 1, 2, 3), pcep.Label(5)), delegated=True, srp=1),))


@given(MESSAGES)
def test_a_message_comes_back_as_it_was(message):
    assert decode(encode(message)) == message


@given(MESSAGES, st.lists(st.tuples(unsigned(10), unsigned(8)), min_size=1, max_size=4))
def test_damage_raises_nothing_but_a_decode_error(message, changes):
    data = bytearray(encode(message))
    for position, value in changes:
        data[position % len(data)] = value
    with suppress(DecodeError):
        assert isinstance(decode(bytes(data)), pcep.Message)
    with suppress(DecodeError):
        assert outline(bytes(data)).srp >= 0


def test_the_open_and_the_end_of_synchronisation():
    opening = "20010024 01100020 201e7801 00100004 0000000{} 002d0004 0000000{} 00230002 00010000"
    assert encode(pcep.Open(30, 120, 1)) == bytes.fromhex(opening.format(1, 3))
    assert decode(bytes.fromhex(opening.format(5, 7))) == pcep.Open(30, 120, 1)  # It can also initiate.
    marker = bytes.fromhex("200a0024 2010001c 00000000 00120010") + bytes(16) + bytes.fromhex("07100004")
    assert encode(pcep.PCRpt((pcep.Lsp(0, None),))) == marker
    assert decode(marker) == pcep.PCRpt((pcep.Lsp(0, None),))


def test_sizes():
    assert len(encode(UPDATE)) == 4 + 12 + 36 + 32 + (12 + 20 * 3)  # Header, SRP, LSP, END-POINTS, ERO.
    assert len(encode(pcep.PCReq((pcep.Request(1, 0, 3), pcep.Request(2, 0, 3)), pcep.LINK_DIVERSE))) == 108


def test_a_flexible_label_is_rfc_7699s():
    reply = pcep.PCRep((pcep.Response(1, pcep.Path((0, 1), pcep.Label(-8, 4))),))
    assert bytes.fromhex("6a00fff8 00040000") in encode(reply)


def test_another_enterprises_data_is_ignored():
    reply = pcep.PCRep((pcep.Response(1, None, b"secret"),))
    assert decode(encode(reply, 1), 2) == pcep.PCRep((pcep.Response(1, None),))


def with_body(kind, body):
    return bytes([0x20, kind]) + (4 + len(body)).to_bytes(2) + body


BODY = encode(UPDATE)[4:]


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (with_body(99, b""), pcep.UNKNOWN_MESSAGE),
        (with_body(11, BODY[12:]), pcep.NO_SRP),
        (with_body(11, BODY[:12]), pcep.NO_LSP),
        (with_body(11, BODY[:80]), pcep.NO_ERO),
        (with_body(11, BODY + bytes.fromhex("63120004")), pcep.UNKNOWN_CLASS),
        (with_body(11, BODY + bytes.fromhex("07220004")), pcep.UNKNOWN_TYPE),
        (with_body(10, bytes.fromhex("20100008 00002000 07100004")), pcep.NO_IDENTIFIERS),
        (with_body(3, b""), pcep.NO_RP),
        (with_body(3, bytes.fromhex("0212000c 00000000 00000001")), pcep.NO_END_POINTS),
    ],
)
def test_what_a_message_lacks_has_its_error(data, error):
    with pytest.raises(ProtocolError) as caught:
        decode(data)
    assert caught.value.error == error


def test_an_update_needs_no_lsp_identifiers():
    update = with_body(11, BODY[:12] + bytes.fromhex("20100008 00002001 07100004"))
    assert decode(update) == pcep.PCUpd((pcep.Lsp(2, None, delegated=True, srp=1),))


def test_an_error_names_its_requests_before_itself_and_its_lsp_after():
    assert encode(pcep.PCErr(pcep.NO_END_POINTS, requests=(7,))) == bytes.fromhex(
        "20060018 0210000c 00000000 00000007 0d100008 00000603"
    )
    assert encode(pcep.PCErr(pcep.NOT_DELEGATED, 5, 2)) == bytes.fromhex(
        "20060020 2110000c 00000000 00000005 0d100008 00001301 20100008 00002000"
    )


def test_an_unknown_object_that_need_not_be_honoured_is_skipped():
    assert decode(with_body(11, BODY + bytes.fromhex("63100004"))) == UPDATE


@given(
    st.builds(
        segments.Segment, st.integers(49152, 65535), FLAG, unsigned(5), unsigned(32), unsigned(32), PRIVATE
    ),
    unsigned(10),
)
def test_a_segment_comes_back_unless_a_bit_is_flipped(segment, bit):
    data = segments.encode(segment, 7, CONTROLLER_NODE)
    assert segments.decode(data, 7, CONTROLLER_NODE) == segment
    damaged = (int.from_bytes(data) ^ 1 << bit % (8 * len(data))).to_bytes(len(data))
    with pytest.raises(DecodeError):
        segments.decode(damaged, 7, CONTROLLER_NODE)
