"""Carrying a policy's choices out by signalling, with crankback (RFC 4920)."""

from collections.abc import Sequence
from dataclasses import dataclass

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.ingress.legs import LegSignaller, answered, held
from lambdaplane.agents.ingress.tunnel import Held, Procedure, Tunnel
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.algorithms.choices import Choice, Probe
from lambdaplane.algorithms.decider import Decider
from lambdaplane.algorithms.reasons import nearer
from lambdaplane.algorithms.request import Knowledge
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Option, Route
from lambdaplane.network.state import Demand, Lightpath
from lambdaplane.protocols.messages import BlockingReason
from lambdaplane.protocols.observations import Tried
from lambdaplane.wire.rsvp.messages import LABEL_TAKEN, NO_ROUTE, PROBE_ANSWER, UNANSWERED, LspKey

_TRIES = 3  # Of one route, where it fails by a race or a lost message and not for want of channels.
Provisioned = tuple[Held, Held | None]


@dataclass(eq=False, slots=True)
class Attempt:
    """One attempt to provision a demand. The ingress learns what is really free only by trying."""

    _decider: Decider
    _knowledge: Knowledge
    _database: LinkStateDatabase
    _legs: LegSignaller
    _limit: int | None
    _tunnel: Tunnel
    _failed: bool = False  # The last leg signalled came back refused, so the next is a crankback.
    _dead_links: int = 0  # Those that a PathErr has named as down.
    _doubtful_links: int = 0
    _floor: int = 0
    _passed_over: tuple[Option, ...] = ()  # Those of which the view showed a route to be full.
    crankbacks: int = 0
    #: Legs that were up and have been torn down again.
    abandoned: tuple[LspKey, ...] = ()
    reason: BlockingReason | None = None

    def both_legs(self, demand: Demand | None = None) -> Procedure[Provisioned | None]:
        """Provision the tunnel's demand, or a lesser one in its place; or set `reason`."""
        request = self._decider.request(demand or self._tunnel.demand, self._knowledge)
        for choice in self._decider.answers(request):
            option = choice.option
            if not self._worth_trying(option):
                self._passed_over += (option,)
                continue
            if isinstance(choice, Probe):
                choice.offers = yield from self._probe(option)
            elif working := (yield from self._leg(option.working, choice.wavelength, choice.modulation)):
                if legs := (yield from self._complete(working, choice)):
                    return legs
            elif choice.any_working_block:
                request.refused += (option,)
            if self.reason == "crankback-limit":
                break
        self.reason = self.reason or self._decider.why_blocked(request)
        if not self._tunnel.established:
            account = self._decider.account(request, passed_over=self._passed_over, dead=self._dead_links)
            self._knowledge.observe(account)
        return None

    def exactly(self, place: Lightpath) -> Procedure[Provisioned | None]:
        """Signal the legs that room was made for, whatever the policy or the database would say."""
        leg, spare, route_of = place.working, place.backup, self._decider.router.named_route
        assert leg
        working = yield from self._leg(route_of(leg.path), leg.wavelength, leg.modulation)
        if working is None or spare is None:
            return (working, None) if working else None
        backup = yield from self._leg(route_of(spare.path), spare.wavelength, spare.modulation, working)
        return self._pair(working, backup)

    def backup_for(self, working: Held) -> Procedure[Held | None]:
        """Provision a backup beside a working leg that is up."""
        decider, demand = self._decider, self._tunnel.demand
        routes = decider.router.backups_for(demand, working.route, decider.threshold, self._database.avoided)
        return self._first_backup(working, Choice(Option(working.route, routes)))

    def _probe(self, option: Option) -> Procedure[list[tuple[int, int]]]:
        routes = {rank: route for rank, route in enumerate(option.backups) if self._open(route, backup=True)}
        self._passed_over += (option,) * (len(routes) < len(option.backups))
        offers = yield from self._costs(routes, option.working)
        # That is the reason only if a working leg would fit.
        if not offers and self.reason != "no-backup" and (yield from self._costs({0: option.working}, None)):
            self._note("no-backup")
        return offers

    def _costs(self, routes: dict[int, Route], protects: Route | None) -> Procedure[list[tuple[int, int]]]:
        """Probe routes side by side, each in one stretch after another, and give the cost of each by rank."""
        left = {rank: self._stretches(route, None, protects) for rank, route in routes.items()}
        costs: dict[int, int] = {}
        while probes := {
            rank: self._legs.begin(
                self._tunnel, routes[rank], fits.pop(0), protects=protects, floor=self._floor, probe=True
            )
            for rank, fits in left.items()
            if fits and rank not in costs
        }:
            yield from answered(*probes.values())
            costs |= {rank: cost for rank, lsp in probes.items() if (cost := self._cost(lsp)) is not None}
        return sorted(costs.items())

    def _cost(self, probe: Lsp) -> int | None:
        error = probe.refusal.error if probe.refusal else None
        if error and error.code == PROBE_ANSWER:
            return error.value
        if not probe.path.role.protects or error in (None, UNANSWERED):
            self._learn(probe)
        return None

    def _complete(self, working: Held, choice: Choice) -> Procedure[Provisioned | None]:
        if not choice.option.backups:
            return working, None
        return self._pair(working, (yield from self._first_backup(working, choice)))

    def _pair(self, working: Held, backup: Held | None) -> Provisioned | None:
        """Both legs if both are up. Otherwise neither is kept."""
        if backup and working.lsp.alive and not working.route.mask & self._database.drained:
            return working, backup
        self.abandoned += self._legs.abandon(self._tunnel)
        if not self._tunnel.established:  # Later in its life, LSP IDs may have wrapped.
            self._floor = self._tunnel.last_lsp + 1
        return None

    def _first_backup(self, working: Held, choice: Choice) -> Procedure[Held | None]:
        for route in choice.backups:
            if not self._open(route, backup=True):
                self._passed_over += (choice.option,)
            elif backup := (
                yield from self._leg(route, choice.backup_wavelength, choice.backup_modulation, working)
            ):
                return backup
            if self.reason == "crankback-limit":
                return None
        self._note("no-backup")
        return None

    def _leg(
        self, route: Route, wavelength: int | None, modulation: str | None, working: Held | None = None
    ) -> Procedure[Held | None]:
        """Signal a leg in the first stretch of the spectrum that has room for it."""
        if wavelength is None:
            fits = self._stretches(route, modulation, working.route if working else None)
        else:
            fits = [fit for fit in self._fits(route, modulation) if fit.slots >> wavelength & 1]
        for fit in fits:
            if leg := (yield from self._leg_in(route, fit, wavelength, working)):
                return leg
            if self.reason == "crankback-limit" or route.mask & self._dead_links:
                break
        if not fits:
            self._note("no-backup" if working else "no-wavelength")
        return None

    def _leg_in(
        self, route: Route, fit: Fit, wavelength: int | None, working: Held | None
    ) -> Procedure[Held | None]:
        protects, partner = (working.route, working.lsp.key.lsp) if working else (None, 0)
        for _ in range(_TRIES):
            if route.mask & self._database.drained:
                self._note("no-route")
                return None
            if self._failed and self.crankbacks == self._limit:
                self.reason = "crankback-limit"
                return None
            believed = self._believed(route, backup=working is not None)
            lsp = self._legs.begin(
                self._tunnel,
                route,
                fit,
                protects=protects,
                partner=partner,
                wavelength=wavelength,
                floor=self._floor,
            )
            if lsp.alive:  # A refusal by the ingress's own fibre sends nothing, and is no crankback.
                self.crankbacks += self._failed
                yield from answered(lsp)
                self._failed = not lsp.alive
            self._tell(lsp, route, believed, wavelength)
            if lsp.alive and route.mask & self._database.drained:  # It was drained meanwhile.
                self.abandoned += self._legs.abandon(self._tunnel)
                self._note("no-route")
                return None
            if lsp.alive:
                return held(lsp, route)
            if not self._learn(lsp):
                break
        return None

    def _believed(self, route: Route, *, backup: bool) -> int:
        return self._database.free_along(route, backup=backup and not self._tunnel.demand.lights_backup)

    def _tell(self, lsp: Lsp, route: Route, believed: int, asked: int | None) -> None:
        refusal, label = lsp.refusal, lsp.label if lsp.alive else None
        why = (refusal.error, refusal.node, refusal.toward) if refusal else (None, None, None)
        choice = self._tunnel.demand.id, route.nodes, lsp.path.role.protects, f"{believed:x}", asked
        self._knowledge.observe(Tried(*choice, label, *why))

    def _learn(self, lsp: Lsp) -> bool:
        """Note why an LSP failed, and return whether the same route deserves another try."""
        refusal = lsp.refusal
        if refusal is None or refusal.error == LABEL_TAKEN:
            self._note("contention" if refusal else "timeout")
            return True
        link = self._decider.router.topology.neighbours[refusal.node].get(
            -1 if refusal.toward is None else refusal.toward
        )
        if refusal.error == UNANSWERED and link is not None:  # Once is bad luck, and twice a dead node.
            self._note("timeout")
            self._dead_links |= self._doubtful_links & 1 << link
            self._doubtful_links |= 1 << link
            return not self._dead_links >> link & 1
        if refusal.error == NO_ROUTE and link is not None:
            self._dead_links |= 1 << link
            self._note("no-route")
        else:
            self._note("no-backup" if lsp.path.role.protects else "no-wavelength")
        return False

    def _note(self, reason: BlockingReason) -> None:
        self.reason = nearer(self.reason, reason)

    def _worth_trying(self, option: Option) -> bool:
        if not self._open(option.working, backup=False):
            self._note("no-route" if option.working.mask & self._dead_links else "no-wavelength")
            return False
        if option.backups and not any(self._open(route, backup=True) for route in option.backups):
            self._note("no-backup")
            return False
        return True

    def _open(self, route: Route, *, backup: bool) -> bool:
        return not route.mask & self._dead_links and bool(self._looking_open(route, None, backup=backup))

    def _stretches(self, route: Route, modulation: str | None, protects: Route | None) -> list[Fit]:
        """The stretches to signal: those that look open. If none does, the nodes have the last word."""
        fits = self._fits(route, modulation)
        hopeful = self._looking_open(route, modulation, backup=bool(protects)) if len(fits) > 1 else []
        if 0 < len(hopeful) < len(fits):
            self._passed_over += (Option(protects or route, ()),)
        return hopeful or list(fits)

    def _looking_open(self, route: Route, modulation: str | None, *, backup: bool) -> list[Fit]:
        shares, fits = backup and not self._tunnel.demand.lights_backup, self._fits(route, modulation)
        return [fit for fit in fits if self._database.looks_open(route, fit, backup=shares)]

    def _fits(self, route: Route, modulation: str | None) -> Sequence[Fit]:
        return self._decider.candidates.fits(route, self._tunnel.demand.gbps)[modulation]
