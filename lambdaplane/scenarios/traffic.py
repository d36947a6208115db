"""Traffic models.

Ends, times, holding times, classes and rates each have their own random stream, so a change of load or mix
leaves the pairs as they were. Only `Random.random` is drawn from: Python promises its sequence for a seed.
"""

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate, count, repeat, starmap
from operator import mul, neg
from random import Random
from typing import TypeVar

from lambdaplane.errors import InputError
from lambdaplane.network.state import Demand, Protection
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Traffic
from lambdaplane.scenarios.topologies import LoadedTopology

T = TypeVar("T")
Draw = Callable[[], float]


def check_model(traffic: Traffic, loaded: LoadedTopology) -> None:
    """Refuse a model that cannot draw a demand on this topology."""
    if traffic.pairs == "matrix" and not loaded.matrix:
        raise InputError(
            f"traffic.pairs is 'matrix', but the topology {loaded.topology.name!r} has no demand matrix; "
            "name a file with one in traffic.matrix, or use 'uniform' or 'gravity'"
        )


def generate(traffic: Traffic, loaded: LoadedTopology, seed: int) -> Iterator[Arrival]:
    """The model's arrivals, warm-up first."""
    poisson = traffic.model == "poisson"
    times = _times(traffic, _stream("times", seed))
    holdings = _exponential(traffic.holding, _stream("holding", seed)) if poisson else repeat(None)
    ends = _ends(traffic, loaded, _stream("ends", seed))
    numbers = range(1, traffic.warmup + traffic.demands + 1)
    start, warmup, limit = traffic.start, traffic.warmup, traffic.max_unavailability
    for number, time, holding, (source, target), protection, gbps in zip(
        numbers, times, holdings, ends, classes(traffic, seed), rates(traffic, seed), strict=False
    ):
        demand = Demand(f"d{number}", source, target, protection, limit, gbps=gbps)
        yield Arrival(start + time, demand, holding, number <= warmup)


def classes(traffic: Traffic, seed: int) -> Iterator[Protection]:
    """The protection class of each demand in turn, for those that name none."""
    if not traffic.mix:
        return repeat(traffic.protection)
    return _weighted(dict(sorted(traffic.mix.items())), _stream("classes", seed))


def rates(traffic: Traffic, seed: int) -> Iterator[float | None]:
    """The Gb/s of each demand in turn, for those that give none."""
    draw = _stream("rates", seed)
    if isinstance(traffic.rate, dict):
        return _weighted(dict(sorted(traffic.rate.items())), draw)
    if isinstance(traffic.rate, tuple):
        low, high = traffic.rate
        return (float(low + int(draw() * (high - low + 1))) for _ in count())
    return repeat(traffic.rate)


def _stream(purpose: str, seed: int) -> Draw:
    return Random(f"traffic {purpose} {seed}").random


def _times(traffic: Traffic, draw: Draw) -> Iterator[float]:
    steady: Iterator[float] = count(1.0)
    if traffic.model == "poisson":
        steady = accumulate(_exponential(traffic.holding / traffic.load, draw))
    if not traffic.growth:
        return steady
    # At a rate of 1 + g t, as many arrive by t as would by u = t + g t² / 2 at a steady rate.
    grown = (2 * u / (1 + math.sqrt(1 + 2 * traffic.growth * u)) for u in steady)
    return accumulate(grown, max)  # Rounding must not turn time back.


def _exponential(mean: float, draw: Draw) -> Iterator[float]:
    """−mean × ln(1 − u), in iterators that run no Python code."""
    return map(mul, repeat(-mean), map(math.log1p, map(neg, starmap(draw, repeat(())))))


def _weighted(weights: Mapping[T, float], draw: Draw) -> Iterator[T]:
    items = [item for item, weight in weights.items() if weight]
    bounds = list(accumulate(weights[item] for item in items))
    total, last = bounds[-1], len(items) - 1
    while True:
        yield items[bisect(bounds, draw() * total, 0, last)]


def _ends(traffic: Traffic, loaded: LoadedTopology, draw: Draw) -> Iterator[tuple[str, str]]:
    """Nodes are taken in order of name, so that the order of a file's rows does not change the demands."""
    if traffic.pairs == "matrix":
        pairs = _weighted(dict(sorted((loaded.matrix or {}).items())), draw)
        return ((b, a) if draw() < 0.5 else (a, b) for a, b in pairs) if traffic.symmetric else pairs
    if traffic.pairs == "gravity":
        return _gravity(_masses(loaded), draw)
    return _uniform(sorted(loaded.topology.names), draw)


def _uniform(names: list[str], draw: Draw) -> Iterator[tuple[str, str]]:
    nodes, others = len(names), len(names) - 1
    while True:
        pair = int(draw() * nodes * others)
        source, target = pair // others, pair % others
        yield names[source], names[target + (target >= source)]


def _gravity(masses: dict[str, float], draw: Draw) -> Iterator[tuple[str, str]]:
    """Pairs by the product of their masses. No node has over half the mass, so few are redrawn."""
    nodes = _weighted(dict(sorted(masses.items())), draw)
    return ((source, target) for source, target in zip(nodes, nodes, strict=False) if source != target)


def _masses(loaded: LoadedTopology) -> dict[str, float]:
    """A node's traffic in the demand matrix, or without one its degree."""
    weights = loaded.matrix or {(link.a, link.b): 1.0 for link in loaded.topology.links}
    masses: dict[str, float] = {}
    for pair, weight in sorted(weights.items()):
        for name in pair:
            masses[name] = masses.get(name, 0.0) + weight
    return masses
