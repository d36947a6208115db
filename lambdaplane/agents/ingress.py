"""The lightpaths that start at this node."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from msgspec.structs import replace

from lambdaplane.agents import procedures
from lambdaplane.agents.legs import held
from lambdaplane.agents.lsp import Lsp
from lambdaplane.agents.protection import Protection
from lambdaplane.agents.tunnel import LAST_ID, Held, Procedure, Protecting, Tunnel
from lambdaplane.management.messages import Body, Condition, Outcome, Refused, Setup
from lambdaplane.management.observations import Cause, Changed, StepTag
from lambdaplane.network.state import Demand
from lambdaplane.wire.rsvp.messages import (
    CHANNEL_BUSY,
    LSP_RECOVERED,
    SHARED_AVAILABLE,
    SHARED_UNAVAILABLE,
    Notify,
    Path,
    PathErr,
    Role,
)

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent

_GAP = 64  # LSP IDs and rounds to skip after a restart, since later ones may still be in flight.


class Ingress:
    """Runs one procedure at a time on each lightpath, and in between keeps it protected."""

    def __init__(self, agent: Agent) -> None:
        self.tunnels: dict[str, Tunnel] = {}
        #: The tunnels with signalling in progress.
        self.working_on: set[Tunnel] = set()
        self._agent = agent
        self._port = agent.port
        self._protection = Protection(agent)
        self._numbered: dict[int, Tunnel] = {}
        self._last_number = 0

    # A tunnel's life

    def open(self, demand: Demand, order: int, number: int = 0) -> Tunnel:
        """Begin a lightpath's session."""
        while not number or number in self._numbered:
            number = self._last_number = self._last_number % LAST_ID + 1
        tunnel = self.tunnels[demand.id] = self._numbered[number] = Tunnel(demand, order, number)
        return tunnel

    def run(
        self, tunnel: Tunnel, procedure: Procedure[None], activity: Condition | None, cause: Cause
    ) -> None:
        """Start a procedure on a tunnel that has none."""
        tunnel.procedure, tunnel.activity, tunnel.cause = procedure, activity, cause
        tunnel.deadline = None
        if activity != "recovering":  # That may have to wait for a neighbour which is down.
            self.working_on.add(tunnel)
        self.wake(tunnel)

    def commit(
        self,
        tunnel: Tunnel,
        working: Held | None,
        backup: Held | None,
        kind: Literal["arrival", "step", "repair"],
        step: StepTag | None = None,
    ) -> list[Lsp]:
        """Move the traffic to new legs, and only then release the old (RFC 3209 §2.5). Return the latter."""
        kept = [leg.lsp for leg in (working, backup) if leg]
        old = [leg.lsp for leg in (tunnel.working, tunnel.backup) if leg and leg.lsp not in kept]
        tunnel.building = [lsp for lsp in tunnel.building if lsp not in kept]
        tunnel.working, tunnel.backup, tunnel.established = working, backup, True
        tunnel.protecting, tunnel.backup_taken = Protecting.STANDBY, False
        self._agent.switch.ports[tunnel.demand.id] = tunnel.client_port()
        self._port.observe(Changed(kind, tunnel.lightpath(), tunnel.order, step))
        signalling = self._agent.signalling
        for lsp in old:
            (signalling.delete if kind == "step" else signalling.tear_down)(lsp)
        return old

    def close(self, tunnel: Tunnel, kind: Literal["departure", "lost"]) -> None:
        """Release a lightpath, or give up setting it up."""
        agent, name = self._agent, tunnel.demand.id
        del self.tunnels[name], self._numbered[tunnel.number]
        if tunnel.established:
            del agent.switch.ports[name]
            self._port.observe(Changed(kind, tunnel.lightpath(), tunnel.order))
            agent.commands.announce_departure(name)
        self._stop(tunnel)
        for leg in (tunnel.working, tunnel.backup):
            if leg:
                agent.signalling.delete(leg.lsp)
        if agent.restart.survivors:
            for key in [
                key
                for key in agent.restart.survivors
                if (key.ingress, key.tunnel) == (agent.node, tunnel.number)
            ]:
                agent.restart.discard(key)

    def answer(self, tunnel: Tunnel, body: Body) -> None:
        """Answer the requests that wait for the tunnel's procedure."""
        for request in tunnel.requests:
            self._agent.requests.reply(request, body)
        tunnel.requests.clear()

    def condition(self, tunnel: Tunnel) -> Condition:
        """What is going on with an established lightpath."""
        if tunnel.activity:
            return tunnel.activity
        if tunnel.working is None or tunnel.degraded:
            return "degraded"
        if tunnel.protecting in (Protecting.CARRYING, Protecting.REVERTING):
            return "on-backup"
        return "failed" if tunnel.working.route.mask & self._agent.link_state.down else "up"

    def set_deadline(self, tunnel: Tunnel, wait: float | None) -> None:
        """Look at a tunnel again after `wait` seconds, in place of any earlier such wish."""
        tunnel.deadline = None if wait is None else self._port.now + wait
        if tunnel.deadline is not None:
            self._port.schedule(tunnel.deadline, self.wake, tunnel)
        if tunnel.procedure or tunnel.protecting in (Protecting.ACTIVATING, Protecting.REVERTING):
            self.working_on.add(tunnel)
        else:
            self.working_on.discard(tunnel)

    def wake_all(self) -> None:
        """Look at every tunnel again, as after news of a link."""
        for tunnel in self.tunnels.values():
            self._agent.later(0.0, self.wake, tunnel)

    def wake(self, tunnel: Tunnel) -> None:
        """Take a tunnel as far as it can go now."""
        agent = self._agent
        if self._numbered.get(tunnel.number) is not tunnel:
            return
        if tunnel.procedure:
            agent.cause = tunnel.cause
            if next(tunnel.procedure, True) is None:
                return
            self._stop(tunnel)
            if tunnel.demand.id not in self.tunnels:
                return
        working, backup = tunnel.working, tunnel.backup
        lost = (working and not working.lsp.alive) or (backup and not backup.lsp.alive)
        if lost or (tunnel.degraded and (tunnel.deadline is None or tunnel.deadline <= self._port.now)):
            self.run(tunnel, procedures.repair(agent, tunnel), "repairing", Cause.RECOVERY)
        elif backup and (agent.link_state.down or tunnel.protecting is not Protecting.STANDBY):
            self._protection.review(tunnel)

    def _stop(self, tunnel: Tunnel) -> None:
        tunnel.procedure = tunnel.activity = None
        self.working_on.discard(tunnel)
        for lsp in tunnel.building:
            self._agent.signalling.tear_down(lsp)
        tunnel.building.clear()
        for request in tunnel.requests:
            cancelled = Outcome(reason="cancelled") if type(request.body) is Setup else Refused("unknown")
            self._agent.requests.reply(request, cancelled)
        tunnel.requests.clear()

    # News from signalling

    def on_confirmed(self, news: tuple[Lsp, int | None]) -> None:
        """A Resv has come back for an LSP, perhaps confirming a round of activation."""
        lsp, activated = news
        if lsp.alive and not lsp.path.deleting and (tunnel := self._numbered.get(lsp.key.tunnel)):
            lsp.ready = True
            if lsp.seized and activated == lsp.path.round:
                self._protection.on_activated(tunnel)
            self.wake(tunnel)

    def on_error(self, lsp: Lsp, error: PathErr) -> None:
        """An LSP was refused or lost, or its activation was. This may be called from within a procedure."""
        if error.removed:
            lsp.refusal = error
        if lsp.sent_path or lsp.ready:
            self._agent.later(0.0, self._after_error, (lsp, error))

    def on_timeout(self, lsp: Lsp) -> None:
        """Give up on an LSP that has had no answer."""
        if not lsp.ready and (tunnel := self._numbered.get(lsp.key.tunnel)):
            self._agent.cause = tunnel.cause
            self._agent.signalling.tear_down(lsp)
            self.wake(tunnel)

    def on_notify(self, notify: Notify) -> None:
        """A shared channel was taken or released (RFC 9270 §5.5), or the egress has reverted."""
        self._agent.cause = Cause.RECOVERY
        for key in notify.keys:
            tunnel = self._numbered.get(key.tunnel)
            if tunnel is None or tunnel.backup is None:
                continue
            if notify.error == LSP_RECOVERED and tunnel.protecting is Protecting.REVERTING:
                self._protection.stand_down(tunnel, Protecting.STANDBY)
            elif notify.error in (SHARED_AVAILABLE, SHARED_UNAVAILABLE) and key == tunnel.backup.lsp.key:
                tunnel.backup_taken = notify.error == SHARED_UNAVAILABLE
                tunnel.channel_released |= not tunnel.backup_taken
            self.wake(tunnel)

    def _after_error(self, news: tuple[Lsp, PathErr]) -> None:
        lsp, error = news
        if tunnel := self._numbered.get(lsp.key.tunnel):
            current = tunnel.backup and tunnel.backup.lsp is lsp and lsp.path.role is Role.ACTIVE
            if current and error.error == CHANNEL_BUSY and error.round == lsp.path.round:
                tunnel.backup_taken = True
                self._protection.stand_down(tunnel, Protecting.REFUSED)
            self.wake(tunnel)

    # After a restart

    def recover(self) -> None:
        """Reopen a tunnel for each client port. Its legs come back in RecoveryPaths."""
        agent = self._agent
        self._last_number = agent.random.randrange(LAST_ID)  # Away from sessions that may linger elsewhere.
        for port in list(agent.switch.ports.values()):
            tunnel = self.open(port.demand, port.order, port.tunnel)
            tunnel.established, tunnel.moves = True, port.moves
            tunnel.last_lsp = max(port.working, port.backup) + _GAP
            self.run(tunnel, procedures.recover(agent, tunnel, port), "recovering", Cause.RECOVERY)

    def adopt(self, path: Path) -> bool:
        """Take back a leg from its RecoveryPath, if a lightpath still wants it."""
        agent, tunnel = self._agent, self._numbered.get(path.key.tunnel)
        if tunnel is None or tunnel.activity != "recovering" or path.recovery_label is None:
            return False
        port = agent.switch.ports[tunnel.demand.id]
        if path.key.lsp != (port.backup if path.working else port.working):
            return False
        role = Role.ACTIVE if port.on_backup else Role.STANDBY
        if path.working and path.role is not role:
            path = replace(path, role=role, round=(path.round + _GAP) % LAST_ID)
        lsp = agent.signalling.admit(path)
        if lsp.alive:
            lsp.ready = True
            leg = held(lsp, agent.router.route(path.route))
            if path.working:
                tunnel.backup = leg
                tunnel.protecting = Protecting.CARRYING if port.on_backup else Protecting.STANDBY
            else:
                tunnel.working = leg
        self.wake(tunnel)
        return True

    def describe(self, tunnel: Tunnel) -> None:
        """Put an established lightpath on record, for an observer that may have missed it."""
        self._port.observe(Changed("repair", tunnel.lightpath(), tunnel.order, None, tunnel.on_backup))
