"""Puts the optimiser's places in the book of the spectrum, and asks it about them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

from lambdaplane.controller.optimiser.places import Candidate, FittedRoute, Place, bit
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.network.book import Book
from lambdaplane.network.sliding import reachable


class Booking:
    """A book in which numbered lightpaths have places.

    Where a question names a lightpath's `old` place, a lit leg that stays as it is there needs no room. With
    push-pull, one that slides from there needs only the slots that it gains.
    """

    def __init__(self, problem: Problem, places: Iterable[tuple[int, Place]] = ()) -> None:
        self._book = Book(
            problem.catalogue.router, problem.state.wavelengths, problem.state.sharing_threshold
        )
        self._push_pull = problem.push_pull
        for number, place in places:
            self.take(number, place)

    def take(self, number: int, place: Place) -> None:
        """Book both legs of a place."""
        for holding in place.holdings(number):
            self._book.take(holding)

    def release(self, number: int, place: Place) -> None:
        """Free a place that was taken."""
        for holding in place.holdings(number):
            self._book.release(holding)

    def holders(self, number: int, place: Place) -> list[int]:
        """The lightpaths that hold any channel of a place, some more than once."""
        return [cast(int, it.owner) for leg in place.holdings(number) for it in self._book.holders(leg)]

    def admits(self, number: int, new: Place, old: Place | None = None) -> bool:
        """Whether a place can be made beside all that is booked."""
        return all(map(self._book.admits, new.holdings(number, old, self._push_pull)))

    def in_the_way(self, number: int, new: Place, old: Place) -> set[int]:
        """The lightpaths that keep a place from being made, which may include its own."""
        legs = new.holdings(number, old, self._push_pull)
        return {cast(int, it.owner) for leg in legs for it in self._book.in_the_way(leg)}

    def narrowed(
        self, number: int, candidates: Iterable[Candidate], old: Place | None = None
    ) -> Iterator[Candidate]:
        """A lightpath's candidates, with only the first slots that can be had beside all that is booked."""
        usable, last, working = self._book.usable, None, 0
        for pair, workings, backups in candidates:
            if last != (last := (pair.working, workings)):
                stays = (
                    self._own(pair.working, old.working) if old and old.pair.working == pair.working else 0
                )
                working = workings & stays | usable(pair.working.fibres, pair.working.width, None, workings)
            if working and not pair.backup.fibres:
                yield Candidate(pair, working, backups)
            elif working:
                same = pair.lit and old and old.pair.backup == pair.backup
                stays = self._own(pair.backup, old.backup) if old and same else 0
                free = usable(pair.backup.fibres, pair.backup.width, pair.claim(number), backups)
                if backup := backups & stays | free:
                    yield Candidate(pair, working, backup)

    def _own(self, route: FittedRoute, first: int) -> int:
        """The first slots that only the lit leg which is booked here can have, by staying or by sliding."""
        slots = reachable(self._book, route.fibres, first, route.width) if self._push_pull else 0
        return bit(first) | slots


def fits(problem: Problem, solution: Sequence[Place]) -> bool:
    """Whether the places obey rules 2, 4 and 5 together."""
    booking = Booking(problem)
    for number, place in enumerate(solution):
        if not booking.admits(number, place):
            return False
        booking.take(number, place)
    return True
