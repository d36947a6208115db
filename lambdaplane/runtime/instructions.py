"""What a client can ask its runtime for."""

from collections.abc import Iterator

from msgspec import Struct

from lambdaplane.scenarios.schema import Event


class Settle(Struct, frozen=True):
    """Wait until no entity is busy."""


class Idle(Struct, frozen=True):
    """Let the protocol's timers run for a while. Unlike the trace's idle time, this cannot be skipped."""

    seconds: float


SETTLE = Settle()
#: A number waits for that time of the trace, and an event makes it happen.
Instruction = float | Settle | Idle | Event
Instructions = Iterator[Instruction]
