"""Picks an origin's story out of the stream of events."""

from collections.abc import Iterable

from lambdaplane.algorithms.candidates import Candidates
from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.pages.explain.explanation import Line
from lambdaplane.pages.explain.records import Records
from lambdaplane.pages.explain.truth import Truth
from lambdaplane.protocols import observations
from lambdaplane.protocols.observations import Cause, Changed, LinkChanged, Sent, Tried
from lambdaplane.protocols.origins import Origin
from lambdaplane.results.events import Answered, Event, Found, Happening, Offered, Planned

#: The messages that carry a decision or bad news. The rest only carry those out.
_TELLING = frozenset({"PCRep", "PCErr", "Computed", "Refused", "Notify", "ResvErr"})
_ROUTINE = observations.Counted("routed-by-controller")


class Story:
    """An origin's own events in order. A demand's goes on with what befell its lightpath."""

    def __init__(self, records: Records, origin: Origin, *, messages: bool) -> None:
        self.lines: list[Line] = []
        self.full_links: dict[tuple[str, str], None] = {}
        #: When this origin took links down.
        self.cut_times: set[float] = set()
        #: Whether the stream has the origin at all.
        self.told = False
        self._records, self._origin, self._messages = records, origin, messages
        self._wording, self._topology = records.wording, records.topology
        scenario = records.scenario
        self._candidates = Candidates(
            scenario.router(self._topology), scenario.provisioning.sharing_threshold
        )
        self._lightpaths = {it.id: it for it in records.lightpaths_before(origin)}
        self._from_plan = frozenset(self._lightpaths)
        self._down: set[int] = set()
        self._waiting: Demand | None = None  # The demand, until it has its answer.
        self._truth: Truth | None = None
        self._second_try = False  # A plan has changed the spectrum since the demand came.
        self._retried = records.was_retried(origin)
        for event in records.events:
            self._take(event)

    def _take(self, event: Event) -> None:
        what, own = event.what, self._origin in event.origins
        if isinstance(what, LinkChanged):
            if what.up == (what.link not in self._down):  # Both ends of a link tell of it.
                return
            self._down ^= {what.link}
            if own and not what.up:
                self.cut_times.add(event.time)
        if own:
            self.told = True
            self._follow(what)
        if self._worth_telling(what) if own else self._concerns(event):
            origins = tuple(map(str, event.origins))
            details = tuple(self._details(what)) if own else ()
            self.lines.append(Line(event.time, origins, type(what).__name__, self._text(what), details))
        if isinstance(what, Changed) and (self.told or what.lightpath.id not in self._from_plan):
            self._lightpaths[what.lightpath.id] = what.lightpath
            if what.kind in ("departure", "lost"):
                del self._lightpaths[what.lightpath.id]
        elif isinstance(what, observations.PlanEnded) and self._retried:
            self._second_try = True

    def _follow(self, what: Happening) -> None:
        match what:
            case Offered(arrival):
                self._waiting = arrival.demand
            case Found() if self._waiting:
                self._second_try = False
                self._truth = Truth(self._waiting, what, self._candidates, self._wording.terms)
            case Answered():
                self._waiting = None

    def _worth_telling(self, what: Happening) -> bool:
        match what:
            case _ if self._messages:
                return True
            case Sent():
                return what.kind in _TELLING or (what.cause is Cause.RETRANSMISSION and bool(what.lightpaths))
            case Found() | observations.Connected() | observations.Disconnected():
                return False
        return what != _ROUTINE

    def _concerns(self, event: Event) -> bool:
        """Whether another origin's event is part of a demand's story."""
        kind, name = self._origin
        what = event.what
        if kind != "demand":
            return False
        if self._waiting and self._retried and any(it.kind == "plan" for it in event.origins):
            return isinstance(what, Planned | Changed | observations.PlanEnded)
        match what:
            case Changed():
                return what.lightpath.id == name
            case observations.Switched() | Tried():
                return what.lightpath == name
            case LinkChanged():
                return bool(self._roles_on(what.link))
        return False

    def _text(self, what: Happening) -> str:
        if isinstance(what, Changed) and what.kind in ("step", "repair"):
            name = what.lightpath.id
            if before := self._lightpaths.get(name):
                how = (
                    "is repaired"
                    if what.kind == "repair"
                    else "parks"
                    if what.step and what.step.parking
                    else "moves"
                )
                return f"{name} {how}: {self._wording.move(before, what.lightpath)}"
        if isinstance(what, LinkChanged) and (roles := self._roles_on(what.link)):
            return f"{self._wording.line(what)}, under its {' and '.join(roles)} leg"
        return self._wording.line(what)

    def _details(self, what: Happening) -> Iterable[str]:
        match what:
            case Tried(error=error) if error and self._truth and not self._second_try:
                return [self._truth.against(what)]
            case Answered(outcome=outcome) if not outcome.lightpath and self._truth:
                lines = ["before the plan:"] * self._second_try + list(self._truth.candidates())
                self.full_links |= self._truth.full
                return lines
        return ()

    def _roles_on(self, link: int) -> list[str]:
        """Which legs of the demand's lightpath use a link."""
        lightpath: Lightpath | None = self._lightpaths.get(self._origin.id)
        if self._origin.kind != "demand" or lightpath is None:
            return []
        legs = {"working": lightpath.working, "backup": lightpath.backup}
        return [role for role, leg in legs.items() if leg and self._uses(leg, link)]

    def _uses(self, leg: Leg, link: int) -> bool:
        return any(self._topology.link_between(*hop) == link for hop in leg.fibres(bidirectional=False))
