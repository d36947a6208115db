"""Chooses the origins that a report can play, and packs each as a scene."""

import base64
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import msgspec
from msgspec import Struct

from lambdaplane.errors import InputError
from lambdaplane.files.names import counted
from lambdaplane.files.text import Warn
from lambdaplane.network.book import Book
from lambdaplane.network.routes import Router
from lambdaplane.network.state import State
from lambdaplane.pages.report.demands import DemandOutcomes
from lambdaplane.pages.report.layout import MapLayout
from lambdaplane.pages.report.occupancy import OccupancyChart
from lambdaplane.pages.report.replay.frames import Frame, Framer, Legs
from lambdaplane.pages.report.replay.spectrum import Masks, SpectrumHistory
from lambdaplane.pages.report.results import Run
from lambdaplane.protocols import observations as seen
from lambdaplane.protocols.origins import Origin
from lambdaplane.results.events import FILE, Answered, Event, Found, Offered, Planned, read_events

#: For the scenes that nobody asked for. Events cost time, and bytes are those of the page.
_MOST_SCENES, _MOST_EVENTS, _MOST_BYTES = 100, 8_000, 600_000
_LONGEST, _LONGEST_ASKED_FOR = 3_000, 30_000  # Events of one scene.
_KINDS = ("fault", "plan", "demand", "departure", "start")


class Scene(NamedTuple):
    """One origin's frames, as deflated JSON in Base64."""

    origin: Origin
    title: str
    packed: str


class Replay(NamedTuple):
    """The scenes in order of time, the one that is shown first, and what they are drawn on."""

    scenes: list[Scene]
    first: Origin
    stage: str  # JSON.
    grid: OccupancyChart
    origins: int  # Of the whole run, but for timers.
    has_gaps: bool
    lightpaths: set[str]  # Those that any event of the stream is about.


class _Content(Struct):
    lightpaths: list[Legs]  # Those that it is about, as it finds them.
    frames: list[Frame]
    later: int  # Events that did not fit.


def replay_of(run: Run, state: State, layout: MapLayout, asked: Sequence[str], warn: Warn) -> Replay | None:
    """Every origin that touches a lightpath `asked` for, and some of each kind, if there is a stream."""
    if not (run.folder / FILE).exists():
        return None
    try:
        heading, events = read_events(run.folder)
    except InputError as error:
        warn(f"{error}; the report has no replay")
        return None
    by_origin: dict[Origin, list[Event]] = defaultdict(list)
    for event in events:
        for origin in event.origins:
            if origin.kind != "timer":
                by_origin[origin].append(event)
    about = {origin: _lightpaths(its) for origin, its in by_origin.items()}
    wanted = [origin for origin, names in about.items() if not names.isdisjoint(asked)]
    lengths = dict.fromkeys(wanted, _LONGEST_ASKED_FOR)
    lengths |= {origin: _LONGEST for origin in _examples(by_origin) if origin not in lengths}
    left_out = sum(count for kind, count in heading.left_out.items() if kind in _KINDS[:4])
    unknown = {name for it in lengths for name in about[it] if Origin("demand", name) not in by_origin}
    first_legs = DemandOutcomes(run, unknown).lightpaths.values() if left_out and unknown else ()
    framer = Framer(run.scenario, layout)
    # The stream numbers fibres as the run's topology does, and a state numbers them in another way.
    router = Router(run.topology, 1, 1, "hops", grid=state.spectrum, bidirectional=state.bidirectional)
    book = Book(router, state.wavelengths, state.sharing_threshold)
    cutter = _Cutter(framer, SpectrumHistory(book, first_legs), lengths, about)
    for event in events:
        plan = event.origins[0] if isinstance(event.what, Planned) else None
        if left_out and plan and plan in lengths and plan.id.isdecimal():
            cutter.history.know(run.plan(int(plan.id)).before.lightpaths)
        cutter.take(event)
    scenes = _packed(cutter.contents, lengths, wanted, by_origin)
    if not scenes:
        return None
    grid = OccupancyChart(state, slots=cutter.slots)
    stage = msgspec.to_builtins(framer.stage) | {"columns": grid.columns_of(router.fibres), "up": grid.up}
    return Replay(
        [scenes[origin] for origin in by_origin if origin in scenes],
        next(iter(scenes)),
        msgspec.json.encode(stage).decode(),
        grid,
        len(by_origin) + left_out + heading.left_out.get("start", 0),
        bool(left_out),
        set().union(*about.values()),
    )


def _lightpaths(events: Iterable[Event]) -> set[str]:
    """Those that were offered, signalled, changed or switched. A report that lists all is not about them."""
    names: set[str] = set()
    for event in events:
        match event.what:
            case seen.Sent(protocol="rsvp", lightpaths=named):
                names.update(named)
            case seen.Changed(_, lightpath):
                names.add(lightpath.id)
            case seen.Switched(name) | Answered(name):
                names.add(name)
    return names


def _fate(events: Iterable[Event]) -> str:
    """What sets a demand apart from those that were served at the first try."""
    for event in events:
        if isinstance(event.what, Answered):
            outcome = event.what.outcome
            return "blocked" if not outcome.lightpath else "cranked back" * bool(outcome.crankbacks)
    return ""


