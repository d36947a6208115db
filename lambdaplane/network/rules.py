"""The six rules of a settled state, checked straight from their definitions.

This shares no logic with admission (`channels`) or the optimiser, so that it can judge them.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise
from math import prod

from msgspec import Struct

from lambdaplane.network.reliability import TOLERANCE
from lambdaplane.network.state import Channel, Leg, Lightpath, State

_ROUNDING = 1e-15  # What 1 − ∏(1 − x) can lose.


class Violation(Struct, frozen=True):
    """A broken rule: "1" to "6", "protection" for a lightpath's class, or the name of another check."""

    rule: str
    message: str

    def at(self, place: str) -> "Violation":
        """The same violation, saying where it was found."""
        return Violation(self.rule, f"{place}: {self.message}")

    def __str__(self) -> str:
        return f"{'rule ' if self.rule.isdigit() else ''}{self.rule}: {self.message}"


def violations(state: State, *, need_working: bool = True, need_backup: bool = True) -> list[Violation]:
    """Every breach of the rules. The flags excuse absent legs, which some plans allow between steps."""
    checker = _Checker(state, need_working, need_backup)
    counts = Counter(lightpath.id for lightpath in state.lightpaths)
    found = [Violation("1", f"{n} lightpaths have the id {id_!r}") for id_, n in counts.items() if n > 1]
    sound = []
    for lightpath in state.lightpaths:
        if malformed := list(checker.legs(lightpath)):
            found += malformed
        elif lightpath.working:
            sound.append((lightpath, lightpath.working))
            found += checker.protection(lightpath, lightpath.working)
    return [*found, *checker.channels(sound)]


def links_of(leg: Leg) -> set[frozenset[str]]:
    """The links that a leg crosses, whichever way."""
    return {frozenset(ends) for ends in pairwise(leg.path)}


class _Checker:
    def __init__(self, state: State, need_working: bool, need_backup: bool) -> None:
        self._state = state
        self._need_working = need_working
        self._need_backup = need_backup
        self._availability = {frozenset((link.a, link.b)): 1 - link.unavailability for link in state.links}

    def legs(self, lightpath: Lightpath) -> Iterator[Violation]:
        if lightpath.working is None and (self._need_working or lightpath.backup):
            yield Violation("1", f"{lightpath.id} has no working leg")
        for role, leg in (("working", lightpath.working), ("backup", lightpath.backup)):
            if leg and (fault := self._fault(lightpath, leg)):
                yield Violation("1", f"the {role} leg of {lightpath.id} {fault}")

    def protection(self, lightpath: Lightpath, working: Leg) -> Iterator[Violation]:
        backup, name = lightpath.backup, lightpath.id
        if lightpath.protection == "none":
            if backup:
                yield Violation("protection", f"{name} is unprotected but has a backup")
            return
        unavailability = 1 - self._available(working)
        if backup:
            if links_of(working) & links_of(backup):
                yield Violation("3", f"the legs of {name} have a link in common")
            threshold = 0 if lightpath.protection == "dedicated" else self._state.sharing_threshold
            unavailability *= 1 - self._available(backup) * (1 - threshold) ** (len(backup.path) - 1)
        elif not self._need_backup:
            return
        elif lightpath.protection != "auto":
            yield Violation("protection", f"{name} is {lightpath.protection} but has no backup")
        required = lightpath.max_unavailability
        if required is not None and exceeds(unavailability, required):
            yield Violation("6", f"{name} has unavailability {unavailability:.3g}, above {required:g}")

    def channels(self, lightpaths: list[tuple[Lightpath, Leg]]) -> Iterator[Violation]:
        lit: dict[Channel, list[str]] = defaultdict(list)
        reserved: dict[Channel, list[tuple[Lightpath, Leg]]] = defaultdict(list)
        for lightpath, working in lightpaths:
            for channel in working.channels(self._state.bidirectional):
                lit[channel].append(lightpath.id)
            for channel in lightpath.backup.channels(self._state.bidirectional) if lightpath.backup else ():
                reserved[channel].append((lightpath, working))
        for channel, users in lit.items():
            users += [f"the backup of {lightpath.id}" for lightpath, _ in reserved.get(channel, ())]
            if len(users) > 1:
                yield Violation("2", f"{describe(channel)} is lit, and held by {' and '.join(users)}")
        for channel, sharers in reserved.items():
            if len(sharers) > 1:
                yield from self._sharing(describe(channel), sharers)

    def _sharing(self, where: str, sharers: list[tuple[Lightpath, Leg]]) -> Iterator[Violation]:
        for (one, working), (other, other_working) in combinations(sharers, 2):
            if links_of(working) & links_of(other_working):
                yield Violation("4", f"{one.id} and {other.id} share {where} and a working link")
        for lightpath, _ in sharers:
            if lightpath.protection == "dedicated":
                yield Violation("protection", f"the dedicated backup of {lightpath.id} shares {where}")
            taken = 1 - prod(self._available(leg) for other, leg in sharers if other is not lightpath)
            if exceeds(taken, self._state.sharing_threshold):
                yield Violation("5", f"{lightpath.id} finds {where} taken with probability {taken:.3g}")

    def _fault(self, lightpath: Lightpath, leg: Leg) -> str | None:
        if len(leg.path) < 2 or (leg.path[0], leg.path[-1]) != (lightpath.source, lightpath.target):
            return f"does not run from {lightpath.source} to {lightpath.target}"
        if len(set(leg.path)) < len(leg.path):
            return "has a loop"
        for a, b in pairwise(leg.path):
            if frozenset((a, b)) not in self._availability:
                return f"needs a link {a}–{b}, and there is none"
        if not 0 <= leg.wavelength < self._state.wavelengths:
            return f"is on wavelength {leg.wavelength}, outside 0 to {self._state.wavelengths - 1}"
        return None

    def _available(self, leg: Leg) -> float:
        return prod(self._availability[frozenset(ends)] for ends in pairwise(leg.path))


def describe(channel: Channel) -> str:
    """Name a channel in a message."""
    return f"wavelength {channel[2]} of {channel[0]}–{channel[1]}"


def exceeds(value: float, limit: float) -> bool:
    """Whether a probability is above its limit by more than rounding explains."""
    return value > limit * (1 + 2 * TOLERANCE) + _ROUNDING
