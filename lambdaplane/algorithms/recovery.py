"""What `recovery.reroute` and `recovery.reprotect` want for a lightpath that failures have struck."""

from enum import Enum, auto

from msgspec.structs import replace

from lambdaplane.network.state import Demand
from lambdaplane.scenarios.schema import Recovery


class Need(Enum):
    """What to provision around the failures, beside the old legs."""

    LIGHT = auto()  # At once: both legs or, failing that, a working leg alone.
    PAIR = auto()  # After the hold-off: both legs, as shared channels cannot become working ones.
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


def attempts(need: Need, demand: Demand, has_backup_routes: bool) -> list[Demand | None]:
    """What to provision for a need, in order until one succeeds. None stands for a backup alone."""
    if need is Need.BACKUP and has_backup_routes:
        return [None]
    if need is Need.LIGHT and demand.protection != "none":
        return [demand, replace(demand, protection="none")]
    return [demand]
