"""CSV files and tables of text, for studies of many runs."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from lambdaplane.files.spreadsheet import as_text
from lambdaplane.files.writing import replacing

Cell = str | int | float | None


def write_sheet(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write a CSV file whole or not at all. None is an empty cell."""
    with (
        replacing(path) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Cell) -> Cell:
    if isinstance(value, float):
        return f"{value + 0.0:.12g}"
    return as_text(value) if isinstance(value, str) else value


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Headings and rows in aligned columns, which is also a Markdown table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) + " |"
        for line in lines
    )
