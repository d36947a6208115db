"""A result folder, read back. Its tables are streamed, as they grow with the run."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from lambdaplane.files.text import Warn, fault
from lambdaplane.network.plan import Plan
from lambdaplane.pages.report.losses import losses
from lambdaplane.pages.report.sheets import read_sheet
from lambdaplane.results.documents import read_plan, read_summary
from lambdaplane.results.executed import Consolidation
from lambdaplane.scenarios.loader import load_scenario
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.topologies import load_topology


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
        self._notes: dict[str, None] = {}

    def rows(self, name: str, columns: str) -> AbstractContextManager[Iterator[tuple[str, ...]]]:
        """Stream some columns of a table. A cell that the caller cannot parse is told by its line."""
        return read_sheet(self.folder / name, columns.split(), self.topology.names, self._note)

    def check_tables(self, warn: Warn) -> None:
        """Say what the tables have lost since the run, and add that to the warnings on its pages."""
        for loss in losses(self.rows, self.summary, self.topology):
            self._note(loss)
        for note in self._notes:
            warn(f"{self.folder}: {note}")
        self.summary = replace(self.summary, warnings=(*self.summary.warnings, *self._notes))

    def _note(self, message: str) -> None:
        self._notes[message.removeprefix(f"{self.folder}{os.sep}")] = None  # A page names no user's folder.

    def consolidations(self) -> list[Consolidation]:
        """The executed plans in figures."""
        fields = Consolidation.__struct_fields__
        with self.rows("consolidations.csv", " ".join(fields)) as rows:
            named = (dict(zip(fields, (cell or None for cell in row), strict=True)) for row in rows)
            plans = [msgspec.convert(row, Consolidation, strict=False) for row in named]
        return sorted(plans, key=lambda it: it.plan)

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
        raise ValueError("the rows are not in order of time, as if they had been sorted by another column")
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
