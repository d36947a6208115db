"""People's files, all the way through `lambdaplane run`."""

import csv
import json

import networkx as nx
import pytest

from lambdaplane.files.spreadsheet import from_text
from tests.scenarios.samples import AWKWARD, PUBLIC, awkward_ring, public


@pytest.fixture
def run(command, tmp_path):
    """Run `paper` without consolidation. Check the audit, and return the result folder."""

    def play(*arguments, transport="sim", name="out"):
        folder = tmp_path / name
        options = ["--set", "consolidation.trigger=never", "--set", "output.report=false", "--out", folder]
        status, _, err = command("run", "paper", "--transport", transport, *options, *arguments)
        assert status == 0, err
        assert document(folder, "summary")["audit"]["violations"] == 0
        assert command("verify", folder)[0] == 0
        return folder

    return play


def document(folder, name):
    return json.loads((folder / f"{name}.json").read_bytes())


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{key: from_text(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_file_carries_50_demands_and_blocks_only_those_it_cannot_protect(run, name):
    settings = ["traffic.demands=50", "network.wavelengths=80", "traffic.protection=shared"]
    settings += ["traffic.max_unavailability=none", "signalling.hello=0"]
    folder = run("--topology", public(name), *(word for it in settings for word in ("--set", it)))
    state, demands = document(folder, "state"), rows(folder / "demands.csv")
    graph = nx.Graph((link["a"], link["b"]) for link in state["links"])
    graph.remove_edges_from(list(nx.bridges(graph)))
    reasons = [
        "" if nx.has_path(graph, it["source"], it["target"]) else "no-disjoint-route" for it in demands
    ]
    assert [demand["reason"] for demand in demands] == reasons
    assert len(demands) == 50
    assert sum(bool(lightpath["backup"]) for lightpath in state["lightpaths"]) == reasons.count("") > 0


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl"])
def test_a_generated_trace_replays_to_the_result_of_its_model(run, command, tmp_path, name):
    settings = ["model=poisson", "holding=5", "warmup=10", "demands=40", "mix=shared:2,dedicated:1,auto:1"]
    model = [word for it in settings for word in ("--set", f"traffic.{it}")]
    assert command("trace", "paper", *model, "--out", tmp_path / name)[0] == 0
    scarce = ["--set", "network.wavelengths=3"]
    modelled = run(*scarce, *model, name="model")
    replayed = run(*scarce, "--trace", tmp_path / name, name="replay")
    assert document(modelled, "summary")["demands"]["blocked"] > 0
    for file in ("demands.csv", "capacity.csv", "state.json", "signalling.pcap"):
        assert (modelled / file).read_bytes() == (replayed / file).read_bytes(), file
    for key in ("demands", "rsvp", "spectrum"):
        assert document(modelled, "summary")[key] == document(replayed, "summary")[key]


@pytest.mark.parametrize("transport", ["sim", "mqtt"])
def test_awkward_names_go_through_a_run_as_text(run, save, transport):
    demands = [{"id": name, "source": name, "target": AWKWARD[at - 3]} for at, name in enumerate(AWKWARD)]
    files = ["--topology", save(awkward_ring(), "ring.csv"), "--trace", save(json.dumps(demands), "t.json")]
    settings = [
        "--set",
        "network.name=a/+/#",
        "--set",
        "network.wavelengths=16",
        "--set",
        "traffic.protection=shared",
    ]
    folder = run(*files, *settings, transport=transport)
    for found in (document(folder, "state")["lightpaths"], rows(folder / "demands.csv")):
        assert [{key: row[key] for key in ("id", "source", "target")} for row in found] == demands
    for path in folder.glob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text(encoding="utf-8").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))], path.name


def test_a_fault_in_the_last_row_stops_a_run_before_it_starts(command, save, tmp_path):
    trace = save("source,target\n" + "Gyor,Pecs\n" * 500 + "Gyor,Pecz\n")
    status, _, err = command("run", "paper", "--trace", trace, "--out", tmp_path / "out")
    assert (status, (tmp_path / "out").exists()) == (2, False)
    assert "line 502: the topology has no node 'Pecz'; did you mean 'Pecs'?" in err


def test_demands_between_disconnected_parts_are_blocked(run, save):
    network = save("4\n2\n1 2 10\n2 3 10\n", "net.txt")
    trace = save("from,to,class\n1,3,none\n1,4,none\n4,1,shared\n1,3,dedicated\n")
    demands = rows(run("--topology", network, "--trace", trace) / "demands.csv")
    assert [demand["outcome"] for demand in demands] == ["accepted", "blocked", "blocked", "blocked"]
    assert demands[3]["reason"] == "no-disjoint-route"
