"""Carrying a policy's choices out on a book of the whole network, as `ideal` and the PCE do."""

from collections.abc import Iterable

from lambdaplane.algorithms.decider import Decider
from lambdaplane.algorithms.reasons import nearer, why_no_block
from lambdaplane.algorithms.recovery import Need, attempts
from lambdaplane.algorithms.request import Probe
from lambdaplane.network.book import Book, claim_of
from lambdaplane.network.channels import Claim
from lambdaplane.network.routes import Option, Route
from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.protocols.messages import BlockingReason


class Provisioner:
    """Finds the legs that signalling would find if it took no time. It leaves the book as it is."""

    def __init__(self, decider: Decider, book: Book) -> None:
        self._decider = decider
        self._book = book

    def legs_for(self, demand: Demand) -> Lightpath | BlockingReason:
        """The first of the policy's choices that the rules allow, or why there is none."""
        decider, book = self._decider, self._book
        request = decider.request(demand, book)
        reason: BlockingReason | None = None
        for choice in decider.policy(request):
            option = choice.option
            if isinstance(choice, Probe):
                choice.offers = self._offers(demand, option)
                if not choice.offers:
                    fits = request.free_mask(option.working)
                    reason = nearer(reason, "no-backup" if fits else "no-wavelength")
                continue
            working = self._leg(demand, option.working, choice.wavelength, None)
            if working is None:
                reason = reason or "no-wavelength"
                if choice.wavelength is None:
                    request.refused += (option,)
                continue
            if not option.backups:
                return Lightpath.serving(demand, working, None)
            routes = option.backups if choice.backup is None else (choice.backup,)
            with book.trying([book.holding(demand, working, option.working)]):
                backup = self._first_backup(demand, option.working, routes, choice.backup_wavelength)
            if backup:
                return Lightpath.serving(demand, working, backup)
            reason = "no-backup"
        reason = reason or decider.why_blocked(request, book.down)
        if reason == "no-wavelength":
            workings = [option.working for option in request.options]
            return why_no_block(book, [(route, request.width(route)) for route in workings])
        return reason

    def backup_for(self, demand: Demand, working: Leg) -> Lightpath | None:
        """A backup on the first candidate that has room, beside a working leg that is booked."""
        router, book = self._decider.router, self._book
        route = router.named_route(working.path)
        routes = router.backups_for(demand, route, book.sharing_threshold, book.down)
        backup = self._first_backup(demand, route, routes, None)
        return Lightpath.serving(demand, working, backup) if backup else None

    def renewed(self, old: Lightpath, need: Need) -> Lightpath | None:
        """New legs for a lightpath that failures have struck, which can be made beside its old ones."""
        assert old.working
        router = self._decider.router
        has_backup_routes = bool(router.backups(router.named_route(old.working.path), self._book.down))
        for demand in attempts(need, old.demand, has_backup_routes):
            found = self.legs_for(demand) if demand else self.backup_for(old.demand, old.working)
            if isinstance(found, Lightpath):
                return Lightpath.serving(old, found.working, found.backup)
        return None

    def _first_backup(
        self, demand: Demand, working: Route, routes: Iterable[Route], wavelength: int | None
    ) -> Leg | None:
        claim = claim_of(demand, working)
        return next(filter(None, (self._leg(demand, route, wavelength, claim) for route in routes)), None)

    def _leg(self, demand: Demand, route: Route, wavelength: int | None, claim: Claim | None) -> Leg | None:
        decider, book = self._decider, self._book
        fit = decider.fit(route, demand.gbps)
        usable = book.usable(route.fibres, fit.width, claim, -1 if wavelength is None else 1 << wavelength)
        if not usable:
            return None
        if claim is not None and decider.cheapest_backup:
            usable = book.cheapest(route.fibres, fit.width, usable)[1]
        first = decider.assignment.choose(usable, fit.width, (demand.id, route.nodes), lambda: book)
        return Leg(route.names, first, fit.width, fit.modulation)

    def _offers(self, demand: Demand, option: Option) -> list[tuple[int, int]]:
        claim, offers = claim_of(demand, option.working), []
        for rank, route in enumerate(option.backups):
            width = self._decider.fit(route, demand.gbps).width
            if usable := self._book.usable(route.fibres, width, claim):
                offers.append((rank, self._book.cheapest(route.fibres, width, usable)[0]))
        return offers
