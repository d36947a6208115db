"""The processes of a live network, and the compose file that starts them all."""

import signal
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ParamSpec

import typer

from lambdaplane.cli.common import (
    ForceOption,
    PluginOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    TopologyOption,
    load_plugins,
    warn,
)
from lambdaplane.files.writing import check_writable, replacing

if TYPE_CHECKING:
    from lambdaplane.network.topology import Topology
    from lambdaplane.scenarios.schema import Scenario

P = ParamSpec("P")
BrokerOption = Annotated[
    str | None,
    typer.Option("--broker", metavar="URL", help="By default $LAMBDAPLANE_BROKER, or mqtt://127.0.0.1:1883."),
]
_NameOption = Annotated[
    str | None, typer.Option("--network", metavar="NAME", help="Override the scenario's network.name.")
]
_HealthOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", envvar="LAMBDAPLANE_HEALTH_FILE", help="Touch this file every 2 s while serving."
    ),
]


def _stoppable(command: Callable[P, None]) -> Callable[P, None]:
    """SIGTERM and Ctrl-C end a service at any stage, and that is no failure."""

    @wraps(command)
    def serve(*arguments: P.args, **options: P.kwargs) -> None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            command(*arguments, **options)

    return serve


def compose(
    scenario: ScenarioArgument,
    network: _NameOption = None,
    topology: TopologyOption = None,
    seed: SeedOption = None,
    overrides: SetOption = None,
    plugins: PluginOption = None,
    agents_per_container: Annotated[
        int, typer.Option(metavar="N", min=1, help="Pack agents, for a large network.")
    ] = 1,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it here, not to stdout.")] = None,
    force: ForceOption = False,
) -> None:
    """Write a compose file with containers for a scenario's agents, its controller and Mosquitto."""
    from lambdaplane.live.compose import compose_file
    from lambdaplane.live.plugins import files_for_containers

    if out:
        check_writable(out, force=force)
    load_plugins(plugins)
    loaded, graph = _network_of(scenario, overrides, topology=topology, name=network, seed=seed)
    files = files_for_containers(loaded, warn)
    text = compose_file(loaded, graph, agents_per_container, out.parent if out else Path(), files)
    if out is None:
        typer.echo(text, nl=False)
        return
    with replacing(out) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
    typer.echo(f"wrote {out}", err=True)


@_stoppable
def agent(
    scenario: ScenarioArgument,
    nodes: Annotated[list[str], typer.Argument(metavar="NODE...", help="The nodes whose agents run here.")],
    broker: BrokerOption = None,
    network: _NameOption = None,
    topology: TopologyOption = None,
    overrides: SetOption = None,
    plugins: PluginOption = None,
    state: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the switches outlive this process.")
    ] = Path("switches"),
    fresh: Annotated[bool, typer.Option("--fresh", help="Begin with empty switches.")] = False,
    health_file: _HealthOption = None,
) -> None:
    """Run the agents of one or more nodes, until stopped."""
    from lambdaplane.broker.settings import broker_settings
    from lambdaplane.files.names import NodeNames
    from lambdaplane.live.inline import ARGUMENT
    from lambdaplane.live.service import Service
    from lambdaplane.live.store import folder_name
    from lambdaplane.runtime.blocking import run_blocking

    load_plugins(plugins)
    loaded, graph = _network_of(scenario, overrides, topology=topology, name=network)
    if scenario == ARGUMENT:  # A container keeps its volume when the compose file gets another network.
        state /= folder_name(loaded.network, graph)
    names, settings = list(dict.fromkeys(map(NodeNames(graph.names).find, nodes))), broker_settings(broker)

    async def serve() -> None:
        service = Service(loaded, graph, settings, names)
        service.keep_switches(state, fresh=fresh)
        await service.run(health_file)

    run_blocking(serve())


@_stoppable
def controller(
    scenario: ScenarioArgument,
    broker: BrokerOption = None,
    network: _NameOption = None,
    topology: TopologyOption = None,
    seed: SeedOption = None,
    overrides: SetOption = None,
    plugins: PluginOption = None,
    health_file: _HealthOption = None,
) -> None:
    """Run the controller, until stopped."""
    from lambdaplane.broker.settings import broker_settings
    from lambdaplane.live.service import Service
    from lambdaplane.runtime.blocking import run_blocking
    from lambdaplane.scenarios.schema import Consolidation

    load_plugins(plugins)
    loaded, graph = _network_of(scenario, overrides, topology=topology, name=network, seed=seed)
    settings = broker_settings(broker)
    if loaded.consolidation.milp_solver != Consolidation().milp_solver:
        from lambdaplane.controller.optimiser.solvers import solver_named

        solver_named(loaded.consolidation.milp_solver)

    async def serve() -> None:
        await Service(loaded, graph, settings).run(health_file)

    run_blocking(serve())


@_stoppable
def broker(
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="0 takes a free one.")] = 1883,
    mosquitto_conf: Annotated[
        bool, typer.Option("--mosquitto-conf", help="Only print the configuration that Mosquitto needs.")
    ] = False,
) -> None:
    """Run an MQTT broker without passwords or TLS, until stopped. It prints its URL."""
    if mosquitto_conf:
        from lambdaplane.broker.mosquitto import configuration

        typer.echo(configuration(host, port), nl=False)
        return
    import asyncio

    from lambdaplane.broker.embedded import EmbeddedBroker
    from lambdaplane.runtime.blocking import run_blocking

    async def serve() -> None:
        async with EmbeddedBroker(host, port) as embedded:
            typer.echo(embedded.settings.url)
            await asyncio.Event().wait()

    run_blocking(serve())


def _network_of(
    scenario: str,
    overrides: list[str] | None,
    *,
    topology: str | None,
    name: str | None,
    seed: int | None = None,
) -> tuple["Scenario", "Topology"]:
    """The scenario and topology that the usual arguments name."""
    from lambdaplane.live.inline import ARGUMENT, inline_scenario, inline_topology
    from lambdaplane.scenarios.events import resolved_controller, resolved_events
    from lambdaplane.scenarios.loader import apply_overrides, load_scenario, with_values
    from lambdaplane.scenarios.spectrum import fitted
    from lambdaplane.scenarios.topologies import load_topology

    inline = scenario == ARGUMENT
    values = {"network.topology": topology, "network.name": name, "seed": seed}
    loaded = apply_overrides(inline_scenario() if inline else load_scenario(scenario), overrides or ())
    loaded = with_values(loaded, {key: value for key, value in values.items() if value is not None})
    graph = inline_topology() if inline and topology is None else None
    if graph is None:
        read = load_topology(loaded.network.topology, loaded.network)
        graph = read.topology
        for warning in read.warnings:
            warn(warning)
    loaded, graph = fitted(loaded, graph, warn)
    resolved_events(loaded.events, graph)
    loaded = with_values(loaded, {"controller.node": resolved_controller(loaded.controller, graph).node})
    return loaded, graph
