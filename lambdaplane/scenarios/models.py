"""Traffic models, drawn a batch at a time.

Ends, times, holding times, classes and rates each have their own random stream, so a change of load or mix
leaves the pairs as they were. A stream is that of `Random.random`: Python promises its sequence for a seed.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from random import Random
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from lambdaplane.network.state import Protection
from lambdaplane.scenarios.batches import Batch, Floats, Kind, Numbers, distinct
from lambdaplane.scenarios.schema import Traffic
from lambdaplane.scenarios.topologies import LoadedTopology

T = TypeVar("T")
Integers = NDArray[np.int64]


class _Stream:
    """Numbers in [0, 1). NumPy has the same Mersenne Twister as Python, and is given that one's state."""

    def __init__(self, purpose: str, seed: int) -> None:
        *key, position = Random(f"traffic {purpose} {seed}").getstate()[1]
        twister = np.random.MT19937(0)
        twister.state = {
            "bit_generator": "MT19937",
            "state": {"key": np.array(key, np.uint32), "pos": position},
        }
        self.uniform: Callable[[int], Floats] = np.random.Generator(twister).random

    def exponential(self, mean: float, count: int) -> Floats:
        """−mean × ln(1 − u). NumPy's logarithm is not used, as its last digit depends on the processor."""
        return -mean * np.fromiter(map(math.log1p, (-self.uniform(count)).data), np.float64, count)


class _Weighted(Generic[T]):
    """Items in sorted order, to be picked by their weights."""

    def __init__(self, weights: Mapping[T, float]) -> None:
        self.items = [item for item, weight in sorted(weights.items()) if weight]
        self._bounds = np.array(list(accumulate(weights[item] for item in self.items)), np.float64)

    def pick(self, uniform: Floats) -> Integers:
        """The number of an item for each draw."""
        return np.searchsorted(self._bounds[:-1], uniform * float(self._bounds[-1]), "right")


def drawn(traffic: Traffic, loaded: LoadedTopology, seed: int, size: int) -> Iterator[Batch]:
    """The model's arrivals, warm-up first. They are the same whatever the `size` of a batch."""
    total, names = traffic.warmup + traffic.demands, sorted(loaded.topology.names)
    clock, holdings = _Clock(traffic, seed), _Stream("holding", seed)
    ends, classes, rates = _Ends(traffic, loaded, seed), Classes(traffic, seed), Rates(traffic, seed)
    for done in range(0, total, size):
        count = min(size, total - done)
        codes, kind = distinct(classes.draw(count) * len(names) ** 2 + ends.draw(count))
        parts = np.unravel_index(codes, (len(classes.items), len(names), len(names)))
        kinds = [
            Kind(names[source], names[target], classes.items[protection], traffic.max_unavailability)
            for protection, source, target in zip(*(part.tolist() for part in parts), strict=True)
        ]
        gbps, rate = rates.draw(count)
        stays = traffic.model != "poisson"
        yield Batch(
            done + 1,
            traffic.start + clock.draw(count),
            np.full(count, math.inf) if stays else holdings.exponential(traffic.holding, count),
            np.arange(done, done + count) < traffic.warmup,
            kind,
            rate,
            kinds,
            gbps,
        )


class Classes:
    """The protection class of each demand in turn."""

    def __init__(self, traffic: Traffic, seed: int) -> None:
        self._mix = _Weighted[Protection](traffic.mix or {traffic.protection: 1.0})
        self.items = self._mix.items
        self._stream = _Stream("classes", seed) if len(self.items) > 1 else None

    def draw(self, count: int) -> Integers:
        """The next so many, by their places in `items`."""
        return self._mix.pick(self._stream.uniform(count)) if self._stream else np.zeros(count, np.int64)


