"""The command `explain`."""

from pathlib import Path
from typing import Annotated

import typer

from lambdaplane.cli.common import JsonOption, print_json


def explain(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A run's results.")],
    name: Annotated[str, typer.Argument(metavar="ID", help="A demand, or such as plan:3 or fault:1.")],
    messages: Annotated[
        bool, typer.Option("--messages", help="Tell of every message and cross-connect too.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Tell the story of a demand, a plan or a fault, and what it cost."""
    from lambdaplane.pages.explain import explain as explained

    explanation = explained(folder, name, messages=messages)
    if as_json:
        print_json(explanation)
    else:
        typer.echo(explanation)
