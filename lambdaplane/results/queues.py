"""Waiting time, utilisation and drops at each node."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from msgspec.structs import astuple

from lambdaplane.files.names import counted
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.protocols.observations import Dropped, Served
from lambdaplane.protocols.requests import FIRST_WAIT
from lambdaplane.results.folder import Folder
from lambdaplane.results.summary import Queue
from lambdaplane.results.window import Window
from lambdaplane.scenarios.schema import Delays, Scenario
from lambdaplane.wire.ip import CONTROLLER_NODE

Kind = Literal["processor", "channels"]
#: A node, and the sender whose channel it is, or None for the node's processor.
_Place = tuple[int, int | None]
_COLUMNS = (
    "node kind served dropped mean_wait_s max_wait_s utilisation "
    "steady_utilisation steady_served steady_wait_s"
)


@dataclass(slots=True)
class _Tally:
    served: int = 0
    dropped: int = 0
    waited: float = 0.0
    longest: float = 0.0
    busy: float = 0.0


class Queues:
    """Tallies each processor and each channel."""

    def __init__(self, delays: Delays, names: Sequence[str], folder: Folder, window: Window) -> None:
        limits: dict[Kind, bool] = {"processor": delays.queueing, "channels": delays.bandwidth is not None}
        self.kinds = [kind for kind, limited in limits.items() if limited]
        self._names: dict[int, str | None] = {**dict(enumerate(names)), CONTROLLER_NODE: None}
        self._folder = folder
        self._window = window
        self._tallies: dict[_Place, _Tally] = defaultdict(_Tally)

    def on_served(self, served: Served) -> None:
        """A message has left a queue."""
        key = served.node, served.sender
        tally = self._tallies[key]
        tally.served += 1
        tally.waited += served.waited
        tally.longest = max(tally.longest, served.waited)
        tally.busy += served.service
        self._window.add(("served", key))
        self._window.add(("waited", key), served.waited)
        self._window.add(("busy", key), served.service)

    def on_dropped(self, dropped: Dropped) -> None:
        """A message has found no room."""
        self._tallies[dropped.node, dropped.sender].dropped += 1

    def finish(self, duration: float) -> tuple[Queue, ...]:
        """Write queues.csv, if there are queues, and return its rows."""
        if not self.kinds:
            return ()
        groups: dict[tuple[int, Kind], list[_Place]] = defaultdict(list)
        for node, sender in self._tallies:
            groups[node, "processor" if sender is None else "channels"].append((node, sender))
        rows = tuple(
            self._row(name, kind, groups[node, kind], duration)
            for kind in self.kinds
            for node, name in self._names.items()
        )
        write = self._folder.sheet("queues.csv", _COLUMNS)
        for it in rows:
            write((as_text(it.place), *astuple(it)[1:]))
        return rows

    def _row(self, name: str | None, kind: Kind, places: list[_Place], duration: float) -> Queue:
        tallies = [self._tallies[place] for place in places] or [_Tally()]
        served = sum(it.served for it in tallies)
        sums, seconds = self._window.sums, self._window.seconds
        steady_served = round(sum(sums["served", place] for place in places))
        steady_wait = sum(sums["waited", place] for place in places) / (steady_served or 1)
        return Queue(
            node=name,
            kind=kind,
            served=served,
            dropped=sum(it.dropped for it in tallies),
            mean_wait=_rounded(sum(it.waited for it in tallies) / (served or 1)),
            max_wait=_rounded(max(it.longest for it in tallies)),
            utilisation=_share(max(it.busy for it in tallies), duration) or 0.0,
            steady_utilisation=_share(max((sums["busy", place] for place in places), default=0.0), seconds),
            steady_served=steady_served if seconds else None,
            steady_wait=_rounded(steady_wait) if seconds else None,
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
