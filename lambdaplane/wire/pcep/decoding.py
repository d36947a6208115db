"""From bytes to messages: `decode(encode(message)) == message`."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lambdaplane.wire.ip import DecodeError, node_at
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep import objects as wire
from lambdaplane.wire.pcep.routes import decode_exclusions, decode_path
from lambdaplane.wire.rsvp.messages import Error, LspKey
from lambdaplane.wire.rsvp.objects import DEFAULT_ENTERPRISE
from lambdaplane.wire.tlv import read_tlvs

_Objects = list[tuple[int, bytes]]
_Group = dict[int, bytes]
_CLASSES = frozenset(kind >> 8 for kind in wire.KINDS)
_TYPES = {number: kind for kind, number in wire.MESSAGE_TYPES.items()}
_PROTECTIONS = {protection.value: protection for protection in pcep.ProtectionRole}


class ProtocolError(DecodeError):
    """The message is well formed, and the session can go on once a PCErr has said what it lacks."""

    def __init__(self, error: Error) -> None:
        super().__init__(f"PCEP error {error.code}/{error.value}")
        self.error = error


class Outline(NamedTuple):
    """As much of a message as it takes to refuse it."""

    type: type | None
    requests: dict[int, int]  # The id of each, and its path set-up type.
    srp: int


def next_length(stream: bytes | bytearray) -> int | None:
    """Return the length of the message that begins a stream, if all of it is there."""
    if len(stream) < wire.HEADER.size:
        return None
    version, _, length = wire.HEADER.unpack_from(stream)
    if version >> 5 != wire.VERSION >> 5:
        raise DecodeError(f"unknown version {version >> 5}")
    if not length or length & 3:
        raise DecodeError(f"a message has the impossible length {length}")
    return length if length <= len(stream) else None


def decode(data: bytes, enterprise: int = DEFAULT_ENTERPRISE) -> pcep.Message:
    """Return the one message in `data`. Whatever the bytes, the only exception is DecodeError."""
    if next_length(data) != len(data):
        raise DecodeError(f"wrong length in a message of {len(data)} bytes")
    if data[1] not in _READERS:
        raise ProtocolError(pcep.UNKNOWN_MESSAGE)
    try:
        return _READERS[data[1]](list(_known(_objects(data))), wire.WORD.pack(enterprise))
    except (struct.error, UnicodeDecodeError) as error:
        raise DecodeError(f"an object is malformed: {error}") from None


def outline(data: bytes) -> Outline:
    """Return a whole message's outline, even if `decode` cannot read the rest. This may raise DecodeError."""
    kind, requests, srp = _TYPES.get(data[1]), {}, 0
    try:
        for head, body in _objects(data) if kind else ():
            if head & wire.KIND_BITS == wire.RP:
                requests[_word(body, 4)] = _setup_type(body)
            elif head & wire.KIND_BITS == wire.SRP:
                srp = srp or _word(body, 4)
    except struct.error as error:
        raise DecodeError(f"an object is malformed: {error}") from None
    return Outline(kind, requests, srp)


