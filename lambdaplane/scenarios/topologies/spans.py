"""Takes from GNPy's elements what a line's noise at any load follows from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.network.optics import FibreType, Gsnr, LitBand, Samples, Spans

_SAMPLES = 5  # Of each band, unless interpolation between so few would be out by more than this share:
_RIPPLE = 0.005
_SATURATION_DB = 0.1
_SAME_HZ = 1e6


class Comb:
    """GNPy's reference channels, side by side over some bands."""

    def __init__(self, request: Any, bands: Sequence[LitBand]) -> None:
        self._request = request
        self._bands = bands
        self.spacing: float = request.spacing
        each = [self._centres(band) for band in bands]
        #: In Hz, rising.
        self.frequencies = sorted(centre for centres in each for centre in centres)
        #: For each band, the positions of its channels.
        self.within = [[*map(self.frequencies.index, centres)] for centres in each]

    def carriers(self) -> dict[float, Any]:
        """The channels, as the `initial_spectrum` of a request."""
        from gnpy.core.info import Carrier

        it = self._request
        carrier = Carrier(
            0.0,
            it.baud_rate,
            it.spacing,
            it.roll_off,
            it.tx_osnr,
            it.tx_power,
            None,
            {},
            None,
            None,
            None,
            "",
        )
        return dict.fromkeys(self.frequencies, carrier)

    def launched(self) -> Any:
        """The channels, as they leave the transmitters."""
        from gnpy.core.info import carriers_to_spectral_information

        return carriers_to_spectral_information(self.carriers(), self._request.power)

    def check_passed(self, passed: Any, path: Sequence[str]) -> None:
        """GNPy silently drops the channels that an amplifier does not cover."""
        there = set(passed.frequency)
        for band, within in zip(self._bands, self.within, strict=True):
            if any(self.frequencies[number] not in there for number in within):
                raise InputError(
                    f"the amplifiers from {path[0]} to {path[-1]} do not cover the band {quoted(band.name)}, "
                    f"{band.low:g} to {band.high:g} THz; change the band, or network.equipment"
                )

    def _centres(self, band: LitBand) -> list[float]:
        count = max(1, int(((band.high - band.low) * 1e12 + _SAME_HZ) // self.spacing))
        return [round(band.low * 1e6) * 1e6 + (number + 0.5) * self.spacing for number in range(count)]


class _Line(NamedTuple):
    """For each reference channel: the amplifiers' noise, and the spans' power by their type of fibre."""

    ase: Any
    power: dict[FibreType, Any]


def with_spans(gsnr: Gsnr, elements: Sequence[list[Any]], comb: Comb) -> Gsnr:
    """Add each line's figures to a table. `elements` has those of each of its fibres, from end to end."""
    import numpy as np

    lines = [
        _measured(line, comb, f"{it.source} to {it.target}")
        for it, line in zip(gsnr.fibres, elements, strict=True)
    ]
    every = np.array(comb.frequencies)
    kept = sorted(
        {it[round(n * (len(it) - 1) / (_SAMPLES - 1))] for it in comb.within for n in range(_SAMPLES)}
    )
    curves = [curve for line in lines for curve in (line.ase, *line.power.values())]
    if not all(np.allclose(np.interp(every, every[kept], it[kept]), it, _RIPPLE, 0) for it in curves):
        kept = [*range(len(every))]

    def sampled(values: Sequence[float]) -> Samples:
        return _rounded([values[number] for number in kept])

    types = [*dict.fromkeys(kind for line in lines for kind in line.power)]
    fibres = [
        replace(
            fibre,
            ase=sampled(line.ase),
            spans=tuple(Spans(types.index(kind), sampled(power)) for kind, power in line.power.items()),
        )
        for fibre, line in zip(gsnr.fibres, lines, strict=True)
    ]
    return replace(
        gsnr,
        fibres=tuple(fibres),
        spacing=comb.spacing / 1e9,
        frequencies=tuple(round(comb.frequencies[number] / 1e12, 6) for number in kept),
        types=tuple(FibreType(sampled(it.alpha), sampled(it.beta2), sampled(it.gamma)) for it in types),
    )


def _measured(elements: list[Any], comb: Comb, name: str) -> _Line:
    import numpy as np
    from gnpy.core.elements import Edfa, Fiber, Multiband_amplifier, Roadm

    channels = comb.launched()
    ase, power = np.full(len(comb.frequencies), 1e-12), dict[FibreType, Any]()
    for before, element, after in zip(elements, elements[1:], elements[2:], strict=False):
        if isinstance(element, Roadm):
            channels = element(channels, degree=after.uid, from_degree=before.uid)
        elif isinstance(element, Edfa | Multiband_amplifier):
            amplifiers = [element] if isinstance(element, Edfa) else [*element.amplifiers.values()]
            gains, pure = [it.effective_gain for it in amplifiers], channels.signal / channels.pch
            channels = element(channels)
            ase += np.log(pure * channels.pch / channels.signal)
            if any(
                gain - it.effective_gain > _SATURATION_DB for gain, it in zip(gains, amplifiers, strict=True)
            ):
                raise InputError(
                    f"network.noise = 'actual' needs gains that do not depend on the load, and an amplifier "
                    f"from {name} saturates when every slot is lit; use fewer slots, or a higher p_max"
                )
        else:
            if isinstance(element, Fiber):
                kind, added = _span(element, channels, name)
                power[kind] = power.get(kind, 0) + added
            channels = element(channels)
    return _Line(ase, power)


def _span(fibre: Any, channels: Any, name: str) -> tuple[FibreType, Any]:
    import numpy as np

    at, params = channels.frequency, fibre.params
    alpha, beta2, gamma = (it(at) * np.ones(len(at)) for it in (fibre.alpha, fibre.beta2, fibre.gamma))
    if not (alpha > 0).all() or not ((beta2 > 0).all() or (beta2 < 0).all()):
        raise InputError(
            f"network.noise = 'actual' needs loss and dispersion, and a fibre from {name} lacks one"
        )
    launched = channels.pch * 10 ** (-(params.con_in + params.att_in) / 10)
    effective_km = -np.expm1(-alpha * params.length) / alpha / 1e3
    kind = FibreType(_rounded(alpha * 1e3), _rounded(abs(beta2) * 1e27), _rounded(gamma * 1e3))
    return kind, (launched * effective_km) ** 2


def _rounded(values: Sequence[float]) -> Samples:
    """To five figures, so that machines that differ in the last bit agree."""
    return tuple(float(f"{value:.5g}") for value in values)
