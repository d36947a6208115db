"""Failures in `ideal`, against the agents of `sim`."""

from random import Random

import pytest

import lambdaplane
from lambdaplane.errors import InputError
from tests.rig import QUICK, links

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
        for protection in ["none", "dedicated", "1+1", "shared"] * 3:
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


@pytest.mark.parametrize("seed", range(4))
def test_without_rerouting_both_transports_give_shared_backups_the_same_channels(seed, ducts):
    def play(transport):
        draw = Random(seed)
        settings = QUICK | {"consolidation.trigger": "never", "network.bidirectional": seed % 2 > 0}
        settings |= {"network.wavelengths": 6}
        network = lambdaplane.Network(transport=transport, settings=settings, topology=ducts)
        for group in ("west", "east"):
            for change in (network.cut, network.repair):
                for _ in range(5):
                    network.setup(*draw.sample("ABCDEF", 2), protection="shared")
                change(group=group)
                network.advance(15)
        results = network.results()
        backups = [it.backup.channels(seed % 2 > 0) for it in results.state.lightpaths]
        assert len(set().union(*backups)) < sum(map(len, backups)) and results.summary.recovery.restored
        return results.state, results.summary.recovery.restored

    assert play("ideal") == play("sim")


@pytest.mark.parametrize("struck", ["working", "backup"])
def test_where_no_two_lightpaths_race_both_transports_give_the_same_new_legs(struck, ducts):
    def play(transport):
        settings = QUICK | {"recovery.reroute": True, "recovery.reprotect": True, "provisioning.metric": "km"}
        network = lambdaplane.Network(transport=transport, settings=settings, topology=ducts)
        network.setup("C", "F")
        old = network.setup("A", "B").lightpath
        network.cut(*getattr(old, struck).path[-2:])
        network.advance(5)
        assert network.state.lightpaths[1] != old
        return network.state

    assert play("ideal") == play("sim")


@pytest.mark.parametrize("transport", ["ideal", "sim"])
@pytest.mark.parametrize("at_once", [False, True])
def test_a_shared_channel_carries_one_backup_at_a_time(transport, at_once, tmp_path):
    """Two cuts take both working legs, one after the other or, through a node, at once."""
    rows = "".join(f"{it.a},{it.b},100\n" for it in links("ANZ", "BNY", "APQZ", "BP", "QY").links)
    (tmp_path / "net.csv").write_text(f"a,b,km\n{rows}", encoding="utf-8")
    network = lambdaplane.Network(transport=transport, settings=QUICK, topology=tmp_path / "net.csv")
    first, second = (network.setup(*ends).lightpath.backup for ends in ("AZ", "BY"))
    assert set(first.channels(False)) & set(second.channels(False))
    if at_once:
        network.fail_node("N")
    else:
        network.cut("A", "N")
        network.cut("B", "N")
    assert network.results().table("lightpaths").fate.tolist() == ["up", "down"]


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
