"""What OSPF routers send each other, and that their databases end equal whatever befalls them."""

from collections import Counter

import networkx as nx
import pytest
from msgspec.structs import replace
from scapy.utils import fletcher16_checkbytes

from lambdaplane.agents.routing.ospf.database import LsaInstance
from lambdaplane.agents.routing.ospf.host import Purpose
from lambdaplane.agents.routing.ospf.neighbour import NeighbourState
from lambdaplane.wire.ospf import messages as m
from lambdaplane.wire.ospf.lsas import encode_header, key_of, make_lsa
from lambdaplane.wire.ospf.sizes import size
from tests.agents.ospf.area import Area, random_graph, synchronised

LINE, RING = nx.path_graph(3), nx.cycle_graph(4)


def kinds(sent):
    return Counter(type(message).__name__ for message, _ in sent)


def sequence(area, holder, fibre):
    key = key_of(fibre[0], m.TeLink(fibre[1], 0))
    return next((header.sequence for header in area.instances(holder) if header.key == key), None)


def tell(area, sender, receiver, message):
    area.nodes[receiver].router.receive(sender, m.Packet(sender, message))


@pytest.mark.parametrize("seed", range(30))
def test_one_change_takes_the_updates_and_acks_of_the_closed_form(seed):
    graph = random_graph(seed)
    area = synchronised(graph, seed)
    area.change(*area.random.choice(list(area.links)))
    area.settle()
    area.assert_agreed()
    area.run(30)
    sent, nodes, links = area.take_sent(), len(graph), graph.number_of_edges()
    assert kinds(sent) == {"Update": 2 * links - nodes + 1, "Ack": nodes - 1}
    with_ip = sum(20 + size(message) for message, _ in sent)
    assert with_ip == (2 * links - nodes + 1) * (48 + 140) + 64 * (nodes - 1)
    assert {purpose for _, purpose in sent} == {Purpose.CHANGE}


@pytest.mark.parametrize("seed", range(10))
def test_the_first_synchronisation_waits_for_no_timer(seed):
    area = Area(random_graph(seed), seed)
    area.settle()
    area.assert_agreed()
    assert area.now < 0.5
    assert {purpose for _, purpose in area.take_sent()} == {Purpose.SYNCHRONISATION}
    assert {header.sequence for header in area.instances(0)} == {m.FIRST_SEQUENCE}
    assert not area.counted


@pytest.mark.parametrize("seed", range(16))
def test_databases_agree_after_loss_partitions_and_restarts(seed):
    quick = {"min_interval": 0, "min_arrival": 0, "hello": 2, "retransmit": 0.5}
    area = Area(random_graph(seed, 7), seed, **(quick if seed % 2 else {}))
    random = area.random
    area.loss, area.duplicate, area.corrupt, area.jitter = (0.3 * random.random() for _ in range(4))
    for _ in range(25):
        node, fate = random.choice(list(area.graph)), random.random()
        if fate < 0.15:
            area.restart(node)
        elif fate < 0.2:
            area.nodes.pop(node, None)
        elif fate < 0.35:
            area.cut_off = set(random.sample(list(area.graph), random.randint(0, 2)))
        else:
            area.change(*random.choice(list(area.links)))
        area.run(random.expovariate(2 / area.intervals.hello))
    area.loss = area.duplicate = area.corrupt = area.jitter = 0
    area.cut_off = set()
    for node in set(area.graph) - set(area.nodes):
        area.restart(node)
    area.run(2 * area.intervals.hello)
    area.settle()
    area.assert_agreed()


def test_a_large_database_is_exchanged_in_packets_that_fit():
    area = synchronised(nx.complete_graph(9))
    area.restart(5)
    area.settle()
    area.assert_agreed()
    sent = area.take_sent()
    assert max(size(message) for message, _ in sent if isinstance(message, m.Description)) > 1400
    assert max(size(message) for message, _ in sent) <= 1480
    assert {purpose for _, purpose in sent} <= {Purpose.SYNCHRONISATION, Purpose.RETRANSMISSION}


