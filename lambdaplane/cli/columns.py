"""Text in columns, for a terminal. Users' names are made printable."""

from collections.abc import Iterable, Sequence

from lambdaplane.files.names import printable


def facts(rows: Iterable[tuple[str, str]]) -> str:
    """A line for each name and its text."""
    return "\n".join(f"{name:<15}{printable(text)}" for name, text in rows)


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table whose cells are aligned left. Without rows it is empty, and has no headings."""
    cells = [[*map(printable, row)] for row in (headings, *rows)] if rows else []
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
