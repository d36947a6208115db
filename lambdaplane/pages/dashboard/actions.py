"""What the dashboard's buttons ask for, and what each says of the result."""

from msgspec import Struct

from lambdaplane.files.names import counted, some
from lambdaplane.live.consolidation import apply
from lambdaplane.network.grid import Gbps
from lambdaplane.network.state import Demand, Protection
from lambdaplane.pages.dashboard.monitor import Watch
from lambdaplane.pages.report.wording import seconds
from lambdaplane.scenarios.schema import Event


class Result(Struct, frozen=True):
    """A sentence, whether it is good news, and a lightpath or a plan to show."""

    text: str
    ok: bool = True
    lightpath: str | None = None
    plan: str | None = None


class _Action(Struct, frozen=True, tag_field="action", tag=str.lower, forbid_unknown_fields=True):
    pass


class Add(_Action, frozen=True):
    """Provision a demand, with the scenario's requirement."""

    source: str
    target: str
    protection: Protection
    gbps: Gbps | None = None

    async def carry_out(self, watch: Watch) -> Result:
        requirement = watch.network.scenario.traffic.max_unavailability
        outcome = await watch.network.setup(
            Demand("", self.source, self.target, self.protection, requirement, gbps=self.gbps)
        )
        ends, crankbacks = f"{self.source} → {self.target}", counted(outcome.crankbacks, "crankback")
        if outcome.lightpath is None:
            reason = f"{outcome.reason} ({outcome.detail})" if outcome.detail else outcome.reason
            return Result(f"{ends} is blocked: {reason}, after {crankbacks}.", ok=False)
        name = outcome.lightpath.id
        return Result(f"{name}, {ends}, is up after {seconds(outcome.latency)} and {crankbacks}.", True, name)


class Release(_Action, frozen=True):
    """Tear a lightpath down."""

    lightpath: str

    async def carry_out(self, watch: Watch) -> Result:
        await watch.network.teardown(self.lightpath)
        return Result(f"{self.lightpath} is released.")


class SetLink(_Action, frozen=True, tag="link"):
    """Cut or repair a link."""

    a: str
    b: str
    up: bool

    async def carry_out(self, watch: Watch) -> Result:
        event = Event(time=0, action="repair" if self.up else "cut", link=(self.a, self.b))
        ends = (await watch.network.apply(event)).link or ()
        return Result(f"The link {' – '.join(ends)} is {'repaired' if self.up else 'cut'}.")


class SetGroup(_Action, frozen=True, tag="group"):
    """Cut or repair a shared-risk group."""

    name: str
    up: bool

    async def carry_out(self, watch: Watch) -> Result:
        await watch.network.apply(Event(time=0, action="repair" if self.up else "cut", group=self.name))
        return Result(f"The group {self.name} is {'repaired' if self.up else 'cut'}.")


class SetNode(_Action, frozen=True, tag="node"):
    """Fail or repair a node."""

    name: str
    up: bool

    async def carry_out(self, watch: Watch) -> Result:
        event = Event(time=0, action="repair-node" if self.up else "fail-node", node=self.name)
        name = (await watch.network.apply(event)).node
        return Result(f"The node {name} {'is repaired' if self.up else 'has failed'}.")


class Propose(_Action, frozen=True, tag="consolidate"):
    """Have the controller plan a consolidation, and move nothing."""

    async def carry_out(self, watch: Watch) -> Result:
        [plan] = (await watch.network.consolidate(dry_run=True)).plans
        if not plan.steps:
            return Result("The controller found nothing worth moving.")
        return Result("Here is the plan. Nothing has moved yet.", plan=watch.propose(plan))


class ApplyPlan(_Action, frozen=True, tag="apply"):
    """Take exactly the steps of a plan that was proposed or, if any no longer holds, none."""

    plan: str

    async def carry_out(self, watch: Watch) -> Result:
        if (plan := watch.plans.pop(self.plan, None)) is None:
            return Result("That plan is no longer kept, so nothing has moved. Plan again.", ok=False)
        done = await apply(watch.network, plan)
        if done.hindrances:
            stale = some([f"step {it.step} ({it.lightpath}): {it.reason}" for it in done.hindrances])
            return Result(
                f"The network has changed, so nothing has moved. Plan again. See {stale}.", ok=False
            )
        if not (steps := sum(len(it.steps) for it in done.plans)):
            return Result("No lightpath has moved.", ok=False)
        first, last = done.plans[0], done.plans[-1]
        before, after = first.figures.capacity_before, last.figures.capacity_after
        sentences = [
            f"Consolidated from {before:,} to {after:,} channels in {counted(steps, 'step')}.",
            done.own_share,
            f"{counted(done.failed_steps, 'planned step')} failed or came too late."
            * bool(done.failed_steps),
            "Some records were lost, so these figures may fall short." * bool(done.warnings),
        ]
        return Result(" ".join(filter(None, sentences)), ok=not (done.failed_steps or done.warnings))


Action = Add | Release | SetLink | SetGroup | SetNode | Propose | ApplyPlan
