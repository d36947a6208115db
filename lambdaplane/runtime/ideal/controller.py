"""The controller's work in an ideal network: triggers, plans and extension, with nobody to ask."""

from msgspec.structs import replace

from lambdaplane.controller.job import Job
from lambdaplane.controller.triggers import Leeway, Triggers, extended, to_light
from lambdaplane.network.blocks import bits_in
from lambdaplane.network.plan import Plan
from lambdaplane.network.sites import Site
from lambdaplane.network.state import Demand, Lightpath, State
from lambdaplane.protocols.messages import Arrived, Hindrance
from lambdaplane.protocols.observations import Extended, Measured, PlanEnded, PlanStarted
from lambdaplane.protocols.picture import state_of
from lambdaplane.runtime.ideal.lightpaths import Lightpaths
from lambdaplane.runtime.observer import IdealObserver
from lambdaplane.scenarios.schema import Scenario, Trigger


class IdealController:
    """Does what the controller does in lockstep, at once."""

    def __init__(self, scenario: Scenario, lightpaths: Lightpaths, recorder: IdealObserver) -> None:
        self._scenario = scenario
        self._lightpaths = lightpaths
        self._book = lightpaths.book
        self._recorder = recorder
        self._triggers = Triggers(scenario.consolidation)
        #: Whether an arrival can make it do anything.
        self.follows_arrivals = scenario.extension.active or bool(
            scenario.consolidation.triggers - {"never", "request", "interval"}
        )
        self._consolidated: frozenset[str] = frozenset()
        self._plans = 0
        #: The place that the latest arrival's plan made for it.
        self.room: Lightpath | None = None

    def state(self) -> State:
        """The present state."""
        book = self._book
        return state_of(self._scenario, book.topology, book.slots, book.lightpaths.values())

    def on_arrival(self, time: float, notice: Arrived) -> bool:
        """Return whether a blocked demand has reason to try again. It may have been left a `room`."""
        settings, self.room = self._scenario.consolidation, None
        if not (trigger := self._triggers.on_arrival(notice, self._book, time)):
            if not self._triggers.automatic:
                self._extend(time)
            return False
        waits, channels = trigger == "blocking" and settings.retry_blocked, self._book.channels
        self.consolidate(time, trigger, notice.lightpath.demand if waits else None)
        return bool(self.room) or not settings.makes_room(trigger) or self._book.channels > channels

    def leeway(self) -> Leeway:
        """How far arrivals may go without `on_arrival`."""
        return self._triggers.leeway(self._book, self._scenario.extension)

    def pass_over(self, arrivals: int) -> None:
        """So many arrivals have kept within the leeway."""
        self._triggers.pass_over(arrivals)

    def on_tick(self, time: float) -> None:
        """The trigger's interval has passed."""
        if trigger := self._triggers.on_tick(time):
            self.consolidate(time, trigger)

    def consolidate(self, time: float, trigger: Trigger, blocked: Demand | None = None) -> Plan:
        """Solve, take every step, and extend if too little is free."""
        from lambdaplane.controller.consolidate import timed

        job = self.job(time, trigger, blocked)
        plan, seconds = timed(job)
        self.room = plan.room_for
        for sample in plan.samples:
            self._recorder.observe(time, Measured(*sample))
        if not job.makes_room:
            self._consolidated = frozenset(self._lightpaths.up)
        if plan.room_for or not job.makes_room:
            self._carry_out(time, PlanStarted(str(self._plans + 1), trigger, plan, seconds))
            self._recorder.audited(time, self.state(), self._lightpaths.seeking_backup())
        self._extend(time)
        return plan

    def vacate(self, time: float, site: Site) -> tuple[Hindrance, ...]:
        """Move every lightpath off a drained site, and return those that cannot leave."""
        from lambdaplane.controller.consolidate import timed
        from lambdaplane.controller.draining import left_on

        plan, seconds = timed(self.job(time, "request").draining(site))
        self._carry_out(time, PlanStarted(str(self._plans + 1), "drain", plan, seconds))
        self._recorder.audited(time, self.state(), self._lightpaths.seeking_backup())
        self._extend(time)
        return left_on(self.job(time, "request"), site)

    def job(self, time: float, trigger: Trigger, blocked: Demand | None = None) -> Job:
        """What a consolidation that started now would have to solve."""
        state, seeking = self.state(), self._lightpaths.seeking_backup()
        job = Job.for_run(
            state.with_lightpaths(
                replace(it, protection="none") if it.id in seeking else it for it in state.lightpaths
            ),
            self._scenario,
            {name: placed.moves for name, placed in self._lightpaths.up.items()},
            consolidated=self._consolidated,
            held=self._lightpaths.immovable(),
            failed_links=frozenset(bits_in(self._book.down)),
        )
        return replace(job.pinning(self._lightpaths.pinned), trigger=trigger, time=time, blocked=blocked)

    def _carry_out(self, time: float, started: PlanStarted) -> None:
        self._plans += 1
        self._recorder.observe(time, started)
        for step in started.plan.steps:
            self._lightpaths.move(time, step, started.id)
        self._recorder.observe(time, PlanEnded(started.id, 0))

    def _extend(self, time: float) -> None:
        extension, book = self._scenario.extension, self._book
        slots, lit = extended(extension, book), book.light(to_light(extension, book))
        if slots > book.slots or lit:
            book.slots = slots
            self._recorder.observe(time, Extended(slots, lit))
