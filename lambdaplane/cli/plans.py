"""The commands that work on state and plan files: `consolidate` and `verify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lambdaplane.cli.columns import facts
from lambdaplane.cli.common import (
    ForceOption,
    JsonOption,
    PluginOption,
    SeedOption,
    SetOption,
    load_plugins,
    print_json,
    warn,
)
from lambdaplane.cli.live import NetworkOption, consolidate_live
from lambdaplane.cli.services import BrokerOption
from lambdaplane.errors import InputError
from lambdaplane.files.names import printable, some
from lambdaplane.files.writing import check_writable, replacing

if TYPE_CHECKING:
    from lambdaplane.cli.solving import Foreground
    from lambdaplane.controller.job import Job
    from lambdaplane.network.plan import Plan

_MODEL_FORMATS = {".lp": "writeLP", ".mps": "writeMPS"}
_STORED_KEYS = ("network.", "traffic.", "provisioning.sharing_threshold", "provisioning.disjoint")


def consolidate(
    state: Annotated[
        Path | None, typer.Argument(metavar="[STATE.json]", help="The state to start from.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="PLAN.json", help="Where to write the plan.")
    ] = None,
    overrides: SetOption = None,
    plugins: PluginOption = None,
    seed: SeedOption = None,
    force: ForceOption = False,
    export_model: Annotated[
        Path | None,
        typer.Option("--export-model", metavar="FILE", help="Also write the MILP, as .lp or .mps."),
    ] = None,
    front: Annotated[
        bool,
        typer.Option("--front", help="Also tabulate and draw capacity against the lightpaths moved."),
    ] = False,
    live: Annotated[bool, typer.Option("--live", help="Consolidate a running network, not a file.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="With --live: only show the plan.")] = False,
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    as_json: JsonOption = False,
) -> None:
    """Find a better state, a bound on the best, and the make-before-break steps to it."""
    if live:
        if state or overrides or plugins or seed is not None or export_model or front:
            raise InputError("--live takes no files and no settings: the running controller has its own")
        if out and not dry_run:
            raise InputError(
                "with --live, --out needs --dry-run; `lambdaplane apply` then carries the plan out"
            )
        if out:
            check_writable(out, force=force)
        consolidate_live(broker, network, describe_plan, out, dry_run=dry_run, as_json=as_json)
        return
    if dry_run or broker or network != "default":
        raise InputError("--dry-run, --broker and --network are for a running network, and need --live")
    if state is None:
        raise InputError("give STATE.json, or else --live")
    if not (out or front or export_model):
        raise InputError("say what to write: --out PLAN.json, --front or --export-model FILE")
    from lambdaplane.results.documents import as_document, write_document

    load_plugins(plugins)
    job = _job(state, [*(overrides or ()), *([] if seed is None else [f"seed={seed}"])])
    if export_model and export_model.suffix.lower() not in _MODEL_FORMATS:
        raise InputError(f"--export-model {export_model}: the name must end in .lp or .mps")
    stem = out.with_name(f"{out.stem}-front.csv") if out else Path(f"{state.stem}-front.csv")
    drawn = [stem.with_suffix(suffix) for suffix in (".csv", ".png", ".pdf")] if front else []
    _check_outputs(state, [*filter(None, (out, export_model)), *drawn], force)

    from lambdaplane.cli.solving import Foreground
    from lambdaplane.controller.consolidate import full_model

    model = full_model(job) if export_model else None
    foreground = Foreground()
    plan = foreground.plan(job)
    if out:
        write_document(out, plan)
    if export_model:
        with replacing(export_model) as draft:
            getattr(model, _MODEL_FORMATS[export_model.suffix.lower()])(str(draft))
    table = _write_front(job, plan, foreground, stem) if front else ""
    if as_json:
        print_json(as_document(plan))
    else:
        typer.echo(describe_plan(plan) + table)
    if foreground.stopped:
        warn("stopped by Ctrl-C; the plan is the best found until then")


def verify(
    path: Annotated[Path, typer.Argument(metavar="STATE.json|PLAN.json|DIR", help="What to check.")],
) -> None:
    """Check a state, a plan or a run's folder against the rules. Exit with 1 if any is broken."""
    from lambdaplane.results.documents import verify_path

    found = verify_path(path, warn)
    for violation in found:
        typer.echo(printable(str(violation)))
    typer.echo(f"{path}: {_counted(len(found), 'violation') if found else 'no violations'}")
    if found:
        raise typer.Exit(1)


