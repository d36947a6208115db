"""What the report reads from a result folder, how it stays small, and the command that rebuilds it."""

import re
import shutil
import sys
from itertools import product
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from lambdaplane.cli.main import main
from lambdaplane.network.state import Leg, Lightpath, State
from lambdaplane.network.topology import Link
from lambdaplane.pages import report
from lambdaplane.pages.report.capacity import CapacityHistory
from lambdaplane.pages.report.capture import Capture
from lambdaplane.pages.report.charts import Extremes
from lambdaplane.pages.report.demands import DemandOutcomes
from lambdaplane.pages.report.occupancy import OccupancyChart
from lambdaplane.pages.report.overhead import rates_over_time
from lambdaplane.pages.report.results import Run
from lambdaplane.results.documents import read_summary, write_document
from lambdaplane.studies.runner import Interrupted, checked_workload, record_run, simulate
from tests.pages.runs import POISSON, ring, run, scenario, table


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """Arrivals and departures on few wavelengths, with bundles, losses and awkward names."""
    folder = tmp_path_factory.mktemp("busy")
    faults = {"signalling.bundle": True, "faults.loss": 0.03, "network.wavelengths": 4, "traffic.load": 6.0}
    run(folder / "run", POISSON | faults | {"network.topology": ring(folder), "traffic.warmup": 10})
    return folder / "run"


@pytest.fixture
def copy(busy, tmp_path):
    return shutil.copytree(busy, tmp_path / "copy")


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `lambdaplane report`, and returns its status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["lambdaplane", "report", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr()).strip()

    return call


