"""Where one agent, controller or client meets the control channel: its port, and its way in."""

from __future__ import annotations

import logging
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from heapq import heappush
from random import Random
from typing import Protocol, TypeVar

from lambdaplane.agents.agent import Agent
from lambdaplane.protocols import messages
from lambdaplane.protocols.addresses import name_of
from lambdaplane.protocols.messages import Consolidate, Envelope, SetPower
from lambdaplane.protocols.observations import Cause, Counted, Observation, PlanStarted
from lambdaplane.protocols.origins import NOTHING, PERIODIC, SILENCE, START, Origins, only
from lambdaplane.protocols.port import Carried, Receivers
from lambdaplane.protocols.requests import Requests
from lambdaplane.runtime.event_queue import EventQueue
from lambdaplane.runtime.impairments import Impairments
from lambdaplane.runtime.inbox import Inbox
from lambdaplane.runtime.logs import log
from lambdaplane.runtime.observer import SEGMENT, Observer
from lambdaplane.runtime.origins import Bundled, Plans, origin_of_command
from lambdaplane.runtime.tap import Sending, Tap
from lambdaplane.scenarios.labels import label_space
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import IP_HEADER, ProtocolName, ip_packets
from lambdaplane.wire.ospf import messages as ospf
from lambdaplane.wire.ospf.codec import encode as encode_ospf
from lambdaplane.wire.ospf.sizes import size as ospf_size
from lambdaplane.wire.rsvp import codec
from lambdaplane.wire.rsvp.framing import bundled
from lambdaplane.wire.rsvp.messages import Bundle, Datagram, Packet
from lambdaplane.wire.rsvp.sizes import HEADER, size

T = TypeVar("T")
_DISTANT = 2.0  # Seconds.
_PERIODIC_CAUSES = frozenset((Cause.REFRESH, Cause.HELLO))


class Entity(Protocol):
    """An agent, the controller, or a client such as the player of a trace."""

    requests: Requests

    @property
    def busy(self) -> bool:
        """Whether anything but periodic messages is under way."""


class ControlChannel(Protocol):
    """Carries messages between endpoints."""

    #: Whether RSVP and OSPF messages go straight into the event queue, unencoded.
    direct: bool
    #: Idle trace time that the clock did not pass through. Records add it, and the protocol does not.
    skipped: float
    #: The latest fault of the control plane, if there was one.
    outage: Origins
    tap: Tap
    #: Differs between processes, and between the starts of one.
    salt: str
    nodes: dict[int, Endpoint]
    addresses: dict[int, str]  # By node, with CONTROLLER_NODE.
    numbers: dict[str, int]  # The inverse. Clients have none.

    def latency(self, sender: int, receiver: int) -> float:
        """How long a datagram takes."""

    def management_latency(self, sender: str, receiver: str) -> float:
        """How long a management message takes from one address to another."""

    def partitioned(self, sender: str, receiver: str) -> bool:
        """Whether a partition lies between two addresses."""

    def commanded(self, endpoint: Endpoint, command: Envelope) -> None:
        """A client's command has come, and the endpoint is about to take it. Most runtimes need not know."""
        return

    def answer_for_equipment(self, endpoint: Endpoint, request: Envelope) -> None:
        """Take a request that is for a node's power, or for a node whose agent is not running."""

    @abstractmethod
    def carry(
        self, sender: Endpoint, protocol: ProtocolName, receiver: int, payload: bytes, delay: float
    ) -> None:
        """Bring a datagram to a node or the controller after a delay."""

    @abstractmethod
    def carry_management(
        self, sender: Endpoint, address: str, payload: bytes, envelope: Envelope | None, delay: float
    ) -> None:
        """Bring a management message to an address after a delay. `envelope` is its content, if intact."""


