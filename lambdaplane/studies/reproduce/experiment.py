"""Does the experiment, and reads each quantity from it as one sample for each order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from lambdaplane.errors import RunError
from lambdaplane.files.names import counted
from lambdaplane.studies.reproduce import offline
from lambdaplane.studies.reproduce.design import DEMANDS, NONE, SNAPSHOTS, Case, Design
from lambdaplane.studies.reproduce.offline import Optimum, Served
from lambdaplane.studies.reproduce.played import Moment, Played, play
from lambdaplane.studies.sweep.estimates import Estimate
from lambdaplane.studies.sweep.metrics import METRICS
from lambdaplane.studies.sweep.sweeping import OnProgress
from lambdaplane.studies.sweep.workers import Workers

#: One value for each order, so that arithmetic on them pairs the orders.
Samples = NDArray[np.float64]
Statistic = Literal["maximal", "average"]
STATISTICS: tuple[Statistic, ...] = ("maximal", "average")
CHANGES = ("working_path", "working_wavelength", "backup_path", "backup_wavelength")


def estimate(samples: Samples) -> Estimate:
    """The mean over the orders, and its interval."""
    return Estimate.of(samples.tolist())


def percent(part: Samples, whole: Samples) -> Samples:
    """A share, taken as 0 of a network that is empty."""
    return 100 * part / np.where(whole, whole, 1.0)


@dataclass(frozen=True)
class Experiment:
    """Every run, and the off-line optimum of every set of demands that a run served at some point."""

    design: Design
    runs: dict[Case, Played]
    optima: dict[Served, Optimum]

    def capacity(self, strategy: str, arrivals: int, moment: Moment, *, priced: bool = False) -> Samples:
        """In channels."""
        return self._each(strategy, lambda run: run.capacity(arrivals, moment), priced)

    def optimum(self, arrivals: int, strategy: str = NONE) -> Samples:
        """The best found for the demands that a strategy served, which are all unless it blocked some."""
        return self._each(strategy, lambda run: self.optima[run.served(arrivals)].best)

    def bound(self, arrivals: int) -> Samples:
        """The proven bound on `optimum`."""
        return self._each(NONE, lambda run: self.optima[run.served(arrivals)].bound)

    def excess(self, strategy: str, arrivals: int, moment: Moment) -> Samples:
        """Channels used beyond the optimum."""
        return self.capacity(strategy, arrivals, moment) - self.optimum(arrivals, strategy)

    def deviation_at(self, strategy: str, arrivals: int, moment: Moment) -> Samples:
        """(used − optimum) / used, in percent."""
        return percent(self.excess(strategy, arrivals, moment), self.capacity(strategy, arrivals, moment))

    def deviation(self, strategy: str, statistic: Statistic, moment: Moment) -> Samples:
        """Over the paper's snapshots."""
        table = np.array([self.deviation_at(strategy, arrivals, moment) for arrivals in SNAPSHOTS])
        return np.asarray(table.max(axis=0) if statistic == "maximal" else table.mean(axis=0))

    def changes(self, strategy: str, kind: str = "total", *, priced: bool = False) -> Samples:
        """One of `CHANGES` or their total, summed over a run's consolidations."""
        return self._each(strategy, attrgetter(f"summary.consolidations.changes.{kind}"), priced)

    def metric(self, strategy: str, name: str, *, priced: bool = False) -> Samples:
        """One of a sweep's metrics; NaN where it is undefined."""
        return self._each(strategy, lambda run: METRICS[name].read(run.summary), priced)

    def caveats(self) -> Iterator[str]:
        """What limits the comparison."""
        yield from self.design.workload.warnings
        runs = self.runs.values()
        if blocked := [run.summary.demands.blocked for run in runs if run.summary.demands.blocked]:
            yield (
                f"{len(blocked)} of {len(runs)} runs blocked up to {max(blocked)} of the {DEMANDS} demands, "
                "so their capacity is for fewer; each deviation is from the optimum of those served"
            )
        for warning in dict.fromkeys(warning for run in runs for warning in run.summary.warnings):
            yield f"in {counted(sum(warning in run.summary.warnings for run in runs), 'run')}, {warning}"
        if any(optimum.time_limit_hit for optimum in self.optima.values()):
            yield "an off-line solve hit consolidation.time_limit, so the optimum found may not repeat"

    def _each(self, strategy: str, read: Callable[[Played], float | None], priced: bool = False) -> Samples:
        cases = (Case(strategy, order, priced and strategy != NONE) for order in self.design.orders)
        return np.array([read(self.runs[case]) for case in cases], dtype=np.float64)


def conduct(design: Design, workers: Workers, on_progress: OnProgress) -> Experiment:
    """Play every case, then look for the optima that the runs have not proven."""
    cases, ended = list(design.cases()), {}
    on_progress(0, len(cases))
    for case, run in workers.completed(play, ((case, design.packed(case)) for case in cases)):
        if run.summary.audit.violations:
            raise RunError(
                f"{case.strategy} failed its audit in order {case.order}: {run.summary.audit.details[0]}"
            )
        ended[case] = run
        on_progress(len(ended), len(cases))
    runs = {case: ended[case] for case in cases}  # Which ended first must not decide a tie.
    known = offline.known_optima(runs)
    optima = {served: optimum for served, (optimum, _) in known.items()}
    jobs = list(offline.open_jobs(known, design.workload.scenario))
    for done, (served, optimum) in enumerate(workers.completed(offline.solve, jobs), 1):
        optima[served] = optima[served].with_news(optimum)
        on_progress(len(cases) + done, len(cases) + len(jobs))
    return Experiment(design, runs, optima)
