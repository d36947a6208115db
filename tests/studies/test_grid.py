"""What `--vary` means, and what it refuses."""

import pytest

from lambdaplane.errors import InputError
from lambdaplane.studies.sweep.grid import checked_grid
from lambdaplane.studies.sweep.metrics import chosen_metrics


def test_keys_are_crossed_with_the_last_changing_fastest_and_then_the_seeds():
    grid = checked_grid("paper", ["seed=7"], ["network.wavelengths=9, 4", "Signalling.Bundle=no,YES"], 2)
    assert grid.keys == ["network.wavelengths", "signalling.bundle"]
    assert list(grid.runs()) == [((w, b), seed) for w in "94" for b in ("false", "true") for seed in (7, 8)]
    scenario = grid.workloads["4", "true"].scenario
    assert (scenario.network.wavelengths, scenario.signalling.bundle) == (4, True)


@pytest.mark.parametrize(
    ("variation", "expected"),
    [
        (
            "consolidation.trigger=never,[arrivals, blocking]",
            {"never": "never", "[arrivals,blocking]": ("arrivals", "blocking")},
        ),
        ("consolidation.pinned=[],d1,[d1,d2]", {"[]": (), "[d1]": ("d1",), "[d1,d2]": ("d1", "d2")}),
        (
            "traffic.mix={shared=1,none=2},{dedicated=1}",
            {"{shared=1,none=2}": {"shared": 1, "none": 2}, "{dedicated=1}": {"dedicated": 1}},
        ),
        ("signalling.crankback_limit=0,none", {"0": 0, "none": None}),
        ("traffic.pace=lockstep,1e1,0.50", {"lockstep": "lockstep", "10": 10.0, "0.5": 0.5}),
        ("network.name='a,b', \"c,d\",it's,o'k", {name: name for name in ("a,b", "c,d", "it's", "o'k")}),
    ],
)
def test_values_may_be_lists_tables_none_or_quoted(variation, expected):
    grid = checked_grid("paper", [], [variation], 1)
    section, key = grid.keys[0].split(".")
    found = {label: getattr(getattr(it.scenario, section), key) for (label,), it in grid.workloads.items()}
    assert found == expected


@pytest.mark.parametrize(
    ("variations", "message"),
    [
        (["network.wavelengths"], "write section.key=value"),
        (["network.wavelenghts=1,2"], "did you mean 'network.wavelengths'"),
        (["network.wavelengths=4,0"], "must be a whole number ≥ 1"),
        (["network.wavelengths=4,"], "a value is empty"),
        (["traffic.load=10,1e1"], "'10' is given twice"),
        (["consolidation.trigger=[arrivals,never"], "brackets do not match"),
        (["seed=1,2"], "use --seeds"),
        (["network=1,2"], "is a section"),
        (["traffic.load=1,2", "traffic.load=3"], "twice"),
        (["traffic.mix={none=1}", "traffic.mix.shared=1,2"], "twice"),
        (["traffic.demands=1,2"], "both --set and --vary"),
        (
            ["network.topology=hungary9,nsfnet", "traffic.pairs=uniform,matrix"],
            "with network.topology=hungary9, traffic.pairs=matrix: .*no demand matrix",
        ),
        ([f"traffic.{key}={','.join(map(str, range(1, 102)))}" for key in ("load", "holding")], "10,201"),
    ],
)
def test_a_bad_value_or_combination_is_refused(variations, message):
    with pytest.raises(InputError, match=message):
        checked_grid("paper", ["traffic.demands=3"], variations, 1)


def test_compared_settings_see_the_same_demands_and_seeds_do_not():
    grid = checked_grid("paper", [], ["consolidation.every=5,10", "network.wavelengths=4,9"], 2)
    seen = {seed: set() for seed in grid.seeds}
    for setting, seed in grid.runs():
        with grid.workloads[setting].with_seed(seed).unpacked() as workload:
            seen[seed].add(tuple(workload.arrivals()))
    assert [len(demands) for demands in seen.values()] == [1, 1]
    assert seen[1] != seen[2]


def test_metrics_are_checked():
    assert chosen_metrics(["capacity, blocking", "capacity"]) == ["capacity", "blocking"]
    with pytest.raises(InputError, match="did you mean 'blocking'"):
        chosen_metrics(["bloking"])
