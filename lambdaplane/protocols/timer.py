"""A timer that can be moved and stopped, made of calls that cannot."""

from collections.abc import Callable
from math import inf
from typing import Protocol, TypeVar

from lambdaplane.protocols.origins import NOTHING, Turn

T = TypeVar("T")


class Alarms(Turn, Protocol):
    """Whatever makes calls at a time, such as a port."""

    def schedule(self, time: float, action: Callable[[T], None], argument: T) -> None:
        """Have `action(argument)` called at `time`."""


class Timer:
    """Calls `action` when it is due, for the origins of the turn that set it.

    Putting it off, as every Hello does, schedules nothing.
    """

    __slots__ = ("_action", "_alarms", "_due", "_origins", "_wakes")

    def __init__(self, alarms: Alarms, action: Callable[[], None]) -> None:
        self._due = inf
        self._alarms = alarms
        self._action = action
        self._origins = NOTHING
        self._wakes = inf

    @property
    def running(self) -> bool:
        """Whether it is due at some time."""
        return self._due < inf

    def set(self, time: float) -> None:
        """Make it due at a time, in place of any other."""
        self._due, self._origins = time, self._alarms.origins
        if time < self._wakes:
            self._wakes = time
            self._alarms.schedule(time, self._wake, time)

    def set_by(self, time: float) -> None:
        """Make it due at a time, unless it is due sooner."""
        if time < self._due:
            self.set(time)

    def stop(self) -> None:
        """Make it due never."""
        self._due = inf

    def _wake(self, time: float) -> None:
        if time != self._wakes:
            return
        self._wakes = inf
        self._alarms.serve(self._origins)
        if self._due > time:
            self.set(self._due)
        else:
            self._due = inf
            self._action()
