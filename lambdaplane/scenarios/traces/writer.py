"""Writes traces that replay to exactly the same arrivals."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import msgspec

from lambdaplane.errors import InputError
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.files.writing import replacing
from lambdaplane.scenarios.arrivals import Arrival

FIELDS = ("id", "time", "source", "target", "holding", "protection", "max_unavailability", "warmup", "gbps")


def write_trace(arrivals: Iterable[Arrival], path: Path | str) -> None:
    """Write JSON Lines if the name ends in .jsonl, .ndjson or .json, and otherwise CSV."""
    path = Path(path)
    if path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path}: workbooks are read but not written; name a .csv file, which Excel opens")
    as_json = path.suffix.lower() in (".jsonl", ".ndjson", ".json")
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.writelines(trace_lines(arrivals, as_json))


def trace_lines(arrivals: Iterable[Arrival], as_json: bool = False) -> Iterator[str]:
    """The lines of a trace, each with its line end."""
    arrivals = iter(arrivals)
    first = [*islice(arrivals, 1)]  # All have rates, or none has.
    fields = FIELDS if first and first[0].demand.gbps else FIELDS[:-1]
    rows = (_values(arrival)[: len(fields)] for arrival in chain(first, arrivals))
    if as_json:
        for row in rows:
            yield msgspec.json.encode(dict(zip(fields, row, strict=True))).decode() + "\n"
        return
    yield ",".join(fields) + "\n"
    line = io.StringIO()
    writer = csv.writer(line, lineterminator="\n")
    for row in rows:
        writer.writerow(map(_cell, row))
        yield line.getvalue()
        line.seek(0)
        line.truncate()


def _cell(value: str | float | None) -> str | float | None:
    if isinstance(value, bool):
        return str(value).lower()
    return as_text(value) if isinstance(value, str) else value


def _values(arrival: Arrival) -> tuple[str | float | None, ...]:
    demand = arrival.demand
    # Left empty, r would be taken from the scenario that plays the trace.
    requirement = "none" if demand.max_unavailability is None else demand.max_unavailability
    return (
        demand.id,
        arrival.time,
        demand.source,
        demand.target,
        arrival.holding,
        demand.protection,
        requirement,
        arrival.warmup,
        demand.gbps,
    )
