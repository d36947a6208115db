"""PCEP messages as their speakers see them: fields, not objects. `codec` maps them to the wire.

Nodes are numbers, as in RSVP. `private` is the data of a VENDOR-INFORMATION TLV (RFC 7470), and empty if
there is none of our enterprise.
"""

from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct

from lambdaplane.wire.labels import Label
from lambdaplane.wire.rsvp.messages import Error, LspKey

BAD_OPEN = Error(1, 1)  # Or another message in its place (RFC 5440 §7.15).
NO_OPEN = Error(1, 2)
NO_KEEPALIVE = Error(1, 7)
UNKNOWN_MESSAGE = Error(2, 0)
UNKNOWN_CLASS = Error(3, 1)
UNKNOWN_TYPE = Error(3, 2)
NO_RP = Error(6, 1)
NO_END_POINTS = Error(6, 3)
NO_LSP = Error(6, 8)  # RFC 8231 §8.5.
NO_ERO = Error(6, 9)
NO_SRP = Error(6, 10)
NO_IDENTIFIERS = Error(6, 11)
NOT_DELEGATED = Error(19, 1)
UNKNOWN_LSP = Error(19, 3)

NO_REASON, DEAD_TIMER, MALFORMED = 1, 2, 3  # Of a Close (RFC 5440 §7.17).
UNACCEPTABLE, SIGNALLING_FAILED = 4, 8  # Of an update that failed (RFC 8231 §7.3.3).
LINK_DIVERSE, NODE_DIVERSE, RISK_DIVERSE = 1, 2, 4  # RFC 5440 §7.13.2.


class Path(NamedTuple):
    """A route, and the label that it has on every hop."""

    nodes: tuple[int, ...]
    label: Label


class Exclusion(NamedTuple):
    """A link to keep off (RFC 5521) or, with a label, only that label of it (RFC 8779 §2.7)."""

    node: int
    toward: int
    label: Label | None = None


class Operation(IntEnum):
    """An LSP's operational state (RFC 8231 §7.3)."""

    DOWN = 0
    UP = 1
    ACTIVE = 2  # It carries traffic.
    GOING_DOWN = 3
    GOING_UP = 4


class ProtectionRole(IntEnum):
    """A leg's place in its path protection association (RFC 8745 §3.2)."""

    WORKING = 0x08000000  # The top six bits are RSVP's protection type (RFC 4872 §14.1).
    STANDBY = 0x08000003
    ACTIVATED = 0x08000001
    ONE_WAY_WORKING = 0x20000000  # Of 1+1, as are the next three.
    ONE_WAY_PROTECTING = 0x20000001
    TWO_WAY_WORKING = 0x40000000
    TWO_WAY_PROTECTING = 0x40000001


class Capability(IntEnum):
    """How much of PCEP a speaker offers. Each includes the one before."""

    STATELESS = 0
    STATEFUL = 1  # It can report LSPs (RFC 8231 §7.1.1).
    GMPLS = 2  # It can report and update GMPLS LSPs (RFC 9504 §6.2.1).


class Open(Struct, frozen=True):
    """Proposes a session. The times are whole seconds, and 0 means never."""

    keepalive: int
    dead_timer: int
    session: int
    capability: Capability = Capability.GMPLS


class Keepalive(Struct, frozen=True):
    """Accepts an Open, or shows that its sender is alive."""


class Close(Struct, frozen=True):
    """Ends a session."""

    reason: int = NO_REASON


class PCNtf(Struct, frozen=True):
    """Tells of an event, such as a cancelled request (RFC 5440 §7.14). No speaker of ours sends one."""

    kind: int
    value: int


class PCErr(Struct, frozen=True):
    """A message could not be acted on. The other fields name the update, LSP or requests that it held."""

    error: Error
    srp: int = 0
    plsp: int = 0
    requests: tuple[int, ...] = ()


class Request(Struct, frozen=True):
    """Asks for one leg."""

    id: int
    source: int
    target: int
    backup: bool = False
    exclusions: tuple[Exclusion, ...] = ()
    private: bytes = b""


class PCReq(Struct, frozen=True):
    """Asks for legs. With `diverse`, an SVEC says what they may not share."""

    requests: tuple[Request, ...]
    diverse: int = 0
    bidirectional: bool = False
    flexible: bool = False


class Response(Struct, frozen=True):
    """One leg, or NO-PATH."""

    id: int
    path: Path | None
    private: bytes = b""
    setup_type: int = 0  # That of the request; 0 is RSVP-TE (RFC 8408 §4).


class PCRep(Struct, frozen=True):
    """Answers a PCReq."""

    responses: tuple[Response, ...]
    bidirectional: bool = False


class Lsp(Struct, frozen=True):
    """One leg in a report or an update. PLSP-ID 0 marks the end of synchronisation.

    `key` is absent from that marker, and may be from an update.
    """

    plsp: int
    key: LspKey | None
    path: Path | None = None
    state: Operation = Operation.DOWN
    protection: ProtectionRole | None = None  # Given only when it changes (RFC 8697 §6.3.1).
    leaves: bool = False  # It gives that place in the association up.
    delegated: bool = False
    syncing: bool = False
    removed: bool = False  # The path that `key` names is gone.
    wanted: bool = False  # The leg is to be up, if not on this path then on another.
    srp: int = 0
    name: str = ""
    failure: int = 0
    private: bytes = b""


class PCRpt(Struct, frozen=True):
    """Reports legs: all of them when a session begins, and then each change (RFC 8231 §6.1)."""

    lsps: tuple[Lsp, ...]
    bidirectional: bool = False
    flexible: bool = False


class PCUpd(Struct, frozen=True):
    """Asks for delegated legs to be moved (RFC 8231 §6.2)."""

    lsps: tuple[Lsp, ...]
    bidirectional: bool = False
    flexible: bool = False


Message = Open | Keepalive | PCReq | PCRep | PCNtf | PCErr | Close | PCRpt | PCUpd
