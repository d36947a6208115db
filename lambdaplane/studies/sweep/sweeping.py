"""A whole sweep: do the runs that its folder lacks, then write the results."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lambdaplane.studies.sweep import journal, results
from lambdaplane.studies.sweep.estimates import Means, means_of
from lambdaplane.studies.sweep.grid import Grid
from lambdaplane.studies.sweep.output import claim_folder
from lambdaplane.studies.sweep.trial import Trial, run_trial
from lambdaplane.studies.sweep.workers import Workers

#: Told how many runs are done and how many there are: at the start, and after each.
OnProgress = Callable[[int, int], None]


class Swept(NamedTuple):
    """What a sweep leaves in memory."""

    trials: dict[journal.Run, Trial]
    means: Means


def sweep(
    grid: Grid,
    folder: Path,
    metrics: Sequence[str],
    workers: AbstractContextManager[Workers],
    on_progress: OnProgress,
    *,
    force: bool = False,
) -> Swept:
    """Run a grid into a folder, or resume it there. `metrics` are those to draw."""
    resuming = (folder / journal.NAME).exists()
    claim_folder(folder, results.FILES, (journal.NAME, "sweep.json"), force=force or resuming)
    with journal.open_journal(folder, grid, force=force) as record:
        # Seed by seed, so that a setting that cannot run shows early.
        missing = sorted((run for run in grid.runs() if run not in record.trials), key=lambda run: run[1])
        total = len(record.trials) + len(missing)
        on_progress(len(record.trials), total)
        if missing:
            for name in results.FILES:  # They would pass for this sweep's, were it cut short.
                (folder / name).unlink(missing_ok=True)
            tasks = (((setting, seed), grid.workloads[setting].with_seed(seed)) for setting, seed in missing)
            with workers as pool:
                for run, trial in pool.completed(partial(run_trial, transport=grid.transport), tasks):
                    record.add(run, trial)
                    on_progress(len(record.trials), total)
        from lambdaplane.studies.sweep.chart import draw

        means = means_of(grid, record.trials)
        results.write_tables(folder, grid, record.trials, means)
        draw(grid, means, metrics, folder / "figure")
        return Swept(record.trials, means)
