"""A whole sweep: do the runs that its folder lacks, then write the results."""

from collections.abc import Callable, Container, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from lambdaplane.errors import RunError
from lambdaplane.results.claims import UNFINISHED, Contents, claim_folder
from lambdaplane.studies.sweep import journal, results
from lambdaplane.studies.sweep.crossings import Level
from lambdaplane.studies.sweep.grid import CheckedGrid
from lambdaplane.studies.sweep.results import Swept
from lambdaplane.studies.sweep.trial import Trial, run_trial
from lambdaplane.studies.sweep.workers import Workers

#: Told how many runs are done and how many there are: at the start, and after each.
OnProgress = Callable[[int, int], None]

_CONTENTS = Contents(results.FILES, marks=("sweep.json", journal.NAME))


def sweep(
    grid: CheckedGrid,
    folder: Path,
    metrics: Sequence[str],
    workers: AbstractContextManager[Workers],
    on_progress: OnProgress,
    *,
    levels: Sequence[Level] = (),
    force: bool = False,
) -> Swept:
    """Run a grid into a folder, or resume it there. `metrics` are those to draw."""
    begun = [place for place in (folder / UNFINISHED, folder) if (place / journal.NAME).exists()]
    resume = bool(begun) and not force
    with claim_folder(folder, _CONTENTS, force=force, resume=resume) as claim:
        if claim.path == folder and not resume:
            (folder / journal.NAME).unlink(missing_ok=True)
        with journal.open_journal(begun[0] if resume else claim.path, grid) as record:
            _complete(grid, record.trials, record.add, workers, on_progress)
        from lambdaplane.studies.sweep.chart import draw

        swept = Swept.of(grid, record.trials, levels)
        results.write_tables(claim.path, grid, swept)
        draw(grid, swept.means, metrics, levels, claim.path / "figure")
        if claim.path != folder and all(trial.status == "failed" for trial in swept.trials.values()):
            raise RunError(next(results.caveats(grid, swept)))
        return swept


def sweep_in_memory(
    grid: CheckedGrid,
    workers: AbstractContextManager[Workers],
    on_progress: OnProgress,
    levels: Sequence[Level] = (),
) -> Swept:
    """Run a grid, and write nothing."""
    trials: dict[journal.TrialKey, Trial] = {}
    _complete(grid, trials, trials.__setitem__, workers, on_progress)
    return Swept.of(grid, trials, levels)


def _complete(
    grid: CheckedGrid,
    done: Container[journal.TrialKey],
    add: Callable[[journal.TrialKey, Trial], None],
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
