"""OSPFv2's binary form (RFC 2328 §A.3): `decode(encode(packet)) == packet`."""

import struct
from collections.abc import Callable

from lambdaplane.wire.ip import FIRST_ADDRESS, DecodeError, checksum
from lambdaplane.wire.ospf import layouts as wire
from lambdaplane.wire.ospf.lsas import decode_header, decode_lsa, encode_header
from lambdaplane.wire.ospf.messages import (
    LS_TYPES,
    Ack,
    Description,
    Hello,
    LsaHeader,
    LsaKey,
    Message,
    Packet,
    Request,
    Update,
)

_BACKBONE = _NO_AUTHENTICATION = 0
_PRIORITY = 1  # It elects designated routers, which a point-to-point link does not have.


def encode(packet: Packet) -> bytes:
    """Return the bytes that follow the IP header."""
    body = _body(packet.message)
    kind, router = wire.PACKET_TYPES[type(packet.message)], FIRST_ADDRESS + packet.router
    head = wire.VERSION, kind, wire.HEADER.size + len(body), router, _BACKBONE
    total = checksum(wire.HEADER.pack(*head, 0, _NO_AUTHENTICATION) + body) % 0xFFFF
    return wire.HEADER.pack(*head, total, _NO_AUTHENTICATION) + body


def decode(data: bytes) -> Packet:
    """Return the packet in `data` (§8.2). Whatever the bytes, the only exception is DecodeError.

    What follows the packet's own length, such as link-local signalling (RFC 5613 §2), is left unread.
    """
    if len(data) < wire.HEADER.size:
        raise DecodeError(f"{len(data)} bytes are too few for a header")
    version, kind, length, router, area, _, authentication = wire.HEADER.unpack_from(data)
    if version != wire.VERSION:
        raise DecodeError(f"unknown version {version}")
    if not wire.HEADER.size <= length <= len(data) or length & 3:
        raise DecodeError(f"wrong length {length} in a packet of {len(data)} bytes")
    if area != _BACKBONE or authentication != _NO_AUTHENTICATION:
        raise DecodeError("the packet is of another area, or authenticated")
    body = data[wire.HEADER.size : length]
    if checksum(data[: wire.AUTHENTICATION.start] + body) != 0xFFFF:
        raise DecodeError("wrong checksum")
    if kind not in _READERS:
        raise DecodeError(f"unknown packet type {kind}")
    try:
        return Packet(router - FIRST_ADDRESS, _READERS[kind](body))
    except struct.error as error:
        raise DecodeError(f"the packet is cut short: {error}") from None


def _body(message: Message) -> bytes:
    match message:
        case Update(lsas):
            return wire.WORD.pack(len(lsas)) + b"".join(
                [encode_header(lsa.header) + lsa.body for lsa in lsas]
            )
        case Ack(headers):
            return b"".join(map(encode_header, headers))
        case Hello(interval, dead_interval, heard, options):
            head = wire.HELLO.pack(interval, options, _PRIORITY, dead_interval)
            return head + b"".join([wire.WORD.pack(FIRST_ADDRESS + node) for node in heard])
        case Description(flags, number, headers, options, mtu):
            return wire.DESCRIPTION.pack(mtu, options, flags, number) + b"".join(map(encode_header, headers))
        case Request(keys):
            return b"".join([wire.REQUEST.pack(key.type, key.id, FIRST_ADDRESS + key.router) for key in keys])


def _hello(body: bytes) -> Hello:
    interval, options, _, dead_interval = wire.HELLO.unpack_from(body)
    heard = [address - FIRST_ADDRESS for (address,) in wire.WORD.iter_unpack(body[wire.HELLO.size :])]
    return Hello(interval, dead_interval, tuple(heard), options)


def _description(body: bytes) -> Description:
    mtu, options, flags, number = wire.DESCRIPTION.unpack_from(body)
    return Description(flags, number, _headers(body, wire.DESCRIPTION.size), options, mtu)


def _request(body: bytes) -> Request:
    entries = wire.REQUEST.iter_unpack(body)
    return Request(tuple([LsaKey(kind, number, router - FIRST_ADDRESS) for kind, number, router in entries]))


def _update(body: bytes) -> Update:
    (count,) = wire.WORD.unpack_from(body)
    lsas, start = [], wire.WORD.size
    for _ in range(count):
        header = decode_header(body, start)
        end = start + header.length
        if header.length < wire.LSA_HEADER.size or header.length & 3 or end > len(body):
            raise DecodeError(f"an LSA has the impossible length {header.length}")
        if header.key.type in LS_TYPES and (lsa := decode_lsa(header, body[start:end])):
            lsas.append(lsa)
        start = end
    if start != len(body):
        raise DecodeError(f"an Update holds more than its {count} LSAs")
    return Update(tuple(lsas), count - len(lsas))


def _ack(body: bytes) -> Ack:
    return Ack(_headers(body, 0))


def _headers(body: bytes, first: int) -> tuple[LsaHeader, ...]:
    return tuple([decode_header(body, start) for start in range(first, len(body), wire.LSA_HEADER.size)])


_READERS: dict[int, Callable[[bytes], Message]] = {
    wire.PACKET_TYPES[Hello]: _hello,
    wire.PACKET_TYPES[Description]: _description,
    wire.PACKET_TYPES[Request]: _request,
    wire.PACKET_TYPES[Update]: _update,
    wire.PACKET_TYPES[Ack]: _ack,
}
