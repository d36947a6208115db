import re
from pathlib import Path

import msgspec
import numpy as np
import pytest

from lambdaplane.errors import InputError
from lambdaplane.files import limits
from lambdaplane.scenarios.loader import (
    apply_overrides,
    bundled_scenarios,
    dump_scenario,
    load_scenario,
    with_values,
)
from lambdaplane.scenarios.schema import Event, Network, Scenario, Traffic
from lambdaplane.scenarios.topologies import attributes
from lambdaplane.scenarios.traces import rows
from lambdaplane.scenarios.workload import prepare

CLEAN = '# Győr\nseed = 7\n[network]\nname = "Győr lab"\nwavelengths = 16\n[link_state]\nmode = "change"\n'


def test_paper_is_the_defaults_but_for_its_protection():
    assert load_scenario("paper") == Scenario(traffic=Traffic(protection="auto", max_unavailability=1e-4))


@pytest.mark.parametrize("name", bundled_scenarios())
def test_each_bundled_scenario_is_ready_to_run(name):
    assert prepare(load_scenario(name)).count > 0


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1250"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("ő", "o\u030b"),
        CLEAN.replace("link_state", "Link-State").replace("change", "CHANGE").replace("seed", "SEED"),
        CLEAN.replace("16", "16.0").replace("7", '"7"'),
    ],
)
def test_a_resaved_scenario_is_the_same(save, content):
    expected = with_values(Scenario(seed=7), {"link_state.mode": "change"})
    assert load_scenario(save(content)) == msgspec.structs.replace(
        expected, network=Network(name="Győr lab", wavelengths=16)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[network]\n\nwavelenghts = 9",
            "line 3: unknown key 'network.wavelenghts'; did you mean 'network.wavelengths'",
        ),
        ("[trafic]\nload = 1", "line 1: unknown key 'trafic'; did you mean 'traffic'"),
        ("[traffic]\nwavelengths = 9", "did you mean 'network.wavelengths'"),
        ("[network]\nseed = 9", "did you mean 'seed'"),
        (
            "[network]\nwavelengths = 513",
            "line 2: network.wavelengths must be a whole number ≥ 1 and ≤ 512, not 513",
        ),
        ("[network]\nwavelengths = 2.5", "whole number"),
        ("[network]\nwavelengths = true", "whole number"),
        ("[traffic]\nload = nan", "not nan"),
        ("[traffic]\npace = inf", "not inf"),
        ("[traffic]\nmodel = 'poison'", "did you mean 'poisson'"),
        ("[traffic]\nload = 1,5", "line 2: .*decimal point"),
        ("[traffic]\nmodel = poisson", "put text in quotation marks"),
        ("[traffic]\nmodel = “poisson”", "straight quotation marks"),
        ('[traffic]\ntrace = "C:\\data\\x.csv"', "write a path with /"),
        ("[network]\nbidirectional = True", "lower case"),
        ("seed = 1\nSeed = 2", "set twice"),
        ("format = 2", "format must be 1, not 2"),
        ("network = 3", "network must be a table"),
        (
            "[[events]]\ntime=1\naction='heal'\n[[events]]\ntime=-1\naction='heal'",
            r"line 5: events\[2\].time",
        ),
        ("[[events]]\naction='heal'", "needs the key 'time'"),
        ("\n[[events]]\ntime=1\naction='cut'", "line 2: .* needs the key 'link'"),
        ("[[events]]\ntime=1\naction='heal'\nnode='A'", "line 4: .* takes no key 'node'"),
        ("seed = " + "[" * 100 + "]" * 100, "nested deeper"),
        ("seed = " + "[" * 10_000, "nested deeper"),
        ("", "empty"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_is_named_with_its_file_and_line(save, text, message):
    with pytest.raises(InputError, match=f"s.toml.*{message}"):
        load_scenario(save(text, "s.toml"))


@pytest.mark.parametrize(
    ("override", "value"),
    [
        ("seed=18446744073709551617", 2**64 + 1),
        ("network.name=123", "123"),
        ("network.name=none", "none"),
        ('network.name="a=b, c"', "a=b, c"),
        ("network.bidirectional=True", True),
        ("traffic.demands=1e3", 1000),
        ("traffic.protection=none", "none"),
        ("traffic.max_unavailability=none", None),
        ("traffic.max_unavailability=.5", 0.5),
        ("traffic.pace=10", 10.0),
        ("traffic.pace=lockstep", "lockstep"),
        ("traffic.mix={shared=3, none=1}", {"shared": 3, "none": 1}),
        ("traffic.mix=shared:3,none:1", {"shared": 3, "none": 1}),
        ("consolidation.trigger=never", "never"),
        ("consolidation.trigger=arrivals,blocking", ("arrivals", "blocking")),
        ('consolidation.trigger=["interval", free-capacity]', ("interval", "free-capacity")),
        ("consolidation.pinned=d1", ("d1",)),
        ("consolidation.pinned=[007, 1.50]", ("007", "1.50")),
        ("consolidation.pinned=none", ()),
        (
            "events=[{time=1.5, action=cut, link=[New York, 2]}]",
            (Event(time=1.5, action="cut", link=("New York", "2")),),
        ),
    ],
)
def test_overrides_and_that_a_dump_keeps_them(save, override, value):
    scenario = found = load_scenario("paper", [override])
    for part in override.partition("=")[0].split("."):
        found = getattr(found, part)
    assert (found, type(found)) == (value, type(value))
    assert load_scenario(save(dump_scenario(scenario))) == scenario


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("seed", "write section.key=value"),
        ("wavelengths=8", "did you mean 'network.wavelengths'"),
        ("consolidaton.every=8", "did you mean 'consolidation.every'"),
        ("network=8", "is a section"),
        ("seed.x=8", "no keys of its own"),
        ("seed=none", "whole number"),
        ("traffic.load=nan", "not 'nan'"),
        ("traffic.load=1,5", "decimal point"),
        ("traffic.mix.sharde=1", "did you mean 'shared'"),
        ("consolidation.trigger=arival", "did you mean 'arrivals'"),
    ],
)
def test_a_bad_override_is_named(override, message):
    with pytest.raises(InputError, match=f"--set '{re.escape(override)}': .*{message}"):
        apply_overrides(Scenario(), [override])


