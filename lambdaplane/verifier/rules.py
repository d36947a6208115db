"""The seven rules of a settled state, checked straight from their definitions."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from itertools import combinations, pairwise
from math import log10, prod
from typing import TypeVar

from msgspec import Struct

from lambdaplane.network.optics import Gsnr
from lambdaplane.network.ranges import Range
from lambdaplane.network.state import Channel, Leg, Lightpath, State
from lambdaplane.verifier.noise import Load

_TOLERANCE = 1e-9  # Relative, so that the order of a floating-point sum decides no rule.
_ROUNDING = 1e-15  # What 1 − ∏(1 − x) can lose.
_GBAUD_PER_SLOT = 12.5

_Risk = tuple[str, ...]  # ("link", a, b), ("group", name) or ("node", name).
_Holders = TypeVar("_Holders", bound=Hashable)


class Violation(Struct, frozen=True):
    """A broken rule: "1" to "7", "protection" for a lightpath's class, or the name of another check."""

    rule: str  # Which rule or check.
    message: str  # What is wrong, for people to read.

    def at(self, place: str) -> "Violation":
        """The same violation, saying where it was found."""
        return Violation(self.rule, f"{place}: {self.message}")

    def __str__(self) -> str:
        return f"{'rule ' if self.rule.isdigit() else ''}{self.rule}: {self.message}"


def violations(state: State, *, need_working: bool = True, need_backup: bool = True) -> list[Violation]:
    """Every breach of the rules. The flags excuse absent legs, which some plans allow between steps."""
    return Rules(state).violations(state.lightpaths, need_working=need_working, need_backup=need_backup)


