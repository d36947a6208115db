"""Acknowledgement, refresh and expiry, against the RFCs' numbers and closed forms."""

from itertools import pairwise

import pytest

from lambdaplane.protocols.messages import Teardown
from lambdaplane.wire.rsvp.codec import encode
from tests.rig import Rig, links

NO_HELLO = {"signalling.hello": 0}
LINE = "ABCDEF"


@pytest.mark.parametrize("hops", [1, 2, 5])
def test_an_unprotected_lightpath_costs_one_of_each_message_a_hop(hops):
    rig = Rig(links(LINE), NO_HELLO | {"signalling.piggyback": False})
    rig.setup("d", "A", LINE[hops], "none")
    rig.teardown("d")
    assert rig.counts() == {"Path": hops, "Resv": hops, "PathTear": hops, "Ack": 3 * hops}


def test_the_resv_carries_the_acknowledgement_of_the_path():
    rig = Rig(links(LINE), NO_HELLO | {"signalling.ack_delay": 0.2})
    rig.setup("d", "A", "D", "none")
    assert rig.counts() == {"Path": 3, "Resv": 3, "Ack": 3}
    assert all(len(sent.packet.acks) == 1 for sent in rig.sent("Resv"))


def test_a_message_is_sent_at_0_half_and_one_and_a_half_seconds():
    rig = Rig(links("AB"), NO_HELLO)
    rig.drop = lambda sent: True
    outcome = rig.setup("d", "A", "B", "none")
    first, *_ = paths = rig.sent("Path")
    assert [sent.time - first.time for sent in paths] == pytest.approx([0, 0.5, 1.5, 3.5, 4, 5])  # Two tries.
    assert (outcome.reason, outcome.latency) == ("timeout", pytest.approx(2 * 3.5))
    assert not rig.holding()


@pytest.mark.parametrize("kind", ["Path", "Resv", "PathTear", "Ack"])
def test_losing_the_first_copy_of_every_message_changes_nothing(kind):
    rig, seen = Rig(links("ABCDA"), NO_HELLO), set()

    def first_copy(sent):
        identity = (sent.sender, sent.packet.id or sent.packet.acks[:1])
        fresh = identity not in seen
        seen.add(identity)
        return fresh and sent.kind == kind

    rig.drop = first_copy
    assert rig.setup("d", "A", "C").crankbacks == 0
    assert not rig.audit()
    rig.teardown("d")
    assert not rig.holding()


@pytest.mark.parametrize("period", [5, 30])
def test_each_hop_refreshes_path_and_resv_once_a_period(period):
    rig = Rig(links(LINE), NO_HELLO | {"signalling.refresh": period})
    rig.setup("d", "A", "E", "none")
    rig.wire.clear()
    rig.wait(200 * period)
    assert rig.counts() == {
        "Path": pytest.approx(4 * 200, rel=0.04),
        "Resv": pytest.approx(4 * 200, rel=0.04),
    }
    times = [sent.time for sent in rig.sent("Path") if sent.sender == "A"]
    assert all(0.5 * period <= b - a <= 1.5 * period for a, b in pairwise(times))


@pytest.mark.parametrize("lightpaths", [1, 9])
def test_summary_refresh_does_not_grow_with_the_lightpaths(lightpaths):
    rig = Rig(links("ABC"), NO_HELLO | {"signalling.summary_refresh": True})
    for number in range(lightpaths):
        rig.setup(f"d{number}", "A", "C", "none")
    rig.wire.clear()
    rig.wait(200 * 30)
    assert rig.counts() == {"Srefresh": pytest.approx(2 * 2 * 200, rel=0.04)}
    assert len(rig.state().lightpaths) == lightpaths and not rig.audit()


def test_an_unknown_identifier_is_denied_and_sent_in_full():
    rig = Rig(
        links("ABC"),
        NO_HELLO
        | {
            "signalling.summary_refresh": True,
            "signalling.setup_timeout": 100,
            "signalling.piggyback": False,
        },
    )
    rig.drop = lambda sent: sent.kind == "Resv" and sent.time < 2
    assert rig.setup("d", "A", "C", "none").lightpath
    assert any(sent.packet.nacks for sent in rig.wire) and not rig.audit()


