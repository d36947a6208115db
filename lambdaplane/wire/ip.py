"""What the protocols have in common: IP's addresses, sizes and checksum, and one error for bad bytes."""

from typing import Literal

ProtocolName = Literal["rsvp", "ospf", "pcep"]
#: What each is to IP. PCEP's datagrams are TCP segments, header and all.
PROTOCOL_NUMBERS: dict[ProtocolName, int] = {"rsvp": 46, "ospf": 89, "pcep": 6}

FIRST_ADDRESS = 0x0A000001  # Node 0 is 10.0.0.1.
NODES = 65535
CONTROLLER_NODE = -1  # The controller, where a node's number is called for.
CONTROLLER_ADDRESS = 0x0AFF0001  # 10.255.0.1.

IP_HEADER = TCP_HEADER = 20
MTU = 1480  # Bytes behind an IP header that fit an Ethernet frame. A longer datagram takes fragments.


class DecodeError(ValueError):
    """The bytes are not a message that their receiver can act on."""


def address_of(node: int) -> int:
    """Return the address of a node, or of the controller."""
    return CONTROLLER_ADDRESS if node == CONTROLLER_NODE else FIRST_ADDRESS + node


def node_at(address: int) -> int:
    """Return the node that has an address."""
    node = address - FIRST_ADDRESS
    if not 0 <= node < NODES:
        raise DecodeError(f"{'.'.join(map(str, address.to_bytes(4)))} is no node's address")
    return node


def ip_packets(payload: int) -> int:
    """Return how many IP packets carry a datagram of so many bytes: one, or its fragments."""
    return max(1, -(-payload // MTU))


def checksum(data: bytes) -> int:
    """Return the Internet checksum (RFC 1071) of whole 16-bit words whose checksum field is zero.

    2¹⁶ is 1 modulo 65535, so one remainder gives the sum with end-around carry. Of the two forms of zero this
    returns 0xFFFF, since to RSVP 0 means "not computed" (RFC 2205 §3.1.1).
    """
    return 0xFFFF - int.from_bytes(data) % 0xFFFF
