"""The algorithms of docs/algorithm.md, run as written."""

import re
from pathlib import Path

import pytest

import lambdaplane
from tests.algorithms.test_released_policies import COLUMNS

PAGE = (Path(__file__).parents[2] / "docs/algorithm.md").read_text(encoding="utf-8")
SETTINGS = {"traffic.model": "poisson", "traffic.load": 40, "traffic.demands": 80, "traffic.rate": [25, 200]}
SETTINGS |= {"network.grid": "flexible", "network.slots": 32, "traffic.protection": "none"}
SETTINGS |= {"consolidation.trigger": "never", "link_state.mode": "change"}


def example(name):
    [code] = [it for it in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if f'("{name}"' in it]
    exec(code, {"__name__": "__main__"})
    return name


def run(transport, settings):
    results = lambdaplane.run("paper", transport=transport, settings=SETTINGS | settings)
    assert not results.summary.audit.violations and results.summary.demands.accepted > 40
    return results


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_short_stays_go_to_the_top_of_the_band(transport):
    results = run(transport, {"provisioning.policy": example("by-holding")})
    table = results.table("demands").dropna(subset="working_wavelength").sort_values("holding")
    assert table.working_wavelength[:20].mean() > 16 > table.working_wavelength[-20:].mean()
    assert 0.2 < results.summary.metrics["lasting"] < 0.8


@pytest.mark.parametrize(
    ("name", "settings"), [("fewest-cuts", {}), ("share-most", {"traffic.protection": "shared"})]
)
def test_a_policy_gives_the_same_legs_with_and_without_signalling(name, settings):
    settings = settings | {"provisioning.policy": example(name)}
    plain = settings | {"provisioning.policy": "first-fit"}
    ideal, sim, first_fit = (
        run(*it).table("demands")[COLUMNS]
        for it in (("ideal", settings), ("sim", settings), ("ideal", plain))
    )
    assert ideal.equals(sim) and not ideal.equals(first_fit)


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_the_defragmenter_moves_lightpaths_without_a_hit(transport):
    settings = {"consolidation.solver": example("oldest-first"), "consolidation.trigger": "arrivals"}
    summary = run(transport, settings).summary
    assert 0 < summary.consolidations.steps <= 10 * summary.consolidations.count
    assert not summary.interruptions and summary.metrics["fragmentation_removed"] > 0
