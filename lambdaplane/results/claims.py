"""A folder of results has one writer at a time, and keeps what it holds until new results are complete."""

import os
import shutil
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from lambdaplane.errors import InputError
from lambdaplane.files.writing import writing_in
from lambdaplane.interrupts import interrupts_held

#: Where new results are written while the folder holds earlier ones.
UNFINISHED = "unfinished-results"
_LOCK = ".lambdaplane-lock"


class Contents(NamedTuple):
    """What one command writes into its folder."""

    #: All that it writes, and so all that it may replace.
    names: Sequence[str]
    #: The files that show a folder to be this command's.
    marks: Sequence[str]


class FolderClaim:
    """The right to write a folder's results. They go to `path`, which is the folder unless it has some."""

    def __init__(self, folder: Path, contents: Contents) -> None:
        self.folder = folder
        self._contents = contents
        occupied = any(os.path.lexists(folder / name) for name in (*contents.names, UNFINISHED))
        self.path = folder / UNFINISHED if occupied else folder

    def replace_earlier(self) -> None:
        """Put the new results in the place of any earlier ones."""
        if self.path == self.folder:
            return
        names, marks = self._contents
        with interrupts_held():
            # The marks go first and come last, so that a kill leaves nothing that passes for whole.
            remove(self.folder / name for name in sorted(names, key=lambda name: name not in marks))
            for result in sorted(self.path.iterdir(), key=lambda result: result.name in marks):
                result.replace(self.folder / result.name)
            self.path.rmdir()
            self.path = self.folder


@contextmanager
def claim_folder(
    folder: Path, contents: Contents, *, force: bool, resume: bool = False, inputs: Iterable[Path] = ()
) -> Iterator[FolderClaim]:
    """Make and lock a folder. One that holds anything needs `force`, or `resume` to go on with it.

    The new results replace the earlier ones when the block ends. If it raises, both stay, and a note on the
    exception says where they are. A folder in which any of the `inputs` would be replaced is refused.
    """
    with _locked(folder):
        _check_free(folder, contents, force=force or resume, inputs=inputs)
        claim = FolderClaim(folder, contents)
        try:
            with writing_in(claim.path):
                if not resume:
                    remove([folder / UNFINISHED])
                claim.path.mkdir(exist_ok=True)
                yield claim
                claim.replace_earlier()
        except BaseException as error:
            if claim.path != folder:
                with suppress(OSError):
                    claim.path.rmdir()
                new = f", and the unfinished ones are in {claim.path}" if claim.path.exists() else ""
                error.add_note(f"the earlier results stay in {folder}{new}")
            raise


def remove(paths: Iterable[Path]) -> None:
    """Remove those of these files and folders that exist. A link goes, and what it points to stays."""
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def _check_free(folder: Path, contents: Contents, *, force: bool, inputs: Iterable[Path]) -> None:
    present = {path.name for path in folder.iterdir()} - {_LOCK}
    if present and not force:
        raise InputError(f"{folder}: is not empty; choose another --out, or replace its results with --force")
    taken = [name for name in (*contents.names, UNFINISHED) if name in present]
    if taken and present.isdisjoint((*contents.marks, UNFINISHED)):
        raise InputError(
            f"{folder}: holds {taken[0]} but no earlier results of this command, so --force leaves it alone"
        )
    for source in inputs:
        if any(source.resolve().is_relative_to((folder / name).resolve()) for name in taken):
            raise InputError(
                f"{source}: is an input of this run, and --force would replace it; choose another --out"
            )


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold SQLite's lock on an empty file. It works on every system, and ends with the process."""
    path, busy = folder / _LOCK, InputError(f"{folder}: another run is writing there; choose another --out")
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, and results need a folder")
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            path.touch(exist_ok=False)  # Opening it again would end a lock that this process holds.
        before = _identity(path)
        lock = sqlite3.connect(path, timeout=0)
    except OSError as error:
        raise InputError(f"{folder}: cannot hold results: {error.strerror}") from None
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be opened: {error}") from None
    with closing(lock):
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise busy from None
            raise InputError(f"{path}: cannot be locked: {error}") from None
        if before is None or _identity(path) != before:  # Its last holder has just removed it.
            raise busy
        try:
            yield
        finally:
            if os.name == "nt":  # There, only a file that nobody has open can be removed.
                lock.close()
            with suppress(OSError):
                path.unlink()


def _identity(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None
