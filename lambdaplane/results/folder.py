"""A run's result folder."""

import csv
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, TextIO

from lambdaplane.errors import InputError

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
    "lightpaths.csv",
    "restorations.csv",
    "overhead.csv",
    "overhead_time.csv",
    "queues.csv",
    "signalling.pcap",
    "report.html",
)


def check_free(path: Path, *, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a place that holds anything, unless `force` allows replacing earlier results there."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file, and results need a folder")
    if not path.exists() or not any(path.iterdir()):
        return
    if not force:
        raise InputError(f"{path}: is not empty; choose another --out, or replace its results with --force")
    doomed = [(path / name).resolve() for name in RESULTS if (path / name).exists()]
    if doomed and not (path / "demands.csv").exists() | (path / "summary.json").exists():
        raise InputError(f"{path}: holds {doomed[0].name} but no earlier run, so --force leaves it alone")
    for source in inputs:
        if source.resolve() in doomed:
            raise InputError(
                f"{source}: is an input of this run, and --force would replace it; choose another --out"
            )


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
        """Earlier results at `path` are set aside, and go when this is closed: call `check_free` first."""
        self.path = path
        self.tables = path or tables
        self._sheets: dict[str, TextIO] = {}
        self._files = ExitStack()
        self._earlier: Path | None = None
        if path is None:
            return
        try:
            path.mkdir(parents=True, exist_ok=True)
            if earlier := [path / name for name in RESULTS if os.path.lexists(path / name)]:
                self._earlier = Path(tempfile.mkdtemp(prefix=".replaced-", dir=path))
                for result in earlier:
                    result.rename(self._earlier / result.name)
            (path / "plans").mkdir()
        except OSError as error:
            raise InputError(f"{path}: cannot hold results: {error.strerror}") from None

    def sheet(self, name: str, columns: str) -> WriteRow:
        """Begin a CSV file, and return what writes a row of it."""
        if self.tables is None:
            return len
        file = self._files.enter_context((self.tables / name).open("w", encoding="utf-8", newline=""))
        self._sheets[name] = file
        write = csv.writer(file, lineterminator="\n").writerow
        write(columns.split())
        return write

    def append(self, name: str, lines: str) -> None:
        """Add rows that are already CSV to a file that `sheet` has begun."""
        self._sheets[name].write(lines)

    def binary(self, name: str) -> BinaryIO | None:
        """Begin any other file."""
        return self._files.enter_context((self.path / name).open("wb")) if self.path else None

    def close(self) -> None:
        """Finish every file."""
        self._files.close()
        if self._earlier:
            shutil.rmtree(self._earlier)
            self._earlier = None

    def discard(self) -> None:
        """Remove what was written, and put any earlier results back."""
        self._files.close()
        if self.path is None:
            return
        shutil.rmtree(self.path / "plans")
        for name in RESULTS:
            (self.path / name).unlink(missing_ok=True)
        for result in self._earlier.iterdir() if self._earlier else ():
            result.rename(self.path / result.name)
        self.close()
