"""Names of nodes, columns and keys, as people type them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

from lambdaplane.errors import InputError, suggestion

#: The keywords that head a row or column of totals.
TOTALS = ("total", "totals", "sum", "grandtotal")

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff"))
_TYPOGRAPHIC = str.maketrans("‘’“”‐‑–—", "''\"\"----")
_WHOLE = re.compile(r"(\d+)[.,](?:00?|0{4,})")
_SCIENTIFIC = re.compile(r"[0-9]\.[0-9]{1,30}[eE]\+0[0-9]")
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def quoted(value: object) -> str:
    """A user's value for a message: short, and with no control character."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:76]}...{text[-1]}"


def some(items: Sequence[str], most: int = 3) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def counted(count: int, noun: str) -> str:
    """A count and its noun, as in "1 link" and "2 links"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """A user's text, with escapes for whatever a terminal would act on."""
    return text if text.isprintable() else "".join(it if it.isprintable() else ascii(it)[1:-1] for it in text)


def tidy(text: str) -> str:
    """Compose accents, and leave one plain space between words."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def checked_name(text: str, what: str, max_bytes: int) -> str:
    """Tidy a name, and refuse one that cannot travel in a message."""
    name = tidy(text)
    if _UNWRITABLE.search(name):
        raise InputError(f"the {what} {quoted(name)} holds a control character")
    if len(name.encode()) > max_bytes:
        raise InputError(f"the {what} {quoted(name)} is longer than the limit of {max_bytes} bytes")
    return name


def folded(name: str) -> str:
    """What is left of a name without its letter case, spacing and typography."""
    return unicodedata.normalize("NFKC", tidy(name)).translate(_TYPOGRAPHIC).casefold()


def plain_number(name: str) -> str:
    """A name as it is, unless it is a whole number as numpy saves one: 3.0e+00 is 3."""
    return f"{float(name):.0f}" if _SCIENTIFIC.fullmatch(name) and float(name).is_integer() else name


def loose(name: str) -> str:
    """What all spellings of a node's name share. A data frame writes the node 7 as 7.0."""
    name = plain_number(folded(name))
    return whole[1] if (whole := _WHOLE.fullmatch(name)) else name


@lru_cache(maxsize=1024)
def keyword(text: str) -> str:
    """The letters and digits of a column name or keyword: "Holding time" and "holding_time" are one."""
    return "".join(filter(str.isalnum, folded(text)))


class NodeNames:
    """Finds the node that a user means: by its exact name, or else by any one spelling of it."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = {name: name for name in names}
        uses = Counter(map(loose, self._exact))
        self._loose = {key: name for name in self._exact if uses[key := loose(name)] == 1}

    def find(self, text: str) -> str:
        """Return the node's own name, or raise an error that suggests the nearest."""
        name = self._exact.get(text) or self._exact.get(tidy(text)) or self._loose.get(loose(text))
        if name is None:
            hint = suggestion(text[:300], self._exact) or f"; it has {some([*map(quoted, self._exact)], 5)}"
            raise InputError(f"the topology has no node {quoted(text)}{hint}")
        return name
