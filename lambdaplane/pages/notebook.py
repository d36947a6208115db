"""A topology and a state as SVG that stands alone, which is how they show in a notebook.

All is styled by attributes, since a style sheet would reach into the page around it.
"""

from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from lambdaplane.files.names import counted
from lambdaplane.network.state import Fibre, State
from lambdaplane.network.topology import Topology
from lambdaplane.network.wording import unit_of
from lambdaplane.pages.holdings import empty_book, holdings, runs_in
from lambdaplane.pages.report.layout import MapLayout, Stroke
from lambdaplane.pages.report.wording import clipped, range_names

_INK, _FAINT, _FREE, _WORKING, _BACKUP = "#1f3b57", "#8a99a8", "#eef1f4", "#0072B2", "#E69F00"
_CLOSED = "#aab2bb"
_LOADS = ("#c3ccd4", "#9ecae1", "#6baed6", "#3182bd", "#08519c", "#08306b")
_HEAD, _FOOT, _NAMES, _BAND = 30, 40, 150, 240  # Pixels.
_MOST_FIBRES, _MOST_LABELLED, _MOST_TITLED = 400, 64, 1000
_MOST_NODES = 1000  # Laying out more takes longer than looking at a value should.


def svg_of(subject: State | Topology) -> str | None:
    """The picture of either."""
    return _state_svg(subject) if isinstance(subject, State) else _topology_svg(subject)


def _topology_svg(topology: Topology) -> str | None:
    """The map. Nothing, where the network is empty or too large."""
    if not 0 < len(topology.names) <= _MOST_NODES:
        return None
    layout = MapLayout(topology)
    sizes = f"{counted(len(topology.names), 'node')}, {counted(len(topology.links), 'link')}"
    title = f"{clipped(topology.name)}: {sizes}" if topology.name else sizes
    svg = _canvas(layout.width, _HEAD + layout.height, title)
    strokes = [
        Stroke(layout.route((link.a, link.b)), 0, f"{link.a} – {link.b}, {link.km:,.0f} km")
        for link in topology.links
    ]
    _map(svg, layout, strokes, (_FAINT,))
    return tostring(svg, "unicode")


