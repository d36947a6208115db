"""OSPF routers alone, joined by an event queue that can lose, repeat, delay and damage their bytes."""

from collections import Counter
from heapq import heappop, heappush
from itertools import count
from random import Random

import networkx as nx

from lambdaplane.agents.routing.ospf.host import Intervals, Purpose
from lambdaplane.agents.routing.ospf.neighbour import NeighbourState
from lambdaplane.agents.routing.ospf.router import OspfRouter
from lambdaplane.wire.ospf.codec import encode
from lambdaplane.wire.ospf.messages import Availability, Packet, TeLink

WAVELENGTHS = 9


def random_graph(seed, most=12):
    random = Random(seed)
    graph = nx.random_labeled_tree(random.randint(2, most), seed=seed)
    graph.add_edges_from(random.sample(list(graph), 2) for _ in range(random.randint(0, 2 * len(graph))))
    return graph


class Node:
    """One life of a router, and its host."""

    def __init__(self, area, number):
        self.area, self.number = area, number
        self.view = {}
        neighbours = area.graph[number]
        self.router = OspfRouter(number, neighbours, self, area.intervals, area.random, self.hear)
        self.router.advertise(area.links[number, other] for other in neighbours)
        self.router.start()

    @property
    def now(self):
        return self.area.now

    def schedule(self, time, action, argument):
        self.area.at(time, lambda: self.area.nodes.get(self.number) is self and action(argument))

    def send(self, neighbour, message, purpose):
        self.area.carry(self.number, neighbour, message, purpose)

    def count(self, what):
        self.area.counted[what] += 1

    def hear(self, node, neighbour, link):
        assert self.view.get((node, neighbour)) != link
        if link:
            self.view[node, neighbour] = link
        else:
            del self.view[node, neighbour]


class Area:
    def __init__(self, graph, seed=0, **intervals):
        self.graph, self.random, self.intervals = graph, Random(seed), Intervals(**intervals)
        self.now, self.queue, self.ticket = 0.0, [], count()
        self.sent, self.counted = [], Counter()
        self.loss = self.duplicate = self.corrupt = self.jitter = 0.0
        self.cut_off = set()
        self.drops = lambda sender, receiver, message: False
        fibres = list(graph.to_directed().edges)
        self.delays = {fibre: self.random.uniform(0.0005, 0.02) for fibre in fibres}
        self.links = {(a, b): TeLink(b, 1, (Availability(WAVELENGTHS, 0),)) for a, b in fibres}
        self.nodes = {}
        for number in graph:
            self.restart(number)

    def restart(self, number):
        self.nodes[number] = Node(self, number)

    def change(self, a, b):
        spectrum = Availability(WAVELENGTHS, (self.links[a, b].spectrum[0].available + 1) % 2**WAVELENGTHS)
        self.links[a, b] = TeLink(b, 1, (spectrum,))
        if a in self.nodes:
            self.nodes[a].router.advertise([self.links[a, b]])

    def at(self, time, action):
        heappush(self.queue, (time, next(self.ticket), action))

    def carry(self, sender, receiver, message, purpose):
        self.sent.append((self.now, sender, receiver, message, purpose))
        chance, payload = self.random.random, bytearray(encode(Packet(sender, message)))
        parted = (sender in self.cut_off) != (receiver in self.cut_off)
        if parted or chance() < self.loss or self.drops(sender, receiver, message):
            return
        if chance() < self.corrupt:
            payload[self.random.randrange(len(payload))] ^= 1 << self.random.randrange(8)

        def arrive():
            if receiver in self.nodes:
                self.nodes[receiver].router.receive_bytes(sender, bytes(payload))

        for _ in range(1 + (chance() < self.duplicate)):
            self.at(self.now + self.delays[sender, receiver] + chance() * self.jitter, arrive)

    def step(self):
        self.now, _, action = heappop(self.queue)
        action()

    def run(self, seconds):
        end = self.now + seconds
        while self.queue[0][0] <= end:
            self.step()
        self.now = end

    def settle(self):
        limit = self.now + 600
        while any(node.router.busy for node in self.nodes.values()):
            self.step()
            assert self.now < limit

    def take_sent(self):
        """Return the messages sent since the last call, but for periodic Hellos, with their purposes."""
        sent, self.sent = self.sent, []
        return [(message, purpose) for *_, message, purpose in sent if purpose is not Purpose.HELLO]

    def instances(self, number):
        return [header.aged(0) for header in self.nodes[number].router.headers()]

    def assert_agreed(self):
        for number, node in self.nodes.items():
            assert set(node.router.states.values()) == {NeighbourState.FULL}
            assert self.instances(number) == self.instances(0)
            assert node.view == {fibre: link for fibre, link in self.links.items() if fibre[0] != number}
        assert len(self.instances(0)) == 2 * len(self.graph) + len(self.links)


def synchronised(graph, seed=0, **intervals):
    """An area in which the first flooding is over, and no MinLSInterval is running."""
    area = Area(graph, seed, **intervals)
    area.settle()
    area.run(max(area.intervals.min_interval, area.intervals.min_arrival))
    area.take_sent()
    return area
