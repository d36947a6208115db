"""From messages to bytes. Objects stand in the order of RFC 5440 §6 and RFC 8231 §6."""

from lambdaplane.wire.ip import FIRST_ADDRESS
from lambdaplane.wire.pcep import objects as wire
from lambdaplane.wire.pcep.messages import (
    Capability,
    Close,
    Keepalive,
    Lsp,
    Message,
    Open,
    PCErr,
    PCNtf,
    PCRep,
    PCReq,
    PCRpt,
    PCUpd,
    Request,
    Response,
)
from lambdaplane.wire.pcep.routes import encode_exclusions, encode_path
from lambdaplane.wire.rsvp.messages import LspKey
from lambdaplane.wire.rsvp.objects import DEFAULT_ENTERPRISE
from lambdaplane.wire.tlv import tlv

_ZERO = bytes(4)
_CAPABILITIES = {
    Capability.STATELESS: b"",
    Capability.STATEFUL: tlv(wire.STATEFUL_CAPABILITY, _ZERO),
    Capability.GMPLS: tlv(wire.STATEFUL_CAPABILITY, wire.WORD.pack(wire.UPDATES))
    + tlv(wire.GMPLS_CAPABILITY, wire.WORD.pack(wire.GMPLS_REPORTS_AND_UPDATES))
    + tlv(wire.ASSOCIATION_TYPES, wire.PROTECTION_ASSOCIATION.to_bytes(2)),
}


def encode(message: Message, enterprise: int = DEFAULT_ENTERPRISE) -> bytes:
    """Return one message, as it goes into the stream."""
    body = _body(message, enterprise)
    kind = wire.MESSAGE_TYPES[type(message)]
    return wire.HEADER.pack(wire.VERSION, kind, wire.HEADER.size + len(body)) + body


def _body(message: Message, enterprise: int) -> bytes:
    match message:
        case PCRpt() | PCUpd():
            return b"".join([_lsp(lsp, message, enterprise) for lsp in message.lsps])
        case PCReq(requests, diverse):
            ids = b"".join([wire.WORD.pack(request.id) for request in requests])
            svec = _object(wire.SVEC | wire.MUST_HONOUR, wire.WORD.pack(diverse) + ids) if diverse else b""
            return svec + b"".join([_request(request, message, enterprise) for request in requests])
        case PCRep(responses, both_ways):
            return b"".join([_response(response, both_ways, enterprise) for response in responses])
        case Keepalive():
            return b""
        case Open(keepalive, dead_timer, session, capability):
            head = wire.OPEN_BODY.pack(wire.VERSION, keepalive, dead_timer, session)
            return _object(wire.OPEN, head + _CAPABILITIES[capability])
        case PCNtf(kind, value):
            return _object(wire.NOTIFICATION, wire.ERROR_BODY.pack(kind, value))
        case PCErr(error, srp, plsp, requests):
            rps = b"".join([_object(wire.RP, wire.TWO_WORDS.pack(0, number)) for number in requests])
            lsp = _object(wire.LSP, wire.WORD.pack(plsp << 12)) if plsp else b""  # RFC 8231 §8.5.
            return rps + _srp(srp) + _object(wire.ERROR, wire.ERROR_BODY.pack(*error)) + lsp
        case Close(reason):
            return _object(wire.CLOSE, wire.CLOSE_BODY.pack(reason))


def _request(request: Request, message: PCReq, enterprise: int) -> bytes:
    objects = _rp(request.id, wire.GIVE_LABELS, message.bidirectional, _vendor(request.private, enterprise))
    objects += _end_points(request.source, request.target, message.flexible, wire.MUST_HONOUR)
    if request.backup:
        protection = tlv(wire.PROTECTION_ATTRIBUTE, wire.TWO_WORDS.pack(wire.PROTECTING, 0))
        priorities = wire.LSPA_BODY.pack(wire.LOWEST_PRIORITY, wire.LOWEST_PRIORITY)
        objects += _object(wire.LSPA | wire.MUST_HONOUR, priorities + protection)
    if request.exclusions:
        objects += _object(wire.XRO | wire.MUST_HONOUR, _ZERO + encode_exclusions(request.exclusions))
    return objects


