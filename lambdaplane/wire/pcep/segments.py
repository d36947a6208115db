"""The segments of the stream under PCEP. They have TCP's form (RFC 9293 §3.1), with no options."""

from struct import Struct
from typing import NamedTuple

from lambdaplane.wire.ip import MTU, PROTOCOL_NUMBERS, DecodeError, address_of, checksum

PCEP_PORT = 4189
#: The PCC's port tells one connection from the next. These are the dynamic ports (RFC 6335 §6).
CONNECTIONS = range(49152, 65536)
NO_CONNECTION = PCEP_PORT  # Only a PCE sends this, in a reset: whatever connection the PCC has is gone.
WINDOW = 0xFFFF
SYN, RST, PSH, ACK = 0x02, 0x04, 0x08, 0x10

_HEADER = Struct("!HHIIBBHH2x")  # Ports, sequence, acknowledgement, offset, flags, window, checksum.
_PSEUDO_HEADER = Struct("!IIxBH")
_OFFSET = _HEADER.size // 4 << 4

HEADER = _HEADER.size
MSS = MTU - HEADER


class Segment(NamedTuple):
    """The sequence numbers are bytes, modulo 2³². SYN counts as one."""

    connection: int
    from_pcc: bool
    flags: int
    sequence: int = 0
    acknowledged: int = 0
    data: bytes = b""


def encode(segment: Segment, sender: int, receiver: int) -> bytes:
    """Return the bytes that follow the IP header."""
    ports = (segment.connection, PCEP_PORT) if segment.from_pcc else (PCEP_PORT, segment.connection)
    head = *ports, segment.sequence, segment.acknowledged, _OFFSET, segment.flags, WINDOW
    total = _sum(_HEADER.pack(*head, 0) + segment.data, sender, receiver) % 0xFFFF
    return _HEADER.pack(*head, total) + segment.data


def decode(data: bytes, sender: int, receiver: int) -> Segment:
    """Return the segment in `data`. Whatever the bytes, the only exception is DecodeError."""
    if not HEADER <= len(data) <= MTU:
        raise DecodeError(f"a segment cannot have {len(data)} bytes")
    if _sum(data, sender, receiver) != 0xFFFF:
        raise DecodeError("wrong checksum")
    source, destination, sequence, acknowledged, offset, flags, _, _ = _HEADER.unpack_from(data)
    from_pcc = source != PCEP_PORT
    connection = source if from_pcc else destination
    known = connection in CONNECTIONS or (connection, flags) == (NO_CONNECTION, RST)
    if offset != _OFFSET or PCEP_PORT not in (source, destination) or not known:
        raise DecodeError("the segment has options, or is not of a PCEP connection")
    return Segment(connection, from_pcc, flags, sequence, acknowledged, data[HEADER:])


def _sum(data: bytes, sender: int, receiver: int) -> int:
    pseudo = _PSEUDO_HEADER.pack(
        address_of(sender), address_of(receiver), PROTOCOL_NUMBERS["pcep"], len(data)
    )
    return checksum(pseudo + data + bytes(len(data) & 1))
