"""The network's spectrum as whoever decides believes it to be."""

from lambdaplane.network.blocks import block
from lambdaplane.network.routes import Route
from lambdaplane.network.topology import Topology


class View:
    """What is lit or reserved on each fibre, as bit masks. It begins empty: the unknown counts as free.

    Fibres are numbered as in `Route.fibres`. With bidirectional lightpaths they are the links.
    """

    def __init__(self, topology: Topology, slots: int, bidirectional: bool, down: int = 0) -> None:
        self.topology = topology
        self.bidirectional = bidirectional
        #: Every slot of a fibre.
        self.band = (1 << slots) - 1
        #: The links that are down.
        self.down = down
        #: Lit or reserved.
        self.taken = [0] * (len(topology.links) * (1 if bidirectional else 2))
        self.reserved = self.taken.copy()

    def fibre(self, source: int, target: int) -> int:
        """The number of the fibre from one node to its neighbour."""
        link = self.topology.neighbours[source][target]
        return link if self.bidirectional else 2 * link + (source > target)

    def fibres(self, route: Route) -> tuple[int, ...]:
        """The numbers of a route's fibres."""
        return route.links if self.bidirectional else route.fibres

    def put_fibre(self, source: int, target: int, lit: int, reserved: int) -> None:
        """Take in what a fibre holds."""
        fibre = self.fibre(source, target)
        self.taken[fibre], self.reserved[fibre] = lit | reserved, reserved

    def free(self, route: Route) -> int:
        """The slots that are free on every fibre of a route."""
        taken, busy = self.taken, 0
        for fibre in route.links if self.bidirectional else route.fibres:
            busy |= taken[fibre]
        return self.band & ~busy

    def use(self, first: int, width: int) -> int:
        """How many channels of a block are taken, over the whole network."""
        slots = block(first, width)
        return sum((taken & slots).bit_count() for taken in self.taken)
