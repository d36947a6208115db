"""Handing each management request to the part that carries it out."""

from collections.abc import Callable
from dataclasses import dataclass, field

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.holds import Holds
from lambdaplane.agents.books.switch import Switch
from lambdaplane.agents.ingress.ingress import Ingress
from lambdaplane.agents.management.client import ControllerClient
from lambdaplane.agents.management.json_client import JsonClient
from lambdaplane.agents.management.report import Reporter
from lambdaplane.agents.management.restrictions import restrict
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.messages import (
    Advert,
    Body,
    Collect,
    Confirm,
    Done,
    Drain,
    Envelope,
    Extend,
    Hold,
    Migrate,
    Pin,
    Refused,
    Release,
    Repair,
    SetLink,
    Setup,
    Synchronise,
    Teardown,
)
from lambdaplane.protocols.port import Port
from lambdaplane.protocols.requests import Requests
from lambdaplane.protocols.timer import Timer
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.timers import expiry_time
from lambdaplane.wire.rsvp.messages import LspKey

_DONE = Done()


@dataclass(eq=False)
class Commands:
    """Carries out management requests. One that needs signalling is answered when that has ended."""

    _books: Books
    _reporter: Reporter
    _client: ControllerClient | None
    _ingress: Ingress
    _requests: Requests
    _on_advert: Callable[[Advert], None]
    _on_lit: Callable[[list[int]], None]
    _port: Port
    _scenario: Scenario
    #: `Confirm` requests whose LSPs are still here, and when to give each up.
    _confirmations: list[tuple[Envelope, tuple[LspKey, ...], float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._deadline = Timer(self._port, self._confirm_releases)
        self._holds = Holds(self._books, self._port, self._scenario.provisioning.sharing_threshold)
        #: How long an LSP that has lost its PathTear can last, unless it is kept for a node that has failed.
        self._expiry_time = expiry_time(self._scenario)
        self._books.on_removed = self._confirm_releases

    def handle(self, request: Envelope) -> None:
        """Carry out one request."""
        answer: Body | None
        match body := request.body:
            case Setup():
                answer = self._ingress.set_up(request, body)
            case Teardown():
                answer = self._ingress.tear_down(body)
            case Advert():
                self._on_advert(body)
                return
            case Migrate():
                answer = self._ingress.migrate(request, body)
            case Confirm():
                self._confirmations.append((request, body.lsps, self._port.now + self._expiry_time))
                self._confirm_releases()
                return
            case Hold():
                answer = self._holds.hold(body)
            case Release():
                answer = self._holds.release(body.lightpath)
            case Collect(since=int(since)):
                answer = self._reporter.changes(since, tables=body.tables)
            case Collect():
                answer = self._reporter.report(tables=body.tables)
            case Synchronise() if isinstance(self._client, JsonClient):
                self._client.synchronise(request, full=body.full)
                return
            case Repair():
                answer = self._ingress.repair(request, body)
            case Extend():
                answer = self._extend(body)
            case Drain() | Pin():
                answer = restrict(self._books.topology, self._books.node, self._books.switch, body)
                if isinstance(body, Drain) and not body.drained:  # A dark lightpath may have a route now.
                    self._ingress.wake_all()
                if self._client:
                    self._client.touch()
            case SetLink():
                answer = set_link(self._books.topology, self._books.node, self._books.switch, body)
            case _:
                answer = Refused("invalid", "an agent does not take this message")
        if answer is not None:
            self._requests.reply(request, answer)

    def _extend(self, request: Extend) -> Body:
        books, network = self._books, self._scenario.network
        if request.wavelengths > (most := network.slots_per_fibre if network.ranges else network.most_slots):
            return Refused("invalid", f"this grid has at most {most} wavelengths")
        neighbours = {link: neighbour for neighbour, link in books.links.items()}
        bands, ends = {it.band for it in network.ranges}, []
        for lit in request.lit:
            if (link := books.topology.link_between(lit.a, lit.b)) is None or link not in neighbours:
                return Refused("invalid", f"this node has no link between {lit.a!r} and {lit.b!r}")
            if (lit.lanes or 1) > network.lanes or not bands.issuperset(lit.bands or ()):
                return Refused("invalid", "the network has no such lane or band")
            ends.append((neighbours[link], lit))
        books.switch.extend(request.wavelengths)
        if changed := [neighbour for neighbour, lit in ends if books.light(neighbour, lit)]:
            self._on_lit(changed)
        if self._client:
            self._client.touch()
        return _DONE

    def _confirm_releases(self) -> None:
        """Answer each `Confirm` whose LSPs are gone, or have outlasted every timer."""
        if not self._confirmations:
            return
        lsps, waiting = self._books.lsps, self._confirmations
        self._confirmations = []
        for request, keys, deadline in waiting:
            if not any(key in lsps for key in keys):
                self._requests.reply(request, _DONE)
            elif deadline <= self._port.now:
                self._requests.reply(request, Refused("failed", "an LSP is kept for a node that is down"))
            else:
                self._confirmations.append((request, keys, deadline))
                self._deadline.set_by(deadline)


def set_link(topology: Topology, node: int, switch: Switch, change: SetLink) -> Body:
    """Carry out a `SetLink`, which needs only the node's switch."""
    name = topology.names[node]
    link = topology.link_between(name, change.neighbour)
    if link is None:
        return Refused("invalid", f"{name!r} has no link to {change.neighbour!r}")
    if change.group not in (topology.links[link].risks if change.risk == "group" else ("",)):
        return Refused("invalid", f"the link has no {change.risk} risk called {change.group!r}")
    switch.set_link(topology.index[change.neighbour], link, change)
    return _DONE
