"""Reliable delivery between nodes: message identifiers, acknowledgements and bundling (RFC 2961)."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field

from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.protocols.origins import NOTHING, Origins, on_behalf
from lambdaplane.protocols.timer import Timer
from lambdaplane.scenarios import schema
from lambdaplane.wire.ip import MTU
from lambdaplane.wire.labels import LabelSpace
from lambdaplane.wire.rsvp.messages import Ack, Bundle, Message, MessageId, Packet, PathTear, Resv
from lambdaplane.wire.rsvp.sizes import IDENTIFIER, size

# Identifiers need only grow (§4.5). Their low bits carry the message's cause, so that each hop can account
# for what it sends in turn, without a byte of measuring traffic.
_CAUSE_BITS = 3
CAUSE_MASK = (1 << _CAUSE_BITS) - 1
CAUSES = tuple(Cause)
_LAST_COUNT = (1 << 32 - _CAUSE_BITS) - 1  # Then identifiers wrap, leaving out 0.
_ACKS_PER_MESSAGE = 64
_ALWAYS_SHORT = (Resv, PathTear)  # The commonest messages with room for that many, and no need to measure.
_BUNDLE_HEADER = 8
_ACK = Ack()


@dataclass(slots=True)
class _Outbox:
    """What waits to go to one node."""

    receiver: int
    acks: list[MessageId] = field(default_factory=list)
    acks_for: list[Origins] = field(default_factory=list)
    acks_timed: bool = False
    packets: list[Packet] = field(default_factory=list)
    causes: list[Cause] = field(default_factory=list)
    packets_for: list[Origins] = field(default_factory=list)
    bytes: int = _BUNDLE_HEADER


class Delivery:
    """Sends messages, repeats them until they are acknowledged, and acknowledges those of others."""

    #: Called with a message that was never acknowledged.
    on_undelivered: Callable[[Message], None]

    def __init__(
        self,
        scheduler: Scheduler,
        epoch: int,
        neighbours: Container[int],
        settings: schema.Signalling,
        space: LabelSpace,
    ) -> None:
        self.epoch = epoch
        self._scheduler = scheduler
        self._port = scheduler.port
        self._neighbours = neighbours
        self._settings = settings
        self._dispatch = self._bundle_later if self._settings.bundle else self._port.signal
        self._label_list = self._settings.label_set == "list"
        self.space = space
        self._count = 0
        self._outboxes: dict[int, _Outbox] = {}
        self._timer = Timer(self._port, self._retransmit)
        #: By identifier: when to send again, to whom, what, how often it has gone, and what for.
        self.unacknowledged: dict[int, tuple[float, int, Message, int, Origins]] = {}

    def send(self, receiver: int, message: Message, delay: float = 0.0) -> int:
        """Send a trigger message reliably, and return its identifier."""
        cause = self._scheduler.cause
        self._count = self._count % _LAST_COUNT + 1
        identifier = self._count << _CAUSE_BITS | cause
        due = self._port.now + delay + self._settings.retransmit
        self.unacknowledged[identifier] = (due, receiver, message, 1, self._port.origins)
        self.transmit(receiver, message, cause, identifier, True, delay)
        self._timer.set_by(due)
        return identifier

    def transmit(
        self,
        receiver: int,
        message: Message,
        cause: Cause,
        identifier: int = 0,
        ack_desired: bool = False,
        delay: float = 0.0,
    ) -> None:
        """Send a message once, with as many waiting acknowledgements as fit the MTU."""
        acks: tuple[MessageId, ...] = ()
        outbox = self._outboxes.get(receiver)
        if outbox is not None and outbox.acks and delay <= self._settings.ack_delay:
            room = _ACKS_PER_MESSAGE
            if type(message) not in _ALWAYS_SHORT:
                length = size(Packet(message, 0, identifier), self._label_list, self.space)
                room = max(0, MTU - length) // IDENTIFIER
            acks = tuple(outbox.acks[:room])
            del outbox.acks[:room], outbox.acks_for[:room]
        packet = Packet(message, self.epoch if identifier else 0, identifier, ack_desired, acks)
        self._dispatch(receiver, packet, cause, delay)

    def acknowledge(self, sender: int, packet: Packet) -> None:
        """Answer an ACK_Desired flag, at once or on the next message that way (§4.6)."""
        outbox = self._outboxes.get(sender) or self._outbox(sender)
        outbox.acks.append((packet.epoch, packet.id))
        outbox.acks_for.append(self._port.origins)
        if not self._settings.piggyback or len(outbox.acks) == _ACKS_PER_MESSAGE:
            self._send_acks(outbox)
        elif not outbox.acks_timed:
            outbox.acks_timed = True
            self._port.schedule(self._port.now + self._settings.ack_delay, self._acks_due, outbox)

    def deny(self, sender: int, unknown: list[MessageId]) -> None:
        """Say that these identifiers of an Srefresh match no state (§5.4)."""
        for start in range(0, len(unknown), _ACKS_PER_MESSAGE):
            nacks = tuple(unknown[start : start + _ACKS_PER_MESSAGE])
            self._port.signal(sender, Packet(_ACK, nacks=nacks), Cause.REFRESH)

    def take_acks(self, acks: tuple[MessageId, ...]) -> None:
        """Stop repeating what has arrived."""
        own = self.epoch
        for epoch, identifier in acks:
            if epoch == own:
                self.unacknowledged.pop(identifier, None)

    def _outbox(self, receiver: int) -> _Outbox:
        outbox = self._outboxes.get(receiver)
        if outbox is None:
            outbox = self._outboxes[receiver] = _Outbox(receiver)
        return outbox

    def _acks_due(self, outbox: _Outbox) -> None:
        outbox.acks_timed = False
        if outbox.acks:
            self._send_acks(outbox)

    def _send_acks(self, outbox: _Outbox) -> None:
        acks, served = tuple(outbox.acks), outbox.acks_for
        origins = served[0] if len(served) == 1 else NOTHING.union(*served)
        outbox.acks, outbox.acks_for = [], []
        packet, cause = Packet(_ACK, 0, 0, False, acks), CAUSES[acks[0][1] & CAUSE_MASK]
        if origins is self._port.origins:  # As for most, and a direct call is much the quicker.
            self._dispatch(outbox.receiver, packet, cause, 0.0)
        else:
            on_behalf(self._port, origins, self._dispatch, outbox.receiver, packet, cause, 0.0)

    def _bundle_later(self, receiver: int, packet: Packet, cause: Cause, delay: float) -> None:
        if delay:
            self._port.schedule(self._port.now + delay, self._bundle, (receiver, packet, cause))
        else:
            self._bundle((receiver, packet, cause))

    def _bundle(self, entry: tuple[int, Packet, Cause]) -> None:
        receiver, packet, cause = entry
        if receiver not in self._neighbours:  # A Bundle goes only to a neighbour (§3.3).
            self._port.signal(receiver, packet, cause)
            return
        outbox, length = self._outbox(receiver), size(packet, self._label_list, self.space)
        if not outbox.packets:
            self._port.schedule(self._port.now + self._settings.bundle_window, self._send_bundle, outbox)
        elif outbox.bytes + length > MTU:
            self._send_bundle(outbox)
        outbox.packets.append(packet)
        outbox.causes.append(cause)
        outbox.packets_for.append(self._port.origins)
        outbox.bytes += length

    def _send_bundle(self, outbox: _Outbox) -> None:
        packets, causes, origins = outbox.packets, outbox.causes, outbox.packets_for
        outbox.packets, outbox.causes, outbox.packets_for, outbox.bytes = [], [], [], _BUNDLE_HEADER
        if len(packets) == 1:
            on_behalf(self._port, origins[0], self._port.signal, outbox.receiver, packets[0], causes[0], 0.0)
        elif packets:
            self._port.signal_bundle(outbox.receiver, Bundle(tuple(packets)), causes, origins)

    def _retransmit(self) -> None:
        """Back off exponentially, and give up after the last wait (§6.3). Refresh repairs what is left."""
        now, waiting = self._port.now, self.unacknowledged
        for identifier in [identifier for identifier, entry in waiting.items() if entry[0] <= now]:
            if identifier not in waiting:
                continue
            _, receiver, message, sent, origins = waiting[identifier]
            self._port.serve(origins)
            if sent < self._settings.transmissions:
                due = now + self._settings.retransmit * 2**sent
                waiting[identifier] = (due, receiver, message, sent + 1, origins)
                self.transmit(receiver, message, Cause.RETRANSMISSION, identifier, True)
            else:
                del waiting[identifier]
                self._port.observe(Counted("unacknowledged"))
                self._scheduler.cause = CAUSES[identifier & CAUSE_MASK]
                self.on_undelivered(message)
        if waiting:
            self._timer.set_by(min(entry[0] for entry in waiting.values()))
