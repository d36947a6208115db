"""The Python interface: what the commands do, as functions that return typed results.

`settings` maps scenario keys to values, as `--set` does: `{"network.wavelengths": 16}`. Bad input raises
`InputError`, and failed work `RunError`. Each function blocks, and may be called where an event loop is
running, as in a notebook.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lambdaplane.controller.job import Job
from lambdaplane.errors import InputError
from lambdaplane.network.failures import Failures, analyse
from lambdaplane.network.plan import Plan
from lambdaplane.network.state import State
from lambdaplane.network.topology import Topology
from lambdaplane.results import documents
from lambdaplane.results.frames import ScratchTables, read_frame
from lambdaplane.results.recorder import Recorder
from lambdaplane.results.summary import Summary, Transport
from lambdaplane.scenarios import topologies
from lambdaplane.scenarios.loader import load_scenario, with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.studies.runner import checked_workload, record_run, runtime
from lambdaplane.verifier.rules import Violation, violations

if TYPE_CHECKING:
    from pandas import DataFrame

    from lambdaplane.pages.explain import Explanation


@dataclass(frozen=True)
class Results:
    """A run's figures, its final state and its plans as executed. `folder` is where its files are, if any."""

    summary: Summary  # The figures of summary.json.
    state: State  # The network at the end.
    plans: tuple[Plan, ...]  # Each consolidation's plan, as it was executed.
    folder: Path | None  # Where the files are, if any were written.
    _tables: ScratchTables | None = field(default=None, repr=False, compare=False)

    def table(self, name: str) -> "DataFrame":
        """A result table, such as "demands", whether or not the run wrote files. It needs pandas."""
        if self._tables:
            return read_frame(self._tables, name)
        if self.folder is None:
            raise InputError("these results have no tables")
        return read_frame(self.folder, name)

    def explain(self, id: str, *, messages: bool = False) -> "Explanation":
        """The story of a demand, or of such as "plan:3" or "fault:1". It needs the results' folder."""
        from lambdaplane.pages.explain import explain

        if self.folder is None:
            raise InputError("a run keeps its events only in a folder; run it with out=FOLDER to explain it")
        return explain(self.folder, str(id), messages=messages)


def run(
    scenario: str | Path = "paper",
    *,
    transport: Transport = "mqtt",
    broker: str | None = None,
    topology: str | Path | None = None,
    trace: str | Path | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Results:
    """Run a scenario, given as a TOML file or a bundled name. Files are written only if `out` is given.

    A failed audit raises nothing: look at `summary.audit`.
    """
    loaded = with_values(load_scenario(scenario), settings or {})
    workload = checked_workload(loaded, transport, topology=topology, trace=trace, seed=seed)
    play = runtime(transport, broker)
    folder = None if out is None else Path(out)
    plans: list[Plan] = []

    def keep_plans(recorder: Recorder) -> None:
        recorder.history.on_plan = plans.append

    tables = None if folder else ScratchTables()
    scratch = tables.path if tables else None
    finished = record_run(workload, play, folder, keep_plans, scratch, force=force, inputs=[Path(scenario)])
    return Results(finished.summary, finished.state, tuple(plans), folder, tables)


def consolidate(
    state: State | str | Path, *, seed: int | None = None, settings: Mapping[str, Any] | None = None
) -> Plan:
    """Improve a state, or the one in a file, and find the make-before-break steps to the result."""
    from lambdaplane.controller.consolidate import consolidate as solve

    scenario = with_values(Scenario(), {**(settings or {}), **({} if seed is None else {"seed": seed})})
    return solve(Job.for_stored(_settled(state), scenario))


def verify(subject: State | Plan | str | Path) -> list[Violation]:
    """Check a state or a plan, or their file, or a result folder. An empty list means that all is well."""
    if isinstance(subject, State):
        return violations(subject)
    if isinstance(subject, Plan):
        return documents.verify_plan(subject, "the plan")
    return documents.verify_path(subject)


def failures(state: State | str | Path, *, depth: int = 1) -> Failures:
    """What goes dark when each risk fails, or at depth 2 each pair, and each lightpath's unavailability."""
    if depth not in (1, 2):
        raise InputError(f"depth must be 1 or 2, not {depth!r}")
    return analyse(_settled(state), depth)


def _settled(state: State | str | Path) -> State:
    if not isinstance(state, State):
        return documents.read_settled_state(state)
    if found := violations(state):
        raise InputError(f"the state is not settled: {found[0]}")
    return state


def load_topology(topology: str | Path) -> Topology:
    """Load a file, a bundled name or a topohub name. Whatever had to be assumed comes as a `UserWarning`."""
    loaded = topologies.load_topology(str(topology))
    for warning in loaded.warnings:
        warnings.warn(warning, stacklevel=2)
    return loaded.topology


def load_results(folder: str | Path) -> Results:
    """Read a result folder back."""
    path = Path(folder)
    summary = documents.read_summary(path / "summary.json")
    plans = sorted((path / "plans").glob("[0-9]*.json"), key=lambda plan: (len(plan.name), plan.name))
    return Results(
        summary, documents.read_state(path / "state.json"), tuple(map(documents.read_plan, plans)), path
    )