def _state_svg(state: State) -> str | None:
    """The map with each link's load and, beside it, what holds each channel."""
    topology = state.topology()
    if not 0 < len(topology.names) <= _MOST_NODES:
        return None
    layout, capacity = MapLayout(topology), state.capacity()
    fibres = [(link.a, link.b) for link in state.links]
    fibres = sorted(fibres if state.bidirectional else fibres + [(b, a) for a, b in fibres])
    fibres = fibres if len(fibres) <= _MOST_FIBRES else []
    row = 11 if len(fibres) <= _MOST_LABELLED else max(2, 560 // len(fibres))
    height = max(layout.height, row * len(fibres) + 22)
    title = (
        f"{counted(len(state.lightpaths), 'lightpath')} on {capacity.total:,} of {state.channels:,} channels"
    )
    svg = _canvas(layout.width + (_NAMES + _BAND + 14) * bool(fibres), _HEAD + height + _FOOT, title)
    load, foot = layout.channel_load(state), _HEAD + height + 28
    _map(svg, layout, load.strokes, _LOADS)
    _add(svg, "text", f"{load.unit.capitalize()}:", x=12, y=foot - 15, font_size=11)
    for place, (level, values) in enumerate(load.scale):
        _add(svg, "rect", x=12 + 88 * place, y=foot - 7, width=16, height=6, fill=_LOADS[level])
        _add(svg, "text", values, x=32 + 88 * place, y=foot, font_size=11)
    if fibres:
        left = layout.width + _NAMES
        _spectrum(_add(svg, "g", transform=f"translate({left} {_HEAD + 16})"), state, fibres, row)
        keys = ((_WORKING, f"{capacity.working:,} working"), (_BACKUP, f"{capacity.backup:,} backup"))
        closed = [(_CLOSED, "absent or set aside")] * any(empty_book(state).closed)
        for place, (colour, text) in enumerate((*keys, *closed)):
            x, y = left + 120 * (place % 2), foot - 15 * (place // 2)
            _add(svg, "rect", x=x, y=y - 9, width=10, height=10, fill=colour)
            _add(svg, "text", text, x=x + 15, y=y, font_size=11)
    return tostring(svg, "unicode")


def _map(svg: Element, layout: MapLayout, strokes: list[Stroke], colours: tuple[str, ...]) -> None:
    group = _add(svg, "g", transform=f"translate(0 {_HEAD})")
    thin = 1.0 if layout.density == "sparse" else 0.6
    for path, level, title in strokes:
        width = thin * (1.5 + level / 2)
        line = _add(group, "path", d=path, fill="none", stroke=colours[level], stroke_width=width)
        _add(line, "title", title)
    for name, (x, y) in layout.places.items():
        _add(_add(group, "circle", cx=x, cy=y, r=layout.radius), "title", name)
    for name, (x, y, anchor) in layout.labels.items():
        _add(group, "text", clipped(name), x=x, y=y, dy="0.35em", text_anchor=anchor, font_size=layout.font)


def _spectrum(group: Element, state: State, fibres: list[Fibre], row: int) -> None:
    """A row for each fibre, and a bar on it for each leg."""
    slot, gap = _BAND / state.wavelengths, row > 4
    book, unit = empty_book(state), unit_of(state.grid)
    rows = {book.fibres.named[ends]: place * row for place, ends in enumerate(fibres)}
    heads = [(0.0, "0", "start"), (_BAND / 2, unit, "middle"), (_BAND, str(state.wavelengths - 1), "end")]
    if state.ranges:
        named = zip(state.ranges, range_names(state.ranges), strict=True)
        heads = [
            ((it.first + it.slots / 2) * slot, name if 5 * len(name) < it.slots * slot else name[0], "middle")
            for it, name in named
        ]
    for x, text, anchor in heads:
        _add(group, "text", text, x=x, y=-5, text_anchor=anchor, font_size=10)
    for (a, b), y in zip(fibres, rows.values(), strict=True):
        _add(group, "rect", y=y, width=_BAND, height=row - gap, fill=_FREE)
        for first, slots in runs_in(book.closed[book.fibres.named[a, b]]):
            _add(group, "rect", x=first * slot, y=y, width=slots * slot, height=row - gap, fill=_CLOSED)
        if len(fibres) <= _MOST_LABELLED:
            name = f"{clipped(a, 12)} {'–' if state.bidirectional else '→'} {clipped(b, 12)}"
            _add(group, "text", name, x=-5, y=y + 8.5, text_anchor="end", font_size=9)
    if len(fibres) > _MOST_LABELLED:
        _add(group, "text", f"{len(fibres)} fibres, by name", x=-5, y=9, text_anchor="end", font_size=10)
    bars: dict[tuple[int, int, int, str], list[str]] = {}
    for held in holdings(book, state.lightpaths):
        colour = _BACKUP if held.backup else _WORKING
        for fibre in held.fibres:
            bars.setdefault((rows[fibre], held.first, held.width, colour), []).append(str(held.owner))
    for (y, first, slots, colour), holders in bars.items():
        width = slots * slot - min(1.0, slot / 4)
        bar = _add(group, "rect", x=first * slot, y=y, width=width, height=row - gap, fill=colour)
        if len(bars) <= _MOST_TITLED:
            _add(bar, "title", f"{unit} {first}: {', '.join(holders)}")
    for it in state.ranges[1:]:
        _add(
            group, "path", d=f"M{it.first * slot:.1f} -14V{row * len(fibres)}", stroke=_INK, stroke_width=0.6
        )


def _canvas(width: int, height: int, title: str) -> Element:
    """White behind it, so that it reads on a dark page too."""
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {width} {height}", role="img")
    svg.attrib |= {"width": str(width), "height": str(height), "font-family": "sans-serif", "fill": _INK}
    _add(svg, "rect", width=width, height=height, fill="white")
    _add(svg, "text", title, x=12, y=21, font_size=14, font_weight="bold")
    return svg


def _add(parent: Element, tag: str, text: str = "", **attributes: Any) -> Element:
    values = {name: f"{it:.5g}" if isinstance(it, float) else str(it) for name, it in attributes.items()}
    child = SubElement(parent, tag, {name.replace("_", "-"): value for name, value in values.items()})
    child.text = "".join(letter if letter.isprintable() else "\ufffd" for letter in text)  # As XML allows.
    return child
