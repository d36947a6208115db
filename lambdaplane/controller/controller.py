"""The central controller: collect the state, have it solved, move the network there, extend if need be."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec.structs import replace

from lambdaplane.algorithms.decider import Decider
from lambdaplane.controller.executor import Executor
from lambdaplane.controller.extension import Extender
from lambdaplane.controller.job import Job
from lambdaplane.controller.operations import NO_STATE, Operations
from lambdaplane.controller.places import KeptPlaces
from lambdaplane.controller.requester import Procedure, Requester
from lambdaplane.controller.southbound import Southbound
from lambdaplane.controller.survey import Survey
from lambdaplane.controller.triggers import Triggers, extended, to_light
from lambdaplane.network.admission import is_settled
from lambdaplane.network.book import Book
from lambdaplane.network.plan import Plan
from lambdaplane.network.state import Demand, Lightpath
from lambdaplane.network.topology import lit_on
from lambdaplane.protocols.addresses import CONTROLLER
from lambdaplane.protocols.messages import (
    Apply,
    Arrived,
    Body,
    Changes,
    Compute,
    Computed,
    Consolidate,
    Consolidated,
    Departed,
    Done,
    Envelope,
    Refused,
    Vacate,
)
from lambdaplane.protocols.observations import Counted, Measured, PlanEnded, PlanStarted
from lambdaplane.protocols.origins import NOTHING, Origins, joined
from lambdaplane.protocols.port import Port
from lambdaplane.protocols.requests import Requests
from lambdaplane.scenarios.schema import Scenario, Trigger
from lambdaplane.wire.rsvp.messages import LspKey

#: Takes a job away, and later calls back with its plan and the wall seconds that it took.
Solver = Callable[[Job, Callable[[Plan, float], None]], None]

_COLLECTIONS = 3  # Reports are not taken at one instant, so under churn they can contradict each other.
_UNSETTLED = ("degraded", "repairing", "recovering")  # Such a lightpath is left out of a plan.


@dataclass
class _Round:
    """Something to do: a consolidation if it has a trigger, and otherwise only upkeep."""

    trigger: Trigger | None
    time: float
    dry_run: bool = False
    #: Whether it only makes room, and consolidates no further.
    for_room: bool = False
    #: A `Vacate` or an `Apply`, which has a round to itself.
    operation: Envelope | None = None
    requests: list[Envelope] = field(default_factory=list)
    #: The demands that wait to be tried again, and their notices. The solver is told of the first.
    blocked: list[tuple[Demand, Envelope]] = field(default_factory=list)
    #: LSPs that no report will list, though they may still hold channels.
    released: list[LspKey] = field(default_factory=list)
    origins: Origins = NOTHING  # Of all that has asked for it.
    #: What has come of it so far.
    plans: list[Plan] = field(default_factory=list)
    failed_steps: int = 0
    place: Lightpath | None = None
    extended: bool = False

    def answer_to_request(self) -> Body:
        if not self.plans:
            return NO_STATE
        return Consolidated(tuple(self.plans), self.failed_steps)

    def answer_to_demand(self) -> Body:
        if self.place:
            return Computed(self.place.working, self.place.backup)
        return Done() if self.plans or self.extended or not self.for_room else Refused("failed", "no room")


class Controller:
    """A state machine like an agent's. It holds no truth: all that it knows, the agents have reported."""

    def __init__(self, decider: Decider, scenario: Scenario, port: Port, solver: Solver, life: int) -> None:
        self._topology = topology = decider.router.topology
        self._scenario = scenario
        self._settings = scenario.consolidation
        self._port = port
        self._solver = solver
        self._life = life
        self.requests = Requests(port, CONTROLLER, life, self._handle)
        self._southbound = Southbound(decider, scenario, self.requests, port)
        self.receivers, self.picture = self._southbound.receivers, self._southbound.picture
        self._requester = Requester(self._southbound.request, topology.names, self._resume)
        self._survey = Survey(self._requester, decider.router, scenario)
        self._places = KeptPlaces(
            self._requester, self.requests, self._southbound.computation, port, scenario.controller.promise
        )
        self._operations = Operations(
            self._survey, self._collect_for_operator, self._solve, self._execute, self._settings.replans
        )
        self._triggers = Triggers(self._settings)
        self._waiting: deque[_Round] = deque()
        self._procedure: Procedure[None] | None = None
        self._serving = port.origins  # The origins of the procedure, whichever message resumes it.
        self._plans = 0
        self._consolidated: frozenset[str] = frozenset()
        # Between rounds, notices keep a running count of capacity, where a trigger needs one.
        self._counts = self._settings.watches_usage or scenario.extension.active
        self._book = Book(decider.router, scenario.network.slots_per_fibre, decider.threshold)
        self._extender = Extender(self._requester, self.requests, port, topology, scenario)

    def start(self, *, restarted: bool = False) -> None:
        """Start the interval trigger and, after a restart, rebuild the picture."""
        if "interval" in self._settings.triggers and self._scenario.traffic.pace != "lockstep":
            self._port.schedule(self._port.now + self._settings.interval, self._tick, None)
        if restarted and (self._counts or self._scenario.reports_changes):
            self._queue(None, self._port.now)

    @property
    def busy(self) -> bool:
        """Whether a round is under way, or a message unacknowledged."""
        return self._procedure is not None or self._southbound.busy

    # Deciding when

    def _handle(self, request: Envelope) -> None:
        answer: Body | None = Done()
        match body := request.body:
            case Arrived():
                answer = self._on_arrival(request, body)
            case Compute():
                self._port.work(self._scenario.delays.computation, self._compute, (request, body))
                answer = None
            case Changes():
                answer = self._southbound.take_changes(request.sender, body)
            case Departed():
                self._book.remove(body.lightpath)
                self._survey.forget(body.lightpath)
                self._places.end(body.lightpath)
            case Vacate() | Apply():
                self._waiting.append(own := _Round(None, self._port.now, operation=request))
                self._begin(own)
                answer = None
            case Consolidate(tick=None):
                time = self._port.now if body.time is None else body.time
                self._queue("request", time, dry_run=body.dry_run).requests.append(request)
                answer = None
            case Consolidate(tick=float(tick)):
                self._on_tick(tick)
            case _:
                answer = Refused("invalid", "the controller does not take this message")
        if answer is not None:
            self.requests.reply(request, answer)

    def _compute(self, asked: tuple[Envelope, Compute]) -> None:
        request, body = asked
        self.requests.reply(request, self._southbound.compute(body))

    def _on_arrival(self, request: Envelope, notice: Arrived) -> Body | None:
        lightpath = notice.lightpath
        self._places.end(lightpath.id, lightpath)
        if lightpath.working and self._book.can_hold(lightpath.working, lightpath.backup):
            self._survey.note(lightpath)
            if self._counts:
                self._book.put(lightpath)
        time = self._port.now if notice.time is None else notice.time
        if trigger := self._triggers.on_arrival(notice, self._book, time):
            next_round = self._queue(trigger, time)
            next_round.released += notice.released
            if not notice.retry:
                return Done()
            next_round.blocked.append((lightpath.demand, request))
            return None
        extension, book = self._scenario.extension, self._book
        if not (self._triggers.automatic or self._procedure) and (
            extended(extension, book) > book.slots or to_light(extension, book)
        ):
            self._queue(None, time)  # The two-phase lifecycle: extend without consolidating.
        return Refused("busy", "held off") if notice.retry else Done()

    def _tick(self, _: None) -> None:
        self._port.schedule(self._port.now + self._settings.interval, self._tick, None)
        self._on_tick(self._port.now)

    def _on_tick(self, time: float) -> None:
        if self._procedure is None and (trigger := self._triggers.on_tick(time)):
            self._queue(trigger, time)

    def _queue(self, trigger: Trigger | None, time: float, *, dry_run: bool = False) -> _Round:
        """Triggers that fire during a round are all served by the next. Room is made for each demand."""
        for_room = trigger is not None and self._settings.makes_room(trigger)
        kind = dry_run, trigger is None, False
        same = (
            r
            for r in self._waiting
            if (r.dry_run, r.trigger is None, r.for_room or bool(r.operation)) == kind
        )
        if for_room or (next_round := next(same, None)) is None:
            self._waiting.append(next_round := _Round(trigger, time, dry_run, for_room))
        self._begin(next_round)
        return next_round

    def _begin(self, next_round: _Round) -> None:
        next_round.origins = joined(next_round.origins, self._port.origins)
        if self._procedure is None:
            self._procedure = self._work()
            self._port.schedule(self._port.now, lambda _: self._resume(), None)

    def _resume(self) -> None:
        own = self._port.origins
        self._port.serve(self._serving)
        if self._procedure and next(self._procedure, True):
            self._procedure = None
        self._serving = self._port.origins
        self._port.serve(own)

    # Doing it

    def _work(self) -> Procedure[None]:
        while self._waiting:
            current = self._waiting.popleft()
            self._port.serve(current.origins or self._port.origins)
            if current.trigger:
                self._port.begin_plan()
            yield from self._requester.await_release(current.released)
            if current.trigger:
                yield from self._consolidate(current, current.trigger)
            if (asked := current.operation) and isinstance(asked.body, Vacate | Apply):
                self.requests.reply(asked, (yield from self._operations.carry_out(asked.body)))
            if self._counts and not current.dry_run:
                current.extended = yield from self._extend()
            elif not (current.trigger or current.operation):
                yield from self._survey.collect()
            for request in current.requests:
                self.requests.reply(request, current.answer_to_request())
            if current.place and (others := current.blocked[1:]):  # The place is for the first alone.
                self._waiting.appendleft(_Round("blocking", current.time, blocked=others))
                del current.blocked[1:]
            for _, request in current.blocked:
                self.requests.reply(request, current.answer_to_demand())

    def _consolidate(self, current: _Round, trigger: Trigger) -> Procedure[None]:
        blocked, seen = current.blocked[0][0] if current.blocked else None, self._consolidated
        for _ in range(self._settings.replans + 1):
            self._port.begin_plan()
            collected = yield from self._collect_job()
            if collected is None:
                self._port.observe(Counted("consolidation-skipped"))
                break
            job, versions = collected
            kept = self._places.spoken_for(promises=current.for_room)
            job = replace(job, trigger=trigger, time=current.time, blocked=blocked, kept=kept)
            plan, solve_time = yield from self._solve(job)
            if current.dry_run:
                current.plans.append(plan)
                break
            for sample in plan.samples:
                self._port.observe(Measured(*sample))
            place = plan.room_for
            if place and not (yield from self._places.keep(place, (it.lightpath for it in plan.steps))):
                continue
            failed_steps = 0
            if place or not current.for_room:
                why = "replan" if current.plans else trigger
                failed_steps = yield from self._execute(plan, why, solve_time, versions)
                current.plans.append(plan)
                current.failed_steps += failed_steps
            if not current.for_room:
                seen = frozenset(it.id for it in job.state.lightpaths)
            if not failed_steps:
                current.place = place
                break
            if place:
                yield from self._places.withdraw(place)
        self._consolidated = seen

    def _execute(self, plan: Plan, why: str, solve_time: float, versions: dict[str, int]) -> Procedure[int]:
        """Carry a plan out, and return how many of its steps failed."""
        self._plans += 1
        plan_id = f"{self._life:06x}-{self._plans}"
        self._port.observe(PlanStarted(plan_id, why, plan, solve_time))
        executor = Executor(self._requester, plan, plan_id, versions, self._settings.window)
        yield from executor.run()
        self._port.observe(PlanEnded(plan_id, executor.failed_steps, tuple(executor.refusals)))
        return executor.failed_steps

    def _collect_for_operator(self) -> Procedure[tuple[Job, dict[str, int]] | None]:
        self._port.begin_plan()
        if collected := (yield from self._collect_job()):
            return replace(collected[0], kept=self._places.spoken_for(promises=True)), collected[1]
        return None

    def _collect_job(self) -> Procedure[tuple[Job, dict[str, int]] | None]:
        for _ in range(_COLLECTIONS):
            reports, state, unusable = yield from self._survey.collect()
            if not reports:
                break
            entries = {entry.lightpath.id: entry for report in reports for entry in report.lightpaths}
            unsettled = {name for name, entry in entries.items() if entry.condition in _UNSETTLED}
            state = state.with_lightpaths(it for it in state.lightpaths if it.id not in unsettled)
            if not is_settled(state, self._book.router):
                continue
            names = frozenset(lightpath.id for lightpath in state.lightpaths)
            entries = {name: entry for name, entry in entries.items() if name in names}
            job = Job.for_run(
                state,
                self._scenario,
                {name: entry.moves for name, entry in entries.items()},
                consolidated=self._consolidated,
                held=names - {name for name, entry in entries.items() if entry.condition == "up"},
                failed_links=unusable,
            )
            job = job.pinning(name for report in reports for name in report.pinned)
            return job, {name: entry.version for name, entry in entries.items()}
        return None

    def _solve(self, job: Job) -> Procedure[tuple[Plan, float]]:
        solved: list[tuple[Plan, float]] = []

        def done(plan: Plan, seconds: float) -> None:
            solved.append((plan, seconds))
            self._resume()

        self._solver(job, done)
        while not solved:
            yield
        return solved[0]

    def _extend(self) -> Procedure[bool]:
        """Count capacity afresh, extend where too little is free, and return whether anything was added."""
        reports, state, _ = yield from self._survey.collect()
        self._book = Book.of_state(state, self._book.router)
        self._book.slots = extended(self._scenario.extension, self._book)
        self._book.light(to_light(self._scenario.extension, self._book))
        return (
            yield from self._extender.spread(self._book.slots, lit_on(self._book.topology.links), reports)
        )
