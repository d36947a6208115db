"""Telling the nodes of an extension, until each has it."""

from collections.abc import Iterable

from lambdaplane.controller.requester import Procedure, Requester
from lambdaplane.network.topology import Lit, Topology, lit_on
from lambdaplane.protocols.addresses import node_address
from lambdaplane.protocols.messages import Body, Extend, Report
from lambdaplane.protocols.port import Port
from lambdaplane.protocols.requests import Requests
from lambdaplane.scenarios.schema import Scenario


class Extender:
    """A new W goes to every node, and a new band or lane to the two ends of its link."""

    def __init__(
        self, requester: Requester, requests: Requests, port: Port, topology: Topology, scenario: Scenario
    ) -> None:
        self._requester = requester
        self._requests = requests
        self._port = port
        self._refresh = scenario.signalling.refresh
        self._first_topology = self._topology = topology
        self._first_slots = self._slots = scenario.network.slots_per_fibre
        self._laggards: set[str] = set()

    def spread(self, slots: int, lit: Iterable[Lit], reports: list[Report]) -> Procedure[bool]:
        """Bring each node up to this W and these ranges, and return whether any that reported was behind."""
        self._slots, self._topology = slots, self._topology.with_lit(lit)
        names, reported = self._topology.names, {report.node: report for report in reports}
        asked = [name for name in names if name in reported and self._is_behind(reported[name])]
        answers = yield from self._requester.ask([(node, self._wanted_of(node)) for node in asked])
        reached = reported.keys() - {node for node, it in zip(asked, answers, strict=True) if it is None}
        for node in names:
            missed = node not in reached and self._is_behind(Report(node, self._first_slots))
            if missed and node not in self._laggards:
                self._laggards.add(node)
                self._keep_trying(node)
        return bool(asked)

    def _wanted_of(self, node: str) -> Extend:
        pairs = zip(self._topology.links, self._first_topology.links, strict=True)
        return Extend(self._slots, lit_on(it for it, first in pairs if it != first and node in (it.a, it.b)))

    def _is_behind(self, report: Report) -> bool:
        has = self._first_topology.with_lit(report.lit)
        return report.wavelengths < self._slots or has.with_lit(self._wanted_of(report.node).lit) is not has

    def _keep_trying(self, node: str) -> None:
        """Ask a node that missed an extension, once a refresh period."""
        asked = self._wanted_of(node)

        def on_reply(answer: Body | None) -> None:
            if answer is None or self._is_behind(Report(node, asked.wavelengths, lit=asked.lit)):
                self._port.schedule(self._port.now + self._refresh, self._keep_trying, node)
            else:
                self._laggards.discard(node)

        self._requests.request(node_address(node), asked, on_reply, patience=1)
