"""How much work a solve does, and the clock that caps it.

Work is budgeted from the problem and the settings, never from the clock, so that a seed repeats. The rates
below are set so that an ordinary core needs under half of the time limit.
"""

import math
import time

from msgspec import Struct

from lambdaplane.controller.optimiser.problem import Problem


class OutOfTimeError(Exception):
    """The deadline passed before a part had anything to show."""


class Deadline:
    """A moment in wall time, which remembers whether it has cut any work short."""

    def __init__(self, seconds: float, parent: "Deadline | None" = None) -> None:
        self._end = time.monotonic() + seconds
        self._parent = parent
        self.hit = False

    def remaining(self) -> float:
        """Seconds left."""
        return max(0.0, self._end - time.monotonic())

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, which leaves the rest of the time to later parts."""
        return Deadline(fraction * self.remaining(), self)

    def passed(self) -> bool:
        """Whether to stop. Ask only when there is more to do, since a yes is recorded as a hit."""
        if self.remaining():
            return False
        self.record_hit()
        return True

    def check(self) -> None:
        """Raise OutOfTimeError once the deadline has passed."""
        if self.passed():
            raise OutOfTimeError

    def record_hit(self) -> None:
        """Note that work was cut short."""
        self.hit = True
        if self._parent:
            self._parent.record_hit()


class Budget(Struct, frozen=True):
    """The work allowed to each part."""

    rounds: int  # Of annealing.
    linear_size: float  # The most coefficients with which the relaxation is solved as an LP,
    relaxation_size: float  # with which it is solved in integers,
    full_size: float  # and with which the full model is.
    nodes: int  # Of one branch-and-bound tree.
    orderings: int  # Tries at ordering the moves, for each level of `keep`.
    states: int  # Met in a search of every order.

    @classmethod
    def of(cls, problem: Problem, effort: float, time_limit: float) -> "Budget":
        """Budget a solve."""
        movable = problem.movable()
        hops = sum(
            len(pair.working_fibres) * len(pair.backup_fibres) + 4
            for number in movable
            for pair, _, _ in problem.choices[number]
        )
        per_round = 1500 + 6 * math.ceil(problem.state.wavelengths / 64) * hops / max(1, len(movable))
        rounds = min(2000 + 150 * len(movable) ** 2, 0.3e9 * time_limit / per_round)
        scale = effort * min(1.0, time_limit / 10)
        return cls(
            rounds=math.ceil(effort * rounds),
            linear_size=95_000 * (0.3 * min(1.0, effort) * time_limit) ** (2 / 3),
            relaxation_size=5000 * scale,
            full_size=8000 * scale,
            nodes=min(math.ceil(50 * scale), 2**31 - 1),
            orderings=min(math.ceil(4 * scale), 20),
            states=math.ceil(20_000 * scale),
        )
