"""`lambdaplane report` and `lambdaplane dashboard`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from lambdaplane.cli.common import ForceOption, warn
from lambdaplane.cli.live import NetworkOption
from lambdaplane.cli.services import BrokerOption
from lambdaplane.errors import InputError


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Result folders.")],
    lightpaths: Annotated[
        list[str] | None,
        typer.Option("--lightpath", metavar="ID", help="Draw this one's message ladder; may be repeated."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default DIR/report.html, or for several comparison.html."),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Rebuild a run's report.html from its folder, or compare several runs on one page."""
    from lambdaplane.pages.report import write_comparison, write_report

    if len(folders) == 1:
        _check_free(out, force=force or out == folders[0] / "report.html")
        typer.echo(write_report(folders[0], out, lightpaths or (), warn))
        return
    if lightpaths:
        raise InputError("--lightpath is for the report of one run, and several were given")
    _check_free(out := out or Path("comparison.html"), force=force)
    typer.echo(write_comparison(folders, out, warn))


def _check_free(out: Path | None, *, force: bool) -> None:
    if out and out.is_dir():
        raise InputError(f"{out}: is a folder, and --out names the page's file")
    if out and out.is_file() and not force:
        raise InputError(f"{out}: exists; choose another --out, or replace it with --force")


def dashboard(
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="0 takes a free one.")] = 8080,
) -> None:
    """Serve a live page for a running network, until stopped. It prints the page's URL."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        from lambdaplane.broker.settings import broker_settings
        from lambdaplane.pages.dashboard import Monitor, serving
        from lambdaplane.runtime.blocking import run_blocking

        async def serve() -> None:
            async with serving(Monitor(broker_settings(broker), network), host, port) as served:
                if not served.is_private:
                    warn(f"there is no login: whoever can reach this port on {host} can change the network")
                typer.echo(served.url)
                await served.monitoring

        run_blocking(serve())
