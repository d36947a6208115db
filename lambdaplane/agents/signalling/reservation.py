"""Setting an LSP up at one node: its Path goes down, and its Resv comes back."""

from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from lambdaplane.agents.books.books import Assign
from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.signalling.activation import Activation
from lambdaplane.agents.signalling.hop import HopProcedure
from lambdaplane.agents.signalling.recovery import Recovery
from lambdaplane.agents.signalling.sender import former_label
from lambdaplane.agents.signalling.soft_state import SoftState
from lambdaplane.agents.signalling.teardown import Removal
from lambdaplane.network.blocks import lowest
from lambdaplane.protocols.observations import Counted
from lambdaplane.protocols.origins import on_behalf
from lambdaplane.wire.rsvp.messages import (
    LABEL_TAKEN,
    NO_PATH_STATE,
    NO_ROUTE,
    PROBE_ANSWER,
    STATE_LOST,
    Error,
    Packet,
    Path,
    Resv,
    ResvErr,
    Role,
    is_older,
)


@dataclass(eq=False)
class Reservation(HopProcedure):
    """Creates, refreshes and changes Path and Resv state."""

    _activation: Activation
    _recovery: Recovery
    _teardown: Removal
    _soft_state: SoftState
    _assign: Assign

    def on_path(self, sender: int, path: Path, packet: Packet) -> None:
        """Refresh, change or create Path state, by the message's identifier (RFC 2961 §4.5)."""
        lsp = self._books.lsps.get(path.key)
        if lsp is None:
            if not self._is_late(path, packet):
                self.admit(path, packet.id)
        elif sender == lsp.upstream and not is_older(packet.id, lsp.path_id) and path.route == lsp.path.route:
            lsp.path_expires = self._port.now + self._soft_state.lifetime(path.refresh)
            if packet.id != lsp.path_id:
                lsp.path_id, lsp.orphaned = packet.id, False
                self._on_changed_path(lsp, path)

    def admit(self, path: Path, identifier: int = 0) -> Lsp:
        """Create the state for a new LSP and pass its Path on, or refuse it."""
        lsp = self._books.lsps[path.key] = self._books.describe(path)
        if path.hop:
            lsp.path_id = identifier
            lsp.path_expires = self._port.now + self._soft_state.lifetime(path.refresh)
        if (label := self._known_label(lsp)) is not None:
            self._readmit(lsp, label)
        elif self._recovery.held is not None:
            self._recovery.held.append((lsp, self._scheduler.cause))
        else:
            self.begin(lsp)
        if lsp.alive:
            self._soft_state.watch(lsp)
        return lsp

    def begin(self, lsp: Lsp) -> None:
        """Prune a new LSP's label set and pass it on or, at the egress, choose the label."""
        path = lsp.path
        if path.floor:
            self._drop_abandoned(path)
        if lsp.downstream in self._books.switch.dark or lsp.downstream in self._neighbours.silent:
            self._teardown.refuse(lsp, NO_ROUTE, lsp.downstream)
            return
        labels = self._books.usable(lsp, path.labels)
        if not labels:
            self._teardown.refuse(lsp, self._books.refusal(lsp, path.labels), lsp.downstream)
        elif lsp.downstream is not None:
            costs = self._books.costs(lsp, labels) if path.costs else ()
            self._sender.send_path(lsp, replace(path, hop=path.hop + 1, labels=labels, costs=costs))
        else:
            cost, label = self._books.choose(path, labels, self._assign)
            if path.probe:
                self._teardown.refuse(lsp, Error(PROBE_ANSWER, cost))
            else:
                self._books.reserve(lsp, label)
                self._activation.confirm_reservation(lsp)

    def on_resv(self, sender: int, resv: Resv, packet: Packet) -> None:
        """Refresh or make a reservation."""
        lsp = self._books.lsps.get(resv.key)
        if lsp is None:
            if not self._recovery.active:
                self._refuse_resv(sender, resv, NO_PATH_STATE)
        elif sender == lsp.downstream and not is_older(packet.id, lsp.resv_id):
            lsp.resv_expires = self._port.now + self._soft_state.lifetime(resv.refresh)
            if packet.id != lsp.resv_id:
                lsp.resv_id = packet.id
                self._on_changed_resv(lsp, resv, sender)

    def _refuse_resv(self, sender: int, resv: Resv, error: Error) -> None:
        self._delivery.send(sender, ResvErr(resv.key, self._books.node, error, resv.label, resv.slot_width))

    def _is_late(self, path: Path, packet: Packet) -> bool:
        if path.deleting:  # Nothing here is left to warn, and the PathTear comes without an answer too.
            return True
        if last := self._teardown.removed.recall(path.key):
            epoch, identifier = last
            if epoch == packet.epoch and is_older(packet.id, identifier + packet.ack_desired):
                return True
        # A plain refresh does not say which label the LSP had: wait for the Path that does.
        return not packet.ack_desired and former_label(path) is None and self._recovery.active

    def _known_label(self, lsp: Lsp) -> int | None:
        """The label of an LSP that is up elsewhere, and that this node has forgotten."""
        recovery, path = self._recovery, lsp.path
        if recovery.active and (label := recovery.reclaim(lsp)) is not None:
            return label
        return lowest(path.labels) if path.role is Role.ACTIVE else former_label(path)

    def _readmit(self, lsp: Lsp, label: int) -> None:
        if self._books.usable(lsp, 1 << label, up_elsewhere=True):
            self._books.reserve(lsp, label)
            self._activation.advance(lsp)
        else:
            self._port.observe(Counted("not-readmitted"))
            self._books.switch.forget(lsp.key)
            self._teardown.refuse(lsp, STATE_LOST)

    def _drop_abandoned(self, path: Path) -> None:
        """After a crankback, the new Path can overtake the PathTear of the leg that it replaces."""
        for lsp_id in range(1, path.floor):
            if abandoned := self._books.lsps.get(path.key._replace(lsp=lsp_id)):
                self._teardown.tear_down(abandoned)

    def _on_changed_path(self, lsp: Lsp, path: Path) -> None:
        if path.deleting:
            self._teardown.announce_deletion(lsp)
        elif (path.role, path.round) == (lsp.path.role, lsp.path.round):  # The sender has lost our answer.
            self._sender.resend_resv(lsp)
        elif lsp.path.role.protects and lsp.label is not None:
            lsp.path = replace(lsp.path, role=path.role, round=path.round)
            self._activation.advance(lsp)

    def _on_changed_resv(self, lsp: Lsp, resv: Resv, sender: int) -> None:
        if not lsp.alive:
            return
        if resv.slot_width != lsp.path.slot_width:  # A block keeps its width from end to end.
            self._teardown.refuse(lsp, STATE_LOST)
        elif lsp.label == resv.label:
            if lsp.sent_path and former_label(lsp.sent_path) is not None:
                lsp.sent_path = replace(lsp.sent_path, recovery_label=None, suggested_label=None)
            if resv.deleting and lsp.path.deleting:
                self._teardown.reflect_deletion(lsp)
            else:
                self._activation.confirm(lsp, resv.activated, 0.0)
        elif lsp.label is not None:
            self._teardown.refuse(lsp, STATE_LOST)
        elif sender in self._books.switch.dark:
            self._teardown.refuse(lsp, NO_ROUTE, sender)
        elif self._books.usable(lsp, 1 << resv.label & lsp.path.labels):
            self._books.reserve(lsp, resv.label)
            self._activation.confirm_reservation(lsp)
        elif self._books.loses_contention(lsp, resv.label):
            retry = partial(
                on_behalf, self._port, self._port.origins, self._on_changed_resv, lsp, resv, sender
            )
            lsp.fibres[-1].parked.append(lambda _: retry())
        else:
            self._port.observe(Counted("label-contention"))
            self._refuse_resv(sender, resv, LABEL_TAKEN)
            self._teardown.refuse(lsp, LABEL_TAKEN, sender)
