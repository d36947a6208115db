"""Signalling one leg from the ingress."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msgspec.structs import replace

from lambdaplane.agents.lsp import Lsp
from lambdaplane.agents.tunnel import Held, Procedure, Tunnel
from lambdaplane.network.routes import Route
from lambdaplane.network.state import Leg
from lambdaplane.wire.rsvp.messages import LspKey, Path, Role

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent


def begin_leg(
    agent: Agent,
    tunnel: Tunnel,
    route: Route,
    *,
    protects: Route | None = None,
    partner: int = 0,
    wavelength: int | None = None,
    floor: int = 0,
    probe: bool = False,
) -> Lsp:
    """Send the Path of a working leg or, given the route that it `protects`, of a backup (RFC 4872 §9)."""
    key = LspKey(agent.node, route.nodes[-1], tunnel.number, tunnel.next_lsp_id())
    demand, wavelengths = tunnel.demand, agent.switch.wavelengths
    labels = (1 << wavelengths) - 1 if wavelength is None else 1 << wavelength
    path = Path(
        key,
        route.nodes,
        0,
        labels,
        Role.UNPROTECTED,
        demand.id,
        agent.refresh,
        agent.scenario.network.bidirectional,
        floor=floor,
        probe=probe,
    )
    if protects:
        priced = wavelength is None and agent.scenario.provisioning.policy == "least-cost"
        path = replace(
            path,
            role=Role.STANDBY,
            partner=partner,
            working=protects.nodes,
            working_risk=protects.risk,
            dedicated=demand.protection == "dedicated",
            costs=(0,) * wavelengths if priced else (),
        )
    elif demand.protection != "none":
        path = replace(path, role=Role.WORKING, partner=key.lsp)  # Its own ID, as no other is known yet.
    lsp = agent.signalling.admit(path)
    if lsp.alive:
        tunnel.building.append(lsp)
        agent.timers.schedule(
            agent.port.now + agent.scenario.signalling.setup_timeout, agent.ingress.on_timeout, lsp
        )
    return lsp


def answered(*lsps: Lsp) -> Procedure[None]:
    """Wait until each LSP is up or dead."""
    for lsp in lsps:
        while lsp.alive and not lsp.ready:
            yield


def held(lsp: Lsp, route: Route) -> Held:
    """The leg that a reserved LSP makes."""
    assert lsp.label is not None
    return Held(lsp, route, Leg(route.names, lsp.label))
