"""The rules that all topology formats share, and the map."""

import json
import math
from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lambdaplane.network.topology import Link, Node, Topology
from lambdaplane.pages.map import positions
from lambdaplane.scenarios.schema import Network
from lambdaplane.scenarios.topologies import dump_topology, load_topology
from lambdaplane.scenarios.topologies.connectivity import bridges, gaps, parts, weaknesses
from lambdaplane.scenarios.topologies.geography import great_circle
from tests.scenarios.samples import AWKWARD, awkward_ring, lengths, said

CLEAN = "source,target,km\nBudapest,Győr,140.5\nGyőr,New York,7050\nNew York,Budapest,7000.125\n"
COMMAS = CLEAN.replace(",", ";").replace(".", ",")


def ring(nodes):
    links = [{"source": at, "target": (at + 1) % len(nodes)} for at in range(len(nodes))]
    return json.dumps({"nodes": [{"id": at} | node for at, node in enumerate(nodes)], "links": links})


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        COMMAS.encode("cp1250"),
        "sep=;\n" + COMMAS.replace("7050", "7.050").replace("7000", "7\u00a0000"),
        CLEAN.replace("7050", '"7,050"'),
        CLEAN.replace("140.5", '"140,5"').replace("7050", "7.050").replace("7000.125", '"7.000,125"'),
        "Links from A to B,,\nExported,2025-01-01,\n,,\n"
        + CLEAN.replace("\nG", "\n,,\n\n# a, b\nG")
        + ",,\n",
        CLEAN.replace("source,target,km", " Node A , NODE_B ,Distance (km)").replace(",", " , "),
        CLEAN.replace("source,target,km", "# src,dst,length_km"),
        CLEAN.replace("source,target,km", "a,b,length\n,,[km]"),
        CLEAN.replace("source,target,km\n", ""),
        CLEAN.replace("\nGyőr", "\ngyo\u030br").replace("\nNew York", "\nNew\u00a0 York"),
        "length_m,to,from\n140500,Győr,Budapest\n7050000,New York,Győr\n7000125,Budapest,New York",
        CLEAN + "Győr,Budapest,140.5\n",
    ],
)
def test_a_resaved_link_table_is_the_same(save, content):
    assert lengths(load_topology(save(content))) == {
        ("Budapest", "Győr"): 140.5,
        ("Győr", "New York"): 7050,
        ("New York", "Budapest"): 7000.125,
    }


def test_awkward_names_stay_as_they_are(save):
    assert set(load_topology(save(awkward_ring())).topology.names) == set(AWKWARD)


def test_parallel_links_self_loops_and_uneven_directions_are_settled_with_warnings(save):
    loaded = load_topology(save("from,to,km\nA,B,30\nA,B,20\nB,C,10\nC,B,12\nC,A,5\nA,C,5\nD,D,1\n"))
    assert lengths(loaded) == {("A", "B"): 20, ("B", "C"): 11, ("C", "A"): 5}
    assert loaded.topology.names == tuple("ABCD")
    for phrase in ("shortest: A–B\n", "differ: B–C\n", "self-loops at 1 node: 'D'", "2 disconnected parts"):
        assert phrase in said(loaded)


def test_repeated_names_are_made_unique_around_those_in_use(save):
    loaded = load_topology(save(ring([{"name": name} for name in ("X", "X", "X 2", "X", "")])))
    assert loaded.topology.names == ("X", "X 3", "X 2", "X 4", "4")
    assert "renamed 2 nodes" in said(loaded)


def test_unavailability_is_the_links_own_or_by_length(save):
    path = save("from,to,km,unavailability,availability (%)\nA,B,10,0.25,\nB,C,10,,99.9\nC,A,140,,\n")
    loaded = load_topology(path, Network(unavailability_per_km=1e-5))
    assert [link.unavailability for link in loaded.topology.links] == [0.25, 0.001, 0.0014]
    assert loaded.warnings == ()
    assert "has no effect" in said(
        load_topology(save(dump_topology(loaded)), Network(unavailability_per_km=0))
    )


