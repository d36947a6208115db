"""The numbers and layouts that encoding, decoding and sizes share. docs/ospf.md describes them."""

from struct import Struct
from typing import Final

from lambdaplane.wire.ospf import messages

VERSION = 2
#: Version, type, length, router, area, checksum, authentication type; then 8 unused bytes (§A.3.1).
HEADER = Struct("!BBHIIHH8x")
AUTHENTICATION = slice(16, 24)
PACKET_TYPES: Final[dict[type, int]] = {
    messages.Hello: 1,
    messages.Description: 2,
    messages.Request: 3,
    messages.Update: 4,
    messages.Ack: 5,
}

WORD = Struct("!I")
HELLO = Struct("!4xHBBI8x")  # Interval, options, priority, dead interval; no mask or designated routers.
DESCRIPTION = Struct("!HBBI")  # MTU, options, flags, number.
REQUEST = Struct("!III")  # LS type, LS ID, originator.
LSA_HEADER = Struct("!HBBIIiHH")  # Age, options, LS type, LS ID, originator, sequence, checksum, length.
DO_NOT_AGE = 0x8000  # RFC 1793 §2.2.

ROUTER_HEAD = Struct("!2xH")  # The number of links (§A.4.2).
ROUTER_LINK = Struct("!IIBBH")  # Neighbour, interface, type, further metrics, cost.
POINT_TO_POINT = 1

TRAFFIC_ENGINEERING = 1  # The opaque type, which is the top byte of an LS ID (RFC 3630 §2.2).
ROUTER_ADDRESS_TLV, LINK_TLV = 1, 2
# Inside a Link TLV (RFC 3630 §2.5, RFC 4203 §1).
LINK_TYPE, LINK_ID, TE_METRIC, INTERFACE_IDS, SWITCHING, SRLG = 1, 2, 5, 11, 15, 16
SHARED_SLOTS = 32768  # Experimental (RFC 3630 §6): the flexible grid has no form for shared backups.
SWITCHING_HEAD = Struct("!BB2x8f")  # Capability, encoding, the largest LSP at each priority.
LSC, WSON_LSC, FLEXI_GRID_LSC = 150, 151, 152
LAMBDA_ENCODING = 8
WAVELENGTH_RATE = 1.25e9  # Bytes a second, as in RSVP's SENDER_TSPEC.
# Inside a switching capability.
AVAILABLE_LABELS, SHARED_LABELS, FREQUENCY_BITMAP = 1, 2, 11
LABELS_HEAD = Struct("!B3xHH4s")  # Priorities; action and count, the set's length, lowest label (RFC 7579).
BITMAP_ACTION = 4
EVERY_PRIORITY, FIRST_PRIORITY = 0xFF, 0x80
FINE_SPACING = 5  # 6.25 GHz (RFC 7699 §4.1).


def fletcher(data: bytes) -> tuple[int, int]:
    """Return the two sums of an LSA's checksum (§12.1.7). Both are 0 for a good LSA without its age.

    256ᵏ is 1 + 255k modulo 255², so one remainder gives the sum of the bytes weighted by their places.
    """
    total = sum(data)
    return total % 255, ((int.from_bytes(data) - total) % 255**2 // 255 + total) % 255
