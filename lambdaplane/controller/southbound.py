"""The controller's way to the agents, by whichever protocol the scenario names."""

from functools import partial

from msgspec.structs import replace

from lambdaplane.algorithms.decider import Decider
from lambdaplane.controller.computation import Computation
from lambdaplane.controller.pce import Peer
from lambdaplane.controller.picture import Picture
from lambdaplane.protocols.addresses import node_address
from lambdaplane.protocols.messages import (
    Body,
    Changes,
    Collect,
    Compute,
    Done,
    LightpathReport,
    Migrate,
    Moved,
    Refused,
    Synchronise,
)
from lambdaplane.protocols.pcep.session import Terms
from lambdaplane.protocols.pcep.translation import Translation
from lambdaplane.protocols.port import Port, Receivers
from lambdaplane.protocols.requests import OnReply, Requests
from lambdaplane.protocols.tcp.channel import Channel
from lambdaplane.protocols.timer import Timer
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import CONTROLLER_NODE

_Entries = dict[str, LightpathReport]


class Southbound:
    """Takes requests in the terms of the management messages.

    Where agents report each change, a `Collect` without tables is answered from the picture that this keeps.
    Where room is made, which needs frequent collections, it asks only for what has changed since the last.
    Under PCEP, `Migrate` goes as an update. All else goes as it is.
    """

    def __init__(self, decider: Decider, scenario: Scenario, requests: Requests, port: Port) -> None:
        topology = decider.router.topology
        self._names = topology.names
        self._requests = requests
        self._keeps_picture = scenario.reports_changes
        self.picture = picture = Picture(topology.names)
        recall = Timer(port, self._recall)
        picture.on_lost = lambda: recall.set_by(port.now + scenario.controller.reconnect)
        self._numbers: dict[str, int] = {}
        self._collects_changes = scenario.consolidation.makes_room("blocking")
        #: The number of each node's last collection, and the lightpaths that it had then.
        self._collected: dict[str, tuple[int, _Entries]] = dict.fromkeys(topology.names, (0, {}))
        self.computation: Computation | None = None
        if scenario.provisioning.computed_by == "controller":
            self.computation = Computation(decider, scenario, picture, port)
            picture.on_change = self.computation.on_change
        self._port = port
        self._peers: dict[str, Peer] = {}
        self.receivers: Receivers = {}
        if scenario.controller.protocol == "pcep":
            translation = Translation(topology, scenario)
            terms = Terms(scenario.controller.keepalive, scenario.signalling.enterprise)
            for node, name in enumerate(topology.names):
                channel = Channel(port, CONTROLLER_NODE, node)
                self._peers[name] = Peer(name, picture, requests, translation, channel, terms)
            self.receivers["pcep"] = self._receive

    @property
    def busy(self) -> bool:
        """Whether a PCEP message is unacknowledged."""
        return any(peer.busy for peer in self._peers.values())

    def request(self, node: str, body: Body, on_reply: OnReply) -> None:
        """Ask a node something. `on_reply` is called in a later turn, with None if no answer comes."""
        peer = self._peers.get(node)
        if isinstance(body, Migrate) and self.computation:
            if not self.computation.hold_for(node, body):
                self._port.schedule(self._port.now, on_reply, Refused("failed", "it would break rule 7"))
                return
            on_reply = partial(self._after_step, self.computation, node, body.lightpath, on_reply)
        if peer and isinstance(body, Migrate):
            peer.update(body, on_reply)
        elif peer and body == Collect():
            peer.collect(on_reply)
        elif self._keeps_picture and body == Collect():
            body = Synchronise(full=node not in self.picture.current)
            self._requests.request(node_address(node), body, partial(self._after_synchronise, node, on_reply))
        elif self._collects_changes and body == Collect():
            number, entries = self._collected[node]
            on_changes = partial(self._after_collect, node, entries, on_reply)
            self._requests.request(node_address(node), Collect(since=number), on_changes)
        else:
            self._requests.request(node_address(node), body, on_reply)

    def compute(self, request: Compute) -> Body:
        """Answer an ingress that asks for a route."""
        if self.computation is None:
            return Refused("invalid", "the ingresses of this network compute their own routes")
        return self.computation.compute(request)

    def take_changes(self, sender: str, changes: Changes) -> Body:
        """Put an agent's news into the picture, if none before it was missed."""
        node = changes.report.node
        if self._peers or not self._keeps_picture or node not in self._names or sender != node_address(node):
            return Refused("invalid", "the controller does not take this node's changes from this sender")
        in_step = node in self.picture.current and changes.number == self._numbers[node] + 1
        if not changes.full and not in_step:
            self.picture.lose(node)
            return Refused("unknown")
        self._numbers[node] = changes.number
        self.picture.take(changes.report, changes.gone, full=changes.full)
        return Done()

    def _recall(self) -> None:
        """Keep calling the nodes that are out of step. One with nothing to report would never find out."""
        for node in self._names:
            if node in self.picture.current:
                continue
            self.picture.on_lost()
            if self._peers:
                self._peers[node].call()
            else:
                self._requests.request(node_address(node), Synchronise(full=True), patience=1)

    def _receive(self, sender: int, payload: bytes) -> None:
        self._peers[self._names[sender]].receive(payload)

    def _after_synchronise(self, node: str, on_reply: OnReply, answer: Body | None) -> None:
        if not isinstance(answer, Done):
            self.picture.lose(node)
        on_reply(self.picture.report(node))

    def _after_collect(self, node: str, known: _Entries, on_reply: OnReply, answer: Body | None) -> None:
        if isinstance(answer, Changes):
            entries = (
                {} if answer.full else {name: it for name, it in known.items() if name not in answer.gone}
            )
            entries |= {entry.lightpath.id: entry for entry in answer.report.lightpaths}
            self._collected[node] = answer.number, entries
            answer = replace(answer.report, lightpaths=tuple(entries.values()))
        on_reply(answer)

    @staticmethod
    def _after_step(
        computation: Computation, node: str, name: str, on_reply: OnReply, answer: Body | None
    ) -> None:
        if answer is not None and not isinstance(answer, Moved):
            computation.withdraw(node, name)
        on_reply(answer)
