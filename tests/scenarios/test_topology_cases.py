"""Files as people and other programs write them: names, headerless rows, matrices, workbooks and hints."""

import json
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lambdaplane.errors import InputError, suggestion
from lambdaplane.scenarios.topologies import load_topology
from tests.files.workbooks import workbook
from tests.scenarios.samples import CASES, public, said, workload

CITIES = ("Vienna", "Graz", "Linz")
TRIANGLE = {"AB": 100, "BC": 180, "AC": 250}


def network(loaded):
    """Lengths by the two ends' names, joined in order."""
    return {"".join(sorted((link.a, link.b))): link.km for link in loaded.topology.links}


def totals(loaded):
    topology = loaded.topology
    return len(topology.nodes), len(topology.links), round(sum(link.km for link in topology.links), 1)


@pytest.mark.parametrize(
    ("name", "expected", "warning"),
    [
        ("length-key-ignored.json", (3, 3, 810), None),
        ("metres-as-km.graphml", (3, 3, 36450.7), "about 1,000 times the great circles"),
        ("net2plan-link-down.n2p", (4, 5, 350), "as down: P–R"),
        ("headerless-thousands.csv", (3, 3, 1993), "no header"),
        ("headerless-case.csv", (3, 3, 870), "read 'cork' as 'Cork'"),
        ("net2plan-virtual-nodes.n2p", (3, 3, 600), None),
        ("gnpy-add-drop.json", (3, 3, 600), None),
        ("yed-group.graphml", (3, 3, 600), None),
        ("node-table-dropped.graph", (3, 3, 461.6), "taken to be longitude and latitude"),
        ("matrix-misread.csv", (3, 3, 530), None),
        ("matrix-refused.csv", (4, 4, 460), None),
        ("counts-three.txt", (4, 5, 660), "line 1 matches the counts"),
        ("counts-one-line.txt", (4, 5, 660), None),
        ("json-src-dst.json", (3, 3, 405), "ignored the key 'slots'"),
        ("gnpy-links-sheet.csv", (3, 3, 600), None),
        ("edge-list-plain.txt", (4, 4, 400), "default length"),
        ("space-and-tab.txt", (3, 3, 370), None),
        ("nan-coordinate.gml", (4, 4, 605), None),
        ("headerless-quoted.csv", (3, 3, 1860), "no header"),
    ],
)
def test_a_case_gives_its_network(name, expected, warning):
    loaded = load_topology(CASES / name)
    assert totals(loaded) == expected
    assert warning in said(loaded) if warning else loaded.warnings == ()
    if "Vienna" in (CASES / name).read_text():
        assert loaded.topology.names[:3] == CITIES


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("headerless-empty-cell.csv", "line 4: the row lacks a target"),
        ("availability-percent.csv", "line 2: the availability 99.99 is over 1; for per cent, write 99.99%"),
        ("dot-as-gml.dot", "Graphviz DOT, which is not read"),
    ],
)
def test_a_case_is_refused_with_its_true_cause(name, message):
    with pytest.raises(InputError, match=message):
        load_topology(CASES / name)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("flexnetsim_UKNet.json", (21, 39, 5390)),
        ("rsa_COST239.txt", (11, 26, 15045)),
        ("n2p_niw_example7nodes_ip_2.n2p", (7, 8, 2183.4)),
        ("gnpy_CORONET_Global.xlsx", (100, 136, 170168.1)),
        ("eon_nsfnet_matrix.txt", (16, 19, 21387)),
    ],
)
def test_public_files_have_their_published_lengths(name, expected):
    assert totals(load_topology(public(name))) == expected


def written(kind, link):
    """A file of the one link A–B, with these values."""
    if kind == "CSV":
        return f"src,dst,{','.join(link)}\nA,B,{','.join(map(str, link.values()))}\n"
    if kind == "ours":
        return json.dumps({"format": 1, "links": [{"a": "A", "b": "B"} | link]})
    if kind == "node-link":
        return json.dumps({"Nodes": [{"ID": "A"}, {"ID": "B"}], "Edges": [{"From": "A", "To": "B"} | link]})
    return "\n".join(getattr(nx, f"generate_{kind}")(nx.Graph([("A", "B", link)])))


