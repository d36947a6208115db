"""Which channels are in use: a column for each fibre, and a row for each wavelength or slot."""

import math
from collections import Counter, defaultdict
from functools import reduce
from itertools import groupby
from operator import and_
from typing import Literal, NamedTuple

from lambdaplane.network.fibres import Fibres
from lambdaplane.network.state import Fibre, Lightpath, State
from lambdaplane.network.wording import unit_of
from lambdaplane.pages.holdings import empty_book, holdings, runs_in
from lambdaplane.pages.report.charts import round_step
from lambdaplane.pages.report.wording import range_names

CellUse = Literal["working", "backup", "shared", "freed"]
_Uses = dict[tuple[int, int], CellUse]  # By fibre and slot.

_MOST_COLUMNS, _MOST_ROWS = 240, 80  # Beyond these, a cell stands for several channels.
_ALWAYS_SHOWN = 16  # Wavelengths; higher ones only as far as any is in use.
_MOST_NARROW = 48  # Columns that fit half a page.
_TALLEST_FLEXIBLE = 340  # Pixels. There each slot keeps a row of its own, so that blocks keep their shape.
_LEFT, _TOP, _RANGE_NAMES = 38, 6, 62
_LEAST_LABEL_GAP = 14


class NodeColumns(NamedTuple):
    """The fibres that leave one node: the pixels where they start and where its name goes."""

    name: str
    start: float
    middle: float


