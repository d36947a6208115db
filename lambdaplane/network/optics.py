"""Modulations, and the signal quality that GNPy found on each fibre."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from math import dist, expm1, log1p, log10, sqrt
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import force_setattr, replace

SLOT_GHZ = 12.5  # Also the 0.1 nm to which a GSNR is referred.
_HOPELESS = 700.0  # e to any higher power is no float.

Decibels = Annotated[float, Meta(ge=-100, le=200)]
Noise = Literal["full", "actual"]
Coupling = Annotated[float, Meta(ge=0, le=1)]
#: One value for each of `Gsnr.frequencies`.
Samples = tuple[Annotated[float, Meta(gt=0, le=1e9)], ...]


class Modulation(Struct, frozen=True, omit_defaults=True):
    """A format of `bits` per symbol, or a transceiver mode whose carriers each put `rate` in `width` slots.

    It serves routes up to `reach` km or, where reach comes from GNPy, those of at least `gsnr` dB in 0.1 nm.
    Without a limit it serves all. Where lanes are cores, it bears up to `crosstalk` dB from the others.
    """

    name: str = ""
    bits: Annotated[float, Meta(ge=0.01, le=64)] | None = None
    rate: Annotated[float, Meta(ge=0.001, le=1e6)] | None = None
    width: Annotated[int, Meta(ge=1, le=256)] | None = None
    reach: Annotated[float, Meta(gt=0, le=1e12)] | None = None
    gsnr: Decibels | None = None
    crosstalk: Decibels | None = None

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


class FibreType(Struct, frozen=True):
    """What nonlinear interference depends on in one type of fibre."""

    alpha: Samples  # Attenuation, in 1/km.
    beta2: Samples  # The size of the dispersion, in ps²/km.
    gamma: Samples  # Nonlinearity, in 1/(W km).


class Spans(Struct, frozen=True):
    """A line's spans of one type of fibre."""

    type: Annotated[int, Meta(ge=0)]  # A position in `Gsnr.types`.
    #: The sum of (a reference channel's launch power × the effective length)², in (W km)².
    power: Samples


class FibreGsnr(Struct, frozen=True, omit_defaults=True):
    """The line from one node to the next, at full load, in dB in 0.1 nm: over all channels, and the worst.

    The fields after `bands` are there only if noise is to follow the load.
    """

    source: str
    target: str
    mean: Decibels
    worst: Decibels
    bands: tuple[Decibels, ...] = ()  # The worst channel in each of `Gsnr.bands`.
    ase: Samples = ()  # ln(1 + the amplifiers' noise over the signal), for a reference channel.
    spans: tuple[Spans, ...] = ()


class LitBand(Struct, frozen=True):
    """A band that GNPy was given, with its edges in THz."""

    name: str
    low: float
    high: float


class Gsnr(Struct, frozen=True, dict=True, omit_defaults=True):
    """What a route's GSNR follows from, so that only the making of this table needs GNPy.

    Each node levels signal and noise together, so in the signal's bandwidth 1 + 1 ÷ GSNR multiplies along a
    route, as it does when GNPy propagates the whole of it.
    """

    baud: Annotated[float, Meta(ge=1, le=1e4)]  # Of the reference channels, in GBd.
    terminals: Decibels  # The transmitter, adding and dropping, which a route has once.
    fibres: tuple[FibreGsnr, ...]
    bands: tuple[LitBand, ...] = ()  # Without any, the equipment's own reference channels were lit.
    spacing: Annotated[float, Meta(ge=1, le=1e4)] | None = None  # Of the reference channels, in GHz.
    frequencies: tuple[float, ...] = ()  # In THz, rising. Between them, samples are interpolated.
    types: tuple[FibreType, ...] = ()

    def worst(self, path: Sequence[str], band: str | None = None) -> float:
        """The GSNR of a route's worst channel, in one band or in any. It decides the modulation."""
        return self._along(path, self._band_noise.get(band, self.noise))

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
        return replace(self, fibres=tuple(_worse(a, b) for a, b in pairs))

    def at_best(self) -> "Gsnr":
        """A table that no leg can beat at any load: its lines have only their amplifiers' least noise."""
        assert self.spacing
        fibres = []
        for it in self.fibres:
            best = -10 * log10(expm1(min(*it.ase, _HOPELESS)) * SLOT_GHZ / self.baud)
            fibres.append(FibreGsnr(it.source, it.target, best, best))
        return Gsnr(self.baud, self.terminals + 10 * log10(max(1, self.spacing / SLOT_GHZ)), tuple(fibres))

    @cached_property
    def noise(self) -> dict[tuple[str, str], float]:
        """ln(1 + 1 ÷ GSNR) for each fibre's worst channel. It adds up along a route, as km do."""
        return {(it.source, it.target): self._logarithm(it.worst) for it in self.fibres}

    @cached_property
    def _band_noise(self) -> dict[str | None, dict[tuple[str, str], float]]:
        return {
            band.name: {(it.source, it.target): self._logarithm(it.bands[number]) for it in self.fibres}
            for number, band in enumerate(self.bands)
        }

    @cached_property
    def _mean_noise(self) -> dict[tuple[str, str], float]:
        return {(it.source, it.target): self._logarithm(it.mean) for it in self.fibres}

    def _logarithm(self, gsnr: float) -> float:
        return log1p(10 ** (-gsnr / 10) * self.baud / SLOT_GHZ)

    def _along(self, path: Sequence[str], noise: Mapping[tuple[str, str], float]) -> float:
        line = expm1(min(sum(noise[fibre] for fibre in pairwise(path)), _HOPELESS)) * SLOT_GHZ / self.baud
        return -10 * log10(line + 10 ** (-self.terminals / 10))


def _worse(there: FibreGsnr, back: FibreGsnr) -> FibreGsnr:
    line = min(there, back, key=lambda it: (it.mean, it.source))
    return replace(
        line,
        source=there.source,
        target=there.target,
        worst=min(there.worst, back.worst),
        bands=tuple(map(min, there.bands, back.bands)),
    )


def adjacent_cores(cores: int) -> list[list[int]]:
    """For each core of a fibre, those that it touches.

    7 and 19 cores are hexagonal, and numbered from the outer ring inwards. Any other number is one ring.
    """
    if cores not in (7, 19):
        return [sorted({(core - 1) % cores, (core + 1) % cores} - {core}) for core in range(cores)]
    corners = [complex(0.5, sqrt(0.75)) ** turn for turn in range(7)]
    outer = [point for a, b in pairwise(corners) for point in (2 * a, a + b)]
    points = [(it.real, it.imag) for it in [*outer, *corners[:6], 0j][-cores:]]
    return [[core for core, b in enumerate(points) if 0.9 < dist(a, b) < 1.1] for a in points]


class Optics(Struct, frozen=True):
    """What GNPy made of a network and its equipment."""

    gsnr: Gsnr
    modes: tuple[Modulation, ...]
