"""Carrying a policy's choices out on a book of the whole network, as `ideal` and the PCE do."""

from collections.abc import Callable, Iterable

from lambdaplane.algorithms.choices import Choice, Probe
from lambdaplane.algorithms.decider import Decider
from lambdaplane.algorithms.reasons import true_reason
from lambdaplane.algorithms.recovery import Need, attempts
from lambdaplane.algorithms.request import Request
from lambdaplane.network.book import Book, claim_of
from lambdaplane.network.channels import Claim
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Option, Route
from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.protocols.messages import BlockingReason, Particulars
from lambdaplane.protocols.observations import Observation

_UNKNOWN = Particulars(0.0)


class Provisioner:
    """Finds the legs that signalling would find if it took no time. It leaves the book as it is.

    It is the `Knowledge` of its policy, which so sees all that the book holds.
    """

    def __init__(self, decider: Decider, book: Book, observe: Callable[[Observation], None]) -> None:
        self._decider = decider
        self._candidates = decider.candidates
        self._book = book
        self.observe = observe
        #: By id, those of the demand at hand and of the lightpaths. Whoever offers demands keeps it.
        self.known: dict[str, Particulars] = {}
        self._met_noise = False  # Rule 7 has refused a free block to the demand at hand.

    def view(self) -> Book:
        """The book itself."""
        return self._book

    def lightpaths(self) -> Iterable[Lightpath]:
        """Those in the book."""
        return self._book.lightpaths.values()

    def particulars(self, name: str) -> Particulars:
        """When a demand came, and what else is known of it."""
        return self.known.get(name, _UNKNOWN)

    def on_read(self) -> None:
        """Nothing follows from that, since the book is complete."""

    def legs_for(
        self, demand: Demand, on_unserved: Callable[[Request], None] | None = None
    ) -> Lightpath | BlockingReason:
        """The first of the policy's choices that the rules allow, or why there is none."""
        decider, book = self._decider, self._book
        request = decider.request(demand, self)
        reason: BlockingReason | None = None
        self._met_noise = False
        for choice in decider.answers(request):
            option = choice.option
            if isinstance(choice, Probe):
                choice.offers = self._offers(demand, option)
                reason = reason if choice.offers else "no-backup"
                continue
            working = self._leg(demand, option.working, choice.wavelength, choice.modulation, None)
            if working is None:
                reason = "no-wavelength"
                if choice.any_working_block:
                    request.refused += (option,)
                continue
            if not option.backups:
                return Lightpath.serving(demand, working, None)
            with book.trying([book.holding(demand, working, option.working)]):
                if backup := self._first_backup(demand, choice):
                    return Lightpath.serving(demand, working, backup)
            reason = "no-backup"
        if on_unserved:
            on_unserved(request)
        reason = "noise" if self._met_noise else reason or decider.why_blocked(request)
        return true_reason(reason, demand, decider.account(request), self._candidates, book, book)

    def backup_for(self, demand: Demand, working: Leg) -> Lightpath | None:
        """A backup on the first candidate that has room, beside a working leg that is booked."""
        router, book = self._decider.router, self._book
        route = router.named_route(working.path)
        routes = router.backups_for(demand, route, book.sharing_threshold, book.down)
        backup = self._first_backup(demand, Choice(Option(route, routes)))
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

    def _first_backup(self, demand: Demand, choice: Choice) -> Leg | None:
        wanted = choice.backup_wavelength, choice.backup_modulation, claim_of(demand, choice.option.working)
        return next(filter(None, (self._leg(demand, route, *wanted) for route in choice.backups)), None)

    def _leg(
        self,
        demand: Demand,
        route: Route,
        wavelength: int | None,
        modulation: str | None,
        claim: Claim | None,
    ) -> Leg | None:
        decider, book = self._decider, self._book
        for fit in self._candidates.fits(route, demand.gbps)[modulation]:
            among = fit.slots if wavelength is None else fit.slots & 1 << wavelength
            if usable := self._usable(route, fit, claim, among):
                if wavelength is not None:
                    return Leg(route.names, wavelength, fit.width, fit.modulation)
                if claim is not None and decider.cheapest_backup:
                    usable = book.cheapest(route.fibres, fit.width, usable)[1]
                first = decider.assignment.choose(usable, fit.width, (demand.id, route.nodes), self.view)
                return Leg(route.names, first, fit.width, fit.modulation)
        return None

    def _usable(self, route: Route, fit: Fit, claim: Claim | None, among: int) -> int:
        usable = self._book.usable(route.fibres, fit.width, claim, among)
        if usable and self._book.budgets:
            usable = self._book.within_budgets(route.fibres, fit.width, fit.modulation, usable)
            self._met_noise |= not usable
        return usable

    def _offers(self, demand: Demand, option: Option) -> list[tuple[int, int]]:
        claim, offers = claim_of(demand, option.working), []
        for rank, route in enumerate(option.backups):
            for fit in self._candidates.fits(route, demand.gbps)[None]:
                if usable := self._usable(route, fit, claim, fit.slots):
                    offers.append((rank, self._book.cheapest(route.fibres, fit.width, usable)[0]))
                    break
        return offers
