"""The value of a key at which a sweep's metric reaches a level."""

from contextlib import nullcontext
from random import Random

import pytest
from scipy import optimize, stats

import lambdaplane
from lambdaplane.errors import InputError
from lambdaplane.studies.sweep.crossings import Level, checked_levels
from lambdaplane.studies.sweep.grid import checked_grid
from lambdaplane.studies.sweep.results import Swept, caveats, describe_sweep
from lambdaplane.studies.sweep.sweeping import sweep
from lambdaplane.studies.sweep.trial import Trial
from tests.studies.commands import rows

ONE_PER_CENT = [Level("blocking", 0.01)]


def grid_of(seeds, loads="40,10,20"):
    return checked_grid("blocking", [], [f"traffic.load={loads}", "network.wavelengths=8,16"], seeds)


def made_up(grid, blocking):
    """A sweep whose runs give `blocking(load, wavelengths, seed)`. None is a failed audit."""
    trials = {}
    for setting, seed in grid.runs():
        value = blocking(*map(float, setting), seed)
        trials[setting, seed] = Trial("ok" if value is not None else "audit-failed", (), {"blocking": value})
    return Swept.of(grid, trials, ONE_PER_CENT)


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def test_the_load_on_one_link_is_erlangs(tmp_path):
    (link := tmp_path / "link.csv").write_text("source,target,km\nA,B,10\n")
    settings = {"network.topology": str(link), "traffic.protection": "none", "consolidation.trigger": "never"}
    results = lambdaplane.sweep(
        "blocking",
        {"traffic.load": [2, 3, 4.5, 7], "network.wavelengths": [5, 8]},
        settings=settings | {"traffic.demands": 4000},
        at={"blocking": 0.1},
        transport="ideal",
        jobs=1,
    )
    few, many = results.table("crossings").itertuples()
    exact = [optimize.brentq(lambda load, n=n: erlang_b(n, load) - 0.1, 1, 9) for n in (5, 8)]
    assert [few.at, many.at] == pytest.approx(exact, rel=0.05)
    assert many.ratio == pytest.approx(exact[1] / exact[0], rel=0.05)
    assert many.at_low < many.at < many.at_high < 1.1 * many.at
    assert "traffic.load at blocking = 0.1" in str(results)


def test_intervals_hold_the_true_values_95_times_in_100():
    grid, random, held = grid_of(5), Random(1), []
    for _ in range(300):
        swept = made_up(grid, lambda load, w, _: 0.01 * (load / (1.8 * w)) ** 3 * random.gauss(1, 0.1))
        _, (*_, place, ratio) = swept.crossings
        held += [place.low < 28.8 < place.high, ratio.low < 2 < ratio.high]
    assert 0.92 < sum(held) / len(held) < 0.98


def test_a_seed_with_an_unsound_run_is_left_out_of_its_whole_line():
    def blocking(load, wavelengths, seed):
        if (wavelengths, seed) == (16, 1):
            return None if load == 40 else 0.9
        return load / wavelengths / 200

    first, second = made_up(grid_of(3), blocking).crossings
    assert (first.seeds, first.place.mean, first.ratio) == (3, pytest.approx(16), None)
    assert (second.seeds, second.place.mean, second.ratio.mean) == (2, pytest.approx(32), pytest.approx(2))


@pytest.mark.parametrize(
    ("curve", "place", "warning"),
    [
        ({10: 0.0, 20: 0.04, 40: 0.1}, 12.5, None),
        ({10: 0.1, 20: 0.01, 40: 0.001}, 20, None),
        ({10: 0.02, 20: 0.03, 40: 0.04}, None, "nowhere, or more than once"),
        ({10: 0.0, 20: 0.03, 40: 0.0}, None, "nowhere, or more than once"),
        ({10: 0.0, 20: 0.03, 40: None}, None, "no seed gives blocking"),
    ],
)
def test_nothing_is_extrapolated_or_guessed(curve, place, warning):
    grid = grid_of(1)
    swept = made_up(grid, lambda load, *_: curve[load])
    assert (swept.crossings[0].place and swept.crossings[0].place.mean) == place
    told = [text for text in caveats(grid, swept) if text.startswith("with network.wavelengths=8")]
    assert [warning in text for text in told] == [True] * bool(warning)
    assert "traffic.load at blocking = 0.01" in describe_sweep(grid, swept, ["blocking"])


@pytest.mark.parametrize(
    ("loads", "asked", "cause"),
    [
        ("10,20", ("bloking", "0.01"), "did you mean 'blocking'"),
        ("10,20", ("blocking", "1%"), "a number, as in"),
        ("10,20", ("blocking", "nan"), "a number, as in"),
        ("10,20", ("blocking,steps", "1"), "one metric"),
        ("10", ("blocking", "0.01"), "two or more numbers"),
    ],
)
def test_a_bad_level_is_refused(loads, asked, cause):
    with pytest.raises(InputError, match=f"--at.*{cause}"):
        checked_levels(grid_of(1, loads), [asked], "--at")


def test_the_file_is_never_one_of_an_earlier_command(tmp_path, in_process):
    grid = checked_grid("paper", ["consolidation.trigger=never"], ["traffic.demands=2,8"], 1, "ideal")
    arguments = grid, tmp_path, ["offered"], nullcontext(in_process), lambda *_: None
    sweep(*arguments, levels=[Level("offered", 5)])
    assert [(row["metric"], row["at"]) for row in rows(tmp_path / "crossings.csv")] == [("offered", "5")]
    sweep(*arguments)
    assert not (tmp_path / "crossings.csv").exists()
