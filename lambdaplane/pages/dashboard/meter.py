"""Message rates, counted by listening to a network's topics."""

from collections import Counter
from collections.abc import Callable, Iterator
from time import monotonic

from lambdaplane.broker.topics import Topics
from lambdaplane.protocols.addresses import EVERYONE
from lambdaplane.wire.ip import TCP_HEADER, DecodeError, ProtocolName
from lambdaplane.wire.ospf.codec import decode as decode_ospf
from lambdaplane.wire.ospf.layouts import PACKET_TYPES
from lambdaplane.wire.pcep import objects as pcep
from lambdaplane.wire.rsvp.framing import bundled, message_type
from lambdaplane.wire.rsvp.messages import Bundle
from lambdaplane.wire.rsvp.objects import MESSAGE_TYPES

WINDOW = 60  # Seconds that are remembered.
_TYPES = {number: kind.__name__ for kind, number in MESSAGE_TYPES.items()}
_PCEP_KINDS = {
    bytes([pcep.VERSION, number]): f"PCEP-{kind.__name__}" for kind, number in pcep.MESSAGE_TYPES.items()
}
#: What a message may be counted as.
KINDS = (
    *_TYPES.values(),
    *(f"OSPF-{kind.__name__}" for kind in PACKET_TYPES),
    *_PCEP_KINDS.values(),
    "link-state",
    "management",
    "malformed",
)


class Meter:
    """Counts by kind for each second of wall time. It does not hear the topics of measuring traffic."""

    def __init__(self, network: str, clock: Callable[[], float] = monotonic) -> None:
        self._topics = topics = Topics(network)
        self.subscriptions = (*map(topics.datagrams, _READERS), topics.inbox("#"))
        self._management, self._adverts = topics.inbox(""), topics.inbox(EVERYONE)
        self._clock = clock
        self._began = clock()
        self._seconds: dict[int, Counter[str]] = {}

    def count(self, topic: str, payload: bytes) -> None:
        """Take one publication."""
        second = self._second()
        if second not in self._seconds:
            self._seconds = {it: counts for it, counts in self._seconds.items() if it >= second - WINDOW}
            self._seconds[second] = Counter()
        for kind in self._kinds(topic, payload):
            self._seconds[second][kind] += 1

    def history(self) -> list[Counter[str]]:
        """The counts of each whole second that is remembered, the latest last."""
        now = self._second()
        return [self._seconds.get(second, Counter()) for second in range(max(0, now - WINDOW), now)]

    def _second(self) -> int:
        return int(self._clock() - self._began)

    def _kinds(self, topic: str, payload: bytes) -> Iterator[str]:
        """As in a run's accounts, a Bundle counts once for itself and once for each message in it."""
        if topic.startswith(self._management):
            yield "link-state" if topic == self._adverts else "management"
            return
        parsed = self._topics.parse_datagram(topic)
        yield from _READERS[parsed[0]](payload) if parsed else ["malformed"]


def _rsvp_kinds(payload: bytes) -> list[str]:
    try:
        numbers = [message_type(payload)]
        if numbers == [MESSAGE_TYPES[Bundle]]:
            numbers += map(message_type, bundled(payload))
    except DecodeError:
        numbers = [0]
    return [_TYPES.get(number, "malformed") for number in numbers]


def _ospf_kinds(payload: bytes) -> list[str]:
    try:
        return [f"OSPF-{type(decode_ospf(payload).message).__name__}"]
    except DecodeError:
        return ["malformed"]


def _pcep_kinds(payload: bytes) -> list[str]:
    """Each message begins a segment. One that only acknowledges, or goes on with a message, is framing."""
    kind = _PCEP_KINDS.get(payload[TCP_HEADER : TCP_HEADER + 2])
    return [kind] if kind else ["malformed"] * (len(payload) < TCP_HEADER)


_READERS: dict[ProtocolName, Callable[[bytes], list[str]]] = {
    "rsvp": _rsvp_kinds,
    "ospf": _ospf_kinds,
    "pcep": _pcep_kinds,
}
