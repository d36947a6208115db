"""One process of a live network: some of its agents, or its controller."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.errors import InputError, PluginError
from lambdaplane.live.claims import objection, shared_settings
from lambdaplane.live.event_logging import EventLogger
from lambdaplane.live.journal import Commanded, Journal, Journals, Opened, clock_name
from lambdaplane.live.messages import (
    CLIENTS,
    HOSTS,
    AskLargest,
    Borrow,
    Call,
    Describe,
    Detach,
    EndpointClaim,
    GiveBack,
    HostConnection,
    Inspect,
    Inspected,
    Largest,
    Lent,
    Message,
    NetworkDescription,
    Page,
    PluginFailed,
    Poll,
    Presence,
    Taken,
)
from lambdaplane.live.names import fresh_address, spoken
from lambdaplane.live.numbering import Numbers
from lambdaplane.live.store import SwitchFile
from lambdaplane.network.topology import Topology
from lambdaplane.plugins.registry import plugins_of
from lambdaplane.protocols.addresses import CONTROLLER, node_address
from lambdaplane.protocols.messages import Collect, Envelope, Outcome, Setup, decode
from lambdaplane.protocols.observations import Cause, Changed
from lambdaplane.protocols.origins import START
from lambdaplane.runtime.blocking import unless_failed
from lambdaplane.runtime.endpoint import Endpoint
from lambdaplane.runtime.equipment import dark_lightpaths
from lambdaplane.runtime.logs import is_logged, log_always
from lambdaplane.runtime.mqtt import MqttRuntime
from lambdaplane.scenarios.schema import Scenario

_HEARING = 0.75  # Seconds that a new process listens for objections.
_STRAGGLERS = 2.0  # And at most this longer after waiting for the broker, which the others did as well.
_HEARTBEAT = 2.0


class _ServiceRuntime(MqttRuntime):
    """Publishes a turn's messages only once `before_publishing` has seen what the turn did."""

    before_publishing: Callable[[], None]
    tells_of_outages = False  # The service's own line does.

    def __init__(
        self, scenario: Scenario, topology: Topology, journal: Journal, broker: BrokerSettings, salt: str
    ) -> None:
        super().__init__(scenario, topology, journal, broker, salt)
        self._journal = journal
        self._outbox: list[tuple[Endpoint, str, bytes]] = []

    def publish(self, message: tuple[Endpoint, str, bytes]) -> None:
        self._outbox.append(message)

    def end_turn(self) -> None:
        self.before_publishing()
        outbox, self._outbox = self._outbox, []
        for message in outbox:
            super().publish(message)
        super().end_turn()

    def commanded(self, endpoint: Endpoint, command: Envelope) -> None:
        """Clients keep no journal, so a command goes on record where it arrives."""
        if type(command.body) is not Collect:
            self._journal.add(Commanded(time.monotonic(), endpoint.address, command, endpoint.origins))

    def carry_management(
        self, sender: Endpoint, address: str, payload: bytes, envelope: Envelope | None, delay: float
    ) -> None:
        answer = (envelope or _decoded(payload)) if address.startswith("client/") else None
        if answer and type(answer.body) is Outcome:
            self._journal.add(Commanded(time.monotonic(), address, answer, sender.origins))
        super().carry_management(sender, address, payload, envelope, delay)

    def answer_for_equipment(self, endpoint: Endpoint, request: Envelope) -> None:
        """A client cannot know of a failure that another brought about, so its set-up is blocked at once."""
        body, switch = request.body, self.switches[endpoint.node]
        if isinstance(body, Setup) and not switch.powered and body.demand.id not in switch.ports:
            blocked = Envelope(
                1, request.id, endpoint.address, Outcome(reason="ingress-unreachable"), True, True
            )
            endpoint.post(request.sender, blocked, Cause.MANAGEMENT)
        else:
            super().answer_for_equipment(endpoint, request)


def _decoded(payload: bytes) -> Envelope | None:
    with suppress(ValueError):
        return decode(payload)
    return None


