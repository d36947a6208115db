"""Risk-disjoint candidates against all pairs of all paths."""

from itertools import combinations, pairwise
from math import prod
from random import Random

import networkx as nx
import pytest
from msgspec.structs import replace

from lambdaplane.network.optics import Modulation
from lambdaplane.network.reliability import unavailability_of
from lambdaplane.network.routes import Router
from lambdaplane.network.state import Demand
from lambdaplane.network.topology import Link
from tests.network.cases import graph_of, network, ranked_paths
from tests.network.mixed import empty_state, risks_of, with_groups


def judge(state):
    """Check every pair of nodes, with one candidate so that traps are many. Return the kinds of outcome."""
    router, graph, outcomes = Router.of_state(state, 1, 1, "hops"), graph_of(state.links), set()
    reach = state.modulations[-1].reach or 1e9
    for ends in combinations(router.topology.names, 2):
        every = {path: risks_of(state, path) for path in ranked_paths(state.links, *ends)}
        near = [path for path in every if nx.path_weight(graph, path, "km") <= reach]
        common = {pair: every[pair[0]] & every[pair[1]] for pair in combinations(every, 2)}
        pairs = [set(pair) for pair in combinations(near, 2) if not common[pair]]
        demand = Demand("d", *ends, gbps=10)
        assert bool(list(router.options(replace(demand, protection="none"), 0.01))) == bool(near)
        options = list(router.options(demand, 0.01))
        assert bool(options) == bool(pairs)
        if options:
            assert {options[0].working.names, options[0].backups[0].names} in pairs
            outcomes.add("pair" if options[0].working.names == next(iter(every)) else "trap")
        elif (obstacle := router.obstacle(demand)).reason == "out-of-reach":
            assert not near or not all(common.values())
            outcomes.add("reach")
        else:
            named = set(map(str, obstacle.risks))
            assert all(named & shared for shared in common.values())
            assert not any(all(named - {one} & shared for shared in common.values()) for one in named)
            assert (len(named) == 1) == bool(set.intersection(*every.values()))
            outcomes.add("one" if len(named) == 1 else "several")
    return outcomes


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 1000), marks=pytest.mark.slow)])
def test_a_pair_is_found_whenever_there_is_one_and_else_the_risks_are_named(seeds):
    outcomes = set()
    for seed in seeds:
        random, state = Random(seed), empty_state(seed, nodes=7, chords=5, groups=0)
        links = with_groups(random, state.links, random.randint(2, 7), random.randint(2, 3))
        reach = Modulation(bits=1, reach=random.choice([450, 700, None]))
        outcomes |= judge(replace(state, links=links, modulations=(reach,)))
    assert outcomes == {"pair", "trap", "reach", "one", "several"}


@pytest.mark.parametrize("seed", [1, 2])
def test_the_node_disjoint_pair_is_the_shortest(seed):
    state = empty_state(seed, nodes=7, groups=0)
    router = Router.of_state(state, 1, 1, "hops")
    for (source, a), (target, b) in combinations(router.topology.index.items(), 2):
        pairs = combinations(ranked_paths(state.links, source, target), 2)
        apart = [(one, other) for one, other in pairs if not set(one[1:-1]) & set(other)]
        found = tuple(route.names for route in router.disjoint_pair(a, b))
        assert found in apart
        assert sum(map(len, found)) == min(len(one) + len(other) for one, other in apart)


def test_a_trap_at_one_end_of_a_large_mesh_is_refuted_once():
    """Any two of the target's three links share a duct, and the ways to them are past counting."""
    mesh = [Link(str(a), str(b), 100, 0) for a, b in nx.grid_2d_graph(8, 8).edges]
    last = [
        Link(f"(7, {n})", "T", 100, 0, ducts) for n, ducts in enumerate([("a", "b"), ("b", "c"), ("c", "a")])
    ]
    state = replace(network(""), links=(*mesh, *last), disjoint="node")
    obstacle = Router.of_state(state, 1, 1, "hops").obstacle(Demand("d", "(0, 4)", "T"))
    assert obstacle.detail == "any two routes share one of group a, group b, group c"


def test_obstacles():
    state = replace(network("AB BC CA CD DE EC XY"), disjoint="node")
    router = Router.of_state(state, 2, 2, "hops")
    assert router.obstacle(Demand("d", "A", "E")).detail == "no route avoids node C"
    assert router.obstacle(Demand("d", "A", "X")).reason == "no-route"
    assert router.obstacle(Demand("d", "A", "B"), avoid=0b001).detail == "no route avoids link B–C"
    assert router.obstacle(Demand("d", "A", "B", "shared", 1e-9)).reason == "too-unreliable"


@pytest.mark.parametrize("seed", range(6))
def test_a_routes_unavailability_counts_each_risk_once_and_not_its_ends(seed):
    state = empty_state(seed, groups=4)
    router = Router.of_state(state, 9, 1, "hops")
    down = {f"group {group.name}": group.unavailability for group in state.groups}
    down |= {f"link {link.a}–{link.b}": link.unavailability for link in state.links}
    for a, b in pairwise(range(6)):
        for route in router.workings(a, b):
            up = prod(1 - down.get(risk, state.node_unavailability) for risk in risks_of(state, route.names))
            assert unavailability_of(route.risk) == pytest.approx(1 - up)
