"""OSPF-TE packets and LSAs as the agents see them. `codec` maps them to the wire.

Routers are node numbers: node n has the router ID 10.0.0.1 + n, so a stranger's number may be negative. A set
of labels is a bit mask. Sections are those of RFC 2328, unless another is named.
"""

from typing import NamedTuple

from msgspec import Struct

ROUTER_LSA, LINK_OPAQUE_LSA, AREA_OPAQUE_LSA, AS_OPAQUE_LSA = 1, 9, 10, 11
#: The types that a router keeps, even if they say nothing to an agent.
LS_TYPES = frozenset({ROUTER_LSA, 2, 3, 4, 5, LINK_OPAQUE_LSA, AREA_OPAQUE_LSA, AS_OPAQUE_LSA})

# Appendix B, in seconds.
REFRESH_TIME = 1800
MAX_AGE = 3600
MAX_AGE_DIFF = 900
FIRST_SEQUENCE, LAST_SEQUENCE = -0x7FFFFFFF, 0x7FFFFFFF  # §12.1.6.

EXTERNAL, TRAILER, OPAQUE = 0x02, 0x10, 0x40  # Options (§A.2; RFC 5613 §2.1; RFC 5250 §3.1).
INIT, MORE, MASTER = 4, 2, 1  # The flags of a Database Description (§A.3.3).
INTERFACE_MTU = 1500
UNUSABLE = 0xFFFFFFFF  # The TE metric of a link that is not to be used (RFC 4203 §2).


class Adjacencies(Struct, frozen=True, gc=False):
    """A Router-LSA: the neighbours that are Full, each over an unnumbered link (§12.4.1.1)."""

    neighbours: tuple[int, ...]


class RouterAddress(Struct, frozen=True, gc=False):
    """The TE LSA that gives a router's own address (RFC 3630 §2.4.1)."""

    node: int


class Availability(Struct, frozen=True, gc=False):
    """The state of `count` wavelengths (RFC 7688 §3.1) or 12.5 GHz slots (RFC 8363 §4.1), side by side.

    `offset` and `lane` say where they are, as in a `LabelRange`.
    """

    count: int
    available: int  # Neither lit nor reserved.
    shared: int = 0  # Reserved for backups, and not lit.
    flexible: bool = False
    offset: int = 0
    lane: int = 0


class TeLink(Struct, frozen=True, gc=False):
    """The TE LSA of the fibre from its originator to a neighbour (RFC 3630 §2.4.2)."""

    neighbour: int
    metric: int
    spectrum: tuple[Availability, ...] = ()  # For each band on each lane, all on one grid.
    risks: tuple[int, ...] = ()  # Shared-risk link groups (RFC 4203 §1.3).


Content = Adjacencies | RouterAddress | TeLink


class LsaKey(NamedTuple):
    """What all instances of one LSA have in common (§12.1)."""

    type: int
    id: int
    router: int


class LsaHeader(Struct, frozen=True, gc=False):
    """Names one instance of an LSA (§A.4.1)."""

    key: LsaKey
    sequence: int
    checksum: int
    length: int
    age: int = 0
    options: int = EXTERNAL

    def aged(self, age: int) -> "LsaHeader":
        """The same header at another age."""
        return LsaHeader(self.key, self.sequence, self.checksum, self.length, age, self.options)


class Lsa(Struct, frozen=True, gc=False):
    """One instance. It keeps its bytes, since it must be passed on as it came, understood or not."""

    header: LsaHeader
    body: bytes
    content: Content | None  # What the body says, if it is of a kind that agents read.

    def aged(self, age: int) -> "Lsa":
        """The same instance at another age."""
        return Lsa(self.header.aged(age), self.body, self.content)


def compare(one: LsaHeader, other: LsaHeader) -> int:
    """Return a number above 0 if `one` is the newer instance, below 0 if the older, or else 0 (§13.1)."""
    younger_by = other.age - one.age
    return (
        one.sequence - other.sequence
        or one.checksum - other.checksum
        or (one.age == MAX_AGE) - (other.age == MAX_AGE)
        or (younger_by if abs(younger_by) > MAX_AGE_DIFF else 0)
    )


class Hello(Struct, frozen=True, gc=False):
    """Finds a neighbour and keeps it (§A.3.2). The intervals are in seconds."""

    interval: int
    dead_interval: int
    heard: tuple[int, ...] = ()
    options: int = EXTERNAL


class Description(Struct, frozen=True, gc=False):
    """A Database Description: a part of the list of what the sender holds (§A.3.3)."""

    flags: int
    number: int
    headers: tuple[LsaHeader, ...] = ()
    options: int = EXTERNAL | OPAQUE
    mtu: int = INTERFACE_MTU


class Request(Struct, frozen=True, gc=False):
    """Asks for LSAs that the neighbour described (§A.3.4)."""

    keys: tuple[LsaKey, ...]


class Update(Struct, frozen=True, gc=False):
    """Carries LSAs one hop (§A.3.5)."""

    lsas: tuple[Lsa, ...]
    #: How many more it held when it arrived, which had a wrong checksum or an unknown type (§13).
    rejected: int = 0


class Ack(Struct, frozen=True, gc=False):
    """Acknowledges instances of LSAs (§A.3.6)."""

    headers: tuple[LsaHeader, ...]


Message = Hello | Description | Request | Update | Ack


class Packet(Struct, frozen=True, gc=False):
    """A message, and the router that sends it."""

    router: int
    message: Message
