"""Demands, lightpaths and the state of a network, in the shape of `state.json`."""

import sys
from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Literal, TypeVar

from msgspec import Meta, Struct, field
from msgspec.structs import force_setattr, replace

from lambdaplane.network import drawable
from lambdaplane.network.grid import Gbps, Grid, GridKind, Guard
from lambdaplane.network.optics import MODULATIONS, Coupling, Gsnr, Modulation, Noise
from lambdaplane.network.ranges import MAX_SLOTS, Range
from lambdaplane.network.topology import Disjoint, Group, Link, Topology, Unavailability

Protection = Literal["auto", "none", "shared", "dedicated", "1+1"]
Format = Literal[1, 2, 3]
Probability = Annotated[float, Meta(ge=0, le=1)]
Fibre = tuple[str, str]
Channel = tuple[str, str, int]

#: A lightpath's id travels as an RSVP session name, whose length is one byte (RFC 3209 §4.7.1).
MAX_ID_BYTES = 255

_NEVER = 0.0
_Value = TypeVar("_Value")


def _written(default: _Value) -> _Value:
    """A default that files spell out. Fields that came after format 1 are left out while at theirs."""
    return field(default_factory=lambda: default)


class _Rated(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Makes `gbps` a keyword, which then follows the fields of any subclass."""

    gbps: Gbps | None = None  # The bit rate, on the flexible grid.


class Demand(_Rated, frozen=True):
    """A request for a lightpath. On the flexible grid it has a bit rate, `gbps`."""

    id: str  # Its name, which its lightpath keeps.
    source: str  # The node where it starts, which is its ingress.
    target: str  # The node where it ends.
    protection: Protection = _written("shared")  # Its class of protection.
    max_unavailability: Probability | None = _written(None)  # r, the most that its lightpath should have.

    @property
    def dedicated(self) -> bool:
        """Whether its backup shares nothing."""
        return self.protection in ("dedicated", "1+1")

    @property
    def lights_backup(self) -> bool:
        """Whether its backup is lit all the time, and so holds its channels as a working leg does."""
        return self.protection == "1+1"


class Leg(Struct, frozen=True, omit_defaults=True):
    """One path, on the same `width` slots from end to end. `wavelength` is the first of them."""

    path: tuple[str, ...]  # The names of its nodes, in order.
    wavelength: int  # Its wavelength or first slot, counted from 0.
    width: Annotated[int, Meta(ge=1, le=MAX_SLOTS)] = 1  # Its slots, guard included; 1 on the fixed grid.
    modulation: str | None = None  # The name of its modulation, on the flexible grid.

    @property
    def slots(self) -> range:
        """The slots held on each fibre, guard included."""
        return range(self.wavelength, self.wavelength + self.width)

    def fibres(self, bidirectional: bool) -> list[Fibre]:
        """The fibres held. A bidirectional pair counts once, and is named by its sorted ends."""
        if bidirectional:
            return [(a, b) if a < b else (b, a) for a, b in pairwise(self.path)]
        return list(pairwise(self.path))

    def channels(self, bidirectional: bool) -> list[Channel]:
        """The channels held."""
        slots = self.slots
        return [(a, b, slot) for a, b in self.fibres(bidirectional) for slot in slots]


class Lightpath(Demand, frozen=True):
    """A demand and its legs as provisioned. Only in the middle of a plan can `working` be absent."""

    working: Leg | None = _written(None)  # The leg that carries the traffic while nothing has failed.
    backup: Leg | None = _written(None)  # The leg that protects it, if any.

    @classmethod
    def serving(cls, demand: Demand, working: Leg | None, backup: Leg | None) -> "Lightpath":
        """The lightpath that serves `demand` on these legs."""
        return cls(
            demand.id,
            demand.source,
            demand.target,
            demand.protection,
            demand.max_unavailability,
            working,
            backup,
            gbps=demand.gbps,
        )

    @property
    def demand(self) -> Demand:
        """The demand that it serves."""
        return Demand(
            self.id, self.source, self.target, self.protection, self.max_unavailability, gbps=self.gbps
        )


class Capacity(Struct, frozen=True):
    """Channels lit by working legs, channels reserved for backups, and their sum."""

    working: int
    backup: int
    total: int


class State(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A network and its lightpaths, in order of arrival.

    `format` follows from the rest: it is the oldest whose readers would judge the state rightly.
    """

    format: Format = _written(1)  # The version of its file format.
    grid: GridKind = "fixed"  # Fixed or flexible.
    wavelengths: Annotated[
        int, Meta(ge=1, le=MAX_SLOTS)
    ]  # Slots, on the flexible grid; of all ranges together.
    ranges: tuple[Range, ...] = ()  # The slots of each band on each lane.
    reserved: tuple[Annotated[int, Meta(ge=0, lt=MAX_SLOTS)], ...] = ()  # Slots that are set aside.
    guard: Guard = 1  # The guard slots in each block, on the flexible grid.
    #: Those that legs may use on the flexible grid.
    modulations: Annotated[tuple[Modulation, ...], Meta(min_length=1)] = MODULATIONS
    gsnr: Gsnr | None = None  # Where reach comes from GNPy.
    noise: Noise = "full"  # Whether GSNR assumes a full load, or the actual one.
    coupling: Coupling = _NEVER  # The coupling between adjacent lanes, per metre.
    bidirectional: bool = _written(False)  # Whether a leg holds both fibres of each link.
    sharing_threshold: Probability  # q_s, which limits the sharing of backup channels.
    disjoint: Disjoint = "link"  # Whether nodes are risks, as links are.
    node_unavailability: Unavailability = _NEVER  # That of each node.
    groups: tuple[Group, ...] = ()  # One that links name, and that is not here, never fails at random.
    links: tuple[Link, ...]  # The network's links.
    lightpaths: tuple[Lightpath, ...]  # Those that are up, oldest first.

    def __post_init__(self) -> None:
        # msgspec leaves out a value only if it is the very object that is the default.
        force_setattr(self, "grid", sys.intern(self.grid))
        force_setattr(self, "noise", sys.intern(self.noise))
        force_setattr(self, "coupling", self.coupling or _NEVER)
        force_setattr(self, "disjoint", sys.intern(self.disjoint))
        force_setattr(self, "node_unavailability", self.node_unavailability or _NEVER)
        if self.grid == "fixed":
            force_setattr(self, "guard", 1)
            force_setattr(self, "modulations", MODULATIONS)
        plain = (
            (self.grid, self.disjoint, self.node_unavailability) == ("fixed", "link", 0)
            and not any(link.risks for link in self.links)
            and not any(lightpath.protection == "1+1" for lightpath in self.lightpaths)
        )
        newest = self.ranges or self.reserved or self.noise == "actual" or self.coupling
        force_setattr(self, "format", 3 if newest else 1 if plain else 2)

    @property
    def spectrum(self) -> Grid:
        """The grid, with its guard and modulations."""
        layout = self.ranges, self.reserved
        return Grid(self.grid, self.guard, self.modulations, self.gsnr, *layout, self.noise, self.coupling)

    def topology(self) -> Topology:
        """The links and groups, with nodes numbered as the links first name them."""
        return Topology.from_links(self.links, self.groups)

    @property
    def channels(self) -> int:
        """How many channels the network has, used or not."""
        grid = self.spectrum
        closed = sum(grid.closed(link.lanes, link.bands).bit_count() for link in self.links)
        return (len(self.links) * self.wavelengths - closed) * (1 if self.bidirectional else 2)

    def capacity(self) -> Capacity:
        """Count the channels that are lit or reserved; a shared one counts once."""
        lit = self._held_by(lightpath.working for lightpath in self.lightpaths)
        reserved = self._held_by(lightpath.backup for lightpath in self.lightpaths) - lit
        return Capacity(len(lit), len(reserved), len(lit) + len(reserved))

    def with_lightpaths(self, lightpaths: Iterable[Lightpath]) -> "State":
        """The same network with other lightpaths."""
        return replace(self, lightpaths=tuple(lightpaths))

    def _repr_svg_(self) -> str | None:
        return drawable.draw(self)

    def _held_by(self, legs: Iterable[Leg | None]) -> set[Channel]:
        return {channel for leg in legs if leg for channel in leg.channels(self.bidirectional)}
