"""Result folders, CSV files and tables of text, for studies of many runs."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from lambdaplane.errors import InputError
from lambdaplane.files.spreadsheet import as_text

Cell = str | int | float | None


def claim_folder(folder: Path, names: Sequence[str], marks: Sequence[str], *, force: bool) -> None:
    """Make a folder for files of these names, which may replace others only beside one of `marks`."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, and results need a folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        present = {path.name for path in folder.iterdir()}
    except OSError as error:
        raise InputError(f"{folder}: cannot hold results: {error.strerror}") from None
    if present and not force:
        raise InputError(f"{folder}: is not empty; choose another --out, or replace its results with --force")
    if present.isdisjoint(marks) and (taken := sorted(present.intersection(names))):
        raise InputError(
            f"{folder}: holds {taken[0]} but no earlier results of this command, so --force leaves it alone"
        )


def write_sheet(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write a CSV file whole or not at all. None is an empty cell."""
    unfinished = path.with_name(f".{path.name}.part")
    with unfinished.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(map(_cell, row) for row in rows)
    unfinished.replace(path)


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
