"""What the legs of a state hold, in the form in which maps and charts draw it."""

from collections.abc import Iterable

from lambdaplane.network.book import Book, Holding
from lambdaplane.network.state import Lightpath, State


def empty_book(state: State) -> Book:
    """A book of a state's network with nothing in it. It numbers the fibres, and says what a leg holds."""
    return Book.of_state(state.with_lightpaths(()))


def holdings(book: Book, lightpaths: Iterable[Lightpath]) -> list[Holding]:
    """What each leg holds. A lightpath that does not follow the links cannot be drawn, and is left out."""
    return [held for it in lightpaths if book.can_hold(it.working, it.backup) for held in book.holdings(it)]
