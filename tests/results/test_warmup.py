"""A trace may mark any of its rows as warm-up, not only the first."""

from statistics import fmean, stdev

import pytest

import lambdaplane
from lambdaplane.pages.report.demands import DemandOutcomes
from lambdaplane.pages.report.results import Run
from tests.rig import write_trace

HEADER = "time source target holding protection warmup"
QUIET = {"consolidation.trigger": "never", "signalling.hello": 0, "network.wavelengths": 1}


@pytest.mark.parametrize("loop", [True, False])
def test_the_batches_are_of_the_demands_that_count(loop, monkeypatch, tmp_path):
    monkeypatch.setattr("lambdaplane.runtime.ideal.runs.uses_loop", lambda _: loop)
    (network := tmp_path / "n.csv").write_text("source,target,km\nA,B,10\n", encoding="utf-8")
    # On one channel, a demand that stays for 1.5 s blocks the next.
    blocked = [n % 2 == 1 and n % 7 < 3 for n in range(400)]
    lines = [(n, "A", "B", 1.5 if blocked[n + 1] else 0.5, "none", not 20 <= n < 220) for n in range(399)]
    trace = write_trace(tmp_path / "t.csv", HEADER, lines)
    found = lambdaplane.run(transport="ideal", topology=network, trace=trace, settings=QUIET).summary
    shares = [fmean(blocked[start : start + 10]) for start in range(20, 220, 10)]
    mean, half = fmean(shares), 2.093 * stdev(shares) / 20**0.5
    assert found.demands.blocking == pytest.approx(mean)
    assert found.demands.blocking_interval == pytest.approx((mean - half, mean + half), abs=1e-5)


def test_marked_rows_cost_the_others_nothing(tmp_path):
    def played(marks):
        lines = [(n + 1, "Gyor", "Szolnok", 0.5, "none", mark) for n, mark in enumerate(marks)]
        trace = write_trace(tmp_path / f"{marks}.csv", HEADER, lines)
        return lambdaplane.run(transport="sim", trace=trace, settings=QUIET, out=tmp_path / marks).summary

    alone, among = played("0").overhead, played("11010011").overhead
    assert among.total.count == 8 * alone.total.count
    # The last demand that counts leaves after the window has closed.
    assert 3 * among.messages_per_demand == 2 * alone.total.count + alone.messages_per_demand
    assert 3 * among.bytes_per_demand == pytest.approx(
        2 * alone.total.bytes + alone.bytes_per_demand, rel=0.01
    )
    assert DemandOutcomes(Run(tmp_path / "11010011")).warmup_end == 2
