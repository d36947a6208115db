"""A plan as it was executed, put together from what the ingresses did."""

from msgspec import Struct
from msgspec.structs import replace

from lambdaplane.network.figures import carried_out
from lambdaplane.network.plan import Changes, Plan, PlanEvent, Step, gap_of
from lambdaplane.network.state import State
from lambdaplane.network.topology import Link
from lambdaplane.protocols.observations import Changed, PlanStarted


class Consolidation(Struct, frozen=True):
    """One executed plan in figures: a row of consolidations.csv."""

    plan: int
    trigger: str
    time_s: float
    arrivals: int
    before: int
    after: int
    saved: int  # By the steps themselves, whatever came or went between them.
    target: int
    lower_bound: int
    gap: float | None  # None if the bound is for other lightpaths than those of `after`.
    status: str
    disturbed: int
    time_limit_hit: int
    moved: int
    steps: int
    failed_steps: int
    batches: int
    parking_moves: int
    working_path_changes: int
    working_wavelength_changes: int
    backup_path_changes: int
    backup_wavelength_changes: int
    buffer_channels: int
    interruptions: int
    unprotected_s: float | None  # The figures of signalling are None in `ideal`.
    migration_s: float | None
    solve_s: float
    messages: int | None  # Known only when the run ends.

    @property
    def changes(self) -> Changes:
        """The paper's four counts."""
        counts = (
            self.working_path_changes,
            self.working_wavelength_changes,
            self.backup_path_changes,
            self.backup_wavelength_changes,
        )
        return Changes(*counts, sum(counts))


class Execution:
    """Gathers the changes that happen while a plan runs."""

    def __init__(self, started: PlanStarted, time: float, arrivals: int, before: State) -> None:
        self.id = started.id
        self.records_missing = False
        self._started = started
        self._time = time
        self._arrivals = arrivals
        self._before = before
        self._steps: list[Step] = []
        self._slides = {(step.batch, step.lightpath) for step in started.plan.steps if step.push_pull}
        self._events: list[PlanEvent] = []
        self._saved = 0
        self._unprotected_time = 0.0
        self._unprotected: dict[str, float] = {}

    def note(self, time: float, change: Changed, saved: int, *, unprotected: bool) -> None:
        """Take in a change, which freed `saved` channels and may have left its lightpath lacking a backup."""
        lightpath, tag = change.lightpath, change.step
        if (since := self._unprotected.pop(lightpath.id, None)) is not None:
            self._unprotected_time += time - since
        if tag and tag.plan == self.id:
            slid = (tag.batch, lightpath.id) in self._slides
            self._steps.append(
                Step(tag.batch, lightpath.id, lightpath.working, lightpath.backup, tag.parking, slid)
            )
            self._saved += saved
            if unprotected:
                self._unprotected[lightpath.id] = time
        elif change.kind in ("departure", "lost"):
            self._events.append(PlanEvent(len(self._steps), "departure", lightpath))
        else:
            kind = change.kind if change.kind == "arrival" else "repair"
            self._events.append(PlanEvent(len(self._steps), kind, lightpath))

    def on_lit(self, links: tuple[Link, ...]) -> None:
        """Links gained a band or a lane. Both states get them, since any later leg may lie there."""
        self._before = replace(self._before, links=links)

    def close(self, time: float, number: int, failed_steps: int | None) -> tuple[Plan, Consolidation]:
        """End the record. `failed_steps` is unknown where the controller never finished."""
        plan = self._plan()
        figures, changes = plan.figures, plan.figures.changes
        unprotected = self._unprotected_time + sum(time - since for since in self._unprotected.values())
        return plan, Consolidation(
            plan=number,
            trigger=self._started.trigger,
            time_s=round(self._time, 6),
            arrivals=self._arrivals,
            before=figures.capacity_before,
            after=figures.capacity_after,
            saved=self._saved,
            target=plan.target_capacity,
            lower_bound=plan.lower_bound,
            gap=gap_of(figures.capacity_after, plan.lower_bound) if self._same_lightpaths(plan) else None,
            status=plan.status,
            disturbed=int(plan.disturbed),
            time_limit_hit=int(plan.time_limit_hit),
            moved=figures.moved,
            steps=len(plan.steps),
            failed_steps=len(self._started.plan.steps) - len(plan.steps)
            if failed_steps is None
            else failed_steps,
            batches=figures.batches,
            parking_moves=figures.parking_moves,
            working_path_changes=changes.working_path,
            working_wavelength_changes=changes.working_wavelength,
            backup_path_changes=changes.backup_path,
            backup_wavelength_changes=changes.backup_wavelength,
            buffer_channels=figures.buffer_channels,
            interruptions=figures.interruptions,
            unprotected_s=round(unprotected, 6),
            migration_s=round(time - self._time, 6),
            solve_s=round(self._started.solve_time, 3),
            messages=None,
        )

    def _same_lightpaths(self, plan: Plan) -> bool:
        planned, ended = (
            {path.id for path in state.lightpaths} for state in (self._started.plan.before, plan.after)
        )
        return planned == ended

    def _plan(self) -> Plan:
        intended, before, events = self._started.plan, self._before, tuple(self._events)
        if before == intended.before and not events and set(self._steps) == set(intended.steps):
            return intended  # Which step of a batch ended first is chance, and must not make plans differ.
        # The batches were safe in any order only in the state planned for. Keep the order that happened.
        steps = tuple(replace(step, batch=position) for position, step in enumerate(self._steps))
        after, figures = carried_out(before, steps, events)
        return replace(
            intended,
            before=before,
            after=after,
            steps=steps,
            events=events,
            figures=figures,
            disturbed=True,
            records_missing=self.records_missing,
        )
