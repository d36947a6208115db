"""A result folder, read back. Its tables are streamed, as they grow with the run."""

import csv
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any

import msgspec

from lambdaplane.errors import InputError
from lambdaplane.network.plan import Plan
from lambdaplane.scenarios.loader import load_scenario
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.text import fault
from lambdaplane.scenarios.topologies import load_topology
from lambdaplane.study.documents import read_plan, read_summary
from lambdaplane.study.executed import Consolidation

_RESAVED = "a report needs the file as the run wrote it"


class Run:
    """The small files of a finished or interrupted run, and the way to its large ones."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise fault(folder, None, "is not a folder" if folder.exists() else "there is no such folder")
        if not (folder / "summary.json").exists():
            raise fault(folder, None, "not a run's folder, as it has no summary.json")
        self.folder = folder
        self.summary = read_summary(folder / "summary.json")
        self.scenario = load_scenario(folder / "scenario.toml")
        loaded = load_topology(folder / "topology.json")
        self.topology, self._matrix = loaded.topology, loaded.matrix or {}

    @contextmanager
    def rows(self, name: str, columns: str) -> Iterator[Iterator[tuple[str, ...]]]:
        """Stream two or more columns of a table. A cell that the caller cannot parse is told by its line."""
        path, wanted = self.folder / name, columns.split()
        try:
            file = path.open(encoding="utf-8-sig", newline="")
        except OSError as error:
            raise fault(path, None, f"cannot be read: {error.strerror}") from None
        with file:
            reader = csv.reader(file)
            try:
                header = next(reader, [])
                if absent := [column for column in wanted if column not in header]:
                    raise ValueError(f"there is no column {absent[0]!r}")
                yield map(itemgetter(*map(header.index, wanted)), filter(any, reader))
            except UnicodeError:
                raise fault(path, None, f"it is not UTF-8; {_RESAVED}") from None
            except IndexError:
                raise fault(path, reader.line_num, f"the row is cut short; {_RESAVED}") from None
            except (ValueError, OverflowError, csv.Error, InputError) as error:
                raise fault(path, reader.line_num, f"{error}; {_RESAVED}") from None

    def consolidations(self) -> list[Consolidation]:
        """The executed plans in figures."""
        fields = Consolidation.__struct_fields__
        with self.rows("consolidations.csv", " ".join(fields)) as rows:
            named = (dict(zip(fields, (cell or None for cell in row), strict=True)) for row in rows)
            return [msgspec.convert(row, Consolidation, strict=False) for row in named]

    def plan(self, number: int) -> Plan:
        """One executed plan."""
        return read_plan(self.folder / "plans" / f"{number:03}.json")

    def settings(self) -> dict[str, str]:
        """The scenario by key. Files go by a digest, which tells them apart and names no user's folder."""
        values = settings_of(self.scenario)
        values["network.topology"] = f"{self.topology.name} ({self.topology.fingerprint[:8]})"
        if self.scenario.traffic.matrix is not None:
            digest = hashlib.sha256(msgspec.json.encode(sorted(self._matrix.items()))).hexdigest()
            values["traffic.matrix"] = f"in topology.json ({digest[:8]})"
        if self.scenario.traffic.trace is not None:
            values["traffic.trace"] = "trace.csv"
            if (trace := self.folder / "trace.csv").is_file():
                with trace.open("rb") as file:
                    values["traffic.trace"] += f" ({hashlib.file_digest(file, 'sha256').hexdigest()[:8]})"
        return values


def in_order(earlier: int, count: int) -> int:
    """Return a count that only grows down a table, unless somebody has sorted its rows."""
    if count < earlier:
        raise ValueError("the rows are not in order of time")
    return count


def settings_of(scenario: Scenario) -> dict[str, str]:
    """Every key as "section.key", with its value as text."""
    values: dict[str, str] = {}
    for name, section in msgspec.to_builtins(scenario).items():
        if isinstance(section, dict):
            values |= {f"{name}.{key}": _text(value) for key, value in section.items()}
        else:
            values[name] = _text(section)
    return values


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return (
            ", ".join(f"{key} = {_text(item)}" for key, item in value.items() if _text(item) != "none")
            or "none"
        )
    if isinstance(value, list | tuple):
        return ("; " if value and isinstance(value[0], dict) else ", ").join(map(_text, value)) or "none"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else str(value).lower()
