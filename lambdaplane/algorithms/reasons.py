"""Which reason to give for a blocked demand."""

from collections.abc import Sequence

from lambdaplane.network.routes import Route, Router
from lambdaplane.network.state import Demand
from lambdaplane.network.view import View
from lambdaplane.protocols.messages import BlockingReason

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


def why_no_block(view: View, candidates: Sequence[tuple[Route, int]]) -> BlockingReason:
    """Tell too few slots from enough in pieces, given each working route and the width needed on it."""
    enough = [(it.fibres, width) for it, width in candidates if view.free(it.fibres).bit_count() >= width]
    return "fragmented" if enough and not any(view.free_blocks(*it) for it in enough) else "no-wavelength"


def risks_in_the_way(router: Router, demand: Demand, reason: BlockingReason | None, down: int) -> str:
    """Name what no pair of routes avoids, where there are other risks than links."""
    if reason != "no-disjoint-route" or not router.risks.beyond_links:
        return ""
    return router.obstacle(demand, down).detail
