"""The ingress as one layer: it takes requests from above, and news from signalling below."""

from collections.abc import Callable
from functools import partial
from random import Random

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.books.switch import ClientPort
from lambdaplane.agents.ingress.directed import Ask, DirectedAttempt, Director
from lambdaplane.agents.ingress.knowledge import OwnKnowledge
from lambdaplane.agents.ingress.legs import LegSignaller, held
from lambdaplane.agents.ingress.notices import Notices
from lambdaplane.agents.ingress.procedures import Procedures
from lambdaplane.agents.ingress.protection import ProtectionSwitching, in_role
from lambdaplane.agents.ingress.provisioning import Attempt
from lambdaplane.agents.ingress.rerouting import Rerouting
from lambdaplane.agents.ingress.tunnel import LAST_ID, Protecting, Tunnel
from lambdaplane.agents.ingress.tunnels import Tunnels
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.signalling.layer import SignallingLayer
from lambdaplane.algorithms.decider import Decider
from lambdaplane.network.admission import own_fault
from lambdaplane.network.plan import Keep
from lambdaplane.network.state import MAX_ID_BYTES, Demand, Lightpath
from lambdaplane.protocols.messages import (
    Body,
    Condition,
    Done,
    Envelope,
    Migrate,
    Moved,
    Outcome,
    Refused,
    Repair,
    Setup,
    Teardown,
)
from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.requests import Requests
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.rsvp.messages import (
    CHANNEL_BUSY,
    LSP_RECOVERED,
    SHARED_AVAILABLE,
    SHARED_UNAVAILABLE,
    SWITCHOVER,
    Notify,
    Path,
    PathErr,
    Role,
)

_GAP = 64  # LSP IDs and rounds to skip after a restart, since later ones may still be in flight.
_DONE = Done()


