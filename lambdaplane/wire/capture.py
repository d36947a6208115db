"""Packet capture: datagrams behind the IPv4 headers that they would have had, in a classic pcap file."""

from collections.abc import Iterator
from struct import Struct
from typing import BinaryIO

from lambdaplane.wire.ip import (
    CONTROLLER_ADDRESS,
    CONTROLLER_NODE,
    FIRST_ADDRESS,
    IP_HEADER,
    MTU,
    NODES,
    PROTOCOL_NUMBERS,
    ProtocolName,
    address_of,
    checksum,
)
from lambdaplane.wire.rsvp.objects import TTL

_PROTOCOLS = {number: name for name, number in PROTOCOL_NUMBERS.items()}
_TTLS = {"rsvp": TTL, "ospf": 1, "pcep": 64}
_VERSION_AND_LENGTH = 0x45
_NETWORK_CONTROL = 0xC0  # Class selector 6, which routers give their signalling (RFC 4594 §3.2).
_SEND_TTL = 4  # Its place in the RSVP header.
_NANOSECONDS = 10**9
#: Magic number (times in nanoseconds), version 2.4, two unused words, longest packet, link type raw IP.
_FILE_HEADER = Struct("<IHHIIII").pack(0xA1B23C4D, 2, 4, 0, 0, 0xFFFF, 101)
_RECORD = Struct("<IIII")  # Seconds, nanoseconds, bytes kept, bytes sent.
#: Version, class, length, identification, flags and offset, TTL, protocol, checksum, source, destination.
_IP = Struct("!BBHHHBBHII")
_MORE_FRAGMENTS, _OFFSET_BITS, _OFFSET_UNIT = 0x2000, 0x1FFF, 8


class CaptureError(ValueError):
    """The file is not a whole capture as PcapWriter writes them."""


class PcapWriter:
    """Writes each message as it comes, and keeps nothing. The caller closes the file."""

    def __init__(self, binary_file: BinaryIO) -> None:
        self._file = binary_file
        self._identification = 0  # Of the last datagram that took fragments. No other needs one (RFC 6864).
        binary_file.write(_FILE_HEADER)

    def write(self, time: float, protocol: ProtocolName, sender: int, receiver: int, payload: bytes) -> None:
        """Record a datagram, sent `time` seconds into the run; if it is long, in fragments (RFC 791)."""
        ttl, number = _TTLS[protocol], PROTOCOL_NUMBERS[protocol]
        if protocol == "rsvp" and len(payload) > _SEND_TTL:
            ttl = payload[_SEND_TTL]  # They are equal (RFC 2205 §3.1.1).
        stamp = divmod(round(time * _NANOSECONDS), _NANOSECONDS)
        ends = address_of(sender), address_of(receiver)
        identification = 0
        if len(payload) > MTU:
            identification = self._identification = self._identification % 0xFFFF + 1
        for offset in range(0, len(payload) or 1, MTU):
            part = payload[offset : offset + MTU]
            length = IP_HEADER + len(part)
            place = offset // _OFFSET_UNIT | _MORE_FRAGMENTS * (offset + MTU < len(payload))
            head = _VERSION_AND_LENGTH, _NETWORK_CONTROL, length, identification, place, ttl, number
            # IP has no "not computed", so a zero sum is written as 0 (RFC 1624 §3).
            header = _IP.pack(*head, checksum(_IP.pack(*head, 0, *ends)) % 0xFFFF, *ends)
            self._file.write(_RECORD.pack(*stamp, length, length) + header + part)


def read_pcap(binary_file: BinaryIO) -> Iterator[tuple[float, ProtocolName, int, int, bytes]]:
    """Yield the time, protocol, sender, receiver and payload of each datagram in a capture, reassembled.

    A file that is cut short raises CaptureError after its last whole datagram.
    """
    payload, begun, number = b"", None, 0
    for number, time, packet in _packets(binary_file):
        version, _, _, identification, place, _, protocol, _, source, destination = _IP.unpack_from(packet)
        sender, receiver = _node(source), _node(destination)
        if version != _VERSION_AND_LENGTH or protocol not in _PROTOCOLS or sender is None or receiver is None:
            raise CaptureError(f"packet {number} is not RSVP, OSPF or PCEP within the network")
        datagram = sender, receiver, identification
        if (place & _OFFSET_BITS) * _OFFSET_UNIT != len(payload) or begun not in (None, datagram):
            raise CaptureError(f"a fragment is missing before packet {number}")
        payload += packet[IP_HEADER:]
        if place & _MORE_FRAGMENTS:
            begun = datagram
        else:
            yield time, _PROTOCOLS[protocol], sender, receiver, payload
            payload, begun = b"", None
    if begun:
        raise CaptureError(f"a fragment is missing after packet {number}")


def _node(address: int) -> int | None:
    if address == CONTROLLER_ADDRESS:
        return CONTROLLER_NODE
    return address - FIRST_ADDRESS if 0 <= address - FIRST_ADDRESS < NODES else None


def _packets(binary_file: BinaryIO) -> Iterator[tuple[int, float, bytes]]:
    """Yield the number, time and bytes of each IP packet."""
    if binary_file.read(len(_FILE_HEADER)) != _FILE_HEADER:
        raise CaptureError("not a capture written by lambdaplane")
    number = 0
    while record := binary_file.read(_RECORD.size):
        number += 1
        if len(record) < _RECORD.size:
            raise CaptureError(f"packet {number} is cut short")
        seconds, nanoseconds, length, _ = _RECORD.unpack(record)
        if not IP_HEADER <= length <= 0xFFFF:
            raise CaptureError(f"packet {number} has the impossible length {length}")
        packet = binary_file.read(length)
        if len(packet) < length:
            raise CaptureError(f"packet {number} is cut short")
        yield number, (seconds * _NANOSECONDS + nanoseconds) / _NANOSECONDS, packet
