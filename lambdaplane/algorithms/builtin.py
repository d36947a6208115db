"""The policies that come with lambdaplane."""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush

from lambdaplane.algorithms.request import Choice, Policy, Probe, Request, with_cheapest_backups
from lambdaplane.network.blocks import bits_in


def first_fit(request: Request) -> Iterator[Choice]:
    """The first candidate that works."""
    return map(Choice, request.options)


def least_loaded(request: Request) -> Iterator[Choice]:
    """The candidate with the most wavelengths free along its working route."""
    return map(Choice, sorted(request.options, key=lambda it: -request.free_mask(it.working).bit_count()))


def lowest_wavelength(request: Request) -> Iterator[Choice]:
    """The lowest wavelength that is free on any candidate, and the first candidate that has it."""
    free = [(option, request.free_mask(option.working)) for option in request.options]
    anywhere = 0
    for _, wavelengths in free:
        anywhere |= wavelengths
    for wavelength in bits_in(anywhere):
        for option, wavelengths in free:
            if wavelengths >> wavelength & 1:
                yield Choice(option, wavelength)


@with_cheapest_backups
def least_cost(request: Request) -> Iterator[Choice | Probe]:
    """The fewest new channels. A working leg costs its own; backups are priced once that might win."""
    options = list(request.options)
    queue = [(len(it.working.links) * request.width(it.working), rank, -1) for rank, it in enumerate(options)]
    heapify(queue)
    while queue:
        cost, rank, backup = heappop(queue)
        option = options[rank]
        if option in request.refused:
            continue
        if option.backups and backup < 0:
            yield (probe := Probe(option))
            for backup, extra in probe.offers:
                heappush(queue, (cost + extra, rank, backup))
        else:
            yield Choice(option, backup=option.backups[backup] if option.backups else None)


POLICIES: dict[str, Policy] = {
    "first-fit": first_fit,
    "least-cost": least_cost,
    "least-loaded": least_loaded,
    "lowest-wavelength": lowest_wavelength,
}