@pytest.mark.parametrize("kind", ["CSV", "ours", "node-link", "gml", "graphml", "edgelist"])
def test_every_format_has_the_same_names_and_the_same_warnings(save, kind):
    loaded = load_topology(save(written(kind, {"distance_m": 2500, "Availability": 0.99})))
    assert [(link.km, link.unavailability) for link in loaded.topology.links] == [(2.5, 0.01)]
    assert "ignored" not in said(loaded)
    loaded = load_topology(save(written(kind, {"lenght": 7, "weight": 3})))
    assert "'lenght' (did you mean 'km'?), 'weight'\n" in said(loaded)
    assert "the numbers under 'lenght', 'weight' go unused" in said(loaded)
    assert "length_m" in said(load_topology(save(written(kind, {"length": 81_000}))))
    with pytest.raises(InputError, match=r"availability 99\.9 is over 1"):
        load_topology(save(written(kind, {"availability": 99.9})))


@pytest.mark.parametrize(
    "text",
    [
        "A,B,100\nB,C,180\nA,C,250",
        "A B 100\n\n# note\nB\tC  180\nA   C\t250 \n",
        "A|B|100 km\nB|C|180000 m\nA|C|250",
        "A B 100,0\nB C 180,0\nA C 250,0",
        "A, B, 100,\nB, C, 180,\nA, C, 250,",
        "# Links from A to B\nA B 100\nB C 180\nA C 250",
        "# u v weight\nA B 100\nB C 180\nA C 250",
        "# u v length_m\nA B 100000\nB C 180000\nA C 250000",
        "Our network\nA B 100\nB C 180\nA C 250",
        "Links from A to B\nA B 100\nB C 180\nA C 250",
        "3 3\nA B 100\nB C 180\nA C 250",
        "nodes 3\nlinks 3\nA B 100\nB C 180\nA C 250",
        "3 # nodes\n3 # links\nA B 100 # first\nB C 180\nA C 250",
        "3,3,\nA,B,100\nB,C,180\nA,C,250",
        "A B {'length': 100}\nB C {'length': np.float64(180.0)}\nA C {'length': 250, 'x': 'a, b'}",
        "A,B,{'km': 100, 'x': 1}\nB,C,{'km': 180}\nA,C,{'km': 250}",
        "from\tto\tkm\nA B 100\nB C 180\nA C 250",
        "id,name\n1,A\n2,B\n3,C\n\nLinks\nfrom,to,km\n1,2,100\n2,3,180\n1,3,250",
        "name;lat;lon\nA;1;2\nB;2;3,5\nC;3;4\n;;\nfrom;to;km\na;B;100\nB;C;180\nA;C;250",
        "from,to,km\n1,2,100\n2,3,180\n1,3,250\n\n[nodes]\nname,x,y\nA,1,2\nB,2,3\nC,3,5",
        "from/to;A;B;C\nA;-;100,0;250\nB;100;-;180\nC;250;180;-",
        "Distances\n\n,A,B,C\nC,250,180,\nA,,100,250\nb,100,,180",
        ",A,B,C\nA,,100,250\nB,,,180\nC,,,",
        ",,A,B,C\n,A,0\n,B,100,0\n,C,250,180,0",
        "   A   B   C\nA   0 100 250\nB 100   0 180\nC 250 180   0",
        "\tA\tB\tC\nA\t0\t100\t250\nB\t100\t0\t180\nC\t250\t180\t0",
        "A,B,C\n0,100,250\n100,0,180\n250,180,0",
        "A,0,100,250\nB,100,0,180\nC,250,180,0",
        "Distance (m),A,B,C\nA,0,100000,250000\nB,100000,0,180000\nC,250000,180000,0",
    ],
)
def test_rows_in_any_usual_shape_give_the_same_network(save, text):
    loaded = load_topology(save(text))
    assert (sorted(loaded.topology.names), network(loaded)) == ([*"ABC"], TRIANGLE)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A,B\nB,C\nC,A", {"AB": 100, "BC": 100, "AC": 100}),
        ("a,b\nX,Y\nY,Z", {"XY": 100, "YZ": 100}),
        ("Node 1,Node 2\nNode 2,Node 3", {"Node 1Node 2": 100, "Node 2Node 3": 100}),
        ("Site A,Site B,5\nSite B,Site C,6", {"Site ASite B": 5, "Site BSite C": 6}),
        ("New York\tErie\t5\nErie\tTroy\t", {"ErieNew York": 5, "ErieTroy": 100}),
        ('"Troy, NY" Erie 5\nErie Ayr 6', {"ErieTroy, NY": 5, "AyrErie": 6}),
        ("New York\t\tErie\t5\nErie\t\t\tTroy\t6", {"ErieNew York": 5, "ErieTroy": 6}),
        ("3 3\n1 2\n2 3\n3 1", {"12": 100, "23": 100, "13": 100}),
        ("3 2\n0 1\n1 2", {"01": 100, "12": 100}),
        ("4 3\n1 2\n2 3\n1 4", {"34": 100, "12": 100, "23": 100, "14": 100}),
        ("1 ,\n2 3\n3 1", {",1": 100, "23": 100, "13": 100}),
        ("1 2\n3 4\n2 3", {"12": 100, "34": 100, "23": 100}),
        ("3\n1 2 5\n2 3 6", {"12": 5, "23": 6}),
        ("0 1 100\n1 2 120\n2 0 90", {"01": 100, "12": 120, "02": 90}),
        ("1 2 3\n2 3 1\n3 1 2", {"12": 3, "23": 1, "13": 2}),
        ("1,2.0,5\n2,3.0,6\n2,4,7", {"12": 5, "23.0": 6, "24": 7}),
        ("0 1 0\n1 0 1\n0 1 0", {"01": 100, "12": 100}),
        ("9999 5 9999\n5 9999 6\n9999 6 9999", {"01": 5, "12": 6}),
        ("0 5 inf\n5 0 6\n-1 6 0", {"01": 5, "12": 6}),
        ("0\n5 0\n0 6 0\n8 0 7 0", {"01": 5, "12": 6, "23": 7, "03": 8}),
        (",7,6\n7,,5\n6,5,", {"01": 7, "02": 6, "12": 5}),
        ("  0 1 2\n0 0 5 0\n1 5 0 6\n2 0 6 0", {"01": 5, "12": 6}),
        (",1,2\n1,0,5\n2,5,0", {"12": 5}),
    ],
)
def test_rows_that_look_alike_are_told_apart(save, text, expected):
    assert network(load_topology(save(text))) == expected


