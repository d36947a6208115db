"""Message ladders: who sent what to whom for one lightpath, a ladder for each episode of its life."""

from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.network.wording import slots
from lambdaplane.pages.report.capture import Capture, Sent, Story
from lambdaplane.pages.report.pcep import caption
from lambdaplane.pages.report.results import Run
from lambdaplane.wire.ip import CONTROLLER_NODE
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.rsvp import messages as rsvp

_MOST_MESSAGES, _MOST_PACKETS = 160, 100_000  # For the examples.
_MOST_MESSAGES_ASKED_FOR = 2_000
_PAUSE = 2.0  # Seconds of silence that end an episode.
_LEFT, _TOP, _ROW, _WIDTH = 62, 50, 23, 1120
_NARROWEST_COLUMN, _WIDEST_COLUMN = 80, 170
_ERRORS = {
    rsvp.CHANNEL_BUSY: "channel busy",
    rsvp.NO_PATH_STATE: "no state",
    rsvp.UNANSWERED: "unanswered",
    rsvp.NO_ROUTE: "no route",
    rsvp.LABEL_TAKEN: "label taken",
    rsvp.NO_LABEL: "no label",
    rsvp.SHARING_REFUSED: "no sharing",
    rsvp.STATE_LOST: "state lost",
    rsvp.LSP_RECOVERED: "recovered",
    rsvp.LSP_FAILED: "failed",
    rsvp.SHARED_UNAVAILABLE: "backup taken",
    rsvp.SHARED_AVAILABLE: "backup free",
}


class Arrow(NamedTuple):
    """One message of any protocol, with its caption and its CSS classes."""

    time: float
    sender: int
    receiver: int
    text: str
    style: str


class Rung(NamedTuple):
    """One message, from the pixel of its sender to that of its receiver."""

    y: int
    start: int
    end: int
    text: str
    style: str
    offset: str


class Episode(NamedTuple):
    """Messages of one cause that follow each other closely, and the pixel of each node that they touch."""

    cause: str
    time: float
    nodes: dict[str, int]
    rungs: list[Rung]
    width: int
    height: int


class Ladder(NamedTuple):
    """A lightpath's episodes, and why it is shown."""

    name: str
    reason: str
    ends: tuple[str, str]
    episodes: list[Episode]
    story: Story


def ladders(
    run: Run, examples: Mapping[str, str | None], asked: Sequence[str], replayed: Container[str]
) -> tuple[list[Ladder], str]:
    """The ladders of those `asked` for, or else of some examples by their reason; and any caveat.

    One that is asked for must have a ladder, unless it is `replayed`.
    """
    pcap = run.folder / "signalling.pcap"
    needed = [name for name in asked if name not in replayed]
    if run.summary.overhead is None:
        if needed:
            raise InputError(
                f"{run.folder}: events.jsonl has nothing of the lightpath {quoted(needed[0])}. "
                "The ids are in demands.csv, and a larger output.events keeps more of them."
            )
        return [], "The transport ideal has no signalling, so there is no message to draw."
    if not pcap.is_file():
        if needed:
            raise InputError(f"{pcap}: there is no capture to draw from; run with output.capture = true")
        return [], "This run has no signalling.pcap, from which ladders are drawn; see output.capture."
    reasons = dict.fromkeys(asked, "")
    for reason, name in () if asked else examples.items():
        if name is not None:
            reasons[name] = f"{reasons[name]}, {reason}" if name in reasons else reason
    limits = (_MOST_MESSAGES_ASKED_FOR, None) if asked else (_MOST_MESSAGES, _MOST_PACKETS)
    capture = Capture(run, reasons, *limits)
    for name in needed:
        if not capture.stories[name].sent:
            cause = (
                capture.caveat
                or "The ids are in demands.csv; a demand that its ingress blocks sends nothing."
            )
            raise InputError(f"{pcap}: no message is about the lightpath {quoted(name)}. {cause}")
    names = run.topology.names
    told = [(name, story, story.sent[0].key) for name, story in capture.stories.items() if story.sent]
    return [
        Ladder(
            name, reasons[name], (names[key.ingress], names[key.egress]), list(_episodes(story, names)), story
        )
        for name, story, key in told
    ], capture.caveat


