"""Random states with blocks, groups, nodes and 1+1, and their risks written out again as sets."""

from itertools import pairwise
from random import Random

from msgspec.structs import replace

from lambdaplane.network.routes import Router
from lambdaplane.network.state import Demand, Lightpath, State
from lambdaplane.network.topology import Group
from lambdaplane.verifier.rules import violations
from tests.network.cases import random_links

CLASSES = ("none", "shared", "shared", "shared", "shared", "dedicated", "1+1")


def with_groups(random, links, groups, size):
    """The links, `size` of which are in each of the groups g0, g1 and so on."""
    members = [random.sample(range(len(links)), size) for _ in range(groups)]
    return tuple(
        replace(link, risks=tuple(f"g{group}" for group in range(groups) if number in members[group]))
        for number, link in enumerate(links)
    )


def risks_of(state, path, *, nodes=None):
    """What takes a path down, as `Risk` spells it."""
    links = [link for link in state.links if {link.a, link.b} in map(set, pairwise(path))]
    nodes = state.disjoint == "node" if nodes is None else nodes
    return {
        *(f"link {link.a}–{link.b}" for link in links),
        *(f"group {name}" for link in links for name in link.risks),
        *(f"node {name}" for name in path[1:-1] if nodes),
    }


def empty_state(seed, nodes=6, chords=4, groups=2, slots=9):
    random = Random(seed)
    flexible = seed % 4 > 0
    return State(
        grid="flexible" if flexible else "fixed",
        wavelengths=slots if flexible else slots // 3,
        guard=random.choice([0, 1]),
        bidirectional=random.random() < 0.5,
        sharing_threshold=random.choice([0.03, 0.06, 0.5]),
        disjoint=("link", "node")[seed % 3 > 0],
        node_unavailability=random.choice([0.0, 0.004]),
        groups=tuple(Group(f"g{number}", random.choice([0.0, 0.01])) for number in range(groups)),
        links=with_groups(random, random_links(random, nodes, chords), groups, 2),
        lightpaths=(),
    )


def random_demand(random, state, name):
    ends = random.sample(sorted(state.topology().names), 2)
    gbps = random.choice([40.0, 100.0, 120.0]) if state.grid == "flexible" else None
    return Demand(name, *ends, random.choice(CLASSES), gbps=gbps)


def random_places(random, state, router, demand, count):
    """The demand on candidate routes, in blocks that lie within the band and need not be free."""

    def leg(route):
        width = router.grid.fit(route, demand.gbps).width
        return router.leg(demand, route, random.randint(0, state.wavelengths - width))

    options = list(router.options(demand, state.sharing_threshold))
    for option in random.choices(options, k=count) if options else ():
        backup = leg(random.choice(option.backups)) if option.backups else None
        yield Lightpath.serving(demand, leg(option.working), backup)


def mixed_state(seed, demands=8, **shape):
    """Each lightpath takes, of a few random places, the sound one that shares most."""
    state, random = empty_state(seed, **shape), Random(seed)
    router = Router.of_state(state, 3, 3, "hops")
    for number in range(demands):
        places = random_places(random, state, router, random_demand(random, state, f"d{number}"), 25)
        tried = (state.with_lightpaths([*state.lightpaths, place]) for place in places)
        sound = (each for each in tried if not violations(each))
        state = min(sound, key=lambda each: each.capacity().backup, default=state)
    return state
