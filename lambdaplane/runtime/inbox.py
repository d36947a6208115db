"""The queues on the way into an agent or the controller: its control channels, and then its processor.

A channel's queue is kept at its far end. Propagation is constant, so a message arrives when it would have
if it had queued before leaving, and a process needs no state but that of its own nodes.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

from lambdaplane.errors import RunError
from lambdaplane.protocols.observations import Dropped, Observation, Served
from lambdaplane.protocols.origins import Origins, Turn
from lambdaplane.scenarios.schema import Delays

T = TypeVar("T")
#: Seconds. Periodic messages alone can keep a queue from ever emptying, so a wait for that must end.
LONGEST_SETTLING = 3600.0


def overloaded(waited: float) -> RunError:
    """What ends a run that has given up waiting for its queues."""
    return RunError(
        f"the network has not settled in {waited:.0f} s, as its queues cannot keep up; "
        "lower delays.processing, raise delays.bandwidth, or send periodic messages less often"
    )


class Host(Turn, Protocol):
    """The endpoint whose queues these are."""

    node: int
    now: float

    def schedule(self, time: float, action: Callable[[T], None], argument: T) -> None:
        """Set a timer."""

    def observe(self, observation: Observation) -> None:
        """Put something on record."""


class _Job(NamedTuple):
    arrived: float
    service: float
    action: Callable[[Any], None]
    argument: Any
    origins: Origins


class _Server:
    """One server, first come first served. It goes by when each service was due to end, so that timers
    which fire late on a real host do not add up to a slower server.
    """

    def __init__(self, host: Host, buffer: int, sender: int | None) -> None:
        self.jobs: deque[_Job] = deque()  # The first is in service.
        self._host = host
        self._buffer = buffer
        self._sender = sender
        self._free_at = 0.0
        self._sequels: deque[_Job] = deque()

    def admit(self, service: float, action: Callable[[T], None], argument: T) -> None:
        """Call `action(argument)` after the jobs ahead and its own service, unless the buffer is full."""
        if len(self.jobs) > self._buffer:
            self._host.observe(Dropped(self._host.node, self._sender))
            return
        self.jobs.append(_Job(self._host.now, service, action, argument, self._host.origins))
        if len(self.jobs) == 1:
            self._start()

    def prolong(self, service: float, action: Callable[[T], None], argument: T) -> None:
        """Do more work for the job in service before the next begins; or, if there is none, queue it."""
        if self.jobs:
            self._sequels.append(_Job(self._host.now, service, action, argument, self._host.origins))
        else:
            self.admit(service, action, argument)

    def _start(self) -> None:
        job = self.jobs[0]
        start = max(self._free_at, job.arrived)
        self._free_at = start + job.service
        self._host.schedule(self._free_at, self._finish, (job, start - job.arrived, job.service))

    def _finish(self, progress: tuple[_Job, float, float]) -> None:
        job, waited, served = progress
        self._host.serve(job.origins)
        job.action(job.argument)
        if self._sequels:
            sequel = self._sequels.popleft()
            self._free_at += sequel.service
            self._host.schedule(self._free_at, self._finish, (sequel, waited, served + sequel.service))
            return
        self._host.observe(Served(self._host.node, self._sender, waited, served))
        self.jobs.popleft()
        if self.jobs:
            self._start()


class Inbox:
    """Holds each message for its channel and the processor. It is lost, with all in it, in a crash."""

    def __init__(self, host: Host, delays: Delays) -> None:
        self.processor = _Server(host, delays.buffer, None) if delays.queueing else None
        self._host = host
        self._delays = delays
        self._channels: dict[int, _Server] = {}

    @property
    def busy(self) -> bool:
        """Whether a message is waiting or being served."""
        return bool(self.processor and self.processor.jobs) or any(it.jobs for it in self._channels.values())

    @property
    def backlog(self) -> int:
        """How many are."""
        return sum(len(it.jobs) for it in (self.processor, *self._channels.values()) if it)

    def admit(self, sender: int, size: int, deliver: Callable[[T], None], message: T) -> None:
        """Call `deliver(message)` once its `size` bytes have crossed and it has been processed."""
        if (bandwidth := self._delays.bandwidth) is None:
            self._process((deliver, message))
            return
        if sender not in self._channels:
            self._channels[sender] = _Server(self._host, self._delays.buffer, sender)
        self._channels[sender].admit(8 * size / bandwidth, self._process, (deliver, message))

    def _process(self, delivery: tuple[Callable[[T], None], T]) -> None:
        deliver, message = delivery
        if self.processor:
            self.processor.admit(self._delays.processing, deliver, message)
        else:
            deliver(message)
