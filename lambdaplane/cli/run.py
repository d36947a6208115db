"""`lambdaplane run`: a whole network and its trace, in one process."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lambdaplane.cli.common import (
    ForceOption,
    JsonOption,
    PluginOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    TopologyOption,
    load_plugins,
    print_json,
    show_notes,
    warn,
)

if TYPE_CHECKING:
    from lambdaplane.results.recorder import Play, Recorder
    from lambdaplane.scenarios.workload import Workload
    from lambdaplane.studies.runner import Finished

OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The result folder; by default a new one in results/."),
]
_INTERRUPTED = 130
_LINE_EVERY = 5.0  # s


class Transport(StrEnum):
    """The runtimes."""

    MQTT = "mqtt"
    SIM = "sim"
    IDEAL = "ideal"


def run(
    scenario: ScenarioArgument,
    transport: Annotated[
        Transport, typer.Option(help="Real MQTT, the same agents in simulated time, or no signalling.")
    ] = Transport.MQTT,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this broker, not an embedded one.")
    ] = None,
    topology: TopologyOption = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this trace, not the traffic model.")
    ] = None,
    seed: SeedOption = None,
    overrides: SetOption = None,
    plugins: PluginOption = None,
    out: OutOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Provision a scenario's demands by signalling, consolidate, audit, and write the results."""
    from lambdaplane.scenarios.loader import load_scenario
    from lambdaplane.studies.runner import checked_workload, runtime

    load_plugins(plugins)
    loaded = load_scenario(scenario, overrides or ())
    workload = checked_workload(loaded, transport.value, topology=topology, trace=trace, seed=seed)
    play_and_tell(
        workload, runtime(transport.value, broker), Path(scenario), out, force=force, as_json=as_json
    )


def play_and_tell(
    workload: "Workload", play: "Play", source: Path, out: Path | None, *, force: bool, as_json: bool
) -> None:
    """Run a workload into a folder, named after `source` unless given, and print its summary."""
    from lambdaplane.results.folder import fresh_path
    from lambdaplane.studies.runner import Interrupted, record_run

    made = out is None
    out = out or fresh_path(Path("results"), source.stem)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with _progress(workload) as watch:
            finished = record_run(workload, play, out, watch, force=force, inputs=[source])
    except KeyboardInterrupt as stop:
        if isinstance(stop, Interrupted):
            tell(stop.finished, workload, stop.folder or out, as_json=as_json)
        show_notes(stop)
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        if made and not any(out.iterdir()):
            out.rmdir()
    tell(finished, workload, out, as_json=as_json)
    if finished.summary.audit.violations:
        raise typer.Exit(1)


def tell(finished: "Finished", workload: "Workload", out: Path, *, as_json: bool) -> None:
    """Print a run's summary, and the warnings that it has added to the workload's."""
    from lambdaplane.cli.summary import describe_run
    from lambdaplane.results.recorder import IDLE_TIME_SKIPPED

    for warning in finished.summary.warnings[len(workload.warnings) :]:
        if as_json or warning != IDLE_TIME_SKIPPED:
            warn(warning)
    if as_json:
        print_json(finished.summary)
    else:
        typer.echo(describe_run(finished, out))


@contextmanager
def _progress(workload: "Workload") -> Iterator[Callable[["Recorder"], None]]:
    """Once a run starts, give its warnings, and then a bar on a terminal or a line every few seconds."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
    terminal, done = sys.stderr.isatty(), threading.Event()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, disable=not terminal)
    task = bar.add_task("demands", total=workload.count)

    def follow(recorder: "Recorder") -> None:
        shown = None
        while not done.wait(0.1 if terminal else _LINE_EVERY):
            now = recorder.progress()
            text = f"demands, {now.capacity} channels, {now.consolidations} consolidations"
            bar.update(task, completed=now.arrivals, description=text)
            if not terminal and now != shown:
                shown = now
                sys.stderr.write(f"{now.arrivals}/{now.total} {text}\n")

    def start(recorder: "Recorder") -> None:
        for warning in workload.warnings:
            warn(warning)
        if terminal:
            bar.start()
        threading.Thread(target=follow, args=[recorder], daemon=True).start()

    try:
        yield start
    finally:
        done.set()
        if terminal:
            bar.stop()
