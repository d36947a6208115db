"""What a finished sweep writes and says."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import msgspec

from lambdaplane.errors import suggestion
from lambdaplane.files.names import counted, printable, quoted, some
from lambdaplane.studies.sweep.crossings import Crossing, Level, crossings_of
from lambdaplane.studies.sweep.estimates import Estimate, Mean, Means, means_of
from lambdaplane.studies.sweep.grid import SweepGrid, describe
from lambdaplane.studies.sweep.journal import TrialKey
from lambdaplane.studies.sweep.metrics import METRICS, RECORDED
from lambdaplane.studies.sweep.output import Cell, text_table, write_sheet
from lambdaplane.studies.sweep.precision import is_precise
from lambdaplane.studies.sweep.trial import Trial, TrialStatus

FILES = ("sweep.json", "runs.csv", "means.csv", "crossings.csv", "figure.png", "figure.pdf", "figure.svg")

#: Columns and rows.
SweepTable = tuple[list[str], Iterator[Sequence[Cell]]]

_MEANS = "metric runs left_out flagged mean low high difference difference_low difference_high"
_CROSSINGS = "metric level seeds at at_low at_high ratio ratio_low ratio_high"
_NOTHING = (None, None, None)
_CAVEATS: dict[TrialStatus, str] = {
    "failed": "failed, and will be tried again by the same command",
    "audit-failed": "failed the audit, and the means leave them out",
    "time-limit": "hit consolidation.time_limit and may not repeat, but are in the means",
    "warning": "carry a warning, but are in the means",
}


class Swept(NamedTuple):
    """What a sweep leaves in memory."""

    trials: Mapping[TrialKey, Trial]
    means: Means
    crossings: list[Crossing]
    asked: Sequence[str]  # The metrics to print and draw.

    @classmethod
    def of(
        cls,
        grid: SweepGrid,
        trials: Mapping[TrialKey, Trial],
        levels: Sequence[Level],
        asked: Sequence[str] = (),
    ) -> "Swept":
        """Sum up all the runs of a grid."""
        means = means_of(grid, trials, [*asked, grid.precision.metric] if grid.precision else asked)
        return cls(trials, means, [*crossings_of(grid, trials, levels)], asked)

    @property
    def metrics(self) -> list[str]:
        """The metrics that have a column."""
        return [*next(iter(self.means.values()))]


def write_tables(folder: Path, grid: SweepGrid, swept: Swept) -> None:
    """Write sweep.json and the CSV files."""
    about = {"format": 1, "seeds": list(grid.seeds), **grid.definition()}
    if further := [name for name in swept.metrics if name not in METRICS]:
        about["metrics"] = further
    if grid.precision:
        counts = Counter(setting for setting, _ in swept.trials)
        about["precision"] = grid.precision._asdict() | {"seeds": [counts[it] for it in grid.workloads]}
    (folder / "sweep.json").write_bytes(msgspec.json.format(msgspec.json.encode(about)) + b"\n")
    (folder / "crossings.csv").unlink(missing_ok=True)  # It might be of other seeds.
    for name, (columns, rows) in tables(grid, swept).items():
        write_sheet(folder / f"{name}.csv", columns, rows)


def tables(grid: SweepGrid, swept: Swept) -> dict[str, SweepTable]:
    """The tables by name. Each begins with the varied keys that tell its rows apart."""
    trials, means, crossings, metrics = swept.trials, swept.means, swept.crossings, swept.metrics
    runs = (_run_row(run, trials[run], metrics) for run in grid.runs() if run in trials)
    rows = (
        [*setting, name, *_mean_cells(mean)] for setting in means for name, mean in means[setting].items()
    )
    found: dict[str, SweepTable] = {
        "runs": ([*grid.keys, "seed", "status", *metrics, "notes"], runs),
        "means": ([*grid.keys, *_MEANS.split()], rows),
    }
    if crossings:
        found["crossings"] = [*grid.keys[1:], *_CROSSINGS.split()], map(_crossing_row, crossings)
    return found


def _run_row(run: TrialKey, trial: Trial, metrics: list[str]) -> list[Cell]:
    setting, seed = run
    return [*setting, seed, trial.status, *map(trial.figures.get, metrics), " | ".join(trial.notes)]


def _mean_cells(mean: Mean) -> list[Cell]:
    return [mean.runs, mean.left_out, mean.flagged, *(mean.value or _NOTHING), *(mean.difference or _NOTHING)]


def _crossing_row(crossing: Crossing) -> list[Cell]:
    line, level, seeds, place, ratio = crossing
    return [*line, *level, seeds, *(place or _NOTHING), *(ratio or _NOTHING)]


def describe_sweep(grid: SweepGrid, swept: Swept, metrics: Sequence[str]) -> str:
    """A table of each setting's means, and one for each level, with half the width of each interval."""
    texts = [_describe_means(grid, swept.means, metrics)]
    for level, crossings in groupby(swept.crossings, lambda crossing: crossing.level):
        heads = [*grid.keys[1:], f"{grid.keys[0]} at {_named(level)}", "ratio"]
        rows = [
            [*map(printable, each.line), *(_rounded(it) if it else "" for it in (each.place, each.ratio))]
            for each in crossings
        ]
        texts.append(text_table([row if len(grid.keys) > 1 else row[:-1] for row in (heads, *rows)]))
    return "\n\n".join(texts)


