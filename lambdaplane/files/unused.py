"""The numbers in columns that were not read, which may be what a default now stands in for."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise

from lambdaplane.errors import InputError
from lambdaplane.files.columns import Naming
from lambdaplane.files.names import quoted, some
from lambdaplane.files.numbers import MISSING, parse_number, split_unit

#: How many rows are looked at.
SAMPLE = 200
#: Parts of a heading that make it the first to be proposed for a column.
_HINTS = {
    "km": "km mile len dist span size weight",
    "unavailability": "fail down outage avail prob",
    "gbps": "rate bw band demand traffic load volume size",
    "holding": "hold dur life",
}


class Unused:
    """The first numbers of each unused column that holds mostly numbers, and does not just count the rows."""

    def __init__(self, rows: Iterable[Mapping[str, object]] = ()) -> None:
        cells: dict[str, list[float | None]] = {}
        for row in rows:
            for heading, cell in row.items():
                if cell is not None and (text := str(cell).strip().lower()) not in MISSING | {"nan"}:
                    cells.setdefault(heading, []).append(_number(text, heading))
        self._columns: dict[str, list[float]] = {}
        for heading, found in cells.items():
            numbers = [number for number in found if number is not None]
            is_count = numbers[:2] in ([0, 1], [1, 2]) and all(b - a == 1 for a, b in pairwise(numbers))
            if 2 * len(numbers) > len(found) and not is_count:
                self._columns[heading] = numbers

    def headings(self, fits: Callable[[list[float]], bool]) -> list[str]:
        """The columns whose numbers fit. Those that vary come first, as the likelier."""
        found = [heading for heading, numbers in self._columns.items() if fits(numbers)]
        return sorted(found, key=lambda it: len(set(self._columns[it])) == 1)

    def advice(self, naming: Naming, column: str, what: str, fits: Callable[[list[float]], bool]) -> str:
        """The end of a warning, with the option that reads `what` from a column that fits; or else ""."""
        headings, hints = self.headings(fits), _HINTS.get(column, "").split()
        likely = [it for it in headings if not hints or any(hint in it.lower() for hint in hints)]
        # A column that a user's code reads is in doubt only if its heading suggests so.
        headings = likely + [it for it in headings if it not in likely and not naming.keeps_others]
        if not headings or naming.chosen.get(column) == "none":
            return ""
        return (
            f"the numbers under {some([*map(quoted, headings)], 5)} go unused; "
            f"if {quoted(headings[0])} is the {what}, add {naming.cure(column, headings[0])}"
        )


def are_amounts(numbers: list[float]) -> bool:
    """Whether these could be lengths, rates or durations."""
    return min(numbers) >= 0 and max(numbers) > 0


def are_small_shares(numbers: list[float]) -> bool:
    """Whether these could be unavailabilities."""
    return are_amounts(numbers) and max(numbers) < 1 and min(numbers) < 0.5


def are_large_shares(numbers: list[float]) -> bool:
    """Whether these could be availabilities, perhaps in per cent."""
    return any(0.9 * top <= min(numbers) < top and max(numbers) <= top for top in (1, 100)) and any(
        number % 1 for number in numbers
    )


def _number(text: str, heading: str) -> float | None:
    """Roughly: any unit but per cent is left out, and the mark in 1,234 is taken as decimal."""
    digits, unit = split_unit(text[:100])
    with suppress(InputError):
        number = parse_number(digits, lambda it: "," if "," in it else ".", {})
        return number / 100 if "%" in unit + heading else number
    return None
