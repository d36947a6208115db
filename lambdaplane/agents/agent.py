"""The control plane of one node."""

from functools import partial
from random import Random

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.switch import Switch
from lambdaplane.agents.ingress.ingress import Ingress
from lambdaplane.agents.management.client import ControllerClient
from lambdaplane.agents.management.commands import Commands
from lambdaplane.agents.management.inspection import fibre_entries, lsp_entries, neighbour_entries
from lambdaplane.agents.management.json_client import JsonClient
from lambdaplane.agents.management.pcc import Pcc
from lambdaplane.agents.management.report import Reporter
from lambdaplane.agents.routing.broadcast import Broadcast
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.routing.ospf.router import OspfRouter
from lambdaplane.agents.routing.ospf_te import OspfTe
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.agents.signalling.layer import SignallingLayer
from lambdaplane.algorithms.decider import Decider
from lambdaplane.network.reliability import sharing_limit
from lambdaplane.protocols.addresses import node_address
from lambdaplane.protocols.inspection import NodeTables
from lambdaplane.protocols.pcep.translation import Translation
from lambdaplane.protocols.port import Port, Receivers
from lambdaplane.protocols.requests import Requests
from lambdaplane.protocols.tcp.channel import Channel
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import CONTROLLER_NODE


class Agent:
    """A state machine: messages and timers go in, and everything comes out through `port`.

    It knows the static topology, its own switch, and what messages have told it. This class only builds its
    parts, from the bottom up. Each is given those below it, and subscribes to their news itself.
    """

    def __init__(
        self, node: int, decider: Decider, scenario: Scenario, switch: Switch, port: Port, random: Random
    ) -> None:
        topology, epoch = decider.router.topology, random.randrange(1, 1 << 24)
        self._scheduler = scheduler = Scheduler(port)
        self.requests = requests = Requests(
            port, node_address(topology.names[node]), epoch, lambda request: commands.handle(request)
        )

        limit = sharing_limit(scenario.provisioning.sharing_threshold)
        self.books = books = Books(
            node, decider.router, switch, scheduler, limit, scenario.consolidation.push_pull
        )
        self._database = database = LinkStateDatabase(books, decider.router, port, scenario)
        assign = partial(decider.assignment.choose, view=database.read)
        self.signalling = signalling = SignallingLayer(
            books, assign, database.on_notify, scheduler, scenario, epoch, random
        )
        self.delivery, self.receive = signalling.delivery, signalling.reception.receive
        self.receivers: Receivers = {"rsvp": signalling.reception.receive_bytes}

        self.ospf: OspfRouter | None = None
        routing: OspfTe | Broadcast
        if scenario.link_state.protocol == "ospf":
            routing = OspfTe(books, database, scheduler, scenario, random)
            self.ospf, self.receivers["ospf"] = routing.router, routing.router.receive_bytes
            self.ospf.host.turn = port
        else:
            routing = Broadcast(books, database, requests, scheduler, scenario, epoch, random)
        self._routing = routing

        self.ingress = ingress = Ingress(decider, books, signalling, database, requests, scenario, random)
        reporter = Reporter(books, signalling.neighbours, ingress)
        self._client: ControllerClient | None = None
        if scenario.controller.protocol == "pcep":
            channel, translation = Channel(port, node, CONTROLLER_NODE), Translation(topology, scenario)
            self._client = pcc = Pcc(reporter, requests, translation, channel, scheduler, scenario, epoch)
            self.receivers["pcep"] = pcc.receive
        elif scenario.reports_changes:
            self._client = JsonClient(reporter, requests, scheduler, scenario.controller)
        commands = Commands(
            books,
            reporter,
            self._client,
            ingress,
            requests,
            routing.on_advert,
            routing.on_lit,
            port,
            scenario,
        )
        switch.listener = self

    def start(self, *, restarted: bool = False) -> None:
        """Start the periodic messages and, after a restart, recovery."""
        for neighbour in sorted(self.books.switch.unpowered):
            self.on_power(neighbour, False)
        self.signalling.start(restarted=restarted)
        if restarted:
            self.ingress.recover()
        self._routing.start(restarted=restarted)
        if self._client:
            self._client.start()

    @property
    def busy(self) -> bool:
        """Whether anything but periodic messages is under way. With nobody busy, the network has settled."""
        if self.delivery.unacknowledged:  # By far the commonest reason, and `sim` asks after every turn.
            return True
        return self.active or (self.ospf is not None and self.ospf.held_until is not None)

    @property
    def active(self) -> bool:
        """Whether it is busy with more than LSAs that wait for MinLSInterval to pass."""
        recovery = self.signalling.recovery
        return bool(
            self.delivery.unacknowledged
            or self._scheduler.deferred
            or self.ingress.tunnels.working_on
            or self.requests.outstanding
            or (self.ospf and self.ospf.active)
            or (self._client is not None and self._client.busy)
            or recovery.held is not None
            or (recovery.active and not recovery.unaware and (recovery.unclaimed or self.ingress.recovering))
        )

    def on_light(self, neighbour: int, up: bool) -> None:
        """The switch has lost or regained a link's light: tell the ingresses at once, and the rest soon."""
        self.signalling.on_light(neighbour, up=up)
        self._routing.on_light(neighbour, up=up)
        if self._client:
            self._client.touch()

    def on_power(self, neighbour: int, up: bool) -> None:
        """The switch has heard a neighbour's dying gasp, or sees that it has power again."""
        self.signalling.on_power(neighbour, up=up)

    def tables(self) -> NodeTables:
        """What the node holds and believes, for an operator."""
        return NodeTables(
            [*lsp_entries(self.books)],
            [*neighbour_entries(self.books, self.signalling.neighbours, self.ospf)],
            [*fibre_entries(self._database)],
            [self._client.entry()] if self._client else [],
        )

    def describe(self) -> None:
        """Put all that the node holds on record, for an observer that has just arrived."""
        self.books.switch.describe(self.books.links)
        self.ingress.describe()
