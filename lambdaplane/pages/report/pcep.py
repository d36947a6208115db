"""Reads PCEP's streams in a capture, and says which lightpath each message is about."""

from collections.abc import Iterator
from typing import NamedTuple

from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.pcep.private import OfRequest, unpack
from lambdaplane.protocols.pcep.translation import is_old_path, lightpath_of
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep import segments
from lambdaplane.wire.pcep.decoding import decode, next_length
from lambdaplane.wire.pcep.objects import VERSION
from lambdaplane.wire.rsvp.messages import LspKey


class About(NamedTuple):
    """A message's lightpath, and why it was sent."""

    name: str
    key: LspKey
    cause: Cause


class PcepReader:
    """A capture has each segment as it was first sent, in order, so repeats are simply passed over."""

    def __init__(self, enterprise: int) -> None:
        self._enterprise = enterprise
        #: By sender and receiver: the connection, its next sequence number, and what is unread.
        self._streams: dict[tuple[int, int], tuple[int, int, bytearray]] = {}
        self._names: dict[tuple[int, int], str] = {}  # By ingress and tunnel.
        self._established: dict[str, Cause] = {}  # Why each lightpath was last reported.
        self._asked: dict[tuple[int, type, int], About] = {}  # By ingress, and the request's kind and id.

    def read(self, sender: int, receiver: int, payload: bytes) -> Iterator[tuple[pcep.Message, About]]:
        """Yield the messages about a lightpath that a segment ends. This may raise DecodeError."""
        segment = segments.decode(payload, sender, receiver)
        connection, expected, unread = self._streams.get((sender, receiver), (0, 0, bytearray()))
        if segment.connection != connection and segment.data[:1] == bytes([VERSION]):
            # A live run's capture may begin in the middle of a session. Each message begins a segment.
            connection, expected, unread = segment.connection, segment.sequence, bytearray()
        if (segment.connection, segment.sequence) == (connection, expected):
            unread += segment.data
            self._streams[sender, receiver] = connection, (expected + len(segment.data)) % 2**32, unread
            while length := next_length(unread):
                message = decode(bytes(unread[:length]), self._enterprise)
                del unread[:length]
                if about := self._about(max(sender, receiver), message):
                    yield message, about

    def _about(self, node: int, message: pcep.Message) -> About | None:
        match message:
            case pcep.PCReq((first, *_)):
                name = unpack(first.private, OfRequest).name
                known = name in self._established
                about = About(
                    name, LspKey(node, first.target, 0, 0), Cause.RECOVERY if known else Cause.SETUP
                )
                self._asked[node, pcep.PCReq, first.id] = about
                return about
            case pcep.PCRep((response, *_)):
                return self._asked.pop((node, pcep.PCReq, response.id), None)
            case pcep.PCUpd((pcep.Lsp(key=LspKey() as key, srp=srp), *_)) if (
                node,
                key.tunnel,
            ) in self._names:
                about = About(self._names[node, key.tunnel], key, Cause.MIGRATION)
                self._asked[node, pcep.PCUpd, srp] = about
                return about
            case pcep.PCErr(srp=srp):
                return self._asked.pop((node, pcep.PCUpd, srp), None)
            case pcep.PCRpt((pcep.Lsp(key=LspKey() as key) as lsp, *_)):
                return About(lightpath_of(lsp), key, self._note_report(node, key, lsp))
        return None

    def _note_report(self, node: int, key: LspKey, lsp: pcep.Lsp) -> Cause:
        name = lightpath_of(lsp)
        if is_old_path(lsp):
            return self._established.get(name, Cause.MIGRATION)
        if lsp.removed:
            return Cause.TEARDOWN if self._established.pop(name, None) is not None else Cause.SETUP
        self._names[node, key.tunnel] = name
        if lsp.syncing:
            cause = Cause.SYNCHRONISATION
        elif self._asked.pop((node, pcep.PCUpd, lsp.srp), None):
            cause = Cause.MIGRATION
        else:
            cause = Cause.RECOVERY if name in self._established else Cause.SETUP
        self._established[name] = cause
        return cause


def caption(message: pcep.Message) -> str:
    """What a ladder says of a message."""
    kind = type(message).__name__
    match message:
        case pcep.PCRep(responses) if not any(response.path for response in responses):
            return "PCRep no path"
        case pcep.PCReq((pcep.Request(backup=True),)):
            return "PCReq backup"
        case pcep.PCErr(error):
            return f"PCErr {error.code}/{error.value}"
        case pcep.PCRpt((first, *_)) if is_old_path(first):
            return "PCRpt old path"
        case pcep.PCRpt((first, *_)) if first.removed or first.failure:
            return "PCRpt removed" if first.removed else "PCRpt failed"
    return kind
