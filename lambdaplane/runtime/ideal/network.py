"""A network in which every decision sees the truth, and takes effect at once."""

from math import inf

from lambdaplane.algorithms.decider import Decider
from lambdaplane.algorithms.provisioner import Provisioner
from lambdaplane.algorithms.reasons import INCURABLE, risks_in_the_way
from lambdaplane.algorithms.request import Request
from lambdaplane.network.book import Book
from lambdaplane.network.state import Demand, Lightpath, State
from lambdaplane.protocols.messages import Arrived, BlockingReason, Hindrance, Outcome, particulars_of
from lambdaplane.protocols.observations import Observation, Struck
from lambdaplane.runtime.equipment import DRAINS, REPAIRS, unfinished_drain
from lambdaplane.runtime.ideal.controller import IdealController
from lambdaplane.runtime.ideal.lightpaths import Lightpaths
from lambdaplane.runtime.observer import IdealObserver
from lambdaplane.runtime.timeline import Due, Timeline
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event
from lambdaplane.scenarios.workload import Workload


class IdealNetwork:
    """Plays a workload, or is driven a step at a time. Its clock is the trace's."""

    def __init__(
        self, workload: Workload, recorder: IdealObserver, controller: type[IdealController] = IdealController
    ) -> None:
        self._workload = workload
        self._recorder = recorder
        scenario, network = workload.scenario, workload.scenario.network
        self.decider = Decider(scenario.router(workload.topology), scenario)
        self._book = Book(self.decider.router, network.slots_per_fibre, self.decider.threshold)
        self._provisioner = Provisioner(self.decider, self._book, self._observe)
        self._risks = self.decider.router.risks
        self._lightpaths = Lightpaths(self._book, self._provisioner, recorder.observe, scenario.recovery)
        self.controller = controller(scenario, self._lightpaths, recorder)
        self._timeline = Timeline(scenario, workload.topology, ticking=True)
        self._retries = scenario.consolidation.retry_blocked and "blocking" in scenario.consolidation.triggers
        self._order = 0
        #: Those that the latest drain could not move.
        self.stuck: tuple[Hindrance, ...] | None = None
        self.now = 0.0

    def play(self) -> None:
        """The whole workload."""
        self._play_arrivals()
        self._catch_up(inf)
        self.finish()

    def advance(self, time: float) -> None:
        """Let all happen that comes before an arrival at this time."""
        self._catch_up(time)
        if self._lightpaths.reverting or self._lightpaths.wanting:
            self._lightpaths.wait_until(time)
        self.now = time

    def advance_once(self, end: float) -> bool:
        """Let the next thing happen that comes before an arrival at `end`, and say whether there was one."""
        if due := self._timeline.pop(end):
            self._happen(due)
        return due is not None

    def request(self, arrival: Arrival) -> Request:
        """What the policy would be given for a demand now."""
        return self.decider.request(arrival.demand, self._provisioner, particulars_of(arrival))

    def arrive(self, arrival: Arrival) -> Outcome:
        """Serve or block a demand."""
        return self.offer(arrival) or self.retry(arrival)

    def offer(self, arrival: Arrival) -> Outcome | None:
        """Try a demand once. None means that it has started a consolidation, and waits for `retry`."""
        demand, time, controller = arrival.demand, self.now, self.controller
        self._order += 1
        self._recorder.offered(time, arrival)
        if arrival.holding is not None:
            self._timeline.depart_at(arrival.time + arrival.holding, demand)
        if self._lightpaths.failed and self._has_failed(demand.source):
            outcome = Outcome(reason="ingress-unreachable")
            self._recorder.answered(time, arrival, outcome)
            return outcome
        self._provisioner.known[demand.id] = particulars_of(arrival)
        served = self._provisioner.legs_for(demand)
        if self._retries and isinstance(served, str) and served not in INCURABLE:
            started = controller.on_arrival(
                time, Arrived(Lightpath.serving(demand, None, None), blocked=True)
            )
            return None if started else self._answer(arrival, served)
        outcome = self._answer(arrival, served)
        if controller.follows_arrivals:
            curable = outcome.reason is not None and outcome.reason not in INCURABLE
            lightpath = outcome.lightpath or Lightpath.serving(demand, None, None)
            controller.on_arrival(time, Arrived(lightpath, blocked=curable))
        return outcome

    def retry(self, arrival: Arrival) -> Outcome:
        """Serve or block a demand that has waited for a consolidation, in any place made for it."""
        served = self.controller.room or self._provisioner.legs_for(arrival.demand)
        return self._answer(arrival, served, retried=True)

    def depart(self, demand: Demand) -> None:
        """Release a lightpath, if it is up."""
        self._lightpaths.remove(self.now, demand.id)

    def apply(self, event: Event) -> None:
        """Make an event happen."""
        if event.action == "consolidate":
            self.controller.consolidate(self.now, "request")
        elif event.action in DRAINS:
            self._lightpaths.set_drained(self.now, event.site, drained=DRAINS[event.action])
            self.stuck = self.controller.vacate(self.now, event.site) if DRAINS[event.action] else ()
            if self.stuck:
                self._recorder.warn(unfinished_drain(event, self.stuck))
        elif event.action in REPAIRS:
            self._observe(Struck(event))
            self._lightpaths.set_risk(self.now, self._risk_of(event), up=REPAIRS[event.action])

    def pin(self, demand: Demand, *, pinned: bool) -> None:
        """Hold a lightpath still, or let it move again."""
        (self._lightpaths.pinned.add if pinned else self._lightpaths.pinned.discard)(demand.id)

    def state(self) -> State:
        """The present state."""
        return self.controller.state()

    def finish(self) -> None:
        """See the hold-offs out, and have the final state audited."""
        while running := self._lightpaths.hold_offs():
            self.now = max(running)
            self._lightpaths.wait_until(self.now)
        self._recorder.audited(self.now, self.state(), self._lightpaths.seeking_backup())

    def _play_arrivals(self) -> None:
        for arrival in self._workload.arrivals():
            self.advance(arrival.time)
            self.arrive(arrival)

    def _answer(
        self, arrival: Arrival, served: Lightpath | BlockingReason, *, retried: bool = False
    ) -> Outcome:
        if isinstance(served, str):
            del self._provisioner.known[arrival.demand.id]
            detail = risks_in_the_way(self.decider.router, arrival.demand, served, self._book.down)
            outcome = Outcome(None, served, retried=retried, detail=detail)
        else:
            self._lightpaths.add(self.now, served, self._order)
            outcome = Outcome(served, retried=retried)
        self._recorder.answered(self.now, arrival, outcome)
        return outcome

    def _observe(self, observation: Observation) -> None:
        self._recorder.observe(self.now, observation)

    def _has_failed(self, node: str) -> bool:
        return bool(self._lightpaths.failed >> self._risks.node(self._workload.topology.index[node]) & 1)

    def _risk_of(self, event: Event) -> int:
        topology = self._workload.topology
        if event.node is not None:
            return self._risks.node(topology.index[event.node])
        if event.group is not None:
            return self._risks.group(event.group)
        assert event.link
        return topology.neighbours[topology.index[event.link[0]]][topology.index[event.link[1]]]

    def _catch_up(self, end: float) -> None:
        while due := self._timeline.pop(end):
            self._happen(due)

    def _happen(self, due: Due) -> None:
        (time, _, _, what), lightpaths = due, self._lightpaths
        if lightpaths.reverting or lightpaths.wanting:
            lightpaths.wait_until(time)
        if isinstance(what, Demand):
            if lightpaths.remove(time, what.id):
                self.now = time
            return
        self.now = time
        if what is None:
            self.controller.on_tick(time)
        else:
            self.apply(what)
