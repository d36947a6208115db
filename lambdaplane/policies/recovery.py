"""What `recovery.reroute` and `recovery.reprotect` want for a lightpath that failures have struck."""

from enum import Enum, auto

from msgspec.structs import replace

from lambdaplane.network.state import Demand
from lambdaplane.scenarios.schema import Recovery


class Need(Enum):
    """What to provision around the failures, beside the old legs."""

    LIGHT = auto()  # At once: both legs or, failing that, a working leg alone.
    PAIR = (
        auto()
    )  # After the hold-off: both legs, since a backup's shared channels cannot become working ones.
    BACKUP = auto()  # After the hold-off: a backup or, if the working route has none, both legs.

    @property
    def outcome(self) -> str:
        """What a run counts when it is met."""
        return "rerouted" if self is Need.LIGHT else "reprotected"


def need_of(
    settings: Recovery, *, working_down: bool, on_backup: bool, backup_down: bool, backup_missing: bool
) -> Need | None:
    """What a lightpath needs once protection has done what it can."""
    if working_down and on_backup:
        return Need.PAIR if settings.reprotect else None
    if working_down:
        return Need.LIGHT if settings.reroute else None
    return Need.BACKUP if backup_missing or (backup_down and settings.reprotect) else None


def unprotected(demand: Demand) -> Demand:
    """The demand for a working leg alone."""
    return replace(demand, protection="none")
