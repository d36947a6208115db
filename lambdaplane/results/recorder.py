"""Turns what a runtime sees into a run's results."""

import logging
import time as wall
from collections import Counter
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

from msgspec.structs import replace

from lambdaplane.files.names import counted, quoted, some
from lambdaplane.network.provenance import PluginRecord
from lambdaplane.network.risks import Risks
from lambdaplane.network.state import State
from lambdaplane.protocols import observations
from lambdaplane.protocols.messages import Outcome, Report
from lambdaplane.protocols.observations import Changed, Counted, Observation
from lambdaplane.protocols.origins import NOTHING, START, Origins, only
from lambdaplane.protocols.picture import reported_state
from lambdaplane.results import events
from lambdaplane.results.dataplane import DataPlane
from lambdaplane.results.diagnosis import Diagnosis
from lambdaplane.results.documents import write_document
from lambdaplane.results.event_log import EventLog, Rank
from lambdaplane.results.folder import Folder
from lambdaplane.results.history import History
from lambdaplane.results.narration import IdealNarrator, Narrator
from lambdaplane.results.outcomes import Outcomes
from lambdaplane.results.overhead import Ledger
from lambdaplane.results.queues import Queues, congestion
from lambdaplane.results.samples import Samples
from lambdaplane.results.summary import Audit, Summary, Transport
from lambdaplane.results.tables import Inspection
from lambdaplane.results.window import Window
from lambdaplane.runtime.logs import log
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.workload import Workload
from lambdaplane.verifier.audit import audit, broken_rules, seekers_of_backups
from lambdaplane.verifier.rules import violations
from lambdaplane.wire.capture import PcapWriter
from lambdaplane.wire.ip import ProtocolName

if TYPE_CHECKING:
    from lambdaplane.runtime.stretch import Stretch

_DETAILS = 50  # Violations spelled out in a summary.
#: The triggers of plans that no arrival sets off.
_UNPROMPTED = ("interval", "request", "drain", "apply", "undo")
_BEGINNINGS = frozenset((observations.Unwanted, observations.Struck, observations.PlanStarted))

#: True of every lockstep run over MQTT, the default, so a summary in text gives it beside the counts.
IDLE_TIME_SKIPPED = (
    "lockstep over MQTT skips idle time, with its refreshes and Hellos; to count them, use --transport sim"
)


class Progress(NamedTuple):
    """How far a run has come."""

    arrivals: int
    total: int
    capacity: int
    consolidations: int


