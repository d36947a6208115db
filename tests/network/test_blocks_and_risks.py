"""Admission, the rules and the replay where legs are blocks, and risks are more than links."""

import pickle
from random import Random

import msgspec
import pytest
from msgspec.structs import replace

from lambdaplane.network.blocks import bits_in, block
from lambdaplane.network.book import Book
from lambdaplane.network.channels import ChannelTable, Claim
from lambdaplane.network.optics import FibreGsnr, Gsnr, Modulation
from lambdaplane.network.plan import PlanEvent, Step
from lambdaplane.network.routes import Router
from lambdaplane.network.state import Capacity, Leg, State
from lambdaplane.network.topology import Group
from lambdaplane.verifier.replay import measure
from lambdaplane.verifier.rules import violations
from tests.network.cases import leg, lightpath, network
from tests.network.mixed import mixed_state, random_demand, random_places
from tests.verifier.test_replay import faults, plan_of
from tests.verifier.test_rules import LINKS, X, Y


def test_a_block_is_admitted_exactly_where_the_rules_allow():
    refused = set()
    for seed in range(8):
        state, random = mixed_state(seed, demands=5), Random(seed)
        router = Router.of_state(state, 3, 3, "hops")
        book, capacity = Book.of_state(state, router), state.capacity()
        assert (book.working, book.capacity) == (capacity.working, capacity.total)
        for _ in range(12):
            for new in random_places(random, state, router, random_demand(random, state, "new"), 20):
                found = {it.rule for it in violations(state.with_lightpaths([*state.lightpaths, new]))}
                assert (not found) == all(map(book.admits, book.holdings(new)))
                blockers = {other.owner for it in book.holdings(new) for other in book.in_the_way(it)}
                others = [it for it in state.lightpaths if it.id not in blockers]
                assert bool(blockers) == bool(found) and not violations(state.with_lightpaths([*others, new]))
                refused.add(" ".join(found))
        for held in state.lightpaths:
            book.remove(held.id)
        assert not (book.capacity or book.working or any(book.taken) or any(book.reserved))
    assert refused >= {"", "2", "4", "5", "protection"}


def test_backups_overlap_in_part():
    table = ChannelTable(sharing_limit=1)
    table.take(0, "x", Claim("x", 0b01, 0.1, dedicated=False), 3)
    table.take(2, "y", Claim("y", 0b10, 0.1, dedicated=False), 3)
    assert list(bits_in(table.usable(block(0, 6), Claim("z", 0b01, 0.1, dedicated=False), 2))) == [3, 4, 5]
    assert (table.holders(1, 2), table.holders(3, 4)) == (["x", "y"], ["y"])


def wide(path, first, width=3, modulation="16QAM"):
    return Leg(tuple(path), first, width, modulation)


def elastic(*lightpaths, **settings):
    state = network(LINKS, *(replace(it, gbps=100.0) for it in lightpaths), wavelengths=8)
    return replace(state, grid="flexible", **settings)


def messages(state):
    return list(map(str, violations(state)))


def test_slots_are_counted_and_clash_one_by_one():
    x, y = lightpath("x", wide("AB", 0), wide("AXYB", 0)), lightpath("y", wide("CD", 5), wide("CXYD", 2))
    assert messages(elastic(x, y)) == []
    assert elastic(x, y).capacity() == Capacity(6, 17, 23)
    assert messages(elastic(x, lightpath("w", wide("AB", 1)))) == [
        "rule 2: slots 1 to 2 of A–B is lit, and held by x and w"
    ]
    assert messages(elastic(x, lightpath("w", wide("AB", 3), wide("AXYB", 3)))) == []
    assert len(messages(elastic(x, lightpath("w", wide("AB", 3), wide("AXYB", 2))))) == 3


@pytest.mark.parametrize(
    ("working", "settings", "fault"),
    [
        (wide("AB", 6), {}, "is on slots 6 to 8, outside 0 to 7"),
        (wide("AB", 0, 2), {}, "carries 50 of its 100 Gb/s"),
        (wide("AB", 0), {"guard": 2}, "carries 50 of its 100 Gb/s"),
        (wide("AB", 0, 3, "QPSK"), {}, "carries 50 of its 100 Gb/s"),
        (wide("AB", 0, 6, "m"), {"modulations": (Modulation("m", rate=60, width=3),)}, "carries 60 of"),
        (wide("AB", 0, 3, None), {}, "has no modulation"),
        (wide("AB", 0, 3, "64QAM"), {}, "the state knows 16QAM, 8QAM"),
        (wide("AB", 0), {"modulations": (Modulation("16QAM", bits=4, reach=99),)}, "is 100 km long"),
        (
            wide("AB", 0),
            {
                "modulations": (Modulation("16QAM", bits=4, gsnr=17),),
                "gsnr": Gsnr(32, 20, (FibreGsnr("A", "B", 21, 20),)),
            },
            "has a GSNR of 16.99 dB",
        ),
    ],
)
def test_a_block_must_fit_reach_and_carry_its_rate(working, settings, fault):
    [message] = messages(elastic(lightpath("x", working), **settings))
    assert fault in message


