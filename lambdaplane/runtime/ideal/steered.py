"""An ideal controller whose consolidations are decided from outside, as by a learning agent."""

from collections.abc import Iterable

from lambdaplane.controller.job import Job
from lambdaplane.network.plan import Step
from lambdaplane.network.state import Demand, Lightpath
from lambdaplane.protocols.messages import Arrived
from lambdaplane.runtime.ideal.controller import IdealController
from lambdaplane.scenarios.schema import Trigger


class SteeredController(IdealController):
    """Leaves each job `waiting`. Whoever drives the network must `answer` it before anything else happens."""

    waiting: Job | None = None

    def answer(self, moves: Iterable[Lightpath]) -> None:
        """End the consolidation that waits with these moves, each of which must be allowed in its turn."""
        job, self.waiting = self.waiting, None
        assert job
        self._consolidated = frozenset(self._lightpaths.up)
        for batch, place in enumerate(moves):
            self._lightpaths.move(job.time, Step(batch, place.id, place.working, place.backup), plan="")
        self._extend(job.time)

    def on_arrival(self, time: float, notice: Arrived) -> bool:
        """Return whether the arrival left a job waiting."""
        if trigger := self._triggers.on_arrival(notice, self._book, time):
            waits = trigger == "blocking" and self._scenario.consolidation.retry_blocked
            self.consolidate(time, trigger, notice.lightpath.demand if waits else None)
        elif not self._triggers.automatic:
            self._extend(time)
        return trigger is not None

    def consolidate(self, time: float, trigger: Trigger, blocked: Demand | None = None) -> None:  # type: ignore[override]
        """Leave the job waiting."""
        self.waiting = self.job(time, trigger, blocked)
