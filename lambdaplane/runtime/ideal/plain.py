"""Plain traffic: a run of nothing but arrivals and departures, which is most of what `ideal` is used for."""

from collections.abc import Iterable
from heapq import heappop, heappush

from lambdaplane.algorithms.builtin import POLICIES
from lambdaplane.algorithms.provisioner import Provisioner
from lambdaplane.interrupts import until_interrupted
from lambdaplane.network.book import Book
from lambdaplane.runtime.observer import IdealObserver, PlainChange
from lambdaplane.runtime.placed import Placed
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Scenario

_BATCH = 2048


def is_plain(scenario: Scenario) -> bool:
    """Whether no event, trigger, extension or plug-in has a say, and every leg is one wavelength wide."""
    return (
        scenario.network.grid == "fixed"
        and scenario.provisioning.policy in POLICIES
        and scenario.consolidation.triggers <= {"never", "request"}
        and not (scenario.events or scenario.faults.random_cuts or scenario.extension.step)
    )


def play_plain(
    arrivals: Iterable[Arrival], provisioner: Provisioner, book: Book, recorder: IdealObserver
) -> tuple[float, list[Placed]]:
    """Serve and release, and record in batches. Return the time of the end, and what is still up."""
    departures: list[tuple[float, int, Placed]] = []
    staying: list[Placed] = []
    changes: list[PlainChange] = []
    note = changes.append
    time = 0.0
    try:
        for order, arrival in enumerate(until_interrupted(arrivals), 1):
            while departures and departures[0][0] <= arrival.time:
                time, _, placed = heappop(departures)
                book.remove(placed.lightpath.id)
                note((time, None, placed, book.capacity))
            time = arrival.time
            lightpath = provisioner.legs_for(arrival.demand)
            if isinstance(lightpath, str):
                note((time, arrival, lightpath, book.capacity))
            else:
                book.put(lightpath)
                served = Placed.of(lightpath, book.router, order)
                served.since = time
                note((time, arrival, served, book.capacity))
                if arrival.holding is None:
                    staying.append(served)
                else:
                    heappush(departures, (time + arrival.holding, order, served))
            if len(changes) >= _BATCH:
                batch, changes[:] = changes[:], ()
                recorder.bulk.take(batch)
        while departures:
            time, _, placed = heappop(departures)
            book.remove(placed.lightpath.id)
            note((time, None, placed, book.capacity))
    finally:  # However the run ends, its results so far are kept.
        staying = sorted([*staying, *(placed for _, _, placed in departures)], key=lambda it: it.order)
        recorder.bulk.take(changes)
        recorder.bulk.finish(staying)
        recorder.reached(time)
    return time, staying
