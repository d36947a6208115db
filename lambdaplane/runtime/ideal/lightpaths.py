"""The lightpaths of an ideal network, and what failures do to them."""

from collections.abc import Callable, Iterable, Mapping
from math import inf

from msgspec import Struct

from lambdaplane.algorithms.provisioner import Provisioner
from lambdaplane.algorithms.recovery import Need, need_of
from lambdaplane.network.blocks import bits_in
from lambdaplane.network.book import Book
from lambdaplane.network.plan import Step
from lambdaplane.network.routes import Route, Router
from lambdaplane.network.sites import Site, links_of
from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.observations import (
    Changed,
    Counted,
    LinkChanged,
    LinkDrained,
    Observation,
    StepTag,
    Switched,
)
from lambdaplane.scenarios.schema import Recovery


class Placed(Struct, gc=False):
    """A lightpath, and the routes of its legs."""

    lightpath: Lightpath
    working: Route | None
    backup: Route | None
    order: int  # Of arrival.
    moves: int = 0

    @classmethod
    def of(cls, lightpath: Lightpath, router: Router, order: int, moves: int = 0) -> "Placed":
        """Look a lightpath's routes up."""
        working, backup = lightpath.working, lightpath.backup
        route = router.named_route(working.path) if working else None
        return cls(lightpath, route, router.named_route(backup.path) if backup else None, order, moves)


