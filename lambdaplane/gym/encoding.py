"""A request as an observation and a mask, and an action as a choice."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from struct import pack_into
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lambdaplane.algorithms.choices import Choice
from lambdaplane.algorithms.request import Request
from lambdaplane.network.blocks import block, listed, lowest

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

    @cached_property
    def reject(self) -> int:
        """The last action, which blocks the demand."""
        return self.routes * self.per_route

    @cached_property
    def size(self) -> int:
        """The length of an observation."""
        features = 1 + 2 * len(self.nodes) + _ROUTE_FEATURES * self.routes
        return features + (self.reject if self.per_route > 1 else 0)

    def encode(self, request: Request) -> tuple[Observation, Mask]:
        """Every number is from 0 to 1. A route that the demand does not have is all zeros."""
        demand, nodes, slots = request.demand, len(self.nodes), request.wavelengths
        per_route, fits_on = self.per_route, request._candidates.fits
        mask = np.zeros(self.routes * per_route + 1, np.bool_)
        mask[-1] = True
        features: list[float] = []
        view = None
        for rank, option in enumerate(islice(request.options, self.routes)):
            route, view = option.working, view or request._read()
            fits = fits_on(route, demand.gbps)[None]
            free = view.room(route.fibres, fits)
            width = fits[0].width if len(fits) == 1 else request.width(route)
            features += (
                1.0 if free else 0.0,
                len(route.links) / nodes,
                width / slots if width < slots else 1.0,
                free.bit_count() / slots,
                lowest(free) / slots if free else 1.0,
                view.peak_load(route.fibres),
            )
            if per_route > 1:
                mask[rank * per_route : (rank + 1) * per_route][listed(free & block(0, self.slots))] = True
            elif free:
                mask[rank] = True
        if self.observe:
            return self.observe(request), mask
        values, first = np.zeros(self.size, np.float32), 1 + 2 * nodes
        if demand.protection != "none":
            values[0] = 1.0
        values[1 + self.nodes[demand.source]] = values[1 + nodes + self.nodes[demand.target]] = 1.0
        pack_into(f"{len(features)}f", values.data, first * values.itemsize, *features)
        if per_route > 1:
            values[-self.reject :] = mask[:-1]
        return values, mask

    def choice(self, request: Request, action: int) -> Choice | None:
        """None for the reject action, and for a route or a wavelength that does not exist."""
        if not 0 <= action <= self.reject:
            raise ValueError(f"an action is from 0 to {self.reject}, not {action}")
        rank, slot = divmod(action, self.per_route)
        option = next(islice(request.options, rank, self.routes), None)
        if option is None or slot >= request.wavelengths:
            return None
        return Choice(option, slot if self.per_route > 1 else None)
