"""The commands that inspect and make a run's input."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from lambdaplane.cli.common import ForceOption, JsonOption, SeedOption, SetOption, TopologyOption, warn
from lambdaplane.errors import InputError
from lambdaplane.files.writing import check_writable, replacing


def topology(
    spec: Annotated[str, typer.Argument(metavar="T", help="A file, a bundled name or a topohub name.")],
    as_json: JsonOption = False,
    out: Annotated[Path | None, typer.Option(help="Convert it to lambdaplane's own JSON format.")] = None,
    draw: Annotated[Path | None, typer.Option(help="Draw it to an .svg, .png or .pdf file.")] = None,
    overrides: SetOption = None,
    force: ForceOption = False,
) -> None:
    """Describe, draw or convert a topology."""
    from lambdaplane.pages import map as drawing
    from lambdaplane.scenarios.loader import apply_overrides
    from lambdaplane.scenarios.schema import Scenario
    from lambdaplane.scenarios.topologies import dump_topology, load_topology
    from lambdaplane.scenarios.topologies.description import describe, describe_as_json

    if out and draw and out.resolve() == draw.resolve():
        raise InputError(f"--out and --draw both name {out}")
    for path in filter(None, (out, draw)):
        check_writable(path, force=force)
    loaded = load_topology(spec, apply_overrides(Scenario(), overrides or ()).network)
    for warning in loaded.warnings:
        warn(warning)
    if draw:
        drawing.draw(loaded.topology, draw)
    if out:
        with replacing(out) as draft:
            draft.write_text(dump_topology(loaded), encoding="utf-8")
    # JSON is UTF-8 whatever the terminal's encoding.
    typer.echo(describe_as_json(loaded).encode() if as_json else describe(loaded), nl=False)


def trace(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]", help="A TOML file or a bundled name; without one, the defaults."
        ),
    ] = None,
    spec: TopologyOption = None,
    seed: SeedOption = None,
    overrides: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(help="A .csv or .jsonl file; without one, CSV is printed.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Write a scenario's demands as a trace."""
    from lambdaplane.files.names import counted
    from lambdaplane.scenarios.loader import apply_overrides, load_scenario, with_values
    from lambdaplane.scenarios.schema import Scenario
    from lambdaplane.scenarios.traces import trace_lines, write_trace
    from lambdaplane.scenarios.workload import prepare

    if out:
        check_writable(out, force=force)
    settings = apply_overrides(Scenario() if scenario is None else load_scenario(scenario), overrides or ())
    flags = {"network.topology": spec, "seed": seed}
    if settings.traffic.rate is not None:  # The grid is for the run that plays the trace to choose.
        flags["network.grid"] = "flexible"
    workload = prepare(with_values(settings, {key: it for key, it in flags.items() if it is not None}))
    for warning in workload.warnings:
        warn(warning)
    if out:
        write_trace(workload.arrivals(), out)
        sys.stderr.write(f"wrote {counted(workload.count, 'demand')} to {out}\n")
    else:
        sys.stdout.buffer.writelines(line.encode() for line in trace_lines(workload.arrivals()))


def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this one's file, to copy and edit.")] = None,
) -> None:
    """List the bundled scenarios, or print one."""
    from lambdaplane.files.text import read_text
    from lambdaplane.scenarios.loader import bundled_scenarios, find_scenario

    if name is not None:
        typer.echo(read_text(find_scenario(name)).encode(), nl=False)
        return
    bundled = bundled_scenarios()
    for each, path in bundled.items():
        first = read_text(path).partition("\n")[0]
        about = first.removeprefix("#").strip() if first.startswith("#") else ""
        typer.echo(f"{each:{max(map(len, bundled))}}  {about}".rstrip())
