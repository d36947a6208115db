import json
import tracemalloc
from collections import deque
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lambdaplane.errors import InputError, RunError
from lambdaplane.network.state import Demand
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.workload import write_trace
from tests.scenarios.samples import AWKWARD, awkward_ring, said, workload

LINKS = "from,to,km\nGyőr,Pécs,1\nPécs,New York,1\nNew York,Győr,1\n"
HEADER = "time,source,target,holding,protection,max_unavailability\n"
ROWS = ["0,Győr,Pécs,12.5,none,0.001\n", "1.5,New York,Győr,,dedicated,\n", "3600,Pécs,Győr,1500,,1e-4\n"]
CLEAN = HEADER + "".join(ROWS)
ARRIVALS = [
    Arrival(0, Demand("d1", "Győr", "Pécs", "none", 0.001), 12.5),
    Arrival(1.5, Demand("d2", "New York", "Győr", "dedicated", None)),
    Arrival(3600, Demand("d3", "Pécs", "Győr", "shared", 1e-4), 1500),
]
OBJECTS = [
    {"t": 0, "src": "Győr", "dst": "Pécs", "duration": 12.5, "protection": "none", "r": 0.001},
    {"t": "1.5", "src": "New York", "dst": "Győr", "duration": None, "protection": "dedicated"},
    {"time_ms": 3.6e6, "From": "Pécs", "To": "Győr", "holdingTime": 1500, "max_unavailability": 1e-4},
]


def timed(*times, heading="time"):
    return HEADER.replace("time", heading) + "".join(
        time + row[row.index(",") :] for time, row in zip(times, ROWS, strict=True)
    )


@pytest.fixture
def play(save):
    return lambda content, **traffic: workload(
        topology=save(LINKS, "net.csv"), trace=save(content), **traffic
    )


RESAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500").encode("cp1250"),
    "dos": CLEAN.encode("cp852"),
    "title": "Demands from Győr to Pécs\n\n" + CLEAN.replace("\n1", "\n\n,,,,,\n  \n1") + "\n\n",
    "case": CLEAN.upper().replace(",", " , ").replace(" Y", "  Y"),
    "names": "Arrival (s),Src,DST,Duration,Class,Max. unavailability\n" + "".join(ROWS),
    "unsorted": HEADER + "".join(ROWS[::-1]),
    "joined": HEADER + ROWS[0] + "\ufeff" + HEADER + "".join(ROWS[1:]),
    "index": "," + HEADER + "".join(f"{at},{row}" for at, row in enumerate(ROWS)),
    "units": CLEAN.replace("1500", "25 min").replace("0.001", "0.1%").replace(",,ded", ",inf,ded"),
    "units row": timed("0", "0.025", "60").replace("\n", "\nmin,,,s,,-\n", 1),
    "iso": timed("2025-01-31T23:30:00", "2025-01-31 23:30:01.5", "2025-02-01T00:30"),
    "zones": timed("2025-03-30T00:30:00Z", "2025-03-30T01:30:01.5+01:00", "2025-03-30 03:30:00 +0200"),
    "dotted": timed("31.01.2025 8:00", "2025/1/31 8:00:01.5", "2025. 01. 31. 9:00"),
    "clock": timed("0:00:00", "00:00:01.5", "1:00:00"),
    "unix": timed("1700000000", "1700000001.5", "1700003600"),
    "unix ms": timed("1700000000000", "1700000001500", "1700003600000", heading="time_ms"),
    "departures": CLEAN.replace("holding", "end").replace("1500", "5100"),
    "json lines": "\r\n\r\n".join(map(json.dumps, OBJECTS)).encode("utf-16"),
    "json array": json.dumps(OBJECTS, indent=2),
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_trace_is_the_same(play, form):
    played = play(RESAVED[form])
    assert (played.count, list(played.arrivals()), list(played.arrivals())) == (3, ARRIVALS, ARRIVALS)


def test_bare_rows_arrive_each_second_with_the_scenarios_class_and_requirement(play):
    played = play("src dst\nGyőr Pécs\nPécs Győr", protection="auto", max_unavailability=0.01, warmup=1)
    assert list(played.arrivals()) == [
        Arrival(1, Demand("d1", "Győr", "Pécs", "auto", 0.01)),
        Arrival(2, Demand("d2", "Pécs", "Győr", "auto", 0.01)),
    ]


def test_rows_without_a_class_draw_it_from_the_mix(play):
    played = play("src,dst\n" + "Győr,Pécs\n" * 50, mix={"none": 1, "dedicated": 1})
    assert {arrival.demand.protection for arrival in played.arrivals()} == {"none", "dedicated"}
    assert list(played.arrivals()) == list(played.arrivals())


def test_rows_of_one_time_keep_their_order(play):
    played = play("id,time,src,dst\nz,2,Győr,Pécs\ny,1,Győr,Pécs\nx,2,Győr,Pécs\n")
    assert [arrival.demand.id for arrival in played.arrivals()] == ["y", "z", "x"]


