"""What every part of the optimiser and planner works on: the places each lightpath may take, and their cost.

Lightpaths are numbered by their position in the state. A leg is placed by the first slot of its block, which
on the fixed grid is its wavelength. Sets of slots are bit masks.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import accumulate

from msgspec import Struct
from msgspec.structs import replace

from lambdaplane.controller.optimiser.catalogue import Catalogue
from lambdaplane.controller.optimiser.places import ABSENT, Candidate, FittedRoute, Pair, Place, Solution
from lambdaplane.network.blocks import block, runs
from lambdaplane.network.state import Lightpath, State

#: Costs that differ by less than this are equal.
EPSILON = 1e-7
#: The power of a fibre's load that `congestion_cost` is paid on.
_STEEPNESS = 2


class Freedom(IntEnum):
    """What the search may find for a lightpath by itself, beyond the listed candidates."""

    NOTHING = 0
    BACKUP_ROUTE = 1
    WORKING_SLOT = 2  # And the backup route.
    BOTH_ROUTES = 3


class CostWeights(Struct, frozen=True):
    """The objective, in the order of docs/optimiser.md."""

    capacity: float = 1.0
    packing: float = 0.0
    congestion: float = 0.0
    wavelength: float = 0.0
    reliability: float = 0.0
    change: float = 0.0


class Problem(Struct, frozen=True):
    """A state, with the candidates that the measures and restrictions leave to each lightpath.

    Candidates with one working route are adjacent and allow it the same slots. Changes are counted from the
    `present` places.
    """

    state: State
    catalogue: Catalogue
    present: Solution
    candidates: tuple[tuple[Candidate, ...], ...]
    freedom: tuple[Freedom, ...]
    #: The lightpaths that may have routes which their candidates do not list.
    unlisted: frozenset[int]
    weights: CostWeights
    sharing_limit: float
    max_moves: int  # Lightpaths that may be touched.
    steps_left: tuple[float, ...]  # For each lightpath, under `move_limit`.
    push_pull: bool = False

    def movable(self) -> list[int]:
        """The lightpaths that have more than one place."""
        return [
            number
            for number, candidates in enumerate(self.candidates)
            if len(candidates) > 1
            or number in self.unlisted
            or candidates[0].working.bit_count() > 1
            or candidates[0].backup.bit_count() > 1
        ]

    def least_exclusive(self, number: int) -> int:
        """The fewest channels that a lightpath can hold for itself alone."""
        if number in self.unlisted:
            return self.catalogue.least_exclusive(self.state.lightpaths[number])
        return _least_exclusive(self.candidates[number])

    def offering(self, solution: Solution) -> "Problem":
        """This problem, with the routes of a solution added to the candidates."""
        candidates = list(self.candidates)
        for number, place in enumerate(solution):
            if place != self.present[number] and place.pair not in [each.pair for each in candidates[number]]:
                slots = place.pair.anywhere()
                same = (
                    each.working for each in candidates[number] if each.pair.working == place.pair.working
                )
                candidates[number] += (slots._replace(working=next(same, slots.working)),)
        return self if candidates == list(self.candidates) else replace(self, candidates=tuple(candidates))

    def with_any_routes(self, free: Iterable[int]) -> "Problem":
        """The problem for a bound that must hold where these lightpaths take routes which are not listed."""
        return replace(self, unlisted=frozenset(free))

    def channel_prices(self) -> list[float]:
        """What a fibre's first channel costs, what its second does, and so on, apart from their slots."""
        weights, slots = self.weights, self.state.wavelengths
        return [weights.capacity + weights.congestion * (n / slots) ** _STEEPNESS for n in range(slots + 1)]

    def packing_cost(self, first: int, width: int) -> float:
        """The packing term of a block on one fibre, which grows with the numbers of its slots."""
        return self.weights.packing * width * (first + (width - 1) / 2) / self.state.wavelengths

    def route_cost(self, number: int, pair: Pair) -> float:
        """The part of the objective that depends on one lightpath's routes alone."""
        old = self.present[number].pair
        changes = (pair.working.fibres != old.working.fibres) + (pair.backup.fibres != old.backup.fibres)
        return self.weights.reliability * pair.surplus + self.weights.change * changes

    def retuning_cost(self, old: FittedRoute, old_first: int, new: FittedRoute, first: int) -> float:
        """The cost of giving a leg other slots."""
        if ABSENT in (old_first, first):
            return 0.0
        resized = old.width != new.width and old.fibres == new.fibres
        return self.weights.change * (old_first != first or resized)

    def place_cost(self, number: int, place: Place) -> float:
        """The part of the objective that depends on one lightpath's place alone."""
        old = self.present[number]
        if place is old:
            return self.weights.reliability * place.pair.surplus
        return (
            self.route_cost(number, place.pair)
            + self.retuning_cost(old.pair.working, old.working, place.pair.working, place.working)
            + self.retuning_cost(old.pair.backup, old.backup, place.pair.backup, place.backup)
        )

    def cost(self, solution: Sequence[Place]) -> float:
        """The value of the objective in a solution."""
        weights, held = self.weights, slots_by_fibre(solution).values()
        cost = sum([self.place_cost(number, place) for number, place in enumerate(solution)])
        if weights.congestion:
            totals = [0.0, *accumulate(self.channel_prices())]
            cost += sum([totals[slots.bit_count()] for slots in held])
        else:
            cost += weights.capacity * sum(map(int.bit_count, held))
        if weights.packing:
            cost += sum([self.packing_cost(*run) for slots in held for run in runs(slots)])
        return cost + (weights.wavelength and weights.wavelength * slots_in_use(solution).bit_count())

    def state_of(self, solution: Sequence[Place]) -> State:
        """The state in which the lightpaths have these places."""
        return self.state.with_lightpaths(
            lightpath if place == old else Lightpath.serving(lightpath, *place.legs())
            for lightpath, old, place in zip(self.state.lightpaths, self.present, solution, strict=True)
        )


@lru_cache(maxsize=1 << 12)
def _least_exclusive(candidates: tuple[Candidate, ...]) -> int:
    return min(candidate.pair.exclusive for candidate in candidates)


def slots_by_fibre(places: Iterable[Place]) -> dict[int, int]:
    """The slots that are lit or reserved on each fibre."""
    held: dict[int, int] = defaultdict(int)
    for place in places:
        for route, first in place.blocks():
            slots = block(first, route.width)
            for fibre in route.fibres:
                held[fibre] |= slots
    return held


def capacity_of(places: Iterable[Place]) -> int:
    """How many channels the places light or reserve. A shared one counts once."""
    return sum(map(int.bit_count, slots_by_fibre(places).values()))


def slots_in_use(places: Iterable[Place]) -> int:
    """The mask of the slots that the places use on any fibre."""
    slots = 0
    for place in places:
        for route, first in place.blocks():
            slots |= block(first, route.width)
    return slots
