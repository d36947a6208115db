"""Tells a recorder what the hosts' journals say, as if the whole network ran in this process."""

from collections import defaultdict
from typing import Protocol

from lambdaplane.live.journal import Captured, Entry, Observed, Opened, Posted, Signalled
from lambdaplane.management.observations import Changed, Connected, CrossConnect, Disconnected, Observation
from lambdaplane.network.state import Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.runtime.observer import Witness


class LiveWitness(Witness, Protocol):
    """A recorder that can be told of gaps."""

    gapless: bool

    def look_away(self) -> None:
        """Some nodes' doings are not on record, so judge nothing for now."""

    def look_again(self, time: float) -> None:
        """Judge every lightpath as it is now."""


class Chronicle:
    """Takes entries in time order, and mends the record where a journal broke off."""

    def __init__(self, witness: LiveWitness, topology: Topology) -> None:
        self._witness = witness
        self._names = topology.names
        self._cross_connects: dict[int, set[CrossConnect]] = defaultdict(set)
        self._lightpaths: dict[str, dict[str, Lightpath]] = defaultdict(dict)  # By ingress and id.
        self._unseen: set[str] = set()
        self._unseen_since = self._last_change = 0.0

    def tell(self, time: float, entry: Entry) -> None:
        """Pass an entry on."""
        match entry:
            case Signalled():
                self._witness.signalled(time, *entry.arguments)
            case Captured():
                self._witness.captured(time, *entry.arguments)
            case Posted():
                self._witness.posted(time, *entry.arguments)
            case Observed():
                self._observe(time, entry.observation)
            case Opened():
                self._forget(time, entry)

    def lose_sight(self, time: float, seats: set[str]) -> None:
        """From now on, what these agents' switches hold is not known."""
        if seats and not self._unseen:
            self._witness.look_away()
            self._unseen_since = time
        self._unseen |= seats

    def regain_sight(self, time: float, seats: set[str]) -> None:
        """These agents have described themselves in full."""
        if self._unseen and not (self._unseen - seats):
            self._witness.look_again(self._last_change)
            self._confess(time)
        self._unseen -= seats

    def finish(self, time: float) -> None:
        """Own up to a gap that never closed."""
        if self._unseen:
            self._confess(time)

    def _confess(self, time: float) -> None:
        if time > self._unseen_since:
            self._witness.warn(
                f"records are missing from {self._unseen_since:.3f} to {time:.3f} s, so an interruption "
                "or a cut that began and ended in that time is not counted, and capacity may be out of date"
            )

    def _observe(self, time: float, observation: Observation) -> None:
        match observation:
            case Connected(made):
                self._cross_connects[made.node].add(made)
            case Disconnected(gone):
                self._cross_connects[gone.node].discard(gone)
            case Changed("departure" | "lost", lightpath):
                self._lightpaths[lightpath.source].pop(lightpath.id, None)
            case Changed(_, lightpath):
                self._lightpaths[lightpath.source][lightpath.id] = lightpath
        self._last_change = time
        self._witness.observe(time, observation)

    def _forget(self, time: float, opened: Opened) -> None:
        """A node is about to say what it holds. Whatever else it held went while nobody was looking."""
        for lightpath in list(self._lightpaths[self._names[opened.node]].values()):
            if lightpath.id not in opened.lightpaths:
                self._observe(time, Changed("lost" if opened.new_switch else "departure", lightpath, 0))
        for cross_connect in list(self._cross_connects[opened.node]):
            self._observe(time, Disconnected(cross_connect))
