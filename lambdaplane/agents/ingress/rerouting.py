"""New legs around failures: for a lightpath that is dark, or no longer protected (RFC 4872 §11)."""

from collections.abc import Callable
from dataclasses import dataclass

from lambdaplane.agents.ingress.provisioning import Attempt, Provisioned
from lambdaplane.agents.ingress.tunnel import Held, Procedure, Protecting, Shortfall, Tunnel
from lambdaplane.agents.ingress.tunnels import Tunnels
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.algorithms.recovery import Need, attempts, need_of
from lambdaplane.network.routes import Router
from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.scenarios import schema


@dataclass(eq=False)
class Rerouting:
    """Makes before it breaks, so an attempt that fails leaves the old legs to their repair.

    It tries again at any news of a link, and otherwise at pauses that double up to the refresh period.
    """

    _router: Router
    _database: LinkStateDatabase
    _tunnels: Tunnels
    _scheduler: Scheduler
    _attempt: Callable[[Tunnel], Attempt]
    _settings: schema.Recovery
    _timers: schema.Signalling

    def review(self, tunnel: Tunnel) -> None:
        """Start an attempt if one is due."""
        working, port, down = tunnel.working, self._scheduler.port, self._database.avoided
        if working is None or (need := self._need(tunnel, working)) is None:
            tunnel.shortfall = None
            tunnel.awaits_repair = bool(working and working.route.mask & self._database.down)
            return
        if (shortfall := tunnel.shortfall) is None or shortfall.need is not need:
            hold_off = 0.0 if need is Need.LIGHT else self._settings.hold_off
            shortfall = tunnel.shortfall = Shortfall(need, port.now + hold_off, self._timers.retransmit)
            if hold_off:
                self._scheduler.later(hold_off, self._tunnels.wake, tunnel)
        if shortfall.due <= port.now or shortfall.tried_around not in (None, down):
            shortfall.due, shortfall.tried_around = port.now + shortfall.pause, down
            shortfall.pause = min(2 * shortfall.pause, self._timers.refresh)
            port.schedule(shortfall.due, self._tunnels.wake, tunnel)
            self._tunnels.run(tunnel, self._renew(tunnel, working, need), "repairing", Cause.RECOVERY)

    def _need(self, tunnel: Tunnel, working: Held) -> Need | None:
        if tunnel.protecting in (Protecting.ACTIVATING, Protecting.REVERTING):
            return None
        down = self._database.down
        return need_of(
            self._settings,
            working_down=bool(working.route.mask & down),
            on_backup=tunnel.on_backup,
            backup_down=bool(tunnel.backup and tunnel.backup.route.mask & down),
            backup_missing=tunnel.degraded and not tunnel.waits(self._scheduler.port.now),
        )

    def _renew(self, tunnel: Tunnel, working: Held, need: Need) -> Procedure[None]:
        legs = yield from self._provision(tunnel, working, need)
        if legs and not legs[0].route.mask & self._database.down:
            self._tunnels.commit(tunnel, *legs, "repair")
            self._scheduler.port.observe(Counted(need.outcome))

    def _provision(self, tunnel: Tunnel, working: Held, need: Need) -> Procedure[Provisioned | None]:
        has_backup_routes = bool(self._router.backups(working.route, self._database.avoided))
        for demand in attempts(need, tunnel.demand, has_backup_routes):
            if demand is None:
                if backup := (yield from self._attempt(tunnel).backup_for(working)):
                    return working, backup
            elif legs := (yield from self._attempt(tunnel).both_legs(demand)):
                return legs
        return None
