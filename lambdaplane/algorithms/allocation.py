"""The book of the spectrum, as a consolidator sees it."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple, cast

from lambdaplane.algorithms.candidates import candidates_of
from lambdaplane.algorithms.places import Displacing, Places
from lambdaplane.algorithms.settings import Settings, allows
from lambdaplane.errors import InputError
from lambdaplane.files.names import some
from lambdaplane.network.admission import own_fault
from lambdaplane.network.book import Book, Holding
from lambdaplane.network.fragmentation import Fragmentation
from lambdaplane.network.reliability import needs_backup
from lambdaplane.network.routes import Option
from lambdaplane.network.sliding import gained, slides
from lambdaplane.network.state import Demand, Lightpath, State
from lambdaplane.scenarios.schema import Consolidation, Provisioning


class _Change(NamedTuple):
    """A move or a hold, with the lightpath and what was held for it before."""

    place: Lightpath
    moved: bool
    old: Lightpath | None
    held: list[Holding]


class Allocation:
    """A state in which lightpaths can be moved, and moved back.

    A *place* is a `Lightpath` as it would be. Every move makes before it breaks. With a consolidator's
    `settings`, it also keeps to the run's candidates, failed links, measure and restrictions. `routes` is the
    number of working candidates, in place of `provisioning.routes`. With `settings.push_pull`, a lit block
    may also slide.
    """

    def __init__(self, state: State, settings: Settings | None = None, *, routes: int | None = None) -> None:
        if routes is not None and routes < 1:
            raise InputError(f"routes is 1 or more, not {routes!r}")
        rule = settings.provisioning if settings else Provisioning()
        self._network = state.with_lightpaths(())
        self._candidates = candidates_of(
            self._network, routes or rule.routes, rule.backup_routes, rule.metric
        )
        self._book = Book.of_state(state, self._candidates.router)
        self._start = dict(self._book.lightpaths)
        limits = settings or Consolidation()
        self._measure, self._keep = limits.measures[1], limits.keep
        self._push_pull = limits.push_pull
        limits.check_push_pull(state.noise, state.coupling)
        self._max_moves = math.inf if limits.max_moves is None else limits.max_moves
        self._move_limit = math.inf if limits.move_limit is None else limits.move_limit
        self._movable = settings.movable if settings else frozenset(self._start)
        self._steps_before = settings.steps_taken if settings else {}
        failed = settings.failed_links if settings else ()
        self._book.down = sum(1 << n for n, link in enumerate(state.links) if (link.a, link.b) in failed)
        self._changes: list[_Change] = []
        self._steps: Counter[str] = Counter()
        self._held: dict[str, list[Holding]] = {}
        self._sound: dict[str, Lightpath] = {}  # By id, the latest place that passed `_check`.

    @property
    def state(self) -> State:
        """The state after the moves so far."""
        return self._network.with_lightpaths(self._book.lightpaths.values())

    @property
    def lightpaths(self) -> Mapping[str, Lightpath]:
        """By id, where each lightpath is now, oldest first."""
        return MappingProxyType(self._book.lightpaths)

    @property
    def moves(self) -> list[Lightpath]:
        """The places that were moved to, in order. A consolidator may return this."""
        return [change.place for change in self._changes if change.moved]

    @property
    def capacity(self) -> int:
        """The channels that are lit, reserved or held."""
        return sum(map(int.bit_count, self._book.taken)) - sum(map(int.bit_count, self._book.closed))

    def fragmentation(self) -> Fragmentation:
        """How broken up the free slots are, as a mean over all fibres."""
        return self._book.fragmentation()

    def places(
        self, who: str | Demand, displacing: int = 0, leaving: Collection[str] = ()
    ) -> Iterator[Lightpath]:
        """Where a lightpath, or the one with this id, could move now, or where a new demand could go.

        A place may have up to `displacing` movable lightpaths in its way, not counting those in `leaving`.
        Those with the fewest come first, then those that keep the working leg, then those that need the
        fewest channels. Candidates and then slots break ties.
        """
        if displacing < 0:
            raise InputError(f"displacing is 0 or more, not {displacing!r}")
        old = self._present(who)
        if not self._may_move(old.id):
            return iter(())
        held = {holding for holdings in self._held.values() for holding in holdings}
        spent = [name for name in self._steps if not self._may_move(name)]
        movable = self._movable.difference(spent) if spent else self._movable
        allowed = Displacing(displacing, movable, leaving, held)
        found = Places(self._book, self._candidates, old, allowed, self._push_pull).along(
            self._options(old), keep_working=self._measure == "keep-working" and old.id in self._start
        )
        if not self._book.budgets:
            return found
        # Two legs may overspend a budget together that neither would alone.
        return (
            it
            for it in found
            if not it.backup or len({*self._in_the_way(it)}.difference(leaving)) <= displacing
        )

    def in_the_way(self, place: Lightpath) -> list[str]:
        """The ids of those that keep a place from being taken. Its own is one if it overlaps its old legs.

        Whoever would then break rule 7 is in the way too, and that may also be itself.
        """
        self._check(place)
        return self._in_the_way(place)

    def move(self, place: Lightpath) -> None:
        """Move a lightpath, or set a demand up. An `InputError` says why that cannot be done."""
        self._check(place)
        if fault := self._restriction(place):
            raise InputError(f"{place.id!r} cannot move there: {fault}")
        if others := self._in_the_way(place):
            raise InputError(f"{place.id!r} cannot move there: in the way are {some([*map(repr, others)])}")
        held = self._hold(place.id, [])
        self._changes.append(_Change(place, True, self._book.lightpaths.get(place.id), held))
        self._book.put(place)
        if place.id in self._start:
            self._steps[place.id] += 1

    def hold(self, place: Lightpath) -> None:
        """Keep others from moving into a place until its lightpath moves. Those in its way stay for now."""
        self._check(place)
        held = self._hold(place.id, self._new_holdings(place))
        self._changes.append(_Change(place, False, None, held))

    def undo(self) -> None:
        """Take back the latest move or hold."""
        if not self._changes:
            raise InputError("there is no move to undo")
        place, moved, old, held = self._changes.pop()
        if old:
            self._book.put(old)
        elif moved:
            self._book.remove(place.id)
        if moved:
            self._steps -= Counter([place.id])
        self._hold(place.id, held)

    def _present(self, who: str | Demand) -> Lightpath:
        if known := self._book.lightpaths.get(who if isinstance(who, str) else getattr(who, "id", "")):
            return known
        if not isinstance(who, Demand):
            raise InputError(f"there is no lightpath {who!r:.80}")
        ends = {who.source, who.target}
        if len(ends & self._book.router.topology.index.keys()) < 2:
            raise InputError(f"{who.id!r} must run between two nodes of the network")
        if fault := self._book.grid.rate_fault(who.gbps):
            raise InputError(f"{who.id!r}: {fault}")
        return Lightpath.serving(who, None, None)

    def _may_move(self, name: str) -> bool:
        return name not in self._start or (
            name in self._movable
            and self._steps_before.get(name, 0) + self._steps[name] < self._move_limit
            and (name in self._steps or len(self._steps) < self._max_moves)
        )

    def _options(self, old: Lightpath) -> list[Option]:
        """The candidates that the measure leaves to a lightpath, and its present routes."""
        candidates, router, down = self._candidates, self._book.router, self._book.down
        start = self._start.get(old.id)
        measure = self._measure if start else "everything"
        if start and measure != "everything":
            old = start
        options = list(candidates.options(old, down)) if measure == "everything" else []
        if not old.working:
            return options
        working = router.named_route(old.working.path)
        if working.mask & down:
            return options
        backups = [router.named_route(old.backup.path)] if old.backup else []
        if backups and backups[0].mask & down:
            if measure == "wavelengths":
                return options
            backups = []
        if measure == "wavelengths":
            return [Option(working, backups)]
        listed = next((option for option in options if option.working == working), None)
        usual = (listed or candidates.option(old, working, None, down)).backups
        own = Option(working, [*usual, *(it for it in backups if usual and it not in usual)])
        if not usual and needs_backup(old, working.risk):
            if not backups:
                return options
            own = Option(working, backups)
        return [own if option is listed else option for option in options] if listed else [*options, own]

    def _check(self, place: Lightpath) -> None:
        book = self._book
        if not isinstance(place, Lightpath):
            raise InputError(f"a place is a Lightpath, not {place!r:.80}")
        if self._sound.get(place.id) is place:
            return
        if fault := own_fault(place, book.router, book.slots, book.sharing_threshold, self._keep):
            raise InputError(f"that is no place for {place.id!r}: {fault}")
        if any(book.closed[fibre] & leg.slots for leg in book.holdings(place) for fibre in leg.fibres):
            raise InputError(
                f"that is no place for {place.id!r}: its slots are set aside, or a link lacks them"
            )
        self._sound[place.id] = place

    def _restriction(self, place: Lightpath) -> str | None:
        book, start = self._book, self._start.get(place.id)
        if not self._may_move(place.id):
            return "it is not in settings.movable, or move_limit or max_moves is reached"
        if start and start.demand != place.demand:
            return "only its legs may change"
        if start and not allows(self._measure, start, place):
            return f"consolidation.move is {self._measure!r}"
        for leg in (place.working, place.backup) if book.down else ():
            if leg and book.router.named_route(leg.path).mask & book.down:
                return f"a link of {'–'.join(leg.path)} has failed"
        return None

    def _new_holdings(self, place: Lightpath) -> list[Holding]:
        old = self._book.lightpaths.get(place.id)
        present = self._book.holdings(old) if old else []
        new = [holding for holding in self._book.holdings(place) if holding not in present]
        if not (self._push_pull and old):
            return new
        sliding = slides(old.working, place.working), old.lights_backup and slides(old.backup, place.backup)
        return [gained(it, present[it.backup].first) if sliding[it.backup] else it for it in new]

    def _in_the_way(self, place: Lightpath) -> list[str]:
        own, new = self._held.get(place.id, []), self._new_holdings(place)
        others = [other for holding in new for other in self._book.in_the_way(holding) if other not in own]
        if self._book.budgets:
            self._hold(place.id, [])
            others += self._book.overspent(new)
            self._hold(place.id, own)
        return list(dict.fromkeys([cast(str, other.owner) for other in others]))

    def _hold(self, name: str, holdings: list[Holding]) -> list[Holding]:
        """Hold these legs for a lightpath, and return those that were held for it."""
        before = self._held.pop(name, [])
        for holding in before:
            self._book.release(holding)
        for holding in holdings:
            self._book.take(holding)
        if holdings:
            self._held[name] = holdings
        return before
