"""Message rates, counted by listening to a network's topics."""

from collections import Counter, defaultdict
from collections.abc import Callable
from time import monotonic

from lambdaplane.broker.topics import Topics
from lambdaplane.protocols.addresses import EVERYONE
from lambdaplane.results.summary import Tally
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
        self._bytes: dict[int, int] = {}  # By second.
        #: By protocol, all that was heard. Bytes are without framing.
        self.totals: dict[str, Tally] = defaultdict(Tally)

    def count(self, topic: str, payload: bytes) -> None:
        """Take one publication."""
        second = self._second()
        if second not in self._seconds:
            self._seconds = {it: counts for it, counts in self._seconds.items() if it >= second - WINDOW}
            self._seconds[second] = Counter()
            self._bytes = {it: self._bytes.get(it, 0) for it in self._seconds}
        protocol, kinds = self._read(topic, payload)
        size = max(0, len(payload) - TCP_HEADER * (protocol == "pcep"))
        self._seconds[second].update(kinds)
        self._bytes[second] += size
        self.totals[protocol] += Tally(len(kinds), size)

    @property
    def age(self) -> float:
        """For how many seconds it has listened."""
        return self._clock() - self._began

    def bytes_in(self, seconds: int) -> int:
        """The bytes of so many of the latest whole seconds."""
        now = self._second()
        return sum(self._bytes.get(second, 0) for second in range(now - seconds, now))

    def history(self) -> list[Counter[str]]:
        """The counts of each whole second that is remembered, the latest last."""
        now = self._second()
        return [self._seconds.get(second, Counter()) for second in range(max(0, now - WINDOW), now)]

    def _second(self) -> int:
        return int(self.age)

    def _read(self, topic: str, payload: bytes) -> tuple[str, list[str]]:
        """The protocol, and the kinds. As in a run, a Bundle counts for itself and for each message in it."""
        if topic.startswith(self._management):
            return "management", ["link-state" if topic == self._adverts else "management"]
        parsed = self._topics.parse_datagram(topic)
        return (parsed[0], _READERS[parsed[0]](payload)) if parsed else ("malformed", ["malformed"])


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
