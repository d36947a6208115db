"""Shared-risk groups in every format that can name them."""

import json

import networkx as nx
import pytest

from lambdaplane.errors import InputError
from lambdaplane.live.inline import as_environment, inline_topology
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Network, Scenario
from lambdaplane.scenarios.topologies import dump_topology, load_topology

ENDS = ("AB", "CD", "AC", "BD", "AD", "BC")
EXPECTED = {"AB": {"east", "west"}, "CD": {"east"}, "AC": {"west"}}


def groups(loaded):
    return {"".join(sorted((it.a, it.b))): set(it.risks) for it in loaded.topology.links if it.risks}


def table(*cells, heading="risks"):
    rows = zip(ENDS, (*cells, *[""] * 6), strict=False)
    return f"source,target,km,{heading}\n" + "".join(f'{a},{b},10,"{cell}"\n' for (a, b), cell in rows)


@pytest.mark.parametrize("heading", ["risks", "SRLG"])
@pytest.mark.parametrize(
    "both", ["east;west", "east, west", "east|west;east", "east west", "['east', 'west']"]
)
def test_a_cell_may_list_groups(save, heading, both):
    assert groups(load_topology(save(table(both, "east", "west", "-", heading=heading)))) == EXPECTED


def test_spaces_part_numbers_and_not_words(save):
    loaded = load_topology(save(table("Rhine bridge", "rhine  Bridge", "7 12", "12;7")))
    assert list(groups(loaded).values()) == [{"Rhine bridge"}] * 2 + [{"7", "12"}] * 2
    assert len(loaded.warnings) == 1 and "'rhine Bridge' as 'Rhine bridge'" in loaded.warnings[0]


def test_a_lone_group_and_one_that_parts_the_network_are_pointed_out(save):
    lone, severing = load_topology(save(table("exit", "exot", "exit", "", "exit"))).warnings
    assert "no effect: 'exot'" in lone and "falls apart without the group 'exit'" in severing


@pytest.mark.parametrize("form", ["gml", "graphml", "json"])
def test_what_networkx_writes(save, form):
    graph = nx.Graph()
    for a, b in ENDS:
        names = sorted(EXPECTED.get(a + b, ()))
        graph.add_edge(
            a, b, km=10, **({"srlg": ";".join(names) if form == "graphml" else names} if names else {})
        )
    lines = {"gml": nx.generate_gml, "graphml": nx.generate_graphml}.get(form)
    text = "\n".join(lines(graph)) if lines else json.dumps(nx.node_link_data(graph, edges="edges"))
    assert groups(load_topology(save(text))) == EXPECTED


def test_unavailabilities_come_from_the_scenario_or_else_the_file_and_travel(save, monkeypatch):
    first = load_topology(
        save(table("east;west", "east", "west")), Network(group_unavailability={"east": 0.1})
    )
    converted = dump_topology(first)
    assert json.loads(converted)["format"] == 2
    path = save(converted, "converted.json")
    assert load_topology(path).topology.fingerprint == first.topology.fingerprint
    second = load_topology(path, Network(group_unavailability={"west": 0.2})).topology
    assert [(it.name, it.unavailability) for it in second.groups] == [("east", 0.1), ("west", 0.2)]
    assert second.fingerprint != first.topology.fingerprint
    for name, value in as_environment(with_values(Scenario(), {"network.topology": path}), second).items():
        monkeypatch.setenv(name, value)
    assert inline_topology().fingerprint == second.fingerprint
    with pytest.raises(InputError, match="names 'East', which no link does; did you mean 'east'"):
        load_topology(path, Network(group_unavailability={"East": 0.2}))


@pytest.mark.parametrize(
    ("risks", "described", "fault"),
    [
        ([["x"]], [], r"links\[0\]: a group's name must be text"),
        ([""], [], r"links\[0\]: a group has no name"),
        (["x"], [{"name": "x", "unavailability": 1}], r"groups\[0\]: the unavailability 1 is not"),
        (["x"], [{"name": "x"}, {"name": "x"}], r"groups\[1\]: two groups"),
    ],
)
def test_bad_groups(save, risks, described, fault):
    with pytest.raises(InputError, match=fault):
        load_topology(
            save(json.dumps({"links": [{"a": "A", "b": "B", "risks": risks}], "groups": described}))
        )


TIMES = 'meanTimeToFailInHours="8748.0" meanTimeToRepairInHours="12.0"'


@pytest.mark.parametrize(
    ("srg", "of_node"),
    [
        (
            f'<srg id="1" name="" {TIMES} nodes="" links="10 13 99"/>',
            f'<srg id="2" {TIMES} nodes="0" links=""/>',
        ),
        (
            f'<srg id="1" {TIMES}><link layerId="5" linkId="11"/><link layerId="5" linkId="12"/>'
            '<link layerId="6" linkId="14"/></srg>',
            f'<srg id="2" {TIMES}><node id="0"/></srg>',
        ),
    ],
)
def test_net2plan(save, srg, of_node):
    ways = [ends for a, b in ENDS for ends in ((a, b), (b, a))]
    nodes = "".join(f'<node id="{number}" name="{name}"/>' for number, name in enumerate("ABCD"))
    links = "".join(
        f'<link id="{n}" originNodeId="{"ABCD".index(a)}" destinationNodeId="{"ABCD".index(b)}"/>'
        for n, (a, b) in enumerate(ways, 10)
    )
    loaded = load_topology(save(f'<network>{nodes}<layer id="5">{links}</layer>{srg}{of_node}</network>'))
    assert groups(loaded) == {"AB": {"SRG-1"}, "CD": {"SRG-1"}}
    assert [group.unavailability for group in loaded.topology.groups] == [12 / 8760]
    assert "left the nodes out of 'SRG-2'" in loaded.warnings[0]
