"""Modulations, and the signal quality that GNPy found on each fibre."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from math import expm1, log1p, log10
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import force_setattr, replace

SLOT_GHZ = 12.5  # Also the 0.1 nm to which a GSNR is referred.
_HOPELESS = 700.0  # e to any higher power is no float.

Decibels = Annotated[float, Meta(ge=-100, le=200)]


class Modulation(Struct, frozen=True, omit_defaults=True):
    """A format of `bits` per symbol, or a transceiver mode whose carriers each put `rate` in `width` slots.

    It serves routes up to `reach` km or, where reach comes from GNPy, those of at least `gsnr` dB in 0.1 nm.
    Without a limit it serves all.
    """

    name: str = ""
    bits: Annotated[float, Meta(ge=0.01, le=64)] | None = None
    rate: Annotated[float, Meta(ge=0.001, le=1e6)] | None = None
    width: Annotated[int, Meta(ge=1, le=256)] | None = None
    reach: Annotated[float, Meta(gt=0, le=1e12)] | None = None
    gsnr: Decibels | None = None

    def __post_init__(self) -> None:
        if not (self.bits is None) == (self.rate is not None) == (self.width is not None):
            raise ValueError("a modulation has either `bits`, or both `rate` and `width`")
        if not self.name:
            name = f"{self.bits:g}-bit" if self.bits else f"{self.rate:g}G/{self.width}"
            force_setattr(self, "name", name)

    @property
    def carrier(self) -> tuple[float, int]:
        """The Gb/s and the slots of the unit that a block is made of."""
        return self.rate or SLOT_GHZ * (self.bits or 0), self.width or 1


#: The table of the DeepRMSA benchmark.
MODULATIONS = (
    Modulation("16QAM", bits=4.0, reach=625.0),
    Modulation("8QAM", bits=3.0, reach=1250.0),
    Modulation("QPSK", bits=2.0, reach=2500.0),
    Modulation("BPSK", bits=1.0),
)


class FibreGsnr(Struct, frozen=True):
    """The line from one node to the next, at full load, in dB in 0.1 nm: over all channels, and the worst."""

    source: str
    target: str
    mean: Decibels
    worst: Decibels


class Gsnr(Struct, frozen=True, dict=True):
    """What a route's GSNR follows from, so that only the making of this table needs GNPy.

    Each node levels signal and noise together, so in the signal's bandwidth 1 + 1 ÷ GSNR multiplies along a
    route, as it does when GNPy propagates the whole of it.
    """

    baud: Annotated[float, Meta(ge=1, le=1e4)]  # Of the reference channels, in GBd.
    terminals: Decibels  # The transmitter, adding and dropping, which a route has once.
    fibres: tuple[FibreGsnr, ...]

    def worst(self, path: Sequence[str]) -> float:
        """The GSNR of a route's worst channel, which decides its modulation."""
        return self._along(path, self.noise)

    def mean(self, path: Sequence[str]) -> float:
        """A route's GSNR as `gnpy-transmission-example` prints it."""
        return self._along(path, self._mean_noise)

    def most_noise(self, gsnr: float) -> float:
        """The greatest sum of `noise` at which a route still has this GSNR; negative if none has."""
        line = 10 ** (-gsnr / 10) - 10 ** (-self.terminals / 10)
        return log1p(line * self.baud / SLOT_GHZ) if line >= 0 else -1.0

    def both_ways(self) -> "Gsnr":
        """The table for bidirectional lightpaths, in which each fibre is as bad as the worse of its pair."""
        back = {(it.target, it.source): it for it in self.fibres}
        pairs = ((it, back[it.source, it.target]) for it in self.fibres)
        worse = (replace(a, mean=min(a.mean, b.mean), worst=min(a.worst, b.worst)) for a, b in pairs)
        return replace(self, fibres=tuple(worse))

    @cached_property
    def noise(self) -> dict[tuple[str, str], float]:
        """ln(1 + 1 ÷ GSNR) for each fibre's worst channel. It adds up along a route, as km do."""
        return {(it.source, it.target): self._logarithm(it.worst) for it in self.fibres}

    @cached_property
    def _mean_noise(self) -> dict[tuple[str, str], float]:
        return {(it.source, it.target): self._logarithm(it.mean) for it in self.fibres}

    def _logarithm(self, gsnr: float) -> float:
        return log1p(10 ** (-gsnr / 10) * self.baud / SLOT_GHZ)

    def _along(self, path: Sequence[str], noise: Mapping[tuple[str, str], float]) -> float:
        line = expm1(min(sum(noise[fibre] for fibre in pairwise(path)), _HOPELESS)) * SLOT_GHZ / self.baud
        return -10 * log10(line + 10 ** (-self.terminals / 10))


class Optics(Struct, frozen=True):
    """What GNPy made of a network and its equipment."""

    gsnr: Gsnr
    modes: tuple[Modulation, ...]
