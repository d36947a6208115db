"""The numbers and layouts that encoding and decoding share. docs/wire-format.md describes them."""

from struct import Struct
from typing import Final

from lambdaplane.wire.rsvp import messages

DEFAULT_ENTERPRISE = 32473  # Reserved for documentation (RFC 5612).
UNASSIGNED = b"\xff"  # Every byte of the unassigned label (RFC 8359 §3).
WIDEST = 1024  # Slots in one block, which no range exceeds.

#: Version and flags, message type, checksum, Send_TTL, length (RFC 2205 §3.1.1).
HEADER = Struct("!BBHBxH")
VERSION = 1
REFRESH_REDUCTION = 0x01  # RFC 2961 §2.
TTL = 255
HELLO_TTL = 1  # RFC 3209 §5.1.

MESSAGE_TYPES: Final[dict[type, int]] = {
    messages.Path: 1,
    messages.Resv: 2,
    messages.PathErr: 3,
    messages.ResvErr: 4,
    messages.PathTear: 5,
    messages.ResvTear: 6,
    messages.Bundle: 12,
    messages.Ack: 13,
    messages.Srefresh: 15,
    messages.Hello: 20,
    messages.Notify: 21,
    messages.RecoveryPath: 30,
}

#: The length of an object, header included, and its kind (RFC 2205 §3.1.2).
OBJECT_HEADER = Struct("!HH")
#: The type of a TLV, and its length with this header but without padding (RFC 3471 §9.1.1).
TLV_HEADER = Struct("!HH")

# An object's kind is its Class-Num and its C-Type, read as one number.
SESSION = 1 << 8 | 7
RSVP_HOP = 3 << 8 | 1
IF_ID_RSVP_HOP = 3 << 8 | 3
TIME_VALUES = 5 << 8 | 1
ERROR_SPEC = 6 << 8 | 1
IF_ID_ERROR_SPEC = 6 << 8 | 3
STYLE = 8 << 8 | 1
FLOWSPEC = 9 << 8 | 2
FLEXI_FLOWSPEC = 9 << 8 | 8
FILTER_SPEC = 10 << 8 | 7
SENDER_TEMPLATE = 11 << 8 | 7
SENDER_TSPEC = 12 << 8 | 2
FLEXI_TSPEC = 12 << 8 | 8
LABEL = 16 << 8 | 2
LABEL_REQUEST = 19 << 8 | 4
EXPLICIT_ROUTE = 20 << 8 | 1
RECORD_ROUTE = 21 << 8 | 1
HELLO_REQUEST = 22 << 8 | 1
HELLO_ACK = 22 << 8 | 2
MESSAGE_ID = 23 << 8 | 1
MESSAGE_ID_ACK = 24 << 8 | 1
MESSAGE_ID_NACK = 24 << 8 | 2
MESSAGE_ID_LIST = 25 << 8 | 1
RECOVERY_LABEL = 34 << 8 | 2
UPSTREAM_LABEL = 35 << 8 | 2
LABEL_SET = 36 << 8 | 1
PROTECTION = 37 << 8 | 2
PRIMARY_PATH_ROUTE = 38 << 8 | 1
SUGGESTED_LABEL = 129 << 8 | 2
RESTART_CAP = 131 << 8 | 1
CAPABILITY = 134 << 8 | 1
NOTIFY_REQUEST = 195 << 8 | 1
ADMIN_STATUS = 196 << 8 | 1
ASSOCIATION = 199 << 8 | 1
SESSION_ATTRIBUTE = 207 << 8 | 7
#: NULL, ADSPEC and POLICY_DATA are legal, but say nothing that an agent needs (RFC 2205 §3.1.2).
UNUSED_CLASSES = frozenset({0, 13, 14})
PRIVATE_CLASS = 252
PRIVATE_PATH = PRIVATE_CLASS << 8 | 1
PRIVATE_ROUND = PRIVATE_CLASS << 8 | 2

# Bodies of objects, without the object header.
WORD = Struct("!I")
TWO_WORDS = Struct("!II")
SESSION_BODY = Struct("!I2xHI")  # Egress, tunnel, ingress (RFC 3209 §4.6.1.1).
SENDER_BODY = Struct("!I2xH")  # Ingress, LSP ID (RFC 3209 §4.6.2.1).
ERROR_BODY = Struct("!IBBH")  # Node, flags, code, value (RFC 2205 §A.5).
INTERFACE_TLV = Struct("!HHII")  # Type, length, node, interface ID (RFC 3471 §9.1.1).
ASSOCIATION_BODY = Struct("!HHI")  # Type, ID, source (RFC 4872 §16.1).
ATTRIBUTE_HEAD = Struct("!BBBB")  # Two priorities, flags, the name's length (RFC 3209 §4.7.1).
LABEL_SET_HEAD = Struct("!BxH")  # Action, and the label type in 14 bits (RFC 3473 §2.6).
ROUTE_HOP = Struct("!BBIBx")  # Type, length, address, prefix length (RFC 3209 §4.3.3.2).
PATH_HEAD = Struct("!IB3xHH")  # Enterprise, flags, round, floor; then TLVs.
ROUND_BODY = Struct("!I2xH")  # Enterprise, round.
DOUBLE = Struct("!d")
SLOT_WIDTH = Struct("!H2x")  # m (RFC 7792 §4.1).

# Values of fields.
ACK_DESIRED = 0x01  # RFC 2961 §4.2.
PATH_STATE_REMOVED = 0x04  # RFC 3473 §4.4.
REFLECT, TESTING, DELETE = 0x80000000, 0x04, 0x01  # ADMIN_STATUS (RFC 3473 §7.1).
RECOVERY_ASSOCIATION = 1  # RFC 4872 §16.1.
IPV4_HOP = 1  # RFC 3209 §4.3.3.
IF_INDEX = 3  # RFC 3471 §9.1.1.
INCLUSIVE_LIST, EXCLUSIVE_LIST, INCLUSIVE_RANGE, EXCLUSIVE_RANGE = range(4)  # RFC 3471 §3.5.1.
BITMAP = 4  # The number of the same action in routing (RFC 7579 §2.6).
GENERALIZED_LABEL = 2  # The type of the labels in a set (RFC 3473 §2.6).
LAMBDA_REQUEST = bytes([8, 150])  # Lambda encoding, lambda switching (RFC 3471 §3.1.1).
FLEXI_REQUEST = bytes([8, 152])  # Lambda encoding, flexi-grid switching (RFC 8363 §4.1).

# The private object of a Path: its flag, and the types of its TLVs.
DEDICATED = 0x01
WORKING_RISK_TLV = 1
WORKING_ROUTE_TLV = 2
COSTS_TLV = 3
