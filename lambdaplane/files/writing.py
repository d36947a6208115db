"""Writing a file whole or not at all, with errors that name it."""

import errno
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lambdaplane.errors import InputError, RunError

_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)


def check_writable(path: Path, *, force: bool) -> None:
    """Refuse, before any work is done, a file that exists without `force` or that cannot be written."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if path.is_file() and not force:
            raise InputError(f"{path} exists; give --force to replace it")
        if not _is_stream(path):
            nearest = next(folder for folder in Path(os.path.realpath(path)).parents if folder.exists())
            with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
                probe.write(b"\n")
    except OSError as error:
        raise InputError(_cannot_write(path, error)) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which then takes the place of `path` in one step."""
    try:
        if _is_stream(path):
            yield path
            return
        final = Path(os.path.realpath(path))
        draft = final.with_name(f".{secrets.token_hex(8)}.part")
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(_cannot_write(path, error)) from error


@contextmanager
def writing_in(folder: Path | None) -> Iterator[None]:
    """Name the folder when its disk is full or fails, since the system's error names nothing."""
    try:
        yield
    except OSError as error:
        if folder is None or error.errno not in _DISK_FAULTS:
            raise
        raise RunError(_cannot_write(error.filename or folder, error)) from error


def _is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe, which can be written to but not replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _cannot_write(path: Path, error: OSError) -> str:
    return f"{path}: cannot be written: {error.strerror}"
