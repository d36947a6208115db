"""All the channel tables of a network, so that the controller admits exactly what the agents will."""

from collections.abc import Iterable, Iterator, Sequence

from lambdaplane.controller.optimiser.problem import ABSENT, Choice, Pair, Place, Problem, bit
from lambdaplane.network.channels import ChannelTable, Claim, wavelengths_in


class Occupancy:
    """Which lightpath, by number, holds each channel."""

    def __init__(self, problem: Problem, places: Iterable[tuple[int, Place]] = ()) -> None:
        self.tables = [ChannelTable[int](problem.sharing_limit) for _ in range(problem.fibres)]
        for number, place in places:
            self.take(number, place)

    def take(self, number: int, place: Place) -> None:
        """Hold a place."""
        for fibre in place.pair.working_fibres:
            self.tables[fibre].take(place.working, number, None)
        for fibre in place.pair.backup_fibres:
            self.tables[fibre].take(place.backup, number, place.pair.claim)

    def release(self, number: int, place: Place) -> None:
        """Give up a place that was taken."""
        for fibre, wavelength in place.channels():
            self.tables[fibre].release(wavelength, number)

    def for_working(self, pair: Pair, among: int, old: Place | None = None) -> int:
        """The wavelengths that the working route can have; a leg that stays as in `old` needs none anew."""
        stays = among & bit(old.working) if old and old.pair.working_fibres == pair.working_fibres else 0
        return stays | self._usable(pair.working_fibres, among, None)

    def for_backup(self, pair: Pair, among: int) -> int:
        """The wavelengths that the backup route can have."""
        return self._usable(pair.backup_fibres, among, pair.claim)

    def admits(self, new: Place, old: Place | None = None) -> bool:
        """Whether a place can be made beside everything held, the lightpath's `old` place included."""
        working, backup = bit(new.working), bit(new.backup)
        return (
            self.for_working(new.pair, working, old) == working
            and self.for_backup(new.pair, backup) == backup
        )

    def narrowed(self, choices: Iterable[Choice], old: Place | None = None) -> Iterator[Choice]:
        """What is left of these choices beside everything held."""
        for pair, working, backup in choices:
            if working := self.for_working(pair, working, old):
                backup = self.for_backup(pair, backup)
                if backup or not pair.backup:
                    yield Choice(pair, working, backup)

    def in_the_way(self, new: Place, old: Place | None = None) -> list[int]:
        """The lightpaths that keep a place from being made. Under rule 5 alone, that is every sharer."""
        found: list[int] = []
        if not (old and old.same_working(new)):
            for fibre in new.pair.working_fibres:
                found += self.tables[fibre].holders(new.working)
        claim = new.pair.claim
        for fibre in new.pair.backup_fibres:
            table = self.tables[fibre]
            if not table.usable(1 << new.backup, claim):
                sharers = table.backups.get(new.backup, {})
                others = [number for number in sharers if number != claim.lightpath]
                clashing = [number for number in others if clash(sharers[number], claim)]
                found += clashing or others or table.holders(new.backup)
        return list(dict.fromkeys(found))

    def _usable(self, fibres: Sequence[int], among: int, claim: Claim | None) -> int:
        for fibre in fibres:
            if not among:
                break
            among = self.tables[fibre].usable(among, claim)
        return among


def clash(one: Claim, other: Claim) -> bool:
    """Whether two lightpaths' backups can never share a channel (rule 4)."""
    return one.dedicated or other.dedicated or bool(one.working_links & other.working_links)


def places_in(choice: Choice) -> Iterator[Place]:
    """Every place that a choice allows."""
    for working in wavelengths_in(choice.working):
        for backup in wavelengths_in(choice.backup) if choice.pair.backup else (ABSENT,):
            yield Place(choice.pair, working, backup)


def fits(problem: Problem, solution: Sequence[Place]) -> bool:
    """Whether the places obey rules 2, 4 and 5 together."""
    occupancy = Occupancy(problem)
    for number, place in enumerate(solution):
        if not occupancy.admits(place):
            return False
        occupancy.take(number, place)
    return True
