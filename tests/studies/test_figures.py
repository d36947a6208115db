"""Ranges, the metrics that depend on the scenario, and what a sweep's figure shows."""

from contextlib import contextmanager, nullcontext
from xml.etree import ElementTree

import pytest

import lambdaplane
from lambdaplane import InputError
from lambdaplane.studies.sweep import chart
from lambdaplane.studies.sweep.grid import checked_grid
from lambdaplane.studies.sweep.results import Swept, caveats
from lambdaplane.studies.sweep.stored import read_sweep
from lambdaplane.studies.sweep.sweeping import sweep, sweep_in_memory
from lambdaplane.studies.sweep.trial import Trial
from tests.algorithms.test_extra import POLICY, TRACE


@pytest.mark.parametrize(
    ("variation", "values"),
    [
        ("traffic.load=100:200:50", "100 150 200"),
        ("traffic.load=5,1e2:2.2e2:50", "5 100 150 200"),
        ("faults.loss=0.1:0.3:0.1", "0.1 0.2 0.3"),
        ("network.wavelengths=8:4:-2", "8 6 4"),
        ("network.name=1:2:1", "1:2:1"),
    ],
)
def test_a_range(variation, values):
    assert [*checked_grid("paper", [], [variation], 1).axes[0].values] == values.split()


@pytest.mark.parametrize("text", ["1:5:0", "5:1:1", "1:5", "100:50:200", "100:150:200", "1:1e999:1e-999"])
def test_a_range_that_leads_nowhere_is_refused(text):
    with pytest.raises(InputError, match="range"):
        checked_grid("paper", [], [f"traffic.load={text}"], 1)


def test_a_plug_ins_metrics_are_columns_and_never_replace_ours(tmp_path, in_process, monkeypatch):
    monkeypatch.setattr(chart, "draw", lambda *_: None)
    exec(POLICY, {"__name__": "__main__"})
    (trace := tmp_path / "t.csv").write_text(TRACE)
    vary = ["provisioning.policy=first-fit,mine"]
    grid = checked_grid("paper", [f"traffic.trace={trace}"], vary, 1, "ideal")
    swept = sweep(grid, tmp_path / "out", ["priorty"], nullcontext(in_process), lambda *_: None)
    for trials in swept.trials, read_sweep(tmp_path / "out").trials:
        ours, mine = (trials[(name,), 1].figures for name in ("first-fit", "mine"))
        assert (mine["priority"], mine["recorded.blocking"]) == (2, 7) and "priority" not in ours
        assert mine["blocking"] == pytest.approx(1 / 3)
    said = "\n".join(caveats(grid, swept))
    assert "'priorty'; did you mean 'priority'?" in said and "metric is 'recorded.blocking'" in said
    with pytest.raises(InputError, match="no metric 'priority'"):
        lambdaplane.sweep("paper", metrics="priority")


def test_any_modulation_has_a_share(tmp_path, in_process):
    (tmp_path / "n.csv").write_text("a,b,km\nA,B,100\nB,C,900\n")
    (tmp_path / "m.csv").write_text("name,bits,reach\nDP 64QAM,6,200\nFar,2,5000\n")
    (tmp_path / "t.csv").write_text("source,target\nA,B\nB,C\nA,C\nC,A\n")
    files = {"network.topology": "n", "network.modulations": "m", "traffic.trace": "t"}
    settings = [f"{key}={tmp_path / name}.csv" for key, name in files.items()]
    grid = checked_grid(
        "paper", [*settings, "network.grid=flexible", "traffic.protection=none"], [], 1, "ideal"
    )
    means = sweep_in_memory(grid, [], nullcontext(in_process), lambda *_: None).means[()]
    assert [means[name].value.mean for name in ("share_dp_64qam", "share_far")] == [0.25, 0.75]


def test_blocking_that_spans_decades_has_a_log_axis_even_from_0(tmp_path, monkeypatch):
    grid = checked_grid("blocking", [], ["traffic.load=10:40:10", "traffic.holding=1,2"], 2)
    blocking = {"10": 0, "20": 1e-3, "30": 1e-2, "40": 0.1}
    trials = {
        (setting, seed): Trial("ok", (), {"blocking": blocking[setting[0]] * (1 + seed / 50), "offered": 1e4})
        for setting, seed in grid.runs()
    }
    drawing, figures = chart.drawing, []

    @contextmanager
    def kept(*arguments, **options):
        with drawing(*arguments, **options) as figure:
            figures.append(figure)
            yield figure

    monkeypatch.setattr(chart, "drawing", kept)
    chart.draw(grid, Swept.of(grid, trials, []).means, ["blocking", "offered"], [], tmp_path / "f")
    panel, other = figures[0].axes
    assert (panel.get_yscale(), other.get_yscale()) == ("log", "linear")
    assert panel.get_ylim()[0] < 3 / 2e4 and panel.get_xlabel() == "Offered load (Erlang)"
    assert figures[0].legends[0].texts[0].get_text() == "Mean holding time: 1 s"
    assert ElementTree.parse(tmp_path / "f.svg").getroot().tag.endswith("svg")
