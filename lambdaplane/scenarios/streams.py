"""A stream that can be copied and pickled part of the way through, which a generator cannot."""

from collections.abc import Callable, Iterator
from itertools import islice, tee
from typing import Any, TypeVar

T = TypeVar("T")


class Stream(Iterator[T]):
    """The items of `source()`, which must be the same at every call. The first `taken` are left out.

    A copy shares the items that are still to come. A pickle holds the position, and draws up to it again.
    """

    def __init__(self, source: Callable[[], Iterator[T]], taken: int = 0) -> None:
        self._source = source
        self._taken = taken
        self._items: Iterator[T] | None = None

    def __next__(self) -> T:
        item = next(self._rest())
        self._taken += 1
        return item

    def __deepcopy__(self, _: object) -> "Stream[T]":
        other = Stream(self._source, self._taken)
        self._items, other._items = tee(self._rest())
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return Stream, (self._source, self._taken)

    def _rest(self) -> Iterator[T]:
        if self._items is None:
            self._items = islice(self._source(), self._taken, None)
        return self._items
