"""All the channel tables of a network, so that the controller admits exactly what the agents will."""

from collections.abc import Iterable, Iterator, Sequence

from lambdaplane.controller.optimiser.places import Choice, FittedRoute, Pair, Place, bit
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.network.blocks import spanned, starts
from lambdaplane.network.channels import ChannelTable, Claim


class Occupancy:
    """Which lightpath, by number, holds each channel."""

    def __init__(self, problem: Problem, places: Iterable[tuple[int, Place]] = ()) -> None:
        self._tables = [ChannelTable[int](problem.sharing_limit) for _ in range(problem.fibres)]
        for number, place in places:
            self.take(number, place)

    def take(self, number: int, place: Place) -> None:
        """Hold a place."""
        pair, working, backup = place
        for fibre in pair.working.fibres:
            self._tables[fibre].take(working, number, None, pair.working.width)
        if pair.backup.fibres:
            claim = pair.claim(number)
            for fibre in pair.backup.fibres:
                self._tables[fibre].take(backup, number, claim, pair.backup.width)

    def release(self, number: int, place: Place) -> None:
        """Give up a place that was taken."""
        for route, first in place.blocks():
            for fibre in route.fibres:
                self._tables[fibre].release(first, number, route.width)

    def holders(self, place: Place) -> list[int]:
        """Those that hold any channel of a place, some more than once."""
        return [
            holder
            for route, first in place.blocks()
            for fibre in route.fibres
            for holder in self._tables[fibre].holders(first, route.width)
        ]

    def admits(self, number: int, new: Place, old: Place | None = None) -> bool:
        """Whether a place can be made beside everything held, the lightpath's `old` place included."""
        working, backup = bit(new.working), bit(new.backup)
        return (
            self._for_working(new.pair, working, old) == working
            and self._for_backup(number, new.pair, backup, old) == backup
        )

    def narrowed(self, number: int, choices: Iterable[Choice], old: Place | None = None) -> Iterator[Choice]:
        """What is left of a lightpath's choices beside everything held."""
        last, usable = None, 0
        for pair, working, backup in choices:
            if last != (last := (pair.working, working)):
                usable = self._for_working(pair, working, old)
            if usable:
                backup = self._for_backup(number, pair, backup, old)
                if backup or not pair.backup.fibres:
                    yield Choice(pair, usable, backup)

    def in_the_way(self, number: int, new: Place, old: Place | None = None) -> list[int]:
        """The lightpaths that keep a place from being made. Under rule 5 alone, that is every sharer."""
        found: list[int] = []
        pair, claim = new.pair, new.pair.claim(number)
        if not (old and old.same_working(new)):
            for fibre in pair.working.fibres:
                found += self._tables[fibre].holders(new.working, pair.working.width)
        if pair.lit and old and old.same_backup(new):
            return list(dict.fromkeys(found))
        for slot in range(new.backup, new.backup + pair.backup.width):
            for fibre in pair.backup.fibres:
                table = self._tables[fibre]
                if not table.usable(1 << slot, claim):
                    sharers = table.backups.get(slot, {})
                    others = [other for other in sharers if other != number]
                    clashing = [other for other in others if clash(sharers[other], claim)]
                    found += clashing or others or table.holders(slot)
        return list(dict.fromkeys(found))

    def _for_working(self, pair: Pair, among: int, old: Place | None) -> int:
        """The first slots for the working route. A lit leg that stays as in `old` needs none anew."""
        stays = among & bit(old.working) if old and old.pair.working == pair.working else 0
        return stays | self._usable(pair.working, among, None)

    def _for_backup(self, number: int, pair: Pair, among: int, old: Place | None) -> int:
        stays = among & bit(old.backup) if pair.lit and old and old.pair.backup == pair.backup else 0
        return among and stays | self._usable(pair.backup, among, pair.claim(number))

    def _usable(self, route: FittedRoute, among: int, claim: Claim | None) -> int:
        slots = spanned(among, route.width)
        for fibre in route.fibres:  # What is lit is quick to rule out, and leaves less to ask about.
            slots &= ~self._tables[fibre].lit
        for fibre in route.fibres:
            if not slots:
                break
            slots = self._tables[fibre].usable(slots, claim)
        return among & starts(slots, route.width)


def clash(one: Claim | None, other: Claim | None) -> bool:
    """Whether two lightpaths' legs can never share a channel (rules 2 and 4). A lit one has no claim."""
    if one is None or other is None:
        return True
    return one.dedicated or other.dedicated or bool(one.exposed_to & other.exposed_to)


def fits(problem: Problem, solution: Sequence[Place]) -> bool:
    """Whether the places obey rules 2, 4 and 5 together."""
    occupancy = Occupancy(problem)
    for number, place in enumerate(solution):
        if not occupancy.admits(number, place):
            return False
        occupancy.take(number, place)
    return True
