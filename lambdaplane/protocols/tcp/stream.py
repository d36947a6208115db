"""A thin reliable stream: the part of TCP that PCEP relies on, over a channel that loses and reorders.

It delivers bytes once and in order, and says when the connection has broken. It has a fixed window, and no
congestion control.
"""

from collections import deque
from typing import NamedTuple, Protocol

from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.origins import SILENCE, Origins, on_behalf
from lambdaplane.protocols.port import Carried
from lambdaplane.protocols.tcp.channel import Channel
from lambdaplane.protocols.timer import Timer
from lambdaplane.wire.pcep.segments import ACK, MSS, PSH, RST, SYN, WINDOW, Segment

_ACK_DELAY = 0.01  # Long enough for an answer to carry the acknowledgement.
_FIRST_TIMEOUT, _SHORTEST_TIMEOUT, _LONGEST_TIMEOUT = 0.5, 0.2, 4.0
_TRANSMISSIONS = 8  # Of one segment, before the connection counts as broken.
_NUMBERS = 1 << 32


class StreamListener(Protocol):
    """The layer above."""

    def on_connected(self) -> None:
        """Both ends have the connection."""

    def on_bytes(self, data: bytes) -> None:
        """The next bytes have come."""

    def on_broken(self) -> None:
        """The other end has reset the connection, or does not answer."""


class _Piece(NamedTuple):
    start: int
    data: bytes  # Empty for the SYN.
    cause: Cause
    carried: Carried | None
    origins: Origins

    @property
    def end(self) -> int:
        return self.start + (len(self.data) or 1)


