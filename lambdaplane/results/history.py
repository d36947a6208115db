"""The network's lightpaths over time: capacity, executed plans, and the phases of its life."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from msgspec.structs import astuple, replace

from lambdaplane.files.spreadsheet import as_text
from lambdaplane.network.book import Book
from lambdaplane.network.plan import Changes, Plan
from lambdaplane.network.state import Lightpath, State
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.observations import Changed, Extended, PlanEnded, PlanStarted
from lambdaplane.protocols.picture import arrival_rank, state_of
from lambdaplane.results.documents import write_document
from lambdaplane.results.executed import Consolidation, Execution
from lambdaplane.results.flexible import FlexibleRecord
from lambdaplane.results.folder import Folder
from lambdaplane.results.origins import OriginAccounts
from lambdaplane.results.ranges import RangeRecord
from lambdaplane.results.summary import Consolidations, Spectrum
from lambdaplane.scenarios.schema import Scenario

if TYPE_CHECKING:
    from lambdaplane.runtime.stretch import Stretch


class History:
    """Keeps the legs that the ingresses commit to. The last inspection checks them against the tables."""

    def __init__(
        self, scenario: Scenario, topology: Topology, folder: Folder, origins: OriginAccounts | None
    ) -> None:
        """There are no accounts of `origins` where nothing is signalled."""
        self._scenario = scenario
        self._folder = folder
        self._origins = origins
        network, threshold = scenario.network, scenario.provisioning.sharing_threshold
        self.book = Book(scenario.router(topology), network.slots_per_fibre, threshold)
        self.flexible = FlexibleRecord(self.book, folder) if self.book.grid.flexible else None
        extends = scenario.extension.by != "slots"
        self.ranges = RangeRecord(self.book, folder, extends=extends) if self.book.grid.ranges else None
        self.consolidations: list[Consolidation] = []
        self.on_plan: Callable[[Plan], None] | None = None
        #: Whether some ingress may have changed legs without its being on record.
        self.blind = False
        self._orders: dict[str, int] = {}
        self._execution: Execution | None = None
        self._abandoned: float | None = None
        self._last_row = 0.0
        self._arrivals = 0
        self._extensions: list[int] = []
        self._peak = self._samples = self._capacity_sum = self._wavelength_sum = 0
        self._write_capacity = folder.sheet(
            "capacity.csv", "time_s arrivals event lightpath lightpaths working backup total wavelengths"
        )
        self._write_plan = folder.sheet("consolidations.csv", " ".join(Consolidation.__struct_fields__))
        self._write_phase = folder.sheet("phases.csv", "phase start_s end_s arrivals capacity wavelengths")
        self._phase = ("provisioning", 0.0)

    @property
    def capacity(self) -> int:
        """Channels lit or reserved now."""
        return self.book.capacity

    def state(self) -> State:
        """The present state."""
        ordered = sorted(
            self.book.lightpaths.values(), key=lambda path: arrival_rank(self._orders[path.id], path.id)
        )
        return state_of(self._scenario, self.book.topology, self.book.slots, ordered)

    def suspend_checks(self) -> None:
        """From now on, the record may be out of date."""
        self.blind = True
        if self._execution:
            self._execution.records_missing = True

    def resume_checks(self) -> None:
        """The record is up to date again. A plan that ran meanwhile stays marked."""
        self.blind = False

    def on_arrival(self, time: float, *, warmup: bool) -> None:
        """A demand is being injected."""
        self._arrivals += 1
        if self.flexible:
            self.flexible.measure(time, self._arrivals, "offered", counted=not warmup)
        if not warmup:
            self._samples += 1
            self._capacity_sum += self.capacity
            self._wavelength_sum += self.book.slots
            if self.ranges:
                self.ranges.measure()

    def on_stretch(self, stretch: "Stretch") -> None:
        """Lightpaths came and went, and nothing else happened."""
        found = stretch.answers["capacity"][stretch.counted]
        self._arrivals += len(stretch.arrivals)
        self._samples += len(found)
        self._capacity_sum += int(found.sum(dtype="i8"))
        self._wavelength_sum += len(found) * self.book.slots
        self._peak = max(self._peak, int(stretch.changes["capacity"].max()))
        if self.flexible:
            self.flexible.on_stretch(stretch)
        if self.ranges:
            self.ranges.on_stretch(stretch)
        for name in stretch.gone:
            self.book.remove(name)
            del self._orders[name]
        for place, lightpath in stretch.staying.items():
            self.put(lightpath, stretch.arrivals.first + place)

    def put(self, lightpath: Lightpath, order: int) -> None:
        """Take in a lightpath's legs."""
        self.book.put(lightpath)
        self._orders[lightpath.id] = order

    def on_changed(self, time: float, change: Changed) -> None:
        """An ingress gave a lightpath new legs, or released it."""
        self._close_if_abandoned(time)
        lightpath, before = change.lightpath, self.capacity
        known = self.book.lightpaths.get(lightpath.id)
        if change.kind in ("departure", "lost"):
            if known is None:
                return
            self.book.remove(lightpath.id)
            del self._orders[lightpath.id]
        elif known == lightpath:
            return
        else:
            self.put(lightpath, change.order)
        if self._execution:
            unprotected = change.kind == "step" and self.book.router.lacks_backup(lightpath)
            if known is None:
                change = replace(change, kind="arrival")
            self._execution.note(time, change, before - self.capacity, unprotected=unprotected)
        self.record(time, change.kind, lightpath.id)

    def on_plan_started(self, time: float, started: PlanStarted) -> None:
        """The controller began a plan."""
        self._close_plan(time, None)
        self._execution = Execution(started, time, self._arrivals, self.state())
        self._execution.records_missing = self.blind
        self._enter(time, "consolidation")
        self.record(time, "before-consolidation")

    def on_plan_ended(self, time: float, ended: PlanEnded) -> None:
        """The controller finished a plan."""
        if self._execution and self._execution.id == ended.id:
            self._close_plan(time, ended.failed_steps)

    def on_controller_crashed(self, time: float) -> None:
        """The plan under way will not be finished, but the steps already asked for still belong to it."""
        if self._execution and self._abandoned is None:
            self._abandoned = time

    def on_extended(self, time: float, extended: Extended) -> None:
        """The network gained wavelengths, or links a band or a lane. The first to say so speaks for all."""
        lit = self.book.light(extended.lit)
        if extended.wavelengths <= self.book.slots and not lit:
            return
        if self._arrivals:  # Before any arrival, it is how the network was found.
            self._extensions += [self._arrivals] * (len(lit) or 1)
            self._enter(time, "extension")
        self.book.slots = max(self.book.slots, extended.wavelengths)
        if self.ranges:
            self.ranges.on_lit(time, self._arrivals, lit)
        if self._execution and lit:
            self._execution.on_lit(self.book.topology.links)
        self._enter(time, "provisioning")
        self.record(time, "extension")

    def record(self, time: float, event: str, name: str = "") -> None:
        """Write a row of capacity.csv."""
        self._last_row = time
        if self.flexible and event in ("before-consolidation", "after-consolidation", "extension"):
            self.flexible.measure(time, self._arrivals, event)
        book, total = self.book, self.book.capacity
        if total > self._peak:
            self._peak = total
        if self._folder.tables:
            counts = (len(book.lightpaths), book.working, total - book.working, total, self.book.slots)
            self._write_capacity((f"{time:.6f}", self._arrivals, event, as_text(name), *counts))

    def finish(self, time: float) -> tuple[Consolidations, Spectrum]:
        """Close what is open, and sum up."""
        self._close_plan(time, None)
        self._enter(time, "end")
        rows, messages = self.consolidations, None
        if self._origins:  # What a plan has set off can go on long after its last step.
            by_plan = self._origins.plan_messages()
            rows[:] = [replace(row, messages=round(by_plan.get(row.plan, 0))) for row in rows]
            messages = sum(by_plan.values())
        for row in rows:
            self._write_plan(astuple(row))
        saved = sum(row.saved for row in rows)
        consolidations = Consolidations(
            count=len(rows),
            channels_saved=saved,
            steps=sum(row.steps for row in rows),
            failed_steps=sum(row.failed_steps for row in rows),
            changes=Changes(*map(sum, zip(*(astuple(row.changes) for row in rows), strict=True))),
            buffer_channels=max((row.buffer_channels for row in rows), default=0),
            unprotected_time=round(sum(row.unprotected_s or 0 for row in rows), 6) if self._origins else None,
            messages=None if messages is None else round(messages),
            messages_per_channel_saved=messages / saved if messages is not None and saved > 0 else None,
        )
        spectrum = Spectrum(
            self.book.slots,
            len(self._extensions),
            self._extensions[0] if self._extensions else None,
            self._wavelength_sum / self._samples if self._samples else self.book.slots,
            self._peak,
            self._capacity_sum / self._samples if self._samples else None,
        )
        return consolidations, spectrum

    def _close_if_abandoned(self, time: float) -> None:
        if self._abandoned is not None and time > self._abandoned + self._scenario.signalling.setup_timeout:
            self._close_plan(time, None)

    def _close_plan(self, time: float, failed_steps: int | None) -> None:
        if self._execution is None:
            return
        if self._abandoned is not None:
            time, self._abandoned = max(self._abandoned, self._last_row), None
        execution, self._execution = self._execution, None
        plan, row = execution.close(time, len(self.consolidations) + 1, failed_steps)
        if self._origins is None:
            row = replace(row, unprotected_s=None, migration_s=None)
        self.consolidations.append(row)
        if self._folder.path:
            write_document(self._folder.path / "plans" / f"{row.plan:03}.json", plan)
        if self.on_plan:
            self.on_plan(plan)
        self.record(time, "after-consolidation")
        self._enter(time, "provisioning")

    def _enter(self, time: float, phase: str) -> None:
        """End the present phase, with the figures as they are at its end."""
        present, start = self._phase
        if phase != present:
            if time > start or present != "provisioning":
                self._write_phase(
                    (
                        present,
                        round(start, 6),
                        round(time, 6),
                        self._arrivals,
                        self.capacity,
                        self.book.slots,
                    )
                )
            self._phase = (phase, time)
