"""The errors that users see. Their text is a whole message, shown without a traceback."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class LambdaplaneError(Exception):
    """Base of every error that lambdaplane raises on purpose."""


class InputError(LambdaplaneError):
    """A file, setting or argument is wrong. Commands exit with status 2."""


class RunError(LambdaplaneError):
    """The input was fine but the work failed, as when a broker is unreachable. Commands exit with 1."""


class PluginError(RunError):
    """A user's policy or consolidator raised, or returned nonsense."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" for the nearest known word, or nothing if none is near."""
    return f"; did you mean {meant!r}?" if (meant := nearest(word, known)) else ""


def nearest(word: str, known: Iterable[str], cutoff: float = 0.65) -> str | None:
    """The known word that this may be a misspelling of. One with another number in it is another thing."""
    numbers = _numbers(word)
    by_folded = {name.casefold(): name for name in known if not numbers or _numbers(name) in ([], numbers)}
    close = get_close_matches(word.casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[close[0]] if close else None


def _numbers(word: str) -> list[str]:
    return [digits.lstrip("0") for digits in re.findall(r"\d+", word)]
