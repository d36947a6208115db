"""Graceful restart: an agent wins its state back while its switch carries on (RFC 3473 §9.5, RFC 5063)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msgspec.structs import replace

from lambdaplane.agents.lsp import Fibre, Lsp
from lambdaplane.management.observations import Cause, Counted, CrossConnect
from lambdaplane.network.channels import Claim
from lambdaplane.rsvp.messages import LspKey, Packet, PathTear, RecoveryPath

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent

_GREETINGS = 8
_OFFERS = 10  # RecoveryPaths for one LSP, spread over the Recovery Time.


class Restart:
    """Both sides of a restart: this node's own, and a neighbour's."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._port = agent.port
        self._recovery_time = agent.scenario.recovery.recovery_time
        self.recovering = False
        #: Cross-connects from before the restart that no Path has claimed yet.
        self.survivors: dict[LspKey, CrossConnect] = {}
        #: The neighbours that may not know of the restart.
        self.unaware: set[int] = set()
        #: New set-ups wait here at first, or they could take the channels of backups on standby, of which the
        #: switch knows nothing.
        self.held: list[tuple[Lsp, Cause]] | None = None
        self._relayed: dict[LspKey, int] = {}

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
        self.unaware = set(self._agent.incoming)
        self._announce(_GREETINGS)
        self._port.schedule(self._port.now + self._recovery_time, self._end, None)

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
        """A downstream neighbour holds an LSP: take it back, ask further upstream, or tear it down."""
        agent = self._agent
        path = replace(recovery.path, hop=recovery.path.hop - 1)
        if lsp := agent.signalling.lsps.get(path.key):
            agent.signalling.resend_path(lsp, recovering=True)
        elif path.hop > 0 and self.recovering:  # The node upstream may have restarted too.
            self._relayed[path.key] = sender
            agent.delivery.send(path.route[path.hop - 1], RecoveryPath(path))
        elif path.hop > 0 or not agent.ingress.adopt(path):
            self._relayed[path.key] = sender
            self.discard(path.key)

    def help_recover(self, neighbour: int) -> None:
        """A neighbour has restarted: give it every Path that it had from us, and every one that it sent."""
        agent = self._agent
        agent.cause = Cause.RECOVERY
        self._port.observe(Counted("neighbour-restarted"))
        for lsp in list(agent.signalling.lsps.values()):
            if lsp.downstream == neighbour:
                lsp.resv_id = 0
                agent.signalling.resend_path(lsp, recovering=True)
            elif lsp.upstream == neighbour:
                lsp.path_id, lsp.orphaned = 0, True
                self._offer((lsp, _OFFERS))

    def _offer(self, offer: tuple[Lsp, int]) -> None:
        lsp, left = offer
        if not (lsp.alive and lsp.orphaned and left) or lsp.upstream is None:
            return
        if lsp.label is not None:
            self._agent.cause = Cause.RECOVERY
            path = replace(lsp.path, labels=1 << lsp.label, costs=(), recovery_label=lsp.label)
            self._agent.delivery.send(lsp.upstream, RecoveryPath(path))
        self._port.schedule(self._port.now + self._recovery_time / _OFFERS, self._offer, (lsp, left - 1))

    def _announce(self, left: int) -> None:
        if not left:
            self.unaware.clear()
        for neighbour in sorted(self.unaware):
            self._agent.neighbours.greet(neighbour, request=True, cause=Cause.RECOVERY)
        settings = self._agent.scenario.signalling
        if self.unaware:
            self._port.schedule(self._port.now + settings.retransmit, self._announce, left - 1)
        else:  # By then the neighbours have sent each Path as often as they will.
            self._agent.later(settings.retransmit * (2 ** (settings.transmissions - 1) - 1), self._open, None)

    def _open(self, _: None) -> None:
        held, self.held = self.held, None
        for lsp, self._agent.cause in held or ():
            if lsp.alive:
                self._agent.signalling.begin(lsp)
        self._agent.ingress.wake_all()

    def _end(self, _: None) -> None:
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
