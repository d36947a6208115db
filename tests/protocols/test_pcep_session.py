"""The stream and the session, between two ends that a test joins by a bad channel."""

from heapq import heappop, heappush
from itertools import count
from random import Random

import pytest

from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.pcep.session import Session, Terms
from lambdaplane.protocols.tcp.channel import Channel
from lambdaplane.wire.ip import CONTROLLER_NODE
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep.encoding import encode
from tests.turns import Turn


class End(Turn):
    """A session, its port and its listener."""

    def __init__(self, wire, here, there, keepalive):
        self.wire, self.heard, self.sent, self.downs, self.observed = wire, [], [], [], []
        self.channel = Channel(self, here, there)
        self.session = Session(self.channel, self, Terms(keepalive, 1), 50000, active=here == 0)

    @property
    def now(self):
        return self.wire.now

    def schedule(self, time, action, argument):
        heappush(self.wire.events, (time, next(self.wire.order), action, argument))

    def stream(self, receiver, segment, cause, messages):
        self.sent += [kind for kind, _, _ in messages]
        for delay in self.wire.delays():
            self.schedule(self.now + delay, self.wire.ends[receiver].take, segment)

    def take(self, payload):
        if self.session.stream.open:
            self.session.stream.receive(self.channel.read(payload))

    def observe(self, observation):
        self.observed.append(observation.what)

    def on_up(self):
        pass

    def on_message(self, message):
        self.heard.append(message)
        return Cause.SETUP

    def on_down(self, *, was_up):
        self.downs.append(self.now)


class Wire:
    def __init__(self, delays=lambda: [0.001], keepalive=30, wait=20):
        self.now, self.events, self.order, self.delays = 0.0, [], count(), delays
        self.pcc, self.pce = (
            End(self, 0, CONTROLLER_NODE, keepalive),
            End(self, CONTROLLER_NODE, 0, keepalive),
        )
        self.ends = {0: self.pcc, CONTROLLER_NODE: self.pce}
        self.pcc.session.stream.connect()
        self.wait(wait)

    def wait(self, seconds):
        end = self.now + seconds
        while self.events and self.events[0][0] <= end:
            self.now, _, action, argument = heappop(self.events)
            action(argument)
        self.now = end


def reply(number, size=0):
    return pcep.PCRep((pcep.Response(number, None, bytes(size)),))


@pytest.mark.parametrize("seed", range(20))
def test_messages_come_once_and_in_order_through_loss_repeats_and_reordering(seed):
    random = Random(seed)
    wire = Wire(lambda: [random.uniform(0.001, 0.3) for _ in range(random.choices([0, 1, 2], [1, 7, 2])[0])])
    written = {end: [] for end in wire.ends.values()}
    for number in range(60):
        end = random.choice([wire.pcc, wire.pce])
        written[end].append(reply(number, random.choice([0, 0, 2000, 30_000])))
        end.session.send(written[end][-1], Cause.SETUP)
        wire.wait(random.choice([0, 0, 0.1]))
    wire.wait(400)
    assert (wire.pce.heard, wire.pcc.heard) == (written[wire.pcc], written[wire.pce])
    for end, messages in written.items():
        assert (end.sent.count("PCRep"), end.session.stream.pending, end.downs) == (len(messages), 0, [])


def test_a_slow_channel_is_learnt_and_no_longer_taken_for_loss():
    wire, segments = Wire(lambda: [1.5]), []
    for number in range(10):
        wire.pcc.session.send(reply(number), Cause.SETUP)
        wire.wait(5)
    wire.delays = lambda: segments.append(wire.now) or [1.5]
    wire.pcc.session.send(reply(10), Cause.SETUP)
    wire.wait(2.9)
    assert segments.count(segments[0]) == 1
    assert len([time for time in segments if time > segments[0]]) == 1  # The acknowledgement.


def test_an_unanswered_message_breaks_the_connection_and_silence_ends_the_other_side():
    wire = Wire()
    wire.delays = list
    wire.pcc.session.send(reply(1), Cause.SETUP)
    wire.wait(300)
    assert [len(end.downs) for end in (wire.pcc, wire.pce)] == [1, 1]
    assert 20 < wire.pcc.downs[0] < 50


