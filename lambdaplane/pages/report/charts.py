"""Axes and marks, in the pixels of an SVG drawing."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

Point = tuple[float, float]

_LEFT, _RIGHT, _TOP, _BOTTOM = 54, 22, 26, 38


class ChartAxis:
    """Maps values to the pixels from `start` to `end`, which its chart sets."""

    def __init__(
        self, label: str, top: float, bottom: float = 0.0, *, exact: bool = False, logarithmic: bool = False
    ) -> None:
        """It ends on a tick, unless it is `exact`."""
        self.label = label
        self.start = self.end = 0.0
        self._logarithmic = logarithmic
        if logarithmic:
            powers = range(math.floor(math.log10(bottom)), math.floor(math.log10(top)) + 2)
            self._low, self._span = float(powers[0]), len(powers) - 1.0
            self._values = [10.0**power for power in powers]
            return
        span = top - bottom or 1.0
        step = round_step(span / 6)
        self._low, self._span = bottom, span if exact else math.ceil(span / step) * step
        self._values = [bottom + step * count for count in range(int(self._span / step + 1e-9) + 1)]

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Each tick's pixel and label."""
        return [(self(value), _tick(value)) for value in self._values]

    def __call__(self, value: float) -> float:
        """The pixel of a value."""
        along = ((math.log10(value) if self._logarithmic else value) - self._low) / self._span
        return round(self.start + along * (self.end - self.start), 1)


class Mark(NamedTuple):
    """An SVG path, its CSS classes, and what a pointer on it shows."""

    path: str
    style: str
    title: str = ""


class Chart:
    """Two axes and what is drawn between them."""

    def __init__(self, title: str, x: ChartAxis, y: ChartAxis, width: int = 560, height: int = 280) -> None:
        self.title, self.x, self.y, self.width, self.height = title, x, y, width, height
        x.start, x.end = _LEFT, width - _RIGHT
        y.start, y.end = height - _BOTTOM, _TOP
        self.marks: list[Mark] = []
        #: Each entry's CSS classes and its meaning.
        self.legend: list[tuple[str, str]] = []

    def add(self, path: str, style: str, meaning: str = "", title: str = "") -> None:
        """Draw a path over the earlier ones. An empty one stays out of the legend too."""
        if path:
            self.marks.append(Mark(path, style, title))
            if meaning and (style, meaning) not in self.legend:
                self.legend.append((style, meaning))

    def steps(self, points: Iterable[Point], until: float | None = None) -> str:
        """A line that holds each value until the next, and the last one `until` then or to the edge."""
        parts: list[str] = []
        level = None
        for x, y in ((self.x(x), self.y(y)) for x, y in points):
            if level is None:
                parts.append(f"M{x:g} {y:g}")
            elif y != level:
                parts.append(f"H{x:g}V{y:g}")
            level = y
        end = self.x.end if until is None else self.x(until)
        return f"{''.join(parts)}H{end:g}" if parts else ""

    def area(self, points: Sequence[Point]) -> str:
        """All that lies under `steps`."""
        return f"{self.steps(points)}V{self.y.start:g}H{self.x(points[0][0]):g}z" if points else ""


class Extremes:
    """Thins a series to the first, least, greatest and last value of each column, so that no peak is lost."""

    def __init__(self, span: float, columns: int = 500) -> None:
        self._width = span / columns or 1.0
        self._end = -math.inf  # Of the present column.
        self._kept: list[Point] = []
        self._first = self._least = self._most = self._last = (0.0, 0.0)

    def add(self, time: float, value: float) -> None:
        """Take the next value."""
        point = time, value
        if time >= self._end:
            self._kept += self._column()
            self._end = (time // self._width + 1) * self._width
            self._first = self._least = self._most = point
        elif value < self._least[1]:
            self._least = point
        elif value > self._most[1]:
            self._most = point
        self._last = point

    def points(self) -> list[Point]:
        """What is kept, in order of time."""
        return self._kept + self._column()

    def _column(self) -> list[Point]:
        if self._end == -math.inf:
            return []
        between = sorted({self._least, self._most} - {self._first, self._last})
        return [self._first, *between, self._last] if between or self._first != self._last else [self._first]


def box(left: float, top: float, right: float, bottom: float) -> str:
    """The path of a rectangle."""
    return "M{0:g} {1:g}H{2:g}V{3:g}H{0:g}z".format(*(round(it, 1) for it in (left, top, right, bottom)))


def round_step(least: float) -> float:
    """The smallest 1, 2 or 5 times a power of ten that reaches `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least * (1 - 1e-9))


def _tick(value: float) -> str:
    unit, suffix = next((it for it in ((1e9, "G"), (1e6, "M")) if value >= it[0]), (1, ""))
    return f"{value / unit:,.6g}{suffix}".replace("-", "−")
