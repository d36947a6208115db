"""How many slots a demand needs on a route, and with which modulation."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal, Protocol

from msgspec import Meta, Struct
from msgspec.structs import replace

from lambdaplane.network.blocks import block, runs, starts
from lambdaplane.network.optics import MODULATIONS, Gsnr, Modulation, Noise, adjacent_cores
from lambdaplane.network.ranges import Range, slots_lacking

MAX_GBPS = 1e6

GridKind = Literal["fixed", "flexible"]
Gbps = Annotated[float, Meta(gt=0, le=MAX_GBPS)]
Guard = Annotated[int, Meta(ge=0, le=64)]

#: Relative slack, so that rounding neither adds a slot nor puts a route of exactly the reach beyond it.
_SLACK = 1e-9
#: Keeps the limits of `Grid.widths` within those of `Grid.fit`, in whatever order impairments are added up.
_LIMIT_SLACK = 1e-10
_START = {"fixed": 193.1, "flexible": 191.3}  # Of slot 0 in THz, where there are no ranges.


class Fit(Struct, frozen=True, gc=False):
    """What a leg needs: its slots, guard included, and the modulation that makes them enough."""

    width: int
    modulation: str | None
    slots: int = -1  # Where it holds, as a bit mask: reach differs from band to band.


class Line(Protocol):
    """What reach depends on. A `Route` is one."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def km(self) -> float: ...


