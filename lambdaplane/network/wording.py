"""How pages and commands put the spectrum into words."""

from lambdaplane.network.grid import GridKind
from lambdaplane.network.state import Leg


def unit_of(grid: GridKind) -> str:
    """What the spectrum of a fibre is counted in, in the singular."""
    return "slot" if grid == "flexible" else "wavelength"


def ascii_block(leg: Leg) -> str:
    """A leg's wavelength, or its slots and their modulation, for a terminal."""
    return f"@{leg.wavelength}" + (f"-{leg.slots[-1]} {leg.modulation}" if leg.modulation else "")


def block(leg: Leg) -> str:
    """A leg's wavelength, or its slots and their modulation."""
    return (
        f"{slots(leg.wavelength, leg.width)}\u00a0{leg.modulation}"
        if leg.modulation
        else f"λ{leg.wavelength}"
    )


def slots(first: int, width: int) -> str:
    """A block of the flexible grid, from its first slot to its last."""
    return f"{first}–{first + width - 1}" if width > 1 else str(first)
