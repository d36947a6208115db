"""The lifecycle scenario and the studies, at a small size."""

import re
import shlex
from pathlib import Path

import pytest

import lambdaplane
from lambdaplane.studies.sweep.grid import checked_grid
from lambdaplane.studies.sweep.metrics import chosen_metrics
from lambdaplane.studies.sweep.trial import run_trial
from tests.studies import commands

ROOT = Path(__file__).parents[2]
STUDIES = (
    "blocking",
    "lifecycle",
    "upgrade",
    "refresh-reduction",
    "link-state",
    "consolidation-frequency",
    "protection",
    "defragmentation",
)


def command_in(text, name):
    line, *_ = re.findall(rf"lambdaplane (sweep {name} .*)", re.sub(r"\\\n#?", "", text))
    return shlex.split(line)


def figures(name, variation, *overrides):
    trials = [run_trial(it) for it in checked_grid(name, overrides, [variation], 1).workloads.values()]
    assert {trial.status for trial in trials} == {"ok"}
    return [trial.figures for trial in trials]


@pytest.mark.parametrize("name", [*STUDIES, "architectures"])
def test_the_documented_command_is_valid_and_the_scenarios_own(name):
    words = command_in((ROOT / "docs/studies.md").read_text(encoding="utf-8"), name)
    assert words == command_in((ROOT / f"scenarios/{name}.toml").read_text(encoding="utf-8"), name)
    options = list(zip(words[2::2], words[3::2], strict=True))
    assert chosen_metrics([value for option, value in options if option == "--metric"])
    assert (
        len(checked_grid(name, [], [value for option, value in options if option == "--vary"], 1).workloads)
        > 3
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_the_documented_command_runs_clean(name, tmp_path):
    words = command_in((ROOT / "docs/studies.md").read_text(encoding="utf-8"), name)
    assert "warning" not in commands.lambdaplane(*words, "--seeds", 1, cwd=tmp_path).stderr
    assert {row["status"] for row in commands.rows(tmp_path / "sweep" / name / "runs.csv")} == {"ok"}


def test_lifecycle_goes_through_all_three_phases_and_defers_extension(tmp_path):
    small = {"traffic.demands": 40, "consolidation.effort": 0.02}
    three = lambdaplane.run("lifecycle", transport="sim", settings=small, out=tmp_path).summary
    phases = [(row["phase"], row["arrivals"]) for row in commands.rows(tmp_path / "phases.csv")]
    assert {phase for phase, _ in phases} == {"provisioning", "consolidation", "extension"}
    first = str(three.spectrum.first_extension)
    assert phases.index(("consolidation", first)) < phases.index(("extension", first))
    two = lambdaplane.run(
        "lifecycle", transport="sim", settings=small | {"consolidation.trigger": "never"}
    ).summary
    assert three.spectrum.wavelengths < two.spectrum.wavelengths
    assert three.spectrum.first_extension > two.spectrum.first_extension
    assert three.audit.violations == two.audit.violations == 0


def test_refresh_is_a_path_and_a_resv_for_each_hop_and_period_until_summarised():
    full, summary = figures(
        "refresh-reduction", "signalling.summary_refresh=false,true", "traffic.demands=40"
    )
    assert full["refresh_messages_per_s"] == pytest.approx(2 * full["capacity"] / 30, rel=0.04)
    assert summary["refresh_messages_per_s"] <= 1.04 * 2 * 22 / 30  # One on each fibre.


def test_link_state_that_is_never_stale_leaves_nothing_to_crank_back():
    small = (
        "traffic.pace=lockstep",
        "traffic.warmup=0",
        "traffic.demands=150",
        "traffic.load=20",
        "network.wavelengths=3",
    )
    blind, informed = figures("link-state", "link_state.mode=off,change", *small)
    assert blind["crankbacks"] > 10
    assert informed["crankbacks"] == 0
    assert informed["blocked"] == blind["blocked"] > 0


@pytest.mark.slow
def test_consolidating_more_often_trades_messages_for_capacity():
    small = ("traffic.demands=20", "consolidation.effort=0.02")
    often, seldom = figures("consolidation-frequency", "consolidation.every=5,20", *small)
    assert often["mean_capacity"] < seldom["mean_capacity"]
    assert often["consolidation_messages"] > seldom["consolidation_messages"]


@pytest.mark.system
def test_deeprmsa_blocks_as_published():
    blocking = lambdaplane.run("deeprmsa", transport="ideal").summary.demands.blocking
    assert 100 * blocking == pytest.approx(5.13, abs=2 * 0.32)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_hitless_defragmentation_cures_most_of_its_blocking():
    summary = lambdaplane.run(
        "deeprmsa", transport="ideal", settings={"consolidation.trigger": "arrivals"}
    ).summary
    assert summary.demands.blocking <= 0.02
    assert summary.interruptions == summary.audit.violations == 0


def test_the_pce_saturates_where_signalling_alone_does_not():
    small = ["traffic.warmup=0", "traffic.demands=40", "traffic.arrival_rate=100"]
    ideal, alone, pce = figures("architectures", "variant=ideal,signalling,pce", *small)
    assert "bytes_per_demand" not in ideal and pce["crankbacks"] == 0
    assert alone["node_utilisation"] < 0.5 and pce["controller_utilisation"] > 0.7
    assert pce["setup_mean_s"] > alone["setup_mean_s"]


def test_consolidation_lowers_blocking_for_more_messages_and_interrupts_nothing():
    small = "traffic.load=62", "traffic.warmup=100", "traffic.demands=200"
    never, retried = figures("blocking", "variant=never,on-blocking", *small)
    assert retried["blocking"] < never["blocking"] / 2
    assert retried["messages_per_demand"] > never["messages_per_demand"]
    assert retried["interruptions"] == retried["failed_steps"] == 0
