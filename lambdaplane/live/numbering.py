"""The ids d1, d2, d3..., which no two clients may give out at once."""

from collections.abc import Hashable, Iterable
from time import monotonic

_LEASE = 60.0  # Seconds after which a client that has not returned its number is taken for gone.


def last_number(ids: Iterable[str]) -> int:
    """The highest n among ids of the form dn, or 0."""
    numbers = (name[1:] for name in ids if name.startswith("d") and name.isascii() and len(name) < 20)
    return max((int(number) for number in numbers if number.isdigit()), default=0)


class Numbers:
    """The numbers that a host has lent for set-ups under way, which no report lists yet."""

    def __init__(self) -> None:
        self._lent: dict[Hashable, tuple[int, float]] = {}

    def lend(self, borrower: Hashable, above: int) -> int:
        """A number higher than `above` and than all that are lent. Asking again gives the same one."""
        now = monotonic()
        self._lent = {key: (number, until) for key, (number, until) in self._lent.items() if until > now}
        highest = max([above, *(number for number, _ in self._lent.values())])
        return self._lent.setdefault(borrower, (highest + 1, now + _LEASE))[0]

    def take_back(self, borrower: Hashable) -> None:
        """The set-up has ended, so its id is either reported or free."""
        self._lent.pop(borrower, None)
