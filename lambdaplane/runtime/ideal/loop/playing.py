"""The loop: arrivals and departures, in order of time."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from lambdaplane.controller.optimiser.kernel.compiling import compiled, constants, entry_point
from lambdaplane.runtime.ideal.loop import arrays
from lambdaplane.runtime.ideal.loop.arrays import Numbers, Routes, Spectrum, Traffic
from lambdaplane.runtime.ideal.loop.book import ENTROPY, EXTERNAL, change, mean, measure
from lambdaplane.runtime.ideal.loop.choosing import assign, choose_routes, find_room
from lambdaplane.runtime.stretch import ARRIVAL, BLOCKED, DEPARTURE

_TAKE, _RELEASE, _NONE = constants(1, -1, 0)
_ARRIVAL, _BLOCKED, _DEPARTURE = constants(ARRIVAL, BLOCKED, DEPARTURE)


def _play(book: Spectrum, routes: Routes, traffic: Traffic, queue: Numbers) -> int:
    """Play arrivals up to the first that would pass a limit of the status, and return how many that was.

    The first rows of `book.held` are the lightpaths that are up, in order of departure, and not yet booked.
    `queue` lists every row: first those that are up, as a heap by departure, and then the vacant ones.
    """
    status = book.status[0]
    for fibre in range(len(book.taken) if status.measured else 0):
        for within in range(len(book.bounds) - 1):
            measure(book, np.int32(fibre), within)  # type: ignore[arg-type]
    for row in range(status.lightpaths):
        _change_legs(book, routes, row, _TAKE)
    for demand in range(len(traffic.times)):
        time, answer = traffic.times[demand], traffic.answers[demand]
        while status.lightpaths and book.held[queue[0]].leaves <= time:
            row = _pop(book, queue)
            _change_legs(book, routes, row, _RELEASE)
            _note(book, traffic, book.held[row].leaves, book.held[row].demand, _DEPARTURE)
        answer.capacity, answer.external, answer.entropy = (
            status.capacity,
            mean(book, EXTERNAL),
            mean(book, ENTROPY),
        )
        row = int(np.int64(queue[status.lightpaths]))
        _serve(book, routes, traffic, demand, row)
        if (
            (answer.refusal and status.blocked == status.most_blocked)
            or status.capacity > status.most_capacity
            or mean(book, EXTERNAL) > status.most_external
        ):
            return demand
        if answer.refusal:
            _note_spectrum(book, traffic)
        else:
            _push(book, queue)
        _note(book, traffic, time, book.held[row].demand, _BLOCKED if answer.refusal else _ARRIVAL)
    return len(traffic.times)


@compiled
def _serve(book: Spectrum, routes: Routes, traffic: Traffic, demand: int, row: int) -> None:
    """Answer a demand, and book any legs in a vacant row."""
    status, held, answer = book.status[0], book.held[row], traffic.answers[demand]
    kind, rate = routes.kinds[traffic.kind[demand]], traffic.rate[demand]
    held.leaves, held.demand, held.backup = (
        traffic.times[demand] + traffic.holdings[demand],
        demand,
        kind.backup,
    )
    if status.policy != arrays.GIVEN:
        answer.refusal = choose_routes(book, routes, kind, rate, row)
    for role in range(0 if answer.refusal else 2):
        leg = book.legs[row, role]
        if status.policy == arrays.GIVEN:
            book.legs[row, role] = traffic.legs[demand, role]
        elif leg.route:
            protected = book.legs[row, 0].route if role and kind.backup == arrays.SHARED else _NONE
            place, _ = find_room(book, routes, leg.route, rate, protected, role * status.policy)
            fit = routes.fits[routes.routes[leg.route].reach, rate, place]
            lowest = status.policy == arrays.LOWEST_WAVELENGTH and not role
            leg.first = assign(book, arrays.FIRST if lowest else status.rule, fit.width)
            leg.width, leg.modulation = fit.width, fit.modulation
            traffic.legs[demand, role] = leg
        change(book, routes, row, role, _TAKE)  # The backup is assigned with the working leg in place.


@compiled
def _change_legs(book: Spectrum, routes: Routes, row: int, sign: int) -> None:
    for role in range(2):
        change(book, routes, row, role, sign)


@compiled
def _note(book: Spectrum, traffic: Traffic, time: float, demand: int, event: int) -> None:
    status = book.status[0]
    noted = traffic.changes[status.changes]
    noted.time, noted.demand, noted.event = time, demand, event
    noted.lightpaths, noted.working, noted.capacity = status.lightpaths, status.working, status.capacity
    status.changes += 1


@compiled
def _note_spectrum(book: Spectrum, traffic: Traffic) -> None:
    """Count a blocked demand, and keep what it found if there is a place for that."""
    number = book.status[0].blocked
    book.status[0].blocked += 1
    for fibre in range(len(book.taken) if number < len(traffic.spectra) else 0):
        for word in range(book.taken.shape[1]):
            traffic.spectra[number, 0, fibre, word] = book.taken[fibre, word]
            traffic.spectra[number, 1, fibre, word] = book.reserved[fibre, word]


@compiled
def _leaves_first(book: Spectrum, row: int, other: int) -> bool:
    """Of two that leave at once, the one that came first does."""
    a, b = book.held[row], book.held[other]
    return bool(a.leaves < b.leaves if a.leaves != b.leaves else a.demand < b.demand)


@compiled
def _push(book: Spectrum, queue: Numbers) -> None:
    """Take the first vacant row into the heap."""
    place = book.status[0].lightpaths
    row, book.status[0].lightpaths = queue[place], place + 1
    while place and _leaves_first(book, row, queue[(place - 1) >> 1]):
        queue[place] = queue[(place - 1) >> 1]
        place = (place - 1) >> 1
    queue[place] = row


@compiled
def _pop(book: Spectrum, queue: Numbers) -> int:
    """Take the row that leaves first out of the heap, which makes it the first vacant one."""
    size = book.status[0].lightpaths = book.status[0].lightpaths - 1
    first, row, place = queue[0], queue[size], 0
    while 2 * place + 1 < size:
        left = 2 * place + 1
        child = left + _leaves_first(book, queue[min(left + 1, size - 1)], queue[left])
        if _leaves_first(book, row, queue[child]):
            break
        queue[place], place = queue[child], child
    queue[place], queue[size] = row, first
    return int(np.int64(first))


# numba's cache watches only this file. The checksum renews it when any other of the loop's changes.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_play.__qualname__ += f"_{zlib.crc32(_SOURCES):08x}"
play = entry_point(_play)


def is_compiled() -> bool:
    """Whether `play` can be called with no wait for the compiler, as this process or the cache has it."""
    dispatcher: Any = play
    index = getattr(dispatcher._cache, "_cache_file", None)  # There is none where no folder can be written.
    return bool(dispatcher.signatures or (index and index._load_index()))
