"""Slots as frequencies, the same that their RSVP labels stand for."""

from typing import NamedTuple

from lambdaplane.network.blocks import runs
from lambdaplane.network.grid import GridKind
from lambdaplane.wire.labels import BAND_EDGE, LabelSpace

_ANCHOR = 193_100_000  # MHz (ITU-T G.694.1).


class Spectrum(NamedTuple):
    """Where a grid's offset 0 begins and how wide a slot is, both in MHz, and TAPI's words for the grid."""

    edge: int
    slot: int
    grid_type: str
    granularity: str

    def bands(self, slots: int, space: LabelSpace) -> list[dict[str, object]]:
        """A TAPI spectrum band for each unbroken run of the frequencies that these slots have on any lane."""
        ranges = space.ranges(self.grid_type == "FLEX")
        lowest, frequencies = min(it.offset for it in ranges), 0
        for it in ranges:
            frequencies |= it.part(slots) << it.offset - lowest
        edge = self.edge + lowest * self.slot
        constraint = {"grid-type": self.grid_type, "adjustment-granularity": self.granularity}
        return [
            {
                "lower-frequency": str(edge + first * self.slot),
                "upper-frequency": str(edge + (first + width) * self.slot),
                "frequency-constraint": constraint,
            }
            for first, width in runs(frequencies)
        ]


SPECTRA: dict[GridKind, Spectrum] = {
    "fixed": Spectrum(_ANCHOR - 25_000, 50_000, "DWDM", "G_50GHZ"),
    "flexible": Spectrum(_ANCHOR + BAND_EDGE * 6_250, 12_500, "FLEX", "G_6_25GHZ"),
}
