"""What every part of the optimiser and planner works on: the places each lightpath may take, and their cost.

Lightpaths are numbered by their position in the state. Link n has the fibres 2n and 2n + 1, of which a
bidirectional network uses only the first. Sets of wavelengths are bit masks.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from lambdaplane.network.channels import Claim
from lambdaplane.network.reliability import risk_of
from lambdaplane.network.routes import Route
from lambdaplane.network.state import Leg, Lightpath, State

#: The wavelength of a leg that is absent.
ABSENT = -1
#: Costs that differ by less than this are equal.
EPSILON = 1e-7


class Pair(Struct, frozen=True, cache_hash=True):
    """A working route and its backup route, for one lightpath."""

    working: Route | None
    backup: Route | None
    working_fibres: tuple[int, ...]
    backup_fibres: tuple[int, ...]
    claim: Claim
    surplus: float = 0.0  # The factors of ten by which the pair beats the lightpath's requirement.

    @property
    def exclusive_fibres(self) -> tuple[int, ...]:
        """Where the pair holds a channel that nothing else may use."""
        return self.working_fibres + self.backup_fibres if self.claim.dedicated else self.working_fibres

    @property
    def shared_fibres(self) -> tuple[int, ...]:
        """Where it holds a channel that other backups may share."""
        return () if self.claim.dedicated else self.backup_fibres

    @property
    def size(self) -> int:
        """About how many coefficients the pair brings to a model, for each wavelength."""
        return 1 + len(self.working_fibres) * (1 + len(self.backup_fibres))

    def without_backup(self) -> "Pair":
        """The working route alone."""
        return replace(self, backup=None, backup_fibres=(), surplus=0.0)


class Place(NamedTuple):
    """A pair of routes, and the wavelength on each."""

    pair: Pair
    working: int
    backup: int

    def channels(self) -> Iterator[tuple[int, int]]:
        """The fibre and wavelength of each channel held."""
        yield from ((fibre, self.working) for fibre in self.pair.working_fibres)
        yield from ((fibre, self.backup) for fibre in self.pair.backup_fibres)

    def legs(self) -> tuple[Leg | None, Leg | None]:
        """The working and backup leg, as files and agents name them."""
        working, backup = self.pair.working, self.pair.backup
        return (
            Leg(working.names, self.working) if working else None,
            Leg(backup.names, self.backup) if backup else None,
        )

    def same_working(self, other: "Place") -> bool:
        """Whether the two have one working leg."""
        return self.working == other.working and self.pair.working_fibres == other.pair.working_fibres

    def without_backup(self) -> "Place":
        """The working leg alone."""
        return Place(self.pair.without_backup(), self.working, ABSENT)

    def dark(self) -> "Place":
        """No legs at all."""
        return Place(Pair(None, None, (), (), self.pair.claim), ABSENT, ABSENT)

    def only(self) -> "Choice":
        """The choice that allows this place and no other."""
        return Choice(self.pair, bit(self.working), bit(self.backup))


class Choice(NamedTuple):
    """A pair of routes, and the wavelengths allowed on each."""

    pair: Pair
    working: int
    backup: int


Solution = tuple[Place, ...]


class Weights(Struct, frozen=True):
    """The objective: what a channel, a wavelength in use, surplus reliability and a change each cost."""

    capacity: float = 1.0
    wavelength: float = 0.0
    reliability: float = 0.0
    change: float = 0.0


class Problem(Struct, frozen=True):
    """A state, with the choices that the measures and restrictions leave to each lightpath.

    Choices with one working route are adjacent and allow it the same wavelengths. Changes are counted
    from the `present` places.
    """

    state: State
    present: Solution
    choices: tuple[tuple[Choice, ...], ...]
    weights: Weights
    sharing_limit: float
    max_moves: int  # Lightpaths that may be touched.
    steps_left: tuple[float, ...]  # For each lightpath, under `move_limit`.

    @property
    def fibres(self) -> int:
        """One more than the highest number of a fibre."""
        return 2 * len(self.state.links)

    def movable(self) -> list[int]:
        """The lightpaths that have more than one place."""
        return [
            number
            for number, (first, *others) in enumerate(self.choices)
            if others or first.working.bit_count() > 1 or first.backup.bit_count() > 1
        ]

    def risk_of_links(self, links: int) -> float:
        """The sum of the risks of the links in a bit mask."""
        return sum(risk_of(link.unavailability) for n, link in enumerate(self.state.links) if links >> n & 1)

    def route_cost(self, number: int, pair: Pair) -> float:
        """The part of the objective that depends on one lightpath's routes alone."""
        old = self.present[number].pair
        changes = (pair.working_fibres != old.working_fibres) + (pair.backup_fibres != old.backup_fibres)
        return self.weights.reliability * pair.surplus + self.weights.change * changes

    def retuning_cost(self, old: int, new: int) -> float:
        """The cost of taking a leg from one wavelength to another."""
        return self.weights.change if old != new and ABSENT not in (old, new) else 0.0

    def place_cost(self, number: int, place: Place) -> float:
        """The part of the objective that depends on one lightpath's place alone."""
        old = self.present[number]
        return (
            self.route_cost(number, place.pair)
            + self.retuning_cost(old.working, place.working)
            + self.retuning_cost(old.backup, place.backup)
        )

    def cost(self, solution: Sequence[Place]) -> float:
        """The objective."""
        return (
            self.weights.capacity * capacity_of(solution)
            + self.weights.wavelength * len(wavelengths_of(solution))
            + sum(self.place_cost(number, place) for number, place in enumerate(solution))
        )

    def state_of(self, solution: Sequence[Place]) -> State:
        """The state in which the lightpaths have these places."""
        return self.state.with_lightpaths(
            Lightpath.serving(lightpath, *place.legs())
            for lightpath, place in zip(self.state.lightpaths, solution, strict=True)
        )


def bit(wavelength: int) -> int:
    """The mask of one wavelength; that of an absent leg is empty."""
    return 0 if wavelength == ABSENT else 1 << wavelength


def capacity_of(solution: Sequence[Place]) -> int:
    """The channels lit or reserved."""
    return len({channel for place in solution for channel in place.channels()})


def wavelengths_of(solution: Sequence[Place]) -> set[int]:
    """The wavelengths in use anywhere."""
    return {wavelength for place in solution for wavelength in (place.working, place.backup)} - {ABSENT}
