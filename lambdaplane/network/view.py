"""Which slots of each fibre are in use, as far as somebody knows."""

from collections.abc import Iterable

from lambdaplane.network.blocks import block, starts
from lambdaplane.network.fragmentation import Fragmentation, fragmentation, mean_of
from lambdaplane.network.grid import Fit
from lambdaplane.network.routes import Router


class View:
    """What is lit or reserved on each fibre, as bit masks. It begins empty: the unknown counts as free."""

    def __init__(self, router: Router, slots: int, down: int = 0) -> None:
        self.router = router
        self.fibres = router.fibres
        self.grid = router.grid
        #: How many slots, or wavelengths, a fibre has.
        self.slots = slots
        #: The links that are down, one bit for each.
        self.down = down
        #: By fibre, the slots that its link lacks or that are set aside.
        self.closed = list(router.closed)
        #: By fibre, the slots that are lit, reserved or closed.
        self.taken = self.closed.copy()
        #: By fibre, the slots that are reserved for backups and not lit.
        self.reserved = [0] * self.fibres.count
        self._first_slots = self.grid.first_slots if self.grid.ranges else starts

    def put_fibre(self, fibre: int, lit: int, reserved: int) -> None:
        """Take in what a fibre holds."""
        self.taken[fibre], self.reserved[fibre] = lit | reserved | self.closed[fibre], reserved

    def free(self, fibres: Iterable[int]) -> int:
        """The slots that are free on all of these fibres."""
        taken, busy = self.taken, 0
        for fibre in fibres:
            busy |= taken[fibre]
        return ((1 << self.slots) - 1) & ~busy

    def free_blocks(self, fibres: Iterable[int], width: int) -> int:
        """The first slots of the blocks of this width that are free on all of these fibres."""
        return self._first_slots(self.free(fibres), width)

    def room(self, fibres: Iterable[int], fits: Iterable[Fit]) -> int:
        """The first slots at which a leg is free on these fibres, with whichever of `fits` holds there."""
        free, firsts = self.free(fibres), 0
        for fit in fits:
            firsts |= self._first_slots(free & fit.slots, fit.width)
        return firsts

    def peak_load(self, fibres: Iterable[int]) -> float:
        """The share of channels that are taken on the fullest of these fibres."""
        taken, closed, most, peak = self.taken, self.closed, 0, 0.0
        for fibre in fibres:
            count = taken[fibre].bit_count()
            if closed[fibre]:
                absent = closed[fibre].bit_count()
                peak = max(peak, (count - absent) / (self.slots - absent or 1))
            elif count > most:  # Whole fibres are alike, so one division serves them all.
                most = count
        load = most / self.slots
        return load if load > peak else peak

    def use(self, first: int, width: int) -> int:
        """How many channels of a block are taken, over the whole network."""
        slots = block(first, width)
        return sum(
            (taken & ~closed & slots).bit_count()
            for taken, closed in zip(self.taken, self.closed, strict=True)
        )

    def fragmentation(self) -> Fragmentation:
        """How broken up the free slots are, as a mean over the ranges of all fibres."""
        if ranges := self.grid.ranges:
            each = [
                fragmentation((it.mask & ~taken) >> it.first, it.slots)
                for taken, closed in zip(self.taken, self.closed, strict=True)
                for it in ranges
                if it.mask & ~closed
            ]
            return mean_of(each)
        band = block(0, self.slots)
        return mean_of([fragmentation(band & ~taken, self.slots) for taken in self.taken])
