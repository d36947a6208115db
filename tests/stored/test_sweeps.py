"""A sweep that a release finished opens in every later one. `printed.txt` is what that release printed."""

import csv
import shutil
from pathlib import Path

import pytest

from lambdaplane.studies.sweep.estimates import means_of
from lambdaplane.studies.sweep.stored import read_sweep

SWEEPS = sorted(Path(__file__).parent.glob("sweep-*"))
every_release = pytest.mark.parametrize("stored", SWEEPS, ids=lambda folder: folder.name)


@pytest.fixture
def oldest(tmp_path):
    return shutil.copytree(SWEEPS[0], tmp_path / "copy")


@every_release
def test_it_prints_as_its_release_did_and_is_redrawn(stored, command, tmp_path):
    copy = shutil.copytree(stored, tmp_path / "copy")
    status, printed, _ = command("report", copy)
    assert status == 0
    tables = [line for line in printed.splitlines() if line.startswith("|")]
    assert tables == (stored / "printed.txt").read_text(encoding="utf-8").splitlines()
    assert (copy / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert (copy / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert all((copy / file.name).read_bytes() == file.read_bytes() for file in stored.iterdir())


@every_release
def test_every_mean_is_the_one_that_its_release_wrote(stored):
    sweep = read_sweep(stored)
    means = means_of(sweep.grid, sweep.trials)
    for row in csv.DictReader((stored / "means.csv").read_text().splitlines()):
        value = means[tuple(row[key] for key in sweep.grid.keys)][row["metric"]].value
        assert value.mean == pytest.approx(float(row["mean"])) if row["mean"] else value is None


def test_an_old_sweep_answers_a_new_question(command, tmp_path):
    asked = ["--metric", "blocking", "--at", "blocking=0.3", "--out", tmp_path / "new.pdf"]
    status, printed, warnings = command("report", SWEEPS[0], *asked)
    assert status == 0 and "3.04 ± 0.57" in printed  # As 0.2.0 found for the same runs.
    assert "version '0.1.0'" in warnings
    assert sorted(file.name for file in tmp_path.iterdir()) == ["new.pdf", "new.png", "new.svg"]
    assert command("report", SWEEPS[0], *asked)[0] == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--metric", "entropy"], "no column 'entropy'; version '0.1.0' wrote it"),
        (["--out", "page.html"], ".png or .pdf"),
        (["--lightpath", "d1"], "is a sweep"),
    ],
)
def test_what_a_sweep_cannot_give_is_refused(oldest, command, options, words):
    status, _, said = command("report", oldest, *options)
    assert status == 2 and words in said


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("runs.csv", lambda text: text[: text.rindex("4,least-cost,3")], "no row has network.wavelengths=4"),
        ("runs.csv", lambda text: text[:-200], "line 19: the row does not fit"),
        ("runs.csv", lambda text: text.replace("first-fit,2,", "first-fit,1,"), "line 3: network.wave"),
        (
            "runs.csv",
            lambda text: text.replace("0.533333333333", "nan"),
            "the blocking 'nan' is not a number",
        ),
        ("runs.csv", lambda text: text.replace(",", ";"), "there is no column"),
        ("sweep.json", lambda text: text.replace('"format": 1', '"format": 9'), "format"),
    ],
)
def test_a_changed_file_gives_no_figures(oldest, command, name, change, words):
    (oldest / name).write_text(change((oldest / name).read_text()))
    status, printed, said = command("report", oldest)
    assert (status, printed) == (2, "") and name in said and words in said
