"""What the commands share: common options and printing."""

import sys
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled name such as 'paper'.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a scenario key; may be repeated."),
]
TopologyOption = Annotated[
    str | None, typer.Option("--topology", help="A file, a bundled name or a topohub name.")
]
SeedOption = Annotated[int | None, typer.Option("--seed", help="Override the scenario's seed.")]
PluginOption = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Load policies and consolidators; may be repeated."),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace earlier results at the same place.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def load_plugins(arguments: list[str] | None) -> None:
    """Run the files that `--plugin` names."""
    if not arguments:
        return
    from lambdaplane.live.inline import PLUGINS_ARGUMENT, inline_plugins
    from lambdaplane.plugins.loading import load_files, read_plugin_file

    files = []
    for argument in arguments:
        inline = argument == PLUGINS_ARGUMENT
        files += inline_plugins() if inline else [read_plugin_file(Path(argument).expanduser())]
    if not load_files(files):
        warn(
            "--plugin defined nothing; mark a function with @lambdaplane.policy or @lambdaplane.consolidator"
        )


def print_json(value: Any) -> None:
    """Write a value to standard output as JSON, which is UTF-8 whatever the locale (RFC 8259 §8.1)."""
    typer.echo(msgspec.json.format(msgspec.json.encode(value), indent=2))


def show_notes(error: BaseException) -> None:
    """Write the notes on an exception, such as where results were left, to standard error."""
    for note in getattr(error, "__notes__", ()):
        sys.stderr.write(f"note: {note}\n")


def warn(message: str) -> None:
    """Write a warning to standard error."""
    sys.stderr.write(f"warning: {message}\n")
