"""Writes traces that replay to exactly the same arrivals."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryFile

import msgspec

from lambdaplane.errors import InputError
from lambdaplane.files.spreadsheet import as_text
from lambdaplane.files.writing import replacing
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.traces.extras import PREFIX, cell_of
from lambdaplane.scenarios.traces.rows import COLUMNS, FIELDS, RATE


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
    first = [*islice(arrivals, 1)]  # All have rates, or none has. The same goes for other columns.
    fields = FIELDS if first and first[0].demand.gbps else FIELDS[:-1]
    with _surveyed(chain(first, arrivals), any(it.extra is not None for it in first)) as (others, arrivals):
        headings = {name: _heading(name, "gbps" in fields) for name in others}
        if as_json:
            for it in arrivals:
                extra = {headings[name]: value for name, value in (it.extra or {}).items()}
                yield (
                    msgspec.json.encode(dict(zip(fields, _values(it), strict=False)) | extra).decode() + "\n"
                )
            return
        rows = (
            [
                *map(_cell, _values(it)[: len(fields)]),
                *(cell_of((it.extra or {}).get(name, "")) for name in others),
            ]
            for it in arrivals
        )
        line = io.StringIO()
        writer = csv.writer(line, lineterminator="\n")
        for row in chain([[*fields, *headings.values()]], rows):
            writer.writerow(row)
            yield line.getvalue()
            line.seek(0)
            line.truncate()


@contextmanager
def _surveyed(arrivals: Iterator[Arrival], has_extras: bool) -> Iterator[tuple[list[str], Iterator[Arrival]]]:
    """The names of the other columns, which any row may add to, and the arrivals from the start."""
    if not has_extras:
        yield [], arrivals
        return
    names: dict[str, None] = {}
    with TemporaryFile() as spool:  # It keeps memory flat.
        for arrival in arrivals:
            names |= dict.fromkeys(arrival.extra or ())
            spool.write(msgspec.json.encode(arrival) + b"\n")
        spool.seek(0)
        yield [*names], map(msgspec.json.Decoder(Arrival).decode, spool)


def _heading(name: str, has_rates: bool) -> str:
    """Mark a name that a reader would take for one of our columns, or a spreadsheet for a formula."""
    is_ours = any(column.fits(name) for column in COLUMNS) or (has_rates and RATE.fits(name))
    return PREFIX + name if is_ours or name.startswith(PREFIX) or as_text(name) != name else name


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
