"""An agent's management interface."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lambdaplane.agents import procedures
from lambdaplane.agents.report import report
from lambdaplane.agents.tunnel import LAST_ID, Tunnel
from lambdaplane.management.addresses import CONTROLLER
from lambdaplane.management.messages import (
    Advert,
    Arrived,
    Body,
    Collect,
    Confirm,
    Departed,
    Done,
    Envelope,
    Extend,
    Migrate,
    Moved,
    Outcome,
    Refused,
    Repair,
    SetLink,
    Setup,
    Teardown,
)
from lambdaplane.management.observations import Cause, Extended
from lambdaplane.management.picture import state_of
from lambdaplane.network.rules import violations
from lambdaplane.network.state import MAX_ID_BYTES, Demand, Lightpath
from lambdaplane.wire.rsvp.messages import LspKey

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent

_DONE = Done()
_NOTICE_PATIENCE = 4  # Provisioning must not wait long for a controller that is down.


class Commands:
    """Checks each request and starts the work. A handler that returns nothing answers later."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._tunnels = agent.ingress.tunnels
        #: `Confirm` requests whose LSPs are still here.
        self.confirmations: list[tuple[Envelope, tuple[LspKey, ...]]] = []
        triggers = agent.scenario.consolidation.triggers
        # The controller is told only what its triggers use, so that overhead is not inflated.
        self._tells_usage = "free-capacity" in triggers or agent.scenario.extension.step > 0
        self._tells_arrivals = self._tells_usage or "arrivals" in triggers
        self._tells_blocking = "blocking" in triggers

    def handle(self, request: Envelope) -> None:
        """Carry out one request."""
        answer: Body | None
        match body := request.body:
            case Setup():
                answer = self._set_up(request, body)
            case Teardown():
                answer = self._tear_down(body)
            case Advert():
                self._agent.link_state.on_advert(body)
                return
            case Migrate():
                answer = self._migrate(request, body)
            case Confirm():
                self.confirmations.append((request, body.lsps))
                self.confirm_releases()
                return
            case Collect():
                answer = report(self._agent, tables=body.tables)
            case Repair():
                answer = self._repair(request, body)
            case Extend():
                answer = self._extend(body)
            case SetLink():
                answer = self._set_link(body)
            case _:
                answer = Refused("invalid", "an agent does not take this message")
        if answer is not None:
            self._agent.requests.reply(request, answer)

    def confirm_releases(self) -> None:
        """Answer each `Confirm` whose LSPs are gone."""
        lsps, waiting = self._agent.signalling.lsps, self.confirmations
        self.confirmations = []
        for request, keys in waiting:
            if any(key in lsps for key in keys):
                self.confirmations.append((request, keys))
            else:
                self._agent.requests.reply(request, _DONE)

    def announce_arrival(self, notice: Arrived) -> None:
        """Tell the controller of a demand's outcome."""
        if self._tells_arrivals or (notice.blocked and self._tells_blocking):
            self._agent.requests.request(CONTROLLER, notice, patience=_NOTICE_PATIENCE)

    def announce_departure(self, name: str) -> None:
        """Tell the controller that a lightpath is gone."""
        if self._tells_usage:
            self._agent.requests.request(CONTROLLER, Departed(name), patience=_NOTICE_PATIENCE)

    def _set_up(self, request: Envelope, setup: Setup) -> Body | None:
        agent, demand = self._agent, setup.demand
        if fault := self._fault(demand):
            return Refused("invalid", fault)
        tunnel = self._tunnels.get(demand.id)
        if tunnel is None:
            tunnel = agent.ingress.open(demand, setup.order)
            tunnel.requests.append(request)
            agent.ingress.run(tunnel, procedures.set_up(agent, tunnel, setup), None, Cause.SETUP)
        elif tunnel.demand != demand:
            return Refused("invalid", f"another lightpath has the id {demand.id!r}")
        elif tunnel.established and tunnel.activity != "recovering":
            return Outcome(tunnel.lightpath())
        else:
            tunnel.requests.append(request)
        return None

    def _fault(self, demand: Demand) -> str | None:
        agent = self._agent
        if demand.source != agent.name:
            return f"the source is {demand.source!r}, and this is {agent.name!r}"
        if demand.target == agent.name or demand.target not in agent.topology.index:
            return f"the target {demand.target!r} is not another node of this network"
        if not 0 < len(demand.id.encode()) <= MAX_ID_BYTES:
            return f"an id has 1 to {MAX_ID_BYTES} bytes"
        return "this ingress has no tunnel ID left" if len(self._tunnels) == LAST_ID else None

    def _tear_down(self, teardown: Teardown) -> Body:
        tunnel = self._tunnels.get(teardown.lightpath)
        if tunnel is None:
            return Refused("unknown")
        self._agent.cause = Cause.TEARDOWN
        self._agent.ingress.close(tunnel, "departure")
        return _DONE

    def _migrate(self, request: Envelope, step: Migrate) -> Body | None:
        agent, tunnel = self._agent, self._tunnels.get(step.lightpath)
        if tunnel is None or not tunnel.established:
            return Refused("unknown")
        if (condition := agent.ingress.condition(tunnel)) not in ("up", "degraded"):
            return Refused("busy", f"the lightpath is {condition}")
        if step.version != tunnel.version:
            return Refused("overtaken")
        if breach := self._breach(tunnel, step):
            return Refused("invalid", breach)
        if Lightpath.serving(tunnel.demand, step.working, step.backup) == tunnel.lightpath():
            return Moved(tunnel.version)
        tunnel.requests.append(request)
        agent.ingress.run(tunnel, procedures.migrate(agent, tunnel, step), "moving", Cause.MIGRATION)
        return None

    def _breach(self, tunnel: Tunnel, step: Migrate) -> str | None:
        """The ingress answers for rules 1, 3 and 6, whoever sends the step; the hops for the rest."""
        agent, moved = self._agent, Lightpath.serving(tunnel.demand, step.working, step.backup)
        alone = state_of(agent.scenario, agent.topology, agent.switch.wavelengths, [moved])
        found = violations(alone, need_working=step.keep != "nothing", need_backup=step.keep == "protection")
        return str(found[0]) if found else None

    def _repair(self, request: Envelope, repair: Repair) -> Body | None:
        agent, tunnel = self._agent, self._tunnels.get(repair.lightpath)
        if tunnel is None or not tunnel.established:
            return Refused("unknown")
        if agent.ingress.condition(tunnel) != "degraded":
            return _DONE
        tunnel.requests.append(request)
        agent.ingress.run(tunnel, procedures.repair(agent, tunnel), "repairing", Cause.MIGRATION)
        return None

    def _extend(self, extend: Extend) -> Body:
        switch = self._agent.switch
        if extend.wavelengths > switch.wavelengths:
            switch.wavelengths = extend.wavelengths
            self._agent.port.observe(Extended(extend.wavelengths))
        return _DONE

    def _set_link(self, change: SetLink) -> Body:
        agent = self._agent
        link = agent.topology.link_between(agent.name, change.neighbour)
        if link is None:
            return Refused("invalid", f"{agent.name!r} has no link to {change.neighbour!r}")
        neighbour = agent.topology.index[change.neighbour]
        if agent.switch.set_light(neighbour, link, up=change.up):
            agent.link_state.on_light(neighbour, up=change.up)
        return _DONE
