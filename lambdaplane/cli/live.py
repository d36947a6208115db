"""The commands that work on a running network. They learn its scenario and topology from it."""

from collections.abc import Awaitable, Callable
from enum import StrEnum
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from lambdaplane.cli.common import ForceOption, JsonOption, print_json, warn
from lambdaplane.cli.run import OutOption, play_and_tell
from lambdaplane.cli.services import BrokerOption
from lambdaplane.errors import InputError, RunError
from lambdaplane.files.names import counted, printable, quoted, some

if TYPE_CHECKING:
    from lambdaplane.live.client import LiveNetwork
    from lambdaplane.live.consolidation import Executed
    from lambdaplane.network.plan import Plan
    from lambdaplane.scenarios.schema import Action

T = TypeVar("T")
NetworkOption = Annotated[
    str, typer.Option("--network", metavar="NAME", help="The network's name, where several share a broker.")
]
IdArgument = Annotated[str, typer.Argument(metavar="ID", help="A lightpath's id.")]
EndArgument = Annotated[str | None, typer.Argument(metavar="[NODE]", help="The node at one end.")]
_NodeArgument = Annotated[str, typer.Argument(metavar="NODE", help="A node's name.")]
GroupOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="A shared-risk group, in place of a link.")
]


class ProtectionOption(StrEnum):
    """The classes of protection."""

    AUTO = "auto"
    NONE = "none"
    SHARED = "shared"
    DEDICATED = "dedicated"
    ONE_PLUS_ONE = "1+1"


def inject(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="The demands to play.")],
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    out: OutOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Play a trace on a running network, at that network's pace, and write the results as `run` does."""
    from lambdaplane.broker.settings import broker_settings
    from lambdaplane.live.workload import prepare_injection

    workload, play = prepare_injection(trace, broker_settings(broker), network)
    play_and_tell(workload, play, trace, out, force=force, as_json=as_json)


def status(
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    wait: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0, help="Wait this long for it to be whole and settled."),
    ] = 0,
    as_json: JsonOption = False,
) -> None:
    """Show and audit a running network. Exit with 1 if a process is missing or the audit fails."""
    from lambdaplane.cli.live_text import describe_status
    from lambdaplane.live.status import status

    deadline = monotonic() + wait
    found = on_network(broker, network, lambda live: status(live, deadline), wait)
    show(found, describe_status(found), as_json=as_json)
    if not found.complete:
        raise _silence(found.missing, controller=not found.controller)
    if wait and not found.settled:
        raise RunError(f"the network has not settled in {wait:g} s")
    if found.audit and found.audit.violations:
        raise typer.Exit(1)


def lightpaths(
    name: Annotated[str | None, typer.Argument(metavar="[ID]", help="Show this one, hop by hop.")] = None,
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    as_json: JsonOption = False,
) -> None:
    """List the lightpaths of a running network, or show one hop by hop."""
    from lambdaplane.cli.live_text import describe_detail, describe_lightpaths
    from lambdaplane.live.status import detail, listed

    if name is None:
        reports = on_network(broker, network, lambda live: live.inventory())
        entries = [listed(entry) for entry in reports.lightpaths]
        show(entries, describe_lightpaths(entries), as_json=as_json)
    else:
        found, reports = on_network(broker, network, lambda live: detail(live, name))
        show(found, describe_detail(found), as_json=as_json)
    if reports.missing:
        unreported = sorted(reports.ids - {entry.lightpath.id for entry in reports.lightpaths})
        seen = f"; other nodes also carry {some([*map(quoted, unreported)])}" if unreported else ""
        raise RunError(f"{_silence(reports.missing)}{seen}")


def setup(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="The ingress node.")],
    target: Annotated[str, typer.Argument(metavar="TARGET", help="The egress node.")],
    name: Annotated[str | None, typer.Option("--id", help="By default the next of d1, d2, d3...")] = None,
    protection: Annotated[ProtectionOption | None, typer.Option(help="By default the scenario's.")] = None,
    max_unavailability: Annotated[
        float | None, typer.Option(metavar="R", help="By default the scenario's.")
    ] = None,
    gbps: Annotated[
        float | None,
        typer.Option(help="On the flexible grid; by default the scenario's, if that is one number."),
    ] = None,
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    as_json: JsonOption = False,
) -> None:
    """Set up one lightpath on a running network. Exit with 1 if it is blocked."""
    from msgspec.structs import asdict

    from lambdaplane.cli.live_text import describe_outcome
    from lambdaplane.files.names import checked_name
    from lambdaplane.network.grid import MAX_GBPS
    from lambdaplane.network.state import MAX_ID_BYTES, Demand
    from lambdaplane.protocols.messages import Outcome

    if max_unavailability is not None and not 0 <= max_unavailability <= 1:
        raise InputError(f"--max-unavailability must be from 0 to 1, not {max_unavailability:g}")
    if gbps is not None and not 0 < gbps <= MAX_GBPS:
        raise InputError(f"--gbps must be above 0 and at most {MAX_GBPS:,.0f}, not {gbps:g}")
    checked = checked_name(name or "", "id", MAX_ID_BYTES)

    async def set_up(live: "LiveNetwork") -> Outcome:
        traffic = live.scenario.traffic
        requirement = traffic.max_unavailability if max_unavailability is None else max_unavailability
        kind = protection.value if protection else traffic.protection
        rate, flexible = gbps or live.scenario.usual_gbps, live.scenario.network.grid == "flexible"
        if flexible and rate is None:
            raise InputError("this network's traffic.rate is not one number, so give --gbps")
        if gbps and not flexible:
            raise InputError("--gbps is for the flexible grid, and this network has the fixed one")
        return await live.setup(Demand(checked, source, target, kind, requirement, gbps=rate))

    outcome = on_network(broker, network, set_up)
    show(asdict(outcome), describe_outcome(outcome), as_json=as_json)
    if outcome.lightpath is None:
        raise typer.Exit(1)


