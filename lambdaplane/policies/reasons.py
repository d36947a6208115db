"""Which reason to give for a blocked demand."""

from lambdaplane.management.messages import BlockingReason
from lambdaplane.network.reliability import needs_backup
from lambdaplane.network.routes import Router
from lambdaplane.network.state import Demand

#: Blocking for these reasons is nothing that a consolidation could cure.
INCURABLE = ("no-route", "no-disjoint-route", "too-unreliable")
_NEARNESS: tuple[BlockingReason, ...] = (
    "no-route",
    "no-wavelength",
    "no-backup",
    "timeout",
    "contention",
    "crankback-limit",
)


def nearer(known: BlockingReason | None, found: BlockingReason) -> BlockingReason:
    """Of two reasons, the one that says most about how near the search came."""
    return found if known is None or _NEARNESS.index(found) > _NEARNESS.index(known) else known


def why_no_candidate(router: Router, demand: Demand, down: int) -> BlockingReason:
    """Why a demand has no option while these links are down."""
    ends = (router.topology.index[demand.source], router.topology.index[demand.target])
    workings = router.workings(*ends, down)
    if not workings:
        return "no-route"
    if needs_backup(demand, workings[0].risk) and not router.disjoint_pair(*ends, down):
        return "no-disjoint-route"
    return "too-unreliable"
