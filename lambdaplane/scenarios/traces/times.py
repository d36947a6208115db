"""Dates and clock readings in a trace."""

import re
from datetime import datetime

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted

_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/.] ?(?P<m>\d\d?)[-/.] ?(?P<d>\d\d?)\.?(?P<rest>[ Tt].*|)")
_DOTTED = re.compile(r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4})(?P<rest>[ Tt].*|)")
_EITHER_ORDER = re.compile(r"\d\d?[-/]\d\d?[-/]\d{2,4}\b")
_ISO_FORM = "write it in ISO 8601, as 2025-01-31T14:00:00"


def clock_or_date(text: str) -> float | datetime | None:
    """The seconds in a reading such as 1:30:00, the instant that a date names, or None if it is neither."""
    if match := _CLOCK.fullmatch(text):
        return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))
    if re.fullmatch(r"\d+:\d\d([.,]\d+)?", text):
        raise InputError(f"{quoted(text)} is ambiguous: it may be hours or minutes; write h:mm:ss or seconds")
    if match := _YEAR_FIRST.fullmatch(text) or _DOTTED.fullmatch(text):
        clock = re.sub(
            r"^(?=\d:)", "0", match["rest"][1:].strip().upper().replace("UTC", "Z").replace(" ", "")
        )
        try:
            return datetime.fromisoformat(f"{match['y']}-{match['m']:0>2}-{match['d']:0>2}T{clock or '00'}")
        except ValueError:
            raise InputError(f"{quoted(text)} is not a valid date and time; {_ISO_FORM}") from None
    if _EITHER_ORDER.match(text):
        raise InputError(f"{quoted(text)} is ambiguous: the day or the month may come first; {_ISO_FORM}")
    if ":" in text:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            raise InputError(f"{quoted(text)} is not a date and time that can be read; {_ISO_FORM}") from None
    return None
