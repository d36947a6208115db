"""What has no standard form in PCEP. Each is one MessagePack array in a VENDOR-INFORMATION TLV."""

from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from lambdaplane.network.grid import Gbps
from lambdaplane.network.plan import Keep
from lambdaplane.network.ranges import MAX_SLOTS
from lambdaplane.network.sites import Site
from lambdaplane.network.state import Leg, Probability, Protection
from lambdaplane.network.topology import Lit
from lambdaplane.protocols.messages import BlockingReason, Condition, Particulars, Refusal
from lambdaplane.scenarios.schema import Count
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.rsvp.messages import LspKey


class _Private(Struct, frozen=True, array_like=True, omit_defaults=True):
    pass


class OfDemand(_Private, frozen=True):
    """What a demand asks for."""

    protection: Protection = "shared"
    max_unavailability: Probability | None = None
    gbps: Gbps | None = None


class OfArrival(_Private, frozen=True):
    """The lightpath is new, and counts towards the triggers."""

    time: float | None = None
    again: bool = False
    released: tuple[LspKey, ...] = ()


class OfLightpath(_Private, frozen=True):
    """In the first LSP of a report."""

    service: OfDemand
    order: Count
    moves: Count = 0
    arrival: OfArrival | None = None
    condition: Condition = "up"
    modulations: tuple[str | None, str | None] | None = None
    refusal: tuple[Refusal, str] | None = None


class OfNode(_Private, frozen=True):
    """In a report with PLSP-ID 0: W, and the neighbours that are cut off or silent."""

    wavelengths: Annotated[int, Meta(ge=1, le=MAX_SLOTS)]
    links_down: tuple[Count, ...] = ()
    silent: tuple[Count, ...] = ()


class OfChangedNode(OfNode, frozen=True):
    """The same where something is lit, drained or pinned. An `OfNode`, which is shorter, reads as one."""

    lit: tuple[Lit, ...] = ()
    drained: tuple[Site, ...] = ()
    pinned: tuple[str, ...] = ()


class OfStep(_Private, frozen=True):
    """In the first LSP of an update. It also says that the update's legs move together or not at all."""

    plan: str
    batch: int
    keep: Keep = "protection"
    parking: bool = False
    modulations: tuple[str | None, str | None] | None = None


class OfRequest(_Private, frozen=True):
    """In the first RP of a request. With `working`, the request is for that leg's backup."""

    name: str
    service: OfDemand
    working: Leg | None = None


class OfPluginRequest(OfRequest, frozen=True):
    """The same for a user's policy. An `OfRequest`, which is shorter, reads as one."""

    particulars: Particulars | None = None


class OfResponse(_Private, frozen=True):
    """In an RP of a reply."""

    reason: BlockingReason | None = None
    modulation: str | None = None


class ForeignError(DecodeError):
    """The private data is absent, so the message is another implementation's, and about no lightpath."""


P = TypeVar("P", bound=_Private)
pack = msgspec.msgpack.Encoder().encode


def unpack(data: bytes, kind: type[P]) -> P:
    """Read private data, or raise DecodeError."""
    if not data:
        raise ForeignError("the private data is absent")
    try:
        return msgspec.msgpack.decode(data, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise DecodeError(f"the private data is malformed: {error}") from None
