"""Slots as frequencies, the same that their RSVP labels stand for."""

from typing import NamedTuple

from lambdaplane.network.blocks import runs
from lambdaplane.network.grid import GridKind
from lambdaplane.wire.rsvp.objects import BAND_EDGE

_ANCHOR = 193_100_000  # MHz (ITU-T G.694.1).


class Spectrum(NamedTuple):
    """Where a grid's slot 0 begins and how wide a slot is, both in MHz, and TAPI's words for the grid."""

    edge: int
    slot: int
    grid_type: str
    granularity: str

    def bands(self, slots: int) -> list[dict[str, object]]:
        """A TAPI spectrum band for each unbroken run in a mask of slots."""
        constraint = {"grid-type": self.grid_type, "adjustment-granularity": self.granularity}
        return [
            {
                "lower-frequency": str(self.edge + first * self.slot),
                "upper-frequency": str(self.edge + (first + width) * self.slot),
                "frequency-constraint": constraint,
            }
            for first, width in runs(slots)
        ]


SPECTRA: dict[GridKind, Spectrum] = {
    "fixed": Spectrum(_ANCHOR - 25_000, 50_000, "DWDM", "G_50GHZ"),
    "flexible": Spectrum(_ANCHOR + BAND_EDGE * 6_250, 12_500, "FLEX", "G_6_25GHZ"),
}
