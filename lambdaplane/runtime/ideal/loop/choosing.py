"""The built-in policies and assignment rules.

A refused choice changes nothing. So where a policy yields choices until one works, this takes the one that it
ranks first of those that would.
"""

from typing import Any

from lambdaplane.controller.optimiser.kernel.compiling import ZERO, compiled, constants
from lambdaplane.runtime.ideal.loop import arrays
from lambdaplane.runtime.ideal.loop.arrays import Routes, Spectrum
from lambdaplane.runtime.ideal.loop.book import find_free, find_starts
from lambdaplane.runtime.ideal.loop.slots import FULL, count_between, discard, seek

_NONE, _WORST = constants(0, 1 << 60)


@compiled
def choose_routes(book: Spectrum, routes: Routes, kind: Any, rate: int, row: int) -> int:
    """Give a row's legs the routes that the policy would choose. Return SERVED, or why there are none."""
    policy, best, refusal = book.status[0].policy, _WORST, kind.refusal
    for number in range(kind.start, kind.stop):
        option = routes.options[number]
        rank, reason = _rank(book, routes, routes.routes[option.working], rate)
        refusal = max(refusal, reason)
        if rank >= best:
            continue
        if option.start == option.stop:
            best, book.legs[row, 0].route, book.legs[row, 1].route = rank, option.working, 0
        protected = option.working if kind.backup == arrays.SHARED else _NONE
        for place in range(option.start, option.stop):
            backup = routes.backups[place]
            fit, cost = find_room(book, routes, backup, rate, protected, policy)
            if fit >= 0 and rank + cost < best:
                best, book.legs[row, 0].route, book.legs[row, 1].route = rank + cost, option.working, backup
            if best == rank:
                break
        if policy == arrays.FIRST_FIT and best < _WORST:
            break
    return arrays.SERVED if best < _WORST else int(refusal)


@compiled
def _rank(book: Spectrum, routes: Routes, route: Any, rate: int) -> tuple[int, int]:
    """Where the policy puts a working route, the lowest first, and the reason to give if nothing serves."""
    find_free(book, routes, route, _NONE)
    places, lowest, narrowest, reason = 0, _WORST, _WORST, arrays.NO_WAVELENGTH
    for number in range(routes.fits.shape[2]):
        fit = routes.fits[route.reach, rate, number]
        if not fit.width:
            break
        narrowest = min(narrowest, fit.width)
        found = find_starts(book, fit)
        if found:
            places, lowest = places + found, min(lowest, seek(book.masks[1], _NONE, ZERO))
            continue
        for within in range(len(book.bounds) - 1):
            low, high = max(book.bounds[within], fit.low), min(book.bounds[within + 1], fit.high)
            if count_between(book.masks[0], low, high) >= fit.width:
                reason = arrays.FRAGMENTED
    if not places:
        return _WORST, reason
    policy, rank = book.status[0].policy, 0
    if policy == arrays.LEAST_COST:
        rank = (route.stop - route.start) * narrowest
    elif policy == arrays.LEAST_LOADED:
        rank = -places
    elif policy == arrays.LOWEST_WAVELENGTH:
        rank = lowest
    return rank, arrays.NO_BACKUP


@compiled
def find_room(
    book: Spectrum, routes: Routes, number: int, rate: int, protected: int, policy: int
) -> tuple[int, int]:
    """The first of a route's fits that has room, or −1, and what `least-cost` would pay for it.

    The first slots that a leg may have are left in the second scratch set.
    """
    route = routes.routes[number]
    find_free(book, routes, route, protected)
    for place in range(routes.fits.shape[2]):
        fit = routes.fits[route.reach, rate, place]
        if fit.width and find_starts(book, fit):
            return place, _keep_cheapest(book, routes, route, fit.width) if policy == arrays.LEAST_COST else 0
    return -1, 0


@compiled
def _keep_cheapest(book: Spectrum, routes: Routes, route: Any, width: int) -> int:
    """Narrow the second scratch set to the blocks that need the fewest new channels, and return how many."""
    firsts, least = book.masks[1], _WORST
    for _ in range(2):  # The first pass finds the least.
        first = seek(firsts, _NONE, ZERO)
        while first < 64 * len(firsts):
            cost = 0
            for hop in range(route.start, route.stop):
                cost += width - count_between(book.taken[routes.fibres[hop]], first, first + width)
            least = min(least, cost)
            if cost > least:
                discard(firsts, first)
            first = seek(firsts, first + 1, ZERO)
    return least


@compiled
def assign(book: Spectrum, rule: int, width: int) -> int:
    """The first slot that an assignment rule takes, of those in the second scratch set."""
    if rule == arrays.FIRST_LAST_FIT:
        rule = arrays.LAST if width >= book.status[0].wide else arrays.FIRST
    firsts, least = book.masks[1], _WORST
    chosen = start = seek(firsts, _NONE, ZERO)
    while rule != arrays.FIRST and start < 64 * len(firsts):
        stop = seek(firsts, start, FULL)
        for first in range(start, stop):
            if rule == arrays.LAST:
                score = -first
            elif rule == arrays.EXACT_FIT:
                score = min(stop - start, 2)
            elif rule == arrays.BEST_FIT:
                score = stop - start
            else:
                score = _use(book, first, first + width) * (-1 if rule == arrays.MOST_USED else 1)
            if score < least:
                chosen, least = first, score
        start = seek(firsts, stop, ZERO)
    return chosen


@compiled
def _use(book: Spectrum, low: int, high: int) -> int:
    use = 0
    for fibre in range(len(book.taken)):
        use += count_between(book.taken[fibre], low, high) - count_between(book.closed[fibre], low, high)
    return use
