"""`lambdaplane sweep` and `lambdaplane reproduce`: studies of many runs."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from lambdaplane.cli.common import ForceOption, PluginOption, ScenarioArgument, SetOption, load_plugins, warn
from lambdaplane.cli.run import Transport
from lambdaplane.errors import InputError

JobsOption = Annotated[
    int | None, typer.Option(min=1, max=1024, help="Local processes; by default one for each core.")
]
_INTERRUPTED = 130
_SECONDS_BETWEEN_LINES = 5


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SECTION.KEY=V1,V2...",
            help="A key's values, with [brackets] round a list. Repeat it to cross several keys. "
            "variant=A,B takes the scenario file's variants.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Runs of each setting, from the scenario's seed up.")] = 5,
    overrides: SetOption = None,
    plugins: PluginOption = None,
    metric: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="The columns of runs.csv to print and draw.")
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METRIC=LEVEL",
            help="Find the value of the first varied key at which a metric has a level.",
        ),
    ] = None,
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
    from lambdaplane.studies.sweep.workers import dask_workers, local_workers

    if scheduler is not None and jobs:
        raise InputError("--jobs counts local processes, and --scheduler uses none")
    metrics = chosen_metrics(metric or ())
    load_plugins(plugins)
    grid = checked_grid(scenario, overrides or (), vary or (), seeds, transport.value)
    levels = checked_levels(grid, (text.partition("=")[::2] for text in at or ()), "--at")
    folder = out or Path("sweep", Path(scenario).stem)
    workers = local_workers(jobs) if scheduler is None else dask_workers(scheduler, warn)
    with _progress("runs", "the same command, without --force, resumes") as show:
        swept = sweeping.sweep(grid, folder, metrics, workers, show, levels=levels, force=force)
    typer.echo(f"{results.describe_sweep(grid, swept, metrics)}\n\nresults: {folder}")
    for caveat in results.caveats(grid, swept):
        warn(caveat)
    if not all(trial.sound for trial in swept.trials.values()):
        raise typer.Exit(1)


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
    from lambdaplane.studies.reproduce import results
    from lambdaplane.studies.reproduce.design import checked_design
    from lambdaplane.studies.reproduce.experiment import conduct
    from lambdaplane.studies.sweep.output import claim_folder
    from lambdaplane.studies.sweep.workers import local_workers

    design = checked_design(overrides or (), quick=quick)
    claim_folder(out, results.FILES, [results.MARK], force=force)
    with _progress("runs and off-line solves", "nothing is written") as show, local_workers(jobs) as workers:
        experiment = conduct(design, workers, show)
    results.write_results(experiment, out)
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
    except KeyboardInterrupt:
        sys.stderr.write(f"interrupted; {if_interrupted}\n")
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        if terminal:
            bar.stop()
