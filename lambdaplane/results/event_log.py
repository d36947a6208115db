"""Keeps as much of the stream of events as a bound allows, and each origin whole or not at all."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import count
from typing import BinaryIO

import msgspec
from msgspec import Raw, Struct

from lambdaplane.protocols.origins import NOTHING, Origin, Origins
from lambdaplane.results.events import Answered, Happening, Heading, Offered

_HEADING = 200  # Bytes kept free for the first line.
_FRAME = 24  # The most that a line has beside its origins and its happening.
_encode = msgspec.json.Encoder().encode


class Rank(IntEnum):
    """What gives way first. Within a rank the latest does, so that the stream keeps the run's beginning."""

    TIMER = 0
    START = 1
    DEPARTURE = 2
    SERVED = 3
    TROUBLED = 4  # A demand that was blocked, cranked back or tried again.
    RARE = 5  # A plan or a fault.


_RANKS = {"timer": Rank.TIMER, "start": Rank.START, "plan": Rank.RARE, "fault": Rank.RARE}


class _Line(Struct, gc=False):
    number: int
    time: float
    origins: Origins
    what: bytes
    size: int
    keepers: int


@dataclass(slots=True)
class _Kept:
    lines: list[_Line] = field(default_factory=list)
    #: Its bytes so far, while it is a demand that has no answer. They push nothing out until it has a rank.
    undecided: int | None = None


class EventLog:
    """Holds the encoded events until the run ends, since any later one may need their room."""

    def __init__(self, file: BinaryIO, bound: int) -> None:
        """The file will have at most `bound` bytes, or else its first line alone."""
        #: The highest rank that has had to give way. Anything new of that rank or below would too.
        self.crowded = -1
        self._file = file
        self._room = bound - _HEADING
        self._kept: dict[Origin, _Kept] = {}
        self._ranks: list[dict[Origin, None]] = [{} for _ in Rank]
        self._refused: set[Origin] = set()  # But for demands and departures, which have no end.
        self._left_out: Counter[str] = Counter()
        self._size = self._undecided = 0
        self._numbers = count()
        self._latest, self._latest_size = NOTHING, len(_encode(NOTHING))  # Origins come in runs.

    def wants(self, origins: Origins) -> bool:
        """Whether an event of these origins would be kept."""
        return not self._kept.keys().isdisjoint(origins) or any(map(self._admits, origins))

    def add(self, time: float, origins: Origins, what: Happening) -> None:
        """Keep an event, if any of its origins is kept."""
        if type(what) is Offered:
            self._offer(Origin("demand", what.arrival.demand.id))
        keepers = [self._kept[it] for it in origins if it in self._kept or self._admits(it)]
        if not keepers:
            return
        encoded = _encode(what)
        if origins is not self._latest:
            self._latest, self._latest_size = origins, len(_encode(origins))
        size = len(encoded) + self._latest_size + _FRAME
        line = _Line(next(self._numbers), time, origins, encoded, size, len(keepers))
        self._size += size
        for kept in keepers:
            kept.lines.append(line)
            if kept.undecided is not None:
                kept.undecided += size
                self._undecided += size
        if type(what) is Answered:
            outcome = what.outcome
            troubled = outcome.lightpath is None or outcome.crankbacks or outcome.retried
            self._decide(Origin("demand", what.demand), Rank.TROUBLED if troubled else Rank.SERVED)
        if self._size - self._undecided > self._room:
            self._make_room()

    def pass_over(self, kind: str, number: int = 1) -> None:
        """Count origins that were not even offered, since they would have had to give way."""
        self._left_out[kind] += number

    def finish(self, named: Callable[[Origin], Origin]) -> None:
        """Write the file, with each origin under its name in the results."""
        for origin in list(self._kept):
            self._decide(origin, Rank.TROUBLED)
        self._make_room()
        lines = {line.number: line for kept in self._kept.values() for line in kept.lines}
        self._file.write(_encode(Heading(1, dict(sorted((+self._left_out).items())))) + b"\n")
        names: dict[Origins, Raw] = {}
        for _, line in sorted(lines.items()):
            if line.origins not in names:
                names[line.origins] = Raw(_encode(sorted(set(map(named, line.origins)))))
            self._file.write(_encode((round(line.time, 6), names[line.origins], Raw(line.what))) + b"\n")

    def _offer(self, demand: Origin) -> None:
        if demand in self._kept:  # Its name is in use again.
            return
        if self.crowded >= Rank.TROUBLED:
            self.pass_over("demand")
        else:
            self._kept[demand] = _Kept(undecided=0)

    def _admits(self, origin: Origin) -> bool:
        """Begin to keep an origin, unless some of it may have been dropped."""
        if origin.kind == "demand":  # One that was never offered, as it came by hand.
            rank, welcome = Rank.SERVED, self.crowded < Rank.SERVED
        elif origin.kind == "departure":
            rank, welcome = Rank.DEPARTURE, self.crowded < Rank.DEPARTURE
        else:
            rank, welcome = _RANKS[origin.kind], origin not in self._refused
        if welcome:
            self._kept[origin], self._ranks[rank][origin] = _Kept(), None
        return welcome

    def _decide(self, demand: Origin, rank: Rank) -> None:
        if (kept := self._kept.get(demand)) and kept.undecided is not None:
            self._undecided -= kept.undecided
            kept.undecided, self._ranks[rank][demand] = None, None

    def _make_room(self) -> None:
        for rank, origins in enumerate(self._ranks):
            while origins and self._size - self._undecided > self._room:
                origin = origins.popitem()[0]
                self.crowded = max(self.crowded, rank)
                self.pass_over(origin.kind)
                if origin.kind in _RANKS:
                    self._refused.add(origin)
                for line in self._kept.pop(origin).lines:
                    line.keepers -= 1
                    self._size -= 0 if line.keepers else line.size
