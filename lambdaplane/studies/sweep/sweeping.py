"""A whole sweep: do the runs that its folder lacks, then write the results."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from lambdaplane.errors import RunError
from lambdaplane.results.claims import UNFINISHED, Contents, claim_folder
from lambdaplane.studies.sweep import journal, results
from lambdaplane.studies.sweep.crossings import Level
from lambdaplane.studies.sweep.grid import CheckedGrid
from lambdaplane.studies.sweep.precision import needed_seeds
from lambdaplane.studies.sweep.results import Swept
from lambdaplane.studies.sweep.trial import Trial, run_trial
from lambdaplane.studies.sweep.workers import Workers

#: Told how many runs are done and how many are known to be needed: at the start, and after each.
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
            trials = _complete(grid, record.trials, record.add, workers, on_progress)
        from lambdaplane.studies.sweep.chart import draw

        swept = Swept.of(grid, trials, levels, metrics)
        results.write_tables(claim.path, grid, swept)
        draw(grid, swept.means, metrics, levels, claim.path / "figure")
        if claim.path != folder and all(trial.status == "failed" for trial in swept.trials.values()):
            raise RunError(next(results.caveats(grid, swept)))
        return swept


def sweep_in_memory(
    grid: CheckedGrid,
    metrics: Sequence[str],
    workers: AbstractContextManager[Workers],
    on_progress: OnProgress,
    levels: Sequence[Level] = (),
) -> Swept:
    """Run a grid, and write nothing."""
    trials: dict[journal.TrialKey, Trial] = {}
    return Swept.of(grid, _complete(grid, trials, trials.__setitem__, workers, on_progress), levels, metrics)


def _complete(
    grid: CheckedGrid,
    done: Mapping[journal.TrialKey, Trial],
    add: Callable[[journal.TrialKey, Trial], None],
    workers: AbstractContextManager[Workers],
    on_progress: OnProgress,
) -> dict[journal.TrialKey, Trial]:
    """Do the runs that the grid needs, and return them. `add` must put each into `done`."""
    with ExitStack() as stack:
        pool = None
        while True:
            needed = [(it, seed) for it in grid.workloads for seed in needed_seeds(grid, done, it)]
            # Seed by seed, so that a setting that cannot run shows early.
            missing = sorted((run for run in needed if run not in done), key=lambda run: run[1])
            earlier = len(needed) - len(missing)
            if pool is None:
                on_progress(earlier, len(needed))
            if not missing:
                return {run: done[run] for run in needed}
            pool = pool or stack.enter_context(workers)
            tasks = (((setting, seed), grid.workloads[setting].with_seed(seed)) for setting, seed in missing)
            for count, (run, trial) in enumerate(pool.completed(run_trial, tasks), earlier + 1):
                add(run, trial)
                on_progress(count, len(needed))
