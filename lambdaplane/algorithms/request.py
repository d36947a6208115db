"""What a policy is given, and what it answers with."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from random import Random
from typing import NamedTuple, overload

from msgspec import Struct

from lambdaplane.network.blocks import bits_in, listed
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Option, Route
from lambdaplane.network.state import Demand
from lambdaplane.network.view import View


class Choice(Struct, frozen=True, gc=False):
    """A way to serve a demand: one of its options, and perhaps more.

    A wavelength that is None is left to `provisioning.assignment`. With no `backup`, all are tried in turn.
    """

    option: Option
    wavelength: int | None = None
    backup: Route | None = None
    backup_wavelength: int | None = None


class Probe(Struct):
    """Asks what an option's backups would cost. The answer is there when the policy goes on."""

    option: Option
    #: For each backup that is feasible, its rank and the new channels that it would need.
    offers: Sequence[tuple[int, int]] = ()


class Occupancy(NamedTuple):
    """The wavelengths of one fibre that carry light, and those that are reserved for backups, both rising."""

    lit: tuple[int, ...]
    reserved: tuple[int, ...]


class Options(Sequence[Option]):
    """A demand's candidates in rank order. Each is found when first asked for, as backups are dear."""

    def __init__(self, options: Iterator[Option]) -> None:
        self._found: list[Option] = []
        self._rest = options

    def __iter__(self) -> Iterator[Option]:
        found = self._found
        for rank in count():
            if rank == len(found):
                if (option := next(self._rest, None)) is None:
                    return
                found.append(option)
            yield found[rank]

    def __len__(self) -> int:
        self._found += self._rest
        return len(self._found)

    @overload
    def __getitem__(self, rank: int) -> Option: ...
    @overload
    def __getitem__(self, rank: slice) -> Sequence[Option]: ...
    def __getitem__(self, rank: int | slice) -> Option | Sequence[Option]:
        self._found += self._rest
        return self._found[rank]

    def __repr__(self) -> str:
        return repr(tuple(self))


class Request(Struct, gc=False):
    """A demand, its candidates in rank order, and the network as the decider saw it when the demand came."""

    demand: Demand
    options: Sequence[Option]
    _view: View
    _fit: Callable[[Route, float | None], Fit]
    _seed: int
    #: The options whose working leg has been refused on every wavelength.
    refused: tuple[Option, ...] = ()
    _random: Random | None = None

    def free(self, route: Route) -> list[int]:
        """The wavelengths that are free along a route, rising.

        On the flexible grid, the first slots at which this demand fits on it.
        """
        return listed(self.free_mask(route))

    def free_mask(self, route: Route) -> int:
        """The same as a bit mask."""
        return self._view.free_blocks(route.fibres, self.width(route))

    def width(self, route: Route) -> int:
        """The slots that this demand needs on a route: 1 on the fixed grid."""
        return self._fit(route, self.demand.gbps).width

    def peak_load(self, route: Route) -> float:
        """The share of channels that are taken on a route's fullest fibre."""
        taken = self._view.taken
        return max([taken[fibre].bit_count() for fibre in route.fibres]) / self.wavelengths

    @property
    def wavelengths(self) -> int:
        """How many wavelengths, or slots, a fibre has."""
        return self._view.slots

    @property
    def occupancy(self) -> dict[tuple[str, str], Occupancy]:
        """Every fibre, by the names of the nodes that it leads from and to."""
        taken, reserved = self._view.taken, self._view.reserved
        return {
            ends: Occupancy((*bits_in(taken[fibre] & ~reserved[fibre]),), (*bits_in(reserved[fibre]),))
            for ends, fibre in self._view.fibres.named.items()
        }

    @property
    def random(self) -> Random:
        """Seeded by the scenario and the demand's id, so that it draws the same in every transport."""
        if self._random is None:
            self._random = Random(f"{self._seed}/policy/{self.demand.id}")
        return self._random

    def __repr__(self) -> str:
        return f"Request(demand={self.demand!r}, options={self.options!r})"


#: Yields its choices, best first, and sends nothing. It is resumed only if the last one was refused.
Policy = Callable[[Request], Iterable[Choice | Probe]]


def with_cheapest_backups(policy: Policy) -> Policy:
    """Mark a policy whose backups take the wavelength that needs the fewest new channels."""
    policy.cheapest_backup = True  # type: ignore[attr-defined]
    return policy
