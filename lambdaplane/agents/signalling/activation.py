"""Handing a shared channel to one backup at a time (RFC 4872 §9.3).

An activating Path *seizes* its channels hop by hop, and nothing is cross-connected until the Resv comes back
from the egress, so two rivals are never joined. Rivals can meet at different nodes, each holding what the
other needs. Then the one with the lower key waits and the other is refused, so exactly one gets through.
Backups whose blocks have any slot in common are rivals.
"""

from dataclasses import dataclass

from msgspec.structs import replace

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.lsp import FibreBook, Lsp
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.agents.signalling.sender import Sender
from lambdaplane.protocols.observations import Counted
from lambdaplane.wire.rsvp.messages import (
    CHANNEL_BUSY,
    SHARED_AVAILABLE,
    SHARED_UNAVAILABLE,
    Error,
    LspKey,
    PathErr,
    Resv,
    Role,
)


@dataclass(eq=False)
class Activation:
    """One hop's part in confirming a reserved LSP, and in activating it if it is a backup."""

    _books: Books
    _sender: Sender
    _scheduler: Scheduler
    _refresh: float
    _switching: float

    def advance(self, lsp: Lsp) -> None:
        """Act on the role in a reserved LSP's Path, and pass the Path on."""
        path = lsp.path
        if path.role is Role.ACTIVE and lsp.upstream in self._books.switch.unpowered:
            path = lsp.path = replace(path, role=Role.STANDBY, round=0)
        if path.role is not Role.ACTIVE:
            self.release(lsp)
        elif not self._seize(lsp):
            return
        if lsp.downstream is None:
            self.confirm(lsp, path.round if path.role is Role.ACTIVE else None, 0.0)
        else:
            self._sender.resend_path(lsp)
            self.answer_for_failed(lsp)

    def answer_for_failed(self, lsp: Lsp) -> None:
        """Confirm a recovered LSP in place of a next node that has failed, and so can send no Resv."""
        if lsp.downstream in self._books.switch.unpowered and lsp.upstream is not None and not lsp.sent_resv:
            self.confirm(lsp, None, 0.0)

    def confirm_reservation(self, lsp: Lsp) -> None:
        """A new LSP has its label here and downstream. Only a leg that is lit must wait for the switch."""
        self.confirm(lsp, None, 0.0 if lsp.claim else self._switching)

    def confirm(self, lsp: Lsp, activated: int | None, delay: float) -> None:
        """Everything downstream is in place: tell the node upstream, once the switch has moved."""
        assert lsp.label is not None
        if activated is not None:
            if not lsp.seized or activated != lsp.path.round:
                activated = None
            elif self._commit(lsp):
                delay = self._switching
        if lsp.upstream is None:
            self._scheduler.later(delay, self._sender.ingress.on_confirmed, (lsp, activated))
        elif lsp.sent_resv is None or lsp.sent_resv.activated != activated:
            resv = Resv(lsp.key, lsp.label, self._refresh, activated, False, lsp.path.slot_width)
            self._sender.send_resv(lsp, resv, delay)

    def _seize(self, lsp: Lsp) -> bool:
        """Take a backup's channels for it alone. If a rival has one, wait or refuse, and return False."""
        rivals = _activators(lsp) - {lsp.key}
        if not rivals:
            lsp.seized, lsp.contending = True, False
            for fibre in lsp.fibres:
                fibre.activate(lsp.slots, lsp.key)
            return True
        lsp.contending = all(lsp.key < key and key not in self._books.switch.cross_connects for key in rivals)
        if not lsp.contending:
            lsp.told = True
            self._scheduler.port.observe(Counted("activation-refused"))
            node, path = self._books.node, lsp.path
            refusal = PathErr(lsp.key, node, CHANNEL_BUSY, False, None, path.round, path.slot_width)
            self._sender.report(lsp, refusal)
        return False

    def _commit(self, lsp: Lsp) -> bool:
        """Cross-connect a seized backup, and tell the other sharers. Return False if that was done before."""
        assert lsp.label is not None
        if lsp.key in self._books.switch.cross_connects:
            return False
        self._books.connect(lsp, lsp.label)
        self._review(lsp.fibres, lsp.slots)
        if lsp.downstream is not None:  # Each channel's sharers hear from one end of it only.
            others = [other for other in self._sharers(lsp.fibres[-1:], lsp.slots) if not other.seized]
            self._tell([other for other in others if not other.told], SHARED_UNAVAILABLE)
        return True

    def release(self, lsp: Lsp) -> None:
        """Put a backup on standby again."""
        lsp.contending = False
        if lsp.seized and lsp.label is not None:
            lsp.seized = False
            self._books.switch.disconnect(lsp.key)
            self.vacate(lsp.fibres, lsp.slots)

    def vacate(self, fibres: tuple[FibreBook, ...], slots: range) -> None:
        """Offer activated channels to their other sharers, of whom some may still lack other slots."""
        for fibre in fibres:
            for slot in slots:
                del fibre.active[slot]
        self._review(fibres, slots)
        told = [other for other in self._sharers(fibres, slots) if other.told]
        self._tell([other for other in told if not _activators(other)], SHARED_AVAILABLE)

    def _tell(self, lsps: list[Lsp], news: Error) -> None:
        for lsp in lsps:
            lsp.told = news == SHARED_UNAVAILABLE
        self._sender.notify(lsps, news)

    def _sharers(self, fibres: tuple[FibreBook, ...], slots: range) -> list[Lsp]:
        keys = dict.fromkeys(key for fibre in fibres for key in fibre.holders(slots.start, len(slots)))
        return [self._books.lsps[key] for key in keys if key in self._books.lsps]

    def _review(self, fibres: tuple[FibreBook, ...], slots: range) -> None:
        for other in self._sharers(fibres, slots):
            if other.contending:
                self._scheduler.later(0.0, self._contend_again, other)

    def _contend_again(self, lsp: Lsp) -> None:
        if lsp.contending and lsp.label is not None and lsp.path.role is Role.ACTIVE:
            self.advance(lsp)


def _activators(lsp: Lsp) -> set[LspKey]:
    """The backups that have seized any slot of a reserved LSP's block here."""
    return {fibre.active[slot] for fibre in lsp.fibres for slot in lsp.slots if slot in fibre.active}
