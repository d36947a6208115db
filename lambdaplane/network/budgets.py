"""Rule 7: a leg has a budget of noise, and its neighbours spend it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from lambdaplane.network.blocks import listed
from lambdaplane.network.interference import Array, Crosstalk, Interference, LineNoise, window_sums
from lambdaplane.network.routes import Router

_CACHED = 1 << 13


class Signal(Protocol):
    """What a leg's noise depends on. A book's `Holding` is one."""

    @property
    def fibres(self) -> tuple[int, ...]: ...

    @property
    def first(self) -> int: ...

    @property
    def width(self) -> int: ...

    @property
    def modulation(self) -> str | None: ...


Held = TypeVar("Held", bound=Signal)


class Budgets(Generic[Held]):
    """Says whose budget a new leg would overspend, among a book's legs. A reserved leg counts as lit."""

    def __init__(self, router: Router, slots: int) -> None:
        grid, fibres = router.grid, range(router.fibres.count)
        lanes = 1 + max((it.lane for it in grid.ranges), default=0)
        self._guard = grid.guard
        self._modulations = {it.name: it for it in grid.modulations}
        self._kinds: list[Interference] = []
        if grid.noise == "actual" and grid.gsnr:
            ends = {fibre: ends for ends, fibre in router.fibres.named.items()}
            centres = [grid.centre(slot, 1) for slot in range(slots // lanes)]
            self._kinds.append(LineNoise(grid.gsnr, [ends[fibre] for fibre in fibres], centres, lanes))
        if grid.coupling:
            km = [router.topology.links[router.fibres.link(fibre)].km for fibre in fibres]
            self._kinds.append(Crosstalk(grid.coupling, km, lanes, slots))
        #: Fibres by slots: how many signals hold each.
        self._signals = np.zeros((len(fibres), slots), np.int32)
        self._full_load = np.ones(self._signals.shape, bool)
        self._legs = [Counter[Held]() for _ in fibres]
        self._dangers_of: dict[Held, list[Interference]] = {}
        self._left_at: dict[tuple[Held, Interference, bytes], Array] = {}

    def change(self, leg: Held, sign: int) -> None:
        """Count a leg in, or out."""
        self._signals[[*leg.fibres], leg.first : leg.first + self._size(leg.width)] += sign
        for legs in map(self._legs.__getitem__, leg.fibres):
            legs[leg] += sign
            if not legs[leg]:
                del legs[leg]

    def bearable(self, fibres: Sequence[int], width: int, modulation: str | None, among: int) -> int:
        """The first slots, of those in `among`, at which a leg would be within its own budget."""
        if not among or modulation not in self._modulations:
            return among
        firsts, size, lit = np.array(listed(among)), self._size(width), self._signals > 0
        for kind in self._kinds:
            budget = kind.budget(self._modulations[modulation], size)
            among &= _mask(firsts[kind.spent(fibres, firsts, size, lit).max(1) <= budget])
        return among

    def harmed(self, fibres: Sequence[int], width: int, among: int) -> Iterator[tuple[Held, int]]:
        """Yield each leg whose budget a new one would overspend, with first slots at which it would.

        A leg may come more than once.
        """
        firsts, lit = np.array(listed(among), int), self._signals > 0
        near = dict.fromkeys(leg for fibre in fibres for leg in self._legs[fibre]) if among else {}
        if not (exposed := [(leg, kind) for leg in near for kind in self._dangers(leg)]):
            return
        dark, weights, left = ~lit, [], [self._left(kind, leg, lit) for leg, kind in exposed]
        for leg, kind in exposed:
            size, shared = self._size(leg.width), [it for it in fibres if it in leg.fibres]
            weights.append(sum(kind.weights(it, leg.first, size) * dark[it] for it in shared))
        added = window_sums(np.vstack(weights), firsts, self._size(width))  # A row for each carrier.
        too_much = added > np.maximum(np.concatenate(left), 0)[:, None]
        owners = [leg for (leg, _), carriers in zip(exposed, left, strict=True) for _ in carriers]
        for row in np.flatnonzero(too_much.any(1)):
            yield owners[row], _mask(firsts[too_much[row]])

    def margin(self, leg: Held) -> float:
        """By how many dB a leg is within its tightest limit. It need not be booked."""
        if leg.modulation not in self._modulations:
            return math.inf
        modulation, size, lit = self._modulations[leg.modulation], self._size(leg.width), self._signals > 0
        spent = (kind.spent(leg.fibres, np.array([leg.first]), size, lit).max() for kind in self._kinds)
        return min(
            kind.margin(modulation, size, float(it)) for kind, it in zip(self._kinds, spent, strict=True)
        )

    def _dangers(self, leg: Held) -> list[Interference]:
        """The kinds of noise that any load could take beyond a leg's budget. Most legs have none."""
        if (kinds := self._dangers_of.get(leg)) is None:
            sound = leg.modulation in self._modulations and leg.first + leg.width <= self._signals.shape[1]
            kinds = [it for it in self._kinds if sound and self._left(it, leg, self._full_load).min() < 0]
            self._dangers_of[leg] = kinds
        return kinds

    def _left(self, kind: Interference, leg: Held, lit: Array) -> Array:
        """What is left of a leg's budget, by its carriers. A search comes back to the same loads often."""
        key = leg, kind, np.packbits(lit[[*leg.fibres]]).tobytes()
        if (left := self._left_at.get(key)) is None:
            if len(self._left_at) == _CACHED:
                self._left_at, self._dangers_of = {}, {}
            size = self._size(leg.width)
            budget = kind.budget(self._modulations[leg.modulation or ""], size)
            left = self._left_at[key] = budget - kind.spent(leg.fibres, np.array([leg.first]), size, lit)[0]
        return left

    def _size(self, width: int) -> int:
        return max(1, width - self._guard)


def _mask(slots: Array) -> int:
    return sum([1 << slot for slot in slots.tolist()])
