"""The experiment: one set of demands in several orders, under each of the paper's strategies."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any, NamedTuple

from msgspec.structs import replace

from lambdaplane.errors import InputError
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.keys import find_key
from lambdaplane.scenarios.loader import apply_overrides, load_scenario, with_values
from lambdaplane.scenarios.traces.writer import trace_lines
from lambdaplane.scenarios.workload import Workload
from lambdaplane.studies.runner import checked_workload
from lambdaplane.studies.sweep.packed import PackedWorkload

DEMANDS = 40
#: The paper takes a snapshot after every 10 arrivals, and its Figure 4 has the points between as well.
SNAPSHOTS = (10, 20, 30, 40)
POINTS = tuple(range(5, DEMANDS + 1, 5))

NONE, RECENT = "none", "recent"
PERMANENT, PERMANENT_PATH = "permanent-working", "permanent-working-path"
FREQUENCIES = ("CONS(5)", "CONS(10)", "CONS(20)", "CONS(40)")
FREQUENT, RARE = "CONS(10)", "CONS(40)"

#: Each strategy's keys of the section `consolidation`.
STRATEGIES: dict[str, dict[str, Any]] = {
    NONE: {"trigger": "never"},
    **{name: {"every": every} for name, every in zip(FREQUENCIES, (5, 10, 20, 40), strict=True)},
    **{name: {"every": 10, "strategy": name} for name in (RECENT, PERMANENT, PERMANENT_PATH)},
}

#: What a user may set: the parts that the paper leaves open.
_OPEN = (
    "seed",
    "network",
    "provisioning",
    "signalling",
    "link_state",
    "delays",
    *(
        f"traffic.{key}"
        for key in ("pairs", "matrix", "symmetric", "protection", "mix", "max_unavailability")
    ),
    *(f"consolidation.{key}" for key in ("keep", "effort", "time_limit", "solver", "milp_solver")),
)


class Case(NamedTuple):
    """One run. The paper's objective is capacity alone; a `priced` run adds our cost per change."""

    strategy: str
    order: int
    priced: bool = False


@dataclass(frozen=True)
class Design:
    """The paper's scenario, and the same demands in each order, numbered from 1."""

    workload: Workload
    orders: dict[int, list[Arrival]]

    def cases(self) -> Iterator[Case]:
        """Every run. Without consolidation there is no change to put a price on."""
        for strategy in STRATEGIES:
            for priced in (False,) if strategy == NONE else (False, True):
                yield from (Case(strategy, order, priced) for order in self.orders)

    def trace(self, order: int) -> bytes:
        """An order as a trace file."""
        return "".join(trace_lines(self.orders[order])).encode()

    def change_cost(self, case: Case) -> float:
        """The weight of a change in a run's objective."""
        return self.workload.scenario.consolidation.change_cost if case.priced else 0.0

    def packed(self, case: Case) -> PackedWorkload:
        """The inputs of a run."""
        keys = {**STRATEGIES[case.strategy], "change_cost": self.change_cost(case)}
        values = {f"consolidation.{key}": value for key, value in keys.items()}
        scenario = with_values(self.workload.scenario, {**values, "traffic.trace": "order.csv"})
        return PackedWorkload(scenario, self.workload.loaded, (), zlib.compress(self.trace(case.order)))


def checked_design(overrides: Sequence[str] = (), *, quick: bool = False) -> Design:
    """The paper's six orders, or three with less work on each solve."""
    # The limit is generous so that a busy machine, too, gets the plans that the seed stands for.
    settings = {"consolidation.time_limit": 60, "consolidation.effort": 0.05 if quick else 1.0}
    scenario = apply_overrides(with_values(load_scenario("paper"), settings), overrides)
    for override in overrides:
        key = ".".join(find_key(override.partition("=")[0])[0])
        if not any(f"{key}.".startswith(f"{allowed}.") for allowed in _OPEN):
            raise InputError(f"--set: the experiment fixes {key}; it leaves open {', '.join(_OPEN)}")
    workload = checked_workload(scenario)
    arrivals = list(workload.arrivals())
    orders = range(1, 4 if quick else 7)
    return Design(
        workload, {order: _shuffled(arrivals, f"order {order} {scenario.seed}") for order in orders}
    )


def _shuffled(arrivals: list[Arrival], seed: str) -> list[Arrival]:
    draw = Random(seed).random  # The one method whose sequence Python promises.
    demands = sorted((arrival.demand for arrival in arrivals), key=lambda _: draw())
    return [replace(arrival, demand=demand) for arrival, demand in zip(arrivals, demands, strict=True)]
