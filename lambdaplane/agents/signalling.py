"""Hop-by-hop RSVP-TE: what a node does with Path, Resv, their errors and their teardowns."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import TYPE_CHECKING

from msgspec.structs import replace

from lambdaplane.agents.lsp import Lsp
from lambdaplane.management.memory import ShortMemory
from lambdaplane.management.observations import Cause, Counted
from lambdaplane.network.channels import lowest
from lambdaplane.scenarios.timers import STRAGGLERS, delivery_time, state_lifetime
from lambdaplane.wire.rsvp.messages import (
    LABEL_TAKEN,
    NO_PATH_STATE,
    NO_ROUTE,
    PROBE_ANSWER,
    STATE_LOST,
    UNANSWERED,
    Error,
    LspKey,
    Message,
    Packet,
    Path,
    PathErr,
    PathTear,
    Resv,
    ResvErr,
    ResvTear,
    Role,
    is_older,
)

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent

_DELETION_TIMEOUT = 30.0  # Seconds (RFC 3473 §7.2.1).


class Signalling:
    """Keeps the state of every LSP through this node. The ingress's own is at hop 0 of the same table."""

    def __init__(self, agent: Agent) -> None:
        self.lsps: dict[LspKey, Lsp] = {}
        self._agent = agent
        self._port = agent.port
        self._delivery = agent.delivery
        self._admission = agent.admission
        self._refresh = agent.refresh
        self._switching = agent.scenario.delays.switching
        settings = agent.scenario.signalling
        self._graceful = settings.graceful_deletion
        #: How long state lives, given the refresh period of its sender.
        self.lifetime = lru_cache(8)(partial(state_lifetime, settings))
        #: The last epoch and identifier of each LSP lately removed, so that no late Path brings it back.
        self._buried: ShortMemory[LspKey, tuple[int, int]] = ShortMemory(delivery_time(settings) + STRAGGLERS)

    # Path

    def on_path(self, sender: int, path: Path, packet: Packet) -> None:
        """Refresh, change or create Path state, by the message's identifier (RFC 2961 §4.5)."""
        lsp = self.lsps.get(path.key)
        if lsp is None:
            if not self._is_late(path, packet):
                self.admit(path, packet.id)
        elif sender == lsp.upstream and not is_older(packet.id, lsp.path_id) and path.route == lsp.path.route:
            lsp.path_expires = self._port.now + self.lifetime(path.refresh)
            if packet.id != lsp.path_id:
                lsp.path_id, lsp.orphaned = packet.id, False
                self._on_changed_path(lsp, path)

    def admit(self, path: Path, identifier: int = 0) -> Lsp:
        """Create the state for a new LSP and pass its Path on, or refuse it."""
        agent = self._agent
        lsp = self.lsps[path.key] = self._admission.describe(path)
        if path.hop:
            lsp.path_id = identifier
            lsp.path_expires = self._port.now + self.lifetime(path.refresh)
        if (label := self._known_label(lsp)) is not None:
            self._readmit(lsp, label)
        elif agent.restart.held is not None:
            agent.restart.held.append((lsp, agent.cause))
        else:
            self.begin(lsp)
        if lsp.alive:
            agent.soft_state.watch(lsp)
        return lsp

    def begin(self, lsp: Lsp) -> None:
        """Prune a new LSP's label set and pass it on or, at the egress, choose the label."""
        agent, path = self._agent, lsp.path
        if path.floor:
            self._drop_abandoned(path)
        if lsp.downstream in agent.switch.dark or lsp.downstream in agent.neighbours.silent:
            self.refuse(lsp, NO_ROUTE, lsp.downstream)
            return
        labels = self._admission.usable(lsp, path.labels)
        if not labels:
            self.refuse(lsp, self._admission.refusal(lsp, path.labels), lsp.downstream)
        elif lsp.downstream is not None:
            costs = self._admission.costs(lsp, labels) if path.costs else ()
            self._send_path(lsp, replace(path, hop=path.hop + 1, labels=labels, costs=costs))
        else:
            cost, label = self._admission.choose(path, labels)
            if path.probe:
                self.refuse(lsp, Error(PROBE_ANSWER, cost))
            else:
                self._admission.reserve(lsp, label)
                self._confirm(lsp, None, 0.0 if lsp.claim else self._switching)

    def advance(self, lsp: Lsp) -> None:
        """Act on the role in a reserved LSP's Path, and pass the Path on."""
        activation, path = self._agent.activation, lsp.path
        if path.role is not Role.ACTIVE:
            activation.release(lsp)
        elif not activation.seize(lsp):
            return
        if lsp.downstream is None:
            self._confirm(lsp, path.round if path.role is Role.ACTIVE else None, 0.0)
        else:
            self.resend_path(lsp)

    def resend_path(self, lsp: Lsp) -> None:
        """Send the Path again as a trigger.

        A neighbour that has forgotten the LSP gets RECOVERY_LABEL, and a node that had forgotten it itself
        sends SUGGESTED_LABEL (RFC 3473 §9.5.2, §9.5.3).
        """
        forgotten, lsp.forgotten = lsp.forgotten, False
        if lsp.label is None:
            if lsp.sent_path:
                self._send_path(lsp, lsp.sent_path)
            return
        path = lsp.path
        if path.role is Role.ACTIVE and not lsp.seized:  # The activation has not passed this node.
            path = replace(path, role=Role.STANDBY, round=0)
        sent = lsp.sent_path
        forgotten = forgotten or (sent is not None and sent.recovery_label is not None)
        relearnt = not forgotten and (sent is None or sent.suggested_label is not None)
        self._send_path(
            lsp,
            replace(
                path,
                hop=path.hop + 1,
                labels=1 << lsp.label,
                costs=(),
                recovery_label=lsp.label if forgotten else None,
                suggested_label=lsp.label if relearnt else None,
            ),
        )

    def _is_late(self, path: Path, packet: Packet) -> bool:
        if path.deleting:  # Nothing here is left to warn, and the PathTear comes without an answer too.
            return True
        if buried := self._buried.recall(path.key):
            epoch, identifier = buried
            if epoch == packet.epoch and is_older(packet.id, identifier + packet.ack_desired):
                return True
        # A plain refresh does not say which label the LSP had: wait for the Path that does.
        return not packet.ack_desired and _former_label(path) is None and self._agent.restart.recovering

    def _known_label(self, lsp: Lsp) -> int | None:
        """The label of an LSP that is up elsewhere, and that this node has forgotten."""
        restart, path = self._agent.restart, lsp.path
        if restart.survivors and (label := restart.reclaim(lsp)) is not None:
            return label
        return lowest(path.labels) if path.role is Role.ACTIVE else _former_label(path)

    def _readmit(self, lsp: Lsp, label: int) -> None:
        if self._admission.usable(lsp, 1 << label):
            self._admission.reserve(lsp, label)
            self.advance(lsp)
        else:
            self._port.observe(Counted("not-readmitted"))
            self._agent.switch.disconnect(lsp.key)
            self.refuse(lsp, STATE_LOST)

    def _drop_abandoned(self, path: Path) -> None:
        """After a crankback, the new Path can overtake the PathTear of the leg that it replaces."""
        for lsp_id in range(1, path.floor):
            if abandoned := self.lsps.get(path.key._replace(lsp=lsp_id)):
                self.tear_down(abandoned)

    def _on_changed_path(self, lsp: Lsp, path: Path) -> None:
        if path.deleting:
            self._announce_deletion(lsp)
        elif (path.role, path.round) == (lsp.path.role, lsp.path.round):  # The sender has lost our answer.
            self.resend_resv(lsp)
        elif lsp.claim and lsp.label is not None:
            lsp.path = replace(lsp.path, role=path.role, round=path.round)
            self.advance(lsp)

    def _send_path(self, lsp: Lsp, path: Path) -> None:
        if lsp.sent_path_id:
            self._delivery.unacknowledged.pop(lsp.sent_path_id, None)
        lsp.sent_path = path
        lsp.sent_path_id = self._delivery.send(path.route[path.hop], path)

    # Resv

    def on_resv(self, sender: int, resv: Resv, packet: Packet) -> None:
        """Refresh or make a reservation."""
        lsp = self.lsps.get(resv.key)
        if lsp is None:
            if not self._agent.restart.recovering:
                self._delivery.send(sender, ResvErr(resv.key, self._agent.node, NO_PATH_STATE, resv.label))
        elif sender == lsp.downstream and not is_older(packet.id, lsp.resv_id):
            lsp.resv_expires = self._port.now + self.lifetime(resv.refresh)
            if packet.id != lsp.resv_id:
                lsp.resv_id = packet.id
                self._on_changed_resv(lsp, resv, sender)

    def resend_resv(self, lsp: Lsp) -> None:
        """Send the last Resv again as a trigger, if there was one."""
        if lsp.sent_resv:
            self._send_resv(lsp, lsp.sent_resv, 0.0)

    def _on_changed_resv(self, lsp: Lsp, resv: Resv, sender: int) -> None:
        if not lsp.alive:
            return
        if lsp.label == resv.label:
            if lsp.sent_path and _former_label(lsp.sent_path) is not None:
                lsp.sent_path = replace(lsp.sent_path, recovery_label=None, suggested_label=None)
            if resv.deleting and lsp.path.deleting:
                self._reflect_deletion(lsp)
            else:
                self._confirm(lsp, resv.activated, 0.0)
        elif lsp.label is not None:
            self.refuse(lsp, STATE_LOST)
        elif sender in self._agent.switch.dark:
            self.refuse(lsp, NO_ROUTE, sender)
        elif self._admission.usable(lsp, 1 << resv.label & lsp.path.labels):
            self._admission.reserve(lsp, resv.label)
            self._confirm(lsp, None, 0.0 if lsp.claim else self._switching)
        elif self._admission.loses_contention(lsp, resv.label):
            lsp.fibres[-1].parked.append(lambda _: self._on_changed_resv(lsp, resv, sender))
        else:
            self._port.observe(Counted("label-contention"))
            self._delivery.send(sender, ResvErr(lsp.key, self._agent.node, LABEL_TAKEN, resv.label))
            self.refuse(lsp, LABEL_TAKEN, sender)

    def _confirm(self, lsp: Lsp, activated: int | None, delay: float) -> None:
        """Everything downstream is in place: tell the node upstream, once the switch has moved."""
        assert lsp.label is not None
        if activated is not None:
            if not lsp.seized or activated != lsp.path.round:
                activated = None
            elif self._agent.activation.commit(lsp):
                delay = self._switching
        if lsp.upstream is None:
            self._agent.later(delay, self._agent.ingress.on_confirmed, (lsp, activated))
        elif lsp.sent_resv is None or lsp.sent_resv.activated != activated:
            self._send_resv(lsp, Resv(lsp.key, lsp.label, self._refresh, activated), delay)

    def _send_resv(self, lsp: Lsp, resv: Resv, delay: float) -> None:
        assert lsp.upstream is not None
        if lsp.sent_resv_id:
            self._delivery.unacknowledged.pop(lsp.sent_resv_id, None)
        lsp.sent_resv, lsp.resv_leaves = resv, self._port.now + delay
        lsp.sent_resv_id = self._delivery.send(lsp.upstream, resv, delay)

    # Errors and teardown

    def on_path_err(self, sender: int, error: PathErr, packet: Packet) -> None:
        """Pass an error upstream, removing the state if the sender has (RFC 3473 §4.4)."""
        lsp = self.lsps.get(error.key)
        if lsp is not None and sender == lsp.downstream and not is_older(packet.id, lsp.resv_id):
            if error.removed:
                self._remove(lsp)
            self.report(lsp, error)

    def on_resv_err(self, sender: int, error: ResvErr, packet: Packet) -> None:
        """Give up a label that a node upstream could not use."""
        lsp = self.lsps.get(error.key)
        if lsp is not None and sender == lsp.upstream and not is_older(packet.id, lsp.path_id):
            if error.error == LABEL_TAKEN:
                self._unreserve(lsp)
            if lsp.downstream is not None:
                self._delivery.send(lsp.downstream, error)

    def on_path_tear(self, sender: int, tear: PathTear, packet: Packet) -> None:
        """Remove an LSP and its reservation (RFC 2205 §3.1.5)."""
        lsp = self.lsps.get(tear.key)
        if lsp is None:
            self._buried.remember(tear.key, (packet.epoch, packet.id), self._port.now)
            self._agent.restart.discard(tear.key)
        elif sender == lsp.upstream and not is_older(packet.id, lsp.path_id):
            lsp.path_id = packet.id
            self.tear_down(lsp)

    def on_resv_tear(self, sender: int, tear: ResvTear, packet: Packet) -> None:
        """Remove a reservation (RFC 2205 §3.1.6)."""
        lsp = self.lsps.get(tear.key)
        if lsp is not None and sender == lsp.downstream and not is_older(packet.id, lsp.resv_id):
            lsp.resv_id = packet.id
            self.withdraw(lsp)

    def undelivered(self, message: Message) -> None:
        """A set-up whose Path never reached the next node fails. An LSP that is up lives on."""
        if type(message) is Path and (lsp := self.lsps.get(message.key)) and lsp.label is None:
            self.refuse(lsp, UNANSWERED, lsp.downstream)

    def tear_down(self, lsp: Lsp) -> None:
        """Remove an LSP here and downstream."""
        if lsp.alive:
            self._remove(lsp)
            if lsp.downstream is not None and (lsp.sent_path or _former_label(lsp.path) is not None):
                self._delivery.send(lsp.downstream, PathTear(lsp.key))

    def delete(self, lsp: Lsp) -> None:
        """At the ingress: release an LSP that is up; if deletion is graceful, once its nodes expect it."""
        if self._graceful and lsp.alive:
            self._agent.timers.schedule(self._port.now + _DELETION_TIMEOUT, self._end_deletion, lsp)
            self._announce_deletion(lsp)
        else:
            self.tear_down(lsp)

    def refuse(self, lsp: Lsp, error: Error, toward: int | None = None) -> None:
        """Remove an LSP here and in both directions."""
        self.tear_down(lsp)
        self.report(lsp, PathErr(lsp.key, self._agent.node, error, True, toward))

    def withdraw(self, lsp: Lsp) -> None:
        """Remove a reservation here and upstream. The ingress then tears the Path state down."""
        if lsp.upstream is None:
            self.refuse(lsp, STATE_LOST)
        elif lsp.label is not None:
            self._unreserve(lsp)
            self._delivery.send(lsp.upstream, ResvTear(lsp.key))

    def report(self, lsp: Lsp, error: PathErr) -> None:
        """Pass an error on towards the ingress, or hand it over if this is the ingress."""
        if lsp.upstream is None:
            self._agent.ingress.on_error(lsp, error)
        else:
            self._delivery.send(lsp.upstream, error)

    def _announce_deletion(self, lsp: Lsp) -> None:
        lsp.path = replace(lsp.path, deleting=True)
        if lsp.downstream is None:
            self._reflect_deletion(lsp)
        else:
            self.resend_path(lsp)

    def _reflect_deletion(self, lsp: Lsp) -> None:
        if lsp.upstream is None:
            self.tear_down(lsp)
        elif lsp.sent_resv:
            self._send_resv(lsp, replace(lsp.sent_resv, deleting=True), 0.0)

    def _end_deletion(self, lsp: Lsp) -> None:
        self._agent.cause = Cause.TEARDOWN
        self.tear_down(lsp)

    def _unreserve(self, lsp: Lsp) -> None:
        self._admission.release(lsp)
        self._delivery.unacknowledged.pop(lsp.sent_resv_id, None)
        lsp.sent_resv, lsp.resv_expires = None, float("inf")

    def _remove(self, lsp: Lsp) -> None:
        agent = self._agent
        lsp.alive = False
        del self.lsps[lsp.key]
        self._admission.release(lsp)
        if unacknowledged := self._delivery.unacknowledged:
            unacknowledged.pop(lsp.sent_path_id, None)
            unacknowledged.pop(lsp.sent_resv_id, None)
        if lsp.upstream is not None:
            self._buried.remember(
                lsp.key, (agent.neighbours.epochs[lsp.upstream], lsp.path_id), self._port.now
            )
        if agent.commands.confirmations:
            agent.commands.confirm_releases()


def _former_label(path: Path) -> int | None:
    """The label that an LSP had before a restart at either end of this hop."""
    return path.suggested_label if path.recovery_label is None else path.recovery_label