def test_great_circles():
    quarter = math.pi * 6371 / 2
    assert great_circle((0, 0), (77, 90)) == pytest.approx(quarter)
    assert great_circle((179, 0), (-179, 0)) == pytest.approx(quarter / 45)
    assert great_circle((0, 60), (180, 60)) == pytest.approx(quarter * 2 / 3)


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [
        ([{}, {}, {}], "has no coordinates"),
        ([{"x": 10.5, "y": 20 + at} for at in range(3)], "positions in a drawing"),
        ([{"pos": [10.5, 45 * at]} for at in range(4)], "is no longitude and latitude"),
        ([{"pos": [0.1, 0.3 * at]} for at in range(3)], "between −1 and 1"),
        ([{"pos": [5, at]} for at in range(12)], "whole numbers"),
        ([{"lat": 0, "lon": 0}] * 3, "all the same"),
    ],
)
def test_what_are_not_degrees_give_the_default_length_and_a_warning(save, nodes, cause):
    loaded = load_topology(save(ring(nodes)), Network(default_km=42))
    assert set(lengths(loaded).values()) == {42}
    assert "default length of 42 km" in said(loaded)
    assert cause in said(loaded)
    assert {node.latitude for node in loaded.topology.nodes} == {None}


def test_degrees_need_a_warning_only_where_the_file_does_not_call_them_so(save):
    named = load_topology(save(ring([{"Latitude": 40 + at, "Longitude": 7.5} for at in range(3)])))
    unnamed = load_topology(save(ring([{"pos": [7.5, 40 + at]} for at in range(3)])))
    assert list(lengths(named).values()) == list(lengths(unnamed).values()) == [111.195, 111.195, 222.39]
    assert named.topology.nodes[0] == Node("0", latitude=40, longitude=7.5)
    assert named.warnings == ()
    assert "taken to be longitude and latitude" in said(unnamed)


@given(st.sets(st.sampled_from(list(combinations("abcdefgh", 2))), max_size=12))
def test_bridges_parts_and_unprotectable_pairs_agree_with_networkx(pairs):
    graph = nx.empty_graph("abcdefgh")
    graph.add_edges_from(pairs)
    topology = Topology(map(Node, graph), [Link(a, b, 1, 0) for a, b in sorted(pairs)])
    assert {frozenset((it.a, it.b)) for it in bridges(topology)} == set(map(frozenset, nx.bridges(graph)))
    assert set(map(frozenset, parts(topology))) == set(map(frozenset, nx.connected_components(graph)))
    twice = sum(math.comb(len(part), 2) for part in nx.k_edge_components(graph, 2))
    once = sum(nx.has_path(graph, a, b) for a, b in combinations(graph, 2))
    report = " ".join([*gaps(topology), *weaknesses(topology)])
    assert (f"demands are blocked for {28 - once} of 28" in report) == (once < 28)
    assert (f"protection are blocked for {once - twice} of 28" in report) == (twice < once)


def test_the_map_has_north_up_and_true_proportions():
    place = positions(load_topology("hungary9").topology)
    assert (place["Gyor"][0], place["Debrecen"][0]) == pytest.approx((0, 1))
    assert place["Miskolc"][1] > place["Budapest"][1] > place["Pecs"][1]
    ratio = math.dist(place["Gyor"], place["Pecs"]) / math.dist(place["Budapest"], place["Gyor"])
    assert ratio == pytest.approx(242 / 140, rel=0.03)


def test_the_map_is_not_cut_at_the_date_line():
    nodes = [Node("west", 0, 170), Node("middle", 0, -175), Node("east", 0, -160)]
    assert [x for x, _ in positions(Topology(nodes, [])).values()] == pytest.approx([0, 0.5, 1])


@pytest.mark.parametrize("placed", [0, 1, 5])
def test_nodes_without_coordinates_get_places_of_their_own_that_repeat(placed):
    nodes = [Node(str(at), *((at, at * at) if at <= placed else ())) for at in range(1, 16)]
    topology = Topology(nodes, load_topology("nsfnet").topology.links)
    place = positions(topology)
    assert place == positions(topology)
    assert all(0 <= value <= 1 for point in place.values() for value in point)
    assert len(set(place.values())) == 15
