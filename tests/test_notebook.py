"""The example notebook, run in a Jupyter kernel."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.rig import rows

NOTEBOOK = Path(__file__).parents[1] / "examples" / "from_topology_to_figure.ipynb"


@pytest.mark.system
def test_the_notebook_goes_from_a_topology_to_a_figure(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook).execute(cwd=tmp_path)
    shown = {kind for cell in notebook.cells for it in cell.get("outputs", ()) for kind in it.get("data", ())}
    assert {"image/svg+xml", "image/png"} <= shown  # The map, and the figure.
    assert (tmp_path / "blocking.pdf").read_bytes().startswith(b"%PDF")
    blocking = {"1": [], "3": []}
    for row in rows(tmp_path / "blocking.csv"):
        blocking[row["provisioning.routes"]].append(float(row["mean"]))
    assert all(0 < detours < direct for direct, detours in zip(*blocking.values(), strict=True))
    assert all(len(line) > 1 and line == sorted(line) for line in blocking.values())
