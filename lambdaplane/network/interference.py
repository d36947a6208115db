"""What lit slots do to a leg: nonlinear interference on its own lane, and crosstalk from adjacent cores.

Both are a fixed part plus a weight for each slot that is lit on each of the leg's fibres. A *signal* is the
slots of a block without its guard. docs/noise.md has the formulas.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lambdaplane.network.optics import SLOT_GHZ, FibreType, Gsnr, Modulation, Samples, adjacent_cores

Array = NDArray[Any]
_HOPELESS = 700.0


class Interference(Protocol):
    """One kind of noise. `lit` is fibres by slots, and a signal is `size` slots wide."""

    def spent(self, fibres: Sequence[int], firsts: Array, size: int, lit: Array) -> Array:
        """The noise of a signal that begins at each of `firsts`, by its carriers."""

    def weights(self, fibre: int, first: int, size: int) -> Array:
        """Carriers by slots: what each slot of a fibre adds to a signal when it is lit."""

    def budget(self, modulation: Modulation, size: int) -> float:
        """The most noise that a carrier may have."""

    def margin(self, modulation: Modulation, size: int, spent: float) -> float:
        """By how many dB a carrier with this noise beats its modulation's limit."""


class Crosstalk:
    """n h L, where an adjacent core counts by the share of the signal's slots that are lit on it."""

    def __init__(self, coupling: float, km: Sequence[float], cores: int, slots: int) -> None:
        self._each = coupling * 1e3 * np.array(km)
        self._cores, self._per_core = cores, slots // cores
        self._touching = np.array([[core in it for core in range(cores)] for it in adjacent_cores(cores)])

    def spent(self, fibres: Sequence[int], firsts: Array, size: int, lit: Array) -> Array:
        """The crosstalk of a signal that begins at each of `firsts`."""
        by_core = (self._each[[*fibres]] @ lit[[*fibres]]).reshape(self._cores, -1)
        return window_sums((self._touching @ by_core).reshape(1, -1), firsts, size).T / size

    def weights(self, fibre: int, first: int, size: int) -> Array:
        """What each slot of a fibre adds to a signal when it is lit."""
        core, offset = divmod(first, self._per_core)
        weights = np.zeros((self._cores, self._per_core))
        weights[self._touching[core], offset : offset + size] = self._each[fibre] / size
        return weights.reshape(1, -1)

    def budget(self, modulation: Modulation, size: int) -> float:
        """The most crosstalk that a modulation bears."""
        return math.inf if modulation.crosstalk is None else 10 ** (modulation.crosstalk / 10)

    def margin(self, modulation: Modulation, size: int, spent: float) -> float:
        """By how many dB this crosstalk is under the modulation's limit."""
        return 10 * math.log10(self.budget(modulation, size) / spent) if spent > 0 else math.inf


class _Kernel(NamedTuple):
    """For each first slot of a lane and each carrier, per unit of the spans' power."""

    slots: Array  # The noise from each slot of the lane.
    own: Array  # The noise from the carrier itself.