@given(st.lists(st.tuples(st.floats(0, 100), st.integers(0, 1000)), min_size=1))
def test_thinning_keeps_the_extremes_of_every_column_and_the_last_value(points):
    points.sort(key=lambda point: point[0])
    envelope = Extremes(100, columns=4)
    for point in points:
        envelope.add(*point)
    kept = envelope.points()
    assert set(kept) <= set(points) and len(kept) <= 4 * 5 and kept[-1] == points[-1]
    for column, extreme in product({time // 25 for time, _ in points}, (min, max)):
        given_, found = ([value for time, value in it if time // 25 == column] for it in (points, kept))
        assert extreme(found) == extreme(given_)


def test_the_stories_of_all_lightpaths_hold_every_message_about_one(busy):
    folder = Run(busy)
    stories = Capture(
        folder, [row["id"] for row in table(busy / "demands.csv")], 10**6, None
    ).stories.values()
    rows = [row for row in table(busy / "overhead.csv") if re.match("Path|Resv", row["type"])]
    assert sum(len(it.sent) + it.refreshes for it in stories) == sum(int(row["messages"]) for row in rows)
    repeated = sum(int(row["messages"]) for row in rows if row["cause"] == "retransmission")
    assert sum(sent.repeated for it in stories for sent in it.sent) == repeated > 0


def test_a_capture_is_read_only_so_far_and_says_so(busy):
    whole, part = (Capture(Run(busy), ["d1", "d50"], 3, most) for most in (None, 50))
    assert (whole.caveat, len(whole.stories["d1"].sent)) == ("", 3) and whole.stories["d1"].later
    assert part.caveat.startswith("Only the first 50 packets") and not part.stories["d50"].sent


def test_a_drained_run_is_drawn_as_its_last_arrival_found_it(busy):
    folder = Run(busy)
    found = DemandOutcomes(folder, CapacityHistory(folder).at_last_arrival).lightpaths.values()
    state = State(wavelengths=4, sharing_threshold=1, links=folder.topology.links, lightpaths=tuple(found))
    last = [row for row in table(busy / "capacity.csv") if row["event"] == "arrival"][-1]
    assert folder.summary.capacity.total == 0
    assert (len(found), state.capacity().total) == (int(last["lightpaths"]), int(last["total"]))


def test_latencies_are_the_samples_of_the_summary(busy):
    latencies, stated = DemandOutcomes(Run(busy)).latencies, read_summary(busy / "summary.json").setup_time
    assert latencies.total() == stated.samples
    assert max(latencies) == pytest.approx(1000 * stated.max)


def test_the_area_of_the_rates_is_the_messages_sent_and_the_peak_is_the_busiest_bin(busy):
    rates, by_bin = rates_over_time(Run(busy)), {}
    for row in table(busy / "overhead_time.csv"):
        by_bin[row["time_s"]] = by_bin.get(row["time_s"], 0) + int(row["messages"])

    def boxes(chart):
        found = re.findall(r"M([\d.]+) ([\d.]+)H([\d.]+)V([\d.]+)", "".join(it.path for it in chart.marks))
        per_second, per_rate = (chart.x(100) - chart.x(0)) / 100, (chart.y(0) - chart.y(1000)) / 1000
        corners = [map(float, box) for box in found]
        return [((c - a) / 0.86 / per_second, (d - b) / per_rate) for a, b, c, d in corners]  # Less the gaps.

    assert sum(width * height for width, height in boxes(rates.chart)) == pytest.approx(
        sum(by_bin.values()), 0.02
    )
    assert max(height for _, height in boxes(rates.peaks)) == pytest.approx(max(by_bin.values()), 0.01)


def test_a_long_run_makes_a_small_page_with_its_peak(copy):
    random, count = Random(1), 20_000
    (copy / "events.jsonl").unlink()  # The replay has a bound of its own.
    write_document(copy / "summary.json", replace(read_summary(copy / "summary.json"), duration=count))
    with (copy / "capacity.csv").open("a") as capacity, (copy / "overhead_time.csv").open("a") as overhead:
        for time in range(2000, count):
            held = 5999 if time == 12_345 else random.randrange(1000)
            capacity.write(f"{time},{time},blocked,x,1,{held // 2},{held - held // 2},{held},4\n")
            overhead.write(f"{time},setup,{held},1\n")
    assert max(held for _, held in CapacityHistory(Run(copy)).total) == 5999
    assert report.write_report(copy, warn=[].append).stat().st_size < 300_000


def test_a_grid_of_512_wavelengths_on_many_fibres_is_bounded():
    links = tuple(Link(f"n{it}", f"n{it + 1}", 1, 0) for it in range(300))
    lightpaths = tuple(
        Lightpath(f"{n} {w}", link.a, link.b, working=Leg((link.a, link.b), w))
        for n, link in enumerate(links)
        for w in range(n % 14, 512, 14)
    )
    state = State(wavelengths=512, sharing_threshold=1, links=links, lightpaths=lightpaths)
    layers = OccupancyChart(state).layers(state)
    assert list(layers) == ["working pale"] and len(layers["working pale"]) < 100_000


def test_an_interrupted_run_has_its_report(tmp_path):
    def play(workload, recorder):
        simulate(workload, recorder)
        raise KeyboardInterrupt

    with pytest.raises(Interrupted):
        record_run(checked_workload(scenario({"traffic.demands": 3})), play, tmp_path)
    assert "The run stopped early" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_failure_to_draw_keeps_the_results(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(report, "write_report", lambda folder: 1 / 0)
    assert run(tmp_path, {"traffic.demands": 3}) == read_summary(tmp_path / "summary.json")
    assert "ZeroDivisionError" in capsys.readouterr().err


def test_the_report_can_be_turned_off(tmp_path):
    run(tmp_path, {"traffic.demands": 3, "output.report": False})
    assert not (tmp_path / "report.html").exists()


def test_a_moved_folder_rebuilds_the_same_page(busy, copy, command):
    (copy / "report.html").write_text("old")
    assert command(copy) == (0, str(copy / "report.html"))
    assert (copy / "report.html").read_bytes() == (busy / "report.html").read_bytes()


def test_a_comparison_is_not_overwritten_unasked(busy, copy, command):
    assert command(busy, copy) == (0, "comparison.html")
    assert command(busy, copy) == (
        2,
        "error: comparison.html exists; give --force to replace it",
    )
    assert command(busy, copy, "--force")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere"], "nowhere: there is no such folder"),
        (["."], "has no summary.json"),
        (["copy", "--lightpath", "nobody"], "no message is about the lightpath 'nobody'"),
        (["copy", "copy"], "copy: is given twice"),
        (["copy", ".", "--lightpath", "d1"], "--lightpath is for the report of one run"),
        (["copy", "--out", "copy"], "is a folder"),
    ],
)
def test_wrong_arguments_are_named(copy, command, arguments, words):
    status, printed = command(*arguments)
    assert status == 2 and words in printed


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: "\n".join(sorted(text.split("\n"), reverse=True)), "not in order of time"),
        (lambda text: text.replace("time_s", "when"), "line 1: there is no column 'time_s'"),
        (lambda text: text.split("\n")[0] + "\n1.0,1,arrival", "line 2: the row is cut short"),
        (
            lambda text: text.split("\n")[0] + "\nsoon,1,arrival,d1,1,2,2,4,9\n",
            "line 2: the time_s 'soon' is not",
        ),
    ],
)
def test_a_spoilt_table_is_named_with_its_line(copy, command, spoil, words):
    (copy / "capacity.csv").write_text(spoil((copy / "capacity.csv").read_text()))
    status, printed = command(copy)
    assert status == 2 and "capacity.csv, line " in printed and words in printed


def test_a_capture_cut_short_still_gives_ladders(copy):
    (copy / "signalling.pcap").write_bytes((copy / "signalling.pcap").read_bytes()[:-3])
    html = report.write_report(copy).read_text(encoding="utf-8")
    assert "could not be read to its end" in html and "Resv λ0" in html
