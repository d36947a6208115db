"""Leaves out the moves that a sequence turns out not to need."""

from bisect import bisect_right
from collections import defaultdict

from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.places import FibreSlot, Place, Relocation
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.controller.planner.batching import crowded_channels
from lambdaplane.controller.planner.migration import Migration
from lambdaplane.network.channels import Claim, clash

_MOST_REPLAYED = 300  # Moves, to see whether rule 5 lets one lightpath wait.


def without_detours(problem: Problem, moves: list[Relocation], deadline: Deadline) -> list[Relocation]:
    """Leave out each move after which its lightpath moves again, if it could as well have waited.

    The end state is the same.
    """
    following: dict[int, int] = {}  # By a move's position, that of its lightpath's next.
    latest: dict[int, int] = {}
    for position, move in enumerate(moves):
        if move.number in latest:
            following[latest[move.number]] = position
        latest[move.number] = position
    if not following:
        return moves
    waiting, places, kept = _Waiting(problem, moves), list(problem.present), list[Relocation]()
    for position, (number, _, new) in enumerate(moves):
        old, until = places[number], following.get(position)
        needless = until and not deadline.passed() and waiting.can_wait(kept, old, position, until)
        if not needless and old != new:
            kept.append(Relocation(number, old, new))
            places[number] = new
    return kept


class _Waiting:
    """Knows which moves of a sequence take each channel."""

    def __init__(self, problem: Problem, moves: list[Relocation]) -> None:
        self._problem = problem
        self._moves = moves
        self._crowded = crowded_channels(problem, moves)
        self._migration: Migration | None = None
        self._takers: dict[FibreSlot, list[tuple[int, Claim | None]]] = defaultdict(list)
        for position, (number, _, new) in enumerate(moves):
            for channel, claim in new.claims(number):
                self._takers[channel].append((position, claim))

    def can_wait(self, made: list[Relocation], place: Place, position: int, until: int) -> bool:
        """Whether, after the moves `made`, a lightpath can stay in `place` and skip one move."""
        number, _, new = self._moves[until]
        if not _beside_itself(number, place, new, self._problem.push_pull):
            return False
        crowded = False
        for channel, claim in place.claims(number):
            takers = self._takers[channel]
            for other, taken in takers[bisect_right(takers, position, key=lambda each: each[0]) :]:
                if other >= until:
                    break
                if clash(claim, taken):
                    return False
                crowded |= channel in self._crowded
        return not crowded or (until - position <= _MOST_REPLAYED and self._replays(made, position, until))

    def _replays(self, made: list[Relocation], position: int, until: int) -> bool:
        migration = self._migration = self._migration or Migration(self._problem)
        for number, _, new in made[len(migration.moves) :]:
            migration.move(number, new)
        works = True
        for number, _, new in self._moves[position + 1 : until + 1]:
            if not (works := migration.can_move(number, new)):
                break
            migration.move(number, new)
        migration.undo_to(len(made))
        return works


def _beside_itself(number: int, old: Place, new: Place, push_pull: bool) -> bool:
    """Whether a lightpath's new legs can be made beside its own old ones."""
    held = dict(old.claims(number))
    needed = new.claims(number, old, push_pull)
    return all(claim and held[channel] for channel, claim in needed if channel in held)