def test_changes_within_min_interval_wait_and_merge():
    area = synchronised(LINE)
    began = area.now
    for _ in range(4):
        area.change(0, 1)
        area.run(1)
    assert area.nodes[2].view[0, 1].spectrum[0].available == 1
    assert area.nodes[0].router.busy and not area.nodes[0].router.active
    area.settle()
    area.assert_agreed()
    times = [time for time, sender, _, message, _ in area.sent if sender == 0 and type(message) is m.Update]
    assert times == [began, began + 5]


def test_an_instance_within_min_arrival_is_dropped_and_comes_again():
    area = synchronised(LINE, min_interval=0)
    area.change(0, 1)
    area.run(0.5)
    area.change(0, 1)
    area.run(4.9)
    assert area.nodes[1].view[0, 1].spectrum[0].available == 1
    area.run(0.2)
    area.assert_agreed()
    assert area.counted == {"lsa-too-soon": 1}
    assert [purpose for _, purpose in area.take_sent()].count(Purpose.RETRANSMISSION) == 1


def test_an_update_is_repeated_until_it_is_acknowledged():
    area = synchronised(nx.path_graph(2))
    area.drops = lambda sender, receiver, message: type(message) is m.Ack and area.now < 19
    area.change(0, 1)
    area.settle()
    assert kinds(area.take_sent()) == {"Update": 4, "Ack": 4}


def test_an_idle_network_refreshes_each_lsa_every_half_hour():
    area = synchronised(RING)
    area.run(3700)
    area.assert_agreed()
    hellos = sum(purpose is Purpose.HELLO for *_, purpose in area.sent)
    assert hellos == 2 * 4 * 370
    sent = area.take_sent()
    assert {purpose for _, purpose in sent} == {Purpose.REFRESH}
    carried = sum(len(message.lsas) for message, _ in sent if type(message) is m.Update)
    assert carried == 2 * (2 * 4 + 2 * 4) * (2 * 4 - 4 + 1)


def test_a_dead_routers_links_are_unused_at_once_and_deleted_at_max_age():
    area = synchronised(LINE)
    del area.nodes[2]
    area.run(29)
    assert (2, 1) in area.nodes[0].view
    area.run(12)
    assert set(area.nodes[0].view) == {(1, 0), (1, 2)}
    area.run(3500)
    assert sequence(area, 0, (2, 1)) == m.FIRST_SEQUENCE
    area.run(60)
    assert {header.key.router for node in (0, 1) for header in area.instances(node)} == {0, 1}


def test_a_restarted_router_follows_on_from_its_old_instances_and_flushes_the_rest():
    area = synchronised(RING)
    area.nodes[0].router.advertise([m.TeLink(9, 1)])
    area.change(0, 1)
    area.run(1)
    assert (0, 9) in area.nodes[2].view
    area.restart(0)
    area.settle()
    area.assert_agreed()
    assert sequence(area, 2, (0, 1)) == m.FIRST_SEQUENCE + 2


def test_sequence_numbers_wrap_by_way_of_a_flush():
    area = synchronised(LINE)
    last_but_one = make_lsa(0, m.LAST_SEQUENCE - 1, area.links[0, 1])
    tell(area, 2, 1, m.Update((last_but_one,)))
    area.settle()
    assert sequence(area, 2, (0, 1)) == m.LAST_SEQUENCE
    area.change(0, 1)
    area.settle()
    area.assert_agreed()
    assert sequence(area, 2, (0, 1)) == m.FIRST_SEQUENCE


