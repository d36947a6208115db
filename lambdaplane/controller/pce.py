"""The active stateful PCE (RFC 8231): the controller's end of PCEP, with one node."""

from functools import partial
from itertools import count

from msgspec.structs import replace

from lambdaplane.controller.picture import Picture
from lambdaplane.protocols.addresses import node_address
from lambdaplane.protocols.messages import (
    Body,
    Computed,
    Departed,
    LightpathReport,
    Migrate,
    Moved,
    Refused,
)
from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.pcep.session import Session, Terms
from lambdaplane.protocols.pcep.translation import DELEGATED, Translation, is_old_path
from lambdaplane.protocols.requests import OnReply, Requests
from lambdaplane.protocols.tcp.channel import Channel
from lambdaplane.protocols.timer import Timer
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep.decoding import ProtocolError
from lambdaplane.wire.pcep.segments import ACK, NO_CONNECTION, RST, SYN, Segment

_CALLS, _CALL_WAIT = 4, 1.0  # How often a node without a session is called, and how long each call waits.
_PROBE_WAIT = 2.0  # While an update is unanswered, so that a dead PCC shows before its dead timer ends.


class Peer:
    """Fills the picture from one PCC's reports, hands on its requests, and sends it updates."""

    def __init__(
        self,
        name: str,
        picture: Picture,
        requests: Requests,
        translation: Translation,
        channel: Channel,
        terms: Terms,
    ) -> None:
        self._node, self._name = channel.there, name
        self._picture = picture
        self._relay = partial(requests.relay, node_address(name))
        self._translation = translation
        self._channel = channel
        self._port = port = channel.port
        self._terms = terms
        self._session: Session | None = None
        #: The lightpaths reported so far, while the session synchronises.
        self._syncing: list[LightpathReport] | None = None
        #: Why the last report was sent. The removal of its old paths follows for the same reason.
        self._cause = Cause.MIGRATION
        self._srps = count(1, 2)  # A pair of legs takes two.
        self._updates: dict[int, OnReply] = {}
        self._collectors: list[OnReply] = []
        self._calls = 0
        self._calling = Timer(port, self._collect)
        self._probing = Timer(port, self._probe)

    @property
    def busy(self) -> bool:
        """Whether a message is unacknowledged."""
        return bool(self._session and self._session.stream.pending)

    def receive(self, payload: bytes) -> None:
        """Take in a segment. A PCC that opens a second connection has lost its first."""
        segment, session = self._channel.read(payload), self._session
        if segment is None:
            return
        if session is None or segment.connection != session.stream.connection:
            if segment.flags & (SYN | ACK | RST) != SYN:
                self._channel.refuse(segment)
                return
            if session:
                session.close()
            session = Session(self._channel, self, self._terms, segment.connection, active=False)
            self._session = session
        session.stream.receive(segment)

    # What the controller asks

    def collect(self, on_reply: OnReply) -> None:
        """Answer with the node's report from the picture. If it has no session, first call it to open one."""
        self._collectors.append(on_reply)
        self._calls = 0
        self._calling.set(self._port.now)

    def update(self, step: Migrate, on_reply: OnReply) -> None:
        """Ask for a step. The answer is that of `Migrate`, or None if the session ends first."""
        entry = self._picture.entry(self._name, step.lightpath)
        if self._session is None or self._name not in self._picture.current:
            self._port.schedule(self._port.now, on_reply, None)
        elif entry is None:
            self._port.schedule(self._port.now, on_reply, Refused("unknown"))
        elif entry.condition not in DELEGATED:
            self._port.schedule(
                self._port.now, on_reply, Refused("busy", f"the lightpath is {entry.condition}")
            )
        elif entry.version != step.version:
            self._port.schedule(self._port.now, on_reply, Refused("overtaken"))
        else:
            srp = next(self._srps) % (1 << 31)
            self._updates[srp] = on_reply
            self._session.send(self._translation.update(entry.lightpath, step, srp), Cause.MIGRATION)
            self._probing.set_by(self._port.now + _PROBE_WAIT)

    def _collect(self) -> None:
        report = self._picture.report(self._name)
        if report or self._calls == _CALLS:
            if not report:
                self._picture.lose(self._name)
            collectors, self._collectors = self._collectors, []
            for on_reply in collectors:
                on_reply(report)
            return
        self._calls += 1
        self._calling.set(self._port.now + _CALL_WAIT)
        self.call()

    def call(self) -> None:
        """Tell a PCC that has no session here so, since it may believe that it has one."""
        if self._session is None:
            self._channel.send(Segment(NO_CONNECTION, False, RST), Cause.SYNCHRONISATION)

    def _probe(self) -> None:
        if self._session and self._updates:
            self._session.send(pcep.Keepalive(), Cause.MIGRATION)
            self._probing.set(self._port.now + _PROBE_WAIT)

    # The session

    def on_up(self) -> None:
        """Await the PCC's lightpaths."""
        self._syncing = []

    def on_message(self, message: pcep.Message) -> Cause:
        """Act on a report, a request or an error."""
        if isinstance(message, pcep.PCRpt):
            if not is_old_path(message.lsps[0]):  # The report of the new paths has told all.
                self._cause = self._take_report(message)
            return self._cause
        if isinstance(message, pcep.PCReq):
            self._relay(self._translation.read_request(message), partial(self._reply, self._session, message))
            return Cause.SETUP
        if not isinstance(message, pcep.PCErr):
            raise ProtocolError(pcep.UNKNOWN_MESSAGE)
        if message.error == pcep.UNKNOWN_LSP:
            self._end_update(message.srp, Refused("unknown"))
        else:
            self._end_update(message.srp, Refused("busy", "PCEP error {}/{}".format(*message.error)))
        return Cause.MIGRATION

    def on_down(self, *, was_up: bool) -> None:
        """Give up the updates that are under way."""
        self._session = self._syncing = None
        self._picture.lose(self._name)
        updates, self._updates = self._updates, {}
        for on_reply in updates.values():
            self._port.schedule(self._port.now, on_reply, None)

    def _take_report(self, message: pcep.PCRpt) -> Cause:
        first, syncing = message.lsps[0], self._syncing
        if first.key is None:
            links = self._translation.read_node_report(self._node, first)
            self._picture.take(replace(links, lightpaths=tuple(syncing or ())), full=syncing is not None)
            self._syncing = None
            if self._collectors:
                self._calling.set(self._port.now)
            return Cause.LINK_STATE if syncing is None else Cause.SYNCHRONISATION
        if first.key.ingress != self._node:
            raise DecodeError("a PCC reports an LSP that does not start there")
        name, entry, arrival, refusal = self._translation.read_report(message)
        before = self._picture.entry(self._name, name)
        if syncing is None:
            self._picture.put(self._name, name, entry)
        elif entry:
            syncing.append(entry)
        if notice := arrival if entry else Departed(name):
            self._relay(notice, _ignore)
        if entry and first.srp:
            released = self._translation.released(before or entry, entry)
            self._end_update(first.srp, refusal or Moved(entry.version, tuple(released.values())))
            return Cause.MIGRATION
        if syncing is not None:
            return Cause.SYNCHRONISATION
        return Cause.TEARDOWN if entry is None else Cause.SETUP if entry.condition == "up" else Cause.RECOVERY

    def _reply(self, session: Session | None, request: pcep.PCReq, answer: Body) -> None:
        if session and session.up:
            computed = answer if isinstance(answer, Computed) else Computed(reason="no-route")
            session.send(self._translation.reply(request, computed), Cause.SETUP)

    def _end_update(self, srp: int, answer: Body) -> None:
        if on_reply := self._updates.pop(srp, None):
            on_reply(answer)


def _ignore(_: Body) -> None:
    """Nothing acknowledges a report."""