def _objects(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each object's kind with its flags, and its body."""
    start = wire.HEADER.size
    while start < len(data):
        head, length = wire.OBJECT_HEADER.unpack_from(data, start)
        if not length or length & 3 or start + length > len(data):
            raise DecodeError(f"an object of class {head >> 8} has the impossible length {length}")
        yield head, data[start + wire.OBJECT_HEADER.size : start + length]
        start += length


def _known(objects: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
    """Yield the objects that we know. Another is skipped, unless it must be honoured (RFC 5440 §7.2)."""
    for head, body in objects:
        if head & wire.KIND_BITS in wire.KINDS:
            yield head & wire.KIND_BITS, body
        elif head & wire.MUST_HONOUR:
            raise ProtocolError(pcep.UNKNOWN_TYPE if head >> 8 in _CLASSES else pcep.UNKNOWN_CLASS)


def _groups(objects: _Objects, leader: int, missing: Error) -> list[_Group]:
    """Part a list of requests, responses or LSPs. Each begins with `leader`, or with an SRP before that."""
    groups: list[_Group] = []
    for kind, body in objects:
        if not groups or (kind in (leader, wire.SRP) and list(groups[-1]) != [wire.SRP]):
            groups.append({})
        groups[-1].setdefault(kind, body)
    if not groups or any(leader not in group for group in groups):
        raise ProtocolError(missing)
    return groups


def _only(objects: _Objects, kind: int) -> bytes:
    if (body := dict(objects).get(kind)) is None:
        raise DecodeError(f"no object of class {kind >> 8}")
    return body


def _private(tlvs: bytes, enterprise: bytes) -> bytes:
    ours = (value for kind, value in read_tlvs(tlvs) if kind == wire.VENDOR and value[:4] == enterprise)
    return next(ours, b"")[4:]


def _word(data: bytes | None, offset: int = 0) -> int:
    return 0 if data is None else int(wire.WORD.unpack_from(data, offset)[0])


def _setup_type(rp: bytes) -> int:
    return _word(dict(read_tlvs(rp[8:])).get(wire.SETUP_TYPE))


def _open(objects: _Objects, _: bytes) -> pcep.Open:
    body = _only(objects, wire.OPEN)
    version, keepalive, dead_timer, session = wire.OPEN_BODY.unpack_from(body)
    if version >> 5 != wire.VERSION >> 5:
        raise ProtocolError(pcep.BAD_OPEN)
    tlvs = dict(read_tlvs(body[wire.OPEN_BODY.size :]))
    updates = _word(tlvs.get(wire.STATEFUL_CAPABILITY)) & wire.UPDATES
    gmpls = not ~_word(tlvs.get(wire.GMPLS_CAPABILITY)) & wire.GMPLS_REPORTS_AND_UPDATES
    capability = pcep.Capability.STATEFUL if wire.STATEFUL_CAPABILITY in tlvs else pcep.Capability.STATELESS
    return pcep.Open(
        keepalive, dead_timer, session, pcep.Capability.GMPLS if updates and gmpls else capability
    )


def _notification(objects: _Objects, _: bytes) -> pcep.PCNtf:
    return pcep.PCNtf(*wire.ERROR_BODY.unpack_from(_only(objects, wire.NOTIFICATION)))


def _error(objects: _Objects, _: bytes) -> pcep.PCErr:
    error, bodies = Error(*wire.ERROR_BODY.unpack_from(_only(objects, wire.ERROR))), dict(objects)
    requests = tuple([_word(body, 4) for kind, body in objects if kind == wire.RP])
    return pcep.PCErr(error, _word(bodies.get(wire.SRP), 4), _word(bodies.get(wire.LSP)) >> 12, requests)


def _close(objects: _Objects, _: bytes) -> pcep.Close:
    return pcep.Close(*wire.CLOSE_BODY.unpack_from(_only(objects, wire.CLOSE)))


def _ends(group: _Group) -> tuple[int, int]:
    if wire.END_POINTS in group:
        tlvs = read_tlvs(group[wire.END_POINTS][4:])
        addresses = b"".join([value for kind, value in tlvs if kind == wire.IPV4_ADDRESS])
    elif (addresses := group.get(wire.IPV4_END_POINTS, b"")) == b"":
        raise ProtocolError(pcep.NO_END_POINTS)
    source, target = wire.TWO_WORDS.unpack(addresses)
    return node_at(source), node_at(target)


def _flexible(groups: list[_Group]) -> bool:
    return any(
        kind == wire.LABEL_REQUEST and value[1:2] == bytes([wire.FLEXI_GRID_SWITCHING])
        for group in groups
        for kind, value in read_tlvs(group.get(wire.END_POINTS, b"")[4:])
    )


def _request(objects: _Objects, enterprise: bytes) -> pcep.PCReq:
    groups = _groups([each for each in objects if each[0] != wire.SVEC], wire.RP, pcep.NO_RP)
    requests = []
    for group in groups:
        attributes = dict(read_tlvs(group.get(wire.LSPA, b"")[wire.LSPA_BODY.size :]))
        requests.append(
            pcep.Request(
                _word(group[wire.RP], 4),
                *_ends(group),
                bool(_word(attributes.get(wire.PROTECTION_ATTRIBUTE)) & wire.PROTECTING),
                decode_exclusions(group.get(wire.XRO, b"")[4:]),
                _private(group[wire.RP][8:], enterprise),
            )
        )
    both_ways = bool(_word(groups[0][wire.RP]) & wire.BIDIRECTIONAL_REQUEST)
    return pcep.PCReq(tuple(requests), _word(dict(objects).get(wire.SVEC)), both_ways, _flexible(groups))


def _reply(objects: _Objects, enterprise: bytes) -> pcep.PCRep:
    groups = _groups(objects, wire.RP, pcep.NO_RP)
    responses = [
        pcep.Response(
            _word(group[wire.RP], 4),
            decode_path(group.get(wire.ERO, b"")),
            _private(group[wire.RP][8:], enterprise),
            _setup_type(group[wire.RP]),
        )
        for group in groups
    ]
    return pcep.PCRep(tuple(responses), bool(_word(groups[0][wire.RP]) & wire.BIDIRECTIONAL_REQUEST))


def _lsp(group: _Group, enterprise: bytes) -> pcep.Lsp:
    if wire.ERO not in group:
        raise ProtocolError(pcep.NO_ERO)
    head, tlvs = _word(group[wire.LSP]), dict(read_tlvs(group[wire.LSP][4:]))
    plsp, key = head >> 12, None
    if plsp and wire.LSP_IDENTIFIERS in tlvs:
        ingress, lsp, tunnel, _, egress = wire.IDENTIFIERS.unpack(tlvs[wire.LSP_IDENTIFIERS])
        key = LspKey(node_at(ingress), node_at(egress), tunnel, lsp)
    if (state := head >> 4 & 0x7) > max(pcep.Operation):
        raise DecodeError(f"unknown operational state {state}")
    association = group.get(wire.ASSOCIATION, b"")
    place = dict(read_tlvs(association[wire.ASSOCIATION_BODY.size :])).get(wire.PATH_PROTECTION)
    protection = _PROTECTIONS.get(_word(place)) if key else None
    return pcep.Lsp(
        plsp,
        key,
        decode_path(group[wire.ERO]),
        pcep.Operation(state),
        protection,
        bool(protection and _word(association) & wire.LEAVE),
        bool(head & wire.DELEGATE),
        bool(head & wire.SYNC),
        bool(head & wire.REMOVE),
        bool(head & wire.WANTED_UP),
        _word(group.get(wire.SRP), 4),
        tlvs.get(wire.SYMBOLIC_NAME, b"").decode(),
        _word(tlvs.get(wire.LSP_ERROR)),
        _private(group[wire.LSP][4:], enterprise),
    )


def _lsps(objects: _Objects, enterprise: bytes) -> tuple[tuple[pcep.Lsp, ...], bool, bool]:
    groups = _groups(objects, wire.LSP, pcep.NO_LSP)
    lsps = tuple([_lsp(group, enterprise) for group in groups])
    legs = [group for group, lsp in zip(groups, lsps, strict=True) if lsp.key]
    flags = _word(dict(read_tlvs(legs[0][wire.LSP][4:])).get(wire.EXTENDED_FLAGS)) if legs else 0
    return lsps, bool(flags & wire.BIDIRECTIONAL_LSP), _flexible(legs)


def _report(objects: _Objects, enterprise: bytes) -> pcep.PCRpt:
    report = pcep.PCRpt(*_lsps(objects, enterprise))
    if any(
        lsp.plsp and not lsp.key for lsp in report.lsps
    ):  # An update may leave them out (RFC 8231 §7.3.1).
        raise ProtocolError(pcep.NO_IDENTIFIERS)
    return report


def _update(objects: _Objects, enterprise: bytes) -> pcep.PCUpd:
    update = pcep.PCUpd(*_lsps(objects, enterprise))
    if not all(lsp.srp for lsp in update.lsps):
        raise ProtocolError(pcep.NO_SRP)
    return update


_READERS: dict[int, Callable[[_Objects, bytes], pcep.Message]] = {
    wire.MESSAGE_TYPES[pcep.Open]: _open,
    wire.MESSAGE_TYPES[pcep.Keepalive]: lambda _objects, _enterprise: pcep.Keepalive(),
    wire.MESSAGE_TYPES[pcep.PCReq]: _request,
    wire.MESSAGE_TYPES[pcep.PCRep]: _reply,
    wire.MESSAGE_TYPES[pcep.PCNtf]: _notification,
    wire.MESSAGE_TYPES[pcep.PCErr]: _error,
    wire.MESSAGE_TYPES[pcep.Close]: _close,
    wire.MESSAGE_TYPES[pcep.PCRpt]: _report,
    wire.MESSAGE_TYPES[pcep.PCUpd]: _update,
}
