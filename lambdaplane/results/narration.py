"""Turns what the recorder sees into the events of the stored stream."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from lambdaplane.network.book import Book
from lambdaplane.network.view import View
from lambdaplane.protocols.messages import Outcome
from lambdaplane.protocols.observations import Changed, Observation, PlanStarted, Struck, Switched, Unwanted
from lambdaplane.protocols.origins import START, Origins, only
from lambdaplane.results.event_log import EventLog, Rank
from lambdaplane.results.events import Answered, Found, Offered, happening
from lambdaplane.runtime.origins import Faults
from lambdaplane.scenarios.arrivals import Arrival

if TYPE_CHECKING:
    from lambdaplane.runtime.stretch import Stretch


class Narrator:
    """Adds the true spectrum wherever an origin begins, which no agent knows."""

    def __init__(self, log: EventLog, book: Book, down: Callable[[], int]) -> None:
        """`book` and `down` are kept up to date by the caller."""
        self.log = log
        self._book = book
        self._down = down

    def offered(self, time: float, arrival: Arrival) -> None:
        """A demand came."""
        origins = only("demand", arrival.demand.id)
        self.log.add(time, origins, Offered(arrival))
        self._find(time, origins)

    def answered(self, time: float, arrival: Arrival, outcome: Outcome) -> None:
        """A demand was served or blocked."""
        self.log.add(time, only("demand", arrival.demand.id), Answered(arrival.demand.id, outcome))

    def observe(self, time: float, observation: Observation, origins: Origins) -> None:
        """Something happened, and is not in the book yet."""
        if type(observation) is Unwanted and not self.log.wants(origins):
            self.log.pass_over("departure")
        if what := happening(observation):
            self.log.add(time, origins, what)
            if type(observation) in (PlanStarted, Struck):
                self._find(time, origins)

    def _find(self, time: float, origins: Origins) -> None:
        if self.log.wants(origins):
            self.log.add(time, origins, Found.of(self._book, self._down()))


class IdealNarrator(Narrator):
    """For `ideal`, where nothing carries origins. There all is instant, so each event shows its own."""

    def __init__(self, log: EventLog, book: Book, down: Callable[[], int]) -> None:
        super().__init__(log, book, down)
        self._latest = self._fault = START
        self._faults = Faults()
        self._put_off = False

    def offered(self, time: float, arrival: Arrival) -> None:
        """Once served demands have no room, a demand is told of only when it has been blocked."""
        self._latest, self._put_off = only("demand", arrival.demand.id), self.log.crowded >= Rank.SERVED
        if not self._put_off:
            super().offered(time, arrival)

    def answered(self, time: float, arrival: Arrival, outcome: Outcome) -> None:
        """A demand was served or blocked."""
        if self._put_off:
            if outcome.lightpath:
                self.log.pass_over("demand")
                return
            super().offered(time, arrival)
        super().answered(time, arrival, outcome)

    def observe(self, time: float, observation: Observation, origins: Origins) -> None:
        """Something happened, and came with no origins."""
        match observation:
            case Changed("departure", lightpath):
                if self.log.crowded >= Rank.DEPARTURE:
                    self.log.pass_over("departure")
                else:
                    self.log.add(time, only("departure", lightpath.id), observation)
                return
            case Struck():
                self._latest = self._fault = self._faults.origin_of(observation.event)
            case PlanStarted():
                self._latest = only("plan", observation.id)
        recovering = type(observation) is Switched or getattr(observation, "kind", "") in ("repair", "lost")
        super().observe(time, observation, self._fault if recovering else self._latest)

    def on_stretch(self, stretch: "Stretch") -> None:
        """Tell of the blocked demands whose spectra a stretch has. Nothing else in it has room any more."""
        told = stretch.blocked[: len(stretch.spectra)]
        self.log.pass_over("demand", len(stretch.arrivals) - len(told))
        self.log.pass_over("departure", len(stretch.changes) - len(stretch.arrivals))
        view = View(self._book.router, self._book.slots)
        for place, arrival, spectrum in zip(
            told, stretch.arrivals.arrivals(told), stretch.spectra, strict=True
        ):
            name, time = arrival.demand.id, arrival.time
            origins, (reason, detail) = (
                only("demand", name),
                stretch.refusals[stretch.answers[place]["refusal"]],
            )
            self.log.add(time, origins, Offered(arrival))
            for fibre, (taken, reserved) in enumerate(zip(*map(stretch.masks, spectrum), strict=True)):
                view.put_fibre(fibre, taken, reserved)
            self.log.add(time, origins, Found.of(view, 0))
            self.log.add(time, origins, Answered(name, Outcome(reason=reason, detail=detail)))
