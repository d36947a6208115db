"""Provisioning on routes that the controller computes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.ingress.provisioning import Attempt, Provisioned
from lambdaplane.agents.ingress.tunnel import Held, Procedure, Tunnel
from lambdaplane.algorithms.choices import Choice
from lambdaplane.algorithms.decider import Decider
from lambdaplane.network.blocks import bits_in, lowest
from lambdaplane.network.routes import Option, Route
from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.protocols.messages import Compute, Computed
from lambdaplane.protocols.observations import Counted
from lambdaplane.wire.rsvp.messages import LABEL_TAKEN, NO_LABEL, SHARING_REFUSED

_ANSWERS = 64  # For one attempt. Each refusal goes into the next request, which must not grow without end.
_REPEATS = 2  # Of a request to which the last failure has added nothing.

#: Sends a request for a tunnel at some version, unless the controller is known to be lost.
Ask = Callable[[Compute, int, Callable[[Computed | None], None]], bool]


class Director(NamedTuple):
    """What an attempt needs in order to be told its routes."""

    ask: Ask
    wake: Callable[[Tunnel], None]
    #: The rule that a lightpath alone breaks. The ingress answers for that, whoever computed its legs.
    breach: Callable[[Lightpath], str | None]
    #: Decides while the controller is lost. Under rule 7, it assumes full load.
    alone: Decider


@dataclass(eq=False, slots=True, kw_only=True)
class DirectedAttempt(Attempt):
    """Signals what the controller answers, and after a refusal asks again, naming the hop and label.

    Without an answer it goes on as a plain attempt.
    """

    director: Director
    _directed: bool = True
    _refused: list[Leg] = field(default_factory=list)

    def both_legs(self, demand: Demand | None = None) -> Procedure[Provisioned | None]:
        """Provision the tunnel's demand, or a lesser one in its place; or set `reason`."""
        legs = yield from self._follow(demand or self._tunnel.demand, None)
        return legs if self._directed else (yield from Attempt.both_legs(self, demand))

    def backup_for(self, working: Held) -> Procedure[Held | None]:
        """Provision a backup beside a working leg that is up."""
        if legs := (yield from self._follow(self._tunnel.demand, working)):
            return legs[1]
        return None if self._directed else (yield from Attempt.backup_for(self, working))

    def _follow(self, demand: Demand, working: Held | None) -> Procedure[Provisioned | None]:
        asked: list[Compute] = []
        while len(asked) < _ANSWERS and self.reason != "crankback-limit":
            links = self._decider.router.topology.links
            down = tuple((links[n].a, links[n].b) for n in bits_in(self._database.avoided | self._dead_links))
            leg, particulars = working.leg if working else None, self._tunnel.particulars
            request = Compute(demand, leg, down, tuple(self._refused), particulars)
            if asked.count(request) == _REPEATS:
                break
            asked.append(request)
            answer = yield from self._ask(request)
            if answer is None:
                self._directed, self._decider = False, self.director.alone
                self._knowledge.observe(Counted("routed-by-ingress"))
                return None
            if len(asked) == 1:
                self._knowledge.observe(Counted("routed-by-controller"))
            if answer.reason:
                self.reason = self.reason or answer.reason
                return None
            if legs := (yield from self._signal(answer, working)):
                return legs
        self.reason = self.reason or "contention"
        return None

    def _ask(self, request: Compute) -> Procedure[Computed | None]:
        answers: list[Computed | None] = []

        def on_reply(answer: Computed | None) -> None:
            answers.append(answer)
            self.director.wake(self._tunnel)

        if not self.director.ask(request, self._tunnel.version, on_reply):
            return None
        while not answers:
            yield
        answer = answers[0]
        if answer is None or answer.reason:
            return answer
        lightpath = Lightpath.serving(request.demand, request.working or answer.working, answer.backup)
        return (
            answer if not self.director.breach(lightpath) and (answer.backup or not request.working) else None
        )

    def _signal(self, answer: Computed, working: Held | None) -> Procedure[Provisioned | None]:
        leg, spare = working.leg if working else answer.working, answer.backup
        assert leg
        route_of = self._decider.router.named_route
        route = route_of(leg.path)
        choice = Choice(Option(route, ()))
        if spare:
            option = Option(route, (route_of(spare.path),))
            choice = Choice(option, backup_wavelength=spare.wavelength, backup_modulation=spare.modulation)
        if working:
            backup = yield from self._first_backup(working, choice)
            return (working, backup) if backup else None
        if working := (yield from self._leg(route, leg.wavelength, leg.modulation)):
            return (yield from self._complete(working, choice))
        return None

    def _learn(self, lsp: Lsp) -> bool:
        again, refusal, route = Attempt._learn(self, lsp), lsp.refusal, lsp.path.route
        if (
            not self._directed
            or refusal is None
            or refusal.error not in (NO_LABEL, SHARING_REFUSED, LABEL_TAKEN)
        ):
            return again
        if refusal.node in route:
            place = route.index(refusal.node)
            place -= place > 0 and (refusal.toward,) != route[place + 1 : place + 2]
            names = self._decider.router.topology.names
            hop = names[route[place]], names[route[place + 1]]
            self._refused.append(Leg(hop, lowest(lsp.path.labels), lsp.width))
        return False

    def _open(self, route: Route, *, backup: bool) -> bool:
        """The controller's word counts for more than advertisements."""
        return self._directed or Attempt._open(self, route, backup=backup)
