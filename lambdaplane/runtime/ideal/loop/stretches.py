"""From the book to the loop's arrays, and from those to the record of a stretch."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from lambdaplane.algorithms.candidates import Candidates
from lambdaplane.controller.triggers import Leeway
from lambdaplane.network.book import Book
from lambdaplane.network.fragmentation import entropies
from lambdaplane.network.reliability import sharing_limit
from lambdaplane.network.state import Leg, Lightpath
from lambdaplane.protocols.observations import Measured
from lambdaplane.runtime.ideal.loop import arrays
from lambdaplane.runtime.ideal.loop.arrays import Numbers, Spectrum, Traffic
from lambdaplane.runtime.ideal.loop.catalogue import Catalogue, holding_of, in_words
from lambdaplane.runtime.ideal.loop.playing import play
from lambdaplane.runtime.stretch import ANSWER, CHANGE, LEG, Records, Stretch
from lambdaplane.scenarios.batches import Batch
from lambdaplane.scenarios.schema import Provisioning

_MOST_ROUTES = 1 << 17  # Beyond these the numbering begins again, since a policy may make up routes for ever.


class Decided(NamedTuple):
    """What Python made of successive arrivals, in the catalogue's numbers."""

    refusals: list[int]
    legs: list[int]  # Two of LEG for each arrival, end to end.
    samples: list[tuple[int, Measured]]


class Loop:
    """Plays stretches of one batch after another. It reads the book, and its caller changes that."""

    def __init__(self, book: Book, candidates: Candidates, settings: Provisioning) -> None:
        self._book = book
        self._candidates = candidates
        self._settings = settings
        #: Whether it can choose legs itself. Otherwise it must be given them, and only works out the record.
        self.decides = settings.policy in arrays.POLICIES and settings.assignment in arrays.RULES
        self.catalogue = Catalogue(candidates, given=not self.decides)
        self._first = 0
        self._kinds: Numbers

    def take_in(self, batch: Batch) -> None:
        """The stretches that follow are parts of this batch."""
        if len(self.catalogue.paths) > _MOST_ROUTES:
            self.catalogue = Catalogue(self._candidates, given=not self.decides)
        self._first, self._kinds = batch.first, self.catalogue.take_in(batch)

    def play(
        self,
        batch: Batch,
        up: Sequence[Lightpath],
        departures: Mapping[str, float],
        leeway: Leeway,
        spectra: int,
        decided: Decided | None = None,
    ) -> Stretch:
        """Play as many arrivals as the leeway allows, beside the lightpaths that are `up`, oldest first.

        If `spectra` is above 0, so many may be blocked, and the spectrum that each of those found is kept.
        """
        book, count = self._spectrum(up, departures, len(batch), leeway), len(batch)
        traffic = Traffic(
            batch.times,
            batch.holdings,
            self._kinds[batch.first - self._first :],
            batch.rate,
            np.zeros(count, ANSWER),
            np.array(decided.legs, np.int32).view(LEG).reshape(-1, 2)
            if decided
            else np.zeros((count, 2), LEG),
            np.empty(2 * count + len(up), CHANGE),
            np.empty((spectra, 2, *book.taken.shape), np.uint64),
        )
        if decided:
            traffic.answers["refusal"] = decided.refusals
        book.status["most_blocked"] = (spectra or count) if leeway.may_block else 0
        queue = np.arange(len(book.held), dtype=np.int32)
        count = play(book, self.catalogue.routes(), traffic, queue)
        status, paths, modulations = (
            book.status[0],
            list(self.catalogue.paths),
            list(self.catalogue.modulations),
        )
        places = np.sort(book.held["demand"][queue[: status["lightpaths"]]])
        places = places[places >= 0].astype(np.int64)
        staying = {}
        for place, arrival, legs in zip(
            places.tolist(), batch.arrivals(places), traffic.legs[places].tolist(), strict=True
        ):
            working, backup = (
                Leg(paths[route], first, width, modulations[modulation]) if route else None
                for route, first, width, modulation in legs
            )
            staying[place] = Lightpath.serving(arrival.demand, working, backup)
        return Stretch(
            arrivals=batch.part(0, count),
            answers=traffic.answers[:count],
            legs=traffic.legs[:count],
            changes=traffic.changes[: status["changes"]],
            spectra=traffic.spectra[: status["blocked"]],
            earlier=[it.id for it in up],
            staying=staying,
            samples=decided.samples if decided else [],
            paths=paths,
            modulations=modulations,
            refusals=list(self.catalogue.refusals),
        )

    def _spectrum(
        self, up: Sequence[Lightpath], departures: Mapping[str, float], arrivals: int, leeway: Leeway
    ) -> Spectrum:
        book, number, rows = self._book, self.catalogue.number, len(up) + arrivals
        held, legs = np.empty(rows, arrays.HELD), np.zeros((rows, 2), LEG)
        due = sorted((departures.get(it.id, inf), place) for place, it in enumerate(up, -len(up)))
        if up:
            held[: len(up)] = [(time, place, holding_of(up[place])) for time, place in due]
            legs[: len(up)] = [[number(up[place].working), number(up[place].backup)] for _, place in due]
        sizes = [it.slots for it in book.grid.ranges] or [book.slots]
        bounds = np.cumsum([0, *sizes], dtype=np.int64)
        closed = in_words(book.closed, book.slots)
        terms = np.zeros((len(sizes), max(sizes) + 1))
        for within, size in enumerate(sizes):
            terms[within, : size + 1] = entropies(size)
        most_sharers = min(rows, book.slots * len(book.router.risks.all))  # No two on a slot have one risk.
        return Spectrum(
            status=self._status(len(up), leeway),
            closed=closed,
            taken=closed.copy(),
            reserved=np.zeros_like(closed),
            barred=closed.copy(),
            bounds=bounds,
            joined=in_words([book.grid.positions(book.slots, 2)], book.slots)[0],
            held=held,
            legs=legs,
            sharers=np.empty((most_sharers, len(closed)), np.int32),
            sharer_count=np.zeros(len(closed), np.int64),
            measures=np.zeros((len(closed), len(sizes), 2)),
            totals=np.zeros((2, 2)),
            entropies=terms,
            masks=np.zeros((2, closed.shape[1]), np.uint64),
            sums=np.zeros((book.slots, 2)),
            ends=np.zeros(book.slots + 2, np.int64),
        )

    def _status(self, lightpaths: int, leeway: Leeway) -> Records:
        book, settings, status = self._book, self._settings, np.zeros(1, arrays.STATUS)
        status["policy"] = arrays.GIVEN
        if self.decides:
            status["policy"] = arrays.POLICIES.index(settings.policy)
            status["rule"], status["wide"] = arrays.RULES.index(settings.assignment), settings.wide
        status["slots"], status["sharing_limit"] = book.slots, sharing_limit(book.sharing_threshold)
        status["lightpaths"] = lightpaths
        status["most_capacity"], status["most_external"] = leeway.capacity, leeway.fragmentation
        if book.grid.flexible or leeway.fragmentation < inf:
            ranges = [bool(it.mask & ~closed) for closed in book.closed for it in book.grid.ranges]
            status["measured"] = sum(ranges) if ranges else len(book.closed)
        return status
