"""The use of bands and lanes, and their lighting, against formulas and a replay by hand."""

from collections import Counter
from itertools import pairwise
from statistics import fmean

import pytest

import lambdaplane
from lambdaplane.studies.sweep.metrics import figures_of
from tests.network.test_ranges import C_AND_L, ONE_LINK, erlang_b
from tests.studies.commands import rows

GROWING = {"traffic.demands": 90, "traffic.protection": "none", "consolidation.trigger": "never"}
GROWING |= {"extension.free_below": 0.3, "output.report": False}
STARTS = {"C": 191.3, "L": 187, "S": 197}
BY = {
    "band": {
        "network.bands": [{"name": it, "slots": 4, "start": STARTS[it]} for it in "CLS"],
        "extension.by": "band",
    },
    "lane": {"network.wavelengths": 4, "network.lanes": 3, "extension.by": "lane"},
}


def test_the_first_band_carries_what_erlang_b_lets_in_and_the_second_its_overflow(save):
    topology, settings = save("source,target,km\nA,B,100\n"), {"network.bands": C_AND_L, "traffic.load": 12}
    summary = lambdaplane.run(transport="ideal", topology=topology, settings=ONE_LINK | settings).summary
    c, both = (12 * (1 - erlang_b(channels, 12)) for channels in (8, 20))
    figures = figures_of(summary)
    assert figures["band_c_mean_capacity"] == pytest.approx(c, abs=0.04)
    assert figures["band_l_mean_capacity"] == pytest.approx(both - c, abs=0.15)
    assert figures["band_l_utilisation"] == pytest.approx(figures["band_l_mean_capacity"] / 12)
    assert figures["lane_0_mean_capacity"] == pytest.approx(summary.spectrum.mean_capacity)
    assert sum(it.legs.working for it in summary.bands.values()) == summary.demands.accepted


def test_two_lanes_of_two_on_a_line_block_as_the_markov_chain_does(save):
    matrix = save("source,target,weight\nA,B,1\nB,C,1\nA,C,1\n", "matrix.csv")
    settings = ONE_LINK | {"traffic.load": 3, "traffic.pairs": "matrix", "traffic.matrix": matrix}
    settings |= {"network.wavelengths": 2, "network.lanes": 2}
    topology = save("source,target,km\nA,B,100\nB,C,100\n")
    demands = lambdaplane.run(transport="ideal", topology=topology, settings=settings).table("demands")
    blocked = (demands.outcome == "blocked").groupby(demands.source + demands.target).mean()
    assert dict(blocked) == pytest.approx({"AB": 0.079161, "BC": 0.079161, "AC": 0.175233}, abs=0.01)


@pytest.mark.slow
def test_deeprmsa_on_three_lanes_blocks_as_a_separate_simulator_does():
    settings = {"network.lanes": 3, "traffic.load": 600, "traffic.demands": 100_000}
    runs = [
        lambdaplane.run("deeprmsa", transport="ideal", settings=settings | {"seed": it}) for it in (1, 2, 3)
    ]
    assert fmean(it.summary.demands.blocking for it in runs) == pytest.approx(0.0389, abs=0.0015)


@pytest.mark.parametrize("by", BY)
def test_a_link_is_lit_exactly_when_one_of_its_fibres_is_too_full(by, tmp_path):
    run = lambdaplane.run(transport="ideal", settings=GROWING | BY[by], out=tmp_path)
    held, lit, expected = Counter(), Counter(), []
    for arrivals, row in enumerate(rows(tmp_path / "demands.csv"), 1):
        for fibre in pairwise(row["working_path"].split(" > ")):
            link, (part, slot) = frozenset(fibre), divmod(int(row["working_wavelength"]), 4)
            assert part <= lit[link]
            assert (row["working_band"], row["working_lane"]) == (
                ("CLS"[part], "0") if by == "band" else ("C", str(part))
            )
            assert float(row["working_thz"]) == pytest.approx(STARTS[row["working_band"]] + 0.05 * slot)
            held[fibre] += 1
            if held[fibre] > 0.7 * 4 * (lit[link] + 1) and lit[link] < 2:
                lit[link] += 1
                expected.append((arrivals, sorted(link)))
    found = rows(tmp_path / "extensions.csv")
    assert sorted((int(it["arrivals"]), sorted([it["a"], it["b"]])) for it in found) == sorted(expected)
    for link in run.state.links:
        assert (link.lanes or len(link.bands)) == 1 + lit[frozenset((link.a, link.b))]
    second = run.summary.bands["L"] if by == "band" else run.summary.lanes["1"]
    assert (second.first_lit, second.links) == (expected[0][0], len(+lit)) and 0 < second.links < 16
    assert run.summary.spectrum.extensions == len(expected)
    assert lambdaplane.verify(tmp_path) == []
