"""How much work a solve does, and the clock that caps it.

Work is budgeted from the problem and the settings, never from the clock, so that a seed repeats. The kernel
counts its own as it goes. The shares below leave an ordinary core about a third of the time limit to spare.
"""

import math
import time
from collections.abc import Callable

from msgspec import Struct

from lambdaplane.controller.optimiser.places import Pair
from lambdaplane.controller.optimiser.problem import Problem
from lambdaplane.scenarios.schema import Consolidation, Provisioning

#: Is told, now and then, what a solve is doing and the channels in use.
Progress = Callable[[str, int], None]

_SECOND = 3e8  # The kernel's work, on an ordinary core.
_TOO_SHORT = 1e-5  # Seconds of annealing for each lightpath, in which it would not be taken out once.
_LONGEST = 1e9  # Seconds; more would overflow the count.


class OutOfTimeError(Exception):
    """The deadline passed before a part had anything to show."""


class Deadline:
    """A moment in wall time, which remembers whether it has cut any work short."""

    def __init__(self, seconds: float, parent: "Deadline | None" = None) -> None:
        self._end = time.monotonic() + seconds
        self._parent = parent
        self.hit = False

    @property
    def endless(self) -> bool:
        """Whether it never comes."""
        return self._end == math.inf

    def remaining(self) -> float:
        """Seconds left."""
        own = max(0.0, self._end - time.monotonic())
        return min(own, self._parent.remaining()) if self._parent else own

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, which leaves the rest of the time to later parts."""
        return Deadline(fraction * self.remaining(), self)

    def shorten(self, seconds: float) -> None:
        """Leave no more than this, here and in every share. A signal handler may call it."""
        self._end = min(self._end, time.monotonic() + seconds)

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


def seconds_to_list(present: Pair, provisioning: Provisioning) -> float:
    """About how long it takes to find the candidates of a lightpath that is now on this pair."""
    searches = provisioning.routes * (1 + provisioning.backup_routes * bool(present.backup.fibres))
    return 4e-6 * searches * (1 + max(len(present.working.fibres), len(present.backup.fibres))) ** 2


def listing_seconds(settings: Consolidation) -> float:
    """How long all the listing may take. A search that finds its own routes can do without."""
    return settings.time_limit * (0.1 if settings.routes == "any" else 0.4)


class Budget(Struct, frozen=True):
    """The work allowed to each part."""

    descent: int  # The kernel's work on hitless moves,
    annealing: int  # on annealing, for each worker,
    pricing: int  # and on the quick bound,
    pricings: int  # in at most this many iterations.
    workers: int
    linear_size: float  # The most coefficients with which the relaxation is solved as an LP (in size^1.5),
    relaxation_size: float  # with which it is solved in integers,
    full_size: float  # and with which the full model is.
    loadable_size: float  # The most that `solver = "milp"` could even build and presolve in time.
    nodes: int  # Of one branch-and-bound tree.
    orderings: int  # Tries at ordering the moves, for each level of `keep`.
    states: int  # Met in a search of every order.
    search_share: float  # Of the time; the rest is the planner's.

    @classmethod
    def of(cls, problem: Problem, settings: Consolidation, unsettled: float = 1.0) -> "Budget":
        """Budget a solve. Each part gets what its problem's size calls for, or less if the limit is short.

        `unsettled` is the share of the lightpaths that no earlier solve has placed.
        """
        effort, limit, movable = settings.effort, settings.time_limit, len(problem.movable())
        # A low effort is for many quick solves, so it cuts the costly parts more than in proportion.
        brevity = min(1.0, effort) ** 0.5 * min(1.0, max(unsettled, effort, 0.2))
        # An annealed state is of no use without the time to order the moves to it.
        ordering = 3e-3 * movable + 1.5e-5 * movable**2
        spare = max(0.0, min(0.55 * limit, 0.65 * limit - ordering))
        wanted = 0.02 + 8e-4 * movable**2 * max(1.0, movable / 80)
        seconds = min(effort * brevity * min(wanted, spare), _LONGEST)
        scale = effort * min(1.0, limit / 10)
        return cls(
            descent=math.ceil(_SECOND * min(0.25 * limit if spare else 0.4 * limit, _LONGEST)),
            annealing=math.ceil(_SECOND * seconds) * (seconds > _TOO_SHORT * movable),
            pricing=math.ceil(_SECOND * (0.1 * min(1.0, effort) ** 0.5 + 0.12 * seconds)),
            pricings=max(5, math.ceil(100 * min(scale, 2))),
            workers=settings.workers,
            linear_size=95_000 * (0.2 * min(1.0, effort) * brevity * limit) ** (2 / 3),
            relaxation_size=4000 * scale,
            full_size=3000 * scale,
            loadable_size=100_000 * max(1.0, limit),
            nodes=min(math.ceil(50 * scale), 2**31 - 1),
            orderings=math.ceil(min(scale, 4) * max(2, 600 / max(50, movable))),
            states=math.ceil(10_000 * scale),
            search_share=1 - min(0.4, 0.08 + 0.005 * movable / limit),
        )
