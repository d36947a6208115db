"""The public book of the spectrum, held to the verifier on small random networks."""

from itertools import product
from random import Random

import networkx as nx
import pytest
from msgspec.structs import replace

import lambdaplane
from lambdaplane import Allocation, Demand, InputError, Leg, Lightpath, Link, State
from lambdaplane.network.optics import Modulation

LINKS = tuple(Link(a, b, 100.0, 1e-3) for a, b in ["AB", "BC", "CD", "DA", "AC"])
GRAPH = nx.Graph([(link.a, link.b) for link in LINKS])


def network(flexible, threshold=1.0):
    state = State(wavelengths=3, sharing_threshold=threshold, bidirectional=True, links=LINKS, lightpaths=())
    only = (Modulation("M", bits=1),)
    return replace(state, grid="flexible", wavelengths=5, guard=0, modulations=only) if flexible else state


def draw(random, state, name, classes):
    gbps = random.choice([12.5, 25.0]) if state.grid == "flexible" else None
    return Demand(name, *random.sample("ABCD", 2), random.choice(classes), gbps=gbps)


def every_place(state, demand):
    width, modulation = (int(demand.gbps / 12.5), "M") if demand.gbps else (1, None)
    paths = nx.all_simple_paths(GRAPH, demand.source, demand.target)
    legs = [Leg(tuple(p), n, width, modulation) for p in paths for n in range(state.wavelengths - width + 1)]
    pairs = product(legs, [None] if demand.protection == "none" else legs)
    places = (Lightpath.serving(demand, *pair) for pair in pairs)
    return [place for place in places if not lambdaplane.verify(state.with_lightpaths([place]))]


def after(state, place):
    return state.with_lightpaths(({it.id: it for it in state.lightpaths} | {place.id: place}).values())


def lit_and_reserved(lightpath):
    legs = [(lightpath.working, True), (lightpath.backup, lightpath.lights_backup)]
    return [(leg, lit) for leg, lit in legs if leg]


def is_hitless(state, new):
    """The others must bear the new legs, and the lightpath's own old ones must leave them room."""
    old = next((it for it in state.lightpaths if it.id == new.id), None)
    for role, (leg, lit) in enumerate(lit_and_reserved(new) if old else ()):
        for other_role, (other, other_lit) in enumerate(lit_and_reserved(old)):
            overlap = set(leg.channels(True)) & set(other.channels(True))
            if overlap and (lit or other_lit) and (role, leg) != (other_role, other):
                return False
    return new != old and not lambdaplane.verify(after(state, new))


def filled(random, state, classes, demands):
    for number in range(demands):
        places = every_place(state, draw(random, state, f"d{number}", classes))
        random.shuffle(places)
        state = next((after(state, place) for place in places if is_hitless(state, place)), state)
    return state


@pytest.mark.parametrize("seed", range(4))
def test_the_places_are_those_that_the_verifier_allows(seed):
    random, classes = Random(seed), ["none", "shared", "shared", "dedicated", "1+1"]
    state = filled(random, network(seed % 2, random.choice([1.0, 0.0015])), classes, 4)
    allocation = Allocation(state)
    for who in (*state.lightpaths, draw(random, state, "new", classes)):
        everywhere = every_place(state, who)
        free = list(allocation.places(who))
        assert len(free) == len(set(free))
        assert set(free) == {place for place in everywhere if is_hitless(state, place)}
        ways = {place: allocation.in_the_way(place) for place in everywhere if place != who}
        near = list(allocation.places(who, displacing=2))
        assert set(near) == {place for place, ids in ways.items() if len(ids) <= 2 and who.id not in ids}
        assert [len(ways[place]) for place in near] == sorted(len(ways[place]) for place in near)
        for place in free:
            allocation.move(place)
            assert allocation.capacity == allocation.state.capacity().total
            allocation.undo()
        assert (allocation.state, allocation.moves) == (state, [])


X = Lightpath("x", "A", "B", "none", working=Leg(("A", "B"), 0))
STATE = network(False).with_lightpaths([X])


def test_a_held_place_keeps_others_out_until_it_is_undone():
    allocation, place = Allocation(STATE), replace(X, id="y", working=Leg(("A", "B"), 1))
    allocation.hold(place)
    assert allocation.in_the_way(replace(place, id="x")) == ["y"]
    assert replace(place, id="x") not in allocation.places("x", displacing=3)
    allocation.undo()
    assert next(allocation.places("x")) == replace(place, id="x")


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda it: it.places("y"), "no lightpath 'y'"),
        (lambda it: it.places(Demand("y", "A", "Z")), "two nodes"),
        (lambda it: it.places("x", -1), "0 or more"),
        (lambda it: it.move("x"), "a place is a Lightpath"),
        (lambda it: it.move(replace(X, id="y")), "in the way are 'x'"),
        (lambda it: it.move(replace(X, working=Leg(("A", "B"), 3))), "rule 1"),
        (lambda it: it.move(replace(X, working=None)), "no working leg"),
        (lambda it: it.undo(), "no move"),
    ],
)
def test_what_cannot_be_done_says_why(call, said):
    allocation = Allocation(STATE)
    with pytest.raises(InputError, match=said):
        call(allocation)
    assert allocation.state == STATE
