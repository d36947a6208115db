"""Graceful restart: an agent wins its state back while its switch carries on (RFC 3473 §9.5, RFC 5063)."""

from dataclasses import dataclass

from msgspec.structs import replace

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.signalling.hop import HopProcedure
from lambdaplane.agents.signalling.recovery import Recovery
from lambdaplane.agents.signalling.reservation import Reservation
from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.timers import longest_recovery, state_lifetime
from lambdaplane.wire.rsvp.messages import Packet, RecoveryPath

_GREETINGS = 8
_OVERDUE = 0.55  # Of the Recovery Time: past the half in which Paths come, and before the first reminder.
_REMINDERS = 64  # To a restarted neighbour that has not answered, a tenth of the Recovery Time apart.


@dataclass(eq=False)
class Restart(HopProcedure):
    """Both sides of a restart: this node's own, and a neighbour's."""

    _recovery: Recovery
    _reservation: Reservation
    _scenario: Scenario
    _ends: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._recovery_time = self._scenario.recovery.recovery_time
        self._longest_recovery = longest_recovery(self._scenario)

    def begin(self) -> None:
        """Take stock of the switch, and announce the restart."""
        self._recovery.begin()
        self._announce(_GREETINGS)
        self._port.schedule(self._port.now + self._recovery_time * _OVERDUE, self._on_overdue, None)
        self._end_at(self._port.now + self._longest_recovery)
        self.resume_beyond_failed()

    def resume_beyond_failed(self) -> None:
        """Take back from the switch each LSP whose Path cannot come, since the node before has failed."""
        for path in self._recovery.stored_paths():
            if path.hop and path.route[path.hop - 1] in self._books.switch.unpowered:
                self._scheduler.cause = Cause.RECOVERY
                self._reservation.admit(path).orphaned = True

    def on_noticed(self, neighbour: int) -> None:
        """A neighbour knows this node's epoch. The Recovery Time runs from the last that learns it."""
        if neighbour in self._recovery.unaware:
            self._recovery.unaware.remove(neighbour)
            if not self._recovery.unaware:
                self._end_at(self._port.now + self._recovery_time)
            self._sender.ingress.resume_legs()

    def on_recovery_path(self, sender: int, recovery: RecoveryPath, packet: Packet) -> None:
        """A downstream neighbour holds an LSP: take it back, wait for its Path, or tear it down.

        A transit node waits for the Path (RFC 5063 §4.5.2.1). If that is overdue, the node upstream may have
        restarted too, and is asked in turn.
        """
        path = replace(recovery.path, hop=recovery.path.hop - 1)
        if lsp := self._books.lsps.get(path.key):
            if not lsp.resv_id and lsp.sent_path_id not in self._delivery.unacknowledged:
                lsp.forgotten = True
                self._sender.resend_path(lsp)
        elif path.hop > 0 and self._recovery.active:
            self._recovery.offered[path.key] = recovery.path
            if self._recovery.overdue:
                self._delivery.send(path.route[path.hop - 1], RecoveryPath(path))
        elif path.hop > 0 or not self._sender.ingress.adopt(path):
            self._recovery.offered[path.key] = recovery.path
            self._recovery.discard(path.key)

    def help_recover(self, neighbour: int) -> None:
        """A neighbour has restarted: give it every Path that it had from us, and every one that it sent.

        They are spread over half the Recovery Time (RFC 3473 §9.5.3), and no state expires meanwhile.
        """
        self._scheduler.cause = Cause.RECOVERY
        self._port.observe(Counted("neighbour-restarted"))
        settings = self._scenario.signalling
        kept = self._port.now + self._longest_recovery + state_lifetime(settings, round(settings.refresh, 3))
        shared = []
        for lsp in list(self._books.lsps.values()):
            if lsp.upstream == neighbour:
                lsp.path_id, lsp.orphaned, lsp.path_expires = 0, True, kept
                shared.append(lsp)
            elif lsp.downstream == neighbour and lsp.label is None:  # A set-up cannot wait its turn.
                lsp.resv_id = 0
                self._sender.resend_path(lsp)
            elif lsp.downstream == neighbour:
                lsp.resv_id, lsp.forgotten, lsp.resv_expires = 0, True, kept
                shared.append(lsp)
        epoch = self._neighbours.epochs[neighbour]
        for turn, lsp in enumerate(shared):
            self._scheduler.later(
                self._recovery_time / 2 * turn / len(shared), self._hand_back, (lsp, neighbour, epoch)
            )
        reminder = (shared, neighbour, epoch, _REMINDERS)
        self._port.schedule(self._port.now + self._recovery_time * 0.6, self._remind, reminder)

    def _hand_back(self, turn: tuple[Lsp, int, int]) -> None:
        lsp, neighbour, epoch = turn
        if not lsp.alive or lsp.label is None or self._neighbours.epochs[neighbour] != epoch:
            return
        if lsp.upstream == neighbour:
            path = replace(lsp.path, labels=1 << lsp.label, costs=(), suggested_label=None)
            self._delivery.send(neighbour, RecoveryPath(replace(path, recovery_label=lsp.label)))
        elif lsp.forgotten:
            self._sender.resend_path(lsp)

    def _remind(self, reminder: tuple[list[Lsp], int, int, int]) -> None:
        shared, neighbour, epoch, left = reminder
        if self._neighbours.epochs[neighbour] != epoch:
            return
        self._scheduler.cause = Cause.RECOVERY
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
        greeted = sorted(self._recovery.unaware) if left else []
        for neighbour in greeted:
            self._neighbours.greet(neighbour, request=True, cause=Cause.RECOVERY)
        settings = self._scenario.signalling
        if greeted:
            self._port.schedule(self._port.now + settings.retransmit, self._announce, left - 1)
        else:  # By then every Path that was pruned before the crash has been sent as often as it will be.
            self._scheduler.later(
                settings.retransmit * (2 ** (settings.transmissions - 1) - 1), self._open, None
            )

    def _open(self, _: None) -> None:
        held, self._recovery.held = self._recovery.held, None
        for lsp, self._scheduler.cause in held or ():
            if lsp.alive and lsp.label is None:
                self._reservation.begin(lsp)
            elif lsp.alive:  # The Resv for its Path from before the crash has come meanwhile.
                self._sender.resend_path(lsp)
        self._sender.ingress.wake_all()

    def _on_overdue(self, _: None) -> None:
        self._recovery.overdue = True
        self._sender.ingress.resume_legs()

    def _end_at(self, time: float) -> None:
        self._ends = time
        self._port.schedule(time, self._end, time)

    def _end(self, time: float) -> None:
        if time != self._ends:
            return
        self._recovery.unaware.clear()
        self._recovery.active = False
        self._recovery.offered.clear()
        self._scheduler.cause = Cause.RECOVERY
        for key in self._recovery.unclaimed:
            if key in self._recovery.survivors:
                self._port.observe(Counted("unclaimed-cross-connect"))
            self._recovery.discard(key)
        self._sender.ingress.wake_all()
