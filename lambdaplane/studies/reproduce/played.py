"""One run of the experiment through the agents, and its state at any point."""

from typing import Literal

from msgspec import Struct

from lambdaplane.network.plan import Plan
from lambdaplane.network.state import State
from lambdaplane.results.recorder import Recorder
from lambdaplane.results.summary import Summary
from lambdaplane.studies.runner import record_run
from lambdaplane.studies.sweep.packed import PackedWorkload

#: Of the consolidation that an arrival may start. Where it starts none, the two are the same.
Moment = Literal["before", "after"]
MOMENTS: tuple[Moment, ...] = ("before", "after")


class Played(Struct, frozen=True):
    """A finished run."""

    summary: Summary
    #: The demands' ids in order of arrival, the blocked ones included.
    ids: tuple[str, ...]
    #: The executed plans, by the number of arrivals before each.
    plans: dict[int, Plan]
    final: State

    def state(self, arrivals: int, moment: Moment) -> State:
        """No lightpath leaves, and none moves but in a plan, so the next plan begins with this in it."""
        if moment == "after" and arrivals in self.plans:
            return self.plans[arrivals].after
        later = next((plan.before for at, plan in self.plans.items() if at >= arrivals), self.final)
        arrived = set(self.ids[:arrivals])
        return later.with_lightpaths(lightpath for lightpath in later.lightpaths if lightpath.id in arrived)

    def capacity(self, arrivals: int, moment: Moment) -> int:
        """Channels lit or reserved."""
        return self.state(arrivals, moment).capacity().total

    def served(self, arrivals: int) -> frozenset[str]:
        """Those of the first arrivals that were not blocked."""
        return frozenset(lightpath.id for lightpath in self.state(arrivals, "before").lightpaths)


def play(packed: PackedWorkload) -> Played:
    """Run in simulated time."""
    plans: list[Plan] = []

    def keep_plans(recorder: Recorder) -> None:
        recorder.history.on_plan = plans.append

    with packed.unpacked() as workload:
        summary, final, rows = record_run(workload, on_start=keep_plans)
        ids = tuple(arrival.demand.id for arrival in workload.arrivals())
    return Played(summary, ids, {row.arrivals: plan for row, plan in zip(rows, plans, strict=True)}, final)
