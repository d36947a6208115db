"""A mapping that forgets, for recognising repeated messages in bounded space."""

from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class ShortMemory(Generic[K, V]):
    """Keeps each entry for at least `span` seconds, and holds no more than two spans' worth."""

    __slots__ = ("_older", "_recent", "_span", "_turnover")

    def __init__(self, span: float) -> None:
        self._span = span
        self._turnover = 0.0
        self._recent: dict[K, V] = {}
        self._older: dict[K, V] = {}

    def remember(self, key: K, value: V, now: float) -> None:
        """Store an entry."""
        if now >= self._turnover:
            self._older, self._recent = self._recent, {}
            self._turnover = now + self._span
        self._recent[key] = value

    def recall(self, key: K) -> V | None:
        """Return an entry, unless it was never stored or is forgotten."""
        value = self._recent.get(key)
        return self._older.get(key) if value is None else value
