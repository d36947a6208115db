"""Bit rates from models and traces, and the keys of the flexible grid."""

from collections import Counter

import pytest

from lambdaplane.errors import InputError
from lambdaplane.scenarios.loader import apply_overrides, dump_scenario, load_scenario
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.workload import prepare, write_trace


def flexible(*overrides):
    return prepare(apply_overrides(Scenario(), ["network.grid=flexible", *overrides]))


def rates(workload):
    return [arrival.demand.gbps for arrival in workload.arrivals()]


@pytest.mark.parametrize(
    ("rate", "shares"),
    [
        ("none", {100: 1}),
        ("37.5", {37.5: 1}),
        ("25,28", dict.fromkeys(range(25, 29), 0.25)),
        ("100:3,12.5:1,400:0", {100: 0.75, 12.5: 0.25}),
    ],
)
def test_a_model_draws_rates_and_its_scenario_and_trace_keep_them(rate, shares, save, tmp_path):
    workload = flexible(f"traffic.rate={rate}", "traffic.demands=1000")
    assert {gbps: n / 1000 for gbps, n in Counter(rates(workload)).items()} == pytest.approx(shares, abs=0.05)
    assert load_scenario(save(dump_scenario(workload.scenario), "dump.toml")) == workload.scenario
    for name in ("trace.csv", "trace.jsonl"):
        write_trace(workload.arrivals(), tmp_path / name)
        assert [*flexible(f"traffic.trace={tmp_path / name}", "traffic.rate=1").arrivals()] == [
            *workload.arrivals()
        ]


def test_the_fixed_grid_sees_the_same_pairs_and_no_rates(save):
    fixed, other = flexible("traffic.rate=25,100", "network.grid=fixed"), flexible("traffic.rate=25,100")
    assert set(rates(fixed)) == {None} and "traffic.rate has no effect" in fixed.warnings[0]
    assert [it.demand.target for it in fixed.arrivals()] == [it.demand.target for it in other.arrivals()]
    trace = save("source,target,bandwidth\nGyor,Pecs,STM-64\n")
    assert rates(flexible(f"traffic.trace={trace}", "network.grid=fixed")) == [None]


@pytest.mark.parametrize(
    ("heading", "cell", "gbps"),
    [
        ("gbps", "", 40),
        ("gbps", "400G", 400),
        ("Gb/s", "1.2 Tb/s", 1200),
        ("rate", "100GbE", 100),
        ("GBPS", "10 GBIT/S", 10),
        ("Bit rate (Gbit/s)", "10", 10),
        ("rate_mbps", "2500", 2.5),
        ("Mb/s", "2500", 2.5),
        ("bandwidth [bps]", "1e11", 100),
    ],
)
def test_units(save, heading, cell, gbps):
    trace = save(f"source,target,{heading}\nGyor,Pecs,{cell}\n")
    assert rates(flexible(f"traffic.trace={trace}", "traffic.rate=40")) == [gbps]


@pytest.mark.parametrize("cell", ["0", "-1", "1e11", "fast", "50 GHz", "10 GB/s", "10MBps"])
def test_a_bad_rate_is_refused_with_its_line(save, cell):
    with pytest.raises(InputError, match="line 2: the rate"):
        flexible("traffic.trace=" + save(f"source,target,gbps\nGyor,Pecs,{cell}\n"))


@pytest.mark.parametrize("heading", ["GB/s", "rate (MB/s)", "rate_GBps", "rate\n,,GB/s"])
def test_a_column_in_bytes_is_not_read_as_bits(save, heading):
    with pytest.raises(InputError, match=r"line \d: .* is in bytes"):
        flexible("traffic.trace=" + save(f"source,target,{heading}\nGyor,Pecs,10\n"))


@pytest.mark.parametrize(
    ("overrides", "fault"),
    [
        (["traffic.rate=100,25"], r"\[low, high\]"),
        (["traffic.rate=10,40,100"], "give their weights"),
        (["traffic.rate=100:0"], "no rate a weight"),
        (["network.modulations=[]"], "is empty"),
        (["network.modulations=[{bits=1},{rate=100}]"], r"modulations\[2\]: a modulation has either"),
        (["network.modulations=[{name=a,bits=1},{name=a,bits=2}]"], "two are called 'a'"),
        (["network.modulations=[{bits=1,gsnr=9}]"], "no `reach`"),
        (["network.modulations=[{bits=1,reach=9}]", "network.reach=gnpy"], "needs `gsnr`"),
        (["network.grid=fixed", "network.reach=gnpy"], "needs network.grid"),
    ],
)
def test_bad_settings(overrides, fault):
    with pytest.raises(InputError, match=fault):
        flexible(*overrides)