def test_python_values_are_checked_like_any_others():
    values = {"seed": np.int64(3), "traffic.load": np.float32(2), "events": [Event(time=1, action="heal")]}
    scenario = with_values(Scenario(), values | {"traffic.mix.none": 1})
    assert (scenario.seed, scenario.traffic.load, scenario.traffic.mix) == (3, 2.0, {"none": 1.0})
    assert scenario.events == (Event(time=1, action="heal"),)
    with pytest.raises(InputError, match="must be a number"):
        with_values(scenario, {"traffic.load": float("inf")})


def test_paths_count_from_the_file_or_for_overrides_from_the_working_folder(save, tmp_path, monkeypatch):
    save("from,to,km\nA,B,1", "study/net")
    save('[network]\ntopology = "net"\n[traffic]\ntrace = "data/t.csv"', "study/s.toml")
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario("study/s.toml")
    assert Path(scenario.network.topology) == tmp_path / "study/net"
    assert Path(scenario.traffic.trace) == tmp_path / "study/data/t.csv"
    scenario = apply_overrides(scenario, ["traffic.trace=t.csv", "network.topology=sndlib/polska"])
    assert (Path(scenario.traffic.trace), scenario.network.topology) == (tmp_path / "t.csv", "sndlib/polska")


def test_a_mistyped_scenario_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean 'paper'"):
        load_scenario("papre")


def test_events_are_checked_against_the_topology():
    def events(text):
        return prepare(load_scenario("paper", [f"events=[{{time=2, {text}}}]"])).scenario.events

    assert events("action=cut, link=[budapest, GYOR]")[0].link == ("Budapest", "Gyor")
    for text, message in [
        ("action=crash, node=Budapset", r"events\[1\] \(crash at 2 s\): .*did you mean 'Budapest'"),
        ("action=partition, nodes=[Gyor, Szegd]", "did you mean 'Szeged'"),
        (
            "action=cut, link=[Gyor, Szeged]",
            "no link joins 'Gyor' to 'Szeged'; its neighbours are 'Budapest'",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            events(text)


def test_settings_that_would_do_nothing_are_reported():
    warnings = prepare(load_scenario("paper", ["traffic.load=5", "consolidation.pinned=d40,d41"])).warnings
    assert "no effect unless" in warnings[0]
    assert "pinned names 'd41', but" in warnings[1]


@pytest.mark.parametrize(
    ("marks", "warned"), [(("", ""), True), (("true", ""), True), (("true", "true"), False)]
)
def test_a_warm_up_that_a_trace_does_not_have_is_reported(marks, warned, tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("source,target,warmup\n" + "".join(f"Gyor,Pecs,{mark}\n" for mark in (*marks, "")))
    warnings = prepare(load_scenario("paper", ["traffic.warmup=2", f"traffic.trace={trace}"])).warnings
    assert ["traffic.warmup has no effect" in warning for warning in warnings] == [True] * warned


def test_the_docs_give_every_column_and_limit():
    page = (Path(__file__).parents[2] / "docs/formats.md").read_text(encoding="utf-8")
    assert [
        column.name for column in (*rows.COLUMNS, *attributes.LINK_COLUMNS) if f"`{column.name}`" not in page
    ] == []
    for figure in (
        limits.MAX_NODES,
        limits.MAX_LINKS,
        limits.MAX_DEPTH,
        limits.MAX_NAME_BYTES,
        limits.MAX_LINE,
    ):
        assert f"| {figure:,}" in page
    assert f"| {limits.MAX_FILE_BYTES >> 20} MB" in page


def test_an_event_can_be_added_to_the_end_of_a_dump(save):
    text = dump_scenario(Scenario()) + '[[events]]\ntime = 1\naction = "heal"\n'
    assert load_scenario(save(text)).events == (Event(time=1, action="heal"),)
