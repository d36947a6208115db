"""Who holds which slots, and where a new leg may go: the twin of `Book` and `fragmentation`."""

from math import floor, inf
from typing import Any

from lambdaplane.controller.optimiser.kernel.compiling import ONE, ZERO, Word, compiled, constants, lowest
from lambdaplane.runtime.ideal.loop.arrays import LIT, SHARED, Routes, Spectrum
from lambdaplane.runtime.ideal.loop.slots import between, discard, keep_starts, population

#: The two measures of fragmentation.
EXTERNAL, ENTROPY = constants(0, 1)
(_FIRST,) = constants(0)
_SPLIT = 2.0**30


@compiled
def change(book: Spectrum, routes: Routes, row: int, role: int, sign: int) -> None:
    """Take a leg's slots if `sign` is 1, and release them if it is −1. The working leg has the `role` 0."""
    status, leg = book.status[0], book.legs[row, role]
    route, low, high = routes.routes[leg.route], leg.first, leg.first + leg.width
    holds = book.held[row].backup if role else LIT
    shares = holds == SHARED
    if not role:
        status.working += sign * (route.stop - route.start) * leg.width
    for hop in range(route.start, route.stop):
        fibre = routes.fibres[hop]
        if shares:
            _list_sharer(book, fibre, row, sign)
        for word in range(low >> 6, (high + 63) >> 6):
            slots = between(low, high, word)
            if not shares:
                book.barred[fibre, word] ^= slots
            elif sign > 0:
                slots &= ~book.taken[fibre, word]
            else:
                for place in range(book.sharer_count[fibre]):
                    other = book.legs[book.sharers[place, fibre], 1]
                    slots &= ~between(other.first, other.first + other.width, word)
            book.taken[fibre, word] ^= slots
            book.reserved[fibre, word] ^= ZERO if holds == LIT else slots
            status.capacity += sign * population(slots)
        if status.measured:
            within = _FIRST
            while book.bounds[within + 1] <= low:
                within += 1
            measure(book, fibre, within)


@compiled
def _list_sharer(book: Spectrum, fibre: int, row: int, sign: int) -> None:
    count = book.sharer_count[fibre]
    book.sharer_count[fibre] = count + sign
    if sign > 0:
        book.sharers[count, fibre] = row
    else:
        for place in range(count):
            if book.sharers[place, fibre] == row:
                book.sharers[place, fibre] = book.sharers[count - 1, fibre]


@compiled
def measure(book: Spectrum, fibre: int, within: int) -> None:
    """Bring the fragmentation of one range of a fibre up to date, and with it the totals."""
    low, high = book.bounds[within], book.bounds[within + 1]
    count, carry = 0, ZERO
    for word in range(low >> 6, (high >> 6) + 1):
        slots = between(low, high, word)
        slots = slots & ~book.taken[fibre, word] if slots else ZERO
        ends, carry = slots ^ (slots << ONE | carry), slots >> Word(63)
        while ends:
            book.ends[count] = 64 * word + lowest(ends)
            ends &= ends - ONE
            count += 1
    free, longest, entropy = 0, 0, 0.0
    for end in range(count - 1, 0, -2):
        length = book.ends[end] - book.ends[end - 1]
        free, longest = free + length, max(longest, length)
        entropy += book.entropies[within, length]
    _replace(book, fibre, within, EXTERNAL, 1 - longest / free if free else 0.0)
    _replace(book, fibre, within, ENTROPY, entropy)


@compiled
def _replace(book: Spectrum, fibre: int, within: int, which: int, new: float) -> None:
    """A total is kept as the sums of coarse parts and of remainders. Both are exact, and so never drift."""
    old, book.measures[fibre, within, which] = book.measures[fibre, within, which], new
    coarse, was = floor(new * _SPLIT) / _SPLIT, floor(old * _SPLIT) / _SPLIT
    book.totals[which, 0] += coarse - was
    book.totals[which, 1] += (new - coarse) - (old - was)


@compiled
def mean(book: Spectrum, which: int) -> float:
    """One measure of fragmentation, as a mean over all ranges."""
    return float((book.totals[which, 0] + book.totals[which, 1]) / max(book.status[0].measured, 1))


@compiled
def find_free(book: Spectrum, routes: Routes, route: Any, protected: int) -> None:
    """Put the slots that a leg may take in the first scratch set.

    `protected` is the working route of a backup that may share, and 0 for any other leg.
    """
    for word in range(book.masks.shape[1]):
        busy = ZERO
        for hop in range(route.start, route.stop):
            fibre = routes.fibres[hop]
            busy |= book.barred[fibre, word] if protected else book.taken[fibre, word]
        book.masks[0, word] = ~busy & between(_FIRST, book.status[0].slots, word)
    if protected:
        for hop in range(route.start, route.stop):
            _rule_out_sharing(book, routes, routes.fibres[hop], protected)


@compiled
def _rule_out_sharing(book: Spectrum, routes: Routes, fibre: int, protected: int) -> None:
    """Rules 4 and 5. For each slot, `sums` has the least risk of its sharers, and the sum of the others."""
    limit, free = book.status[0].sharing_limit, book.masks[0]
    for slot in range(book.status[0].slots if limit < inf else 0):
        book.sums[slot, 0], book.sums[slot, 1] = routes.routes[protected].risk, 0.0
    for place in range(book.sharer_count[fibre]):
        row = book.sharers[place, fibre]
        working, leg, common = book.legs[row, 0].route, book.legs[row, 1], ZERO
        for word in range(routes.risks.shape[1]):
            common |= routes.risks[working, word] & routes.risks[protected, word]
        risk = routes.routes[working].risk
        for slot in range(leg.first, leg.first + leg.width):
            if limit < inf:
                book.sums[slot, 1] += max(book.sums[slot, 0], risk)
                book.sums[slot, 0] = min(book.sums[slot, 0], risk)
            if common or book.sums[slot, 1] > limit:
                discard(free, slot)


@compiled
def find_starts(book: Spectrum, fit: Any) -> int:
    """Put the first slots of a fit's blocks within the first scratch set in the second, and count them."""
    firsts, count = book.masks[1], 0
    for word in range(len(firsts)):
        firsts[word] = book.masks[0, word] & between(fit.low, fit.high, word)
    keep_starts(firsts, fit.width, book.joined)
    for word in range(len(firsts)):
        count += population(firsts[word])
    return count
