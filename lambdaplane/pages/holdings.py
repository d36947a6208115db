"""What the legs of a state hold, in the form in which maps and charts draw it."""

import re
from collections.abc import Iterable

from lambdaplane.network.book import Book, Holding
from lambdaplane.network.state import Lightpath, State


def empty_book(state: State) -> Book:
    """A book of a state's network with nothing in it. It numbers the fibres, and says what a leg holds."""
    return Book.of_state(state.with_lightpaths(()))


def runs_in(mask: int) -> list[tuple[int, int]]:
    """The first slot and the width of each run of slots in a bit mask."""
    return [(run.start(), len(run[0])) for run in re.finditer("1+", f"{mask:b}"[::-1])]


def holdings(book: Book, lightpaths: Iterable[Lightpath]) -> list[Holding]:
    """What each leg holds. A lightpath that does not follow the links cannot be drawn, and is left out."""
    return [held for it in lightpaths if book.can_hold(it.working, it.backup) for held in book.holdings(it)]
