"""Leaves out the moves that a sequence turns out not to need."""

from bisect import bisect_right
from collections import defaultdict

from lambdaplane.controller.optimiser.budget import Deadline
from lambdaplane.controller.optimiser.occupancy import clash
from lambdaplane.controller.optimiser.places import Move, Place
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.controller.planner.batching import Channel, crowded_channels, holdings
from lambdaplane.controller.planner.migration import Migration
from lambdaplane.network.channels import Claim

_MOST_REPLAYED = 300  # Moves, to see whether rule 5 lets one lightpath wait.


def without_detours(problem: Problem, moves: list[Move], deadline: Deadline) -> list[Move]:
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
    waiting, places, kept = _Waiting(problem, moves), list(problem.present), list[Move]()
    for position, (number, _, new) in enumerate(moves):
        old, until = places[number], following.get(position)
        needless = until and not deadline.passed() and waiting.can_wait(kept, old, position, until)
        if not needless and old != new:
            kept.append(Move(number, old, new))
            places[number] = new
    return kept


class _Waiting:
    """Knows which moves of a sequence take each channel."""

    def __init__(self, problem: Problem, moves: list[Move]) -> None:
        self._problem = problem
        self._moves = moves
        self._crowded = crowded_channels(problem, moves)
        self._migration: Migration | None = None
        self._takers: dict[Channel, list[tuple[int, Claim | None]]] = defaultdict(list)
        for position, (number, _, new) in enumerate(moves):
            for channel, claim in holdings(number, new):
                self._takers[channel].append((position, claim))

    def can_wait(self, made: list[Move], place: Place, position: int, until: int) -> bool:
        """Whether, after the moves `made`, a lightpath can stay in `place` and skip one move."""
        number, _, new = self._moves[until]
        if not _beside_itself(number, place, new):
            return False
        crowded = False
        for channel, claim in holdings(number, place):
            takers = self._takers[channel]
            for other, taken in takers[bisect_right(takers, position, key=lambda each: each[0]) :]:
                if other >= until:
                    break
                if clash(claim, taken):
                    return False
                crowded |= channel in self._crowded
        return not crowded or (until - position <= _MOST_REPLAYED and self._replays(made, position, until))

    def _replays(self, made: list[Move], position: int, until: int) -> bool:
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


def _beside_itself(number: int, old: Place, new: Place) -> bool:
    """Whether a lightpath's new legs can be made beside its own old ones."""
    held = dict(holdings(number, old))
    made = [] if old.same_working(new) else new.pair.working.block(new.working)
    backup = [] if new.pair.lit and old.same_backup(new) else new.pair.backup.block(new.backup)
    return not any(channel in held for channel in made) and all(held.get(channel, True) for channel in backup)
