"""A decoded message as rows of text, under the names that its standard gives its objects."""

from collections.abc import Iterable, Iterator, Sequence
from enum import Enum

import msgspec
from msgspec import Struct

from lambdaplane.network.wording import slots
from lambdaplane.pages.holdings import runs_in
from lambdaplane.pages.report.ladder import error_text, label_text
from lambdaplane.pages.report.wording import clipped
from lambdaplane.protocols.messages import Envelope
from lambdaplane.wire.labels import Label, LabelSpace
from lambdaplane.wire.ospf import messages as ospf
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.rsvp import messages as rsvp

Row = tuple[str, str]
Decoded = rsvp.Packet | ospf.Packet | pcep.Message | Envelope

_LONGEST, _MOST_ROWS = 400, 60
#: By a field of a message, the object that carries it. Any other field goes by its own name.
_OBJECTS = {
    "labels": "LABEL_SET",
    "label": "LABEL",
    "role": "PROTECTION",
    "name": "SESSION_ATTRIBUTE",
    "refresh": "TIME_VALUES",
    "partner": "ASSOCIATION",
    "working": "PRIMARY_PATH_ROUTE",
    "recovery_label": "RECOVERY_LABEL",
    "suggested_label": "SUGGESTED_LABEL",
    "error": "ERROR_SPEC",
    "node": "error node",
}
_NODES = {"node", "toward", "source", "target", "neighbours", "heard"}


class Objects:
    """Spells out the messages of one network, with nodes by name."""

    def __init__(self, names: Sequence[str], space: LabelSpace) -> None:
        self._names = names
        self._space = space

    def rows(self, decoded: Decoded) -> list[Row]:
        """Each object's name and value. A very long message is cut short, and says so."""
        rows = [(name, clipped(text, _LONGEST)) for name, text in self._rows(decoded)]
        more = len(rows) - _MOST_ROWS
        return [*rows[:_MOST_ROWS], ("…", f"and {more} more")] if more > 0 else rows

    def node(self, number: int) -> str:
        """A node's name or, for a router of another network, its number."""
        return self._names[number] if 0 <= number < len(self._names) else f"router {number}"

    def route(self, nodes: Iterable[int]) -> str:
        """Some nodes, in order."""
        return " → ".join(map(self.node, nodes))

    def _rows(self, decoded: Decoded) -> Iterator[Row]:
        if isinstance(decoded, rsvp.Packet):
            yield from self._fields(decoded.message)
            if decoded.id:
                yield "MESSAGE_ID", f"{decoded.id}" + ", to be acknowledged" * decoded.ack_desired
            for name, ids in (("MESSAGE_ID_ACK", decoded.acks), ("MESSAGE_ID_NACK", decoded.nacks)):
                if ids:
                    yield name, ", ".join(str(number) for _, number in ids)
        elif isinstance(decoded, Envelope):
            for name, value in msgspec.to_builtins(decoded.body).items():
                yield name, value if isinstance(value, str) else msgspec.json.encode(value).decode()
        else:
            yield from self._fields(decoded.message if isinstance(decoded, ospf.Packet) else decoded)

    def _fields(self, part: Struct) -> Iterator[Row]:
        """Those that are not at their defaults."""
        names, defaults = part.__struct_fields__, part.__struct_defaults__
        usual = dict(zip(reversed(names), reversed(defaults), strict=False))
        for name in names:
            value = getattr(part, name)
            if name not in usual or value != usual[name]:
                yield from self._field(part, name, value)

    def _field(self, part: Struct, name: str, value: object) -> Iterator[Row]:
        match value:
            case rsvp.LspKey(ingress, egress, tunnel, lsp):
                yield "SESSION", f"{self.route((ingress, egress))}, tunnel {tunnel}, LSP {lsp}"
            case ospf.LsaKey():
                yield "LSA", self._lsa(value)
            case ospf.LsaHeader():
                yield "LSA", f"{self._lsa(value.key)}, instance {value.sequence - ospf.FIRST_SEQUENCE + 1}"
            case ospf.Lsa():
                yield from self._field(part, name, value.header)
                yield from self._advertised(value.content)
            case pcep.Path(nodes, label):
                yield "ERO", f"{self.route(nodes)}, on {self._block(label)}"
            case pcep.Exclusion(node, toward, label):
                yield "XRO", self.route((node, toward)) + (f", {self._block(label)}" if label else "")
            case Struct():
                yield from self._fields(value)
            case (Struct() | tuple(), *_):
                for item in value:
                    yield from self._field(part, name, item)
            case _ if isinstance(part, rsvp.Path) and name == "route":
                yield "EXPLICIT_ROUTE", self.route(part.route[part.hop :])
                yield "RECORD_ROUTE", ", ".join(map(self.node, reversed(part.route[: part.hop])))
            case _ if name != "hop" and value is not None:
                title = name if isinstance(part, pcep.Lsp) else _OBJECTS.get(name, name)
                yield title.replace("_", " ") if title.islower() else title, self._text(part, name, value)

    def _text(self, part: Struct, name: str, value: object) -> str:
        match value:
            case rsvp.Error(code, number):
                return f"{code}/{number}" if isinstance(part, pcep.PCErr) else error_text(value, coded=True)
            case Enum():
                return value.name.lower().replace("_", " ")
            case bool():
                return "yes" if value else "no"
            case bytes():
                return f"{len(value)} bytes"
            case int() if name == "labels":
                return runs(value)
            case int() if name.endswith("label"):
                return label_text(value, getattr(part, "slot_width", 0))
            case int() if name in _NODES:
                return self.node(value)
            case tuple() if name == "working":
                return self.route(value)
            case tuple():
                return ", ".join(map(self.node if name in _NODES else str, value)) or "none"
            case float():
                return f"{value:g}" + " s" * name.endswith(("refresh", "time"))
        return str(value)

    def _lsa(self, key: ospf.LsaKey) -> str:
        kind = {ospf.ROUTER_LSA: "Router", ospf.AREA_OPAQUE_LSA: "TE"}.get(key.type, f"type {key.type}")
        return f"{kind} {key.id & 0xFFFFFF} of {self.node(key.router)}"

    def _advertised(self, content: ospf.Content | None) -> Iterator[Row]:
        if isinstance(content, ospf.TeLink):
            yield "link", f"to {self.node(content.neighbour)}" + ", down" * (content.metric == ospf.UNUSABLE)
            if content.spectrum:
                yield "available", self._slots((it, it.available) for it in content.spectrum)
                yield "for backups", self._slots((it, it.shared) for it in content.spectrum)
        elif content:
            yield from self._fields(content)

    def _slots(self, masks: Iterable[tuple[ospf.Availability, int]]) -> str:
        return runs(sum(self._space.slots(mask, it.offset, it.lane, it.flexible) for it, mask in masks))

    def _block(self, label: Label) -> str:
        return label_text(self._space.first_slot(label), label.m)


def runs(mask: int) -> str:
    """The slots of a bit mask, such as "0–3, 7"."""
    return ", ".join(slots(*run) for run in runs_in(mask)) or "none"
