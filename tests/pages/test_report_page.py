"""report.html and comparisons in Chromium, held against the result files."""

import json
import shutil
from itertools import pairwise
from pathlib import Path

import pytest
from msgspec.structs import replace

from lambdaplane.pages.report import write_comparison, write_report
from lambdaplane.results.documents import write_document
from lambdaplane.results.summary import Audit
from tests.pages.runs import NAMES, POISSON, ring, run, table, trace


@pytest.fixture(scope="module")
def nine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "consolidated"
    run(folder, {"traffic.demands": 20, "consolidation.trigger": "arrivals"})
    return folder


def channels(state, leg):
    legs = [lightpath[leg] for lightpath in state["lightpaths"] if lightpath[leg]]
    return {(f"{a} → {b}", it["wavelength"]) for it in legs for a, b in pairwise(it["path"])}


def test_the_figures_of_nine_nodes_are_those_of_the_files(page, nine):
    summary = json.loads((nine / "summary.json").read_text())
    page.open(nine / "report.html")
    tiles = page.tiles()
    assert tiles["Demands accepted"] == str(summary["demands"]["accepted"])
    assert tiles["Channels at the end"] == str(summary["capacity"]["total"])
    assert tiles["Messages"] == f"{sum(int(row['messages']) for row in table(nine / 'overhead.csv')):,}"
    causes = [f"{tally['count']:,}" for tally in summary["overhead"]["causes"].values()]
    assert [row[2] for row in page.rows("#overhead")[1:]] == causes
    assert page.texts("#capacity path.bound") == [
        f"Plan {row['plan']}: {row['before']} → {row['after']} channels, bound {row['lower_bound']}"
        for row in table(nine / "consolidations.csv")
    ]
    assert [row[2] for row in page.rows("#origins")[1:]] == [
        f"{share['count']:,.0f}" for share in summary["overhead"]["origins"].values()
    ]
    sent = sum(int(row["messages"]) for row in table(nine / "overhead.csv") if row["sender"] == "Gyor")
    assert {row[0]: row[2] for row in page.rows("#senders")}["Gyor"] == f"{sent:,}"
    assert page.text(".verdict").startswith("Audit clean")
    assert len(page.texts("#map .node")) == len(page.texts("#map text")) == 9
    assert not page.overlapping("#map text")
    assert page.driver.execute_script("return performance.getEntriesByType('resource')") == []


@pytest.mark.parametrize("number", [1, 2])
def test_a_chosen_plan_shows_its_channels_and_batches(page, nine, number):
    plan = json.loads((nine / "plans" / f"{number:03}.json").read_text())
    page.open(nine / "report.html")
    page.click("#consolidation button", f"Plan {number}")
    fibres = page.texts("#consolidation figure:first-child .fibre")

    def drawn(figure, *styles):
        cells = page.cells(", ".join(f"#consolidation figure:{figure} .cells.{it}" for it in styles))
        return {(fibres[column], row) for column, row in cells}

    for figure, state in (("first-child", plan["before"]), ("last-child", plan["after"])):
        assert drawn(figure, "working") == channels(state, "working")
        assert drawn(figure, "backup", "shared") == channels(state, "backup")
    before, after = (
        channels(plan[it], "working") | channels(plan[it], "backup") for it in ("before", "after")
    )
    assert drawn("last-child", "freed") == before - after != set()
    assert page.texts(".batches .chip") == [step["lightpath"] for step in plan["steps"]]
    batches = page.rows(".batches")
    assert len(batches) == len({step["batch"] for step in plan["steps"]})
    assert batches[-1][-1] == f"{len(after)} channels"


def test_fifty_nodes_are_all_named_and_legible(page, tmp_path):
    run(tmp_path, {"network.topology": "sndlib/germany50", "network.wavelengths": 40, "traffic.demands": 15})
    page.open(tmp_path / "report.html")
    assert len(page.texts("#map .link")) == 88
    assert len(page.texts("#map text")) == 50
    assert not page.overlapping("#map text")
    assert not page.scrolls_sideways()
    capacity = int(page.tiles()["Channels at the end"])
    assert len(page.cells("#occupancy .cells")) == capacity > 100
    page.click("#map button", "Signalling")
    on_links = sum(int(row["messages"]) for row in table(tmp_path / "overhead.csv") if row["link"])
    assert sum(int(text.split()[-2].replace(",", "")) for text in page.texts("#map .link")) == on_links


def test_the_ladder_of_two_hops_is_two_paths_two_resvs_and_two_tears(page, tmp_path):
    demands = trace(tmp_path, [("x", 1, 100, "A", "C", "none")])
    run(tmp_path / "run", {"network.topology": ring(tmp_path, "ABCDEF"), "traffic.trace": demands})
    page.open(tmp_path / "run" / "report.html")
    assert [text.split()[0] for text in page.texts(".episode summary")] == ["Set-up", "Teardown"]
    nodes = dict(page.each(".ladder .name", "[it.getAttribute('x'), it.textContent]"))
    ends = "[...it.querySelectorAll('path')].map(path => path.getAttribute('d').match(/\\d+/)[0])"
    rungs = page.each(".rung", f"[...{ends}, it.lastElementChild.textContent]")
    assert [(nodes[a], nodes[b], text) for a, b, text in rungs] == [
        ("A", "B", "Path, 9 labels"),
        ("B", "C", "Path, 9 labels"),
        ("C", "B", "Resv λ0"),
        ("B", "A", "Resv λ0"),
        ("A", "B", "PathTear"),
        ("B", "C", "PathTear"),
    ]


