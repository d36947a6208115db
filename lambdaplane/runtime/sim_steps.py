"""A simulation that is driven a step at a time, as `IdealNetwork` can be."""

from itertools import chain
from typing import NoReturn

from lambdaplane.algorithms.provisioner import Provisioner
from lambdaplane.algorithms.request import Request
from lambdaplane.errors import InputError
from lambdaplane.network.book import Book
from lambdaplane.network.state import Demand
from lambdaplane.protocols.addresses import client_address
from lambdaplane.protocols.messages import Hindrance, Outcome, particulars_of
from lambdaplane.runtime.instructions import Instructions
from lambdaplane.runtime.observer import RunObserver
from lambdaplane.runtime.player import Player
from lambdaplane.runtime.sim import Simulation
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Event
from lambdaplane.scenarios.workload import Workload


class SimulatedNetwork:
    """Each step goes through the player of a trace, and runs until the agents have settled."""

    def __init__(self, workload: Workload, recorder: RunObserver) -> None:
        self._simulation = Simulation(workload.scenario, workload.topology, recorder)
        self._endpoint = self._simulation.add_endpoint(client_address("player"))
        self._player = Player(workload, self._endpoint, recorder)
        self.decider = self._simulation.decider
        self._do(self._player.settle())  # Databases synchronise.

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "a network that is running in the transport 'sim' cannot be copied or pickled; use 'ideal'"
        )

    @property
    def now(self) -> float:
        """The simulated time."""
        return self._simulation.now()

    def play(self) -> None:
        """The whole workload."""
        self._do(self._player.instructions())

    def advance(self, time: float) -> None:
        """Let all happen that comes before an arrival at this time."""
        self._do(chain(self._player.catch_up(time), [time]))

    def request(self, arrival: Arrival) -> Request:
        """What the policy would be given for a demand now, at its ingress. One that is down has no option."""
        router, demand = self.decider.router, arrival.demand
        if agent := self._simulation.nodes[router.topology.index[demand.source]].agent:
            return self.decider.request(demand, agent.ingress.knowledge, particulars_of(arrival))
        nothing = Book(router, 1, 0.0)
        nothing.down = (1 << len(router.topology.links)) - 1
        return self.decider.request(
            demand, Provisioner(self.decider, nothing, lambda _: None), particulars_of(arrival)
        )

    def arrive(self, arrival: Arrival) -> Outcome:
        """Inject a demand."""
        self._player.arrive(arrival)
        self._do(self._player.settle())
        return self._player.latest_outcome

    def depart(self, demand: Demand) -> None:
        """Release a lightpath."""
        self._player.release(demand)
        self._do(self._player.settle())

    def apply(self, event: Event) -> None:
        """Make an event happen."""
        self._do(chain(self._player.play_event(event), self._player.settle()))

    @property
    def stuck(self) -> tuple[Hindrance, ...] | None:
        """Those that the latest drain could not move. It is None if that had no answer."""
        return self._player.stuck

    def pin(self, demand: Demand, *, pinned: bool) -> None:
        """Hold a lightpath still, or let it move again."""
        self._player.pin(demand, pinned=pinned)
        self._do(self._player.settle())

    def finish(self) -> None:
        """Have the agents' tables audited."""
        self._do(self._player.finish())

    def _do(self, instructions: Instructions) -> None:
        self._simulation.play(instructions, self._endpoint)