class Ingress:
    """Starts the procedure that a request calls for, and in between keeps each lightpath protected.

    A request that gets no answer at once is answered when its procedure ends.
    """

    #: The way to the controller, where that computes routes.
    ask: Ask

    def __init__(
        self,
        decider: Decider,
        books: Books,
        signalling: SignallingLayer,
        database: LinkStateDatabase,
        requests: Requests,
        scenario: Scenario,
        random: Random,
    ) -> None:
        self._router = router = decider.router
        self._switch = switch = books.switch
        self._signalling = signalling
        self._scheduler = scheduler = signalling.scheduler
        self._database = database
        self._random = random
        self._threshold = decider.threshold

        port, timeout = scheduler.port, scenario.signalling.setup_timeout
        self.notices = notices = Notices(requests, scenario.consolidation, scenario.extension.active)
        self.tunnels = tunnels = Tunnels(switch, signalling, requests, notices, scheduler, port, self._review)
        legs = LegSignaller(books, signalling, tunnels, port, timeout, decider.cheapest_backup)
        self.knowledge = OwnKnowledge(database, tunnels, port)
        parts = decider, self.knowledge, database, legs, scenario.signalling.crankback_limit
        attempt: Callable[[Tunnel], Attempt] = partial(Attempt, *parts)
        if scenario.provisioning.computed_by == "controller":
            alone = decider
            if router.grid.has_budgets:
                alone = Decider(router.on_grid(router.grid.at_full_load), scenario)
            director = Director(lambda *request: self.ask(*request), tunnels.wake, self._breach, alone)
            attempt = partial(DirectedAttempt, *parts, director=director)
        sweep = scenario.delays.sweep if scenario.consolidation.push_pull else None
        self._procedures = Procedures(
            router, database, signalling.recovery, tunnels, legs, notices, port, attempt, self._breach, sweep
        )
        self._protection = ProtectionSwitching(
            signalling, database, tunnels, port, scenario.recovery, timeout
        )
        self._rerouting = None
        if scenario.recovery.reroute or scenario.recovery.reprotect:
            self._rerouting = Rerouting(
                router, database, tunnels, scheduler, attempt, scenario.recovery, scenario.signalling
            )
        signalling.attach(self)
        database.on_failures_changed = self.wake_all

    # Requests

    def set_up(self, request: Envelope, setup: Setup) -> Body | None:
        """Provision a demand, unless it is being or has been."""
        demand = setup.demand
        if fault := self._fault(demand):
            return Refused("invalid", fault)
        tunnel = self.tunnels.named.get(demand.id)
        if tunnel is None:
            tunnel = self.tunnels.open(demand, setup.order)
            tunnel.particulars = setup.particulars
            tunnel.requests.append(request)
            self.tunnels.run(tunnel, self._procedures.set_up(tunnel, setup), None, Cause.SETUP)
        elif tunnel.demand != demand:
            return Refused("invalid", f"another lightpath has the id {demand.id!r}")
        elif tunnel.established and tunnel.activity != "recovering":
            return Outcome(tunnel.lightpath())
        else:
            tunnel.requests.append(request)
        return None

    def tear_down(self, teardown: Teardown) -> Body:
        """Release a lightpath, or give up setting it up."""
        tunnel = self.tunnels.named.get(teardown.lightpath)
        if tunnel is None:
            return Refused("unknown")
        self._scheduler.cause = Cause.TEARDOWN
        self.tunnels.close(tunnel, "departure")
        return _DONE

    def migrate(self, request: Envelope, step: Migrate) -> Body | None:
        """Take one step of a plan."""
        tunnel = self.tunnels.named.get(step.lightpath)
        if tunnel is None or not tunnel.established:
            return Refused("unknown")
        if (condition := self.condition(tunnel)) not in ("up", "degraded"):
            return Refused("busy", f"the lightpath is {condition}")
        if step.version != tunnel.version:
            return Refused("overtaken")
        moved = Lightpath.serving(tunnel.demand, step.working, step.backup)
        if breach := self._breach(moved, step.keep):
            return Refused("invalid", breach)
        if moved == tunnel.lightpath():
            return Moved(tunnel.version)
        tunnel.requests.append(request)
        self.tunnels.run(tunnel, self._procedures.migrate(tunnel, step), "moving", Cause.MIGRATION)
        return None

    def repair(self, request: Envelope, repair: Repair) -> Body | None:
        """Provision whatever legs a lightpath lacks."""
        tunnel = self.tunnels.named.get(repair.lightpath)
        if tunnel is None or not tunnel.established:
            return Refused("unknown")
        if self.condition(tunnel) != "degraded":
            return _DONE
        tunnel.requests.append(request)
        self._start_repair(tunnel, Cause.MIGRATION)
        return None

    def condition(self, tunnel: Tunnel) -> Condition:
        """What is going on with an established lightpath."""
        if tunnel.activity:
            return tunnel.activity
        if tunnel.working is None or tunnel.degraded:
            return "degraded"
        if tunnel.protecting in (Protecting.CARRYING, Protecting.REVERTING):
            return "on-backup"
        return "failed" if tunnel.working.route.mask & self._database.down else "up"

    def describe(self) -> None:
        """Put every lightpath that is whole on record, for an observer that has just arrived."""
        for tunnel in self.tunnels.named.values():
            if tunnel.established and tunnel.activity != "recovering":
                self.tunnels.describe(tunnel)

    def _fault(self, demand: Demand) -> str | None:
        name = self._router.topology.names[self._signalling.node]
        if demand.source != name:
            return f"the source is {demand.source!r}, and this is {name!r}"
        if demand.target == name or demand.target not in self._router.topology.index:
            return f"the target {demand.target!r} is not another node of this network"
        if not 0 < len(demand.id.encode()) <= MAX_ID_BYTES:
            return f"an id has 1 to {MAX_ID_BYTES} bytes"
        if fault := self._router.grid.rate_fault(demand.gbps):
            return fault
        return "this ingress has no tunnel ID left" if len(self.tunnels.named) == LAST_ID else None

    def _breach(self, lightpath: Lightpath, keep: Keep = "protection") -> str | None:
        """The ingress answers for rules 1, 3 and 6, whoever chose the legs; the hops for the rest."""
        return own_fault(lightpath, self._router, self._switch.wavelengths, self._threshold, keep)

    # News from below

    def on_confirmed(self, news: tuple[Lsp, int | None]) -> None:
        """A Resv has come back for an LSP, perhaps confirming a round of activation."""
        lsp, activated = news
        if lsp.alive and not lsp.path.deleting and (tunnel := self.tunnels.numbered.get(lsp.key.tunnel)):
            lsp.ready = True
            if lsp.seized and activated == lsp.path.round:
                self._protection.on_activated(tunnel)
            self.tunnels.wake(tunnel)

    def on_error(self, lsp: Lsp, error: PathErr) -> None:
        """An LSP was refused or lost, or its activation was. This may be called from within a procedure."""
        if error.removed:
            lsp.refusal = error
        if lsp.sent_path or lsp.ready:
            self._scheduler.later(0.0, self._after_error, (lsp, error))

    def on_notify(self, notify: Notify) -> None:
        """A shared channel was taken or released (RFC 9270 §5.5), or the egress has selected a leg."""
        self._scheduler.cause = Cause.RECOVERY
        for key in notify.keys:
            tunnel = self.tunnels.numbered.get(key.tunnel)
            if tunnel is None or tunnel.backup is None:
                continue
            if notify.error == LSP_RECOVERED and tunnel.protecting is Protecting.REVERTING:
                self._protection.stand_down(tunnel, Protecting.STANDBY)
            elif notify.error == SWITCHOVER and tunnel.working and key == tunnel.working.lsp.key:
                self._protection.on_activated(tunnel)
            elif notify.error in (SHARED_AVAILABLE, SHARED_UNAVAILABLE) and key == tunnel.backup.lsp.key:
                tunnel.backup_taken = notify.error == SHARED_UNAVAILABLE
                tunnel.channel_released |= not tunnel.backup_taken
            self.tunnels.wake(tunnel)

    def wake_all(self) -> None:
        """Look at every tunnel again, as after news of a link."""
        for tunnel in self.tunnels.named.values():
            self._scheduler.later(0.0, self.tunnels.wake, tunnel)

    def _after_error(self, news: tuple[Lsp, PathErr]) -> None:
        lsp, error = news
        if tunnel := self.tunnels.numbered.get(lsp.key.tunnel):
            current = tunnel.backup and tunnel.backup.lsp is lsp and lsp.path.role is Role.ACTIVE
            if current and error.error == CHANNEL_BUSY and error.round == lsp.path.round:
                tunnel.backup_taken = True
                self._protection.stand_down(tunnel, Protecting.REFUSED)
            self.tunnels.wake(tunnel)

    def _review(self, tunnel: Tunnel) -> None:
        working, backup = tunnel.working, tunnel.backup
        lost = (working and not working.lsp.alive) or (backup and not backup.lsp.alive)
        unfit = tunnel.degraded and not (working and self._rerouting)
        if lost or (unfit and not tunnel.waits(self._scheduler.port.now)):
            self._start_repair(tunnel, Cause.RECOVERY)
            return
        if backup and (self._database.down or tunnel.protecting is not Protecting.STANDBY):
            self._protection.review(tunnel)
        if self._rerouting:
            self._rerouting.review(tunnel)

    def _start_repair(self, tunnel: Tunnel, cause: Cause) -> None:
        repair = self._procedures.repair(tunnel, keep_unprotected=self._rerouting is not None)
        self.tunnels.run(tunnel, repair, "repairing", cause)

    # After a restart

    @property
    def recovering(self) -> bool:
        """Whether a lightpath still waits for its legs."""
        return any(tunnel.activity == "recovering" for tunnel in self.tunnels.named.values())

    def recover(self) -> None:
        """Reopen a tunnel for each client port. Its legs come back in RecoveryPaths."""
        self.tunnels.last_number = self._random.randrange(LAST_ID)  # Away from sessions that may linger.
        for port in list(self._switch.ports.values()):
            tunnel = self.tunnels.open(port.demand, port.order, port.tunnel)
            tunnel.established, tunnel.moves = True, port.moves
            tunnel.last_lsp = max(port.working, port.backup) + _GAP
            self.tunnels.run(tunnel, self._procedures.recover(tunnel, port), "recovering", Cause.RECOVERY)
        self.resume_legs()

    def resume_legs(self) -> None:
        """Take back from the switch the legs for which no RecoveryPath will come.

        The next node has failed, or it has restarted while this one was without power and so had no Path.
        """
        for path in self._signalling.recovery.stored_paths():
            port = None if path.hop else self._switch.ports.get(path.name)
            if port and self._has_forgotten(path.route[1], port):
                self._scheduler.cause = Cause.RECOVERY
                self.adopt(path)

    def _has_forgotten(self, neighbour: int, port: ClientPort) -> bool:
        recovery = self._signalling.recovery
        overdue = port.lost_power and recovery.overdue and neighbour not in recovery.unaware
        return overdue or neighbour in self._switch.unpowered

    def adopt(self, path: Path) -> bool:
        """Take back a leg from its RecoveryPath, if a lightpath still wants it."""
        tunnel = self.tunnels.numbered.get(path.key.tunnel)
        if tunnel is None or tunnel.activity != "recovering" or path.recovery_label is None:
            return False
        port = self._switch.ports[tunnel.demand.id]
        if path.key.lsp != (port.backup if path.role.protects else port.working):
            return False
        if path.role.protects:
            wanted = in_role(path, carrying=port.on_backup, rounds=_GAP)
            path = path if wanted.role is path.role else wanted
        lsp = self._signalling.admit(path)
        if lsp.alive:
            lsp.ready, lsp.modulation = True, port.modulations[path.role.protects]
            leg = held(lsp, self._router.route(path.route))
            if path.role.protects:
                tunnel.backup = leg
                tunnel.protecting = Protecting.CARRYING if port.on_backup else Protecting.STANDBY
            else:
                tunnel.working = leg
        self.tunnels.wake(tunnel)
        return True
