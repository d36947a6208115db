"""Computing routes for the ingresses, by the scenario's policy, on all that is reported or promised."""

from collections import Counter
from collections.abc import Collection
from functools import partial
from itertools import chain

from lambdaplane.algorithms.decider import Decider
from lambdaplane.algorithms.provisioner import Provisioner
from lambdaplane.algorithms.request import Request
from lambdaplane.controller.picture import Picture
from lambdaplane.network.book import Book, Holding
from lambdaplane.network.channels import clash
from lambdaplane.network.state import Lightpath
from lambdaplane.network.view import View
from lambdaplane.protocols.memory import ShortMemory
from lambdaplane.protocols.messages import Compute, Computed, Migrate, Particulars, Refused
from lambdaplane.protocols.observations import Counted
from lambdaplane.protocols.port import Port
from lambdaplane.scenarios.schema import Scenario

_Name = tuple[str, str]  # An ingress, and its name for a lightpath.


class Computation:
    """Gives no label twice: what it has answered stays booked until it is reported, given up or too old.

    Ingresses report independently, so a leg may be heard of before the release of the one whose place it
    took. The book holds both meanwhile.
    """

    def __init__(self, decider: Decider, scenario: Scenario, picture: Picture, port: Port) -> None:
        self._decider = decider
        self._router = decider.router
        self._topology = decider.router.topology
        self._picture = picture
        self._port = port
        self._lifetime = scenario.controller.promise
        self._slots = scenario.network.slots_per_fibre
        self._book = Book(decider.router, self._slots, decider.threshold)
        self._provisioner = Provisioner(decider, self._book, port.observe)
        self._reported: dict[_Name, list[Holding]] = {}
        #: The lightpaths that have legs which are promised and not yet reported.
        self.promised: dict[_Name, Lightpath] = {}
        self._wanted = Counter[Holding]()
        #: Those of the demands that were blocked of late, for which room may yet be made.
        self._blocked = ShortMemory[str, Particulars](self._lifetime)

    def compute(self, request: Compute) -> Computed | Refused:
        """Find legs for a demand, and promise them."""
        if fault := self._fault(request):
            return Refused("invalid", fault)
        demand, book, reports = request.demand, self._book, self._picture.current.values()
        self.withdraw(demand.source, demand.id)
        book.slots = max((report.wavelengths for report in reports), default=self._slots)
        if lit := [it for report in reports for it in report.lit]:
            book.light(lit)
        down = [(it.node, other) for it in reports for other in it.links_down + it.silent]
        links = {self._topology.link_between(*ends) for ends in (*down, *request.down)}
        book.down = sum(1 << link for link in links if link is not None)
        named = self._router.named_route
        refused = {
            Holding(None, named(leg.path).fibres, leg.wavelength, leg.width) for leg in request.refused
        }
        with book.trying([*refused]):
            if request.working is None:
                told = request.particulars or self._provisioner.known.get(demand.id)
                self._provisioner.known[demand.id] = told or Particulars(self._port.now)
                lightpath = self._provisioner.legs_for(demand, partial(self._on_unserved, bool(refused)))
            else:
                lightpath = self._provisioner.backup_for(demand, request.working) or "no-backup"
        if isinstance(lightpath, str):
            if told := self._provisioner.known.get(demand.id):
                self._blocked.remember(demand.id, told, self._port.now)
            self.withdraw(demand.source, demand.id)
            return Computed(reason=lightpath)
        known = self._picture.entry(demand.source, demand.id)
        if (
            known is None or known.condition != "up"
        ):  # Or else the ingress has stopped waiting, and is served.
            self._promise(lightpath)
        return Computed(None if request.working else lightpath.working, lightpath.backup)

    def hold_for(self, node: str, step: Migrate) -> bool:
        """Keep the new legs of a plan's step from being given to a demand, unless they now break rule 7."""
        if entry := self._picture.entry(node, step.lightpath):
            self.withdraw(node, step.lightpath)
            moved = Lightpath.serving(entry.lightpath, step.working, step.backup)
            if self._book.overspent(it for it in self._bookings(moved) if it not in self._wanted):
                return False
            self._promise(moved)
        return True

    def keep(self, place: Lightpath, movers: Collection[str]) -> bool:
        """Promise a place that the `movers` are about to leave, unless another lightpath is there."""
        self.withdraw(place.source, place.id)
        for leg in self._bookings(place):
            if any(it.owner not in movers and clash(it.claim, leg.claim) for it in self._book.holders(leg)):
                return False
        if any(it.owner not in movers for it in self._book.overspent(self._bookings(place))):
            return False
        if told := self._blocked.recall(place.id):
            self._provisioner.known[place.id] = told
        self._promise(place)
        return True

    def withdraw(self, node: str, name: str) -> None:
        """End a promise, if there is one."""
        if promised := self.promised.pop((node, name), None):
            self._release(self._bookings(promised))
        if (node, name) not in self._reported:
            self._provisioner.known.pop(name, None)

    def on_change(self, node: str, name: str, lightpath: Lightpath | None) -> None:
        """Follow the picture. A promise ends when its lightpath has a new leg, or is gone."""
        old, new = self._reported.pop((node, name), []), self._bookings(lightpath) if lightpath else []
        self._book.lightpaths.pop(name, None)  # Listed for the policy. Its legs are booked one by one.
        if lightpath and new:
            self._reported[node, name], self._book.lightpaths[name] = new, lightpath
        self._hold(new)
        self._release(old)
        if lightpath is None or any(booking not in old for booking in new):
            self.withdraw(node, name)

    def _on_unserved(self, any_refused: bool, request: Request) -> None:
        """Put on record what the reports showed. A promise is a set-up under way, and no stale state."""
        book = self._book
        reported: View = book
        if any_refused or self.promised:  # Otherwise the book holds just what was reported.
            reported = View(book.router, book.slots)
            reported.taken = book.closed.copy()
            for holding in chain.from_iterable(self._reported.values()):
                slots = holding.slots
                for fibre in holding.fibres:
                    reported.taken[fibre] |= slots
        self._port.observe(self._decider.account(request, dead=book.down, view=reported))

    def _promise(self, lightpath: Lightpath) -> None:
        name, bookings = (lightpath.source, lightpath.id), self._bookings(lightpath)
        if any(booking not in self._reported.get(name, ()) for booking in bookings):
            self.promised[name] = lightpath
            self._hold(bookings)
            self._port.schedule(self._port.now + self._lifetime, self._expire, lightpath)

    def _expire(self, lightpath: Lightpath) -> None:
        if self.promised.get((lightpath.source, lightpath.id)) is lightpath:
            self._port.observe(Counted("promise-expired"))
            self.withdraw(lightpath.source, lightpath.id)

    def _bookings(self, lightpath: Lightpath) -> list[Holding]:
        return (
            self._book.holdings(lightpath) if self._book.can_hold(lightpath.working, lightpath.backup) else []
        )

    def _hold(self, bookings: list[Holding]) -> None:
        for booking in bookings:
            self._wanted[booking] += 1
            if self._wanted[booking] == 1:
                self._book.take(booking)

    def _release(self, bookings: list[Holding]) -> None:
        for booking in bookings:
            self._wanted[booking] -= 1
            if not self._wanted[booking]:
                del self._wanted[booking]
                self._book.release(booking)

    def _fault(self, request: Compute) -> str | None:
        demand, working = request.demand, request.working
        if (
            demand.source == demand.target
            or not {demand.source, demand.target} <= self._topology.index.keys()
        ):
            return "the ends are not two nodes of this network"
        if fault := self._router.grid.rate_fault(demand.gbps):
            return fault
        if not self._book.can_hold(working, *request.refused):
            return "a leg is not along links of this network"
        if working and (working.path[0], working.path[-1]) != (demand.source, demand.target):
            return "the working leg is not between the demand's ends"
        return None