def test_the_dead_timer_closes_a_session_whose_peer_only_acknowledges():
    wire = Wire(keepalive=10)
    wire.pcc.session.send = lambda message, cause: None
    wire.wait(100)
    assert wire.pce.sent[-1] == "Close"
    assert wire.pce.downs == [pytest.approx(10 + 40, abs=0.1)]
    assert len(wire.pcc.downs) == 1


def test_without_keepalives_an_idle_session_lasts_and_is_silent():
    wire = Wire(keepalive=0)
    wire.wait(10_000)
    assert wire.pcc.sent == wire.pce.sent == ["Open", "Keepalive"]
    assert wire.pcc.session.up


def test_an_unknown_message_gets_an_error_and_a_malformed_one_a_close():
    wire = Wire()
    wire.pcc.session.stream.write(bytes.fromhex("20630004"), "unknown", Cause.SETUP)
    wire.wait(1)
    assert (wire.pcc.heard, wire.pcc.session.up) == ([pcep.PCErr(pcep.UNKNOWN_MESSAGE)], True)
    wire.pcc.session.stream.write(bytes.fromhex("20040008 02100003") + encode(reply(1)), "bad", Cause.SETUP)
    wire.wait(1)
    assert (wire.pce.sent[-1], wire.pce.heard, wire.pce.observed) == ("Close", [], ["malformed"] * 2)
    assert not wire.pcc.session.up


@pytest.mark.parametrize(
    ("message", "answer"),
    [
        ("20030010 0212000c 00000000 00000007", pcep.PCErr(pcep.NO_END_POINTS, requests=(7,))),
        ("200b0018 2110000c 00000000 00000005 20100008 00002001", pcep.PCErr(pcep.NO_ERO, 5)),
        ("2005000c 0c100008 00000101", None),  # A notification.
    ],
)
def test_an_error_names_the_request_or_update_at_fault(message, answer):
    wire = Wire()
    wire.pcc.session.stream.write(bytes.fromhex(message), "any", Cause.SETUP)
    wire.wait(1)
    assert (wire.pcc.heard, wire.pce.heard, wire.pce.session.up) == ([answer] if answer else [], [], True)


def test_a_report_without_lsp_identifiers_ends_the_session():
    wire = Wire()
    wire.pcc.session.send(pcep.PCRpt((pcep.Lsp(2, None),)), Cause.SETUP)
    wire.wait(1)
    assert (wire.pcc.heard, wire.pce.sent[-1]) == ([pcep.PCErr(pcep.NO_IDENTIFIERS)], "Close")


@pytest.mark.parametrize("capability", [pcep.Capability.STATELESS, pcep.Capability.STATEFUL])
def test_a_peer_without_gmpls_has_a_session_and_gets_no_path(capability):
    wire = Wire(wait=0)
    session = wire.pcc.session
    session.on_connected = lambda: session.send(pcep.Open(30, 120, 1, capability), Cause.SETUP)
    wire.wait(1)
    # Segment routing, between 192.0.2.1 and 192.0.2.2: a report, and a request.
    report = "200a0018 20100008 00001001 0710000c 24080009 03e81000"
    request = "20030024 02120014 00000000 00000007 001c0004 00000001 0412000c c0000201 c0000202"
    session.stream.write(bytes.fromhex(report + request), "any", Cause.SETUP)
    wire.wait(1000)
    assert wire.pcc.heard == [pcep.PCRep((pcep.Response(7, None, setup_type=1),))]
    assert (wire.pce.heard, wire.pce.observed, wire.pce.downs) == ([], ["foreign"] * 2, [])


@pytest.mark.parametrize("first", [pcep.Keepalive(), reply(1)])
def test_a_session_begins_with_an_open_or_not_at_all(first):
    wire = Wire(wait=0)
    wire.pcc.session.on_connected = lambda: wire.pcc.session.send(first, Cause.SETUP)
    wire.wait(10)
    assert (wire.pce.sent, wire.pce.heard, len(wire.pce.downs)) == (["Open", "PCErr"], [], 1)
