"""The report's replay in Chromium, held against the result tables."""

import json
import shutil
from itertools import groupby, pairwise
from pathlib import Path

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

import lambdaplane
from lambdaplane.errors import InputError
from lambdaplane.pages.report import write_report
from tests.pages.browser import until
from tests.pages.runs import NAMES, POISSON, ring, run, table, trace

BUSY = {
    "network.wavelengths": 3,
    "traffic.demands": 16,
    "events": [
        {"time": 20.0, "action": "consolidate"},
        {"time": 25.0, "action": "cut", "link": ("Budapest", "Szolnok")},
    ],
    "consolidation.trigger": "request",
}
#: Steps through a scene, and returns the line and the hops of one lightpath at each step.
STEP_THROUGH = """
const [name] = arguments, all = (selector) => [...document.querySelectorAll(`#replay ${selector}`)];
const hops = (style) => all(`.hop.${style}`).filter((it) => it.dataset.lightpath === name);
const styles = ["asked", "held", "old", "carrying", "standby"];
return all(".log li").map(() => {
  const drawn = styles.map((style) => [style, hops(style).map((it) => it.textContent.split(": ")[1]).sort()]);
  const step = { line: all(".log .now b")[0].textContent, ...Object.fromEntries(drawn) };
  all(".forward")[0].click();
  return step;
});
"""


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("busy")
    run(folder, BUSY)
    return folder


def choose(page, selector, value):
    position = page.each(f"#replay {selector} option", "it.value").index(value)
    Select(page.driver.find_element(By.CSS_SELECTOR, f"#replay {selector}")).select_by_index(position)


def jump(page, origin):
    choose(page, ".scenes", origin)
    until(lambda: page.each("#replay", "it.dataset.origin") == [origin])


def to_the_end(page):
    page.each("#replay .log li:last-child", "it.click()")


def hops(path):
    nodes = path.split(">") if isinstance(path, str) else path
    return sorted(f"{a.strip()} → {b.strip()}" for a, b in pairwise(nodes))


def drawn(page, use):
    fibres = page.texts("#replay .fibre")
    return {(fibres[column], row) for column, row in page.cells(f"#replay .cells.{use}")}


def channels(state, role):
    legs = filter(None, (lightpath[role] for lightpath in state["lightpaths"]))
    return {(hop, leg["wavelength"]) for leg in legs for hop in hops(leg["path"])}


def test_a_crankback_is_played_as_the_tables_have_it(page, busy):
    demand = next(it for it in table(busy / "demands.csv") if it["backup_path"] and int(it["crankbacks"]))
    name = demand["id"]
    origin = next(it for it in table(busy / "origins.csv") if (it["kind"], it["id"]) == ("demand", name))
    page.open(busy / "report.html")
    jump(page, f"demand:{name}")
    assert len(page.texts("#replay .sent")) == int(origin["messages"])
    assert len(page.texts("#replay .decided.error")) == int(demand["crankbacks"])
    page.each("#replay .sent.error", "it.click()")
    assert "ERROR_SPEC" in page.texts(".objects dt") and len(page.texts(".flight.error.now")) == 1
    page.click("#replay .sent", "Path")
    objects = dict(zip(page.texts(".objects dt"), page.texts(".objects dd"), strict=True))
    assert objects["EXPLICIT_ROUTE"].endswith(demand["target"]) and "LABEL_SET" in objects

    page.click("#replay .filters input[value=management]")
    assert len(page.texts("#replay .sent")) == int(origin["rsvp_messages"])
    choose(page, ".speed", "16")
    page.click("#replay .play")
    until(lambda: page.text("#replay .play") == "Play")
    assert sorted(it.split(": ")[1] for it in page.texts(".hop.carrying")) == hops(demand["working_path"])
    assert sorted(it.split(": ")[1] for it in page.texts(".hop.standby")) == hops(demand["backup_path"])
    assert not page.texts(".hop.asked, .hop.held, .hop.old")
    after = next(it for it in table(busy / "capacity.csv") if it["lightpath"] == name)
    assert [len(drawn(page, use)) for use in ("working", "backup")] == [
        int(after["working"]),
        int(after["backup"]),
    ]


def test_a_migration_makes_before_it_breaks(page, busy):
    plan = json.loads((busy / "plans" / "001.json").read_text())
    old = {it["id"]: it["working"] for it in plan["before"]["lightpaths"]}
    moves = [it["lightpath"] for it in plan["steps"]]
    step = next(
        it
        for it in plan["steps"]
        if it["working"] != old[it["lightpath"]] and moves.count(it["lightpath"]) == 1
    )
    name, before, after = (
        step["lightpath"],
        hops(old[step["lightpath"]]["path"]),
        hops(step["working"]["path"]),
    )
    page.open(busy / "report.html")
    jump(page, "plan:1")
    assert len(page.texts("#replay .sent")) == int(table(busy / "consolidations.csv")[0]["messages"])
    assert drawn(page, "working") == channels(plan["before"], "working")
    choose(page, ".only", name)
    steps = page.driver.execute_script(STEP_THROUGH, name)
    switch = next(place for place, it in enumerate(steps) if it["line"] == f"{name} switches to its new legs")
    assert all(it["carrying"] == before and not it["old"] for it in steps[:switch])
    assert all(it["carrying"] == after for it in steps[switch:])
    grown = [size for size, _ in groupby(len(it["asked"] + it["held"]) for it in steps[:switch])]
    assert grown[: len(after) + 1] == list(range(len(after) + 1))
    assert set(after) <= set(steps[switch - 1]["held"]) and set(before) <= set(steps[switch]["old"])
    assert not steps[-1]["old"]
    assert [drawn(page, use) for use in ("working", "backup")] == [
        channels(plan["after"], use) for use in ("working", "backup")
    ]