def test_the_nodes_names_tell_the_code_page(save):
    links = save("from,to,km\n北京,上海,1\n", "net.csv")
    (arrival,) = workload(topology=links, trace=save("from,to\n上海,北京".encode("gbk"))).arrivals()
    assert arrival.demand.source == "上海"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN.replace("holding", "holdng"), "ignored the column 'holdng' (did you mean 'holding'?)"),
        (CLEAN + "4000,Győr,Pécs", "line 5: the row is short"),
        ("time;from;to\n1,250;Győr;Pécs", "',' in numbers like 1,234 is read as the decimal mark"),
        (timed("45688.5", "45688.6", "45689"), "spreadsheet's dates"),
        (RESAVED["unix"], "Unix times"),
    ],
)
def test_what_was_assumed_is_reported(play, text, warning):
    assert warning in said(play(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            CLEAN.replace("New York", "New Yrok"),
            "line 3: the topology has no node 'New Yrok'; did you mean 'New York'",
        ),
        (CLEAN.replace("New York", "győr"), "line 3: the source and the target are both 'Győr'"),
        (CLEAN.replace("dedicated", "dedicted"), "line 3: .*did you mean 'dedicated'"),
        (CLEAN.replace("12.5", "-1"), "line 2: the holding '-1' is negative"),
        (CLEAN.replace("12.5", "12,5"), "line 2: 7 cells under a header of 6"),
        (CLEAN.replace("0.001", "99.9"), "line 2: .* not a probability"),
        (CLEAN.replace("holding", "end"), "line 4: the departure '1500' is before the arrival"),
        (
            CLEAN.replace("holding", "start").replace("time", "arrival"),
            "line 1: .*could each be the time column",
        ),
        (CLEAN + "Total,,,1512.5,,", "line 5: the row has no source"),
        (timed("0", "nan", "2"), "line 3: the time 'nan' is not a finite number"),
        (timed("", "1", "2"), "line 2: the row has no time, but line 3 has a time"),
        (timed("01/02/2025 10:00", "1", "2"), "line 2: .*the day or the month may come first"),
        (timed("10:30", "1", "2"), "line 2: .*hours or minutes"),
        (timed("2025-02-30", "1", "2"), "line 2: .*not a valid date"),
        (timed("2025-01-01T10:00Z", "2025-01-01T11:00", "2"), "line 3: .*without a time zone"),
        (timed("1700000000000", "1700000000001", "1700000000002"), "line 2: .*time_ms"),
        ('time,from,to\n"1,250",Győr,Pécs', "line 2: the time '1,250' is ambiguous"),
        ("id,from,to\na,Győr,Pécs\nb,Győr,Pécs\na,Győr,Pécs", "line 4: the id 'a' is already used at line 2"),
        ("id,from,to\nd2,Győr,Pécs\n,Győr,Pécs", "line 3: the id 'd2' is already used at line 2"),
        ("id,from,to\n" + "ő" * 128 + ",Győr,Pécs", "line 2: .*limit of 255 bytes"),
        (ROWS[0] + HEADER + ROWS[1], "line 1: .*looks like data"),
        ("".join(ROWS), "no header names a source and a target"),
        (HEADER, "no demands"),
        ("", "empty"),
        (CLEAN + "x" * 2**20, "line 5: longer than the limit"),
        ('{"from": "Győr", "to": "Pécs"}\n{"from": "Győr",', "line 2: not valid JSON"),
        ('{"from": "Győr", "to": ["Pécs"]}', "line 1: 'to' must be one value"),
        ('[{"from": "Győr", "to": "Pécs"}, 3]', "item 2: expected an object"),
    ],
    ids=lambda text: ascii(text[-24:]),
)
def test_a_bad_trace_is_refused_before_it_is_played(play, text, message):
    with pytest.raises(InputError, match=f"input.dat.*{message}"):
        play(text)


def test_a_trace_that_changes_after_its_check_is_not_played(play):
    played = play(CLEAN)
    Path(played.scenario.traffic.trace).write_text(HEADER)
    with pytest.raises(RunError, match="changed"):
        next(played.arrivals())


@st.composite
def any_arrivals(draw):
    ids = draw(
        st.lists(st.sampled_from([*AWKWARD, "007", "1.0", "-", "none"]), min_size=1, max_size=6, unique=True)
    )
    times = sorted(draw(st.floats(0, 9e8)) for _ in ids)
    return [
        Arrival(
            time,
            Demand(
                name,
                *draw(st.permutations(AWKWARD))[:2],
                draw(st.sampled_from(["auto", "none", "shared", "dedicated"])),
                draw(st.none() | st.floats(0, 1)),
            ),
            draw(st.none() | st.floats(0, 1e12) | st.just(1.234)),
            draw(st.booleans()),
        )
        for name, time in zip(ids, times, strict=True)
    ]


@settings(max_examples=40)
@given(any_arrivals(), st.sampled_from(["t.csv", "t.jsonl"]))
def test_a_written_trace_replays_exactly_whatever_the_scenarios_defaults(tmp_path_factory, arrivals, name):
    folder = tmp_path_factory.getbasetemp()
    (folder / "ring.csv").write_text(awkward_ring(), encoding="utf-8")
    write_trace(arrivals, folder / name)
    played = workload(
        topology=folder / "ring.csv", trace=folder / name, protection="auto", max_unavailability=0.5
    )
    assert list(played.arrivals()) == arrivals


def test_a_write_that_fails_leaves_the_earlier_file(tmp_path):
    def interrupted():
        yield ARRIVALS[0]
        raise KeyboardInterrupt

    (tmp_path / "t.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        write_trace(interrupted(), tmp_path / "t.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_memory_does_not_grow_with_a_trace_in_time_order(save):
    def peak(rows):
        path = save("id,time,from,to\n" + "".join(f"x{rows - at},{at},Gyor,Pecs\n" for at in range(rows)))
        tracemalloc.start()
        deque(workload(trace=path).arrivals(), maxlen=0)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(6_000) < peak(2_000) + 200_000  # Holding the rows would take 1 MB more.
