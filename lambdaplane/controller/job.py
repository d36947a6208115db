"""The work that the controller hands out: find a better state, and the steps to it."""

from collections.abc import Iterable

from msgspec import Struct, field
from msgspec.structs import replace

from lambdaplane.errors import InputError, suggestion
from lambdaplane.network.blocks import bits_in
from lambdaplane.network.sites import Site, links_of
from lambdaplane.network.state import Demand, Lightpath, State
from lambdaplane.scenarios.schema import Consolidation, Provisioning, Scenario, Trigger


class Job(Struct, frozen=True):
    """A state to consolidate, and what only the controller knows about it."""

    state: State
    provisioning: Provisioning
    settings: Consolidation
    seed: int = 1
    #: The lightpaths that scope "recent" may move; all of them if absent.
    recent: frozenset[str] | None = None
    #: Lightpaths that cannot move now, beyond those pinned by the settings.
    held: frozenset[str] = frozenset()
    #: Steps that each lightpath has taken so far, to be counted against `move_limit`.
    moves: dict[str, int] = field(default_factory=dict)
    #: Positions in `state.links` of the links that are down or drained. No new leg may cross one.
    failed_links: frozenset[int] = frozenset()
    #: Whether `recent` is a guess. Otherwise the others were consolidated before, and less is left to do.
    stored: bool = False
    #: What started this consolidation, and when on the trace's clock.
    trigger: Trigger = "request"
    time: float = 0.0
    #: The demand that waits to be tried again afterwards.
    blocked: Demand | None = None
    #: Places that earlier plans have made for other waiting demands, which this one must leave free.
    kept: tuple[Lightpath, ...] = ()
    #: For an operator's plan, which no solver is asked for: the site to empty, or the very moves to make.
    site: Site | None = None
    given: tuple[Lightpath, ...] | None = None

    @property
    def is_operators(self) -> bool:
        """Whether it has a `site` or is `given` its moves."""
        return self.site is not None or self.given is not None

    def draining(self, site: Site) -> "Job":
        """The job of emptying a site, with protection kept."""
        avoided = self.failed_links.union(bits_in(links_of([site], self.state.topology())))
        settings = replace(self.settings, keep="protection")
        return replace(self, site=site, failed_links=avoided, settings=settings)

    def unrestricted(self) -> "Job":
        """The same job if every lightpath could move anywhere."""
        anywhere = replace(self.settings, strategy=None, scope="all", move="everything")
        settings = replace(anywhere, pinned=(), move_limit=None, max_moves=None)
        return replace(self, settings=settings, held=frozenset(), failed_links=frozenset())

    def pinning(self, names: Iterable[str]) -> "Job":
        """The same job with these lightpaths pinned too."""
        return replace(self, settings=replace(self.settings, pinned=(*self.settings.pinned, *sorted(names))))

    def why_held(self, name: str) -> str | None:
        """Why no plan may move a lightpath now, if none may."""
        if name in self.settings.pinned:
            return "it is pinned"
        return "a failure has struck it, or its ingress is busy or down" if name in self.held else None

    @property
    def makes_room(self) -> bool:
        """Whether this is a job for `make-room`, whose plan is recorded only if it has `room_for`."""
        return self.settings.makes_room(self.trigger)

    @classmethod
    def for_run(
        cls,
        state: State,
        scenario: Scenario,
        moves: dict[str, int],
        *,
        consolidated: frozenset[str],
        held: frozenset[str],
        failed_links: frozenset[int],
    ) -> "Job":
        """The job for a running network. All are recent but those that the last one had `consolidated`."""
        rules = scenario.provisioning, scenario.consolidation, scenario.seed
        recent = frozenset(lightpath.id for lightpath in state.lightpaths) - consolidated
        return cls(state, *rules, recent, held, moves, failed_links)

    @classmethod
    def for_stored(cls, state: State, scenario: Scenario) -> "Job":
        """The job for a state with no history, in which the latest `every` arrivals count as recent."""
        settings, ids = scenario.consolidation, [lightpath.id for lightpath in state.lightpaths]
        if settings.solver == "make-room":
            raise InputError(
                'consolidation.solver = "make-room" needs a demand that waits, and a stored state has none'
            )
        for name in settings.pinned:
            if name not in ids:
                raise InputError(
                    f"consolidation.pinned: the state has no lightpath {name!r}{suggestion(name, ids)}"
                )
        recent = frozenset(ids[-settings.every :])
        return cls(state, scenario.provisioning, settings, scenario.seed, recent, stored=True)
