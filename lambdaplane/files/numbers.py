"""Numbers and units, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted

Units = Mapping[str, float]


def _units(*rows: tuple[float, str]) -> Units:
    return {name: scale for scale, names in rows for name in names.split()}


SECONDS = _units(
    (1e-9, "ns"),
    (1e-6, "us μs microseconds"),
    (1e-3, "ms msec millis milliseconds"),
    (1, "s sec secs second seconds"),
    (60, "min mins minute minutes"),
    (3600, "h hr hrs hour hours"),
    (86400, "d day days"),
)
KILOMETRES = _units(
    (1, "km kms kilometres kilometers"), (1e-3, "m metres meters"), (1.609344, "mi mile miles")
)
GIGABITS = _units(
    (1e-9, "bps b/s bit/s"),
    (1e-6, "kbps kb/s kbit/s"),
    (1e-3, "m mbps mbs mb/s mbit mbit/s"),
    (1, "g gb ge gbe gige gbps gbs gb/s gbit gbit/s"),
    (1e3, "t tbps tbs tb/s tbit tbit/s"),
)
SHARE = _units((0.01, "% pct percent"), (1e-6, "ppm"))

#: What spreadsheets and data frames write for a missing value.
MISSING = frozenset(["", "-", "na", "n/a", "null"])

_WRITTEN = re.compile(
    r"([+-]?[\d.,][\d.,' ]*?(?:e[+-]?\d+)?) ?([^\W\d]+(?:/s)?|%)?", re.ASCII | re.IGNORECASE
)
_BYTES = re.compile(r"(?<![A-Za-z])[kKMGT]?B(?:/s|ps)?(?![A-Za-z/])")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def scaled(value: float, scale: float) -> float:
    """Convert to the base unit. Dividing by 1000 rounds rightly, where multiplying by 0.001 may not."""
    return value * scale if scale >= 1 else value / round(1 / scale)


def is_plain(text: str) -> bool:
    """Whether `text` is only digits with perhaps a point, and so needs no more than `float`."""
    return len(text) < 300 and text.replace(".", "", 1).isdecimal()


def split_unit(text: str) -> tuple[str, str]:
    """Part a number from the unit after it. The number is empty if `text` is none."""
    match = _WRITTEN.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-").strip().lower())
    return (match[1].strip(), match[2] or "") if match else ("", "")


def decimal_mark_shown(digits: str) -> str | None:
    """The decimal mark that a number gives away, as 0,5 and 1.234,5 do, and 12 and 1,234 do not."""
    marks = [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]
    return marks[0] if len(marks) == 1 else None


def unit_scale(units: Units, unit: str, written: str) -> float:
    """What a known unit is worth. Its case as `written` tells nothing, but for the B of bytes."""
    if units is GIGABITS and (found := _BYTES.search(written)):
        raise InputError(f"{quoted(written)} is in bytes, as {found[0]} has a capital B; give it in Gb/s")
    return units[unit]


def parse_number(text: str, decimal_mark: Callable[[str], str], units: Units, scale: float = 1) -> float:
    """Read a finite number, in its own unit or else times `scale`.

    `decimal_mark` is asked about a number like 1,234, which has two readings.
    """
    digits, unit = split_unit(text)
    mark = decimal_mark(digits) if _EITHER.fullmatch(digits) else decimal_mark_shown(digits) or "."
    if not _FORMS[mark].fullmatch(digits) or not re.match(r"[+-]?[.,]?\d", digits):
        raise InputError(f"{quoted(text)} is not a finite number")
    if unit and unit not in units:
        raise InputError(f"{quoted(text)} has the unknown unit {quoted(unit)}")
    scale = unit_scale(units, unit, text) if unit else scale
    value = scaled(float(re.sub(rf"[^\d{mark}e+-]", "", digits).replace(",", ".")), scale)
    if not math.isfinite(value):
        raise InputError(f"{quoted(text)} is not a finite number")
    return value


def point_only(digits: str) -> str:
    """The decimal mark in formats that prescribe a point."""
    if "," in digits:
        raise ambiguous(digits)
    return "."


def ambiguous(digits: str) -> InputError:
    """The error for a number like 1,234 whose file does not show how to read it."""
    whole, fraction = re.split("[.,]", digits)
    return InputError(
        f"{quoted(digits)} is ambiguous: its mark may be a decimal or a thousands separator; "
        f"write {whole}{fraction} or {whole}.{fraction}0"
    )


def to_number(value: object, what: str, units: Units | None = None, scale: float = 1) -> float | None:
    """Read a number from a structured file, where it may be a string or absent."""
    if isinstance(value, float) and math.isfinite(value):
        return scaled(value, scale)
    if value is None or (isinstance(value, str) and value.strip().lower() in MISSING):
        return None
    try:
        return parse_number(value if isinstance(value, str) else repr(value), point_only, units or {}, scale)
    except InputError as error:
        raise InputError(f"the {what} {error}") from None
