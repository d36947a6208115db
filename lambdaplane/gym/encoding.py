"""A request as an observation and a mask, and an action as a choice."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lambdaplane.algorithms.choices import Choice
from lambdaplane.algorithms.request import Request
from lambdaplane.network.blocks import bits_in, lowest

Observation = Any  # An array of float32, unless the user gives a space of another kind.
Mask = NDArray[np.bool_]
Actions = Literal["route", "wavelength"]

_ROUTE_FEATURES = 6


@dataclass(frozen=True)
class Encoding:
    """The same in training and in a run. It reads nothing but the request."""

    nodes: Mapping[str, int]
    routes: int
    slots: int
    #: Actions for each route: one, or one for each slot.
    per_route: int
    #: The user's observation, in place of ours.
    observe: Callable[[Request], Observation] | None = None

    @property
    def reject(self) -> int:
        """The last action, which blocks the demand."""
        return self.routes * self.per_route

    @property
    def size(self) -> int:
        """The length of an observation."""
        features = 1 + 2 * len(self.nodes) + _ROUTE_FEATURES * self.routes
        return features + (self.reject if self.per_route > 1 else 0)

    def encode(self, request: Request) -> tuple[Observation, Mask]:
        """Every number is from 0 to 1. A route that the demand does not have is all zeros."""
        demand, nodes, slots = request.demand, len(self.nodes), request.wavelengths
        values = [0.0] * (1 + 2 * nodes + _ROUTE_FEATURES * self.routes)
        values[0] = float(demand.protection != "none")
        values[1 + self.nodes[demand.source]] = values[1 + nodes + self.nodes[demand.target]] = 1.0
        mask = [False] * self.reject + [True]
        for rank, option in enumerate(islice(request.options, self.routes)):
            route, at = option.working, 1 + 2 * nodes + _ROUTE_FEATURES * rank
            free = request.free_mask(route)
            values[at : at + _ROUTE_FEATURES] = (
                1.0 if free else 0.0,
                len(route.links) / nodes,
                min(1.0, request.width(route) / slots),
                free.bit_count() / slots,
                lowest(free) / slots if free else 1.0,
                request.peak_load(route),
            )
            if self.per_route == 1:
                mask[rank] = free != 0
            else:
                for slot in bits_in(free & (1 << self.slots) - 1):
                    mask[rank * self.per_route + slot] = True
        if self.observe:
            return self.observe(request), np.array(mask, np.bool_)
        if self.per_route > 1:
            values += mask[:-1]
        return np.array(values, np.float32), np.array(mask, np.bool_)

    def choice(self, request: Request, action: int) -> Choice | None:
        """None for the reject action, and for a route or a wavelength that does not exist."""
        if not 0 <= action <= self.reject:
            raise ValueError(f"an action is from 0 to {self.reject}, not {action}")
        rank, slot = divmod(action, self.per_route)
        option = next(islice(request.options, rank, self.routes), None)
        if option is None or slot >= request.wavelengths:
            return None
        return Choice(option, slot if self.per_route > 1 else None)
