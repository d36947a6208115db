"""The things that can fail, each of which takes some links down: links, groups of links, and nodes."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from lambdaplane.network.blocks import bits_in
from lambdaplane.network.reliability import risk_of
from lambdaplane.network.topology import Disjoint, Topology

Kind = Literal["link", "group", "node"]


class Risk(Struct, frozen=True):
    """One thing that fails independently of all others."""

    kind: Kind
    name: str
    links: int  # Those that it takes down, one bit for each.
    unavailability: float

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


class Risks:
    """Numbers a topology's risks: its links, then its groups, then its nodes.

    A set of risks is a bit mask. Link n is risk n, so a set of links is a set of risks too. Nodes have
    numbers in any case, since they can fail, but a path counts them only if `disjoint` is "node".
    """

    def __init__(
        self, topology: Topology, disjoint: Disjoint = "link", node_unavailability: float = 0.0
    ) -> None:
        links = topology.links
        self.disjoint = disjoint
        self._first_node = len(links) + len(topology.groups)
        self._groups = {group.name: len(links) + n for n, group in enumerate(topology.groups)}
        #: For each link, the risks other than nodes that take it down.
        self.of_link = tuple(
            sum({1 << n, *(1 << self._groups[name] for name in link.risks)}) for n, link in enumerate(links)
        )
        members = dict.fromkeys(self._groups, 0)
        for n, link in enumerate(links):
            for name in link.risks:
                members[name] |= 1 << n
        self.all = (
            *(Risk("link", f"{it.a}–{it.b}", 1 << n, it.unavailability) for n, it in enumerate(links)),
            *(Risk("group", it.name, members[it.name], it.unavailability) for it in topology.groups),
            *(
                Risk("node", name, sum(1 << link for link in around.values()), node_unavailability)
                for name, around in zip(topology.names, topology.neighbours, strict=True)
            ),
        )
        self._logarithms = [risk_of(risk.unavailability) for risk in self.all]
        self._links = (1 << len(links)) - 1
        #: The risks that the rules speak of.
        self.counted = (1 << (len(self.all) if disjoint == "node" else self._first_node)) - 1
        #: Whether those include any group or node.
        self.beyond_links = self.counted != self._links

    def group(self, name: str) -> int:
        """The number of a group's risk."""
        return self._groups[name]

    def node(self, node: int) -> int:
        """The number of a node's risk."""
        return self._first_node + node

    def of_path(self, nodes: Sequence[int], links: Sequence[int]) -> int:
        """The risks of a path. Its own ends are not among them, as no other path could avoid those."""
        risks = 0
        for link in links:
            risks |= self.of_link[link]
        if self.disjoint == "node":
            for node in nodes[1:-1]:
                risks |= 1 << self._first_node + node
        return risks

    def links_down(self, risks: int) -> int:
        """The links that are down when these risks have failed."""
        links = risks & self._links
        for number in bits_in(risks ^ links):
            links |= self.all[number].links
        return links

    def total(self, risks: int) -> float:
        """−ln of the probability that none of these has failed. A mask of −1 is all that the rules count."""
        return sum(self._logarithms[number] for number in bits_in(risks & self.counted))
