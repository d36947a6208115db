"""Link state as management messages that go to every node at once."""

from random import Random

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.routing.advertiser import Advertiser
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.protocols.messages import Advert, FibreState
from lambdaplane.protocols.observations import Counted
from lambdaplane.protocols.origins import PERIODIC
from lambdaplane.protocols.requests import Requests
from lambdaplane.scenarios.schema import Scenario


class Broadcast(Advertiser):
    """Advertises to all nodes without acknowledgement, and so repeats a failure each refresh period."""

    def __init__(
        self,
        books: Books,
        database: LinkStateDatabase,
        requests: Requests,
        scheduler: Scheduler,
        scenario: Scenario,
        epoch: int,
        random: Random,
    ) -> None:
        super().__init__(books, database, scheduler, scenario.link_state, random)
        self._requests = requests
        self._refresh, self._latency = round(scenario.signalling.refresh, 3), scenario.delays.management
        self._epoch = epoch
        self._sequence = 0
        self._reminding = False

    def start(self, *, restarted: bool) -> None:
        """Begin periodic advertisement; after a restart, ask what was missed."""
        super().start(restarted=restarted)
        if restarted:
            self._advertise(list(self._books.outgoing), query=True)
            self._keep_reminding()

    def on_light(self, neighbour: int, *, up: bool) -> None:
        """One of this node's own links was cut or repaired."""
        super().on_light(neighbour, up=up)
        self._keep_reminding()

    def on_advert(self, advert: Advert) -> None:
        """Take in another node's advertisement."""
        index = self._books.topology.index
        node = index.get(advert.node)
        if node == self._books.node:
            return
        if node is None or any(
            index.get(state.neighbour) not in self._books.topology.neighbours[node] for state in advert.fibres
        ):
            self._port.observe(Counted("malformed"))
            return
        for state in advert.fibres:
            neighbour = index[state.neighbour]
            if lit := state.ranges:
                self._database.put_closed(node, neighbour, self._books.grid.closed(lit.lanes, lit.bands))
            if self._database.is_news(("advert", node, neighbour), advert.epoch, advert.sequence):
                self._database.hear(node, neighbour, up=state.up)
                if self._settings.mode != "off":
                    self._database.put_fibre(node, neighbour, (int(state.lit, 16), int(state.reserved, 16)))
        if advert.query and (
            self._books.switch.dark or self._books.switch.lit or self._settings.mode != "off"
        ):
            self._advertise(list(self._books.outgoing))

    def _keep_reminding(self) -> None:
        if self._books.switch.dark and not self._reminding:
            self._reminding = True
            self._port.schedule(self._port.now + self._refresh, self._remind, None)

    def _remind(self, _: None) -> None:
        self._reminding = False
        self._port.serve(PERIODIC)
        self._advertise(sorted(self._books.switch.dark))
        self._keep_reminding()

    def _announce(self, neighbours: list[int]) -> None:
        """Advertise news. Unlike a periodic advertisement, it must arrive for the network to settle."""
        self._advertise(neighbours)
        self._scheduler.later(self._latency, _arrived, None)

    def _advertise(self, neighbours: list[int], query: bool = False) -> None:
        if not neighbours:
            return
        names, states = self._books.topology.names, []
        for neighbour in neighbours:
            lit, reserved = self._sample(neighbour)
            up = neighbour not in self._books.switch.dark
            ranges = self._books.switch.lit.get(neighbour)
            states.append(FibreState(names[neighbour], up, f"{lit:x}", f"{reserved:x}", ranges))
        self._sequence += 1
        self._requests.advertise(
            Advert(names[self._books.node], self._epoch, self._sequence, tuple(states), query)
        )


def _arrived(_: None) -> None:
    """Nobody answers an advertisement, so its sender stays busy for as long as it travels."""