class Stream:
    """One end of one connection. Positions count from the SYN, and wrap only on the wire."""

    def __init__(self, channel: Channel, listener: StreamListener, connection: int, *, active: bool) -> None:
        self.connection = connection
        self.open = True
        self._port = port = channel.port
        self._send = channel.send
        self._listener = listener
        self._active = active
        self._unsent = deque([_Piece(0, b"", Cause.SYNCHRONISATION, None, port.origins)])
        self._in_flight: deque[_Piece] = deque()
        self._written, self._sent, self._received = 1, 0, 0
        self._early: dict[int, bytes] = {}
        self._retransmission = Timer(port, self._time_out)
        self._acknowledgement = Timer(port, self._acknowledge)
        self._ack_cause = Cause.SYNCHRONISATION
        self._timeout, self._timeouts = _FIRST_TIMEOUT, 0
        self._round_trip: tuple[float, float] | None = None  # Its mean and deviation (RFC 6298 §2).
        self._timed: tuple[int, float] | None = None  # The end of a piece that was sent only once, and when.
        self._lost_until = 0  # What was in flight at the last timeout.
        #: The pieces that await acknowledgement, but for Keepalives.
        self.pending = 1

    @property
    def heard(self) -> bool:
        """Whether the other end's SYN has come."""
        return self._received > 0

    def connect(self) -> None:
        """Send the SYN. The passive end instead answers the one that it is given."""
        self._transmit()

    def write(self, message: bytes, kind: str, cause: Cause) -> None:
        """Send one message, in segments of its own."""
        for offset in range(0, len(message), MSS):
            carried = (kind, cause, len(message)) if offset + MSS >= len(message) else None
            self._unsent.append(
                _Piece(
                    self._written + offset, message[offset : offset + MSS], cause, carried, self._port.origins
                )
            )
            self.pending += cause is not Cause.HELLO
        self._written += len(message)
        self._transmit()

    def reset(self) -> None:
        """End the connection at once, and tell the other end."""
        if self.open:
            self._emit(RST, self._sent, b"", Cause.SYNCHRONISATION)
            self.abandon()

    def abandon(self) -> None:
        """End the connection without a word."""
        self.open, self.pending = False, 0
        self._retransmission.stop()
        self._acknowledgement.stop()

    def receive(self, segment: Segment) -> None:
        """Take in a segment of this connection."""
        acknowledged = _unwrap(segment.acknowledged, self._sent) if segment.flags & ACK else 0
        if segment.flags & RST:
            self.abandon()
            self._listener.on_broken()
        elif acknowledged > self._sent:  # The other end means an earlier connection of the same number.
            self._break()
        elif segment.flags & SYN and not self._received:
            self._received = 1
            self._take_acknowledgement(acknowledged)
            self._transmit()
        elif segment.flags & SYN:
            self._acknowledge()
        elif self._received:
            self._take_acknowledgement(acknowledged)
            if segment.data and self.open:
                self._take_data(_unwrap(segment.sequence, self._received), segment.data)

    def _take_acknowledgement(self, position: int) -> None:
        flight = self._in_flight
        if not flight or position < flight[0].end:
            return
        connected = flight[0].start == 0
        while flight and flight[0].end <= position:
            self.pending -= flight.popleft().cause is not Cause.HELLO
        if self._timed and self._timed[0] <= position:
            self._measure(self._port.now - self._timed[1])
        self._timeouts = 0
        self._retransmission.stop()
        if flight:
            self._retransmission.set(self._port.now + self._timeout)
            if position < self._lost_until:  # The next gap need not wait for a timeout (RFC 6582 §3.2).
                self._emit_piece(flight[0], Cause.RETRANSMISSION, None)
        self._transmit()
        if connected:
            self._listener.on_connected()

    def _take_data(self, position: int, data: bytes) -> None:
        if position != self._received:
            if 0 < position - self._received <= WINDOW:
                self._early[position] = data
            self._ack_cause = Cause.RETRANSMISSION
            self._acknowledge()
            return
        while more := self._early.pop(position + len(data), b""):
            data += more
        self._received += len(data)
        self._acknowledgement.set_by(self._port.now + _ACK_DELAY)
        self._listener.on_bytes(data)

    def acknowledge_for(self, cause: Cause) -> None:
        """Count the acknowledgement that is owed under the cause of what it acknowledges."""
        self._ack_cause = cause

    def _transmit(self) -> None:
        unsent, flight = self._unsent, self._in_flight
        while self.open and unsent and (not flight or unsent[0].end - flight[0].start <= WINDOW):
            piece = unsent.popleft()
            if not flight:
                self._retransmission.set(self._port.now + self._timeout)
            flight.append(piece)
            self._sent = piece.end
            self._timed = self._timed or (piece.end, self._port.now)
            self._emit_piece(piece, piece.cause, piece.carried)

    def _measure(self, sample: float) -> None:
        mean, deviation = self._round_trip or (sample, sample / 2)
        mean, deviation = mean + (sample - mean) / 8, deviation + (abs(sample - mean) - deviation) / 4
        self._round_trip, self._timed = (mean, deviation), None
        self._timeout = max(mean + 4 * deviation + _ACK_DELAY, _SHORTEST_TIMEOUT)

    def _time_out(self) -> None:
        self._timeouts += 1
        if self._timeouts == _TRANSMISSIONS:
            self._port.serve(SILENCE)
            self._break()
            return
        self._timed, self._lost_until = None, self._sent
        self._timeout = max(self._timeout, min(2 * self._timeout, _LONGEST_TIMEOUT))
        self._retransmission.set(self._port.now + self._timeout)
        self._emit_piece(self._in_flight[0], Cause.RETRANSMISSION, None)

    def _break(self) -> None:
        self.reset()
        self._listener.on_broken()

    def _acknowledge(self) -> None:
        self._emit(0, self._sent, b"", self._ack_cause)

    def _emit_piece(self, piece: _Piece, cause: Cause, carried: Carried | None) -> None:
        flags = PSH if piece.data else SYN
        on_behalf(self._port, piece.origins, self._emit, flags, piece.start, piece.data, cause, carried)

    def _emit(
        self, flags: int, start: int, data: bytes, cause: Cause, carried: Carried | None = None
    ) -> None:
        self._acknowledgement.stop()
        flags |= ACK if self._received else 0
        numbers = start % _NUMBERS, self._received % _NUMBERS
        self._send(Segment(self.connection, self._active, flags, *numbers, data), cause, carried)


def _unwrap(number: int, near: int) -> int:
    return near + (number - near + _NUMBERS // 2) % _NUMBERS - _NUMBERS // 2
