"""The `lambdaplane` command. Its modules import the heavy parts only inside the commands that need them."""

import io
import sys
import warnings
from typing import Annotated

import typer

from lambdaplane.cli import (
    chaos,
    explain,
    failures,
    inputs,
    live,
    operating,
    pages,
    plans,
    run,
    services,
    show,
    studies,
    watch,
)
from lambdaplane.cli.common import show_notes, warn
from lambdaplane.errors import InputError, LambdaplaneError

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command()(run.run)
app.command()(plans.consolidate)
app.command()(plans.verify)
app.command()(failures.failures)
app.command()(explain.explain)
app.command()(studies.sweep)
app.command()(studies.reproduce)
app.command()(chaos.chaos)
app.command()(services.compose)
app.command()(services.agent)
app.command()(services.controller)
app.command()(services.broker)
app.command()(live.inject)
app.command()(watch.watch)
app.command()(watch.record)
app.command()(live.status)
app.command()(live.lightpaths)
app.command()(show.show)
app.command()(live.setup)
app.command()(live.teardown)
app.command()(live.cut)
app.command()(live.repair)
app.command()(live.fail_node)
app.command()(live.repair_node)
app.command()(operating.apply)
app.command()(operating.drain)
app.command()(operating.undrain)
app.command()(operating.pin)
app.command()(operating.unpin)
app.command()(pages.report)
app.command()(pages.dashboard)
app.command()(inputs.topology)
app.command()(inputs.trace)
app.command()(inputs.scenarios)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(version("lambdaplane"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log in detail.")] = False,
) -> None:
    """Emulate an optical network's control plane: RSVP-TE over MQTT, with hitless consolidation."""
    from lambdaplane.runtime.logs import set_verbose

    set_verbose(verbose)


def main() -> None:
    """Run a command. Exit with 0 when done, 1 if the run or audit failed, and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may have letters that the output's code page lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            app(prog_name="lambdaplane")
    except (LambdaplaneError, OSError) as error:
        sys.stderr.write(f"error: {error}\n")
        show_notes(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
