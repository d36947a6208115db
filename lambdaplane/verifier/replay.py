"""Replays a plan, to measure it and to judge it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise, product
from math import isclose, prod

from msgspec.structs import asdict, replace

from lambdaplane.network.plan import Changes, Figures, Plan, PlanEvent, Step, gap_of, stages
from lambdaplane.network.state import Channel, Leg, Lightpath, State
from lambdaplane.verifier.rules import Rules, Violation, exceeds, violations

_GAP_ROUNDING = 1e-4  # A writer may round the gap.


def changes_between(before: State, after: State) -> Changes:
    """Count what differs, over the lightpaths in both. A leg gained or lost is one change of path."""
    earlier = {lightpath.id: lightpath for lightpath in before.lightpaths}
    counts = [0, 0, 0, 0]
    for new in after.lightpaths:
        if old := earlier.get(new.id):
            differences = (*_differences(old.working, new.working), *_differences(old.backup, new.backup))
            counts = [count + differs for count, differs in zip(counts, differences, strict=True)]
    return Changes(counts[0], counts[1], counts[2], counts[3], sum(counts))


def measure(before: State, steps: Sequence[Step], events: Sequence[PlanEvent] = ()) -> Figures:
    """What the steps change and cost. A batch is taken at its worst, with all old and new legs held."""
    network = _Replayed(before)
    first, peak, interruptions = network.held_with(()), 0, 0
    stripped: set[str] = set()  # Lightpaths that a step has left without a backup they need.
    unprotected: set[tuple[int, str]] = set()
    for stage in stages(steps, events):
        if isinstance(stage, PlanEvent):
            stripped.discard(stage.lightpath.id)
        else:
            moves = network.moves(stage)
            peak = max(peak, network.held_with(new for _, new in moves))
            interruptions += sum(bool(old.working and not new.working) for old, new in moves)
            unprotected.update((stage[0].batch, name) for name in stripped)
            stripped -= {new.id for _, new in moves if not network.lacks_backup(new)}
            stripped |= {new.id for _, new in moves if network.lacks_backup(new)}
        network.apply(stage)
    after = network.state()
    last = network.held_with(())
    return Figures(
        capacity_before=first,
        capacity_after=last,
        changes=changes_between(before, after),
        moved=len({step.lightpath for step in steps}),
        batches=len({step.batch for step in steps}),
        parking_moves=sum(step.parking for step in steps),
        buffer_channels=max(0, peak - max(first, last)),
        unprotected_batches=len(unprotected),
        interruptions=interruptions,
    )


def steps_judged_alone(plan: Plan) -> bool:
    """Whether a clash proves nothing, since records are missing and it may be with a leg that had gone."""
    return plan.disturbed and plan.records_missing


def check_plan(plan: Plan) -> list[Violation]:
    """Everything wrong with a plan. The replay ends at the first batch or event that is at fault."""
    if steps_judged_alone(plan):
        return list(_check_order(plan)) or _check_alone(plan) or list(_check_claims(plan))
    whole = not plan.disturbed
    found = [
        violation.at(name)
        for name, state in (("before", plan.before), ("after", plan.after))
        for violation in violations(state, need_working=whole, need_backup=whole)
    ]
    return found or list(_check_order(plan)) or _check_stages(plan) or list(_check_claims(plan))


def _differences(old: Leg | None, new: Leg | None) -> tuple[bool, bool]:
    if old and new:
        resized = old.path == new.path and old.width != new.width
        return old.path != new.path, old.wavelength != new.wavelength or resized
    return old != new, False


class _Replayed:
    """The lightpaths of a state as a plan changes them."""

    def __init__(self, state: State) -> None:
        self._origin = state
        self.rules = Rules(state)
        self.lightpaths: dict[str, Lightpath] = {}
        self._holders: dict[Channel, dict[str, None]] = {}
        for lightpath in state.lightpaths:
            self._put(lightpath)

    def state(self) -> State:
        return self._origin.with_lightpaths(self.lightpaths.values())

    def moves(self, steps: Iterable[Step]) -> list[tuple[Lightpath, Lightpath]]:
        """Each step's lightpath, before and after it."""
        return [
            (old, replace(old, working=step.working, backup=step.backup))
            for step in steps
            if (old := self.lightpaths.get(step.lightpath))
        ]

    def apply(self, stage: list[Step] | PlanEvent) -> None:
        if isinstance(stage, list):
            for _, new in self.moves(stage):
                self._put(new)
        elif stage.kind == "departure":
            self._release(stage.lightpath.id)
            self.lightpaths.pop(stage.lightpath.id, None)
        else:
            self._put(stage.lightpath)

    def channels(self, leg: Leg | None) -> list[Channel]:
        return leg.channels(self._origin.bidirectional) if leg else []

    def held_with(self, others: Iterable[Lightpath]) -> int:
        """How many channels are held once `others` stand beside the present lightpaths."""
        more = {
            channel for other in others for channel in self._held_by(other) if channel not in self._holders
        }
        return len(self._holders) + len(more)

    def beside(self, others: Sequence[Lightpath]) -> list[Lightpath]:
        """The present lightpaths that have the id of one of `others`, or hold one of their channels."""
        names = dict.fromkeys(other.id for other in others)
        for other in others:
            for channel in self._held_by(other):
                names.update(self._holders.get(channel, {}))
        return [self.lightpaths[name] for name in names]

    def lacks_backup(self, lightpath: Lightpath) -> bool:
        if lightpath.backup or not lightpath.working:
            return False
        return bool(self.rules.violations([lightpath]))

    def _held_by(self, lightpath: Lightpath) -> dict[Channel, None]:
        return dict.fromkeys(self.channels(lightpath.working) + self.channels(lightpath.backup))

    def _put(self, lightpath: Lightpath) -> None:
        self._release(lightpath.id)
        self.lightpaths[lightpath.id] = lightpath
        for channel in self._held_by(lightpath):
            self._holders.setdefault(channel, {})[lightpath.id] = None

    def _release(self, name: str) -> None:
        for channel in self._held_by(self.lightpaths[name]) if name in self.lightpaths else ():
            del self._holders[channel][name]
            if not self._holders[channel]:
                del self._holders[channel]


