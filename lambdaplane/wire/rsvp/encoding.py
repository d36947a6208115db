"""From messages to bytes, with the objects in the order of RFC 4872 §17 and RFC 3473 §10.1."""

import struct
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

from lambdaplane.wire.ip import FIRST_ADDRESS, checksum
from lambdaplane.wire.labels import FIXED_LABEL, FLEXI_LABEL, PLAIN, LabelSpace
from lambdaplane.wire.rsvp import objects as wire
from lambdaplane.wire.rsvp.label_encoding import label_set_bodies
from lambdaplane.wire.rsvp.label_sets import form
from lambdaplane.wire.rsvp.messages import (
    Ack,
    Bundle,
    Datagram,
    Hello,
    LspKey,
    Notify,
    Packet,
    Path,
    PathErr,
    PathTear,
    RecoveryPath,
    Resv,
    ResvErr,
    ResvTear,
    Role,
    Srefresh,
)
from lambdaplane.wire.rsvp.sizes import has_private_object

_CACHED = 1024  # Entries in each cache; an LSP's objects recur at every hop and every refresh.
_WORD_OBJECT = struct.Struct("!HHI")
_ID_OBJECT = struct.Struct("!HHBBHI")  # The epoch is in two parts, so that one past 24 bits is an error.


class _Sending(NamedTuple):
    """What the bytes depend on, besides the message."""

    sender: int
    receiver: int
    enterprise: int
    label_list: bool
    space: LabelSpace


def encode(
    datagram: Datagram,
    sender: int,
    receiver: int,
    *,
    enterprise: int = wire.DEFAULT_ENTERPRISE,
    label_list: bool = False,
    space: LabelSpace = PLAIN,
) -> bytes:
    """Return the RSVP message that node `sender` puts on the wire for node `receiver`.

    A set of labels takes its shortest form or, with `label_list`, is one inclusive list.
    """
    sending = _Sending(sender, receiver, enterprise, label_list, space)
    if isinstance(datagram, Packet):
        return _packet(datagram, sending)
    return _frame(Bundle, b"".join([_packet(packet, sending) for packet in datagram.packets]))


def _packet(packet: Packet, sending: _Sending) -> bytes:
    kind = type(packet.message)
    return _frame(kind, _delivery(packet) + _BODIES[kind](packet.message, sending))


def _frame(kind: type, body: bytes) -> bytes:
    first = wire.VERSION << 4 | wire.REFRESH_REDUCTION
    number = wire.MESSAGE_TYPES[kind]
    ttl = wire.HELLO_TTL if kind is Hello else wire.TTL
    length = wire.HEADER.size + len(body)
    total = checksum(wire.HEADER.pack(first, number, 0, ttl, length) + body)
    return wire.HEADER.pack(first, number, total, ttl, length) + body


def _delivery(packet: Packet) -> bytes:
    """The objects that directly follow the header (RFC 2961 §4.1)."""
    objects = b""
    for epoch, identifier in packet.acks:
        objects += _identifier(wire.MESSAGE_ID_ACK, 0, epoch, identifier)
    for epoch, identifier in packet.nacks:
        objects += _identifier(wire.MESSAGE_ID_NACK, 0, epoch, identifier)
    if packet.id:
        flags = wire.ACK_DESIRED if packet.ack_desired else 0
        objects += _identifier(wire.MESSAGE_ID, flags, packet.epoch, packet.id)
    return objects


# Objects.


