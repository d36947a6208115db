"""Message rates, counted by listening to a network's topics."""

from collections import Counter
from collections.abc import Callable, Iterator
from time import monotonic

from lambdaplane.broker.topics import Topics
from lambdaplane.management.addresses import EVERYONE
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.rsvp.framing import bundled, message_type
from lambdaplane.wire.rsvp.messages import Bundle
from lambdaplane.wire.rsvp.objects import MESSAGE_TYPES

WINDOW = 60  # Seconds that are remembered.
_TYPES = {number: kind.__name__ for kind, number in MESSAGE_TYPES.items()}
#: What a message may be counted as.
KINDS = (*_TYPES.values(), "link-state", "management", "malformed")


class Meter:
    """Counts by kind for each second of wall time. It does not hear the topics of measuring traffic."""

    def __init__(self, network: str, clock: Callable[[], float] = monotonic) -> None:
        topics = Topics(network)
        self.subscriptions = (topics.datagrams("rsvp"), topics.inbox("#"))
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
        try:
            numbers = [message_type(payload)]
            if numbers == [MESSAGE_TYPES[Bundle]]:
                numbers += map(message_type, bundled(payload))
        except DecodeError:
            numbers = [0]
        yield from (_TYPES.get(number, "malformed") for number in numbers)
