"""The compiled loop against `ideal` in Python alone: the same legs, figures and files."""

import csv
import io
import os
import pickle
import re
import signal
from itertools import zip_longest
from random import Random

import numpy as np
import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane.files import cells
from lambdaplane.results import recorder
from lambdaplane.results.event_log import EventLog
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.ideal import compiled, runs
from lambdaplane.runtime.ideal.loop.arrays import POLICIES, RULES
from lambdaplane.studies.runner import Interrupted
from tests.rig import QUICK

BASE = QUICK | {"traffic.model": "poisson", "traffic.holding": 10, "consolidation.trigger": "never"}
LINK = ["Budapest", "Szolnok"]
TABLES = ("demands", "capacity", "lightpaths")


def sampling(request):
    request.record(
        "known", len(request.lightpaths) + sum(filter(None, map(request.departure, request.lightpaths)))
    )
    for option in sorted(request.options, key=lambda _: request.random.random())[:2]:
        yield lambdaplane.Choice(option)


@pytest.fixture
def played(monkeypatch):
    """The length of each stretch. Batches and the stream's bound are small, and no stretch is too short."""
    lengths, original = [], Recorder.played
    monkeypatch.setattr(compiled, "BATCH", 97)
    monkeypatch.setattr(compiled, "handover", lambda _: 1)
    monkeypatch.setattr(recorder, "EventLog", lambda file, _: EventLog(file, 9000))
    monkeypatch.setattr(
        Recorder, "played", lambda self, it: (lengths.append(len(it.arrivals)), original(self, it))
    )
    return lengths


@pytest.fixture
def compare(played, monkeypatch, tmp_path):
    def run(name, settings, seed, loop):
        monkeypatch.setattr(runs, "uses_loop", lambda _: loop)
        return lambdaplane.run(
            transport="ideal", settings=BASE | settings, seed=seed, out=name and tmp_path / name
        )

    def compare(settings, seed=1, *, bare=False):
        plain, fast = run("plain", settings, seed, False), run("fast", settings, seed, True)
        assert sum(played) > 0 and not plain.summary.audit.violations
        expected, found = files(plain.folder), files(fast.folder)
        for name in expected | found:
            assert not [it for it in zip_longest(expected[name], found[name]) if it[0] != it[1]][:1], name
        if bare:
            copy = pickle.loads(pickle.dumps(run(None, settings, seed, True)))
            assert replace(copy.summary, wall_time=0) == replace(plain.summary, wall_time=0)
            assert all(copy.table(name).equals(plain.table(name)) for name in TABLES)
        return plain

    return compare


def files(folder):
    """The lines of each, but for the wall times."""
    texts = {it.name: it.read_text(encoding="utf-8") for it in folder.rglob("*.*")}
    if "consolidations.csv" in texts:
        rows = csv.DictReader(io.StringIO(texts["consolidations.csv"]))
        texts["consolidations.csv"] = "\n".join(str(row | {"solve_s": 0}) for row in rows)
    return {name: re.sub('"wall_time".*', "", text).split("\n") for name, text in texts.items()}


def drawn(seed):
    draw = Random(seed)
    settings = {
        "network.topology": draw.choice(["hungary9", "nsfnet"]),
        "network.bidirectional": draw.random() < 0.5,
        "traffic.load": draw.uniform(40, 90),
        "traffic.warmup": draw.choice([0, 30, 120]),
        "traffic.demands": 220,
        "traffic.mix": {it: draw.random() ** 2 for it in ("none", "shared", "dedicated", "auto", "1+1")},
        "traffic.max_unavailability": draw.choice([None, None, 0.002, 0.02]),
        "provisioning.policy": POLICIES[seed % len(POLICIES)],
        "provisioning.assignment": RULES[seed % len(RULES)],
        "provisioning.metric": draw.choice(["hops", "km"]),
        "provisioning.disjoint": draw.choice(["link", "node"]),
        "provisioning.sharing_threshold": draw.choice([0.002, 0.02, 1]),
        "provisioning.routes": 3,
        "provisioning.backup_routes": 2,
    }
    if draw.random() < 0.3:
        return settings | {"network.wavelengths": draw.randint(2, 6)}
    settings |= {"network.grid": "flexible", "network.guard": draw.randint(0, 1), "provisioning.wide": 6}
    settings["traffic.rate"] = draw.choice([[25, 300], {100: 3, 400: 1, 2000: 0.1}])
    if draw.random() < 0.5:
        return settings | {"network.slots": draw.choice([30, 64, 70, 128])}
    bands = [
        {"name": "C", "slots": draw.randint(12, 40)},
        {"name": "L", "slots": 24, "reach": draw.choice([1, 0.3])},
    ]
    return settings | {
        "network.bands": bands,
        "network.lanes": draw.randint(1, 2),
        "network.reserved": [3, 20],
    }


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(it, marks=pytest.mark.slow) for it in range(10, 280))]
)
def test_every_policy_rule_grid_and_class(seed, compare):
    compare(drawn(seed), seed, bare=seed % 5 == 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"consolidation.trigger": "arrivals", "consolidation.every": 100},
        {"consolidation.trigger": "interval", "consolidation.interval": 45},
        {"consolidation.trigger": "blocking", "consolidation.retry_blocked": True},
        {"consolidation.trigger": "free-capacity", "consolidation.free_below": 0.3},
        {"consolidation.trigger": "fragmentation", "consolidation.fragmentation_above": 0.1},
        {"extension.step": 1, "extension.free_below": 0.4},
        {"events": [{"time": t, "action": it, "link": LINK} for t, it in ((30, "cut"), (31, "repair"))]},
    ],
    ids=lambda settings: str(next(iter(settings.values())))[:14],
)
def test_it_hands_back_for_triggers_extension_and_events(settings, compare):
    values = {
        "network.wavelengths": 4,
        "traffic.load": 25,
        "traffic.demands": 150,
        "recovery.wait_to_revert": 1,
    }
    summary = compare(
        values | {"consolidation.hold_off": 90, "consolidation.effort": 0.001} | settings
    ).summary
    assert summary.consolidations.count or summary.spectrum.extensions or summary.recovery.affected


