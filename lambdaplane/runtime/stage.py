"""What both runtimes share: the parties, their timers, and the faults that befall them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from heapq import heapify, heappush
from itertools import count
from random import Random
from typing import Any

from lambdaplane.agents.agent import Agent
from lambdaplane.agents.books.switch import Switch
from lambdaplane.controller.controller import Controller
from lambdaplane.controller.job import Job
from lambdaplane.management.addresses import CONTROLLER, node_address
from lambdaplane.management.messages import Envelope
from lambdaplane.management.observations import Counted, NodeChanged
from lambdaplane.network.plan import Plan
from lambdaplane.network.routes import Router
from lambdaplane.network.topology import Topology
from lambdaplane.runtime.observer import Observer
from lambdaplane.runtime.seat import Party, Seat
from lambdaplane.scenarios.schema import Event, Scenario

#: When, a tie-break in order of creation, whose turn it is, and what to call with what.
Entry = tuple[float, int, Seat, Callable[[Any], None], Any]


class Stage(ABC):
    """Hosts some or all of a network's parties. A subclass moves their messages and runs the clock.

    The agents here share a `Router`, which holds the static topology and nothing of their state.
    """

    #: Whether RSVP messages go straight into `queue`, unencoded.
    direct = False

    def __init__(self, scenario: Scenario, topology: Topology, observer: Observer, salt: str = "") -> None:
        """`salt` must differ between the lives of a process, whose parties would else repeat their epochs."""
        self.scenario = scenario
        self.topology = topology
        self.observer = observer
        self.addresses = [node_address(name) for name in topology.names]
        self.queue: list[Entry] = []
        self._shelves: dict[int, list[Entry]] = {}
        self.ticket = count().__next__
        #: Idle trace time that the clock did not pass through. Records add it, and the protocol does not.
        self.skipped = 0.0
        self.seats: dict[str, Seat] = {}
        self.nodes: dict[int, Seat] = {}
        self.switches: dict[int, Switch] = {}
        provisioning = scenario.provisioning
        self._router = Router(topology, provisioning.routes, provisioning.backup_routes, provisioning.metric)
        self._distances = Router(topology, 1, 1, "km")
        self._salt = salt
        self._cut_off: frozenset[str] = frozenset()

    @abstractmethod
    def now(self) -> float:
        """The emulated time."""

    @abstractmethod
    def carry_rsvp(self, sender: Seat, receiver: int, payload: bytes, delay: float) -> None:
        """Bring an RSVP datagram to a node after a delay."""

    @abstractmethod
    def carry_management(
        self,
        sender: Seat,
        address: str,
        payload: bytes,
        envelope: Envelope | None,
        delay: float,
        *,
        measuring: bool = False,
    ) -> None:
        """Bring a management message to an address after a delay. `envelope` is its content, if intact."""

    @abstractmethod
    def solve(self, job: Job, done: Callable[[Plan, float], None]) -> None:
        """Solve a job for the controller, and call back in a later turn."""

    # Distant timers

    def shelve(self, entry: Entry) -> None:
        """Keep a timer out of the queue until its second begins, or all of them would slow each message."""
        second = int(entry[0])
        if shelf := self._shelves.get(second):
            shelf.append(entry)
        else:
            self._shelves[second] = [entry]
            heappush(self.queue, (float(second), -self.ticket(), entry[2], self._unshelve, second))

    def _unshelve(self, second: int) -> None:
        for entry in self._shelves.pop(second, ()):
            heappush(self.queue, entry)

    # The parties

    def add_seat(self, address: str, node: int = -1) -> Seat:
        """Make room for a party."""
        seat = self.seats[address] = Seat(self, address, node)
        if node >= 0:
            self.nodes[node] = seat
            self.switches[node] = Switch(self.scenario.network.wavelengths, seat.observe)
        return seat

    def add_network(self) -> None:
        """Make room for every agent and the controller."""
        for node, address in enumerate(self.addresses):
            self.add_seat(address, node)
        self.add_seat(CONTROLLER)

    def start_network(self) -> None:
        """Start every agent and the controller."""
        for seat in [*self.nodes.values(), self.seats[CONTROLLER]]:
            self.start(seat)

    def start(self, seat: Seat, *, restarted: bool = False) -> None:
        """Give a seat a new agent or controller, with nothing in its memory."""
        seat.now = self.now()
        seat.lives += 1
        random = self.random(f"life {seat.lives}", seat.address)
        party: Agent | Controller
        if seat.node < 0:
            party = Controller(self.topology, self.scenario, seat, self.solve, random.getrandbits(24))
        else:
            party = seat.agent = Agent(
                seat.node, self._router, self.scenario, self.switches[seat.node], seat, random
            )
        seat.party = party
        party.start(restarted=restarted)

    def crash(self, seat: Seat) -> None:
        """End a party without warning. Its timers die with it; its switch and its sent messages do not."""
        if seat.party:
            seat.now = self.now()
            seat.observe(Counted("agent-crashed" if seat.agent else "controller-crashed"))
        seat.party = seat.agent = None
        for second in list(self._shelves):
            self._unshelve(second)
        self.queue[:] = [entry for entry in self.queue if entry[2] is not seat or self._in_transit(entry)]
        heapify(self.queue)

    def busy_party(self) -> Party | None:
        """Some party here that has not settled, if there is one."""
        for seat in self.seats.values():
            if seat.party is not None and seat.party.busy:
                return seat.party
        return None

    def random(self, purpose: str, address: str) -> Random:
        """A random stream of its own, from the scenario's seed."""
        return Random(f"{self.scenario.seed}/{purpose}/{address}/{self._salt}")

    def latency(self, sender: int, receiver: int) -> float:
        """How long an RSVP message takes: along the link to a neighbour, or else along the shortest path."""
        link = self.topology.neighbours[sender].get(receiver)
        if link is None:
            km = sum(route.km for route in self._distances.workings(sender, receiver))
        else:
            km = self.topology.links[link].km
        return self.scenario.delays.processing + km * self.scenario.delays.propagation

    # Faults

    def parted(self, sender: str, receiver: str) -> bool:
        """Whether a partition lies between two addresses. Clients stand at each node's own door."""
        if not self._cut_off or sender.startswith("client/") or receiver.startswith("client/"):
            return False
        return (sender in self._cut_off) != (receiver in self._cut_off)

    def befall(self, event: Event) -> None:
        """Apply a fault, or its end, to a network that is all here."""
        index = self.topology.index
        match event.action:
            case "cut" | "repair" if event.link:
                self._set_link(index[event.link[0]], index[event.link[1]], up=event.action == "repair")
            case "partition" | "heal":
                self._cut_off = frozenset(map(node_address, event.nodes))
            case _:
                seat = self.seats[CONTROLLER] if event.node is None else self.nodes[index[event.node]]
                self.crash(seat)
                if event.action in ("restart", "restart-controller"):
                    self.start(seat, restarted=True)
                if event.node is not None:
                    seat.observe(NodeChanged(event.node, up=seat.agent is not None))

    def _set_link(self, a: int, b: int, *, up: bool) -> None:
        for node, neighbour in ((a, b), (b, a)):
            seat = self.nodes[node]
            seat.now = self.now()
            if self.switches[node].set_light(neighbour, self.topology.neighbours[a][b], up=up) and seat.agent:
                seat.agent.on_light(neighbour, up)

    def _in_transit(self, entry: Entry) -> bool:
        """Whether a queued call is the runtime's own, and so a message on its way."""
        return getattr(entry[3], "__self__", None) in (self, entry[2])
