"""docs/reference/files.md names every file, column and summary field, each in its own section."""

import csv
import re
from pathlib import Path

import msgspec.inspect
import pytest

import lambdaplane
from lambdaplane.results.summary import Summary

PAGE = (Path(__file__).parents[2] / "docs/reference/files.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^#+ ([^\n]+)\n(.*?)(?=^#|\Z)", PAGE, re.MULTILINE | re.DOTALL))
COMMON = {
    "traffic.demands": 2,
    "delays.queueing": True,
    "provisioning.disjoint": "node",
    "output.report": False,
}
BANDS = {"network.grid": "flexible", "network.bands": ["C", "L"], "extension.by": "band"}
# Fields that the page defines by pointing to another section.
ELSEWHERE = {"queues": "queues.csv", "recovery": "`setup_time`"}


def named(heading):
    return set(re.findall(r"`([^`]+)`", SECTIONS.get(heading, "")))


def fields_in(kind):
    """The names of all fields at any depth of a type."""
    if isinstance(kind, msgspec.inspect.StructType):
        return {name for it in kind.fields for name in (it.encode_name, *fields_in(it.type))}
    inner = [getattr(kind, name, None) for name in ("item_type", "value_type")]
    return {name for it in (*inner, *getattr(kind, "types", ())) if it for name in fields_in(it)}


@pytest.mark.parametrize("grid", [{}, BANDS], ids=["fixed", "bands"])
def test_every_file_and_column_is_named(tmp_path, grid):
    lambdaplane.run("paper", transport="sim", settings=COMMON | grid, out=tmp_path)
    assert (tmp_path / "extensions.csv").exists() == bool(grid)
    missing = []
    for path in tmp_path.glob("[!.]*.*"):
        if path.suffix == ".csv":
            columns = next(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
            missing += [f"{path.name}: {it}" for it in columns if it not in named(path.name)]
        elif path.name not in named("Result files"):
            missing.append(path.name)
    assert missing == []


@pytest.mark.parametrize("field", msgspec.inspect.type_info(Summary).fields, ids=lambda it: it.name)
def test_every_field_of_the_summary_is_named(field):
    """The type has them all, also those that are null or empty in most runs."""
    heading = next((it for it in SECTIONS if f"`{field.encode_name}`" in it), "summary.json")
    assert heading != "summary.json" or field.encode_name in named(heading)
    assert fields_in(field.type) - named(heading) - named(ELSEWHERE.get(field.name)) == set()
