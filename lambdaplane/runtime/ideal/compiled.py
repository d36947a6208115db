"""An ideal network for long runs, which plays all that it can in stretches, with the compiled loop."""

from heapq import heapify, heappop, heappush
from math import inf
from time import monotonic

import numpy as np

from lambdaplane.controller.triggers import Leeway
from lambdaplane.interrupts import pending, stop_if_interrupted
from lambdaplane.protocols.messages import Particulars, particulars_of
from lambdaplane.protocols.observations import Measured, Observation
from lambdaplane.runtime.ideal.loop.stretches import Decided, Loop
from lambdaplane.runtime.ideal.network import IdealNetwork
from lambdaplane.runtime.observer import StretchObserver
from lambdaplane.runtime.stretch import Stretch
from lambdaplane.scenarios.batches import Batch
from lambdaplane.scenarios.traffic import in_batches
from lambdaplane.scenarios.workload import Workload

BATCH = 1 << 17
_MOST_HANDOVERS = 16  # Where stretches keep ending early, the next is tried after so many handovers' time.
_SPECTRA_BITS = 1 << 26
_LONGEST_DECIDING = 1.0  # Wall seconds, after which a stretch that Python decides is put on record.


def handover(lightpaths: int) -> int:
    """How many arrivals Python could play in the time that it takes to begin and end a stretch."""
    return 32 + lightpaths


class CompiledNetwork(IdealNetwork):
    """Gives the same legs and record as its base, which it leaves the events, triggers and failures to.

    Between two stretches the book, the timeline and the record are as they would be without any.
    """

    _recorder: StretchObserver

    def __init__(self, workload: Workload, recorder: StretchObserver) -> None:
        super().__init__(workload, recorder)
        settings = workload.scenario.provisioning
        self._loop = Loop(self._book, self.decider.candidates, settings)
        self._decided: Decided | None = None

    def _play_arrivals(self) -> None:
        one_by_one = 1  # How many arrivals Python plays after a stretch, or in place of one.
        for batch in in_batches(self._workload.arrivals(), BATCH):
            self._loop.take_in(batch)
            place = 0
            while place < len(batch):
                worth = handover(len(self._lightpaths.up))
                played = self._play_stretch(batch, place, worth)
                one_by_one = 1 if played >= worth else min(2 * one_by_one, _MOST_HANDOVERS * worth)
                place += played
                for arrival in batch.part(place, place + one_by_one).arrivals():
                    self.advance(arrival.time)
                    self.arrive(arrival)
                place += one_by_one

    def _play_stretch(self, batch: Batch, place: int, least: int) -> int:
        """Play from this place in the batch, if at least so many arrivals may follow. Return how many did."""
        self.advance(float(batch.times[place]))
        lightpaths, leeway = self._lightpaths, self.controller.leeway()
        until_event = int(batch.times.searchsorted(self._timeline.next_event(), "right"))
        stop = int(min(until_event, place + leeway.arrivals))
        if (
            stop - place < least
            or not self._recorder.takes_stretches
            or (lightpaths.failed or self._book.down or lightpaths.reverting or lightpaths.wanting)
            or (leeway.depends_on_answers and not self._loop.decides)  # A policy must not be asked twice.
        ):
            return 0
        size = self._book.fibres.count * self._book.slots
        spectra = max(1, _SPECTRA_BITS // max(size, 1 << 14)) if self._recorder.wants_spectra else 0
        before = self._order
        self._play_part(batch.part(place, stop), leeway, spectra)
        return self._order - before

    def _play_part(self, batch: Batch, leeway: Leeway, spectra: int) -> None:
        up, departures = list(self._book.lightpaths.values()), self._timeline.departures()
        if self._loop.decides:
            self._take_in(self._loop.play(batch, up, departures, leeway, spectra))
            return
        self._decided = decided = Decided([], [], [])
        try:
            self._decide(batch, departures, spectra or len(batch), decided)
        finally:  # Whatever becomes of the policy, the answers so far are kept.
            self._decided, done = None, batch.part(0, len(decided.refusals))
            del decided.legs[8 * len(done) :]
            decided.samples[:] = [it for it in decided.samples if it[0] < len(done)]
            self._take_in(self._loop.play(done, up, departures, leeway, spectra, decided))

    def _decide(
        self, batch: Batch, departures: dict[str, float], most_blocked: int, decided: Decided
    ) -> None:
        """Ask the policy about one arrival after another. The book runs ahead of the record meanwhile."""
        book, known, legs_for = self._book, self._provisioner.known, self._provisioner.legs_for
        catalogue, (refusals, legs, _) = self._loop.catalogue, decided
        due, end = [(time, name) for name, time in departures.items()], monotonic() + _LONGEST_DECIDING
        heapify(due)
        for arrival in batch.arrivals():
            time, demand, holding = arrival.time, arrival.demand, arrival.holding
            while due and due[0][0] <= time:
                book.remove(name := heappop(due)[1])
                known.pop(name, None)
            known[demand.id] = Particulars(time, holding, arrival.extra)
            served = legs_for(demand)
            if isinstance(served, str):
                del known[demand.id]
                legs += catalogue.number(None) * 2
                refusals.append(catalogue.refusal(demand, served))
                most_blocked -= 1
            else:
                book.put(served)
                if holding is not None:
                    heappush(due, (time + holding, demand.id))
                legs += catalogue.number(served.working) + catalogue.number(served.backup)
                refusals.append(0)
            if pending:
                stop_if_interrupted()
            if not most_blocked or monotonic() > end:
                return

    def _take_in(self, stretch: Stretch) -> None:
        """Bring the book, the timeline, the triggers and the record to the end of a stretch."""
        if not len(stretch.changes):
            return
        batch = stretch.arrivals
        self._lightpaths.exchange(stretch.gone, {batch.first + at: it for at, it in stretch.staying.items()})
        leaves = batch.times + batch.holdings
        # The interval trigger ticks for as long as any demand would stay, even a blocked one.
        blocked = stretch.blocked[leaves[stretch.blocked] < inf]
        last_blocked = [blocked[leaves[blocked].argmax()]] if len(blocked) else []
        for arrival in batch.arrivals(np.array(sorted([*stretch.staying, *last_blocked]), np.int64)):
            if arrival.demand.id in self._lightpaths.up:
                self._provisioner.known[arrival.demand.id] = particulars_of(arrival)
            if arrival.holding is not None:
                self._timeline.depart_at(arrival.time + arrival.holding, arrival.demand)
        self._order += len(batch)
        self.now = float(stretch.changes["time"][-1])
        self.controller.pass_over(len(batch))
        self._recorder.played(stretch)

    def _observe(self, observation: Observation) -> None:
        if self._decided and isinstance(observation, Measured):
            self._decided.samples.append((len(self._decided.refusals), observation))
        else:
            super()._observe(observation)
