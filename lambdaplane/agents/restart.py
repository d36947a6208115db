"""Graceful restart: an agent wins its state back while its switch carries on (RFC 3473 §9.5, RFC 5063)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msgspec.structs import replace

from lambdaplane.agents.lsp import Fibre, Lsp
from lambdaplane.management.observations import Cause, Counted, CrossConnect
from lambdaplane.network.channels import Claim
from lambdaplane.scenarios.timers import longest_recovery
from lambdaplane.wire.rsvp.messages import LspKey, Packet, PathTear, RecoveryPath

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent

_GREETINGS = 8
_OVERDUE = 0.55  # Of the Recovery Time: past the half in which Paths come, and before the first reminder.
_REMINDERS = 64  # To a restarted neighbour that has not answered, a tenth of the Recovery Time apart.


class Restart:
    """Both sides of a restart: this node's own, and a neighbour's."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._port = agent.port
        self._recovery_time = agent.scenario.recovery.recovery_time
        self.recovering = False
        self._began = self._ends = 0.0
        #: Cross-connects from before the restart that no Path has claimed yet.
        self.survivors: dict[LspKey, CrossConnect] = {}
        #: The neighbours that may not know of the restart.
        self._unaware: set[int] = set()
        #: New set-ups wait here until the neighbours know of the restart. From then on their books keep the
        #: channels of backups on standby, of which the switch knows nothing.
        self.held: list[tuple[Lsp, Cause]] | None = None
        self._relayed: dict[LspKey, int] = {}

    @property
    def busy(self) -> bool:
        """Whether recovery is under way, and does not merely wait for a neighbour that is down."""
        if not self.recovering:
            return self.held is not None
        tunnels = self._agent.ingress.tunnels.values()
        unclaimed = bool(self.survivors) or any(tunnel.activity == "recovering" for tunnel in tunnels)
        return self.held is not None or (unclaimed and not self._unaware)

    def begin(self) -> None:
        """Book what the switch still holds, and announce the restart."""
        self.recovering, self.held = True, []
        self.survivors = dict(self._agent.switch.cross_connects)
        for key, survivor in self.survivors.items():
            # A backup's real claim comes with its Path. Until then it keeps out only working legs.
            claim = Claim(key[:3], 0, 0.0, False) if survivor.backup else None
            for fibre in self._fibres(survivor):
                fibre.take(survivor.wavelength, key, claim)
                if survivor.backup:
                    fibre.active[survivor.wavelength] = key
        self._unaware, self._began = set(self._agent.incoming), self._port.now
        self._announce(_GREETINGS)
        self._end_at(self._began + longest_recovery(self._agent.scenario))

    def on_noticed(self, neighbour: int) -> None:
        """A neighbour knows this node's epoch. The Recovery Time runs from the last that learns it."""
        if neighbour in self._unaware:
            self._unaware.remove(neighbour)
            if not self._unaware:
                self._end_at(self._port.now + self._recovery_time)

    def reclaim(self, lsp: Lsp) -> int | None:
        """Hand an LSP its surviving cross-connect, and return the label."""
        survivor = self.survivors.get(lsp.key)
        if survivor is None:
            return None
        found = (survivor.upstream, survivor.downstream, survivor.backup)
        if found != (lsp.upstream, lsp.downstream, lsp.claim is not None):
            self.discard(lsp.key)
            return None
        del self.survivors[lsp.key]
        for fibre in lsp.fibres:
            fibre.release(survivor.wavelength, lsp.key)
        lsp.seized = survivor.backup
        return survivor.wavelength

    def discard(self, key: LspKey) -> None:
        """Remove what is left, here and downstream, of an LSP that nobody upstream wants."""
        downstream = self._relayed.pop(key, None)
        if survivor := self.survivors.pop(key, None):
            downstream = survivor.downstream
            self._agent.switch.disconnect(key)
            for fibre in self._fibres(survivor):
                fibre.release(survivor.wavelength, key)
            if survivor.backup:
                self._agent.activation.vacate(self._fibres(survivor), survivor.wavelength)
        if downstream is not None:
            self._agent.delivery.send(downstream, PathTear(key))

    def on_recovery_path(self, sender: int, recovery: RecoveryPath, packet: Packet) -> None:
        """A downstream neighbour holds an LSP: take it back, wait for its Path, or tear it down.

        A transit node waits for the Path (RFC 5063 §4.5.2.1). If that is overdue, the node upstream may have
        restarted too, and is asked in turn.
        """
        agent = self._agent
        path = replace(recovery.path, hop=recovery.path.hop - 1)
        if lsp := agent.signalling.lsps.get(path.key):
            if not lsp.resv_id and lsp.sent_path_id not in agent.delivery.unacknowledged:
                lsp.forgotten = True
                agent.signalling.resend_path(lsp)
        elif path.hop > 0 and self.recovering:
            self._relayed[path.key] = sender
            if self._port.now > self._began + self._recovery_time * _OVERDUE:
                agent.delivery.send(path.route[path.hop - 1], RecoveryPath(path))
        elif path.hop > 0 or not agent.ingress.adopt(path):
            self._relayed[path.key] = sender
            self.discard(path.key)

    def help_recover(self, neighbour: int) -> None:
        """A neighbour has restarted: give it every Path that it had from us, and every one that it sent.

        They are spread over half the Recovery Time (RFC 3473 §9.5.3), and no state expires meanwhile.
        """
        agent = self._agent
        agent.cause = Cause.RECOVERY
        self._port.observe(Counted("neighbour-restarted"))
        kept = self._port.now + longest_recovery(agent.scenario) + agent.signalling.lifetime(agent.refresh)
        shared = []
        for lsp in list(agent.signalling.lsps.values()):
            if lsp.upstream == neighbour:
                lsp.path_id, lsp.orphaned, lsp.path_expires = 0, True, kept
                shared.append(lsp)
            elif lsp.downstream == neighbour and lsp.label is None:  # A set-up cannot wait its turn.
                lsp.resv_id = 0
                agent.signalling.resend_path(lsp)
            elif lsp.downstream == neighbour:
                lsp.resv_id, lsp.forgotten, lsp.resv_expires = 0, True, kept
                shared.append(lsp)
        epoch = agent.neighbours.epochs[neighbour]
        for turn, lsp in enumerate(shared):
            agent.later(
                self._recovery_time / 2 * turn / len(shared), self._hand_back, (lsp, neighbour, epoch)
            )
        reminder = (shared, neighbour, epoch, _REMINDERS)
        self._port.schedule(self._port.now + self._recovery_time * 0.6, self._remind, reminder)

    def _hand_back(self, turn: tuple[Lsp, int, int]) -> None:
        lsp, neighbour, epoch = turn
        agent = self._agent
        if not lsp.alive or lsp.label is None or agent.neighbours.epochs[neighbour] != epoch:
            return
        if lsp.upstream == neighbour:
            path = replace(lsp.path, labels=1 << lsp.label, costs=(), suggested_label=None)
            agent.delivery.send(neighbour, RecoveryPath(replace(path, recovery_label=lsp.label)))
        elif lsp.forgotten:
            agent.signalling.resend_path(lsp)

    def _remind(self, reminder: tuple[list[Lsp], int, int, int]) -> None:
        shared, neighbour, epoch, left = reminder
        if self._agent.neighbours.epochs[neighbour] != epoch:
            return
        self._agent.cause = Cause.RECOVERY
        shared = [
            lsp
            for lsp in shared
            if lsp.alive and (lsp.orphaned if lsp.upstream == neighbour else not lsp.resv_id)
        ]
        for lsp in shared:
            lsp.forgotten |= lsp.downstream == neighbour
            self._hand_back((lsp, neighbour, epoch))
        if shared and left:
            reminder = (shared, neighbour, epoch, left - 1)
            self._port.schedule(self._port.now + self._recovery_time / 10, self._remind, reminder)

    def _announce(self, left: int) -> None:
        greeted = sorted(self._unaware) if left else []
        for neighbour in greeted:
            self._agent.neighbours.greet(neighbour, request=True, cause=Cause.RECOVERY)
        settings = self._agent.scenario.signalling
        if greeted:
            self._port.schedule(self._port.now + settings.retransmit, self._announce, left - 1)
        else:  # By then every Path that was pruned before the crash has been sent as often as it will be.
            self._agent.later(settings.retransmit * (2 ** (settings.transmissions - 1) - 1), self._open, None)

    def _open(self, _: None) -> None:
        held, self.held = self.held, None
        for lsp, self._agent.cause in held or ():
            if lsp.alive:
                self._agent.signalling.begin(lsp)
        self._agent.ingress.wake_all()

    def _end_at(self, time: float) -> None:
        self._ends = time
        self._port.schedule(time, self._end, time)

    def _end(self, time: float) -> None:
        if time != self._ends:
            return
        self._unaware.clear()
        self.recovering = False
        self._relayed.clear()
        self._agent.cause = Cause.RECOVERY
        for key in list(self.survivors):
            self._port.observe(Counted("unclaimed-cross-connect"))
            self.discard(key)
        self._agent.ingress.wake_all()

    def _fibres(self, survivor: CrossConnect) -> tuple[Fibre, ...]:
        sides = ((self._agent.incoming, survivor.upstream), (self._agent.outgoing, survivor.downstream))
        return tuple(fibres[neighbour] for fibres, neighbour in sides if neighbour is not None)
