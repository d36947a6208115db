"""The samples of format 3 that have bands and lanes."""

import json
from pathlib import Path

import pytest

import lambdaplane
from lambdaplane.results.documents import as_document, read_document, write_document
from tests.stored.test_stored import holds

FILES = Path(__file__).parent / "ranges-3"


@pytest.mark.parametrize("name", ["state.json", "plan.json"])
def test_a_document_opens_whole_and_verifies(name, tmp_path):
    document = read_document(FILES / name)
    assert document.format == 3 and holds(as_document(document), json.loads((FILES / name).read_text()))
    assert lambdaplane.verify(FILES / name) == []
    write_document(tmp_path / name, document)
    assert read_document(tmp_path / name) == document


@pytest.mark.parametrize("name", ["topology.json", "state.json"])
def test_the_links_open_with_their_lanes_and_bands(name):
    stored = json.loads((FILES / name).read_text())["links"]
    assert holds(as_document(lambdaplane.load_topology(FILES / name).links), stored)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda it: it.update(wavelengths=60), "wavelengths: the ranges have 52 slots in all, not 60"),
        (lambda it: it.update(reserved=[52]), "reserved: the slot 52 is outside 0 to 51"),
        (lambda it: it["ranges"][1].update(first=13), "ranges[1]: slots are numbered on from 0"),
        (lambda it: it["ranges"][1].update(band="C"), "ranges: a lane has a band more than once"),
        (lambda it: it["ranges"].pop(), "ranges[2]: slots are numbered on from 0"),
        (lambda it: it["links"][0].update(lanes=3), "links[0]: the link has 3 lanes, and the ranges have 2"),
        (lambda it: it["links"][0].update(bands=["S"]), "links[0]: the link has none of the bands"),
        (lambda it: it["links"][3].update(bands=["C"]), "is in the band L, which D–A lacks"),
    ],
)
def test_a_broken_state_is_refused_with_the_place(change, fault, command, save):
    change(data := json.loads((FILES / "state.json").read_text()))
    status, _, error = command("failures", save(json.dumps(data)))
    assert status == 2 and fault in error


def test_a_cut_is_restored_for_each_lightpath_that_works_over_it(command):
    paths = [it.working.path for it in read_document(FILES / "state.json").lightpaths]
    outages = json.loads(command("failures", FILES / "state.json", "--json")[1])["outages"]
    assert sum(it["restored"] for it in outages) == sum(len(path) - 1 for path in paths)
