"""Which of the wavelengths that are usable from end to end a leg takes."""

from collections.abc import Callable, Sequence
from functools import partial
from random import Random

from lambdaplane.network.blocks import bits_in, lowest, runs
from lambdaplane.network.view import View
from lambdaplane.scenarios import schema


class Assignment:
    """`provisioning.assignment`. Under signalling, the egress applies it to the label set that reaches it."""

    def __init__(self, settings: schema.Provisioning, seed: int) -> None:
        self.rule = settings.assignment
        self._wide = settings.wide
        self._seed = seed

    def choose(
        self, usable: int, width: int, leg: tuple[str, Sequence[int]], view: Callable[[], View]
    ) -> int:
        """One of the first slots in `usable`, for the leg of a named demand along these nodes."""
        match self.rule:
            case "first":
                return lowest(usable)
            case "last":
                return usable.bit_length() - 1
            case "random":
                slots = [*bits_in(usable)]
                return slots[int(Random(f"{self._seed}/assignment/{leg}").random() * len(slots))]
            case "exact-fit":  # A run of just this width has one first slot, with no other beside it.
                return lowest(usable & ~(usable << 1 | usable >> 1) or usable)
            case "best-fit":  # The shorter a run of first slots, the smaller the gap that it lies in.
                return min(runs(usable), key=lambda run: run[1])[0]
            case "first-last-fit":
                return usable.bit_length() - 1 if width >= self._wide else lowest(usable)
            case "most-used" | "least-used":
                pick = max if self.rule == "most-used" else min
                return pick(bits_in(usable), key=partial(view().use, width=width))
