"""Where to draw each node, and a drawing of a topology."""

import math
import warnings
from itertools import pairwise
from pathlib import Path
from random import Random

from lambdaplane.errors import InputError
from lambdaplane.files.names import counted
from lambdaplane.files.writing import replacing
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.topologies.connectivity import bridges

Positions = dict[str, tuple[float, float]]

DRAWING_SUFFIXES = (".svg", ".png", ".pdf")
_MOST_LABELS = 100
_LAYOUT_WORK = 20_000_000  # Rounds times pairs of nodes, which is about a second.
_INK, _LINK, _BRIDGE = "#1f3b57", "#8a99a8", "#d55e00"


def positions(topology: Topology) -> Positions:
    """Each node's (x, y), centred in the unit square with north at y = 1. The same on every call.

    Nodes with coordinates keep their map's proportions; a seeded layout places the others.
    """
    known = _fitted(_projected(topology))
    placed = known if len(known) == len(topology.nodes) else _fitted(_laid_out(topology, known))
    return {name: placed[name] for name in topology.names}


def draw(topology: Topology, path: Path) -> None:
    """Draw the network as SVG, PNG or PDF, with its bridges marked."""
    if path.suffix.lower() not in DRAWING_SUFFIXES:
        raise InputError(f"{path}: a drawing's name must end in one of {', '.join(DRAWING_SUFFIXES)}")
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    place, cuts = positions(topology), set(bridges(topology))
    figure = Figure(figsize=(9, 9))
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()
    sound = [(place[link.a], place[link.b]) for link in topology.links if link not in cuts]
    axes.add_collection(LineCollection(sound, colors=_LINK, linewidths=1.2, zorder=1))
    if cuts:
        lines = [(place[link.a], place[link.b]) for link in topology.links if link in cuts]
        label = "bridge: no backup can avoid it"
        axes.add_collection(LineCollection(lines, colors=_BRIDGE, linestyles="dashed", label=label, zorder=1))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
    is_small = len(place) <= _MOST_LABELS
    xs, ys = zip(*place.values(), strict=True)
    axes.scatter(xs, ys, s=36 if is_small else 6, color=_INK, zorder=2)
    for name, point in place.items() if is_small else ():
        size = 9 if len(place) <= 30 else 6
        axes.annotate(name, point, (4, 4), textcoords="offset points", fontsize=size, parse_math=False)
    sizes = f"{counted(len(place), 'node')}, {counted(len(topology.links), 'link')}"
    axes.set_title(f"{topology.name}: {sizes}" if topology.name else sizes, parse_math=False)
    with warnings.catch_warnings(), replacing(path) as draft:
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The drawing shows the gap itself.
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=150, bbox_inches="tight")


def _projected(topology: Topology) -> Positions:
    """Equirectangular, true to scale at the middle latitude, and cut where no node is near."""
    degrees = {
        node.name: (node.longitude, node.latitude)
        for node in topology.nodes
        if node.longitude is not None and node.latitude is not None
    }
    if not degrees:
        return {}
    longitudes, latitudes = (sorted(axis) for axis in zip(*degrees.values(), strict=True))
    _, west = max((b - a, b) for a, b in pairwise([longitudes[-1] - 360, *longitudes]))
    shrink = math.cos(math.radians((latitudes[0] + latitudes[-1]) / 2))
    return {name: ((x - west) % 360 * shrink, y) for name, (x, y) in degrees.items()}


def _fitted(points: Positions) -> Positions:
    if not points:
        return {}
    xs, ys = zip(*points.values(), strict=True)
    span = max(max(xs) - min(xs), max(ys) - min(ys)) or 1.0

    def fit(value: float, middle: float) -> float:
        return min(1.0, max(0.0, 0.5 + float(value - middle) / span))

    centre = (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2
    return {name: (fit(x, centre[0]), fit(y, centre[1])) for name, (x, y) in points.items()}


def _laid_out(topology: Topology, known: Positions) -> Positions:
    if len(set(known.values())) > 1:
        return _among_neighbours(topology, known)
    return _by_hops(topology)


def _by_hops(topology: Topology) -> Positions:
    """Place the nodes so that their distances follow their hops, by stress majorisation."""
    import networkx as nx
    import numpy as np

    count = len(topology.names)
    graph: nx.Graph[int] = nx.empty_graph(count)
    graph.add_edges_from(topology.fibres(bidirectional=True).between)
    hops = np.full((count, count), -1.0)
    for node, reached in nx.all_pairs_shortest_path_length(graph):
        hops[node, list(reached)] = list(reached.values())
    hops[hops < 0] = hops.max() + 1  # Parts that no link joins.
    squares = hops**2
    values, vectors = np.linalg.eigh(squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares)
    axes = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]) / 2)  # Classical scaling gives the start.
    points = axes[:, -1] + 1j * axes[:, 0] + np.random.default_rng(1).normal(0, 0.1, (count, 2)) @ [1, 1j]
    weights = np.divide(1, squares, out=np.eye(count), where=squares > 0)
    for _ in range(min(300, _LAYOUT_WORK // count**2)):
        apart = points[:, None] - points
        points = (weights * (points + hops * apart / (abs(apart) + 1e-9))).sum(1) / weights.sum(1)
    points = points / (abs(points).max() or 1)
    return {name: (float(it.real), float(it.imag)) for name, it in zip(topology.names, points, strict=True)}


def _among_neighbours(topology: Topology, known: Positions) -> Positions:
    """Move each unplaced node to the middle of its neighbours, a little aside so that none hides another."""
    random = Random(1)
    missing = [name for name in topology.names if name not in known]
    placed = known | {name: (random.random(), random.random()) for name in missing}
    angles = {name: random.uniform(0, math.tau) for name in missing}
    for _ in range(50):
        for name, angle in angles.items():
            if around := [placed[topology.names[it]] for it in topology.neighbours[topology.index[name]]]:
                aside = 0.05 / len(around) ** 2
                x, y = (sum(axis) / len(around) for axis in zip(*around, strict=True))
                placed[name] = x + aside * math.cos(angle), y + aside * math.sin(angle)
    return placed
