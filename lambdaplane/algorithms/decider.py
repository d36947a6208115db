"""The one way from a demand to choices, for an ingress, the controller and `ideal` alike."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from lambdaplane.algorithms.assignment import Assignment
from lambdaplane.algorithms.checked import policy_named
from lambdaplane.algorithms.request import Options, Policy, Request
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Option, Route, Router
from lambdaplane.network.state import Demand, Protection
from lambdaplane.network.view import View
from lambdaplane.protocols.messages import BlockingReason
from lambdaplane.scenarios.schema import Scenario

_CACHED = 1 << 16
_WAVELENGTH = Fit(1, None)


class Decider:
    """A scenario's policy and assignment rule. Its callers differ only in their view of the network."""

    def __init__(self, router: Router, scenario: Scenario) -> None:
        settings = scenario.provisioning
        self.router = router
        self.threshold = settings.sharing_threshold
        self.policy: Policy = policy_named(settings.policy)
        self.assignment = Assignment(settings.assignment, scenario.seed)
        #: Whether a backup takes the wavelength that needs the fewest new channels.
        self.cheapest_backup: bool = getattr(self.policy, "cheapest_backup", False)
        self._seed = scenario.seed
        self._options = lru_cache(_CACHED)(self._find_options)
        self._fits: dict[tuple[tuple[int, ...], float | None], Fit] = {}
        #: The block that a rate needs on a route that is within reach.
        self.fit: Callable[[Route, float | None], Fit] = (
            self._fit if router.grid.flexible else _one_wavelength
        )

    def request(self, demand: Demand, view: View) -> Request:
        """What `policy` is to be called with."""
        limit = demand.max_unavailability
        gbps = demand.gbps and (1.0 if limit is None else demand.gbps)  # Only rule 6 minds the rate.
        options = self._options(demand.source, demand.target, demand.protection, limit, gbps, view.down)
        return Request(demand, options, view, self.fit, self._seed)

    def why_blocked(self, request: Request, down: int) -> BlockingReason:
        """The reason where the policy gave no choice to try."""
        if not request.options:
            return self.router.obstacle(request.demand, down).reason
        if any(request.free_mask(option.working) for option in request.options):
            return "declined"
        return "no-wavelength"

    def _find_options(
        self,
        source: str,
        target: str,
        protection: Protection,
        limit: float | None,
        gbps: float | None,
        down: int,
    ) -> Sequence[Option]:
        options = self.router.options(
            Demand("", source, target, protection, limit, gbps=gbps), self.threshold, down
        )
        if protection == "none":
            return tuple(options)
        return Options(Option(option.working, tuple(option.backups)) for option in options)

    def _fit(self, route: Route, gbps: float | None) -> Fit:
        fit = self._fits.get((route.nodes, gbps))
        if fit is None:
            if len(self._fits) == _CACHED:
                self._fits.clear()
            fit = self.router.grid.fit(route, gbps)
            assert fit, "the route is out of reach"
            self._fits[route.nodes, gbps] = fit
        return fit


def _one_wavelength(route: Route, gbps: float | None) -> Fit:
    return _WAVELENGTH
