"""What set a message or a decision off. This is the emulator's bookkeeping, and never goes on the wire.

Every turn of an agent or the controller serves some origins, and the messages and timers that it makes
inherit them. A part that holds work back for a later turn keeps them with the work. It never looks inside.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol, TypeVarTuple, get_args

Arguments = TypeVarTuple("Arguments")
Kind = Literal["demand", "departure", "plan", "fault", "timer", "start"]
KINDS: tuple[Kind, ...] = get_args(Kind)


class Origin(NamedTuple):
    """The `id` is a lightpath's name, a plan's or a fault's number, or the name of a timer's node."""

    kind: Kind
    id: str = ""

    def __str__(self) -> str:
        return f"{self.kind}:{self.id}" if self.id else self.kind


#: A message that serves several is split equally between them.
Origins = frozenset[Origin]


def only(kind: Kind, name: str = "") -> Origins:
    """One origin by itself."""
    return frozenset((tuple.__new__(Origin, (kind, name)),))  # Its own constructor is slow.


NOTHING: Origins = frozenset()
START = only("start")
#: Stands for the timers of whoever serves it.
PERIODIC = only("timer")
#: Stands for what has silenced a peer: the latest fault of the control plane or, if there was none, PERIODIC.
SILENCE = only("fault")


def joined(these: Origins, those: Origins) -> Origins:
    """The origins of work that serves both. It makes no new set in the common case, where they are one."""
    return those if these is those or not these else these | those


class Turn(Protocol):
    """Knows what the present turn is for."""

    @property
    def origins(self) -> Origins:
        """Those of whatever is sent or scheduled now."""

    def serve(self, origins: Origins) -> None:
        """Give the rest of the turn to other origins."""


def on_behalf(
    turn: Turn, origins: Origins, action: Callable[[*Arguments], object], *arguments: *Arguments
) -> None:
    """Do one thing for other origins, and then go on with the turn. The action must serve no others."""
    if origins is (own := turn.origins):
        action(*arguments)
        return
    turn.serve(origins)
    action(*arguments)
    turn.serve(own)
