"""Rule 7 from its definition in docs/noise.md, a carrier and a run of lit slots at a time."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from math import asinh, ceil, cos, exp, hypot, inf, log10, pi, sin

from lambdaplane.network.state import Fibre, Leg, State

_SLOT_THZ = 0.0125
_FIRST_EDGE = 191.3  # Of slot 0, where there are no ranges.
_TOLERANCE_DB = 1e-6


class Load:
    """A network in which these legs are all lit. They must obey rule 1."""

    def __init__(self, state: State, legs: Iterable[Leg]) -> None:
        self._state = state
        self._km = {ends: it.km for it in state.links for ends in ((it.a, it.b), (it.b, it.a))}
        self._lines = {(it.source, it.target): it for it in state.gsnr.fibres} if state.gsnr else {}
        self._cores = 1 + max((it.lane for it in state.ranges), default=0)
        #: By fibre and lane, the centres of the lit slots in THz.
        self._lit: dict[tuple[Fibre, int], set[float]] = defaultdict(set)
        self._known: dict[tuple[int, float], tuple[float, ...]] = {}
        for leg in legs:
            lane, slots = self._signal(leg)
            for a, b in pairwise(leg.path):
                for fibre in [(a, b), (b, a)] if state.bidirectional else [(a, b)]:
                    self._lit[fibre, lane].update(slots)

    def faults(self, leg: Leg) -> Iterator[str]:
        """How a leg is beyond its modulation's limits."""
        used = next((it for it in self._state.modulations if it.name == leg.modulation), None)
        if used is None:
            return
        gsnr = self.gsnr(leg) if self._state.noise == "actual" else inf
        if used.gsnr is not None and gsnr < used.gsnr - _TOLERANCE_DB:
            yield f"has a GSNR of {gsnr:.3f} dB, and {used.name} needs {used.gsnr:g} dB"
        if used.crosstalk is not None and (crosstalk := self.crosstalk(leg)) > used.crosstalk + _TOLERANCE_DB:
            yield f"has a crosstalk of {crosstalk:.3f} dB, and {used.name} bears {used.crosstalk:g} dB"

    def crosstalk(self, leg: Leg) -> float:
        """n h L over the leg's fibres, in dB."""
        lane, slots = self._signal(leg)
        total = sum(
            len(self._lit[fibre, core].intersection(slots)) / len(slots) * self._km[fibre] * 1000
            for fibre in pairwise(leg.path)
            for core in range(self._cores)
            if _touch(lane, core, self._cores)
        )
        return 10 * log10(total * self._state.coupling) if total * self._state.coupling else -inf

    def gsnr(self, leg: Leg) -> float:
        """The GSNR of the leg's worst carrier, in dB in 0.1 nm for a reference channel's power."""
        table = self._state.gsnr
        assert table and table.spacing
        lane, slots = self._signal(leg)
        count = ceil(len(slots) * 12.5 / table.spacing - 1e-7)
        share, low = len(slots) * _SLOT_THZ / count, slots[0] - _SLOT_THZ / 2
        noise = max(self._noise(leg, lane, low + (n + 0.5) * share, share) for n in range(count))
        terminals = 10 ** (-table.terminals / 10) * share * 1000 / table.spacing
        return -10 * log10((exp(min(noise, 700)) - 1) * 12.5 / table.baud + terminals)

    def _noise(self, leg: Leg, lane: int, centre: float, share: float) -> float:
        """X of the carrier that has `share` THz around `centre`."""
        table = self._state.gsnr
        assert table and table.spacing
        fill, noise = table.baud / table.spacing, 0.0
        rate = share * fill
        for fibre in pairwise(leg.path):
            line = self._lines[fibre]
            noise += self._at(line.ase, centre)
            for spans in line.spans:
                kind = table.types[spans.type]
                gamma, own_beta2 = self._at(kind.gamma, centre), self._at(kind.beta2, centre)
                sources = [(centre, 16 / 27, -rate / 2, rate / 2)]
                for slot in self._lit[fibre, lane]:
                    low, high = slot - centre - _SLOT_THZ / 2, slot - centre + _SLOT_THZ / 2
                    if low < -share / 2:
                        sources.append((slot, 32 / 27 * fill, low, min(high, -share / 2)))
                    if high > share / 2:
                        sources.append((slot, 32 / 27 * fill, max(low, share / 2), high))
                for source, weight, low, high in sources:
                    if (known := self._known.get((id(spans), source))) is None:
                        curves = kind.alpha, kind.beta2, spans.power
                        known = self._known[id(spans), source] = tuple(self._at(it, source) for it in curves)
                    alpha, beta2, power = known[0], (known[1] + own_beta2) / 2, known[2]
                    x = pi**2 * beta2 * rate / alpha
                    scale = gamma**2 * alpha * power / (4 * pi * beta2 * (table.baud / 1000) ** 2)
                    noise += weight * scale * (asinh(x * high) - asinh(x * low))
        return noise

    def _signal(self, leg: Leg) -> tuple[int, list[float]]:
        """A leg's lane, and the centres of its slots but for the guard."""
        lane, edge, first = 0, _FIRST_EDGE, leg.wavelength
        for it in self._state.ranges:
            if it.first <= leg.wavelength < it.first + it.slots:
                lane, edge, first = it.lane, it.start, leg.wavelength - it.first
        slots = range(first, first + max(1, leg.width - self._state.guard))
        return lane, [round(edge + _SLOT_THZ * (slot + 0.5), 6) for slot in slots]

    def _at(self, samples: Sequence[float], frequency: float) -> float:
        assert self._state.gsnr
        known = self._state.gsnr.frequencies
        above = bisect(known, frequency)
        if not 0 < above < len(known):
            return samples[-1 if above else 0]
        way = (frequency - known[above - 1]) / (known[above] - known[above - 1])
        return samples[above - 1] + way * (samples[above] - samples[above - 1])


def _touch(one: int, other: int, cores: int) -> bool:
    if cores not in (7, 19):
        return one != other and (one - other) % cores in (1, cores - 1)
    (x, y), (u, v) = _position(one + 19 - cores), _position(other + 19 - cores)
    return 0.9 < hypot(x - u, y - v) < 1.1


def _position(core: int) -> tuple[float, float]:
    """Where a core lies among 19, in pitches: twelve outside, then six, then the centre."""
    radius, angle = (3**0.5 if core % 2 else 2, core * pi / 6) if core < 12 else (core < 18, core * pi / 3)
    return radius * cos(angle), radius * sin(angle)
