"""A sequence of make-before-break moves, taken one at a time."""

from collections import Counter
from collections.abc import Iterable

from lambdaplane.controller.optimiser.booking import Booking
from lambdaplane.controller.optimiser.places import Place, Relocation
from lambdaplane.controller.optimiser.problem import EPSILON, Problem
from lambdaplane.network.reliability import needs_backup


class Migration:
    """Where the lightpaths stand after some moves from the present state."""

    def __init__(self, problem: Problem, moves: Iterable[Relocation] = ()) -> None:
        self.problem = problem
        self.places = list(problem.present)
        self.booking = Booking(problem, enumerate(self.places))
        self.moves: list[Relocation] = []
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
        return self.steps_left(number) >= 1 and self.booking.admits(number, new, self.places[number])

    def move(self, number: int, new: Place) -> None:
        """Take a move that is allowed."""
        self.moves.append(Relocation(number, self.places[number], new))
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
        self.booking.release(number, self.places[number])
        self.booking.take(number, place)
        self.places[number] = place


def is_whole(problem: Problem, number: int, place: Place) -> bool:
    """Whether a place has every leg that its lightpath needs."""
    working = place.pair.working
    return bool(working.fibres) and (
        bool(place.pair.backup.fibres) or not needs_backup(problem.state.lightpaths[number], working.risk)
    )


def allowed_prefix(problem: Problem, moves: list[Relocation]) -> list[Relocation]:
    """The moves up to the first that the agents or the restrictions would refuse."""
    migration = Migration(problem)
    for number, _, new in moves:
        if not migration.can_move(number, new):
            break
        migration.move(number, new)
    return migration.moves


def best_prefix(problem: Problem, moves: list[Relocation]) -> list[Relocation]:
    """The moves up to the cheapest settled state that they pass through."""
    holders = Counter(channel for n, place in enumerate(problem.present) for channel, _ in place.claims(n))
    load, users = Counter(fibre for fibre, _ in holders), Counter(slot for _, slot in holders)
    prices, lacking = problem.channel_prices(), set[int]()
    change, best_change, best_length = 0.0, 0.0, 0
    for length, (number, old, new) in enumerate(moves, 1):
        for place, sign in ((old, -1), (new, 1)):
            change += sign * problem.place_cost(number, place)
            for (fibre, slot), _ in place.claims(number):
                holders[fibre, slot] += sign
                if holders[fibre, slot] == (sign > 0):  # The channel comes into use, or goes out of it.
                    load[fibre] += sign
                    users[slot] += sign
                    change += sign * (prices[load[fibre] - (sign > 0)] + problem.packing_cost(slot, 1))
                    change += sign * problem.weights.wavelength * (users[slot] == (sign > 0))
        lacking = lacking - {number} if is_whole(problem, number, new) else lacking | {number}
        if not lacking and change < best_change - EPSILON:
            best_change, best_length = change, length
    return moves[:best_length]
