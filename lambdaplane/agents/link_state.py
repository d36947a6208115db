"""What this node tells the others about its links, and what it believes of theirs."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

from lambdaplane.management.messages import Advert, FibreState
from lambdaplane.management.observations import Cause, Counted
from lambdaplane.network.routes import Route
from lambdaplane.scenarios.timers import STRAGGLERS, failure_lifetime
from lambdaplane.wire.rsvp.messages import LSP_FAILED, LSP_RECOVERED, Notify, Packet, is_older

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent


class LinkState:
    """Advertises failures always, and free wavelengths as the scenario says.

    That a link is down is soft state: its ends repeat it every refresh period, and it expires otherwise. So a
    lost advertisement only delays the news.
    """

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._port = agent.port
        self._settings = agent.scenario.link_state
        self._links = agent.topology.neighbours
        self.follows_changes = self._settings.mode in ("threshold", "change")
        #: The links believed to be down, as a bit mask.
        self.down = sum(1 << self._links[agent.node][neighbour] for neighbour in agent.switch.dark)
        self._down_until: dict[int, float] = {}
        #: The lit and the reserved wavelengths of other nodes' fibres, as last advertised.
        self._believed: dict[tuple[int, int], tuple[int, int]] = {}
        self._advertised = dict.fromkeys(agent.outgoing, (0, 0))
        self._latest: dict[tuple[str, int, int], tuple[int, int]] = {}
        #: Until when to ignore each epoch that a later one has replaced.
        self._retired: dict[tuple[str, int, int], tuple[int, float]] = {}
        self._sequence = 0
        self._checking = self._reminding = False

    def start(self, *, restarted: bool) -> None:
        """Begin periodic advertisement; after a restart, ask what was missed."""
        if self._settings.mode == "periodic":
            self._port.schedule(
                self._port.now + self._settings.period * self._agent.random.random(), self._tick, None
            )
        if restarted:
            self._advertise(list(self._agent.outgoing), query=True)
            self._keep_reminding()

    def looks_open(self, route: Route, *, backup: bool) -> bool:
        """Whether the advertisements, stale as they may be, leave a route some wavelength."""
        if not self._believed:
            return True
        own = self._agent.outgoing[route.nodes[1]]  # The wavelength must be the same on the first fibre too.
        taken = own.lit if backup else own.lit | own.reserved
        for fibre in pairwise(route.nodes[1:]):
            lit, reserved = self._believed.get(fibre, (0, 0))
            taken |= lit if backup else lit | reserved
        return bool(~taken & (1 << self._agent.switch.wavelengths) - 1)

    def on_light(self, neighbour: int, *, up: bool) -> None:
        """One of this node's own links was cut or repaired: tell the ingresses at once, and the rest soon."""
        agent = self._agent
        agent.cause = Cause.RECOVERY
        crossing = [lsp for lsp in agent.signalling.lsps.values() if lsp.downstream == neighbour]
        agent.activation.notify(crossing, LSP_RECOVERED if up else LSP_FAILED, neighbour)
        self._believe(self._links[agent.node][neighbour], up=up)
        agent.later(self._settings.hold, self._announce, [neighbour])
        self._keep_reminding()

    def on_notify(self, notify: Notify, packet: Packet) -> None:
        """Take a link's state from a Notify that names it."""
        if notify.toward is not None and self._is_news(
            ("notify", notify.node, notify.toward), packet.epoch, packet.id
        ):
            self._hear(notify.node, notify.toward, up=notify.error == LSP_RECOVERED)

    def on_advert(self, advert: Advert) -> None:
        """Take in another node's advertisement."""
        index = self._agent.topology.index
        node = index.get(advert.node)
        if node == self._agent.node:
            return
        if node is None or any(
            index.get(state.neighbour) not in self._links[node] for state in advert.fibres
        ):
            self._port.observe(Counted("malformed"))
            return
        for state in advert.fibres:
            neighbour = index[state.neighbour]
            if self._is_news(("advert", node, neighbour), advert.epoch, advert.sequence):
                self._hear(node, neighbour, up=state.up)
                if self._settings.mode != "off":
                    self._believed[node, neighbour] = (int(state.lit, 16), int(state.reserved, 16))
        if advert.query and (self._agent.switch.dark or self._settings.mode != "off"):
            self._advertise(list(self._agent.outgoing))

    def fibres_changed(self) -> None:
        """A channel was booked or released."""
        if not self._checking:
            self._checking = True
            self._agent.later(0.0, self._advertise_changes, None)

    def _is_news(self, source: tuple[str, int, int], epoch: int, sequence: int) -> bool:
        last_epoch, last_sequence = self._latest.get(source, (0, 0))
        if epoch == last_epoch and is_older(sequence, last_sequence + 1):
            return False
        if epoch != last_epoch:
            retired, until = self._retired.get(source, (0, 0.0))
            if epoch == retired and self._port.now < until:
                return False
            self._retired[source] = (last_epoch, self._port.now + STRAGGLERS)
        self._latest[source] = (epoch, sequence)
        return True

    def _hear(self, node: int, neighbour: int, *, up: bool) -> None:
        if self._agent.node in (node, neighbour):  # This node sees that link for itself.
            return
        link = self._links[node][neighbour]
        if not up:
            until = self._down_until[link] = self._port.now + failure_lifetime(self._agent.scenario)
            self._port.schedule(until, self._forget, link)
        self._believe(link, up=up)

    def _forget(self, link: int) -> None:
        if self._down_until[link] <= self._port.now:
            self._believe(link, up=True)

    def _believe(self, link: int, *, up: bool) -> None:
        if bool(self.down >> link & 1) == up:
            self.down ^= 1 << link
            self._agent.ingress.wake_all()

    def _tick(self, _: None) -> None:
        self._port.schedule(self._port.now + self._settings.period, self._tick, None)
        self._advertise(list(self._agent.outgoing))

    def _keep_reminding(self) -> None:
        if self._agent.switch.dark and not self._reminding:
            self._reminding = True
            self._port.schedule(self._port.now + self._agent.refresh, self._remind, None)

    def _remind(self, _: None) -> None:
        self._reminding = False
        self._advertise(sorted(self._agent.switch.dark))
        self._keep_reminding()

    def _advertise_changes(self, _: None) -> None:
        self._checking = False
        enough = self._settings.threshold if self._settings.mode == "threshold" else 1
        changed = []
        for neighbour, fibre in self._agent.outgoing.items():
            lit, reserved = self._advertised[neighbour]
            if (fibre.lit ^ lit | fibre.reserved ^ reserved).bit_count() >= enough:
                changed.append(neighbour)
        self._announce(changed)

    def _announce(self, neighbours: list[int]) -> None:
        """Advertise news. Unlike a periodic advertisement, it must arrive for the network to settle."""
        if neighbours:
            self._advertise(neighbours)
            self._agent.later(self._agent.scenario.delays.management, _arrived, None)

    def _advertise(self, neighbours: list[int], query: bool = False) -> None:
        if not neighbours:
            return
        agent, states = self._agent, []
        for neighbour in neighbours:
            fibre = agent.outgoing[neighbour]
            lit, reserved = (0, 0) if self._settings.mode == "off" else (fibre.lit, fibre.reserved)
            self._advertised[neighbour] = (lit, reserved)
            up = neighbour not in agent.switch.dark
            states.append(FibreState(agent.topology.names[neighbour], up, f"{lit:x}", f"{reserved:x}"))
        self._sequence += 1
        agent.requests.advertise(Advert(agent.name, agent.epoch, self._sequence, tuple(states), query))


def _arrived(_: None) -> None:
    """Nobody answers an advertisement, so its sender stays busy for as long as it travels."""
