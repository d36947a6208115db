"""Refreshing state, in full or in summary, and letting it expire (RFC 2205 §3.7, RFC 2961 §5)."""

from dataclasses import dataclass
from functools import lru_cache, partial
from random import Random

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.signalling.hop import HopProcedure
from lambdaplane.agents.signalling.teardown import Removal
from lambdaplane.agents.signalling.timers import LspTimers
from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.protocols.origins import SILENCE
from lambdaplane.scenarios import schema
from lambdaplane.scenarios.timers import state_lifetime
from lambdaplane.wire.ip import MTU
from lambdaplane.wire.rsvp.messages import MessageId, Packet, Srefresh

_IDS_PER_SREFRESH = (MTU - 16) // 4


@dataclass(eq=False)
class SoftState(HopProcedure):
    """One timer for each LSP checks both its lifetimes, and refreshes both its neighbours."""

    _teardown: Removal
    _timers: LspTimers
    _settings: schema.Signalling
    _random: Random

    def __post_init__(self) -> None:
        super().__post_init__()
        self._period, self._in_summary = round(self._settings.refresh, 3), self._settings.summary_refresh
        #: How long state lives, given the refresh period of its sender.
        self.lifetime = lru_cache(8)(partial(state_lifetime, self._settings))

    def start(self) -> None:
        """Begin summary refresh, if it is on."""
        if self._in_summary:
            for neighbour in self._neighbours.epochs:
                self._port.schedule(self._next_time(), self._summarise, neighbour)

    def watch(self, lsp: Lsp) -> None:
        """Keep up a new LSP for as long as it lives."""
        self._timers.schedule(self._next_time(), self._keep_up, lsp)

    def resume(self, neighbour: int, silence: float) -> None:
        """The control channel to a neighbour is back: refresh all shared state (RFC 3473 §9.4).

        Lifetimes go on from where they stood, or a flapping channel would keep orphans for ever.
        """
        longest = self._port.now + self.lifetime(self._period)

        def extended(expires: float) -> float:
            return max(expires, min(expires + silence, longest))

        for lsp in self._books.lsps.values():
            if lsp.upstream == neighbour:
                lsp.path_expires = extended(lsp.path_expires)
                if not self._in_summary:
                    self._refresh_resv(lsp)
            elif lsp.downstream == neighbour:
                lsp.resv_expires = extended(lsp.resv_expires)
                if not self._in_summary:
                    self._refresh_path(lsp)
        if self._in_summary:
            self._send_summary(neighbour)

    def on_srefresh(self, sender: int, summary: Srefresh, packet: Packet) -> None:
        """Refresh the state that these identifiers name, and deny the rest."""
        if not self._neighbours.check_epoch(sender, summary.epoch):
            return
        unknown = dict.fromkeys(summary.ids)
        now = self._port.now
        for lsp in self._books.lsps.values():
            if lsp.upstream == sender and lsp.path_id in unknown:
                del unknown[lsp.path_id]
                lsp.path_expires = now + self.lifetime(lsp.path.refresh)
            elif lsp.downstream == sender and lsp.resv_id in unknown:
                del unknown[lsp.resv_id]
                lsp.resv_expires = now + self.lifetime(self._period)
        self._delivery.deny(sender, [(summary.epoch, identifier) for identifier in unknown])

    def on_nacks(self, sender: int, nacks: tuple[MessageId, ...]) -> None:
        """Send in full whatever a neighbour did not recognise."""
        self._scheduler.cause = Cause.REFRESH
        denied = {identifier for epoch, identifier in nacks if epoch == self._delivery.epoch}
        for lsp in list(self._books.lsps.values()):
            if lsp.downstream == sender and lsp.sent_path_id in denied:
                lsp.forgotten = True
                self._sender.resend_path(lsp)
            elif lsp.upstream == sender and lsp.sent_resv_id in denied:
                self._sender.resend_resv(lsp)

    def _next_time(self) -> float:
        return self._port.now + self._period * (0.5 + self._random.random())

    def _keep_up(self, lsp: Lsp) -> None:
        self._expire(lsp)
        if lsp.alive and not self._in_summary:
            self._refresh_path(lsp)
            self._refresh_resv(lsp)
        if lsp.alive:
            time = self._next_time()
            self._timers.schedule(time, self._keep_up, lsp)
            for deadline in (lsp.path_expires, lsp.resv_expires):
                if self._port.now < deadline < time:
                    self._timers.schedule(deadline, self._expire, lsp)

    def _expire(self, lsp: Lsp) -> None:
        """State shared with a silent neighbour is kept for its Restart Time instead (RFC 3473 §9.3)."""
        now = self._port.now
        self._scheduler.cause = Cause.TEARDOWN
        self._port.serve(SILENCE)
        if lsp.path_expires <= now and lsp.upstream not in self._neighbours.silent:
            self._port.observe(Counted("path-expired"))
            self._teardown.tear_down(lsp)
        elif lsp.resv_expires <= now and lsp.downstream not in self._neighbours.silent:
            self._port.observe(Counted("resv-expired"))
            lsp.resv_expires = float("inf")
            self._teardown.withdraw(lsp)

    def _refresh_path(self, lsp: Lsp) -> None:
        if (
            lsp.sent_path
            and not lsp.forgotten
            and lsp.downstream is not None
            and lsp.downstream not in self._neighbours.silent
        ):
            self._delivery.transmit(lsp.downstream, lsp.sent_path, Cause.REFRESH, lsp.sent_path_id)

    def _refresh_resv(self, lsp: Lsp) -> None:
        if lsp.orphaned or self._port.now < lsp.resv_leaves or lsp.upstream in self._neighbours.silent:
            return
        if lsp.sent_resv and lsp.upstream is not None:
            self._delivery.transmit(lsp.upstream, lsp.sent_resv, Cause.REFRESH, lsp.sent_resv_id)

    def _summarise(self, neighbour: int) -> None:
        self._port.schedule(self._next_time(), self._summarise, neighbour)
        self._send_summary(neighbour)

    def _send_summary(self, neighbour: int) -> None:
        if neighbour in self._neighbours.silent:
            return
        ids = []
        for lsp in self._books.lsps.values():
            if lsp.downstream == neighbour and lsp.sent_path and not lsp.forgotten:
                ids.append(lsp.sent_path_id)
            elif lsp.upstream == neighbour and lsp.sent_resv and not lsp.orphaned:
                ids.append(lsp.sent_resv_id)
        ids = [identifier for identifier in ids if identifier not in self._delivery.unacknowledged]
        for start in range(0, len(ids), _IDS_PER_SREFRESH):
            summary = Srefresh(self._delivery.epoch, tuple(ids[start : start + _IDS_PER_SREFRESH]))
            self._delivery.transmit(neighbour, summary, Cause.REFRESH)
