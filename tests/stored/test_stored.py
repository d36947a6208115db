"""Files that a release wrote must open, whole, in every later one. Add samples here; never change one."""

import json
import shutil
from pathlib import Path

import pytest

import lambdaplane
from lambdaplane.pages.report import write_report
from lambdaplane.results.documents import as_document

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))


def holds(loaded, stored):
    """Whether all that was stored is in what was loaded, which may have gained keys."""
    if isinstance(stored, dict):
        return all(holds(loaded[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(loaded) == len(stored) and all(map(holds, loaded, stored))
    return loaded == stored


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_run_opens_verifies_draws_and_runs_again(folder, tmp_path):
    results = lambdaplane.load_results(folder)
    documents = {
        "summary.json": results.summary,
        "state.json": results.state,
        "plans/001.json": results.plans[0],
    }
    for name, loaded in documents.items():
        assert holds(as_document(loaded), json.loads((folder / name).read_text()))
    assert lambdaplane.verify(folder) == []

    write_report(copy := shutil.copytree(folder, tmp_path / "copy"))
    assert "Budapest" in (copy / "report.html").read_text()
    again = lambdaplane.run(folder / "scenario.toml", transport="sim")
    assert again.plans[0].before == results.plans[0].before