def _episodes(story: Story, names: Sequence[str]) -> Iterator[Episode]:
    paths = [sent.message for sent in story.sent if isinstance(sent.message, rsvp.Path)]
    roles = {path.key: "backup" if path.role.protects else "working" for path in paths}
    episodes: list[list[Sent]] = []
    latest: dict[int, list[Sent]] = {}  # By cause, since two may interleave.
    for sent in story.sent:
        episode = latest.get(sent.cause)
        if episode is None or (sent.time - episode[-1].time > _PAUSE and not sent.repeated):
            episodes.append(episode := [])
            latest[sent.cause] = episode
        episode.append(sent)
    for episode in episodes:
        yield _drawn(episode, roles, names)


def _drawn(messages: list[Sent], roles: Mapping[rsvp.LspKey, str], names: Sequence[str]) -> Episode:
    arrows = [
        Arrow(
            it.time,
            it.sender,
            it.receiver,
            message_text(it.message) + " again" * it.repeated,
            _style(it, roles),
        )
        for it in messages
    ]
    first = messages[0]
    return laid_out(first.cause.label, arrows, names, (first.key.ingress, first.key.egress))


def laid_out(
    cause: str, arrows: Sequence[Arrow], names: Sequence[str], ends: tuple[int, int] | None = None
) -> Episode:
    """Lay messages out, with the nodes in the order that they appear, between any `ends`."""
    first = arrows[0]
    order = list(dict.fromkeys(node for arrow in arrows for node in (arrow.sender, arrow.receiver)))
    if ends:
        order.sort(key=lambda node: (node != CONTROLLER_NODE, (node == ends[1]) - (node == ends[0])))
    column = min(_WIDEST_COLUMN, max(_NARROWEST_COLUMN, (_WIDTH - _LEFT) // len(order)))
    x = {node: _LEFT + column // 2 + column * position for position, node in enumerate(order)}
    rungs = [
        Rung(_TOP + _ROW * row, x[sender], x[receiver], text, style, f"+{1000 * (time - first.time):,.1f}")
        for row, (time, sender, receiver, text, style) in enumerate(arrows)
    ]
    nodes = {"(controller)" if node == CONTROLLER_NODE else names[node]: pixel for node, pixel in x.items()}
    return Episode(cause, first.time, nodes, rungs, _LEFT + column * len(order), rungs[-1].y + 14)


def _style(sent: Sent, roles: Mapping[rsvp.LspKey, str]) -> str:
    message, role = sent.message, roles.get(sent.key, "working")
    if isinstance(message, pcep.Message):
        return "management"
    if isinstance(message, rsvp.PathTear | rsvp.ResvTear):
        return f"{role} tear"
    if isinstance(message, rsvp.PathErr | rsvp.ResvErr):
        return role if message.error.code == rsvp.PROBE_ANSWER else "error"
    return "notify" if isinstance(message, rsvp.Notify) else role


def error_text(error: rsvp.Error, coded: bool = False) -> str:
    """An RSVP error in words. Its code and value follow if it is to be `coded`, or has no words."""
    code = f"{error.code}/{error.value}"
    return code if error not in _ERRORS else _ERRORS[error] + f" ({code})" * coded


def label_text(first: int, slot_width: int) -> str:
    """A wavelength, or a block of the flexible grid."""
    return slots(first, slot_width) if slot_width else f"λ{first}"


def message_text(message: rsvp.Message | pcep.Message) -> str:
    """A message in a few words."""
    if isinstance(message, pcep.Message):
        return caption(message)
    kind = type(message).__name__
    match message:
        case rsvp.Path(probe=True):
            return "Path probe"
        case rsvp.Path(role=rsvp.Role.ACTIVE):
            return "Path activate"
        case rsvp.Path(role=rsvp.Role.ONE_WAY_SELECTED | rsvp.Role.TWO_WAY_SELECTED):
            return "Path selected"
        case rsvp.Notify(error=rsvp.SWITCHOVER):
            return "Notify switchover"
        case rsvp.Path(labels=labels, slot_width=width):
            count = labels.bit_count()
            return (
                f"Path {label_text(labels.bit_length() - 1, width)}"
                if count == 1
                else f"Path, {count} labels"
            )
        case rsvp.Resv(label=label, slot_width=width):
            return f"Resv {label_text(label, width)}"
        case rsvp.PathErr(error=(rsvp.PROBE_ANSWER, cost)):
            return f"PathErr cost {cost}"
        case rsvp.PathErr(error=error) | rsvp.ResvErr(error=error) | rsvp.Notify(error=error):
            return f"{kind} {error_text(error)}"
    return kind
