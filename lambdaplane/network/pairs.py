"""An exact search for two paths that share no risk.

With groups the problem is NP-hard, so this is a search with backjumping. Each risk can serve only one of the
two paths. Take the best first path; if its risks cut the second off, pick a risk of that cut, and try denying
it to each path in turn. A dead end is explained by a least set of denials, and one that does not involve the
last decision shows that the other branch is dead too. So a trap near one end is refuted once, and not again
for every way through the rest of the network.
"""

from collections.abc import Callable
from functools import cache
from typing import Generic, NamedTuple, Protocol, TypeVar

from lambdaplane.network.blocks import bits_in, lowest

#: To spare a risk from an explanation takes a search of its own, and a long list is no clearer for it.
_MOST_TRIMMED = 10


class _Exposed(Protocol):
    @property
    def risks(self) -> int: ...


Path = TypeVar("Path", bound=_Exposed)


class _DeadEnd(NamedTuple):
    """No pair exists while the first and the second path are denied these risks, and `contested` unshared."""

    first: int
    second: int
    contested: int = 0


class PairSearch(Generic[Path]):
    """`best` gives the best path that has none of a set of risks, or None only if there is no such path."""

    def __init__(self, best: Callable[[int], Path | None], counted: int = -1) -> None:
        self._best = cache(best)
        self._counted = counted  # The risks that the paths may not share.
        self._dead_ends: list[_DeadEnd] = []

    def pair(self) -> tuple[Path, Path] | None:
        """Two paths with no risk in common, each of which is the best beside the other."""
        found = self._search(0, 0)
        if isinstance(found, _DeadEnd):
            return None
        one, other = found
        seen = set()
        while one.risks not in seen:
            seen.add(one.risks)
            one = self._best(other.risks) or one
            other = self._best(one.risks) or other
        return one, other

    def unavoidable(self) -> int:
        """Risks of which any two paths share one: just one if all paths have it, none if a pair exists."""
        if path := self._best(0):
            for risk in bits_in(path.risks):
                if not self._best(1 << risk):
                    return 1 << risk
        found = self._search(0, 0)
        if not isinstance(found, _DeadEnd):
            return 0
        needed = found.contested
        for risk in bits_in(needed if needed.bit_count() <= _MOST_TRIMMED else 0):
            if isinstance(PairSearch(self._best, needed ^ 1 << risk)._search(0, 0), _DeadEnd):
                needed ^= 1 << risk
        return needed

    def _search(self, first: int, second: int) -> list[Path] | _DeadEnd:
        """A pair whose paths do without the risks `first` and `second`, or the reason that there is none."""
        for known in self._dead_ends:
            if not (known.first & ~first or known.second & ~second):
                return known
        if not (path := self._best(first)):
            return self._learn(_DeadEnd(self._cut(first), 0))
        wanted = path.risks & self._counted & ~second
        if partner := self._best(second | wanted):
            return [path, partner]
        if not (cut := self._cut(wanted, beside=second)):
            return self._learn(_DeadEnd(0, self._cut(second)))
        risk = 1 << lowest(cut)
        kept = self._search(first, second | risk)
        if not isinstance(kept, _DeadEnd) or not kept.second & risk:
            return kept
        ceded = self._search(first | risk, second)
        if not isinstance(ceded, _DeadEnd) or not ceded.first & risk:
            return ceded
        return self._learn(
            _DeadEnd(
                kept.first | ceded.first & ~risk,
                kept.second & ~risk | ceded.second,
                kept.contested | ceded.contested | risk,
            )
        )

    def _cut(self, risks: int, beside: int = 0) -> int:
        """A least part of `risks` that, with `beside`, still leaves no path."""
        cut = 0
        while path := self._best(cut | beside):
            cut |= 1 << (path.risks & risks).bit_length() - 1  # Groups and nodes come last, and cut most.
        for risk in bits_in(cut):
            if not self._best(cut ^ 1 << risk | beside):
                cut ^= 1 << risk
        return cut

    def _learn(self, dead_end: _DeadEnd) -> _DeadEnd:
        self._dead_ends += [dead_end, _DeadEnd(dead_end.second, dead_end.first, dead_end.contested)]
        return dead_end
