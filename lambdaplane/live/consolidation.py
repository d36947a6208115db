"""Has a running network carry out a plan, and follows what its ingresses really do meanwhile."""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from lambdaplane.errors import RunError
from lambdaplane.files.names import counted
from lambdaplane.live.client import PATIENCE, LiveNetwork
from lambdaplane.live.collector import Collector
from lambdaplane.live.journal import Journal
from lambdaplane.network.plan import Plan
from lambdaplane.network.provenance import PluginRecord
from lambdaplane.network.sites import Site
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.messages import Apply, Consolidated, Hindrance, Vacate
from lambdaplane.protocols.observations import Changed, Extended, Observation, PlanEnded, PlanStarted
from lambdaplane.protocols.origins import NOTHING, Origins
from lambdaplane.results.folder import Folder
from lambdaplane.results.history import History
from lambdaplane.runtime.blocking import unless_failed
from lambdaplane.scenarios.schema import Scenario


class Executed(NamedTuple):
    """A consolidation's plans as they ran, which is how a result folder has them."""

    plans: list[Plan]
    failed_steps: int
    #: The channels that the steps themselves freed, whatever came or went between them.
    saved: int
    warnings: list[str]
    #: The lightpaths that a drain has left, or the steps of a plan that no longer hold.
    hindrances: tuple[Hindrance, ...] = ()

    @property
    def own_share(self) -> str:
        """A sentence on what the steps saved, where the fall in capacity is not theirs alone."""
        if self.plans[0].figures.capacity_before - self.plans[-1].figures.capacity_after == self.saved:
            return ""
        effect = f"{'took' if self.saved < 0 else 'freed'} {counted(abs(self.saved), 'channel')}"
        return f"The steps themselves {effect}; the rest is traffic that came or went meanwhile."


async def consolidate(network: LiveNetwork) -> Executed:
    """Have the controller consolidate now."""
    await network.require_whole()
    return await _followed(network, network.consolidate)


async def apply(
    network: LiveNetwork, plan: Plan, *, undo: bool = False, rest: bool = False, dry_run: bool = False
) -> Executed:
    """Take a plan's steps, or `undo` them. If some no longer hold, take none, or else the `rest`."""
    await network.require_whole("moved")
    request = Apply(plan, undo, rest, dry_run)
    if dry_run:
        answer = await network.operate(request)
        return Executed(list(answer.plans), 0, 0, [], answer.hindrances)
    return await _followed(network, lambda: network.operate(request))


async def drain(network: LiveNetwork, site: Site) -> tuple[Site, Executed]:
    """Close a site to new legs, and move every lightpath off it. It returns in the topology's spelling."""
    await network.require_whole("drained")
    site = await network.set_drained(site, drained=True)
    return site, await _followed(network, lambda: network.operate(Vacate(site)))


async def _followed(network: LiveNetwork, ask: Callable[[], Awaitable[Consolidated]]) -> Executed:
    """Ask the controller for a plan, and see it run.

    Its answer holds the plans as they were made. Traffic goes on while they are solved and carried out, so
    what came of them is read from the hosts' journals.
    """
    follower = _Follower(network.scenario, network.topology)
    collector = Collector(
        network.scenario, network.topology, follower, network.broker, network.endpoints, following=True
    )

    async def follow() -> Consolidated:
        await collector.begin()
        answer = await ask()
        await collector.finish()
        return answer

    await collector.line.connection.start(PATIENCE)
    try:
        answer = await unless_failed(follow(), collector.run)
    finally:
        await collector.close()
    return follower.outcome_of(answer)


class _Follower(Journal):
    """Stands in for a recorder, and keeps only the lightpaths and the plans."""

    gapless = True

    def __init__(self, scenario: Scenario, topology: Topology) -> None:
        super().__init__(capture=False)
        self._made: list[Plan] = []
        self._executed: list[Plan] = []
        self._warnings: list[str] = []
        self._history = history = History(scenario, topology, Folder(None), None)
        history.on_plan = self._executed.append

    def observe(self, time: float, observation: Observation, origins: Origins = NOTHING) -> None:
        match observation:
            case Changed():
                self._history.on_changed(time, observation)
            case Extended():
                self._history.on_extended(time, observation)
            case PlanStarted():
                self._made.append(observation.plan)
                self._history.on_plan_started(time, observation)
            case PlanEnded():
                self._history.on_plan_ended(time, observation)

    def warn(self, message: str) -> None:
        self._warnings.append(message)

    def suspend_checks(self) -> None:
        self._history.suspend_checks()

    def resume_checks(self, time: float) -> None:
        self._history.resume_checks()

    def ran(self, plugin: PluginRecord) -> None:
        """A plan names its own plug-in."""

    def outcome_of(self, answer: Consolidated) -> Executed:
        """Pick an answer's plans from all that ran, since a trigger may have fired before or after."""
        if not answer.plans:
            return Executed([], 0, 0, [], answer.hindrances)
        span = _find(self._made[: len(self._executed)], answer.plans)
        if span is None:
            raise RunError("the plan has run, but the record of what its steps did was lost")
        saved = sum(row.saved for row in self._history.consolidations[span])
        return Executed(self._executed[span], answer.failed_steps, saved, self._warnings, answer.hindrances)


def _find(made: list[Plan], wanted: Sequence[Plan]) -> slice | None:
    spans = (slice(first, first + len(wanted)) for first in reversed(range(len(made))))
    return next((span for span in spans if made[span] == [*wanted]), None)
