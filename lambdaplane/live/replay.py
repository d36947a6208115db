"""Tells a recorder what the hosts' journals say, as if the whole network ran in this process."""

from collections import defaultdict
from typing import Protocol

from lambdaplane.live.commands import Commands
from lambdaplane.live.journal import Captured, Commanded, Entry, Observed, Opened, Posted, Signalled
from lambdaplane.network.provenance import PluginRecord
from lambdaplane.network.state import Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.observations import Changed, Connected, CrossConnect, Disconnected, Observation
from lambdaplane.protocols.origins import START, Origins
from lambdaplane.runtime.observer import Observer


class LiveObserver(Observer, Protocol):
    """A recorder that can be told of gaps."""

    gapless: bool

    def warn(self, message: str) -> None:
        """Something limits what the record means."""

    def ran(self, plugin: PluginRecord) -> None:
        """Some process runs this plug-in."""

    def suspend_checks(self) -> None:
        """Some nodes' events are not on record, so judge nothing for now."""

    def resume_checks(self, time: float) -> None:
        """Judge every lightpath as it is now."""


class JournalReplay:
    """Takes entries in time order, and mends the record where a journal broke off."""

    def __init__(self, recorder: LiveObserver, topology: Topology, commands: Commands | None = None) -> None:
        self._commands = commands
        self._recorder = recorder
        self._names = topology.names
        self._cross_connects: dict[int, set[CrossConnect]] = defaultdict(set)
        self._lightpaths: dict[str, dict[str, Lightpath]] = defaultdict(dict)  # By ingress and id.
        self._unseen: set[str] = set()
        self._unseen_since = self._last_change = 0.0

    def feed(self, time: float, entry: Entry) -> None:
        """Pass an entry on."""
        match entry:
            case Signalled():
                self._recorder.signalled(time, *entry.arguments, self._named(entry.origins))
            case Captured():
                self._recorder.captured(time, *entry.arguments)
            case Posted():
                self._recorder.posted(time, *entry.arguments, self._named(entry.origins))
            case Observed():
                self._observe(time, entry.observation, self._named(entry.origins))
            case Commanded() if self._commands:
                self._commands.take(time, entry)
            case Opened():
                self._forget(time, entry)

    def begin_gap(self, time: float, endpoints: set[str]) -> None:
        """From now on, what these agents' switches hold is not known."""
        if endpoints and not self._unseen:
            self._recorder.suspend_checks()
            self._unseen_since = time
        self._unseen |= endpoints

    def end_gap(self, time: float, endpoints: set[str]) -> None:
        """These agents have described themselves in full."""
        if self._unseen and not (self._unseen - endpoints):
            self._recorder.resume_checks(self._last_change)
            self._warn_of_gap(time)
        self._unseen -= endpoints

    def finish(self, time: float) -> None:
        """Warn of a gap that never closed."""
        if self._unseen:
            self._warn_of_gap(time)

    def _named(self, origins: Origins) -> Origins:
        return self._commands.named(origins) if self._commands else origins

    def _warn_of_gap(self, time: float) -> None:
        if time > self._unseen_since:
            self._recorder.warn(
                f"records are missing from {self._unseen_since:.3f} to {time:.3f} s, so an interruption "
                "or a cut that began and ended in that time is not counted, and capacity may be out of date"
            )

    def _observe(self, time: float, observation: Observation, origins: Origins = START) -> None:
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
        self._recorder.observe(time, observation, origins)

    def _forget(self, time: float, opened: Opened) -> None:
        """A node is about to say what it holds. Whatever else it held went while nobody was looking."""
        for lightpath in list(self._lightpaths[self._names[opened.node]].values()):
            if lightpath.id not in opened.lightpaths:
                self._observe(time, Changed("lost" if opened.new_switch else "departure", lightpath, 0))
        for cross_connect in list(self._cross_connects[opened.node]):
            self._observe(time, Disconnected(cross_connect))
