"""Paths and candidates against an enumeration by networkx."""

from itertools import combinations, permutations
from random import Random

import networkx as nx
import pytest
from msgspec.structs import replace

from lambdaplane.network.routes import Router
from lambdaplane.network.state import Demand
from lambdaplane.network.topology import Link, Topology
from tests.network.cases import CLASSES, edges, graph_of, network, random_links, ranked_paths, route_pairs


def links_with_ties(seed):
    random = Random(seed)
    return tuple(replace(link, km=random.choice([0, 100, 100, 200])) for link in random_links(random, 6, 4))


def router_of(links, routes=4, metric="hops"):
    return Router(Topology.from_links(links), routes, routes, metric)


@pytest.mark.parametrize("metric", ["hops", "km"])
@pytest.mark.parametrize("seed", range(6))
def test_paths_are_ranked_by_metric_then_by_name(seed, metric):
    links = links_with_ties(seed)
    router, avoided = router_of(links, 7, metric), frozenset((links[0].a, links[0].b))
    for (source, a), (target, b) in permutations(router.topology.index.items(), 2):
        expected = ranked_paths(links, source, target, metric)
        assert [route.names for route in router.workings(a, b)] == expected[:7]
        around = [path for path in expected if avoided not in edges(path)]
        assert [route.names for route in router.workings(a, b, avoid=1)] == around[:7]


@pytest.mark.parametrize("seed", range(4))
def test_the_disjoint_pair_is_the_shortest(seed):
    links = links_with_ties(seed)
    router, graph = router_of(links), graph_of(links)

    def length(pair):
        return sum(map(len, pair)), sum(nx.path_weight(graph, path, "km") for path in pair)

    for (source, a), (target, b) in combinations(router.topology.index.items(), 2):
        pairs = [
            pair
            for pair in combinations(ranked_paths(links, source, target), 2)
            if not edges(pair[0]) & edges(pair[1])
        ]
        found = tuple(route.names for route in router.disjoint_pair(a, b))
        assert found in pairs
        assert length(found) == min(map(length, pairs))


@pytest.mark.parametrize("seed", range(6))
def test_options_are_the_candidates_that_obey_rules_3_and_6(seed):
    random = Random(seed)
    state = replace(network("", threshold=0.02), links=random_links(random, 6, 4))
    router = router_of(state.links)
    for ends in permutations(router.topology.names, 2):
        demand = Demand("d", *ends, random.choice(CLASSES), random.choice([None, 0.02, 0.002, 0.0007]))
        options = router.options(demand, state.sharing_threshold)
        found = [(each.working.names, b and b.names) for each in options for b in each.backups or [None]]
        assert found == route_pairs(state, demand, 4, 4)


def test_a_trap_topology_falls_back_on_the_disjoint_pair():
    router = router_of(network("SA AB BT AC CD DT SE EF FB").links, routes=1)
    [option] = router.options(Demand("d", "S", "T"), 0.01)
    assert {option.working.names, option.backups[0].names} == {tuple("SACDT"), tuple("SEFBT")}


def test_a_bridge_leaves_no_protected_option_and_a_gap_no_route():
    router = router_of((*network("AB BC CA CD").links, Link("X", "Y", 1, 0)))
    assert list(router.options(Demand("d", "A", "D"), 0.01)) == []
    assert len(list(router.options(Demand("d", "A", "D", "none"), 0.01))) == 2
    assert list(router.options(Demand("d", "A", "X", "none"), 0.01)) == []
