"""The commands with which an operator plans work on a running network."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lambdaplane.cli.common import JsonOption
from lambdaplane.cli.live import (
    EndArgument,
    GroupOption,
    IdArgument,
    NetworkOption,
    on_network,
    show,
    warn_of_execution,
)
from lambdaplane.cli.plans import describe_plan
from lambdaplane.cli.services import BrokerOption
from lambdaplane.errors import InputError, RunError
from lambdaplane.files.names import counted, printable

if TYPE_CHECKING:
    from lambdaplane.network.sites import Site

_NodeOption = Annotated[str | None, typer.Option(metavar="NAME", help="A node, in place of a link.")]


def apply(
    path: Annotated[Path, typer.Argument(metavar="PLAN.json", help="The plan to carry out.")],
    undo: Annotated[bool, typer.Option("--undo", help="Return to the state before the plan.")] = False,
    rest: Annotated[
        bool, typer.Option("--rest", help="If some steps no longer hold, take the rest.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only check the steps.")] = False,
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    as_json: JsonOption = False,
) -> None:
    """Carry out a plan on a running network, or undo it. Exit with 1 unless every step was taken."""
    from lambdaplane.cli.live_text import describe_hindrances, describe_steps
    from lambdaplane.files.text import fault
    from lambdaplane.live import consolidation
    from lambdaplane.results.documents import read_plan, verify_plan

    plan = read_plan(path)
    if found := verify_plan(plan, path):
        raise fault(path, None, f"the plan breaks the rules: {found[0]}")
    done = on_network(
        broker, network, lambda live: consolidation.apply(live, plan, undo=undo, rest=rest, dry_run=dry_run)
    )
    parts = [*map(describe_steps, done.plans), *map(describe_plan, done.plans)]
    parts += [describe_hindrances(done.hindrances), "This was a dry run: nothing has moved." * dry_run]
    document = {"dry_run": dry_run, "plans": done.plans, "failed_steps": done.failed_steps}
    show(document | {"stale": done.hindrances}, "\n\n".join(filter(None, parts)), as_json=as_json)
    warn_of_execution(done)
    if done.hindrances:
        advice = "" if rest else ", so none was taken; --rest takes any others"
        raise RunError(f"{counted(len(done.hindrances), 'step')} cannot be taken now{advice}")
    if done.failed_steps:
        raise typer.Exit(1)


def drain(
    a: EndArgument = None,
    b: EndArgument = None,
    group: GroupOption = None,
    node: _NodeOption = None,
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    as_json: JsonOption = False,
) -> None:
    """Move all lightpaths off a link, a group or a node, and keep new ones off. Exit with 1 if any stays."""
    from lambdaplane.cli.live_text import describe_hindrances, describe_steps
    from lambdaplane.live import consolidation

    wanted = _site(a, b, group, node)
    site, done = on_network(broker, network, lambda live: consolidation.drain(live, wanted))
    moved = len({step.lightpath for plan in done.plans for step in plan.steps})
    outcome = printable(f"{site} is drained; {counted(moved, 'lightpath')} moved")
    parts = [*map(describe_steps, done.plans), outcome, describe_hindrances(done.hindrances)]
    document = {"drained": True, "plans": done.plans, "failed_steps": done.failed_steps}
    document = _keys(site) | document | {"stuck": done.hindrances}
    show(document, "\n\n".join(filter(None, parts)), as_json=as_json)
    warn_of_execution(done)
    if done.hindrances:
        raise RunError(printable(f"{counted(len(done.hindrances), 'lightpath')} could not leave {site}"))


def undrain(
    a: EndArgument = None,
    b: EndArgument = None,
    group: GroupOption = None,
    node: _NodeOption = None,
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    as_json: JsonOption = False,
) -> None:
    """Let new legs use a drained link, group or node again. Nothing moves back."""
    wanted = _site(a, b, group, node)
    site = on_network(broker, network, lambda live: live.set_drained(wanted, drained=False))
    show(_keys(site) | {"drained": False}, printable(f"{site} is not drained"), as_json=as_json)


def _pin_command(word: str, summary: str) -> Callable[..., None]:
    def command(
        name: IdArgument,
        broker: BrokerOption = None,
        network: NetworkOption = "default",
        as_json: JsonOption = False,
    ) -> None:
        pinned = word == "pin"
        on_network(broker, network, lambda live: live.set_pinned(name, pinned=pinned))
        text = printable(f"{name} is {'pinned' if pinned else 'not pinned'}")
        show({"lightpath": name, "pinned": pinned}, text, as_json=as_json)

    command.__name__, command.__doc__ = word, summary
    return command


pin = _pin_command("pin", "Hold a lightpath of a running network still: no plan moves it.")
unpin = _pin_command("unpin", "Let plans move a pinned lightpath again.")


def _site(a: str | None, b: str | None, group: str | None, node: str | None) -> "Site":
    from lambdaplane.network.sites import Site

    if (a is None) != (b is None) or sum(it is not None for it in (a, group, node)) != 1:
        raise InputError("give either the two ends of a link, or --group NAME, or --node NAME")
    return Site(None if a is None or b is None else (a, b), group, node)


def _keys(site: "Site") -> dict[str, Any]:
    from msgspec import to_builtins

    return dict(to_builtins(site))
