"""What an ingress does to a lightpath: set it up, move it, repair it, or win it back after a restart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from lambdaplane.agents.legs import answered, begin_leg, held
from lambdaplane.agents.lsp import Lsp
from lambdaplane.agents.provisioning import Search
from lambdaplane.agents.switch import ClientPort
from lambdaplane.agents.tunnel import Held, Procedure, Tunnel
from lambdaplane.management.addresses import CONTROLLER
from lambdaplane.management.messages import (
    Arrived,
    Body,
    Done,
    Migrate,
    Moved,
    Outcome,
    Refused,
    Setup,
)
from lambdaplane.management.observations import StepTag
from lambdaplane.network.channels import lowest
from lambdaplane.network.routes import Route
from lambdaplane.wire.rsvp import messages as rsvp
from lambdaplane.wire.rsvp.messages import LspKey

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent

#: How long a lightpath that a step left without a leg waits for the plan's next, before it mends itself.
_PLAN_PATIENCE = 30.0
#: Blocking for these reasons is nothing that a consolidation could cure.
_INCURABLE = ("no-route", "no-disjoint-route", "too-unreliable")
_CAUSES = {
    rsvp.NO_LABEL: "the channel is in use",
    rsvp.SHARING_REFUSED: "the channel may not be shared",
    rsvp.LABEL_TAKEN: "another set-up took the channel first",
    rsvp.NO_ROUTE: "the link is down, or the next node is silent",
    rsvp.UNANSWERED: "the next node did not answer",
    rsvp.STATE_LOST: "its state was lost",
}


def set_up(agent: Agent, tunnel: Tunnel, request: Setup) -> Procedure[None]:
    """Provision a demand; if it is blocked, perhaps once more after a consolidation."""
    settings, started = agent.scenario.consolidation, agent.port.now
    search = Search(agent, tunnel)
    legs = yield from search.both_legs()
    crankbacks, counted, retried = search.crankbacks, False, False
    if (
        not legs
        and settings.retry_blocked
        and "blocking" in settings.triggers
        and search.reason not in _INCURABLE
    ):
        counted = True
        if retried := (yield from _consolidation(agent, tunnel, request, tuple(search.abandoned))):
            search = Search(agent, tunnel)
            legs = yield from search.both_legs()
            crankbacks += search.crankbacks
    if legs:
        agent.ingress.commit(tunnel, *legs, "arrival")
    lightpath, latency = tunnel.lightpath(), round(agent.port.now - started, 9)
    if legs:
        agent.ingress.answer(tunnel, Outcome(lightpath, None, crankbacks, latency, retried))
    else:
        agent.ingress.answer(tunnel, Outcome(None, search.reason, crankbacks, latency, retried))
        agent.ingress.close(tunnel, "departure")
    if legs or not counted:
        curable = not legs and search.reason not in _INCURABLE
        agent.commands.announce_arrival(
            Arrived(lightpath, request.time, curable, again=counted, released=tuple(search.abandoned))
        )


def _consolidation(
    agent: Agent, tunnel: Tunnel, request: Setup, released: tuple[LspKey, ...]
) -> Procedure[bool]:
    """Report a blocked demand, and wait to hear whether the network was consolidated for it."""
    replies: list[Body | None] = []

    def on_reply(reply: Body | None) -> None:
        replies.append(reply)
        agent.ingress.wake(tunnel)

    notice = Arrived(tunnel.lightpath(), request.time, blocked=True, retry=True, released=released)
    agent.requests.request(CONTROLLER, notice, on_reply, patience=4)
    while not replies:
        yield
    return isinstance(replies[0], Done)


def migrate(agent: Agent, tunnel: Tunnel, step: Migrate) -> Procedure[None]:
    """Make the new legs beside the old, switch, and release the old. A failure leaves the old as they were.

    The backup is always signalled afresh, even where it stays, so that every hop admits it for the new
    working leg.
    """
    ingress, old = agent.ingress, tunnel.working
    working = old if old and old.leg == step.working else None
    lsps: list[Lsp] = []
    routes: list[Route] = []
    for leg in (step.working, step.backup):
        if leg is None:
            continue
        route = agent.router.named_route(leg.path)
        if working and leg is step.working:
            lsp = working.lsp
        elif leg is step.working:
            lsp = begin_leg(agent, tunnel, route, wavelength=leg.wavelength)
        else:
            partner = lsps[0].key.lsp
            lsp = begin_leg(
                agent, tunnel, route, protects=routes[0], partner=partner, wavelength=leg.wavelength
            )
        lsps.append(lsp)
        routes.append(route)
    exposed = sum({1 << link for route in [*routes, *([old.route] if old else [])] for link in route.links})
    for _ in answered(*lsps):
        if exposed & agent.link_state.down:  # Restoration cannot wait for the move.
            break
        yield
    if cut := exposed & agent.link_state.down:
        link = agent.topology.links[lowest(cut)]
        ingress.answer(tunnel, Refused("failed", f"the link from {link.a} to {link.b} is down"))
        return
    if dead := [lsp for lsp in lsps if not lsp.alive]:
        ingress.answer(tunnel, Refused("failed", _why_dead(dead[0], agent.topology.names)))
        return
    legs: list[Held | None] = [*map(held, lsps, routes), None, None]
    tunnel.moves += 1
    released = ingress.commit(tunnel, legs[0], legs[1], "step", StepTag(step.plan, step.batch, step.parking))
    ingress.answer(tunnel, Moved(tunnel.version, tuple(lsp.key for lsp in released)))
    if tunnel.degraded:
        ingress.set_deadline(tunnel, _PLAN_PATIENCE)


def _why_dead(lsp: Lsp, names: Sequence[str]) -> str:
    leg, refusal = f"the new {'backup' if lsp.claim else 'working leg'}", lsp.refusal
    if refusal is None:
        return f"{leg} had no answer within signalling.setup_timeout"
    hop = names[refusal.node] + ("" if refusal.toward is None else f", towards {names[refusal.toward]},")
    cause = _CAUSES.get(refusal.error, "error {}/{}".format(*refusal.error))
    return f"{hop} refused {leg} on wavelength {lowest(lsp.path.labels)}: {cause}"


def repair(agent: Agent, tunnel: Tunnel) -> Procedure[None]:
    """Replace lost legs. A lightpath that cannot have what it asked for is released, and counted as lost."""
    ingress = agent.ingress
    working = tunnel.working if tunnel.working and tunnel.working.lsp.alive else None
    ingress.commit(tunnel, working, None, "repair")
    if working is None:
        if legs := (yield from Search(agent, tunnel).both_legs()):
            ingress.commit(tunnel, *legs, "repair")
    elif tunnel.degraded and (backup := (yield from Search(agent, tunnel).backup_for(working))):
        ingress.commit(tunnel, working, backup, "repair")
    if not tunnel.degraded:
        ingress.answer(tunnel, Done())
    elif working is None or working.lsp.alive:  # If it died meanwhile, the next repair starts afresh.
        ingress.close(tunnel, "lost")


def recover(agent: Agent, tunnel: Tunnel, port: ClientPort) -> Procedure[None]:
    """Wait for the legs that the client port names, until the Recovery Time ends."""
    while agent.restart.recovering and tunnel.version != port.tunnel << 32 | port.working << 16 | port.backup:
        yield
    if (tunnel.working is None) != (not port.working) or (tunnel.backup is None) != (not port.backup):
        agent.ingress.commit(tunnel, tunnel.working, None, "repair")
    else:
        agent.ingress.describe(tunnel)
    if tunnel.working:
        agent.ingress.answer(tunnel, Outcome(tunnel.lightpath()))
