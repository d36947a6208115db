"""Which reason to give for a blocked demand."""

from lambdaplane.algorithms.candidates import Candidates
from lambdaplane.network.book import Book, claim_of
from lambdaplane.network.routes import Option, Router
from lambdaplane.network.state import Demand
from lambdaplane.network.view import View
from lambdaplane.protocols.messages import BlockingReason
from lambdaplane.protocols.observations import Unserved

#: Blocking for these reasons is nothing that a consolidation could cure.
INCURABLE = ("no-route", "out-of-reach", "no-disjoint-route", "too-unreliable")
_FOR_WANT_OF_ROOM = ("no-wavelength", "fragmented", "no-backup", "choice-refused", "declined")
_NEARNESS: tuple[BlockingReason, ...] = (
    "no-route",
    "no-wavelength",
    "fragmented",
    "no-backup",
    "noise",
    "timeout",
    "contention",
    "crankback-limit",
)


def nearer(known: BlockingReason | None, found: BlockingReason) -> BlockingReason:
    """Of two reasons, the one that says most about how near the search came."""
    return found if known is None or _NEARNESS.index(found) > _NEARNESS.index(known) else known


def true_reason(
    reason: BlockingReason, demand: Demand, account: Unserved, candidates: Candidates, book: Book, view: View
) -> BlockingReason:
    """Why a demand was blocked, judged by one who knows the whole network.

    `reason` is the decider's own. `view` is the truth when the demand came, and `book` the truth now.
    """
    if reason not in _FOR_WANT_OF_ROOM and reason not in INCURABLE:
        return reason
    dead = int(account.dead, 16)
    options = [it for it in candidates.options(demand, view.down) if not it.working.mask & dead]
    fits = {it.working.nodes: candidates.fits(it.working, demand.gbps)[None] for it in options}
    room = {it.working.nodes: view.room(it.working.fibres, fits[it.working.nodes]) for it in options}

    def has_backup(option: Option) -> bool:
        claim = claim_of(demand, option.working)
        return not option.backups or any(
            not route.mask & dead and book.usable(route.fibres, fit.width, claim, fit.slots)
            for route in option.backups
            for fit in candidates.fits(route, demand.gbps)[None]
        )

    places = {it.working.nodes for it in options if room[it.working.nodes] and has_backup(it)}
    misjudged = any(int(free, 16) != room[route] for route, free in account.believed if route in room)
    if places and (
        misjudged or (int(account.down, 16) ^ view.down) & ~dead or places & {*account.passed_over}
    ):
        return "stale-state"
    if reason in INCURABLE or not options or (reason == "declined" and any(room.values())):
        return reason
    if places and (places & {*account.exhausted} or not account.named):
        return "contention"
    # A policy that chose without looking answers for the routes that it named, as if there were no others.
    everywhere = account.looked or not account.named
    weighed = [it.working for it in options if everywhere or it.working.nodes in account.named]
    if not any(room[route.nodes] for route in weighed) and any(
        (view.free(route.fibres) & within).bit_count() >= fit.width
        for route in weighed
        for fit in fits[route.nodes]
        for within in [fit.slots & it.mask for it in view.grid.ranges] or [-1]
    ):
        return "fragmented"
    return "choice-refused" if places else "no-backup" if any(room.values()) else "no-wavelength"


def risks_in_the_way(router: Router, demand: Demand, reason: BlockingReason | None, down: int) -> str:
    """Name what no pair of routes avoids, where there are other risks than links."""
    if reason != "no-disjoint-route" or not router.risks.beyond_links:
        return ""
    return router.obstacle(demand, down).detail
