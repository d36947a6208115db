"""Each format's reader, on files written here, by networkx, and by other people."""

import json
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
import topohub
from hypothesis import given, settings
from hypothesis import strategies as st

from lambdaplane.errors import InputError
from lambdaplane.files.limits import MAX_NODES
from lambdaplane.scenarios.schema import Network
from lambdaplane.scenarios.topologies import dump_topology, load_topology, topology_names
from tests.scenarios.samples import AWKWARD, PUBLIC, lengths, public, said

DEGREE = 111.195  # km along a meridian.

SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  A ( 10.50 50.00 )  # a comment
  B (10.5 51)
  C
)
LINKS (
  L1 ( A B ) 0.00 0.00 0.00 156.00 ( 155.00 156.00 )
  L2 ( B C ) 0.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( A C ) 1 7.50 UNLIMITED
  D2 ( A C ) 1 2.00 4
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 L2 )
  )
)"""
SNDLIB_XML = """<?xml version="1.0"?>
<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes coordinatesType="geographical">
<node id="A"><coordinates><x>10.5</x><y>50</y></coordinates></node>
<node id="B"><coordinates><x>10.5</x><y>51</y></coordinates></node><node id="C"/></nodes><links>
<link id="1"><source>A</source><target>B</target></link>
<link id="2"><source>B</source><target>C</target></link>
</links></networkStructure><demands>
<demand id="1"><source>A</source><target>C</target><demandValue> 9.5 </demandValue></demand>
</demands></network>"""
NET2PLAN_1 = """<network name="old"><physicalTopology>
<node name="A" xCoord="0" yCoord="0"/><node name="B" xCoord="300" yCoord="0"/>
<node name="C" xCoord="9" yCoord="9"/>
<link originNodeId="0" destinationNodeId="1" linkLengthInKm="111.195"/>
<link originNodeId="1" destinationNodeId="0" linkLengthInKm="111.195"/>
<link originNodeId="1" destinationNodeId="2" linkLengthInKm="100"/></physicalTopology>
<demandSet>
<demandEntry ingressNodeId="0" egressNodeId="2" offeredTrafficInErlangs="9.5"/></demandSet></network>"""
NET2PLAN_LAYERS = """<network version="5">
<node id="7" name="A"/><node id="8" name="B"/><node id="9" name="C"/>
<layer id="1" name="top"><link id="20" originNodeId="7" destinationNodeId="9" lengthInKm="5"/></layer>
<layer id="2" name="bottom"><link id="21" originNodeId="7" destinationNodeId="8" lengthInKm="111.195"/>
<link id="22" originNodeId="8" destinationNodeId="9" lengthInKm="100"/>
<demand id="23" ingressNodeId="7" egressNodeId="9" offeredTraffic="9.5"/></layer>
<layerCouplingDemand lowerLayerDemandId="23" upperLayerLinkId="20"/>
<srg id="24"><node id="7"/><link layerId="2" linkId="21"/></srg></network>"""
ZOO_GML = """Creator "x [y]" # ]
graph [ label "Zoo" node [ id 0 label "A" Longitude 10.5 Latitude 50 ]
  node [ id 1 label "&#66;" Longitude 10.5 Latitude 51 Note "two
lines" ] node [ id 2 label "C" graphics [ x 1 y 2 ] ]
  edge [ source 0 target 1 ] edge [ source 1 target 0 ] edge [ source 1 target 2 LinkLabel "<10 Gb/s" ] ]"""
YED = """<!DOCTYPE graphml SYSTEM "absent.dtd"><graphml xmlns:y="y">
<key id="k" for="edge" attr.name="Length (m)"><default>100000</default></key><graph edgedefault="undirected">
<node id="n0"><data key="g"><y:ShapeNode><y:NodeLabel>A</y:NodeLabel></y:ShapeNode></data></node>
<edge source="n0" target="B"><data key="k">111195</data></edge><node id="B"/><node id="C"/>
<edge source="B" target="C"/></graph></graphml>"""


def gnpy(*chains, cities=("A", "B", "C")):
    """A GNPy network of three ROADMs; in a chain, a number is a span in metres."""
    elements = [{"uid": "trx", "type": "Transceiver"}]
    for uid, city in zip("abc", cities, strict=True):
        elements.append({"uid": uid, "type": "Roadm", "metadata": {"location": {"city": city}}})
    connections = [("trx", "a"), ("a", "trx")]
    for start, *middle, end in chains:
        for step in middle:
            span = {"type": "RamanFiber", "params": {"length": step, "length_units": "m"}}
            uid = f"e{len(elements)}"
            elements.append({"uid": uid} | ({"type": step} if isinstance(step, str) else span))
            connections.append((start, start := uid))
        connections.append((start, end))
    return json.dumps(
        {"elements": elements, "connections": [{"from_node": a, "to_node": b} for a, b in connections]}
    )


GNPY = gnpy(("a", "Edfa", 60_000, "Fused", 51_195, "Edfa", "b"), ("b", 111_195, "a"), ("b", 100_000, "c"))
D3 = '{"nodes": [{"name": "A"}, {"name": "B"}, {"name": "C"}], "links": [%s]}' % (  # noqa: UP031
    '{"source": 0, "target": 1, "distance": "111.195 km"}, {"source": 1, "target": 2}'
)
SAMPLES = {
    "SNDlib native": SNDLIB,
    "SNDlib XML": SNDLIB_XML,
    "Net2Plan 1": NET2PLAN_1,
    "Net2Plan layers": NET2PLAN_LAYERS,
    "GML": ZOO_GML,
    "GraphML": YED,
    "GNPy": GNPY,
    "node-link": D3,
    "edge list": "A B 111.1950\nB C 100\n",
    "link CSV": "My network\n\nFrom;To;Length [km]\nA;B;111,1950\nB;C;100\n",
    "lambdaplane": '{"links": [{"a": "A", "b": "B", "km": 111.195}, {"a": "B", "b": "C", "km": 100}]}',
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", SAMPLES)
def test_each_format_is_told_by_content_and_gives_the_same_network(save, kind, encoding):
    loaded = load_topology(save(SAMPLES[kind].replace("\n", "\r\n").encode(encoding)))
    assert loaded.format.split()[0] == kind.split()[0]
    assert loaded.topology.names == ("A", "B", "C")
    assert lengths(loaded) == {("A", "B"): DEGREE, ("B", "C"): 100}
    assert loaded.matrix == ({("A", "C"): 9.5} if kind.startswith(("SNDlib", "Net2Plan")) else None)


@settings(max_examples=250)
@given(st.sampled_from(list(SAMPLES.values())), st.data())
def test_a_damaged_file_is_read_or_refused_by_name_but_never_crashes(tmp_path_factory, text, data):
    tokens = re.findall(r'"[^"]*"|[\w.]+|\s+|.', text)
    junk = [
        "",
        "null",
        "[]",
        "{}",
        '""',
        "-1",
        "1e999",
        "NaN",
        "true",
        '"\\ud800"',
        "\0",
        "(",
        '"',
        "]",
        "\n",
    ]
    for _ in range(data.draw(st.integers(1, 2))):
        tokens[data.draw(st.integers(0, len(tokens) - 1))] = data.draw(st.sampled_from(junk + tokens[:20]))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text("".join(tokens), encoding="utf-8")
    try:
        assert json.loads(dump_topology(load_topology(path)))["links"]
    except InputError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize("graph_class", [nx.Graph, nx.DiGraph, nx.MultiGraph])
@pytest.mark.parametrize("writer", ["gml", "graphml", "links", "edges"])
def test_what_networkx_writes_is_read_back(tmp_path, graph_class, writer):
    graph = nx.Graph()
    nx.add_cycle(graph, AWKWARD, length=12.5, unavailability=1e-5)
    path = tmp_path / "graph"
    if writer in ("links", "edges"):
        document = nx.adjacency_data(graph_class(graph))
        edges = [{"source": a, "target": b} | data for a, b, data in graph_class(graph).edges(data=True)]
        path.write_text(
            json.dumps({"directed": document["directed"], "nodes": document["nodes"], writer: edges})
        )
    else:
        getattr(nx, f"write_{writer}")(graph_class(graph), path)
    loaded = load_topology(path)
    assert (loaded.topology.names, loaded.warnings) == (tuple(AWKWARD), ())
    assert {frozenset(pair) for pair in lengths(loaded)} == set(map(frozenset, graph.edges))
    assert {(link.km, link.unavailability) for link in loaded.topology.links} == {(12.5, 1e-5)}


def test_gnpy_nodes_go_by_uid_where_cities_repeat_and_dead_ends_are_reported(save):
    loaded = load_topology(save(gnpy(("a", 5_000, "b"), ("b", 1_000, "trx"), cities="XXY")))
    assert (loaded.topology.names, lengths(loaded)) == (("a", "b", "c"), {("a", "b"): 5})
    assert "reach no other ROADM" in said(loaded)


def test_an_edge_list_keeps_isolated_nodes_and_may_count_from_zero(save):
    loaded = load_topology(save("# note\n4\n3\n0 1 10\n1\t2\t20.5\n"))
    assert (loaded.topology.names, lengths(loaded)) == (tuple("0123"), {("0", "1"): 10, ("1", "2"): 20.5})
    assert "promises 3 links but lists 2" in said(loaded)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            SNDLIB.replace("( B C )", "( B Cc )"),
            "line 12: a link ends at the unknown node 'Cc'; did you mean 'C'",
        ),
        (SNDLIB[: SNDLIB.index("  L2")], "line 10: the section LINKS is never closed"),
        (SNDLIB_XML[:-20], "line 9: not valid XML"),
        (SNDLIB_XML.replace("<y>51", "<y>north"), "line 4: the coordinate 'north' is not"),
        (ZOO_GML[:-1], r"line 2: .*'\[' is never closed"),
        (ZOO_GML.replace("id 2", "id 1"), "line 4: two nodes have the id '1'"),
        (GNPY.replace('"to_node": "c"', '"to_node": "cc"'), "connections.*no element has the uid 'cc'"),
        (GNPY.replace('"to_node": "b"', '"to_node": "e4"'), "comes back to"),
        (D3.replace("111.195 km", "-4"), r"links\[0\]: the length -4 km"),
        ('{"nodes": [\n{"id": 1},\n]}', "line 3: not valid JSON"),
        ('{"format": 4, "links": [{"a": "A"}]}', "in format 4"),
        ('{"Edfa": []}', "this has 'Edfa'"),
        ('<!DOCTYPE x [<!ENTITY a "aa">]>\n<graphml>&a;</graphml>', "entity"),
        ('<!DOCTYPE x [<!ENTITY a SYSTEM "other.txt">]>\n<graphml>&a;</graphml>', "entity"),
        ("<graphml>" * 100, "nested deeper than the limit of 64"),
        ("graph [ " * 100, "nested deeper"),
        ('{"a":' * 100 + "1" + "}" * 100, "nested deeper"),
        ("[" * 100_000, "nested deeper"),
        ("<graphml>" + "<node/>" * 2001, "more nodes than the limit"),
        ("graph [" + " node [ ]" * 2001, "more nodes than the limit"),
        ("999999999999\n1\n1 2 3", "more nodes than the limit of 2,000"),
        (
            "from,to\n" + "".join(f"{a},{b}\n" for a in range(202) for b in range(a)),
            "more links than the limit",
        ),
        ("from,to\nA," + "B" * 256, "longer than the limit of 255 bytes"),
        ("from,to,km\nA,B,400000", "would always be down"),
        ("from,to,km\nA,B,12,5", "line 2: 4 cells under a header of 3"),
        ("from,to,km,\nA,B,12,5,", "line 2: 5 cells under a header of 3"),
        ("from;to;km\nA;B;1.050", "line 2: the length '1.050' is ambiguous"),
        ('from,to,km,note\nA,B,1,"x\nB,C,2,y', "line 2: a quotation mark is never closed"),
        ("from,to,length (furlongs)\nA,B,1", "unknown unit 'furlongs'"),
        ("X,Y,1\nfrom,to,km\nY,Z,2", "line 1: 'X,Y,1' looks like data"),
        ("from,to", "no links"),
        ("Dear reader", "not SNDlib, GML"),
        (" \n", "empty"),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_a_bad_file_is_refused_with_its_place_and_cause(save, text, message):
    with pytest.raises(InputError, match=f"input.dat.*{message}"):
        load_topology(save(text))


@pytest.mark.parametrize("name", PUBLIC)
def test_public_files_have_their_published_counts_and_convert_without_loss(save, name):
    loaded = load_topology(public(name))
    matrix = loaded.matrix or {}
    found = len(loaded.topology.nodes), len(loaded.topology.links), len(matrix), sum(matrix.values())
    assert found == pytest.approx(PUBLIC[name])
    again = load_topology(save(dump_topology(loaded)), Network(default_km=1, unavailability_per_km=1e-9))
    assert (again.topology.fingerprint, again.topology.nodes) == (
        loaded.topology.fingerprint,
        loaded.topology.nodes,
    )
    assert (again.topology.name, again.matrix) == (loaded.topology.name, loaded.matrix)


def test_public_files_have_their_published_bridges_and_lengths():
    assert "32 bridges" in said(load_topology(public("Cogentco.gml")))
    assert "11 bridges" in said(load_topology(public("UniC.graphml")))
    coronet = lengths(load_topology(public("CORONET_CONUS_Topology.json"))).values()
    assert (min(coronet), max(coronet)) == pytest.approx((24.2, 1221.2), abs=0.05)
    assert load_topology("nsfnet").topology.links == load_topology(public("nsfnet_chen.txt")).topology.links
    ours, topohubs = (
        sorted(lengths(load_topology(it)).values()) for it in (public("polska.txt"), "sndlib/polska")
    )
    assert ours == pytest.approx(topohubs, rel=1e-3)


def check_against_topohub(name):
    document = topohub.get(name)
    if len(document["nodes"]) > MAX_NODES:
        with pytest.raises(InputError, match="more nodes than the limit"):
            load_topology(name)
        return
    loaded = load_topology(name)
    assert (len(set(loaded.topology.names)), len(loaded.topology.links)) == (
        len(document["nodes"]),
        len(document["edges"]),
    )
    if "not degrees" not in said(loaded):
        assert list(lengths(loaded).values()) == [edge["dist"] for edge in document["edges"]]


@pytest.mark.parametrize(
    "name", ["sndlib/polska", "topozoo/Abilene", "gabriel/25/0", "backbone/africa", "backbone/world"]
)
def test_topohub_names_load(name):
    check_against_topohub(name)


@pytest.mark.slow
def test_all_of_topohub_loads():
    names = [name for name in topology_names() if "/" in name]
    assert len(names) == len(list(Path(topohub.__file__).parent.rglob("*.json"))) > 700
    for name in names:
        check_against_topohub(name)


@pytest.mark.parametrize("name", ["sndlib/atlanta", "sndlib/india35"])
def test_topohubs_great_circles_between_pixels_are_not_taken_as_lengths(name):
    loaded = load_topology(name)
    assert set(lengths(loaded).values()) == {100}
    assert "not degrees" in said(loaded)


@pytest.mark.parametrize(
    ("name", "meant"),
    [("hungary", "hungary9"), ("polska", "sndlib/polska"), ("sndlib/polsk", "sndlib/polska")],
)
def test_a_mistyped_name_gets_the_nearest(name, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'"):
        load_topology(name)


def test_an_agent_can_load_a_topology_without_heavy_imports(save):
    script = (
        "import sys; from lambdaplane.scenarios import loader, topologies;"
        "[topologies.load_topology(spec) for spec in ('hungary9', 'nsfnet', sys.argv[1])];"
        "print({'networkx', 'numpy', 'topohub', 'matplotlib'} & set(sys.modules))"
    )
    path = save(dump_topology(load_topology("sndlib/polska")))
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == "set()"
