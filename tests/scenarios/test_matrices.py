"""`traffic.matrix`: each form of file, and each place that a scenario goes."""

import json
import shutil
from collections import Counter
from pathlib import Path

import pytest
from scipy import stats

from lambdaplane.errors import InputError
from lambdaplane.live.inline import as_environment
from lambdaplane.pages.report.results import Run
from lambdaplane.studies.sweep.grid import checked_grid
from tests.files.workbooks import workbook
from tests.scenarios.samples import public, said, workload

V, G, L = "Vienna", "Graz", "Linz"
RIGHT = {(V, G): 5, (V, L): 2.5, (G, V): 4, (L, G): 1}
SQUARE = ",Vienna,Graz,Linz\nVienna,0,5,2.5\nGraz,4,0,0\nLinz,0,1,0\n"
ROWS = "".join(f"{a},{b},{weight}\n" for (a, b), weight in RIGHT.items())
BARE = "0 5 2.5\n4 0 0\n0 1 0\n"
NODES = "".join(f'<node id="{at + 7}" name="{name}"/>' for at, name in enumerate((V, G, L)))


def each(form, names=None):
    return "".join(form.format(*(names or {}).get(pair, pair), it) for pair, it in RIGHT.items())


def net2plan(tag, first):
    numbers = {(a, b): (first + (V, G, L).index(a), first + (V, G, L).index(b)) for a, b in RIGHT}
    return each(f'<{tag} ingressNodeId="{{}}" egressNodeId="{{}}" offeredTraffic="{{}}"/>', numbers)


FORMS = {
    "square": SQUARE,
    "shuffled": "Busy hour 2025\n\nfrom/to;linz;VIENNA;Graz\nGraz;;4;x\nVienna;2,5;-;5\nLinz;;;1\n",
    "no corner": "Vienna Graz Linz\nVienna 0 5 2.5\nGraz\t4 0 0\nLinz 0 1 0\n",
    "column names alone": "Vienna Graz Linz\n" + BARE,
    "row names alone": SQUARE.partition("\n")[2],
    "bare": BARE,
    "totals": ",Vienna,Graz,Linz,Total\nVienna,,5,2.5,7.5\nGraz,4,,,4\nLinz,,1,,1\nTotal,4,6,2.5,12.5\n",
    "markdown": "| |Vienna|Graz|Linz|\n|-|-|-|-|\n|Vienna|0|5|2.5|\n|Graz|4|0|0|\n|Linz|0|1|0|\n",
    "rows": "src,dst,Traffic (Gbps)\n" + ROWS,
    "rows with an index": ",source,target,weight\n" + each("0,{},{},{}\n"),
    "rows with no header": ROWS,
    "repeated rows": ROWS.replace(",5", ",3\nVienna,Graz,2\nGraz,Graz,9"),
    "sndlib": "DEMANDS (\n" + each("D ( {} {} ) 1 {} UNLIMITED\n") + ")\n",
    "sndlib xml": "<network><demands>"
    + each("<demand><source>{}</source><target>{}</target><demandValue>{}</demandValue></demand>")
    + "</demands></network>",
    "net2plan": f'<network>{NODES}<layer name="WDM"><link originNodeId="7" destinationNodeId="8"/></layer>'
    f'<layer name="IP">{net2plan("demand", 7)}</layer></network>',
    "old net2plan": f"<network><demandSet>{net2plan('demandEntry', 0)}</demandSet></network>",
    "workbook": workbook(
        links=[["source", "target", "km"], [V, G, 200]],
        busy=[[], [None, None, V, G, L], [None, V, None, 5, 2.5], [None, G, 4], [None, L, 0, 1]],
    ),
    "workbook of rows": workbook(one=[["From", "To", "Erlangs"], *([*it, w] for it, w in RIGHT.items())]),
}


@pytest.fixture
def read(save):
    def prepared(content, nodes=(V, G, L), pairs="matrix", **traffic):
        links = [{"a": it, "b": nodes[at - 1], "km": 9} for at, it in enumerate(nodes)]
        network = save(json.dumps({"nodes": [{"name": it} for it in nodes], "links": links}), "ring.json")
        return workload(topology=network, matrix=save(content), pairs=pairs, **traffic)

    return prepared


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_weights(read, form):
    assert read(FORMS[form]).loaded.matrix == RIGHT


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,3\n1,0,3,2\n2,1,0,0\n3,0,0,0\n",
        "0,1,2,3\n1,0,3,2\n2,1,0,0\n3,0,0,0\n",
        "1 2 3\n1 0 3 2\n2 1 0 0\n3 0 0 0\n",
        "1 0 3 2\n2 1 0 0\n3 0 0 0\n",
        "0 3 2\n1 0 0\n0 0 0\n",
        "1 2 3\n1 3 2\n2 1 1\n",
        "s,d,weight\n1,2,3\n1,3,2\n2,1,1\n",
    ],
)
def test_nodes_that_are_numbers_are_told_from_weights(read, text):
    assert read(text, ("3", "1", "2")).loaded.matrix == {("1", "2"): 3, ("1", "3"): 2, ("2", "1"): 1}


@pytest.mark.parametrize("text", [",A,B,D\nA,,1,\nD,,2,\n", "a,b,weight\nA,B,1\nD,B,2\n", "A,B,1\nD,B,2\n"])
def test_nodes_that_are_letters_are_told_from_headings(read, text):
    assert read(text, "ABD").loaded.matrix == {("A", "B"): 1, ("D", "B"): 2}


