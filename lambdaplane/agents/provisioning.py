"""The ingress's search for a demand's legs: first-fit or least-cost, with crankback (RFC 4920)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush
from typing import TYPE_CHECKING

from lambdaplane.agents.legs import answered, begin_leg, held
from lambdaplane.agents.lsp import Lsp
from lambdaplane.agents.tunnel import Held, Procedure, Tunnel
from lambdaplane.management.messages import BlockingReason
from lambdaplane.network.reliability import needs_backup
from lambdaplane.network.routes import Option, Route, adequate
from lambdaplane.wire.rsvp.messages import LABEL_TAKEN, NO_ROUTE, PROBE_ANSWER, UNANSWERED, LspKey

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent

_TRIES = 3  # Of one route, where it fails by a race or a lost message and not for want of channels.
Legs = tuple[Held, Held | None]


class Search:
    """One search. The ingress knows only its own fibres, so it learns what is free by trying."""

    def __init__(self, agent: Agent, tunnel: Tunnel) -> None:
        self._agent = agent
        self._tunnel = tunnel
        self._limit = agent.scenario.signalling.crankback_limit
        self._threshold = agent.scenario.provisioning.sharing_threshold
        self._failed = False  # The last leg signalled came back refused, so the next is a crankback.
        self._dead_links = 0  # Those that a PathErr has named as down.
        self._doubtful_links = 0
        self._floor = 0
        self.crankbacks = 0
        #: Legs that were up and have been torn down again.
        self.abandoned: list[LspKey] = []
        self.reason: BlockingReason | None = None

    def both_legs(self) -> Procedure[Legs | None]:
        """Provision the demand, or set `reason`."""
        agent = self._agent
        options = agent.router.options(self._tunnel.demand, self._threshold, agent.link_state.down)
        if agent.scenario.provisioning.policy == "least-cost":
            legs = yield from self._least_cost(options)
        else:
            legs = yield from self._first_fit(options)
        if legs is None and self.reason is None:
            self.reason = self._why_no_candidate()
        return legs

    def backup_for(self, working: Held) -> Procedure[Held | None]:
        """Provision a backup beside a working leg that is up."""
        routes = self._agent.router.backups(working.route, self._agent.link_state.down)
        return self._first_backup(
            working, adequate(self._tunnel.demand, working.route, routes, self._threshold)
        )

    def _first_fit(self, options: Iterator[Option]) -> Procedure[Legs | None]:
        for option in options:
            if self._worth_trying(option) and (
                legs := (yield from self._try(option.working, option.backups))
            ):
                return legs
            if self.reason == "crankback-limit":
                break
        return None

    def _least_cost(self, options: Iterator[Option]) -> Procedure[Legs | None]:
        """Best first. A working leg costs its hops; backups are probed once that might beat the rest."""
        worthwhile = [option for option in options if self._worth_trying(option)]
        queue = [(len(option.working.links), rank, -1) for rank, option in enumerate(worthwhile)]
        heapify(queue)
        full: set[int] = set()
        while queue and self.reason != "crankback-limit":
            cost, rank, backup = heappop(queue)
            option = worthwhile[rank]
            if rank in full:
                continue
            if option.backups and backup < 0:
                for backup, extra in (yield from self._probe(option)):
                    heappush(queue, (cost + extra, rank, backup))
            elif working := (yield from self._leg(option.working)):
                if legs := (yield from self._complete(working, option.backups[backup : backup + 1])):
                    return legs
            else:
                full.add(rank)
        return None

    def _probe(self, option: Option) -> Procedure[list[tuple[int, int]]]:
        probes = {
            rank: begin_leg(
                self._agent, self._tunnel, route, protects=option.working, floor=self._floor, probe=True
            )
            for rank, route in enumerate(option.backups)
            if self._open(route, backup=True)
        }
        yield from answered(*probes.values())
        offers = [(rank, cost) for rank, lsp in probes.items() if (cost := self._cost(lsp)) is not None]
        if not offers and self.reason != "no-backup":  # That is the reason only if a working leg would fit.
            working = begin_leg(self._agent, self._tunnel, option.working, floor=self._floor, probe=True)
            yield from answered(working)
            if self._cost(working) is not None:
                self._note("no-backup")
        return offers

    def _cost(self, probe: Lsp) -> int | None:
        error = probe.refusal.error if probe.refusal else None
        if error and error.code == PROBE_ANSWER:
            return error.value
        if probe.claim is None or error in (None, UNANSWERED):
            self._learn(probe)
        return None

    def _try(self, route: Route, backups: Iterable[Route]) -> Procedure[Legs | None]:
        working = yield from self._leg(route)
        return (yield from self._complete(working, backups)) if working else None

    def _complete(self, working: Held, backups: Iterable[Route]) -> Procedure[Legs | None]:
        if not backups:
            return working, None
        backup = yield from self._first_backup(working, backups)
        if backup and working.lsp.alive:
            return working, backup
        for lsp in self._tunnel.building:
            if lsp.alive:
                self.abandoned.append(lsp.key)
            self._agent.signalling.tear_down(lsp)
        self._tunnel.building.clear()
        if not self._tunnel.established:  # Later in its life, LSP IDs may have wrapped.
            self._floor = self._tunnel.last_lsp + 1
        return None

    def _first_backup(self, working: Held, routes: Iterable[Route]) -> Procedure[Held | None]:
        for route in routes:
            if self._open(route, backup=True) and (backup := (yield from self._leg(route, working))):
                return backup
            if self.reason == "crankback-limit":
                return None
        self._note("no-backup")
        return None

    def _leg(self, route: Route, working: Held | None = None) -> Procedure[Held | None]:
        protects, partner = (working.route, working.lsp.key.lsp) if working else (None, 0)
        for _ in range(_TRIES):
            if self._failed and self.crankbacks == self._limit:
                self.reason = "crankback-limit"
                return None
            lsp = begin_leg(
                self._agent, self._tunnel, route, protects=protects, partner=partner, floor=self._floor
            )
            if lsp.alive:  # A refusal by the ingress's own fibre sends nothing, and is no crankback.
                self.crankbacks += self._failed
                yield from answered(lsp)
                self._failed = not lsp.alive
            if lsp.alive:
                return held(lsp, route)
            if not self._learn(lsp):
                break
        return None

    def _learn(self, lsp: Lsp) -> bool:
        """Note why an LSP failed, and return whether the same route deserves another try."""
        refusal = lsp.refusal
        if refusal is None or refusal.error == LABEL_TAKEN:
            self._note("contention" if refusal else "timeout")
            return True
        link = self._agent.topology.neighbours[refusal.node].get(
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
            self._note("no-backup" if lsp.claim else "no-wavelength")
        return False

    def _note(self, reason: BlockingReason) -> None:
        """Keep the reason that says most about how near the search came."""
        if self.reason is None or _NEARNESS.index(reason) > _NEARNESS.index(self.reason):
            self.reason = reason

    def _worth_trying(self, option: Option) -> bool:
        if not self._open(option.working, backup=False):
            self._note("no-route" if option.working.mask & self._dead_links else "no-wavelength")
            return False
        if option.backups and not any(self._open(route, backup=True) for route in option.backups):
            self._note("no-backup")
            return False
        return True

    def _open(self, route: Route, *, backup: bool) -> bool:
        return not route.mask & self._dead_links and self._agent.link_state.looks_open(route, backup=backup)

    def _why_no_candidate(self) -> BlockingReason:
        agent, demand = self._agent, self._tunnel.demand
        ends = (agent.node, agent.topology.index[demand.target])
        workings = agent.router.workings(*ends, agent.link_state.down)
        if not workings:
            return "no-route"
        if needs_backup(demand, workings[0].risk) and not agent.router.disjoint_pair(
            *ends, agent.link_state.down
        ):
            return "no-disjoint-route"
        return "too-unreliable"


_NEARNESS: tuple[BlockingReason, ...] = (
    "no-route",
    "no-wavelength",
    "no-backup",
    "timeout",
    "contention",
    "crankback-limit",
)
