"""Handing a shared channel to one backup at a time (RFC 4872 §9.3).

An activating Path *seizes* its channels hop by hop, and nothing is cross-connected until the Resv comes back
from the egress, so two rivals are never joined. Rivals can meet at different nodes, each holding what the
other needs. Then the one with the lower key waits and the other is refused, so exactly one gets through.
"""

from dataclasses import dataclass

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.lsp import Fibre, Lsp
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.agents.signalling.sender import Sender
from lambdaplane.management.observations import Counted
from lambdaplane.wire.rsvp.messages import (
    CHANNEL_BUSY,
    SHARED_AVAILABLE,
    SHARED_UNAVAILABLE,
    Error,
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
        if path.role is not Role.ACTIVE:
            self.release(lsp)
        elif not self._seize(lsp):
            return
        if lsp.downstream is None:
            self.confirm(lsp, path.round if path.role is Role.ACTIVE else None, 0.0)
        else:
            self._sender.resend_path(lsp)

    def confirm_reservation(self, lsp: Lsp) -> None:
        """A new LSP has its label here and downstream. Only a working leg must wait for the switch."""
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
            self._sender.send_resv(lsp, Resv(lsp.key, lsp.label, self._refresh, activated), delay)

    def _seize(self, lsp: Lsp) -> bool:
        """Take a backup's channels for it alone. If a rival has one, wait or refuse, and return False."""
        assert lsp.label is not None
        rivals = [key for fibre in lsp.fibres if (key := fibre.active.get(lsp.label, lsp.key)) != lsp.key]
        if not rivals:
            lsp.seized, lsp.contending = True, False
            for fibre in lsp.fibres:
                fibre.active[lsp.label] = lsp.key
            return True
        lsp.contending = all(lsp.key < key and key not in self._books.switch.cross_connects for key in rivals)
        if not lsp.contending:
            lsp.told = True
            self._scheduler.port.observe(Counted("activation-refused"))
            self._sender.report(
                lsp, PathErr(lsp.key, self._books.node, CHANNEL_BUSY, False, round=lsp.path.round)
            )
        return False

    def _commit(self, lsp: Lsp) -> bool:
        """Cross-connect a seized backup, and tell the other sharers. Return False if that was done before."""
        assert lsp.label is not None
        if lsp.key in self._books.switch.cross_connects:
            return False
        self._books.connect(lsp, lsp.label)
        self._review(lsp.fibres, lsp.label)
        if lsp.downstream is not None:  # Each channel's sharers hear from one end of it only.
            others = [other for other in self._sharers(lsp.fibres[-1:], lsp.label) if not other.seized]
            self._tell([other for other in others if not other.told], SHARED_UNAVAILABLE)
        return True

    def release(self, lsp: Lsp) -> None:
        """Put a backup on standby again."""
        lsp.contending = False
        if lsp.seized and lsp.label is not None:
            lsp.seized = False
            self._books.switch.disconnect(lsp.key)
            self.vacate(lsp.fibres, lsp.label)

    def vacate(self, fibres: tuple[Fibre, ...], label: int) -> None:
        """Offer activated channels to their other sharers."""
        for fibre in fibres:
            del fibre.active[label]
        self._review(fibres, label)
        told = [other for other in self._sharers(fibres, label) if other.told]
        self._tell(
            [o for o in told if not any(label in fibre.active for fibre in o.fibres)], SHARED_AVAILABLE
        )

    def _tell(self, lsps: list[Lsp], news: Error) -> None:
        for lsp in lsps:
            lsp.told = news == SHARED_UNAVAILABLE
        self._sender.notify(lsps, news)

    def _sharers(self, fibres: tuple[Fibre, ...], label: int) -> list[Lsp]:
        keys = dict.fromkeys(key for fibre in fibres for key in fibre.holders(label))
        return [self._books.lsps[key] for key in keys if key in self._books.lsps]

    def _review(self, fibres: tuple[Fibre, ...], label: int) -> None:
        for other in self._sharers(fibres, label):
            if other.contending:
                self._scheduler.later(0.0, self._contend_again, other)

    def _contend_again(self, lsp: Lsp) -> None:
        if lsp.contending and lsp.label is not None and lsp.path.role is Role.ACTIVE:
            self.advance(lsp)
