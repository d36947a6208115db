"""Which column or key of a user's file is which: as the user says, or else by its usual names."""

import re
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from lambdaplane.errors import InputError, nearest, suggestion
from lambdaplane.files.names import folded, keyword, printable, quoted, some
from lambdaplane.files.numbers import GIGABITS, KILOMETRES, SECONDS, SHARE, Units, unit_scale
from lambdaplane.files.text import Warn

_LONGEST_HEADING = 100
_MOST_HEADINGS = 1_000
_BRACKETED = re.compile(r"(.+?)\s*[(\[](?:in )?(.*)[)\]]")
_LAST_BRACKETS = re.compile(r"(.+?)\s*[(\[](?:in )?([^()\[\]]*)[)\]]")
_UNITS = {*GIGABITS, *KILOMETRES, *SECONDS, *SHARE, "deg", "erlang"}


@dataclass(frozen=True)
class Column:
    """What a column may be called, its own name first. One with `units` holds numbers.

    The other fields allow a guess, which is made only if no heading has one of `names`, and is announced.
    """

    names: str
    units: Units | None = field(default=None, hash=False)
    #: Names that files also use for other things.
    doubtful: str = ""
    #: Words that may stand beside a name.
    fillers: str = ""
    #: Whether a unit such as Gb/s gives the column away, whatever its name.
    by_unit: bool = False

    @cached_property
    def name(self) -> str:
        """The name that we write."""
        return self.names.split()[0]

    @cached_property
    def keywords(self) -> frozenset[str]:
        """The names, as they are compared."""
        return frozenset(map(keyword, self.names.split()))

    def unit_in(self, heading: str) -> str | None:
        """The unit that `heading` gives this column: "" for none, and None if it is another's heading."""
        return self._unit_after(self.keywords, heading)

    def guessed_unit_in(self, heading: str) -> str | None:
        """As `unit_in`, for a heading that may well be this column's."""
        if len(heading) > _LONGEST_HEADING:
            return None
        if self.fillers and "".join(_words(heading, self.fillers)) in self.keywords:
            return ""
        if self.by_unit and len(unit := self.stated_unit(heading)) > 3 and unit in (self.units or ()):
            return unit
        return self._unit_after(self.doubtful.split(), heading) if self.doubtful else None

    def fits(self, heading: str) -> bool:
        """Whether `heading` is this column's, by name or by a guess."""
        return self.unit_in(heading) is not None or self.guessed_unit_in(heading) is not None

    def stated_unit(self, heading: str) -> str:
        """What a heading of any name has in brackets, or else one of our units as its last word, or ""."""
        if self.units is None:
            return ""
        if match := _LAST_BRACKETS.fullmatch(folded(heading)):
            return "" if match[2] == "utc" else match[2]
        last = "%" if heading.endswith("%") else "".join(_words(heading)[-1:])
        return last if last in self.units and (len(last) > 1 or last != keyword(heading)) else ""

    def scale(self, unit: str, heading: str) -> float:
        """What numbers in this unit are multiplied by."""
        if not unit:
            return 1
        if not self.units or unit not in self.units:
            raise InputError(f"the column {quoted(heading)} has the unknown unit {quoted(unit)}")
        return unit_scale(self.units, unit, heading)

    def _unit_after(self, names: Collection[str], heading: str) -> str | None:
        if len(heading) > _LONGEST_HEADING:
            return None
        if "%" not in heading and keyword(heading) in names:
            return next((unit for unit in self.units or () if unit == keyword(heading)), "")
        if (match := _BRACKETED.fullmatch(folded(heading))) and keyword(match[1]) in names:
            if self.units is None:
                return None if match[2] in _UNITS and len(match[2]) > 1 else ""  # A name has no unit.
            return "" if match[2] == "utc" else match[2]
        for unit in self.units or ():
            stem = re.fullmatch(rf"(.+?)(?:[\W_]*in)?[\W_]*{unit}", folded(heading))
            if stem and keyword(stem[1]) in names and (unit != "s" or stem[1] + "s" != folded(heading)):
                return unit
        return None


