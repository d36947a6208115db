"""The subobjects of explicit and excluded routes, both ways. Links are unnumbered, as in RSVP."""

from collections.abc import Iterator
from itertools import pairwise

from lambdaplane.wire.ip import FIRST_ADDRESS, DecodeError, node_at
from lambdaplane.wire.labels import FLEXI_LABEL, Label, unpack_label
from lambdaplane.wire.pcep import objects as wire
from lambdaplane.wire.pcep.messages import Exclusion, Path
from lambdaplane.wire.rsvp.objects import GENERALIZED_LABEL

_TYPE_BITS = 0x7F


def encode_path(path: Path | None, bidirectional: bool) -> bytes:
    """Return an ERO's body: for each hop its link and its label, and then the egress (RFC 8779 §2.2)."""
    if path is None:
        return b""
    labels = _label(wire.LABEL_HOP, path.label)
    if bidirectional:
        labels += _label(wire.LABEL_HOP, path.label, wire.UPSTREAM)
    egress = wire.ADDRESS_HOP.pack(wire.IPV4_HOP, wire.ADDRESS_HOP.size, FIRST_ADDRESS + path.nodes[-1], 32)
    return b"".join([_link(node, toward) + labels for node, toward in pairwise(path.nodes)]) + egress


def decode_path(body: bytes) -> Path | None:
    """Return the path in an ERO, which must name every node, and one label for them all."""
    if not body:
        return None
    nodes, labels = [], set()
    for kind, subobject in _subobjects(body):
        if kind == wire.UNNUMBERED_HOP:
            nodes.append(node_at(wire.LINK_HOP.unpack(subobject)[3]))
        elif kind == wire.IPV4_HOP:
            nodes.append(node_at(wire.ADDRESS_HOP.unpack(subobject)[2]))
        elif kind == wire.LABEL_HOP:
            labels.add(_read_label(subobject))
        else:
            raise DecodeError(f"unknown subobject {kind} in an ERO")
    if len(nodes) < 2 or len(labels) != 1:
        raise DecodeError(f"an ERO has {len(nodes)} nodes and {len(labels)} labels")
    return Path(tuple(nodes), labels.pop())


def encode_exclusions(exclusions: tuple[Exclusion, ...]) -> bytes:
    """Return an XRO's subobjects. A label narrows the link before it (RFC 8779 §2.7)."""
    return b"".join(
        [
            _link(node, toward) + (b"" if label is None else _label(wire.EXCLUDED_LABEL, label))
            for node, toward, label in exclusions
        ]
    )


def decode_exclusions(body: bytes) -> tuple[Exclusion, ...]:
    """Return what an XRO's subobjects exclude."""
    found: list[Exclusion] = []
    for kind, subobject in _subobjects(body):
        if kind == wire.UNNUMBERED_HOP:
            *_, address, interface = wire.LINK_HOP.unpack(subobject)
            found.append(Exclusion(node_at(address), node_at(FIRST_ADDRESS + interface - 1)))
        elif kind == wire.EXCLUDED_LABEL and found and found[-1].label is None:
            found[-1] = found[-1]._replace(label=_read_label(subobject))
        else:
            raise DecodeError(f"unknown or misplaced subobject {kind} in an XRO")
    return tuple(found)


def _link(node: int, toward: int) -> bytes:
    return wire.LINK_HOP.pack(wire.UNNUMBERED_HOP, wire.LINK_HOP.size, 0, FIRST_ADDRESS + node, toward + 1)


def _label(kind: int, label: Label, direction: int = 0) -> bytes:
    value = label.packed()
    return wire.LABEL_HEAD.pack(kind, wire.LABEL_HEAD.size + len(value), direction, GENERALIZED_LABEL) + value


def _read_label(subobject: bytes) -> Label:
    value = subobject[wire.LABEL_HEAD.size :]
    return unpack_label(value, flexible=len(value) == FLEXI_LABEL.size)


def _subobjects(body: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start < len(body):
        length = body[start + 1]  # A body is whole words, and so is each subobject before this one.
        if not length or length & 3 or start + length > len(body):
            raise DecodeError(f"a subobject has the impossible length {length}")
        yield body[start] & _TYPE_BITS, body[start : start + length]
        start += length
