"""The time that the means cover: the window, the horizon of random failures, and lost lightpaths."""

from statistics import fmean

import pytest

import lambdaplane
from lambdaplane.results.statistics import mean_interval
from tests.rig import QUICK, rows, write_trace

QUIET = QUICK | {"consolidation.trigger": "never", "traffic.protection": "none", "output.capture": False}


@pytest.fixture
def run(tmp_path):
    """Plays (time, holding, warm-up) demands from A to B, over a link that is down for 1 % of the time."""
    links = [("A", "B", 100, 0.01), ("A", "C", 100, 0), ("B", "C", 100, 0)]
    network = write_trace(tmp_path / "n.csv", "a b km unavailability", links)

    def run(demands, settings, transport="sim", **options):
        lines = [("A", "B", *it) for it in demands]
        trace = write_trace(tmp_path / "t.csv", "source target time holding warmup", lines)
        return lambdaplane.run(
            transport=transport, topology=network, trace=trace, settings=QUIET | settings, **options
        ).summary

    return run


def cut(start, end):
    link = {"link": ["A", "B"]}
    return [{"time": start, "action": "cut", **link}, {"time": end, "action": "repair", **link}]


@pytest.mark.parametrize(("transport", "pace"), [("sim", "lockstep"), ("sim", 1), ("mqtt", "lockstep")])
def test_what_is_sent_while_the_network_empties_is_left_out(run, transport, pace):
    settings = {"traffic.pace": pace, "signalling.piggyback": False, "signalling.hello": 0}
    summary = run([(1, 900, 1), (2, 900, 0), (3, 900, 0)], settings, transport)
    # A Path, a Resv, their Acks, the command and its answer.
    assert summary.overhead.messages_per_demand == 6 < summary.overhead.total.count / 3


@pytest.mark.parametrize(("transport", "pace"), [("ideal", 1), ("sim", "lockstep"), ("sim", 1)])
def test_steps_count_from_the_warm_ups_end_to_the_last_arrivals_own_plan(run, transport, pace):
    """Every second demand goes round by C, and a plan then moves it to the direct link."""
    demands = [(100 * n + time, holding, n < 2) for n in range(5) for time, holding in ((1, 2), (2, 50))]
    settings = {"network.wavelengths": 1, "traffic.pace": pace}
    events = [{"time": 100 * n + 10, "action": "consolidate"} for n in range(5)]
    asked = run(demands, settings | {"events": events}, transport).consolidations
    assert (asked.steps, asked.steps_per_demand) == (5, 2 / 6)  # The last is asked for after the window.

    # The last arrival triggers a plan, which moves the third demand off its detour.
    demands = [(0.5, 2.5, 0), (1, 2, 0), (2, 50, 0), (10, 50, 0)]
    settings |= {"consolidation.trigger": "arrivals", "consolidation.every": 4, "network.wavelengths": 2}
    triggered = run(demands, settings, transport).consolidations
    assert (triggered.steps, triggered.steps_per_demand) == (1, 1 / 4)


def test_unavailability_under_random_cuts_is_the_links_though_many_runs_see_none(run):
    settings = {"faults.random_cuts": 4000, "faults.repair_time": 60}
    found = [run([(0, "", 0)], settings, "ideal", seed=seed).recovery.unavailability for seed in range(80)]
    low, high = mean_interval(found)
    assert low < 0.01 < high < 1.6 * fmean(found) and found.count(0) > 30


def test_sim_lives_to_the_horizon_too_and_later_time_does_not_dilute_the_share(run):
    settings = {"faults.random_cuts": 30000, "signalling.hello": 0, "signalling.refresh": 1e5}
    ideal = run([(0, "", 0)], settings, "ideal")
    assert ideal.recovery.unavailability == pytest.approx(ideal.recovery.downtime / 30000)
    for holding in "", 90000:
        summary = run([(0, holding, 0)], settings)
        assert summary.duration >= 30000
        assert summary.recovery.unavailability == pytest.approx(ideal.recovery.unavailability, rel=1e-4)
    assert ideal.recovery.cuts


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_an_outage_in_the_warm_up_is_downtime_but_not_unavailability(run, transport):
    events = [*cut(10, 50), *cut(110, 120)]
    recovery = run([(0, 200, 1), (100, 100, 0)], {"events": events}, transport).recovery
    assert (recovery.downtime, recovery.unavailability) == pytest.approx((40 + 2 * 10, 0.1), rel=1e-3)


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_a_failed_ingress_is_not_dark_beyond_the_holding_time(run, transport):
    events = [{"time": 10, "action": "fail-node", "node": "A"}]
    events += [{"time": 90, "action": "repair-node", "node": "A"}]
    recovery = run([(0, 20, 0)], {"events": events}, transport).recovery
    assert (recovery.downtime, recovery.unavailability) == pytest.approx((10, 0.5), rel=1e-3)


def test_a_lost_lightpath_is_dark_until_it_would_have_left_or_the_run_ends(run, tmp_path):
    events = [{"time": 10, "action": "crash", "node": "A"}, {"time": 2000, "action": "wait"}]
    summary = run([(0, 1000, 0), (1, "", 0), (2, 20, 0)], {"events": events}, out=tmp_path / "out")
    lives = {row["id"]: row for row in rows(tmp_path / "out/lightpaths.csv")}
    losses = [float(lives[name]["end_s"]) for name in ("d1", "d2")]
    dark = 1000 + 2000 - sum(losses)
    assert max(losses) < 200 and lives["d3"]["downtime_s"] == "0.0"
    assert summary.recovery.downtime == pytest.approx(dark)
    assert summary.recovery.unavailability == pytest.approx(dark / (1000 + 1999 + 20), rel=1e-4)
    assert any("lost 3 lightpaths" in warning for warning in summary.warnings)