def _examples(by_origin: Mapping[Origin, list[Event]]) -> list[Origin]:
    """The earliest of each kind and fate by turns, as many as fit."""
    groups: dict[tuple[int, bool, str], list[Origin]] = defaultdict(list)
    for origin, events in by_origin.items():
        fate = _fate(events)
        groups[_KINDS.index(origin.kind), not fate, fate].append(origin)
    chosen, room = [], _MOST_EVENTS
    for turn in zip_longest(*(groups[key] for key in sorted(groups))):
        for origin in filter(None, turn):
            if (length := min(len(by_origin[origin]), _LONGEST)) <= room:
                chosen.append(origin)
                room -= length
    return chosen[:_MOST_SCENES]


class _Cutter:
    """Deals a stream out to scenes. A frame also brings what other origins have changed since the last."""

    def __init__(
        self,
        framer: Framer,
        history: SpectrumHistory,
        lengths: Mapping[Origin, int],
        about: Mapping[Origin, set[str]],
    ) -> None:
        self.history = history
        self.contents: dict[Origin, _Content] = {}
        #: How many slots it takes to show the highest that any scene holds.
        self.slots = 0
        self._framer = framer
        self._lengths = lengths
        self._about = about
        self._found: set[Origin] = set()
        self._shown: dict[Origin, tuple[Masks, set[int]]] = {}

    def take(self, event: Event) -> None:
        origins = [origin for origin in event.origins if origin in self._lengths]
        for origin in origins:
            if origin not in self.contents:
                self.contents[origin] = _Content(self._found_by(origin, event), [], 0)
        self.history.take(event.what)
        for origin in origins:
            content = self.contents[origin]
            if len(content.frames) >= self._lengths[origin]:
                content.later += isinstance(event.what, seen.Sent | seen.Changed)
            elif isinstance(event.what, Found) and content.frames:
                self._find(origin, content.frames)
            elif (frame := self._framer.frame(event)) and not _repeats(frame, content.frames):
                content.frames.append(frame)
                if not isinstance(event.what, Offered | Planned | seen.Struck):
                    self._update(origin, frame)

    def _find(self, origin: Origin, frames: Sequence[Frame]) -> None:
        """The first truth holds from the scene's start, since what the history had before may be stale."""
        if origin in self._found:
            self._update(origin, frames[-1])
            return
        self._found.add(origin)
        self._shown.pop(origin, None)
        for frame in frames:
            frame.fibres = frame.down = None
        self._update(origin, frames[0])

    def _found_by(self, origin: Origin, event: Event) -> list[Legs]:
        known, on_backup = self.history.lightpaths, self.history.on_backup
        names = () if isinstance(event.what, Offered) else sorted(self._about[origin] & known.keys())
        return [self._framer.legs(known[name], name in on_backup) for name in names]

    def _update(self, origin: Origin, frame: Frame) -> None:
        masks, down = self.history.masks, self.history.down
        shown, shown_down = self._shown.get(origin) or ([(0, 0)] * len(masks), set())
        if shown is not masks:
            changed = {fibre: held for fibre, held in enumerate(masks) if held != shown[fibre]}
            self.slots = max([self.slots, *((lit | kept).bit_length() for lit, kept in changed.values())])
            in_text = {fibre: (f"{lit:x}", f"{kept:x}") for fibre, (lit, kept) in changed.items()}
            frame.fibres = (frame.fibres or {}) | in_text or None
        if down != shown_down:
            frame.down = sorted(down)
        self._shown[origin] = masks, set(down)


def _repeats(frame: Frame, earlier: Sequence[Frame]) -> bool:
    """Both ends of a link, and every node of an extension, say the same."""
    return not (frame.protocol or frame.legs) and bool(earlier) and earlier[-1].text == frame.text


def _packed(
    contents: Mapping[Origin, _Content],
    order: Iterable[Origin],
    wanted: Sequence[Origin],
    by_origin: Mapping[Origin, list[Event]],
) -> dict[Origin, Scene]:
    scenes, room = {}, _MOST_BYTES
    for origin in order:
        if frames := contents[origin].frames:
            packed = base64.b64encode(zlib.compress(msgspec.json.encode(contents[origin]))).decode()
            if origin in wanted or len(packed) <= room:
                room -= 0 if origin in wanted else len(packed)
                scenes[origin] = Scene(origin, _title(origin, by_origin[origin], frames[0]), packed)
    return scenes


def _title(origin: Origin, events: Sequence[Event], first: Frame) -> str:
    match next((it.what for it in events if not isinstance(it.what, seen.Sent)), None):
        case Offered(arrival):
            detail = ", ".join(
                filter(None, (f"{arrival.demand.source} → {arrival.demand.target}", _fate(events)))
            )
        case Planned(steps=steps):
            detail = counted(len(steps), "step")
        case seen.Struck():
            detail = first.text
        case _:
            detail = ""
    return f"{origin.kind.capitalize()} {origin.id}".strip() + f": {detail}" * bool(detail)
