"""A few of a run's plans in detail: the channels before and after, and the batches between."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from lambdaplane.network.book import Book
from lambdaplane.network.fragmentation import Fragmentation
from lambdaplane.network.plan import Plan, Step
from lambdaplane.network.state import Leg, Lightpath, State
from lambdaplane.network.wording import block
from lambdaplane.pages.report.occupancy import OccupancyChart
from lambdaplane.pages.report.results import Run
from lambdaplane.results.executed import Consolidation

_MOST_PLANS = 6
_MOST_STEPS = 150  # Spelled out for one plan.
_MOST_BATCHES = 30
_BUDGET = 200_000  # Characters of the plans' grids, after which no further plan is drawn.


class DrawnStep(NamedTuple):
    """A step: whose it is, what it moves, and how."""

    lightpath: str
    kind: str
    title: str


class Batch(NamedTuple):
    """Steps that ran together, the first few of them spelled out, and the capacity afterwards."""

    steps: int
    moves: list[DrawnStep]
    capacity: int


class DrawnPlan(NamedTuple):
    """One plan as drawn. `batches` may be only the first of them."""

    row: Consolidation
    disturbed: bool
    state: State  # Where it ended.
    grid: OccupancyChart
    before: dict[str, str]
    after: dict[str, str]
    batches: list[Batch]
    fragmentation: tuple[Fragmentation, ...]  # Before and after, on the flexible grid.


def migrations(run: Run, rows: Sequence[Consolidation]) -> list[DrawnPlan]:
    """The plan that saved most, and then others from all through the run."""
    if not rows:
        return []
    spread = [rows[(len(rows) - 1) * it // (_MOST_PLANS - 1)] for it in reversed(range(_MOST_PLANS))]
    chosen = dict.fromkeys([max(rows, key=lambda row: (row.saved, row.plan)), *spread])
    drawn: list[DrawnPlan] = []
    size = 0
    for row in list(chosen)[:_MOST_PLANS]:
        plan = run.plan(row.plan)
        grid = OccupancyChart(plan.before, plan.after)
        before, after = grid.layers(plan.before), grid.layers(plan.after, plan.before)
        broken = tuple(Book.of_state(it).fragmentation() for it in (plan.before, plan.after) if grid.flexible)
        drawn.append(
            DrawnPlan(row, plan.disturbed, plan.after, grid, before, after, list(_batches(plan)), broken)
        )
        size += sum(map(len, [*before.values(), *after.values()]))
        if size > _BUDGET:
            break
    return drawn


def _batches(plan: Plan) -> Iterator[Batch]:
    """A disturbed plan records only the order in which its steps ended, so it has one row."""
    book = Book.of_state(plan.before)
    batches = [list(steps) for _, steps in groupby(plan.steps, lambda step: plan.disturbed or step.batch)]
    each = _MOST_STEPS // max(1, min(len(batches), _MOST_BATCHES))
    for steps in batches[:_MOST_BATCHES]:
        moves = []
        for step in steps:
            moves.append(_move(step, book.lightpaths.get(step.lightpath)))
            book.put(Lightpath(step.lightpath, "", "", working=step.working, backup=step.backup))
        capacity = plan.figures.capacity_after if plan.disturbed else book.capacity
        yield Batch(len(steps), moves if len(plan.steps) <= _MOST_STEPS else moves[:each], capacity)


def _move(step: Step, old: Lightpath | None) -> DrawnStep:
    legs = {"working": (old and old.working, step.working), "backup": (old and old.backup, step.backup)}
    changed = {role: new for role, (was, new) in legs.items() if was != new}
    title = "; ".join(f"{role}: {_leg(leg)}" for role, leg in changed.items())
    return DrawnStep(step.lightpath, "parking" if step.parking else next(iter(changed), "backup"), title)


def _leg(leg: Leg | None) -> str:
    return f"{block(leg)}, {len(leg.path) - 1} hop{'s' * (len(leg.path) > 2)}" if leg else "none"
