"""`lambdaplane consolidate` and `verify`, and the files that they read and write."""

import json
import re
import sys

import highspy
import msgspec
import pytest

from lambdaplane.cli.main import main
from lambdaplane.errors import InputError
from lambdaplane.results.documents import read_plan, read_state, verify_path, write_document
from tests.network.cases import leg, lightpath, network

STATE = network(
    "AB BC AC AD DÉ ÉC", lightpath("x", leg("ADÉCB")), lightpath("y", leg("AC"), leg("ABC", 1), "shared", 0.1)
)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder that holds state.json; returns its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    write_document("state.json", STATE)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["lambdaplane", *line.split()])
        with pytest.raises(SystemExit) as exit_:
            main()
        return exit_.value.code, "".join(capsys.readouterr())

    return run


def edit(path, change):
    data = json.loads(path.read_text(encoding="utf-8"))
    change(data)
    path.write_text(json.dumps(data))


def test_a_plan_is_written_and_verifies(command):
    status, text = command("consolidate state.json --out new/plan.json")
    assert status == 0
    assert "7 -> 4 channels" in text
    assert read_plan("new/plan.json").before == STATE
    assert command("verify new/plan.json") == (0, "new/plan.json: no violations\n")


def test_nothing_is_overwritten_unasked(command, tmp_path):
    (tmp_path / "plan.json").write_text("mine")
    assert command("consolidate state.json --out plan.json")[0] == 2
    assert command("consolidate state.json --out state.json --force")[0] == 2
    assert (tmp_path / "plan.json").read_text() == "mine"
    assert command("consolidate state.json --out plan.json --force")[0] == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plan.json", "state.json"]


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_an_exported_model_has_the_plans_optimum(command, name):
    assert command(f"consolidate state.json --out plan.json --export-model {name}")[0] == 0
    highs = highspy.Highs()
    highs.readModel(name)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(read_plan("plan.json").objective.target)


def test_a_model_alone_is_enough_to_ask_for(command, tmp_path):
    assert command("consolidate state.json --export-model model.lp")[0] == 0
    assert (tmp_path / "model.lp").exists()
    assert "say what to write" in command("consolidate state.json")[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--set consolidation.milp_solver=nonesuch", "those present are .*HiGHS"),
        ("--set consolidation.pinned=['xx']", "no lightpath 'xx'; did you mean 'x'"),
        ("--export-model model.txt", r"\.lp or \.mps"),
        ("--seed -1", "seed"),
    ],
)
def test_bad_options(command, options, words, tmp_path):
    status, text = command(f"consolidate state.json --out plan.json {options}")
    assert status == 2
    assert re.search(words, text)
    assert not (tmp_path / "plan.json").exists()


def test_scope_recent_means_the_latest_arrivals(command):
    command(
        "consolidate state.json --out plan.json --set consolidation.scope=recent --set consolidation.every=1"
    )
    assert read_plan("plan.json").after.lightpaths[0] == STATE.lightpaths[0]


def test_a_state_that_breaks_the_rules(command, tmp_path):
    edit(tmp_path / "state.json", lambda data: data["lightpaths"][1].update(backup=None))
    assert command("verify state.json") == (
        1,
        "protection: y is shared but has no backup\nstate.json: 1 violation\n",
    )
    status, text = command("consolidate state.json --out plan.json")
    assert (status, "y is shared but has no backup" in text) == (2, True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data.update(format=4), "version 4 is unknown"),
        (lambda data: data.pop("wavelengths"), "missing required field `wavelengths`"),
        (lambda data: data.update(wavelengths=513), "wavelengths: .*512"),
        (lambda data: data.update(sharing_threshold=float("nan")), "sharing_threshold"),
        (lambda data: data["links"][2].pop("km"), r"links\[2\]: .*`km`"),
        (lambda data: data["links"][1].update(a="B", b="A"), r"links\[1\]: links\[0\] already joins"),
        (lambda data: data["links"][1].update(b="B"), "to itself"),
        (lambda data: data["lightpaths"][0].update(id="\ud800"), "surrogate"),
        (lambda data: data.update(bidirectonal=data.pop("bidirectional")), "did you mean 'bidirectional'"),
        (lambda data: data.clear(), "neither a state"),
    ],
)
def test_broken_files_are_named_with_the_place(tmp_path, change, words):
    write_document(path := tmp_path / "state.json", STATE)
    edit(path, change)
    with pytest.raises(InputError, match=f"state.json.*{words}"):
        read_state(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_encodings_and_added_keys_change_nothing(tmp_path, encoding):
    data = {**msgspec.to_builtins(STATE), "comment": "mine"}
    (path := tmp_path / "state.json").write_text(json.dumps(data, ensure_ascii=False), encoding=encoding)
    assert read_state(path) == STATE


def test_a_run_folder(command, tmp_path):
    command("consolidate state.json --out plans/001.json")
    write_document("summary.json", {"format": 1, "capacity": {"working": 5, "backup": 2, "total": 7}})
    assert verify_path(tmp_path) == []
    edit(tmp_path / "summary.json", lambda data: data["capacity"].update(total=6))
    edit(tmp_path / "plans" / "001.json", lambda data: data["steps"].clear())
    plan, summary = verify_path(tmp_path)
    assert plan.message.startswith("plans/001.json: the steps do not leave x")
    assert summary.rule == "summary"
    assert command("verify plans")[0] == 2


def test_the_front_is_a_table_and_a_figure(command, tmp_path):
    status, text = command("consolidate state.json --front")
    rows = [line.split(",") for line in (tmp_path / "state-front.csv").read_text().splitlines()]
    assert status == 0
    assert [row[:3] for row in rows] == [
        ["max_moves", "moved", "capacity"],
        ["0", "0", "7"],
        ["1", "1", "4"],  # x takes the direct link.
    ]
    assert rows[-1] in [line.split() for line in text.splitlines()]
    assert (tmp_path / "state-front.png").read_bytes().startswith(b"\x89PNG")
    assert "state-front.csv exists" in command("consolidate state.json --front")[1]


@pytest.mark.parametrize("more", ["--set consolidation.solver=milp", "--export-model m.lp"])
def test_the_milp_refuses_any_routes(command, tmp_path, more):
    status, text = command(f"consolidate state.json --out plan.json --set consolidation.routes=any {more}")
    assert status == 2
    assert 'needs consolidation.routes = "candidates"' in text
    assert not (tmp_path / "plan.json").exists()