class Recorder:
    """The `RunObserver` of a run. It streams to the folder, so memory stays flat however long the run."""

    def __init__(self, workload: Workload, folder: Folder, transport: Transport = "sim") -> None:
        self._transport, signalled = transport, transport != "ideal"
        self._workload = workload
        self._folder = folder
        scenario, topology = workload.scenario, workload.topology
        self._began = wall.perf_counter()
        self._window = window = Window()
        self._ledger = Ledger(scenario, topology, folder, window)
        self._outcomes = Outcomes(
            workload.count - workload.warmups,
            folder,
            signalled=signalled,
            grid=scenario.network.spectrum(topology),
            details=Risks(topology, scenario.provisioning.disjoint).beyond_links,
        )
        self.history = History(scenario, topology, folder, self._ledger.origins if signalled else None)
        self.data_plane = DataPlane(scenario, topology, folder, window, switched=signalled)
        self._narrator = narrator = self._begin_stream(scenario.output.events)
        self.listening = signalled and narrator is not None
        self._diagnosis = Diagnosis(self.history.book)
        self._samples = Samples(window)
        self._queues = Queues(scenario.delays, topology.names, folder, window)
        self.counters: Counter[str] = Counter()
        self.unaudited = False
        #: False if observations may have been lost, as with a killed process.
        self.gapless = True
        self._warnings = list(workload.warnings)
        self._plugins = list(workload.plugins)
        self._findings: list[str] = []
        self._inspections = self._short_plans = self._reordered_plans = 0
        self._seeking_backup: frozenset[str] = frozenset()
        self._reports: list[Report] = []
        self._audited: State | None = None
        self._time = self._lateness = 0.0
        self._drain: tuple[float, int] | None = None  # When it began, and the messages until then.
        self._plan_follows_arrival = self._any_leaves = False
        self._drained = 0  # The links that take no new leg, as a bit mask.
        self._crashed: set[str] = set()

        capture = folder.binary("signalling.pcap") if scenario.output.capture and signalled else None
        self._pcap = PcapWriter(capture) if capture else None
        self.capturing = self._pcap is not None
        self.signalled, self.posted = self._ledger.signalled, self._ledger.posted
        self._handlers: dict[type, Callable[[float, Any], None]] = {
            observations.Connected: self.data_plane.on_connected,
            observations.Disconnected: self._on_disconnected,
            observations.LinkChanged: self.data_plane.on_link,
            observations.LinkDrained: self._on_drained,
            observations.Switched: self.data_plane.on_switched,
            observations.Changed: self._on_changed,
            observations.Counted: self._on_counted,
            observations.Measured: self._samples.on_measured,
            observations.Unserved: self._diagnosis.on_unserved,
            observations.PlanStarted: self._on_plan_started,
            observations.PlanEnded: self._on_plan_ended,
            observations.NodeChanged: self._on_node_changed,
            observations.Settled: self._on_settled,
            observations.Unwanted: self.data_plane.on_unwanted,
            observations.Draining: self._on_draining,
            observations.Extended: self.history.on_extended,
            observations.Served: lambda _, served: self._queues.on_served(served),
            observations.Dropped: self._on_dropped,
        }

    def _begin_stream(self, megabytes: float) -> Narrator | None:
        if not (megabytes and (file := self._folder.binary(events.FILE))):
            return None
        kind = IdealNarrator if self._transport == "ideal" else Narrator
        return kind(EventLog(file, int(megabytes * 1e6)), self.history.book, lambda: self.data_plane.down)

    def wants(self, origins: Origins) -> bool:
        """Whether the stored stream has room for these origins."""
        return self._narrator is not None and self._narrator.log.wants(origins)

    def captured(
        self, time: float, protocol: ProtocolName, sender: int, receiver: int, payload: bytes
    ) -> None:
        """Add a datagram to signalling.pcap."""
        if self._pcap:
            self._pcap.write(time, protocol, sender, receiver, payload)

    def observe(self, time: float, observation: Observation, origins: Origins = NOTHING) -> None:
        """Hand an observation to the stream, and to the record that it belongs in."""
        kind = type(observation)
        if self._narrator:
            if type(observation) is observations.Sent:  # By far the commonest, and for the stream alone.
                self._narrator.log.add(time, origins, observation)
                return
            self._narrator.observe(time, observation, origins or START)
        if handler := self._handlers.get(kind):
            self._time = time
            handler(time, observation)
        if kind in _BEGINNINGS:
            self._on_beginning(time, observation, origins)

    def _on_beginning(self, time: float, observation: Observation, origins: Origins) -> None:
        """An origin has a row from its beginning, even if it sends nothing."""
        accounts = self._ledger.origins
        if isinstance(observation, observations.PlanStarted):
            accounts.number_plan(
                origins or only("plan", observation.id), len(self.history.consolidations) + 1
            )
        if origins and self._transport != "ideal":
            accounts.begin(time, origins)

    def offered(self, time: float, arrival: Arrival) -> None:
        """A demand is being injected."""
        self._time, self._lateness = time, time - arrival.time
        self._window.on_arrival(time, warmup=arrival.warmup)
        self._any_leaves |= arrival.holding is not None
        if self._transport != "ideal":
            self._diagnosis.on_offered(time, arrival.demand, self.data_plane.down | self._drained)
            self._ledger.origins.begin(time, only("demand", arrival.demand.id))
        if self._narrator:
            self._narrator.offered(time, arrival)
        self._samples.on_offered(arrival)
        self._outcomes.offer(arrival)
        self.history.on_arrival(time, warmup=arrival.warmup)

    def answered(self, time: float, arrival: Arrival, outcome: Outcome) -> Outcome:
        """A demand was served or blocked. Return the outcome as recorded, which has the true reason."""
        if self._transport != "ideal":
            judged = self._diagnosis.judged(
                time, arrival.demand, outcome, self.data_plane.down | self._drained
            )
            outcome = outcome if self.history.blind else judged
        if self.history.flexible and not arrival.warmup:
            self.history.flexible.count(arrival.demand, outcome)
        if self.history.ranges and outcome.lightpath and not arrival.warmup:
            self.history.ranges.count(outcome.lightpath)
        if self._narrator:
            self._narrator.answered(time, arrival, outcome)
        self._samples.on_answered(arrival)
        self._outcomes.answer(arrival, outcome)
        if not arrival.warmup:
            self._window.on_settled(time)
        if outcome.lightpath is None:
            self.history.record(time, "blocked", arrival.demand.id)
            why = f"{outcome.reason}: {outcome.detail}" if outcome.detail else outcome.reason
            log(logging.INFO, "blocked", time=round(time, 6), demand=arrival.demand.id, reason=why)
        return outcome

    def inspected(self, time: float, reports: list[Report], missing: list[str]) -> None:
        """Audit the agents' tables."""
        self._time, self._reports, self.unaudited = time, reports, False
        self._seeking_backup = seekers_of_backups(reports)
        self._inspections += 1
        self._findings += map(str, audit(self._reported(), reports))
        self._findings += [f"missing: the agent {name} did not report" for name in missing]

    @property
    def takes_stretches(self) -> bool:
        """Whether the stored stream can do without each demand that is served."""
        return self._narrator is None or self._narrator.log.crowded >= Rank.SERVED

    @property
    def wants_spectra(self) -> bool:
        """Whether the stored stream has room for blocked demands."""
        return self._narrator is not None and self._narrator.log.crowded < Rank.TROUBLED

    def played(self, stretch: "Stretch") -> None:
        """Many demands came and went in `ideal`, and nothing else happened."""
        from lambdaplane.results.stretch_rows import StretchRows

        batch = stretch.arrivals
        self._time = float(stretch.changes["time"][-1])
        self._any_leaves |= bool((batch.holdings < inf).any())
        for time, warmup in batch.turns():
            self._window.on_arrival(time, warmup=warmup)
            if not warmup:
                self._window.on_settled(time)
        for place, sample in stretch.samples:
            if not batch.warmups[place]:
                self._samples.add(sample)
        if isinstance(self._narrator, IdealNarrator):
            self._narrator.on_stretch(stretch)
        self._outcomes.on_stretch(stretch)
        self.history.on_stretch(stretch)
        lives, book = self.data_plane.on_stretch(stretch), self.history.book
        self._folder.add(StretchRows(stretch, *lives, book.slots, book.grid, details=self._outcomes.details))

    def audited(self, time: float, state: State, seeking_backup: frozenset[str]) -> None:
        """Check the state of a network that has no agents to inspect."""
        self._time, self._audited, self._seeking_backup = time, state, seeking_backup
        self._inspections += 1
        self._findings += map(str, broken_rules(state, seeking_backup))

    def suspend_checks(self) -> None:
        """Some nodes' doings are not on record, so judge nothing for now."""
        self.data_plane.suspend_checks()
        self.history.suspend_checks()

    def resume_checks(self, time: float) -> None:
        """The records are whole again."""
        self.data_plane.resume_checks(time)
        self.history.resume_checks()

    def warn(self, message: str) -> None:
        """Note something that limits what the results mean."""
        self._warnings.append(message)

    def ran(self, plugin: PluginRecord) -> None:
        """A process of a live network runs this plug-in."""
        if plugin not in self._plugins:
            for other in self._plugins:
                if other.kind == plugin.kind:
                    self.warn(f"the results mix two plug-ins: the {other}, and then the {plugin}")
            self._plugins.append(plugin)

    def progress(self) -> Progress:
        """Safe to call from another thread."""
        history = self.history
        return Progress(
            self._outcomes.seen, self._workload.count, history.capacity, len(history.consolidations)
        )

    def finish(self, *, complete: bool) -> tuple[Summary, State]:
        """Write the remaining files. A run cut short has only the legs that the ingresses announced."""
        transport = self._transport
        if complete:
            state = self._reconcile()
        else:
            state = self.history.state()
            if not self.history.blind:
                self._findings += map(str, violations(state, need_working=False, need_backup=False))
        self._findings += [f"misconnection: {text}" for text in dict.fromkeys(self.data_plane.misconnections)]
        consolidations, spectrum = self.history.finish(self._time)
        recovery = self.data_plane.finish(self._time)
        demands = self._outcomes.finish(self.data_plane.lost, complete=complete)
        if demands.offered:
            per_demand = self._window.sums["steps"] / demands.offered
            consolidations = replace(consolidations, steps_per_demand=per_demand)
        trace_end = self._drain[0] if self._drain else self._time
        by_type, overhead = self._ledger.finish(demands.offered, self._time if self._held() else None)
        queues = () if transport == "ideal" else self._queues.finish(self._time)
        if congested := congestion(queues, self._workload.scenario):
            self.warn(congested)
        self._add_caveats(transport)
        bands, lanes = self.history.ranges.finish() if self.history.ranges else ({}, {})
        summary = Summary(
            transport=transport,
            complete=complete,
            demands=demands,
            capacity=state.capacity(),
            spectrum=spectrum,
            flexible=self.history.flexible.finish() if self.history.flexible else None,
            bands=bands,
            lanes=lanes,
            rsvp=by_type["rsvp"],
            ospf=by_type["ospf"],
            pcep=by_type["pcep"],
            management=by_type["management"],
            overhead=None if transport == "ideal" else overhead,
            setup_time=self._outcomes.setup_times.percentiles(),
            queues=queues,
            consolidations=consolidations,
            interruptions=self.data_plane.interruptions,
            recovery=recovery,
            audit=Audit(len(self._findings), self._inspections, tuple(self._findings[:_DETAILS])),
            counters=dict(sorted(self.counters.items())),
            duration=round(self._time, 6),
            drain_time=round(self._time - trace_end, 6),
            wall_time=round(wall.perf_counter() - self._began, 3),
            warnings=tuple(self._warnings),
            metrics=self._samples.means(),
            plugins=tuple(sorted(self._plugins, key=lambda plugin: plugin.kind != "policy")),
        )
        if self._narrator:
            self._narrator.log.finish(self._ledger.origins.named)
        self._folder.close()
        if path := self._folder.path:
            write_document(path / "state.json", state)
            if complete and transport != "ideal":
                write_document(path / "tables.json", Inspection(reports=tuple(self._reports)))
            write_document(path / "summary.json", summary)  # Last, as it says that the rest is there.
        return summary, state

    def _held(self) -> bool:
        """Whether the scenario filled the network, and then kept it going with no lightpath leaving."""
        scenario, window = self._workload.scenario, self._window
        waits = [event.time for event in scenario.events if event.action == "wait"]
        until = max([scenario.faults.random_cuts, *waits])
        return not self._any_leaves and window.open and until > (window.end or 0.0)

    def _reported(self) -> State:
        return self._audited or reported_state(
            self._workload.scenario, self._workload.topology, self._reports
        )

    def _reconcile(self) -> State:
        """The final state is the reported one. The running record, behind every other figure, must agree.

        A failed node cannot report. Its lightpaths wait for its repair, as the record has them.
        """
        state, present = self._reported(), {report.node for report in self._reports}
        for lightpath in list(self.history.book.lightpaths.values()):
            if lightpath.source not in present and not self._audited:
                self._on_changed(self._time, Changed("lost", lightpath, 0))
        if failed := {report.node for report in self._reports if report.failed}:
            state = self._with_lightpaths_from(failed, state)
        if seeking := sorted(self._seeking_backup):
            self.warn(
                f"{some([*map(quoted, seeking)])} still sought a backup when the run ended, "
                "so state.json does not pass verify"
            )
        if self.gapless and set(state.lightpaths) != set(self.history.state().lightpaths):
            self._findings.append(
                "record: the lightpaths reported differ from those that the ingresses announced"
            )
        return state

    def _with_lightpaths_from(self, sources: set[str], state: State) -> State:
        known = self.history.state().lightpaths
        ranks = {lightpath.id: rank for rank, lightpath in enumerate(known)}
        lightpaths = [*state.lightpaths, *(it for it in known if it.source in sources)]
        return state.with_lightpaths(sorted(lightpaths, key=lambda it: ranks.get(it.id, len(ranks))))

    def _add_caveats(self, transport: Transport) -> None:
        if any(row.time_limit_hit for row in self.history.consolidations):
            self.warn("a solve hit consolidation.time_limit, so the same seed may give other plans")
        if lost := self.data_plane.lost:
            self.warn(
                f"the network lost {counted(lost, 'lightpath')}; downtime and unavailability count each as "
                "dark until it would have left, or was set up again; see lightpaths.csv"
            )
        if self._reordered_plans:
            self.warn(
                f"in {self._reordered_plans} plan(s) the consolidator's moves were not hitless in their "
                "order, so the planner found other steps to their end; each is marked `reordered`"
            )
        if self._short_plans:
            self.warn(
                f"{self._short_plans} plan(s) found no order of steps to the consolidator's target; "
                "each lists the lightpaths in `unreached`"
            )
        if self._drain:
            seconds, messages = self._time - self._drain[0], self._ledger.messages - self._drain[1]
            self.warn(
                f"the last {seconds:.3g} s only waited for left-over state to expire; their {messages} "
                "messages are in the totals, but not in messages_per_demand"
            )
        scenario = self._workload.scenario
        if (
            scenario.link_state.min_interval < scenario.link_state.min_arrival
            and "lsa-too-soon" in self.counters
        ):
            self.warn(
                f"{self.counters['lsa-too-soon']} LSAs were dropped and had to come again, since "
                "link_state.min_interval is below link_state.min_arrival"
            )
        if blind := self.counters["decided-without-link-state"]:
            self.warn(
                f"{blind} choices of a route or wavelength read the link state while link_state.mode is "
                "'off', so they saw one node's own fibres and took all others for free; use --set "
                "link_state.mode=change, or --set provisioning.computed_by=controller"
            )
        if alone := self.counters["routed-by-ingress"]:
            self.warn(
                f"ingresses routed for themselves in {alone} attempts, for want of the controller's answer"
            )
        if scenario.traffic.pace != "lockstep" or transport == "ideal":
            return
        if transport == "mqtt" and scenario.link_state.mode == "periodic":
            self.warn(
                "lockstep over MQTT skips most periodic advertisements, so blocking and crankbacks are not "
                "the trace's; set traffic.pace to a number"
            )
        timed = (
            scenario.traffic.trace or scenario.traffic.model != "incremental"
        )  # Or else only their order counts.
        if transport == "mqtt":
            self.warn(IDLE_TIME_SKIPPED)
        elif timed and self._lateness > max(1.0, 0.01 * self._time):
            self.warn(
                f"lockstep held the last arrival back by {self._lateness:.3g} s, so times and refresh "
                "counts are not the trace's; set traffic.pace to a number for those"
            )

    def _on_changed(self, time: float, change: Changed) -> None:
        if change.lightpath.working is None and change.lightpath.id not in self.history.book.lightpaths:
            return  # It was counted as lost, and its ingress is back but has no new legs for it yet.
        if change.kind == "step":
            self._window.add("steps")
        self.history.on_changed(time, change)
        self.data_plane.on_changed(time, change)

    def _on_drained(self, _: float, event: observations.LinkDrained) -> None:
        self._drained = self._drained & ~(1 << event.link) | event.drained << event.link

    def _on_disconnected(self, time: float, event: observations.Disconnected) -> None:
        """A crashed ingress cannot announce that its lightpath is gone, so the first node to drop it does."""
        self.data_plane.on_disconnected(time, event)
        if self._crashed and not event.cross_connect.backup:
            lightpath = self.history.book.lightpaths.get(event.cross_connect.lightpath)
            if lightpath and lightpath.source in self._crashed and lightpath.id in self.data_plane.unlit():
                self._on_changed(time, Changed("lost", lightpath, 0))

    def _on_node_changed(self, time: float, change: observations.NodeChanged) -> None:
        self._crashed = self._crashed - {change.node} if change.up else self._crashed | {change.node}

    def _on_settled(self, time: float, _: Observation) -> None:
        if self._window.open:  # The latest arrival counts.
            self._window.on_settled(time)

    def _on_draining(self, time: float, _: observations.Draining) -> None:
        self._drain = (time, self._ledger.messages)

    def _on_counted(self, time: float, incident: Counted) -> None:
        self.counters[incident.what] += 1
        log(logging.DEBUG, incident.what, time=round(time, 6))
        if incident.what == "controller-crashed":
            self.history.on_controller_crashed(time)

    def _on_dropped(self, time: float, dropped: observations.Dropped) -> None:
        self._queues.on_dropped(dropped)
        self._on_counted(time, Counted("message-dropped"))

    def _on_plan_started(self, time: float, started: observations.PlanStarted) -> None:
        self.history.on_plan_started(time, started)
        self._reordered_plans += started.plan.reordered
        self._short_plans += bool(started.plan.unreached)
        if started.trigger != "replan":
            self._plan_follows_arrival = started.trigger not in _UNPROMPTED

    def _on_plan_ended(self, time: float, ended: observations.PlanEnded) -> None:
        self.history.on_plan_ended(time, ended)
        if self._plan_follows_arrival:
            self._on_settled(time, ended)
        self.unaudited = True
        for refusal in ended.refusals:
            log(logging.INFO, "step failed", time=round(time, 6), cause=refusal)
        log(
            logging.INFO,
            "consolidated",
            time=round(time, 6),
            capacity=self.history.capacity,
            failed_steps=ended.failed_steps,
        )


#: Plays a workload for a recorder.
Play = Callable[[Workload, Recorder], None]
