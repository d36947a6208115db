"""Puts what happened in several processes, perhaps on several machines, into one order of time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from heapq import merge
from math import inf
from operator import itemgetter

#: Called with the record's time, when its turn has come.
Action = Callable[[float], object]


class Offset:
    """What to add to a reading of another machine's clock, from round trips to it (as in RFC 5905 §8)."""

    def __init__(self) -> None:
        self._bounds: deque[tuple[float, float]] = deque(maxlen=256)  # Few enough to follow a drift.

    def sample(self, asked: float, reading: float, answered: float) -> None:
        """The other clock showed `reading` at some time between `asked` and `answered` on ours."""
        self._bounds.append((asked - reading, answered - reading))

    def estimate(self) -> tuple[float, float]:
        """The offset, and by how much it may be wrong. With no samples, the clock is our own."""
        low = max((low for low, _ in self._bounds), default=0.0)
        high = min((high for _, high in self._bounds), default=0.0)
        return (low + high) / 2, abs(high - low) / 2


class Source:
    """The actions of one process, by its own clock. None will be added that is older than `horizon`."""

    def __init__(self, offset: Offset) -> None:
        self.offset = offset
        self.actions: deque[tuple[float, Action]] = deque()
        self.horizon = -inf


def in_time_order(sources: Iterable[Source], awaited: Iterable[Source]) -> Iterator[tuple[float, Action]]:
    """Take from `sources` all that the `awaited` ones can no longer precede, with its time on our clock."""
    sources, awaited = list(sources), list(awaited)
    offsets = {offset: offset.estimate()[0] for offset in {source.offset for source in sources + awaited}}
    horizon = min((source.horizon + offsets[source.offset] for source in awaited), default=inf)

    def due(source: Source) -> Iterator[tuple[float, Action]]:
        while source.actions and (time := source.actions[0][0] + offsets[source.offset]) <= horizon:
            yield time, source.actions.popleft()[1]

    return merge(*map(due, sources), key=itemgetter(0))
