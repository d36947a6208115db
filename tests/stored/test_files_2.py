"""The samples of format 2, and what the commands that need no network make of them."""

import json
from pathlib import Path

import pytest

import lambdaplane
from lambdaplane.results.documents import as_document, read_document, write_document
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.workload import prepare
from tests.stored.test_stored import holds

FILES = Path(__file__).parent / "files-2"


@pytest.mark.parametrize("name", ["state.json", "state-gnpy.json", "plan.json"])
def test_a_document_opens_whole_and_verifies(name, tmp_path):
    document = read_document(FILES / name)
    assert holds(as_document(document), json.loads((FILES / name).read_text()))
    assert lambdaplane.verify(FILES / name) == []
    write_document(tmp_path / name, document)
    assert read_document(tmp_path / name) == document


def test_the_topology_and_the_trace_open_whole():
    files = {"network.topology": FILES / "topology.json", "traffic.trace": FILES / "trace.csv"}
    workload = prepare(with_values(Scenario(), files | {"network.grid": "flexible", "network.reach": "gnpy"}))
    designed, state = read_document(FILES / "state-gnpy.json"), read_document(FILES / "state.json")
    assert workload.scenario.network.spectrum(workload.topology) == designed.spectrum
    assert (workload.topology.links, workload.topology.groups) == (state.links, state.groups)
    demands = [arrival.demand for arrival in workload.arrivals()]
    assert [(it.protection, it.gbps) for it in demands] == [
        (it.protection, it.gbps) for it in state.lightpaths
    ]


def test_a_block_of_one_slot_has_its_width_written():
    written = as_document(read_document(FILES / "state.json"))
    assert 1 in [lightpath["working"]["width"] for lightpath in written["lightpaths"]]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda it: it.update(grid="flex"), "grid: invalid enum value 'flex'"),
        (lambda it: it.update(grid="fixed", wavelengths=600), "wavelengths: the fixed grid has at most 512"),
        (
            lambda it: it["groups"][0].update(name="north"),
            "groups[0]: the group 'north' is in no link's risks",
        ),
        (
            lambda it: it["links"][3].update(srlg=["east"]),
            "links[3]: unknown key 'srlg'; did you mean 'risks'",
        ),
        (lambda it: it["gsnr"]["fibres"].pop(0), "gsnr: the fibre from 'A' to 'B' has no GSNR"),
        (lambda it: it.pop("gsnr"), "has `gsnr` and no `reach`"),
        (lambda it: it["modulations"][0].pop("rate"), "modulations[0]: a modulation has either"),
        (lambda it: it["lightpaths"][0]["working"].update(width=0), "lightpaths[0].working.width: expected"),
        (lambda it: it["lightpaths"][0].pop("gbps"), "not settled: width: d1 has no gbps"),
    ],
)
def test_a_broken_state_is_refused_with_the_place(change, fault, command, save):
    change(data := json.loads((FILES / "state-gnpy.json").read_text()))
    status, _, error = command("failures", save(json.dumps(data)))
    assert status == 2 and fault in error


def test_the_failures_command(command):
    status, text, _ = command("failures", FILES / "state.json", "--depth", 2)
    assert status == 0 and "of 12 single risks" in text and "of 66 pairs" in text and "with ends" in text
    found = json.loads(command("failures", FILES / "state.json", "--json")[1])
    lightpaths = read_document(FILES / "state.json").lightpaths
    protected = {it.id for it in lightpaths if it.backup}
    for outage in found["outages"]:
        [risk] = outage["risks"]
        ending = [it.id for it in lightpaths if risk in (f"node {it.source}", f"node {it.target}")]
        assert outage["ending"] == ending and protected.isdisjoint(set(outage["dark"]) - set(ending))
        assert risk in text
    assert all(0 < it["unavailability"] <= it["bound"] * (1 + 1e-9) for it in found["lightpaths"])
