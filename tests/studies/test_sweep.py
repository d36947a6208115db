"""A sweep's files, and what it does with a folder that it has been in before."""

import json
from contextlib import nullcontext

import pytest
from msgspec.structs import replace
from scipy import stats

import lambdaplane
from lambdaplane.errors import InputError
from lambdaplane.results.recorder import Recorder
from lambdaplane.studies.sweep import chart
from lambdaplane.studies.sweep.grid import checked_grid
from lambdaplane.studies.sweep.metrics import USUAL
from lambdaplane.studies.sweep.results import caveats, describe_sweep
from lambdaplane.studies.sweep.sweeping import sweep
from lambdaplane.studies.sweep.trial import run_trial
from tests.studies.commands import rows

SMALL = ["traffic.demands=6", "consolidation.trigger=never"]
WAVELENGTHS = ["network.wavelengths=1,9"]


@pytest.fixture
def run(tmp_path, in_process, monkeypatch):
    """Sweeps into tmp_path/out without drawing, and returns the grid, the result and the runs that it did."""
    monkeypatch.setattr(chart, "draw", lambda *_: None)

    def run(variations=WAVELENGTHS, overrides=SMALL, seeds=2, transport="sim", **options):
        grid, steps = checked_grid("paper", overrides, variations, seeds, transport), []
        swept = sweep(
            grid, tmp_path / "out", USUAL, nullcontext(in_process), lambda *at: steps.append(at), **options
        )
        return grid, swept, len(steps) - 1

    return run


def mean_row(folder, wavelengths, metric):
    means = rows(folder / "out/means.csv")
    return next(row for row in means if (row["network.wavelengths"], row["metric"]) == (wavelengths, metric))


def test_a_row_is_what_a_single_run_gives(run, tmp_path):
    run()
    for row in rows(tmp_path / "out/runs.csv"):
        settings = dict(text.split("=") for text in SMALL) | {
            "network.wavelengths": row["network.wavelengths"]
        }
        summary = lambdaplane.run("paper", transport="sim", seed=int(row["seed"]), settings=settings).summary
        assert row["status"] == "ok"
        assert int(row["capacity"]) == summary.capacity.total
        assert int(row["blocked"]) == summary.demands.blocked
        assert int(row["rsvp_bytes"]) == sum(tally.bytes for tally in summary.rsvp.values())


def test_intervals_and_paired_differences_are_scipys(run, tmp_path):
    run(seeds=4)
    runs = rows(tmp_path / "out/runs.csv")
    few, many = ([int(row["capacity"]) for row in runs if row["network.wavelengths"] == w] for w in "19")
    row = mean_row(tmp_path, "9", "capacity")
    assert float(row["mean"]) == sum(many) / 4
    assert (float(row["low"]), float(row["high"])) == pytest.approx(
        stats.ttest_1samp(many, 0).confidence_interval()
    )
    paired = stats.ttest_rel(many, few).confidence_interval()
    assert (float(row["difference_low"]), float(row["difference_high"])) == pytest.approx(paired)
    assert mean_row(tmp_path, "1", "capacity")["difference"] == ""


def test_what_is_undefined_is_empty(run, tmp_path):
    run(["traffic.demands=0,2"], ["consolidation.trigger=never"], seeds=1)
    empty, some = rows(tmp_path / "out/runs.csv")
    assert {
        empty[name] for name in ("blocking", "mean_capacity", "setup_p50_s", "crankbacks_per_demand")
    } == {""}
    assert (some["blocking"], some["first_extension"], some["buffer_channels"]) == ("0", "", "")
    assert {row["low"] for row in rows(tmp_path / "out/means.csv")} == {""}


def test_users_text_stays_text(run, tmp_path):
    run(["network.name==1+1,@x"], seeds=1)
    assert [row["network.name"] for row in rows(tmp_path / "out/runs.csv")] == ["'=1+1", "'@x"]


def test_a_failed_audit_is_shown_and_left_out(run, tmp_path, monkeypatch):
    inspected, calls = Recorder.inspected, iter([["Gyor"], [], [], []])
    monkeypatch.setattr(
        Recorder, "inspected", lambda it, time, reports, _: inspected(it, time, reports, next(calls))
    )
    grid, swept, _ = run()
    bad, good, *_ = rows(tmp_path / "out/runs.csv")
    assert (bad["status"], bad["notes"]) == ("audit-failed", "missing: the agent Gyor did not report")
    row = mean_row(tmp_path, "1", "rsvp_bytes")
    assert (row["runs"], row["left_out"], row["mean"]) == ("1", "1", good["rsvp_bytes"])
    assert "(1 of 2 runs)" in describe_sweep(grid, swept, USUAL)
    (told,) = caveats(grid, swept)
    assert "1 of 4 runs failed the audit" in told and "network.wavelengths=1, seed=1" in told


