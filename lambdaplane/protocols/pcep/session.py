"""A PCEP session (RFC 5440 §6.2 to §6.8): opened, kept alive and closed, over one stream."""

from typing import NamedTuple, Protocol

from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.protocols.origins import PERIODIC, SILENCE
from lambdaplane.protocols.pcep.private import ForeignError
from lambdaplane.protocols.tcp.channel import Channel
from lambdaplane.protocols.tcp.stream import Stream
from lambdaplane.protocols.timer import Timer
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep.decoding import Outline, ProtocolError, decode, next_length, outline
from lambdaplane.wire.pcep.encoding import encode
from lambdaplane.wire.rsvp.messages import Error

_OPEN_WAIT = 60.0  # And KeepWait.
_DEAD_INTERVALS = 4
_ABOUT_LSPS = (pcep.PCReq, pcep.PCRep, pcep.PCRpt, pcep.PCUpd)


class Terms(NamedTuple):
    """What an end brings to each of its sessions."""

    keepalive: int
    enterprise: int


class SessionListener(Protocol):
    """A PCC, or the PCE's side of one."""

    def on_up(self) -> None:
        """Each end has accepted the other's Open."""

    def on_message(self, message: pcep.Message) -> Cause:
        """Act on a message that is not the session's own, and return why it was sent.

        This may raise DecodeError, ProtocolError or ForeignError.
        """

    def on_down(self, *, was_up: bool) -> None:
        """The session is over, or never came up."""


class Session:
    """One end of one session. It is not used again once it is down.

    It accepts any implementation's Open. What a peer without GMPLS then says about LSPs is declined unread.
    """

    def __init__(
        self, channel: Channel, listener: SessionListener, terms: Terms, connection: int, *, active: bool
    ) -> None:
        self.stream = Stream(channel, self, connection, active=active)
        self.up = False
        self._port = port = channel.port
        self._listener = listener
        self._terms = terms
        self._unread = bytearray()
        self._peer: pcep.Open | None = None
        self._keepalive = Timer(port, self._keep_alive)
        self._deadline = Timer(port, self._expire)

    @property
    def capability(self) -> pcep.Capability | None:
        """What both ends offer, while the session is up."""
        return self._peer.capability if self._peer and self.up else None

    @property
    def carries_lightpaths(self) -> bool:
        """Whether it is up, and GMPLS objects may be used (RFC 8779 §2.1.2)."""
        return self.capability is pcep.Capability.GMPLS

    def send(self, message: pcep.Message, cause: Cause) -> None:
        """Send a message, which also counts as a Keepalive."""
        self.stream.write(encode(message, self._terms.enterprise), type(message).__name__, cause)
        if self._peer and self._terms.keepalive and self.stream.open:
            self._keepalive.set(self._port.now + self._terms.keepalive)

    def close(self, last: pcep.Close | pcep.PCErr | None = None) -> None:
        """End the session, after one last message that says why."""
        if not self.stream.open:
            return
        if last:
            self.send(last, Cause.SYNCHRONISATION)
        self.stream.reset()
        self.on_broken()

    def on_connected(self) -> None:
        """Propose the session."""
        keepalive, number = self._terms.keepalive, self.stream.connection & 0xFF
        self._deadline.set(self._port.now + _OPEN_WAIT)
        self.send(pcep.Open(keepalive, _DEAD_INTERVALS * keepalive, number), Cause.SYNCHRONISATION)

    def on_bytes(self, data: bytes) -> None:
        """Act on each message that is now whole. After a malformed one, nothing more can be trusted."""
        unread = self._unread
        unread += data
        try:
            while self.stream.open and (length := next_length(unread)):
                message = bytes(unread[:length])
                del unread[:length]
                self._take(message)
        except DecodeError:
            self._port.observe(Counted("malformed"))
            self.close(pcep.Close(pcep.MALFORMED) if self.up else pcep.PCErr(pcep.BAD_OPEN))

    def on_broken(self) -> None:
        """The connection has ended, and the session with it."""
        was_up, self.up = self.up, False
        self._keepalive.stop()
        self._deadline.stop()
        self._listener.on_down(was_up=was_up)

    def _take(self, data: bytes) -> None:
        if not self.up:
            self.stream.acknowledge_for(Cause.SYNCHRONISATION)
            self._negotiate(decode(data, self._terms.enterprise))
            return
        self._expect_more()
        try:
            if self.carries_lightpaths or outline(data).type not in _ABOUT_LSPS:
                self._act(decode(data, self._terms.enterprise))
            else:
                self._decline(outline(data))
        except ForeignError:
            self._decline(outline(data))
        except ProtocolError as fault:
            self._port.observe(Counted("malformed"))
            _, requests, srp = outline(data)  # RFC 5440 §7.2, RFC 8231 §6.3.
            self.send(pcep.PCErr(fault.error, srp, requests=tuple(requests)), Cause.MANAGEMENT)
            if fault.error == pcep.NO_IDENTIFIERS:  # RFC 8231 §7.3.1.
                self.close(pcep.Close())

    def _act(self, message: pcep.Message) -> None:
        if isinstance(message, pcep.Close):
            self.close()
        elif isinstance(message, pcep.Keepalive):
            self.stream.acknowledge_for(Cause.HELLO)
        elif not isinstance(message, pcep.PCNtf):  # To cancel a request saves nothing here.
            self.stream.acknowledge_for(self._listener.on_message(message))

    def _decline(self, message: Outline) -> None:
        """Answer a message that is about no lightpath, if it needs an answer."""
        self._port.observe(Counted("foreign"))
        if message.type is pcep.PCReq:
            none = [pcep.Response(number, None, setup_type=kind) for number, kind in message.requests.items()]
            self.send(pcep.PCRep(tuple(none)) if none else pcep.PCErr(pcep.NO_RP), Cause.SETUP)
        elif message.type is pcep.PCUpd:
            self.send(pcep.PCErr(pcep.UNKNOWN_LSP, message.srp), Cause.MIGRATION)

    def _negotiate(self, message: pcep.Message) -> None:
        if isinstance(message, pcep.Open) and not self._peer:
            self._peer = message
            self._deadline.set(self._port.now + _OPEN_WAIT)
            self.send(pcep.Keepalive(), Cause.SYNCHRONISATION)
        elif isinstance(message, pcep.Keepalive) and self._peer:
            self.up = True
            self._expect_more()
            self._listener.on_up()
        elif isinstance(message, pcep.PCErr | pcep.Close):
            self.close()
        else:
            self._refuse(pcep.BAD_OPEN)

    def _expect_more(self) -> None:
        if self._peer and self._peer.keepalive and self._peer.dead_timer:
            self._deadline.set(self._port.now + self._peer.dead_timer)
        else:
            self._deadline.stop()

    def _keep_alive(self) -> None:
        self._port.serve(PERIODIC)
        self.send(pcep.Keepalive(), Cause.HELLO)

    def _expire(self) -> None:
        self._port.serve(SILENCE)
        if self.up:
            self.close(pcep.Close(pcep.DEAD_TIMER))
        else:
            self._refuse(pcep.NO_KEEPALIVE if self._peer else pcep.NO_OPEN)

    def _refuse(self, error: Error) -> None:
        self.close(pcep.PCErr(error))