class Grid(Struct, frozen=True, dict=True):
    """The fixed grid, on which every leg is one wavelength wide, or a flexible one."""

    kind: GridKind = "fixed"
    guard: int = 1
    modulations: tuple[Modulation, ...] = MODULATIONS
    gsnr: Gsnr | None = None  # If given, it stands in for km.
    ranges: tuple[Range, ...] = ()  # Without any, all slots are one range, which an extension widens.
    reserved: tuple[int, ...] = ()  # The slots that no leg may use.
    noise: Noise = "full"
    coupling: float = 0.0  # Per metre. With any, lanes are the cores of one fibre.
    fully_lit: bool = False  # Reach allows for the crosstalk of every adjacent core.

    @property
    def has_budgets(self) -> bool:
        """Whether rule 7 applies. A modulation then reaches wherever some load might let it serve."""
        return self.noise == "actual" or (self.coupling > 0 and not self.fully_lit)

    @cached_property
    def at_full_load(self) -> "Grid":
        """The grid on which a modulation reaches only where it serves with every slot lit."""
        return replace(self, noise="full", fully_lit=True) if self.has_budgets else self

    @property
    def flexible(self) -> bool:
        """Whether legs differ in width."""
        return self.kind == "flexible"

    def first_slots(self, free: int, width: int) -> int:
        """Where a block may lie: the first slots at which one of this width is wholly within `free`."""
        if width == 1:
            return free
        return starts(free, width) & starts(~self._edges, width - 1) if self.ranges else starts(free, width)

    def closed(self, lanes: int | None, bands: Sequence[str] | None) -> int:
        """The slots that no leg may use on a link with these lanes and bands."""
        return slots_lacking(self.ranges, lanes, bands) | sum({1 << slot for slot in self.reserved})

    def range_of(self, slot: int) -> Range | None:
        """The range that a slot is in, if there are ranges."""
        return next((it for it in self.ranges if 0 <= slot - it.first < it.slots), None)

    def centre(self, first: int, width: int) -> float:
        """The frequency at the middle of a block, in THz."""
        within = self.range_of(first)
        start, offset = (within.start, first - within.first) if within else (_START[self.kind], first)
        return round(start + (0.0125 * (offset + width / 2) if self.flexible else 0.05 * offset), 6)

    def positions(self, slots: int, width: int) -> int:
        """The first slots that a block of this width can have on an empty fibre of `slots`."""
        return self.first_slots(block(0, slots), width)

    def fit(self, route: Line, gbps: float | None, first: int | None = None) -> Fit | None:
        """The narrowest block that carries `gbps` over a route, from the slot `first` or else from any.

        It is None if no modulation reaches. Under rule 7 it is the one for full load, or else the widest.
        """
        fits = [*self.fits(route, gbps).values()]
        if self.has_budgets:
            fits = [*self.at_full_load.fits(route, gbps).values(), *reversed(fits)]
        return next((it for it in fits if first is None or it.slots >> first & 1), None)

    def fits(self, route: Line, gbps: float | None) -> dict[str | None, Fit]:
        """The block that each modulation which reaches in any band would need, by its name, narrowest first.

        Of modulations that need equally many slots, the one with most bits in a slot comes first.
        """
        if self.kind == "fixed":
            return {None: _WAVELENGTH}
        if gbps is None:
            raise ValueError("a demand on the flexible grid needs a bit rate")
        offers = []
        for modulation in self.modulations:
            if where := self._where_it_reaches(modulation, route):
                rate, slots = modulation.carrier
                offers.append((self._width(modulation, gbps), -rate / slots, modulation.name, where))
        return {name: Fit(width, name, where) for width, _, name, where in sorted(offers)}

    def narrowest(self, route: Line, gbps: float | None) -> list[Fit]:
        """The narrowest block in each stretch of the spectrum, from the lowest slots upwards.

        Neighbouring ranges that need the same block are one stretch, so mostly there is only one.
        Under rule 7 any block may be the narrowest that the load allows, and all are given, narrowest first.
        """
        if self.has_budgets:
            return [*self.fits(route, gbps).values()]
        stretches: list[Fit] = []
        left = -1
        for fit in self.fits(route, gbps).values():
            if fit.slots == left:
                return [fit]
            where, left = fit.slots & left & self._every_slot, left & ~fit.slots
            stretches += [Fit(fit.width, fit.modulation, block(*run)) for run in runs(where)]
        return sorted(stretches, key=lambda fit: fit.slots)

    def widths(self, gbps: float | None) -> list[tuple[float, int]]:
        """The widths that can carry `gbps`, rising. Before each is the most `impairment` that it bears."""
        if self.kind == "fixed" or gbps is None:
            return [(math.inf, 1)]
        offers = [(self._most_impairment(it), self._width(it, gbps)) for it in self.modulations]
        return sorted(offers, key=lambda offer: offer[1])

    def impairment(self, source: str, target: str, km: float, within: Range | None = None) -> float:
        """What a fibre adds towards the limit of reach, in one range: its length, or with GNPy its noise."""
        if not (table := self._reach):
            return km / within.reach if within else km
        if within and table.bands:
            return table.most_noise(table.worst((source, target), within.band))
        return table.noise[source, target]

    def rate_fault(self, gbps: float | None) -> str | None:
        """What is wrong with a demand's bit rate, or with its lack of one, on this grid."""
        if self.flexible == (gbps is None):
            return (
                f"a demand on the {self.kind} grid {'needs a' if self.flexible else 'has no'} bit rate, gbps"
            )
        return None

    def reaches(self, route: Line) -> bool:
        """Whether any modulation serves a route. The rate plays no part: a block may have many carriers."""
        return self.kind == "fixed" or any(self._where_it_reaches(it, route) for it in self.modulations)

    def _width(self, modulation: Modulation, gbps: float) -> int:
        rate, slots = modulation.carrier
        return math.ceil(gbps / rate * (1 - _SLACK)) * slots + self.guard

    def _most_impairment(self, modulation: Modulation) -> float:
        if not self._reach:
            return (modulation.reach or math.inf) * (1 + _LIMIT_SLACK)
        needed = modulation.gsnr
        return math.inf if needed is None else self._reach.most_noise(needed) * (1 - _LIMIT_SLACK)

    def _where_it_reaches(self, modulation: Modulation, route: Line) -> int:
        """The slots in which a modulation serves a route; −1 if it does so in all."""
        where = self._within_reach(modulation, route)
        if self.fully_lit and self.coupling and modulation.crosstalk is not None:
            limit, each = 10 ** (modulation.crosstalk / 10), self.coupling * route.km * 1e3
            where &= sum(it.mask for it in self.ranges if self._adjacent[it.lane] * each <= limit)
        return -1 if self.ranges and where == self._every_slot else where

    def _within_reach(self, modulation: Modulation, route: Line) -> int:
        if table := self._reach:
            if (needed := modulation.gsnr) is None or table.worst(route.names) >= needed:
                return -1
            bands = [it.name for it in table.bands if table.worst(route.names, it.name) >= needed]
            return sum(it.mask for it in self.ranges if it.band in bands)
        if modulation.reach is None:
            return -1
        factor = route.km / (modulation.reach * (1 + _SLACK))
        if not self.ranges:
            return -(factor <= 1)
        return sum(it.mask for it in self.ranges if factor <= it.reach)

    @cached_property
    def _reach(self) -> Gsnr | None:
        return self.gsnr.at_best() if self.gsnr and self.noise == "actual" else self.gsnr

    @cached_property
    def _adjacent(self) -> list[int]:
        """How many cores each core touches."""
        return [*map(len, adjacent_cores(1 + max((it.lane for it in self.ranges), default=0)))]

    @cached_property
    def _edges(self) -> int:
        """The last slot of each range."""
        return sum(1 << it.first + it.slots - 1 for it in self.ranges)

    @cached_property
    def _every_slot(self) -> int:
        return sum(it.mask for it in self.ranges)


_WAVELENGTH = Fit(1, None)
FIXED = Grid()
