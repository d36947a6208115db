"""The flexible grid's figures, against cases worked by hand, and `ideal` against lockstep `sim`."""

from math import log
from random import Random

import pytest

import lambdaplane
from lambdaplane.network.book import Book
from lambdaplane.studies.sweep.metrics import METRICS, figures_of
from tests.rig import QUICK, rows, write_trace

FLEXIBLE = QUICK | {"network.grid": "flexible", "consolidation.trigger": "never", "output.capture": False}
CHURN = FLEXIBLE | {"traffic.model": "poisson", "traffic.holding": 100, "traffic.rate": [25, 200]}
CHURN |= {"signalling.hello": 0, "signalling.refresh": 1e5}


def on_one_link(folder, transport, settings=()):
    """Four slots of 50 Gb/s. When `b` and `d` have left, slots 1 and 3 are free."""
    (folder / "net.csv").write_text("a,b,km\nA,B,100\nB,C,5000\n")
    demands = [("a", 1, "", 50), ("b", 2, 5, 50), ("c", 3, "", 50), ("d", 4, 5, 50)]
    demands += [("pieces", 20, "", 100), ("too wide", 30, "", 150)]
    lines = [(*it, "A", "B") for it in demands] + [("far", 40, "", 50, "A", "C")]
    values = {"network.slots": 4, "network.guard": 0, "traffic.protection": "none"}
    values["network.modulations"] = [{"name": "16QAM", "bits": 4, "reach": 600}]
    return lambdaplane.run(
        transport=transport,
        topology=folder / "net.csv",
        trace=write_trace(folder / "trace.csv", "id time holding gbps source target", lines),
        settings=FLEXIBLE | values | dict(settings),
        out=folder / "out",
    )


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_reasons_rates_and_fragmentation_are_as_worked_by_hand(transport, tmp_path):
    summary = on_one_link(tmp_path, transport).summary
    demands = rows(tmp_path / "out/demands.csv")
    assert [it["reason"] for it in demands[4:]] == ["fragmented", "no-wavelength", "out-of-reach"]
    assert [demands[0][it] for it in ("gbps", "working_width", "working_modulation")] == [
        "50.0",
        "1",
        "16QAM",
    ]
    assert [[*map(float, it.values())] for it in rows(tmp_path / "out/rates.csv")] == [
        [50, 5, 1, 0.2],
        [100, 1, 1, 1],
        [150, 1, 1, 1],
    ]
    external = [0, 0, 0, 0, 0.5, 0.5, 0.5]  # Of one fibre in four.
    entropy = [0, 0.75 * log(4 / 3), 0.5 * log(2), 0.25 * log(4), *[0.5 * log(4)] * 3]
    found = [4 * float(it["entropy"]) for it in rows(tmp_path / "out/fragmentation.csv")]
    assert found == pytest.approx(entropy, abs=1e-5)
    expected = {"bandwidth_blocking": 300 / 500, "fragmented": 1, "share_16qam": 1, "share_bpsk": None}
    expected |= {"fragmentation": sum(external) / 28, "entropy": sum(entropy) / 28}
    assert {name: METRICS[name].read(summary) for name in expected} == pytest.approx(expected)
    by_rate = {"blocking_50gbps": 0.2, "offered_50gbps": 5, "blocking_150gbps": 1}
    assert by_rate.items() <= figures_of(summary).items()


@pytest.mark.parametrize("transport", ["ideal", "sim"])
@pytest.mark.parametrize(("above", "plans"), [(0.12, 1), (0.125, 0)])
def test_fragmentation_above_the_threshold_starts_a_consolidation(transport, above, plans, tmp_path):
    settings = {"consolidation.trigger": "fragmentation", "consolidation.fragmentation_above": above}
    results = on_one_link(tmp_path, transport, settings | {"consolidation.packing_cost": 1})
    assert [it["trigger"] for it in rows(tmp_path / "out/consolidations.csv")] == ["fragmentation"] * plans
    assert Book.of_state(results.state).fragmentation().external == (0 if plans else 0.125)
    assert results.summary.interruptions == results.summary.audit.violations == 0


def drawn(seed):
    draw = Random(seed)
    return {
        "network.topology": draw.choice(["hungary9", "nsfnet"]),
        "network.slots": draw.randint(16, 30),
        "network.guard": draw.randint(0, 1),
        "network.bidirectional": draw.random() < 0.5,
        "traffic.load": draw.uniform(30, 60),
        "traffic.demands": 60,
        "traffic.mix": {"none": 1, "shared": 3, "dedicated": 1},
        "provisioning.policy": ["first-fit", "least-cost"][seed % 2],
        "provisioning.assignment": draw.choice(["first", "last", "exact-fit"]),
        "provisioning.sharing_threshold": draw.choice([0.02, 1]),
        "provisioning.routes": 3,
        "provisioning.backup_routes": 2,
    }


@pytest.mark.parametrize("seed", range(6))
def test_lockstep_sim_gives_each_demand_the_blocks_that_ideal_does(seed, tmp_path):
    settings = CHURN | drawn(seed)
    if seed >= 4:
        settings |= {
            "consolidation.trigger": "arrivals",
            "consolidation.every": 25,
            "consolidation.packing_cost": 1,
        }
    found = {}
    for transport in ("ideal", "sim"):
        summary = lambdaplane.run(
            transport=transport, seed=seed, settings=settings, out=tmp_path / transport
        ).summary
        demands = rows(tmp_path / transport / "demands.csv")
        found[transport] = [it | {"setup_s": "", "crankbacks": ""} for it in demands], summary.flexible
        assert summary.demands.blocked and not summary.audit.violations
        assert bool(summary.consolidations.steps) == (seed >= 4)
    assert found["ideal"] == found["sim"]


def test_the_running_measure_is_that_of_the_state(tmp_path):
    settings = CHURN | drawn(0) | {"consolidation.trigger": "arrivals", "consolidation.every": 30}
    plans = lambdaplane.run(transport="ideal", settings=settings, out=tmp_path).plans
    found = [float(it["entropy"]) for it in rows(tmp_path / "fragmentation.csv") if it["event"] != "offered"]
    states = [state for plan in plans for state in (plan.before, plan.after)]
    assert found and found == pytest.approx(
        [Book.of_state(it).fragmentation().entropy for it in states], abs=1e-6
    )
