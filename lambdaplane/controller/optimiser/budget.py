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
    loadable_size: float  # The most that `solver = "milp"` could even build and presolve in time.
    pricings: int  # Iterations of the quick bound.
    nodes: int  # Of one branch-and-bound tree.
    orderings: int  # Tries at ordering the moves, for each level of `keep`.
    states: int  # Met in a search of every order.
    search_share: float  # Of the time; the rest is the planner's.

    @classmethod
    def of(cls, problem: Problem, effort: float, time_limit: float) -> "Budget":
        """Budget a solve. Each part gets what its problem's size calls for, or less if the limit is short."""
        movable = problem.movable()
        size = sum(choice.pair.size for number in movable for choice in problem.choices[number])
        words = math.ceil(problem.state.wavelengths / 64)
        round_seconds = 1.5e-6 + 22e-9 * words * size / max(1, len(movable))
        rounds = min(10_000 + 100 * len(movable) ** 2, 0.25 * time_limit / round_seconds)
        scale = effort * min(1.0, time_limit / 10)
        return cls(
            rounds=math.ceil(effort * rounds),
            linear_size=95_000 * (0.2 * min(1.0, effort) * time_limit) ** (2 / 3),  # It takes about size^1.5.
            relaxation_size=4000 * scale,
            full_size=3000 * scale,
            loadable_size=100_000 * max(1.0, time_limit),
            pricings=max(20, math.ceil(100 * min(scale, 2))),
            nodes=min(math.ceil(50 * scale), 2**31 - 1),
            orderings=math.ceil(min(scale, 4) * max(2, 600 / max(50, len(movable)))),
            states=math.ceil(10_000 * scale),
            search_share=1 - min(0.4, 0.08 + 0.005 * len(movable) / time_limit),
        )
