"""Capacity, kept up to date as lightpaths come, move and go."""

from lambdaplane.network.state import Channel, Leg, Lightpath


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
