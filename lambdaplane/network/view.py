"""Which slots of each fibre are in use, as far as somebody knows."""

from collections.abc import Iterable

from lambdaplane.network.blocks import block
from lambdaplane.network.fibres import Fibres
from lambdaplane.network.fragmentation import Fragmentation, mean_fragmentation
from lambdaplane.network.grid import Grid


class View:
    """What is lit or reserved on each fibre, as bit masks. It begins empty: the unknown counts as free."""

    def __init__(self, fibres: Fibres, grid: Grid, slots: int, down: int = 0) -> None:
        self.fibres = fibres
        self.grid = grid
        #: How many slots, or wavelengths, a fibre has.
        self.slots = slots
        #: The links that are down, one bit for each.
        self.down = down
        #: By fibre, the slots that are lit or reserved.
        self.taken = [0] * fibres.count
        #: By fibre, the slots that are reserved for backups and not lit.
        self.reserved = self.taken.copy()

    def put_fibre(self, fibre: int, lit: int, reserved: int) -> None:
        """Take in what a fibre holds."""
        self.taken[fibre], self.reserved[fibre] = lit | reserved, reserved

    def free(self, fibres: Iterable[int]) -> int:
        """The slots that are free on all of these fibres."""
        taken, busy = self.taken, 0
        for fibre in fibres:
            busy |= taken[fibre]
        return ((1 << self.slots) - 1) & ~busy

    def free_blocks(self, fibres: Iterable[int], width: int) -> int:
        """The first slots of the blocks of this width that are free on all of these fibres."""
        return self.grid.first_slots(self.free(fibres), width)

    def use(self, first: int, width: int) -> int:
        """How many channels of a block are taken, over the whole network."""
        slots = block(first, width)
        return sum((taken & slots).bit_count() for taken in self.taken)

    def fragmentation(self) -> Fragmentation:
        """How broken up the free slots are, as a mean over all fibres."""
        band = block(0, self.slots)
        return mean_fragmentation([band & ~taken for taken in self.taken], self.slots)
