"""Makes LSAs from their content, and reads them back."""

import struct
from functools import lru_cache

from lambdaplane.wire.ip import FIRST_ADDRESS, DecodeError
from lambdaplane.wire.ospf import layouts as wire
from lambdaplane.wire.ospf.messages import (
    AREA_OPAQUE_LSA,
    MAX_AGE,
    ROUTER_LSA,
    Adjacencies,
    Content,
    Lsa,
    LsaHeader,
    LsaKey,
    RouterAddress,
    TeLink,
)
from lambdaplane.wire.ospf.spectrum import decode_spectrum, encode_spectrum
from lambdaplane.wire.tlv import read_tlvs, tlv

_CACHED = 1024  # Bodies; each recurs on every link that it floods.
_TE_ID = wire.TRAFFIC_ENGINEERING << 24
_AGE = 2  # Bytes, which the checksum leaves out.
_BEFORE_CHECKSUM = 17  # The place of the checksum's first byte, counting from 1.


def key_of(router: int, content: Content) -> LsaKey:
    """Return the key under which a router advertises something. A link's instance is its interface ID."""
    if isinstance(content, Adjacencies):
        return LsaKey(ROUTER_LSA, FIRST_ADDRESS + router, router)
    return LsaKey(AREA_OPAQUE_LSA, _TE_ID | (content.neighbour + 1 if type(content) is TeLink else 0), router)


def make_lsa(router: int, sequence: int, content: Content) -> Lsa:
    """Return a new instance, with its checksum."""
    key, body = key_of(router, content), _body(router, content)
    length = wire.LSA_HEADER.size + len(body)
    first, second = wire.fletcher(encode_header(LsaHeader(key, sequence, 0, length))[_AGE:] + body)
    high = ((length - _BEFORE_CHECKSUM) * first - second) % 255 or 255
    low = (-first - high) % 255 or 255
    return Lsa(LsaHeader(key, sequence, high << 8 | low, length), body, content)


def encode_header(header: LsaHeader) -> bytes:
    """Return an LSA header's 20 bytes."""
    kind, identifier, router = header.key
    return wire.LSA_HEADER.pack(
        header.age,
        header.options,
        kind,
        identifier,
        FIRST_ADDRESS + router,
        header.sequence,
        header.checksum,
        header.length,
    )


def decode_header(data: bytes, start: int) -> LsaHeader:
    """Return the LSA header at a place in a packet."""
    age, options, kind, identifier, router, *instance = wire.LSA_HEADER.unpack_from(data, start)
    sequence, checksum, length = instance
    key = LsaKey(kind, identifier, router - FIRST_ADDRESS)
    return LsaHeader(key, sequence, checksum, length, min(age & ~wire.DO_NOT_AGE, MAX_AGE), options)


def decode_lsa(header: LsaHeader, data: bytes) -> Lsa | None:
    """Return the LSA that is the whole of `data`, or None if its checksum is wrong."""
    if not header.checksum or wire.fletcher(data[_AGE:]) != (0, 0):
        return None
    body = data[wire.LSA_HEADER.size :]
    return Lsa(header, body, _content(header.key, body))


def _body(router: int, content: Content) -> bytes:
    if isinstance(content, Adjacencies):
        links = [
            wire.ROUTER_LINK.pack(FIRST_ADDRESS + neighbour, neighbour + 1, wire.POINT_TO_POINT, 0, 1)
            for neighbour in content.neighbours
        ]
        return wire.ROUTER_HEAD.pack(len(links)) + b"".join(links)
    word = wire.WORD.pack
    if isinstance(content, RouterAddress):
        return tlv(wire.ROUTER_ADDRESS_TLV, word(FIRST_ADDRESS + content.node))
    fields = [
        tlv(wire.LINK_TYPE, bytes([wire.POINT_TO_POINT])),
        tlv(wire.LINK_ID, word(FIRST_ADDRESS + content.neighbour)),
        tlv(wire.TE_METRIC, word(content.metric)),
        tlv(wire.INTERFACE_IDS, word(content.neighbour + 1) + word(router + 1)),
        encode_spectrum(content.spectrum),
        tlv(wire.SRLG, b"".join(map(word, content.risks))) if content.risks else b"",
    ]
    return tlv(wire.LINK_TLV, b"".join(fields))


@lru_cache(_CACHED)
def _content(key: LsaKey, body: bytes) -> Content | None:
    """A body that cannot be read is no reason to drop its LSA: others may read it (RFC 5250 §3.1)."""
    try:
        if key.type == ROUTER_LSA and key.id == FIRST_ADDRESS + key.router:
            return _adjacencies(body)
        if key.type == AREA_OPAQUE_LSA and key.id >> 24 == wire.TRAFFIC_ENGINEERING:
            return _traffic_engineering(dict(read_tlvs(body)))
    except (DecodeError, struct.error):
        pass
    return None


def _adjacencies(body: bytes) -> Adjacencies:
    neighbours, start = [], wire.ROUTER_HEAD.size
    for _ in range(wire.ROUTER_HEAD.unpack_from(body)[0]):
        neighbour, _, kind, further_metrics, _ = wire.ROUTER_LINK.unpack_from(body, start)
        start += wire.ROUTER_LINK.size + wire.WORD.size * further_metrics
        if kind == wire.POINT_TO_POINT:
            neighbours.append(neighbour - FIRST_ADDRESS)
    return Adjacencies(tuple(neighbours))


def _traffic_engineering(top: dict[int, bytes]) -> RouterAddress | TeLink | None:
    read_word = wire.WORD.unpack
    if wire.LINK_TLV not in top:
        address = top.get(wire.ROUTER_ADDRESS_TLV)
        return None if address is None else RouterAddress(read_word(address)[0] - FIRST_ADDRESS)
    fields = dict(read_tlvs(top[wire.LINK_TLV]))
    if fields.get(wire.LINK_TYPE) != bytes([wire.POINT_TO_POINT]) or wire.LINK_ID not in fields:
        return None
    return TeLink(
        neighbour=read_word(fields[wire.LINK_ID])[0] - FIRST_ADDRESS,
        metric=read_word(fields[wire.TE_METRIC])[0] if wire.TE_METRIC in fields else 1,
        spectrum=decode_spectrum(fields),
        risks=tuple([group for (group,) in wire.WORD.iter_unpack(fields.get(wire.SRLG, b""))]),
    )
