"""A run's result folder."""

import csv
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO, Protocol, TextIO

from lambdaplane.errors import InputError
from lambdaplane.results.claims import Contents, remove

WriteRow = Callable[[Sequence[object]], object]

#: All that a run writes, and so all that `force` may remove.
RESULTS = (
    "scenario.toml",
    "topology.json",
    "trace.csv",
    "summary.json",
    "state.json",
    "tables.json",
    "plans",
    "demands.csv",
    "blocking.csv",
    "rates.csv",
    "capacity.csv",
    "fragmentation.csv",
    "consolidations.csv",
    "phases.csv",
    "extensions.csv",
    "lightpaths.csv",
    "restorations.csv",
    "overhead.csv",
    "overhead_time.csv",
    "origins.csv",
    "events.jsonl",
    "queues.csv",
    "signalling.pcap",
    "report.html",
)
RUN = Contents(RESULTS, marks=("summary.json", "demands.csv"))


_WAITING = "rows.pickle"


class Rows(Protocol):
    """Many rows of several tables."""

    def text(self, table: str) -> Iterator[bytes]:
        """Those of one table, as CSV."""


def table_text(table: Path) -> Iterator[bytes]:
    """A table with the rows that were left waiting. It unpickles, so the folder must be our temporary one."""
    with table.open("rb") as file:
        if (path := table.with_name(_WAITING)).exists():
            with path.open("rb") as waiting:
                while waiting.peek(1):
                    places, rows = pickle.load(waiting)
                    yield file.read(places[table.name] - file.tell())
                    yield from rows.text(table.name)
        yield file.read()


def fresh_path(parent: Path, name: str) -> Path:
    """Make and return the first of name, name-2, name-3... that does not exist yet."""
    number = 1
    while True:
        path = parent / (name if number == 1 else f"{name}-{number}")
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            number += 1
        except OSError as error:
            raise InputError(f"{path}: cannot be made: {error.strerror}") from None
        else:
            return path


class Folder:
    """Opens result files. With no path it keeps only the tables, and those only if given a place for them."""

    def __init__(self, path: Path | None, tables: Path | None = None) -> None:
        """`path` must hold no results yet, as is true of a `FolderClaim`'s."""
        self.path = path
        self.tables = path or tables
        self._sheets: dict[str, TextIO] = {}
        self._files = ExitStack()
        if path:
            (path / "plans").mkdir(parents=True)

    def sheet(self, name: str, columns: str) -> WriteRow:
        """Begin a CSV file, and return what writes a row of it."""
        if self.tables is None:
            return len
        file = self._files.enter_context((self.tables / name).open("w", encoding="utf-8", newline=""))
        self._sheets[name] = file
        write = csv.writer(file, lineterminator="\n").writerow
        write(columns.split())
        return write

    def add(self, rows: Rows) -> None:
        """Add rows to the files that `sheet` has begun. With no path, their text waits for `table_text`."""
        for file in self._sheets.values():
            file.flush()
        if self.path:
            for name, file in self._sheets.items():
                file.buffer.writelines(rows.text(name))
        elif self.tables:
            with (self.tables / _WAITING).open("ab") as waiting:
                places = {name: file.buffer.tell() for name, file in self._sheets.items()}
                pickle.dump((places, rows), waiting, pickle.HIGHEST_PROTOCOL)

    def binary(self, name: str) -> BinaryIO | None:
        """Begin any other file."""
        return self._files.enter_context((self.path / name).open("wb")) if self.path else None

    def close(self) -> None:
        """Finish every file."""
        self._files.close()

    def abandon(self) -> None:
        """Close every file, whether or not the rest of it can be written."""
        with suppress(OSError):
            self.close()

    def discard(self) -> None:
        """Remove what was written."""
        self.abandon()
        if self.path:
            remove(self.path / name for name in RESULTS)
