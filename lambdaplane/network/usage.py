"""Capacity, kept up to date as lightpaths come, move and go."""

from collections import defaultdict
from math import fsum

from lambdaplane.network.blocks import block
from lambdaplane.network.fragmentation import Fragmentation, fragmentation
from lambdaplane.network.state import Channel, Fibre, Leg, Lightpath


class Usage:
    """The lightpaths of a network, and how many hold each channel."""

    def __init__(self, bidirectional: bool) -> None:
        self.lightpaths: dict[str, Lightpath] = {}
        self._bidirectional = bidirectional
        self._sharers: dict[Channel, int] = {}
        #: Channels lit. Working legs share none, so they need only be counted.
        self.working = 0

    @property
    def backup(self) -> int:
        """Channels reserved."""
        return len(self._sharers)

    def put(self, lightpath: Lightpath) -> None:
        """Add a lightpath, or give it new legs."""
        if old := self.lightpaths.get(lightpath.id):
            self._count(old, -1)
        self.lightpaths[lightpath.id] = lightpath
        self._count(lightpath, 1)

    def remove(self, name: str) -> None:
        """Take a lightpath away, if it is there."""
        if old := self.lightpaths.pop(name, None):
            self._count(old, -1)

    def _count(self, lightpath: Lightpath, change: int) -> None:
        if lightpath.working:
            self.working += change * (len(lightpath.working.path) - 1) * lightpath.working.width
        if lightpath.backup:
            self._share(lightpath.backup, change)

    def _share(self, backup: Leg, change: int) -> None:
        for channel in backup.channels(self._bidirectional):
            if sharers := self._sharers.get(channel, 0) + change:
                self._sharers[channel] = sharers
            else:
                del self._sharers[channel]


class SlotUsage(Usage):
    """Also keeps which slots of each fibre are taken, and so how broken up the rest is."""

    def __init__(self, bidirectional: bool, links: int) -> None:
        super().__init__(bidirectional)
        self._fibres = links * (1 if bidirectional else 2)
        self._taken: defaultdict[Fibre, int] = defaultdict(int)
        # Each fibre's fragmentation, as last measured in a band of `_slots`, unless it has `_changed` since.
        self._external: dict[Fibre, float] = {}
        self._entropy: dict[Fibre, float] = {}
        self._changed: set[Fibre] = set()
        self._slots = 0

    def free(self, path: tuple[str, ...], slots: int) -> int:
        """The slots that are neither lit nor reserved on any fibre of a path."""
        free = block(0, slots)
        for fibre in Leg(path, 0).fibres(self._bidirectional):
            free &= ~self._taken[fibre]
        return free

    def fragmentation(self, slots: int) -> Fragmentation:
        """The mean over all fibres."""
        for fibre in self._changed if slots == self._slots else self._taken:
            found = fragmentation(block(0, slots) & ~self._taken[fibre], slots)
            self._external[fibre], self._entropy[fibre] = found.external, found.entropy
        self._changed, self._slots = set(), slots
        count = self._fibres or 1
        return Fragmentation(fsum(self._external.values()) / count, fsum(self._entropy.values()) / count)

    def _count(self, lightpath: Lightpath, change: int) -> None:
        super()._count(lightpath, change)
        for leg in filter(None, (lightpath.working, lightpath.backup)):
            fibres, slots = leg.fibres(self._bidirectional), block(leg.wavelength, leg.width)
            self._changed.update(fibres)
            for fibre in fibres:
                if change > 0:
                    self._taken[fibre] |= slots
                elif leg is lightpath.working:
                    self._taken[fibre] &= ~slots
                else:
                    self._taken[fibre] &= ~sum(1 << n for n in leg.slots if (*fibre, n) not in self._sharers)