def _response(response: Response, bidirectional: bool, enterprise: int) -> bytes:
    tlvs = tlv(wire.SETUP_TYPE, wire.WORD.pack(response.setup_type)) if response.setup_type else b""
    tlvs += _vendor(response.private, enterprise)
    if response.path is None:
        return _rp(response.id, 0, bidirectional, tlvs) + _object(wire.NO_PATH, _ZERO)
    ero = _object(wire.ERO, encode_path(response.path, bidirectional))
    return _rp(response.id, wire.GIVE_LABELS, bidirectional, tlvs) + ero


def _lsp(lsp: Lsp, message: PCRpt | PCUpd, enterprise: int) -> bytes:
    key = lsp.key
    flags = lsp.delegated * wire.DELEGATE | lsp.syncing * wire.SYNC
    flags |= lsp.removed * wire.REMOVE | lsp.wanted * wire.WANTED_UP
    if key is None:
        tlvs = b"" if lsp.plsp else tlv(wire.LSP_IDENTIFIERS, bytes(wire.IDENTIFIERS.size))
        group = ends = b""
    else:
        ingress, egress = FIRST_ADDRESS + key.ingress, FIRST_ADDRESS + key.egress
        tlvs = tlv(wire.LSP_IDENTIFIERS, wire.IDENTIFIERS.pack(ingress, key.lsp, key.tunnel, ingress, egress))
        kind = wire.GMPLS_WITH_LABELS | message.bidirectional * wire.BIDIRECTIONAL_LSP
        tlvs += tlv(wire.EXTENDED_FLAGS, wire.WORD.pack(kind))
        group = b"" if lsp.protection is None else _association(key, lsp.protection, lsp.leaves)
        ends = _end_points(key.ingress, key.egress, message.flexible)
    if lsp.name:
        tlvs += tlv(wire.SYMBOLIC_NAME, lsp.name.encode())
    if lsp.failure:
        tlvs += tlv(wire.LSP_ERROR, wire.WORD.pack(lsp.failure))
    head = wire.WORD.pack(lsp.plsp << 12 | lsp.state << 4 | flags)
    return (
        _srp(lsp.srp)
        + _object(wire.LSP, head + tlvs + _vendor(lsp.private, enterprise))
        + group
        + ends
        + _object(wire.ERO, encode_path(lsp.path, message.bidirectional))
    )


def _association(key: LspKey, protection: int, leaves: bool) -> bytes:
    group = min(key.tunnel, 0xFFFE)  # 0xFFFF is reserved. Members share their Tunnel ID too (RFC 8745 §4.5).
    source = FIRST_ADDRESS + key.ingress
    head = wire.ASSOCIATION_BODY.pack(leaves * wire.LEAVE, wire.PROTECTION_ASSOCIATION, group, source)
    return _object(wire.ASSOCIATION, head + tlv(wire.PATH_PROTECTION, wire.WORD.pack(protection)))


def _end_points(source: int, target: int, flexible: bool, flags: int = 0) -> bytes:
    switching = wire.FLEXI_GRID_SWITCHING if flexible else wire.LAMBDA_SWITCHING
    first, last = (tlv(wire.IPV4_ADDRESS, wire.WORD.pack(FIRST_ADDRESS + node)) for node in (source, target))
    label_request = tlv(wire.LABEL_REQUEST, bytes([wire.LAMBDA_ENCODING, switching, 0, 0]))
    return _object(wire.END_POINTS | flags, _ZERO + first + label_request + last)


def _rp(number: int, flags: int, bidirectional: bool, tlvs: bytes) -> bytes:
    flags |= bidirectional * wire.BIDIRECTIONAL_REQUEST
    return _object(wire.RP | wire.MUST_HONOUR, wire.TWO_WORDS.pack(flags, number) + tlvs)


def _srp(number: int) -> bytes:
    return _object(wire.SRP, wire.TWO_WORDS.pack(0, number)) if number else b""


def _vendor(private: bytes, enterprise: int) -> bytes:
    return tlv(wire.VENDOR, wire.WORD.pack(enterprise) + private) if private else b""


def _object(kind: int, body: bytes) -> bytes:
    return wire.OBJECT_HEADER.pack(kind, wire.OBJECT_HEADER.size + len(body)) + body