def test_it_keeps_the_record_of_what_python_decides(compare):
    lambdaplane.policy("sampling")(sampling)
    settings = {"provisioning.policy": "sampling", "provisioning.assignment": "random", "traffic.warmup": 120}
    summary = compare(drawn(3) | settings, bare=True).summary
    assert summary.metrics["known"] and summary.demands.blocked


def test_a_trace_with_odd_names_ties_and_late_warm_ups(compare, tmp_path):
    nodes, draw = ["A,1", "=B", 'C "x"', "Dé"], Random(1)
    with (tmp_path / "links.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            [("a", "b", "km"), *((nodes[a], nodes[b], 5) for a, b in ((0, 1), (1, 2), (0, 2), (2, 3)))]
        )
    with (tmp_path / "trace.csv").open("w", encoding="utf-8", newline="") as file:
        write = csv.writer(file).writerow
        write(["id", "time", "source", "target", "holding", "warmup"])
        for n in range(250):
            holding = draw.choice([1e-5, 1, 2, 3, 1e15 if n % 50 == 0 else 1, "" if n > 200 else 2])
            write([f"-{n},x", n // 3, *draw.sample(nodes, 2), holding, int(n % 90 < 20)])
    values = {"network.topology": str(tmp_path / "links.csv"), "traffic.trace": str(tmp_path / "trace.csv")}
    values |= {"network.wavelengths": 2, "provisioning.disjoint": "node", "traffic.protection": "shared"}
    assert "no-disjoint-route" in compare(values, bare=True).summary.demands.reasons


def test_ctrl_c_keeps_all_that_was_played(played, monkeypatch, tmp_path):
    def interrupting(request):
        if request.demand.id == "d150":
            os.kill(os.getpid(), signal.SIGINT)
        return map(lambdaplane.Choice, request.options)

    lambdaplane.policy("interrupting")(interrupting)
    monkeypatch.setattr(runs, "uses_loop", lambda _: True)
    values = BASE | {"provisioning.policy": "interrupting", "traffic.demands": 300}
    with pytest.raises(Interrupted):
        lambdaplane.run(transport="ideal", settings=values, out=tmp_path)
    results = lambdaplane.load_results(tmp_path)
    assert results.summary.demands.offered == len(results.table("demands")) == 150 >= sum(played) > 100
    assert results.state.capacity().total == results.table("capacity")["total"].iloc[-1] > 0


def test_cells_are_written_as_python_writes_them():
    draw = Random(1)
    values = [draw.random() * 10 ** draw.randint(-9, 6) for _ in range(3000)]
    values += (
        [n / 2e6 for n in range(500)] + [n / 128 for n in range(200)] + [0.9999996, 1e-4, 9999.0, 10_000.0]
    )
    array, counts = np.array(values), [int(value * 1000) for value in values]
    columns = cells.fixed(array), cells.rounded(array), cells.shortest(array), cells.whole(np.array(counts))
    expected = [f"{it:.6f},{round(it, 6)},{it},{count}" for it, count in zip(values, counts, strict=True)]
    assert cells.lines(len(values), *columns).decode().splitlines() == expected
