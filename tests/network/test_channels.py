"""Admission by channel tables against the rules of a settled state."""

from random import Random

import pytest

from lambdaplane.network.blocks import bits_in, lowest
from lambdaplane.network.channels import ChannelTable, Claim
from lambdaplane.network.state import Demand
from lambdaplane.verifier.rules import violations
from tests.controller.planner.execution import Agents
from tests.network.cases import CLASSES, placements, random_state, route_pairs


@pytest.mark.parametrize("seed", range(10))
def test_a_lightpath_is_admitted_exactly_where_the_rules_allow(seed):
    state, random = random_state(seed, nodes=6, chords=4, wavelengths=3, demands=6), Random(seed)
    agents, verdicts = Agents(state), set()
    for _ in range(6):
        demand = Demand("new", *random.sample("ABCDEF", 2), random.choice(CLASSES))
        for new in placements(state, demand, route_pairs(state, demand, 2, 2)):
            holdings = agents.holdings(new, None)
            admitted = all(
                agents.tables[fibre].usable(1 << leg.wavelength, claim) for fibre, leg, claim in holdings
            )
            assert admitted == (not violations(state.with_lightpaths([*state.lightpaths, new])))
            verdicts.add(admitted)
    assert verdicts == {True, False}


def test_old_and_new_backups_of_one_lightpath_stand_together():
    table = ChannelTable(sharing_limit=3)
    table.take(500, "old", Claim("x", 0b001, 1, dedicated=False))
    new = Claim("x", 0b011, 3, dedicated=False)
    assert table.usable(1 << 500, new)
    table.take(500, "new", new)
    assert not table.usable(1 << 500, Claim("y", 0b010, 1, dedicated=False))
    assert table.usable(1 << 500, Claim("y", 0b100, 1, dedicated=False))  # Sees x's greater risk, not both.
    table.release(500, "old")
    assert table.holders(500) == ["new"]
    table.release(500, "new")
    assert table.usable(1 << 500, None)
    assert (table.lit, table.reserved, table.backups) == (0, 0, {})


def test_masks():
    assert list(bits_in(1 << 511 | 0b1010)) == [1, 3, 511]
    assert lowest(1 << 511 | 1 << 64) == 64
