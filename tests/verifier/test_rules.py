"""A hand-made breach of each rule, beside a state that just obeys it. Links are down 1 % of the time."""

import pytest

from lambdaplane.network.state import Capacity, Lightpath
from lambdaplane.verifier.rules import violations
from tests.network.cases import leg, lightpath, network

LINKS = "AB CD EF XY AX YB CX YD EX YF"
X, Y, Z = (lightpath(a + b, leg(a + b), leg(f"{a}XY{b}")) for a, b in ("AB", "CD", "EF"))


def broken(*lightpaths, **settings):
    return {violation.rule for violation in violations(network(LINKS, *lightpaths, **settings))}


@pytest.mark.parametrize(
    "working", [None, leg("A"), leg("BA"), leg("AX"), leg("AYB"), leg("AXAB"), leg("AB", 2), leg("AB", -1)]
)
def test_rule_1(working):
    assert broken(Lightpath("x", "A", "B", "none", None, working)) == {"1"}


def test_ids_are_unique():
    assert broken(lightpath("x", leg("AB")), lightpath("x", leg("CD"))) == {"1"}


def test_rule_2():
    assert broken(X, lightpath("w", leg("AB"))) == broken(X, lightpath("w", leg("XY"))) == {"2"}
    assert broken(X, lightpath("w", leg("AB", 1))) == broken(X, lightpath("w", leg("BA"))) == set()
    assert broken(X, lightpath("w", leg("BA")), bidirectional=True) == {"2"}


def test_rule_3():
    assert broken(lightpath("x", leg("AXYB"), leg("AXCDYB", 1))) == {"3"}


def test_rule_4_counts_both_fibres_of_a_link():
    assert broken(X, Y) == set()
    assert broken(X, lightpath("w", leg("AB", 1), leg("AXYB"))) == {"4"}
    assert broken(X, lightpath("w", leg("XABY", 1), leg("XY"))) == {"4"}
    assert broken(Y, lightpath("w", leg("XABYDC", 1), leg("XC")), lightpath("v", leg("DC"), leg("DYXC"))) == {
        "4"
    }


def test_rule_5_counts_only_the_other_sharers():
    assert (
        broken(X, threshold=0) == broken(X, Y, threshold=0.01) == broken(X, Y, Z, threshold=0.0199) == set()
    )
    assert broken(X, Y, threshold=0.0099) == broken(X, Y, Z, threshold=0.0198) == {"5"}


@pytest.mark.parametrize(
    ("protection", "backup", "achieved"),
    [
        ("auto", None, 0.01),
        ("shared", leg("AXYB"), 0.01 * (1 - (0.99 * 0.9) ** 3)),
        ("dedicated", leg("AXYB"), 0.01 * (1 - 0.99**3)),
    ],
)
def test_rule_6(protection, backup, achieved):
    assert broken(lightpath("x", leg("AB"), backup, protection, achieved), threshold=0.1) == set()
    assert broken(lightpath("x", leg("AB"), backup, protection, achieved * 0.999), threshold=0.1) == {"6"}


def test_protection_classes():
    assert broken(lightpath("x", leg("AB"), None, "none", 1e-9)) == set()
    assert broken(lightpath("x", leg("AB"), leg("AXYB"), "auto")) == set()
    assert broken(lightpath("x", leg("AB"), leg("AXYB"), "none")) == {"protection"}
    assert broken(lightpath("x", leg("AB"), None, "shared")) == {"protection"}
    assert broken(Y, lightpath("x", leg("AB"), leg("AXYB"), "dedicated")) == {"protection"}


def test_a_shared_channel_and_a_pair_of_fibres_count_once():
    assert network(LINKS, X, Y).capacity() == Capacity(2, 5, 7)
    back = lightpath("w", leg("DC"), leg("DYXC"))
    assert network(LINKS, X, back).capacity().total == 8
    assert network(LINKS, X, back, bidirectional=True).capacity().total == 7
