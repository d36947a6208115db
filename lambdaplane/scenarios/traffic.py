"""A scenario's traffic model. NumPy draws it, and is imported only then."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

from lambdaplane.errors import InputError
from lambdaplane.network.state import Protection
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Traffic
from lambdaplane.scenarios.topologies import LoadedTopology

if TYPE_CHECKING:
    from lambdaplane.scenarios.batches import Batch

_AT_A_TIME = 2048


def check_model(traffic: Traffic, loaded: LoadedTopology) -> None:
    """Refuse a model that cannot draw a demand on this topology."""
    if traffic.pairs == "matrix" and not loaded.matrix:
        raise InputError(
            f"traffic.pairs is 'matrix', but the topology {loaded.topology.name!r} has no demand matrix; "
            "name a file with one in traffic.matrix, or use 'uniform' or 'gravity'"
        )


class Drawn(Iterator[Arrival]):
    """A model's arrivals, warm-up first. They can be had in columns instead."""

    def __init__(self, traffic: Traffic, loaded: LoadedTopology, seed: int) -> None:
        from lambdaplane.scenarios.models import drawn

        self.batches = partial(drawn, traffic, loaded, seed)
        self._arrivals = chain.from_iterable(batch.arrivals() for batch in self.batches(_AT_A_TIME))

    def __next__(self) -> Arrival:
        return next(self._arrivals)


def generate(traffic: Traffic, loaded: LoadedTopology, seed: int) -> Iterator[Arrival]:
    """The model's arrivals."""
    return Drawn(traffic, loaded, seed)


def in_batches(arrivals: Iterator[Arrival], size: int) -> Iterator["Batch"]:
    """A fresh stream of arrivals in columns, `size` at a time."""
    from lambdaplane.scenarios.batches import batched

    return arrivals.batches(size) if isinstance(arrivals, Drawn) else batched(arrivals, size)


def classes(traffic: Traffic, seed: int) -> Iterator[Protection]:
    """The protection class of each demand in turn, for those that name none."""
    from lambdaplane.scenarios.models import Classes

    mix = Classes(traffic, seed)
    while True:
        yield from map(mix.items.__getitem__, mix.draw(_AT_A_TIME).tolist())


def rates(traffic: Traffic, seed: int) -> Iterator[float | None]:
    """The Gb/s of each demand in turn, for those that give none."""
    from lambdaplane.scenarios.models import Rates

    mix = Rates(traffic, seed)
    while True:
        items, places = mix.draw(_AT_A_TIME)
        yield from map(items.__getitem__, places.tolist())
