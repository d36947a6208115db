"""Calls a consolidator, and checks its answer before any step is planned."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import asdict, replace

from lambdaplane.algorithms.allocation import Allocation
from lambdaplane.algorithms.settings import Settings, allows
from lambdaplane.controller.job import Job
from lambdaplane.controller.optimiser.candidates import free_lightpaths, frozen_problem
from lambdaplane.errors import InputError
from lambdaplane.files.names import counted, some
from lambdaplane.network.state import Lightpath, State
from lambdaplane.plugins.registry import Plugin
from lambdaplane.protocols.observations import measured
from lambdaplane.verifier.rules import violations


class Proposal(NamedTuple):
    """What a consolidator asks for. It obeys the rules and the restrictions."""

    #: The job's lightpaths, in their order.
    target: State
    #: The moves that it gave, if they can be taken in that order.
    moves: list[Lightpath] | None
    #: Whether it gave moves that cannot.
    reordered: bool
    room_for: Lightpath | None
    samples: tuple[tuple[str, float], ...]


class _NonsenseError(Exception):
    """What is wrong with an answer."""


def proposal_of(plugin: Plugin, job: Job) -> Proposal:
    """Call a consolidator. Whatever is wrong with its answer is a `PluginError`."""
    samples: list[tuple[str, float]] = []

    def record(name: str, number: float) -> None:
        samples.append((name, measured(name, number).value))

    settings, state = settings_of(job, record), job.state
    about = f"a state of {counted(len(state.lightpaths), 'lightpath')}"
    try:
        answer = plugin.function(state, settings)
        if isinstance(answer, Iterable) and not isinstance(answer, str | Mapping):
            answer = list(answer)
    except (Exception, SystemExit) as error:
        raise plugin.failure(about, error) from None
    try:
        moves = _converted(answer) if isinstance(answer, list) else None
        places = _of_state(answer, state) if moves is None else [*state.lightpaths, *moves]
        target, room = _aligned(places, job)
    except _NonsenseError as error:
        raise plugin.failure(about, str(error)) from None
    if moves is not None:
        moves = [place for place in moves if not room or place.id != room.id]
        if _can_take(moves, room, state, settings):
            return Proposal(target, moves, False, room, tuple(samples))
    if faults := [*_faults(target, room, job, settings)]:
        more = f" (and {counted(len(faults) - 1, 'more fault')})" * (len(faults) > 1)
        raise plugin.failure(about, faults[0] + more)
    return Proposal(target, None, moves is not None, room, tuple(samples))


def settings_of(job: Job, record: Callable[[str, float], None]) -> Settings:
    """What a consolidator is told of a job."""
    state, (scope, move) = job.state, job.settings.measures
    failed = [(state.links[link].a, state.links[link].b) for link in job.failed_links]
    return Settings(
        **asdict(replace(job.settings, scope=scope, move=move, trigger=job.trigger)),
        time=job.time,
        blocked=job.blocked,
        movable=frozenset(state.lightpaths[at].id for at in free_lightpaths(job, frozen_problem(job))),
        steps_taken=dict(job.moves),
        failed_links=frozenset([*failed, *((b, a) for a, b in failed)]),
        provisioning=job.provisioning,
        seed=job.seed,
        record=record,
    )


def _can_take(moves: list[Lightpath], room: Lightpath | None, state: State, settings: Settings) -> bool:
    """Whether each move is allowed in its turn, and all that move end with every leg that they need."""
    if not (places := [*moves, room] if room else moves):
        return True
    allocation, ends = Allocation(state, settings), {place.id: place for place in places}
    try:
        for place in places:
            allocation.move(place)
    except InputError:
        return False
    return settings.keep == "protection" or not violations(state.with_lightpaths(ends.values()))


def _of_state(answer: object, state: State) -> list[Lightpath]:
    if not isinstance(answer, State):
        raise _NonsenseError(
            f"it returned {answer!r:.80}; return a State, or moves as allocation.moves has them"
        )
    network = asdict(state.with_lightpaths(()))
    if changed := [key for key, it in asdict(answer.with_lightpaths(())).items() if it != network[key]]:
        raise _NonsenseError(f"its target is of another network: it changed {', '.join(changed)}")
    lightpaths = _converted(answer.lightpaths)
    if len(lightpaths) > len({each.id for each in lightpaths}):
        raise _NonsenseError("its target has a lightpath twice")
    return lightpaths


def _converted(lightpaths: object) -> list[Lightpath]:
    """The same in plain types."""
    try:
        return msgspec.convert(msgspec.to_builtins(lightpaths, enc_hook=_plain), list[Lightpath])
    except (msgspec.ValidationError, TypeError, RecursionError) as error:
        raise _NonsenseError(f"its target's lightpaths are malformed: {error}") from None


def _aligned(places: list[Lightpath], job: Job) -> tuple[State, Lightpath | None]:
    """The state with each lightpath in its last place, and the place of the demand that waits."""
    by_id, old = {each.id: each for each in places}, {each.id: each for each in job.state.lightpaths}
    room = by_id.pop(job.blocked.id, None) if job.blocked and job.blocked.id not in old else None
    for ids, verb in ((old.keys() - by_id.keys(), "lacks"), (by_id.keys() - old.keys(), "adds")):
        if ids:
            raise _NonsenseError(f"its target {verb} {some([*map(repr, sorted(ids))])}")
    for new in places:
        demand = old.get(new.id) or job.blocked
        if demand and new is not demand and new != Lightpath.serving(demand, new.working, new.backup):
            raise _NonsenseError(f"its target changes more of {new.id!r} than its legs")
    return job.state.with_lightpaths(by_id[name] for name in old), room


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays are welcome."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{value!r:.80} has no place in a lightpath")


def _faults(target: State, room: Lightpath | None, job: Job, settings: Settings) -> Iterator[str]:
    pairs = zip(job.state.lightpaths, target.lightpaths, strict=True)
    moved = [(old, new) for old, new in pairs if old != new]
    # One that is being repaired may lack a leg, and stays so. One that moves may not.
    added = [room] if room else []
    whole = target.with_lightpaths([*target.lightpaths, *added])
    changed = [*(new for _, new in moved), *added]
    broken = violations(whole, need_working=False, need_backup=False)
    for violation in broken or violations(target.with_lightpaths(changed)):
        yield f"its target breaks {violation}"
    for old, new in moved:
        if new.id not in settings.movable:
            yield f"it moved {new.id!r}, which is not in settings.movable: {_why_fixed(new.id, job)}"
        elif not allows(settings.move, old, new):
            yield f"it changed more of {new.id!r} than consolidation.move = {settings.move!r} allows"
    for new in changed:
        if failed := [hop for hop in _hops(new) if hop in settings.failed_links]:
            yield f"it put {new.id!r} on {'–'.join(failed[0])}, which is in settings.failed_links"
    if settings.max_moves is not None and len(moved) > settings.max_moves:
        yield f"it moved {counted(len(moved), 'lightpath')}; consolidation.max_moves is {settings.max_moves}"


def _hops(lightpath: Lightpath) -> list[tuple[str, str]]:
    return [hop for leg in (lightpath.working, lightpath.backup) if leg for hop in pairwise(leg.path)]


def _why_fixed(name: str, job: Job) -> str:
    settings = job.settings
    if name in settings.pinned:
        return "it is in consolidation.pinned"
    if settings.measures[0] == "recent" and job.recent is not None and name not in job.recent:
        return "it is outside consolidation.scope"
    if settings.move_limit is not None and job.moves.get(name, 0) >= settings.move_limit:
        return "it has reached consolidation.move_limit"
    return "consolidation.max_moves is 0" if settings.max_moves == 0 else "it is busy, or hit by a failure"
