"""What a consolidator is given beside the state."""

from collections.abc import Callable, Mapping

from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.scenarios.schema import Consolidation, Move, Provisioning, Trigger


class Settings(Consolidation, frozen=True, kw_only=True):
    """The keys of `[consolidation]`, and what they come to this time."""

    #: What started this consolidation, and when on the trace's clock.
    trigger: Trigger
    time: float
    #: The demand that waits to be tried again afterwards.
    blocked: Demand | None
    #: The ids of the lightpaths that may move.
    movable: frozenset[str]
    #: By id, the steps that lightpaths have taken so far.
    steps_taken: Mapping[str, int]
    #: The ends, in both orders, of the links that no new leg may cross.
    failed_links: frozenset[tuple[str, str]]
    #: The keys of `[provisioning]`, which say what the candidates are.
    provisioning: Provisioning
    seed: int
    #: Takes a sample of the metric of this name.
    record: Callable[[str, float], None]


def allows(measure: Move, old: Lightpath, new: Lightpath) -> bool:
    """Whether a value of `consolidation.move` lets a lightpath change so."""
    if measure == "keep-working":
        return old.working == new.working
    if measure == "wavelengths" and _rerouted(old.backup, new.backup):
        return False
    return measure == "everything" or not _rerouted(old.working, new.working)


def _rerouted(old: Leg | None, new: Leg | None) -> bool:
    return (old and old.path) != (new and new.path)
