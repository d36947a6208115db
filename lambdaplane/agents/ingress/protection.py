"""The ingress's side of protection: put the traffic on the backup, and back (RFC 4872 §5, §6, §9, §12)."""

from dataclasses import dataclass

from msgspec.structs import replace

from lambdaplane.agents.ingress.tunnel import LAST_ID, Held, Protecting, Tunnel
from lambdaplane.agents.ingress.tunnels import Tunnels
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.signalling.layer import SignallingLayer
from lambdaplane.protocols.observations import Cause, Switched
from lambdaplane.protocols.port import Port
from lambdaplane.scenarios import schema
from lambdaplane.wire.rsvp.messages import ONE_PLUS_ONE, Path, Role


@dataclass(eq=False)
class ProtectionSwitching:
    """Compares what each lightpath needs now with what it is doing, so no order of news can strand it.

    STANDBY ──working cut──▶ ACTIVATING ──Resv──▶ CARRYING ──repair, wait──▶ REVERTING ──Notify──▶ STANDBY
                               │    ▲
                        PathErr▼    │channel released
                               REFUSED

    A 1+1 backup is lit already. If it is bidirectional, the ends agree by Notify in place of Path and Resv.
    If not, the receiver has switched by itself, and the ingress passes through both waits at once.
    """

    _signalling: SignallingLayer
    _database: LinkStateDatabase
    _tunnels: Tunnels
    _port: Port
    _settings: schema.Recovery
    _timeout: float

    def review(self, tunnel: Tunnel) -> None:
        """Take whatever step the links' state and the timers call for."""
        working, backup, down = tunnel.working, tunnel.backup, self._database.down
        if working is None or backup is None:
            return
        self._signalling.scheduler.cause = Cause.RECOVERY
        needed, usable = working.route.mask & down, not backup.route.mask & down
        overdue = tunnel.deadline is not None and tunnel.deadline <= self._port.now
        match tunnel.protecting:
            case Protecting.STANDBY | Protecting.REFUSED if not (needed and usable):
                self._enter(tunnel, Protecting.STANDBY)
            case Protecting.STANDBY:
                self._activate(tunnel, working, backup)
            case Protecting.REFUSED if overdue or tunnel.channel_released:
                self._activate(tunnel, working, backup)
            case Protecting.REFUSED if tunnel.deadline is None:  # An attempt to reroute has taken its timer.
                self._enter(tunnel, Protecting.REFUSED, self._signalling.refresh)
            case _ if not usable:
                self.stand_down(tunnel, Protecting.STANDBY)
            case Protecting.ACTIVATING if not needed:
                self.stand_down(tunnel, Protecting.STANDBY)
            case Protecting.ACTIVATING if overdue:
                self.stand_down(tunnel, Protecting.REFUSED)
            case Protecting.CARRYING | Protecting.REVERTING if needed:
                self._enter(tunnel, Protecting.CARRYING)
            case Protecting.CARRYING if tunnel.deadline is None:
                self._enter(tunnel, Protecting.CARRYING, self._wait_to_revert())
            case Protecting.CARRYING if overdue:
                self._revert(tunnel, working)
            case Protecting.REVERTING if overdue:
                self.stand_down(tunnel, Protecting.STANDBY)

    def on_activated(self, tunnel: Tunnel) -> None:
        """The backup is cross-connected from end to end, and the receivers take it."""
        if tunnel.protecting is Protecting.ACTIVATING:
            tunnel.backup_taken = False
            self._enter(tunnel, Protecting.CARRYING)
            if tunnel.backup and tunnel.demand.lights_backup:
                self._signal(tunnel.backup, carrying=True)

    def stand_down(self, tunnel: Tunnel, then: Protecting) -> None:
        """Signal the backup as reserved only, which frees its channels for their other sharers."""
        # A refused backup hears when its channel is released. The timer covers the loss of that Notify.
        self._enter(tunnel, then, self._signalling.refresh if then is Protecting.REFUSED else None)
        if tunnel.backup:
            self._signal(tunnel.backup, carrying=False)

    def _activate(self, tunnel: Tunnel, working: Held, backup: Held) -> None:
        tunnel.channel_released = False
        self._enter(tunnel, Protecting.ACTIVATING, self._timeout)
        if not tunnel.demand.lights_backup:
            self._signal(backup, carrying=True)
        elif backup.lsp.path.bidirectional:
            self._signalling.ask_to_select(working.lsp, backup=True)
        else:
            self.on_activated(tunnel)

    def _revert(self, tunnel: Tunnel, working: Held) -> None:
        if tunnel.demand.lights_backup and not working.lsp.path.bidirectional:
            self.stand_down(tunnel, Protecting.STANDBY)
        else:
            self._enter(tunnel, Protecting.REVERTING, self._timeout)
            self._signalling.ask_to_select(working.lsp, backup=False)

    def _wait_to_revert(self) -> float:
        """Just after a restart, the ingress may not yet have heard that the working leg is still cut."""
        settings, restarted = self._settings, self._signalling.recovery.active
        return max(settings.wait_to_revert, settings.recovery_time if restarted else 0.0)

    def _signal(self, backup: Held, *, carrying: bool) -> None:
        lsp = backup.lsp
        if lsp.alive:
            lsp.path = in_role(lsp.path, carrying=carrying)
            self._signalling.advance(lsp)

    def _enter(self, tunnel: Tunnel, state: Protecting, wait: float | None = None) -> None:
        was_on_backup = tunnel.on_backup
        tunnel.protecting = state
        self._tunnels.set_deadline(tunnel, wait)
        if tunnel.on_backup != was_on_backup:
            self._tunnels.configure(tunnel)
            self._port.observe(Switched(tunnel.demand.id, tunnel.on_backup))


def in_role(backup: Path, *, carrying: bool, rounds: int = 1) -> Path:
    """A backup's Path for carrying the traffic or not, some rounds on if it has to be activated."""
    if backup.working:
        role = Role.ACTIVE if carrying else Role.STANDBY
        return replace(backup, role=role, round=(backup.round + rounds - 1) % LAST_ID + 1)
    roles = ONE_PLUS_ONE[backup.bidirectional]
    return replace(backup, role=roles.selected if carrying else roles.protecting)