def _named(level: Level) -> str:
    return f"{level.metric} = {level.value:g}"


def _describe_means(grid: SweepGrid, means: Means, metrics: Sequence[str]) -> str:
    rows = [
        [*map(printable, setting), *(_mean_text(means[setting][metric]) for metric in metrics)]
        for setting in means
    ]
    heads = [*grid.keys, *map(printable, metrics)]
    if grid.precision:
        heads.append("seeds")
        for row, mean in zip(rows, (each[metrics[0]] for each in means.values()), strict=True):
            row.append(str(mean.runs + mean.left_out))
    return text_table([heads, *rows])


def _mean_text(mean: Mean) -> str:
    if mean.value is None:
        return ""
    counts = [f"{mean.runs} of {mean.runs + mean.left_out} runs"] * bool(mean.left_out)
    counts += [f"{mean.flagged} flagged"] * bool(mean.flagged)
    return _rounded(mean.value) + (f" ({', '.join(counts)})" if counts else "")


def _rounded(estimate: Estimate) -> str:
    """To the margin's second significant figure."""
    if estimate.bound:
        return f"< {estimate.high:.2g}"
    if estimate.margin < 1e-9 * abs(estimate.mean) or not estimate.margin:
        exact = f"{estimate.mean:,.0f}" if abs(estimate.mean) >= 1000 else f"{estimate.mean:.4g}"
        return exact if estimate.high is None or not estimate.mean else f"{exact} ± 0"
    places = max(0, 1 - math.floor(math.log10(estimate.margin)))
    return f"{estimate.mean:,.{places}f} ± {estimate.margin:,.{places}f}"


def caveats(grid: SweepGrid, swept: Swept) -> Iterator[str]:
    """What the user must know before trusting the means."""
    trials = swept.trials
    for status, consequence in _CAVEATS.items():
        if runs := [run for run in grid.runs() if run in trials and trials[run].status == status]:
            (setting, seed), notes = runs[0], "; ".join(trials[runs[0]].notes)
            lines = notes.split("\n") if status == "failed" else [notes]  # A plug-in's traceback.
            notes = "\n".join(map(printable, lines))
            first = describe([*grid.keys, "seed"], (*setting, str(seed)))
            yield f"{len(runs)} of {counted(len(trials), 'run')} {consequence}. The first, {first}: {notes}"
    yield from _of_metrics(swept)
    yield from _shortfall(grid, swept.means)
    if len(grid.seeds) > 1 and any(packed.trace is not None for packed in grid.workloads.values()):
        yield "every seed plays the same trace, so the intervals leave out the variation in traffic"
    for position, axis in enumerate(grid.axes):
        first = next(iter(axis.values))
        if len(axis.values) > 1 and all(
            trial.sound
            and trial == trials.get(((*setting[:position], first, *setting[position + 1 :]), seed), trial)
            for (setting, seed), trial in trials.items()
        ):
            yield f"{axis.key} made no difference to any run; does another key switch it off?"
    for line, level, seeds, place, _ in swept.crossings:
        where = f"with {describe(grid.keys[1:], line)}, " if line else ""
        advice = f"vary {grid.keys[0]} more widely, or give more seeds"
        if not seeds:
            yield f"{where}no seed gives {level.metric} for every {grid.keys[0]}"
        elif not place:
            yield f"{where}the means reach {_named(level)} nowhere, or more than once; {advice}"
        elif place.low is None and seeds > 1:
            yield f"{where}{_named(level)} has no interval, as one seed decides if it is reached; {advice}"


def _of_metrics(swept: Swept) -> Iterator[str]:
    given = {name for trial in swept.trials.values() for name in trial.figures}
    for name in swept.asked:
        if name not in given and name not in METRICS:
            yield f"no run gave the metric {quoted(name)}{suggestion(name[:80], sorted(given))}"
    for name in sorted(given):
        if name.startswith(RECORDED):
            taken = quoted(name.removeprefix(RECORDED))
            yield f"a sweep has its own use for the name {taken}, so the plug-in's metric is {quoted(name)}"


def _shortfall(grid: SweepGrid, means: Means) -> Iterator[str]:
    if grid.precision is None:
        return
    metric, share = grid.precision
    values = {setting: each[metric].value for setting, each in means.items()}
    if short := [
        f"{describe(grid.keys, setting) or 'it'} {_reached(value)}"
        for setting, value in values.items()
        if not is_precise(value, share)
    ]:
        yield (
            f"{printable(metric)} fell short of ± {100 * share:.3g} % in {len(short)} of "
            f"{counted(len(values), 'setting')}: {some(short, 8)}. Give more seeds, or longer runs"
        )


def _reached(value: Estimate | None) -> str:
    if value is None or value.high is None:
        return "has no interval"
    return f"has ± {100 * value.margin / abs(value.mean):.3g} %" if value.mean else "has a mean of 0"
