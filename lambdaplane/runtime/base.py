"""What both runtimes share: the entities, their timers, and the faults that strike them."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from random import Random

from msgspec.structs import replace

from lambdaplane.agents.agent import Agent
from lambdaplane.agents.books.switch import Switch
from lambdaplane.agents.management.commands import set_link
from lambdaplane.agents.management.restrictions import restrict
from lambdaplane.algorithms.decider import Decider
from lambdaplane.controller.controller import Controller
from lambdaplane.controller.job import Job
from lambdaplane.network.plan import Plan
from lambdaplane.network.routes import Router, km_from
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.addresses import CONTROLLER, node_address
from lambdaplane.protocols.messages import (
    Body,
    Collect,
    Done,
    Drain,
    Envelope,
    Pin,
    Report,
    SetLink,
    SetPower,
)
from lambdaplane.protocols.observations import Cause, Counted, NodeChanged
from lambdaplane.protocols.origins import NOTHING, START, Origins
from lambdaplane.runtime.endpoint import ControlChannel, Endpoint, Entity
from lambdaplane.runtime.equipment import commands_for, dark_lightpaths
from lambdaplane.runtime.event_queue import EventQueue
from lambdaplane.runtime.inbox import Inbox
from lambdaplane.runtime.observer import Observer
from lambdaplane.runtime.tap import Tap
from lambdaplane.scenarios.labels import check_label_list, label_space
from lambdaplane.scenarios.schema import Event, Scenario
from lambdaplane.wire.ip import CONTROLLER_NODE


class Runtime(ControlChannel):
    """Hosts some or all of a network's entities. A subclass moves their messages and runs the clock.

    The agents here share a `Decider`, which holds the static topology and nothing of their state.
    """

    def __init__(self, scenario: Scenario, topology: Topology, observer: Observer, salt: str = "") -> None:
        """`salt` must differ between a process's starts, or its entities would repeat their epochs."""
        check_label_list(scenario)
        self.scenario = scenario
        self.topology = topology
        self.observer = observer
        self.addresses = dict(enumerate(map(node_address, topology.names))) | {CONTROLLER_NODE: CONTROLLER}
        self.numbers = {address: node for node, address in self.addresses.items()}
        self.queue: EventQueue[Endpoint] = EventQueue()
        self.direct, self.skipped = False, 0.0
        self.outage = NOTHING
        self.tap = Tap(observer, self.addresses, scenario.signalling, label_space(scenario.network))
        self.endpoints: dict[str, Endpoint] = {}
        self.nodes: dict[int, Endpoint] = {}
        self.switches: dict[int, Switch] = {}
        self._distances = Router(topology, 1, 1, "km")
        self.salt = salt
        self._cut_off: frozenset[str] = frozenset()

    @cached_property
    def decider(self) -> Decider:
        """Made on first use, as a process that hosts no agent need not know the policy."""
        return Decider(self.scenario.router(self.topology), self.scenario)

    @abstractmethod
    def now(self) -> float:
        """The emulated time."""

    @abstractmethod
    def solve(self, job: Job, done: Callable[[Plan, float], None]) -> None:
        """Solve a job for the controller, and call back in a later turn."""

    # The entities

    def add_endpoint(self, address: str, node: int = CONTROLLER_NODE) -> Endpoint:
        """Make room for an entity."""
        random = self.random("faults", address)
        endpoint = Endpoint(address, node, self.scenario, self, self.queue, self.observer, random)
        self.endpoints[address], endpoint.now = endpoint, self.now()
        if node >= 0:
            self.nodes[node] = endpoint
            self.switches[node] = Switch(self.scenario.network.slots_per_fibre, endpoint.observe)
        return endpoint

    def add_network(self) -> None:
        """Make room for every agent and the controller."""
        for node, address in self.addresses.items():
            self.add_endpoint(address, node)

    def start_network(self) -> None:
        """Start every agent and the controller."""
        for endpoint in [*self.nodes.values(), self.endpoints[CONTROLLER]]:
            self.start(endpoint)

    def start(self, endpoint: Endpoint, *, restarted: bool = False) -> None:
        """Give an endpoint a new agent or controller, with nothing in its memory."""
        endpoint.now = self.now()
        endpoint.starts += 1
        random = self.random(f"life {endpoint.starts}", endpoint.address)
        entity: Agent | Controller
        if endpoint.node < 0:
            entity = Controller(self.decider, self.scenario, endpoint, self.solve, random.getrandbits(24))
        else:
            entity = endpoint.agent = Agent(
                endpoint.node, self.decider, self.scenario, self.switches[endpoint.node], endpoint, random
            )
        endpoint.entity, endpoint.receivers = entity, entity.receivers
        if self.scenario.delays.queued:
            endpoint.inbox = Inbox(endpoint, self.scenario.delays)
        entity.start(restarted=restarted)

    def crash(self, endpoint: Endpoint) -> None:
        """End an entity without warning. Its timers die with it; its switch and its sent messages do not."""
        if endpoint.entity:
            endpoint.now = self.now()
            endpoint.observe(Counted("agent-crashed" if endpoint.agent else "controller-crashed"))
        if endpoint.agent:
            self.switches[endpoint.node].listener = None
        endpoint.entity = endpoint.agent = endpoint.inbox = None
        self.queue.cancel(endpoint, spared=(self, endpoint))  # Their own calls are messages in transit.

    def busy_entity(self) -> Entity | Inbox | None:
        """Some entity here that has not settled or has a message in its queues, if there is one."""
        for endpoint in self.endpoints.values():
            if endpoint.entity is not None and endpoint.entity.busy:
                return endpoint.entity
            if endpoint.inbox and endpoint.inbox.busy:
                return endpoint.inbox
        return None

    def random(self, purpose: str, address: str) -> Random:
        """A random stream of its own, from the scenario's seed."""
        return Random(f"{self.scenario.seed}/{purpose}/{address}/{self.salt}")

    def latency(self, sender: int, receiver: int) -> float:
        """How long a datagram takes: along the link to a neighbour, or else along the shortest path."""
        delays = self.scenario.delays
        if CONTROLLER_NODE in (sender, receiver):
            return delays.management + self._controller_km[max(sender, receiver)] * delays.propagation
        link = self.topology.neighbours[sender].get(receiver)
        if link is None:
            km = sum(route.km for route in self._distances.workings(sender, receiver))
        else:
            km = self.topology.links[link].km
        return (0.0 if delays.queueing else delays.processing) + km * delays.propagation

    def management_latency(self, sender: str, receiver: str) -> float:
        """How long a management message takes. Only between a node and the controller does distance count."""
        if CONTROLLER in (sender, receiver) and sender in self.numbers and receiver in self.numbers:
            return self.latency(self.numbers[sender], self.numbers[receiver])
        return self.scenario.delays.management

    @cached_property
    def _controller_km(self) -> list[float]:
        if (name := self.scenario.controller.node) is None:
            return [0.0] * len(self.topology.nodes)
        return km_from(self.topology, self.topology.index[name])

    # Faults

    def partitioned(self, sender: str, receiver: str) -> bool:
        """Whether a partition lies between two addresses. A client reaches every node."""
        if not self._cut_off or sender.startswith("client/") or receiver.startswith("client/"):
            return False
        return (sender in self._cut_off) != (receiver in self._cut_off)

    def apply_event(self, event: Event, origins: Origins = START) -> None:
        """Apply a fault, or its end, to a network that is all here."""
        index = self.topology.index
        for endpoint in self.endpoints.values():
            endpoint.origins = origins
        if event.action not in ("cut", "repair"):
            self.outage = origins
        match event.action:
            case "cut" | "repair" | "fail-node" | "repair-node":
                for name, command in commands_for(event, self.topology):
                    self._operate(self.nodes[index[name]], command)
            case "crash" | "restart" if event.node and not self.switches[index[event.node]].powered:
                pass
            case "partition" | "heal":
                self._cut_off = frozenset(map(node_address, event.nodes))
            case _:
                endpoint = self.endpoints[CONTROLLER] if event.node is None else self.nodes[index[event.node]]
                self.crash(endpoint)
                if event.action in ("restart", "restart-controller"):
                    self.start(endpoint, restarted=True)
                if event.node is not None:
                    endpoint.observe(NodeChanged(event.node, up=endpoint.agent is not None))

    def answer_for_equipment(self, endpoint: Endpoint, request: Envelope) -> None:
        """Take a request that is for a node's power, or for a node without any. Each may be repeated."""
        body, switch = request.body, self.switches[endpoint.node]
        answer: Body
        if request.reply:
            return
        if type(body) is SetPower or (type(body) is SetLink and not switch.powered):
            answer = self._operate(endpoint, body)
        elif isinstance(body, Drain | Pin):
            endpoint.now = self.now()
            answer = restrict(self.topology, endpoint.node, switch, body)
        elif type(body) is Collect and request.measuring and not switch.powered:
            names = self.topology.names
            down, dark = tuple(names[other] for other in sorted(switch.dark)), dark_lightpaths(switch)
            lit = tuple(switch.lit.values())
            answer = Report(
                names[endpoint.node], switch.wavelengths, links_down=down, failed=True, dark=dark, lit=lit
            )
            answer = replace(answer, drained=switch.drained, pinned=tuple(sorted(switch.pinned)))
        else:
            return
        endpoint.post(
            request.sender, Envelope(1, request.id, endpoint.address, answer, True, True), Cause.MANAGEMENT
        )

    def _operate(self, endpoint: Endpoint, command: SetLink | SetPower) -> Body:
        endpoint.now, switch = self.now(), self.switches[endpoint.node]
        if isinstance(command, SetPower) or command.risk == "node":
            self.outage = endpoint.origins
        if isinstance(command, SetLink):
            return set_link(self.topology, endpoint.node, switch, command)
        if command.up != switch.powered:
            self.crash(endpoint)
            switch.set_power(self.topology.neighbours[endpoint.node], up=command.up)
            if command.up:
                self.start(endpoint, restarted=True)
                endpoint.observe(NodeChanged(self.topology.names[endpoint.node], up=True))
            else:
                endpoint.observe(Counted("node-failed"))
        return Done()
