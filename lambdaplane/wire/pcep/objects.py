"""The numbers and layouts that encoding and decoding share. docs/pcep.md describes them."""

from struct import Struct
from typing import Final

from lambdaplane.wire.pcep import messages

HEADER = Struct("!BBH")  # Version and flags, message type, length (RFC 5440 §6.1).
VERSION = 0x20

MESSAGE_TYPES: Final[dict[type, int]] = {
    messages.Open: 1,
    messages.Keepalive: 2,
    messages.PCReq: 3,
    messages.PCRep: 4,
    messages.PCNtf: 5,
    messages.PCErr: 6,
    messages.Close: 7,
    messages.PCRpt: 10,
    messages.PCUpd: 11,
}

#: An object's kind and flags, and its length with this header (RFC 5440 §7.2).
OBJECT_HEADER = Struct("!HH")
KIND_BITS = 0xFFF0
MUST_HONOUR = 0x2

# An object's kind is its class and its type, where they stand in the header.
OPEN = 1 << 8 | 1 << 4
RP = 2 << 8 | 1 << 4
NO_PATH = 3 << 8 | 1 << 4
IPV4_END_POINTS = 4 << 8 | 1 << 4
END_POINTS = 4 << 8 | 5 << 4  # Generalized (RFC 8779 §2.5).
ERO = 7 << 8 | 1 << 4
LSPA = 9 << 8 | 1 << 4
SVEC = 11 << 8 | 1 << 4
NOTIFICATION = 12 << 8 | 1 << 4
ERROR = 13 << 8 | 1 << 4
CLOSE = 15 << 8 | 1 << 4
XRO = 17 << 8 | 1 << 4
LSP = 32 << 8 | 1 << 4
SRP = 33 << 8 | 1 << 4
ASSOCIATION = 40 << 8 | 1 << 4
KINDS = frozenset(
    {
        OPEN,
        RP,
        NO_PATH,
        IPV4_END_POINTS,
        END_POINTS,
        ERO,
        LSPA,
        SVEC,
        NOTIFICATION,
        ERROR,
        CLOSE,
        XRO,
        LSP,
        SRP,
        ASSOCIATION,
    }
)

# Types of TLVs.
VENDOR = 7
STATEFUL_CAPABILITY = 16
SYMBOLIC_NAME = 17
LSP_IDENTIFIERS = 18
LSP_ERROR = 20
SETUP_TYPE = 28
ASSOCIATION_TYPES = 35
PATH_PROTECTION = 38
IPV4_ADDRESS = 39
LABEL_REQUEST = 42
PROTECTION_ATTRIBUTE = 44
GMPLS_CAPABILITY = 45
EXTENDED_FLAGS = 64

# Bodies of objects and values of TLVs.
WORD = Struct("!I")
TWO_WORDS = Struct("!II")
OPEN_BODY = Struct("!BBBB")  # Version, keepalive, dead timer, session (RFC 5440 §7.3).
ERROR_BODY = Struct("!2xBB")  # Type and value. A NOTIFICATION has the same.
CLOSE_BODY = Struct("!3xB")
LSPA_BODY = Struct("!12xBB2x")  # No affinities, and two priorities (RFC 5440 §7.11).
IDENTIFIERS = Struct("!IHHII")  # Ingress, LSP ID, tunnel, extended tunnel ID, egress (RFC 8231 §7.3.1).
ASSOCIATION_BODY = Struct("!2xHHHI")  # Flags, type, group, source (RFC 8697 §6.1).

# Subobjects of an ERO or XRO, each with its type and length.
IPV4_HOP, LABEL_HOP, UNNUMBERED_HOP, EXCLUDED_LABEL = 1, 3, 4, 10
ADDRESS_HOP = Struct("!BBIBx")  # Address, prefix length (RFC 3209 §4.3.3.2).
LINK_HOP = Struct("!BBxBII")  # Attribute (in an XRO), node, interface ID (RFC 3477 §4, RFC 5521 §2.1.1).
LABEL_HEAD = Struct("!BBBB")  # Direction, and the label's C-Type (RFC 3473 §5.1.1).
UPSTREAM = 0x80

# Values of fields.
UPDATES = 0x1  # Of the stateful capability.
GMPLS_REPORTS_AND_UPDATES = 0x3
PROTECTION_ASSOCIATION = 1
LEAVE = 0x1  # Of an ASSOCIATION.
GIVE_LABELS, BIDIRECTIONAL_REQUEST = 0x18000, 0x10  # Of an RP (RFC 8779 §2.2, RFC 5440 §7.4.1).
DELEGATE, SYNC, REMOVE, WANTED_UP = 0x1, 0x2, 0x4, 0x8  # Of an LSP (RFC 8231 §7.3).
GMPLS_WITH_LABELS, BIDIRECTIONAL_LSP = 0xB0000000, 0x40000000  # RFC 9504 §6.2.3.
PROTECTING = 0x40000000  # Of a PROTECTION body (RFC 4872 §14.1).
LAMBDA_ENCODING, LAMBDA_SWITCHING, FLEXI_GRID_SWITCHING = 8, 150, 152
LOWEST_PRIORITY = 7