class LineNoise:
    """The amplifiers' noise and the Gaussian-noise model's interference, as ln(1 + noise ÷ signal)."""

    def __init__(
        self, table: Gsnr, lines: Sequence[tuple[str, str]], centres: Sequence[float], lanes: int
    ) -> None:
        assert table.spacing
        self._table, self._spacing, self._lanes = table, table.spacing, lanes
        self._centres = tuple(centres)  # Of one lane's slots, in THz.
        self._thz = np.array(centres)
        self._kernels: dict[tuple[int, int], _Kernel] = {}
        by_ends = {(it.source, it.target): it for it in table.fibres}
        self._ase = np.array([by_ends[ends].ase for ends in lines])
        #: Types of fibre by fibres by frequencies, and the same by a lane's slots.
        self._power = np.zeros((len(table.types), len(lines), len(table.frequencies)))
        self._slot_power = np.zeros((len(table.types), len(lines), len(centres)))
        for fibre, ends in enumerate(lines):
            for spans in by_ends[ends].spans:
                self._power[spans.type, fibre] += spans.power
                self._slot_power[spans.type, fibre] += np.interp(centres, table.frequencies, spans.power)

    def spent(self, fibres: Sequence[int], firsts: Array, size: int, lit: Array) -> Array:
        """The noise of a signal that begins at each of `firsts`, by its carriers."""
        rows, sampled = [*fibres], self._table.frequencies
        lanes, offsets = np.divmod(firsts, len(self._thz))
        carriers = _carriers(self._thz[offsets], size, self._spacing)
        noise: Array = np.interp(carriers, sampled, self._ase[rows].sum(0))
        above = np.arange(len(self._thz)) - offsets[:, None]
        by_lane = lit[rows].reshape(len(rows), self._lanes, -1)
        for kind, power in enumerate(self._slot_power[:, rows]):
            kernel, others = self._kernel(kind, size), (power[:, None] * by_lane).sum(0)
            exposure = np.where((above >= 0) & (above < size), power.sum(0), others[lanes])
            noise += np.einsum("fcs,fs->fc", kernel.slots[offsets], exposure)
            noise += kernel.own[offsets] * np.interp(carriers, sampled, self._power[kind, rows].sum(0))
        return noise

    def weights(self, fibre: int, first: int, size: int) -> Array:
        """Carriers by slots: what each slot of a fibre adds to a signal when it is lit."""
        lane, offset = divmod(first, len(self._thz))
        weights = np.zeros((_carrier_count(size, self._spacing), self._lanes, len(self._thz)))
        for kind, power in enumerate(self._slot_power[:, fibre]):
            weights[:, lane] += self._kernel(kind, size).slots[offset] * power
        return weights.reshape(len(weights), -1)

    def budget(self, modulation: Modulation, size: int) -> float:
        """The most noise at which a carrier has the modulation's GSNR; negative if there is none."""
        if modulation.gsnr is None:
            return math.inf
        line = 10 ** (-modulation.gsnr / 10) - self._terminals(size)
        return math.log1p(line * self._table.baud / SLOT_GHZ) if line >= 0 else -1.0

    def margin(self, modulation: Modulation, size: int, spent: float) -> float:
        """By how many dB a carrier with this noise beats the modulation's GSNR."""
        line = math.expm1(min(spent, _HOPELESS)) * SLOT_GHZ / self._table.baud
        gsnr = -10 * math.log10(line + self._terminals(size))
        return math.inf if modulation.gsnr is None else gsnr - modulation.gsnr

    def _terminals(self, size: int) -> float:
        power = size * SLOT_GHZ / _carrier_count(size, self._spacing) / self._spacing
        return 10 ** (-self._table.terminals / 10) * power

    def _kernel(self, kind: int, size: int) -> _Kernel:
        if (kernel := self._kernels.get((kind, size))) is None:  # The shared cache's key is slow to hash.
            table = self._table
            reference = table.frequencies, table.baud, self._spacing
            kernel = self._kernels[kind, size] = _kernel(table.types[kind], *reference, self._centres, size)
        return kernel


def window_sums(rows: Array, firsts: Array, size: int) -> Array:
    """Rows by `firsts`: the sum of a row over the `size` slots from each."""
    sums = np.zeros((len(rows), rows.shape[1] + 1))
    np.cumsum(rows, axis=1, out=sums[:, 1:])
    return sums[:, firsts + size] - sums[:, firsts]


def _carrier_count(size: int, spacing: float) -> int:
    return math.ceil(round(size * SLOT_GHZ / spacing, 6))


def _carriers(first_centres: Array, size: int, spacing: float) -> Array:
    """The centres of a signal's carriers, in THz, for each centre of its first slot."""
    count = _carrier_count(size, spacing)
    return first_centres[:, None] + ((np.arange(count) + 0.5) * size / count - 0.5) * SLOT_GHZ / 1e3


@lru_cache(maxsize=64)
def _kernel(
    fibre: FibreType,
    sampled: tuple[float, ...],
    baud: float,
    spacing: float,
    centres: tuple[float, ...],
    size: int,
) -> _Kernel:
    """In THz, ps and km. Every slot that is lit has the reference channels' power per GHz."""
    slots, fill = np.array(centres), baud / spacing
    carriers = _carriers(slots, size, spacing)[..., None]
    half = size * SLOT_GHZ / _carrier_count(size, spacing) / 2e3

    def at(frequencies: Array, samples: Samples) -> Array:
        return np.interp(frequencies, sampled, samples)

    def factors(source: Array) -> tuple[Array, Array]:
        alpha, beta2 = at(source, fibre.alpha), (at(carriers, fibre.beta2) + at(source, fibre.beta2)) / 2
        scale = 32 / 27 * at(carriers, fibre.gamma) ** 2 * alpha / (4 * math.pi * beta2 * (baud / 1e3) ** 2)
        return scale, math.pi**2 * beta2 * 2 * half * fill / alpha

    def integral(x: Array, to: Array) -> Array:
        """From the carrier's centre, leaving out its own share of the spectrum."""
        return np.sign(to) * (np.arcsinh(x * np.maximum(abs(to), half)) - np.arcsinh(x * half))  # type: ignore[no-any-return]

    (scale, x), apart, edge = factors(slots), slots - carriers, SLOT_GHZ / 2e3
    own_scale, own_x = factors(carriers)
    return _Kernel(
        scale * fill * (integral(x, apart + edge) - integral(x, apart - edge)),
        (own_scale * np.arcsinh(own_x * half * fill))[..., 0],
    )
