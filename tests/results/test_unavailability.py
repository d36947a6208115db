"""Time dark under long random failures, against the analysis of the state and rule 6's bound."""

from statistics import mean, stdev

import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane.network.failures import analyse
from lambdaplane.results.documents import write_document
from tests.agents.ducts import germany

STUDENT = 5.408  # For 8 runs, and 99.9 % in each of the four cases.


def measure(transport, node_unavailability, seconds, folder):
    """For each of 8 seeds, the lightpaths' mean unavailability: measured, analysed and bounded."""
    topology = germany(0.02)
    links = [replace(link, unavailability=6e-5 * link.km) for link in topology.links]
    write_document(folder / "ducts.json", {"links": links, "groups": topology.groups})
    settings = {
        "network.node_unavailability": node_unavailability,
        "provisioning.disjoint": "node",
        "provisioning.sharing_threshold": 0.2,
        "faults.random_cuts": seconds,
        "faults.repair_time": 3600,
        "output.interval": 1e6,
    }
    for seed in range(1, 9):
        results = lambdaplane.run(
            "protection", transport=transport, topology=folder / "ducts.json", seed=seed, settings=settings
        )
        summary, exposures = results.summary, analyse(results.state, 2).lightpaths
        assert (summary.audit.violations, summary.demands.lost, len(exposures)) == (0, 0, 20)
        yield (
            summary.recovery.unavailability,
            mean(it.with_ends for it in exposures),
            mean(it.error for it in exposures),
            mean(it.bound + it.with_ends - it.unavailability for it in exposures),
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transport", "seconds", "node_unavailability"),
    [
        ("ideal", 2e7, 0.0),
        ("ideal", 2e7, 0.002),
        ("sim", 4e6, 0.0),
        pytest.param("sim", 4e6, 0.002, marks=pytest.mark.xfail(reason="one of the runs loses a lightpath")),
    ],
)
def test_measured_unavailability_agrees_with_the_analysis_and_stays_under_the_bound(
    transport, seconds, node_unavailability, tmp_path
):
    measured, analysed, error, bound = zip(
        *measure(transport, node_unavailability, seconds, tmp_path), strict=True
    )
    excess = [one - other for one, other in zip(measured, analysed, strict=True)]
    margin = STUDENT * stdev(excess) / len(excess) ** 0.5
    assert -margin < mean(excess) < mean(error) + margin
    assert margin < 0.5 * mean(analysed) and mean(measured) + margin < mean(bound)
