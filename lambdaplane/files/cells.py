"""CSV text from whole columns at once, to the byte as the `csv` module writes it from rows.

A column of cells is a list of pieces. A piece is an array of bytes of one width, filled up with NULs, or the
same bytes for every row. The NULs are dropped when the pieces are joined.
"""

import csv
from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

Texts = NDArray[np.bytes_]
Cells = list[Texts | bytes]
Floats = NDArray[np.float64]

_NUL = b"\xff"  # Stands for a NUL of the text itself. UTF-8 has no such byte.
_RESTORED = bytes.maketrans(_NUL, b"\0")
_GROUP = 10_000
#: A group of digits as it leads a number, then as it follows another, and last a lone 0.
_GROUPS = np.array([b"", *(b"%d" % n for n in range(1, _GROUP)), *(b"%04d" % n for n in range(_GROUP)), b"0"])
_THOUSANDTHS = np.array([b"%03d" % n for n in range(1000)])


def texts(rows: Iterable[Sequence[object]]) -> Texts:
    """Some adjacent cells for each row. Index the result to make a piece."""
    lines: list[str] = []
    csv.writer(SimpleNamespace(write=lines.append), lineterminator="\n").writerows((*it, "") for it in rows)
    return np.array([line[:-2].encode().replace(b"\0", _NUL) for line in lines], np.bytes_)


def whole(values: NDArray[Any], where: NDArray[np.bool_] | None = None) -> Cells:
    """Whole numbers from 0. Outside `where`, the cells are empty."""
    rest = values if where is None else values * where
    zeros = rest == 0 if where is None else (rest == 0) & where
    groups = []
    while rest.max(initial=0) >= _GROUP:
        higher = rest // _GROUP
        groups.append(rest - (higher - (higher > 0)) * _GROUP)
        rest = higher
    groups.append(rest + zeros * (2 * _GROUP))
    return [_GROUPS.take(group) for group in reversed(groups)]


def fixed(values: Floats) -> Cells:
    """With six decimals, as by the format `.6f`."""
    if not _countable(values):
        return [np.array([f"{value:.6f}" for value in values.tolist()], np.bytes_)]
    millionths = _millionths(values)
    thousandths = millionths // 1000
    units = thousandths // 1000
    decimals = thousandths - 1000 * units, millionths - 1000 * thousandths
    return [*whole(units), b".", *map(_THOUSANDTHS.take, decimals)]


def rounded(values: Floats) -> Cells:
    """As `round(value, 6)`, for values from 0 to a million."""
    return shortest(_millionths(values) / 1e6)


def shortest(values: Floats) -> Cells:
    """As `repr`. An infinite value gives an empty cell."""
    cells = msgspec.json.encode(values.tolist())[1:-1].split(b",")[: len(values)]
    sizes = np.abs(values)
    for row in np.flatnonzero((sizes >= 1e16) | ((sizes < 1e-4) & (sizes > 0))).tolist():
        cells[row] = repr(float(values[row])).encode() if sizes[row] < np.inf else b""  # JSON's form differs.
    return [np.array(cells, "S24")]


def lines(rows: int, *columns: Cells) -> bytes:
    """The text of so many rows."""
    pieces = [piece for column in columns for piece in (*column, b",")]
    pieces[-1] = b"\n"
    blank = [it if isinstance(it, bytes) else bytes(it.itemsize) for it in pieces]
    text = bytearray(b"".join(blank)) * rows
    fields = np.frombuffer(text, [(str(place), f"S{len(it)}") for place, it in enumerate(blank)])
    for place, piece in enumerate(pieces):
        if not isinstance(piece, bytes):
            fields[str(place)] = piece
    return bytes(text).translate(_RESTORED, b"\0")


def _countable(values: Floats) -> bool:
    return not np.signbit(values).any() and bool(values.max(initial=0) < 9e12)


def _millionths(values: Floats) -> NDArray[np.int64]:
    units = np.floor(values)
    parts = (values - units) * 1e6
    nearest = np.rint(parts)
    millionths: NDArray[np.int64] = units.astype(np.int64) * 1_000_000 + nearest.astype(np.int64)
    for row in np.flatnonzero(np.abs(parts - nearest) > 0.499999).tolist():  # The product was rounded too.
        millionths[row] = int(f"{values[row]:.6f}".replace(".", ""))
    return millionths
