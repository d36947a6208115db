"""`lambdaplane chaos`."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from lambdaplane.cli.common import ForceOption
from lambdaplane.errors import InputError


def chaos(
    seeds: Annotated[int, typer.Option(min=1, help="How many seeds to try.")] = 100,
    first: Annotated[int, typer.Option(min=0, help="The first of them.")] = 1,
    seed: Annotated[int | None, typer.Option(min=0, help="Replay this seed alone.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes; by default one for each core.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With --seed: keep its results and capture.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Try random mixes of set-ups, migrations and faults in simulated time, checking after every event."""
    from concurrent.futures import ProcessPoolExecutor

    from rich.console import Console
    from rich.progress import track

    from lambdaplane.results.claims import claim_folder
    from lambdaplane.results.folder import RUN
    from lambdaplane.studies.chaos.trial import trial
    from lambdaplane.studies.sweep.workers import pool_size

    if out and seed is None:
        raise InputError("--out keeps the results of one seed, so it needs --seed")
    chosen = range(first, first + seeds) if seed is None else [seed]
    tally: Counter[str] = Counter()
    failures, console = 0, Console(stderr=True)
    with ExitStack() as stack:
        if out:
            out = stack.enter_context(claim_folder(out, RUN, force=force)).path
        pool = ProcessPoolExecutor(min(pool_size(jobs), len(chosen)))
        stack.callback(pool.shutdown, cancel_futures=True)
        verdicts = pool.map(trial, chosen, [out] * len(chosen))
        for verdict in track(
            verdicts, "seeds", len(chosen), console=console, transient=True, disable=not console.is_terminal
        ):
            tally.update(verdict.tally)
            if verdict.fault:
                failures += 1
                typer.echo(f"seed {verdict.seed} failed: {verdict.fault}")
                typer.echo(f"  replay: lambdaplane chaos --seed {verdict.seed}")
    for what, count in tally.items():
        typer.echo(f"{what:<26}{count:>12,}")
    typer.echo(f"{len(chosen) - failures} of {len(chosen)} seeds passed")
    if failures:
        raise typer.Exit(1)