class Service:
    """Runs the agents of `nodes` or, without any, the controller. Make it on the loop that will run it."""

    def __init__(
        self,
        scenario: Scenario,
        topology: Topology,
        broker: BrokerSettings,
        nodes: Sequence[str] = (),
        *,
        quiet: bool = False,
    ) -> None:
        """It logs its events unless it is `quiet`."""
        needed = plugins_of(scenario, "policy") if nodes else plugins_of(scenario)
        self._plugins = tuple(plugin.record for plugin in needed)
        self._address = fresh_address()
        self._started = time.time()
        self._clock = clock_name()
        self._broker = broker
        log = None if quiet else EventLogger(scenario, topology).take
        verbose = not quiet and is_logged(logging.DEBUG)
        self._journal = Journals(capture=scenario.output.capture, log=log, verbose=verbose)
        self._numbers = Numbers()
        self._runtime = runtime = _ServiceRuntime(scenario, topology, self._journal, broker, self._address)
        runtime.before_publishing = self._after_turn
        for name in nodes:
            runtime.add_endpoint(node_address(name), topology.index[name])
        if not nodes:
            runtime.add_endpoint(CONTROLLER)
        self._endpoints = tuple(runtime.endpoints)
        self._line = HostConnection(
            broker, scenario.network.name, [HOSTS, self._address], self._take, self._announce
        )
        self._files: list[SwitchFile] = []
        self._kept: set[int] = set()  # The nodes whose switch is older than this process.
        self._admitted = self._serving = self._busy = False
        self._rivals: dict[str, EndpointClaim] = {}
        self._recovering = True
        self._activity = 0
        self._held: Poll | None = None
        self._answered: Poll | None = None

    def keep_switches(self, folder: Path, *, fresh: bool = False) -> None:
        """Keep the switches in a folder and, unless `fresh`, take them as they were left there."""
        runtime = self._runtime
        for node, switch in runtime.switches.items():
            name = runtime.topology.names[node]
            self._files.append(
                file := SwitchFile(folder, runtime.scenario.network, runtime.topology, name, switch)
            )
            if not fresh and file.load():
                self._kept.add(node)

    async def run(self, health_file: Path | None = None) -> NoReturn:
        """Wait for the broker, join the network, and serve until cancelled."""
        try:
            await unless_failed(self._serve(health_file), self._line.connection.failed)
        except PluginError as error:
            if self._answered:  # The recorder gets the last entries.
                self._on_poll(self._answered)
            self._line.send(CLIENTS, PluginFailed(self._address, str(error)))
            raise
        finally:
            self._serving = False
            await self._runtime.close()
            await self._line.connection.close()
            if health_file:
                health_file.unlink(missing_ok=True)  # noqa: ASYNC240

    async def _serve(self, health_file: Path | None) -> NoReturn:
        began = time.monotonic()
        await self._line.connection.start(None)
        await asyncio.sleep(_HEARING + min(time.monotonic() - began, _STRAGGLERS))
        self._give_way(list(self._rivals.values()))
        self._admitted = True
        await self._runtime.connect(None)
        self._start()
        await unless_failed(self._beat(health_file), self._runtime.failed)

    def _start(self) -> None:
        runtime, poll, self._held = self._runtime, self._held, None
        if poll:  # A run is being recorded, and recovery belongs in it.
            self._open(self._journal, poll)
        for endpoint in runtime.endpoints.values():
            if endpoint.node < 0 or runtime.switches[endpoint.node].powered:
                runtime.start(endpoint, restarted=endpoint.node < 0 or endpoint.node in self._kept)
        self._describe()
        self._serving = True
        runtime.end_turn()
        log_always(
            logging.INFO,
            f"serving as {spoken(self._endpoints)}",
            network=runtime.scenario.network.name,
            broker=self._broker.url,
            cross_connects=sum(len(switch.cross_connects) for switch in runtime.switches.values()),
        )

    async def _beat(self, health_file: Path | None) -> NoReturn:
        while True:
            if health_file and all(connection.connected for connection in self._runtime.connections.values()):
                health_file.touch()  # noqa: ASYNC240
            await asyncio.sleep(_HEARTBEAT)

    def _after_turn(self) -> None:
        if self._journal.listening or self._journal.capturing:
            self._journal.review()
        for file in self._files:
            file.save()
        self._busy = self._runtime.busy_entity() is not None
        self._activity += self._busy
        if self._held and self._serving and not self._busy:
            poll, self._held = self._held, None
            self._on_poll(poll)
        if self._journal.urgent and self._answered:
            self._on_poll(self._answered)

    def _take(self, message: Message) -> None:
        match message:
            case EndpointClaim() if message.sender != self._address:
                self._on_claim(message)
            case Poll(following=True):
                if self._serving:
                    self._send_page(self._journal.of_follower(message), message)
            case Poll() if not self._serving or (message.when_idle and self._busy):
                self._held = message
            case Poll():
                self._on_poll(message)
            case Call() if self._serving:
                presence = Presence(
                    self._address, message.number, self._endpoints, self._busy, self._activity
                )
                self._line.send(message.sender, presence)
            case Describe():
                scenario, topology = self._runtime.scenario, self._runtime.topology
                description = NetworkDescription(
                    self._address,
                    scenario,
                    topology.name,
                    topology.nodes,
                    topology.links,
                    topology.groups,
                    topology.optics,
                )
                self._line.send(message.sender, description)
            case Inspect(node=node) if self._serving and node_address(node) in self._endpoints:
                agent = self._runtime.endpoints[node_address(node)].agent
                self._line.send(message.sender, Inspected(self._address, agent.tables() if agent else None))
            case AskLargest():
                size = max(self._runtime.largest, self._line.connection.largest)
                self._line.send(message.sender, Largest(self._address, self._endpoints, size))
            case Detach():
                if self._held and self._held.sender == message.sender:
                    self._held = None
                self._journal.detach(message.sender)
            case Borrow():
                injected = self._answered.last_number if self._answered and self._journal.recorder else 0
                value = self._numbers.lend((message.sender, message.number), max(message.above, injected))
                self._line.send(message.sender, Lent(self._address, message.number, value))
            case GiveBack():
                self._numbers.take_back((message.sender, message.number))

    # Who may serve

    def _claim(self, *, answer: bool = False) -> EndpointClaim:
        fingerprint, settings = self._runtime.topology.fingerprint, shared_settings(self._runtime.scenario)
        return EndpointClaim(
            self._address,
            self._endpoints,
            fingerprint,
            settings,
            self._started,
            self._admitted,
            answer,
            self._plugins,
        )

    def _announce(self) -> None:
        """Also after a broker's restart, during which a rival could have started unopposed."""
        self._line.send(HOSTS, self._claim())

    def _on_claim(self, claim: EndpointClaim) -> None:
        if not claim.answer:
            self._line.send(claim.sender, self._claim(answer=True))
        if self._admitted:
            self._give_way([claim])
        else:
            self._rivals[claim.sender] = claim

    def _give_way(self, rivals: list[EndpointClaim]) -> None:
        if reason := objection(self._claim(), rivals):
            network = self._runtime.scenario.network.name
            raise InputError(f"cannot join the network {network!r} at {self._broker.url}: {reason}")

    # The journal

    def _on_poll(self, poll: Poll) -> None:
        if self._journal.recorder == poll.sender or self._journal.vacant:
            self._answered = poll
            self._send_page(self._journal, poll)
        else:
            self._line.send(poll.sender, Taken(self._address))

    def _send_page(self, journal: Journal, poll: Poll) -> None:
        if journal.recorder != poll.sender:
            self._open(journal, poll)
            with self._journal.only(journal):
                self._describe()
        self._recovering = self._recovering and any(
            endpoint.agent.ingress.recovering for endpoint in self._runtime.nodes.values() if endpoint.agent
        )
        first, entries, more = journal.read(poll.cursors.get(journal.volume, 0))
        presence = (self._address, poll.number, self._endpoints, self._busy, self._activity)
        now, lag = time.monotonic(), self._runtime.worst_lag
        page = Page(
            *presence,
            journal.volume,
            first,
            entries,
            self._clock,
            now,
            more,
            self._recovering,
            lag,
            self._plugins,
        )
        self._line.send(poll.sender, page)

    def _open(self, journal: Journal, poll: Poll) -> None:
        journal.open(poll.sender, describes=poll.listening)
        self._journal.review()
        if journal is self._journal:
            self._runtime.worst_lag = 0.0
        for node, switch in self._runtime.switches.items():
            new_switch = not self._serving and node not in self._kept
            journal.keep(Opened(time.monotonic(), node, frozenset(switch.ports), new_switch))

    def _describe(self) -> None:
        runtime = self._runtime
        for node, endpoint in runtime.nodes.items():
            endpoint.origins = START
            if endpoint.agent:
                endpoint.agent.describe()
            else:
                runtime.switches[node].describe(runtime.topology.neighbours[node])
                for entry in dark_lightpaths(runtime.switches[node]):
                    endpoint.observe(Changed("repair", entry.lightpath, entry.order))