def teardown(
    name: IdArgument,
    broker: BrokerOption = None,
    network: NetworkOption = "default",
    as_json: JsonOption = False,
) -> None:
    """Release one lightpath of a running network."""

    lightpath = on_network(broker, network, lambda live: live.teardown(name))
    text = printable(f"released {lightpath.id}, from {lightpath.source} to {lightpath.target}")
    show({"released": lightpath}, text, as_json=as_json)


def _link_command(action: "Action", summary: str) -> Callable[..., None]:
    def command(
        a: EndArgument = None,
        b: EndArgument = None,
        group: GroupOption = None,
        broker: BrokerOption = None,
        network: NetworkOption = "default",
        as_json: JsonOption = False,
    ) -> None:
        _apply(action, _link_or_group(a, b, group), broker, network, as_json=as_json)

    command.__name__, command.__doc__ = action, summary
    return command


def _node_command(action: "Action", summary: str) -> Callable[..., None]:
    def command(
        node: _NodeArgument,
        broker: BrokerOption = None,
        network: NetworkOption = "default",
        as_json: JsonOption = False,
    ) -> None:
        _apply(action, {"node": node}, broker, network, as_json=as_json)

    command.__name__, command.__doc__ = action, summary
    return command


cut = _link_command("cut", "Cut the link between two nodes of a running network, or all links of a group.")
repair = _link_command("repair", "Repair the link between two nodes of a running network, or a group.")
fail_node = _node_command(
    "fail-node", "Take a node of a running network down: its switch, its links and its agent."
)
repair_node = _node_command("repair-node", "Bring a failed node of a running network back.")


def consolidate_live(
    broker: str | None,
    network: str,
    describe: Callable[["Plan"], str],
    out: Path | None,
    *,
    dry_run: bool,
    as_json: bool,
) -> None:
    """The work of `consolidate --live`."""
    from lambdaplane.cli.live_text import describe_steps
    from lambdaplane.live.consolidation import consolidate
    from lambdaplane.results.documents import write_document

    if dry_run:
        [plan] = on_network(broker, network, lambda live: live.consolidate(dry_run=True)).plans
        if out:
            write_document(out, plan)
        parts = [describe_steps(plan), describe(plan), "This was a dry run: nothing has moved."]
        document = {"dry_run": True, "plans": [plan], "failed_steps": 0, "saved": 0}
        show(document, "\n\n".join(filter(None, parts)), as_json=as_json)
        return
    done = on_network(broker, network, consolidate)
    parts = [*map(describe, done.plans), done.own_share]
    document = {"dry_run": False, "plans": done.plans, "failed_steps": done.failed_steps, "saved": done.saved}
    show(document, "\n\n".join(filter(None, parts)), as_json=as_json)
    warn_of_execution(done)


def warn_of_execution(done: "Executed") -> None:
    """Say what went wrong while a plan ran."""
    if done.failed_steps:
        warn(f"{counted(done.failed_steps, 'other step')} failed or came too late, and changed nothing")
    for warning in done.warnings:
        warn(warning)


def _link_or_group(a: str | None, b: str | None, group: str | None) -> dict[str, Any]:
    if group is None and a is not None and b is not None:
        return {"link": (a, b)}
    if group is not None and a is None:
        return {"group": group}
    raise InputError("give either the two ends of a link, or --group NAME")


def _apply(
    action: "Action", place: dict[str, Any], broker: str | None, network: str, *, as_json: bool
) -> None:
    from lambdaplane.cli.live_text import describe_hit
    from lambdaplane.live.impact import strike
    from lambdaplane.runtime.equipment import REPAIRS, outcome_of
    from lambdaplane.scenarios.schema import Event

    event = Event(time=0, action=action, **place)
    if REPAIRS[action]:
        event = on_network(broker, network, lambda live: live.apply(event))
        document = {key: getattr(event, key) for key in place} | {"up": True}
        show(document, printable(outcome_of(event)), as_json=as_json)
        return
    event, hit, warnings = on_network(broker, network, lambda live: strike(live, event))
    document = {key: getattr(event, key) for key in place} | {"up": False, "hit": hit}
    lines = [printable(outcome_of(event)), *([] if hit is None else [describe_hit(hit)])]
    show(document, "\n".join(lines), as_json=as_json)
    for warning in warnings:
        warn(warning)


def on_network(
    broker: str | None, name: str, work: Callable[["LiveNetwork"], Awaitable[T]], wait: float = 0
) -> T:
    """Connect to a running network, and do some work on it."""
    from lambdaplane.broker.settings import broker_settings
    from lambdaplane.live.client import PATIENCE, LiveNetwork
    from lambdaplane.runtime.blocking import run_blocking

    network = LiveNetwork(broker_settings(broker), name, max(wait, PATIENCE))

    async def connected() -> T:
        async with network:
            return await work(network)

    return run_blocking(connected())


def show(value: object, text: str, *, as_json: bool) -> None:
    """Print a value as JSON, or else its text."""
    if as_json:
        print_json(value)
    else:
        typer.echo(text)


def _silence(nodes: list[str], *, controller: bool = False) -> RunError:
    from lambdaplane.live.names import spoken
    from lambdaplane.protocols.addresses import CONTROLLER, node_address

    endpoints = [*map(node_address, nodes), *[CONTROLLER] * controller]
    return RunError(
        f"{spoken(endpoints)} did not answer" + ", so this is not the whole picture" * bool(nodes)
    )
