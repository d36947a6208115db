"""The timers and the messages in transit, in order of time."""

from collections.abc import Callable
from heapq import heapify, heappush
from itertools import count
from typing import Any, Generic, TypeVar

from lambdaplane.protocols.origins import Origins

Owner = TypeVar("Owner")
#: When, a tie-break in order of creation, whose turn it is, what to call with what, and what for.
Entry = tuple[float, int, Owner, Callable[[Any], None], Any, Origins]


class EventQueue(Generic[Owner]):
    """Its users push to `heap` and pop from it themselves, which saves two calls for each message."""

    def __init__(self) -> None:
        self.heap: list[Entry[Owner]] = []
        self.sequence = count().__next__
        self._deferred: dict[int, list[Entry[Owner]]] = {}

    def defer(self, entry: Entry[Owner]) -> None:
        """Keep a distant timer out of the heap until its second begins, or all would slow each message."""
        second = int(entry[0])
        if bucket := self._deferred.get(second):
            bucket.append(entry)
        else:
            self._deferred[second] = [entry]
            heappush(self.heap, (float(second), -self.sequence(), entry[2], self._admit, second, entry[5]))

    def cancel(self, owner: Owner, spared: tuple[object, ...]) -> None:
        """Drop an owner's entries, but for those that call a method of a `spared` object."""
        for second in list(self._deferred):
            self._admit(second)
        kept = (self, *spared)
        self.heap[:] = [it for it in self.heap if it[2] is not owner or getattr(it[3], "__self__", 0) in kept]
        heapify(self.heap)

    def _admit(self, second: int) -> None:
        for entry in self._deferred.pop(second, ()):
            heappush(self.heap, entry)
