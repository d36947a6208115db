"""Signalling one leg from the ingress."""

from dataclasses import dataclass

from msgspec.structs import replace

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.ingress.tunnel import Held, Procedure, Tunnel
from lambdaplane.agents.ingress.tunnels import Tunnels
from lambdaplane.agents.signalling.layer import SignallingLayer
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Route
from lambdaplane.network.state import Demand, Leg
from lambdaplane.protocols.port import Port
from lambdaplane.wire.rsvp.messages import ONE_PLUS_ONE, LspKey, Path, Role


@dataclass(eq=False)
class LegSignaller:
    """Starts LSPs for a tunnel's procedure, and gives up on those that have no answer in time."""

    _books: Books
    _signalling: SignallingLayer
    _tunnels: Tunnels
    _port: Port
    _timeout: float
    #: Whether a backup's Path adds up what each wavelength would cost.
    _priced: bool

    def begin(
        self,
        tunnel: Tunnel,
        route: Route,
        fit: Fit,
        *,
        protects: Route | None = None,
        partner: int = 0,
        wavelength: int | None = None,
        floor: int = 0,
        probe: bool = False,
    ) -> Lsp:
        """Send the Path of a working leg or, given the route it `protects`, of a backup (RFC 4872).

        It offers the one `wavelength`, or else every block in the slots where `fit` holds.
        """
        key = LspKey(self._signalling.node, route.nodes[-1], tunnel.number, tunnel.next_lsp_id())
        demand = tunnel.demand
        labels = self._books.positions(fit.width) & fit.slots if wavelength is None else 1 << wavelength
        costs = (0,) * labels.bit_count() if protects and wavelength is None and self._priced else ()
        refresh, bidirectional = self._signalling.refresh, self._books.bidirectional
        path = Path(key, route.nodes, 0, labels, Role.UNPROTECTED, demand.id, refresh, bidirectional)
        path = replace(
            path, slot_width=self._books.slot_width(fit.width), floor=floor, costs=costs, probe=probe
        )
        lsp = self._signalling.admit(_with_protection(path, demand, protects, partner))
        lsp.modulation = fit.modulation
        if lsp.alive:
            tunnel.building.append(lsp)
            self._signalling.timers.schedule(self._port.now + self._timeout, self._on_timeout, lsp)
        return lsp

    def abandon(self, tunnel: Tunnel) -> tuple[LspKey, ...]:
        """Tear down what the procedure has begun, and return those of the LSPs that were still alive."""
        alive = tuple(lsp.key for lsp in tunnel.building if lsp.alive)
        for lsp in tunnel.building:
            self._signalling.tear_down(lsp)
        tunnel.building.clear()
        return alive

    def _on_timeout(self, lsp: Lsp) -> None:
        if not lsp.ready and (tunnel := self._tunnels.numbered.get(lsp.key.tunnel)):
            self._signalling.scheduler.cause = tunnel.cause
            self._signalling.tear_down(lsp)
            self._tunnels.wake(tunnel)


def _with_protection(path: Path, demand: Demand, protects: Route | None, partner: int) -> Path:
    """An unprotected Path, given the role that its leg has in the demand's protection."""
    if demand.lights_backup:
        roles = ONE_PLUS_ONE[path.bidirectional]
        role = roles.protecting if protects else roles.working
        path = replace(path, role=role, partner=partner or path.key.lsp)
    elif protects:
        path = replace(
            path,
            role=Role.STANDBY,
            partner=partner,
            working=protects.nodes,
            working_risk=protects.risk,
            dedicated=demand.protection == "dedicated",
        )
    elif demand.protection != "none":
        path = replace(path, role=Role.WORKING, partner=path.key.lsp)  # Its own ID: no other is known yet.
    return path


def answered(*lsps: Lsp) -> Procedure[None]:
    """Wait until each LSP is up or dead."""
    for lsp in lsps:
        while lsp.alive and not lsp.ready:
            yield


def held(lsp: Lsp, route: Route) -> Held:
    """The leg that a reserved LSP makes."""
    assert lsp.label is not None
    return Held(lsp, route, Leg(route.names, lsp.label, lsp.width, lsp.modulation))
