"""Which reason to give for a blocked demand."""

from collections.abc import Sequence

from lambdaplane.management.messages import BlockingReason
from lambdaplane.network.blocks import starts
from lambdaplane.network.routes import Router
from lambdaplane.network.state import Demand

#: Blocking for these reasons is nothing that a consolidation could cure.
INCURABLE = ("no-route", "out-of-reach", "no-disjoint-route", "too-unreliable")
_NEARNESS: tuple[BlockingReason, ...] = (
    "no-route",
    "no-wavelength",
    "fragmented",
    "no-backup",
    "timeout",
    "contention",
    "crankback-limit",
)


def nearer(known: BlockingReason | None, found: BlockingReason) -> BlockingReason:
    """Of two reasons, the one that says most about how near the search came."""
    return found if known is None or _NEARNESS.index(found) > _NEARNESS.index(known) else known


def why_no_block(candidates: Sequence[tuple[int, int]]) -> BlockingReason:
    """Tell too few slots from enough in pieces, given each working candidate's free slots and width."""
    enough = [(free, width) for free, width in candidates if free.bit_count() >= width]
    return "fragmented" if enough and not any(starts(*it) for it in enough) else "no-wavelength"


def risks_in_the_way(router: Router, demand: Demand, reason: BlockingReason | None, down: int) -> str:
    """Name what no pair of routes avoids, where there are other risks than links."""
    if reason != "no-disjoint-route" or not router.risks.beyond_links:
        return ""
    return router.obstacle(demand, down).detail
