"""Routes, modulations and refusals by number, and the candidates of a batch of demands as arrays."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import accumulate, islice, pairwise
from typing import TypeVar

import numpy as np

from lambdaplane.algorithms.candidates import Candidates
from lambdaplane.algorithms.reasons import risks_in_the_way
from lambdaplane.network.blocks import block, lowest
from lambdaplane.network.grid import Fit
from lambdaplane.network.ranges import MAX_SLOTS
from lambdaplane.network.routes import Route
from lambdaplane.network.state import Demand, Leg
from lambdaplane.protocols.messages import BlockingReason
from lambdaplane.runtime.ideal.loop import arrays
from lambdaplane.runtime.ideal.loop.arrays import Masks, Numbers, Routes
from lambdaplane.runtime.stretch import Records
from lambdaplane.scenarios.batches import Batch, distinct

T = TypeVar("T", bound=Hashable)
#: A row of LEG.
NumberedLeg = tuple[int, int, int, int]


class Numbering(dict[T, int]):
    """Gives each key that it is asked for the next number."""

    def __missing__(self, key: T) -> int:
        number = self[key] = len(self)
        return number


class Catalogue:
    """Numbers things as they come up, for a network in which no link is down."""

    def __init__(self, candidates: Candidates, *, given: bool) -> None:
        """Where the legs are `given`, no candidate is looked for."""
        self._candidates = candidates
        self._router = candidates.router
        self._given = given
        self.paths = Numbering[tuple[str, ...]]({(): 0})
        self.modulations = Numbering[str | None]({None: 0})
        self.refusals = Numbering[tuple[BlockingReason | None, str]]()
        self.refusals.update({(reason, ""): number for number, reason in enumerate(arrays.REASONS)})
        self._reaches = Numbering[Hashable]()
        self._examples: dict[int, Route] = {}  # One of each reach.
        self._route_arrays: tuple[Records, Numbers, Masks] = (
            np.zeros(1, arrays.ROUTE),
            np.zeros(0, np.int32),
            in_words([0], len(self._router.risks.all)),
        )
        self._batch_arrays: tuple[Records, Records, Numbers, Records]

    def number(self, leg: Leg | None) -> NumberedLeg:
        """A leg in numbers."""
        if leg is None:
            return 0, 0, 0, 0
        return self.paths[leg.path], leg.wavelength, leg.width, self.modulations[leg.modulation]

    def refusal(self, demand: Demand, reason: BlockingReason) -> int:
        """The number of a reason, with the detail that it has for this demand."""
        return self.refusals[reason, risks_in_the_way(self._router, demand, reason, 0)]

    def take_in(self, batch: Batch) -> Numbers:
        """Make `routes` hold the candidates of a batch, and return each arrival's row of its `kinds`."""
        rates, codes, places = len(batch.rates), None, batch.kind
        if rates > 1 and not self._given and any(it.max_unavailability is not None for it in batch.kinds):
            codes, places = distinct(
                batch.kind.astype(np.int64) * rates + batch.rate
            )  # Rule 6 minds the rate.
        kinds, options, backups = [], list[tuple[int, int, int]](), list[int]()
        for code in codes or range(0, rates * len(batch.kinds), rates):
            demand = Demand("", *batch.kinds[code // rates], gbps=batch.rates[code % rates])
            start = len(options)
            for option in () if self._given else self._candidates.options(demand, 0):
                options.append(
                    (len(backups), len(backups) + len(option.backups), self.paths[option.working.names])
                )
                backups += [self.paths[route.names] for route in option.backups]
            hopeless = start == len(options) and not self._given
            refusal = self.refusal(demand, self._router.obstacle(demand).reason) if hopeless else 0
            kinds.append((start, len(options), refusal, holding_of(demand)))
        self._describe_routes()
        self._batch_arrays = (
            np.array(kinds, arrays.KIND),
            np.array(options, arrays.OPTION),
            np.array(backups, np.int32),
            self._fits(() if self._given else batch.rates),
        )
        return places

    def routes(self) -> Routes:
        """Every route that has a number, and the candidates of the latest batch."""
        return Routes(*self._describe_routes(), *self._batch_arrays)

    def _describe_routes(self) -> tuple[Records, Numbers, Masks]:
        """Add those that have been given a number since."""
        rows, fibres, risks = self._route_arrays
        if new := [self._router.named_route(path) for path in islice(self.paths, len(rows), None)]:
            bounds = pairwise(accumulate((len(it.fibres) for it in new), initial=len(fibres)))
            more = [(*ends, self._reach(it), it.risk) for it, ends in zip(new, bounds, strict=True)]
            self._route_arrays = (
                np.concatenate([rows, np.array(more, arrays.ROUTE)], dtype=arrays.ROUTE),
                np.concatenate([fibres, np.array([fibre for it in new for fibre in it.fibres], np.int32)]),
                np.concatenate([risks, in_words([it.risks for it in new], len(self._router.risks.all))]),
            )
        return self._route_arrays

    def _reach(self, route: Route) -> int:
        reach = self._reaches[self._candidates.reach(route)]
        self._examples.setdefault(reach, route)
        return reach

    def _fits(self, rates: Sequence[float | None]) -> Records:
        lists = [self._candidates.fits(it, rate)[None] for it in self._examples.values() for rate in rates]
        most = max(map(len, lists), default=0)
        rows = [[*map(self._fit, fits), *[(0, 0, 0, 0)] * (most - len(fits))] for fits in lists]
        return np.array(rows, arrays.FIT).reshape(len(self._examples), len(rates), most)

    def _fit(self, fit: Fit) -> tuple[int, int, int, int]:
        low, high = (0, MAX_SLOTS) if fit.slots < 0 else (lowest(fit.slots), fit.slots.bit_length())
        return min(fit.width, MAX_SLOTS + 1), self.modulations[fit.modulation], low, high


def holding_of(demand: Demand) -> int:
    """How a demand's backup holds its slots."""
    return arrays.LIT if demand.lights_backup else arrays.DEDICATED if demand.dedicated else arrays.SHARED


def in_words(masks: Iterable[int], bits: int) -> Masks:
    """The lowest bits of each mask, as a row of words."""
    words, every = (bits + 63) // 64, block(0, bits)
    data = b"".join([(mask & every).to_bytes(8 * words, "little") for mask in masks])
    return np.frombuffer(data, "<u8").astype(np.uint64).reshape(-1, words)
