"""A range of a key's values, written as FIRST:LAST:STEP."""

import re
from decimal import Decimal

from msgspec import inspect as kinds

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.scenarios.keys import options

_RANGE = re.compile(":".join([r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"] * 3))


def expanded(text: str, kind: kinds.Type, most: int) -> list[str]:
    """The values of a range, its last included if a step meets it. Any other text is one value."""
    if not any(isinstance(it, kinds.IntType | kinds.FloatType) for it in options(kind)):
        return [text]
    if not (match := _RANGE.fullmatch(text)):
        if ":" in text and len(options(kind)) == 1:
            raise InputError(f"write a range as FIRST:LAST:STEP, such as 100:200:50, not {quoted(text)}")
        return [text]
    first, last, step = map(Decimal, match.groups())  # So that 0.1 + 0.2 is 0.3.
    if not step or (steps := (last - first) / step) < 0:
        raise InputError(f"steps of {step} do not lead from {first} to {last}; a range is FIRST:LAST:STEP")
    if 0 < steps < 1:
        raise InputError(f"a step of {step} is longer than {first} to {last}; a range is FIRST:LAST:STEP")
    if steps >= most:
        raise InputError(f"the range has more than {most:,} values")
    return [f"{first + number * step:f}" for number in range(int(steps) + 1)]
