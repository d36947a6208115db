"""`lambdaplane.sweep`: what the command of that name does, as a function."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

from lambdaplane.errors import InputError, RunError, suggestion
from lambdaplane.files.names import quoted
from lambdaplane.results.frames import require_pandas
from lambdaplane.results.summary import Transport
from lambdaplane.scenarios.loader import load_with_variants, with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.variants import Variant
from lambdaplane.studies.runner import runtime
from lambdaplane.studies.sweep import results, sweeping
from lambdaplane.studies.sweep.crossings import checked_levels
from lambdaplane.studies.sweep.grid import VARIANT, Factor, SweepGrid, axis_of, axis_of_variants, crossed
from lambdaplane.studies.sweep.metrics import chosen_metrics
from lambdaplane.studies.sweep.precision import checked_precision, usual_seeds
from lambdaplane.studies.sweep.workers import dask_workers, local_workers

if TYPE_CHECKING:
    from pandas import DataFrame

_TEXT = ("status", "notes", "metric")


@dataclass(frozen=True)
class SweepResults:
    """A finished sweep. `folder` is where its files are, if any, and `warnings` limit what its means say."""

    folder: Path | None  # Where the files are, if any were written.
    warnings: tuple[str, ...]  # Whatever limits what the means say.
    _grid: SweepGrid = field(repr=False)
    _swept: results.Swept = field(repr=False)

    def table(self, name: str = "runs") -> "DataFrame":
        """The table "runs", "means" or "crossings", as in its file. An undefined figure is NaN."""
        pandas, tables = require_pandas(), results.tables(self._grid, self._swept)
        if name not in tables:
            hint = suggestion(name[:80], tables) or f"; the tables are {', '.join(tables)}"
            raise InputError(f"a sweep has no table {quoted(name)}{hint}")
        columns, rows = tables[name]
        frame: DataFrame = pandas.DataFrame(rows, columns=columns)
        axes = [axis for axis in self._grid.axes if axis.key in columns]
        for axis in axes:
            if all(isinstance(value, Real) for value in axis.values.values()):
                frame[axis.key] = frame[axis.key].map(axis.values)
        for column in columns[len(axes) :]:
            if column not in _TEXT:
                frame[column] = pandas.to_numeric(frame[column])
        return frame

    def __str__(self) -> str:
        return results.describe_sweep(self._grid, self._swept, self._swept.asked)

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))


def sweep(
    scenario: str | Path = "paper",
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int | None = None,
    precision: float | None = None,
    settings: Mapping[str, Any] | None = None,
    metrics: Iterable[str] = (),
    at: Mapping[str, float] | None = None,
    transport: Transport = "sim",
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> SweepResults:
    """Run every combination of some keys' values, `{"traffic.load": [50, 100]}`, with several seeds.

    There are 5 `seeds` by default. `precision=0.1` adds seeds to each setting until the first metric's
    interval is within a tenth of its mean, up to `seeds`, which is then 100 by default.
    `at={"blocking": 0.01}` also finds the value of the first key at which that metric has that level.
    Files are written only if `out` is given, and the same call then resumes. Whatever limits the means comes
    as a `UserWarning`, runs that failed included. If all of them fail, that is a `RunError`.
    """
    for name, count in (("seeds", seeds), ("jobs", jobs)):
        if count is not None and (not isinstance(count, Integral) or count < 1):
            raise InputError(f"{name} must be a whole number ≥ 1, not {quoted(count)}")
    if scheduler is not None and jobs:
        raise InputError("jobs counts local processes, and a scheduler uses none")
    if not isinstance(vary or {}, Mapping):
        raise InputError('vary maps keys to their values, as in {"traffic.load": [50, 100]}')
    if not isinstance(at or {}, Mapping):
        raise InputError('at maps metrics to their levels, as in {"blocking": 0.01}')
    runtime(transport, None)
    names = [metrics] if isinstance(metrics, str) else list(metrics)
    loaded, variants = load_with_variants(scenario)
    loaded = with_values(loaded, settings or {})
    axes = tuple(_axis(loaded, variants, key, values) for key, values in (vary or {}).items())
    grid = crossed(loaded, settings or (), axes, int(seeds or usual_seeds(precision)), transport)
    chosen = chosen_metrics(names, any_name=grid.has_plugins)
    grid = replace(grid, precision=checked_precision(precision, chosen[0], "precision"))
    levels = checked_levels(grid, (at or {}).items(), "at", any_name=grid.has_plugins)
    workers = local_workers(jobs) if scheduler is None else dask_workers(scheduler, warn)
    folder = None if out is None else Path(out)
    if folder:
        swept = sweeping.sweep(grid, folder, chosen, workers, lambda *_: None, levels=levels, force=force)
    else:
        swept = sweeping.sweep_in_memory(grid, chosen, workers, lambda *_: None, levels)
    caveats = tuple(results.caveats(grid, swept))
    if all(trial.status == "failed" for trial in swept.trials.values()):
        raise RunError(caveats[0])
    for caveat in caveats:
        warn(caveat, stacklevel=2)
    return SweepResults(folder, caveats, grid, swept)


def _axis(scenario: Scenario, variants: Mapping[str, Variant], key: str, values: Iterable[Any]) -> Factor:
    try:
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"give a list of values, not {quoted(values)}")
        axis = axis_of_variants(variants, values) if key == VARIANT else axis_of(scenario, key, values)
        if not axis.values:
            raise InputError("there are no values")
    except InputError as error:
        raise InputError(f"vary {quoted(key)}: {error}") from None
    return axis