@pytest.mark.parametrize("seed", range(6))
def test_what_networkx_and_numpy_write_is_read_back(tmp_path, seed):
    graph, path = (
        nx.connected_watts_strogatz_graph(4 + 2 * seed, 2 + seed // 2, 0.4, seed=seed),
        tmp_path / "g",
    )
    for a, b, link in graph.edges(data=True):
        link["length"] = 1.5 + a * b
    expected = {"".join(sorted((str(a), str(b)))): km for a, b, km in graph.edges(data="length")}
    for write in (
        lambda: nx.write_edgelist(graph, path),
        lambda: nx.write_edgelist(graph, path, delimiter=",", data=["length"]),
        lambda: np.savetxt(path, nx.to_numpy_array(graph, weight="length")),
        lambda: np.savetxt(path, np.triu(nx.to_numpy_array(graph, weight="length")), "%.3f", ","),
    ):
        write()
        assert network(load_topology(path)) == expected
    nx.write_edgelist(graph, path, data=False)
    assert network(load_topology(path)).keys() == expected.keys()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("von,nach,Meter\nX,Y,100\nY,Z,5", "no header names"),
        ("von,nach\nX,Y\nY,Z", "no header names"),
        ("1 2 100 40\n2 3 100 40", "no header names"),
        ("X Y 1\nY Z 2\nZ X 3 4", "line 3: 4 cells among rows of 3"),
        ("X Y {'km': open('x')}", "line 1: the attributes"),
        (",A,B,C\nA,0,1,2\nB,1,0,3\nX,2,3,0", "line 4: the matrix has a row for 'X', but no column"),
        (",A,B,C\nA,0,1,2\nB,1,0,far\nC,2,3,0", "line 3: 'far' is not"),
        (",A,B,C\nA,0,1,2\nB,1,0,3,5\nC,2,3,0", "line 3: 4 distances in a matrix of 3"),
        ("name,lat,lon\nAyr,1,2\nBath,2,3\nfrom,to\nAyr,Bth", "line 5: .*did you mean 'Bath'"),
        ("X Y 1 2\nY Z 5\nZ X 7", "line 1: 4 cells"),
        ("X,,6\nY,Z,5\nZ,X,7", "line 1: the row lacks a target"),
        ("X,Y,far\nY,Z,5\nZ,X,7", "line 1: the length 'far'"),
        ("3 3\n0 10.5 50\n1 11.5 51\n2 12.5 50\n0 1 5\n1 2 6\n2 0 7", r"line 2: .*unknown node '10\.5'"),
        (",A,B,Total\nA,0,1,1\nB,1,0,1\nTotal,1,1,2", "line 4: 'Total' is '2' from itself"),
        ("0,5,0,1\n5,0,6,0\n0,6,0,2\n1,0,2,0\n" * 2, "no header names"),
        ("*Vertices 2\n1 A\n2 B\n*Edges\n1 2 5", "Pajek"),
        ("1 A\n2 B\n#\n1 2", "Trivial Graph Format"),
        ("digraph {\n a -> b\n}", "DOT"),
    ],
)
def test_doubtful_rows_are_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        load_topology(save(text))


