"""The off-line optimum: the least capacity that serves a set of demands, whatever came before."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from lambdaplane.controller.job import Job
from lambdaplane.network.state import State
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.studies.reproduce.design import FREQUENCIES, POINTS, Case
from lambdaplane.studies.reproduce.played import Played

Served = frozenset[str]

_EXTRA_EFFORT = 3


class Optimum(NamedTuple):
    """The least capacity found, and a proven bound on the least possible over the candidate routes."""

    best: int
    bound: int
    time_limit_hit: bool = False

    def with_news(self, other: "Optimum") -> "Optimum":
        """What the two know together."""
        hit = self.time_limit_hit or other.time_limit_hit
        return Optimum(min(self.best, other.best), max(self.bound, other.bound), hit)


def known_optima(runs: Mapping[Case, Played]) -> dict[Served, tuple[Optimum, State]]:
    """What the runs have found already about each set of demands, and the best state that any reached."""
    known: dict[Served, tuple[Optimum, State]] = {}
    for case, run in runs.items():
        for arrivals in POINTS:
            state, plan = run.state(arrivals, "after"), run.plans.get(arrivals)
            capacity = state.capacity().total
            # A strategy that may not move everything proves its bound only for itself.
            bound = plan.lower_bound if plan and case.strategy in FREQUENCIES else 0
            found = Optimum(min(capacity, plan.target_capacity) if plan else capacity, bound)
            earlier, best = known.get(served := run.served(arrivals), (found, state))
            known[served] = earlier.with_news(found), state if capacity < best.capacity().total else best
    return known


def open_jobs(
    known: Mapping[Served, tuple[Optimum, State]], scenario: Scenario
) -> Iterator[tuple[Served, Job]]:
    """A harder try, from the best state, at each set whose optimum is still open. The largest go first."""
    usual = scenario.consolidation
    settings = replace(usual, change_cost=0.0, keep="nothing", effort=_EXTRA_EFFORT * usual.effort)
    for served in sorted(known, key=len, reverse=True):
        optimum, state = known[served]
        if optimum.bound < optimum.best:
            yield served, Job(state, scenario.provisioning, settings, scenario.seed)


def solve(job: Job) -> Optimum:
    """The optimiser's target, whether or not a migration could reach it."""
    from lambdaplane.controller.consolidate import consolidate

    plan = consolidate(job)
    return Optimum(plan.target_capacity, plan.lower_bound, plan.time_limit_hit)
