"""The lightpaths of an ideal network, and what cuts do to them."""

from collections.abc import Callable
from math import inf

from lambdaplane.management.observations import Changed, LinkChanged, Observation, StepTag, Switched
from lambdaplane.network.plan import Step
from lambdaplane.network.state import Channel, Lightpath
from lambdaplane.policies.table import Placed, Table


class Lightpaths:
    """Keeps the table and the record in step, and each lightpath on its backup while it needs that."""

    def __init__(
        self, table: Table, observe: Callable[[float, Observation], None], wait_to_revert: float
    ) -> None:
        self.table = table
        #: In order of arrival.
        self.up: dict[str, Placed] = {}
        self._observe = observe
        self._wait_to_revert = wait_to_revert
        #: Those on their backup, and when each goes back: never, while its working leg is cut.
        self.reverting: dict[str, float] = {}

    def add(self, time: float, placed: Placed, order: int) -> None:
        """Take in a lightpath that the table has served."""
        self.up[placed.lightpath.id], placed.order = placed, order
        self._observe(time, Changed("arrival", placed.lightpath, order))

    def remove(self, time: float, name: str) -> bool:
        """Release a lightpath, and say whether there was one."""
        placed = self.up.pop(name, None)
        if placed is None:
            return False
        self.table.release(placed)
        self._observe(time, Changed("departure", placed.lightpath, placed.order))
        if self.reverting and self.reverting.pop(name, None) is not None:
            self._restore(time)
        return True

    def move(self, time: float, step: Step, plan: str) -> None:
        """Take a step of a plan."""
        old = self.up[step.lightpath]
        self.table.release(old)
        new = self.up[step.lightpath] = self.table.put(
            Lightpath.serving(old.lightpath, step.working, step.backup)
        )
        new.order, new.moves = old.order, old.moves + 1
        self._observe(
            time, Changed("step", new.lightpath, new.order, StepTag(plan, step.batch, step.parking))
        )

    def immovable(self) -> frozenset[str]:
        """Those that are cut, or on their backup."""
        down = self.table.down
        cut = (name for name, it in self.up.items() if it.working and it.working.mask & down) if down else ()
        return frozenset([*cut, *self.reverting])

    def set_link(self, time: float, link: int, *, up: bool) -> None:
        """Cut or repair a link."""
        if bool(self.table.down >> link & 1) == up:
            self.table.down ^= 1 << link
            self._observe(time, LinkChanged(link, up))
            self._restore(time)

    def revert_until(self, end: float) -> None:
        """Take traffic back to the working legs that have been whole for long enough by then."""
        while self.reverting and (time := min(self.reverting.values())) <= end and time < inf:
            self._restore(time)

    def _restore(self, time: float) -> None:
        """A backup in use keeps its channels. Of those that want one at once, the oldest gets it."""
        down, bidirectional = self.table.down, self.table.bidirectional
        in_use: set[Channel] = set()
        for name, until in list(self.reverting.items()):
            placed = self.up[name]
            assert placed.working and placed.backup and placed.lightpath.backup
            until = inf if placed.working.mask & down else min(until, time + self._wait_to_revert)
            if until <= time or placed.backup.mask & down:
                del self.reverting[name]
                self._observe(time, Switched(name, False))
            else:
                self.reverting[name] = until
                in_use.update(placed.lightpath.backup.channels(bidirectional))
        for name, placed in self.up.items() if down else ():
            working, backup, leg = placed.working, placed.backup, placed.lightpath.backup
            if name in self.reverting or not (working and backup and leg):
                continue
            if (
                working.mask & down
                and not backup.mask & down
                and in_use.isdisjoint(leg.channels(bidirectional))
            ):
                self.reverting[name] = inf
                in_use.update(leg.channels(bidirectional))
                self._observe(time, Switched(name, True))
