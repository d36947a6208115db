"""Nodes that are down together lose nothing, in whichever order they return."""

from itertools import permutations

import msgspec
import pytest

from lambdaplane.agents.books.switch import Switch, SwitchImage
from lambdaplane.studies.chaos.safety import STATE_DROPPED
from tests.rig import Rig, leg, links

TIMERS = {
    "signalling.hello": 0,
    "signalling.refresh": 4,
    "recovery.recovery_time": 2,
    "recovery.restart_time": 5,
}


@pytest.mark.parametrize("pause", [30, *(pytest.param(it, marks=pytest.mark.system) for it in (0.001, 1.2))])
@pytest.mark.parametrize(
    "order", ["".join(it) for nodes in ("ABC", "BCD", "CDZ") for it in permutations(nodes)]
)
def test_three_nodes_in_a_row_return_in_any_order(order, pause):
    rig = Rig(links("ABCDZ", "AZ"), TIMERS)
    rig.place("working", leg("ABCDZ", 1), None)
    rig.place("standby", leg("AZ", 2), leg("ABCDZ", 2))
    before = rig.state()
    for node in sorted(order):
        rig.happen("fail-node", node=node)
    for node in order:
        rig.wait(pause)
        rig.happen("repair-node", node=node)
    assert not rig.dark()
    rig.wait(30)
    assert rig.state() == before and not rig.audit() and rig.record.data_plane.interruptions == 0
    assert not rig.record.counters.keys() & set(STATE_DROPPED)


@pytest.mark.parametrize("upstream_returns", [False, True])
def test_a_backup_keeps_its_channel_on_a_link_whose_ends_have_both_failed(upstream_returns):
    rig = Rig(links("AZ", "ABCDZ"), {"network.wavelengths": 2})
    for name in "de":
        rig.setup(name, "A", "Z", "dedicated")
    for node in "BCD":
        rig.happen("fail-node", node=node)
    for node in "BCD" if upstream_returns else "CD":
        rig.happen("repair-node", node=node)
    assert rig.setup("newcomer", "C", "D", "none").lightpath is None


def test_a_leg_torn_down_while_its_nodes_were_away_is_gone_once_all_are_back():
    rig = Rig(links("AZ", "ABCDZ"), TIMERS)
    rig.setup("d", "A", "Z")
    for node in "BC":
        rig.happen("fail-node", node=node)
    rig.teardown("d")
    for node in "CB":
        rig.happen("repair-node", node=node)
        rig.wait(5)
    assert not rig.holding() and not any(switch.reservations for switch in rig.switches.values())


def test_a_switch_keeps_its_reservations_in_its_file():
    rig = Rig(links("AZ", "ABZ"), {"network.wavelengths": 400})
    rig.setup("d", "A", "Z")
    image, loaded = rig.switches[0].image(), Switch(1, None)
    loaded.load(msgspec.json.decode(msgspec.json.encode(image), type=SwitchImage))
    assert loaded.image() == image and len(loaded.reservations) == 2
