"""The figure of `consolidate --front`."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.ticker import MaxNLocator

from lambdaplane.controller.front import Point
from lambdaplane.network.plan import Plan
from lambdaplane.pages.figures import COLOURS, GREY, drawing


def draw_front(stem: Path, points: Sequence[Point], whole: Plan) -> None:
    """Capacity against the lightpaths moved, above the bound, as PNG and PDF."""
    with drawing(stem, 5.2, 3.2) as figure:
        axes = figure.subplots()
        moved, capacity = [point.moved for point in points], [point.capacity for point in points]
        axes.plot(moved, capacity, marker="o", color=COLOURS[0], label="Best plan found", clip_on=False)
        routes = "any routes" if whole.bound_routes == "any" else "the candidate routes"
        axes.axhline(whole.lower_bound, color=GREY, linestyle="--", label=f"Lower bound, over {routes}")
        unit = "slots" if whole.before.grid == "flexible" else "channels"
        axes.set(xlabel="Lightpaths moved", ylabel=f"Capacity ({unit})", xlim=(0, max(1, *moved)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
