"""Packet capture: RSVP messages behind the IPv4 headers that they would have had, in a classic pcap file."""

from collections.abc import Iterator
from struct import Struct
from typing import BinaryIO

from lambdaplane.rsvp.objects import FIRST_ADDRESS, NODES, TTL, checksum

IP_HEADER = 20

_RSVP_PROTOCOL = 46
_VERSION_AND_LENGTH = 0x45
_NETWORK_CONTROL = 0xC0  # Class selector 6, which routers give their signalling (RFC 4594 §3.2).
_SEND_TTL = 4  # Its place in the RSVP header.
_NANOSECONDS = 10**9
#: Magic number (times in nanoseconds), version 2.4, two unused words, longest packet, link type raw IP.
_FILE_HEADER = Struct("<IHHIIII").pack(0xA1B23C4D, 2, 4, 0, 0, 0xFFFF, 101)
_RECORD = Struct("<IIII")  # Seconds, nanoseconds, bytes kept, bytes sent.
_IP = Struct("!BBH4xBBHII")  # Version, class, length, TTL, protocol, checksum, source, destination.


class CaptureError(ValueError):
    """The file is not a whole capture as PcapWriter writes them."""


class PcapWriter:
    """Writes each message as it comes, and keeps nothing. The caller closes the file."""

    def __init__(self, binary_file: BinaryIO) -> None:
        self._file = binary_file
        binary_file.write(_FILE_HEADER)

    def write(self, time: float, sender: int, receiver: int, payload: bytes) -> None:
        """Record an RSVP message, sent `time` seconds into the run."""
        length = IP_HEADER + len(payload)
        ttl = payload[_SEND_TTL] if len(payload) > _SEND_TTL else TTL  # They are equal (RFC 2205 §3.1.1).
        head = _VERSION_AND_LENGTH, _NETWORK_CONTROL, length, ttl, _RSVP_PROTOCOL
        source, destination = FIRST_ADDRESS + sender, FIRST_ADDRESS + receiver
        # IP has no "not computed", so a zero sum is written as 0 (RFC 1624 §3).
        header_checksum = checksum(_IP.pack(*head, 0, source, destination)) % 0xFFFF
        record = _RECORD.pack(*divmod(round(time * _NANOSECONDS), _NANOSECONDS), length, length)
        self._file.write(record + _IP.pack(*head, header_checksum, source, destination) + payload)


def read_pcap(binary_file: BinaryIO) -> Iterator[tuple[float, int, int, bytes]]:
    """Yield the time, sender, receiver and payload of each packet that a PcapWriter wrote.

    A file that is cut short raises CaptureError after its last whole packet.
    """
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
        version, _, _, _, protocol, _, source, destination = _IP.unpack_from(packet)
        sender, receiver = source - FIRST_ADDRESS, destination - FIRST_ADDRESS
        between_nodes = 0 <= sender < NODES and 0 <= receiver < NODES
        if version != _VERSION_AND_LENGTH or protocol != _RSVP_PROTOCOL or not between_nodes:
            raise CaptureError(f"packet {number} is not RSVP between two nodes")
        yield (seconds * _NANOSECONDS + nanoseconds) / _NANOSECONDS, sender, receiver, packet[IP_HEADER:]