@given(st.integers(3, 6), st.sampled_from(["0", "0.0", "-", "inf"]), st.sampled_from(",; \t"), st.data())
def test_a_matrix_of_any_small_numbers_is_read_with_names_or_without(
    tmp_path_factory, size, none, separator, data
):
    """Its distances may look like its nodes' numbers, or like rows of links."""
    pairs = [*combinations(range(size), 2)]
    lengths = data.draw(st.dictionaries(st.sampled_from(pairs), st.integers(2, 6), min_size=1))
    rows = [[lengths.get((min(a, b), max(a, b)), none) for b in range(size)] for a in range(size)]
    if not none.startswith("0") or data.draw(st.booleans()):
        rows = [[""] * (separator != " ") + [*range(size)], *([at, *row] for at, row in enumerate(rows))]
    path = tmp_path_factory.getbasetemp() / "matrix"
    path.write_text("\n".join(separator.join(map(str, row)) for row in rows))
    assert network(load_topology(path)) == {f"{a}{b}": km for (a, b), km in lengths.items()}


def test_a_matrix_that_is_cut_short_or_full_says_so(save):
    loaded = load_topology(save(",A,B,C\nA,0,100,250"))
    assert network(loaded) == {"AB": 100, "AC": 250}
    assert "no row for 'B', 'C'" in said(loaded)
    assert "every pair has a link" in said(load_topology(save("0 2 3 4\n2 0 5 6\n3 5 0 7\n4 6 7 0")))


def test_a_table_of_nodes_may_be_long(save):
    nodes = "".join(f"n{at} {at / 10} 1.5\n" for at in range(300))
    links = "".join(f"{at} {(at + 1) % 300}\n" for at in range(300))
    topology = load_topology(save(f"NODES 300\nlabel x y\n{nodes}\nEDGES 300\nsrc dest\n{links}")).topology
    assert (topology.names[-1], topology.links[0].km) == ("n299", pytest.approx(11.116, abs=0.001))


def test_a_group_in_gml_is_no_node_unless_a_link_ends_at_it(save):
    gml = """graph [ node [ id 0 label "Box" isGroup 1 ] node [ id 1 label "A" gid 0 ] node [ id 2 label "B" ]
        edge [ source %d target 2 label "12 km" ] ]"""
    loaded = load_topology(save(gml % 1))
    assert (loaded.topology.names, network(loaded)) == (("A", "B"), {"AB": 12})
    assert load_topology(save(gml % 0)).topology.names == ("Box", "A", "B")


