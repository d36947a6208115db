"""Follows some lightpaths through signalling.pcap, decoding only the packets that may be theirs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from lambdaplane.agents.delivery.reliable import CAUSE_MASK
from lambdaplane.pages.report.pcep import PcepReader
from lambdaplane.pages.report.results import Run
from lambdaplane.pages.report.wording import moment
from lambdaplane.protocols.observations import Cause
from lambdaplane.scenarios.labels import label_space
from lambdaplane.wire.capture import CaptureError, read_pcap
from lambdaplane.wire.ip import FIRST_ADDRESS, DecodeError
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.rsvp import codec
from lambdaplane.wire.rsvp.messages import (
    Ack,
    Bundle,
    Hello,
    LspKey,
    Message,
    Notify,
    Packet,
    Path,
    RecoveryPath,
    Srefresh,
)
from lambdaplane.wire.rsvp.objects import SESSION_BODY

_RsvpSession = tuple[int, int, int]  # Ingress, egress and tunnel.


class Sent(NamedTuple):
    """An RSVP trigger message about one LSP, or a PCEP message about one lightpath."""

    time: float
    sender: int
    receiver: int
    message: Message | pcep.Message
    key: LspKey
    cause: Cause
    repeated: bool


@dataclass
class Story:
    """A lightpath's first trigger messages, and counts of what is left out."""

    sent: list[Sent] = field(default_factory=list)
    later: int = 0
    refreshes: int = 0
    seen: set[tuple[int, int, int]] = field(default_factory=set)


class Capture:
    """The stories of some lightpaths, and a `caveat` if the capture was not read to its end."""

    def __init__(self, run: Run, names: Iterable[str], most_messages: int, most_packets: int | None) -> None:
        self.stories = {name: Story() for name in names}
        self.caveat = ""
        self._run = run
        self._most_messages = most_messages
        self._sessions: dict[_RsvpSession, Story] = {}
        self._space = label_space(run.scenario.network)
        self._pcep = PcepReader(run.scenario.signalling.enterprise)
        self._needles = self._marks()
        if self.stories:
            self._read(most_packets)

    def _read(self, most_packets: int | None) -> None:
        nodes = len(self._run.topology.names)
        with (self._run.folder / "signalling.pcap").open("rb") as file:
            try:
                for count, (time, protocol, sender, receiver, payload) in enumerate(read_pcap(file)):
                    if count == most_packets:
                        self.caveat = f"Only the first {count:,} packets were read, up to {moment(time)}."
                        return
                    if max(sender, receiver) >= nodes:
                        raise CaptureError(f"packet {count + 1} is not of this network")
                    if protocol == "pcep":
                        self._take_segment(time, sender, receiver, payload)
                    elif protocol == "rsvp" and any(map(payload.__contains__, self._needles)):
                        self._take_datagram(time, sender, receiver, payload)
            except (CaptureError, DecodeError) as error:
                self.caveat = f"signalling.pcap could not be read to its end: {error}."

    def _marks(self) -> list[bytes]:
        """Each name as SESSION_ATTRIBUTE holds it, after its length, and the body of each known SESSION."""
        names = [bytes([len(it)]) + it for it in map(str.encode, self.stories) if len(it) < 256]
        sessions = [
            SESSION_BODY.pack(FIRST_ADDRESS + egress, tunnel, FIRST_ADDRESS + ingress)
            for ingress, egress, tunnel in self._sessions
        ]
        return names + sessions

    def _take_datagram(self, time: float, sender: int, receiver: int, payload: bytes) -> None:
        datagram = codec.decode(payload, self._run.scenario.signalling.enterprise, self._space)
        for packet in datagram.packets if isinstance(datagram, Bundle) else (datagram,):
            if isinstance(packet.message, Path):
                self._learn(packet.message)
            for key in _keys(packet.message):
                if story := self._sessions.get(key[:3]):
                    self._take(story, packet, time, sender, receiver, key)

    def _take_segment(self, time: float, sender: int, receiver: int, payload: bytes) -> None:
        for message, (name, key, cause) in self._pcep.read(sender, receiver, payload):
            if (story := self.stories.get(name)) is None:
                continue
            if max(key.ingress, key.egress) >= len(self._run.topology.names):
                raise CaptureError("a PCEP message is not of this network")
            if len(story.sent) == self._most_messages:
                story.later += 1
            else:
                story.sent.append(Sent(time, sender, receiver, message, key, cause, False))

    def _learn(self, path: Path) -> None:
        """Only a Path names its lightpath. A tunnel's number may later be given to another."""
        session, story = path.key[:3], self.stories.get(path.name)
        if self._sessions.get(session) is not story:
            self._sessions.pop(session, None)
            if story:
                self._sessions[session] = story
            self._needles = self._marks()

    def _take(
        self, story: Story, packet: Packet, time: float, sender: int, receiver: int, key: LspKey
    ) -> None:
        if not packet.ack_desired:  # Every trigger message asks for one (RFC 2961 §4.5).
            story.refreshes += 1
        elif len(story.sent) == self._most_messages:
            story.later += 1
        else:
            identity, cause = (sender, packet.epoch, packet.id), Cause(packet.id & CAUSE_MASK)
            story.sent.append(
                Sent(time, sender, receiver, packet.message, key, cause, identity in story.seen)
            )
            story.seen.add(identity)


def _keys(message: Message) -> Iterable[LspKey]:
    """The LSPs that a message is about, one for each session."""
    match message:
        case Ack() | Hello() | Srefresh():
            return ()
        case Notify():
            return {key[:3]: key for key in message.keys}.values()
        case RecoveryPath():
            return (message.path.key,)
        case _:
            return (message.key,)
