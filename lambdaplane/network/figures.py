"""The figures that a plan is written with. The verifier works them out again in its own way."""

from collections.abc import Sequence

from lambdaplane.network.book import Book
from lambdaplane.network.plan import Changes, Figures, PlanEvent, Step, stages
from lambdaplane.network.routes import Router
from lambdaplane.network.state import Leg, Lightpath, State


def carried_out(
    before: State, steps: Sequence[Step], events: Sequence[PlanEvent] = (), router: Router | None = None
) -> tuple[State, Figures]:
    """Where steps and events lead, and what they cost. A batch counts with all old and new legs held."""
    book = Book.of_state(before, router)
    first, peak, interruptions = _channels(book), 0, 0
    exposed: set[str] = set()  # Those that a step has left without a backup that they need.
    exposed_in: set[tuple[int, str]] = set()
    for stage in stages(steps, events):
        if isinstance(stage, PlanEvent):
            exposed.discard(stage.lightpath.id)
            if stage.kind == "departure":
                book.remove(stage.lightpath.id)
            else:
                book.put(stage.lightpath)
            continue
        exposed_in.update((stage[0].batch, name) for name in exposed)
        known = [step for step in stage if step.lightpath in book.lightpaths]
        moved = [Lightpath.serving(book.lightpaths[it.lightpath], it.working, it.backup) for it in known]
        peak = max(peak, _channels(book, moved))
        for new in moved:
            interruptions += bool(book.lightpaths[new.id].working and not new.working)
            (exposed.add if book.router.lacks_backup(new) else exposed.discard)(new.id)
            book.put(new)
    after, last = before.with_lightpaths(book.lightpaths.values()), _channels(book)
    return after, Figures(
        capacity_before=first,
        capacity_after=last,
        changes=_changes(before, after),
        moved=len({step.lightpath for step in steps}),
        batches=len({step.batch for step in steps}),
        parking_moves=sum(step.parking for step in steps),
        buffer_channels=max(0, peak - max(first, last)),
        unprotected_batches=len(exposed_in),
        interruptions=interruptions,
    )


def _channels(book: Book, beside: Sequence[Lightpath] = ()) -> int:
    taken = book.taken.copy()
    for holding in (holding for lightpath in beside for holding in book.holdings(lightpath)):
        for fibre in holding.fibres:
            taken[fibre] |= holding.slots
    return sum((slots & ~closed).bit_count() for slots, closed in zip(taken, book.closed, strict=True))


def _changes(before: State, after: State) -> Changes:
    earlier = {lightpath.id: lightpath for lightpath in before.lightpaths}
    pairs = [(earlier[new.id], new) for new in after.lightpaths if earlier.get(new.id, new) != new]
    working = _count([(old.working, new.working) for old, new in pairs])
    backup = _count([(old.backup, new.backup) for old, new in pairs])
    return Changes(*working, *backup, sum(working + backup))


def _count(legs: list[tuple[Leg | None, Leg | None]]) -> tuple[int, int]:
    """How many legs changed their path, and how many their slots. One gained or lost changed its path."""
    rerouted = sum((old and old.path) != (new and new.path) for old, new in legs)
    both = [(old, new) for old, new in legs if old and new]
    return rerouted, sum(
        old.wavelength != new.wavelength or (old.path == new.path and old.width != new.width)
        for old, new in both
    )
