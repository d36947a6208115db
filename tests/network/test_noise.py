"""Rule 7: crosstalk by hand, GSNR against GNPy, and the book against the verifier."""

import json
import math
from copy import deepcopy
from itertools import pairwise
from random import Random

import pytest
from msgspec.structs import replace

from lambdaplane.algorithms.allocation import Allocation
from lambdaplane.errors import InputError
from lambdaplane.network.book import Book
from lambdaplane.network.optics import Modulation, adjacent_cores
from lambdaplane.network.plan import Plan, Step
from lambdaplane.network.ranges import Range, on_lanes
from lambdaplane.network.routes import Router
from lambdaplane.network.state import Demand, Leg, Lightpath, State
from lambdaplane.network.topology import Link, Topology
from lambdaplane.protocols.picture import state_of
from lambdaplane.scenarios.schema import Band, Network, Scenario
from lambdaplane.scenarios.topologies import load_topology
from lambdaplane.scenarios.topologies.gsnr import bare_network
from lambdaplane.studies.chaos.noise import plain_optics
from lambdaplane.verifier.noise import Load
from lambdaplane.verifier.replay import check_plan
from lambdaplane.verifier.rules import violations

LINKS = tuple(
    Link(a, b, km, 0) for a, b, km in [("A", "B", 400), ("B", "C", 600), ("C", "D", 70), ("D", "A", 230)]
)
ANY = (Modulation("any", bits=2, gsnr=0),)


def lit(name, path, first, width=4, modulation="any"):
    return Lightpath(
        name, path[0], path[-1], "none", working=Leg(tuple(path), first, width, modulation), gbps=10
    )


def cores(count, *lightpaths, limit=0.0):
    return State(
        grid="flexible",
        wavelengths=12 * count,
        ranges=on_lanes([Range("C", 0, 0, 12)], count),
        guard=0,
        modulations=(Modulation("any", bits=2, crosstalk=limit),),
        coupling=1e-10,
        sharing_threshold=1,
        links=LINKS,
        lightpaths=lightpaths,
    )


def margins(state):
    book = Book.of_state(state)
    return [book.budgets.margin(book.holdings(it)[0]) for it in state.lightpaths]


def test_crosstalk_is_n_h_l():
    full = cores(7, *(lit(f"d{core}", "ABC", 12 * core) for core in range(7)))
    assert margins(full) == pytest.approx([-10 * math.log10(n * 1e-10 * 1e6) for n in [3] * 6 + [6]])
    load = Load(full, [it.working for it in full.lightpaths])
    assert load.crosstalk(full.lightpaths[6].working) == pytest.approx(-32.22, abs=0.005)
    # Half of the block on 400 km. One neighbour is on the other fibre, one on other slots, one too far.
    others = [lit("half", "AB", 14), lit("back", "BA", 12), lit("above", "BC", 16), lit("far", "ABC", 36)]
    assert margins(cores(7, lit("x", "ABC", 0), *others))[0] == pytest.approx(
        -10 * math.log10(0.5 * 1e-10 * 4e5)
    )


@pytest.mark.parametrize(("count", "degrees"), [(2, [1, 1]), (4, [2] * 4), (19, [3, 4] * 6 + [6] * 7)])
def test_cores_touch_as_documented(count, degrees):
    assert [*map(len, adjacent_cores(count))] == degrees


def test_a_step_is_judged_with_its_old_and_new_legs_lit():
    victim, old, new = lit("victim", "AB", 0), lit("x", "AB", 12), lit("x", "AB", 24)
    before, after = (cores(3, victim, it, limit=-42.5) for it in (old, new))  # One neighbour gives −44 dB.
    assert not violations(before) + violations(after)
    plan = Plan(
        keep="protection",
        target_capacity=8,
        lower_bound=0,
        status="feasible",
        gap=0,
        before=before,
        after=after,
        steps=(Step(0, "x", new.working, None),),
    )
    assert "rule 7: batch 0: the working leg of victim has a crosstalk of -40.969" in str(check_plan(plan)[0])


