"""Drives the kernel: a descent by hitless moves, and annealing."""

import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from random import Random

import numpy as np
from msgspec.structs import astuple

from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.kernel.arrays import (
    BEST,
    CURRENT,
    MARK,
    MOST_RUINED,
    WORK,
    Instance,
    Schedule,
)
from lambdaplane.controller.optimiser.kernel.channels import measure_waste
from lambdaplane.controller.optimiser.kernel.rounds import run
from lambdaplane.controller.optimiser.layout import Layout, Replica
from lambdaplane.controller.optimiser.places import Relocation, Solution
from lambdaplane.controller.optimiser.problem import EPSILON, Problem

#: Is told the channels in use, now and then.
OnCapacity = Callable[[int], None]

_WORK_PER_CALL = 20_000_000  # The clock and Ctrl-C are seen between calls.
_STAGES = 20  # Of cooling. After each, all workers go on from the cheapest solution.
_NO_ORDER = np.zeros(0, np.int64)
# In units of a channel's cost. Routes settle between hot and warm; the quench then undoes needless changes.
_HOT, _WARM, _COLD = 0.55, 0.24, 0.1
_QUENCH_FROM = 0.8
_TO_COOL = 1_500_000  # Work for each lightpath. A shorter run could not undo the full heat, and has less.
_FEW, _MANY = 100, 400  # Shared backups.
_FIRST_GAINS = (3.0, 1.5, 0.5)  # The least that a move must gain in the descent's first passes.
_WORKINGS = 6  # Proposed for a move of the descent.


def descend(
    layout: Layout, work: int, random: Random, deadline: Deadline, report: OnCapacity
) -> list[Relocation]:
    """Make-before-break moves from the present state, each of which gains, until no more are found.

    Each pass takes the most wasteful lightpaths first. The first passes take only large gains, so that few
    lightpaths move twice.
    """
    problem, instance = layout.problem, layout.instance
    replica = layout.replica(problem.present, random.getrandbits(64))
    tables, places, unit = replica.tables, list(problem.present), _unit(problem)
    schedule = Schedule(True, 0.0, 0.0, workings=_WORKINGS, rerouted=1.0)
    run(instance, *replica, schedule, _NO_ORDER, 0)
    moves: list[Relocation] = []
    waste, taken, gains = np.zeros(len(places)), Counter[int](), iter(_FIRST_GAINS)
    while tables.counts[WORK] < work:
        gain, made = unit * next(gains, 0.0), len(moves)
        measure_waste(instance, tables, waste)
        ranked = np.argsort(-waste, kind="stable")[: np.count_nonzero(waste > gain + EPSILON)]
        order = np.array([n for n in ranked.tolist() if taken[n] < problem.steps_left[n]], np.int64)
        while len(order) and tables.counts[WORK] < work:
            if deadline.passed():
                return moves
            before = tables.place.copy()
            done = run(instance, *replica, schedule._replace(temperature=gain), order, _WORK_PER_CALL)
            for number in order[:done][(before != tables.place).any(axis=1)[order[:done]]].tolist():
                new = layout.place(tables, number, tables.place[number].tolist())
                moves.append(Relocation(number, places[number], new))
                places[number] = new
                taken[number] += 1
            order = order[done:]
            report(int(tables.load.sum()))
        if not gain and len(moves) - made <= len(places) // 200:
            break
    return moves


def anneal(
    layout: Layout,
    start: Solution,
    work: int,
    random: Random,
    deadline: Deadline,
    workers: int = 1,
    floor: float = -math.inf,
    report: OnCapacity = lambda _: None,
    vacate: int = -1,
) -> Solution:
    """The best solution met on the way from `start`, whose routes must be listed.

    It stops at a cost of `floor`. Each leg on the slot `vacate` pays as for a slot in use, to drive it off.
    """
    instance = layout.instance._replace(vacated=vacate)
    if not len(instance.movable):
        return start
    replicas = [layout.replica(start, random.getrandbits(64)) for _ in range(workers)]
    calls_per_stage = math.ceil(work / _STAGES / _WORK_PER_CALL)
    stages = _STAGES if work > _WORK_PER_CALL else _STAGES // 4
    calls, best, best_cost = stages * calls_per_stage, start, math.inf
    allowed, heat = deadline.remaining(), min(1.0, math.sqrt(work / len(instance.movable) / _TO_COOL))
    schedule, scattered = _neighbourhood(layout.problem), instance._replace(spread=_spread(layout.problem))
    with ExitStack() as stack:
        each = stack.enter_context(ThreadPoolExecutor(workers)).map if workers > 1 else map
        for call in range(calls):
            if any(it.tables.costs[BEST] <= floor + EPSILON for it in replicas) or deadline.passed():
                break
            progress = call / (calls - 1)
            if (spent := 1 - deadline.remaining() / allowed) > max(progress, 0.5):
                deadline.record_hit()  # The work will not fit, so cool by the clock rather than end hot.
                progress = spent
            schedule = schedule._replace(temperature=_temperature(layout.problem, progress, heat))
            current = scattered if heat == 1 and progress < _QUENCH_FROM else instance
            list(each(_call(current, schedule, math.ceil(work / calls)), replicas))
            report(int(replicas[0].tables.load.sum()))
            if workers > 1 and (call + 1) % calls_per_stage == 0:
                best, best_cost = _better(layout, replicas, best, best_cost)
                _follow_the_cheapest(replicas)
    return _better(layout, replicas, best, best_cost)[0]


