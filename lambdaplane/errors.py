"""The errors that users see. Their text is a whole message, shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class LambdaplaneError(Exception):
    """Base of every error that lambdaplane raises on purpose."""


class InputError(LambdaplaneError):
    """A file, setting or argument is wrong. Commands exit with status 2."""


class RunError(LambdaplaneError):
    """The input was fine but the work failed, as when a broker is unreachable. Commands exit with 1."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" for the nearest known word, or nothing if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
