"""Demands, lightpaths and the state of a network, in the shape of `state.json`."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from lambdaplane.network.topology import MAX_WAVELENGTHS, Link

Protection = Literal["auto", "none", "shared", "dedicated"]
Probability = Annotated[float, Meta(ge=0, le=1)]
Fibre = tuple[str, str]
Channel = tuple[str, str, int]

#: A lightpath's id travels as an RSVP session name, whose length is one byte (RFC 3209 §4.7.1).
MAX_ID_BYTES = 255


class Demand(Struct, frozen=True):
    """A request for a lightpath."""

    id: str
    source: str
    target: str
    protection: Protection = "shared"
    max_unavailability: Probability | None = None


class Leg(Struct, frozen=True):
    """One path, on one wavelength from end to end."""

    path: tuple[str, ...]
    wavelength: int

    def fibres(self, bidirectional: bool) -> list[Fibre]:
        """The fibres held. A bidirectional pair counts once, and is named by its sorted ends."""
        if bidirectional:
            return [(a, b) if a < b else (b, a) for a, b in pairwise(self.path)]
        return list(pairwise(self.path))

    def channels(self, bidirectional: bool) -> list[Channel]:
        """The channels held."""
        return [(a, b, self.wavelength) for a, b in self.fibres(bidirectional)]


class Lightpath(Demand, frozen=True):
    """A demand and its legs as provisioned. Only in the middle of a plan can `working` be absent."""

    working: Leg | None = None
    backup: Leg | None = None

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
        )


class Capacity(Struct, frozen=True):
    """Channels lit by working legs, channels reserved for backups, and their sum."""

    working: int
    backup: int
    total: int


class State(Struct, frozen=True, kw_only=True):
    """A network and its lightpaths, in order of arrival."""

    format: Literal[1] = 1
    wavelengths: Annotated[int, Meta(ge=1, le=MAX_WAVELENGTHS)]
    bidirectional: bool = False
    sharing_threshold: Probability
    links: tuple[Link, ...]
    lightpaths: tuple[Lightpath, ...]

    @property
    def channels(self) -> int:
        """How many channels the network has, used or not."""
        return len(self.links) * self.wavelengths * (1 if self.bidirectional else 2)

    def capacity(self) -> Capacity:
        """Count the channels that are lit or reserved; a shared one counts once."""
        lit = self._held_by(lightpath.working for lightpath in self.lightpaths)
        reserved = self._held_by(lightpath.backup for lightpath in self.lightpaths) - lit
        return Capacity(len(lit), len(reserved), len(lit) + len(reserved))

    def with_lightpaths(self, lightpaths: Iterable[Lightpath]) -> "State":
        """The same network with other lightpaths."""
        return replace(self, lightpaths=tuple(lightpaths))

    def _held_by(self, legs: Iterable[Leg | None]) -> set[Channel]:
        return {channel for leg in legs if leg for channel in leg.channels(self.bidirectional)}
