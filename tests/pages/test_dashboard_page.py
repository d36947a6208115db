"""The dashboard in Chromium, on live networks."""

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from lambdaplane.scenarios.topologies import load_topology
from tests.pages.browser import until
from tests.pages.lab import Lab
from tests.pages.runs import NAMES, ring


@pytest.fixture
def lab(page):
    with Lab() as lab:
        yield lab
        page.open("about:blank")


def press(page, selector):
    """Press a button, and return what the page says when the action is over."""
    page.click(selector)
    return until(lambda: page.text("#result.done, #result.refused"))


def add(page, source, target, protection="shared"):
    for name, value in (("source", source), ("target", target), ("protection", protection)):
        position = page.each(f"#{name} option", "it.value").index(value)
        Select(page.driver.find_element(By.ID, name)).options[position].click()
    return press(page, "#add button")


def shows(page, **tiles):
    wanted = {name.replace("_", " "): value for name, value in tiles.items()}
    until(lambda: wanted.items() <= page.tiles().items())


@pytest.mark.system
def test_nine_nodes_from_waiting_to_a_consolidation(page, lab):
    page.open(lab.url)
    until(lambda: page.text(".verdict") == "Waiting")
    settings = {"consolidation.trigger": "request", "recovery.wait_to_revert": 0.0}
    lab.start(settings)
    lab.start(settings, ())
    until(lambda: page.text(".verdict") == "● Live")
    shows(page, Agents="9 / 9", Lightpaths="0")

    page.click(".node", "Gyor")
    page.click(".node", "Budapest")
    assert press(page, "#add button").startswith("d1, Gyor → Budapest, is up")
    shows(page, Lightpaths="1", Channels="3")
    working, backup = until(lambda: page.rows("#chosen"))
    assert working == ["working", "Gyor → Budapest", "λ0"] and backup[1].count("→") == 2
    assert (len(page.cells(".cells.working")), len(page.cells(".cells.backup"))) == (1, 2)
    until(lambda: {"Path", "Resv", "management"} <= set(page.texts("#rates li")))

    page.click(".handle", "Pecs – Szeged")
    assert page.text("#link option:checked") == "Pecs – Szeged"
    page.click(".handle", "Budapest – Gyor")
    assert press(page, "#cut") == "The link Budapest – Gyor is cut."
    until(lambda: page.texts("#lightpaths .chip") == ["on-backup"] and page.texts(".leg.working.idle"))
    shows(page, Links_cut="1")
    assert len(page.texts(".down")) == 1

    assert " is up " in add(page, "Budapest", "Gyor", "none")  # The long way round.
    shows(page, Channels="5")
    assert page.text(".verdict.unsure") == "● Live"
    assert press(page, "#repair") == "The link Budapest – Gyor is repaired."
    until(lambda: page.texts("#lightpaths .chip") == ["up", "up"])
    assert press(page, "#consolidate") == "Here is the plan. Nothing has moved yet."
    assert page.text("#plan p").startswith("from 5 to 4 channels")
    shows(page, Channels="5")
    assert press(page, "#apply").startswith("Consolidated from 5 to 4 channels")
    shows(page, Channels="4", Links_cut="0")

    page.click("[data-lightpath=d1]")
    until(lambda: page.text("#chosen h3").startswith("d1"))
    assert press(page, "#release") == "d1 is released."
    shows(page, Lightpaths="1", Channels="1")


def test_names_stay_text(page, lab, tmp_path):
    settings = {"network.topology": ring(tmp_path), "network.wavelengths": 1}
    lab.start(settings)
    lab.start(settings, ())
    page.open(lab.url)
    shows(page, Agents="6 / 6")
    assert page.text("h1") == "</title><i>ring"
    assert set(page.texts("#source option")) == set(page.texts("#map text")) == set(NAMES)
    until(lambda: page.texts("#player .log li"))  # A Hello shows that the feed has begun.
    assert add(page, NAMES[1], NAMES[0]).startswith("d1, </script> → <b>, is up")
    until(lambda: "Path λ0 · d1" in page.texts("#player .log b"))
    page.each("#player .log li", "it.textContent.includes('Path λ0 · d1</script> → <b>') && it.click()")
    assert "<b>" in page.texts("#player dd") and page.texts("#map .flight.now")
    assert page.rows("#totals")[-1][0] == "Total"
    assert until(lambda: page.rows("#lightpaths"))[1][:2] == ["d1", "</script> → <b>"]
    assert add(page, NAMES[1], NAMES[0]).startswith("</script> → <b> is blocked: no-wavelength")
    page.driver.find_element(By.ID, "search").send_keys("győr")
    until(lambda: page.text("#lightpaths") == "None matches.")
    assert len(page.texts("script")) == 1


@pytest.mark.slow
def test_fifty_nodes_and_an_agent_that_comes_and_goes(page, lab):
    settings = {"network.topology": "sndlib/germany50", "network.wavelengths": 40}
    first, *others = load_topology("sndlib/germany50").topology.names
    stop_others = lab.start(settings, others)
    page.open(lab.url)
    shows(page, Agents="49 / 50")
    assert page.texts(".node.missing") == [first] and f"No answer from {first}" in page.text("#notices")
    assert "The controller is missing" in page.text("#notices")
    stop_first = lab.start(settings, [first])
    shows(page, Agents="50 / 50")
    assert add(page, "Kiel", "Muenchen").startswith("d1, Kiel → Muenchen, is up")
    assert len(page.texts("#map text")) == 50 and len(page.texts(".handle")) == 88
    assert not page.overlapping("#map text") and not page.scrolls_sideways()
    stop_first()
    shows(page, Agents="49 / 50", Lightpaths="1")
    stop_others()
    assert lab.act({"action": "release", "lightpath": "d1"})[0] == 503
    until(lambda: page.text(".verdict") == "Waiting")
    lab.start({})
    shows(page, Agents="9 / 9", Lightpaths="0")


@pytest.mark.system
def test_a_demand_on_the_flexible_grid_has_the_rate_that_was_typed(page, lab):
    settings = {"network.grid": "flexible", "network.slots": 900}
    lab.start(settings)
    lab.start(settings, ())
    page.open(lab.url)
    shows(page, Agents="9 / 9")
    field = page.driver.find_element(By.ID, "gbps")
    field.clear()
    field.send_keys("400")
    assert "is up" in add(page, "Gyor", "Budapest", "none")
    assert until(lambda: page.rows("#lightpaths"))[1][2] == "0–8 16QAM"