def test_a_restoration_moves_the_traffic_to_the_backup(page, busy):
    row = next(it for it in table(busy / "restorations.csv") if it["restored"] == "1")
    legs = next(
        it for it in json.loads((busy / "state.json").read_text())["lightpaths"] if it["id"] == row["id"]
    )
    page.open(busy / "report.html")
    jump(page, "fault:1")
    assert float(page.texts("#replay .log time")[0]) == pytest.approx(float(row["cut_s"]), abs=1e-4)
    steps = page.driver.execute_script(STEP_THROUGH, row["id"])
    carried = [it for it, _ in groupby(it["carrying"] for it in steps)]
    assert carried == [hops(legs["working"]["path"]), hops(legs["backup"]["path"])]
    assert page.texts("#replay .down") == ["Budapest – Szolnok is cut"]


@pytest.mark.parametrize("transport", ["sim", "ideal"])
@pytest.mark.system
def test_a_stream_with_gaps_still_shows_the_true_spectrum(page, tmp_path, transport):
    settings = {"traffic.demands": 24, "consolidation.effort": 0.02, "consolidation.every": 20}
    bound = {"output.events": 0.15 if transport == "sim" else 0.016}
    lambdaplane.run("paper", transport=transport, settings=settings | bound, out=tmp_path)
    plan = json.loads((tmp_path / "plans" / "001.json").read_text())
    page.open(tmp_path / "report.html")
    assert "left some origins out" in page.text("#replay .note")
    jump(page, "plan:1")
    assert drawn(page, "backup") == channels(plan["before"], "backup")
    to_the_end(page)
    assert drawn(page, "backup") == channels(plan["after"], "backup")
    assert drawn(page, "working") == channels(plan["after"], "working")


@pytest.mark.system
def test_a_lightpath_that_is_asked_for_is_added(page, tmp_path):
    settings = POISSON | {"traffic.demands": 70, "consolidation.trigger": "never"}
    lambdaplane.run("paper", transport="ideal", settings=settings, out=tmp_path)
    name = [it["id"] for it in table(tmp_path / "demands.csv") if it["working_path"]][-1]
    assert f'"demand:{name}"' not in (tmp_path / "report.html").read_text()
    page.open(write_report(tmp_path, lightpaths=[name]))
    jump(page, f"departure:{name}")
    after = [it for it in table(tmp_path / "capacity.csv") if it["lightpath"] == name][-1]
    assert len(drawn(page, "working") | drawn(page, "backup")) == int(after["total"])
    with pytest.raises(InputError, match="nothing of the lightpath 'nobody'"):
        write_report(tmp_path, lightpaths=["nobody"])


@pytest.mark.system
def test_names_stay_text_in_every_protocol(page, tmp_path):
    rows = [(NAMES[1], 1, 50, NAMES[0], NAMES[2], "shared")]
    settings = {"network.topology": ring(tmp_path), "traffic.trace": trace(tmp_path, rows)}
    settings |= {"link_state.protocol": "ospf", "link_state.mode": "change", "controller.protocol": "pcep"}
    run(tmp_path / "run", settings | {"provisioning.computed_by": "controller"})
    page.open(tmp_path / "run" / "report.html")
    jump(page, f"demand:{NAMES[1]}")
    told = " ".join(
        page.each("#replay .log li", "(it.click(), document.querySelector('.objects').innerText)")
    )
    assert f"{NAMES[0]} → {NAMES[1]} → {NAMES[2]}, on λ0" in told and f"of {NAMES[1]}, instance" in told
    assert len(page.texts("script")) == 1 and not page.texts(".objects b")


@pytest.mark.system
def test_bands_and_lanes_are_named_and_what_is_set_aside_is_grey(page, tmp_path):
    settings = {"network.bands": [{"name": "C", "slots": 4}, {"name": "L", "slots": 6}], "network.lanes": 2}
    results = lambdaplane.run(
        "paper",
        transport="ideal",
        settings=settings | {"network.reserved": [5], "consolidation.trigger": "never"},
        out=tmp_path,
    )
    names = ["C lane 0", "L lane 0", "C lane 1", "L lane 1"]
    page.open(tmp_path / "report.html")
    for section in ("#replay", "#occupancy"):
        assert page.texts(f"{section} .range") == names
        assert page.cells(f"{section} path.closed") == {(column, 5) for column in range(32)}
    assert all(name in results.state._repr_svg_() for name in names)


def test_a_damaged_stream_costs_only_the_replay(busy, tmp_path):
    folder, warnings = shutil.copytree(busy, tmp_path / "copy"), []
    with (folder / "events.jsonl").open("a") as file:
        file.write("[1,")
    assert 'id="replay"' not in write_report(folder, warn=warnings.append).read_text()
    assert len(warnings) == 1 and "events.jsonl, line" in warnings[0]


@pytest.mark.parametrize("release", ["format-1", "format-2"])
@pytest.mark.system
def test_the_results_of_a_release_open_without_a_replay(page, tmp_path, release):
    page.open(
        write_report(shutil.copytree(Path(__file__).parents[1] / "stored" / release, tmp_path / "copy"))
    )
    assert (
        not page.texts("#replay")
        and page.texts("#senders rect")
        and "did not record" in page.text("#origins")
    )
