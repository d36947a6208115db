"""The traffic models, against the distributions that they promise. All samples are seeded."""

import os
import subprocess
import sys
from collections import Counter
from itertools import pairwise, permutations

import pytest
from scipy import stats

from lambdaplane.errors import InputError
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.workload import prepare
from tests.scenarios.samples import said, workload

UNLIKELY = 1e-3


def pairs(played):
    return [(arrival.demand.source, arrival.demand.target) for arrival in played.arrivals()]


def follows(sample, weights):
    seen, total = Counter(sample), sum(weights.values())
    assert set(seen) <= set(weights)
    expected = [len(sample) * weight / total for weight in weights.values()]
    return stats.chisquare([seen[key] for key in weights], expected).pvalue > UNLIKELY


def test_incremental_demands_come_each_second_after_the_warm_up_and_stay():
    played = workload(demands=3, warmup=2, protection="auto", max_unavailability=0.01)
    assert played.count == 5
    assert [(it.demand.id, it.time, it.holding, it.warmup) for it in played.arrivals()] == [
        (f"d{number}", number, None, number <= 2) for number in range(1, 6)
    ]
    assert {(it.demand.protection, it.demand.max_unavailability) for it in played.arrivals()} == {
        ("auto", 0.01)
    }


def test_poisson_gaps_and_holding_times_are_exponential_and_independent():
    arrivals = list(workload(model="poisson", load=30, holding=6, demands=10_000).arrivals())
    gaps = [later.time - earlier.time for earlier, later in pairwise(arrivals)]
    holdings = [arrival.holding for arrival in arrivals[1:]]
    assert stats.kstest(gaps, "expon", (0, 6 / 30)).pvalue > UNLIKELY
    assert stats.kstest(holdings, "expon", (0, 6)).pvalue > UNLIKELY
    assert stats.spearmanr(gaps, holdings).pvalue > UNLIKELY


@pytest.mark.parametrize("model", ["incremental", "poisson"])
def test_the_rate_grows_in_a_straight_line(model):
    times = [it.time for it in workload(model=model, load=60, growth=0.01, demands=10_000).arrivals()]
    for end in (400, 800, 1200):
        expected = end + 0.01 * end**2 / 2
        assert sum(time <= end for time in times) == pytest.approx(expected, abs=3 * expected**0.5)


def test_uniform_pairs():
    played = workload(demands=10_000)
    assert follows(pairs(played), dict.fromkeys(permutations(played.topology.names, 2), 1))


def test_gravity_goes_by_degree_without_a_matrix():
    played = workload(demands=10_000, pairs="gravity")
    degree = dict(zip(played.topology.names, map(len, played.topology.neighbours), strict=True))
    assert follows(pairs(played), {(a, b): degree[a] * degree[b] for a, b in permutations(degree, 2)})


def test_gravity_goes_by_traffic_with_a_matrix():
    played = workload(topology="sndlib/nobel-germany", demands=20_000, pairs="gravity")
    matrix = played.loaded.matrix
    mass = {name: sum(matrix[pair] for pair in matrix if name in pair) for name in played.topology.names}
    assert follows(pairs(played), {(a, b): mass[a] * mass[b] for a, b in permutations(mass, 2)})


def test_matrix_pairs_go_as_listed_or_both_ways():
    one_way = workload(topology="sndlib/polska", demands=10_000, pairs="matrix")
    both_ways = workload(topology="sndlib/polska", demands=10_000, pairs="matrix", symmetric=True)
    matrix = one_way.loaded.matrix
    assert follows(pairs(one_way), matrix)
    assert follows(pairs(both_ways), matrix | {(b, a): weight for (a, b), weight in matrix.items()})
    assert "traffic.symmetric" in said(one_way)
    assert both_ways.warnings == ()


def test_the_mix_of_classes():
    played = workload(demands=5_000, mix={"shared": 6, "none": 1, "auto": 0, "dedicated": 3})
    assert follows(
        [it.demand.protection for it in played.arrivals()], {"shared": 6, "none": 1, "dedicated": 3}
    )


def test_a_model_that_cannot_draw_is_refused():
    with pytest.raises(InputError, match="has no demand matrix"):
        workload(pairs="matrix")
    with pytest.raises(InputError, match="weight 0"):
        workload(mix={"none": 0})


def test_compared_settings_see_the_same_demands():
    base = workload(model="poisson")
    others = {"network.wavelengths": 40, "provisioning.policy": "least-cost", "faults.loss": 0.1}
    assert list(prepare(with_values(base.scenario, others), base.loaded).arrivals()) == list(base.arrivals())
    assert pairs(workload(load=99, mix={"none": 1, "auto": 1}, demands=80))[:40] == pairs(base)
    assert pairs(workload(seed=2)) != pairs(base)


def test_demands_do_not_depend_on_hash_order():
    command = [sys.executable, "-m", "lambdaplane", "trace", "--set", "traffic.pairs=gravity"]
    command += ["--set", "traffic.mix=none:1,auto:1,shared:1"]
    first, second = (
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"
    )
    assert first == second
    assert first.count(b"\n") == 41
