"""A client of a running network. It needs only the broker and the network's name, and learns the rest."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import count
from time import monotonic
from typing import NamedTuple, Self

from msgspec.structs import replace

from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.sizes import TooLarge
from lambdaplane.errors import InputError, RunError, suggestion
from lambdaplane.files.names import NodeNames, quoted
from lambdaplane.live.journal import Journal
from lambdaplane.live.messages import (
    CLIENTS,
    HOSTS,
    Borrow,
    Call,
    Describe,
    GiveBack,
    HostConnection,
    Lent,
    Message,
    NetworkDescription,
    PluginFailed,
    Presence,
)
from lambdaplane.live.names import fresh_address, spoken
from lambdaplane.live.numbering import last_number
from lambdaplane.live.sizes import check_sizes
from lambdaplane.network.sites import Site
from lambdaplane.network.state import Demand, Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.addresses import CONTROLLER, node_address
from lambdaplane.protocols.messages import (
    Apply,
    Body,
    Collect,
    Consolidate,
    Consolidated,
    Drain,
    LightpathReport,
    Outcome,
    Pin,
    Refused,
    Report,
    Setup,
    Teardown,
    Vacate,
)
from lambdaplane.protocols.picture import in_order
from lambdaplane.protocols.requests import Requests
from lambdaplane.runtime.blocking import unless_failed
from lambdaplane.runtime.equipment import commands_for
from lambdaplane.runtime.mqtt import MqttRuntime
from lambdaplane.scenarios.events import resolved_event
from lambdaplane.scenarios.schema import Event, Scenario

PATIENCE = 3.0  # Seconds to wait for the broker, and for a process to show that it is there.
_REPEAT = 0.3  # Seconds between calls.
_SENDINGS = 3  # Of a question, which takes 3.5 s.
_COMMAND_SENDINGS = 5  # Of a command to a process that has just answered; it may say that it needs longer.


class Reports(NamedTuple):
    """The agents' answers in the topology's order, and the names of the nodes that gave none."""

    answered: list[Report]
    missing: list[str]

    @property
    def lightpaths(self) -> list[LightpathReport]:
        """All that are reported, in order of arrival. Those of failed nodes are among them."""
        return in_order(self.answered, dark=True)

    @property
    def ids(self) -> set[str]:
        """Those of the lightpaths and, if the reports have tables, of all others that cross these nodes."""
        tables = [report.tables for report in self.answered if report.tables]
        crossing = {lsp.lightpath for each in tables for lsp in each.lsps + each.cross_connects}
        return crossing | {entry.lightpath.id for entry in self.lightpaths}


class LiveNetwork:
    """Use as `async with LiveNetwork(broker, name) as network`. Calls may overlap.

    A wrong name or id raises InputError, and a broker or process that does not answer raises RunError.
    """

    scenario: Scenario
    topology: Topology

    def __init__(self, broker: BrokerSettings, name: str = "default", patience: float = PATIENCE) -> None:
        """Entering waits up to `patience` seconds for the broker and the network's first process."""
        self.broker = broker
        self.name = name
        self._patience = patience
        self._address = fresh_address()
        self._line = HostConnection(broker, name, [self._address, CLIENTS], self._take)
        self._stack = AsyncExitStack()
        self._calls = count(1)
        self._present: dict[str, Presence] = {}
        self._lent: dict[int, int] = {}  # By the number of the request.
        self._description: NetworkDescription | None = None
        self._news = asyncio.Event()
        self._awaited: set[asyncio.Queue[Body | PluginFailed | None]] = set()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            await self._line.connection.start(self._patience)
            stack.push_async_callback(self._line.connection.close)
            await self._discover()
            # A client's patience is in wall time, whatever the network's pace.
            unpaced = replace(self.scenario, traffic=replace(self.scenario.traffic, pace=1.0))
            self._runtime = MqttRuntime(
                unpaced, self.topology, Journal(capture=False), self.broker, self._address
            )
            stack.push_async_callback(self._runtime.close)
            self._endpoint = self._runtime.add_endpoint(self._address)
            self.requests = Requests(
                self._endpoint, self._address, secrets.randbits(24), lambda request: None
            )
            self._endpoint.entity = self
            await self._runtime.connect(PATIENCE)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    @property
    def busy(self) -> bool:
        """Whether a request awaits its answer."""
        return bool(self.requests.outstanding)

    @property
    def endpoints(self) -> list[str]:
        """The addresses of all agents, and the controller's."""
        return [*map(node_address, self.topology.names), CONTROLLER]

    async def census(self, endpoints: Sequence[str]) -> dict[str, Presence]:
        """The processes that hold these endpoints now, by endpoint. Those that stay silent are left out."""
        first = next(self._calls)

        def heard() -> dict[str, Presence]:
            known = self._present
            return {
                endpoint: known[endpoint]
                for endpoint in endpoints
                if endpoint in known and known[endpoint].number >= first
            }

        await self._until(lambda: len(heard()) == len(endpoints), self._call, PATIENCE)
        return heard()

    async def require(self, endpoints: Sequence[str]) -> None:
        """Raise RunError unless these endpoints are held."""
        present = await self.census(endpoints)
        if absent := [endpoint for endpoint in endpoints if endpoint not in present]:
            raise self._silence(absent)

    async def reports(self, tables: bool = False, nodes: Sequence[str] | None = None) -> Reports:
        """Ask every agent, or some, for its lightpaths and perhaps its tables. This counts as measuring."""
        names = self.topology.names if nodes is None else nodes
        answers = await asyncio.gather(
            *(self._ask(node_address(name), Collect(tables), _SENDINGS, measuring=True) for name in names)
        )
        answered = [answer for answer in answers if isinstance(answer, Report)]
        heard = {report.node for report in answered}
        missing = [name for name in names if name not in heard]
        await self._check_sizes([*map(node_address, missing)])
        return Reports(answered, missing)

    async def inventory(self) -> Reports:
        """Every agent's report. If one is silent, the others' come with tables, which name its lightpaths."""
        answered, missing = await self.reports()
        if not missing:
            return Reports(answered, missing)
        answered, more = await self.reports(tables=True, nodes=[report.node for report in answered])
        return Reports(answered, missing + more)

    async def lightpath(self, name: str, reports: Reports | None = None) -> LightpathReport:
        """Find a lightpath by its id."""
        reports = reports or await self.reports()
        entries = {entry.lightpath.id: entry for entry in reports.lightpaths}
        if name in entries:
            return entries[name]
        if reports.missing:
            raise RunError(f"no lightpath {quoted(name)} was found, but {self._silence_of(reports.missing)}")
        raise InputError(f"no lightpath has the id {quoted(name)}{suggestion(name, entries)}")

    async def setup(self, demand: Demand) -> Outcome:
        """Provision a demand. An empty id is replaced by the next of d1, d2, d3..."""
        nodes = NodeNames(self.topology.names)
        demand = replace(demand, source=nodes.find(demand.source), target=nodes.find(demand.target))
        reports = await self.inventory()
        if any(report.failed and report.node == demand.source for report in reports.answered):
            raise RunError(f"the node {quoted(demand.source)} has failed, so nothing was set up")
        if ends := [name for name in (demand.source, demand.target) if name in reports.missing]:
            raise self._silence_of(ends)
        order = 1 + max((entry.order for entry in reports.lightpaths), default=0)
        async with self._free_id(demand.id, reports) as name:
            outcome = await self._command(node_address(demand.source), Setup(replace(demand, id=name), order))
        assert isinstance(outcome, Outcome)
        return outcome

    async def teardown(self, name: str) -> Lightpath:
        """Release a lightpath, and return it as it was."""
        entry = await self.lightpath(name)
        source = entry.lightpath.source
        if entry.condition == "dark":
            raise RunError(
                f"the node {quoted(source)} has failed, and must be repaired to release {quoted(name)}"
            )
        await self._command(node_address(source), Teardown(name))
        return entry.lightpath

    async def apply(self, event: Event) -> Event:
        """Fail or repair a link, a group or a node. Return the event in the topology's spelling."""
        event = resolved_event(event, NodeNames(self.topology.names), self.topology)
        commands = [(node_address(name), body) for name, body in commands_for(event, self.topology)]
        await self.require([*dict.fromkeys(address for address, _ in commands)])  # Never one end alone.
        await asyncio.gather(*(self._command(address, body, measuring=True) for address, body in commands))
        return event

    async def set_drained(self, site: Site, *, drained: bool) -> Site:
        """Close a site to new legs, or open it again. Return it in the topology's spelling."""
        event = Event(time=0, action="drain", link=site.link, group=site.group, node=site.node)
        site = resolved_event(event, NodeNames(self.topology.names), self.topology).site
        agents = [*map(node_address, self.topology.names)]
        await self.require(agents)  # Never some alone.
        await asyncio.gather(*(self._command(it, Drain(site, drained), measuring=True) for it in agents))
        return site

    async def set_pinned(self, name: str, *, pinned: bool) -> None:
        """Hold a lightpath still, or let it move again."""
        source = (await self.lightpath(name)).lightpath.source
        await self._command(node_address(source), Pin(name, pinned), measuring=True)

    async def operate(self, request: Vacate | Apply) -> Consolidated:
        """Have the controller make or take an operator's plan. The plans are as it made them."""
        answer = await self._command(CONTROLLER, request, measuring=True)
        assert isinstance(answer, Consolidated)
        return answer

    async def require_whole(self, undone: str = "consolidated") -> None:
        """Raise RunError unless every process is there, as a consolidation needs."""
        present = await self.census(self.endpoints)
        if absent := [endpoint for endpoint in self.endpoints if endpoint not in present]:
            if CONTROLLER in absent and self._line.connection.connected:
                raise RunError(
                    f"the controller is down, so nothing was {undone} ({spoken(absent)} did not answer); "
                    "start it with the command controller"
                )
            raise RunError(f"{self._silence(absent)}, so nothing was {undone}")

    async def consolidate(self, dry_run: bool = False) -> Consolidated:
        """Have the controller consolidate or, in a dry run, only plan. The plans are as it made them."""
        await self.require_whole()
        answer = await self._command(CONTROLLER, Consolidate(dry_run), measuring=dry_run)
        assert isinstance(answer, Consolidated)
        return answer

    async def _command(self, address: str, body: Body, *, measuring: bool = False) -> Body:
        answer = await self._ask(address, body, _COMMAND_SENDINGS, measuring=measuring)
        if answer is None:
            cause = self._silence([address])
            try:
                await self._check_sizes([address])
            except TooLarge as too_large:
                cause = too_large
            raise RunError(f"{cause}; the command may or may not have been carried out")
        if isinstance(answer, Refused):
            error = InputError if answer.reason in ("invalid", "unknown") else RunError
            if address == CONTROLLER and error is RunError:  # It may have missed the agents' reports.
                await self._check_sizes(self.endpoints)
            raise error(f"{spoken([address])} refused: {answer.detail or answer.reason}")
        return answer

    async def _ask(self, address: str, body: Body, sendings: int, *, measuring: bool) -> Body | None:
        answers: asyncio.Queue[Body | PluginFailed | None] = asyncio.Queue()

        def send(_: None) -> None:
            self.requests.request(address, body, answers.put_nowait, patience=sendings, measuring=measuring)

        self._runtime.turn(self._endpoint, send, None)
        self._awaited.add(answers)
        try:
            answer = await unless_failed(answers.get(), self._runtime.failed)
        finally:
            self._awaited.remove(answers)
        if isinstance(answer, PluginFailed):
            raise answer.error()
        return answer

    async def _check_sizes(self, silent: Sequence[str]) -> None:
        if self._line.connection.connected and any(endpoint in self._present for endpoint in silent):
            await check_sizes(self.broker, self.name, silent)

    def _silence(self, endpoints: Sequence[str]) -> RunError:
        if not self._line.connection.connected:
            return RunError(f"the broker at {self.broker.url} is gone")
        return RunError(f"{spoken(endpoints)} did not answer")

    def _silence_of(self, nodes: Sequence[str]) -> RunError:
        return self._silence([*map(node_address, nodes)])

    # Ids

    @asynccontextmanager
    async def _free_id(self, wanted: str, reports: Reports) -> AsyncIterator[str]:
        """Check an id or, for an empty one, find one that no other client gets meanwhile."""
        if wanted in reports.ids:
            dark = any(it.lightpath.id == wanted and it.condition == "dark" for it in reports.lightpaths)
            state = "is dark, and waits for its node's repair" if dark else "is up already"
            raise InputError(f"a lightpath with the id {quoted(wanted)} {state}")
        if wanted:
            yield wanted
        elif reports.missing:  # A silent agent may hold any of the usual ids.
            yield f"d-{secrets.token_hex(3)}"
        else:
            while True:
                async with self._borrow(above=last_number(reports.ids)) as number:
                    reports = await self.reports()  # Another client may have just used it and given it back.
                    if f"d{number}" not in reports.ids:
                        yield f"d{number}"
                        return

    @asynccontextmanager
    async def _borrow(self, above: int) -> AsyncIterator[int]:
        """All clients borrow from the host of the first node."""
        lender, number = self.endpoints[0], next(self._calls)
        request = Borrow(self._address, number, above)
        if (host := (await self.census([lender])).get(lender)) is None:
            raise self._silence([lender])
        try:
            await self._until(
                lambda: number in self._lent, lambda: self._line.send(host.sender, request), PATIENCE
            )
            if number not in self._lent:
                raise self._silence([lender])
            yield self._lent.pop(number)
        finally:
            self._line.send(host.sender, GiveBack(self._address, number))

    # Finding the network

    async def _discover(self) -> None:
        """The controller's scenario goes first, since only its consolidation settings count."""
        await self._until(lambda: bool(self._present), self._call, self._patience)
        if self._present:
            await self._until(lambda: CONTROLLER in self._present, self._call, 1.0)
            host = self._present.get(CONTROLLER, next(iter(self._present.values()))).sender
            await self._until(
                lambda: self._description is not None,
                lambda: self._line.send(host, Describe(self._address)),
                PATIENCE,
            )
        if (found := self._description) is None:
            await self._check_sizes([*self._present])
            raise RunError(
                f"no network called {quoted(self.name)} answers at {self.broker.url}; "
                "start one with docker-compose, or with the commands agent and controller"
            )
        self.scenario = found.scenario
        self.topology = Topology(found.nodes, found.links, found.name, found.groups, found.optics)

    def _call(self) -> None:
        self._line.send(HOSTS, Call(self._address, next(self._calls)))

    def _take(self, message: Message) -> None:
        if isinstance(message, Presence):
            self._present |= dict.fromkeys(message.endpoints, message)
        elif isinstance(message, NetworkDescription):
            self._description = message
        elif isinstance(message, Lent):
            self._lent[message.number] = message.value
        elif isinstance(message, PluginFailed):
            for answers in self._awaited:
                answers.put_nowait(message)
        self._news.set()

    async def _until(self, done: Callable[[], bool], ask: Callable[[], None], seconds: float) -> None:
        deadline = monotonic() + seconds
        while not done() and (left := deadline - monotonic()) > 0:
            ask()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left, _REPEAT)):
                    while not done():
                        self._news.clear()
                        await self._news.wait()
