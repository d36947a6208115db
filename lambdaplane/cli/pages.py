"""`lambdaplane report` and `lambdaplane dashboard`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from lambdaplane.cli.common import ForceOption, warn
from lambdaplane.cli.live import NetworkOption
from lambdaplane.cli.services import BrokerOption
from lambdaplane.cli.studies import AtOption, MetricOption, report_sweep
from lambdaplane.errors import InputError
from lambdaplane.files.writing import check_writable


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="The folders of runs, or of one sweep.")
    ],
    lightpaths: Annotated[
        list[str] | None,
        typer.Option("--lightpath", metavar="ID", help="Replay it and draw its ladder; may be repeated."),
    ] = None,
    metric: MetricOption = None,
    at: AtOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default DIR/report.html, comparison.html or DIR/figure.png."),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Rebuild a run's report.html, compare several runs on one page, or print and redraw a sweep."""
    from lambdaplane.pages.report import write_comparison, write_report
    from lambdaplane.studies.sweep.stored import is_sweep

    if sweep := next((it for it in folders if is_sweep(it) and not (it / "summary.json").exists()), None):
        if len(folders) > 1 or lightpaths:
            raise InputError(f"{sweep}: is a sweep, which is reported alone and has no lightpaths")
        report_sweep(sweep, metric, at, out, force=force)
    elif metric or at:
        raise InputError(f"--metric and --at are for a sweep, and {folders[0]} is not one")
    elif len(folders) == 1:
        if out:
            check_writable(out, force=force or out == folders[0] / "report.html")
        typer.echo(write_report(folders[0], out, lightpaths or (), warn))
    elif lightpaths:
        raise InputError("--lightpath is for the report of one run, and several were given")
    else:
        check_writable(out := out or Path("comparison.html"), force=force)
        typer.echo(write_comparison(folders, out, warn))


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