class Rules:
    """Judges lightpaths on the network of a state."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._unit = "slot" if state.grid == "flexible" else "wavelength"
        self._links = {ends: link for link in state.links for ends in ((link.a, link.b), (link.b, link.a))}
        self._groups = {group.name: group.unavailability for group in state.groups}
        self._modulations = {modulation.name: modulation for modulation in state.modulations}
        self._lines = {(it.source, it.target): it for it in state.gsnr.fibres} if state.gsnr else {}
        self._known_risks: dict[tuple[str, ...], dict[_Risk, float]] = {}

    def violations(
        self, lightpaths: Collection[Lightpath], *, need_working: bool = True, need_backup: bool = True
    ) -> list[Violation]:
        """Every breach among these lightpaths."""
        counts = Counter(lightpath.id for lightpath in lightpaths)
        found = [Violation("1", f"{n} lightpaths have the id {id_!r}") for id_, n in counts.items() if n > 1]
        sound = []
        for lightpath in lightpaths:
            working, own = self.alone(lightpath, need_working, need_backup)
            found += own
            if working:
                sound.append((lightpath, working))
        return [*found, *self._channels(sound), *self.noise(lightpath for lightpath, _ in sound)]

    def noise(
        self, lightpaths: Iterable[Lightpath], near: Iterable[Lightpath] | None = None
    ) -> Iterator[Violation]:
        """Rule 7 with all these legs lit. If some are `near`, only legs on their links are judged."""
        if self._state.noise == "full" and not self._state.coupling:
            return
        legs = {
            (f"the {role} leg of {it.id}", leg): None
            for it in lightpaths
            for role, leg in (("working", it.working), ("backup", it.backup))
            if leg and not self._fault(it, leg)
        }
        load = Load(self._state, (leg for _, leg in legs))
        links = {
            ends for it in near or () for leg in (it.working, it.backup) if leg for ends in leg.fibres(True)
        }
        for name, leg in legs:
            if near is None or not links.isdisjoint(leg.fibres(True)):
                yield from (Violation("7", f"{name} {fault}") for fault in load.faults(leg))

    def alone(
        self, lightpath: Lightpath, need_working: bool, need_backup: bool
    ) -> tuple[Leg | None, list[Violation]]:
        """A lightpath's working leg if its legs are well formed, and what it breaks even by itself."""
        if (malformed := list(self._legs(lightpath, need_working))) or not (working := lightpath.working):
            return None, malformed
        return working, [*self._signals(lightpath), *self._protection(lightpath, working, need_backup)]

    def availability(self, leg: Leg) -> float:
        """The probability that none of a leg's risks has failed."""
        return prod(self.risks(leg).values())

    def common_risk(self, one: Leg, other: Leg) -> str | None:
        """The name of a risk that takes both legs down, if there is one."""
        common = self.risks(one).keys() & self.risks(other).keys()
        if not common:
            return None
        kind, *name = min(common, key=lambda risk: (risk[0] != "link", risk))
        return f"{kind} {'–'.join(name)}"

    def places(self, holders: Mapping[Channel, _Holders]) -> Iterator[tuple[str, _Holders]]:
        """Name the channels, taking as one the adjacent slots of a fibre that have the same holders."""
        for (a, b, first), held in holders.items():
            if self._unit == "wavelength":
                yield describe((a, b, first)), held
            elif holders.get((a, b, first - 1)) != held:
                last = first
                while holders.get((a, b, last + 1)) == held:
                    last += 1
                yield (
                    f"slot {first} of {a}–{b}" if first == last else f"slots {first} to {last} of {a}–{b}",
                    held,
                )

    def risks(self, leg: Leg) -> dict[_Risk, float]:
        """A leg's risks, each with its availability."""
        if leg.path not in self._known_risks:
            risks = self._known_risks[leg.path] = {}
            for link in filter(None, map(self._links.get, pairwise(leg.path))):
                risks["link", link.a, link.b] = 1 - link.unavailability
                for name in link.risks:
                    risks["group", name] = 1 - self._groups.get(name, 0.0)
            for node in leg.path[1:-1] if self._state.disjoint == "node" else ():
                risks["node", node] = 1 - self._state.node_unavailability
        return self._known_risks[leg.path]

    def _legs(self, lightpath: Lightpath, need_working: bool) -> Iterator[Violation]:
        if lightpath.working is None and (need_working or lightpath.backup):
            yield Violation("1", f"{lightpath.id} has no working leg")
        for role, leg in (("working", lightpath.working), ("backup", lightpath.backup)):
            if leg and (fault := self._fault(lightpath, leg)):
                yield Violation("1", f"the {role} leg of {lightpath.id} {fault}")

    def _fault(self, lightpath: Lightpath, leg: Leg) -> str | None:
        if len(leg.path) < 2 or (leg.path[0], leg.path[-1]) != (lightpath.source, lightpath.target):
            return f"does not run from {lightpath.source} to {lightpath.target}"
        if len(set(leg.path)) < len(leg.path):
            return "has a loop"
        for a, b in pairwise(leg.path):
            if (a, b) not in self._links:
                return f"needs a link {a}–{b}, and there is none"
        if self._state.grid == "fixed" and leg.width != 1:
            return f"is {leg.width} slots wide, and the grid is fixed"
        first, last, top = leg.wavelength, leg.wavelength + leg.width - 1, self._state.wavelengths - 1
        if not 0 <= first <= last <= top:
            held = f"{self._unit} {first}" if first == last else f"slots {first} to {last}"
            return f"is on {held}, outside 0 to {top}"
        if aside := [slot for slot in self._state.reserved if first <= slot <= last]:
            return f"is on {self._unit} {aside[0]}, which is reserved"
        if (within := self._range(leg)) is None:
            return (
                f"is on slots {first} to {last}, which are not within one range"
                if self._state.ranges
                else None
            )
        for link in map(self._links.__getitem__, pairwise(leg.path)):
            if link.lanes is not None and within.lane >= link.lanes:
                return f"is on lane {within.lane}, which {link.a}–{link.b} lacks"
            if link.bands is not None and within.band not in link.bands:
                return f"is in the band {within.band}, which {link.a}–{link.b} lacks"
        return None

    def _range(self, leg: Leg) -> Range | None:
        start, end = leg.wavelength, leg.wavelength + leg.width
        return next(
            (it for it in self._state.ranges if it.first <= start and end <= it.first + it.slots), None
        )

    def _signals(self, lightpath: Lightpath) -> Iterator[Violation]:
        """On the flexible grid, each leg's modulation reaches, and its block holds the rate and the guard."""
        if self._state.grid == "fixed":
            return
        if (gbps := lightpath.gbps) is None:
            yield Violation("width", f"{lightpath.id} has no gbps, and the grid is flexible")
            return
        for role, leg in (("working", lightpath.working), ("backup", lightpath.backup)):
            if leg:
                name = f"the {role} leg of {lightpath.id}"
                yield from (Violation(rule, f"{name} {fault}") for rule, fault in self._signal(leg, gbps))

    def _signal(self, leg: Leg, gbps: float) -> Iterator[tuple[str, str]]:
        if (used := self._modulations.get(leg.modulation or "")) is None:
            given = "no modulation" if leg.modulation is None else f"the modulation {leg.modulation!r}"
            yield "reach", f"has {given}, and the state knows {', '.join(self._modulations)}"
            return
        km = sum(self._links[ends].km for ends in pairwise(leg.path))
        factor = within.reach if (within := self._range(leg)) else 1.0
        if table := self._state.gsnr:
            settled = self._state.noise == "full"  # Or else rule 7 judges it.
            if (
                settled
                and used.gsnr is not None
                and (gsnr := self._gsnr(leg, table)) < used.gsnr - _TOLERANCE
            ):
                yield "reach", f"has a GSNR of {gsnr:.2f} dB, and {used.name} needs {used.gsnr:g} dB"
        elif used.reach is not None and exceeds(km, reach := used.reach * factor):
            yield "reach", f"is {km:g} km long, and {used.name} reaches {reach:g} km"
        guard = self._state.guard
        slots = max(0, leg.width - guard)
        carried = (
            slots * _GBAUD_PER_SLOT * used.bits
            if used.bits
            else slots // (used.width or 1) * (used.rate or 0)
        )
        if exceeds(gbps, carried):
            block = f"{leg.width} slots of {used.name}, {guard} of them guard"
            yield "width", f"carries {carried:g} of its {gbps:g} Gb/s in {block}"

    def _gsnr(self, leg: Leg, table: Gsnr) -> float:
        slots = table.baud / _GBAUD_PER_SLOT
        within, names = self._range(leg), [band.name for band in table.bands]
        band = names.index(within.band) if within and within.band in names else None
        lines = [self._lines[ends] for ends in pairwise(leg.path)]
        line = (
            prod(1 + slots * 10 ** (-(it.worst if band is None else it.bands[band]) / 10) for it in lines) - 1
        )
        return -10 * log10(line / slots + 10 ** (-table.terminals / 10))

    def _protection(self, lightpath: Lightpath, working: Leg, need_backup: bool) -> Iterator[Violation]:
        backup, name = lightpath.backup, lightpath.id
        if lightpath.protection == "none":
            if backup:
                yield Violation("protection", f"{name} is unprotected but has a backup")
            return
        unavailability = 1 - self.availability(working)
        if backup:
            if risk := self.common_risk(working, backup):
                yield Violation("3", f"the legs of {name} have {risk} in common")
            threshold = 0 if lightpath.protection in ("dedicated", "1+1") else self._state.sharing_threshold
            channels = (len(backup.path) - 1) * backup.width
            unavailability *= 1 - self.availability(backup) * (1 - threshold) ** channels
        elif not need_backup:
            return
        elif lightpath.protection != "auto":
            yield Violation("protection", f"{name} is {lightpath.protection} but has no backup")
        required = lightpath.max_unavailability
        if required is not None and exceeds(unavailability, required):
            yield Violation("6", f"{name} has unavailability {unavailability:.3g}, above {required:g}")

    def _channels(self, lightpaths: list[tuple[Lightpath, Leg]]) -> Iterator[Violation]:
        lit: dict[Channel, tuple[str, ...]] = defaultdict(tuple)
        reserved: dict[Channel, tuple[int, ...]] = defaultdict(tuple)
        for number, (lightpath, working) in enumerate(lightpaths):
            for channel in working.channels(self._state.bidirectional):
                lit[channel] += (lightpath.id,)
            for channel in lightpath.backup.channels(self._state.bidirectional) if lightpath.backup else ():
                if lightpath.protection == "1+1":
                    lit[channel] += (f"the 1+1 backup of {lightpath.id}",)
                else:
                    reserved[channel] += (number,)
        clashes = {
            channel: (*users, *(f"the backup of {lightpaths[n][0].id}" for n in reserved.get(channel, ())))
            for channel, users in lit.items()
            if len(users) > 1 or channel in reserved
        }
        for where, users in self.places(clashes):
            yield Violation("2", f"{where} is lit, and held by {' and '.join(users)}")
        for where, sharers in self.places({key: held for key, held in reserved.items() if len(held) > 1}):
            yield from self._sharing(where, [lightpaths[number] for number in sharers])

    def _sharing(self, where: str, sharers: list[tuple[Lightpath, Leg]]) -> Iterator[Violation]:
        risks = [each for _, working in sharers for each in self.risks(working)]
        pairs = combinations(sharers, 2) if len(set(risks)) < len(risks) else ()  # They can be many.
        for (one, working), (other, other_working) in pairs:
            if risk := self.common_risk(working, other_working):
                yield Violation("4", f"{one.id} and {other.id} share {where}, and both work over {risk}")
        up = [self.availability(working) for _, working in sharers]
        for place, (lightpath, _) in enumerate(sharers):
            if lightpath.protection == "dedicated":
                yield Violation("protection", f"the dedicated backup of {lightpath.id} shares {where}")
            taken = 1 - prod(up[:place] + up[place + 1 :])
            if exceeds(taken, self._state.sharing_threshold):
                yield Violation("5", f"{lightpath.id} finds {where} taken with probability {taken:.3g}")


def describe(channel: Channel) -> str:
    """Name a channel in a message."""
    return f"wavelength {channel[2]} of {channel[0]}–{channel[1]}"


def exceeds(value: float, limit: float) -> bool:
    """Whether a quantity is above its limit by more than rounding explains."""
    return value > limit * (1 + 2 * _TOLERANCE) + _ROUNDING
