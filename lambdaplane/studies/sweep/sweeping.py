"""A whole sweep: do the runs that its folder lacks, then write the results."""

from collections.abc import Callable, Container, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from lambdaplane.studies.sweep import journal, results
from lambdaplane.studies.sweep.crossings import Level
from lambdaplane.studies.sweep.grid import Grid
from lambdaplane.studies.sweep.output import claim_folder
from lambdaplane.studies.sweep.results import Swept
from lambdaplane.studies.sweep.trial import Trial, run_trial
from lambdaplane.studies.sweep.workers import Workers

#: Told how many runs are done and how many there are: at the start, and after each.
OnProgress = Callable[[int, int], None]


def sweep(
    grid: Grid,
    folder: Path,
    metrics: Sequence[str],
    workers: AbstractContextManager[Workers],
    on_progress: OnProgress,
    *,
    levels: Sequence[Level] = (),
    force: bool = False,
) -> Swept:
    """Run a grid into a folder, or resume it there. `metrics` are those to draw."""
    resuming = (folder / journal.NAME).exists()
    claim_folder(folder, results.FILES, (journal.NAME, "sweep.json"), force=force or resuming)
    with journal.open_journal(folder, grid, force=force) as record:
        if any(run not in record.trials for run in grid.runs()):
            for name in results.FILES:  # They would pass for this sweep's, were it cut short.
                (folder / name).unlink(missing_ok=True)
        _complete(grid, record.trials, record.add, workers, on_progress)
        from lambdaplane.studies.sweep.chart import draw

        swept = Swept.of(grid, record.trials, levels)
        results.write_tables(folder, grid, swept)
        draw(grid, swept.means, metrics, levels, folder / "figure")
        return swept


def sweep_in_memory(
    grid: Grid,
    workers: AbstractContextManager[Workers],
    on_progress: OnProgress,
    levels: Sequence[Level] = (),
) -> Swept:
    """Run a grid, and write nothing."""
    trials: dict[journal.Run, Trial] = {}
    _complete(grid, trials, trials.__setitem__, workers, on_progress)
    return Swept.of(grid, trials, levels)


def _complete(
    grid: Grid,
    done: Container[journal.Run],
    add: Callable[[journal.Run, Trial], None],
    workers: AbstractContextManager[Workers],
    on_progress: OnProgress,
) -> None:
    # Seed by seed, so that a setting that cannot run shows early.
    missing = sorted((run for run in grid.runs() if run not in done), key=lambda run: run[1])
    total = len(grid.workloads) * len(grid.seeds)
    on_progress(earlier := total - len(missing), total)
    if missing:
        tasks = (((setting, seed), grid.workloads[setting].with_seed(seed)) for setting, seed in missing)
        with workers as pool:
            finished = pool.completed(run_trial, tasks)
            for count, (run, trial) in enumerate(finished, earlier + 1):
                add(run, trial)
                on_progress(count, total)
