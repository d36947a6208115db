"""A user's consolidator, with its target checked before any step is planned."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from lambdaplane.controller.job import Job
from lambdaplane.controller.optimiser.candidates import free_lightpaths, frozen_problem
from lambdaplane.files.names import counted, some
from lambdaplane.network.state import Leg, Lightpath, State
from lambdaplane.plugins.registry import Plugin
from lambdaplane.scenarios.schema import Consolidation, Move
from lambdaplane.verifier.rules import violations


class Settings(Consolidation, frozen=True, kw_only=True):
    """What a consolidator is given: the keys of `[consolidation]`, and what they come to this time."""

    #: The ids of the lightpaths that may move.
    movable: frozenset[str]
    #: The ends, in both orders, of the links that no new leg may cross.
    failed_links: frozenset[tuple[str, str]]
    seed: int


class _NonsenseError(Exception):
    """What is wrong with a target."""


def target_of(plugin: Plugin, job: Job) -> State:
    """Call a consolidator. What comes back has the job's lightpaths, and obeys the rules and restrictions."""
    settings, state = _settings(job), job.state
    about = f"a state of {counted(len(state.lightpaths), 'lightpath')}"
    try:
        answer = plugin.function(state, settings)
    except (Exception, SystemExit) as error:
        raise plugin.failure(about, error) from None
    try:
        target = _aligned(answer, state)
    except _NonsenseError as error:
        raise plugin.failure(about, str(error)) from None
    if faults := [*_faults(target, job, settings)]:
        more = f" (and {counted(len(faults) - 1, 'more fault')})" * (len(faults) > 1)
        raise plugin.failure(about, faults[0] + more)
    return target


def _settings(job: Job) -> Settings:
    state, (scope, move) = job.state, job.settings.measures
    failed = [(state.links[link].a, state.links[link].b) for link in job.failed_links]
    return Settings(
        **asdict(replace(job.settings, scope=scope, move=move)),
        movable=frozenset(state.lightpaths[at].id for at in free_lightpaths(job, frozen_problem(job))),
        failed_links=frozenset([*failed, *((b, a) for a, b in failed)]),
        seed=job.seed,
    )


def _aligned(answer: object, state: State) -> State:
    """The answer in plain types, with its lightpaths in the state's order."""
    if not isinstance(answer, State):
        raise _NonsenseError(f"it returned {answer!r:.80}; return a State, as state.with_lightpaths() makes")
    network = asdict(state.with_lightpaths(()))
    if changed := [key for key, it in asdict(answer.with_lightpaths(())).items() if it != network[key]]:
        raise _NonsenseError(f"its target is of another network: it changed {', '.join(changed)}")
    try:
        plain = msgspec.to_builtins(answer.lightpaths, enc_hook=_plain)
        lightpaths = msgspec.convert(plain, tuple[Lightpath, ...])
    except (msgspec.ValidationError, TypeError, RecursionError) as error:
        raise _NonsenseError(f"its target's lightpaths are malformed: {error}") from None
    by_id, old = {each.id: each for each in lightpaths}, {each.id: each for each in state.lightpaths}
    for ids, verb in ((old.keys() - by_id.keys(), "lacks"), (by_id.keys() - old.keys(), "adds")):
        if ids:
            raise _NonsenseError(f"its target {verb} {some([*map(repr, sorted(ids))])}")
    if len(lightpaths) > len(by_id):
        raise _NonsenseError("its target has a lightpath twice")
    for name, new in by_id.items():
        if new != Lightpath.serving(old[name], new.working, new.backup):
            raise _NonsenseError(f"its target changes more of {name!r} than its legs")
    return state.with_lightpaths(by_id[name] for name in old)


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays are welcome."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{value!r:.80} has no place in a lightpath")


def _faults(target: State, job: Job, settings: Settings) -> Iterator[str]:
    pairs = zip(job.state.lightpaths, target.lightpaths, strict=True)
    moved = [(old, new) for old, new in pairs if old != new]
    # One that is being repaired may lack a leg, and stays so. One that moves may not.
    broken = violations(target, need_working=False, need_backup=False)
    for violation in broken or violations(target.with_lightpaths(new for _, new in moved)):
        yield f"its target breaks {violation}"
    for old, new in moved:
        if new.id not in settings.movable:
            yield f"it moved {new.id!r}, which is not in settings.movable: {_why_fixed(new.id, job)}"
        elif not _allows(settings.move, old, new):
            yield f"it changed more of {new.id!r} than consolidation.move = {settings.move!r} allows"
        elif failed := [hop for hop in _hops(new) if hop in settings.failed_links]:
            yield f"it put {new.id!r} on {'–'.join(failed[0])}, which is in settings.failed_links"
    if settings.max_moves is not None and len(moved) > settings.max_moves:
        yield f"it moved {counted(len(moved), 'lightpath')}; consolidation.max_moves is {settings.max_moves}"


def _allows(move: Move, old: Lightpath, new: Lightpath) -> bool:
    if move == "keep-working":
        return old.working == new.working
    if move == "wavelengths" and _path(old.backup) != _path(new.backup):
        return False
    return move == "everything" or _path(old.working) == _path(new.working)


def _path(leg: Leg | None) -> tuple[str, ...]:
    return leg.path if leg else ()


def _hops(lightpath: Lightpath) -> list[tuple[str, str]]:
    return [*pairwise(_path(lightpath.working)), *pairwise(_path(lightpath.backup))]


def _why_fixed(name: str, job: Job) -> str:
    settings = job.settings
    if name in settings.pinned:
        return "it is in consolidation.pinned"
    if settings.measures[0] == "recent" and job.recent is not None and name not in job.recent:
        return "it is outside consolidation.scope"
    if settings.move_limit is not None and job.moves.get(name, 0) >= settings.move_limit:
        return "it has reached consolidation.move_limit"
    return "consolidation.max_moves is 0" if settings.max_moves == 0 else "it is busy, or hit by a failure"
