"""A seed gives the demands that it gave in every release, however they are batched."""

import zlib
from itertools import chain

import pytest

from lambdaplane.scenarios.loader import load_scenario, with_values
from lambdaplane.scenarios.traffic import in_batches
from lambdaplane.scenarios.workload import prepare

MATRIX = {"network.topology": "sndlib/polska", "traffic.pairs": "matrix"}
MODELS = [
    {},
    {"traffic.model": "incremental", "traffic.growth": 0.01, "traffic.start": 5},
    {"traffic.pairs": "gravity", "traffic.growth": 0.3, "traffic.mix": {"none": 1, "shared": 2, "1+1": 0}},
    MATRIX | {"traffic.rate": {100: 3, 400: 1, 10: 0}},
    MATRIX | {"traffic.symmetric": True, "traffic.rate": [1, 1_000_000]},
]
RELEASED = [3979407839, 4118053979, 2537101903, 447915147, 1608123822]


def workload(model):
    return prepare(
        with_values(load_scenario("deeprmsa"), {"traffic.warmup": 50, "traffic.demands": 250} | model)
    )


def checksum(arrivals):
    """Times are rounded, as a platform's logarithm may differ in the last digit."""
    rows = [
        f"{it.time:.6f} {it.holding or 0:.6f} {it.warmup} "
        f"{d.id} {d.source} {d.target} {d.protection} {d.gbps}"
        for it in arrivals
        for d in [it.demand]
    ]
    return zlib.crc32("\n".join(rows).encode())


@pytest.mark.parametrize(("model", "released"), [*zip(MODELS, RELEASED, strict=True)])
def test_the_demands_are_those_of_the_release(model, released):
    arrivals = workload(model).arrivals
    assert checksum(arrivals()) == released
    assert list(chain.from_iterable(it.arrivals() for it in in_batches(arrivals(), 7))) == list(arrivals())
