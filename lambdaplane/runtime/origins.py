"""Where origins begin, and how they follow a message through a broker without being part of it."""

from collections import OrderedDict
from collections.abc import Iterable
from hashlib import blake2b
from itertools import count
from typing import Annotated, Self

import msgspec
from msgspec import Meta

from lambdaplane.protocols.messages import Body, SetLink, SetPower, Setup, Teardown
from lambdaplane.protocols.origins import NOTHING, Origin, Origins, only
from lambdaplane.scenarios.schema import Event

_ENDS = {"repair": "cut", "repair-node": "fail-node", "restart": "crash", "heal": "partition"}
_REMEMBERED = 1 << 15  # Messages; far more than are ever on their way.


class Bundled(frozenset[Origin]):
    """The origins of a Bundle, which keep those of each message in it."""

    parts: tuple[Origins, ...]

    @classmethod
    def of(cls, parts: Iterable[Origins]) -> Self:
        """Join the origins of the messages, given in their order."""
        parts = tuple(parts)
        bundled = cls(NOTHING.union(*parts))
        bundled.parts = parts
        return bundled


class Faults:
    """Numbers a run's faults from 1. A repair belongs to the fault that it ends."""

    def __init__(self) -> None:
        self._count = 0
        self._open: dict[tuple[object, ...], Origins] = {}

    def origin_of(self, event: Event) -> Origins:
        """That of the next event."""
        fault = (_ENDS.get(event.action, event.action), frozenset(event.link or ()), event.node, event.group)
        if event.action in _ENDS and fault in self._open:
            return self._open.pop(fault)
        self._count += 1
        origins = only("fault", str(self._count))
        if event.action not in _ENDS:
            self._open[fault] = origins
        return origins


class Plans:
    """Names the plans that begin at one endpoint. The results number those that are carried out."""

    def __init__(self, place: str) -> None:
        """No other endpoint or process may have the same `place`."""
        self._names = (f"{place}#{number:06}" for number in count(1))
        self._started: set[Origin] = set()

    def new(self) -> Origins:
        """A plan that nobody has asked for yet."""
        return only("plan", next(self._names))

    def following(self, origins: Origins) -> Origins:
        """The plans that these origins ask for or, if there are none, a new one."""
        return frozenset(it for it in origins if it.kind == "plan") - self._started or self.new()

    def start(self, origins: Origins) -> Origins:
        """As `following`, for a plan whose steps now begin, so that no other can follow from it."""
        self._started |= (plan := self.following(origins))
        return plan


def origin_of_command(body: Body, node: str) -> Origins:
    """What begins with a command to a node that came with no origin, such as one typed by hand."""
    match body:
        case Setup():
            return only("demand", body.demand.id)
        case Teardown():
            return only("departure", body.lightpath)
        case SetLink(risk="link"):
            return only("fault", " - ".join(sorted((node, body.neighbour))))
        case SetLink():
            return only("fault", body.group or body.neighbour)
        case SetPower():
            return only("fault", node)
    return NOTHING


_Some = Annotated[frozenset[Origin], Meta(min_length=1)]
_decode = msgspec.msgpack.Decoder(tuple[bytes, Annotated[tuple[_Some, ...], Meta(min_length=1)]]).decode


class Notes:
    """The origins of the latest messages to this process, by a digest of each.

    A sender in another process publishes a note just ahead of its message. Notes are never counted.
    """

    def __init__(self) -> None:
        self._origins: OrderedDict[bytes, Origins] = OrderedDict()

    def add(self, topic: str, payload: bytes, origins: Origins) -> None:
        """Note those of a message from this process."""
        self._keep(_digest(topic, payload), origins)

    def take(self, note: bytes) -> None:
        """Take in what `note_for` made. Anything else is dropped."""
        try:
            digest, parts = _decode(note)
        except (msgspec.DecodeError, ValueError, RecursionError):
            return
        self._keep(digest, parts[0] if len(parts) == 1 else Bundled.of(parts))

    def of(self, topic: str, payload: bytes) -> Origins:
        """Those of a message that has come, or NOTHING if no note came."""
        return self._origins.get(_digest(topic, payload), NOTHING)

    def _keep(self, digest: bytes, origins: Origins) -> None:
        self._origins[digest] = origins
        self._origins.move_to_end(digest)
        if len(self._origins) > _REMEMBERED:
            self._origins.popitem(last=False)


def note_for(topic: str, payload: bytes, origins: Origins) -> bytes:
    """What tells another process the origins of a message."""
    parts = origins.parts if isinstance(origins, Bundled) else (origins,)
    return msgspec.msgpack.encode((_digest(topic, payload), parts))


def _digest(topic: str, payload: bytes) -> bytes:
    return blake2b(topic.encode() + payload, digest_size=8).digest()