def _check_order(plan: Plan) -> Iterator[Violation]:
    if any(one.batch > other.batch for one, other in pairwise(plan.steps)):
        yield Violation("plan", "the steps are not in order of batch")
    for (batch, name), count in Counter((step.batch, step.lightpath) for step in plan.steps).items():
        if count > 1:
            yield Violation("plan", f"batch {batch} moves {name} {count} times")
    if plan.before.spectrum.has_budgets and any(step.push_pull for step in plan.steps):
        yield Violation("plan", "a step uses push-pull, during which rule 7 cannot be checked")
    places = [0, *(event.after_steps for event in plan.events), len(plan.steps)]
    if places != sorted(places):
        yield Violation("plan", "the events are out of order, or lie outside the steps")


def _check_stages(plan: Plan) -> list[Violation]:
    network = _Replayed(plan.before)
    for stage in stages(plan.steps, plan.events):
        if isinstance(stage, PlanEvent):
            place = f"the {stage.kind} of {stage.lightpath.id}"
            found = list(_check_event(network, stage, plan))
            changed = [] if stage.kind == "departure" else [stage.lightpath]
        else:
            place = f"batch {stage[0].batch}"
            found = list(_check_steps(network, stage, plan)) or list(_check_overlap(network, stage, plan))
            changed = [new for _, new in network.moves(stage)]
        replaced = stage.lightpath.id if isinstance(stage, PlanEvent) else None
        old = (it for it in network.lightpaths.values() if it.id != replaced)
        found = found or list(network.rules.noise(chain(old, changed), changed))
        network.apply(stage)
        near = network.beside(changed)  # All else was sound, and is as it was.
        if found := found or network.rules.violations(near, need_working=False, need_backup=False):
            return [violation.at(place) for violation in found]
    return list(_check_end(network, plan))


def _check_alone(plan: Plan) -> list[Violation]:
    network = _Replayed(plan.before)
    for stage in stages(plan.steps, plan.events):
        if isinstance(stage, list) and (found := list(_check_steps(network, stage, plan))):
            return [violation.at(f"batch {stage[0].batch}") for violation in found]
        network.apply(stage)
    return list(_check_end(network, plan))


def _check_event(network: _Replayed, event: PlanEvent, plan: Plan) -> Iterator[Violation]:
    present = event.lightpath.id in network.lightpaths
    if present == (event.kind == "arrival"):
        yield Violation("plan", f"the lightpath is {'already' if present else 'not'} there")
    if event.kind != "departure" and not plan.disturbed:
        yield from network.rules.violations([event.lightpath])


def _check_steps(network: _Replayed, steps: list[Step], plan: Plan) -> Iterator[Violation]:
    """Each step by itself: its legs are sound, and it leaves what `keep` demands."""
    for step in steps:
        if step.lightpath not in network.lightpaths:
            yield Violation("plan", f"there is no lightpath {step.lightpath}")
    working, backup = plan.keep != "nothing", plan.keep == "protection"
    for _, new in network.moves(steps):
        yield from network.rules.violations([new], need_working=working, need_backup=backup)