@lru_cache(maxsize=1024)
def _words(heading: str, without: str = "") -> list[str]:
    words = re.findall(r"[^\W_]+(?:/s\b)?", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)))
    return [word for word in words if word not in without.split()]


def _ends(names: str) -> Column:
    forms = ("{}", "{}_node", "{}_id", "{}_name", "{}_node_id", "{}_city", "node_{}", "site_{}", "city_{}")
    return Column(
        " ".join(form.format(name) for name in names.split() for form in forms),
        fillers="node site city roadm end point endpoint code id name label index",
    )


SOURCE = _ends("source src from origin ingress a u node1 site1 city1 a_end s")
TARGET = _ends("target dst to destination dest egress sink b z v node2 site2 city2 z_end b_end d")
ENDS = (SOURCE, TARGET)


class Heading(NamedTuple):
    """Where a column is, and what its numbers are multiplied by."""

    position: int
    scale: float = 1
    is_guess: bool = False


class Naming:
    """Finds the columns of one file. `chosen` holds the user's headings for them, from the scenario's `key`.

    The heading "none" says that the file has no such column. With `keeps_others`, the columns that are none
    of ours go to a user's code.
    """

    def __init__(
        self, key: str = "", chosen: Iterable[tuple[str, str]] = (), keeps_others: bool = False
    ) -> None:
        self.key, self.chosen, self.keeps_others = key, dict(chosen), keeps_others
        self.has_others = False
        self._found = {name for name, heading in self.chosen.items() if heading == "none"}
        self._seen: dict[str, None] = {}

    @property
    def numbers(self) -> dict[str, int]:
        """The columns' positions from 1, if that is how the user gives them all."""
        given = {name: heading for name, heading in self.chosen.items() if heading != "none"}
        is_numbered = all(re.fullmatch("[1-9][0-9]?", heading) for heading in given.values())
        return {name: int(heading) for name, heading in given.items()} if is_numbered else {}

    def has(self, column: Column, headings: Sequence[str]) -> bool:
        """Whether one of the headings is this column's."""
        return self._place(column.name, headings) is not None or any(map(column.fits, headings))

    def has_ends(self, headings: Sequence[str]) -> bool:
        """Whether the headings name both a source and a target."""
        return all(self.has(end, headings) for end in ENDS)

    def is_chosen(self, heading: str) -> bool:
        """Whether the user has said what this heading is."""
        return any(self._place(name, [heading]) for name in self.chosen)

    def match_chosen(self, headings: Sequence[str], columns: Sequence[Column]) -> dict[str, Heading]:
        """The columns that the user has named among these headings."""
        if len(self._seen) < _MOST_HEADINGS:
            self._seen |= dict.fromkeys(filter(None, headings))
        found = {}
        for column in columns:
            if place := self._place(column.name, headings):
                at, written = place
                try:
                    found[column.name] = Heading(at, column.scale(column.stated_unit(written), written))
                except InputError as error:
                    usual = next(unit for unit, scale in (column.units or {"": 1}).items() if scale == 1)
                    cure = self.cure(column.name, f"{headings[at]} ({usual})")
                    raise InputError(f"{error}; give its unit, as in {cure}") from None
        self._found.update(found)
        return found

    def match(
        self, headings: Sequence[str], columns: Sequence[Column], first_wins: bool = False
    ) -> dict[str, Heading]:
        """Find the columns among `headings`. Of two headings for one column, its own name wins.

        Any other two are refused, or with `first_wins` the first is taken, and a word before a single letter.
        """
        found = self.match_chosen(headings, columns)
        free = {at: text for at, text in enumerate(headings) if not self.is_chosen(text)}
        for column in (it for it in columns if it.name not in self._found):
            units = {at: unit for at, text in free.items() if (unit := column.unit_in(text)) is not None}
            rivals = [at for at in units if keyword(free[at]) == keyword(column.name)] or [*units]
            if len(rivals) > 1 and not first_wins:
                both = " and ".join(quoted(free[at]) for at in rivals)
                cure = self.key and f", or choose as in {self.cure(column.name, free[rivals[0]])}"
                raise InputError(f"{both} could each be the {column.name} column; rename or remove one{cure}")
            if rivals:
                at = min(rivals, key=lambda at: (free[at] != column.name, len(free[at]) == 1))
                found[column.name] = Heading(at, column.scale(units[at], free[at]))
                continue
            for at, text in free.items():
                if (unit := column.guessed_unit_in(text)) is not None:
                    found[column.name] = Heading(at, column.scale(unit, text), is_guess=True)
                    break
        return found

    def guesses(self, headings: Sequence[str], found: Mapping[str, Heading]) -> list[str]:
        """A warning for each column that was guessed."""
        return [
            f"took {quoted(headings[it.position])} for the column {name!r}"
            + (self.key and f"; if it is not, set {self.key}.{name}")
            for name, it in found.items()
            if it.is_guess
        ]

    def others(self, headings: Sequence[str], missing: Sequence[Column]) -> list[str]:
        """Note the headings that are none of ours, and give the warnings about them."""
        self.has_others |= bool(headings)
        if not self.keeps_others:
            return [ignored(headings, missing)] if headings else []
        return [
            f"only the policy reads the column {quoted(text)}{hint}"
            for text in headings[:_MOST_HEADINGS]
            if (hint := _misspelling(text, missing))
        ]

    def cure(self, name: str, heading: str) -> str:
        """The option that makes `heading` the named column, ready for a shell."""
        return f"--set {shlex.quote(f'{self.key}.{name}={printable(heading[:_LONGEST_HEADING])}')}"

    def how_to_name(self, *names: str) -> str:
        """The end of a message about columns that were not found."""
        if wrong := [f"{self.key}.{it} is {quoted(self.chosen[it])}" for it in names if it in self.chosen]:
            return f"; {' and '.join(wrong)}"
        return self.key and f"; say which, as in {' '.join(self.cure(name, 'NAME') for name in names)}"

    def check(self, columns: Collection[str], warn: Warn, is_ours: bool = False) -> None:
        """Once the file is read, refuse a chosen heading that it lacks.

        A file that has the column under our name, as a converted one does, gets only a warning.
        """
        for name, heading in self.chosen.items():
            if name not in columns:
                warn(f"{self.key}.{name} has no effect, as no such column is read from this file")
            elif name not in self._found:
                cause = f"{self.key}.{name} is {quoted(heading)}, but the file has no such column or key"
                if not is_ours and name not in self._seen:
                    has = f"; it has {some([*map(quoted, self._seen)], 12) or 'none to choose from'}"
                    raise InputError(cause + (suggestion(heading[:80], self._seen) or has))
                warn(f"{cause}; our own names are read instead")

    def _place(self, name: str, headings: Sequence[str]) -> tuple[int, str] | None:
        """Where a chosen heading is, and the text that gives its unit: the user's, or else the file's."""
        if (chosen := self.chosen.get(name, "none")) == "none":
            return None
        for wanted in (chosen, _without_unit(chosen)):
            for same in (str, folded, _letters):
                for at, text in enumerate(headings):
                    if text and same(text) == same(wanted):
                        return at, text if wanted == chosen else chosen
        return next(((at, it) for at, it in enumerate(headings) if folded(_stem(it)) == folded(chosen)), None)


def _stem(heading: str) -> str:
    match = _LAST_BRACKETS.fullmatch(heading) if len(heading) <= _LONGEST_HEADING else None
    return match[1] if match else heading


def _without_unit(heading: str) -> str:
    unit = folded(heading.removeprefix(_stem(heading))).strip("()[]")
    return _stem(heading) if unit in _UNITS else heading


def _letters(heading: str) -> str:
    return keyword(heading) or heading


def _misspelling(heading: str, columns: Sequence[Column]) -> str:
    names = {alias: column.name for column in columns for alias in column.names.split() if len(alias) > 2}
    meant = nearest(heading[:80], names, cutoff=0.75)
    return f" (did you mean {names[meant]!r}?)" if meant else ""


def ignored(headings: Iterable[str], columns: Sequence[Column], noun: str = "column") -> str:
    """The warning about columns or keys that mean nothing to us, since one may be a misspelling."""
    notes = [quoted(text) + _misspelling(text, columns) for text in headings]
    return f"ignored the {noun}{'s' * (len(notes) > 1)} {some(notes, 8)}"
