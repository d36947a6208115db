"""The second half of decoding: from objects to messages, refusing any value that an agent could trip over."""

import struct
from collections.abc import Callable
from functools import lru_cache

from lambdaplane.wire.ip import NODES, DecodeError, node_at
from lambdaplane.wire.labels import PLAIN, LabelSpace
from lambdaplane.wire.rsvp import objects as wire
from lambdaplane.wire.rsvp.framing import Objects, bundled, message_type, tlvs
from lambdaplane.wire.rsvp.label_decoding import (
    is_unassigned,
    read_label,
    read_label_set,
    read_suggested_label,
)
from lambdaplane.wire.rsvp.messages import (
    Ack,
    Bundle,
    Datagram,
    Error,
    Hello,
    LspKey,
    Message,
    MessageId,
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

_CACHED = 1024  # Entries in each cache; an LSP's objects recur at every hop and every refresh.
_BUNDLE = wire.MESSAGE_TYPES[Bundle]
_EPOCH_BITS = 0xFFFFFF
_TSPECS = wire.SENDER_TSPEC, wire.FLEXI_TSPEC
_FLOWSPECS = wire.FLOWSPEC, wire.FLEXI_FLOWSPEC


def decode(data: bytes, enterprise: int = wire.DEFAULT_ENTERPRISE, space: LabelSpace = PLAIN) -> Datagram:
    """Return the message in `data`. Whatever the bytes, the only exception is DecodeError."""
    number = message_type(data)
    if number == _BUNDLE:
        packets = [_packet(message_type(inner), inner, enterprise, space) for inner in bundled(data)]
        return Bundle(tuple(packets))
    return _packet(number, data, enterprise, space)


def _packet(number: int, data: bytes, enterprise: int, space: LabelSpace) -> Packet:
    read = _READERS.get(number)
    if read is None:
        raise DecodeError(f"unexpected message type {number}")
    objects = Objects(data, enterprise, space)
    try:
        packet = _with_delivery(read(objects), objects)
    except struct.error as error:
        raise DecodeError(f"an object has the wrong length: {error}") from None
    if objects.repeats:
        objects.refuse_repeats()
    return packet


def _with_delivery(message: Message, objects: Objects) -> Packet:
    acks = _identifiers(objects, wire.MESSAGE_ID_ACK) if wire.MESSAGE_ID_ACK in objects else ()
    nacks = _identifiers(objects, wire.MESSAGE_ID_NACK) if wire.MESSAGE_ID_NACK in objects else ()
    if wire.MESSAGE_ID not in objects:
        return Packet(message, acks=acks, nacks=nacks)
    word, identifier = wire.TWO_WORDS.unpack(objects[wire.MESSAGE_ID])
    if not identifier:
        raise DecodeError("the message identifier is 0")
    return Packet(message, word & _EPOCH_BITS, identifier, bool(word >> 24 & wire.ACK_DESIRED), acks, nacks)


# Fields and objects.


def _identifiers(objects: Objects, kind: int) -> tuple[MessageId, ...]:
    pairs = map(wire.TWO_WORDS.unpack, objects.take_all(kind))
    return tuple([(word & _EPOCH_BITS, identifier) for word, identifier in pairs])


def _word(body: bytes) -> int:
    word: int = wire.WORD.unpack(body)[0]
    return word


def _words(body: bytes) -> tuple[int, ...]:
    return struct.unpack(f"!{len(body) // 4}I", body)


def _non_negative(value: bytes) -> float:
    number: float = wire.DOUBLE.unpack(value)[0]
    if not number >= 0:
        raise DecodeError(f"{number} is not a probability or a risk")
    return number


@lru_cache(_CACHED)
def _key(session: bytes, sender: bytes) -> LspKey:
    egress, tunnel, _ = wire.SESSION_BODY.unpack(session)
    ingress, lsp = wire.SENDER_BODY.unpack(sender)
    return LspKey(node_at(ingress), node_at(egress), tunnel, lsp)


def _check_hop(objects: Objects) -> None:
    """Either form will do, since two nodes have one link at most."""
    if wire.IF_ID_RSVP_HOP not in objects:
        node_at(wire.TWO_WORDS.unpack(objects[wire.RSVP_HOP])[0])
    elif wire.RSVP_HOP in objects:
        raise DecodeError("more than one RSVP_HOP")
    else:
        _check_if_id_hop(objects[wire.IF_ID_RSVP_HOP])


@lru_cache(_CACHED)
def _check_if_id_hop(body: bytes) -> None:
    node_at(wire.TWO_WORDS.unpack_from(body)[0])
    tlvs(body[wire.TWO_WORDS.size :])


@lru_cache(_CACHED)
def _refresh(body: bytes) -> float:
    milliseconds = _word(body)
    if not milliseconds:
        raise DecodeError("the refresh period is 0")
    return milliseconds / 1000


@lru_cache(_CACHED)
def _hops(body: bytes) -> tuple[int, ...]:
    nodes = []
    for kind, length, address, prefix in wire.ROUTE_HOP.iter_unpack(body):
        if (kind, length, prefix) != (wire.IPV4_HOP, 8, 32):
            raise DecodeError("a route has something other than strict IPv4 hops")
        nodes.append(node_at(address))
    return tuple(nodes)


def _checked_route(nodes: tuple[int, ...]) -> tuple[int, ...]:
    if len(nodes) < 2:
        raise DecodeError("a route has fewer than two nodes")
    if len(set(nodes)) < len(nodes):
        raise DecodeError("a route has a loop")
    return nodes


@lru_cache(_CACHED)
def _route_and_hop(recorded: bytes, explicit: bytes) -> tuple[tuple[int, ...], int]:
    behind, ahead = _hops(recorded), _hops(explicit)
    if not behind or not ahead:
        raise DecodeError("the RECORD_ROUTE or the EXPLICIT_ROUTE is empty")
    return _checked_route(behind[::-1] + ahead), len(behind)


@lru_cache(_CACHED)
def _role(body: bytes) -> Role:
    flags, _ = wire.TWO_WORDS.unpack(body)
    try:
        return Role(flags)
    except ValueError:
        raise DecodeError(f"unsupported PROTECTION flags {flags:#010x}") from None


def _partner(body: bytes) -> int:
    kind, partner, source = wire.ASSOCIATION_BODY.unpack(body)
    if kind != wire.RECOVERY_ASSOCIATION:
        raise DecodeError(f"unsupported ASSOCIATION type {kind}")
    node_at(source)
    return int(partner)


def _name(attribute: bytes) -> str:
    length = wire.ATTRIBUTE_HEAD.unpack_from(attribute)[3]
    if 4 + length > len(attribute):
        raise DecodeError("the session's name overruns SESSION_ATTRIBUTE")
    try:
        return attribute[4 : 4 + length].decode()
    except UnicodeDecodeError:
        raise DecodeError("the session's name is not UTF-8") from None


@lru_cache(_CACHED)
def _private_path(private: bytes) -> tuple[bool, int, int, tuple[int, ...], float, tuple[int, ...]]:
    """Return the dedicated flag, round, floor, working route, working risk and costs."""
    _, flags, round_, floor = wire.PATH_HEAD.unpack_from(private)
    values = tlvs(private[wire.PATH_HEAD.size :])
    risk = values.get(wire.WORKING_RISK_TLV)
    working = values.get(wire.WORKING_ROUTE_TLV)
    costs = values.get(wire.COSTS_TLV)
    return (
        bool(flags & wire.DEDICATED),
        round_,
        floor,
        () if working is None else _checked_route(tuple(map(node_at, _words(working)))),
        0.0 if risk is None else _non_negative(risk),
        () if costs is None else struct.unpack(f"!{len(costs) // 2}H", costs),
    )


def _admin_status(objects: Objects) -> int:
    return _word(objects[wire.ADMIN_STATUS]) if wire.ADMIN_STATUS in objects else 0


def _round(objects: Objects) -> int | None:
    body = objects.get(wire.PRIVATE_ROUND)
    return None if body is None else wire.ROUND_BODY.unpack(body)[1]


def _error_spec(objects: Objects) -> tuple[int, int, Error, int | None]:
    """Return the node, the flags, the error and the far end of the link at fault."""
    body = objects.get(wire.IF_ID_ERROR_SPEC)
    if body is None:
        address, flags, code, value = wire.ERROR_BODY.unpack(objects[wire.ERROR_SPEC])
        return node_at(address), flags, Error(code, value), None
    if wire.ERROR_SPEC in objects:
        raise DecodeError("more than one ERROR_SPEC")
    address, flags, code, value = wire.ERROR_BODY.unpack_from(body)
    link = tlvs(body[wire.ERROR_BODY.size :]).get(wire.IF_INDEX)
    return node_at(address), flags, Error(code, value), None if link is None else _far_end(link, address)


def _far_end(link: bytes, reporter: int) -> int:
    address, interface = wire.TWO_WORDS.unpack(link)
    if address != reporter or not 1 <= interface <= NODES:
        raise DecodeError("the ERROR_SPEC names no link of its node")
    return int(interface) - 1


def _slot_width(objects: Objects, fixed: int, flexible: int) -> int:
    """Read the traffic parameters, in whichever of their two forms. No value of the fixed grid's matters."""
    if flexible not in objects:
        objects[fixed]  # Mandatory.
        return 0
    if fixed in objects:
        raise DecodeError("traffic parameters of both grids")
    return _width(objects[flexible])


def _width(body: bytes) -> int:
    width: int = wire.SLOT_WIDTH.unpack(body)[0]
    if not 1 <= width <= wire.WIDEST:
        raise DecodeError(f"the impossible slot width {width}")
    return width


def _sender(objects: Objects) -> tuple[LspKey, int]:
    """Return the LSP of a sender descriptor, and its slot width."""
    width = _slot_width(objects, *_TSPECS)
    return _key(objects[wire.SESSION], objects[wire.SENDER_TEMPLATE]), width


def _reservation_key(objects: Objects) -> LspKey:
    _check_hop(objects)
    _word(objects[wire.STYLE])  # With one flow, FF and SE mean the same.
    return _key(objects[wire.SESSION], objects[wire.FILTER_SPEC])


def _flow(objects: Objects) -> tuple[int, int]:
    """Return the label of a flow descriptor, and its slot width."""
    width = _slot_width(objects, *_FLOWSPECS)
    return read_label(objects[wire.LABEL], width, objects.space), width


# Messages.


def _path(objects: Objects) -> Path:
    _check_hop(objects)
    key, width = _sender(objects)
    if not objects[wire.LABEL_REQUEST].startswith(wire.FLEXI_REQUEST if width else wire.LAMBDA_REQUEST):
        raise DecodeError(f"the LABEL_REQUEST is not for a {'frequency slot' if width else 'lambda'}")
    route, hop = _route_and_hop(objects[wire.RECORD_ROUTE], objects[wire.EXPLICIT_ROUTE])
    if route[0] != key.ingress or route[-1] != key.egress:
        raise DecodeError("the route does not lead from the ingress to the egress")
    labels = read_label_set(objects, width)
    # Without its private object, a backup could not be admitted by rule 5.
    private = wire.PRIVATE_PATH in objects or wire.PRIMARY_PATH_ROUTE in objects
    dedicated, round_, floor, working, risk, costs = _private_path(
        objects[wire.PRIVATE_PATH] if private else bytes(wire.PATH_HEAD.size)
    )
    if costs and len(costs) != labels.bit_count():
        raise DecodeError(f"{len(costs)} costs for {labels.bit_count()} labels")
    if wire.PRIMARY_PATH_ROUTE in objects:
        working = _checked_route(_hops(objects[wire.PRIMARY_PATH_ROUTE]))
    upstream, recovery = objects.get(wire.UPSTREAM_LABEL), objects.get(wire.RECOVERY_LABEL)
    if upstream is not None and not is_unassigned(upstream, width):
        raise DecodeError("the UPSTREAM_LABEL is not the unassigned one")
    status = _admin_status(objects)
    return Path(
        key,
        route,
        hop,
        labels,
        _role(objects[wire.PROTECTION]) if wire.PROTECTION in objects else Role.UNPROTECTED,
        _name(objects[wire.SESSION_ATTRIBUTE]),
        _refresh(objects[wire.TIME_VALUES]),
        bidirectional=upstream is not None,
        partner=_partner(objects[wire.ASSOCIATION]) if wire.ASSOCIATION in objects else 0,
        working=working,
        working_risk=risk,
        dedicated=dedicated,
        round=round_,
        floor=floor,
        costs=costs,
        probe=bool(status & wire.TESTING),
        recovery_label=None if recovery is None else read_label(recovery, width, objects.space),
        suggested_label=read_suggested_label(objects, width),
        deleting=bool(status & wire.DELETE),
        slot_width=width,
    )


def _recovery_path(objects: Objects) -> RecoveryPath:
    return RecoveryPath(_path(objects))


def _resv(objects: Objects) -> Resv:
    key, deleting = _reservation_key(objects), bool(_admin_status(objects) & wire.DELETE)
    label, width = _flow(objects)
    return Resv(key, label, _refresh(objects[wire.TIME_VALUES]), _round(objects), deleting, width)


def _path_err(objects: Objects) -> PathErr:
    node, flags, error, toward = _error_spec(objects)
    removed = bool(flags & wire.PATH_STATE_REMOVED)
    key, width = _sender(objects)
    return PathErr(key, node, error, removed, toward, _round(objects), width)


def _resv_err(objects: Objects) -> ResvErr:
    node, _, error, _ = _error_spec(objects)
    return ResvErr(_reservation_key(objects), node, error, *_flow(objects))


def _path_tear(objects: Objects) -> PathTear:
    _check_hop(objects)
    width = _slot_width(objects, *_TSPECS) if wire.FLEXI_TSPEC in objects else 0
    return PathTear(_key(objects[wire.SESSION], objects[wire.SENDER_TEMPLATE]), width)


def _resv_tear(objects: Objects) -> ResvTear:
    return ResvTear(_reservation_key(objects))


def _notify(objects: Objects) -> Notify:
    node, _, error, toward = _error_spec(objects)
    to_egress = wire.FILTER_SPEC in objects
    if to_egress and wire.SENDER_TEMPLATE in objects:
        raise DecodeError("a Notify has entries for both an ingress and an egress")
    sessions = objects.take_all(wire.SESSION)
    senders = objects.take_all(wire.FILTER_SPEC if to_egress else wire.SENDER_TEMPLATE)
    fixed, flexible = map(objects.take_all, _FLOWSPECS if to_egress else _TSPECS)
    if fixed and flexible:
        raise DecodeError("traffic parameters of both grids")
    if not 0 < len(sessions) == len(senders) == len(fixed or flexible):
        raise DecodeError("a Notify has no entry, or an incomplete one")
    keys = tuple(map(_key, sessions, senders))
    return Notify(node, error, keys, toward, to_egress, tuple(map(_width, flexible)))


def _ack(objects: Objects) -> Ack:
    if wire.MESSAGE_ID_ACK not in objects and wire.MESSAGE_ID_NACK not in objects:
        raise DecodeError("no MESSAGE_ID_ACK or MESSAGE_ID_NACK")
    return Ack()


def _srefresh(objects: Objects) -> Srefresh:
    words = _words(objects[wire.MESSAGE_ID_LIST])
    if len(words) < 2:
        raise DecodeError("the MESSAGE_ID_LIST is empty")
    return Srefresh(words[0] & _EPOCH_BITS, words[1:])


def _hello(objects: Objects) -> Hello:
    request = wire.HELLO_ACK not in objects
    if not request and wire.HELLO_REQUEST in objects:
        raise DecodeError("more than one HELLO")
    instance, peer = wire.TWO_WORDS.unpack(objects[wire.HELLO_REQUEST if request else wire.HELLO_ACK])
    restart, recovery = wire.TWO_WORDS.unpack(objects.get(wire.RESTART_CAP, bytes(8)))
    return Hello(request, instance, peer, restart / 1000, recovery / 1000)


_READERS: dict[int, Callable[[Objects], Message]] = {
    wire.MESSAGE_TYPES[Path]: _path,
    wire.MESSAGE_TYPES[RecoveryPath]: _recovery_path,
    wire.MESSAGE_TYPES[Resv]: _resv,
    wire.MESSAGE_TYPES[PathErr]: _path_err,
    wire.MESSAGE_TYPES[ResvErr]: _resv_err,
    wire.MESSAGE_TYPES[PathTear]: _path_tear,
    wire.MESSAGE_TYPES[ResvTear]: _resv_tear,
    wire.MESSAGE_TYPES[Notify]: _notify,
    wire.MESSAGE_TYPES[Ack]: _ack,
    wire.MESSAGE_TYPES[Srefresh]: _srefresh,
    wire.MESSAGE_TYPES[Hello]: _hello,
}
