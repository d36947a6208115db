"""Orders the moves to a target, and breaks cycles of lightpaths that wait for each other."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from random import Random

from lambdaplane.controller.optimiser.booking import Booking
from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.places import ABSENT, Candidate, Place, Solution
from lambdaplane.controller.planner.migration import Migration
from lambdaplane.network.plan import Keep

_PLACES_PER_CHOICE = 6  # Looked at when no parking place is out of everyone's way.
_LIGHTPATHS_PER_SHUFFLE = 12
_PLACES_TO_PARK = 3  # Compared for one parking move.


class Ordering:
    """Takes a migration as far towards a target as it can. Each remedy is used only if the milder fail."""

    def __init__(self, migration: Migration, target: Solution, keep: Keep, random: Random) -> None:
        self._migration = migration
        self._target = target
        self._random = random
        #: For each lightpath yet to move, those that hold what it needs. That can be itself.
        self._waits = {n: set[int]() for n, at in enumerate(migration.places) if at != target[n]}
        self._stale = dict.fromkeys(self._waits)  # An ordered set.
        self._goal = Booking(migration.problem, enumerate(target))
        self._visited = set(enumerate(migration.places))
        allowed = 4 + len(self._waits)
        self._shuffles_left = {True: allowed, False: allowed}  # With a backup, and without.
        self._remedies: list[Callable[[list[int]], bool]] = [self._park, self._shuffle]
        if keep != "protection":
            self._remedies += [self._park_unprotected, self._drop_backup, self._shuffle_unprotected]
        if keep == "nothing":
            self._remedies.append(self._interrupt)

    def run(self, deadline: Deadline) -> bool:
        """Move until the target is reached or no remedy helps. Returns whether it was reached."""
        self._advance()
        while self._waits and not deadline.passed():
            stuck = self._most_in_the_way()
            if not any(remedy(stuck) for remedy in self._remedies):
                break
            self._advance()
        return not self._waits

    def _advance(self) -> None:
        """Move to its target every lightpath that can go there, and bring the others' waits up to date."""
        migration = self._migration
        while self._stale:
            number = next(iter(self._stale))
            del self._stale[number]
            if number in self._waits:
                self._waits[number] = migration.booking.in_the_way(
                    number, self._target[number], migration.places[number]
                )
                if not self._waits[number] and migration.steps_left(number) >= 1:
                    del self._waits[number]
                    self._take(number, self._target[number])

    def _most_in_the_way(self) -> list[int]:
        """The lightpaths that could step aside, those on the most cycles first."""
        waits = self._waits
        awaited = Counter(other for others in waits.values() for other in others)
        unawaited = [number for number in waits if not awaited[number]]
        while unawaited:  # These are on no cycle, and nor is one that only they wait for.
            for other in waits.get(unawaited.pop(), ()):
                awaited[other] -= 1
                if not awaited[other]:
                    unawaited.append(other)
        return sorted(
            (n for n in waits if awaited[n] and self._migration.steps_left(n) >= 2),
            key=lambda n: (n not in waits[n], -awaited[n] * len(waits[n]) * self._random.uniform(1, 1.5)),
        )

    def _park(self, stuck: list[int], *, protected: bool = True) -> bool:
        """Move one lightpath to channels that no target needs."""
        for number in stuck:
            spare = self._goal.narrowed(number, self._open_to(number, protected), self._target[number])
            nearest = (self._nearest(number, candidate) for candidate in spare)
            if places := list(islice(self._unvisited(number, nearest), _PLACES_TO_PARK)):
                return self._take(number, min(places, key=lambda place: self._parking_cost(number, place)))
        return False

    def _shuffle(self, stuck: list[int], *, protected: bool = True) -> bool:
        """Move one lightpath to channels that some target needs, where it holds up as few as can be."""
        if not self._shuffles_left[protected]:
            return False
        rated = []
        for number in stuck[:_LIGHTPATHS_PER_SHUFFLE]:
            held_up = {other for other, others in self._waits.items() if number in others}
            alone = {other for other in held_up if len(self._waits[other]) == 1}
            for candidate in self._open_to(number, protected):
                for place in self._unvisited(number, islice(candidate.places(), _PLACES_PER_CHOICE)):
                    after = self._goal.in_the_way(number, place, self._target[number])
                    if held_up - after:
                        gain = len(held_up) - len(after) + 3 * len(alone - after) + 2 * self._random.random()
                        rated.append((gain, number, place))
        if not rated:
            return False
        self._shuffles_left[protected] -= 1
        return self._take(*max(rated, key=lambda each: each[0])[1:])

    def _park_unprotected(self, stuck: list[int]) -> bool:
        return self._park(stuck, protected=False)

    def _shuffle_unprotected(self, stuck: list[int]) -> bool:
        return self._shuffle(stuck, protected=False)

    def _drop_backup(self, stuck: list[int]) -> bool:
        """Give up one reserved backup that is in a target's way, and leave its working leg as it is."""
        for number in stuck:
            place = self._migration.places[number]
            if self._goal.in_the_way(number, place, place):
                return self._take(number, place.without_backup())
        return False

    def _interrupt(self, stuck: list[int]) -> bool:
        """Take one lightpath dark, whose working leg has to move anyway."""
        for number in stuck:
            place = self._migration.places[number]
            if not place.same_working(self._target[number]):
                return self._take(number, place.dark())
        return False

    def _open_to(self, number: int, protected: bool) -> Iterator[Candidate]:
        """What the measures allow a lightpath, among the channels that it could take now.

        Its present and its target's working route come first, since they may need no further switch.
        """
        ends = self._target[number].pair.working, self._migration.places[number].pair.working
        candidates = sorted(
            self._migration.problem.candidates[number], key=lambda it: it.pair.working not in ends
        )
        if not protected:
            by_route = {pair.working: (pair, working) for pair, working, _ in candidates}
            candidates = [Candidate(pair.without_backup(), working, 0) for pair, working in by_route.values()]
        return self._migration.booking.narrowed(number, candidates, self._migration.places[number])

    def _nearest(self, number: int, candidate: Candidate) -> Place:
        """A place within a candidate, on the target's slots if it allows them, or else the present ones."""
        target, now = self._target[number], self._migration.places[number]
        return Place(
            candidate.pair,
            _preferred(candidate.working, target.working, now.working),
            _preferred(candidate.backup, target.backup, now.backup),
        )

    def _parking_cost(self, number: int, place: Place) -> tuple[bool, int]:
        """Whether parking there switches the traffic once more, and the channels that it holds."""
        ends = self._target[number], self._migration.places[number]
        return not any(map(place.same_working, ends)), place.pair.channels

    def _unvisited(self, number: int, places: Iterable[Place]) -> Iterator[Place]:
        return (place for place in places if (number, place) not in self._visited)

    def _take(self, number: int, place: Place) -> bool:
        self._visited.add((number, place))
        for each in (self._migration.places[number], place):
            self._stale.update(dict.fromkeys(self._goal.holders(number, each)))
        self._stale[number] = None
        self._migration.move(number, place)
        return True


def _preferred(allowed: int, *wishes: int) -> int:
    """The first wish that is allowed, or else the highest slot; ABSENT if there is none."""
    return next((wish for wish in wishes if wish != ABSENT and allowed >> wish & 1), allowed.bit_length() - 1)
