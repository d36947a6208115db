"""A network in which every decision sees the truth, and takes effect at once."""

from math import inf

from lambdaplane.management.messages import Arrived, Outcome
from lambdaplane.network.state import Demand, Lightpath, State
from lambdaplane.policies.decider import Decider
from lambdaplane.policies.reasons import INCURABLE
from lambdaplane.policies.request import Request
from lambdaplane.policies.table import Table
from lambdaplane.runtime.ideal.controller import IdealController
from lambdaplane.runtime.ideal.lightpaths import Lightpaths
from lambdaplane.runtime.ideal.plain import is_plain, play_plain
from lambdaplane.runtime.observer import IdealObserver
from lambdaplane.runtime.timeline import Timeline
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event
from lambdaplane.scenarios.workload import Workload


class IdealNetwork:
    """Plays a workload, or is driven a step at a time. Its clock is the trace's."""

    def __init__(self, workload: Workload, recorder: IdealObserver) -> None:
        self._workload = workload
        self._recorder = recorder
        scenario, network = workload.scenario, workload.scenario.network
        self.decider = Decider(scenario.router(workload.topology), scenario)
        self._table = Table(self.decider, network.slots_per_fibre, network.bidirectional)
        self._lightpaths = Lightpaths(self._table, recorder.observe, scenario.recovery.wait_to_revert)
        self._controller = IdealController(scenario, self._lightpaths, recorder)
        self._timeline = Timeline(scenario, workload.topology, ticking=True)
        self._retries = scenario.consolidation.retry_blocked and "blocking" in scenario.consolidation.triggers
        self._order = 0
        self.now = 0.0

    def play(self) -> None:
        """The whole workload."""
        if is_plain(self._workload.scenario):
            self.now, staying = play_plain(self._workload.arrivals(), self._table, self._recorder)
            self._lightpaths.up = {placed.lightpath.id: placed for placed in staying}
        else:
            for arrival in self._workload.arrivals():
                self.advance(arrival.time)
                self.arrive(arrival)
            self._catch_up(inf)
        self.finish()

    def advance(self, time: float) -> None:
        """Let all happen that comes before an arrival at this time."""
        self._catch_up(time)
        if self._lightpaths.reverting:
            self._lightpaths.revert_until(time)
        self.now = time

    def request(self, demand: Demand) -> Request:
        """What the policy would be given for a demand now."""
        return self.decider.request(demand, self._table)

    def arrive(self, arrival: Arrival) -> Outcome:
        """Serve or block a demand."""
        demand, time, controller = arrival.demand, self.now, self._controller
        self._order += 1
        self._recorder.offered(time, arrival)
        if arrival.holding is not None:
            self._timeline.depart_at(arrival.time + arrival.holding, demand)
        served = self._table.serve(demand)
        retried = counted = False
        if self._retries and isinstance(served, str) and served not in INCURABLE:
            counted = True
            if retried := controller.on_arrival(
                time, Arrived(Lightpath.serving(demand, None, None), blocked=True)
            ):
                served = self._table.serve(demand)
        if isinstance(served, str):
            outcome = Outcome(None, served, retried=retried)
        else:
            self._lightpaths.add(time, served, self._order)
            outcome = Outcome(served.lightpath, retried=retried)
        self._recorder.answered(time, arrival, outcome)
        if controller.follows_arrivals and not counted:
            curable = outcome.reason is not None and outcome.reason not in INCURABLE
            lightpath = outcome.lightpath or Lightpath.serving(demand, None, None)
            controller.on_arrival(time, Arrived(lightpath, blocked=curable))
        return outcome

    def depart(self, demand: Demand) -> None:
        """Release a lightpath, if it is up."""
        self._lightpaths.remove(self.now, demand.id)

    def apply(self, event: Event) -> None:
        """Make an event happen."""
        if event.action == "consolidate":
            self._controller.consolidate(self.now, "request")
        elif event.link:
            link = self._workload.topology.link_between(*event.link)
            assert link is not None
            self._lightpaths.set_link(self.now, link, up=event.action == "repair")

    def state(self) -> State:
        """The present state."""
        return self._controller.state()

    def finish(self) -> None:
        """Have the final state audited."""
        self._recorder.audited(self.now, self.state())

    def _catch_up(self, end: float) -> None:
        lightpaths = self._lightpaths
        while due := self._timeline.pop(end):
            time, _, _, what = due
            if lightpaths.reverting:
                lightpaths.revert_until(time)
            if isinstance(what, Demand):
                if lightpaths.remove(time, what.id):
                    self.now = time
                continue
            self.now = time
            if what is None:
                self._controller.on_tick(time)
            else:
                self.apply(what)