class Lightpaths:
    """Keeps the book and the record in step, and each lightpath on its backup while it needs that."""

    def __init__(
        self,
        book: Book,
        provisioner: Provisioner,
        observe: Callable[[float, Observation], None],
        settings: Recovery,
    ) -> None:
        self.book = book
        self._provisioner = provisioner
        #: In order of arrival.
        self.up: dict[str, Placed] = {}
        self._observe = observe
        self._risks = book.router.risks
        self._settings = settings
        #: The risks that are down, as a bit mask.
        self.failed = 0
        #: The links that those take down. The book's `down` has the drained ones too.
        self._down = 0
        self._drained: set[Site] = set()
        self.pinned: set[str] = set()
        #: Those that need new legs, and when their hold-off ends. Each is tried again at every change.
        self.wanting: dict[str, tuple[Need, float]] = {}
        self._now = 0.0
        #: Those on their backup, and when each goes back: never, while its working leg is cut.
        self.reverting: dict[str, float] = {}

    def add(self, time: float, lightpath: Lightpath, order: int) -> None:
        """Book a lightpath that has arrived."""
        self._put(lightpath, order, 0)
        self._observe(time, Changed("arrival", lightpath, order))

    def remove(self, time: float, name: str) -> bool:
        """Release a lightpath, and say whether there was one."""
        placed = self.up.pop(name, None)
        if placed is None:
            return False
        self.book.remove(name)
        self.pinned.discard(name)
        self._provisioner.known.pop(name, None)
        self._observe(time, Changed("departure", placed.lightpath, placed.order))
        if (self.reverting and self.reverting.pop(name, None) is not None) or self.wanting:
            self._restore(time)
        return True

    def exchange(self, gone: Iterable[str], come: Mapping[int, Lightpath]) -> None:
        """Take in the net result of many changes, which are on record by other means. `come` is by order."""
        for name in gone:
            del self.up[name]
            self.book.remove(name)
            self._provisioner.known.pop(name, None)
        for order, lightpath in come.items():
            self._put(lightpath, order, 0)

    def move(self, time: float, step: Step, plan: str) -> None:
        """Take a step of a plan."""
        old = self.up[step.lightpath]
        new = Lightpath.serving(old.lightpath, step.working, step.backup)
        self._put(new, old.order, old.moves + 1)
        self._observe(time, Changed("step", new, old.order, StepTag(plan, step.batch, step.parking)))

    def immovable(self) -> frozenset[str]:
        """Those that are cut, on their backup, or in need of new legs."""
        down = self._down
        cut = (name for name, it in self.up.items() if it.working and it.working.mask & down) if down else ()
        return frozenset([*cut, *self.reverting, *self.wanting])

    def seeking_backup(self) -> frozenset[str]:
        """Those that were rerouted without a backup that they need, and have found none since."""
        return frozenset(
            name for name in self.wanting if self.book.router.lacks_backup(self.up[name].lightpath)
        )

    def set_risk(self, time: float, risk: int, *, up: bool) -> None:
        """Fail or repair a link, a group or a node."""
        if bool(self.failed >> risk & 1) != up:
            return
        self.failed ^= 1 << risk
        before, self._down = self._down, self._risks.links_down(self.failed)
        self.book.down = self._down | self._drained_links()
        for link in bits_in(before ^ self._down):
            self._observe(time, LinkChanged(link, up))
        if not up and self._risks.all[risk].kind == "node":
            self._observe(time, Counted("node-failed"))
        self._restore(time)

    def set_drained(self, time: float, site: Site, *, drained: bool) -> None:
        """Close a site to new legs, or open it again."""
        before = self._drained_links()
        (self._drained.add if drained else self._drained.discard)(site)
        self.book.down = self._down | self._drained_links()
        for link in bits_in(before ^ self._drained_links()):
            self._observe(time, LinkDrained(link, drained))
        self._restore(time)

    def _drained_links(self) -> int:
        return links_of(self._drained, self.book.router.topology)

    def hold_offs(self) -> list[float]:
        """When those that are still running end."""
        return [due for _, due in self.wanting.values() if due > self._now]

    def wait_until(self, end: float) -> None:
        """Revert, and seek new backups, wherever the wait for that is over by then."""
        while (time := min([inf, *self.reverting.values(), *self.hold_offs()])) <= end and time < inf:
            self._restore(time)

    def _put(self, lightpath: Lightpath, order: int, moves: int) -> None:
        self.book.put(lightpath)
        self.up[lightpath.id] = Placed.of(lightpath, self.book.router, order, moves)

    def _restore(self, time: float) -> None:
        self._now = time
        self._protect(time)
        while (self._settings.reroute or self._settings.reprotect) and self._renew(time):
            self._protect(time)

    def _renew(self, time: float) -> bool:
        """Give new legs to those that are due for them, oldest first. Say whether any had them."""
        waiting, self.wanting, renewed = self.wanting, {}, False
        for name, old in self.up.items():
            if (need := self._need(old)) is None:
                continue
            known, due = waiting.get(name, (None, inf))
            if known is not need:
                due = time if need is Need.LIGHT else time + self._settings.hold_off
            if due > time or (new := self._provisioner.renewed(old.lightpath, need)) is None:
                self.wanting[name] = (need, due)
                continue
            self._put(new, old.order, old.moves)
            renewed = True
            self.reverting.pop(name, None)
            self._observe(time, Changed("repair", new, old.order))
            self._observe(time, Counted(need.outcome))
        return renewed

    def _need(self, placed: Placed) -> Need | None:
        assert placed.working
        return need_of(
            self._settings,
            working_down=bool(placed.working.mask & self._down),
            on_backup=placed.lightpath.id in self.reverting,
            backup_down=bool(placed.backup and placed.backup.mask & self._down),
            backup_missing=self.book.router.lacks_backup(placed.lightpath),
        )

    def _protect(self, time: float) -> None:
        """A backup in use keeps its channels. Of those that want one at once, the oldest gets it."""
        down = self._down
        in_use: set[tuple[int, int]] = set()
        for name, until in list(self.reverting.items()):
            placed = self.up[name]
            assert placed.working and placed.backup and placed.lightpath.backup
            until = inf if placed.working.mask & down else min(until, time + self._settings.wait_to_revert)
            if until <= time or placed.backup.mask & down:
                del self.reverting[name]
                self._observe(time, Switched(name, False))
            else:
                self.reverting[name] = until
                in_use.update(self._backup_channels(placed))
        for name, placed in self.up.items() if down else ():
            working, backup = placed.working, placed.backup
            if name in self.reverting or not (working and backup):
                continue
            if (
                working.mask & down
                and not backup.mask & down
                and in_use.isdisjoint(self._backup_channels(placed))
            ):
                self.reverting[name] = inf
                in_use.update(self._backup_channels(placed))
                self._observe(time, Switched(name, True))

    def _backup_channels(self, placed: Placed) -> list[tuple[int, int]]:
        return self.book.holdings(placed.lightpath)[1].channels()
