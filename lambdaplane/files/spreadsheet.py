"""Keeps users' text from becoming a formula when a CSV file is opened in a spreadsheet."""

# "# " starts a comment in our own CSV readers. Apostrophes are looked past, so that the mark can be undone.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "\n", "# ")


def as_text(value: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    return f"'{value}" if value.lstrip("'").startswith(_RISKY) else value


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(_RISKY) else cell
