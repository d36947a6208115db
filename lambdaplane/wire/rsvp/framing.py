"""The first half of decoding: check a message's header, and split its body into objects."""

from collections.abc import Iterator

from lambdaplane.wire.ip import DecodeError, checksum
from lambdaplane.wire.labels import LabelSpace
from lambdaplane.wire.rsvp import objects as wire

#: What we understand, with the name for an error message.
_NAMES = {
    wire.SESSION: "SESSION",
    wire.RSVP_HOP: "RSVP_HOP",
    wire.IF_ID_RSVP_HOP: "IF_ID RSVP_HOP",
    wire.TIME_VALUES: "TIME_VALUES",
    wire.ERROR_SPEC: "ERROR_SPEC",
    wire.IF_ID_ERROR_SPEC: "IF_ID ERROR_SPEC",
    wire.STYLE: "STYLE",
    wire.FLOWSPEC: "FLOWSPEC",
    wire.FLEXI_FLOWSPEC: "FLOWSPEC",
    wire.FILTER_SPEC: "FILTER_SPEC",
    wire.SENDER_TEMPLATE: "SENDER_TEMPLATE",
    wire.SENDER_TSPEC: "SENDER_TSPEC",
    wire.FLEXI_TSPEC: "SENDER_TSPEC",
    wire.LABEL: "LABEL",
    wire.LABEL_REQUEST: "LABEL_REQUEST",
    wire.EXPLICIT_ROUTE: "EXPLICIT_ROUTE",
    wire.RECORD_ROUTE: "RECORD_ROUTE",
    wire.HELLO_REQUEST: "HELLO REQUEST",
    wire.HELLO_ACK: "HELLO ACK",
    wire.MESSAGE_ID: "MESSAGE_ID",
    wire.MESSAGE_ID_ACK: "MESSAGE_ID_ACK",
    wire.MESSAGE_ID_NACK: "MESSAGE_ID_NACK",
    wire.MESSAGE_ID_LIST: "MESSAGE_ID_LIST",
    wire.RECOVERY_LABEL: "RECOVERY_LABEL",
    wire.UPSTREAM_LABEL: "UPSTREAM_LABEL",
    wire.LABEL_SET: "LABEL_SET",
    wire.PROTECTION: "PROTECTION",
    wire.PRIMARY_PATH_ROUTE: "PRIMARY_PATH_ROUTE",
    wire.SUGGESTED_LABEL: "SUGGESTED_LABEL",
    wire.RESTART_CAP: "RESTART_CAP",
    wire.CAPABILITY: "CAPABILITY",
    wire.NOTIFY_REQUEST: "NOTIFY_REQUEST",
    wire.ADMIN_STATUS: "ADMIN_STATUS",
    wire.ASSOCIATION: "ASSOCIATION",
    wire.SESSION_ATTRIBUTE: "SESSION_ATTRIBUTE",
    wire.PRIVATE_PATH: "private object of this enterprise",
    wire.PRIVATE_ROUND: "private object of this enterprise",
}
_CLASSES = frozenset(kind >> 8 for kind in _NAMES)
_PUBLIC = frozenset(kind for kind in _NAMES if kind >> 8 != wire.PRIVATE_CLASS)


class Objects(dict[int, bytes]):
    """The bodies of a message's objects by kind. Asking for one that is absent is a DecodeError.

    The first of each kind is in the mapping, and any others are in `repeats`. Their labels are of `space`.
    """

    __slots__ = ("repeats", "space")

    def __init__(self, message: bytes, enterprise: int, space: LabelSpace) -> None:
        self.space = space
        self.repeats: dict[int, list[bytes]] = {}
        read_header = wire.OBJECT_HEADER.unpack_from
        start, size = wire.HEADER.size, len(message)
        while start < size:
            length, kind = read_header(message, start)
            end = start + length
            if not length or length & 3 or end > size:
                raise DecodeError(f"an object of class {kind >> 8} has the impossible length {length}")
            body = message[start + 4 : end]
            start = end
            if kind not in _PUBLIC and not _is_ours(kind, body, enterprise):
                continue
            if kind in self:
                self.repeats.setdefault(kind, []).append(body)
            else:
                self[kind] = body

    def __missing__(self, kind: int) -> bytes:
        raise DecodeError(f"no {_NAMES[kind]}")

    def take_all(self, kind: int) -> list[bytes]:
        """Return every body of a kind that may be repeated, in order."""
        return [self[kind], *self.repeats.pop(kind, ())] if kind in self else []

    def refuse_repeats(self) -> None:
        """Raise if a repeated object was not taken, since acting on only its first copy could be wrong."""
        self.repeats.pop(wire.NOTIFY_REQUEST, None)  # Only the first counts (RFC 3473 §4.2.1).
        self.repeats.pop(wire.SUGGESTED_LABEL, None)  # Likewise (§2.5).
        for kind in self.repeats:
            raise DecodeError(f"more than one {_NAMES[kind]}")


def _is_ours(kind: int, body: bytes, enterprise: int) -> bool:
    """Tell our private objects from those to ignore, and refuse the rest (RFC 2205 §3.10, RFC 3936 §2.2)."""
    class_number = kind >> 8
    if class_number == wire.PRIVATE_CLASS:
        if body[:4] != wire.WORD.pack(enterprise):
            return False
        if kind in _NAMES:
            return True
    if class_number in wire.UNUSED_CLASSES:
        return False
    if class_number == wire.SUGGESTED_LABEL >> 8:  # Errors in it are ignored (RFC 3473 §2.5).
        return False
    if class_number in _CLASSES:
        raise DecodeError(f"unknown C-Type {kind & 0xFF} of class {class_number}")
    if class_number < 128:
        raise DecodeError(f"unknown class {class_number}")
    return False


def message_type(message: bytes) -> int:
    """Return the type of one whole message, once its header has been checked (RFC 2205 §3.1.1)."""
    if len(message) < wire.HEADER.size:
        raise DecodeError(f"{len(message)} bytes are too few for a header")
    first, number, total, _, length = wire.HEADER.unpack_from(message)
    if first >> 4 != wire.VERSION:
        raise DecodeError(f"unknown version {first >> 4}")
    if length != len(message) or length & 3:
        raise DecodeError(f"wrong length {length} in a message of {len(message)} bytes")
    if total and checksum(message) != 0xFFFF:
        raise DecodeError("wrong checksum")
    return int(number)


def bundled(bundle: bytes) -> Iterator[bytes]:
    """Yield the messages inside a Bundle, unchecked (RFC 2961 §3.2)."""
    start = wire.HEADER.size
    if start == len(bundle):
        raise DecodeError("an empty Bundle")
    while start < len(bundle):
        length = max(int.from_bytes(bundle[start + 6 : start + 8]), wire.HEADER.size)
        yield bundle[start : start + length]
        start += length


def tlvs(data: bytes) -> dict[int, bytes]:
    """Return the values of a run of TLVs by type (RFC 3471 §9.1.1)."""
    values: dict[int, bytes] = {}
    start = 0
    while start < len(data):
        kind, length = wire.TLV_HEADER.unpack_from(data, start)
        if length < 4 or start + length > len(data):
            raise DecodeError(f"a TLV of type {kind} has the impossible length {length}")
        if kind in values:
            raise DecodeError(f"more than one TLV of type {kind}")
        values[kind] = data[start + 4 : start + length]
        start += length + -length % 4
    return values