def describe_plan(plan: "Plan") -> str:
    """A plan's summary, in a few lines of plain text."""
    figures, changes = plan.figures, plan.figures.changes
    capacity = f"{figures.capacity_before} -> {figures.capacity_after} channels"
    if plan.disturbed:
        capacity += f" (the plan did not run as made; its target was {plan.target_capacity})"
    elif figures.capacity_after != plan.target_capacity:
        capacity += f" (found no order of steps to the target of {plan.target_capacity})"
    status = plan.status + (", stopped by the time limit" if plan.time_limit_hit else "")
    routes = "any routes" if plan.bound_routes == "any" else "the candidate routes"
    batches = _counted(figures.batches, "batch", "batches")
    rows = {
        "capacity": capacity,
        "lower bound": f"{plan.lower_bound} (gap {plan.gap:.1%}, {status}) over {routes}",
        "steps": f"{len(plan.steps)} in {batches}, {figures.parking_moves} of them parking; "
        f"{_counted(figures.moved, 'lightpath')} moved",
        "changes": f"{changes.total}: working path {changes.working_path}, "
        f"wavelength {changes.working_wavelength}; "
        f"backup path {changes.backup_path}, wavelength {changes.backup_wavelength}",
        "buffer": _counted(figures.buffer_channels, "channel"),
        "unprotected": _counted(figures.unprotected_batches, "lightpath-batch", "lightpath-batches"),
        "interruptions": f"{figures.interruptions} (keep = {plan.keep})",
    }
    if plan.unreached:
        rows["off target"] = f"{some(plan.unreached)}: found no order of steps to get there"
    return facts(rows.items())


def _job(path: Path, overrides: list[str]) -> "Job":
    from lambdaplane.controller.job import Job
    from lambdaplane.files.text import located
    from lambdaplane.results.documents import read_settled_state
    from lambdaplane.scenarios.loader import apply_overrides
    from lambdaplane.scenarios.schema import Scenario

    scenario, state = apply_overrides(Scenario(), overrides), read_settled_state(path)
    with located(path):
        job = Job.for_stored(state, scenario)
    for key in (override.partition("=")[0].strip() for override in overrides):
        if key.startswith(_STORED_KEYS):
            warn(f"{key} has no effect here: the network and its lightpaths come from {path}")
    return job


def _write_front(job: "Job", whole: "Plan", foreground: "Foreground", path: Path) -> str:
    """Write the front's table to `path` and its figure beside it, and return the table as text."""
    from lambdaplane.controller.front import Point, front
    from lambdaplane.pages.front import draw_front

    def solve(limited: "Job") -> "Plan | None":
        label = f"at most {_counted(limited.settings.max_moves or 0, 'move')}, "
        return None if foreground.stopped else foreground.plan(limited, label)

    points = front(job, whole, solve)
    rows = [Point._fields, *(tuple(map(str, point)) for point in points)]
    with replacing(path) as draft:
        draft.write_text("".join(",".join(row) + "\n" for row in rows), encoding="utf-8")
    draw_front(path, points, whole)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    return "\n".join(["", "", *lines, f"wrote {path}, and the figure as .png and .pdf"])


def _check_outputs(state: Path, outputs: list[Path], force: bool) -> None:
    if len({path.resolve() for path in (state, *outputs)}) <= len(outputs):
        raise InputError("the state, --out and --export-model must be different files")
    for path in outputs:
        check_writable(path, force=force)


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"
