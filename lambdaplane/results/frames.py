"""Result tables as pandas DataFrames, also for a run that has no folder."""

import io
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.names import quoted
from lambdaplane.files.spreadsheet import from_text
from lambdaplane.results.folder import table_text

if TYPE_CHECKING:
    from pandas import DataFrame

#: Columns that hold users' names, which stay text even where they look like numbers.
_TEXT = (
    "id",
    "node",
    "lightpath",
    "source",
    "target",
    "sender",
    "receiver",
    "link",
    "working_path",
    "backup_path",
)


class ScratchTables:
    """A temporary folder of tables, which lasts as long as this object, and is pickled with it."""

    def __init__(self, files: Mapping[str, bytes] | None = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="lambdaplane-tables-"))
        weakref.finalize(self, _remove, self.path, os.getpid())
        for name, content in (files or {}).items():
            (self.path / name).write_bytes(content)

    def __reduce__(self) -> tuple[Any, ...]:
        return ScratchTables, ({file.name: file.read_bytes() for file in self.path.iterdir()},)


def require_pandas() -> Any:
    """The module, or an error that names the extra."""
    try:
        import pandas
    except ImportError:
        raise InputError("a table as a DataFrame needs pandas: pip install 'lambdaplane[pandas]'") from None
    return pandas


def read_frame(folder: Path | ScratchTables, name: str) -> "DataFrame":
    """One of a folder's CSV files. An empty cell, which is a figure that is undefined, becomes NaN."""
    pd = require_pandas()
    path = folder if isinstance(folder, Path) else folder.path
    tables = {file.stem: file for file in sorted(path.glob("*.csv"))}
    if (file := tables.get(name.removesuffix(".csv"))) is None:
        hint = suggestion(name[:80], tables) or f"; the tables are {', '.join(tables)}"
        raise InputError(f"there is no table {quoted(name)}{hint}")
    types = dict.fromkeys(_TEXT, str)
    text = file if isinstance(folder, Path) else io.BytesIO(b"".join(table_text(file)))
    frame = pd.read_csv(
        text, dtype=types, keep_default_na=False, na_values=[""], float_precision="round_trip"
    )
    for column in frame.columns.intersection(list(_TEXT)):
        frame[column] = frame[column].map(from_text, na_action="ignore")
    return frame


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked child must leave it to its parent.
        shutil.rmtree(path, ignore_errors=True)
