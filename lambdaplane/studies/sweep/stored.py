"""A finished sweep, read back from the files that any release wrote. It needs none of the sweep's inputs."""

import csv
import io
import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args

import msgspec
from msgspec import Meta, Struct

from lambdaplane.files.names import quoted
from lambdaplane.files.spreadsheet import from_text
from lambdaplane.files.text import fault, parse_json, read_text
from lambdaplane.studies.sweep import journal
from lambdaplane.studies.sweep.grid import MAX_RUNS, VARIANT, Factor, Precision, Setting, SweepGrid, describe
from lambdaplane.studies.sweep.metrics import METRICS
from lambdaplane.studies.sweep.trial import Trial, TrialStatus

_TRACE = "traffic.trace"
_REMEDY = "if a spreadsheet has changed it, the sweep's command writes it again"


class _Traffic(Struct):
    trace: str | None = None


class _Scenario(Struct):
    traffic: _Traffic


class _Precision(Struct):
    metric: str
    share: float
    seeds: list[Annotated[int, Meta(ge=1)]]  # How many each setting took.


class _About(Struct):
    """The parts of sweep.json that are read."""

    format: Literal[1]
    version: str
    seeds: Annotated[list[int], Meta(min_length=1)]
    vary: list[tuple[str, Annotated[list[str], Meta(min_length=1)]]]
    scenario: _Scenario
    variants: dict[str, dict[str, Any]] = {}
    metrics: list[str] = []  # Beyond those that every sweep has.
    precision: _Precision | None = None


@dataclass(frozen=True)
class _StoredGrid(SweepGrid):
    document: dict[str, Any]

    def definition(self) -> dict[str, Any]:
        return self.document


class StoredSweep(NamedTuple):
    """A sweep's runs. `metrics` are those that its release recorded, and `levels` those it was asked for."""

    version: str
    grid: SweepGrid
    trials: dict[journal.TrialKey, Trial]
    metrics: list[str]
    levels: list[tuple[str, str]]


def is_sweep(folder: Path) -> bool:
    """Whether a folder is a sweep's, finished or not."""
    return (folder / "sweep.json").exists() or (folder / journal.NAME).exists()


def read_sweep(folder: Path) -> StoredSweep:
    """Read sweep.json, runs.csv and any crossings.csv."""
    path, crossings = folder / "sweep.json", folder / "crossings.csv"
    if not (path.exists() and (folder / "runs.csv").exists()):
        raise fault(folder, None, "the sweep is not finished; its command, without --force, resumes it")
    document = parse_json(read_text(path), path)
    try:
        about = msgspec.convert(document, _About)
    except msgspec.ValidationError as error:
        raise fault(path, None, f"not a sweep that this lambdaplane can read: {error}") from None
    axes = tuple(Factor(key, {label: label for label in labels}) for key, labels in about.vary)
    if math.prod(len(axis.values) for axis in axes) * len(about.seeds) > MAX_RUNS:
        raise fault(path, None, f"a sweep has at most {MAX_RUNS:,} runs")
    traffic = {setting: _traffic(about, setting) for setting in product(*(axis.values for axis in axes))}
    seeds, known = range(about.seeds[0], about.seeds[0] + len(about.seeds)), {*METRICS, *about.metrics}
    taken = about.precision.seeds if about.precision else [len(seeds)] * len(traffic)
    precision = Precision(about.precision.metric, about.precision.share) if about.precision else None
    if len(taken) != len(traffic) or (precision and precision.metric not in known):
        raise fault(path, None, "the precision does not fit the sweep's settings and metrics")
    grid = _StoredGrid(axes, seeds, traffic, document, precision=precision)
    runs = [(setting, seed) for setting, count in zip(traffic, taken, strict=True) for seed in seeds[:count]]
    asked = _rows(crossings, ["metric", "level"]) if crossings.exists() else ()
    levels = [(row["metric"], row["level"]) for _, row in asked]
    return StoredSweep(about.version, grid, *_read_runs(folder / "runs.csv", grid.keys, runs, known), levels)


def _traffic(about: _About, setting: Setting) -> _Traffic:
    labels = {key: label for (key, _), label in zip(about.vary, setting, strict=True)}
    values = labels | about.variants.get(labels.get(VARIANT, ""), {})
    trace = values.get(_TRACE, about.scenario.traffic.trace)
    return _Traffic(None if trace == "none" else trace)


def _read_runs(
    path: Path, varied: list[str], runs: list[journal.TrialKey], known: Container[str]
) -> tuple[dict[journal.TrialKey, Trial], list[str]]:
    """The runs, which must be exactly those given, and the metrics that have a column."""
    keys = [*varied, "seed"]
    missing = {(*setting, str(seed)): (setting, seed) for setting, seed in runs}
    trials: dict[journal.TrialKey, Trial] = {}
    metrics: list[str] = []
    for line, row in _rows(path, [*keys, "status", "notes"]):
        metrics = metrics or [name for name in row if name in known]
        labels = tuple(from_text(row[key]) for key in keys)
        if labels not in missing:
            raise fault(path, line, f"{describe(keys, labels)} is repeated, or not in sweep.json; {_REMEDY}")
        status = next((it for it in get_args(TrialStatus) if it == row["status"]), None)
        if status is None:
            raise fault(path, line, f"the status {quoted(row['status'])} is unknown")
        notes = tuple(filter(None, from_text(row["notes"]).split(" | ")))
        figures = {name: _number(row[name], name, path, line) for name in metrics if row[name]}
        trials[missing.pop(labels)] = Trial(status, notes, figures)
    if missing:
        raise fault(path, None, f"no row has {describe(keys, next(iter(missing)))}; {_REMEDY}")
    return trials, metrics


def _rows(path: Path, needed: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
    reader = csv.DictReader(io.StringIO(read_text(path), newline=""))
    try:
        if absent := [column for column in needed if column not in (reader.fieldnames or ())]:
            raise fault(path, 1, f"there is no column {quoted(absent[0])}; {_REMEDY}")
        for row in reader:
            if None in row or None in row.values():
                raise fault(path, reader.line_num, f"the row does not fit the header; {_REMEDY}")
            yield reader.line_num, row
    except csv.Error as error:
        raise fault(path, reader.line_num, f"{error}; {_REMEDY}") from None


def _number(cell: str, column: str, path: Path, line: int) -> float:
    try:
        if math.isfinite(number := float(cell)):
            return number
    except ValueError:
        pass
    raise fault(path, line, f"the {column} {quoted(cell)} is not a number; {_REMEDY}")
