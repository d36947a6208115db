"""Bands, lanes and reserved slots as scenarios and topologies give them."""

import json

import pytest

import lambdaplane
from lambdaplane.errors import InputError
from lambdaplane.scenarios.loader import apply_overrides
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.topologies import dump_topology
from lambdaplane.scenarios.workload import prepare

OWN = "source,target,km,lanes,bands\nA,B,100,3,C+L\nB,C,100,,l\nC,A,100,1,\n"
GML = """graph [ node [ id 0 label "A" ] node [ id 1 label "B" ] node [ id 2 label "C" ]
edge [ source 0 target 1 km 100 lanes 3 bands "C" bands "L" ] edge [ source 1 target 2 km 100 bands "L" ]
edge [ source 2 target 0 km 100 lanes 1 ] ]"""
GRAPHML = """<graphml><key id="n" for="edge" attr.name="lanes"/><key id="b" for="edge" attr.name="bands"/>
<graph edgedefault="undirected"><node id="A"/><node id="B"/><node id="C"/>
<edge source="A" target="B"><data key="n">3</data><data key="b">C L</data></edge>
<edge source="B" target="C"><data key="b">L</data></edge>
<edge source="C" target="A"><data key="n">1.0</data></edge></graph></graphml>"""
JSON = """{"links": [{"source": "A", "target": "B", "lanes": 3, "bands": ["C", "L"]},
{"source": "B", "target": "C", "bands": "L"}, {"source": "C", "target": "A", "lanes": 1, "bands": null}]}"""
PARALLEL = "source,target,km,risks\nA,B,100,x\nA,B,120,y\nA,B,110,\nB,C,50,x\nC,A,70,y\n"


def prepared(*overrides):
    return prepare(apply_overrides(Scenario(), overrides))


def own(workload):
    return [(link.lanes, link.bands) for link in workload.topology.links]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["network.bands=C,X"], "'X' is none of 'C', 'L' and 'S'"),
        (["network.bands=C,L,C"], "names 'C' more than once"),
        (["network.bands=[C, {name=E, start=195}]"], "'C' and 'E' overlap in frequency"),
        (["network.bands=[{name=C, start=191.31}]"], "multiple of 50 GHz, such as 191.3"),
        (["network.bands=[{name=C, slots=0}]"], r"network.bands\[1\].slots must be"),
        (["network.grid=flexible", "network.bands=C,L,S", "network.lanes=18"], "16,560, more than the limit"),
        (["network.bands=[{name=L, slots=900}]"], "'L' is too wide"),
        (["network.reserved=3,9"], "names 9, but the slots are 0 to 8"),
        (["network.wavelengths=1", "network.reserved=0"], "sets every slot aside"),
        (["network.lanes=2", "extension.step=1"], "set extension.by to 'band' or 'lane'"),
    ],
)
def test_an_odd_value_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        prepared(*overrides)


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        (["network.bands=C", "network.wavelengths=4"], "network.wavelengths"),
        (["network.bands=[{name=C, reach=2}]"], "a band's reach"),
        (["extension.by=band"], "extension.by = 'band'"),
        (["extension.by=lane"], "extension.by = 'lane'"),
        (
            ["extension.by=lane", "network.lanes=2", "extension.max_wavelengths=9"],
            "extension.max_wavelengths",
        ),
    ],
)
def test_a_key_without_effect_is_pointed_out(overrides, key):
    [warning] = prepared(*overrides).warnings
    assert warning.startswith(f"{key} has no effect")


def test_seven_cores_of_three_wide_bands_fit_without_any_start():
    bands = "network.bands=[C, {name=L, slots=550}, {name=S, slots=720}]"
    workload = prepared("network.grid=flexible", bands, "network.lanes=7")
    assert workload.scenario.network.slots_per_fibre == 7 * 1590 and not workload.warnings
    assert [it.start for it in workload.scenario.network.ranges[:3]] == [191.3, 184.425, 196.5]


@pytest.mark.parametrize("text", [OWN, GML, GRAPHML, JSON], ids=["csv", "gml", "graphml", "json"])
def test_a_link_has_its_own_lanes_and_bands_in_every_format(text, save):
    settings = "network.bands=C,L", "network.lanes=2"
    workload = prepared(f"network.topology={save(text)}", *settings)
    assert own(workload) == [(3, ("C", "L")), (2, ("L",)), (1, None)]
    assert workload.scenario.network.lanes == 3
    assert json.loads(ours := dump_topology(workload.loaded))["format"] == 3
    assert prepared(f"network.topology={save(ours)}", *settings).topology.links == workload.topology.links


def test_the_columns_may_have_other_names(save):
    file = save(OWN.replace("lanes", "cores").replace("bands", "lit"))
    workload = prepared(
        f"network.topology={file}", "network.bands=C,L", "network.columns=lanes:cores,bands:lit"
    )
    assert own(workload) == [(3, ("C", "L")), (1, ("L",)), (1, None)]


@pytest.mark.parametrize(
    ("text", "override", "message"),
    [
        (OWN.replace("3,", "2.5,"), "seed=1", "line 2: a link has a whole number of lanes from 1 to 32"),
        (OWN.replace("3,", "0,"), "seed=1", "line 2: a link has a whole number"),
        (OWN.replace("3,", "many,"), "seed=1", "line 2: the number of lanes"),
        (OWN.replace("C+L", "C+LL"), "seed=1", "A–B has the band 'LL', which network.bands lacks"),
        (OWN + "B,A,100,3,C\n", "seed=1", r"A–B is given the bands 'C\+L' and 'C'"),
        (OWN, "network.bands=C,S", "none of the bands of 1 link: B–C"),
        (OWN, "extension.by=lane", "A–B has 3 lanes; with extension.by = 'lane'"),
        (JSON.replace('["C", "L"]', "[]"), "seed=1", r"links\[0\]: a link's bands are one or more names"),
    ],
)
def test_an_odd_link_is_refused(text, override, message, save):
    with pytest.raises(InputError, match=message):
        prepared(f"network.topology={save(text)}", "network.bands=C,L", override)


def test_parallel_links_are_lanes_only_when_asked(save):
    file = f"network.topology={save(PARALLEL)}"
    merged, bundled = (prepared(file, f"network.parallel={it}").topology.links for it in ("merge", "lanes"))
    assert (merged[0].km, merged[0].risks, merged[0].lanes) == (100, ("x",), None)
    assert (bundled[0].km, bundled[0].risks) == (120, ("x", "y"))
    assert [link.lanes for link in bundled] == [3, 1, 1]


@pytest.mark.parametrize("text", [PARALLEL, OWN])
def test_a_result_folder_runs_again(text, save, tmp_path):
    settings = {"network.parallel": "lanes", "network.bands": ["C", "L"], "consolidation.trigger": "never"}
    settings |= {"traffic.protection": "none", "output.report": False, "extension.by": "band"}
    first = lambdaplane.run(transport="ideal", topology=save(text), settings=settings, out=tmp_path / "out")
    assert lambdaplane.run(tmp_path / "out/scenario.toml", transport="ideal").state == first.state
