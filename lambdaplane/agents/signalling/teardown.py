"""How an LSP ends at one node: errors, teardowns and graceful deletion."""

from dataclasses import dataclass

from msgspec.structs import replace

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.signalling.activation import Activation
from lambdaplane.agents.signalling.hop import HopProcedure
from lambdaplane.agents.signalling.recovery import Recovery
from lambdaplane.agents.signalling.sender import former_label, slot_widths
from lambdaplane.agents.signalling.timers import LspTimers
from lambdaplane.protocols.memory import ShortMemory
from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.scenarios import schema
from lambdaplane.scenarios.timers import STRAGGLERS, delivery_time
from lambdaplane.wire.rsvp.messages import (
    LABEL_TAKEN,
    NO_ROUTE,
    STATE_LOST,
    UNANSWERED,
    Error,
    LspKey,
    Message,
    Notify,
    Packet,
    Path,
    PathErr,
    PathTear,
    ResvErr,
    ResvTear,
    is_older,
)

_DELETION_TIMEOUT = 30.0  # Seconds (RFC 3473 §7.2.1).


@dataclass(eq=False)
class Removal(HopProcedure):
    """Removes state here, and tells the neighbours that must follow."""

    _activation: Activation
    _recovery: Recovery
    _timers: LspTimers
    _settings: schema.Signalling

    def __post_init__(self) -> None:
        super().__post_init__()
        #: The last epoch and identifier of each LSP lately removed, so that no late Path brings it back.
        self.removed = ShortMemory[LspKey, tuple[int, int]](delivery_time(self._settings) + STRAGGLERS)

    def on_path_err(self, sender: int, error: PathErr, packet: Packet) -> None:
        """Pass an error upstream, removing the state if the sender has (RFC 3473 §4.4)."""
        lsp = self._books.lsps.get(error.key)
        if lsp is not None and sender == lsp.downstream and not is_older(packet.id, lsp.resv_id):
            if error.removed:
                self._remove(lsp)
            self._sender.report(lsp, error)

    def on_resv_err(self, sender: int, error: ResvErr, packet: Packet) -> None:
        """Give up a label that a node upstream could not use."""
        lsp = self._books.lsps.get(error.key)
        if lsp is not None and sender == lsp.upstream and not is_older(packet.id, lsp.path_id):
            if error.error == LABEL_TAKEN:
                self._unreserve(lsp)
            if lsp.downstream is not None:
                self._delivery.send(lsp.downstream, error)

    def on_path_tear(self, sender: int, tear: PathTear, packet: Packet) -> None:
        """Remove an LSP and its reservation (RFC 2205 §3.1.5)."""
        lsp = self._books.lsps.get(tear.key)
        if lsp is None:
            self.removed.remember(tear.key, (packet.epoch, packet.id), self._port.now)
            self._recovery.discard(tear.key)
        elif sender == lsp.upstream and not is_older(packet.id, lsp.path_id):
            lsp.path_id = packet.id
            self.tear_down(lsp)

    def on_resv_tear(self, sender: int, tear: ResvTear, packet: Packet) -> None:
        """Remove a reservation (RFC 2205 §3.1.6)."""
        lsp = self._books.lsps.get(tear.key)
        if lsp is not None and sender == lsp.downstream and not is_older(packet.id, lsp.resv_id):
            lsp.resv_id = packet.id
            self.withdraw(lsp)

    def undelivered(self, message: Message) -> None:
        """A set-up whose Path never reached the next node fails. An LSP that is up lives on."""
        if type(message) is Path and (lsp := self._books.lsps.get(message.key)) and lsp.label is None:
            self.refuse(lsp, UNANSWERED, lsp.downstream)

    def abandon(self, neighbour: int) -> None:
        """Remove every LSP shared with a neighbour that has not come back (RFC 3473 §9.3)."""
        self._scheduler.cause = Cause.RECOVERY
        for lsp in list(self._books.lsps.values()):
            if lsp.alive and neighbour in (lsp.upstream, lsp.downstream):
                self._port.observe(Counted("abandoned"))
                self.refuse(lsp, STATE_LOST, neighbour)

    def tear_down(self, lsp: Lsp) -> None:
        """Remove an LSP here and downstream."""
        if lsp.alive:
            self._remove(lsp)
            if lsp.downstream is None or not (lsp.sent_path or former_label(lsp.path) is not None):
                return
            if lsp.downstream not in self._books.switch.unpowered:
                self._delivery.send(lsp.downstream, PathTear(lsp.key, lsp.path.slot_width))
            elif lsp.downstream != lsp.key.egress:
                notify = Notify(self._books.node, NO_ROUTE, (lsp.key,), None, True, slot_widths([lsp]))
                self._delivery.send(lsp.key.egress, notify)

    def release_from_egress(self, keys: tuple[LspKey, ...]) -> None:
        """A PathTear cannot pass a failed node, so remove what lies beyond it from this end."""
        for key in keys:
            if lsp := self._books.lsps.get(key):
                self.refuse(lsp, STATE_LOST)

    def delete(self, lsp: Lsp) -> None:
        """At the ingress: release an LSP that is up; if deletion is graceful, once its nodes expect it."""
        if self._settings.graceful_deletion and lsp.alive:
            self._timers.schedule(self._port.now + _DELETION_TIMEOUT, self._end_deletion, lsp)
            self.announce_deletion(lsp)
        else:
            self.tear_down(lsp)

    def refuse(self, lsp: Lsp, error: Error, toward: int | None = None) -> None:
        """Remove an LSP here and in both directions."""
        self.tear_down(lsp)
        self._sender.report(
            lsp, PathErr(lsp.key, self._books.node, error, True, toward, None, lsp.path.slot_width)
        )

    def withdraw(self, lsp: Lsp) -> None:
        """Remove a reservation here and upstream. The ingress then tears the Path state down."""
        if lsp.upstream is None:
            self.refuse(lsp, STATE_LOST)
        elif lsp.label is not None:
            self._unreserve(lsp)
            self._delivery.send(lsp.upstream, ResvTear(lsp.key))

    def announce_deletion(self, lsp: Lsp) -> None:
        """Pass the warning of a PathTear downstream or, at the egress, reflect it."""
        lsp.path = replace(lsp.path, deleting=True)
        if lsp.downstream is None or lsp.downstream in self._books.switch.unpowered:
            self.reflect_deletion(lsp)
        else:
            self._sender.resend_path(lsp)

    def reflect_deletion(self, lsp: Lsp) -> None:
        """Every node downstream expects the PathTear: say so upstream or, at the ingress, send it."""
        if lsp.upstream is None:
            self.tear_down(lsp)
        elif lsp.sent_resv:
            self._sender.send_resv(lsp, replace(lsp.sent_resv, deleting=True), 0.0)

    def _end_deletion(self, lsp: Lsp) -> None:
        self._scheduler.cause = Cause.TEARDOWN
        self.tear_down(lsp)

    def _unreserve(self, lsp: Lsp) -> None:
        if lsp.seized:
            self._activation.release(lsp)
        self._books.release(lsp)
        self._delivery.unacknowledged.pop(lsp.sent_resv_id, None)
        lsp.sent_resv, lsp.resv_expires = None, float("inf")

    def _remove(self, lsp: Lsp) -> None:
        lsp.alive = False
        del self._books.lsps[lsp.key]
        if lsp.seized:
            self._activation.release(lsp)
        self._books.release(lsp)
        if unacknowledged := self._delivery.unacknowledged:
            unacknowledged.pop(lsp.sent_path_id, None)
            unacknowledged.pop(lsp.sent_resv_id, None)
        if lsp.upstream is not None:
            self.removed.remember(
                lsp.key, (self._neighbours.epochs[lsp.upstream], lsp.path_id), self._port.now
            )
        if self._books.on_removed:
            self._books.on_removed()
