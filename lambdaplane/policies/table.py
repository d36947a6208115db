"""The whole network's channels in one table, from which a demand is served at once."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from msgspec import Struct

from lambdaplane.management.messages import BlockingReason
from lambdaplane.network.blocks import bits_in, block, starts
from lambdaplane.network.channels import ChannelTable, Claim
from lambdaplane.network.reliability import sharing_limit
from lambdaplane.network.routes import Option, Route, adequate
from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.policies.decider import Decider
from lambdaplane.policies.reasons import nearer, why_no_block
from lambdaplane.policies.recovery import Need, unprotected
from lambdaplane.policies.request import Probe
from lambdaplane.policies.view import View


class Placed(Struct, gc=False):
    """A lightpath, and the routes of its legs."""

    lightpath: Lightpath
    working: Route | None
    backup: Route | None
    order: int = 0  # Of arrival.
    since: float = 0.0
    moves: int = 0


class Table(View):
    """A view that also knows who shares each reserved channel, and so can judge rules 4 and 5.

    It admits a leg exactly where every hop of it would.
    """

    def __init__(self, decider: Decider, slots: int, bidirectional: bool) -> None:
        super().__init__(decider.router.topology, slots, bidirectional)
        self._decider = decider
        self._lowest = decider.assignment.rule == "first"
        self._plain = self._lowest and not decider.router.grid.flexible
        limit = sharing_limit(decider.threshold)
        self._sharers = [ChannelTable[Hashable](limit) for _ in self.taken]
        #: Channels lit or reserved.
        self.capacity = 0

    def serve(self, demand: Demand) -> Placed | BlockingReason:
        """Book the first of the policy's choices that the rules allow, or say why there is none."""
        decider = self._decider
        request = decider.request(demand, self)
        reason: BlockingReason | None = None
        for choice in decider.policy(request):
            option = choice.option
            if isinstance(choice, Probe):
                choice.offers = self._offers(demand, option)
                if not choice.offers:
                    reason = nearer(
                        reason, "no-backup" if request.free_mask(option.working) else "no-wavelength"
                    )
                continue
            if self._plain and not option.backups:
                # The commonest case of all, as `_leg` and `_light` would do it, without their calls.
                route, taken, busy = option.working, self.taken, 0
                fibres = route.links if self.bidirectional else route.fibres
                for fibre in fibres:
                    busy |= taken[fibre]
                wanted = busy + 1 if choice.wavelength is None else 1 << choice.wavelength
                if slot := ~busy & wanted & self.band:
                    for fibre in fibres:
                        taken[fibre] |= slot
                    self.capacity += len(fibres)
                    leg = Leg(route.names, slot.bit_length() - 1)
                    return Placed(Lightpath.serving(demand, leg, None), route, None)
                working = None
            else:
                working = self._leg(demand, option.working, choice.wavelength, None)
            if working is None:
                reason = reason or "no-wavelength"
                if choice.wavelength is None:
                    request.refused += (option,)
                continue
            self._light(option.working, working, 1)
            if not option.backups:
                return Placed(Lightpath.serving(demand, working, None), option.working, None)
            routes = option.backups if choice.backup is None else (choice.backup,)
            if placed := self.protect(demand, option.working, working, routes, choice.backup_wavelength):
                return placed
            self._light(option.working, working, -1)
            reason = "no-backup"
        reason = reason or decider.why_blocked(request, self.down)
        if reason == "no-wavelength" and decider.router.grid.flexible:
            workings = [option.working for option in request.options]
            return why_no_block([(self.free(it), decider.fit(it, demand.gbps).width) for it in workings])
        return reason

    def protect(
        self,
        demand: Demand,
        route: Route,
        working: Leg,
        routes: Iterable[Route],
        wavelength: int | None = None,
    ) -> Placed | None:
        """Book a backup on the first of `routes` that has room, for a working leg that is booked."""
        claim = _claim(demand, route)
        for other in routes:
            if backup := self._leg(demand, other, wavelength, claim):
                self._hold_backup(other, backup, claim, 1)
                return Placed(Lightpath.serving(demand, working, backup), route, other)
        return None

    def renew(self, old: Placed, need: Need) -> Placed | None:
        """Book new legs beside a lightpath's old ones, and then release those. Or else change nothing."""
        lightpath, route = old.lightpath, old.working
        assert route and lightpath.working
        claim, backup = _claim(lightpath, route), old.backup and lightpath.backup
        if old.backup and backup:  # The new backup may share with the old, which so needs another holder.
            self._hold_backup(old.backup, backup, claim, -1)
            self._hold_backup(old.backup, backup, claim, 1, holder=("old", lightpath.id))
        new = self._beside(lightpath.demand, route, lightpath.working, need)
        if old.backup and backup:
            self._hold_backup(old.backup, backup, claim, -1, holder=("old", lightpath.id))
            if new is None:
                self._hold_backup(old.backup, backup, claim, 1)
        if new and new.lightpath.working is not lightpath.working:
            self._light(route, lightpath.working, -1)
        return new

    def _beside(self, demand: Demand, route: Route, working: Leg, need: Need) -> Placed | None:
        router, threshold = self._decider.router, self._decider.threshold
        if need is Need.BACKUP and (routes := router.backups(route, self.down)):
            return self.protect(
                demand, route, working, adequate(demand, route, routes, threshold, router.grid)
            )
        served = self.serve(demand)
        if isinstance(served, str) and need is Need.LIGHT and demand.protection != "none":
            served = self.serve(unprotected(demand))
            if not isinstance(served, str):
                served.lightpath = Lightpath.serving(demand, served.lightpath.working, None)
        return None if isinstance(served, str) else served

    def put(self, lightpath: Lightpath) -> Placed:
        """Book a lightpath's legs, which the rules must allow."""
        named = self._decider.router.named_route
        working, backup = lightpath.working, lightpath.backup
        placed = Placed(
            lightpath, named(working.path) if working else None, named(backup.path) if backup else None
        )
        self._hold(placed, 1)
        return placed

    def release(self, placed: Placed) -> None:
        """Free the channels of a lightpath that was booked."""
        route, leg = placed.working, placed.lightpath.working
        if placed.backup is None and route is not None and leg is not None:
            self._light(route, leg, -1)
        else:
            self._hold(placed, -1)

    def put_leg(self, demand: Demand, leg: Leg, protects: Sequence[str] | None, holder: Hashable) -> bool:
        """Book a working leg or, given the path that it `protects`, a backup, if the rules allow it."""
        route, claim = self._route_and_claim(demand, leg, protects)
        for fibre in self.fibres(route):
            if self.taken[fibre] & ~(self.reserved[fibre] if claim else 0) & block(leg.wavelength, leg.width):
                return False
            if claim and not self._sharers[fibre].usable(1 << leg.wavelength, claim, leg.width):
                return False
        self._hold_backup(route, leg, claim, 1, holder)
        return True

    def release_leg(self, demand: Demand, leg: Leg, protects: Sequence[str] | None, holder: Hashable) -> None:
        """Free what `put_leg` booked."""
        route, claim = self._route_and_claim(demand, leg, protects)
        self._hold_backup(route, leg, claim, -1, holder)

    @contextmanager
    def trial(self, barred: Iterable[Leg]) -> Iterator[None]:
        """Count some channels as lit for a while. Whatever is booked meanwhile must be released meanwhile."""
        before = self.taken.copy(), self.reserved.copy(), self.capacity
        for leg in barred:
            for fibre in self.fibres(self._decider.router.named_route(leg.path)):
                self.taken[fibre] |= block(leg.wavelength, leg.width)
                self.reserved[fibre] &= ~block(leg.wavelength, leg.width)
        try:
            yield
        finally:
            self.taken[:], self.reserved[:], self.capacity = before

    def _route_and_claim(
        self, demand: Demand, leg: Leg, protects: Sequence[str] | None
    ) -> tuple[Route, Claim | None]:
        named = self._decider.router.named_route
        return named(leg.path), _claim(demand, named(protects)) if protects else None

    def _hold(self, placed: Placed, sign: int) -> None:
        lightpath, route = placed.lightpath, placed.working
        if route is not None and lightpath.working is not None:
            self._light(route, lightpath.working, sign)
            if placed.backup is not None and lightpath.backup is not None:
                self._hold_backup(placed.backup, lightpath.backup, _claim(lightpath, route), sign)

    def _leg(self, demand: Demand, route: Route, wavelength: int | None, claim: Claim | None) -> Leg | None:
        decider = self._decider
        fit = decider.fit(route, demand.gbps)
        width = fit.width
        if claim is None:
            usable = self.free(route) if width == 1 else starts(self.free(route), width)
        else:
            usable = self._reservable(route, claim, width)
        if wavelength is not None:
            usable &= 1 << wavelength
        if not usable:
            return None
        if claim is not None and decider.priced:
            usable = self._cheapest(route, usable, width)[1]
        if self._lowest:  # The usual rule, without two calls.
            first = (usable & -usable).bit_length() - 1
        else:
            first = decider.assignment.choose(usable, width, (demand.id, route.nodes), self._itself)
        return Leg(route.names, first, width, fit.modulation)

    def _itself(self) -> View:
        return self

    def _reservable(self, route: Route, claim: Claim, width: int) -> int:
        unlit = self.band
        for fibre in self.fibres(route):
            unlit &= ~self.taken[fibre] | self.reserved[fibre]
        usable = starts(unlit, width)
        for fibre in self.fibres(route):
            usable = self._sharers[fibre].usable(usable, claim, width)
        return usable

    def _cheapest(self, route: Route, usable: int, width: int) -> tuple[int, int]:
        """The fewest new channels that a backup needs, and the first slots at which it needs no more."""
        unreserved = [~self.reserved[fibre] for fibre in self.fibres(route)]
        costs = {
            first: sum((slots & block(first, width)).bit_count() for slots in unreserved)
            for first in bits_in(usable)
        }
        least = min(costs.values())
        return least, sum(1 << first for first, cost in costs.items() if cost == least)

    def _offers(self, demand: Demand, option: Option) -> list[tuple[int, int]]:
        claim, offers = _claim(demand, option.working), []
        for rank, route in enumerate(option.backups):
            width = self._decider.fit(route, demand.gbps).width
            if usable := self._reservable(route, claim, width) if claim else starts(self.free(route), width):
                offers.append((rank, self._cheapest(route, usable, width)[0]))
        return offers

    def _light(self, route: Route, leg: Leg, sign: int) -> None:
        taken, slots = self.taken, ((1 << leg.width) - 1) << leg.wavelength
        fibres = route.links if self.bidirectional else route.fibres
        for fibre in fibres:
            taken[fibre] ^= slots
        self.capacity += sign * len(fibres) * leg.width

    def _hold_backup(
        self, route: Route, leg: Leg, claim: Claim | None, sign: int, holder: Hashable = None
    ) -> None:
        if claim is None:
            self._light(route, leg, sign)
            return
        for fibre in self.fibres(route):
            sharers, name = self._sharers[fibre], holder or claim.lightpath
            if sign > 0:
                sharers.take(leg.wavelength, name, claim, leg.width)
            else:
                sharers.release(leg.wavelength, name, leg.width)
            changed = self.reserved[fibre] ^ sharers.reserved
            self.taken[fibre] ^= changed
            self.reserved[fibre] = sharers.reserved
            self.capacity += sign * changed.bit_count()


def _claim(demand: Demand, working: Route) -> Claim | None:
    """A backup that is lit has none."""
    return None if demand.lights_backup else Claim(demand.id, working.risks, working.risk, demand.dedicated)
