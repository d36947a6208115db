"""Describes messages for the stream of events."""

from contextlib import suppress

from msgspec import Struct

from lambdaplane.protocols.messages import Body, Changes, Confirm, Envelope, Report
from lambdaplane.protocols.observations import Cause, Sent
from lambdaplane.protocols.origins import Origins
from lambdaplane.runtime.observer import Observer
from lambdaplane.scenarios.schema import Signalling
from lambdaplane.wire.ip import TCP_HEADER, DecodeError, ProtocolName
from lambdaplane.wire.labels import LabelSpace
from lambdaplane.wire.ospf import messages as ospf
from lambdaplane.wire.ospf.codec import encode as encode_ospf
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep.decoding import ProtocolError, decode
from lambdaplane.wire.rsvp import codec
from lambdaplane.wire.rsvp.messages import Bundle, LspKey, Message, Notify, Packet, Path, RecoveryPath
from lambdaplane.wire.rsvp.sizes import HEADER


class Sending(Struct, gc=False):
    """When a message goes, between which nodes, and why."""

    time: float
    sender: int
    receiver: int
    cause: Cause
    origins: Origins


class Tap:
    """Observes each message that the observer wants as `Sent`, with its bytes and its lightpaths.

    Most messages name only a tunnel, so it keeps each tunnel's lightpath from the Paths that it sees.
    """

    def __init__(
        self, observer: Observer, addresses: dict[int, str], settings: Signalling, space: LabelSpace
    ) -> None:
        self._observer = observer
        self._addresses = addresses
        self._enterprise = settings.enterprise
        self._label_list = settings.label_set == "list"
        self._space = space
        self._names: dict[tuple[int, int], str] = {}

    def rsvp(self, sending: Sending, packet: Packet, payload: bytes) -> None:
        """An RSVP message is sent. It has no `payload` if it travels unencoded."""
        if self._observer.wants(sending.origins):
            ends, about = (sending.sender, sending.receiver), self._about_rsvp(packet.message)
            payload = payload or codec.encode(
                packet, *ends, enterprise=self._enterprise, label_list=self._label_list, space=self._space
            )
            self._tell(sending, "rsvp", type(packet.message).__name__, len(payload), about, payload)
        elif type(packet.message) in (Path, RecoveryPath):  # A later message may need its name.
            self._about_rsvp(packet.message)

    def bundle(self, sending: Sending) -> None:
        """The header of a Bundle is sent."""
        if self._observer.wants(sending.origins):
            self._tell(sending, "rsvp", "Bundle", HEADER, (), b"")

    def ospf(self, sending: Sending, packet: ospf.Packet, payload: bytes) -> None:
        """An OSPF packet is sent. It has no `payload` if it travels unencoded."""
        if self._observer.wants(sending.origins):
            payload = payload or encode_ospf(packet)
            self._tell(sending, "ospf", type(packet.message).__name__, len(payload), (), payload)

    def pcep(self, sending: Sending, kind: str, size: int, segment: bytes) -> None:
        """The segment that ends a PCEP message is sent. One that took several is told without its bytes."""
        if self._observer.wants(sending.origins):
            payload = segment[TCP_HEADER:] if len(segment) == TCP_HEADER + size else b""
            self._tell(sending, "pcep", kind, size, self._about_pcep(payload), payload)

    def management(
        self, time: float, receiver: str, envelope: Envelope, cause: Cause, origins: Origins, payload: bytes
    ) -> None:
        """A management message is sent to an address."""
        if self._observer.wants(origins):
            kind, about = type(envelope.body).__name__, self._about_body(envelope.body)
            sent = Sent("management", kind, cause, len(payload), envelope.sender, receiver, about, payload)
            self._observer.observe(time, sent, origins)

    def learn(self, payload: bytes) -> None:
        """An RSVP datagram has come from another process, whose Paths this one has not seen."""
        with suppress(DecodeError):
            datagram = codec.decode(payload, self._enterprise, self._space)
            for packet in datagram.packets if isinstance(datagram, Bundle) else (datagram,):
                self._about_rsvp(packet.message)

    def _tell(
        self,
        sending: Sending,
        protocol: ProtocolName,
        kind: str,
        size: int,
        about: tuple[str, ...],
        payload: bytes,
    ) -> None:
        sender, receiver = self._addresses[sending.sender], self._addresses[sending.receiver]
        sent = Sent(protocol, kind, sending.cause, size, sender, receiver, about, payload)
        self._observer.observe(sending.time, sent, sending.origins)

    def _about_rsvp(self, message: Message) -> tuple[str, ...]:
        if type(message) is RecoveryPath:
            message = message.path
        if type(message) is Path:
            self._names[message.key.ingress, message.key.tunnel] = message.name
            return (message.name,)
        if type(message) is Notify:
            return self._named(*message.keys)
        key = getattr(message, "key", None)
        return (name,) if key and (name := self._names.get((key.ingress, key.tunnel))) else ()

    def _about_pcep(self, payload: bytes) -> tuple[str, ...]:
        with suppress(DecodeError, ProtocolError):
            if isinstance(message := decode(payload, self._enterprise), pcep.PCRpt | pcep.PCUpd):
                return self._named(*(lsp.key for lsp in message.lsps))
        return ()

    def _about_body(self, body: Body) -> tuple[str, ...]:
        match body:
            case Confirm():
                return self._named(*body.lsps)
            case Changes():
                return self._about_body(body.report) + body.gone
            case Report():
                return tuple(entry.lightpath.id for entry in body.lightpaths)
        named = getattr(body, "lightpath", None) or getattr(body, "demand", None)
        return () if named is None else (named if isinstance(named, str) else named.id,)

    def _named(self, *keys: LspKey | None) -> tuple[str, ...]:
        names = (self._names.get((key.ingress, key.tunnel)) for key in keys if key)
        return tuple(dict.fromkeys(name for name in names if name is not None))