def test_each_grid_refuses_the_others_legs():
    assert "grid is fixed" in messages(network("AB", lightpath("x", wide("AB", 0, 2))))[0]
    assert "no gbps" in messages(replace(network("AB", lightpath("x", leg("AB"))), grid="flexible"))[0]


def test_rule_6_counts_every_slot_that_may_be_taken():
    bound = 0.01 * (1 - 0.99**3 * 0.9**9)
    x = lightpath("x", wide("AB", 0), wide("AXYB", 0), requirement=bound)
    assert messages(elastic(x, sharing_threshold=0.1)) == []
    assert len(messages(elastic(replace(x, max_unavailability=bound * 0.999), sharing_threshold=0.1))) == 1


def in_duct(state, *ends):
    links = (replace(link, risks=("duct",)) if link.a + link.b in ends else link for link in state.links)
    return replace(state, links=tuple(links))


def test_rules_3_to_6_speak_of_groups():
    state = network(LINKS, X, Y, threshold=0.015)
    assert messages(in_duct(state, "AB", "EF")) == []
    assert messages(in_duct(state, "AB", "YB")) == ["rule 3: the legs of AB have group duct in common"]
    assert messages(in_duct(state, "AB", "CD")) == [
        "rule 4: AB and CD share wavelength 0 of X–Y, and both work over group duct"
    ]
    [message] = messages(replace(in_duct(state, "AB"), groups=(Group("duct", 0.01),)))
    assert message.startswith("rule 5: CD finds")


def test_only_the_nodes_that_a_leg_passes_through_are_its_risks():
    state = network("AX XB AC CX XD DB", lightpath("x", leg("AXB"), leg("ACXDB")))
    assert messages(state) == []
    assert messages(replace(state, disjoint="node")) == ["rule 3: the legs of x have node X in common"]
    alone = state.with_lightpaths([lightpath("x", leg("AXB"), None, "auto", 1 - 0.99**2 * 0.9)])
    assert messages(replace(alone, disjoint="node", node_unavailability=0.1)) == []
    assert len(messages(replace(alone, disjoint="node", node_unavailability=0.101))) == 1


def test_a_one_plus_one_backup_is_lit():
    both = replace(X, protection="1+1")
    assert {it.rule for it in violations(network(LINKS, both, Y))} == {"2"}
    step = Step(0, "AB", X.working, leg("AXCDYB"))
    assert faults(step, before=network(LINKS, replace(X, protection="dedicated"))) == set()
    assert faults(step, before=network(LINKS, both)) == {"2"}
    assert faults(Step(0, "AB", leg("AB", 1), X.backup), before=network(LINKS, both)) == set()


def test_a_short_shift_needs_a_stop_on_the_way():
    before = elastic(lightpath("x", wide("AB", 1)))
    home, away = Step(1, "x", wide("AB", 0), None), Step(0, "x", wide("AB", 4), None, parking=True)
    assert faults(home, before=before) == {"2"}
    assert faults(away, home, before=before) == set()
    assert measure(before, [away, home]).buffer_channels == 3


def test_a_sharer_must_suit_the_old_groups_of_another_in_its_batch():
    y = replace(Y, backup=leg("CXYD", 1))
    before = in_duct(network(f"{LINKS} AQ QB", X, y), "AB", "CD")
    leave, join = Step(0, "AB", leg("AQB"), X.backup), Step(1, "CD", Y.working, Y.backup)
    assert faults(leave, join, before=before) == set()
    assert faults(leave, replace(join, batch=0), before=before) == {"4"}


def test_the_format_is_2_only_where_format_1_would_be_misread():
    plain = pickle.loads(pickle.dumps(replace(network(LINKS, X), guard=0, node_unavailability=float("0"))))
    written = msgspec.to_builtins(plain)
    assert list(written) == [
        "format",
        "wavelengths",
        "bidirectional",
        "sharing_threshold",
        "links",
        "lightpaths",
    ]
    assert (written["format"], plan_of(before=plain).format) == (1, 1)
    both = replace(Y, protection="1+1")
    for state in (
        elastic(),
        in_duct(plain, "AB"),
        replace(plain, disjoint="node"),
        plain.with_lightpaths([both]),
    ):
        assert (state.format, plan_of(before=state).format) == (2, 2)
        assert msgspec.json.decode(msgspec.json.encode(state), type=State) == state
    passing = PlanEvent(0, "arrival", both), PlanEvent(0, "departure", both)
    assert plan_of(before=plain, events=passing).format == 2


def test_the_book_follows_reports_that_overlap_for_a_while():
    early, late = lightpath("early", Leg(("A", "B"), 0, 3)), lightpath("late", Leg(("A", "B"), 2, 2))
    book = Book.of_state(network("AB", early, late, wavelengths=8))
    book.remove("early")
    assert (book.taken, book.capacity) == ([0b1100, 0], 2)
    with book.trying(book.holdings(early)):
        assert book.taken == [0b1111, 0]
    assert (book.taken, book.capacity) == ([0b1100, 0], 2)
