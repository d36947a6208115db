"""Waiting time, utilisation and drops at each node."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from lambdaplane.files.names import counted
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.management.observations import Dropped, Served
from lambdaplane.management.requests import FIRST_WAIT
from lambdaplane.results.folder import Folder
from lambdaplane.results.summary import Queue
from lambdaplane.scenarios.schema import Delays, Scenario
from lambdaplane.wire.ip import CONTROLLER_NODE

Kind = Literal["processor", "channels"]
_COLUMNS = "node kind served dropped mean_wait_s max_wait_s utilisation steady_utilisation"


@dataclass(slots=True)
class _Tally:
    served: int = 0
    dropped: int = 0
    waited: float = 0.0
    longest: float = 0.0
    busy: float = 0.0
    busy_while_offered: float = 0.0


class Queues:
    """Tallies each processor and each channel."""

    def __init__(self, delays: Delays, names: Sequence[str], folder: Folder) -> None:
        limits: dict[Kind, bool] = {"processor": delays.queueing, "channels": delays.bandwidth is not None}
        self.kinds = [kind for kind, limited in limits.items() if limited]
        self._names: dict[int, str | None] = {**dict(enumerate(names)), CONTROLLER_NODE: None}
        self._folder = folder
        self._tallies: dict[tuple[int, int | None], _Tally] = defaultdict(_Tally)
        self._busy_since_arrival: dict[tuple[int, int | None], float] = defaultdict(float)
        self._offered: tuple[float, float] | None = None  # The first arrival that counts, and the latest.

    def on_served(self, time: float, served: Served) -> None:
        """A message has left a queue."""
        key = served.node, served.sender
        tally = self._tallies[key]
        tally.served += 1
        tally.waited += served.waited
        tally.longest = max(tally.longest, served.waited)
        tally.busy += served.service
        if self._offered:
            self._busy_since_arrival[key] += min(served.service, time - self._offered[0])

    def on_dropped(self, dropped: Dropped) -> None:
        """A message has found no room."""
        self._tallies[dropped.node, dropped.sender].dropped += 1

    def on_arrival(self, time: float) -> None:
        """A demand is offered after the warm-up."""
        self._offered = (self._offered[0] if self._offered else time, time)
        for key, busy in self._busy_since_arrival.items():
            self._tallies[key].busy_while_offered += busy
        self._busy_since_arrival.clear()

    def finish(self, duration: float) -> tuple[Queue, ...]:
        """Write queues.csv, if there are queues, and return its rows."""
        if not self.kinds:
            return ()
        groups: dict[tuple[int, Kind], list[_Tally]] = defaultdict(list)
        for (node, sender), tally in self._tallies.items():
            groups[node, "processor" if sender is None else "channels"].append(tally)
        rows = tuple(
            self._row(name, kind, groups[node, kind] or [_Tally()], duration)
            for kind in self.kinds
            for node, name in self._names.items()
        )
        write = self._folder.sheet("queues.csv", _COLUMNS)
        for it in rows:
            figures = it.served, it.dropped, it.mean_wait, it.max_wait, it.utilisation, it.steady_utilisation
            write((as_text(it.place), it.kind, *figures))
        return rows

    def _row(self, name: str | None, kind: Kind, tallies: list[_Tally], duration: float) -> Queue:
        served = sum(it.served for it in tallies)
        first, last = self._offered or (0.0, 0.0)
        return Queue(
            node=name,
            kind=kind,
            served=served,
            dropped=sum(it.dropped for it in tallies),
            mean_wait=_rounded(sum(it.waited for it in tallies) / (served or 1)),
            max_wait=_rounded(max(it.longest for it in tallies)),
            utilisation=_share(max(it.busy for it in tallies), duration) or 0.0,
            steady_utilisation=_share(max(it.busy_while_offered for it in tallies), last - first),
        )


def congestion(queues: Sequence[Queue], scenario: Scenario) -> str | None:
    """Say so if messages were dropped, or waited for so long that the protocols' timers took over."""
    if dropped := sum(it.dropped for it in queues):
        worst = max(queues, key=lambda it: it.dropped)
        return (
            f"full buffers dropped {counted(dropped, 'message')}, most at {worst.place}, so retransmissions "
            "and time-outs shape these figures; see queues.csv"
        )
    timers = [FIRST_WAIT, scenario.signalling.retransmit]
    if "ospf" in scenario.protocols:
        timers.append(scenario.link_state.retransmit)
    if scenario.provisioning.computed_by == "controller":
        timers.append(scenario.controller.timeout)
    slowest = max(queues, key=lambda it: it.max_wait, default=None)
    if slowest and 2 * slowest.max_wait >= min(timers):  # A message and its answer may both wait.
        return (
            f"a message waited {slowest.max_wait:.3g} s at {slowest.place}, so retransmissions and "
            "time-outs may shape these figures; see queues.csv"
        )
    return None


def _share(busy: float, span: float) -> float | None:
    return _rounded(min(busy / span, 1.0)) if span > 0 else None


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
