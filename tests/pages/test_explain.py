"""`explain` agrees with the tables, and says what it cannot tell."""

import csv
import json
from itertools import pairwise
from pathlib import Path

import pytest
from typer.testing import CliRunner

import lambdaplane
from lambdaplane.cli.main import app
from lambdaplane.errors import InputError
from lambdaplane.pages.explain import explain
from tests.rig import QUICK

STORED = Path(__file__).parents[1] / "stored"
LINK = ["Budapest", "Kecskemet"]
CROWDED = QUICK | {
    "traffic.model": "poisson",
    "traffic.demands": 45,
    "traffic.load": 30,
    "traffic.protection": "shared",
    "network.wavelengths": 3,
    "signalling.hello": 0,
    "signalling.refresh": 6000,
    "consolidation.trigger": "never",
    "output.report": False,
}
FULL = CROWDED | {"traffic.protection": "none", "traffic.load": 90, "network.wavelengths": 2}


def run(folder, transport, settings):
    lambdaplane.run("paper", transport=transport, settings=settings, out=folder)
    return folder


def rows(folder, name):
    with (folder / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def events(explanation, kind):
    return [line for line in explanation.story if line.event == kind]


@pytest.fixture(scope="module")
def stale(tmp_path_factory):
    cut = [{"time": 45.0, "action": "cut", "link": LINK}, {"time": 47.0, "action": "repair", "link": LINK}]
    return run(
        tmp_path_factory.mktemp("stale"), "sim", CROWDED | {"link_state.mode": "periodic", "events": cut}
    )


def test_a_crankback_names_the_hop_and_the_truth(stale):
    row = next(it for it in rows(stale, "demands") if it["outcome"] == "accepted" and it["crankbacks"] != "0")
    told = explain(stale, row["id"])
    refused = [line for line in events(told, "Tried") if "refused at" in line.text]
    assert len(refused) >= int(row["crankbacks"])
    assert all("believing" in line.text and line.details[0].startswith("true at arrival") for line in refused)
    assert row["working_path"] in events(told, "Changed")[0].text
    assert [line.time for line in told.story] == sorted(line.time for line in told.story)


def test_results_explain_from_their_folder(stale):
    assert lambdaplane.load_results(stale).explain("fault:1") == explain(stale, "fault:1")
    with pytest.raises(InputError, match="out=FOLDER"):
        lambdaplane.run("paper", transport="ideal", settings=FULL).explain("d1")


def test_the_cost_is_that_of_the_messages_told(stale):
    told = explain(stale, "d3", messages=True)
    sizes = [int(line.text.split(" bytes")[0].rpartition(" ")[2]) for line in events(told, "Sent")]
    assert (told.cost.messages, told.cost.bytes) == (len(sizes), sum(sizes))


def test_stale_state_sets_the_belief_against_a_route_that_was_free(stale):
    name = next(it["id"] for it in rows(stale, "demands") if it["reason"] == "stale-state")
    told = explain(stale, name)
    free = [
        it.removeprefix("true at arrival: ").split(" had ")[0]
        for it in events(told, "Answered")[0].details
        if it.endswith(" free")
    ]
    assert any(route in events(told, "Unserved")[0].text for route in free)


def test_a_cut_says_who_was_hit_and_the_lightpath_says_by_what(stale):
    [hit] = rows(stale, "restorations")
    assert f"{hit['id']} was restored in {1000 * float(hit['restoration_s']):.1f} ms" in str(
        explain(stale, "Fault 1")
    )
    assert "[fault:1] Budapest - Kecskemet is dark, under its working leg" in str(explain(stale, hit["id"]))


def test_full_links_are_those_that_the_tables_show_full(tmp_path):
    table = rows(run(tmp_path, "ideal", FULL), "demands")
    blocked, named = [it for it in table if it["outcome"] == "blocked"], 0
    for row in blocked:
        now, told = float(row["time"]), explain(tmp_path, row["id"])
        up = [it for it in table if 0 < now - float(it["time"]) < float(it["holding"])]
        hops = [hop for it in up for hop in pairwise(it["working_path"].split(" > "))]
        routes = [it.removeprefix("true at arrival: ").split(" had ")[0] for it in told.story[-1].details]
        needed = {hop for route in routes for hop in pairwise(route.split(" > "))}
        assert set(told.full_links) == {hop for hop in needed if hops.count(hop) == 2}
        assert told.cost is None
        named += len(told.full_links)
    assert named


@pytest.mark.parametrize("transport", ["sim", "ideal"])
def test_a_demand_tells_of_the_room_that_was_made_for_it(transport, tmp_path):
    keys = {"trigger": "blocking", "solver": "make-room", "retry_blocked": True}
    run(tmp_path, transport, FULL | {f"consolidation.{key}": value for key, value in keys.items()})
    plan = lambdaplane.load_results(tmp_path).plans[0]
    assert f"made room for {plan.room_for.id}" in str(explain(tmp_path, "plan:1"))
    for name in ("plan:1", plan.room_for.id):
        assert str(explain(tmp_path, name)).count(" moves: working from ") >= len(plan.steps) > 0


def test_what_the_stream_left_out_is_told_from_the_tables(tmp_path):
    told = explain(run(tmp_path, "sim", CROWDED | {"traffic.demands": 8, "output.events": 0.01}), "d8")
    assert not told.story and told.cost.messages > 0
    assert "was accepted" in told.summary[0] and "output.events" in told.notes[0]


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_an_older_folder_is_told_from_its_tables(release):
    plan = lambdaplane.load_results(STORED / release).plans[0]
    assert str(explain(STORED / release, "plan:1")).count("batch ") == len(plan.steps)
    assert "older release" in explain(STORED / release, "d1").notes[0]
    with pytest.raises(InputError, match=r"numbered in events\.jsonl"):
        explain(STORED / release, "fault:1")


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("D7", "mean 'd7'"),
        ("falt:1", "mean 'fault:1'"),
        ("fault:9", "has 'fault:1'"),
        ("plan:1", "has none"),
        ("\x1b", "has 'd1'"),
    ],
)
def test_a_wrong_id_gets_a_suggestion(stale, name, hint):
    with pytest.raises(InputError, match=hint):
        explain(stale, name)


def test_odd_ids_are_found_by_the_command(tmp_path):
    names = ["=1+1", "plan:3", "007", "Győr, two"]
    with (trace := tmp_path / "trace.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("id", "source", "target"), *((it, "Gyor", "Pecs") for it in names)])
    settings = QUICK | {"consolidation.trigger": "never", "output.report": False}
    lambdaplane.run("paper", transport="sim", trace=trace, settings=settings, out=tmp_path / "out")
    for name in names:
        told = json.loads(CliRunner().invoke(app, ["explain", str(tmp_path / "out"), name, "--json"]).stdout)
        assert (told["kind"], told["id"]) == ("demand", name)
        assert told["cost"]["messages"] > 0 and told["story"][-1]["event"] == "Answered"
