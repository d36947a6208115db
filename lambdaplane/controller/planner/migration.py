"""A sequence of make-before-break moves, taken one at a time."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.occupancy import Occupancy
from lambdaplane.controller.optimiser.problem import EPSILON, Place, Problem
from lambdaplane.network.reliability import needs_backup

Key = TypeVar("Key")


class Move(NamedTuple):
    """One lightpath going from one place to another."""

    number: int
    old: Place
    new: Place


class Migration:
    """Where the lightpaths stand after some moves from the present state."""

    def __init__(self, problem: Problem, moves: Iterable[Move] = ()) -> None:
        self.problem = problem
        self.places = list(problem.present)
        self.occupancy = Occupancy(problem, enumerate(self.places))
        self.moves: list[Move] = []
        self._taken: Counter[int] = Counter()
        for move in moves:
            self.move(move.number, move.new)

    def steps_left(self, number: int) -> float:
        """How many more moves the restrictions allow a lightpath."""
        if number not in self._taken and len(self._taken) >= self.problem.max_moves:
            return 0
        return self.problem.steps_left[number] - self._taken[number]

    def can_move(self, number: int, new: Place) -> bool:
        """Whether the lightpath may go there now, making before it breaks."""
        return self.steps_left(number) >= 1 and self.occupancy.admits(new, self.places[number])

    def move(self, number: int, new: Place) -> None:
        """Take a move that is allowed."""
        self.moves.append(Move(number, self.places[number], new))
        self._taken[number] += 1
        self._put(number, new)

    def undo_to(self, length: int) -> None:
        """Take back all but the first `length` moves."""
        while len(self.moves) > length:
            number, old, _ = self.moves.pop()
            self._taken[number] -= 1
            if not self._taken[number]:
                del self._taken[number]
            self._put(number, old)

    def _put(self, number: int, place: Place) -> None:
        self.occupancy.release(number, self.places[number])
        self.occupancy.take(number, place)
        self.places[number] = place


def is_whole(problem: Problem, number: int, place: Place) -> bool:
    """Whether a place has every leg that its lightpath needs."""
    working = place.pair.working
    return bool(
        working and (place.pair.backup or not needs_backup(problem.state.lightpaths[number], working.risk))
    )


def best_prefix(problem: Problem, moves: list[Move]) -> list[Move]:
    """The moves up to the cheapest settled state that they pass through."""
    channels = Counter(channel for place in problem.present for channel in place.channels())
    wavelengths = Counter(wavelength for _, wavelength in channels.elements())
    lacking: set[int] = set()
    change, best_change, best_length = 0.0, 0.0, 0
    for length, (number, old, new) in enumerate(moves, 1):
        for place, sign in ((old, -1), (new, 1)):
            change += sign * problem.place_cost(number, place)
            for channel in place.channels():
                change += problem.weights.capacity * _count(channels, channel, sign)
                change += problem.weights.wavelength * _count(wavelengths, channel[1], sign)
        lacking = lacking - {number} if is_whole(problem, number, new) else lacking | {number}
        if not lacking and change < best_change - EPSILON:
            best_change, best_length = change, length
    return moves[:best_length]


def _count(users: Counter[Key], key: Key, sign: int) -> int:
    """Add or remove one user, and return the change in the number of keys in use."""
    users[key] += sign
    return sign * (users[key] == (sign > 0))


def without_detours(problem: Problem, moves: list[Move], deadline: Deadline) -> list[Move]:
    """Leave out each parking move that the rest turn out not to need. The end state is the same."""
    migration = Migration(problem)
    last = {move.number: position for position, move in enumerate(moves)}
    for position, (number, _, new) in enumerate(moves):
        needless = (
            position < last[number]
            and not deadline.passed()
            and _can_wait(migration, number, moves[position + 1 :])
        )
        if not needless and migration.places[number] != new:
            migration.move(number, new)
    return migration.moves


def _can_wait(migration: Migration, waiting: int, later: list[Move]) -> bool:
    """Whether the later moves, up to the waiting lightpath's next, work with it staying where it is."""
    length, works = len(migration.moves), True
    for number, _, new in later:
        works = migration.can_move(number, new)
        if not works or number == waiting:
            break
        migration.move(number, new)
    migration.undo_to(length)
    return works
