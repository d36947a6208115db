"""Events as frames, which are all that `player.js` knows of a network."""

from collections.abc import Sequence

from msgspec import Struct

from lambdaplane.network.state import Leg, Lightpath
from lambdaplane.network.wording import block
from lambdaplane.pages.report import wording
from lambdaplane.pages.report.ladder import error_text, message_text
from lambdaplane.pages.report.layout import MapLayout
from lambdaplane.pages.report.replay.objects import Objects, Row, runs
from lambdaplane.protocols import observations as seen
from lambdaplane.protocols.addresses import CONTROLLER, EVERYONE, node_address
from lambdaplane.results.events import Answered, Event, Happening, Offered, Planned, decoded
from lambdaplane.scenarios.labels import label_space
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.pcep.decoding import ProtocolError
from lambdaplane.wire.rsvp import messages as rsvp

_CHANGES = {
    "arrival": "is up",
    "step": "switches to its new legs",
    "repair": "has new legs",
    "departure": "is released",
    "lost": "is lost",
}


class DrawnLeg(Struct, frozen=True):
    """A leg's nodes by number, and its wavelength or block in words."""

    nodes: list[int]
    block: str


class Legs(Struct, frozen=True, omit_defaults=True):
    """What a lightpath has now. With neither leg it is gone."""

    id: str
    working: DrawnLeg | None = None
    backup: DrawnLeg | None = None
    on_backup: bool = False


class Hop(Struct, frozen=True):
    """What an RSVP message does to one hop of an LSP: "ask", "hold" or "drop"."""

    does: str
    lightpath: str
    lsp: int
    ends: tuple[int, int]  # Upstream first.
    backup: bool = False


class Frame(Struct, omit_defaults=True):
    """One line of the player's list, and what it changes in the picture."""

    time: float
    text: str
    style: str = ""  # A CSS class.
    protocol: str = ""  # Only a message has one.
    ends: tuple[int, int] | None = None  # Places on the map.
    rows: Sequence[Row] = ()
    about: tuple[str, ...] = ()  # Lightpaths.
    hop: Hop | None = None
    legs: Legs | None = None
    switched: tuple[str, bool] | None = None  # A lightpath, and whether its traffic is on the backup.
    down: list[int] | None = None  # All links that are down.
    fibres: dict[int, tuple[str, str]] | None = None  # Their lit and reserved slots, in hexadecimal.


class Stage(Struct, frozen=True):
    """Where things are. After the nodes come the controller, the clients, and all nodes at once."""

    names: list[str]
    places: list[tuple[int, int]]
    links: list[tuple[int, int, tuple[int, int]]]  # Each one's ends, and the control point of its curve.
    hop_time: float  # The least that a message takes from node to node.


