"""What goes dark when one risk fails, or two, and each lightpath's unavailability from that.

Only the provisioned legs restore, and at once. A shared channel goes to the backup that needs it first, and
two failures are as likely to have come in either order. Sets of lightpaths and of risks are bit masks.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from math import exp, prod

from msgspec import Struct

from lambdaplane.network.blocks import bits_in
from lambdaplane.network.reliability import protected_unavailability, unavailability_of
from lambdaplane.network.risks import Kind, Risks
from lambdaplane.network.routes import Router
from lambdaplane.network.state import Channel, Leg, Lightpath, State


class Failed(Struct, frozen=True):
    """A risk, with the ends of the links that it takes down."""

    kind: Kind
    name: str
    links: tuple[tuple[str, str], ...]

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


class Outage(Struct, frozen=True):
    """What follows when exactly these risks are down."""

    risks: tuple[str, ...]  # As `str` names them: "link A–B", "group duct" or "node A".
    probability: float
    dark: tuple[str, ...]  # In whichever order they failed.
    contended: tuple[str, ...]  # Dark in one order only, in which another backup has a shared channel.
    ending: tuple[str, ...]  # Those of `dark` that end at a failed node.
    restored: int  # How many run on their backups, in whichever order.

    @property
    def lost(self) -> float:
        """How many lightpaths are dark, on average over the orders."""
        return len(self.dark) + len(self.contended) / 2


class Exposure(Struct, frozen=True):
    """While its ends are up, a lightpath is dark for between `unavailability` and that plus `error`."""

    id: str
    unavailability: float
    error: float
    bound: float  # Rule 6's left side.
    requirement: float | None
    with_ends: float  # `unavailability`, and the time for which an end node is down.


class Failures(Struct, frozen=True):
    """Every set of up to `depth` risks, and every lightpath."""

    depth: int
    unexamined: float  # The probability that more than `depth` risks are down at once.
    risks: tuple[Failed, ...]
    outages: tuple[Outage, ...]
    lightpaths: tuple[Exposure, ...]


def analyse(state: State, depth: int = 1) -> Failures:
    """Fail every risk of a settled state and, at depth 2, every pair.

    Nodes are failed too if the state counts them as risks or gives them an unavailability.
    """
    return _Analysis(state).run(depth)


class _Analysis:
    def __init__(self, state: State) -> None:
        self._state = state
        self._router = Router.of_state(state, 1, 1, "hops")
        topology = self._router.topology
        # A node takes down what passes through it, whether or not the rules count it.
        self._risks = risks = Risks(topology, "node", state.node_unavailability)
        nodes_fail = state.disjoint == "node" or state.node_unavailability
        self._failing = risks.all if nodes_fail else risks.all[: risks.node(0)]
        self._names = [*map(str, self._failing)]
        lightpaths = state.lightpaths
        self._workings = [self._risks_of(lightpath.working) for lightpath in lightpaths]
        self._backups = [self._risks_of(lightpath.backup) for lightpath in lightpaths]
        self._ends = [
            sum(1 << risks.node(topology.index[end]) for end in (it.source, it.target)) for it in lightpaths
        ]
        self._rivals = _rivals(state)
        self._unprotected = sum(1 << number for number, it in enumerate(lightpaths) if not it.backup)
        #: For each risk, the lightpaths whose working leg, backup or end it takes down.
        self._hits = [
            _transposed(each, len(risks.all)) for each in (self._workings, self._backups, self._ends)
        ]
        #: For each risk, the rivals of the lightpaths that it sends to their backups.
        self._roused = [_union(self._rivals, hit) for hit in self._hits[0]]
        #: For each lightpath, over the sets examined: the probability that a rival has its channel, and that
        #: it needs a sound backup while a rival's working leg is down too.
        self._beaten = [0.0] * len(lightpaths)
        self._threatened = [0.0] * len(lightpaths)

    def run(self, depth: int) -> Failures:
        odds = [risk.unavailability / (1 - risk.unavailability) for risk in self._failing]
        all_up = exp(-self._risks.total(-1))
        outages = tuple(
            self._outage(failed, all_up * prod(odds[risk] for risk in failed))
            for size in range(1, depth + 1)
            for failed in combinations(range(len(odds)), size)
        )
        any_down = unavailability_of(self._risks.total(-1))
        links = self._state.links
        return Failures(
            depth,
            max(0.0, any_down - sum(outage.probability for outage in outages)),
            tuple(
                Failed(risk.kind, risk.name, tuple((links[n].a, links[n].b) for n in bits_in(risk.links)))
                for risk in self._failing
            ),
            outages,
            tuple(self._exposure(number, it) for number, it in enumerate(self._state.lightpaths)),
        )

    def _outage(self, failed: tuple[int, ...], probability: float) -> Outage:
        hit, needy, ending = self._damage(failed)
        roused = 0
        for risk in failed:
            roused |= self._roused[risk]
        one_way = other_way = 0
        if threatened := needy & roused:
            one_way, other_way = self._losers(failed, threatened), self._losers(failed[::-1], threatened)
            for number in bits_in(threatened):
                self._threatened[number] += probability
                self._beaten[number] += (
                    probability * ((one_way >> number & 1) + (other_way >> number & 1)) / 2
                )
        return Outage(
            tuple(self._names[risk] for risk in failed),
            probability,
            self._ids(hit & ~needy | one_way & other_way),
            self._ids(one_way ^ other_way),
            self._ids(ending),
            (needy & ~(one_way | other_way)).bit_count(),
        )

    def _damage(self, failed: Sequence[int]) -> tuple[int, int, int]:
        """The lightpaths that are hit, those of them with a sound backup, and those that have lost an end."""
        workings, backups, ends = self._hits
        hit, lost, ending = 0, self._unprotected, 0
        for risk in failed:
            hit, lost, ending = hit | workings[risk], lost | backups[risk], ending | ends[risk]
        return hit | ending, hit & ~(lost | ending), ending

    def _losers(self, order: Sequence[int], threatened: int) -> int:
        """Those of `threatened` that find a channel taken, when the risks fail in this order."""
        active = 0
        for count in range(1, len(order) + 1):
            _, needy, _ = self._damage(order[:count])
            active &= needy
            if count == 1:  # Rule 4 nearly always lets all of them through.
                active = needy & ~self._roused[order[0]]
            for number in bits_in(needy & ~active & (threatened if count == len(order) else -1)):
                if not self._rivals[number] & active:
                    active |= 1 << number
        return threatened & ~active

    def _exposure(self, number: int, lightpath: Lightpath) -> Exposure:
        """Both legs being down has a closed form. Only the contention for channels needs the sets."""
        ends, working, backup = self._ends[number], self._workings[number], self._backups[number]
        ends_down = self._down(ends)
        certain = possible = self._both_down(working, backup) if lightpath.backup else self._down(working)
        if rivals := self._rivals[number]:
            possible = self._both_down(working, backup | _union(self._workings, rivals) & ~ends)
        unavailability = certain + self._beaten[number] / (1 - ends_down)
        return Exposure(
            lightpath.id,
            unavailability,
            max(0.0, possible - certain - self._threatened[number] / (1 - ends_down)),
            self._bound(lightpath),
            None if lightpath.protection == "none" else lightpath.max_unavailability,
            ends_down + (1 - ends_down) * unavailability,
        )

    def _bound(self, lightpath: Lightpath) -> float:
        assert lightpath.working
        working = self._router.named_route(lightpath.working.path)
        if not lightpath.backup:
            return unavailability_of(working.risk)
        backup = self._router.named_route(lightpath.backup.path)
        channels, threshold = len(backup.links) * lightpath.backup.width, self._state.sharing_threshold
        return protected_unavailability(lightpath, working.risk, backup.risk, channels, threshold)

    def _down(self, risks: int) -> float:
        return unavailability_of(self._risks.total(risks))

    def _both_down(self, one: int, other: int) -> float:
        common = self._down(one & other)
        return common + (1 - common) * self._down(one & ~other) * self._down(other & ~one)

    def _risks_of(self, leg: Leg | None) -> int:
        if not leg:
            return 0
        route = self._router.named_route(leg.path)
        return self._risks.of_path(route.nodes, route.links)

    def _ids(self, lightpaths: int) -> tuple[str, ...]:
        return tuple(self._state.lightpaths[number].id for number in bits_in(lightpaths))


def _rivals(state: State) -> list[int]:
    """For each lightpath, the others whose backups share a channel with its own."""
    sharers: dict[Channel, int] = defaultdict(int)
    for number, lightpath in enumerate(state.lightpaths):
        for channel in lightpath.backup.channels(state.bidirectional) if lightpath.backup else ():
            sharers[channel] |= 1 << number
    rivals = [0] * len(state.lightpaths)
    for group in set(sharers.values()):
        for number in bits_in(group):
            rivals[number] |= group ^ 1 << number
    return rivals


def _transposed(rows: Sequence[int], width: int) -> list[int]:
    columns = [0] * width
    for number, row in enumerate(rows):
        for column in bits_in(row):
            columns[column] |= 1 << number
    return columns


def _union(masks: Sequence[int], chosen: int) -> int:
    union = 0
    for number in bits_in(chosen):
        union |= masks[number]
    return union
