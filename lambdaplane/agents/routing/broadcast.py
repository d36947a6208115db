"""Link state as management messages that go to every node at once."""

from random import Random

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.management.messages import Advert, FibreState
from lambdaplane.management.observations import Counted
from lambdaplane.management.requests import Requests
from lambdaplane.scenarios.schema import Scenario


class Broadcast:
    """Advertises failures always, repeating them each refresh period, and wavelengths as the mode says."""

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
        self._books = books
        self._database = database
        self._requests = requests
        self._scheduler = scheduler
        self._port = scheduler.port
        self._settings = scenario.link_state
        self._refresh, self._latency = round(scenario.signalling.refresh, 3), scenario.delays.management
        self._epoch = epoch
        self._random = random
        self.follows_changes = self._settings.mode in ("threshold", "change")
        self._advertised = dict.fromkeys(books.outgoing, (0, 0))
        self._sequence = 0
        self._checking = self._reminding = False

    def start(self, *, restarted: bool) -> None:
        """Begin periodic advertisement; after a restart, ask what was missed."""
        if self._settings.mode == "periodic":
            self._port.schedule(
                self._port.now + self._settings.period * self._random.random(), self._tick, None
            )
        if restarted:
            self._advertise(list(self._books.outgoing), query=True)
            self._keep_reminding()

    def on_light(self, neighbour: int, *, up: bool) -> None:
        """One of this node's own links was cut or repaired."""
        self._database.believe(self._books.links[neighbour], up=up)
        self._scheduler.later(self._settings.hold, self._announce, [neighbour])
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
            if self._database.is_news(("advert", node, neighbour), advert.epoch, advert.sequence):
                self._database.hear(node, neighbour, up=state.up)
                if self._settings.mode != "off":
                    self._database.fibres[node, neighbour] = (int(state.lit, 16), int(state.reserved, 16))
        if advert.query and (self._books.switch.dark or self._settings.mode != "off"):
            self._advertise(list(self._books.outgoing))

    def fibres_changed(self) -> None:
        """A channel was booked or released."""
        if not self._checking:
            self._checking = True
            self._scheduler.later(0.0, self._advertise_changes, None)

    def _tick(self, _: None) -> None:
        self._port.schedule(self._port.now + self._settings.period, self._tick, None)
        self._advertise(list(self._books.outgoing))

    def _keep_reminding(self) -> None:
        if self._books.switch.dark and not self._reminding:
            self._reminding = True
            self._port.schedule(self._port.now + self._refresh, self._remind, None)

    def _remind(self, _: None) -> None:
        self._reminding = False
        self._advertise(sorted(self._books.switch.dark))
        self._keep_reminding()

    def _advertise_changes(self, _: None) -> None:
        self._checking = False
        enough = self._settings.threshold if self._settings.mode == "threshold" else 1
        changed = []
        for neighbour, fibre in self._books.outgoing.items():
            lit, reserved = self._advertised[neighbour]
            if (fibre.lit ^ lit | fibre.reserved ^ reserved).bit_count() >= enough:
                changed.append(neighbour)
        self._announce(changed)

    def _announce(self, neighbours: list[int]) -> None:
        """Advertise news. Unlike a periodic advertisement, it must arrive for the network to settle."""
        if neighbours:
            self._advertise(neighbours)
            self._scheduler.later(self._latency, _arrived, None)

    def _advertise(self, neighbours: list[int], query: bool = False) -> None:
        if not neighbours:
            return
        names, states = self._books.topology.names, []
        for neighbour in neighbours:
            fibre = self._books.outgoing[neighbour]
            lit, reserved = (0, 0) if self._settings.mode == "off" else (fibre.lit, fibre.reserved)
            self._advertised[neighbour] = (lit, reserved)
            up = neighbour not in self._books.switch.dark
            states.append(FibreState(names[neighbour], up, f"{lit:x}", f"{reserved:x}"))
        self._sequence += 1
        self._requests.advertise(
            Advert(names[self._books.node], self._epoch, self._sequence, tuple(states), query)
        )


def _arrived(_: None) -> None:
    """Nobody answers an advertisement, so its sender stays busy for as long as it travels."""
