"""Holds a plan that was made earlier against the network as it is now."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from lambdaplane.algorithms.allocation import Allocation
from lambdaplane.algorithms.settings import Settings
from lambdaplane.controller.job import Job
from lambdaplane.controller.targets import settings_of
from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted, some
from lambdaplane.network.plan import Keep, Plan
from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.messages import Hindrance


class Review(NamedTuple):
    """The moves that can still be made, in order, and the steps that cannot."""

    moves: tuple[Lightpath, ...]
    stale: tuple[Hindrance, ...]
    keep: Keep


class _Move(NamedTuple):
    step: int  # Its place in the plan, from 1.
    old: Lightpath
    new: Lightpath


def reviewed(plan: Plan, job: Job, *, undo: bool) -> Review:
    """Try a plan's steps on a job's state or, to `undo` them, their reverses from the last to the first.

    A lightpath takes all of its steps or none, so that none is left parked or without a leg.
    """
    moves = list(_moves_of(plan))
    keep: Keep = "traffic" if undo and plan.keep == "nothing" else plan.keep
    if undo:
        back = {it.id for it in {*plan.before.lightpaths} & {*job.state.lightpaths}}
        moves = [_Move(step, new, old) for step, old, new in reversed(moves) if old.id not in back]
    settings = settings_of(
        replace(job, settings=replace(job.unrestricted().settings, keep=keep)), lambda _name, _number: None
    )
    settings = replace(settings, movable=frozenset(it.id for it in job.state.lightpaths))
    faults: dict[str, tuple[int, str]] = {}
    while more := _faults([it for it in moves if it.old.id not in faults], job, settings):
        faults |= more
    stale = []
    for step, old, _ in moves:
        if old.id in faults:
            first, reason = faults[old.id]
            stale.append(Hindrance(old.id, reason if step == first else f"it depends on step {first}", step))
    return Review(tuple(it.new for it in moves if it.old.id not in faults), tuple(stale), keep)


def _moves_of(plan: Plan) -> Iterator[_Move]:
    places = {it.id: it for it in plan.before.lightpaths}
    for number, step in enumerate(plan.steps, 1):
        places |= {it.lightpath.id: it.lightpath for it in plan.events if it.after_steps == number - 1}
        if (old := places.get(step.lightpath)) is None:
            raise InputError(f"step {number} moves {quoted(step.lightpath)}, which the plan does not have")
        places[old.id] = new = Lightpath.serving(old, step.working, step.backup)
        yield _Move(number, old, new)


def _faults(moves: list[_Move], job: Job, settings: Settings) -> dict[str, tuple[int, str]]:
    """By lightpath, the first of its steps that cannot be taken, and why."""
    allocation, faults = Allocation(job.state, settings), {}
    for move in moves:
        name = move.old.id
        if name not in faults and (reason := job.why_held(name) or _take(move, allocation, settings)):
            faults[name] = move.step, reason
    return faults


def _take(move: _Move, allocation: Allocation, settings: Settings) -> str | None:
    """Make a move, or say why it cannot be made."""
    _, old, new = move
    if (present := allocation.lightpaths.get(old.id)) is None:
        return "it is gone, or is being repaired"
    if present != old:
        return "it is there already" if present == new else "it is no longer where the plan has it"
    for hop in (hop for leg in (new.working, new.backup) if leg for hop in pairwise(leg.path)):
        if hop in settings.failed_links:
            return "the link between {} and {} is down or drained".format(*hop)
    try:
        if others := allocation.in_the_way(new):
            return f"its place is taken by {some([*map(quoted, others)])}"
        allocation.move(new)
    except InputError as error:
        return str(error)
    return None
