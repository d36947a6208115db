"""Writes the table of keys in docs/formats.md from the schema: python -m tests.scenarios.key_table"""

import json
import re
from pathlib import Path

import msgspec

from lambdaplane.scenarios.keys import all_keys, expected

PAGE = Path(__file__).parents[2] / "docs" / "formats.md"
_TABLE = re.compile(r"\| Key \| Default \|.*\n(\|.*\n)+")


def table():
    rows = [("Key", "Default", "Unit", "Values", "Meaning"), ("---",) * 5]
    for name, field in all_keys():
        unit, meaning = field.type.extra["unit"], field.type.extra_json_schema["description"]
        rows.append((f"`{name}`", _default(field), unit, _values(field), meaning))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _default(field):
    if field.required:
        return "required"
    value = field.default_factory() if field.default is msgspec.NODEFAULT else field.default
    return "unset" if value is None else f"`{json.dumps(value)}`"


def _values(field):
    words = expected(field.type).replace("'", "`").replace(" and ≤ 1e+12", "")
    return re.sub(r"\b(one of|a) ", "", words)


def page_in_step():
    text, replaced = _TABLE.subn(lambda _: table(), PAGE.read_text(encoding="utf-8"))
    assert replaced == 1
    return text


if __name__ == "__main__":
    PAGE.write_text(page_in_step(), encoding="utf-8")
