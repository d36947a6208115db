"""RSVP-TE messages as the agents see them: fields, not objects. `codec` maps them to the wire.

Nodes are numbers (node n has the address 10.0.0.1 + n), a label is the number of a block's first slot, and a
set of labels is a bit mask. A `slot_width` is the m of the traffic parameters (RFC 7792 §4.1): the slots in
the block of each label of that message. It is 0 on the fixed grid, where a label is a wavelength.
"""

from enum import Enum
from typing import NamedTuple

from msgspec import Struct


class LspKey(NamedTuple):
    """SESSION and SENDER_TEMPLATE, which together identify an LSP (RFC 4872 §4.1)."""

    ingress: int
    egress: int
    tunnel: int
    lsp: int


class Role(Enum):
    """The flags word of PROTECTION (RFC 4872 §14.1)."""

    UNPROTECTED = 0x00000000
    WORKING = 0x00020000
    STANDBY = 0xC0020000  # A backup that is reserved but not cross-connected.
    ACTIVE = 0x40020000  # A backup that is to carry traffic.
    # 1+1, where each receiver switches by itself (§5), and where both ends switch together (§6).
    ONE_WAY_WORKING = 0x20080000
    ONE_WAY_PROTECTING = 0x60080000
    ONE_WAY_SELECTED = 0x70080000
    TWO_WAY_WORKING = 0x00100000
    TWO_WAY_PROTECTING = 0x40100000
    TWO_WAY_SELECTED = 0x50100000

    def __init__(self, word: int) -> None:
        #: The P bit: the LSP is a backup.
        self.protects = bool(word & 0x40000000)


class OnePlusOne(NamedTuple):
    """The roles of a 1+1 lightpath's legs. The protecting one is `selected` while it carries the traffic."""

    working: Role
    protecting: Role
    selected: Role


#: By whether the lightpath is bidirectional.
ONE_PLUS_ONE = {
    False: OnePlusOne(Role.ONE_WAY_WORKING, Role.ONE_WAY_PROTECTING, Role.ONE_WAY_SELECTED),
    True: OnePlusOne(Role.TWO_WAY_WORKING, Role.TWO_WAY_PROTECTING, Role.TWO_WAY_SELECTED),
}


class Error(NamedTuple):
    """The code and value of an ERROR_SPEC."""

    code: int
    value: int


CHANNEL_BUSY = Error(1, 2)  # Another backup has activated the shared channel.
NO_PATH_STATE = Error(3, 0)
NO_ROUTE = Error(24, 5)  # The next link is down, or the next node is silent.
UNANSWERED = Error(25, 5)  # Control channel degraded: the next node did not acknowledge the Path.
LABEL_TAKEN = Error(24, 9)  # Another set-up took the label between Path and Resv.
NO_LABEL = Error(24, 11)
SHARING_REFUSED = Error(1, 4)  # Labels were left, but rule 4 or 5 forbids sharing them.
STATE_LOST = Error(25, 9)  # A node had to drop an LSP that was up.
SWITCHOVER = STATE_LOST  # In a Notify, it asks for the protecting LSP, or answers that (RFC 4872 §6.2).
LSP_RECOVERED = Error(25, 10)
LSP_FAILED = Error(25, 11)
SHARED_UNAVAILABLE = Error(25, 17)
SHARED_AVAILABLE = Error(25, 18)
#: A private code (RFC 3936 §2.5): the egress's answer to a probe, with the cost as its value.
PROBE_ANSWER = 252


class Path(Struct, frozen=True, gc=False):
    """Sets up, changes or refreshes an LSP on one hop."""

    key: LspKey
    #: The whole route, and the receiver's place in it: the RECORD_ROUTE is the part before, reversed, and the
    #: EXPLICIT_ROUTE is the rest.
    route: tuple[int, ...]
    hop: int
    labels: int  # LABEL_SET; never empty.
    role: Role
    name: str  # SESSION_ATTRIBUTE: the lightpath's id.
    refresh: float  # Seconds; whole milliseconds on the wire.
    bidirectional: bool = False  # Sends the unassigned UPSTREAM_LABEL (RFC 8359 §3.1).
    partner: int = 0  # ASSOCIATION: the other leg's LSP ID. Absent if unprotected.
    #: A backup's working route: PRIMARY_PATH_ROUTE on standby; once active, when RFC 4872 §15.3 forbids
    #: that object, it moves to the private one.
    working: tuple[int, ...] = ()
    working_risk: float = 0.0  # Private, for backups only: −ln(1 − U) of that route.
    dedicated: bool = False  # Private: this backup shares with no other.
    round: int = 0  # Private, 16 bits: counts a backup's changes of role, to tell stale answers apart.
    floor: int = 0  # Private, 16 bits: this session's LSPs with a lower ID are abandoned.
    costs: tuple[int, ...] = ()  # Private, 16 bits each: new channels so far, for each label, lowest first.
    probe: bool = False  # ADMIN_STATUS Testing: only ask what the LSP would cost.
    recovery_label: int | None = None
    suggested_label: int | None = None  # Only a hint (RFC 3473 §2.5).
    deleting: bool = False  # ADMIN_STATUS Reflect and Delete: a PathTear will follow (RFC 3473 §7.2.1).
    slot_width: int = 0