class OccupancyChart:
    """The frame that some states of one network are drawn in, so that they can be compared."""

    def __init__(self, *states: State, wide: bool = False, slots: int = 0) -> None:
        """It shows at least the lowest `slots`."""
        state = states[-1]
        self._book = empty_book(state)
        self.bidirectional, self.flexible = state.bidirectional, state.spectrum.flexible
        self.unit = unit_of(state.grid)
        self.wavelengths = max(it.wavelengths for it in states)
        legs = [leg for it in states for path in it.lightpaths for leg in (path.working, path.backup) if leg]
        highest = max([slots - 1, 0, *(leg.slots[-1] for leg in legs)])
        self._ranges = state.ranges
        if self._ranges or state.reserved:
            highest = self.wavelengths
        self.shown = min(self.wavelengths, max(_ALWAYS_SHOWN, highest // 8 * 8 + 8))
        self.fibres = _fibres(state)
        self.across = math.ceil(len(self.fibres) / _MOST_COLUMNS)  # Fibres to a cell.
        self.up = 1 if self.flexible else math.ceil(self.shown / _MOST_ROWS)  # Wavelengths to a cell.
        self.columns, self.rows = math.ceil(len(self.fibres) / self.across), math.ceil(self.shown / self.up)
        self.wide = wide or self.columns > _MOST_NARROW
        self.left, self.top, self.width = _LEFT, _TOP, 1140 if self.wide else 560
        right = _RANGE_NAMES if self._ranges else 2
        self.cell_width = round(min(56, (self.width - _LEFT - right) / self.columns), 3)
        tallest = _TALLEST_FLEXIBLE if self.flexible or self._ranges else 240
        self.cell_height = round(min(17, max(self.cell_width, 5), tallest / self.rows), 3)
        self.bottom = round(_TOP + self.rows * self.cell_height, 1)
        numbers = self._book.fibres.named
        self._column = {numbers[ends]: place // self.across for place, ends in enumerate(self.fibres)}

    def columns_of(self, fibres: Fibres) -> dict[int, int]:
        """The column of each fibre, by a numbering that need not be the state's own."""
        return {number: self._column[self._book.fibres.named[ends]] for ends, number in fibres.named.items()}

    @property
    def ranges(self) -> list[tuple[float, float, str]]:
        """Each band on each lane: the heights of its foot and its middle, and its name if that fits."""
        slot, named = self.cell_height / self.up, math.inf
        ranges = []
        for it, name in zip(self._ranges, range_names(self._ranges), strict=True):
            middle = round(self.bottom - (it.first + it.slots / 2) * slot, 1)
            named = middle if named - middle >= 11 else named
            ranges.append((round(self.bottom - it.first * slot, 1), middle, name * (named == middle)))
        return ranges

    @property
    def closed(self) -> str:
        """The slots that a column's fibres lack or set aside, as a path in units of cells."""
        masks: dict[int, list[int]] = defaultdict(list)
        for fibre, column in self._column.items():
            masks[column].append(self._book.closed[fibre])
        return "".join(
            f"M{column} {first / self.up:g}v{width / self.up:g}"
            for column, each in masks.items()
            for first, width in runs_in(reduce(and_, each))
        )

    @property
    def groups(self) -> list[NodeColumns]:
        """The nodes along the foot, as many as there is room for."""
        groups: list[NodeColumns] = []
        for name, fibres in groupby(self.fibres, key=lambda fibre: fibre[0]):
            columns = [self._column[self._book.fibres.named[ends]] for ends in fibres]
            start, end = (_LEFT + it * self.cell_width for it in (columns[0], columns[-1] + 1))
            if not groups or (start + end) / 2 - groups[-1].middle >= _LEAST_LABEL_GAP:
                groups.append(NodeColumns(name, round(start, 1), round((start + end) / 2, 1)))
        return groups

    @property
    def ticks(self) -> list[tuple[float, int]]:
        """Some wavelengths, and the height of each."""
        step = round(round_step(max(1, 15 * self.up / self.cell_height)))
        return [
            (round(self.bottom - (it + 0.5) / self.up * self.cell_height, 1), it)
            for it in range(0, self.shown, step)
        ]

    def layers(self, state: State, earlier: State | None = None) -> dict[str, str]:
        """By CSS classes, a path in units of cells. Channels that only `earlier` used are marked as freed."""
        uses: _Uses = dict.fromkeys(self._uses(earlier), "freed") if earlier else {}
        paths = self._paths(uses | self._uses(state))
        return paths | {"edges": self._edges(state)} if self.flexible and self.across == 1 else paths

    def outline(self, lightpath: Lightpath) -> str:
        """The cells of one lightpath, in units of cells."""
        blocks = {
            (self._column[fibre], held.first // self.up, held.width)
            for held in holdings(self._book, [lightpath])
            for fibre in held.fibres
        }
        return "".join(f"M{column} {row}h1v{width}h-1z" for column, row, width in sorted(blocks))

    def _edges(self, state: State) -> str:
        """A line across a column wherever a block begins or ends."""
        edges = {
            (self._column[fibre], row)
            for held in holdings(self._book, state.lightpaths)
            for fibre in held.fibres
            for row in (held.first, held.first + held.width)
        }
        return "".join(f"M{column - 0.5} {row}h1" for column, row in sorted(edges))

    def _uses(self, state: State) -> _Uses:
        legs = holdings(self._book, state.lightpaths)
        sharers = Counter(channel for held in legs if held.backup for channel in held.channels())
        uses: _Uses = {channel: "shared" if count > 1 else "backup" for channel, count in sharers.items()}
        return uses | {channel: "working" for held in legs if not held.backup for channel in held.channels()}

    def _paths(self, uses: _Uses) -> dict[str, str]:
        cells: dict[tuple[int, int], list[CellUse]] = defaultdict(list)
        for (fibre, slot), use in uses.items():
            cells[self._column[fibre], slot // self.up].append(use)
        runs: dict[str, list[list[int]]] = defaultdict(list)  # Each is a column, a first row and a length.
        for (column, row), found in sorted(cells.items()):
            earlier = runs[self._style(found)]
            if earlier and earlier[-1][0] == column and earlier[-1][1] + earlier[-1][2] == row:
                earlier[-1][2] += 1
            else:
                earlier.append([column, row, 1])
        return {style: "".join("M{} {}v{}".format(*run) for run in found) for style, found in runs.items()}

    def _style(self, found: list[CellUse]) -> str:
        """A cell of several channels takes their commonest use, and is pale if most are free."""
        used = sorted(use for use in found if use != "freed")
        if not used:
            return "freed"
        return max(used, key=used.count) + (" pale" if 2 * len(used) < self.across * self.up else "")


def _fibres(state: State) -> list[Fibre]:
    """Every fibre, or every pair where they count as one, grouped by the node that it leaves."""
    if state.bidirectional:
        fibres = [(min(link.a, link.b), max(link.a, link.b)) for link in state.links]
    else:
        fibres = [ends for link in state.links for ends in ((link.a, link.b), (link.b, link.a))]
    return sorted(
        fibres, key=lambda fibre: [(0, len(it), it) if it.isdigit() else (1, 0, it) for it in fibre]
    )
