"""The place of one agent, controller or client in a runtime: its port, and its way in."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from functools import partial
from heapq import heappush
from typing import TYPE_CHECKING, Protocol, TypeVar

from lambdaplane.agents.agent import Agent
from lambdaplane.management import messages
from lambdaplane.management.messages import Envelope
from lambdaplane.management.observations import Cause, Counted, Observation
from lambdaplane.management.requests import Requests
from lambdaplane.runtime.impairments import Impairments
from lambdaplane.runtime.logs import log
from lambdaplane.wire.rsvp import codec
from lambdaplane.wire.rsvp.messages import Bundle, Datagram, Packet
from lambdaplane.wire.rsvp.sizes import HEADER, size

if TYPE_CHECKING:
    from lambdaplane.runtime.stage import Stage

T = TypeVar("T")
_DISTANT = 2.0  # Seconds.


class Party(Protocol):
    """An agent, the controller, or a client such as the player of a trace."""

    requests: Requests

    @property
    def busy(self) -> bool:
        """Whether anything but periodic messages is under way."""


class _Wires(dict[int, tuple[float, "Seat", Callable[[Packet], None]]]):
    """For packets that need no encoding: the latency to each other node, its seat, and its agent's door."""

    def __init__(self, stage: Stage, sender: int) -> None:
        self._stage = stage
        self._sender = sender

    def __missing__(self, receiver: int) -> tuple[float, Seat, Callable[[Packet], None]]:
        seat = self._stage.nodes[receiver]
        assert seat.agent
        wire = self[receiver] = (
            self._stage.latency(self._sender, receiver),
            seat,
            partial(seat.agent.receive, self._sender),
        )
        return wire


class Seat:
    """Counts, delays and impairs what its party sends. It stays when the party crashes."""

    def __init__(self, stage: Stage, address: str, node: int = -1) -> None:
        self.address = address
        self.node = node
        self.now = stage.now()
        self.party: Party | None = None
        self.agent: Agent | None = None  # The party, if it is one.
        self.lives = 0
        self._stage = stage
        self._observer = stage.observer
        self._queue = stage.queue
        self._ticket = stage.ticket
        self._signalled = stage.observer.signalled
        self._label_list = stage.scenario.signalling.label_set == "list"
        self._wires = _Wires(stage, node)
        self._impairments: Impairments | None = None
        if Impairments.any_in(stage.scenario.faults):
            self._impairments = Impairments(
                stage.scenario.faults, stage.random("faults", address), self.observe
            )

    @property
    def record_time(self) -> float:
        """The present, as records give it."""
        return self.now + self._stage.skipped

    # The port

    def signal(self, receiver: int, packet: Packet, cause: Cause, delay: float = 0.0) -> None:
        """Send an RSVP message."""
        stage, length, kind = self._stage, size(packet, self._label_list), type(packet.message).__name__
        self._signalled(self.now + stage.skipped, self.node, receiver, kind, cause, length, length)
        if stage.direct:
            latency, seat, receive = self._wires[receiver]
            heappush(self._queue, (self.now + (delay + latency), self._ticket(), seat, receive, packet))
        else:
            self._send(receiver, packet, delay)

    def signal_bundle(self, receiver: int, bundle: Bundle, causes: Sequence[Cause]) -> None:
        """Send several RSVP messages as one. Its header counts for the cause of the first."""
        time, signalled = self.now + self._stage.skipped, self._observer.signalled
        lengths = [size(packet, self._label_list) for packet in bundle.packets]
        signalled(time, self.node, receiver, "Bundle", causes[0], HEADER, HEADER + sum(lengths))
        for packet, cause, length in zip(bundle.packets, causes, lengths, strict=True):
            signalled(time, self.node, receiver, type(packet.message).__name__, cause, length, 0)
        self._send(receiver, bundle, 0.0)

    def post(self, address: str, envelope: Envelope, cause: Cause) -> None:
        """Send a management message."""
        stage, payload = self._stage, messages.encode(envelope)
        if envelope.measuring:
            stage.carry_management(self, address, payload, envelope, 0.0, measuring=True)
            return
        kind, delay = type(envelope.body).__name__, stage.scenario.delays.management
        self._observer.posted(self.now + stage.skipped, self.address, address, kind, cause, len(payload))
        if self._impairments is None:
            stage.carry_management(self, address, payload, envelope, delay)
            return
        for extra, copy in self._impairments.copies(self.record_time, payload, text=True):
            stage.carry_management(self, address, copy, None, delay + extra)

    def schedule(self, time: float, action: Callable[[T], None], argument: T) -> None:
        """Set a timer."""
        entry = (time, self._ticket(), self, action, argument)
        if time < self.now + _DISTANT:
            heappush(self._queue, entry)
        else:
            self._stage.shelve(entry)

    def observe(self, observation: Observation) -> None:
        """Put something on record."""
        self._observer.observe(self.now + self._stage.skipped, observation)

    def _send(self, receiver: int, datagram: Datagram, delay: float) -> None:
        stage, latency = self._stage, self._stage.latency(self.node, receiver)
        enterprise = stage.scenario.signalling.enterprise
        payload = codec.encode(
            datagram, self.node, receiver, enterprise=enterprise, label_list=self._label_list
        )
        if self._observer.capturing:
            self._observer.captured(self.now + stage.skipped, self.node, receiver, payload)
        for extra, copy in (
            self._impairments.copies(self.record_time, payload, text=False)
            if self._impairments
            else [(0.0, payload)]
        ):
            stage.carry_rsvp(self, receiver, copy, delay + latency + extra)

    # The way in

    def take_rsvp(self, arrival: tuple[int, bytes]) -> None:
        """Hand over an RSVP datagram."""
        sender, payload = arrival
        if self.agent and not self._stage.parted(self._stage.addresses[sender], self.address):
            self.agent.receive_bytes(sender, payload)

    def take_management(self, payload: bytes) -> None:
        """Hand over a management message, or count it as malformed."""
        try:
            envelope = messages.decode(payload)
        except ValueError as error:
            self.observe(Counted("malformed"))
            log(logging.INFO, "dropped a malformed message", receiver=self.address, cause=str(error))
        else:
            self.take_envelope(envelope)

    def take_envelope(self, envelope: Envelope) -> None:
        """Hand over a management message that is already decoded."""
        if self.party and not self._stage.parted(envelope.sender, self.address):
            self.party.requests.receive(envelope)