def test_names_stay_text(page, tmp_path):
    rows = [(name, 1 + time, 50, name, NAMES[time - 2], "shared") for time, name in enumerate(NAMES)]
    cut = {"time": 20.0, "action": "cut", "link": NAMES[:2]}
    settings = {"network.topology": ring(tmp_path), "traffic.trace": trace(tmp_path, rows), "events": [cut]}
    summary = run(folder := tmp_path / "<u>", settings)
    write_document(folder / "summary.json", replace(summary, warnings=NAMES, audit=Audit(6, 1, NAMES)))
    page.open(write_report(folder, lightpaths=NAMES))
    assert page.driver.title == "</title><i>ring · lambdaplane"
    assert set(page.texts("#map .node")) == set(page.texts("#map text")) == set(NAMES)
    assert page.texts(".notice li") == page.texts("#ladder button") == list(NAMES)
    assert page.texts(".notice:not(.bad)") == [f"Warning: {name}" for name in NAMES]
    assert page.text(".verdict") == "Audit failed"
    assert "6 lightpaths" in page.text("#map .note")
    page.click("#ladder button", "=1+1")
    assert page.text("#ladder h3") == "=1+1: =1+1 → <b>"
    assert len(page.texts("script")) == 1
    assert str(tmp_path) not in page.driver.page_source

    run(other := tmp_path / "plain", {"traffic.demands": 2})
    page.open(write_comparison([folder, other], tmp_path / "both.html"))
    assert page.rows("#figures")[0] == ["Figure", "<u>", "plain"]
    assert page.texts("u") == []


def test_a_comparison_gives_what_differs(page, nine, tmp_path):
    plain = run(tmp_path / "plain", {"traffic.demands": 20})
    capacity = json.loads((nine / "summary.json").read_text())["capacity"]["total"]
    page.open(write_comparison([tmp_path / "plain", nine], tmp_path / "both.html"))
    assert page.rows("#settings")[1:] == [["consolidation.trigger", "never", "arrivals"]]
    saved = f"−{100 - 100 * capacity / plain.capacity.total:.3g} % {capacity}"
    assert ["Channels at the end", str(plain.capacity.total), saved] in page.rows("#figures")
    assert page.texts("#capacity .legend li") == ["plain", "consolidated"]
    page.click("#capacity button", "Arrivals")
    assert {"arrivals", "20"} <= set(page.texts("#capacity text"))


CUTS = [{"time": 12.0, "action": "cut", "link": ("Budapest", end)} for end in ("Gyor", "Pecs")]
UNUSUAL = {
    "no demands": ({"traffic.demands": 0}, "#ladder", "No lightpath was signalled"),
    "no capture": ({"output.capture": False}, "#ladder", "no signalling.pcap"),
    "all blocked": ({"traffic.max_unavailability": 1e-15}, "#blocking", "too-unreliable"),
    "cuts": ({"events": CUTS}, "#percentiles", "Restoration"),
    "bidirectional": ({"network.bidirectional": True}, "#occupancy", "A column is a link"),
    "512 wavelengths": ({"network.wavelengths": 512}, "#occupancy", "λ16 to λ511 are free"),
    "drained": (POISSON | {"traffic.warmup": 5}, "#map", "at the last accepted arrival"),
    "extensions": ({"extension.free_below": 0.95, "extension.step": 1}, "#capacity .legend", "extension"),
}


@pytest.mark.parametrize(("settings", "selector", "words"), UNUSUAL.values(), ids=UNUSUAL)
def test_an_unusual_run_is_drawn(page, tmp_path, settings, selector, words):
    run(tmp_path, {"traffic.demands": 10} | settings)
    page.open(tmp_path / "report.html")
    assert words in page.text(selector)
    assert not {"None", "nan", "inf", "Undefined"} & set(page.text("main").split())


def test_every_slot_of_the_flexible_grid_is_drawn_before_and_after_a_plan(page, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/format-2", tmp_path / "copy")
    page.open(write_report(folder))
    plan, summary = (json.loads((folder / it).read_text()) for it in ("plans/001.json", "summary.json"))
    for position, side in enumerate(("before", "after"), 1):
        drawn = page.each(
            f"#consolidation figure:nth-child({position}) .cells:not(.edges, .freed)", "it.getTotalLength()"
        )
        assert sum(drawn) == plan["figures"][f"capacity_{side}"]
    assert sum(int(row[1]) for row in page.rows("#by-rate")[1:]) == summary["demands"]["offered"]
    used = {name: it for name, it in summary["flexible"]["modulations"].items() if any(it.values())}
    assert page.rows("#modulations")[1:] == [[name, *map(str, it.values())] for name, it in used.items()]
    assert len(page.texts("#fragmentation path.line")) == 2