def test_moving_a_neighbour_makes_room():
    table = Modulation("strict", bits=2, crosstalk=-60), Modulation("any", bits=2, crosstalk=0)
    victim = replace(lit("victim", "AB", 4, modulation="strict"), gbps=100)
    allocation = Allocation(replace(cores(2, victim), links=LINKS[:1], modulations=table))
    demand = Demand("new", "A", "B", "none", gbps=125)  # Five slots, which on the other core must overlap.
    assert not [*allocation.places(demand)]
    place = replace(lit("new", "AB", 19, 5), gbps=125)
    assert place in allocation.places(demand, 1)
    with pytest.raises(InputError, match="in the way are 'victim'"):
        allocation.move(place)
    allocation.move(next(allocation.places("victim")))
    allocation.move(place)
    assert not violations(allocation.state)


@pytest.mark.parametrize("seed", range(6))
def test_the_book_admits_exactly_what_the_verifier_does(seed):
    random, count = Random(seed), [1, 2, 3, 7, 19, 4][seed]
    state = replace(
        cores(count),
        guard=seed % 2,
        bidirectional=seed % 3 == 1,
        coupling=1e-10 * (count > 1),
        noise="actual",
        gsnr=plain_optics(Topology.from_links(LINKS)).gsnr,
        modulations=tuple(
            Modulation(str(n), bits=2, gsnr=random.uniform(18, 23), crosstalk=random.uniform(-48, -38))
            for n in range(30)
        ),
    )
    book, verdicts = Book.of_state(state), set()
    for number in range(120):
        path, width = random.choice(["AB", "BA", "ABC", "BC", "BCD", "DAB", "CD"]), random.choice([2, 3, 6])
        new = lit(str(number), path, random.randrange(state.wavelengths), width, str(random.randrange(30)))
        if book.admits(leg := book.holdings(new)[0]):
            broken = violations(state.with_lightpaths([*book.lightpaths.values(), new]))
            assert {it.message.split()[4] for it in broken} == {it.owner for it in book.overspent([leg])}
            usable = book.usable(leg.fibres, width, None)
            assert book.within_budgets(leg.fibres, width, leg.modulation, usable) >> leg.first & 1 == (
                not broken
            )
            verdicts.add(bool(broken))
            if not broken:
                book.put(new)
        elif random.random() < 0.2 and book.lightpaths:
            book.remove(random.choice([*book.lightpaths]))
    assert verdicts == {True, False}


@pytest.fixture
def designed(tmp_path):
    pytest.importorskip("gnpy", reason="needs the extra gnpy")
    (file := tmp_path / "ring.csv").write_text(
        "a,b,km\n" + "".join(f"{it.a},{it.b},{it.km}\n" for it in LINKS)
    )

    def design(topology=file, **keys):
        network = Network(**{"grid": "flexible", "reach": "gnpy", "modulations": ANY} | keys)
        loaded = load_topology(topology, network).topology
        return state_of(Scenario(network=network), loaded, network.slots_per_fibre, ())

    return design


def carriers(state, leg):
    """Each carrier's centre and its share of the spectrum, in Hz."""
    slots = leg.width - state.guard
    count, low = math.ceil(slots / 4), round(state.spectrum.centre(leg.wavelength, 0) * 1e6) * 1e6
    share = slots * 12.5e9 / count
    return [(low + (n + 0.5) * share, share) for n in range(count)]