def test_a_run_that_breaks_is_shown_and_tried_again(run, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "offered", lambda *_: 1 / 0)
        run(seeds=1)
    assert {(row["status"], row["capacity"]) for row in rows(tmp_path / "out/runs.csv")} == {("failed", "")}
    assert run(seeds=1)[2] == 2
    assert {row["status"] for row in rows(tmp_path / "out/runs.csv")} == {"ok"}


@pytest.mark.parametrize(
    ("overrides", "status", "word"),
    [
        (["traffic.demands=10", "consolidation.time_limit=1e-9"], "time-limit", "time_limit"),
        ([*SMALL, "traffic.load=3"], "warning", "no effect"),
    ],
)
def test_a_caveat_is_shown_and_counted(run, tmp_path, overrides, status, word):
    grid, swept, _ = run(["network.wavelengths=9"], overrides, seeds=1)
    (row,) = rows(tmp_path / "out/runs.csv")
    assert row["status"] == status and word in row["notes"]
    assert mean_row(tmp_path, "9", "capacity")["flagged"] == "1"
    assert word in next(caveats(grid, swept))


def test_a_key_without_effect_is_pointed_out(run):
    grid, swept, _ = run(["link_state.period=1,2", *WAVELENGTHS], seeds=1)
    assert [told.split()[0] for told in caveats(grid, swept)] == ["link_state.period"]


def test_resuming_does_only_what_is_missing(run, tmp_path):
    assert [run(seeds=seeds)[2] for seeds in (1, 1, 3)] == [2, 0, 4]
    resumed = (tmp_path / "out/runs.csv").read_bytes()
    assert run(seeds=3, force=True)[2] == 6
    assert (tmp_path / "out/runs.csv").read_bytes() == resumed
    assert json.loads((tmp_path / "out/sweep.json").read_text())["seeds"] == [1, 2, 3]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"overrides": [*SMALL, "signalling.refresh=5"]}, "signalling.refresh was 30"),
        ({"overrides": [*SMALL, "seed=2"]}, "seed was 1"),
        ({"variations": ["network.wavelengths=1,8"]}, "it varied 'network.wavelengths=1,9'"),
        ({"transport": "mqtt"}, "transport was 'sim'"),
        ({"seeds": 1}, "a sweep of 2 seeds"),
    ],
)
def test_resuming_another_sweep_is_refused(run, tmp_path, other, message):
    run()
    before = (tmp_path / "out/runs.csv").read_bytes()
    with pytest.raises(InputError, match=message):
        run(**other)
    assert (tmp_path / "out/runs.csv").read_bytes() == before
    assert run()[2] == 0


