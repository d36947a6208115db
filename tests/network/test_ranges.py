"""Bands and lanes as ranges of slots, against loss formulas and the verifier."""

from random import Random

import pytest

import lambdaplane
from lambdaplane import Leg, Lightpath, Link, State
from lambdaplane.network.admission import is_settled
from lambdaplane.network.ranges import Range, on_lanes
from lambdaplane.network.routes import Router

ONE_LINK = {"traffic.model": "poisson", "traffic.protection": "none", "consolidation.trigger": "never"}
ONE_LINK |= {"network.bidirectional": True, "traffic.warmup": 500, "traffic.demands": 30000}
C_AND_L = [{"name": "C", "slots": 8}, {"name": "L", "slots": 12}]


def erlang_b(channels, load):
    blocking = 1.0
    for n in range(1, channels + 1):
        blocking = load * blocking / (n + load * blocking)
    return blocking


@pytest.mark.parametrize(
    ("settings", "channels", "load"),
    [
        ({"network.wavelengths": 8, "network.lanes": 3}, 24, 20),
        ({"network.bands": C_AND_L}, 20, 12),
        ({"network.bands": C_AND_L, "network.reserved": [0, 9]}, 18, 12),
        # Blocks of 3: no block may lie across the edge, where the two bands' odd slots would make a seventh.
        (
            {
                "network.bands": [{"name": "C", "slots": 8}, {"name": "L", "slots": 13}],
                "network.grid": "flexible",
            },
            6,
            4,
        ),
    ],
)
def test_one_link_blocks_as_erlang_b(save, settings, channels, load):
    topology = save("source,target,km\nA,B,100\n", "link.csv")
    settings = ONE_LINK | settings | {"traffic.load": load}
    summary = lambdaplane.run(transport="ideal", topology=topology, settings=settings).summary
    low, high = summary.demands.blocking_interval
    assert low <= erlang_b(channels, load) <= high and not summary.audit.violations


def test_a_leg_is_admitted_exactly_where_the_verifier_allows():
    ranges = on_lanes([Range("C", 0, 0, 6), Range("L", 0, 0, 5, 186.3, reach=0.5)], 2)
    links = (Link("A", "B", 200, 0), Link("B", "C", 200, 0, lanes=1), Link("A", "C", 400, 0, bands=("L",)))
    network = State(
        grid="flexible",
        wavelengths=22,
        ranges=ranges,
        reserved=(12,),
        sharing_threshold=0,
        links=links,
        lightpaths=(),
    )
    router, random, met = Router.of_state(network, 1, 1, "km"), Random(1), set()
    for _ in range(400):
        path = random.choice([("A", "B"), ("A", "B", "C"), ("A", "C")])
        leg = Leg(path, random.randrange(22), random.randint(3, 4), random.choice(["16QAM", "8QAM"]))
        state = network.with_lightpaths([Lightpath("x", "A", path[-1], "none", working=leg, gbps=100)])
        found = [it.message for it in lambdaplane.verify(state)]
        assert is_settled(state, router) == (not found)
        met.update(
            word for word in ("reserved", "one range", "lane", "band", "reaches") if word in str(found)
        )
    assert len(met) == 5 and network.format == 3 and network.channels == 2 * (21 + 11 + 10)
