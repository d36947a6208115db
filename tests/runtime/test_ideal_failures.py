"""Failures in `ideal`, against the agents of `sim`."""

from random import Random

import pytest

import lambdaplane
from lambdaplane.errors import InputError
from tests.rig import QUICK

DUCTS = """a,b,km,risks
A,B,100,west
A,C,110,west
A,D,120,
B,C,130,
B,E,140,east
C,E,150,
C,F,160,east
D,C,170,
D,F,180,
E,F,190,
B,D,400,
"""


@pytest.fixture
def ducts(tmp_path):
    (tmp_path / "ducts.csv").write_text(DUCTS, encoding="utf-8")
    return tmp_path / "ducts.csv"


def routes(network):
    return [[leg and leg.path for leg in (it.working, it.backup)] for it in network.state.lightpaths]


@pytest.mark.parametrize("seed", range(6))
def test_both_transports_end_on_the_same_routes_with_the_same_lightpaths_dark(seed, ducts):
    def play(transport):
        draw = Random(seed)
        settings = QUICK | {
            "consolidation.trigger": "never",
            "network.wavelengths": 40,
            "network.bidirectional": draw.random() < 0.5,
            "provisioning.disjoint": draw.choice(["link", "node"]),
            "provisioning.routes": 30,
            "provisioning.backup_routes": 30,
            "provisioning.metric": "km",
            "recovery.reroute": seed % 3 > 0,
            "recovery.reprotect": seed % 2 > 0,
        }
        network = lambdaplane.Network(transport=transport, settings=settings, topology=ducts)
        for protection in ["none", "dedicated", "1+1"] * 4:
            network.setup(*draw.sample("ABCDEF", 2), protection=protection)
        network.cut(group=draw.choice(["west", "east"]))
        network.advance(5)
        yield routes(network)
        network.fail_node(node := draw.choice("ABCDEF"))
        yield network.setup(node, "AB"[node == "A"]).reason
        network.advance(5)
        yield routes(network)
        results = network.results()
        assert (results.summary.audit.violations, results.summary.interruptions) == (0, 0)
        yield results.table("lightpaths").fate.tolist()

    assert list(play("ideal")) == list(play("sim"))


@pytest.mark.parametrize("transport", ["ideal", "sim"])
def test_the_results_name_the_risk_that_blocked_a_demand(transport, ducts):
    network = lambdaplane.Network(transport=transport, settings=QUICK, topology=ducts)
    network.cut("A", "D")
    assert network.setup("A", "F").reason == "no-disjoint-route"
    with pytest.raises(InputError, match="either the two ends of a link, or a group"):
        network.cut("A", group="west")
    assert network.results().table("demands").detail.tolist() == ["no route avoids group west"]


def test_a_new_backup_may_share_with_the_one_that_it_replaces(ducts):
    settings = QUICK | {"recovery.reprotect": True, "provisioning.metric": "km"}
    network = lambdaplane.Network(settings=settings, topology=ducts)
    old = network.setup("A", "E").lightpath.backup
    network.cut(*old.path[-2:])
    network.advance(2)
    new = network.state.lightpaths[0].backup
    assert (new.path[:2], new.wavelength) == (old.path[:2], old.wavelength) and new != old
    network.teardown("d1")
    assert network.setup("A", "D", protection="none").lightpath.working.wavelength == 0
