"""The rows that a stretch adds to the tables. They stay columns of numbers until their text is wanted."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from lambdaplane.files.cells import Cells, Texts, fixed, lines, rounded, shortest, texts, whole
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.network.grid import Grid
from lambdaplane.network.ranges import MAX_SLOTS
from lambdaplane.results.ranges import range_cells
from lambdaplane.runtime.stretch import DEPARTURE, EVENTS, Records, Stretch
from lambdaplane.scenarios.batches import ID_PREFIX, Floats, Numbers

_WIDTHS = MAX_SLOTS + 1
_ROWS = 4096  # At a time, so that their text stays in the processor's cache.


class StretchRows:
    """Has the columns of `Outcomes`, `History`, `DataPlane` and `FlexibleRecord`, and can be pickled."""

    def __init__(
        self,
        stretch: Stretch,
        starts: Floats,
        pasts: Sequence[Sequence[object]],
        slots: int,
        grid: Grid,
        *,
        details: bool,
    ) -> None:
        """`starts` has when each lightpath that departed had come.

        `pasts` has the cells of lightpaths.csv from `fate` on: for each that is `gone`, then for any other.
        """
        rows = stretch.arrivals.rows
        self._ids = None if rows is None else [row.demand.id for row in rows]
        arrivals = replace(stretch.arrivals, rows=None)
        self._stretch = replace(
            stretch, arrivals=arrivals, spectra=stretch.spectra[:0], staying={}, samples=[]
        )
        self._starts, self._pasts, self._slots = starts, pasts, slots
        self._grid, self._details = grid, details

    def text(self, table: str) -> Iterator[bytes]:
        """The rows of one table, in UTF-8. Most tables have none."""
        writers = {
            "demands.csv": self._demands,
            "capacity.csv": self._capacity,
            "lightpaths.csv": self._lightpaths,
            "fragmentation.csv": self._fragmentation,
        }
        return writers[table]() if table in writers else iter(())

    @cached_property
    def _names(self) -> Texts:
        """By a change's `demand`. Where the ids are numbered, the first entry is the prefix of them all."""
        ids = [ID_PREFIX] if self._ids is None else self._ids
        return texts([as_text(name)] for name in (*ids, *self._stretch.earlier))

    def _name(self, demands: Numbers) -> Cells:
        if self._ids is not None:
            return [self._names.take(demands)]
        orders = demands.astype(np.int64) + self._stretch.arrivals.first
        if demands.min() >= 0:
            return [ID_PREFIX.encode(), *whole(orders)]
        return [self._names.take(np.minimum(demands, 0)), *whole(orders, demands >= 0)]

    def _demands(self) -> Iterator[bytes]:
        stretch, batch = self._stretch, self._stretch.arrivals
        kinds = texts((as_text(source), as_text(target), *rest) for source, target, *rest in batch.kinds)
        outcomes = texts(
            ("blocked" if why else "accepted", why, None, None, 0) for why, _ in stretch.refusals
        )
        details = texts([detail] for _, detail in stretch.refusals)
        paths = texts([as_text(" > ".join(path))] for path in stretch.paths)
        modulations = texts([as_text(name or "")] for name in stretch.modulations)
        rates = texts([rate] for rate in batch.rates)
        for at in _parts(len(batch)):
            refusals, places, blocks = stretch.answers["refusal"][at], list[Cells](), list[Cells]()
            for legs in stretch.legs[at].T:
                if (present := legs["route"] > 0).any():
                    places += [paths.take(legs["route"])], whole(legs["first"], present)
                    blocks += whole(legs["width"], present), [modulations.take(legs["modulation"])]
                else:
                    places += [], []
                    blocks += [], []
            last: list[Cells] = [[rates.take(batch.rate[at])], *blocks] if self._grid.flexible else []
            if self._grid.ranges:
                last += map(self._range, stretch.legs[at].T)
            if self._details:
                last.append([details.take(refusals)])
            yield lines(
                len(refusals),
                self._name(np.arange(at.start, at.stop, dtype=np.int32)),
                shortest(batch.times[at]),
                [kinds.take(batch.kind[at])],
                shortest(batch.holdings[at]),
                whole(batch.warmups[at].astype(np.int32)),
                [outcomes.take(refusals)],
                *places,
                *last,
            )

    def _range(self, legs: Records) -> Cells:
        """Each leg's band, lane and centre."""
        widths = legs["width"] * (legs["route"] > 0)
        blocks, which = np.unique(legs["first"] * _WIDTHS + widths, return_inverse=True)
        pairs = (divmod(it, _WIDTHS) for it in blocks.tolist())
        return [texts(range_cells(self._grid, *it) if it[1] else [None] * 3 for it in pairs).take(which)]

    def _capacity(self) -> Iterator[bytes]:
        changes, events = self._stretch.changes, texts([event] for event in EVENTS)
        arrivals = np.cumsum(changes["event"] != DEPARTURE) + (self._stretch.arrivals.first - 1)
        for at in _parts(len(changes)):
            part = changes[at]
            working, total = part["working"], part["capacity"]
            yield lines(
                len(part),
                fixed(part["time"]),
                whole(arrivals[at]),
                [events.take(part["event"])],
                self._name(part["demand"]),
                *map(whole, (part["lightpaths"], working, total - working, total)),
                [b"%d" % self._slots],
            )

    def _lightpaths(self) -> Iterator[bytes]:
        (demands, ends), pasts = self._stretch.departures, texts(self._pasts)
        past = np.cumsum(demands < 0) * (demands < 0) - 1
        for at in _parts(len(demands)):
            times = fixed(self._starts[at]), fixed(ends[at])
            yield lines(at.stop - at.start, self._name(demands[at]), *times, [pasts.take(past[at])])

    def _fragmentation(self) -> Iterator[bytes]:
        batch, answers = self._stretch.arrivals, self._stretch.answers
        for at in _parts(len(batch)):
            yield lines(
                at.stop - at.start,
                fixed(batch.times[at]),
                whole(np.arange(at.start, at.stop) + batch.first),
                [b"offered"],
                rounded(answers["external"][at]),
                rounded(answers["entropy"][at]),
            )


def _parts(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _ROWS, count)) for start in range(0, count, _ROWS))