def test_a_sweep_of_another_version_is_refused_for_that_alone(run, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("lambdaplane.studies.sweep.grid.own_version", lambda: "0.0.1")
        run(overrides=[*SMALL, "signalling.refresh=5"], seeds=1)
    with pytest.raises(InputError, match=r"\(it was run by version '0.0.1', whose figures may differ\)"):
        run()


@pytest.mark.parametrize(("name", "extra"), [("links.csv", "A,D,50\n"), ("trace.csv", "B,C\n")])
def test_resuming_with_a_changed_file_is_refused(run, tmp_path, name, extra):
    (tmp_path / "links.csv").write_text("a,b,km\nA,B,10\nB,C,10\nA,C,10\n")
    (tmp_path / "trace.csv").write_text("source,target\nA,B\n")
    overrides = [f"network.topology={tmp_path / 'links.csv'}", f"traffic.trace={tmp_path / 'trace.csv'}"]
    grid, swept, _ = run(overrides=overrides)
    assert any("same trace" in told for told in caveats(grid, swept))
    (tmp_path / name).write_text((tmp_path / name).read_text() + extra)
    with pytest.raises(InputError, match=f"{name}' has changed"):
        run(overrides=overrides)


def test_a_worker_needs_no_file_but_the_same_version(tmp_path):
    links, trace = tmp_path / "links.csv", tmp_path / "trace.csv"
    links.write_text("a,b,km\nA,B,10\nB,C,10\nA,C,10\n")
    trace.write_text("source,target,protection\nA,B,shared\n")
    (packed,) = checked_grid(
        "paper", [f"network.topology={links}", f"traffic.trace={trace}"], [], 1
    ).workloads.values()
    links.unlink()
    trace.unlink()
    assert run_trial(packed).figures["capacity"] == 3
    assert run_trial(replace(packed, version="0")).status == "failed"


def test_other_files_are_left_alone(run, tmp_path):
    mine = tmp_path / "out/runs.csv"
    mine.parent.mkdir()
    mine.write_text("mine")
    for force, message in ((False, "not empty"), (True, "leaves it alone")):
        with pytest.raises(InputError, match=message):
            run(force=force)
    kept = mine.rename(mine.with_name("notes.txt"))
    run(force=True)
    assert kept.read_text() == "mine"


def test_a_damaged_journal_is_refused(run, tmp_path):
    run(seeds=1)
    journal = tmp_path / "out/progress.sqlite"
    journal.write_text("not a database, though long enough to be taken for one" * 9)
    with pytest.raises(InputError, match="damaged"):
        run(seeds=1)
    assert run(seeds=1, force=True)[2] == 2


@pytest.mark.parametrize("variations", [[], ["network.name=$\\bad$,_x,東京", "signalling.hello=0,9"]])
def test_any_sweep_can_be_drawn(tmp_path, in_process, variations):
    grid = checked_grid("paper", SMALL, variations, 1)
    sweep(grid, tmp_path, ["capacity", "first_extension"], nullcontext(in_process), lambda *_: None)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


VARIANTS = """
[traffic]
model = "poisson"
demands = 12
[consolidation]
trigger = "never"
[variants.plain]
[variants.narrow]
transport = "ideal"
network.wavelengths = 1
"traffic.trace" = "two.csv"
"""


def test_a_variant_sets_several_keys_and_the_transport(save, tmp_path, in_process, monkeypatch):
    monkeypatch.setattr(chart, "draw", lambda *_: None)
    save("source,target\n" + "Gyor,Budapest\n" * 2, "two.csv")

    def swept(text):
        grid = checked_grid(save(text, "s.toml"), [], ["variant=plain,narrow"], 1)
        return sweep(grid, tmp_path / "out", USUAL, nullcontext(in_process), lambda *_: None)

    swept(VARIANTS)
    plain, narrow = rows(tmp_path / "out/runs.csv")
    assert [narrow[it] for it in ("variant", "offered", "wavelengths", "bytes")] == ["narrow", "2", "1", ""]
    assert 0 < float(plain["bytes_per_demand"]) < int(plain["bytes"]) / 12
    with pytest.raises(InputError, match=r"variants\.narrow\.network\.wavelengths was 1"):
        swept(VARIANTS.replace("wavelengths = 1", "wavelengths = 2"))


@pytest.mark.parametrize(
    ("change", "options", "error"),
    [
        (("", ""), ["variant=narow"], "did you mean 'narrow'"),
        (("", ""), ["variant=plain,plain"], "given twice"),
        (("", ""), ["variant=narrow", "network.wavelengths=2,3"], "a variant sets network.wavelengths"),
        (('"ideal"', '"fast"'), [], r"8.*'narrow': transport must be one of"),
        (("wavelengths = 1", "wavelengths = 0"), [], r"'narrow': network.wavelengths must be"),
        (("network.wavelengths = 1", "seed = 2"), [], "the sweep's seeds"),
        (("[variants.plain]", "[variants]\nplain = 1"), [], "each variant is a table"),
    ],
)
def test_a_wrong_variant_is_refused(save, change, options, error):
    with pytest.raises(InputError, match=error):
        checked_grid(save(VARIANTS.replace(*change), "s.toml"), [], options, 1)


def test_the_arrival_rate_keeps_the_load():
    grid = checked_grid("paper", ["traffic.model=poisson"], ["traffic.arrival_rate=2,50"], 1)
    assert [it.scenario.traffic.holding for it in grid.workloads.values()] == [10, 0.4]


def test_a_later_start_shifts_every_arrival():
    times = []
    for packed in checked_grid("paper", [], ["traffic.start=0,5"], 1).workloads.values():
        with packed.unpacked() as workload:
            times.append([arrival.time for arrival in workload.arrivals()])
    assert [time + 5 for time in times[0]] == times[1]
