"""The one numbering of a network's fibres."""

from collections.abc import Mapping, Sequence
from itertools import pairwise


class Fibres:
    """Numbers fibres from 0. `Topology.fibres` makes one.

    Link n has the fibres 2n and 2n + 1, of which the first leads to the node with the higher number. Where
    lightpaths are bidirectional, both always hold the same, and so they count as the one fibre n.
    """

    def __init__(
        self, names: Sequence[str], neighbours: Sequence[Mapping[int, int]], bidirectional: bool
    ) -> None:
        self.bidirectional = bidirectional
        self._per_link = 1 if bidirectional else 2
        #: By the numbers of the nodes that it leads from and to, each fibre's own.
        self.between = {
            (source, target): link if bidirectional else 2 * link + (source > target)
            for source, around in enumerate(neighbours)
            for target, link in around.items()
        }
        #: The same by the names of those nodes.
        self.named = {(names[a], names[b]): fibre for (a, b), fibre in self.between.items()}
        self.count = len(self.between) // 2 * self._per_link

    def along(self, nodes: Sequence[int]) -> tuple[int, ...]:
        """The fibres of the path through these numbered nodes."""
        return tuple([self.between[ends] for ends in pairwise(nodes)])

    def link(self, fibre: int) -> int:
        """The number of the link that a fibre belongs to."""
        return fibre // self._per_link
