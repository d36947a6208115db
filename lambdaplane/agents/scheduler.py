"""Work that an agent puts off, and the cause that each piece of work is counted under."""

from collections.abc import Callable
from typing import Any, TypeVar

from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.port import Port

T = TypeVar("T")


class Scheduler:
    """Carries the cause from a message or timer to whatever is sent because of it, now or later."""

    __slots__ = ("cause", "deferred", "port")

    def __init__(self, port: Port) -> None:
        self.port = port
        #: Why the messages now being sent are sent.
        self.cause = Cause.SETUP
        #: How many actions wait. The agent is busy until none does.
        self.deferred = 0

    def later(self, delay: float, action: Callable[[T], None], argument: T) -> None:
        """Do something after a delay, for the present cause."""
        self.deferred += 1
        self.port.schedule(self.port.now + delay, self._resume, (action, argument, self.cause))

    def _resume(self, deferred: tuple[Callable[[Any], None], Any, Cause]) -> None:
        action, argument, self.cause = deferred
        self.deferred -= 1
        action(argument)
