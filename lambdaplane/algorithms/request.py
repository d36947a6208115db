"""What a policy is given."""

import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from operator import index
from random import Random
from typing import TYPE_CHECKING, Any, Protocol

from msgspec import Struct

from lambdaplane.algorithms.candidates import Candidates
from lambdaplane.algorithms.choices import Choice, Probe
from lambdaplane.algorithms.maps import FibreRows, Occupancies, Occupancy, slot_array
from lambdaplane.network.blocks import listed
from lambdaplane.network.book import Book, Holding
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Option, Route
from lambdaplane.network.state import Demand, Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.network.view import View
from lambdaplane.protocols.messages import Particulars
from lambdaplane.protocols.observations import Observation, measured

if TYPE_CHECKING:
    from numpy.typing import NDArray


class Knowledge(Protocol):
    """What an ingress, the controller or `ideal` knows, and so may show to a policy."""

    def view(self) -> View:
        """The spectrum as it is believed to be."""

    def lightpaths(self) -> Iterable[Lightpath]:
        """The lightpaths that are known to be up."""

    def particulars(self, name: str) -> Particulars:
        """When a demand came, and what else is known of it."""

    def on_read(self) -> None:
        """A policy has looked at the view."""

    def observe(self, observation: Observation) -> None:
        """Put something on record."""