class Rates:
    """The Gb/s of each demand in turn."""

    def __init__(self, traffic: Traffic, seed: int) -> None:
        self._rate = traffic.rate
        self._stream = _Stream("rates", seed)

    def draw(self, count: int) -> tuple[list[float | None], Numbers]:
        """Some rates, and the next so many by their places among those."""
        if isinstance(self._rate, dict):
            rates = _Weighted(self._rate)
            return [*rates.items], rates.pick(self._stream.uniform(count)).astype(np.int32)
        if isinstance(self._rate, tuple):
            low, high = self._rate
            steps, places = distinct((self._stream.uniform(count) * (high - low + 1)).astype(np.int64))
            return [float(low + step) for step in steps], places
        return [self._rate], np.zeros(count, np.int32)


class _Clock:
    """The time of each arrival in turn."""

    def __init__(self, traffic: Traffic, seed: int) -> None:
        self._traffic = traffic
        self._stream = _Stream("times", seed)
        self._steady = self._grown = 0.0

    def draw(self, count: int) -> Floats:
        traffic, gaps = self._traffic, np.ones(count)
        if traffic.model == "poisson":
            gaps = self._stream.exponential(traffic.holding / traffic.load, count)
        gaps[0] += self._steady
        steady = np.cumsum(gaps)
        self._steady = steady[-1]
        if not traffic.growth:
            return steady
        # At a rate of 1 + g t, as many arrive by t as would by u = t + g t² / 2 at a steady rate.
        grown: Floats = 2 * steady / (1 + np.sqrt(1 + 2 * traffic.growth * steady))
        grown = np.maximum.accumulate(np.maximum(grown, self._grown))  # Rounding must not turn time back.
        self._grown = grown[-1]
        return grown


class _Ends:
    """The ends of each demand in turn, as source × nodes + target.

    Nodes are numbered in order of name, so that the order of a file's rows does not change the demands.
    """

    def __init__(self, traffic: Traffic, loaded: LoadedTopology, seed: int) -> None:
        number = {name: place for place, name in enumerate(sorted(loaded.topology.names))}
        self._nodes = len(number)
        self._uniform = _Stream("ends", seed).uniform
        self.draw = self._any_pair
        if traffic.pairs == "matrix":
            weights = {
                number[a] * self._nodes + number[b]: it for (a, b), it in (loaded.matrix or {}).items()
            }
            self._weights = _Weighted(weights)
            self.draw = self._either_way if traffic.symmetric else self._as_listed
        elif traffic.pairs == "gravity":
            self._weights = _Weighted({number[name]: mass for name, mass in _masses(loaded).items()})
            self.draw = self._by_gravity

    def _any_pair(self, count: int) -> Integers:
        nodes, others = self._nodes, self._nodes - 1
        pair = (self._uniform(count) * nodes * others).astype(np.int64)
        return pair + pair // nodes + 1  # This steps over each pair of a node with itself.

    def _as_listed(self, count: int) -> Integers:
        return self._pick(self._uniform(count))

    def _either_way(self, count: int) -> Integers:
        draws = self._uniform(2 * count)
        pairs = self._pick(draws[::2])
        return np.where(draws[1::2] < 0.5, pairs % self._nodes * self._nodes + pairs // self._nodes, pairs)

    def _by_gravity(self, count: int) -> Integers:
        """Pairs by the product of their masses. No node has over half the mass, so few are redrawn."""
        pairs = np.empty(0, np.int64)
        while missing := count - len(pairs):
            sources, targets = self._pick(self._uniform(2 * missing)).reshape(-1, 2).T
            pairs = np.append(pairs, (sources * self._nodes + targets)[sources != targets])
        return pairs

    def _pick(self, uniform: Floats) -> Integers:
        return np.array(self._weights.items, np.int64)[self._weights.pick(uniform)]


def _masses(loaded: LoadedTopology) -> dict[str, float]:
    """A node's traffic in the demand matrix, or without one its degree."""
    weights = loaded.matrix or {(link.a, link.b): 1.0 for link in loaded.topology.links}
    masses: dict[str, float] = {}
    for pair, weight in sorted(weights.items()):
        for name in pair:
            masses[name] = masses.get(name, 0.0) + weight
    return masses
