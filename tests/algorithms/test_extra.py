"""A trace's other columns, from the file to a user's policy and into the traces that we write."""

import json

import openpyxl
import pytest

import lambdaplane
from lambdaplane import Choice
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.workload import prepare, write_trace
from tests.algorithms.test_interface import DECIDERS, everywhere
from tests.live.conftest import services  # noqa: F401

TRACE = """time,source,target,holding,priority,customer,weight
7.5,Gyor,Pecs,10,1,,-2e-3
2,Budapest,Szeged,5,3,"Acme, Inc.",0.125
9,Pecs,Szeged,,,,
"""
SEEN = [(2, {"priority": 3, "customer": "Acme, Inc.", "weight": 0.125})]
SEEN += [(7.5, {"priority": 1, "weight": -0.002}), (9, {})]
POLICY = """
import lambdaplane

@lambdaplane.policy("mine")
def mine(request):
    request.record("when", request.time)
    request.record("blocking", 7)
    if "priority" in request.extra:
        request.record("priority", request.extra["priority"])
        yield from map(lambdaplane.Choice, request.options)
"""


def workload(path, text=None, policy="mine", **traffic):
    if text is not None:
        path.write_text(text, encoding="utf-8")
    values = {f"traffic.{key}": it for key, it in traffic.items()}
    values |= {"traffic.trace": str(path), "provisioning.policy": policy}
    return prepare(with_values(Scenario(), values))


def extras(*arguments, **options):
    return [it.extra for it in workload(*arguments, **options).arrivals()]


@everywhere
def test_every_decider_sees_them_and_so_does_a_run_of_the_result_folder(decider, tmp_path):
    seen = []

    @lambdaplane.policy("mine")
    def mine(request):
        seen.append((request.time, request.extra))
        request.record("priority", request.extra.get("priority", 8))
        return map(Choice, request.options)

    (tmp_path / "t.csv").write_text(TRACE)
    transport, way = DECIDERS[decider]
    settings = way | {"provisioning.policy": "mine", "output.report": False}
    summary = lambdaplane.run(
        trace=tmp_path / "t.csv", transport=transport, settings=settings, out=tmp_path / "out"
    ).summary
    assert summary.metrics == {"priority": 4} and not summary.warnings
    lambdaplane.run(tmp_path / "out/scenario.toml", transport=transport)
    assert seen == SEEN * 2 and type(seen[0][1]["priority"]) is type(seen[3][1]["priority"]) is int


def test_every_format_gives_the_same(tmp_path):
    row = {"source": "Gyor", "target": "Pecs", "priority": 2, "weight": 1.234, "gold": False, "who": "Ő"}
    book = openpyxl.Workbook()
    book.active.append([*row]), book.active.append([*row.values()])
    book.save(tmp_path / "t.xlsx")
    texts = {"t.jsonl": json.dumps(row), "t.json": json.dumps({"demands": [row]}), "t.xlsx": None}
    texts["t.csv"] = ";".join(row) + "\nGyor;Pecs;2;1,2340;FALSE;Ő\n"
    for name, text in texts.items():
        assert extras(tmp_path / name, text) == [{"priority": 2, "weight": 1.234, "gold": 0, "who": "Ő"}]


@pytest.mark.parametrize("name", ["copy.csv", "copy.jsonl"])
def test_awkward_ones_survive_being_written(tmp_path, name):
    texts = ["007", "'1", "true", "=1+1", "'=x", "1,5", '"', "# no", "-", "1e999", "9" * 30]
    rows = [{}, {"end": 3, "id": "x", "=sum": -1.5, "a,b": 1e-7}, *({"text": it} for it in texts)]
    lines = "\n".join(json.dumps({"source": "Gyor", "target": "Pecs"} | row) for row in rows)
    original = workload(tmp_path / "t.jsonl", lines, columns={"departure": "none", "id": "none"})
    write_trace(original.arrivals(), tmp_path / name)
    assert [it.extra for it in original.arrivals()] == rows
    assert [*workload(tmp_path / name).arrivals()] == [*original.arrivals()]
    assert ",=" not in (tmp_path / name).read_text()


def test_only_a_likely_mistake_is_warned_of(tmp_path):
    text = "time,source,target,priority,holdng\n1,Gyor,Pecs,5,a\n"
    [warning] = workload(tmp_path / "t.csv", text).warnings
    assert warning.endswith("only the policy reads the column 'holdng' (did you mean 'holding'?)")
    assert "ignored the columns 'priority'" in workload(tmp_path / "t.csv", policy="first-fit").warnings[0]


@pytest.mark.parametrize(
    ("headings", "cells", "cause"),
    [
        ("note", "x" * 5000, "line 2: the other columns hold 5,004 bytes, most of all under 'note'"),
        (",".join(f"c{n}" for n in range(101)), "," * 100, "takes 100 other columns"),
        ("note,note", ",", "two columns are called 'note'"),
    ],
    ids=["long", "many", "twice"],
)
def test_what_cannot_be_passed_on_is_warned_of_and_stops_no_run(tmp_path, headings, cells, cause):
    warnings = workload(tmp_path / "t.csv", f"source,target,{headings}\nGyor,Pecs,{cells}\n").warnings
    assert any("request.extra" in it and cause in it for it in warnings)
    assert extras(tmp_path / "t.csv", policy="first-fit") == [None]


@pytest.mark.system
@pytest.mark.parametrize("computed_by", ["ingress", "controller"])
def test_a_running_network_sees_them(services, tmp_path, computed_by):  # noqa: F811
    exec(POLICY, {"__name__": "__main__"})
    (tmp_path / "t.csv").write_text(TRACE)
    client = services.start_network(
        "one", "provisioning.policy=mine", f"provisioning.computed_by={computed_by}"
    )
    client.ready()
    done = client("inject", tmp_path / "t.csv", "--out", tmp_path / "out", "--json")
    assert done.json["metrics"] == pytest.approx({"when": 18.5 / 3, "priority": 2, "blocking": 7})
    assert done.json["demands"]["accepted"] == 2 and "ignored" not in done.err
    assert extras(tmp_path / "out/trace.csv") == [extra for _, extra in SEEN]