class RecoveryPath(Struct, frozen=True, gc=False):
    """Hands a restarted upstream neighbour the last Path that it sent (RFC 5063 §4.5.1)."""

    path: Path


class Resv(Struct, frozen=True, gc=False):
    """Assigns or refreshes the label on one hop, in SE style."""

    key: LspKey
    label: int
    refresh: float
    #: The round of the activation that this confirms, sent as PROTECTION with S = 0 and a private object.
    activated: int | None = None
    deleting: bool = False  # ADMIN_STATUS Delete, reflected from the Path (RFC 3473 §7.2.1).
    slot_width: int = 0


class PathErr(Struct, frozen=True, gc=False):
    """Tells the ingress why `node` refused or dropped an LSP."""

    key: LspKey
    node: int
    error: Error
    removed: bool = True  # Path_State_Removed (RFC 3473 §4.4).
    toward: int | None = None  # The other end of the link at fault, as an IF_ID TLV.
    round: int | None = None  # Private: the activation that this refuses.
    slot_width: int = 0


class ResvErr(Struct, frozen=True, gc=False):
    """Tells the nodes downstream that `node` could not use their label."""

    key: LspKey
    node: int
    error: Error
    label: int
    slot_width: int = 0


class PathTear(Struct, frozen=True, gc=False):
    """Removes an LSP, going downstream."""

    key: LspKey
    slot_width: int = 0


class ResvTear(Struct, frozen=True, gc=False):
    """Removes a reservation, going upstream."""

    key: LspKey


class Notify(Struct, frozen=True, gc=False):
    """Tells an end of some LSPs about them, directly (RFC 3473 §4.3)."""

    node: int
    error: Error
    keys: tuple[LspKey, ...]
    toward: int | None = None  # The other end of the link concerned, as an IF_ID TLV.
    to_egress: bool = False  # Entries for an egress have a flow descriptor in place of the sender's.
    slot_widths: tuple[int, ...] = ()  # One for each key, or none on the fixed grid.


class Ack(Struct, frozen=True, gc=False):
    """Carries nothing but its packet's acknowledgements."""


class Srefresh(Struct, frozen=True, gc=False):
    """Refreshes Path and Resv state by its message identifiers (RFC 2961 §5)."""

    epoch: int
    ids: tuple[int, ...]


class Hello(Struct, frozen=True, gc=False):
    """A request or its answer, with RESTART_CAP and CAPABILITY (RFC 3209 §5, RFC 3473 §9, RFC 5063 §4.2)."""

    request: bool
    instance: int
    peer_instance: int
    restart_time: float
    recovery_time: float


Message = (
    Path | RecoveryPath | Resv | PathErr | ResvErr | PathTear | ResvTear | Notify | Ack | Srefresh | Hello
)
#: An epoch (24 bits) and a message identifier (32 bits).
MessageId = tuple[int, int]


def is_older(identifier: int, than: int) -> bool:
    """Compare two message identifiers of one epoch, which wrap (RFC 2961 §4.5). None is older than 0."""
    return than != 0 and (identifier - than) & 0x80000000 != 0


class Packet(Struct, frozen=True, gc=False):
    """A message with its delivery objects (RFC 2961 §4). An `id` of 0 means that it has no MESSAGE_ID."""

    message: Message
    epoch: int = 0
    id: int = 0
    ack_desired: bool = False
    acks: tuple[MessageId, ...] = ()
    nacks: tuple[MessageId, ...] = ()


class Bundle(Struct, frozen=True, gc=False):
    """Several packets for one neighbour (RFC 2961 §3)."""

    packets: tuple[Packet, ...]


Datagram = Packet | Bundle
