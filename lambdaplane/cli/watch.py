"""The commands `watch` and `record`, which follow a running network."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from math import inf, isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from lambdaplane.cli.common import ForceOption, JsonOption, warn
from lambdaplane.cli.live import NetworkOption
from lambdaplane.cli.run import tell
from lambdaplane.cli.services import BrokerOption
from lambdaplane.errors import InputError, RunError
from lambdaplane.files.names import quoted

if TYPE_CHECKING:
    from lambdaplane.results.recorder import Recorder
    from lambdaplane.scenarios.workload import Workload

_SecondsOption = Annotated[
    float | None, typer.Option("--for", metavar="SECONDS", min=0, help="Stop after this long.")
]
_LAST_READ = 2.0  # Seconds that the end waits for a reader that takes nothing.


class Protocol(StrEnum):
    """What `--protocol` takes. `events` is all that is no message."""

    RSVP = "rsvp"
    OSPF = "ospf"
    PCEP = "pcep"
    MANAGEMENT = "management"
    EVENTS = "events"


def watch(
    protocols: Annotated[
        list[Protocol] | None, typer.Option("--protocol", help="Show only this; may be repeated.")
    ] = None,
    nodes: Annotated[
        list[str] | None,
        typer.Option("--node", metavar="NODE", help="Only this node, or 'controller'; may be repeated."),
    ] = None,
    lightpaths: Annotated[
        list[str] | None,
        typer.Option("--lightpath", metavar="ID", help="Only this lightpath; may be repeated."),
    ] = None,
    periodic: Annotated[bool, typer.Option("--periodic", help="Show refreshes and Hellos too.")] = False,
    pcap: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a capture instead; - is standard output.")
    ] = None,
    seconds: _SecondsOption = None,
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Print each message and event of a running network as one line, until Ctrl-C."""
    from lambdaplane.broker.settings import broker_settings
    from lambdaplane.files.writing import check_writable
    from lambdaplane.live.client import LiveNetwork
    from lambdaplane.live.filters import Filter
    from lambdaplane.live.outlet import Outlet
    from lambdaplane.live.watching import Watcher
    from lambdaplane.runtime.blocking import run_blocking

    file, limit = None if str(pcap) == "-" else pcap, _limit(seconds)
    if pcap:
        _check_capture(protocols or [], lightpaths or [], as_json=as_json, to_stdout=not file)
    if file:
        check_writable(file, force=force)

    def notice(message: str) -> bytes:
        if pcap:
            warn(message)
            return b""
        return (msgspec.json.encode({"missed": message}) if as_json else f"-- {message}".encode()) + b"\n"

    async def follow(stopped: Callable[[], bool], stack: ExitStack) -> None:
        async with LiveNetwork(broker_settings(broker), network) as live:
            wanted = Filter(live.topology, protocols or (), nodes or (), lightpaths or (), periodic=periodic)
            descriptor = (stack.enter_context(file.open("wb")) if file else sys.stdout).fileno()
            outlet = Outlet(descriptor, "datagram" if pcap else "line", notice)
            stack.callback(finish, outlet)
            watcher = Watcher(live, wanted, "pcap" if pcap else "json" if as_json else "text", outlet)
            await watcher.run(lambda: _announce("watching", network), stopped, limit)

    def finish(outlet: Outlet) -> None:
        if not outlet.drain(_LAST_READ):
            warn("the reader has stopped reading, and missed the end")
        if outlet.failure and not isinstance(outlet.failure, BrokenPipeError):
            raise RunError(f"{file or 'the output'}: cannot be written: {outlet.failure.strerror}")

    with _stopping() as stopped, ExitStack() as stack:
        run_blocking(follow(stopped, stack))


def record(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The result folder.")],
    seconds: _SecondsOption = None,
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Record whatever a running network does until Ctrl-C, and write the results as `run` does."""
    from lambdaplane.broker.settings import broker_settings
    from lambdaplane.live.client import LiveNetwork
    from lambdaplane.live.recording import Recording, workload_of
    from lambdaplane.runtime.blocking import run_blocking
    from lambdaplane.studies.runner import Interrupted, record_run

    settings, limit = broker_settings(broker), _limit(seconds)
    failures: list[RunError] = []

    async def survey() -> "Workload":
        async with LiveNetwork(settings, network) as live:
            return workload_of(live)

    def play(_: "Workload", recorder: "Recorder") -> None:
        recording = Recording(LiveNetwork(settings, network), recorder)
        try:
            with _stopping() as stopped:
                run_blocking(recording.run(lambda: _announce("recording", network), stopped, limit))
        except RunError as failure:
            if not recording.begun:
                raise
            failures.append(failure)
            raise KeyboardInterrupt from None  # As for any run cut short, the results so far are kept.

    workload = run_blocking(survey())
    try:
        finished = record_run(workload, play, out, force=force)
    except Interrupted as stop:
        tell(stop.finished, workload, stop.folder or out, as_json=as_json)
        raise failures[0] if failures else typer.Exit(130) from None
    tell(finished, workload, out, as_json=as_json)
    if finished.summary.audit.violations:
        raise typer.Exit(1)


def _check_capture(
    protocols: list[Protocol], lightpaths: list[str], *, as_json: bool, to_stdout: bool
) -> None:
    if as_json:
        raise InputError("give either --pcap or --json")
    if lightpaths:
        raise InputError("--lightpath cannot filter a capture; use a display filter in Wireshark")
    if {Protocol.MANAGEMENT, Protocol.EVENTS} & {*protocols}:
        raise InputError("a capture holds only rsvp, ospf and pcep")
    if to_stdout and sys.stdout.isatty():
        raise InputError(
            "a capture is binary; pipe it, as in: lambdaplane watch --pcap - | wireshark -k -i -"
        )


def _limit(seconds: float | None) -> float:
    if seconds is not None and isnan(seconds):
        raise InputError("--for must be a number of seconds")
    return inf if seconds is None else seconds


def _announce(doing: str, network: str) -> None:
    typer.echo(f"{doing} the network {quoted(network)}; Ctrl-C stops", err=True)


@contextmanager
def _stopping() -> Iterator[Callable[[], bool]]:
    """Meanwhile, the first Ctrl-C or SIGTERM asks for an orderly end, and a second interrupts."""
    asked = threading.Event()

    def ask(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    handlers = {number: signal.signal(number, ask) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield asked.is_set
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