def test_an_add_drop_path_may_hold_a_splitter_and_a_patch_cord(save):
    document = json.loads((CASES / "gnpy-add-drop.json").read_text())
    document["elements"] += [
        {"uid": "second", "type": "Transceiver"},
        {"uid": "cord", "type": "Fiber", "params": {"length": 20, "length_units": "m"}},
    ]
    pairs = [("drop Graz", "cord"), ("cord", "second")]
    document["connections"] += [{"from_node": a, "to_node": b} for a, b in pairs]
    loaded = load_topology(save(json.dumps(document)))
    assert (loaded.topology.names, totals(loaded), loaded.warnings) == (CITIES, (3, 3, 600), ())


def book(tmp_path, **sheets):
    (tmp_path / "net.xlsx").write_bytes(workbook(**sheets))
    return load_topology(tmp_path / "net.xlsx")


def test_gnpys_workbook_joins_spans_at_amplifiers_and_reads_both_ways(tmp_path):
    kinds = {"A": "ROADM", "B": "ROADM", "C": "ILA", "amp": "ILA", "splice": None, "D": "ROADM"}
    nodes = [[name, "AT", 48 + at, 15, kind] for at, (name, kind) in enumerate(kinds.items())]
    links = [["A", "amp", 40], ["splice", "amp", 25], ["splice", "B", 35], ["B", "C", 170, "SSMF", 190]]
    loaded = book(
        tmp_path,
        Nodes=[["Sites"], ["City", "Country", "Latitude", "Longitude", "Type"], *nodes],
        Links=[
            [None, None, "east", None, "west"],
            ["Node A", "Node Z", "Distance (km)", "Fiber type", "Distance (km)"],
            *links,
            ["A", "C", 250],
            ["C", "D", 9],
        ],
        Eqpt=[["Node A", "Node Z", "amp type"], ["A", "amp", "std"]],
    )
    assert (loaded.topology.names, network(loaded)) == (tuple("ABCD"), TRIANGLE | {"CD": 9})
    assert loaded.topology.nodes[1].latitude == 49
    for phrase in ("part of a link: 'amp', 'splice'", "directions differ: B–C", "not read the sheet 'Eqpt'"):
        assert phrase in said(loaded)


def test_any_workbook_is_read_as_its_text_would_be(tmp_path):
    matrix = [[None, *"ABC"], ["A", 0, 100, 250], ["B", 100, 0, 180], ["C", 250, 180, 0]]
    rows = [[*pair, km] for pair, km in TRIANGLE.items()]
    for sheets in ({"S": matrix}, {"S": rows}, {"Notes": [["Ours"]], "S": [["from", "to", "km"], *rows]}):
        assert network(book(tmp_path, **sheets)) == TRIANGLE
    nodes = [["name", "lat", "lon"], ["A", 1, 2], ["B", 2, 3]]
    with pytest.raises(InputError, match=r"sheet 'L', line 3: .*unknown node 'C'"):
        book(tmp_path, N=nodes, L=[["from", "to", "km"], *rows])
    with pytest.raises(InputError, match="sheet 'N', line 4: two nodes"):
        book(tmp_path, N=[*nodes, ["A", 3, 4]], L=[["from", "to", "km"], *rows])


def test_a_trace_may_write_whole_numbers_with_a_point():
    demands = [
        it.demand for it in workload(topology="nsfnet", trace=str(CASES / "node-as-decimal.csv")).arrivals()
    ]
    assert [(it.source, it.target) for it in demands] == [("1", "2"), ("2", "3")]


def test_a_hint_at_a_column_comes_from_all_its_names():
    loaded = workload(trace=str(CASES / "wrong-hint.csv"))
    assert [it.time for it in loaded.arrivals()] == [0.5, 0.9] or "(did you mean 'time'?)" in said(loaded)


@pytest.mark.parametrize(
    ("word", "known"),
    [("15", ["1", "5"]), ("1.5", ["15"]), ("R17", ["R1", "R7"]), ("Paris", ["Pecs", "Prague"])],
)
def test_another_thing_is_not_offered_as_a_spelling(word, known):
    assert suggestion(word, known) == ""


def test_availability_in_gml_gives_the_unavailability():
    links = load_topology(CASES / "availability-ignored.gml").topology.links
    assert [link.unavailability for link in links] == [0.01, 0.02, 0.005]