class Framer:
    """Makes the frames of one network."""

    def __init__(self, scenario: Scenario, layout: MapLayout) -> None:
        self._topology = topology = layout.topology
        self._enterprise = scenario.signalling.enterprise
        self._space = label_space(scenario.network)
        self._objects = Objects(topology.names, self._space)
        self._client = len(topology.names) + 1
        self._places = {node_address(name): number for name, number in topology.index.items()}
        self._places |= {CONTROLLER: self._client - 1, EVERYONE: self._client + 1}
        delays, shortest = scenario.delays, min((link.km for link in topology.links), default=0)
        self.stage = Stage(
            [*topology.names, "controller", "client", "all"],
            [*layout.places.values(), (44, 14), (layout.width - 44, 14)],
            [
                (topology.index[it.a], topology.index[it.b], layout.control(it.a, it.b))
                for it in topology.links
            ],
            max(delays.processing + delays.propagation * shortest, 1e-4),
        )

    def frame(self, event: Event) -> Frame | None:
        """An event's frame, unless the player has nothing to say of it."""
        what = event.what
        if isinstance(what, seen.Sent):
            return self._message(event, what)
        if (told := self._told(what)) is None:
            return None
        frame = Frame(event.time, *told)
        match what:
            case seen.Changed("departure" | "lost", lightpath):
                frame.legs = Legs(lightpath.id)
            case seen.Changed(_, lightpath):
                frame.legs = self.legs(lightpath, what.on_backup)
                frame.rows = [("working", _leg(lightpath.working)), ("backup", _leg(lightpath.backup))]
            case seen.Switched():
                frame.switched = what.lightpath, what.on_backup
            case seen.Tried():
                frame.rows = [("believed free", runs(int(what.believed, 16)))]
        if isinstance(what, seen.Changed | seen.Switched | seen.Tried):
            frame.about = (what.lightpath if isinstance(what.lightpath, str) else what.lightpath.id,)
        return frame

    def legs(self, lightpath: Lightpath, on_backup: bool) -> Legs:
        """A lightpath as the map draws it."""
        working, backup = (
            DrawnLeg([self._topology.index[name] for name in leg.path], block(leg))
            if leg and self._topology.has_path(leg.path)
            else None
            for leg in (lightpath.working, lightpath.backup)
        )
        return Legs(lightpath.id, working, backup, on_backup)

    def _message(self, event: Event, sent: seen.Sent) -> Frame:
        ends = self._places.get(sent.sender, self._client), self._places.get(sent.receiver, self._client)
        about = f"{sent.size:,} bytes, {wording.cause(sent.cause.label)}"
        rows = [("message", about), ("set off by", ", ".join(map(str, event.origins)))]
        frame = Frame(event.time, sent.kind, sent.protocol, sent.protocol, ends, rows, sent.lightpaths)
        try:
            message = decoded(sent, self._enterprise, self._space)
            if message and not isinstance(message, rsvp.Bundle):
                rows += self._objects.rows(message)
        except (ValueError, DecodeError, ProtocolError) as error:
            rows.append(("malformed", str(error)))
            return frame
        if isinstance(message, rsvp.Packet):
            frame.text = message_text(message.message)
            if sent.lightpaths and sent.cause is not seen.Cause.REFRESH:
                frame.hop = _hop(message.message, sent.lightpaths[0], ends)
            if isinstance(it := message.message, rsvp.PathErr | rsvp.ResvErr):
                frame.style = "rsvp" if it.error.code == rsvp.PROBE_ANSWER else "error"
        if len(sent.lightpaths) == 1:
            frame.text += f" · {sent.lightpaths[0]}"
        return frame

    def _told(self, what: Happening) -> tuple[str, str] | None:
        """A sentence, and its CSS class."""
        match what:
            case Offered(arrival):
                demand = arrival.demand
                return f"{demand.id} asks for {demand.source} → {demand.target}", "total"
            case Answered(name, outcome) if outcome.lightpath is None:
                return f"{name} is blocked: {outcome.reason}", "error"
            case seen.Tried() if what.label is None:
                by = "" if what.node is None else f" by {self._objects.node(what.node)}"
                fate = f"refused{by}: {error_text(what.error)}" if what.error else "not answered"
                return f"{what.lightpath} on {self._objects.route(what.route)} is {fate}", "error"
            case seen.Changed(kind, lightpath):
                return f"{lightpath.id} {_CHANGES[kind]}", "error" if kind == "lost" else "total"
            case seen.Switched(name, on_backup):
                return f"{name} switches {'to its backup' if on_backup else 'back'}", "total"
            case Planned():
                channels = f"from {what.capacity_before:,} to {what.capacity_after:,} channels"
                return f"The controller plans to go {channels}", "total"
            case seen.PlanEnded(_, failed):
                return "The plan ends" + f"; {failed} of its steps failed" * bool(failed), "total"
            case seen.Struck(event):
                where = " – ".join(event.link or ()) or event.group or event.node or ", ".join(event.nodes)
                return f"{event.action.capitalize()} {where}".strip(), "error"
            case seen.LinkChanged(number, up) if 0 <= number < len(self._topology.links):
                link = self._topology.links[number]
                return f"{link.a} – {link.b} {'has light again' if up else 'is dark'}", "total"
            case seen.Extended(count, lit):
                return "More spectrum is lit" if lit else f"The spectrum is extended to {count}", "total"
        return None


def _leg(leg: Leg | None) -> str:
    return f"{' → '.join(leg.path)}, {block(leg)}" if leg else "none"


def _hop(message: rsvp.Message, lightpath: str, ends: tuple[int, int]) -> Hop | None:
    upstream = ends[1], ends[0]
    match message:
        case rsvp.Path(probe=False, deleting=False):
            return Hop("ask", lightpath, message.key.lsp, ends, message.role.protects)
        case rsvp.Resv(deleting=False):
            return Hop("hold", lightpath, message.key.lsp, upstream)
        case rsvp.PathTear():
            return Hop("drop", lightpath, message.key.lsp, ends)
        case rsvp.PathErr(removed=True) if message.error.code != rsvp.PROBE_ANSWER:
            return Hop("drop", lightpath, message.key.lsp, upstream)
    return None
