"""A migration from one state to another, in the shape of a plan file."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Literal

from msgspec import Struct
from msgspec.structs import force_setattr

from lambdaplane.network.provenance import PluginRecord
from lambdaplane.network.state import Format, Leg, Lightpath, State

Keep = Literal["protection", "traffic", "nothing"]
Status = Literal["optimal", "feasible"]


class Step(Struct, frozen=True, omit_defaults=True):
    """Gives one lightpath its new legs. Steps of one batch may run together, in any order."""

    batch: int
    lightpath: str
    working: Leg | None
    backup: Leg | None
    parking: bool = False  # A move to spare channels, made only to let other steps pass.
    push_pull: bool = False  # A lit leg slides along its route, to slots that overlap its old ones.


class PlanEvent(Struct, frozen=True):
    """A change that fell between an executed plan's steps: `after_steps` of them came before it.

    A "repair" is an ingress replacing a lost leg by itself. `lightpath` has the legs held afterwards.
    """

    after_steps: int
    kind: Literal["arrival", "departure", "repair"]
    lightpath: Lightpath


class Changes(Struct, frozen=True):
    """The paper's four counts of what differs between two states."""

    working_path: int = 0
    working_wavelength: int = 0
    backup_path: int = 0
    backup_wavelength: int = 0
    total: int = 0


class Figures(Struct, frozen=True):
    """What replaying a plan's steps shows."""

    capacity_before: int = 0
    capacity_after: int = 0
    changes: Changes = Changes()
    moved: int = 0  # Lightpaths that any step touches.
    batches: int = 0
    parking_moves: int = 0
    buffer_channels: int = 0  # The peak of channels held, above the greater of the two capacities.
    unprotected_batches: int = 0  # Summed over the lightpaths that lack a backup they need.
    interruptions: int = 0


class Objective(Struct, frozen=True):
    """The weighted cost of the state that the optimiser saw, of its target and of where its steps end."""

    before: float
    target: float
    after: float
    lower_bound: float  # Equal to `target` where that is proven best.


class Plan(Struct, frozen=True, kw_only=True):
    """Steps that lead from `before` to `after`, and what the optimiser knew of the best state.

    `target_capacity`, `lower_bound`, `gap` and `status` speak of capacity in whole channels, over the
    routes that `bound_routes` names. `after` falls short of the target where no order of steps reaches it
    under `keep`, and `status` is "optimal" only where `after` meets the bound.

    A plan is `disturbed` if it did not run as made: events fell between its steps, or it was stopped early.
    The target, bound, status and objective then still describe the plan as made. With `records_missing`, a
    killed process may have taken steps or events with it, so some legs here may be out of date.
    """

    format: Format = 1  # Follows from the rest, as a state's does.
    keep: Keep  # What every step must preserve.
    target_capacity: int  # The channels of the optimiser's target.
    lower_bound: int  # No state on the routes of `bound_routes` needs fewer channels.
    status: Status  # Whether `after` is proven to meet the bound.
    bound_routes: Literal["candidates", "any"] = "candidates"  # The routes for which the bound holds.
    gap: float = 0.0  # (capacity of `after` − lower_bound) / capacity of `after`.
    time_limit_hit: bool = False  # Whether the time limit cut the solve short.
    disturbed: bool = False  # Whether it did not run as it was made.
    records_missing: bool = False  # Whether steps or events may have gone unrecorded.
    plugin: PluginRecord | None = None  # The consolidator that gave the target, if a user's did.
    unreached: tuple[str, ...] = ()  # The lightpaths that the steps do not bring to that target.
    reordered: bool = False  # Its moves could not be taken as it gave them, so the planner found the steps.
    samples: tuple[tuple[str, float], ...] = ()  # The metrics that it recorded, each by its name.
    objective: Objective | None = None  # The weighted costs.
    room_for: Lightpath | None = None  # The demand that waited, on the legs that the steps free for it.
    figures: Figures = Figures()  # What replaying the steps shows.
    before: State  # The state that it starts from.
    after: State  # The state that it ends in.
    steps: tuple[Step, ...]  # The steps, in order.
    events: tuple[PlanEvent, ...] = ()  # The changes that fell between the steps.

    def __post_init__(self) -> None:
        passing = self.before.with_lightpaths(event.lightpath for event in self.events)
        formats = self.before.format, self.after.format, passing.format
        force_setattr(self, "format", 3 if any(step.push_pull for step in self.steps) else max(formats))


def gap_of(capacity: int, lower_bound: int) -> float:
    """The share of a capacity that might still be saved."""
    return max(0, capacity - lower_bound) / capacity if capacity else 0.0


def stages(steps: Sequence[Step], events: Sequence[PlanEvent]) -> Iterator[list[Step] | PlanEvent]:
    """Events, and the runs of steps of one batch that no event parts, in the order they happened."""
    done = 0
    for event in (*events, None):
        until = max(done, event.after_steps) if event else len(steps)
        for _, batch in groupby(steps[done:until], key=lambda step: step.batch):
            yield list(batch)
        done = until
        if event:
            yield event
