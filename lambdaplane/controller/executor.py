"""Carries out a plan, by asking each ingress to re-signal."""

from itertools import groupby

from msgspec.structs import replace

from lambdaplane.controller.requester import Procedure, Requester
from lambdaplane.management.messages import Body, Migrate, Moved, Refused, Repair
from lambdaplane.network.plan import Plan, Step
from lambdaplane.network.state import Channel, Leg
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
        self._stuck: set[str] = set()
        self._still_lit: set[Channel] = set()
        self._still_held: set[Channel] = set()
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
                    self._note_move(step, answer.version)
                    released += answer.released
                elif isinstance(answer, Refused) and answer.reason == "unknown":
                    del self._lightpaths[step.lightpath]  # It has left, which is in no other step's way.
                else:
                    self._note_failure(step)
                    why = answer.detail or answer.reason if isinstance(answer, Refused) else "no answer"
                    self.refusals.append(f"{step.lightpath}: {why}")
            yield from self._requester.await_release(released)
        if self._plan.keep != "protection":
            stuck = [self._lightpaths[name] for name in sorted(self._stuck)]
            yield from self._requester.ask(
                [(path.source, Repair(path.id)) for path in stuck if not path.backup], self._window
            )

    def _worth_asking(self, step: Step) -> bool:
        if step.lightpath not in self._lightpaths:
            return False
        # Where steps take legs away for a while, one that is not followed up would do harm.
        risky = self._stuck and self._plan.keep != "protection"
        barred = self._still_held if self._lightpaths[step.lightpath].lights_backup else self._still_lit
        in_the_way = self._channels(step.working) & self._still_held or self._channels(step.backup) & barred
        if risky or in_the_way or step.lightpath in self._stuck:
            self._note_failure(step)
            return False
        return True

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

    def _note_move(self, step: Step, version: int) -> None:
        name = step.lightpath
        self._versions[name] = version
        self._lightpaths[name] = replace(self._lightpaths[name], working=step.working, backup=step.backup)

    def _note_failure(self, step: Step) -> None:
        lightpath = self._lightpaths[step.lightpath]
        self.failed_steps += 1
        self._stuck.add(lightpath.id)
        self._still_lit |= self._channels(lightpath.working)
        if lightpath.lights_backup:
            self._still_lit |= self._channels(lightpath.backup)
        self._still_held |= self._channels(lightpath.working) | self._channels(lightpath.backup)

    def _channels(self, leg: Leg | None) -> set[Channel]:
        return set(leg.channels(self._plan.before.bidirectional)) if leg else set()
