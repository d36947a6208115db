"""The map: nodes where they lie, names where they can be read, and links by their load."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from lambdaplane.network.state import State
from lambdaplane.network.topology import Topology
from lambdaplane.pages.holdings import empty_book, holdings
from lambdaplane.pages.map import positions
from lambdaplane.pages.report.wording import clipped

Box = tuple[float, float, float, float]

LEVELS = 5  # Of load, above none.
_WIDTH, _MARGIN_X, _MARGIN_Y = 560, 62, 26
_LOWEST, _TALLEST = 344, 620
_MOST_NAMED = 150
_MOST_TITLED = 600  # Links with a tooltip.
_SIDES = ((1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1))


class Stroke(NamedTuple):
    """A link's line, its level of load, and its tooltip."""

    path: str
    level: int
    title: str


class NamePosition(NamedTuple):
    """A name's pixel, and which part of the name lies there, so that no font can push it onto its node."""

    x: int
    y: int
    anchor: str


class Load(NamedTuple):
    """The links in the topology's order, and the value that the last level stands for."""

    strokes: list[Stroke]
    top: int
    unit: str

    @property
    def scale(self) -> list[tuple[int, str]]:
        """Each level that a value can have, and the values that it stands for."""
        highest = [-1, *(self.top * level // LEVELS for level in range(LEVELS + 1))]
        return [
            (level, f"{high:,}" if high == low + 1 else f"{low + 1:,}–{high:,}")
            for level, (low, high) in enumerate(pairwise(highest))
            if high > low
        ]


class MapLayout:
    """Where a topology is drawn."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        unit = positions(topology)
        across, down = (max(axis) - min(axis) or 1e-9 for axis in zip(*unit.values(), strict=True))
        tallest = _LOWEST + 30 if len(unit) <= 20 else _TALLEST
        scale = min((_WIDTH - 2 * _MARGIN_X) / across, (tallest - 2 * _MARGIN_Y) / down)
        self.width, self.height = _WIDTH, max(_LOWEST, round(down * scale) + 2 * _MARGIN_Y)
        self.places = {
            name: (round(self.width / 2 + (x - 0.5) * scale), round(self.height / 2 - (y - 0.5) * scale))
            for name, (x, y) in unit.items()
        }
        self.density = "sparse" if len(unit) <= 20 else "dense" if len(unit) <= _MOST_NAMED else "crowded"
        self.radius, self.font = {"sparse": (7, 13), "dense": (4, 10), "crowded": (1, 0)}[self.density]
        self._bends = self._bent_links() if self.font else {}
        #: For each name that found room.
        self.labels = self._placed_labels() if self.font else {}

    def route(self, path: Sequence[str]) -> str:
        """The SVG path through some nodes."""
        return "M{} {}".format(*self.places[path[0]]) + "".join(
            ("Q{} {} ".format(*self._bends[hop]) if hop in self._bends else "L")
            + "{} {}".format(*self.places[hop[1]])
            for hop in pairwise(path)
        )

    def control(self, a: str, b: str) -> tuple[int, int]:
        """The control point of a link's curve, which is its middle if it is straight."""
        (x, y), (u, v) = self.places[a], self.places[b]
        return self._bends.get((a, b), ((x + u) // 2, (y + v) // 2))

    def along(self, a: str, b: str, share: float) -> tuple[int, int]:
        """The pixel so far along a link."""
        x, y = (
            round((1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end)
            for start, control, end in zip(self.places[a], self.control(a, b), self.places[b], strict=True)
        )
        return x, y

    def load(self, values: Sequence[int], unit: str, top: int = 0) -> Load:
        """Grade a value for each link, up to `top` or else to the greatest."""
        top, links = top or max(values, default=0), self.topology.links
        strokes = [
            Stroke(
                self.route((link.a, link.b)),
                math.ceil(LEVELS * value / top) if value else 0,
                f"{link.a} – {link.b}, {link.km:,.0f} km: {value:,} {unit}" * (len(links) <= _MOST_TITLED),
            )
            for link, value in zip(links, values, strict=True)
        ]
        return Load(strokes, top, unit)

    def channel_load(self, state: State) -> Load:
        """Grade each link by the channels used on its fuller fibre, out of W unless that is far off."""
        book = empty_book(state)
        channels = {channel for held in holdings(book, state.lightpaths) for channel in held.channels()}
        used, number = Counter(fibre for fibre, _ in channels), book.fibres.named
        values = [max(used[number[it.a, it.b]], used[number[it.b, it.a]]) for it in self.topology.links]
        busiest, whole = max(values), state.wavelengths
        unit = "channels in use" + " on the fuller fibre" * (not state.bidirectional)
        return self.load(values, unit, whole if busiest > 0.6 * whole else min(whole, max(busiest, LEVELS)))

    def _bent_links(self) -> dict[tuple[str, str], tuple[int, int]]:
        """Control points that lead a link around a node in its way, whose own links it would hide."""
        bends, clear = {}, 2.5 * self.radius
        points = {name: complex(*place) for name, place in self.places.items()}
        for link in self.topology.links:
            start, span = points[link.a], points[link.b] - points[link.a]
            if not span:
                continue
            # Each node as a share of the way along the link, and of its length to the side.
            nodes = [(point - start) / span for point in points.values()]
            passed = [it for it in nodes if 0.1 < it.real < 0.9 and abs(it.imag * span) < 0.7 * clear]
            if passed:
                node = min(passed, key=lambda it: abs(it.imag))
                aside = node.imag - math.copysign(clear / abs(span), node.imag)
                control = start + span * complex(0.5, aside / (2 * node.real * (1 - node.real)))
                bends[link.a, link.b] = bends[link.b, link.a] = round(control.real), round(control.imag)
        return bends

    def _placed_labels(self) -> dict[str, NamePosition]:
        """Greedily, hubs first: on a side that hides no node or name, and is the least in the way."""
        topology, r = self.topology, self.radius
        taken: list[Box] = [(x - r, y - r, x + r, y + r) for x, y in self.places.values()]
        labels = {}
        for node in sorted(range(len(topology.names)), key=lambda it: -len(topology.neighbours[it])):
            name = topology.names[node]
            free = [it for it in self._boxes(name) if not any(_overlap(it, other) for other in taken)]
            if free:
                obstacles = self._obstacles(node)
                best = min(free, key=lambda it: sum(cost for other, cost in obstacles if _overlap(it, other)))
                taken.append(best)
                labels[name] = _label(best, self.places[name][0])
        return labels

    def _boxes(self, name: str) -> list[Box]:
        (x, y), gap = self.places[name], 1.3 * self.radius + 2
        half_width, half_height = 0.31 * self.font * len(clipped(name)), 0.55 * self.font
        boxes = []
        for right, below in _SIDES:
            reach = 0.7 * gap if right and below else gap
            middle_x, middle_y = x + right * (reach + half_width), y + below * (reach + half_height)
            boxes.append(
                (middle_x - half_width, middle_y - half_height, middle_x + half_width, middle_y + half_height)
            )
        return [it for it in boxes if it[0] >= 0 and it[2] <= self.width]

    def _obstacles(self, node: int) -> list[tuple[Box, int]]:
        """Where a name had better not be, and how much: on nearby links, or seeming to be another node's."""
        names, neighbours, r = self.topology.names, self.topology.neighbours, 2.5 * self.radius + 2
        places = [self.places[name] for name in names]
        ends = [(places[a], places[b]) for a in (node, *neighbours[node]) for b in neighbours[a]][:60]
        along = [(x + (u - x) * i / 16, y + (v - y) * i / 16) for (x, y), (u, v) in ends for i in range(17)]
        others = places[:node] + places[node + 1 :]
        return [((x, y, x, y), 1) for x, y in along] + [((x - r, y - r, x + r, y + r), 20) for x, y in others]


def _label(room: Box, node_x: float) -> NamePosition:
    left, top, right, bottom = room
    x, anchor = (left, "start") if left > node_x else (right, "end") if right < node_x else (node_x, "middle")
    return NamePosition(round(x), round((top + bottom) / 2), anchor)


def _overlap(one: Box, other: Box) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]
