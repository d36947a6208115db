"""The reason given for a blocked demand, against the spectrum as its run's own table has it."""

import csv
from collections import Counter
from itertools import islice, pairwise
from math import ceil

import networkx as nx
import pytest

import lambdaplane
from lambdaplane import Choice, RunError

SMALL = {"network.slots": 40, "traffic.load": 70, "traffic.warmup": 0, "traffic.demands": 400}
SMALL |= {"output.report": False, "output.capture": False}
FULL = ("no-wavelength", "fragmented")


@pytest.fixture(autouse=True)
def policies():
    @lambdaplane.policy("textbook")
    def textbook(request):
        for option in request.options:
            if free := request.free(option.working):
                yield Choice(option, wavelength=free[0])

    lambdaplane.policy("shortest-only")(lambda request: Choice(request.options[0]))
    lambdaplane.policy("at-the-top")(lambda request: Choice(request.options[0], request.wavelengths - 1))


def blocked(tmp_path, transport, settings):
    """How often each reason was given, with whether any of the five shortest routes had a block free."""
    results = lambdaplane.run(
        "deeprmsa", transport=transport, settings=SMALL | settings, out=tmp_path, force=True
    )
    graph = nx.Graph([(link.a, link.b, {"km": link.km}) for link in results.state.links])
    up, found = [], Counter()
    for row in csv.DictReader((tmp_path / "demands.csv").read_text().splitlines()):
        up = [it for it in up if it[0] > float(row["time"])]
        if row["outcome"] == "accepted":
            first, hops = int(row["working_wavelength"]), {*pairwise(row["working_path"].split(" > "))}
            slots = {*range(first, first + int(row["working_width"]))}
            up.append((float(row["time"]) + float(row["holding"]), hops, slots))
            continue
        paths, room = [*islice(nx.shortest_simple_paths(graph, row["source"], row["target"], "km"), 6)], []
        lengths = [nx.path_weight(graph, path, "km") for path in paths]
        for path, km in zip(paths[:5], lengths, strict=False):
            bits = 4 if km <= 625 else 3 if km <= 1250 else 2 if km <= 2500 else 1
            width = ceil(float(row["gbps"]) / 12.5 / bits) + 1
            taken = {slot for _, hops, slots in up if hops & {*pairwise(path)} for slot in slots}
            room.append(any(taken.isdisjoint(range(n, n + width)) for n in range(41 - width)))
        if lengths[4] < lengths[5]:  # Or else the fifth candidate is one of several.
            found[row["reason"], any(room)] += 1
    return found, results.summary


def test_stale_link_state_is_not_reported_as_a_full_network(tmp_path):
    stale = {"link_state.mode": "periodic", "link_state.period": 10, "provisioning.policy": "textbook"}
    found, summary = blocked(tmp_path, "sim", stale)
    assert found["stale-state", True] > 10 and sum(found[it, False] for it in FULL) > 10
    assert set(found) <= {("stale-state", True), *((it, False) for it in FULL)}
    assert not any("link_state.mode" in warning for warning in summary.warnings)


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_one_algorithm_is_fragmented_as_often_however_it_is_written(tmp_path, transport):
    found, one = blocked(tmp_path, transport, {"provisioning.policy": "shortest-only"})
    _, other = blocked(tmp_path, transport, {"provisioning.routes": 1})
    mine, theirs = one.demands.reasons, other.demands.reasons
    assert mine["fragmented"] == theirs["fragmented"] > 0
    assert mine["choice-refused"] + mine["no-wavelength"] == theirs["no-wavelength"]
    assert not found["no-wavelength", True] and not found["choice-refused", False]
    assert not any("link_state.mode" in warning for warning in one.warnings)


@pytest.mark.parametrize("way", [{"link_state.mode": "change"}, {"provisioning.computed_by": "controller"}])
def test_a_decider_that_knows_all_has_the_reasons_of_ideal(way):
    settings = SMALL | {
        "provisioning.policy": "textbook",
        "traffic.demands": 120,
        "traffic.protection": "shared",
    }
    ideal, sim = (
        lambdaplane.run("deeprmsa", transport=it, settings=settings | way).summary.demands.reasons
        for it in ("ideal", "sim")
    )
    assert ideal == sim and len(ideal) > 1


def test_a_block_past_the_edge_of_the_band_is_the_policys_error():
    with pytest.raises(RunError, match=r"wavelength is a whole number from 0 to 3\d for a block of \d slots"):
        lambdaplane.run("deeprmsa", transport="ideal", settings=SMALL | {"provisioning.policy": "at-the-top"})


@pytest.mark.parametrize(
    "reader", [{"provisioning.policy": "textbook"}, {"provisioning.assignment": "most-used"}]
)
def test_reading_a_link_state_that_is_off_is_warned_of(reader):
    settings = SMALL | reader | {"traffic.demands": 5}
    (warning,) = lambdaplane.run("deeprmsa", transport="sim", settings=settings).summary.warnings
    assert "--set link_state.mode=change" in warning


def test_a_setup_that_comes_late_is_judged_by_the_network_that_it_met(save):
    """Both demands come to an empty link, whose one channel is taken before the second is heard of."""
    settings = {"network.wavelengths": 1, "traffic.protection": "none", "consolidation.trigger": "never"}
    settings |= {"traffic.pace": 1, "delays.management": 2, "provisioning.policy": "textbook"}
    link, trace = (
        save("source,target\nA,B\n", "link.csv"),
        save("time,source,target\n1,A,B\n2,A,B\n", "t.csv"),
    )
    results = lambdaplane.run(transport="sim", topology=link, trace=trace, settings=settings)
    assert results.summary.demands.reasons == {"no-wavelength": 1}
