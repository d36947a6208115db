"""Plays a workload against a network, as a client that only sends it commands."""

from collections.abc import Generator
from functools import partial
from math import inf

from lambdaplane.algorithms.builtin import POLICIES
from lambdaplane.errors import RunError
from lambdaplane.network.state import Demand
from lambdaplane.plugins.registry import plugin_names
from lambdaplane.protocols.addresses import CONTROLLER, node_address
from lambdaplane.protocols.messages import (
    Body,
    Collect,
    Consolidate,
    Consolidated,
    Drain,
    Envelope,
    Hindrance,
    Outcome,
    Pin,
    Refused,
    Report,
    Setup,
    Teardown,
    Vacate,
    particulars_of,
)
from lambdaplane.protocols.observations import Draining, Settled, Struck, Unwanted
from lambdaplane.protocols.origins import PERIODIC, START, only
from lambdaplane.protocols.picture import reported_state
from lambdaplane.protocols.requests import Requests
from lambdaplane.runtime.endpoint import Endpoint
from lambdaplane.runtime.equipment import DRAINS, unfinished_drain
from lambdaplane.runtime.impairments import Impairments
from lambdaplane.runtime.instructions import SETTLE, Idle, Instruction, Instructions
from lambdaplane.runtime.observer import PlayerObserver
from lambdaplane.runtime.origins import Faults
from lambdaplane.runtime.timeline import Timeline
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event
from lambdaplane.scenarios.timers import expiry_time
from lambdaplane.scenarios.workload import Workload
from lambdaplane.verifier.audit import audit

_PATIENCE = 16  # Sendings of a command, which is about a minute.
_NOTABLE_LATENESS = 0.001  # Seconds.
_UNREACHABLE = Outcome(reason="ingress-unreachable")