def coolings_in(work: int, lightpaths: int) -> int:
    """Into how many runs to split the work. Few lightpaths settle soon, and then gain more by a new start."""
    return max(1, work // max(1, 2 * _TO_COOL * lightpaths, 2000 * lightpaths**3))


def _call(instance: Instance, schedule: Schedule, work: int) -> Callable[[Replica], int]:
    return lambda replica: run(instance, *replica, schedule, _NO_ORDER, work)


def _better(layout: Layout, replicas: list[Replica], best: Solution, cost: float) -> tuple[Solution, float]:
    tables = min((replica.tables for replica in replicas), key=lambda each: each.costs[BEST])
    return (layout.best(tables), tables.costs[BEST]) if tables.costs[BEST] < cost else (best, cost)


def _follow_the_cheapest(replicas: list[Replica]) -> None:
    leader = min((replica.tables for replica in replicas), key=lambda each: each.costs[CURRENT])
    for tables, _, _ in replicas:
        for name in tables._fields if tables is not leader else ():
            if name not in ("random", "counts"):
                np.copyto(getattr(tables, name), getattr(leader, name))
        tables.counts[:MARK] = leader.counts[:MARK]  # Its marks must go on rising.


def _neighbourhood(problem: Problem) -> Schedule:
    """How each round changes a solution.

    Few lightpaths gain most from making room on other routes. Many gain most from regrouping the backups
    where they are, since each channel then has many sharers, who must all leave to free it.
    """
    shared = sum(bool(pair.backup.fibres) and not pair.dedicated for pair, _, _ in problem.present)

    def by_size(few: float, many: float) -> float:
        return float(np.interp(shared, (_FEW, _MANY), (few, many)))

    return Schedule(
        hitless=False,
        temperature=0.0,
        # Where routes are found, a new working route must win now and then.
        noise=_unit(problem) * (by_size(0.9, 0.7) if any(problem.freedom) else 0.5),
        most_ruined=round(by_size(8, MOST_RUINED)),
        on_candidate=by_size(0.6, 0.2),
        at_home=by_size(0.2, 0.05),
        on_any_slot=by_size(0.55, 0.1),
        with_sharers=by_size(0.3, 0.5),
        listed=by_size(0.25, 0.05),
        rerouted=0.9,
        from_home=0.05,
    )


def _spread(problem: Problem) -> int:
    """How widely a hot search scatters legs among slots of equal cost, so as to try new groups of sharers.

    Otherwise the lowest is taken, which leaves later demands more slots that are free from end to end.
    """
    return 1 if problem.weights.packing or problem.state.spectrum.flexible else problem.state.wavelengths


def _temperature(problem: Problem, progress: float, heat: float) -> float:
    """The temperature at a `progress` between 0 and 1. A `heat` below 1 starts a short run cooler."""
    unit = _unit(problem)
    finest = min(weight for weight in (*astuple(problem.weights), unit) if weight)
    cold = min(_COLD * unit, max(0.01 * unit, 0.5 * finest))
    logarithms = np.log([max(cold, _HOT * heat * unit), max(cold, _WARM * heat * unit), cold])
    return math.exp(np.interp(progress, [0, _QUENCH_FROM, 1], logarithms))


def _unit(problem: Problem) -> float:
    """The cost that temperatures and gains are measured in: as a rule, that of a channel."""
    weights = problem.weights
    others = weights.packing, weights.congestion, weights.reliability, weights.wavelength / 10, weights.change
    return float(next((weight for weight in (weights.capacity, *others) if weight), 1.0))