class Request(Struct, gc=False):
    """A demand, its candidates in rank order, and the network as the decider saw it when the demand came."""

    demand: Demand  # The demand to serve.
    options: Sequence[Option]  # Each candidate's `working` route and its `backups`, in rank order.
    _view: View
    _candidates: Candidates
    _knowledge: Knowledge
    _seed: int
    _given: Particulars | None = None
    #: The options whose working leg has been refused on every wavelength.
    refused: tuple[Option, ...] = ()
    _looked: bool = False
    _answers: tuple[Choice | Probe, ...] = ()
    _own_options: tuple[Option, ...] = ()
    _random: Random | None = None
    _slots: Any = None
    _occupancy: Occupancies | None = None

    # The demand

    @property
    def time(self) -> float:
        """When the demand arrived, in seconds on the trace's clock."""
        return self._particulars().time

    @property
    def holding(self) -> float | None:
        """How many seconds the demand will stay, or None if that is unknown."""
        return self._particulars().holding

    @property
    def extra(self) -> dict[str, Any]:
        """The demand's cells in the trace's other columns, by their headings. Numbers come as numbers."""
        return dict(self._particulars().extra or ())

    # The network

    @property
    def topology(self) -> Topology:
        """The nodes and links."""
        return self._candidates.router.topology

    @property
    def wavelengths(self) -> int:
        """How many wavelengths, or slots, a fibre has."""
        return self._view.slots

    @property
    def lightpaths(self) -> tuple[Lightpath, ...]:
        """The other lightpaths that the decider knows of. An ingress knows those that start there."""
        return tuple([it for it in self._knowledge.lightpaths() if it.id != self.demand.id])

    def departure(self, lightpath: Lightpath) -> float | None:
        """When one of `lightpaths` will leave, on the clock of `time`; None if that is unknown."""
        known = self._knowledge.particulars(lightpath.id)
        return None if known.holding is None else known.time + known.holding

    @property
    def slots(self) -> "NDArray[Any]":
        """Fibres by slots, where 0 is free, 1 is lit, 2 is reserved for backups and 3 is absent."""
        if self._slots is None:
            self._slots = slot_array(self._read())
        return self._slots  # type: ignore[no-any-return]

    @property
    def fibres(self) -> FibreRows:
        """The row of `slots` for `fibres[a, b]`, or the list of rows for `fibres[route]`."""
        return FibreRows(self._view.fibres)

    @property
    def occupancy(self) -> Mapping[tuple[str, str], Occupancy]:
        """Every fibre's lit and reserved wavelengths, by the names of the nodes that it leads from and to."""
        if self._occupancy is None:
            self._occupancy = Occupancies(self._read())
        return self._occupancy

    # Routes

    def option(self, path: Sequence[str] | Route, backup: Sequence[str] | Route | None = None) -> Option:
        """The option of any loop-free path of node names, from the demand's source to its target.

        If the demand needs a backup and none is given, the option has the usual candidates for one.
        """
        routes = self._route(path), None if backup is None else self._route(backup)
        option = self._candidates.option(self.demand, *routes, self._view.down)
        self._own_options += (option,)
        return option

    def modulations(self, route: Route) -> list[str]:
        """The modulations that reach along a route, the narrowest first. The fixed grid has none."""
        return [name for name in self._candidates.fits(route, self.demand.gbps) if name]

    def width(self, route: Route, modulation: str | None = None) -> int:
        """The slots that this demand needs on a route: 1 on the fixed grid.

        Where bands differ in reach it is the least, and out of reach it is one more than a fibre has.
        """
        fits = self._fits(route, modulation)
        return (
            fits[0].width if len(fits) == 1 else min([it.width for it in fits], default=self._view.slots + 1)
        )

    def free(self, route: Route, modulation: str | None = None) -> list[int]:
        """The wavelengths that are free along a route, rising.

        On the flexible grid, these are the first slots at which this demand fits on it.
        """
        return listed(self.free_mask(route, modulation))

    def free_mask(self, route: Route, modulation: str | None = None) -> int:
        """The same as a bit mask."""
        return self._read().room(route.fibres, self._fits(route, modulation))

    def margin(self, route: Route, first: int, modulation: str | None = None) -> float:
        """By how many dB a leg from the slot `first` would be within its budget of noise, as things are.

        Without a modulation, it has the narrowest that is within it. It is infinite where rule 7 does not
        apply, and for an ingress that has lost its controller. Where no such leg can lie, it is minus that.
        """
        view, margin, first = self._read(), -math.inf, index(first)
        for fit in self._fits(route, modulation):
            if first >= 0 and (fit.slots & view.grid.positions(view.slots, fit.width)) >> first & 1:
                leg = Holding(None, route.fibres, first, fit.width, modulation=fit.modulation)
                budgets = view.budgets if isinstance(view, Book) else None
                if (margin := max(margin, budgets.margin(leg) if budgets else math.inf)) >= 0:
                    break
        return margin

    def peak_load(self, route: Route) -> float:
        """The share of channels that are taken on a route's fullest fibre."""
        return self._read().peak_load(route.fibres)

    def backup_costs(self, option: Option) -> Generator[Probe, None, dict[Route, int]]:
        """The new channels that each of an option's backups would need, given sharing. Use `yield from`.

        A backup with no room is left out. An ingress finds this out by sending a Path along each.
        """
        yield (probe := Probe(option))
        return {option.backups[rank]: cost for rank, cost in probe.offers}

    # Research

    @property
    def random(self) -> Random:
        """Seeded by the scenario and the demand's id, so that it draws the same in every transport."""
        if self._random is None:
            self._random = Random(f"{self._seed}/policy/{self.demand.id}")
        return self._random

    def record(self, name: str, number: float) -> None:
        """Add a sample to a metric of your own. The results give its mean after the warm-up."""
        self._knowledge.observe(measured(name, number, self.demand.id))

    def __repr__(self) -> str:
        return f"Request(demand={self.demand!r}, options={self.options!r})"

    def _fits(self, route: Route, modulation: str | None = None) -> Sequence[Fit]:
        fits = self._candidates.fits(route, self.demand.gbps).get(modulation)
        if fits is None:
            raise ValueError(f"{modulation!r:.80} is not one of request.modulations(route)")
        return fits

    def _particulars(self) -> Particulars:
        return self._given or self._knowledge.particulars(self.demand.id)

    def _read(self) -> View:
        if not self._looked:
            self._looked = True
            self._knowledge.on_read()
        return self._view

    def _route(self, path: Sequence[str] | Route) -> Route:
        names, demand = path.names if isinstance(path, Route) else tuple(path), self.demand
        if not self.topology.has_path(names) or (names[0], names[-1]) != (demand.source, demand.target):
            raise ValueError(
                f"{names!r:.200} is no loop-free path along links from {demand.source} to {demand.target}"
            )
        return self._candidates.router.named_route(names)


#: Yields its choices, best first, and sends nothing. It is resumed only if the last one was refused.
Policy = Callable[[Request], Iterable[Choice | Probe]]
