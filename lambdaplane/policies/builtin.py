"""The policies that come with lambdaplane."""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush

from lambdaplane.policies.request import Choice, Policy, Probe, Request


def first_fit(request: Request) -> Iterator[Choice]:
    """The first candidate that works."""
    return map(Choice, request.options)


def least_cost(request: Request) -> Iterator[Choice | Probe]:
    """The fewest new channels. A working leg costs its hops; backups are priced once that might win."""
    options = list(request.options)
    queue = [(len(option.working.links), rank, -1) for rank, option in enumerate(options)]
    heapify(queue)
    while queue:
        cost, rank, backup = heappop(queue)
        option = options[rank]
        if any(option is refused for refused in request.refused):
            continue
        if option.backups and backup < 0:
            yield (probe := Probe(option))
            for backup, extra in probe.offers:
                heappush(queue, (cost + extra, rank, backup))
        else:
            yield Choice(option, option.backups[backup] if option.backups else None)


POLICIES: dict[str, Policy] = {"first-fit": first_fit, "least-cost": least_cost}
