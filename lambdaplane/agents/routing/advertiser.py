"""When a node tells the others about its links, whichever protocol carries the news."""

from abc import ABC, abstractmethod
from random import Random

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.protocols.origins import NOTHING, PERIODIC, Origins, joined
from lambdaplane.scenarios.schema import LinkState


class Advertiser(ABC):
    """Advertises cuts, repairs and new ranges always, and wavelengths as `link_state.mode` says."""

    def __init__(
        self,
        books: Books,
        database: LinkStateDatabase,
        scheduler: Scheduler,
        settings: LinkState,
        random: Random,
    ) -> None:
        self._books = books
        self._database = database
        self._scheduler = scheduler
        self._port = scheduler.port
        self._settings = settings
        self._random = random
        self._advertised = dict.fromkeys(books.outgoing, (0, 0))
        #: What has changed channels in this instant.
        self._changed_for = NOTHING
        #: For each fibre whose changes wait for the threshold: its state when last seen, and their origins.
        self._held: dict[int, tuple[tuple[int, int], Origins]] = {}
        if settings.mode in ("threshold", "change"):
            books.on_change = self._fibres_changed

    def start(self, *, restarted: bool) -> None:
        """Begin periodic advertisement."""
        if self._settings.mode == "periodic":
            self._port.schedule(
                self._port.now + self._settings.period * self._random.random(), self._tick, None
            )

    def on_light(self, neighbour: int, *, up: bool) -> None:
        """One of this node's own links was cut or repaired."""
        self._database.believe(self._books.links[neighbour], up=up)
        self._scheduler.later(self._settings.hold, self._announce, [neighbour])

    def on_lit(self, neighbours: list[int]) -> None:
        """Some of this node's own links have gained a band or a lane."""
        for neighbour in neighbours:
            self._database.put_closed(self._books.node, neighbour, self._books.outgoing[neighbour].closed)
        self._announce(neighbours)

    def _fibres_changed(self) -> None:
        """A channel was booked or released."""
        if not self._changed_for:
            self._scheduler.later(0.0, self._announce_changes, None)
        self._changed_for = joined(self._changed_for, self._port.origins)

    @abstractmethod
    def _advertise(self, neighbours: list[int]) -> None:
        """Tell every node the state of the fibres to these neighbours."""

    def _announce(self, neighbours: list[int]) -> None:
        """Advertise news, as against what is periodic."""
        self._advertise(neighbours)

    def _sample(self, neighbour: int) -> tuple[int, int]:
        """Return a fibre's lit and reserved wavelengths to advertise, and count changes from there."""
        fibre = self._books.outgoing[neighbour]
        self._held.pop(neighbour, None)
        state = self._advertised[neighbour] = (
            (0, 0) if self._settings.mode == "off" else (fibre.lit, fibre.reserved)
        )
        return state

    def _tick(self, _: None) -> None:
        self._port.serve(PERIODIC)
        self._port.schedule(self._port.now + self._settings.period, self._tick, None)
        self._advertise(list(self._books.outgoing))

    def _announce_changes(self, _: None) -> None:
        latest, self._changed_for = self._changed_for, NOTHING
        enough = self._settings.threshold if self._settings.mode == "threshold" else 1
        changed, served = [], NOTHING
        for neighbour, fibre in self._books.outgoing.items():
            lit, reserved = self._advertised[neighbour]
            if not (difference := fibre.lit ^ lit | fibre.reserved ^ reserved):
                self._held.pop(neighbour, None)
                continue
            state, (seen, origins) = (fibre.lit, fibre.reserved), self._held.get(neighbour, (None, NOTHING))
            origins = origins if state == seen else joined(origins, latest)
            if difference.bit_count() >= enough:
                changed.append(neighbour)
                served = joined(served, origins)
            else:
                self._held[neighbour] = state, origins
        if changed:
            self._port.serve(served)
            self._announce(changed)
