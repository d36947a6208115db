"""What an ingress does to a lightpath: set it up, move it, repair it, or win it back after a restart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.books.switch import ClientPort
from lambdaplane.agents.ingress.legs import LegSignaller, answered, held
from lambdaplane.agents.ingress.notices import Notices
from lambdaplane.agents.ingress.provisioning import Attempt
from lambdaplane.agents.ingress.tunnel import Held, Procedure, Tunnel
from lambdaplane.agents.ingress.tunnels import Tunnels
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.signalling.recovery import Recovery
from lambdaplane.algorithms.reasons import INCURABLE, risks_in_the_way
from lambdaplane.network.blocks import lowest
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Route, Router
from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.messages import (
    Arrived,
    Body,
    Computed,
    Done,
    Migrate,
    Moved,
    Outcome,
    Refused,
    Setup,
)
from lambdaplane.protocols.observations import StepTag
from lambdaplane.protocols.port import Port
from lambdaplane.wire.rsvp import messages as rsvp
from lambdaplane.wire.rsvp.messages import LspKey

#: How long a lightpath that a step left without a leg waits for the plan's next, before it mends itself.
_PLAN_PATIENCE = 30.0
_CAUSES = {
    rsvp.NO_LABEL: "the channel is in use",
    rsvp.SHARING_REFUSED: "the channel may not be shared",
    rsvp.LABEL_TAKEN: "another set-up took the channel first",
    rsvp.NO_ROUTE: "the link is down, or the next node is silent",
    rsvp.UNANSWERED: "the next node did not answer",
    rsvp.STATE_LOST: "its state was lost",
}


@dataclass(eq=False)
class Procedures:
    """Changes to a lightpath that take several messages. Each is a generator, which `Tunnels.run` drives."""

    _router: Router
    _database: LinkStateDatabase
    _recovery: Recovery
    _tunnels: Tunnels
    _legs: LegSignaller
    _notices: Notices
    _port: Port
    _attempt: Callable[[Tunnel], Attempt]
    #: The rule that a lightpath alone breaks.
    _breach: Callable[[Lightpath], str | None]

    def set_up(self, tunnel: Tunnel, request: Setup) -> Procedure[None]:
        """Provision a demand; if it is blocked, perhaps once more after a consolidation."""
        started = self._port.now
        attempt = self._attempt(tunnel)
        legs = yield from attempt.both_legs()
        crankbacks, counted, retried = attempt.crankbacks, False, False
        if not legs and self._notices.retries and attempt.reason not in INCURABLE:
            counted = True
            if retried := (yield from self._consolidation(tunnel, request, attempt.abandoned)):
                attempt = self._attempt(tunnel)
                if tunnel.place and not self._breach(tunnel.place):
                    legs = yield from attempt.exactly(tunnel.place)
                legs = legs or (yield from attempt.both_legs())
                crankbacks += attempt.crankbacks
        if legs:
            self._tunnels.commit(tunnel, *legs, "arrival")
        lightpath, latency = tunnel.lightpath(), round(self._port.now - started, 9)
        if legs:
            self._tunnels.answer(tunnel, Outcome(lightpath, None, crankbacks, latency, retried))
        else:
            detail = risks_in_the_way(self._router, tunnel.demand, attempt.reason, self._database.down)
            self._tunnels.answer(tunnel, Outcome(None, attempt.reason, crankbacks, latency, retried, detail))
            self._tunnels.close(tunnel, "departure")
        if legs or not counted:
            curable = not legs and attempt.reason not in INCURABLE
            notice = Arrived(lightpath, request.time, curable, again=counted, released=attempt.abandoned)
            self._notices.arrived(notice, placed=tunnel.place is not None)

    def _consolidation(self, tunnel: Tunnel, request: Setup, released: tuple[LspKey, ...]) -> Procedure[bool]:
        """Report a blocked demand, and wait to hear whether the network was consolidated for it."""
        replies: list[Body | None] = []

        def on_reply(reply: Body | None) -> None:
            replies.append(reply)
            if isinstance(reply, Computed):
                tunnel.place = Lightpath.serving(tunnel.demand, reply.working, reply.backup)
                if tunnel.demand.id not in self._tunnels.named:  # It was torn down while it waited.
                    self._notices.gave_up(tunnel.demand.id)
            self._tunnels.wake(tunnel)

        notice = Arrived(tunnel.lightpath(), request.time, blocked=True, retry=True, released=released)
        self._notices.arrived(notice, on_reply)
        while not replies:
            yield
        return isinstance(replies[0], Done | Computed)

    def migrate(self, tunnel: Tunnel, step: Migrate) -> Procedure[None]:
        """Make the new legs beside the old, switch, and release the old. A failure leaves the old alone.

        A backup that is not lit is signalled afresh even where it stays, so that every hop admits it for the
        new working leg.
        """
        old = tunnel.working
        working = old if old and old.leg == step.working else None
        lsps: list[Lsp] = []
        routes: list[Route] = []
        for leg in (step.working, step.backup):
            if leg is None:
                continue
            route, fit = self._router.named_route(leg.path), Fit(leg.width, leg.modulation)
            if working and leg is step.working:
                lsp = working.lsp
            elif (
                leg is step.backup
                and tunnel.demand.lights_backup
                and tunnel.backup
                and tunnel.backup.leg == leg
            ):
                lsp = tunnel.backup.lsp
            else:
                protects, partner = (None, 0) if leg is step.working else (routes[0], lsps[0].key.lsp)
                lsp = self._legs.begin(
                    tunnel, route, fit, protects=protects, partner=partner, wavelength=leg.wavelength
                )
            lsps.append(lsp)
            routes.append(route)
        exposed = sum(
            {1 << link for route in [*routes, *([old.route] if old else [])] for link in route.links}
        )
        for _ in answered(*lsps):
            if exposed & self._database.down:  # Restoration cannot wait for the move.
                break
            yield
        if cut := exposed & self._database.down:
            link = self._router.topology.links[lowest(cut)]
            self._tunnels.answer(tunnel, Refused("failed", f"the link from {link.a} to {link.b} is down"))
            return
        if dead := [lsp for lsp in lsps if not lsp.alive]:
            self._tunnels.answer(tunnel, Refused("failed", _why_dead(dead[0], self._router.topology.names)))
            return
        legs: list[Held | None] = [*map(held, lsps, routes), None, None]
        tunnel.moves += 1
        released = self._tunnels.commit(
            tunnel, legs[0], legs[1], "step", StepTag(step.plan, step.batch, step.parking)
        )
        self._tunnels.answer(tunnel, Moved(tunnel.version, tuple(lsp.key for lsp in released)))
        if tunnel.degraded:
            self._tunnels.set_deadline(tunnel, _PLAN_PATIENCE)

    def repair(self, tunnel: Tunnel, *, keep_unprotected: bool) -> Procedure[None]:
        """Replace lost legs. A lightpath that cannot have them is released, as lost, unless it is kept."""
        working = tunnel.working if tunnel.working and tunnel.working.lsp.alive else None
        self._tunnels.commit(tunnel, working, None, "repair")
        if working is None:
            if legs := (yield from self._attempt(tunnel).both_legs()):
                self._tunnels.commit(tunnel, *legs, "repair")
        elif tunnel.degraded and (backup := (yield from self._attempt(tunnel).backup_for(working))):
            self._tunnels.commit(tunnel, working, backup, "repair")
        if not tunnel.degraded:
            self._tunnels.answer(tunnel, Done())
        elif working and keep_unprotected:
            self._tunnels.answer(tunnel, Refused("failed", "there is no backup to be had now"))
        elif working is None or working.lsp.alive:  # If it died meanwhile, the next repair starts afresh.
            self._tunnels.close(tunnel, "lost")

    def recover(self, tunnel: Tunnel, port: ClientPort) -> Procedure[None]:
        """Wait for the legs that the client port names, until the Recovery Time ends."""
        while (
            self._recovery.active and tunnel.version != port.tunnel << 32 | port.working << 16 | port.backup
        ):
            yield
        if (tunnel.working is None) != (not port.working) or (tunnel.backup is None) != (not port.backup):
            self._tunnels.commit(tunnel, tunnel.working, None, "repair")
        else:
            self._tunnels.configure(tunnel)
            self._tunnels.describe(tunnel)
        if tunnel.working:
            self._tunnels.answer(tunnel, Outcome(tunnel.lightpath()))


def _why_dead(lsp: Lsp, names: Sequence[str]) -> str:
    leg, refusal = f"the new {'backup' if lsp.path.role.protects else 'working leg'}", lsp.refusal
    if refusal is None:
        return f"{leg} had no answer within signalling.setup_timeout"
    hop = names[refusal.node] + ("" if refusal.toward is None else f", towards {names[refusal.toward]},")
    cause = _CAUSES.get(refusal.error, "error {}/{}".format(*refusal.error))
    first = lowest(lsp.path.labels)
    where = f"slots {first} to {first + lsp.width - 1}" if lsp.width > 1 else f"wavelength {first}"
    return f"{hop} refused {leg} on {where}: {cause}"
