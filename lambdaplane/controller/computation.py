"""Computing routes for the ingresses, by the scenario's policy, on all that is reported or promised."""

from collections import Counter
from typing import NamedTuple

from lambdaplane.controller.picture import Picture
from lambdaplane.management.messages import Compute, Computed, Migrate, Refused
from lambdaplane.management.observations import Counted
from lambdaplane.management.port import Port
from lambdaplane.network.routes import Route, adequate
from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.network.topology import MAX_SLOTS
from lambdaplane.policies.decider import Decider
from lambdaplane.policies.table import Table
from lambdaplane.scenarios.schema import Scenario

_Name = tuple[str, str]  # An ingress, and its name for a lightpath.


class _Booking(NamedTuple):
    """One leg's hold on its channels. A promise and the report that keeps it have the same."""

    demand: Demand
    leg: Leg
    protects: tuple[str, ...] | None


class Computation:
    """Gives no label twice: what it has answered stays booked until it is reported, given up or too old.

    Ingresses report independently, so a leg may be heard of before the release of the one whose place it
    took. It is then booked as soon as there is room.
    """

    def __init__(self, decider: Decider, scenario: Scenario, picture: Picture, port: Port) -> None:
        self._decider = decider
        self._topology = decider.router.topology
        self._picture = picture
        self._port = port
        self._lifetime = scenario.controller.promise
        self._slots = scenario.network.slots_per_fibre
        self._table = Table(decider, self._slots, scenario.network.bidirectional)
        self._reported: dict[_Name, list[_Booking]] = {}
        self._promised: dict[_Name, list[_Booking]] = {}
        self._wanted = Counter[_Booking]()
        self._unbooked: dict[_Booking, None] = {}  # A set, in an order that repeats.

    def compute(self, request: Compute) -> Computed | Refused:
        """Find legs for a demand, and promise them."""
        if fault := self._fault(request):
            return Refused("invalid", fault)
        demand, table, reports = request.demand, self._table, self._picture.current.values()
        self.withdraw(demand.source, demand.id)
        table.band = (1 << max((report.wavelengths for report in reports), default=self._slots)) - 1
        down = [(it.node, other) for it in reports for other in it.links_down + it.silent]
        links = {self._topology.link_between(*ends) for ends in (*down, *request.down)}
        table.down = sum(1 << link for link in links if link is not None)
        with table.trial(request.refused):
            if request.working is None:
                placed = table.serve(demand)
            else:
                route = self._route(request.working.path)
                placed = (
                    table.protect(demand, route, request.working, self._backups(demand, route)) or "no-backup"
                )
            if isinstance(placed, str):
                return Computed(reason=placed)
            table.release(placed)
        lightpath = placed.lightpath
        known = self._picture.entry(demand.source, demand.id)
        if (
            known is None or known.condition != "up"
        ):  # Or else the ingress has stopped waiting, and is served.
            self._promise(lightpath)
        return Computed(None if request.working else lightpath.working, lightpath.backup)

    def hold_for(self, node: str, step: Migrate) -> None:
        """Keep the new legs of a plan's step from being given to a demand."""
        if entry := self._picture.entry(node, step.lightpath):
            self.withdraw(node, step.lightpath)
            self._promise(Lightpath.serving(entry.lightpath, step.working, step.backup))

    def withdraw(self, node: str, name: str) -> None:
        """End a promise, if there is one."""
        self._release(self._promised.pop((node, name), []))

    def on_change(self, node: str, name: str, lightpath: Lightpath | None) -> None:
        """Follow the picture. A promise ends when its lightpath has a new leg, or is gone."""
        old, new = self._reported.pop((node, name), []), self._bookings(lightpath) if lightpath else []
        if new:
            self._reported[node, name] = new
        self._book(new)
        self._release(old)
        if lightpath is None or any(booking not in old for booking in new):
            self.withdraw(node, name)

    def _promise(self, lightpath: Lightpath) -> None:
        name, bookings = (lightpath.source, lightpath.id), self._bookings(lightpath)
        if bookings := [booking for booking in bookings if booking not in self._reported.get(name, ())]:
            self._promised[name] = bookings
            self._book(bookings)
            self._port.schedule(self._port.now + self._lifetime, self._expire, (name, bookings))

    def _expire(self, promise: tuple[_Name, list[_Booking]]) -> None:
        name, bookings = promise
        if self._promised.get(name) is bookings:
            self._port.observe(Counted("promise-expired"))
            self.withdraw(*name)

    def _bookings(self, lightpath: Lightpath) -> list[_Booking]:
        working, backup = lightpath.working, lightpath.backup
        if working is None or not all(self._is_real(leg) for leg in (working, backup) if leg):
            return []
        # Only what decides on sharing, so that the same leg is the same booking whatever else was asked for.
        lit = Demand(lightpath.id, lightpath.source, lightpath.target)
        reserved = Demand(lightpath.id, lightpath.source, lightpath.target, lightpath.protection)
        return [_Booking(lit, working, None), *([_Booking(reserved, backup, working.path)] if backup else [])]

    def _book(self, bookings: list[_Booking]) -> None:
        for booking in bookings:
            self._wanted[booking] += 1
            if self._wanted[booking] == 1 and not self._take(booking):
                self._unbooked[booking] = None

    def _release(self, bookings: list[_Booking]) -> None:
        for booking in bookings:
            self._wanted[booking] -= 1
            if self._wanted[booking]:
                continue
            del self._wanted[booking]
            if booking in self._unbooked:
                del self._unbooked[booking]
            else:
                self._table.release_leg(*booking, holder=booking)
                self._unbooked = {other: None for other in self._unbooked if not self._take(other)}

    def _take(self, booking: _Booking) -> bool:
        return self._table.put_leg(*booking, holder=booking)

    def _backups(self, demand: Demand, working: Route) -> list[Route]:
        router = self._decider.router
        routes = router.backups(working, self._table.down)
        return adequate(demand, working, routes, self._decider.threshold, router.grid)

    def _route(self, path: tuple[str, ...]) -> Route:
        return self._decider.router.named_route(path)

    def _is_real(self, leg: Leg) -> bool:
        links = map(self._topology.link_between, leg.path, leg.path[1:])
        return (
            1 < len(leg.path) == len(set(leg.path)) and None not in links and 0 <= leg.wavelength < MAX_SLOTS
        )

    def _fault(self, request: Compute) -> str | None:
        demand, working = request.demand, request.working
        if (
            demand.source == demand.target
            or not {demand.source, demand.target} <= self._topology.index.keys()
        ):
            return "the ends are not two nodes of this network"
        if self._decider.router.grid.flexible and demand.gbps is None:
            return "a demand on the flexible grid needs a bit rate"
        if not all(self._is_real(leg) for leg in (working, *request.refused) if leg):
            return "a leg is not along links of this network"
        if working and (working.path[0], working.path[-1]) != (demand.source, demand.target):
            return "the working leg is not between the demand's ends"
        return None
