"""The emulated data plane of one node. It outlives its agent, as real hardware does."""

from collections.abc import Callable, Mapping
from typing import Annotated, Protocol

from msgspec import Meta, Struct
from msgspec.structs import replace

from lambdaplane.network.sites import Site
from lambdaplane.network.state import Demand, Leg
from lambdaplane.network.topology import Lit
from lambdaplane.protocols.messages import SetLink
from lambdaplane.protocols.observations import (
    Connected,
    CrossConnect,
    Disconnected,
    Extended,
    LinkChanged,
    LinkDrained,
    Observation,
    Switched,
)
from lambdaplane.wire.rsvp.messages import LspKey, Path

#: Why a link is dark: the kind of risk, and the name of a group.
Reason = tuple[str, str]
_CUT, _FAR_END, _OWN_END = ("link", ""), ("node", ""), ("power", "")


class SwitchListener(Protocol):
    """Hears a switch's alarms."""

    def on_light(self, neighbour: int, up: bool) -> None:
        """A link has lost or regained its light."""

    def on_power(self, neighbour: int, up: bool) -> None:
        """A neighbour has sent its dying gasp, or has power again."""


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
    #: The same two, to list while the node has no agent. The files of earlier versions have none.
    legs: tuple[Leg | None, Leg | None] = (None, None)
    #: From the node's failure until it has its legs back. Meanwhile its neighbours give none of them up.
    lost_power: bool = False


class SwitchImage(Struct, frozen=True):
    """A switch's contents, for a runtime that keeps them in a file."""

    wavelengths: int
    cross_connects: list[tuple[LspKey, CrossConnect]]
    ports: list[ClientPort]
    dark: list[int]
    reasons: list[tuple[int, Reason]] = []
    reservations: list[tuple[Path, int]] = []
    lit: dict[int, Lit] = {}
    drained: tuple[Site, ...] = ()
    drained_links: Annotated[str, Meta(pattern=r"^[0-9a-f]+\Z")] = "0"
    pinned: list[str] = []


class Switch:
    """Cross-connects, reservations, client ports, and which fibres are dark."""

    #: The node's agent, while it runs.
    listener: SwitchListener | None = None

    def __init__(self, wavelengths: int, observe: Callable[[Observation], None]) -> None:
        self.wavelengths = wavelengths
        #: By neighbour, all that a link has, if an extension has added to it.
        self.lit: dict[int, Lit] = {}
        self.cross_connects: dict[LspKey, CrossConnect] = {}
        #: The Path and the label of each LSP that has channels here, be it cross-connected or on standby.
        self.reservations: dict[LspKey, tuple[Path, int]] = {}
        self.ports: dict[str, ClientPort] = {}
        #: The neighbours to which the link is down, and why. It is up again when no reason is left.
        self.dark: dict[int, set[Reason]] = {}
        #: The neighbours that have failed.
        self.unpowered: set[int] = set()
        #: False from the node's failure until its repair.
        self.powered = True
        #: The sites that take no new leg, and their links as a bit mask.
        self.drained: tuple[Site, ...] = ()
        self.drained_links = 0
        #: The client ports whose lightpaths no plan may move.
        self.pinned: set[str] = set()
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

    def forget(self, key: LspKey) -> None:
        """Remove whatever is here of an LSP."""
        self.reservations.pop(key, None)
        self.disconnect(key)

    def extend(self, wavelengths: int) -> None:
        """Give every fibre at least this many wavelengths."""
        if wavelengths > self.wavelengths:
            self.wavelengths = wavelengths
            self._observe(Extended(wavelengths))

    def light(self, neighbour: int, lit: Lit) -> None:
        """The link to a neighbour now has these lanes and bands."""
        self.lit[neighbour] = lit
        self._observe(Extended(self.wavelengths, (lit,)))

    def set_link(self, neighbour: int, link: int, change: SetLink) -> None:
        """One of a link's risks has failed, or is repaired."""
        if change.risk == "node" and (neighbour in self.unpowered) == change.up:
            self.unpowered ^= {neighbour}
            if self.listener:
                self.listener.on_power(neighbour, change.up)
        self._set_light(neighbour, link, (change.risk, change.group), up=change.up)

    def set_power(self, links: Mapping[int, int], *, up: bool) -> None:
        """With no power it passes no light. It keeps its settings, but for the backups it had activated."""
        self.powered = up
        for neighbour, link in links.items():
            self._set_light(neighbour, link, _OWN_END, up=up)
        if up:
            return
        for key in [key for key, made in self.cross_connects.items() if made.activated]:
            self.disconnect(key)
        for name, port in self.ports.items():
            self.ports[name] = replace(port, on_backup=False, lost_power=True)
            if port.on_backup:
                self._observe(Switched(name, False))

    def set_drained(self, sites: tuple[Site, ...], links: int, own: Mapping[int, int]) -> None:
        """These are the drained sites and their links now. `own` has the link to each neighbour."""
        changed, self.drained, self.drained_links = self.drained_links ^ links, sites, links
        for link in own.values():
            if changed >> link & 1:
                self._observe(LinkDrained(link, bool(links >> link & 1)))

    def describe(self, links: Mapping[int, int]) -> None:
        """Put the contents on record again, given the link to each neighbour."""
        self._observe(Extended(self.wavelengths, tuple(self.lit.values())))
        for neighbour in sorted(self.dark):
            self._observe(LinkChanged(links[neighbour], False))
        for link in links.values():
            if self.drained_links >> link & 1:
                self._observe(LinkDrained(link, True))
        for cross_connect in self.cross_connects.values():
            self._observe(Connected(cross_connect))

    def image(self) -> SwitchImage:
        """A copy of the contents."""
        connects = list(self.cross_connects.items())
        reasons = sorted((neighbour, reason) for neighbour, each in self.dark.items() for reason in each)
        reserved = [(replace(path, labels=0, costs=()), label) for path, label in self.reservations.values()]
        ports = list(self.ports.values())
        restrictions = self.drained, f"{self.drained_links:x}", sorted(self.pinned)
        return SwitchImage(
            self.wavelengths,
            connects,
            ports,
            sorted(self.dark),
            reasons,
            reserved,
            dict(self.lit),
            *restrictions,
        )

    def load(self, image: SwitchImage) -> None:
        """Take the contents from a copy."""
        self.wavelengths, self.lit = image.wavelengths, dict(image.lit)
        self.drained, self.drained_links = image.drained, int(image.drained_links, 16)
        self.pinned = set(image.pinned)
        self.cross_connects = dict(image.cross_connects)
        self.reservations = {path.key: (path, label) for path, label in image.reservations}
        self.ports = {port.demand.id: port for port in image.ports}
        self.dark = {
            neighbour: {reason for other, reason in image.reasons if other == neighbour} or {_CUT}
            for neighbour in image.dark
        }
        self.unpowered = {neighbour for neighbour, reasons in self.dark.items() if _FAR_END in reasons}
        self.powered = not any(_OWN_END in reasons for reasons in self.dark.values())

    def _set_light(self, neighbour: int, link: int, reason: Reason, *, up: bool) -> None:
        before = self.dark.pop(neighbour, set())
        if after := before - {reason} if up else before | {reason}:
            self.dark[neighbour] = after
        if bool(before) != bool(after):
            self._observe(LinkChanged(link, up))
            if self.listener:
                self.listener.on_light(neighbour, up)
