"""A simulated network that a test commands by hand, with a view of the wire and a way to lose messages."""

import csv
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from lambdaplane.controller.consolidate import consolidate
from lambdaplane.network.state import Demand, Leg
from lambdaplane.network.topology import Link, Topology
from lambdaplane.protocols.addresses import CONTROLLER, client_address, node_address
from lambdaplane.protocols.messages import Collect, Migrate, Setup, Teardown
from lambdaplane.protocols.picture import in_order, reported_state
from lambdaplane.protocols.requests import Requests
from lambdaplane.results.folder import Folder
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.sim import Simulation
from lambdaplane.scenarios.labels import label_space
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Event, Scenario
from lambdaplane.scenarios.topologies import LoadedTopology
from lambdaplane.scenarios.workload import prepare
from lambdaplane.studies.chaos.safety import Safety
from lambdaplane.verifier.audit import audit
from lambdaplane.wire.rsvp.codec import decode
from lambdaplane.wire.rsvp.messages import Bundle, Packet

_PLANS = {}
QUICK = {"consolidation.effort": 0.02, "consolidation.time_limit": 600, "output.report": False}


def links(*chains, km=100.0):
    """A topology from chains of one-letter nodes: links("ABC", "CA") is a triangle."""
    return Topology.from_links(Link(a, b, km, 1e-4) for chain in chains for a, b in pairwise(chain))


def leg(path, wavelength=0, *block):
    return Leg(tuple(path), wavelength, *block)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_trace(path, header, lines):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header.split(), *lines])
    return path


class Sent(NamedTuple):
    time: float
    sender: str
    receiver: str
    packet: Packet

    @property
    def message(self):
        return self.packet.message

    @property
    def kind(self):
        return type(self.packet.message).__name__


class Rig(Simulation):
    """Every message is encoded, and the chaos checker looks on."""

    def __init__(self, topology=None, settings=()):
        values = {**QUICK, "consolidation.trigger": "request", "traffic.pace": 1, **dict(settings)}
        workload = prepare(with_values(Scenario(), values), topology and LoadedTopology(topology))
        self.record = Recorder(workload, Folder(None))
        self.plans, self.wire = [], []
        self.record.history.on_plan = self.plans.append
        self.drop = lambda sent: False
        super().__init__(workload.scenario, workload.topology, self.record)
        self.direct = False
        self.after_event = Safety(self.record, workload.scenario).check
        self.endpoint = self.add_endpoint(client_address("test"))
        self.endpoint.entity = self
        self.requests = Requests(self.endpoint, self.endpoint.address, 0, None)
        self.arrivals = 0

    @property
    def busy(self):
        return bool(self.requests.outstanding)

    def carry(self, sender, protocol, receiver, payload, delay):
        if protocol != "rsvp":
            super().carry(sender, protocol, receiver, payload, delay)
            return
        datagram, names = decode(payload, space=label_space(self.scenario.network)), self.topology.names
        packets = datagram.packets if isinstance(datagram, Bundle) else [datagram]
        sent = [Sent(self.now(), names[sender.node], names[receiver], packet) for packet in packets]
        self.wire += sent
        if not any(map(self.drop, sent)):
            super().carry(sender, protocol, receiver, payload, delay)

    def solve(self, job, done):
        """Tests that replay one migration many times need its plan only once."""
        key = repr(job)
        if key not in _PLANS:
            _PLANS[key] = consolidate(job)
        self.endpoints[CONTROLLER].schedule(self.now(), lambda _: done(_PLANS[key], 0.0), None)

    def settle(self):
        super().settle(self.endpoint)

    def send(self, node, body, measuring=False):
        """Send a request, and return the list that its answer will be put in."""
        answers = []
        self.endpoint.now = self.now()
        address = CONTROLLER if node is None else node_address(node)
        self.requests.request(address, body, answers.append, measuring=measuring)
        return answers

    def ask(self, node, body):
        answers = self.send(node, body)
        self.settle()
        return answers[0]

    def request(self, name, source, target, protection="shared", limit=None, gbps=None):
        self.arrivals += 1
        demand = Demand(name, source, target, protection, limit, gbps=gbps)
        return self.send(source, Setup(demand, self.arrivals))

    def setup(self, *demand, gbps=None):
        answers = self.request(*demand, gbps=gbps)
        self.settle()
        return answers[0]

    def teardown(self, name):
        return self.ask(self.entry(name).lightpath.source, Teardown(name))

    def place(self, name, working, backup, gbps=None):
        """Set a lightpath up, and move it to exactly these legs."""
        self.setup(name, working.path[0], working.path[-1], "shared" if backup else "none", gbps=gbps)
        self.ask(working.path[0], Migrate(name, self.entry(name).version, working, backup))
        assert (self.entry(name).lightpath.working, self.entry(name).lightpath.backup) == (working, backup)

    def fill(self, count, protection="shared", prefix=""):
        """Set up the first demands of the scenario's traffic model."""
        for arrival in prepare(
            with_values(self.scenario, {"traffic.demands": count}), LoadedTopology(self.topology)
        ).arrivals():
            self.setup(prefix + arrival.demand.id, arrival.demand.source, arrival.demand.target, protection)

    def happen(self, action, **where):
        self.apply_event(Event(time=self.now(), action=action, **where))

    def wait(self, seconds):
        self.run_until(self.now() + seconds)

    def step_until(self, condition):
        while not condition():
            self.run_until(self.queue.heap[0][0])

    def reports(self):
        alive = [
            self.topology.names[node]
            for node, endpoint in self.nodes.items()
            if endpoint.agent or not self.switches[node].powered
        ]
        answers = [self.send(name, Collect(tables=True), measuring=True) for name in alive]
        self.wait(0)
        return [answer for (answer,) in answers]

    def state(self):
        return reported_state(self.scenario, self.topology, self.reports())

    def entry(self, name):
        return next(entry for entry in in_order(self.reports()) if entry.lightpath.id == name)

    def audit(self):
        return audit(self.state(), self.reports())

    def holding(self):
        """The nodes that hold anything at all."""
        tables = {report.node: report.tables for report in self.reports() if report.tables}
        return [node for node, t in tables.items() if t.lsps or t.channels or t.cross_connects]

    def sent(self, kind):
        return [sent for sent in self.wire if sent.kind == kind]

    def counts(self):
        return Counter(sent.kind for sent in self.wire)

    def dark(self):
        return sorted(self.record.data_plane.unlit())
