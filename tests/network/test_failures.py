"""The failure analysis against every combination of failed risks."""

from itertools import combinations, permutations
from math import prod
from statistics import fmean

import pytest
from msgspec.structs import replace

from lambdaplane.network.failures import analyse
from lambdaplane.network.state import Lightpath
from tests.network.cases import leg, lightpath, network
from tests.network.mixed import mixed_state, risks_of


class Failing:
    """Fails risks one after another. A backup keeps its channels while it needs them and is sound."""

    def __init__(self, state):
        self.paths = {
            it.id: (
                {f"node {it.source}", f"node {it.target}"},
                risks_of(state, it.working.path, nodes=True),
                it.backup and risks_of(state, it.backup.path, nodes=True),
                it.backup and set(it.backup.channels(state.bidirectional)),
            )
            for it in state.lightpaths
        }
        self.chances = {f"link {link.a}–{link.b}": link.unavailability for link in state.links}
        self.chances |= {f"group {group.name}": group.unavailability for group in state.groups}
        if state.disjoint == "node" or state.node_unavailability:
            self.chances |= {f"node {name}": state.node_unavailability for name in state.topology().names}

    def dark(self, order):
        down, active, hit = set(), {}, []
        for risk in order:
            down.add(risk)
            hit = [name for name, (ends, working, _, _) in self.paths.items() if down & (ends | working)]
            able = [n for n in hit if self.paths[n][2] and not down & (self.paths[n][0] | self.paths[n][2])]
            active = {name: held for name, held in active.items() if name in able}
            for name in able:
                if not any(self.paths[name][3] & held for held in active.values()):
                    active[name] = self.paths[name][3]
        return set(hit) - set(active)

    def chance(self, failed):
        return prod(chance if risk in failed else 1 - chance for risk, chance in self.chances.items())


def test_what_goes_dark():
    contended = 0
    for seed in range(12):
        state = mixed_state(seed)
        failing, found = Failing(state), analyse(state, depth=2)
        sets = [outage.risks for outage in found.outages]
        expected = [*combinations(failing.chances, 1), *combinations(failing.chances, 2)]
        assert sorted(map(sorted, sets)) == sorted(map(sorted, expected))
        for failed, outage in zip(sets, found.outages, strict=True):
            one, other = failing.dark(failed), failing.dark(failed[::-1])
            assert (set(outage.dark), set(outage.contended)) == (one & other, one ^ other)
            assert outage.probability == pytest.approx(failing.chance(failed))
            contended += len(outage.contended)
        assert found.unexamined == pytest.approx(1 - sum(map(failing.chance, [(), *sets])))
    assert contended > 50


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_true_unavailability_lies_within_the_error_and_under_rule_6(seed):
    state = mixed_state(seed, nodes=4, chords=1, groups=1, demands=10)
    failing = Failing(state)
    true = dict.fromkeys(failing.paths, 0.0)
    risks = [risk for risk, chance in failing.chances.items() if chance]
    for failed in (each for size in range(1, len(risks) + 1) for each in combinations(risks, size)):
        orders = [failing.dark(it) for it in (permutations(failed) if len(failed) < 4 else [failed])]
        for name in true:
            true[name] += failing.chance(failed) * fmean(name in dark for dark in orders)
    ends_up = (1 - state.node_unavailability) ** 2
    for rough, fine in zip(*(analyse(state, depth).lightpaths for depth in (1, 2)), strict=True):
        between_ends = 1 - (1 - true[fine.id]) / ends_up
        for found in (rough, fine):
            assert found.unavailability - 1e-12 <= between_ends <= found.unavailability + found.error + 1e-12
            assert found.with_ends == pytest.approx(1 - ends_up * (1 - found.unavailability))
        assert fine.error <= min(rough.error, 0.25 * between_ends) + 1e-12
        if state.disjoint == "node" or not state.node_unavailability:
            assert between_ends <= fine.bound + 1e-12


def test_two_sharers_each_lose_half_the_time_that_both_are_cut():
    x, y = (lightpath(a + b, leg(a + b), leg(f"{a}XY{b}")) for a, b in ("AB", "CD"))
    state = network("AB CD XY AX YB CX YD", x, y, unavailability=0.001)
    found = analyse(state, depth=2)
    [both] = [outage for outage in found.outages if outage.contended]
    assert (both.risks, both.dark, both.contended, both.lost) == (
        ("link A–B", "link C–D"),
        (),
        ("AB", "CD"),
        1,
    )
    assert found.lightpaths[0].unavailability == pytest.approx(0.001 * (0.003 + 0.001 / 2), rel=0.01)


def test_a_lightpath_that_has_lost_an_end_leaves_the_channel_to_another():
    ending = Lightpath("ending", "A", "B", working=leg("AB"), backup=leg("AXYB"))
    passing = Lightpath("passing", "C", "D", working=leg("CBD"), backup=leg("CXYD"))
    found = analyse(replace(network("AB CB BD XY AX YB CX YD", ending, passing), disjoint="node"))
    [outage] = [it for it in found.outages if it.risks == ("node B",)]
    assert (outage.dark, outage.ending, outage.restored) == (("ending",), ("ending",), 1)