class Player:
    """Injects arrivals, departures and events at the scenario's pace, and ends with an inspection."""

    def __init__(
        self,
        workload: Workload,
        endpoint: Endpoint,
        recorder: PlayerObserver,
        *,
        first_order: int = 1,
        shared: bool = False,
    ) -> None:
        """On a `shared` network others may act too, so the tables are inspected only at the end."""
        self._workload = workload
        self._scenario = scenario = workload.scenario
        self._endpoint = endpoint
        self._recorder = recorder
        self._order = first_order
        self._lockstep = scenario.traffic.pace == "lockstep"
        self._tells_particulars = scenario.provisioning.policy not in POLICIES
        undisturbed = not (
            shared or scenario.events or scenario.faults.random_cuts or Impairments.any_in(scenario.faults)
        )
        self._inspects_plans = self._lockstep and undisturbed
        self._addresses = {name: node_address(name) for name in workload.topology.names}
        self.requests = Requests(endpoint, endpoint.address, 0, self._refuse)
        endpoint.entity = self

        # In lockstep the controller's clock is not the trace's, so the interval trigger fires from here.
        self._timeline = Timeline(scenario, workload.topology, ticking=self._lockstep)
        self.latest_outcome = _UNREACHABLE
        #: Those that the latest drain could not move. It is None if that had no answer.
        self.stuck: tuple[Hindrance, ...] | None = None
        #: Demands that have a departure to come, and whether their set-up has been answered.
        self._staying: dict[str, bool] = {}
        #: Lightpaths that may exist but should not, since their ingress could not be reached.
        self._pending_teardowns: dict[str, Demand] = {}
        #: The nodes whose agents are down, and those of them that have no power.
        self._crashed: set[str] = set()
        self._failed: set[str] = set()
        self._times_events = self._lockstep and not shared  # A shared network's clock is not the trace's.
        self._latest_event = 0.0
        self._faults = Faults()
        self._arrival_settling = False  # Whether nothing has been played since an arrival.

    @property
    def busy(self) -> bool:
        """Whether a command awaits its answer."""
        return bool(self.requests.outstanding)

    def instructions(self) -> Instructions:
        """The whole run. At one instant, departures come first, then arrivals, then events."""
        yield from self.settle()  # Databases synchronise.
        for arrival in self._workload.arrivals():
            yield from self.catch_up(arrival.time)
            yield float(arrival.time)
            self.arrive(arrival)
            yield from self.settle()
        yield from self.catch_up(inf)
        yield from self.finish()

    def catch_up(self, end: float) -> Instructions:
        """Play all that comes before an arrival at `end`."""
        while due := self._timeline.pop(end):
            time, _, _, what = due
            if isinstance(what, Demand) and what.id not in self._staying:  # It was blocked.
                continue
            self._arrival_settling = False
            yield float(time)
            if what is None:
                self._endpoint.serve(PERIODIC)
                self.requests.request(CONTROLLER, Consolidate(tick=time), patience=4, measuring=True)
            elif not isinstance(what, Demand):
                yield from self.play_event(what)
            elif self._staying.pop(what.id, False):
                self._tear_down(what)
            yield from self.settle()

    def settle(self) -> Instructions:
        """In lockstep, wait for the network, and inspect it after a plan."""
        if self._lockstep:
            yield from self._until_settled()
            if self._recorder.unaudited and self._inspects_plans:
                self._show((yield from self._collect()))

    def _until_settled(self) -> Instructions:
        yield SETTLE
        if self._arrival_settling:
            self._arrival_settling = False
            self._endpoint.observe(Settled())

    def arrive(self, arrival: Arrival) -> None:
        """Inject a demand."""
        demand = arrival.demand
        self._endpoint.serve(only("demand", demand.id))
        self._recorder.offered(self._endpoint.record_time, arrival)
        self._arrival_settling = True
        if arrival.holding is not None:
            self._staying[demand.id] = False
            self._timeline.depart_at(arrival.time + arrival.holding, demand)
        if demand.source in self._crashed:
            self._answered(arrival, _UNREACHABLE)
        else:
            particulars = particulars_of(arrival) if self._tells_particulars else None
            setup = Setup(demand, self._order, arrival.time if self._lockstep else None, particulars)
            self.requests.request(
                self._addresses[demand.source], setup, partial(self._answered, arrival), patience=_PATIENCE
            )
        self._order += 1

    def _answered(self, arrival: Arrival, answer: Body | None) -> None:
        demand = arrival.demand
        if isinstance(answer, Refused):
            raise RunError(
                f"{demand.source} refused the demand {demand.id!r}: {answer.detail or answer.reason}"
            )
        if not isinstance(answer, Outcome):
            answer, self._pending_teardowns[demand.id] = _UNREACHABLE, demand
        self.latest_outcome = self._recorder.answered(self._endpoint.record_time, arrival, answer)
        if answer.lightpath is None:
            self._staying.pop(demand.id, None)
        elif demand.id in self._staying:
            self._staying[demand.id] = True
        elif arrival.holding is not None:  # Its time ran out while it was being set up.
            self._tear_down(demand)

    def release(self, demand: Demand) -> None:
        """Tear a lightpath down, whatever its holding time."""
        self._staying.pop(demand.id, None)
        self._tear_down(demand)

    def _tear_down(self, demand: Demand) -> None:
        def check(answer: Body | None) -> None:
            if answer is None:
                self._pending_teardowns[demand.id] = demand

        self._endpoint.serve(only("departure", demand.id))
        self._endpoint.observe(Unwanted(demand.id))
        if demand.source in self._crashed:
            check(None)
        else:
            self.requests.request(
                self._addresses[demand.source], Teardown(demand.id), check, patience=_PATIENCE
            )

    def _retry_teardowns(self) -> None:
        pending, self._pending_teardowns = self._pending_teardowns, {}
        for demand in pending.values():
            self._tear_down(demand)

    def play_event(self, event: Event) -> Instructions:
        """Make an event happen now."""
        if event.action == "wait":
            return
        if event.action == "consolidate":
            self._begin_plan()
            told = self._lockstep and "consolidator" in plugin_names(self._scenario)
            self.requests.request(CONTROLLER, Consolidate(time=event.time if told else None))
            return
        if event.action in DRAINS:
            self._drain(event)
            return
        if self._times_events:
            self._latest_event = max(self._latest_event, self._endpoint.record_time - event.time)
        self._endpoint.serve(self._faults.origin_of(event))
        self._endpoint.observe(Struck(event))
        yield event
        if (node := event.node) is None:
            return
        if event.action == "fail-node":
            self._failed.add(node)
        if event.action in ("crash", "fail-node"):
            self._crashed.add(node)
        elif (event.action == "repair-node") == (node in self._failed):  # Neither does the other's work.
            self._failed.discard(node)
            self._crashed.discard(node)
            self._retry_teardowns()

    def _drain(self, event: Event) -> None:
        """Tell every node and then, for a drain, have the controller move what is there."""
        drain, waiting = Drain(event.site, DRAINS[event.action]), set(self._addresses.values())

        def on_vacated(answer: Body | None) -> None:
            self.stuck = answer.hindrances if isinstance(answer, Consolidated) else None
            if self.stuck != ():
                self._recorder.warn(unfinished_drain(event, self.stuck))

        def on_told(address: str, answer: Body | None) -> None:
            waiting.remove(address)
            if answer is None:
                self._recorder.warn(f"{address} did not confirm the {event.action} at {event.time:g} s")
            if drain.drained and not waiting:
                self.requests.request(CONTROLLER, Vacate(drain.site), on_vacated, measuring=True)

        self._begin_plan()
        for address in self._addresses.values():
            self.requests.request(
                address, drain, partial(on_told, address), patience=_PATIENCE, measuring=True
            )

    def pin(self, demand: Demand, *, pinned: bool) -> None:
        """Hold a lightpath still, or let it move again."""
        self._begin_plan()
        self.requests.request(self._addresses[demand.source], Pin(demand.id, pinned), measuring=True)

    def _begin_plan(self) -> None:
        self._endpoint.serve(START)  # And not a plan that was asked for before.
        self._endpoint.begin_plan()

    def finish(self) -> Instructions:
        """Settle, and then wait for whatever state has lost its teardown or its owner to expire."""
        scenario = self._scenario
        signalling, longest = scenario.signalling, 3 * expiry_time(scenario)  # Teardowns may be lost in turn.
        wait, waited = signalling.refresh / 100, 0.0
        if self._latest_event > _NOTABLE_LATENESS:
            self._recorder.warn(
                f"lockstep held a fault or its end back by up to {self._latest_event:.3g} s, so outages and "
                "downtimes are not the scenario's; set traffic.pace to a number for those"
            )
        while True:
            yield from self._until_settled()
            if self._pending_teardowns:
                self._retry_teardowns()
                yield SETTLE
            reports = yield from self._collect()
            state = reported_state(scenario, self._workload.topology, reports)
            if self._inspects_plans or waited > longest or not audit(state, reports):
                break
            if not waited:
                self._endpoint.observe(Draining())
            yield Idle(wait)
            waited += wait
            wait = min(2 * wait, signalling.refresh / 4)
        self._show(reports)

    def _collect(self) -> Generator[Instruction, None, list[Report]]:
        answers: list[Body | None] = []
        for name, address in self._addresses.items():
            if name not in self._crashed or name in self._failed:
                self.requests.request(
                    address, Collect(tables=True), answers.append, patience=_PATIENCE, measuring=True
                )
        yield SETTLE
        index = self._workload.topology.index
        return sorted(
            (answer for answer in answers if isinstance(answer, Report)),
            key=lambda report: index[report.node],
        )

    def _show(self, reports: list[Report]) -> None:
        accounted = {report.node for report in reports} | self._crashed
        self._recorder.inspected(
            self._endpoint.record_time, reports, [name for name in self._addresses if name not in accounted]
        )

    def _refuse(self, request: Envelope) -> None:
        self.requests.reply(request, Refused("invalid", "a client takes no requests"))
