"""How many slots a demand needs on a route, and with which modulation."""

import math
from typing import Annotated, Literal, Protocol

from msgspec import Meta, Struct

from lambdaplane.network.blocks import block, starts
from lambdaplane.network.optics import MODULATIONS, Gsnr, Modulation

MAX_GBPS = 1e6

GridKind = Literal["fixed", "flexible"]
Gbps = Annotated[float, Meta(gt=0, le=MAX_GBPS)]
Guard = Annotated[int, Meta(ge=0, le=64)]

#: Relative slack, so that rounding neither adds a slot nor puts a route of exactly the reach beyond it.
_SLACK = 1e-9
#: Keeps the limits of `Grid.widths` within those of `Grid.fit`, in whatever order impairments are added up.
_LIMIT_SLACK = 1e-10


class Fit(Struct, frozen=True):
    """What a leg needs: its slots, guard included, and the modulation that makes them enough."""

    width: int
    modulation: str | None


class Line(Protocol):
    """What reach depends on. A `Route` is one."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def km(self) -> float: ...


class Grid(Struct, frozen=True):
    """The fixed grid, on which every leg is one wavelength wide, or a flexible one."""

    kind: GridKind = "fixed"
    guard: int = 1
    modulations: tuple[Modulation, ...] = MODULATIONS
    gsnr: Gsnr | None = None  # If given, it stands in for km.

    @property
    def flexible(self) -> bool:
        """Whether legs differ in width."""
        return self.kind == "flexible"

    def first_slots(self, free: int, width: int) -> int:
        """Where a block may lie: the first slots at which one of this width is wholly within `free`."""
        return free if width == 1 else starts(free, width)

    def positions(self, slots: int, width: int) -> int:
        """The first slots that a block of this width can have on an empty fibre of `slots`."""
        return self.first_slots(block(0, slots), width)

    def fit(self, route: Line, gbps: float | None) -> Fit | None:
        """The narrowest block that carries `gbps` over a route, or None if no modulation reaches.

        Of modulations that need equally many slots, the one with most bits in a slot is taken.
        """
        return next(iter(self.fits(route, gbps).values()), None)

    def fits(self, route: Line, gbps: float | None) -> dict[str | None, Fit]:
        """The block that each modulation which reaches would need, by its name, best first."""
        if self.kind == "fixed":
            return {None: _WAVELENGTH}
        if gbps is None:
            raise ValueError("a demand on the flexible grid needs a bit rate")
        offers = []
        for modulation in self._reaching(route):
            rate, slots = modulation.carrier
            offers.append((self._width(modulation, gbps), -rate / slots, modulation.name))
        return {name: Fit(width, name) for width, _, name in sorted(offers)}

    def widths(self, gbps: float | None) -> list[tuple[float, int]]:
        """The widths that can carry `gbps`, rising. Before each is the most `impairment` that it bears."""
        if self.kind == "fixed" or gbps is None:
            return [(math.inf, 1)]
        offers = [(self._most_impairment(it), self._width(it, gbps)) for it in self.modulations]
        return sorted(offers, key=lambda offer: offer[1])

    def impairment(self, source: str, target: str, km: float) -> float:
        """What a fibre adds towards the limit of reach: its length, or with GNPy its noise."""
        return self.gsnr.noise[source, target] if self.gsnr else km

    def rate_fault(self, gbps: float | None) -> str | None:
        """What is wrong with a demand's bit rate, or with its lack of one, on this grid."""
        if self.flexible == (gbps is None):
            return (
                f"a demand on the {self.kind} grid {'needs a' if self.flexible else 'has no'} bit rate, gbps"
            )
        return None

    def reaches(self, route: Line) -> bool:
        """Whether any modulation serves a route. The rate plays no part: a block may have many carriers."""
        return self.kind == "fixed" or bool(self._reaching(route))

    def _width(self, modulation: Modulation, gbps: float) -> int:
        rate, slots = modulation.carrier
        return math.ceil(gbps / rate * (1 - _SLACK)) * slots + self.guard

    def _most_impairment(self, modulation: Modulation) -> float:
        if not self.gsnr:
            return (modulation.reach or math.inf) * (1 + _LIMIT_SLACK)
        needed = modulation.gsnr
        return math.inf if needed is None else self.gsnr.most_noise(needed) * (1 - _LIMIT_SLACK)

    def _reaching(self, route: Line) -> list[Modulation]:
        if self.gsnr:
            gsnr = self.gsnr.worst(route.names)
            return [it for it in self.modulations if it.gsnr is None or gsnr >= it.gsnr]
        return [it for it in self.modulations if it.reach is None or route.km <= it.reach * (1 + _SLACK)]


_WAVELENGTH = Fit(1, None)
FIXED = Grid()
