"""Faults of the control channel, applied to each message as it is sent."""

from collections.abc import Callable
from random import Random

from lambdaplane.protocols.observations import Counted, Observation
from lambdaplane.scenarios.schema import Faults


class Impairments:
    """Loses, repeats, delays and damages one sender's messages, from a seed."""

    def __init__(self, faults: Faults, random: Random, observe: Callable[[Observation], None]) -> None:
        self._faults = faults
        self._random = random
        self._observe = observe

    @staticmethod
    def any_in(faults: Faults) -> bool:
        """Whether these settings touch messages at all."""
        return any((faults.loss, faults.duplicate, faults.reorder, faults.corrupt, faults.jitter))

    def copies(self, time: float, payload: bytes, *, text: bool) -> list[tuple[float, bytes]]:
        """What arrives of a message, and how much later than usual."""
        faults = self._faults
        if faults.until is not None and time > faults.until:
            return [(0.0, payload)]
        if self._strikes(faults.loss, "lost"):
            return []
        copies = []
        for _ in range(1 + self._strikes(faults.duplicate, "duplicated")):
            delay = self._random.random() * faults.jitter
            if self._strikes(faults.reorder, "held-back"):
                delay += self._random.random() * faults.reorder_delay
            copies.append(
                (
                    delay,
                    self._damage(payload, text) if self._strikes(faults.corrupt, "corrupted") else payload,
                )
            )
        return copies

    def _strikes(self, probability: float, what: str) -> bool:
        if struck := self._random.random() < probability:
            self._observe(Counted(f"message-{what}"))
        return struck

    def _damage(self, payload: bytes, text: bool) -> bytes:
        """A checksum catches a flipped bit. JSON has none and relies on TCP's, so it is cut short."""
        position = self._random.randrange(len(payload))
        if text:
            return payload[:position]
        damaged = bytearray(payload)
        damaged[position] ^= 1 << self._random.randrange(8)
        return bytes(damaged)
