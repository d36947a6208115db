"""`agent`, `controller` and `broker`: the processes of a live network."""

import signal
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lambdaplane.cli.common import ScenarioArgument, SeedOption, SetOption, TopologyOption, warn

if TYPE_CHECKING:
    from lambdaplane.network.topology import Topology
    from lambdaplane.scenarios.schema import Scenario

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


def agent(
    scenario: ScenarioArgument,
    nodes: Annotated[list[str], typer.Argument(metavar="NODE...", help="The nodes whose agents run here.")],
    broker: BrokerOption = None,
    network: _NameOption = None,
    topology: TopologyOption = None,
    overrides: SetOption = None,
    state: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the switches outlive this process.")
    ] = Path("switches"),
    fresh: Annotated[bool, typer.Option("--fresh", help="Begin with empty switches.")] = False,
    health_file: _HealthOption = None,
) -> None:
    """Run the agents of one or more nodes, until stopped."""
    from lambdaplane.broker.settings import broker_settings
    from lambdaplane.runtime.live.service import Service
    from lambdaplane.scenarios.names import NodeNames

    loaded, graph = network_of(scenario, overrides, topology=topology, name=network)
    names, settings = list(dict.fromkeys(map(NodeNames(graph.names).find, nodes))), broker_settings(broker)

    async def serve() -> None:
        service = Service(loaded, graph, settings, names)
        service.keep_switches(state, fresh=fresh)
        await service.run(health_file)

    _until_stopped(serve())


def controller(
    scenario: ScenarioArgument,
    broker: BrokerOption = None,
    network: _NameOption = None,
    topology: TopologyOption = None,
    seed: SeedOption = None,
    overrides: SetOption = None,
    health_file: _HealthOption = None,
) -> None:
    """Run the controller, until stopped."""
    from lambdaplane.broker.settings import broker_settings
    from lambdaplane.runtime.live.service import Service
    from lambdaplane.scenarios.schema import Consolidation

    loaded, graph = network_of(scenario, overrides, topology=topology, name=network, seed=seed)
    settings = broker_settings(broker)
    if loaded.consolidation.milp_solver != Consolidation().milp_solver:
        from lambdaplane.controller.optimiser.solvers import solver_named

        solver_named(loaded.consolidation.milp_solver)

    async def serve() -> None:
        await Service(loaded, graph, settings).run(health_file)

    _until_stopped(serve())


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

    async def serve() -> None:
        async with EmbeddedBroker(host, port) as embedded:
            typer.echo(embedded.settings.url)
            await asyncio.Event().wait()

    _until_stopped(serve())


def network_of(
    scenario: str,
    overrides: list[str] | None,
    *,
    topology: str | None,
    name: str | None,
    seed: int | None = None,
) -> tuple["Scenario", "Topology"]:
    """The scenario and topology that the usual arguments name."""
    from lambdaplane.runtime.live.inline import ARGUMENT, inline_scenario, inline_topology
    from lambdaplane.scenarios.events import resolved_events
    from lambdaplane.scenarios.loader import apply_overrides, load_scenario, with_values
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
    resolved_events(loaded.events, graph)
    return loaded, graph


def _until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """SIGTERM and Ctrl-C cancel the work, which then cleans up; that is no failure."""
    from lambdaplane.runtime.blocking import run_blocking

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        run_blocking(work)