def test_pairs_are_drawn_by_the_weights(read):
    seen = Counter((it.demand.source, it.demand.target) for it in read(SQUARE, demands=5000).arrivals())
    assert stats.chisquare([seen[pair] for pair in RIGHT], [400 * it for it in RIGHT.values()]).pvalue > 1e-3


def test_what_is_assumed_is_said(read, save):
    assert not read(SQUARE).warnings
    assert "in the order 'Vienna', 'Graz', 'Linz'" in said(read(BARE))
    assert "more than once: Vienna to Graz" in said(read(FORMS["repeated rows"]))
    assert "no traffic to 1 node of the topology: 'Linz'" in said(read("Vienna,Graz,1\n"))
    assert "one way only" in said(read(",Vienna,Graz,Linz\nVienna,,1,2\nGraz,,,3\n"))
    assert "set traffic.pairs=matrix" in said(read(SQUARE, pairs="uniform"))
    assert "no effect on a trace" in said(read(SQUARE, trace=save("source,target\nGraz,Linz\n", "t.csv")))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SQUARE.replace(",Linz", ",Lienz"), "line 1: the topology has no node 'Lienz'"),
        (",X,Y\nX,0,1\nY,1,0\n", "line 1: the topology has no node 'X'"),
        (ROWS.replace("Vienna,Graz", "Wien,Graz"), "line 1: the topology has no node 'Wien'"),
        (SQUARE.replace("4", "-4"), "line 3: the weight -4 is negative"),
        (SQUARE.replace("4", "many"), "line 3: from 'Graz' to 'Vienna', the weight 'many'"),
        (SQUARE.replace("2.5", "2,5"), "line 2: 4 weights under 3 columns"),
        (SQUARE.replace("Linz,0", "Graz,0"), "line 4: 'Graz' heads two rows"),
        ("Vienna Graz Linz\nVienna 5 2\nGraz 1\n", "line 2: 2 weights under 3 columns"),
        ("0 1\n1 0\n", "has 2 rows, but the topology has 3 nodes"),
        ("source,target,km\n" + ROWS, "no column holds the weights"),
        ("source,target,weight\nGraz,Linz,\n" + ROWS, "line 2: the row has no weight"),
        (",Graz,Linz\nGraz,0,0\n", "no demand above 0"),
        ("Dear all\n", "a demand matrix is a square table"),
        ("\n", "the file is empty"),
    ],
)
def test_a_fault_is_named_with_its_place(read, text, words):
    with pytest.raises(InputError, match=f"input.dat.*{words}"):
        read(text)


@pytest.mark.parametrize(
    ("name", "topology", "pairs"),
    [
        ("sndlib_abilene_dynamic.xml", "sndlib/abilene", 132),
        ("polska.txt", "sndlib/polska", 66),
        ("germany50.xml", "sndlib/germany50", 662),
        ("NSFNet_N14_E42_complete.n2p", None, 182),
        ("n2p_niw_example7nodes_ip_2.n2p", None, 42),
    ],
)
def test_public_files(name, topology, pairs):
    played = workload(topology=topology or public(name), matrix=public(name), pairs="matrix")
    assert len(played.loaded.matrix) == pairs


def test_a_result_folder_runs_again_without_the_file(command, save, tmp_path):
    matrix = save("Gyor,Pecs,1\nSzeged,Gyor,2\n", "in/matrix.csv")
    text = '[traffic]\nmatrix = "matrix.csv"\npairs = "matrix"\ndemands = 5\n[output]\nreport = false\n'
    assert command("run", save(text, "in/s.toml"), "--transport", "sim", "--out", tmp_path / "a")[0] == 0
    shutil.rmtree(Path(matrix).parent)
    moved = (tmp_path / "a").rename(tmp_path / "moved")
    assert command("run", moved / "scenario.toml", "--transport", "sim", "--out", tmp_path / "b")[0] == 0
    demands = (tmp_path / "b/demands.csv").read_text()
    assert demands == (moved / "demands.csv").read_text()
    assert demands.count(",Gyor,Pecs,") + demands.count(",Szeged,Gyor,") == 5
    assert Run(moved).settings() == Run(tmp_path / "b").settings()


def test_a_sweep_carries_its_matrices_and_notices_a_change(save):
    files = [save("Gyor,Pecs,1\n", "one.csv"), save("Pecs,Szeged,1\n", "two.csv")]

    def grid():
        return checked_grid("paper", ["traffic.pairs=matrix"], [f"traffic.matrix={','.join(files)}"], 1)

    first = grid()
    save("Gyor,Szeged,1\n", "two.csv")
    old, new = first.definition()["inputs"], grid().definition()["inputs"]
    assert [name for name in old if old[name] != new[name]] == files[1:]
    for file, source in zip(files, ("Gyor", "Pecs"), strict=True):
        Path(file).unlink()
        with first.workloads[file,].unpacked() as played:
            assert {it.demand.source for it in played.arrivals()} == {source}


def test_containers_get_no_path_of_the_host(read):
    played = read(SQUARE)
    assert "input.dat" not in str(as_environment(played.scenario, played.topology))


def test_a_matrix_given_as_a_trace_is_pointed_to_its_key(read, save):
    with pytest.raises(InputError, match=r"not a trace; name it in traffic\.matrix"):
        read(SQUARE, trace=save(SQUARE, "trace.csv"))
