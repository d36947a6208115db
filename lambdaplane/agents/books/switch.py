"""The emulated data plane of one node. It outlives its agent, as real hardware does."""

from collections.abc import Callable, Mapping

from msgspec import Struct

from lambdaplane.management.observations import (
    Connected,
    CrossConnect,
    Disconnected,
    Extended,
    LinkChanged,
    Observation,
)
from lambdaplane.network.state import Demand
from lambdaplane.wire.rsvp.messages import LspKey


class ClientPort(Struct, frozen=True, gc=False):
    """How an ingress has configured the port of one lightpath. An LSP ID of 0 means no such leg."""

    demand: Demand
    order: int
    tunnel: int
    working: int
    backup: int
    on_backup: bool
    moves: int
    #: Of the working leg and of the backup. No message carries them.
    modulations: tuple[str | None, str | None] = (None, None)


class SwitchImage(Struct, frozen=True):
    """A switch's contents, for a runtime that keeps them in a file."""

    wavelengths: int
    cross_connects: list[tuple[LspKey, CrossConnect]]
    ports: list[ClientPort]
    dark: list[int]


class Switch:
    """Cross-connects, client ports, and which fibres are dark."""

    def __init__(self, wavelengths: int, observe: Callable[[Observation], None]) -> None:
        self.wavelengths = wavelengths
        self.cross_connects: dict[LspKey, CrossConnect] = {}
        self.ports: dict[str, ClientPort] = {}
        #: The neighbours to which the link is cut.
        self.dark: set[int] = set()
        self._observe = observe

    def connect(self, key: LspKey, cross_connect: CrossConnect) -> None:
        """Make a cross-connect, unless it is there."""
        if key not in self.cross_connects:
            self.cross_connects[key] = cross_connect
            self._observe(Connected(cross_connect))

    def disconnect(self, key: LspKey) -> None:
        """Remove a cross-connect, if it is there."""
        if cross_connect := self.cross_connects.pop(key, None):
            self._observe(Disconnected(cross_connect))

    def extend(self, wavelengths: int) -> None:
        """Give every fibre at least this many wavelengths."""
        if wavelengths > self.wavelengths:
            self.wavelengths = wavelengths
            self._observe(Extended(wavelengths))

    def set_light(self, neighbour: int, link: int, *, up: bool) -> bool:
        """Note that a link is cut or repaired. Return whether that is a change."""
        if (neighbour in self.dark) != up:
            return False
        self.dark ^= {neighbour}
        self._observe(LinkChanged(link, up))
        return True

    def describe(self, links: Mapping[int, int]) -> None:
        """Put the contents on record again, given the link to each neighbour."""
        self._observe(Extended(self.wavelengths))
        for neighbour in sorted(self.dark):
            self._observe(LinkChanged(links[neighbour], False))
        for cross_connect in self.cross_connects.values():
            self._observe(Connected(cross_connect))

    def image(self) -> SwitchImage:
        """A copy of the contents."""
        connects = list(self.cross_connects.items())
        return SwitchImage(self.wavelengths, connects, list(self.ports.values()), sorted(self.dark))

    def load(self, image: SwitchImage) -> None:
        """Take the contents from a copy."""
        self.wavelengths = image.wavelengths
        self.cross_connects = dict(image.cross_connects)
        self.ports = {port.demand.id: port for port in image.ports}
        self.dark = set(image.dark)
