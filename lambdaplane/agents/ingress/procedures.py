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
from lambdaplane.network.optics import SLOT_GHZ
from lambdaplane.network.routes import Route, Router
from lambdaplane.network.sliding import slides, swept
from lambdaplane.network.state import Leg, Lightpath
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
    #: The seconds that a laser takes to sweep a GHz. None without push-pull.
    _sweep_time: float | None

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
            detail = risks_in_the_way(self._router, tunnel.demand, attempt.reason, self._database.avoided)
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

        A leg that slides is first widened to the span of both blocks, and its laser sweeps across that.
        """
        if refusal := self._ruled_out(tunnel, step):
            self._tunnels.answer(tunnel, refusal)
            return
        if self._sweep_time is None and (sliding := _sliding(tunnel, step)):
            slots = sliding[0][1].slots
            why = f"slots {slots[0]} to {slots[-1]} overlap the old block, and consolidation.push_pull is off"
            self._tunnels.answer(tunnel, Refused("failed", why))
            return
        routes = [self._router.named_route(leg.path) for leg in (step.working, step.backup) if leg]
        exposed = tunnel.working.route.mask if tunnel.working else 0
        for route in routes:
            exposed |= route.mask
        spans, seconds = self._widen(tunnel, step)
        lsps: list[Lsp] = []
        if (yield from self._are_up(spans, exposed)):
            yield from self._sweep(tunnel, seconds, exposed)
            if (yield from self._are_up(spans, exposed)):
                lsps = self._new_legs(tunnel, step)
            up = yield from self._are_up([*lsps, *spans], exposed)
            refusal = self._ruled_out(tunnel, step)  # An operator may have stepped in meanwhile.
            if refusal or not up:
                yield from self._sweep(tunnel, seconds, exposed)  # Back to the old block.
        if cut := exposed & self._database.down:
            link = self._router.topology.links[lowest(cut)]
            self._tunnels.answer(tunnel, Refused("failed", f"the link from {link.a} to {link.b} is down"))
            return
        if dead := [lsp for lsp in (*spans, *lsps) if not lsp.alive]:
            self._tunnels.answer(tunnel, Refused("failed", _why_dead(dead[0], self._router.topology.names)))
            return
        if refusal:
            self._tunnels.answer(tunnel, refusal)
            return
        legs: list[Held | None] = [*map(held, lsps, routes), None, None]
        tunnel.moves += 1
        released = self._tunnels.commit(
            tunnel, legs[0], legs[1], "step", StepTag(step.plan, step.batch, step.parking)
        )
        self._tunnels.answer(tunnel, Moved(tunnel.version, tuple(lsp.key for lsp in (*released, *spans))))
        if tunnel.degraded:
            self._tunnels.set_deadline(tunnel, _PLAN_PATIENCE)

    def _widen(self, tunnel: Tunnel, step: Migrate) -> tuple[list[Lsp], float]:
        """Signal the span of each leg that slides (RFC 7698 §5.2), and say how long the sweep takes."""
        spans, slots, working = [], 0, tunnel.working
        for old, new in _sliding(tunnel, step):
            assert working
            span = swept(old.leg, new)
            protects, partner = (None, 0) if old is working else (working.route, working.lsp.key.lsp)
            spans.append(self._begin(tunnel, span, protects, partner))
            slots = max(slots, span.width - old.leg.width)
        return spans, slots * SLOT_GHZ * (self._sweep_time or 0.0)

    def _sweep(self, tunnel: Tunnel, seconds: float, exposed: int) -> Procedure[None]:
        end = self._port.now + seconds
        if seconds:
            self._port.schedule(end, self._tunnels.wake, tunnel)
        while self._port.now < end and not exposed & self._database.down:
            yield

    def _are_up(self, lsps: list[Lsp], exposed: int) -> Procedure[bool]:
        """Wait for these LSPs, unless an `exposed` link fails: restoration cannot wait for a move."""
        for _ in answered(*lsps):
            if exposed & self._database.down:
                break
            yield
        return not lsps or (not exposed & self._database.down and all(lsp.alive for lsp in lsps))

    def _new_legs(self, tunnel: Tunnel, step: Migrate) -> list[Lsp]:
        """The LSPs of a step's legs.

        A backup that is not lit is signalled afresh even where it stays, so that every hop admits it for the
        new working leg.
        """
        if step.working is None:
            return []
        old = tunnel.working
        working = old.lsp if old and old.leg == step.working else self._begin(tunnel, step.working, None, 0)
        if step.backup is None:
            return [working]
        if tunnel.demand.lights_backup and tunnel.backup and tunnel.backup.leg == step.backup:
            return [working, tunnel.backup.lsp]
        protects = self._router.named_route(step.working.path)
        return [working, self._begin(tunnel, step.backup, protects, working.key.lsp)]

    def _begin(self, tunnel: Tunnel, leg: Leg, protects: Route | None, partner: int) -> Lsp:
        route, fit = self._router.named_route(leg.path), Fit(leg.width, leg.modulation)
        return self._legs.begin(
            tunnel, route, fit, protects=protects, partner=partner, wavelength=leg.wavelength
        )

    def _ruled_out(self, tunnel: Tunnel, step: Migrate) -> Refused | None:
        if self._tunnels.is_pinned(tunnel):
            return Refused("busy", "the lightpath is pinned")
        present = [it.leg for it in (tunnel.working, tunnel.backup) if it]
        for leg in (it for it in (step.working, step.backup) if it and it not in present):
            if drained := self._router.named_route(leg.path).mask & self._database.drained:
                link = self._router.topology.links[lowest(drained)]
                return Refused("failed", f"the link from {link.a} to {link.b} is drained")
        return None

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


def _sliding(tunnel: Tunnel, step: Migrate) -> list[tuple[Held, Leg]]:
    """The lit legs that a step slides, each with its new place."""
    backup = tunnel.backup if tunnel.working and tunnel.demand.lights_backup else None
    legs = (tunnel.working, step.working), (backup, step.backup)
    return [(old, new) for old, new in legs if old and new and slides(old.leg, new)]


def _why_dead(lsp: Lsp, names: Sequence[str]) -> str:
    leg, refusal = f"the new {'backup' if lsp.path.role.protects else 'working leg'}", lsp.refusal
    if refusal is None:
        return f"{leg} had no answer within signalling.setup_timeout"
    hop = names[refusal.node] + ("" if refusal.toward is None else f", towards {names[refusal.toward]},")
    cause = _CAUSES.get(refusal.error, "error {}/{}".format(*refusal.error))
    first = lowest(lsp.path.labels)
    where = f"slots {first} to {first + lsp.width - 1}" if lsp.width > 1 else f"wavelength {first}"
    return f"{hop} refused {leg} on {where}: {cause}"
