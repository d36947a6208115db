"""`lambdaplane sweep` and `lambdaplane reproduce`: studies of many runs."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from lambdaplane.cli.common import (
    ForceOption,
    PluginOption,
    ScenarioArgument,
    SetOption,
    load_plugins,
    show_notes,
    warn,
)
from lambdaplane.cli.run import Transport
from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.files.writing import check_writable

JobsOption = Annotated[
    int | None, typer.Option(min=1, max=1024, help="Local processes; by default one for each core.")
]
MetricOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME,...", help="The columns of a sweep's runs.csv to print and draw."),
]
AtOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="METRIC=LEVEL", help="Find the value of the first varied key at which a metric has a level."
    ),
]
_FIGURES = (".png", ".pdf", ".svg")
_INTERRUPTED = 130
_SECONDS_BETWEEN_LINES = 5


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SECTION.KEY=V1,V2...",
            help="A key's values, with [brackets] round a list, or a range FIRST:LAST:STEP. "
            "Repeat it to cross several keys. variant=A,B takes the scenario file's variants.",
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Runs of each setting, from the scenario's seed up; by default 5. "
            "With --precision it is the most, and by default 100.",
        ),
    ] = None,
    precision: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Add seeds until the first metric's interval is within this share of its mean.",
        ),
    ] = None,
    overrides: SetOption = None,
    plugins: PluginOption = None,
    metric: MetricOption = None,
    at: AtOption = None,
    transport: Annotated[
        Transport, typer.Option(help="Simulated time, real MQTT, or no signalling.")
    ] = Transport.SIM,
    jobs: JobsOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on local processes.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result folder; by default sweep/SCENARIO.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Run every combination of some keys' values with several seeds. The same command resumes."""
    from lambdaplane.studies.sweep import results, sweeping
    from lambdaplane.studies.sweep.crossings import checked_levels
    from lambdaplane.studies.sweep.grid import checked_grid
    from lambdaplane.studies.sweep.metrics import chosen_metrics
    from lambdaplane.studies.sweep.precision import checked_precision, usual_seeds
    from lambdaplane.studies.sweep.workers import dask_workers, local_workers

    if scheduler is not None and jobs:
        raise InputError("--jobs counts local processes, and --scheduler uses none")
    load_plugins(plugins)
    grid = checked_grid(
        scenario, overrides or (), vary or (), seeds or usual_seeds(precision), transport.value
    )
    metrics = chosen_metrics(metric or (), any_name=grid.has_plugins)
    grid = replace(grid, precision=checked_precision(precision, metrics[0], "--precision"))
    levels = checked_levels(grid, _asked_levels(at), "--at", any_name=grid.has_plugins)
    folder = out or Path("sweep", Path(scenario).stem)
    workers = local_workers(jobs) if scheduler is None else dask_workers(scheduler, warn)
    with _progress("runs", "the same command, without --force, resumes") as show:
        swept = sweeping.sweep(grid, folder, metrics, workers, show, levels=levels, force=force)
    typer.echo(f"{results.describe_sweep(grid, swept, metrics)}\n\nresults: {folder}")
    for caveat in results.caveats(grid, swept):
        warn(caveat)
    if not all(trial.sound for trial in swept.trials.values()):
        raise typer.Exit(1)


def report_sweep(
    folder: Path, metric: list[str] | None, at: list[str] | None, out: Path | None, *, force: bool
) -> None:
    """Print a finished sweep of any release, and draw its figure again, in its folder or as `out`."""
    from lambdaplane.studies.sweep import results
    from lambdaplane.studies.sweep.chart import draw
    from lambdaplane.studies.sweep.crossings import checked_levels
    from lambdaplane.studies.sweep.metrics import METRICS, chosen_metrics
    from lambdaplane.studies.sweep.packed import own_version
    from lambdaplane.studies.sweep.stored import read_sweep

    if out and out.suffix not in _FIGURES:
        raise InputError(f"--out {out}: a sweep's figure needs a name that ends in .svg, .png or .pdf")
    drawn = [(out or folder / "figure").with_suffix(suffix) for suffix in _FIGURES]
    for path in drawn if out else ():
        check_writable(path, force=force)
    stored = read_sweep(folder)
    grid, version = stored.grid, quoted(stored.version)
    any_name = any(name not in METRICS for name in stored.metrics)
    metrics = chosen_metrics(metric or (), any_name=any_name)
    if at:
        levels = checked_levels(grid, _asked_levels(at), "--at", any_name=any_name)
    else:
        levels = checked_levels(grid, stored.levels, str(folder / "crossings.csv"), any_name=any_name)
    for name in (*metrics, *(level.metric for level in levels)):
        if name not in stored.metrics:
            raise InputError(f"{folder}: runs.csv has no column {name!r}; version {version} wrote it")
    swept = results.Swept.of(grid, stored.trials, levels, metrics)
    typer.echo(results.describe_sweep(grid, swept, metrics))
    if stored.version != own_version():
        warn(f"these are the figures of version {version}, and a new run's may differ")
    for caveat in results.caveats(grid, swept):
        warn(caveat)
    draw(grid, swept.means, metrics, levels, drawn[0])
    typer.echo(f"\nfigure: {drawn[0]}, {drawn[1]} and {drawn[2]}")


def _asked_levels(at: list[str] | None) -> list[tuple[str, str]]:
    return [text.partition("=")[::2] for text in at or ()]


def reproduce(
    quick: Annotated[
        bool, typer.Option("--quick", help="Three orders, not six, and shorter solves.")
    ] = False,
    overrides: SetOption = None,
    jobs: JobsOption = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")] = Path("reproduce"),
    force: ForceOption = False,
) -> None:
    """Do the paper's experiment through the agents, draw its figures and test its conclusions."""
    from lambdaplane.results.claims import claim_folder
    from lambdaplane.studies.reproduce import results
    from lambdaplane.studies.reproduce.design import checked_design
    from lambdaplane.studies.reproduce.experiment import conduct
    from lambdaplane.studies.sweep.workers import local_workers

    design = checked_design(overrides or (), quick=quick)
    with (
        _progress("runs and off-line solves", "the experiment is not finished") as show,
        claim_folder(out, results.CONTENTS, force=force) as claim,
    ):
        with local_workers(jobs) as workers:
            experiment = conduct(design, workers, show)
        results.write_results(experiment, claim.path)
    typer.echo(f"{results.report(experiment)}\n\nresults: {out}")
    for caveat in experiment.caveats():
        warn(caveat)


@contextmanager
def _progress(what: str, if_interrupted: str) -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, and elsewhere a line now and then. Ctrl-C and SIGTERM end in a message."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    columns = (BarColumn(), MofNCompleteColumn(), what, TimeElapsedColumn(), TimeRemainingColumn())
    bar, terminal = Progress(*columns, console=Console(stderr=True), transient=True), sys.stderr.isatty()
    task, last_line = bar.add_task(what, total=None), -float("inf")

    def show(done: int, total: int) -> None:
        nonlocal last_line
        bar.update(task, completed=done, total=total)
        if not terminal and done and (done == total or time.monotonic() > last_line + _SECONDS_BETWEEN_LINES):
            last_line = time.monotonic()
            sys.stderr.write(f"{done}/{total} {what}\n")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if terminal:
            bar.start()
        yield show
    except KeyboardInterrupt as stop:
        sys.stderr.write(f"interrupted; {if_interrupted}\n")
        show_notes(stop)
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        if terminal:
            bar.stop()
