"""Carries out a plan, by asking each ingress to re-signal."""

from itertools import groupby

from msgspec.structs import replace

from lambdaplane.controller.requester import Procedure, Requester
from lambdaplane.network.book import Book
from lambdaplane.network.plan import Plan, Step
from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.messages import Body, Migrate, Moved, Refused, Repair
from lambdaplane.wire.rsvp.messages import LspKey


class Executor:
    """Runs a batch's steps together, `window` at a time, and the next once the old legs are gone.

    The hops admit every new leg for themselves, so a step that arrivals have overtaken fails harmlessly.
    """

    def __init__(
        self, requester: Requester, plan: Plan, plan_id: str, versions: dict[str, int], window: int | None
    ) -> None:
        self._window = window
        self._requester = requester
        self._plan = plan
        self._plan_id = plan_id
        self._versions = versions
        self._lightpaths = {lightpath.id: lightpath for lightpath in plan.before.lightpaths}
        #: The lightpaths with a failed step, on the legs that they still have.
        self._stuck = Book.of_state(plan.before.with_lightpaths(()))
        self.failed_steps = 0
        self.refusals: list[str] = []

    def run(self) -> Procedure[None]:
        """Take every step that can be taken, and leave no lightpath without a leg that it needs."""
        for _, batch in groupby(self._plan.steps, lambda step: step.batch):
            steps = [step for step in batch if self._worth_asking(step)]
            answers = yield from self._requester.ask([self._request(step) for step in steps], self._window)
            released: list[LspKey] = []
            for step, answer in zip(steps, answers, strict=True):
                if isinstance(answer, Moved):
                    self._versions[step.lightpath] = answer.version
                    self._lightpaths[step.lightpath] = self._after(step)
                    released += answer.released
                elif isinstance(answer, Refused) and answer.reason == "unknown":
                    del self._lightpaths[step.lightpath]  # It has left, which is in no other step's way.
                else:
                    self._note_failure(step)
                    why = answer.detail or answer.reason if isinstance(answer, Refused) else "no answer"
                    self.refusals.append(f"{step.lightpath}: {why}")
            yield from self._requester.await_release(released)
        if self._plan.keep != "protection":
            stuck = [self._lightpaths[name] for name in sorted(self._stuck.lightpaths)]
            yield from self._requester.ask(
                [(path.source, Repair(path.id)) for path in stuck if not path.backup], self._window
            )

    def _worth_asking(self, step: Step) -> bool:
        if step.lightpath not in self._lightpaths:
            return False
        # Where steps take legs away for a while, one that is not followed up would do harm.
        stuck, risky = self._stuck.lightpaths, self._plan.keep != "protection"
        if stuck and (risky or step.lightpath in stuck or self._meets_stuck(step)):
            self._note_failure(step)
            return False
        return True

    def _meets_stuck(self, step: Step) -> bool:
        """Whether a step would break rule 2, by a channel that a stuck lightpath has not given up."""
        legs = self._stuck.holdings(self._after(step))
        return any(not (leg.claim and other.claim) for leg in legs for other in self._stuck.holders(leg))

    def _request(self, step: Step) -> tuple[str, Body]:
        name, keep = step.lightpath, self._plan.keep
        move = Migrate(
            name,
            self._versions[name],
            step.working,
            step.backup,
            keep,
            self._plan_id,
            step.batch,
            step.parking,
        )
        return self._lightpaths[name].source, move

    def _after(self, step: Step) -> Lightpath:
        return replace(self._lightpaths[step.lightpath], working=step.working, backup=step.backup)

    def _note_failure(self, step: Step) -> None:
        self.failed_steps += 1
        self._stuck.put(self._lightpaths[step.lightpath])