def _object(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    return wire.OBJECT_HEADER.pack(4 + len(body), kind) + body


def _word(kind: int, value: int) -> bytes:
    return _WORD_OBJECT.pack(8, kind, value)


def _tlv(kind: int, value: bytes) -> bytes:
    return wire.TLV_HEADER.pack(kind, 4 + len(value)) + value + bytes(-len(value) % 4)


def _identifier(kind: int, flags: int, epoch: int, identifier: int) -> bytes:
    return _ID_OBJECT.pack(12, kind, flags, epoch >> 16, epoch & 0xFFFF, identifier)


@lru_cache(_CACHED)
def _traffic(width: int, *, flow: bool) -> bytes:
    """SENDER_TSPEC or FLOWSPEC: a slot width (RFC 7792 §4.1), or a token bucket (RFC 2210 §3).

    That is for a 10 Gb/s lambda, and only its peak rate counts (RFC 3473 §2.2).
    """
    if width:
        return _object(wire.FLEXI_FLOWSPEC if flow else wire.FLEXI_TSPEC, wire.SLOT_WIDTH.pack(width))
    kind, service = (wire.FLOWSPEC, 5) if flow else (wire.SENDER_TSPEC, 1)
    peak_rate = 10e9 / 8
    return _object(kind, struct.pack("!IIIfffII", 7, service << 24 | 6, 0x7F000005, 0, 0, peak_rate, 0, 0))


_SHARED_EXPLICIT = _word(wire.STYLE, 0x12)  # RFC 2205 §A.7.
_LABEL_REQUEST = _object(wire.LABEL_REQUEST, wire.LAMBDA_REQUEST)  # The padding is G-PID 0, unknown.
_FLEXI_REQUEST = _object(wire.LABEL_REQUEST, wire.FLEXI_REQUEST)
_CAPABILITY = _word(wire.CAPABILITY, 0x4 | 0x2)  # Sends RecoveryPath, and wants it (RFC 5063 §4.2).
_LOWEST_PRIORITY = 7
_SE_WANTED = 0x04  # RFC 3209 §4.7.1.


@lru_cache(_CACHED)
def _session(key: LspKey) -> bytes:
    body = wire.SESSION_BODY.pack(FIRST_ADDRESS + key.egress, key.tunnel, FIRST_ADDRESS + key.ingress)
    return _object(wire.SESSION, body)


@lru_cache(_CACHED)
def _sender_descriptor(key: LspKey, width: int) -> bytes:
    body = wire.SENDER_BODY.pack(FIRST_ADDRESS + key.ingress, key.lsp)
    return _object(wire.SENDER_TEMPLATE, body) + _traffic(width, flow=False)


@lru_cache(_CACHED)
def _filter_spec(key: LspKey) -> bytes:
    return _object(wire.FILTER_SPEC, wire.SENDER_BODY.pack(FIRST_ADDRESS + key.ingress, key.lsp))


def _interface(node: int, toward: int) -> bytes:
    """The TLV that names a node's end of a link. Links are unnumbered, from 1 (RFC 3477 §2)."""
    return wire.INTERFACE_TLV.pack(wire.IF_INDEX, wire.INTERFACE_TLV.size, FIRST_ADDRESS + node, toward + 1)


def _hop(sender: int, interface: bytes) -> bytes:
    return _object(wire.IF_ID_RSVP_HOP, wire.TWO_WORDS.pack(FIRST_ADDRESS + sender, 0) + interface)


@lru_cache(_CACHED)
def _hop_downstream(sending: _Sending) -> bytes:
    """The upstream node names the data link (RFC 3477 §4.2)."""
    return _hop(sending.sender, _interface(sending.sender, sending.receiver))


@lru_cache(_CACHED)
def _hop_upstream(sending: _Sending) -> bytes:
    """The downstream node returns the TLV of the Path (RFC 3473 §8.1.2)."""
    return _hop(sending.sender, _interface(sending.receiver, sending.sender))


@lru_cache(_CACHED)
def _time_values(refresh: float) -> bytes:
    return _word(wire.TIME_VALUES, round(refresh * 1000))


@lru_cache(_CACHED)
def _route(kind: int, nodes: tuple[int, ...]) -> bytes:
    hops = [wire.ROUTE_HOP.pack(wire.IPV4_HOP, 8, FIRST_ADDRESS + node, 32) for node in nodes]
    return _object(kind, b"".join(hops))


@cache
def _protection(role: Role) -> bytes:
    return _object(wire.PROTECTION, wire.TWO_WORDS.pack(role.value, 0))


@lru_cache(_CACHED)
def _label(kind: int, label: int | None, width: int, space: LabelSpace) -> bytes:
    return b"" if label is None else _object(kind, space.label(label, width).packed())


@lru_cache(_CACHED)
def _label_set(labels: int, width: int, space: LabelSpace, as_list: bool, priced: bool) -> bytes:
    span = form(labels, width > 0, space, as_list, priced)[1]
    return b"".join([_object(wire.LABEL_SET, body) for body in label_set_bodies(labels, span, width, space)])


@lru_cache(_CACHED)
def _session_attribute(text: str) -> bytes:
    name = text.encode()
    head = wire.ATTRIBUTE_HEAD.pack(_LOWEST_PRIORITY, _LOWEST_PRIORITY, _SE_WANTED, len(name))
    return _object(wire.SESSION_ATTRIBUTE, head + name)


def _admin_status(bits: int) -> bytes:
    return _word(wire.ADMIN_STATUS, bits) if bits else b""


def _association(path: Path) -> bytes:
    source = FIRST_ADDRESS + path.key.ingress
    return _object(
        wire.ASSOCIATION, wire.ASSOCIATION_BODY.pack(wire.RECOVERY_ASSOCIATION, path.partner, source)
    )


def _private_path(path: Path, working: tuple[int, ...], enterprise: int) -> bytes:
    if not has_private_object(path):
        return b""
    body = wire.PATH_HEAD.pack(enterprise, wire.DEDICATED * path.dedicated, path.round, path.floor)
    if path.working_risk:
        body += _tlv(wire.WORKING_RISK_TLV, wire.DOUBLE.pack(path.working_risk))
    if working:
        addresses = [wire.WORD.pack(FIRST_ADDRESS + node) for node in working]
        body += _tlv(wire.WORKING_ROUTE_TLV, b"".join(addresses))
    if path.costs:
        body += _tlv(wire.COSTS_TLV, struct.pack(f"!{len(path.costs)}H", *path.costs))
    return _object(wire.PRIVATE_PATH, body)


def _private_round(number: int | None, enterprise: int) -> bytes:
    return b"" if number is None else _object(wire.PRIVATE_ROUND, wire.ROUND_BODY.pack(enterprise, number))


def _error_spec(message: PathErr | ResvErr | Notify, flags: int, toward: int | None) -> bytes:
    body = wire.ERROR_BODY.pack(FIRST_ADDRESS + message.node, flags, *message.error)
    if toward is None:
        return _object(wire.ERROR_SPEC, body)
    return _object(wire.IF_ID_ERROR_SPEC, body + _interface(message.node, toward))


def _flow_descriptor(key: LspKey, width: int) -> bytes:
    return _traffic(width, flow=True) + _filter_spec(key)


def _labelled_flow(message: Resv | ResvErr, space: LabelSpace) -> bytes:
    width = message.slot_width
    return _flow_descriptor(message.key, width) + _label(wire.LABEL, message.label, width, space)


@lru_cache(_CACHED)
def _upstream_label(width: int) -> bytes:
    return _object(wire.UPSTREAM_LABEL, wire.UNASSIGNED * (FLEXI_LABEL if width else FIXED_LABEL).size)


# Messages.


def _path(path: Path, sending: _Sending) -> bytes:
    return _path_objects(path, _hop_downstream(sending), sending)


def _path_objects(path: Path, hop: bytes, sending: _Sending) -> bytes:
    key, role, width = path.key, path.role, path.slot_width
    standby = role is Role.STANDBY  # Only then may it have a PRIMARY_PATH_ROUTE (RFC 4872 §15.3).
    objects = [
        _session(key),
        hop,
        _time_values(path.refresh),
        _route(wire.EXPLICIT_ROUTE, path.route[path.hop :]),
        _FLEXI_REQUEST if width else _LABEL_REQUEST,
        _protection(role),
        _label_set(path.labels, width, sending.space, sending.label_list, bool(path.costs)),
        _session_attribute(path.name),
        _word(wire.NOTIFY_REQUEST, FIRST_ADDRESS + key.ingress),
        _admin_status(wire.TESTING * path.probe | (wire.REFLECT | wire.DELETE) * path.deleting),
        _association(path) if path.partner or role is not Role.UNPROTECTED else b"",
        _route(wire.PRIMARY_PATH_ROUTE, path.working) if standby and path.working else b"",
        _private_path(path, () if standby else path.working, sending.enterprise),
        _sender_descriptor(key, width),
        _route(wire.RECORD_ROUTE, path.route[: path.hop][::-1]),
        _label(wire.SUGGESTED_LABEL, path.suggested_label, width, sending.space),
        _label(wire.RECOVERY_LABEL, path.recovery_label, width, sending.space),
        _upstream_label(width) if path.bidirectional else b"",
    ]
    return b"".join(objects)


def _recovery_path(message: RecoveryPath, sending: _Sending) -> bytes:
    """Its RSVP_HOP is that of the last Resv (RFC 5063 §4.5.1)."""
    return _path_objects(message.path, _hop_upstream(sending), sending)


def _resv(resv: Resv, sending: _Sending) -> bytes:
    objects = [
        _session(resv.key),
        _hop_upstream(sending),
        _time_values(resv.refresh),
        b"" if resv.activated is None else _protection(Role.ACTIVE),
        _word(wire.NOTIFY_REQUEST, FIRST_ADDRESS + resv.key.egress),
        _admin_status(wire.DELETE * resv.deleting),
        _private_round(resv.activated, sending.enterprise),
        _SHARED_EXPLICIT,
        _labelled_flow(resv, sending.space),
    ]
    return b"".join(objects)


def _path_err(message: PathErr, sending: _Sending) -> bytes:
    error = _error_spec(message, wire.PATH_STATE_REMOVED if message.removed else 0, message.toward)
    private = _private_round(message.round, sending.enterprise)
    return _session(message.key) + error + private + _sender_descriptor(message.key, message.slot_width)


def _resv_err(message: ResvErr, sending: _Sending) -> bytes:
    head = _session(message.key) + _hop_downstream(sending) + _error_spec(message, 0, None)
    return head + _SHARED_EXPLICIT + _labelled_flow(message, sending.space)


def _path_tear(message: PathTear, sending: _Sending) -> bytes:
    return (
        _session(message.key) + _hop_downstream(sending) + _sender_descriptor(message.key, message.slot_width)
    )


def _resv_tear(message: ResvTear, sending: _Sending) -> bytes:
    return _session(message.key) + _hop_upstream(sending) + _SHARED_EXPLICIT + _filter_spec(message.key)


def _notify(notify: Notify, sending: _Sending) -> bytes:
    describe = _flow_descriptor if notify.to_egress else _sender_descriptor
    widths = notify.slot_widths or (0,) * len(notify.keys)
    entries = [_session(key) + describe(key, width) for key, width in zip(notify.keys, widths, strict=True)]
    return _error_spec(notify, 0, notify.toward) + b"".join(entries)


def _ack(message: Ack, sending: _Sending) -> bytes:
    return b""


def _srefresh(message: Srefresh, sending: _Sending) -> bytes:
    identifiers = struct.pack(f"!{len(message.ids)}I", *message.ids)
    return _object(wire.MESSAGE_ID_LIST, b"\0" + message.epoch.to_bytes(3) + identifiers)


def _hello(hello: Hello, sending: _Sending) -> bytes:
    kind = wire.HELLO_REQUEST if hello.request else wire.HELLO_ACK
    instances = wire.TWO_WORDS.pack(hello.instance, hello.peer_instance)
    times = wire.TWO_WORDS.pack(round(hello.restart_time * 1000), round(hello.recovery_time * 1000))
    return _object(kind, instances) + _object(wire.RESTART_CAP, times) + _CAPABILITY


_BODIES: dict[type, Callable[[Any, _Sending], bytes]] = {
    Path: _path,
    RecoveryPath: _recovery_path,
    Resv: _resv,
    PathErr: _path_err,
    ResvErr: _resv_err,
    PathTear: _path_tear,
    ResvTear: _resv_tear,
    Notify: _notify,
    Ack: _ack,
    Srefresh: _srefresh,
    Hello: _hello,
}
