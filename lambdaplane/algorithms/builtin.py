"""The policies that come with lambdaplane. They use nothing that a user's policy cannot."""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush

from lambdaplane.algorithms.choices import Choice, Probe
from lambdaplane.algorithms.request import Policy, Request


def first_fit(request: Request) -> Iterator[Choice]:
    """The first candidate that works."""
    return map(Choice, request.options)


def least_loaded(request: Request) -> Iterator[Choice]:
    """The candidate with the most wavelengths free along its working route."""
    return map(Choice, sorted(request.options, key=lambda it: -request.free_mask(it.working).bit_count()))


def lowest_wavelength(request: Request) -> Iterator[Choice]:
    """The lowest wavelength that is free on any candidate, and the first candidate that has it."""
    options = list(request.options)
    places = [(it, rank) for rank, option in enumerate(options) for it in request.free(option.working)]
    for wavelength, rank in sorted(places):
        yield Choice(options[rank], wavelength)


def least_cost(request: Request) -> Iterator[Choice | Probe]:
    """The fewest new channels. An option's backups are priced only once its working leg might win."""
    options = list(request.options)
    queue = [(len(it.working.links) * request.width(it.working), rank, -1) for rank, it in enumerate(options)]
    heapify(queue)
    while queue:
        cost, rank, backup = heappop(queue)
        option = options[rank]
        if option in request.refused:
            continue
        if option.backups and backup < 0:
            for route, more in (yield from request.backup_costs(option)).items():
                heappush(queue, (cost + more, rank, option.backups.index(route)))
        else:
            yield Choice(option, backup=option.backups[backup] if option.backups else None)


least_cost.cheapest_backup = True  # type: ignore[attr-defined]  # As `policy(..., cheapest_backup=True)` does.

POLICIES: dict[str, Policy] = {
    "first-fit": first_fit,
    "least-cost": least_cost,
    "least-loaded": least_loaded,
    "lowest-wavelength": lowest_wavelength,
}
