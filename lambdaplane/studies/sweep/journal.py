"""The finished runs of a sweep. SQLite keeps them whole through a kill."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from lambdaplane.errors import InputError, RunError
from lambdaplane.files.names import quoted, some
from lambdaplane.studies.sweep.grid import Setting, SweepGrid
from lambdaplane.studies.sweep.trial import Trial

NAME = "progress.sqlite"

TrialKey = tuple[Setting, int]

_WAY_OUT = "choose another --out, or start again with --force"


class FinishedTrials:
    """`trials` has every run of the grid that is finished, by this process or an earlier one."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        records = database.execute("SELECT record FROM runs")
        self.trials = dict(msgspec.json.decode(record, type=tuple[TrialKey, Trial]) for (record,) in records)

    def add(self, run: TrialKey, trial: Trial) -> None:
        """Note a run's end. One that failed is not stored, so that the next sweep tries it again."""
        self.trials[run] = trial
        if trial.status != "failed":
            with self._database:
                self._database.execute("INSERT INTO runs VALUES (?)", [msgspec.json.encode((run, trial))])


@contextmanager
def open_journal(folder: Path, grid: SweepGrid) -> Iterator[FinishedTrials]:
    """Begin a journal in a claimed folder, or take it up if it is of the same sweep."""
    path = folder / NAME
    try:
        with closing(sqlite3.connect(path)) as database:
            with database:
                _begin(database, folder, grid)
            yield FinishedTrials(database)
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            raise InputError(f"{path}: is damaged; {_WAY_OUT}") from None
        raise RunError(f"{path}: {error}") from None


def _begin(database: sqlite3.Connection, folder: Path, grid: SweepGrid) -> None:
    definition = grid.definition()
    database.execute("PRAGMA locking_mode = EXCLUSIVE")  # So that no run makes and removes a file.
    database.execute("CREATE TABLE IF NOT EXISTS sweep (definition, seeds)")
    database.execute("CREATE TABLE IF NOT EXISTS runs (record)")
    if database.execute("SELECT 1 FROM runs").fetchone():
        earlier, seeds = database.execute("SELECT definition, seeds FROM sweep").fetchone()
        if differences := list(_differences(msgspec.json.decode(earlier), definition)):
            shown = f". `lambdaplane report {folder}` shows it" * (folder / "sweep.json").exists()
            raise InputError(f"{folder}: holds another sweep ({some(differences)}); {_WAY_OUT}{shown}")
        if seeds > len(grid.seeds):
            raise InputError(f"{folder}: holds a sweep of {seeds} seeds; ask for as many or more, {_WAY_OUT}")
    database.execute("DELETE FROM sweep")
    database.execute("INSERT INTO sweep VALUES (?, ?)", [msgspec.json.encode(definition), len(grid.seeds)])


def _differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    if old["version"] != new["version"]:  # Its keys differ too, through no choice of the user's.
        yield f"it was run by version {quoted(old['version'])}, whose figures may differ"
        return
    if old["vary"] != new["vary"]:
        varied = " ".join(f"{key}={','.join(values)}" for key, values in old["vary"])
        yield f"it varied {quoted(varied) if varied else 'nothing'}"
    for part in ("transport", "scenario"):
        yield from _changed_keys("" if part == "scenario" else part, old[part], new[part])
    yield from _changed_keys("variants", old.get("variants", {}), new["variants"])
    earlier = {(each["kind"], each["name"]): each["sha256"] for each in old.get("plugins", ())}
    for each in new["plugins"]:
        if earlier.get((each["kind"], each["name"]), each["sha256"]) != each["sha256"]:
            yield f"the {each['kind']} {each['name']!r} has changed"
    for name, digest in new["inputs"].items():
        if name not in old["inputs"]:
            yield f"it did not read {name!r}"
        elif old["inputs"][name] != digest and old["scenario"]["network"] == new["scenario"]["network"]:
            yield f"{name!r} has changed"


def _changed_keys(key: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changed_keys(f"{key}.{name}".lstrip("."), old.get(name), new.get(name))
    elif old != new:
        yield f"{key} was {quoted(old)}"
