"""The control plane of one node."""

from collections.abc import Callable
from random import Random
from typing import Any, TypeVar

from lambdaplane.agents.activation import Activation
from lambdaplane.agents.admission import Admission
from lambdaplane.agents.commands import Commands
from lambdaplane.agents.delivery import CAUSE_MASK, CAUSES, Delivery
from lambdaplane.agents.ingress import Ingress
from lambdaplane.agents.link_state import LinkState
from lambdaplane.agents.lsp import Fibre
from lambdaplane.agents.lsp_timers import LspTimers
from lambdaplane.agents.neighbours import Neighbours
from lambdaplane.agents.restart import Restart
from lambdaplane.agents.screening import belongs
from lambdaplane.agents.signalling import Signalling
from lambdaplane.agents.soft_state import SoftState
from lambdaplane.agents.switch import Switch
from lambdaplane.management.addresses import node_address
from lambdaplane.management.observations import Cause, Connected, Counted, Extended, LinkChanged
from lambdaplane.management.port import Port
from lambdaplane.management.requests import Requests
from lambdaplane.network.reliability import sharing_limit
from lambdaplane.network.routes import Router
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.rsvp import codec
from lambdaplane.wire.rsvp import messages as rsvp
from lambdaplane.wire.rsvp.messages import Ack, Bundle, Notify, Packet

T = TypeVar("T")


class Agent:
    """A state machine: messages and timers go in, and everything comes out through `port`.

    It knows the static topology, its own switch, and what messages have told it. This class holds what its
    parts share, and hands each message to the part that deals with it.
    """

    def __init__(
        self, node: int, router: Router, scenario: Scenario, switch: Switch, port: Port, random: Random
    ) -> None:
        self.node = node
        self.router = router
        self.topology = router.topology
        self.name = self.topology.names[node]
        self.scenario = scenario
        self.switch = switch
        self.port = port
        self.random = random
        self.epoch = random.randrange(1, 1 << 24)
        self.refresh = round(scenario.signalling.refresh, 3)  # As TIME_VALUES carries it.
        #: Why the messages now being sent are sent.
        self.cause = Cause.SETUP
        self._deferred = 0

        limit = sharing_limit(scenario.provisioning.sharing_threshold)
        self.outgoing = {other: Fibre(other, limit) for other in self.topology.neighbours[node]}
        bidirectional = scenario.network.bidirectional
        self.incoming = (
            self.outgoing if bidirectional else {other: Fibre(other, limit) for other in self.outgoing}
        )

        self.timers = LspTimers(port)
        self.delivery = Delivery(self)
        self.admission = Admission(self)
        self.signalling = Signalling(self)
        self.activation = Activation(self)
        self.soft_state = SoftState(self)
        self.neighbours = Neighbours(self)
        self.restart = Restart(self)
        self.link_state = LinkState(self)
        self.ingress = Ingress(self)
        self.commands = Commands(self)
        self.requests = Requests(port, node_address(self.name), self.epoch, self.commands.handle)
        self._handlers: dict[type, Callable[[int, Any, Packet], None]] = {
            rsvp.Path: self.signalling.on_path,
            rsvp.Resv: self.signalling.on_resv,
            rsvp.PathErr: self.signalling.on_path_err,
            rsvp.ResvErr: self.signalling.on_resv_err,
            rsvp.PathTear: self.signalling.on_path_tear,
            rsvp.ResvTear: self.signalling.on_resv_tear,
            rsvp.Srefresh: self.soft_state.on_srefresh,
            rsvp.Hello: self.neighbours.on_hello,
            rsvp.RecoveryPath: self.restart.on_recovery_path,
            rsvp.Notify: self._on_notify,
        }

    def start(self, *, restarted: bool = False) -> None:
        """Start the periodic messages and, after a restart, recovery."""
        self.neighbours.start()
        self.soft_state.start()
        if restarted:
            self.restart.begin()
            self.ingress.recover()
        self.link_state.start(restarted=restarted)

    @property
    def busy(self) -> bool:
        """Whether anything but periodic messages is under way. With nobody busy, the network has settled."""
        return bool(
            self.delivery.unacknowledged
            or self._deferred
            or self.ingress.working_on
            or self.requests.outstanding
            or self.restart.busy
        )

    def receive_bytes(self, sender: int, payload: bytes) -> None:
        """Take in an RSVP datagram. One that is malformed or foreign is counted and dropped."""
        try:
            datagram = codec.decode(payload, self.scenario.signalling.enterprise)
        except codec.DecodeError:
            self.port.observe(Counted("malformed"))
            return
        bidirectional = self.scenario.network.bidirectional
        for packet in datagram.packets if isinstance(datagram, Bundle) else (datagram,):
            if sender != self.node and belongs(
                packet, sender, self.node, self.topology, bidirectional=bidirectional
            ):
                self.receive(sender, packet)
            else:
                self.port.observe(Counted("foreign"))

    def receive(self, sender: int, packet: Packet) -> None:
        """Take in an RSVP message of this network."""
        if packet.acks:
            self.delivery.take_acks(packet.acks)
        if packet.nacks:
            self.soft_state.on_nacks(sender, packet.nacks)
        if packet.id:
            if packet.epoch != self.neighbours.epochs.get(sender) and not self.neighbours.check_epoch(
                sender, packet.epoch
            ):
                return
            if packet.ack_desired:
                self.delivery.acknowledge(sender, packet)
                self.cause = CAUSES[packet.id & CAUSE_MASK]
            else:
                self.cause = Cause.REFRESH
        if type(message := packet.message) is not Ack:
            self._handlers[type(message)](sender, message, packet)

    def later(self, delay: float, action: Callable[[T], None], argument: T) -> None:
        """Do something after a delay, for the present cause, and stay busy until then."""
        self._deferred += 1
        self.port.schedule(self.port.now + delay, self._resume, (action, argument, self.cause))

    def describe(self) -> None:
        """Put all that the node holds on record, for an observer that has just arrived."""
        observe, links = self.port.observe, self.topology.neighbours[self.node]
        observe(Extended(self.switch.wavelengths))
        for neighbour in sorted(self.switch.dark):
            observe(LinkChanged(links[neighbour], False))
        for cross_connect in self.switch.cross_connects.values():
            observe(Connected(cross_connect))
        for tunnel in self.ingress.tunnels.values():
            if tunnel.established and tunnel.activity != "recovering":
                self.ingress.describe(tunnel)

    def _resume(self, deferred: tuple[Callable[[Any], None], Any, Cause]) -> None:
        action, argument, self.cause = deferred
        self._deferred -= 1
        action(argument)

    def _on_notify(self, sender: int, notify: Notify, packet: Packet) -> None:
        if notify.to_egress:  # The ingress is reverting, and waits for this answer (RFC 4872 §12).
            self.delivery.send(sender, Notify(self.node, notify.error, notify.keys))
        elif notify.toward is not None:
            self.link_state.on_notify(notify, packet)
        else:
            self.ingress.on_notify(notify)
