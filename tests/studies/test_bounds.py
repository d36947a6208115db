"""What a sweep says of blocking that it never saw."""

import pytest
from scipy.stats import binom

import lambdaplane
from tests.rig import write_trace

ROOMY = {"traffic.demands": 20, "consolidation.trigger": "never", "traffic.protection": "none"}


def swept(settings, metric, **options):
    vary = {"provisioning.routes": [1, 2]}
    results = lambdaplane.sweep(
        "paper",
        vary,
        seeds=3,
        settings=ROOMY | settings,
        transport="ideal",
        metrics=[metric],
        jobs=1,
        **options,
    )
    return str(results), results.table("means").query("metric == @metric").iloc[1]


@pytest.mark.filterwarnings("ignore:.*made no difference")
def test_no_blocking_has_an_upper_bound_and_so_has_its_difference(tmp_path):
    text, row = swept({}, "blocking", out=tmp_path / "out")
    assert "< 0.05" in text and "±" not in text and (row["mean"], row["low"]) == (0, 0)
    assert 0.045 < binom.pmf(0, 60, row["high"]) <= 0.05
    assert (row["difference_low"], row["difference_high"]) == (-row["high"], row["high"])


@pytest.mark.filterwarnings("ignore:every seed plays", "ignore:.*made no difference")
def test_a_trace_counts_once_and_bandwidth_by_its_greatest_demand(tmp_path):
    lines = [("Gyor", "Pecs", 100)] + [("Gyor", "Pecs", 25)] * 36
    trace = write_trace(tmp_path / "t.csv", "source target gbps", lines)
    _, row = swept({"traffic.trace": str(trace), "network.grid": "flexible"}, "bandwidth_blocking")
    assert row["high"] == pytest.approx(3 * 100 / 1000, rel=0.002)
