"""Which reason to give for a blocked demand."""

from lambdaplane.management.messages import BlockingReason

#: Blocking for these reasons is nothing that a consolidation could cure.
INCURABLE = ("no-route", "out-of-reach", "no-disjoint-route", "too-unreliable")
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