def _check_overlap(network: _Replayed, steps: list[Step], plan: Plan) -> Iterator[Violation]:
    """Make-before-break, in any order: every new leg must fit beside all old legs and all other new ones."""
    moved = [new for _, new in network.moves(steps)]
    lit: dict[Channel, set[tuple[str, Leg | None]]] = defaultdict(set)
    reserved: dict[Channel, list[Lightpath]] = defaultdict(list)
    sliding = {step.lightpath for step in steps if step.push_pull}
    for lightpath in (*network.beside(moved), *moved):
        working, backup, old = lightpath.working, lightpath.backup, network.lightpaths[lightpath.id]
        if lightpath.id in sliding:
            working, backup = _light_of(working, old.working), _light_of(backup, old.backup)
        for channel in network.channels(lightpath.working):
            lit[channel].add((f"a working leg of {lightpath.id}", working))
        for channel in network.channels(lightpath.backup):
            if lightpath.protection == "1+1":
                lit[channel].add((f"a 1+1 backup of {lightpath.id}", backup))
            else:
                reserved[channel].append(lightpath)
    contested = {
        channel: (tuple(sorted(user for user, _ in lit[channel])), tuple(reserved[channel]))
        for new in moved
        for channel in network.channels(new.working) + network.channels(new.backup)
        if len(lit[channel]) + len(reserved[channel]) > 1
    }
    for where, (users, backups) in network.rules.places(contested):
        sharers: dict[str, list[Lightpath]] = defaultdict(list)
        for lightpath in backups:
            sharers[lightpath.id].append(lightpath)
        if users:
            users += tuple(f"a backup of {name}" for name in sharers)
            yield Violation("2", f"{where} is needed at once by {' and '.join(users)}")
        elif len(sharers) > 1:
            yield from _check_sharers(network.rules, where, sharers, plan.before.sharing_threshold)


def _light_of(new: Leg | None, old: Leg | None) -> Leg | None:
    """Under push-pull, a leg that changes only its first slot is the same light as the old one.

    Where the two overlap, they cover all that is swept. Where they do not, one is made beside the other.
    """
    return old if new and old and replace(new, wavelength=old.wavelength) == old else new


def _check_sharers(
    rules: Rules, where: str, sharers: dict[str, list[Lightpath]], threshold: float
) -> Iterator[Violation]:
    """Rules 4 and 5, whichever of its old and new working legs each sharer is on."""
    legs = {name: [each.working for each in held if each.working] for name, held in sharers.items()}
    worst = {name: min(map(rules.availability, legs[name]), default=1.0) for name in legs}
    risks = [risk for held in legs.values() for risk in {each for leg in held for each in rules.risks(leg)}]
    meet = len(set(risks)) < len(risks)
    for name, held in sharers.items():
        others = [other for other in sharers if other != name]
        if held[0].protection == "dedicated":
            yield Violation("protection", f"the dedicated backup of {name} may have to share {where}")
        for other in others if meet else ():
            common = (rules.common_risk(a, b) for a, b in product(legs[name], legs[other]))
            if name < other and (risk := next(filter(None, common), None)):
                yield Violation("4", f"{name} and {other} may share {where} while both work over {risk}")
        if exceeds(taken := 1 - prod(worst[other] for other in others), threshold):
            yield Violation("5", f"{name} may find {where} taken with probability {taken:.3g}")


def _check_end(network: _Replayed, plan: Plan) -> Iterator[Violation]:
    before, after = plan.before.with_lightpaths(()), plan.after.with_lightpaths(())
    if plan.disturbed and after.wavelengths > before.wavelengths:  # The network was extended meanwhile.
        before = replace(before, wavelengths=after.wavelengths)
    if before != after:
        yield Violation("plan", "before and after describe different networks")
    stated = {lightpath.id: lightpath for lightpath in plan.after.lightpaths}
    for name in {**network.lightpaths, **stated}:
        if network.lightpaths.get(name) != stated.get(name):
            yield Violation("plan", f"the steps do not leave {name} as it is in after")


def _check_claims(plan: Plan) -> Iterator[Violation]:
    """The plan's figures against the replay. A file may leave out `figures`, and `gap` with them."""
    capacity, bound = plan.after.capacity().total, plan.lower_bound
    as_made = not (plan.disturbed or plan.events)
    if not 0 <= bound <= plan.target_capacity:
        yield Violation(
            "bound", f"lower_bound {bound} is not between 0 and the target {plan.target_capacity}"
        )
    if as_made and capacity < bound:
        yield Violation("bound", f"after uses {capacity} channels, fewer than lower_bound {bound}")
    if plan.status == "optimal" and (reached := capacity if as_made else plan.target_capacity) != bound:
        yield Violation("bound", f"the status is optimal, with {reached} channels and lower_bound {bound}")
    if plan.figures == Figures():
        return
    if as_made and not isclose(plan.gap, gap := gap_of(capacity, bound), abs_tol=_GAP_ROUNDING):
        yield Violation("bound", f"the gap is given as {plan.gap:.4f} and is {gap:.4f}")
    for name, value in asdict(measure(plan.before, plan.steps, plan.events)).items():
        if (stated := getattr(plan.figures, name)) != value:
            yield Violation("figures", f"{name} is given as {stated} and is {value}")