def test_each_link_carries_one_hello_and_its_answer_an_interval():
    rig = Rig(links("ABCA"))
    rig.wait(900)
    assert rig.counts() == {"Hello": pytest.approx(3 * 2 * 100, abs=6)}


def test_state_that_lost_its_teardown_lives_five_and_a_quarter_periods():
    rig = Rig(links("ABC"))
    rig.setup("d", "A", "C", "none")
    rig.drop = lambda sent: sent.kind == "PathTear" and sent.sender == "A"
    rig.ask("A", Teardown("d"))
    rig.run_until(rig.sent("Path")[0].time + 157.4)
    assert rig.holding() == ["B", "C"]
    rig.wait(0.2)
    assert not rig.holding()


def test_an_expired_reservation_is_torn_upstream_and_the_lightpath_rerouted():
    rig = Rig(links("ABC", "ADEC"))
    rig.setup("d", "A", "C", "none")
    rig.drop = lambda sent: sent.kind == "Resv" and (sent.sender, sent.receiver) == ("C", "B")
    rig.wait(250)
    assert [(sent.sender, sent.receiver) for sent in rig.sent("ResvTear")] == [("B", "A")]
    assert rig.entry("d").lightpath.working.path == tuple("ADEC")
    assert rig.record.data_plane.interruptions == 1 and not rig.audit()


def test_a_late_copy_of_a_path_does_not_bring_its_lsp_back():
    rig = Rig(links("ABC"))
    rig.setup("d", "A", "C", "none")
    rig.teardown("d")
    rig.carry(rig.nodes[0], "rsvp", 1, encode(rig.sent("Path")[0].packet, 0, 1), 1.0)
    rig.wait(2)
    assert not rig.holding()


def test_an_acknowledgement_does_not_wait_for_a_slow_switch():
    rig = Rig(links("ABC"), NO_HELLO | {"delays.switching": 1, "signalling.transmissions": 1})
    assert rig.setup("d", "A", "C", "none").lightpath and rig.counts()["Path"] == 2


def test_an_orphan_expires_though_hellos_come_and_go():
    rig = Rig(links("AB"))
    rig.setup("d", "A", "B", "none")
    rig.drop = lambda sent: sent.kind == "PathTear" or (sent.kind == "Hello" and sent.time % 80 < 50)
    rig.ask("A", Teardown("d"))
    rig.wait(400)
    assert rig.record.counters["neighbour-lost"] > 4 and not rig.holding()


def test_periodic_advertisements_do_not_keep_a_network_from_settling():
    rig = Rig(settings={"link_state.mode": "periodic", "link_state.period": 0.1, "delays.management": 0.2})
    assert rig.setup("d", "Gyor", "Szeged").lightpath and rig.now() < 1


@pytest.mark.parametrize("hops", [1, 4])
def test_graceful_deletion_warns_every_hop_before_the_path_tear(hops):
    rig = Rig(links(LINE), NO_HELLO | {"signalling.graceful_deletion": True})
    rig.setup("d", "A", LINE[hops], "none")
    rig.wire.clear()
    rig.teardown("d")
    sent = [it for it in rig.wire if it.kind != "Ack"]
    assert [it.kind for it in sent] == ["Path"] * hops + ["Resv"] * hops + ["PathTear"] * hops
    assert all(it.message.deleting for it in sent[: 2 * hops]) and not rig.holding()


def test_a_deletion_that_is_not_reflected_goes_ahead_after_30_seconds():
    rig = Rig(links("ABC"), {"signalling.graceful_deletion": True})
    rig.setup("d", "A", "C", "none")
    rig.drop = lambda sent: sent.kind == "Resv"
    rig.wire.clear()
    rig.teardown("d")
    rig.wait(40)
    assert rig.sent("PathTear")[0].time - rig.sent("Path")[0].time == pytest.approx(30) and not rig.holding()
