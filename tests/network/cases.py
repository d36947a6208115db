"""Random states, and the model written out again on networkx, for judging the product."""

from functools import cache
from itertools import combinations, pairwise, product
from math import prod
from random import Random

import networkx as nx

from lambdaplane.network.state import Demand, Leg, Lightpath, State
from lambdaplane.network.topology import Link
from lambdaplane.verifier.rules import violations

CLASSES = ("auto", "none", "shared", "shared", "dedicated")


def leg(path, wavelength=0):
    """A leg through one-letter nodes."""
    return Leg(tuple(path), wavelength)


def lightpath(name, working, backup=None, protection=None, requirement=None):
    protection = protection or ("shared" if backup else "none")
    return Lightpath(name, working.path[0], working.path[-1], protection, requirement, working, backup)


def network(ends, *lightpaths, wavelengths=2, threshold=0.5, bidirectional=False, unavailability=0.01):
    """A state whose links are written as "AB BC"."""
    return State(
        wavelengths=wavelengths,
        bidirectional=bidirectional,
        sharing_threshold=threshold,
        links=tuple(Link(a, b, 100, unavailability) for a, b in ends.split()),
        lightpaths=lightpaths,
    )


def random_links(random, nodes, chords):
    """A ring with chords, on which no two paths are equally long."""
    names = [chr(ord("A") + number) for number in range(nodes)]
    ring = [tuple(sorted(ends)) for ends in pairwise([*names, names[0]])]
    others = [ends for ends in combinations(names, 2) if ends not in ring]
    ends = ring + random.sample(others, min(chords, len(others)))
    random.shuffle(ends)
    return tuple(Link(a, b, random.uniform(50, 300), random.uniform(0.002, 0.02)) for a, b in ends)


def graph_of(links):
    graph = nx.Graph()
    for link in links:
        graph.add_edge(link.a, link.b, km=link.km, up=1 - link.unavailability)
    return graph


@cache
def ranked_paths(links, source, target, metric="hops"):
    graph = graph_of(links)

    def rank(path):
        hops, km = len(path), round(nx.path_weight(graph, path, "km"), 6)
        return (hops, km, path) if metric == "hops" else (km, hops, path)

    return sorted(map(tuple, nx.all_simple_paths(graph, source, target)), key=rank)


def edges(path):
    return {frozenset(ends) for ends in pairwise(path)}


def unavailability(state, demand, working, backup):
    """Rule 6's left side."""
    graph = graph_of(state.links)
    contention = 0 if demand.protection == "dedicated" else state.sharing_threshold
    down = 1 - prod(graph.edges[ends]["up"] for ends in pairwise(working))
    if backup:
        down *= 1 - prod(graph.edges[ends]["up"] * (1 - contention) for ends in pairwise(backup))
    return down


def route_pairs(state, demand, routes=100, backup_routes=100, also=None):
    """The (working, backup) paths that may serve a demand; `also` is one more working path."""
    paths = ranked_paths(state.links, demand.source, demand.target)
    required = 1 if demand.max_unavailability is None else demand.max_unavailability
    pairs = []
    for working in dict.fromkeys([*paths[:routes], *([also] if also else [])]):
        enough = unavailability(state, demand, working, None) <= required
        if demand.protection == "none" or (demand.protection == "auto" and enough):
            pairs.append((working, None))
            continue
        backups = [path for path in paths if not edges(path) & edges(working)][:backup_routes]
        pairs += [(working, b) for b in backups if unavailability(state, demand, working, b) <= required]
    return pairs


def placements(state, demand, pairs):
    """The demand on each pair of paths, at every wavelength."""
    every = range(state.wavelengths)
    return [
        Lightpath.serving(demand, Leg(working, first), backup and Leg(backup, second))
        for working, backup in pairs
        for first, second in product(every, every if backup else [None])
    ]


def random_state(seed, nodes=5, chords=2, wavelengths=2, demands=3, routes=3, classes=CLASSES):
    """Lightpaths in random places. Rules 5 and 6 bind in many of these, and half are bidirectional."""
    random = Random(seed)
    state = State(
        wavelengths=wavelengths,
        bidirectional=random.random() < 0.5,
        sharing_threshold=random.choice([0.0, 0.012, 0.02, 0.035, 0.5]),
        links=random_links(random, nodes, chords),
        lightpaths=(),
    )
    names = sorted(graph_of(state.links))
    for number in range(4 * demands):
        required = random.choice([None, 0.02, 0.003, 0.001])
        demand = Demand(f"d{number}", *random.sample(names, 2), random.choice(classes), required)
        places = placements(state, demand, route_pairs(state, demand, routes, routes))
        random.shuffle(places)
        tried = (state.with_lightpaths([*state.lightpaths, place]) for place in places[:40])
        state = next((each for each in tried if not violations(each)), state)
        if len(state.lightpaths) == demands:
            break
    return state
