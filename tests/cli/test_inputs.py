import csv
import json
from html import escape

import pytest

from lambdaplane.scenarios.loader import bundled_scenarios, load_scenario
from lambdaplane.scenarios.topologies import load_topology
from tests.scenarios.samples import AWKWARD, awkward_ring, workload


def test_topology_describes_a_network(command):
    status, out, err = command("topology", "hungary9")
    assert (status, err) == (0, "")
    assert "links            16\n" in out
    assert "62.0 to 242.0 km, 2,402.0 km in all" in out


def test_topology_prints_json_that_loads_again_with_warnings_apart(command, save):
    status, out, err = command("topology", save("from,to\nA,B\n"), "--json", "--set", "network.default_km=5")
    document = json.loads(out)
    assert (status, document["nodes"], document["bridges"]) == (
        0,
        [{"name": "A"}, {"name": "B"}],
        [["A", "B"]],
    )
    assert document["links"] == [{"a": "A", "b": "B", "km": 5, "unavailability": 2e-5}]
    assert err == "".join(f"warning: {warning}\n" for warning in document["warnings"]) != ""
    assert load_topology(save(out)).topology.links[0].km == 5


def test_topology_converts_and_draws_with_names_as_text(command, save, tmp_path):
    converted, drawing = tmp_path / "new" / "ring.json", tmp_path / "ring.svg"
    status, out, _ = command("topology", save(awkward_ring()), "--out", converted, "--draw", drawing)
    assert status == 0
    assert set(load_topology(converted).topology.names) == set(AWKWARD)
    assert all(name in out for name in AWKWARD)
    svg = drawing.read_text(encoding="utf-8")
    assert all(f"<!-- {escape(name, quote=False)} -->" in svg for name in AWKWARD)
    assert "Oblique" not in svg  # The typeface that mathtext would set $x^$ in.


@pytest.mark.parametrize(
    "arguments", [("topology", "nsfnet", "--out"), ("topology", "hungary9", "--draw"), ("trace", "--out")]
)
def test_nothing_is_overwritten_unasked(command, tmp_path, arguments):
    path = tmp_path / "mine.svg"
    path.write_text("mine")
    status, _, err = command(*arguments, path)
    assert (status, path.read_text(), "--force" in err) == (2, "mine", True)
    assert command(*arguments, path, "--force")[0] == 0
    assert path.read_text() != "mine"


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl"])
def test_trace_writes_what_the_model_would_play(command, tmp_path, name):
    traffic = {"model": "poisson", "warmup": 5, "growth": 0.1, "pairs": "gravity"}
    overrides = [word for key, value in traffic.items() for word in ("--set", f"traffic.{key}={value}")]
    assert command("trace", "--topology", "nsfnet", "--seed", 4, *overrides, "--out", tmp_path / name)[0] == 0
    played = workload(topology="nsfnet", trace=tmp_path / name)
    assert list(played.arrivals()) == list(workload(4, "nsfnet", **traffic).arrivals())


def test_a_printed_trace_holds_no_formula(command, save):
    _, out, _ = command("trace", "paper", "--topology", save(awkward_ring()))
    cells = {cell for row in csv.reader(out.splitlines()) for cell in row}
    assert {"'=1+1", "'+", "Győr", "#1"} <= cells
    assert not any(cell.startswith(("=", "+")) for cell in cells)


def test_scenarios_lists_and_prints_the_bundled_ones(command, save):
    assert [line.split()[0] for line in command("scenarios")[1].splitlines()] == list(bundled_scenarios())
    assert load_scenario(save(command("scenarios", "paper")[1])) == load_scenario("paper")


@pytest.mark.parametrize(
    "arguments",
    [
        ("topology", "absent.gml"),
        ("topology", ""),
        ("topology", "x" * 300 + ".csv"),
        ("topology", "nsfnet", "--draw", "map.doc"),
        ("trace", "--seed", "-1"),
        ("trace", "--set", "traffic.trace=."),
        ("trace", "--set", "traffic.trace=" + "x" * 300),
        ("scenarios", "absent"),
    ],
    ids=lambda arguments: " ".join(arguments)[:40],
)
def test_bad_input_exits_with_2_and_one_line(command, arguments):
    status, out, err = command(*arguments)
    assert (status, out, err.count("\n"), err[:7]) == (2, "", 1, "error: ")
