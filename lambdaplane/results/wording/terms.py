"""The words for routes, slots, errors and times."""

from collections.abc import Iterable

from lambdaplane.network.blocks import block, runs
from lambdaplane.network.grid import GridKind
from lambdaplane.network.state import Demand, Leg
from lambdaplane.network.topology import Topology
from lambdaplane.network.wording import unit_of
from lambdaplane.wire.rsvp import messages as rsvp

_ERRORS = {
    rsvp.CHANNEL_BUSY: "another backup has activated the shared channel",
    rsvp.NO_PATH_STATE: "no Path state",
    rsvp.NO_ROUTE: "the link is down, or the next node is silent",
    rsvp.UNANSWERED: "the next node did not acknowledge the Path",
    rsvp.LABEL_TAKEN: "another set-up took the label between Path and Resv",
    rsvp.NO_LABEL: "no label of the set is free",
    rsvp.SHARING_REFUSED: "the labels left are reserved, and rule 4 or 5 forbids sharing them",
    rsvp.STATE_LOST: "LSP failure",
    rsvp.LSP_RECOVERED: "LSP recovered",
    rsvp.LSP_FAILED: "LSP locally failed",
    rsvp.SHARED_UNAVAILABLE: "a shared channel is in use by another backup",
    rsvp.SHARED_AVAILABLE: "the shared channel is available again",
}
_PROTECTION = {"none": "unprotected", "auto": "protected if need be"}


class Terms:
    """Names the parts of one network."""

    def __init__(self, topology: Topology, grid: GridKind) -> None:
        self._topology = topology
        #: "wavelength" or "slot".
        self.unit = unit_of(grid)

    def node(self, number: int) -> str:
        """A node's name. A message may give a number that no node has."""
        names = self._topology.names
        return names[number] if 0 <= number < len(names) else f"node {number}"

    def route(self, nodes: Iterable[int]) -> str:
        """A path through numbered nodes."""
        return " > ".join(map(self.node, nodes))

    def link(self, number: int) -> str:
        """A link by its ends."""
        link = self._topology.links[number]
        return f"{link.a} - {link.b}"

    def slots(self, mask: int) -> str:
        """A set of wavelengths or slots, as in "wavelengths 0-2, 5"."""
        if not mask:
            return f"no {self.unit}"
        return f"{self.unit}{'s' * (mask.bit_count() > 1)} {numbers(mask)}"

    def leg(self, leg: Leg | None) -> str:
        """A leg's route and its place in the spectrum."""
        return f"{' > '.join(leg.path)} on {self.block(leg)}" if leg else "none"

    def block(self, leg: Leg) -> str:
        """A leg's wavelength, or its slots and their modulation."""
        return self.slots(block(leg.wavelength, leg.width)) + (
            f" ({leg.modulation})" if leg.modulation else ""
        )

    def legs(self, working: Leg | None, backup: Leg | None) -> str:
        """Those of a lightpath's legs that it has."""
        named = {"working": working, "backup": backup}
        return "; ".join(f"{role} {self.leg(leg)}" for role, leg in named.items() if leg) or "no legs"

    def place(self, node: int, toward: int | None) -> str:
        """A node, and the link of its that is meant."""
        return self.node(node) + ("" if toward is None else f" toward {self.node(toward)}")


def numbers(mask: int) -> str:
    """The bits of a mask, as in "0-2, 5"."""
    return ", ".join(f"{first}-{first + n - 1}" if n > 1 else str(first) for first, n in runs(mask)) or "none"


def error(spec: rsvp.Error) -> str:
    """What an RSVP ERROR_SPEC means, with its code and value."""
    if spec.code == rsvp.PROBE_ANSWER:
        return f"the probe's answer is a cost of {spec.value}"
    return f"{_ERRORS.get(spec, 'error')} ({spec.code}/{spec.value})"


def demand(it: Demand) -> str:
    """What a demand asks for."""
    asks = [f"from {it.source} to {it.target}", _PROTECTION.get(it.protection, f"{it.protection} protection")]
    if it.gbps:
        asks.append(f"{it.gbps:g} Gb/s")
    if it.max_unavailability is not None:
        asks.append(f"unavailability at most {it.max_unavailability:g}")
    return ", ".join(asks)


def duration(seconds: float) -> str:
    """A length of time, in the unit that suits it."""
    return f"{seconds * 1000:.1f} ms" if seconds < 1 else f"{seconds:,.2f} s"
