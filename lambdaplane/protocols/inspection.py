"""What an agent holds and believes, as `show` prints it. Only the emulator reads this."""

from typing import Literal

from msgspec import Struct


class LspEntry(Struct, frozen=True):
    """The Path and Resv state of an LSP that starts, passes or ends at a node."""

    lightpath: str
    role: Literal["working", "backup"]
    ingress: str
    egress: str
    tunnel: int
    lsp: int
    upstream: str | None
    downstream: str | None
    wavelength: int | None  # The first slot of its block, once that is reserved.
    width: int
    state: Literal["pending", "reserved", "connected"]


class NeighbourEntry(Struct, frozen=True):
    """The fibre to a neighbour, and what RSVP and OSPF know of that neighbour."""

    neighbour: str
    link_up: bool
    rsvp: Literal["up", "lost", "unheard"]
    instance: int | None  # That of its Hellos, which changes when it restarts.
    ospf: str | None  # The state of the adjacency, where OSPF runs.


class FibreEntry(Struct, frozen=True):
    """Whether a fibre is up, and which of its slots are lit or reserved."""

    up: bool
    lit: tuple[int, ...]
    reserved: tuple[int, ...]


class SessionEntry(Struct, frozen=True):
    """A node's session with the controller, and how many lightpaths it has reported there."""

    peer: str
    protocol: str
    state: Literal["up", "opening", "lost"]
    lightpaths: int


class NodeTables(Struct, frozen=True):
    """One agent's tables at one instant."""

    lsps: list[LspEntry]
    neighbours: list[NeighbourEntry]
    database: list[FibreEntry]  # By the number of the fibre.
    sessions: list[SessionEntry]
