"""Seeds added until an interval is narrow enough."""

from contextlib import nullcontext
from dataclasses import replace
from random import Random
from statistics import fmean

import pytest
from scipy import stats

import lambdaplane
from lambdaplane import InputError
from lambdaplane.studies.sweep import chart, sweeping
from lambdaplane.studies.sweep.crossings import Level
from lambdaplane.studies.sweep.estimates import estimate_of
from lambdaplane.studies.sweep.grid import Precision, checked_grid
from lambdaplane.studies.sweep.precision import needed_seeds
from lambdaplane.studies.sweep.results import Swept, caveats, describe_sweep
from lambdaplane.studies.sweep.stored import read_sweep
from lambdaplane.studies.sweep.trial import Trial, run_trial
from tests.studies.commands import rows
from tests.studies.test_crossings import erlang_b


def noisy(packed):
    """Blocking of load ÷ 100, whose noise is slight at 10 Erlang, fair at 20 and great at 30."""
    load = packed.scenario.traffic.load
    noise = {10: 0.01, 20: 0.25, 30: 2}[load] * Random(packed.scenario.seed).gauss(0, 1)
    return Trial("ok", (), {"blocking": load / 100 * (1 + noise)})


def test_each_setting_takes_what_it_needs_however_the_sweep_got_there(tmp_path, in_process, monkeypatch):
    monkeypatch.setattr(sweeping, "run_trial", noisy)
    monkeypatch.setattr(chart, "draw", lambda *_: None)

    def sweep(folder, seeds, share):
        grid = checked_grid("blocking", [], ["traffic.load=10:30:10"], seeds)
        grid = replace(grid, precision=Precision("blocking", share))
        arguments = tmp_path / folder, ["blocking"], nullcontext(in_process), lambda *_: None
        return grid, sweeping.sweep(grid, *arguments, levels=[Level("blocking", 0.15)])

    grid, swept = sweep("direct", 60, 0.1)
    runs = rows(tmp_path / "direct/runs.csv")
    values = [[float(it["blocking"]) for it in runs if it["traffic.load"] == n] for n in ("10", "20", "30")]
    assert len(values[0]) == 10 < len(values[1]) < len(values[2]) == 60
    assert stats.t.ppf(0.975, len(values[1]) - 1) * stats.sem(values[1]) <= 0.1 * fmean(values[1])
    [caveat] = caveats(grid, swept)
    assert "fell short of ± 10 % in 1 of 3 settings: traffic.load=30 has ± " in caveat
    assert swept.crossings[0].seeds == 10 and "runs)" not in describe_sweep(grid, swept, ["blocking"])

    for seeds, share in (12, 0.1), (60, 0.001), (60, 0.1):
        sweep("resumed", seeds, share)
    assert rows(tmp_path / "resumed/runs.csv") == runs
    stored = read_sweep(tmp_path / "direct")
    assert [*caveats(stored.grid, Swept.of(stored.grid, stored.trials, []))] == [caveat]


@pytest.mark.parametrize("share", [0, 1, 10, -0.1, float("nan"), "0.1", True])
def test_a_precision_is_a_share(share):
    with pytest.raises(InputError, match="above 0 and below 1"):
        lambdaplane.sweep("paper", precision=share)


def coverage(folder, load, share, sweeps):
    """The share of sweeps of one link whose interval holds Erlang's blocking, and their mean seeds."""
    (link := folder / "link.csv").write_text("source,target,km\nA,B,10\n")
    settings = [f"network.topology={link}", "network.wavelengths=5", f"traffic.load={load}"]
    settings += ["traffic.protection=none", "consolidation.trigger=never", "network.bidirectional=true"]
    grid = checked_grid("blocking", [*settings, "traffic.demands=300", "traffic.warmup=30"], [], 100, "ideal")
    covered, counts = [], []
    for first in range(0, 100 * sweeps, 100):
        grid = replace(grid, seeds=range(first, first + 100), precision=Precision("blocking", share))
        trials = {}
        while missing := [seed for seed in needed_seeds(grid, trials, ()) if ((), seed) not in trials]:
            trials |= {((), seed): run_trial(grid.workloads[()].with_seed(seed)) for seed in missing}
        _, low, high = estimate_of(grid, (), "blocking", trials.values())
        covered.append(low <= erlang_b(5, load) <= high), counts.append(len(trials))
    return fmean(covered), fmean(counts)


@pytest.mark.slow
def test_stopping_early_leaves_the_interval_true_to_erlang_b(tmp_path):
    covered, seeds = coverage(tmp_path, 4, 0.1, 300)
    assert covered >= 0.9 and 12 < seeds < 50
