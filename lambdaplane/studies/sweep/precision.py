"""When a setting has had seeds enough."""

import math
from collections.abc import Mapping

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.studies.sweep.estimates import Estimate, estimate_of
from lambdaplane.studies.sweep.grid import Precision, Setting, SweepGrid
from lambdaplane.studies.sweep.journal import TrialKey
from lambdaplane.studies.sweep.trial import Trial

#: A few runs may agree by chance, and stopping on them would make too many intervals miss the truth.
_FIRST_SEEDS = 10
_GROWTH = 1.25
_USUAL_SEEDS, _USUAL_MOST_SEEDS = 5, 100


def checked_precision(share: object, metric: str, option: str) -> Precision | None:
    """Check the precision that a user gave with this option, if any."""
    if share is None:
        return None
    if not isinstance(share, float | int) or not 0 < share < 1:
        raise InputError(
            f"{option} is a share of the mean, above 0 and below 1, such as 0.1; not {quoted(share)}"
        )
    return Precision(metric, float(share))


def usual_seeds(precision: float | None) -> int:
    """The seeds of a sweep, or the most that it may take, where the user names no number."""
    return _USUAL_MOST_SEEDS if precision else _USUAL_SEEDS


def is_precise(estimate: Estimate | None, share: float) -> bool:
    """Whether an interval reaches no further from its mean than this share of it."""
    return (
        estimate is not None and estimate.high is not None and estimate.margin <= share * abs(estimate.mean)
    )


def needed_seeds(grid: SweepGrid, trials: Mapping[TrialKey, Trial], setting: Setting) -> range:
    """The seeds that a setting needs, so far as its finished runs tell.

    It is judged at fixed counts, on its first seeds alone, so the order in which runs end has no say.
    """
    if grid.precision is None:
        return grid.seeds
    count = _FIRST_SEEDS
    while count < len(grid.seeds) and all((setting, seed) in trials for seed in grid.seeds[:count]):
        runs = [trials[setting, seed] for seed in grid.seeds[:count]]
        estimate = estimate_of(grid, setting, grid.precision.metric, runs)
        if estimate is None or is_precise(estimate, grid.precision.share):
            break
        count = math.ceil(count * _GROWTH)
    return grid.seeds[:count]
