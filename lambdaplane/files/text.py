"""The one place that turns users' files into text, and that says where in them a fault lies."""

import codecs
import io
import json
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.codepages import guess_code_page
from lambdaplane.files.limits import MAX_DEPTH, MAX_FILE_BYTES, MAX_LINE
from lambdaplane.files.names import quoted, some

Warn = Callable[[str], None]

_CHUNK = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a workbook or zip archive; save the sheet as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (b"\x1f\x8b", "compressed with gzip; unpack it"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_RUN = re.compile(rb"[\x40-\xff]+")  # Second bytes of East Asian characters start at 0x40.
_MOST_RUNS = 5_000


class _LocatedError(InputError):
    """An error whose message already names its file."""


def fault(path: Path | str, place: int | str | None, cause: object) -> InputError:
    """An error that names the file, the line or other place in it, and the cause."""
    return _LocatedError(f"{path}, {place_name(place)}: {cause}" if place else f"{path}: {cause}")


def place_name(place: int | str) -> str:
    """A line number or other place, for a message."""
    return f"line {place}" if isinstance(place, int) else place


@contextmanager
def located(path: Path | str, place: int | str | None = None) -> Iterator[None]:
    """Add the file and place to any InputError from within that names none."""
    try:
        yield
    except _LocatedError:
        raise
    except InputError as error:
        raise fault(path, place, error) from None


def read_text(path: Path | str, warn: Warn | None = None) -> str:
    """Read a whole file in whatever encoding it has, with "\\n" for every line end.

    `warn` is told if the encoding had to be guessed.
    """
    with _opened(Path(path)) as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise fault(path, None, f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MB")
    encoding = _encoding(io.BytesIO(data), path, warn, ())
    return io.TextIOWrapper(io.BytesIO(data), encoding).read()


class TextStream:
    """A file of any size, read line by line as often as needed. `known` names help to tell its code page."""

    def __init__(self, path: Path, warn: Warn, known: Collection[str] = ()) -> None:
        self.path = path
        if path.is_fifo() or path.is_char_device():
            raise fault(
                path, None, "a pipe or device cannot be checked before it is played; save it to a file"
            )
        with _opened(path) as file:
            self._encoding = _encoding(file, path, warn, known)

    def __iter__(self) -> Iterator[str]:
        with _opened(self.path) as file, io.TextIOWrapper(file, self._encoding, "replace") as text:
            for number, line in enumerate(iter(partial(text.readline, MAX_LINE), ""), 1):
                if len(line) == MAX_LINE:
                    raise fault(self.path, number, f"longer than the limit of {MAX_LINE:,} characters")
                yield line


class Lines:
    """A text's lines, as often as needed, without a copy of them all."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __iter__(self) -> Iterator[str]:
        return (line[0] for line in re.finditer(r".*\n|.+", self._text))


def parse_json(text: str, path: Path | str, line: int = 1) -> Any:
    """Parse JSON that starts at the given line of a file."""
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        near = quoted(text[error.pos : error.pos + 20].strip() or "the end")
        raise fault(path, line + error.lineno - 1, f"not valid JSON at {near}: {error.msg}") from None
    except RecursionError:
        raise too_deep(path, line) from None
    except ValueError:
        raise fault(path, line, "a number has too many digits") from None
    if text.count("{") + text.count("[") > MAX_DEPTH and is_too_deep(value):
        raise too_deep(path, line)
    return value


def is_too_deep(value: Any) -> bool:
    """Whether lists and dictionaries nest deeper than the limit."""
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_DEPTH):
        members = (item for outer in level for item in (outer.values() if isinstance(outer, dict) else outer))
        level = [item for item in members if isinstance(item, dict | list)]
    return bool(level)


def too_deep(path: Path | str, line: int | None) -> InputError:
    """The error for nesting past the limit."""
    return fault(path, line, f"nested deeper than the limit of {MAX_DEPTH} levels")


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        file = path.open("rb")
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        raise fault(path, None, f"no such file{suggestion(path.name, beside)}") from None
    except (OSError, ValueError) as error:
        raise fault(path, None, f"cannot be read: {getattr(error, 'strerror', error)}") from None
    with file:
        yield file


def _encoding(file: BinaryIO, path: Path | str, warn: Warn | None, known: Collection[str]) -> str:
    head = file.read(1024)
    for magic, what in _NOT_TEXT:
        if head.startswith(magic):
            raise fault(path, None, f"the file is {what}")
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None) or _unmarked_utf16(head)
    line = _first_bad_line(file, marked or "utf-8")
    if line is None:
        return marked or "utf-8"
    if marked:
        raise fault(
            path, line, f"not valid {marked.removesuffix('-sig').upper()}; save the file again as UTF-8"
        )
    if b"\0" in head:
        raise fault(path, None, "the file is not text")
    if (declared := _DECLARED.match(head)) and _decodes_as(file, declared[1].decode()):
        return declared[1].decode()
    runs = _foreign_runs(file)
    page = None if _mostly_utf8(runs) and not known else guess_code_page(runs, known)
    if page is None or _first_bad_line(file, page):
        raise fault(path, line, "not UTF-8, and no one code page fits it; save the file again as UTF-8")
    if warn:
        words = some([quoted(run.decode(page, "replace")) for run in runs])
        warn(f"{path}: not UTF-8, so read as {page}, which gives {words}; if that is wrong, save it as UTF-8")
    return page


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) * 4 > len(head) and min(even, odd) * 16 < len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_bad_line(file: BinaryIO, encoding: str) -> int | None:
    file.seek(0)
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        while chunk := file.read(_CHUNK):
            line += decoder.decode(chunk).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    return None


def _decodes_as(file: BinaryIO, encoding: str) -> bool:
    try:
        return b"<".decode(encoding) == "<" and _first_bad_line(file, encoding) is None
    except (LookupError, UnicodeError):
        return False


def _foreign_runs(file: BinaryIO) -> list[bytes]:
    file.seek(0)
    runs: dict[bytes, None] = {}
    while len(runs) < _MOST_RUNS and (chunk := file.read(_CHUNK) + file.readline(_CHUNK)):
        runs.update((run, None) for run in _RUN.findall(chunk) if not run.isascii())
    return list(runs)


def _mostly_utf8(runs: list[bytes]) -> bool:
    """Whether this is UTF-8 with stray bytes, which no code page would read rightly."""
    return 2 * sum(run.decode(errors="ignore").encode() == run for run in runs) >= len(runs)