class Endpoint:
    """Counts, delays and impairs what its entity sends. It stays when the entity crashes."""

    def __init__(
        self,
        address: str,
        node: int,
        scenario: Scenario,
        channel: ControlChannel,
        queue: EventQueue[Endpoint],
        observer: Observer,
        random: Random,
    ) -> None:
        """`node` is -1 for all but agents, and `random` draws the impairments."""
        self.address = address
        self.node = node
        self.now = 0.0
        #: What the present turn is for. The runtime sets it with `now`.
        self.origins = START
        self.entity: Entity | None = None
        self.agent: Agent | None = None  # The entity, if it is one.
        self.receivers: Receivers = {}
        self.inbox: Inbox | None = None  # Without one, nothing waits for anything else.
        self.starts = 0
        #: The origin of its periodic messages.
        self.timers = only("timer", name_of(address))
        self._plans = Plans(channel.salt or address)
        self._scenario = scenario
        self._channel = channel
        self._observer = observer
        self._heap, self._sequence, self._defer = queue.heap, queue.sequence, queue.defer
        self._signalled = observer.signalled
        self._label_list, self._space = scenario.signalling.label_set == "list", label_space(scenario.network)
        #: For packets that need no encoding: the latency to a node, its endpoint, and its agent's way in.
        self._peers: dict[int, tuple[float, Endpoint, Callable[[Packet], None]]] = {}
        self._latencies: dict[int, float] = {}
        self._management_delay = scenario.delays.management if scenario.controller.node is None else None
        faults = scenario.faults
        self._impairments = Impairments(faults, random, self.observe) if Impairments.any_in(faults) else None

    @property
    def record_time(self) -> float:
        """The present, as records give it."""
        return self.now + self._channel.skipped

    # The port

    def serve(self, origins: Origins) -> None:
        """Give the rest of the turn to other origins."""
        if origins is PERIODIC or origins is SILENCE:
            origins = (origins is SILENCE and self._channel.outage) or self.timers
        self.origins = origins

    def begin_plan(self) -> None:
        """Give the rest of the turn to a new plan, or to the one that the turn has asked for."""
        self.origins = self._plans.following(self.origins)

    def signal(self, receiver: int, packet: Packet, cause: Cause, delay: float = 0.0) -> None:
        """Send an RSVP message."""
        channel, kind = self._channel, type(packet.message).__name__
        length = size(packet, self._label_list, self._space)
        origins = self.timers if cause in _PERIODIC_CAUSES else self.origins
        time = self.now + channel.skipped
        self._signalled(time, "rsvp", self.node, receiver, kind, cause, length, length, origins)
        payload = b"" if channel.direct else self._encode(receiver, packet)
        if self._observer.listening:
            channel.tap.rsvp(Sending(time, self.node, receiver, cause, origins), packet, payload)
        if payload:
            self._send("rsvp", receiver, payload, delay, self._carried(origins))
            return
        try:
            latency, peer, receive = self._peers[receiver]
        except KeyError:
            latency, peer = channel.latency(self.node, receiver), channel.nodes[receiver]
            assert peer.agent
            receive = partial(peer.agent.receive, self.node)
            if peer.inbox:
                receive = partial(self._enqueue_packet, peer.inbox, receive)
            self._peers[receiver] = latency, peer, receive
        entry = (self.now + (delay + latency), self._sequence(), peer, receive, packet, origins)
        heappush(self._heap, entry)

    def signal_bundle(
        self, receiver: int, bundle: Bundle, causes: Sequence[Cause], origins: Sequence[Origins]
    ) -> None:
        """Send several RSVP messages as one. Its header has the first one's cause, and all their origins."""
        time, signalled, payload = self.record_time, self._signalled, self._encode(receiver, bundle)
        booked = [
            self.timers if cause in _PERIODIC_CAUSES else its
            for cause, its in zip(causes, origins, strict=True)
        ]
        shared = NOTHING.union(*booked)
        signalled(time, "rsvp", self.node, receiver, "Bundle", causes[0], HEADER, len(payload), shared)
        if self._observer.listening:
            self._channel.tap.bundle(Sending(time, self.node, receiver, causes[0], shared))
        for packet, part, cause, its in zip(bundle.packets, bundled(payload), causes, booked, strict=True):
            signalled(
                time, "rsvp", self.node, receiver, type(packet.message).__name__, cause, len(part), 0, its
            )
            if self._observer.listening:
                self._channel.tap.rsvp(Sending(time, self.node, receiver, cause, its), packet, part)
        self._send("rsvp", receiver, payload, 0.0, Bundled.of(map(self._carried, booked)))

    def flood(self, neighbour: int, packet: ospf.Packet, cause: Cause) -> None:
        """Send an OSPF packet."""
        channel, length, kind = self._channel, ospf_size(packet.message), type(packet.message).__name__
        origins = self.timers if cause in _PERIODIC_CAUSES else self.origins
        time = self.now + channel.skipped
        self._signalled(time, "ospf", self.node, neighbour, kind, cause, length, length, origins)
        payload = b"" if channel.direct else encode_ospf(packet)
        if self._observer.listening:
            channel.tap.ospf(Sending(time, self.node, neighbour, cause, origins), packet, payload)
        if payload:
            self._send("ospf", neighbour, payload, 0.0, self._carried(origins))
        else:
            peer, due = channel.nodes[neighbour], self.now + self._latency(neighbour)
            heappush(self._heap, (due, self._sequence(), peer, peer.take_ospf, packet, origins))

    def stream(self, receiver: int, segment: bytes, cause: Cause, messages: Sequence[Carried] = ()) -> None:
        """Send a TCP segment, and count the PCEP messages that it ends."""
        time, origins = self.record_time, self.timers if cause in _PERIODIC_CAUSES else self.origins
        self._signalled(time, "pcep", self.node, receiver, SEGMENT, cause, 0, len(segment), origins)
        for kind, its_cause, length in messages:
            self._signalled(time, "pcep", self.node, receiver, kind, its_cause, length, 0, origins)
            if self._observer.listening:
                sending = Sending(time, self.node, receiver, its_cause, origins)
                self._channel.tap.pcep(sending, kind, length, segment)
        self._send("pcep", receiver, segment, 0.0, self._carried(origins))

    def post(self, address: str, envelope: Envelope, cause: Cause) -> None:
        """Send a management message."""
        channel, payload = self._channel, messages.encode(envelope)
        if envelope.measuring:
            channel.carry_management(self, address, payload, envelope, 0.0)
            return
        kind, delay, origins = type(envelope.body).__name__, self._management_delay, self.origins
        if delay is None:
            delay = channel.management_latency(self.address, address)
        time = self.now + channel.skipped
        self._observer.posted(time, self.address, address, kind, cause, len(payload), origins)
        if self._observer.listening:
            channel.tap.management(time, address, envelope, cause, origins, payload)
        if self._impairments is None:
            channel.carry_management(self, address, payload, envelope, delay)
            return
        for extra, copy in self._impairments.copies(self.record_time, payload, text=True):
            channel.carry_management(self, address, copy, None, delay + extra)

    def schedule(
        self, time: float, action: Callable[[T], None], argument: T, origins: Origins = NOTHING
    ) -> None:
        """Set a timer, for the origins of the present turn unless others are given."""
        entry = (time, self._sequence(), self, action, argument, origins or self.origins)
        if time < self.now + _DISTANT:
            heappush(self._heap, entry)
        else:
            self._defer(entry)

    def work(self, seconds: float, action: Callable[[T], None], argument: T) -> None:
        """Spend time on the message in hand. If there is a processor's queue, other messages wait."""
        if not seconds:
            action(argument)
        elif self.inbox and self.inbox.processor:
            self.inbox.processor.prolong(seconds, action, argument)
        else:
            self.schedule(self.now + seconds, action, argument)

    def observe(self, observation: Observation) -> None:
        """Put something on record."""
        if type(observation) is PlanStarted:
            self.origins = self._plans.start(self.origins)
        self._observer.observe(self.now + self._channel.skipped, observation, self.origins)

    def _latency(self, receiver: int) -> float:
        if (latency := self._latencies.get(receiver)) is None:
            latency = self._latencies[receiver] = self._channel.latency(self.node, receiver)
        return latency

    def _carried(self, origins: Origins) -> Origins:
        """A periodic message counts for its sender's timers, but what it reveals is the work of an outage."""
        return (origins is self.timers and self._channel.outage) or origins

    def _enqueue_packet(self, inbox: Inbox, receive: Callable[[Packet], None], packet: Packet) -> None:
        inbox.admit(self.node, _with_ip(size(packet, self._label_list, self._space)), receive, packet)

    def _encode(self, receiver: int, datagram: Datagram) -> bytes:
        enterprise = self._scenario.signalling.enterprise
        return codec.encode(
            datagram,
            self.node,
            receiver,
            enterprise=enterprise,
            label_list=self._label_list,
            space=self._space,
        )

    def _send(
        self, protocol: ProtocolName, receiver: int, payload: bytes, delay: float, origins: Origins
    ) -> None:
        """Every encoded datagram leaves through here."""
        channel, latency = self._channel, self._latency(receiver)
        if self._observer.capturing:
            self._observer.captured(self.now + channel.skipped, protocol, self.node, receiver, payload)
        own = self.origins
        for extra, copy in (
            self._impairments.copies(self.record_time, payload, text=False)
            if self._impairments
            else [(0.0, payload)]
        ):
            self.origins = origins if copy is payload else own  # A damaged Bundle has no parts.
            channel.carry(self, protocol, receiver, copy, delay + latency + extra)
        self.origins = own

    # The way in

    def take_datagram(self, arrival: tuple[ProtocolName, int, bytes]) -> None:
        """Hand over a datagram, or count it as foreign if the entity does not speak its protocol."""
        protocol, sender, payload = arrival
        if self.entity is None or self._channel.partitioned(self._channel.addresses[sender], self.address):
            return
        if (receive := self.receivers.get(protocol)) is None:
            self.observe(Counted("foreign"))
            return
        if protocol == "rsvp" and self._observer.listening and sender not in self._channel.nodes:
            self._channel.tap.learn(payload)
        if isinstance(self.origins, Bundled):
            receive = partial(self._take_bundle, receive, self.origins.parts)
            self.origins = NOTHING | self.origins
        if self.inbox:
            self.inbox.admit(sender, _with_ip(len(payload)), partial(receive, sender), payload)
        else:
            receive(sender, payload)

    def _take_bundle(
        self, receive: Callable[[int, bytes], None], parts: Sequence[Origins], sender: int, payload: bytes
    ) -> None:
        """Hand each message over for its own origins."""
        for origins, message in zip(parts, bundled(payload), strict=False):
            self.origins = origins
            receive(sender, message)

    def take_ospf(self, packet: ospf.Packet) -> None:
        """Hand over an OSPF packet that was never encoded."""
        sender = self._channel.addresses[packet.router]
        if self.agent and self.agent.ospf and not self._channel.partitioned(sender, self.address):
            if self.inbox:
                receive = partial(self.agent.ospf.receive, packet.router)
                self.inbox.admit(packet.router, _with_ip(ospf_size(packet.message)), receive, packet)
            else:
                self.agent.ospf.receive(packet.router, packet)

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
        if envelope.sender.startswith("client/"):
            self._begin_command(envelope.body)
            self._channel.commanded(self, envelope)
        if self.node >= 0 and (self.entity is None or type(envelope.body) is SetPower):
            self._channel.answer_for_equipment(self, envelope)
        elif self.entity and not self._channel.partitioned(envelope.sender, self.address):
            if self.inbox and not envelope.measuring and envelope.sender in self._channel.numbers:
                sender, length = self._channel.numbers[envelope.sender], len(messages.encode(envelope))
                self.inbox.admit(sender, length, self.entity.requests.receive, envelope)
            else:
                self.entity.requests.receive(envelope)

    def _begin_command(self, body: messages.Body) -> None:
        if self.origins in (START, self.timers):  # Its client gave none.
            self.origins = origin_of_command(body, name_of(self.address)) or self.origins
            if type(body) is Consolidate:
                self.begin_plan()


def _with_ip(payload: int) -> int:
    return payload + IP_HEADER * ip_packets(payload)