class Gnpy:
    """GNPy's own propagation, over a network that it has designed afresh."""

    def __init__(self, state):
        from gnpy.tools import json_io
        from gnpy.tools.worker_utils import designed_network

        bands = state.gsnr.bands if len(state.gsnr.bands) > 1 else ()
        file = json_io.DEFAULT_EQPT_CONFIG.with_name(f"eqpt_config{'_multiband' * bool(bands)}.json")
        self.library = json_io.load_equipment(file)
        document, self.uids = bare_network(state.topology(), bands)
        graph = json_io.network_from_json(json.loads(json.dumps(document)), self.library)
        self.graph, self.request, _ = designed_network(self.library, graph)

    def gsnr(self, state, path, legs):
        """By centre, in 0.1 nm for a reference channel's power."""
        from gnpy.core.elements import Transceiver
        from gnpy.core.info import Carrier
        from gnpy.topology.request import propagate
        from networkx import shortest_path

        roadms = [next(it for it in self.graph if it.uid == self.uids[name]) for name in path]
        ends = [next(it for it in self.graph[roadm] if isinstance(it, Transceiver)) for roadm in roadms]
        elements = [ends[0], roadms[0]]
        for a, b in pairwise(roadms):
            elements += shortest_path(self.graph.subgraph({*self.graph} - {*roadms} | {a, b}), a, b)[1:]
        self.request.initial_spectrum = spectrum = {
            centre: Carrier(
                10 * math.log10(share / 50e9),
                share * 0.64,
                share - 1,
                0.15,
                40,
                1e-3,
                None,
                {},
                *[None] * 3,
                "",
            )
            for centre, share in sorted(it for leg in legs for it in carriers(state, leg))
        }
        elements = deepcopy([*elements, ends[-1]])
        propagate(elements, self.request, self.library)
        return {
            it: snr - spectrum[it].delta_pdb for it, snr in zip(spectrum, elements[-1].snr_01nm, strict=True)
        }


@pytest.mark.system
@pytest.mark.parametrize("bands", [(), ("C", "L")])
def test_every_legs_gsnr_is_within_a_tenth_of_a_db_of_gnpys(designed, bands):
    """GNPy propagates one spectrum from end to end, so in a state the routes have no link in common."""
    empty = designed(noise="actual", bands=bands)
    gnpy, worst = Gnpy(empty), 0
    for seed in range(10):
        random, state = Random(seed), replace(empty, guard=seed % 2)
        book, paths = Book.of_state(state), random.choice([("ABC", "CD", "CBAD"), ("BCDA", "AB", "DC")])
        for number in range(random.choice([10, 100, 300, 2000])):
            first, width = random.randrange(state.wavelengths), random.choice([2, 3, 4, 5, 7, 13])
            if book.admits(book.holdings(new := lit(str(number), random.choice(paths), first, width))[0]):
                book.put(new)
        load = Load(state, [it.working for it in book.lightpaths.values()])
        for path in paths:
            lightpaths = [it for it in book.lightpaths.values() if it.working.path == tuple(path)]
            theirs = lightpaths and gnpy.gsnr(state, path, [it.working for it in lightpaths])
            for it in lightpaths:
                ours = book.budgets.margin(book.holdings(it)[0])
                assert load.gsnr(it.working) == pytest.approx(ours, abs=1e-7)
                worst = max(
                    worst, abs(ours - min(theirs[centre] for centre, _ in carriers(state, it.working)))
                )
    assert worst < 0.1


@pytest.mark.system
def test_reach_is_by_band(designed):
    state = designed(bands=("C", "L"))
    c, lb = (state.gsnr.worst("ABC", band) for band in "CL")
    theirs = Gnpy(state).gsnr(
        replace(state, guard=0), "ABC", [Leg((), first, 4) for first in range(0, state.wavelengths, 4)]
    )
    assert c == pytest.approx(min(snr for centre, snr in theirs.items() if centre > 191e12), abs=0.03)
    assert lb == pytest.approx(min(snr for centre, snr in theirs.items() if centre < 191e12), abs=0.03)
    state = replace(state, modulations=(Modulation("any", bits=2, gsnr=(c + lb) / 2),))
    fit = state.spectrum.fit(Router.of_state(state, 1, 1, "km").named_route("ABC"), 10)
    assert fit.slots == state.ranges[lb > c].mask
    found = [violations(state.with_lightpaths([lit("x", "ABC", it.first)])) for it in state.ranges]
    assert [bool(it) for it in found] == [c < lb, lb < c]


@pytest.mark.system
@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"bands": ("C", "S")}, "the bands C, 191.3 to 195.3 THz, and S"),
        ({"slots": 500, "noise": "actual"}, "C, 191.3 to 197.55 THz"),
        ({"bands": ("C", Band(name="X", start=192))}, "overlap"),
    ],
)
def test_what_gnpy_cannot_model_is_refused(designed, keys, fault):
    with pytest.raises(InputError, match=fault):
        designed(**keys)