def test_an_older_instance_is_answered_with_the_newer_once_in_min_arrival():
    area = synchronised(LINE)
    old = m.Update((make_lsa(0, m.FIRST_SEQUENCE, area.links[0, 1]),))
    area.change(0, 1)
    area.settle()
    area.take_sent()
    tell(area, 2, 1, old)
    tell(area, 2, 1, old)
    ((answer, _),) = area.take_sent()
    assert answer.lsas[0].content == area.links[0, 1]


@pytest.mark.parametrize("slip", [m.Description(0, 12345), m.Request((m.LsaKey(1, 1, 7),))])
def test_a_slip_in_the_exchange_begins_it_again(slip):
    area = synchronised(LINE)
    tell(area, 0, 1, slip)
    assert area.nodes[1].router.states[0] is NeighbourState.EXSTART
    area.settle()
    area.assert_agreed()


def test_a_neighbour_that_cannot_take_opaque_lsas_is_sent_none():
    area = synchronised(LINE)
    del area.nodes[2]
    tell(area, 2, 1, m.Hello(10, 40))
    tell(area, 2, 1, m.Description(7, 1, options=m.EXTERNAL))
    area.change(1, 0)
    told = [message for _, _, receiver, message, _ in area.sent if receiver == 2]
    *_, description, update = told
    assert [header.key.type for header in description.headers] == [m.ROUTER_LSA] * 3
    assert [lsa.content for lsa in update.lsas] == [m.Adjacencies((0,))]


def test_what_is_malformed_or_foreign_is_counted_and_changes_nothing():
    area = synchronised(LINE)
    router = area.nodes[0].router
    router.receive_bytes(1, b"junk")
    router.receive(1, m.Packet(1, m.Update((), rejected=1)))
    router.receive(2, m.Packet(2, m.Hello(10, 40)))
    router.receive(1, m.Packet(2, m.Hello(10, 40)))
    router.receive(1, m.Packet(1, m.Hello(9, 40)))
    router.receive(1, m.Packet(1, m.Description(7, 1, mtu=9000)))
    assert area.counted == {"malformed": 2, "foreign": 4}
    assert not area.take_sent()
    area.assert_agreed()


def link_local(router):
    """A Grace-LSA (RFC 3623), which is of type 9."""
    header = m.LsaHeader(m.LsaKey(9, 3 << 24, router), m.FIRST_SEQUENCE, 0, 28)
    body = bytes.fromhex("00010004 0000003c")
    checksum = fletcher16_checkbytes(encode_header(header)[2:] + body, 14)
    return m.Lsa(replace(header, checksum=int.from_bytes(checksum)), body, None)


@pytest.mark.parametrize(("router", "kept"), [(0, True), (1, False), (2, False)])
def test_a_link_local_lsa_is_acknowledged_and_goes_no_further(router, kept):
    area, lsa = synchronised(LINE), link_local(router)
    area.carry(0, 1, m.Update((lsa,)), Purpose.HELLO)
    area.run(30)
    assert [message for message, _ in area.take_sent()] == [m.Ack((lsa.header,))]
    area.restart(2)
    area.settle()
    assert [lsa.header in area.instances(node) for node in LINE] == [False, kept, False]
    assert "malformed" not in area.counted


def test_an_exchange_ends_though_it_lists_a_link_local_lsa_and_only_some_packets_have_a_trailer():
    area, lsa = Area(nx.path_graph(2)), link_local(0)
    theirs = area.nodes[0].router  # Made to stand for a router that has such an LSA of its own.
    theirs._database[lsa.header.key] = LsaInstance(lsa, 0.0, Purpose.CHANGE, flooded=False)
    theirs._neighbours[1].in_scope = lambda key: True
    carry = area.carry

    def with_trailers(sender, receiver, message, purpose):
        if type(message) is m.Description and message.flags & m.INIT:
            message = replace(message, options=message.options | m.TRAILER)
        carry(sender, receiver, message, purpose)

    area.carry = with_trailers
    area.run(1)
    assert area.nodes[1].router.states == {0: NeighbourState.FULL}
    assert lsa.header in area.instances(1)
